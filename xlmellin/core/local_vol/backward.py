"""One pass over a schedule on the chain, from its last date back to today.

As in the engine for notes, the value is a sum of parts, one for each set of barriers that must not
have been hit, and it is discounted to today. A part has a row for each node, and a column for each
amount of memory coupons that may be owed, or just one if it does not depend on that amount.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import TypeAlias

import numpy as np

from xlmellin.core.induction.schedule import (
    ALWAYS,
    MEMORY_VALUE,
    PRICE,
    Schedule,
    Survivors,
    inclusion_exclusion,
    subsets,
)
from xlmellin.core.induction.shapes import Span
from xlmellin.core.local_vol.chain import MarkovChain, carries
from xlmellin.core.model.inputs import Array

_Parts: TypeAlias = dict[Survivors, Array]
_Corridor: TypeAlias = tuple[float, float]
_EVERYWHERE = (-math.inf, math.inf)


def owed_columns(schedule: Schedule) -> list[Array]:
    """The amounts owed that have a column as each date begins, and after the last.

    The issuer's choice depends on what is owed, so every amount that can arise has a column, up to
    the date after the last call. Later the value is linear in the amount, and two are enough. They
    are 0 and the notional: the difference of two closer columns would be mostly rounding error.
    """
    dates = schedule.dates
    last_call, last_memory = (
        max((day for day, date in enumerate(dates) if getattr(date, event) is not None), default=-1)
        for event in ("call", "memory")
    )
    nothing, linear = np.zeros(1), np.array([0.0, schedule.notional()])
    columns, amounts = [], np.array([schedule.owed], float)
    for day in range(len(dates) + 1):
        if day > last_memory:
            columns.append(nothing)
        elif day > last_call + 1:
            columns.append(linear)
        else:
            columns.append(amounts)
            if memory := dates[day].memory:
                amounts = np.unique(np.append(amounts + memory.quantity, 0.0))
    return columns


def _at_owed(part: Array, columns: Array, wanted: Array) -> Array:
    """The part at other amounts owed. It is exact at its own `columns`, and linear elsewhere."""
    if part.shape[1] == 1 or wanted is columns:
        return part
    after = np.searchsorted(columns, wanted).clip(1, columns.size - 1)
    share = (wanted - columns[after - 1]) / (columns[after] - columns[after - 1])
    return np.asarray((1.0 - share) * part[:, after - 1] + share * part[:, after])


class _Stack:
    """Some parts side by side in `values`, where each has its own `columns`."""

    def __init__(self, parts: _Parts, group: Sequence[Survivors]) -> None:
        edges = accumulate((parts[surviving].shape[1] for surviving in group), initial=0)
        self.columns = {x: slice(*ends) for x, ends in zip(group, pairwise(edges), strict=True)}
        self.values: Array = np.asfortranarray(np.hstack([parts[x] for x in group]))


class ChainPass:
    """Each date has its place in the chain's times in `places`, and its carry in `date_carries`."""

    def __init__(
        self, schedule: Schedule, chain: MarkovChain, places: Sequence[int], date_carries: Array
    ) -> None:
        self.schedule, self.chain, self.model, self.places = schedule, chain, chain.model, places
        self.carries: list[float] = date_carries.tolist()
        self.owed = owed_columns(schedule)

    @cached_property
    def _step_carries(self) -> list[float]:
        """Only a continuous barrier needs the carry at every step."""
        return list(carries(self.model, self.chain.times).tolist())

    def today(self) -> float:
        steps = self.chain.steps()
        days = [day for day in range(len(self.schedule.dates)) if not self._only_monitors(day)]
        parts: _Parts = {}
        for day, earlier in pairwise([*reversed(days), 0]):
            if self.schedule.dates[day].call is not None:
                parts = self._call(parts, day)
            parts = self._observe(parts, day)
            if day:
                parts = self._back(parts, day, earlier, steps)
        owed = np.array([self.schedule.owed], float)
        spot = self.chain.today
        return sum(float(_at_owed(x, self.owed[0], owed)[spot, 0]) for x in parts.values())

    def _only_monitors(self, day: int) -> bool:
        """Whether a date lies between two others, and leaves the parts and columns as they are."""
        dates, owed = self.schedule.dates, self.owed
        return 0 < day < len(dates) - 1 and dates[day].only_monitors and owed[day] is owed[day + 1]

    def _call(self, parts: _Parts, day: int) -> _Parts:
        """Before the issuer chooses, who knows what is owed and which barriers have been hit."""
        paid = self.schedule.dates[day].call or []
        cost = sum(each.span.cash * self.model.discount(each.paid or 0.0) for each in paid)
        nothing = np.zeros((self.chain.nodes.size, self.owed[day + 1].size))
        chosen = {
            state: np.minimum(sum((x for own, x in parts.items() if own <= state), nothing), cost)
            for state in subsets(ALWAYS.union(*parts))
        }
        return {
            surviving: sum(
                (sign * chosen[x] for x, sign in inclusion_exclusion(surviving)), nothing
            )
            for surviving in chosen
        }

    def _observe(self, later: _Parts, day: int) -> _Parts:
        """The parts just before a date, from those that follow if the note is not autocalled.

        Each term is a smooth function on one interval. Intervals are intersected before they are
        turned into shares of nodes, since a product of two shares at one level would be wrong.
        """
        date, owed, owed_later = self.schedule.dates[day], self.owed[day], self.owed[day + 1]
        terms: dict[Survivors, list[tuple[float, float, Array]]] = defaultdict(list)
        called = math.inf if date.autocall is None else date.autocall
        for surviving, part in later.items():
            if date.memory is None:
                terms[surviving].append((-math.inf, called, _at_owed(part, owed_later, owed)))
                continue
            if_missed = _at_owed(part, owed_later, owed + date.memory.quantity)
            terms[surviving] += [
                (-math.inf, min(date.memory.level, called), if_missed),
                (date.memory.level, called, _at_owed(part, owed_later, np.zeros(1))),
            ]
        for accumulator, span, paid, surviving in date.payments:
            if accumulator in (PRICE, MEMORY_VALUE):
                units = np.ones(1) if accumulator == PRICE else owed
                amounts = self._amounts(span, day)[:, None] * self.model.discount(paid or 0.0)
                terms[surviving].append((span.low, span.high, amounts * units))
        parts = {}
        for surviving, own in terms.items():
            floor, ceiling = self.schedule.interval(surviving & date.monitored)
            paid_out = (self._shares(max(a, floor), min(b, ceiling), day) * x for a, b, x in own)
            parts[surviving] = sum(paid_out, np.zeros((self.chain.nodes.size, 1)))
            if surviving & date.monitored and (rebate := self._rebate(surviving, day, date.time)):
                parts[surviving] += rebate * (1.0 - self._shares(floor, ceiling, day))
        return parts

    def _back(self, parts: _Parts, day: int, earlier: int, steps: Iterator[Array]) -> _Parts:
        """From just before a date to just after an `earlier` one. Those between only monitor.

        Parts with the same continuous barriers are stepped together, as the columns of one array.
        """
        alike: dict[_Corridor, list[Survivors]] = defaultdict(list)
        for surviving in parts:
            alike[self.schedule.corridor(surviving)].append(surviving)
        stacks = {corridor: _Stack(parts, group) for corridor, group in alike.items()}
        for later in range(day, earlier, -1):
            if later < day:
                for stack in stacks.values():
                    self._monitor(stack, later)
            for place in reversed(range(self.places[later - 1], self.places[later])):
                masses = next(steps)
                for corridor, stack in stacks.items():
                    self._step(stack, corridor, masses, later, place)
        return {
            surviving: stack.values[:, columns]
            for stack in stacks.values()
            for surviving, columns in stack.columns.items()
        }

    def _step(
        self, stack: _Stack, corridor: _Corridor, masses: Array, day: int, place: int
    ) -> None:
        """Back to the chain's time number `place`, which is before that date."""
        if corridor == _EVERYWHERE:
            stack.values = self.chain.back(stack.values, masses)
            return
        low, high = (math.exp(x - self._step_carries[place]) for x in corridor)
        at_hit = np.empty(stack.values.shape[1])
        for surviving, columns in stack.columns.items():
            at_hit[columns] = self._rebate(surviving, day, self.chain.times[place])
        stack.values = self.chain.back_inside(stack.values, masses, low, high, at_hit)

    def _monitor(self, stack: _Stack, day: int) -> None:
        """What `_observe` does on a date that only monitors, but in place."""
        date = self.schedule.dates[day]
        for surviving, columns in stack.columns.items():
            if watched := surviving & date.monitored:
                shares = self._shares(*self.schedule.interval(watched), day)
                part = stack.values[:, columns]
                part *= shares
                if rebate := self._rebate(surviving, day, date.time):
                    part += rebate * (1.0 - shares)

    def _rebate(self, surviving: Survivors, day: int, time: float) -> float:
        """What a hit at `time`, on or just before that date, pays into this part."""
        if len(surviving) != 1:  # A rebate belongs to the part of its barrier alone.
            return 0.0
        (number,), total = surviving, 0.0
        for each in self.schedule.barriers[number].rebates:
            if each.until >= day:
                total += each.amount * self.model.discount(time + (each.delay or 0.0))
        return total

    def _amounts(self, span: Span, day: int) -> Array:
        """The span's formula at each node. There x is the carry plus the node's logarithm."""
        place, carry = self.places[day], self.carries[day]
        amounts = np.full(self.chain.nodes.size, span.cash)
        if span.log:
            amounts += span.log * (carry + self.chain.powers(0.0, place))
        if span.asset:
            amounts += (
                span.asset * math.exp(span.power * carry) * self.chain.powers(span.power, place)
            )
        return amounts

    def _shares(self, low: float, high: float, day: int) -> Array:
        """A column with the share of each node that lies in low ≤ x < high on that date."""
        if not day or low >= high:  # Today the price is known, and x is 0.
            return np.array([[float(low <= 0.0 < high)]])
        carry = self.carries[day]
        return self.chain.shares(math.exp(low - carry), math.exp(high - carry))[:, None]
