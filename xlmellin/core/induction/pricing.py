"""The value, Greeks and probabilities of a note, each with an estimate of its error.

Every number is computed on two grids that differ in width, damping and length of series. The
finer one is returned, and their difference is its error. If that is too large the grids are made
finer, and a number on which they never agree is NaN.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xlmellin.core.induction import bumps
from xlmellin.core.induction.cumulant import Cumulant
from xlmellin.core.induction.grid import Resolution
from xlmellin.core.induction.passes import Passes
from xlmellin.core.induction.schedule import Schedule
from xlmellin.core.induction.work import MAX_WORK
from xlmellin.core.model.greeks import GREEKS, Greek
from xlmellin.core.model.inputs import Array, Estimate
from xlmellin.core.model.surface import SAME_DATE, Surface
from xlmellin.core.products.legs import Leg, Option, Underlying, WatchedLeg
from xlmellin.errors import AccuracyError, InputError

BY_LEG = ("legs", "ending", "probability")
CHANCES = ("ending", "probability", "loss")
REPORTS = (*BY_LEG, "life", "loss")
VEGA_BY_ROW = "vega by row"


class Tolerances(NamedTuple):
    """The most that two grids may differ by, as a share of the size of a value or a Greek.

    `steps` are for a first and a second difference, as shares of the input's scale. They are as
    short as the passes' rounding allows.
    """

    value: float
    greek: float
    steps: tuple[float, float]


_DISCRETE = Tolerances(1e-7, 1e-5, (4e-4, 4e-3))
_CONTINUOUS = Tolerances(5e-6, 1e-4, (2e-3, 2e-2))

# The grids that are tried in turn. Most notes take milliseconds, and are given digits to spare.
RESOLUTIONS = (Resolution(7.8, 1), Resolution(9.6, 2), Resolution(10.9, 4), Resolution(11.7, 8))
# A costly note starts lower. Its second grid alone is still sized for the tolerance, so that the
# first only has to confirm it. A bump moves what a grid leaves out some fifty times as much as it
# moves the value, so a Greek's second grid is the finer, although its tolerance is looser.
_COSTLY = 1_500_000  # Units of Work, for one pass on the second of RESOLUTIONS.
_COSTLY_VALUE = (Resolution(5.9, 1, 1.7), Resolution(7.2, 2, 2.2), Resolution(8.7, 3, 1.7))
_COSTLY_GREEK = (Resolution(4.8, 1, 1.7), Resolution(7.8, 2, 1.7), Resolution(8.7, 3, 1.0))
# Delta and gamma share the price's grids, of which the second is only about ten times as accurate
# as the first. So finer ones are tried until the difference is within this share of the tolerance.
_AIM_BY_SPOT = 0.1
# The first grid only confirms the second. So on it a first derivative is a forward difference that
# shares the price's pass. This step, a share of the input's scale, balances its error and rounding.
_FORWARD_STEP = 1e-6


class Note:
    """Legs whose touches all have a side, at each of some spots, in one market.

    `capital` is what a loss is measured against, and each output may take `share` of MAX_WORK.
    Raises InputError for what is beyond a stated limit, and AccuracyError for a market in which
    nothing can be resolved.
    """

    def __init__(
        self,
        legs: Sequence[Leg],
        spots: Array,
        surface: Surface,
        funding: float = 0.0,
        capital: float | None = None,
        share: float = 1.0,
    ) -> None:
        self.legs, self.spots, self.capital = legs, spots, capital
        self.cumulant, self.share = Cumulant(surface, funding), share
        self._passes: dict[str, Passes] = {}

    def evaluate(self, output: str) -> Estimate:
        """`output` is "price", one of GREEKS, one of REPORTS, or VEGA_BY_ROW.

        The result has one line for a total, or one for each leg or row. A line holds every spot.
        """
        try:
            with np.errstate(all="ignore"):
                return self._evaluate(output)
        except OverflowError:
            raise AccuracyError(
                "the value is too large to hold: check spot and any power"
            ) from None

    def _evaluate(self, output: str) -> Estimate:
        passes = self._passes_for(output if output in REPORTS else "price")
        if output == VEGA_BY_ROW:
            rows = range(self.cumulant.surface.expiry.size)
            return _Refinement(passes, GREEKS["vega"], rows).result()
        greek = Greek(()) if output in ("price", *REPORTS) else GREEKS[output]
        found = _Refinement(passes, greek, [None]).result()
        if output in CHANCES:
            return found._replace(values=list(np.clip(np.array(found.values), 0.0, 1.0)))
        return found

    def _passes_for(self, report: str) -> Passes:
        if report not in self._passes:
            origin = float(np.sort(self.spots)[self.spots.size // 2])
            schedule = Schedule(self.legs, origin, report, self.capital)
            if self.cumulant.model.jumps_up:
                _check_upward_jumps(schedule, self.cumulant)
            self._passes[report] = Passes(
                schedule, self.cumulant, self.spots, self.share * MAX_WORK
            )
        return self._passes[report]


def _check_upward_jumps(schedule: Schedule, cumulant: Cumulant) -> None:
    """Refuses what the engine can value only if the price never jumps up."""
    _, upper = cumulant.strip(schedule.dates[-1].time)
    for leg in schedule.legs:
        if leg.expiry <= SAME_DATE:
            continue
        if isinstance(leg, WatchedLeg) and not leg.monitoring and not leg.hit:
            levels = " and ".join(f"{x:.8g}" for x in (leg.floor, leg.ceiling) if 0 < x < math.inf)
            raise InputError(
                f"the {leg.describe()} has a continuous barrier at {levels}, which cannot be "
                'priced with upward jumps: watch it on daily closes, with "daily" under monitoring'
            )
        if isinstance(leg, Option | Underlying) and leg.power >= upper:
            raise InputError(
                f"power is {leg.power:.15g}: it must be below up tempering, which is {upper:.15g} "
                "on the last date, or upward jumps make the mean of that power infinite"
            )


class _Refinement:
    """A report or its derivative. `rows` are the rows of the surface to bump in turn, or None."""

    def __init__(self, passes: Passes, greek: Greek, rows: Sequence[int | None]) -> None:
        self.passes, self.greek, self.rows = passes, greek, rows
        self.bumped = tuple(name for name in greek.by if name != "spot")
        self.tolerances = _CONTINUOUS if passes.schedule.has_continuous_barrier() else _DISCRETE

    def result(self) -> Estimate:
        """On finer and finer grids, until two agree or the next would be too much work."""
        resolutions = self._resolutions()
        count = len(self.rows) * len(self._stencil(resolutions[0], None))
        if refusal := self.passes.excess(resolutions[1], count):
            raise refusal
        is_by_spot = self.greek.by and not self.bumped
        aim = _AIM_BY_SPOT if is_by_spot and self.tolerances is _DISCRETE else 1.0
        coarse = self._at(resolutions[0])
        values, errors = np.full(coarse.shape, np.nan), np.full(coarse.shape, np.inf)
        for resolution, finer in zip(resolutions[1:], (*resolutions[2:], None), strict=True):
            fine, is_open = self._at(resolution), np.isnan(values)
            errors[is_open] = (np.abs(fine - coarse) + 1e-14 * np.abs(fine))[is_open]
            is_open &= np.isfinite(fine)
            tolerances = self._tolerance(fine)
            is_done = (errors <= aim * tolerances)[is_open].all()
            is_last = is_done or finer is None or self.passes.excess(finer, count)
            agree = is_open & (errors <= (1.0 if is_last else aim) * tolerances)
            values[agree] = fine[agree] + 0.0  # That turns −0 into 0.
            if is_last:
                break
            coarse = fine
        method = f"Backward induction, {self.passes.describe(resolution)}"
        return Estimate(list(values.T), list(errors.T), method=method)

    def _resolutions(self) -> Sequence[Resolution]:
        """The resolutions to try in turn."""
        if self.tolerances is _CONTINUOUS or not self.passes.is_costly(RESOLUTIONS[1], _COSTLY):
            return RESOLUTIONS
        return (*(_COSTLY_GREEK if self.bumped else _COSTLY_VALUE), *RESOLUTIONS[2:])

    def _at(self, resolution: Resolution) -> Array:
        """Spots by the numbers of the report, or by the rows that are bumped."""
        order = self.greek.by.count("spot")
        lines = [
            sum(
                self.greek.sign * weight * self.passes.result(resolution, moved, order)
                for moved, weight in self._stencil(resolution, row)
            )
            for row in self.rows
        ]
        return np.vstack(lines).T

    def _stencil(self, resolution: Resolution, row: int | None) -> bumps.Stencil:
        if not self.bumped:
            return [((), 1.0)]
        # Theta's step is already short beside one day, and a shorter one would be lost in rounding.
        is_plain = self.tolerances is _DISCRETE and len(self.bumped) == 1
        is_forward = is_plain and self.bumped != ("expiry",) and resolution.refinement == 1
        step = _FORWARD_STEP if is_forward else self.tolerances.steps[len(self.bumped) - 1]
        passes, fineness = self.passes, step / resolution.refinement
        steps = bumps.step_sizes(passes.schedule, passes.cumulant, passes.width, fineness)
        return bumps.stencil(self.bumped, steps, row, is_forward)

    def _tolerance(self, values: Array) -> Array:
        passes = self.passes
        if not self.greek.by:
            return self.tolerances.value * np.maximum(passes.size, np.abs(values))
        scales = bumps.scales(passes.schedule, passes.cumulant, passes.width)
        by_spot = passes.spots[:, None] * min(passes.width, 1.0)
        size = np.full(by_spot.shape, passes.size)
        for name in self.greek.by:
            size /= by_spot if name == "spot" else scales[name]
        return np.asarray(self.tolerances.greek * np.maximum(size, np.abs(values)))
