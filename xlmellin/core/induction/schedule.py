"""The observation schedule: a table of legs as a list of dates, with what happens on each.

Every output is the expected sum of some cash flows, which are collected in an accumulator. The
price is one accumulator. A row of "legs" is another, and so is a probability, which is 1 paid on
the event and not discounted. The engine values many of them at once.

A payment may need some barriers not to have been hit, and that is the only condition: a knock-in
is the European less the knock-out.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, TypeAlias

from xlmellin.core.induction import shapes
from xlmellin.core.induction.shapes import Span, position
from xlmellin.core.model.surface import SAME_DATE
from xlmellin.core.products.legs import (
    Autocall,
    BarrierLeg,
    Cash,
    Coupon,
    IssuerCall,
    Leg,
    Option,
    TouchLeg,
    Underlying,
    WatchedLeg,
    last_cash,
    unknown,
)
from xlmellin.errors import InputError

MAX_DATES = 4_000  # Fifteen years of daily closes, and their coupons.
MAX_LEGS, MAX_BARRIERS = 5_000, 250
MAX_JOINT_BARRIERS = 4  # Each doubles the states that a call or a loss depends on.

# MEMORY_VALUE is the value of 1 paid with the next memory coupon whose level is met, and
# MEMORY_PROBABILITY is the probability that there is one. The accumulators of a report follow.
PRICE, MEMORY_VALUE, MEMORY_PROBABILITY, REPORTED = range(4)

Survivors: TypeAlias = frozenset[int]  # Barriers, by their place in `Schedule.barriers`.
ALWAYS: Survivors = frozenset()
_ONE = Span(cash=1.0)


class Payment(NamedTuple):
    """`paid` is None for a probability, which is not discounted."""

    accumulator: int
    span: Span
    paid: float | None
    surviving: Survivors = ALWAYS


class Rebate(NamedTuple):
    """Paid `delay` after a hit on or before date number `until`. None is not discounted."""

    accumulator: int
    amount: float
    until: int
    delay: float | None


class UnpaidCoupon(NamedTuple):
    """A missed coupon: `accumulator` gains `amount` times the accumulator `per_unit`.

    That is MEMORY_VALUE or MEMORY_PROBABILITY, as it stands just after the coupon is missed.
    """

    accumulator: int
    amount: float
    per_unit: int


class Memory(NamedTuple):
    """A memory coupon, which is missed below x = `level`. Then `unpaid` takes its place."""

    level: float
    quantity: float
    unpaid: list[UnpaidCoupon]


@dataclass
class Watched:
    """A barrier, which is hit unless low ≤ x < high. Legs that watch the same one share it."""

    low: float
    high: float
    monitoring: float
    expiry: float
    rebates: list[Rebate] = field(default_factory=list)


@dataclass
class Date:
    """What happens at one time.

    The barriers are monitored first, and the `payments` are made. Then the autocall is observed.
    If the note still lives, the issuer may call it.
    """

    time: float
    payments: list[Payment] = field(default_factory=list)
    autocall: float | None = None  # The note ends at or above this x.
    call: list[Payment] | None = None  # What is paid if the issuer calls.
    memory: Memory | None = None
    monitored: set[int] = field(default_factory=set)  # The barriers that are monitored on it.

    @property
    def only_monitors(self) -> bool:
        return not (self.payments or self.memory) and self.autocall is None and self.call is None


def subsets(barriers: Iterable[int]) -> list[Survivors]:
    ordered = sorted(barriers)
    sizes = range(len(ordered) + 1)
    return [frozenset(some) for size in sizes for some in combinations(ordered, size)]


def inclusion_exclusion(surviving: Survivors) -> list[tuple[Survivors, float]]:
    """The weights that turn a value for each state into the part that needs all of `surviving`.

    A state is the set of barriers that have not been hit. The value in a state is the sum of the
    parts of all its subsets, and these weights are the Möbius inversion of that sum.
    """
    return [(state, (-1.0) ** len(surviving - state)) for state in subsets(surviving)]


class Schedule:
    """`report` is "price", "legs", "probability", "ending", "life" or "loss".

    `accumulators` has the accumulator of each number in the report, or None for one that is 0.
    """

    def __init__(
        self, legs: Sequence[Leg], origin: float, report: str, capital: float | None = None
    ) -> None:
        self.legs, self.origin, self.report = legs, origin, report
        self.live = {row: leg for row, leg in enumerate(legs) if not leg.is_past}
        _check_count(len(self.live), MAX_LEGS, "legs")
        self._finals = [x for x in self.live.values() if isinstance(x, Autocall) and x.final]
        self.barriers: list[Watched] = []
        self._barrier_of = {
            row: self._watch(leg)
            for row, leg in sorted(self.live.items(), key=lambda item: -item[1].expiry)
            if isinstance(leg, WatchedLeg) and not leg.hit
        }
        self.dates = self._dates()
        self.times = [date.time for date in self.dates]
        for number, barrier in enumerate(self.barriers):
            for time in _monitoring_times(barrier):
                self.dates[self._day(time)].monitored.add(number)
        self.missed: list[UnpaidCoupon] = []
        self.owed = sum(legs[row].quantity for row in self._missed_rows())
        self._mark_events()
        self.is_callable = any(date.call is not None for date in self.dates)
        if report == "price" or self.is_callable:
            self._book([PRICE] * len(legs))
        self.accumulators = self._report(report, capital)
        self._check_joint_barriers()

    @cached_property
    def events(self) -> list[int]:
        """The numbers of today, and of the dates on which more happens than monitoring."""
        return [day for day, date in enumerate(self.dates) if not (day and date.only_monitors)]

    def payments(self) -> Iterator[Payment]:
        for date in map(self.dates.__getitem__, self.events):
            yield from date.payments
            yield from date.call or ()

    def levels(self) -> list[float]:
        """Every x at which something changes, infinities too."""
        levels = [end for payment in self.payments() for end in payment.span[:2]]
        levels += [end for barrier in self.barriers for end in (barrier.low, barrier.high)]
        return levels + [date.autocall for date in self.dates if date.autocall is not None]

    def interval(self, barriers: Iterable[int]) -> tuple[float, float]:
        """The interval of x in which none of those barriers is hit."""
        low, high = -math.inf, math.inf
        for number in barriers:
            low, high = max(low, self.barriers[number].low), min(high, self.barriers[number].high)
        return low, high

    def corridor(self, surviving: Survivors) -> tuple[float, float]:
        """The interval that the continuous ones among those barriers keep the price in."""
        return self.interval(n for n in surviving if not self.barriers[n].monitoring)

    def has_continuous_barrier(self) -> bool:
        """Among those that the report depends on."""
        used = {number for payment in self.payments() for number in payment.surviving}
        return any(not self.barriers[number].monitoring for number in used)

    def notional(self) -> float:
        """The largest amount that a leg pays near the origin, which for a note is its notional."""
        amounts = [1e-300]
        for leg in self.live.values():
            unit = 1.0
            if isinstance(leg, BarrierLeg):
                unit = max(self.origin, leg.rebate)
            elif isinstance(leg, Underlying) or (
                isinstance(leg, Option) and not leg.payoff.pays_units
            ):
                unit = self.origin**leg.power
            amounts.append(abs(leg.quantity) * unit)
        return max(amounts)

    def _day(self, time: float) -> int:
        """The number of the date that `time` falls on."""
        return max(bisect_right(self.times, time) - 1, 0)

    def _watch(self, leg: WatchedLeg) -> int:
        """The number of the leg's barrier, which is added if it is new.

        Legs share a barrier if its levels and its monitoring dates agree. The legs must come
        latest first, so that a barrier lasts as long as any leg that shares it.
        """
        low = shapes.above(position(leg.floor, self.origin))
        high = position(leg.ceiling, self.origin)
        for number, other in enumerate(self.barriers):
            dates_apart = (other.expiry - leg.expiry) * leg.monitoring
            in_step = abs(dates_apart - round(dates_apart)) <= 0.5 * SAME_DATE * leg.monitoring
            if in_step and (other.low, other.high, other.monitoring) == (low, high, leg.monitoring):
                return number
        self.barriers.append(Watched(low, high, leg.monitoring, leg.expiry))
        _check_count(len(self.barriers), MAX_BARRIERS, "different barriers")
        return len(self.barriers) - 1

    def _dates(self) -> list[Date]:
        times = [leg.expiry for leg in self.live.values()]
        for barrier in self.barriers:
            _check_dates(barrier.expiry * barrier.monitoring)
            times += _monitoring_times(barrier)
        dates = [Date(0.0)]
        for time in sorted(times):
            if time - dates[-1].time > SAME_DATE:
                dates.append(Date(time))
        _check_dates(len(dates) - 1)
        return dates

    def _missed_rows(self) -> list[int]:
        return [row for row, leg in enumerate(self.legs) if leg.is_owed]

    def _mark_events(self) -> None:
        for leg in self.live.values():
            date = self.dates[self._day(leg.expiry)]
            if isinstance(leg, Autocall):
                _check_alone(date.autocall, "autocalls", leg)
                date.autocall = position(leg.level, self.origin)
            elif isinstance(leg, IssuerCall):
                _check_alone(date.call, "issuer calls", leg)
                date.call = []
            elif isinstance(leg, Coupon) and leg.memory:
                _check_alone(date.memory, "memory coupons", leg)
                date.memory = Memory(position(leg.level, self.origin), leg.quantity, [])
                met = Span(low=date.memory.level, cash=1.0)
                date.payments += [
                    Payment(MEMORY_VALUE, met, leg.paid),
                    Payment(MEMORY_PROBABILITY, met, None),
                ]

    def _report(self, report: str, capital: float | None) -> list[int | None]:
        if report == "price":
            return [PRICE]
        if report in ("legs", "probability"):
            accumulators = list(range(REPORTED, REPORTED + len(self.legs)))
            self._book(accumulators, as_chances=report == "probability")
            return list(accumulators)
        if report == "loss":
            self._book_loss(capital)
            return [REPORTED]
        ends = {}
        for day, date in enumerate(self.dates):
            accumulator, amount = (
                (REPORTED, date.time) if report == "life" else (REPORTED + day, 1.0)
            )
            if self._book_ending(date, Payment(accumulator, _ONE.times(amount), None)):
                ends[day] = accumulator
        if report == "life":
            return [REPORTED]
        rows = range(len(self.legs))
        return [ends.get(self._day(self.live[r].expiry)) if r in self.live else None for r in rows]

    def _book(self, accumulators: list[int], as_chances: bool = False) -> None:
        """Pays each row to its accumulator: its quantity, or 1 wherever it pays anything."""
        per_unit = MEMORY_PROBABILITY if as_chances else MEMORY_VALUE
        for row in self._missed_rows():
            quantity = 1.0 if as_chances else self.legs[row].quantity
            self.missed.append(UnpaidCoupon(accumulators[row], quantity, per_unit))
        for row, leg in self.live.items():
            accumulator, day = accumulators[row], self._day(leg.expiry)
            date = self.dates[day]
            quantity, paid = (1.0, None) if as_chances else (leg.quantity, leg.paid)
            book = date.call if isinstance(leg, IssuerCall) else date.payments
            assert book is not None
            for span, surviving in self._at_expiry(row, as_chances):
                book.append(Payment(accumulator, span.times(quantity), paid, surviving))
            if leg.has_memory and date.memory:
                date.memory.unpaid.append(UnpaidCoupon(accumulator, quantity, per_unit))
            if amount := self._at_hit(row, as_chances):
                barrier = self._barrier_of[row]
                delay = None if as_chances else leg.paid - leg.expiry
                self.barriers[barrier].rebates.append(
                    Rebate(accumulator, quantity * amount, day, delay)
                )
                # A payment of 0 that depends on the barrier keeps it monitored until this date.
                book.append(Payment(accumulator, Span(), None, frozenset([barrier])))

    def _at_expiry(self, row: int, as_chances: bool = False) -> list[tuple[Span, Survivors]]:
        """What one unit of a row pays on its own date, and what must not have been hit."""
        parts = self._unless_replaced(row, as_chances)
        for autocall in self._finals:
            if autocall.replaces(self.legs[row]):
                level = position(autocall.level, self.origin)
                parts = [
                    (span._replace(high=min(span.high, level)), surviving)
                    for span, surviving in parts
                    if span.low < level
                ]
        return parts

    def _unless_replaced(self, row: int, as_chances: bool) -> list[tuple[Span, Survivors]]:
        """As `_at_expiry`, if no final autocall takes the row's place."""
        leg = self.legs[row]
        match leg:
            case Cash() | IssuerCall() | TouchLeg():
                spans = [_ONE]
            case Autocall() | Coupon():
                spans = [Span(low=position(leg.level, self.origin), cash=1.0)]
            case Underlying():
                spans = [shapes.underlying(leg, self.origin)]
            case Option():
                spans = shapes.option(leg, self.origin)
            case BarrierLeg():
                spans = shapes.option(leg.european, self.origin)
            case _:
                raise unknown(leg, "The engine for notes")
        if as_chances:
            spans = [Span(span.low, span.high, cash=1.0) for span in spans]
        if isinstance(leg, BarrierLeg):
            needs_hit = leg.knock == "in"
            rebate = float(leg.rebate > 0.0) if as_chances else leg.rebate
        elif isinstance(leg, TouchLeg) and leg.pay != "hit":
            needs_hit, rebate = leg.pay == "expiry", 0.0
        else:
            return [] if isinstance(leg, TouchLeg) else [(span, ALWAYS) for span in spans]
        if leg.hit:
            return [(span, ALWAYS) for span in spans if needs_hit]
        surviving = frozenset([self._barrier_of[row]])
        if not needs_hit:
            return [(span, surviving) for span in spans]
        if_surviving = [span.times(-1.0) for span in spans] + (
            [_ONE.times(rebate)] if rebate else []
        )
        return [(span, ALWAYS) for span in spans] + [(span, surviving) for span in if_surviving]

    def _at_hit(self, row: int, as_chances: bool = False) -> float:
        """What one unit of a row pays if its barrier is hit, today or later."""
        leg = self.legs[row]
        if not isinstance(leg, WatchedLeg) or leg.hit:
            return 0.0
        return float(leg.paid_at_hit > 0.0) if as_chances else leg.paid_at_hit

    def _book_ending(self, date: Date, payment: Payment) -> bool:
        """Makes the payment if the note ends on that date. Returns whether it can end then."""
        if date is self.dates[-1]:
            date.payments.append(payment)
            return True
        if date.autocall is not None:
            date.payments.append(payment._replace(span=payment.span._replace(low=date.autocall)))
        if date.call is not None:
            date.call.append(payment)
        return date.autocall is not None or date.call is not None

    def _book_loss(self, capital: float | None) -> None:
        """Pays 1 wherever the rows of the last date, coupons apart, repay less than the capital.

        A rebate of one of those rows is part of the repayment, whenever its barrier was hit.
        """
        rows = [
            row
            for row, leg in self.live.items()
            if self._day(leg.expiry) == len(self.dates) - 1
            and not isinstance(leg, Coupon | IssuerCall)
        ]
        capital = last_cash(self.legs) if capital is None else capital
        if capital <= 0.0:
            raise InputError(
                "a loss is measured against the cash on the last date, and there is none: give "
                'the amount in a column headed "capital"'
            )
        is_fixed = all(isinstance(self.legs[row], Cash) for row in rows)
        short_legs = (leg for leg in self.live.values() if leg.quantity < 0.0)
        if is_fixed and not all(isinstance(leg, Cash | Coupon) for leg in short_legs):
            raise InputError(
                "a loss is measured on the last date, but the short legs expire before it: give "
                'them and the cash one expiry, and put the later time under "paid"'
            )
        due = []
        for row in rows:
            leg, parts = self.legs[row], self._at_expiry(row)
            if isinstance(leg, WatchedLeg) and leg.hit:
                parts.append((_ONE.times(leg.paid_at_hit), ALWAYS))
            elif amount := self._at_hit(row):
                surviving = frozenset([self._barrier_of[row]])
                parts += [(_ONE.times(amount), ALWAYS), (_ONE.times(-amount), surviving)]
            due += [(span.times(leg.quantity), surviving) for span, surviving in parts]
        barriers = {barrier for _, surviving in due for barrier in surviving}
        _check_joint(len(barriers), "the chance of a loss")
        short = {
            state: shapes.shortfall(
                (span for span, surviving in due if surviving <= state), capital
            )
            for state in subsets(barriers)
        }
        self.dates[-1].payments += [
            Payment(REPORTED, span.times(sign), None, surviving)
            for surviving in short
            for state, sign in inclusion_exclusion(surviving)
            for span in short[state]
        ]

    def _check_joint_barriers(self) -> None:
        calls = [date.time for date in self.dates if date.call is not None]
        if calls:
            later = [each for each in self.barriers if each.expiry > calls[0] + SAME_DATE]
            _check_joint(len(later), "an issuer's call")


def _monitoring_times(barrier: Watched) -> list[float]:
    """A continuous barrier is listed for today only, since the steps watch it between dates."""
    if not barrier.monitoring:
        return [0.0]
    count = math.floor((barrier.expiry + SAME_DATE) * barrier.monitoring) + 1
    return [barrier.expiry - back / barrier.monitoring for back in range(count)]


def _check_count(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"a note may have at most {most:,} {what}: split the table")


def _check_dates(count: float) -> None:
    if count > MAX_DATES:
        raise InputError(
            f"the note has more than {MAX_DATES:,} dates, counting each look at a barrier: watch "
            "it less often, or leave monitoring blank to watch it continuously"
        )


def _check_alone(other: object, kind: str, leg: Leg) -> None:
    if other is not None:
        raise InputError(f"there are two {kind} with expiry {leg.expiry:.10g}: keep one a date")


def _check_joint(count: int, what: str) -> None:
    if count > MAX_JOINT_BARRIERS:
        raise InputError(
            f"{what} cannot be priced with {count} different barriers: the limit is "
            f"{MAX_JOINT_BARRIERS}"
        )
