"""A second method for "local vol": Dupire's equation on a fixed grid of prices.

It shares no numerical code with `core/local_vol`. The terms come from the check's own `rules`, with
a value for each state that a path can reach. Between dates each value solves

    ∂V/∂t + (r − q)·S·∂V/∂S + ½σ²S²·∂²V/∂S² = 0,    ½σ² = (∂C/∂t)/(K²·∂²C/∂K²),

by implicit steps. Here C is the call in units of the forward, at the strike K = S/forward. Both of
its derivatives come from fast Fourier transforms of the check's own cumulant. Every level of the
note lies on the boundary between two cells of the grid.

Local volatility is singular at spot today, so the price starts from a narrow lognormal law, whose
width shrinks with the cells. Three grids are extrapolated to a cell size of 0.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from xlmellin.core.checks.check import Check
from xlmellin.core.checks.notes import rules
from xlmellin.core.checks.notes.market import MovedMarket
from xlmellin.core.checks.notes.rules import Day, DayOutcome, Monitoring, State
from xlmellin.core.checks.notes.schedule import ObservationSchedule, OutOfReach, is_carried, is_live
from xlmellin.core.model.inputs import Array
from xlmellin.core.model.surface import Surface
from xlmellin.core.products.legs import Leg, Option

METHOD = "Dupire's equation on a fixed grid"
_PROMISE = 2e-4  # What the engine promises, as a share of the notional.
_UNRESOLVED = 2.0  # The check has no answer if its own error is more than this many promises.
_STEPS, _CELL = 30, 0.06  # The coarsest grid's steps, and its cell in asinh(log price/core).
_FURTHEST, _PERIOD = 9.0, 36.0  # In the log price: the grid's ends, and the transform's period.
_NEAR = 0.03  # A core of this share of the distance to a level is fine enough for that level.
_MOST_STATES = 30_000  # Summed over the dates.
_LONGEST, _MOST_WORK = 1 << 21, 3e8  # Points in one transform, and in all those of one grid.

_Values: TypeAlias = dict[State, Array]


class _Branch(NamedTuple):
    """What may happen between two prices. There are two outcomes if the issuer has a choice."""

    low: float
    high: float
    outcomes: list[DayOutcome]


class _Event(NamedTuple):
    """The branches from each state on a date, and from each state while waiting for that date."""

    time: float
    on_date: dict[State, list[_Branch]]
    waiting: dict[State, list[_Branch]]


def check(legs: Sequence[Leg], spot: float, surface: Surface, funding: float) -> Check:
    """The value is NaN where the check cannot resolve it."""
    paying = [index for index, leg in enumerate(legs) if is_live(leg) or is_carried(leg)]
    held = spot * sum(leg.quantity for leg in legs if leg.is_held)
    # The grid stops at a positive price, below which such payoffs still vary.
    if any(_is_steep_near_zero(legs[index]) for index in paying):
        return Check(METHOD, math.nan, math.nan)
    if not any(map(is_live, legs)):
        return Check(METHOD, held, 1e-12 * abs(held))
    size = max(rules.size(leg, spot) for leg in legs if is_live(leg) or leg.is_held)
    market = MovedMarket(surface, funding, {})
    try:
        with np.errstate(all="ignore"):
            events = _events(legs, paying, spot, market)
            values = [_Grid(legs, events, spot, market, 1).value()]
            for division in (2, 4, 8):
                values.append(_Grid(legs, events, spot, market, division).value())
                limits = [2.0 * fine - coarse for coarse, fine in pairwise(values)]
                error = abs(limits[-1] - limits[-2]) if division > 2 else math.inf
                promise = _PROMISE * max(size, abs(held + limits[-1]))
                if error <= promise:
                    break
    except (OutOfReach, OverflowError):
        return Check(METHOD, math.nan, math.nan)
    value = held + limits[-1] + (limits[-1] - limits[-2]) / 3.0
    return Check(METHOD, value if error <= _UNRESOLVED * promise else math.nan, promise + error)


def _is_steep_near_zero(leg: Leg) -> bool:
    is_log_put = isinstance(leg, Option) and leg.payoff.name == "log" and leg.sign < 0.0
    return is_log_put or rules.power_of(leg) < 1.0


def _events(
    legs: Sequence[Leg], paying: list[int], spot: float, market: MovedMarket
) -> list[_Event]:
    """The rules, played forwards from today through every state that can arise."""
    schedule = ObservationSchedule(legs, paying, np.array([spot]), market)
    events, states, count = [], {State(schedule.hit)}, 0
    for day in schedule.dates:
        looks = tuple(
            Monitoring(index, leg.floor, leg.ceiling)
            for index in schedule.continuous
            if (leg := schedule.watched[index]).expiry >= day.time - rules.SAME_DATE
        )
        # With this mark the rules keep the sum of the missed coupons in the state.
        day = day._replace(callable_from_here=True)
        waiting: dict[State, list[_Branch]] = {}
        while looks and day.time and (new := states - waiting.keys()):
            between = Day(day.time, monitored=looks, callable_from_here=True)
            waiting |= {state: _branches(legs, between, state) for state in new}
            states |= _reached(waiting)
        if day.time:
            on_date = {state: _branches(legs, day, state) for state in states}
        else:
            today = day._replace(monitored=(*day.monitored, *looks))
            on_date = {x: [_Branch(0.0, math.inf, _outcomes(legs, today, x, spot))] for x in states}
        events.append(_Event(day.time, on_date, waiting))
        states, count = _reached(on_date), count + len(states)
        if count > _MOST_STATES:
            raise OutOfReach
    return events


def _outcomes(legs: Sequence[Leg], day: Day, state: State, price: float) -> list[DayOutcome]:
    choices = (False, True) if rules.calls(legs, day) else (False,)
    return [rules.play(legs, day, state, price, called) for called in choices]


def _branches(legs: Sequence[Leg], day: Day, state: State) -> list[_Branch]:
    edges = [0.0, *sorted(rules.levels(legs, day, state)), math.inf]
    return [
        _Branch(low, high, _outcomes(legs, day, state, min(0.5 * (low + high), 2.0 * low + 1.0)))
        for low, high in pairwise(edges)
    ]


def _reached(branches: dict[State, list[_Branch]]) -> set[State]:
    outcomes = (x for own in branches.values() for branch in own for x in branch.outcomes)
    return {outcome.after for outcome in outcomes if outcome.after is not None}


def _clearance(event: _Event, spot: float) -> float:
    """From spot to the date's nearest level, in log price. A call's boundary may be anywhere."""
    branches = [x for each in (event.on_date, event.waiting) for own in each.values() for x in own]
    if any(len(branch.outcomes) > 1 for branch in branches):
        return 0.0
    return min((abs(math.log(x.low / spot)) for x in branches if x.low), default=0.0)


class _Grid:
    """`division` is the number of cells, and of steps, to each one of the coarsest grid."""

    def __init__(
        self,
        legs: Sequence[Leg],
        events: list[_Event],
        spot: float,
        market: MovedMarket,
        division: int,
    ) -> None:
        self.legs, self.events, self.spot, self.work = legs, events, spot, 0
        self.market, self.division, self.last = market, division, events[-1].time or 1.0
        core = min(0.3 * market.widths(np.array([self.last]))[0], 0.2)
        if len(events) > 1:
            # The cells at spot must resolve the law on each date, unless its levels are far away.
            widths = market.widths(np.array([event.time for event in events[1:]]))
            clearances = np.array([_clearance(event, spot) for event in events[1:]])
            core = min(core, np.maximum(2.0 * widths, _NEAR * clearances).min())
        self.blur = 2.0 * _CELL * core / division  # The width of today's law.
        power = max(1.0, *map(rules.power_of, legs))
        top = min(market.truncation_bound(self.last, power, 16.0) + core, _FURTHEST)
        branches = (
            x for event in events for each in event[1:] for own in each.values() for x in own
        )
        levels = np.log([low / spot for low in {branch.low for branch in branches} - {0.0}])
        inner = levels[(levels > -_FURTHEST) & (levels < top)]
        edges = np.unique(np.arcsinh(np.append(inner, [-_FURTHEST, top]) / core).round(9))
        centres = []
        for low, high in pairwise(edges.tolist()):
            count = division * math.ceil((high - low) / _CELL)
            centres.append(low + (high - low) * (np.arange(count) + 0.5) / count)
        self.x = core * np.sinh(np.concatenate(centres))
        self.prices = spot * np.exp(self.x)

    def value(self) -> float:
        values: _Values = {}
        for before, event in reversed(list(pairwise(self.events))):
            values = {
                state: self._settle(branches, state, values, self.prices)
                for state, branches in event.on_date.items()
            }
            for start, end in reversed(list(pairwise(self._times(before.time, event.time)))):
                self._step(values, event, start, end)
        weights = np.gradient(self.x) * np.exp(-0.5 * (self.x / self.blur + 0.5 * self.blur) ** 2)
        means = {state: np.array([weights @ x / weights.sum()]) for state, x in values.items()}
        ((state, branches),) = self.events[0].on_date.items()
        return float(self._settle(branches, state, means, np.array([self.spot]))[0])

    def _times(self, start: float, end: float) -> list[float]:
        """Steps are even in the square root of the time."""
        roots = math.sqrt(start), math.sqrt(end)
        count = self.division * math.ceil(_STEPS * (roots[1] - roots[0]) / math.sqrt(self.last))
        return [x * x for x in np.linspace(*roots, count + 1).tolist()]

    def _settle(
        self,
        branches: list[_Branch],
        state: State,
        later: _Values,
        prices: Array,
        early: float = 0.0,
    ) -> Array:
        """The value before the branches are taken. Their payments are made `early` by that much."""
        values = np.full(prices.size, math.inf)
        for low, high, outcomes in branches:
            cells = slice(*np.searchsorted(prices, [low, high]))
            for outcome in outcomes:
                total = 0.0 if outcome.after is None else later[outcome.after][cells]
                for index, (cash, asset, log), paid, _ in outcome.payments:
                    final = prices[cells] ** rules.power_of(self.legs[index])
                    amount = self.legs[index].quantity * (
                        cash + asset * final + log * np.log(final)
                    )
                    total = total + amount * self.market.discount(paid - early)
                if outcome.arrears_paid is not None:
                    total = total + state.owed * self.market.discount(outcome.arrears_paid)
                values[cells] = np.minimum(values[cells], total)  # The issuer takes the cheaper.
        return values

    def _step(self, values: _Values, event: _Event, start: float, end: float) -> None:
        """Moves every state's value back from `end` to `start`, in place."""
        from scipy.linalg import solve_banded  # Slow to load, and Excel's start-up waits for this.

        carries = self.market.carries(np.array([start, end]))
        spread = self._half_variances(start, end, self.x[1:-1] - carries.mean())
        drift = carries[1] - carries[0]
        below, above = -np.expm1(-np.diff(self.x))[:-1], np.expm1(np.diff(self.x))[1:]
        down, up = np.zeros((2, self.x.size))
        down[1:-1] = (2.0 * spread - drift * above) / (below * (below + above))
        up[1:-1] = (2.0 * spread + drift * below) / (above * (below + above))

        def solve(known: Array, is_free: Array | float) -> Array:
            bands = np.array(
                [
                    -np.roll(is_free * up, 1),
                    1.0 + is_free * (up + down),
                    -np.roll(is_free * down, -1),
                ]
            )
            return np.asarray(solve_banded((1, 1), bands, known, check_finite=False))

        if not event.waiting:
            if values:
                solved = solve(np.transpose(list(values.values())), 1.0)
                values.update(zip(list(values), solved.T, strict=True))
            return
        # Beyond a continuous barrier the value is that of a state with more hits, which goes first.
        for state in sorted(values, key=lambda each: -len(each.hit)):
            branches, is_free = event.waiting[state], np.zeros(self.x.size)
            for low, high, (outcome,) in branches:
                is_free[slice(*np.searchsorted(self.prices, [low, high]))] = outcome.after == state
            known = self._settle(branches, state, values, self.prices, event.time - end)
            values[state] = solve(known, is_free)

    def _half_variances(self, start: float, end: float, k: Array) -> Array:
        """½σ² times the step, at these log strikes.

        On the line p = ½ + iu, E[S^p] is the transform of √K times the density of log K, and
        E[S^p]/(p² − p) is that of C/√K, but for a term that does not change with time.
        """
        highest = 7.0 / self.blur
        if start:
            bandwidth = self.market.bandwidths(np.zeros(1), np.array([start]), 0.5, 25.0)[0]
            highest = min(highest, bandwidth)
        size = 1 << max(math.ceil(math.log2(highest * _PERIOD / math.pi)) + 1, 12)
        self.work += size
        if size > _LONGEST or self.work > _MOST_WORK:
            raise OutOfReach
        p = 0.5 + 2j * math.pi / _PERIOD * np.arange(math.ceil(highest * _PERIOD / (2.0 * math.pi)))
        times, convexity = np.array([start, end]), p * p - p
        exponents = self.market.cumulants(p, times) - p * self.market.carries(times)[:, None]
        earlier, later = np.exp(exponents + 0.5 * self.blur**2 * convexity)
        tables = np.fft.irfft(np.conj([(later - earlier) / convexity, later]), size)
        # Linear interpolation in a table that wraps around.
        place, share = np.divmod(k * size / _PERIOD, 1.0)
        at = place.astype(int)
        gain, density = (1.0 - share) * tables[:, at] + share * tables[:, at + 1]
        noise = 1e-12 * tables[1].max()
        return np.asarray(np.maximum(gain, 0.0) / np.maximum(density, noise))
