"""The outputs of one part of a note, each with an estimate of its error.

The induction is run at two accuracies, which differ in every grid and in the steps of the
differences that give Greeks. A continuous barrier is monitored 1, 2, 4 and more times in each of
some coarse steps h. Its error is then a series in the powers 1/α, 1, 2/α, 1 + 1/α and so on of h.
Moving the barrier (`MovedMarket.barrier_shifts`) removes the first, and Richardson's extrapolation
removes the next few.
"""

import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from xlmellin.core.checks.notes import induction
from xlmellin.core.checks.notes.accumulator import PRICE, CashFlowAccumulator, Output
from xlmellin.core.checks.notes.market import Input, MovedMarket
from xlmellin.core.checks.notes.rules import SAME_DATE, State
from xlmellin.core.checks.notes.schedule import ObservationSchedule, OutOfReach
from xlmellin.core.model.inputs import Array
from xlmellin.core.model.surface import Surface

SPOT, EXPIRY = Input("spot"), Input("expiry")
# Values at nodes, over all the passes for one part. That takes from ten seconds in a flat market to
# about a minute on a surface, whose cumulants change every day.
_MOST_WORK = 1e9
_EASY_WORK = 1e8  # Within this, a continuous barrier's dates are doubled as far as needed.
_FAR_OFF = 30.0  # With an error this many times its goal, up to half of _MOST_WORK may be spent.
_DAY_WORK = 4000  # The fixed cost of a state on a day, in the same unit.
_FEWEST_DIVISIONS, _MOST_DIVISIONS = 5, 7
_SAME_POWER = 0.03  # Powers of the step that are nearer than this are removed as one.
_SAFETY = 3.0  # An error is taken as this many times the difference between two estimates.
_ROUNDING = 1e-13

# Weights at multiples of the step, for a first and a second derivative.
_CENTRAL = {1: {-1: -0.5, 1: 0.5}, 2: {-1: 1.0, 0: -2.0, 1: 1.0}}
_SHORTER = {0: 1.5, -1: -2.0, -2: 0.5}  # A first derivative from one side.
_STEPS = {1: 4e-5, 2: 1.5e-3}  # Of an input's scale.


class Quality(NamedTuple):
    decay: float  # Each error is meant to be about exp(−decay).
    bump_factor: float  # It scales the steps of the differences.


_ROUGH, _FINE = Quality(19.0, 2.0), Quality(23.0, 1.0)


class Wanted(NamedTuple):
    """The derivative of an output by each input in turn."""

    output: Output
    by: tuple[Input, ...] = ()


class NotePart:
    """Some legs of a note, valued together."""

    def __init__(
        self,
        accumulator: CashFlowAccumulator,
        spots: Array,
        surface: Surface,
        funding: float,
        wanted: list[Wanted],
    ) -> None:
        self.accumulator, self.spots, self.wanted = accumulator, spots, wanted
        self.surface, self.funding = surface, funding
        self.market = MovedMarket(surface, funding, {})
        self.schedule = ObservationSchedule(
            accumulator.legs, sorted(accumulator.payers), spots, self.market
        )
        if self.schedule.continuous and surface.model.jumps_up:
            raise OutOfReach  # The barrier's shift and its extrapolation need no upward jumps.
        self.start = State(self.schedule.hit)
        self.prices_only = CashFlowAccumulator(
            accumulator.legs, accumulator.payers, [PRICE], accumulator.capital
        )
        self.orders = 1 + max(each.by.count(SPOT) for each in wanted)
        self.calls = math.inf, -math.inf  # The range in which the issuer's choice may change.
        self.work, self.last_work = 0.0, 0.0

    def measure(self, goals: Array) -> tuple[Array, Array]:
        """Values and errors, as `wanted` by spots. Errors below `goals` are not worth work."""
        rough, fine = self._values(1, _ROUGH), self._values(1, _FINE)
        errors = _SAFETY * np.abs(fine - rough) + _ROUNDING * np.abs(fine)
        if len(self.schedule.knots) < 2:
            return fine, errors
        series = [rough]
        while True:
            series.append(self._values(2 ** len(series), _ROUGH))
            if len(series) < _FEWEST_DIVISIONS:
                continue
            limit, uncertainty = self._limits(np.array(series))
            is_far_off = (uncertainty > _FAR_OFF * goals).any()
            budget = 0.5 * _MOST_WORK if is_far_off else _EASY_WORK
            costly = self.work + 3.0 * self.last_work > budget
            if costly or len(series) == _MOST_DIVISIONS or not (uncertainty > goals).any():
                limit[:, self.schedule.too_near] = np.nan
                return limit + fine - rough, errors + uncertainty

    def _limits(self, series: Array) -> tuple[Array, Array]:
        """The limits for continuous monitoring, and their errors.

        Moving the barriers has removed the power 1/alpha of the step, except in theta on a surface.
        There the law changes part of the way into a step, which the move does not allow for.
        """
        alpha, is_curved = self.market.alpha, self.market.kinks.size > 0
        powers = [1.0, 2.0 / alpha, 1.0 + 1.0 / alpha, 2.0, 3.0 / alpha, 3.0]
        found = [
            _extrapolate(values, [1.0 / alpha, *powers] if is_curved and EXPIRY in by else powers)
            for values, (_, by) in zip(series.swapaxes(0, 1), self.wanted, strict=True)
        ]
        limits, uncertainties = np.swapaxes(found, 0, 1)
        return limits, uncertainties

    def _values(self, division: int, quality: Quality) -> Array:
        """The call's boundary moves from date to date, so the grids leave it ever more room."""
        below, above = [0.3, 0.6, 1.2, 2.4], [0.3, 1.2, math.inf]
        while True:
            try:
                return self._differences(division, quality)
            except induction.CutTooLow as cut:
                if not below:
                    raise OutOfReach from None
                self.calls = cut.args[0] - below.pop(0), self.calls[1]
            except induction.CutTooHigh as cut:  # With infinite room, the grid is a plain one.
                self.calls = self.calls[0], cut.args[0] + above.pop(0)

    def _differences(self, division: int, quality: Quality) -> Array:
        days = self.schedule.days(self.market, division)
        outcomes_by_day = induction.list_outcomes(self.accumulator, days, self.start, self.spots)
        power = max(self.accumulator.powers)
        layout = induction.lay_out(
            outcomes_by_day, days, self.spots, self.calls, self.market, power, quality.decay
        )
        stencils = [self._stencil(each.by, quality.bump_factor) for each in self.wanted]
        markets = dict.fromkeys([(), *(moves for stencil in stencils for moves in stencil)])
        outputs = self.accumulator.shape[0] + (len(markets) - 1) * self.prices_only.shape[0]
        self.last_work = sum(
            len(states) * (outputs * grid.size + len(markets) * _DAY_WORK)
            + len(markets) * grid.patch_work
            for states, grid in zip(outcomes_by_day, layout.grids[1:], strict=True)
        )
        if self.work + self.last_work > _MOST_WORK:
            raise OutOfReach

        passes = {}
        for moves in markets:
            market = MovedMarket(self.surface, self.funding, dict(moves))
            accumulator = self.prices_only if moves else self.accumulator
            its_days, its_outcomes = days, outcomes_by_day
            if moves and self.schedule.continuous:  # Their dates move with the market.
                its_days = self.schedule.days(market, division)
                its_outcomes = induction.list_outcomes(
                    accumulator, its_days, self.start, self.spots
                )
            walk = induction.Induction(accumulator, its_days, layout, market)
            results = walk.run(its_outcomes, self.start, self.spots, self.orders)
            passes[moves] = {output: results[:, row] for output, row in accumulator.rows.items()}
        self.work += self.last_work
        values = [
            sum(weight * passes[moves][output][by.count(SPOT)] for moves, weight in stencil.items())
            for (output, by), stencil in zip(self.wanted, stencils, strict=True)
        ]
        return np.where(layout.unresolved, np.nan, values)

    def _stencil(
        self, by: tuple[Input, ...], bump_factor: float
    ) -> dict[tuple[tuple[Input, float], ...], float]:
        """The weight of each moved market. Derivatives by spot need none."""
        factors = []
        for moved, order in Counter(each for each in by if each != SPOT).items():
            if moved.name in ("tempering", "expiry") and order > 1:
                raise NotImplementedError("the check of notes moves tempering along a tangent")
            step = bump_factor * _STEPS[order] * self._scale(moved)
            weights = _SHORTER if moved == EXPIRY else _CENTRAL[order]
            points = []
            for multiple, weight in weights.items():
                moves = [(moved, multiple * step)] if multiple else []
                if moves and moved.name == "sigma" and order == 2:
                    moves.append((Input("sigma squared", moved.row), (multiple * step) ** 2))
                points.append((moves, weight / step**order))
            factors.append(points)
        return {
            tuple(move for moves, _ in choice for move in moves): math.prod(w for _, w in choice)
            for choice in itertools.product(*factors)
        }

    def _scale(self, moved: Input) -> float:
        """A change in an input over which the price is smooth."""
        surface, sigma = self.surface, float(self.surface.sigma.min())
        if moved != EXPIRY:
            scales = {"sigma": sigma, "rate": sigma, "dividend": sigma}
            scales |= {"alpha": 1.0, "tempering": 1.0 + float(surface.tempering.min())}
            return scales[moved.name]
        # Neither today nor a row of the surface, where the law has a kink, may be crossed.
        legs = [self.accumulator.legs[index] for index in self.schedule.due]
        dates = np.array([(leg.expiry, leg.paid) for leg in legs]).reshape(-1, 1)
        gaps = dates - self.market.kinks
        firsts = [day.time for day in self.schedule.dates[1:2]] + self.schedule.knots[1:2]
        return 5.0 * min([1.0, *firsts, *(100.0 * gaps[gaps > SAME_DATE]).tolist()])


def _extrapolate(limits: Array, powers: list[float]) -> tuple[Array, Array]:
    """Richardson's limit of values whose steps halve, and its error.

    The last three limits give the error: two of them can agree by chance.
    """
    distinct = [min(powers)]
    for power in sorted(powers):
        if power > distinct[-1] + _SAME_POWER:
            distinct.append(power)
    for power in distinct[: min(3, len(limits) - 3)]:
        limits = limits[1:] + np.diff(limits, axis=0) / (2.0**power - 1.0)
    earlier, latest = np.abs(np.diff(limits[-3:], axis=0))
    return limits[-1], _SAFETY * np.maximum(latest, earlier / 6.0)
