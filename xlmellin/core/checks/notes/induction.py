"""Backward induction on a grid of log prices.

Far below the levels every output is a plain sum of terms (1, the log price, powers of the price)
whose means are known. That `far` part is carried exactly, which takes care of the heavy left tail.
The `rest` is negligible below the grid, and the price is as good as certain to stay under its top.
With g the density of a step, and w the quadrature weights of the day's cuts (see `grid.py`),

    rest(xᵢ, earlier) = spacing·Σⱼ g(xⱼ − xᵢ)·wⱼ·rest(xⱼ, later).

That sum is a convolution, and is done by FFT, on values damped by exp(−damping·x) so that what
wraps round is negligible. This is the CONV method (Lord, Fang, Bervoets and Oosterlee, SIAM Journal
on Scientific Computing 30, 2008), with weights that keep its accuracy at a level between nodes.
Where it saves work, the grid is fine only near the levels and the spots (see `nested.py`).

Each error is meant to be about exp(−decay) of the notional.
"""

import functools
import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc

from xlmellin.core.checks.notes import rules
from xlmellin.core.checks.notes.accumulator import (
    CASH,
    LOG,
    MEMORY_VALUE,
    PRICE,
    CashFlowAccumulator,
)
from xlmellin.core.checks.notes.grid import STENCIL, EvenGrid, crossings
from xlmellin.core.checks.notes.market import MovedMarket
from xlmellin.core.checks.notes.nested import NestedGrid, nest
from xlmellin.core.checks.notes.rules import Day, DayOutcome, State
from xlmellin.core.checks.notes.schedule import OutOfReach
from xlmellin.core.model.inputs import Array, Complexes

_MOST_NODES = 1 << 13  # Times `decay`. A step too short for that many nodes is filtered.
_FEWEST_NODES = 200
_MOST_STATES = 400
_OVERSAMPLING = 1.1
# The issuer does not call to save less than this, times exp(−decay), of the call's amount.
_TIE = 1e-3
_NOISE = 1e-14  # The FFT's rounding, as a share of the largest damped value.
# Beyond this share of the highest rise that matters, a cut is left to the coarsest grid. The grid's
# own error often changes the issuer's choice there, and a fine grid up to it would be far too wide.
_REMOTE = 2.0 / 3.0
# Log prices below the grid, at which the issuer's choice is also tried.
_BELOW = np.linspace(-30.0, 0.0, 60, endpoint=False)


class PriceRange(NamedTuple):
    """A range of log prices with one outcome, and a price within it."""

    low: float
    high: float
    price: float
    outcome: DayOutcome


Outcomes: TypeAlias = list[dict[State, list[PriceRange]]]  # For each day after today.


class GridPlan(NamedTuple):
    """The grids. They stay as they are when an input moves, so that differences are smooth."""

    grids: list[NestedGrid]
    filtered: list[bool]  # For the step after each day.
    damping: float
    lowest: float  # No cut may lie below this.
    remote: float  # The price passes this so rarely that a cut there needs no fine grid.
    highest: float  # The price passes this too rarely for the issuer's choice there to matter.
    decay: float  # Each error is meant to be about exp(−decay).
    unresolved: NDArray[np.bool_]  # Spots too near a level that is about to be observed.


class CutTooLow(Exception):
    """The issuer's choice changes at a lower log price than the grid allows for."""


class CutTooHigh(Exception):
    """The issuer's choice changes above the core, where a nested grid is too coarse for a cut."""


class Continuation(NamedTuple):
    """The value of the days to come: states, by outputs, by terms or by nodes."""

    states: list[State]
    far: Array
    rest: Array


def list_outcomes(
    accumulator: CashFlowAccumulator, days: list[Day], start: State, spots: Array
) -> Outcomes:
    """Every state that can be reached on each day, and what then happens at each price."""
    outcomes = [
        rules.play(accumulator.legs, days[0], start, spot, False) for spot in spots.tolist()
    ]
    outcomes_by_day: Outcomes = []
    for day in days[1:]:
        states = dict.fromkeys(each.after for each in outcomes if each.after is not None)
        if len(states) > _MOST_STATES:
            raise OutOfReach
        outcomes_by_day.append({state: _pieces(accumulator, day, state) for state in states})
        outcomes = [piece.outcome for pieces in outcomes_by_day[-1].values() for piece in pieces]
    return outcomes_by_day


def _pieces(accumulator: CashFlowAccumulator, day: Day, state: State) -> list[PriceRange]:
    def piece(low: float, high: float) -> PriceRange:
        price = math.exp(_within(low, high))
        return PriceRange(low, high, price, rules.play(accumulator.legs, day, state, price, False))

    cuts = sorted({math.log(level) for level in rules.levels(accumulator.legs, day, state)})
    pieces = [piece(*ends) for ends in pairwise([-math.inf, *cuts, math.inf])]
    if not day.last:
        return pieces
    return [
        piece(*ends)
        for low, high, _, outcome in pieces
        for ends in pairwise([low, *accumulator.break_evens(outcome, low, high), high])
    ]


def _within(low: float, high: float) -> float:
    if low == -math.inf:
        return 0.0 if high == math.inf else high - 1.0
    return low + 1.0 if high == math.inf else 0.5 * (low + high)


def lay_out(
    outcomes_by_day: Outcomes,
    days: list[Day],
    spots: Array,
    calls: tuple[float, float],
    market: MovedMarket,
    power: float,
    decay: float,
) -> GridPlan:
    """`calls` is a range of log prices in which to allow for cuts by the issuer's choice."""
    x, times = np.log(spots), np.array([day.time for day in days])
    if not outcomes_by_day:  # Everything is settled today.
        grid = NestedGrid([EvenGrid(0.0, 1.0, 1)], [], calls)
        return GridPlan([grid], [], 0.0, 0.0, 0.0, 0.0, decay, np.zeros(x.shape, bool))
    cuts = [
        np.array([piece.low for pieces in states.values() for piece in pieces[1:]])
        for states in outcomes_by_day
    ]
    levels = np.concatenate([x, *cuts])
    lowest = min(calls[0], levels.min())
    if power >= market.highest_power(times[-1]):
        raise OutOfReach
    bounds = [market.truncation_bound(times[-1], each, decay) for each in (0.0, power)]
    bound = max(bounds)
    needed = x.max() - lowest + 2.0 * bound
    # Damping magnifies rounding by exp(decay·distance/length) from a level up to a spot.
    length = max(needed, 2.0 * (x.max() - lowest))

    # A day's grid resolves the product of the values from the step after it and the density of
    # the step before it. Today's is fine enough to interpolate.
    steps = market.bandwidths(times[:-1], times[1:], power + decay / length, decay)
    before, after = np.append(steps[0], steps), np.append(steps, 0.0)
    highest = np.maximum(before, after) + 0.25 * np.minimum(before, after)
    highest[0] = 1.5 * steps[0]
    spacings = np.minimum(math.pi / (_OVERSAMPLING * highest), length / _FEWEST_NODES)
    margin = (STENCIL + 2) * spacings.max()
    length = max(length, needed + 2.0 * margin)
    start, damping = lowest - bound - margin, power + decay / length
    core = lowest, max(calls[1], levels[levels < start + length].max())
    most = round(_MOST_NODES * decay)
    travel = functools.partial(market.travel, times, damping, decay)
    grids = nest(start, length, spacings, most, core, travel, decay)

    least_spacing = grids[0].finest.length / most
    finest = math.pi / least_spacing
    unresolved = np.zeros(x.shape, bool)
    for day in np.flatnonzero(market.bandwidths(0.0 * times, times, damping, decay)[1:] > finest):
        radius = 4 * STENCIL * least_spacing + abs(market.carries(times)[day + 1])
        unresolved |= (np.abs(x[:, None] - cuts[day]) < radius).any(axis=1)
    filtered = (steps > finest).tolist()
    remote = max([x.max() + _REMOTE * bounds[0], *(patch.coarse.end for patch in grids[0].patches)])
    top = x.max() + bounds[0]
    return GridPlan(grids, filtered, damping, lowest, remote, top, decay, unresolved)


class Induction:
    """One pass, from the last day back to today, in one market."""

    def __init__(
        self,
        accumulator: CashFlowAccumulator,
        days: list[Day],
        layout: GridPlan,
        market: MovedMarket,
    ) -> None:
        self.accumulator, self.days, self.layout, self.market = accumulator, days, layout, market
        times = np.array([day.time for day in days])
        self.carries, self.jumps = np.diff(market.carries(times)), market.jumps(times)
        self.growths = np.exp(
            np.diff(market.cumulants(np.array(accumulator.powers), times), axis=0)
        )
        self.drifts = np.diff(market.means(times))
        self.cut = functools.lru_cache(64)(NestedGrid.cut)
        self.terms = functools.lru_cache(4)(self._terms)
        self.exponents = functools.lru_cache(4)(self._exponents)
        self.unit_cumulant = functools.lru_cache(8)(self._unit_cumulant)

    def run(self, outcomes_by_day: Outcomes, start: State, spots: Array, orders: int) -> Array:
        """Each derivative by spot below the order `orders`, by outputs, by spots."""
        grids, (outputs, terms) = self.layout.grids, self.accumulator.shape
        later = Continuation([], np.zeros((0, outputs, terms)), np.zeros((0, outputs, 0)))
        for index in range(len(self.days) - 1, 0, -1):
            settled = self._settle(
                self.days[index], grids[index], outcomes_by_day[index - 1], later
            )
            later = self._step_back(settled, index)
        slopes = [later.rest]
        for order in range(1, orders):
            slopes.append(self._differentiate(slopes[-1], order))
        columns = [self._today(start, spot, later, slopes) for spot in spots.tolist()]
        return np.stack(columns, axis=-1)

    def _settle(
        self, day: Day, grid: NestedGrid, ranges: dict[State, list[PriceRange]], later: Continuation
    ) -> Continuation:
        """Add the day's payments, and multiply by the weights of its cuts."""
        accumulator, terms = self.accumulator, self.terms(grid)
        far = np.zeros((len(ranges), *accumulator.shape))
        rest = np.zeros((len(ranges), accumulator.shape[0], grid.size))
        choice = functools.cache(lambda after: self._choice(day, grid, later, after))
        for place, (state, pieces) in enumerate(ranges.items()):
            if rules.calls(accumulator.legs, day):
                pieces = self._with_calls(day, state, pieces, choice)
            for low, high, price, outcome in pieces:
                nodes, weights = self.cut(grid, low, high)
                entries = accumulator.book(day, outcome, price, self.market)
                if outcome.after in later.states:
                    source = later.states.index(outcome.after)
                    entries += accumulator.carry(outcome, later.far[source])
                    carried = accumulator.carry(outcome, later.rest[source, :, nodes])
                    rest[place, :, nodes] += weights * carried
                if low == -math.inf:
                    far[place] = entries
                else:
                    rest[place, :, nodes] += weights * ((entries - far[place]) @ terms[:, nodes])
        return Continuation(list(ranges), far, rest)

    def _step_back(self, settled: Continuation, index: int) -> Continuation:
        """From the day `index` to the one before."""
        source, target = self.layout.grids[index], self.layout.grids[index - 1]
        smaller = source if source.size < target.size else target
        p = self.exponents(smaller)
        step = p * self.carries[index - 1]
        for sign, intensity, tempering, tangent in self.jumps:
            was, now = (
                self.unit_cumulant(sign, tempering[k], tangent[k], smaller)
                for k in (index - 1, index)
            )
            step += (intensity[index] - intensity[index - 1]) * now
            if was is not now:
                step += intensity[index - 1] * (now - was)
        density = np.exp(step)
        if self.layout.filtered[index - 1]:
            density *= 0.5 * erfc(14.0 * (p.imag / p[-1].imag - 0.6))
        spectrum = source.to_spectrum(settled.rest)[..., : p.size] * density
        far = settled.far.copy()
        far[..., 2:] *= self.growths[index - 1]
        far[..., CASH] += np.where(
            far[..., LOG] == 0.0, 0.0, far[..., LOG] * self.drifts[index - 1]
        )
        return Continuation(settled.states, far, target.to_values(spectrum))

    def _choice(
        self, day: Day, grid: NestedGrid, later: Continuation, after: State
    ) -> tuple[list[float], Callable[[float], float]]:
        """The log prices at which the issuer's choice changes, and what a call saves."""
        far, rest = self._saving(day, later, after, grid.size)
        rest = rest - _NOISE * np.abs(rest).max()
        whole, margin = grid.whole, STENCIL * grid.whole.spacing

        def saving(x: float) -> float:
            total = far @ self.accumulator.terms(np.array(x))
            if x > whole.start + margin:
                total += self._undamp(x) * grid.interpolate(rest, x)
            return float(total)

        # Far above the spots, undoing the damping turns rounding into changes of sign.
        end = min(self.layout.highest, whole.end - margin)
        points, rests = grid.scan(rest)
        inner = (whole.start + margin < points) & (points < end)
        trials = np.append(whole.start + _BELOW, points[inner])
        savings = far @ self.accumulator.terms(trials)
        savings[_BELOW.size :] += rests[inner] * self._undamp(trials[_BELOW.size :])
        changes = crossings(saving, trials, savings)
        if changes and changes[0] < self.layout.lowest:
            raise CutTooLow(changes[0])
        if unresolved := [x for x in changes if grid.core[1] < x < self.layout.remote]:
            raise CutTooHigh(unresolved[-1])
        return changes, lambda x: saving(min(max(x, trials[0]), trials[-1]))

    def _saving(
        self, day: Day, later: Continuation, after: State, size: int
    ) -> tuple[Array, Array]:
        """Going on less the cost of the call: its far part and its rest."""
        legs, rows = self.accumulator.legs, self.accumulator.rows
        far, rest = np.zeros(self.accumulator.shape[1]), np.zeros(size)
        if after in later.states:
            weights = np.zeros(len(rows))
            weights[rows[PRICE]] = 1.0
            if after.owed:
                weights[rows[MEMORY_VALUE]] = after.owed
            source = later.states.index(after)
            far, rest = weights @ later.far[source], weights @ later.rest[source]
        calls = (legs[index] for index in rules.calls(legs, day))
        cost = sum(leg.quantity * self.market.discount(leg.paid) for leg in calls)
        far[CASH] -= cost + _TIE * math.exp(-self.layout.decay) * abs(cost)
        return far, rest

    def _with_calls(
        self,
        day: Day,
        state: State,
        pieces: list[PriceRange],
        choice: Callable[[State], tuple[list[float], Callable[[float], float]]],
    ) -> list[PriceRange]:
        split = []
        for piece in pieces:
            changes, saving = choice(piece.outcome.after or State())
            called = rules.play(self.accumulator.legs, day, state, piece.price, True)
            inside = [x for x in changes if piece.low < x < piece.high]
            for low, high in pairwise([piece.low, *inside, piece.high]):
                x = high - 40.0 if low == -math.inf < high < math.inf else _within(low, high)
                outcome = called if saving(x) > 0.0 else piece.outcome
                split.append(PriceRange(low, high, piece.price, outcome))
        return split

    def _today(self, start: State, spot: float, later: Continuation, slopes: list[Array]) -> Array:
        accumulator, day, grid, x = (
            self.accumulator,
            self.days[0],
            self.layout.grids[0],
            math.log(spot),
        )
        outcome = rules.play(accumulator.legs, day, start, spot, False)
        if rules.calls(accumulator.legs, day):
            far, rest = self._saving(day, later, outcome.after or State(), grid.size)
            if (
                far @ accumulator.terms(np.array(x)) + self._undamp(x) * grid.interpolate(rest, x)
                > 0.0
            ):
                outcome = rules.play(accumulator.legs, day, start, spot, True)
        entries, values = accumulator.book(day, outcome, spot, self.market), []
        for order, slope in enumerate(slopes):
            terms = accumulator.terms(np.array(x), order)
            value = entries @ terms
            if outcome.after in later.states:
                source = later.states.index(outcome.after)
                rest = self._undamp(x) * grid.interpolate(slope[source], x)
                value += accumulator.carry(outcome, later.far[source] @ terms + rest)
            values.append(value / spot**order)
        return np.array(values)

    def _differentiate(self, rest: Array, order: int) -> Array:
        """From price^k times the k-th derivative by the price, at k = order − 1, to the next."""
        if not rest.size:
            return rest
        grid = self.layout.grids[0]
        return grid.to_values(grid.to_spectrum(rest) * (self.exponents(grid) - (order - 1)))

    def _undamp(self, x: Array | float) -> Array:
        return np.asarray(np.exp(self.layout.damping * (x - self.layout.lowest)))

    def _terms(self, grid: NestedGrid) -> Array:
        x = grid.nodes()
        return self.accumulator.terms(x) * (grid.shares / self._undamp(x))

    def _exponents(self, grid: NestedGrid) -> Complexes:
        return np.asarray(self.layout.damping + 1j * grid.frequencies())

    def _unit_cumulant(
        self, sign: float, tempering: float, tangent: float, grid: NestedGrid
    ) -> Complexes:
        p = self.exponents(grid)
        return np.asarray(self.market.unit_cumulant(p, sign, tempering, tangent))
