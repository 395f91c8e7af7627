"""The passes over one schedule: their grids, their accumulators, and whether they may run."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xlmellin.core.induction.backward import Pass
from xlmellin.core.induction.bumps import Bump, bumped
from xlmellin.core.induction.contours import BentTooFarError
from xlmellin.core.induction.cumulant import Cumulant
from xlmellin.core.induction.grid import MAX_MODES, Extent, Grid, Resolution, shared_grid
from xlmellin.core.induction.issuer import WindowTooHighError
from xlmellin.core.induction.layers import Layers
from xlmellin.core.induction.schedule import MEMORY_PROBABILITY, MEMORY_VALUE, PRICE, Schedule
from xlmellin.core.induction.series import Piece
from xlmellin.core.induction.shapes import position
from xlmellin.core.induction.work import Work, boundary_layers, count_work, work_of_closes
from xlmellin.core.model.inputs import Array
from xlmellin.core.model.surface import SAME_DATE
from xlmellin.errors import AccuracyError, InputError, XlmellinError

_ROUNDING = 1e-10  # Of a value. With more rounding than this, two grids could agree by chance.
_MODES_AT_ONCE = 1 << 20  # Of all accumulators and states together. It bounds the memory.


class _Batch(NamedTuple):
    """Accumulators that are valued in one pass."""

    accumulators: list[int]
    work: Work


class _Plan(NamedTuple):
    """How the passes at one resolution are made."""

    grid: Grid
    layers: Layers
    batches: list[_Batch]


class _Solution(NamedTuple):
    """A batch's values today, as a function of x, and the spots at which they are not resolved."""

    grid: Grid
    accumulators: list[int]
    pieces: list[Piece]
    unresolved: NDArray[np.bool_]


class Passes:
    """Results are kept, so the price and the Greeks share them. `budget` is in units of Work."""

    def __init__(self, schedule: Schedule, cumulant: Cumulant, spots: Array, budget: float) -> None:
        self.schedule, self.cumulant, self.spots, self.budget = schedule, cumulant, spots, budget
        self.x = np.array([position(spot, schedule.origin) for spot in spots.tolist()])
        self.times = schedule.times
        self.notional = schedule.notional()
        sizes = {"price": self.notional, "legs": self.notional}
        sizes["life"] = max(self.times[-1], SAME_DATE)
        # What the report's errors are measured against. For a probability that is 1.
        self.size = sizes.get(schedule.report, 1.0)
        self._powers = sorted({each.span.power for each in schedule.payments() if each.span.asset})
        levels = [x for x in [float(self.x.max()), *schedule.levels()] if math.isfinite(x)]
        self._lowest, self._top_level = min(levels), max(levels)
        if schedule.is_callable:  # Room for the levels at which the issuer calls.
            self._lowest -= self.width
        self._has_layers = True  # Until a step turns out not to suit their contours.
        self._grids: dict[Resolution, Grid] = {}
        self._plans: dict[Resolution, _Plan] = {}
        self._prices: dict[Resolution, list[_Solution]] = {}
        self._results: dict[tuple[Resolution, tuple[Bump, ...]], list[Array]] = {}

    @cached_property
    def width(self) -> float:
        """About how far the log price moves by the last date."""
        frequencies = 0.01 * 1.25 ** np.arange(100)
        decay = -self.cumulant(1j * frequencies, self.times[-1:])[0].real
        return min(1.0 / float(np.interp(1.0, decay, frequencies)), 10.0)

    def result(self, resolution: Resolution, bumps: tuple[Bump, ...], order: int) -> Array:
        """A derivative by spot in a bumped market: the numbers of the report by spots."""
        while len(self._results.get((resolution, bumps), ())) <= order:
            try:
                self._results[resolution, bumps] = self._run(resolution, bumps, order)
                break
            except WindowTooHighError as missed:
                self._lowest, self._grids, self._plans = missed.x - self.width, {}, {}
            except BentTooFarError:
                self._has_layers, self._plans = False, {}
            if refusal := self.excess(resolution, 1):
                raise refusal
        return self._results[resolution, bumps][order]

    def work(self, resolution: Resolution) -> int:
        """The cost of one pass, in units of Work."""
        batches = self._plan(resolution).batches
        return sum(work.fixed + work.each * len(accumulators) for accumulators, work in batches)

    def is_costly(self, resolution: Resolution, work: int) -> bool:
        """Whether a pass takes that much work, or would without its boundary layers."""
        watched = {n for each in self.schedule.payments() for n in each.surviving}
        grid = self._grid(resolution)
        closes = sum(work_of_closes(self.schedule.barriers[n], grid) for n in watched)
        return closes >= work or self.work(resolution) >= work

    def excess(self, resolution: Resolution, count: int) -> XlmellinError | None:
        """Why that many passes are too much, if they are."""
        if self._most_modes(resolution) > MAX_MODES:
            return AccuracyError(
                "the price moves too little by one of the first dates, beside the distance between "
                "the levels and spot: check sigma and the earliest expiries"
            )
        total = count * self.work(resolution)
        if total > self.budget:
            return InputError(
                f"the call needs {total / self.budget:,.1f} times the work that is allowed: ask "
                "for fewer outputs or scenarios at once (spots cost little), or give fewer dates"
            )
        return None

    def describe(self, resolution: Resolution) -> str:
        dates, modes = len(self.times) - 1, self._most_modes(resolution)
        return f"{dates:,} date{'s' * (dates != 1)}, up to {modes:,} Fourier modes"

    def _most_modes(self, resolution: Resolution) -> int:
        return max((batch.work.most_modes for batch in self._plan(resolution).batches), default=0)

    def _grid(self, resolution: Resolution) -> Grid:
        if resolution not in self._grids:
            extent = Extent(self._lowest, float(self.x.max()), self._top_level)
            self._grids[resolution] = shared_grid(
                self.cumulant, self.times, extent, self._powers, resolution
            )
        return self._grids[resolution]

    def _plan(self, resolution: Resolution) -> _Plan:
        if resolution not in self._plans:
            grid = self._grid(resolution)
            layers = boundary_layers(self.schedule, grid, self.x) if self._has_layers else {}
            self._plans[resolution] = _Plan(grid, layers, self._batches(grid, layers))
        return self._plans[resolution]

    def _batches(self, grid: Grid, layers: Layers) -> list[_Batch]:
        """The accumulators to value together, each time with those that the others depend on.

        With an issuer's call the price comes first, since the others follow its policy.
        """
        schedule, batches = self.schedule, []
        has_memory = bool(schedule.missed) or any(date.memory for date in schedule.dates)
        memory = [MEMORY_VALUE] if has_memory else []
        if schedule.report == "price" or schedule.is_callable:
            batches.append(_Batch([PRICE, *memory], count_work(schedule, grid, layers, True, True)))
        probability = [MEMORY_PROBABILITY] if has_memory else []
        helpers = {"legs": memory, "probability": probability}.get(schedule.report, [])
        own = {each for each in schedule.accumulators if each is not None} - {PRICE}
        # Daily closes need be stepped through only for the barrier's own row, unless a call mixes.
        watched = {each.accumulator for each in schedule.payments() if each.surviving}
        if schedule.is_callable and watched:
            watched = own
        # An accumulator is 0 after its last payment, and a piece leaves out its last rows if so.
        last_paid = {each.accumulator: number for number, each in enumerate(schedule.payments())}
        for accumulators, with_barriers in ((own & watched, True), (own - watched, False)):
            if accumulators:
                work = count_work(schedule, grid, layers, with_barriers, False)
                ordered = sorted(accumulators, key=lambda each: (-last_paid.get(each, 0), each))
                size = max(_MODES_AT_ONCE // max(work.most_modes * work.most_states, 1), 1)
                starts = range(0, len(ordered), size)
                batches += [_Batch(helpers + ordered[at : at + size], work) for at in starts]
        return batches

    def _solutions(self, resolution: Resolution, bumps: tuple[Bump, ...]) -> Iterator[_Solution]:
        grid, layers, batches = self._plan(resolution)
        cumulant, policy = bumped(self.cumulant, bumps) if bumps else grid.cumulant, None
        for accumulators, _ in batches:
            run = Pass(
                self.schedule, accumulators, grid, layers, cumulant, self.x, self.notional, policy
            )
            yield _Solution(grid, accumulators, run.today(), run.free.unresolved)
            policy = run.policy

    def _run(self, resolution: Resolution, bumps: tuple[Bump, ...], order: int) -> list[Array]:
        """The derivatives by spot, from the value itself up to `order`."""
        solutions: Iterable[_Solution] = self._solutions(resolution, bumps)
        if self.schedule.report == "price" and not bumps:  # It also gives delta and gamma.
            if resolution not in self._prices:
                self._prices[resolution] = list(solutions)
            solutions = self._prices[resolution]
        by_x: dict[int | None, Array] = {None: np.zeros((order + 1, self.x.size))}
        for grid, accumulators, pieces, unresolved in solutions:
            found = np.array([grid.values(pieces, self.x, each) for each in range(order + 1)])
            allowed = _ROUNDING * np.maximum(self.size, np.abs(found[0]))
            found[:, (grid.rounding(pieces, self.x) > allowed) | unresolved] = np.nan
            by_x.update(zip(accumulators, found.swapaxes(0, 1), strict=True))
        table = np.array(
            [by_x[accumulator] for accumulator in self.schedule.accumulators]
        ).swapaxes(0, 1)
        # spot^n times the nth derivative by spot is D(D − 1)...(D − n + 1), where D is d/dx.
        by_spot = [table[0]]
        for n in range(order):
            table = table[1:] - n * table[:-1]
            by_spot.append(table[0] / self.spots ** (n + 1))
        return by_spot
