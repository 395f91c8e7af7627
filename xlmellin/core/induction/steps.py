"""From one date back to an earlier one, when no barrier is watched continuously in between.

The expectation of exp(px) after a step is exp(px)·E[exp(p·ΔX)], so a step multiplies each mode and
each exponential term by the step's transform. The term in x gains the step's mean.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy  # It loads scipy.fft on first use, which keeps the start short.
from numpy.typing import NDArray

from xlmellin.core.induction.cumulant import Cumulant
from xlmellin.core.induction.grid import MAX_MODES, Grid, spectral_filter
from xlmellin.core.induction.series import CASH, LOG, Piece, combine, fast_length
from xlmellin.core.induction.transforms import BLOCK, Transforms
from xlmellin.core.model.inputs import Array, Complexes

_SAMPLES = 2.4  # For each mode, in a run of monitoring dates. An exact cut takes 4.
_CHEAP = 4096  # A step with no more modes than this is never cut short.
_WIDER = 16  # About how many times wider upward jumps can make the window.
_FOR_GAMMA = 8.0  # More decay for the step to today, whose top modes gamma magnifies.


class Increment(NamedTuple):
    """The law of one step: its Laplace exponent ψ is a weighted sum of K at some times."""

    cumulant: Cumulant
    times: tuple[float, ...]
    weights: tuple[float, ...] = (-1.0, 1.0)

    @classmethod
    def between(cls, cumulant: Cumulant, start: float, end: float) -> "Increment":
        """Steps of one length on a flat market are equal, so that work on one serves all."""
        if cumulant.is_steady:
            return cls(cumulant.on_time if start else cumulant, (round(end - start, 14),), (1.0,))
        return cls(cumulant, (start, end))

    def exponent(self, p: Complexes) -> Complexes:
        return np.asarray(np.array(self.weights) @ self.cumulant(p, self.times))

    def mean(self) -> float:
        return float(np.dot(self.weights, [self.cumulant.mean(time) for time in self.times]))

    def carry(self, terms: Array, growth: NDArray[np.floating[Any]]) -> Array:
        """The expectation of a formula, given that of each of its exponentials."""
        carried = terms.copy()
        carried[..., CASH:] *= growth
        if np.count_nonzero(logs := terms[..., LOG]):  # The mean's Greeks can be infinite.
            carried[..., CASH] += np.where(logs != 0.0, logs * self.mean(), 0.0)
        return carried


def exponents(increments: Sequence[Increment], p: Complexes) -> Complexes:
    """A row with the `exponent` of each. K is evaluated once for a time that several share."""
    table = np.empty((len(increments), p.size), np.complex128)
    for cumulant in {each.cumulant for each in increments}:
        own = [(row, each) for row, each in enumerate(increments) if each.cumulant is cumulant]
        times = sorted({time for _, each in own for time in each.times})
        at_time = dict(zip(times, cumulant(p, times), strict=True))
        for row, each in own:
            table[row] = np.dot(each.weights, [at_time[time] for time in each.times])
    return table


def interior_modes(grid: Grid, start: float, end: float, pointwise: bool) -> tuple[int, bool]:
    """How many modes to keep in a step that does not end today, and whether that is too few.

    The result is needed `pointwise` on a date when the issuer has a choice. On any other date it
    is only integrated against the law of the price, and fewer modes are enough.

    A step may be too short to resolve: two schedules often put dates minutes apart, and a forward
    sigma may be tiny. Filtered, it is still exact away from its own levels. What that costs near
    them shows in the error estimate, as long as the price is well spread out by then.
    """
    needed = grid.needs(start, end) if pointwise else grid.needs_on_average(start, end)
    most = _CHEAP * grid.refinement**2
    if grid.cumulant.model.jumps_up:  # The same frequency takes more modes on a wide window.
        most = min(_WIDER * most, MAX_MODES // 2)
    if needed <= most:
        return needed, False
    most = max(most, fast_length(3 * grid.refinement * grid.needs(0.0, end)))
    return min(needed, most), needed > most


def _in_blocks(transforms: Transforms, times: Sequence[float], count: int) -> Iterator[Complexes]:
    """The transform of each step between these falling times. A few are made at a time."""
    steps = max(BLOCK // count, 1)
    for first in range(0, len(times) - 1, steps):
        yield from transforms.between(times[first : first + steps + 1], count)


class FreeSteps:
    """Steps for one pass. `unresolved` marks the spots at which the result cannot be trusted."""

    def __init__(
        self, grid: Grid, cumulant: Cumulant, times: Sequence[float], spots: Array
    ) -> None:
        self.grid, self.cumulant, self.spots = grid, cumulant, spots
        self.transforms = Transforms(grid, cumulant, times)
        self.unresolved = np.zeros(spots.shape, bool)

    def back(self, pieces: Sequence[Piece], start: float, end: float, pointwise: bool) -> Piece:
        """The expectation at `start` of the function at `end`."""
        grid, increment = self.grid, Increment.between(self.cumulant, start, end)
        if start > 0.0:
            count, filtered = interior_modes(grid, start, end, pointwise)
        else:
            count, filtered = self._last_modes(pieces, increment, end)
        (factors,) = self.transforms.between((end, start), count)
        terms, modes = grid.expand(pieces, count, exact=filtered)
        modes *= factors[grid.powers.size :]
        if filtered:
            modes *= spectral_filter(count)
        terms = increment.carry(terms, factors[: grid.powers.size].real)
        return Piece(-math.inf, math.inf, terms, modes)

    def back_through(self, piece: Piece, low: float, high: float, times: Sequence[float]) -> Piece:
        """From each of these falling times to the next: cuts to the interval, and steps back.

        This is `back` for a barrier's monitoring dates, which may be thousands, with all that they
        share taken out of the loop. `piece` has come from a step. Both it and the result are small
        in their top modes, so a coarser grid than that of `expand` aliases nothing that matters.
        """

        def modes(step: tuple[float, float]) -> tuple[int, bool]:
            return interior_modes(self.grid, *step, pointwise=False)

        for (count, filtered), alike in groupby(zip(times[1:], times, strict=False), modes):
            steps = list(alike)
            run = [steps[0][1], *(start for start, _ in steps)]
            piece = self._through_alike(piece, low, high, run, count, filtered)
        return piece

    def _through_alike(
        self, piece: Piece, low: float, high: float, times: list[float], count: int, filtered: bool
    ) -> Piece:
        """For steps that all keep `count` modes."""
        grid, terms, modes, formulas = self.grid, piece.terms, piece.modes, self.grid.powers.size
        assert modes is not None
        transforms = _in_blocks(self.transforms, times, count)
        for (end, start), factors in zip(pairwise(times), transforms, strict=True):
            size = fast_length((4.0 if filtered else _SAMPLES) * max(count, modes.shape[-1]))
            samples = scipy.fft.irfft(modes, size, norm="forward")
            samples *= grid.mask(low, high, size)
            modes = scipy.fft.rfft(samples, norm="forward")[..., :count]
            if np.count_nonzero(terms):
                kept, rest = grid.cut_formula(low, high, count)
                modes = modes + combine(terms[..., : modes.shape[-2], :], rest)
                increment = Increment.between(self.cumulant, start, end)
                terms = increment.carry(terms * kept, factors[:formulas].real)
            modes *= factors[formulas:]
            if filtered:
                modes *= grid.cache.get(("filter", count), spectral_filter, count)
        return Piece(-math.inf, math.inf, terms, np.ascontiguousarray(modes))

    def _last_modes(
        self, pieces: Sequence[Piece], increment: Increment, end: float
    ) -> tuple[int, bool]:
        """A short step to today needs all its modes only if a spot is near a level."""
        grid = self.grid
        needed = grid.needs(0.0, end, extra=_FOR_GAMMA)
        if needed <= 4 * _CHEAP * grid.refinement:
            return needed, False
        edges = np.concatenate([np.ravel(edge) for piece in pieces for edge in piece[:2]])
        carry = abs(increment.exponent(np.ones(1, np.complex128))[0].real)
        distances = np.abs(self.spots[:, None] - edges).min(axis=1) - carry
        kept = (piece.modes.shape[-1] for piece in pieces if piece.modes is not None)
        least = max(4 * _CHEAP * grid.refinement, 4 * max(kept, default=0))
        count = min(max(grid.resolving(distances.min()), least), MAX_MODES)
        if needed <= count:
            return needed, False
        self.unresolved |= distances < grid.filter_radius(count)
        return count, True
