"""The Laplace transforms of a function on each side of a barrier, on that side's own contour.

With u the distance of the log price above the barrier, the transform of a function that lies above
it is analytic to the right, and is kept on a hyperbola that bends right. That of a function below
it is kept on one that bends left. The barrier is not hit on the live side, and is on the dead side.

The left contour passes to the right of the pole at 0. So what it holds is a function less its
constant value far below, which `far_constant` gives.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from xlmellin.core.elementary import complex_exp
from xlmellin.core.induction.contours import Contour, SinhPath, apply, cauchy, widest_hyperbola
from xlmellin.core.induction.grid import INSIDE_STRIP, Grid
from xlmellin.core.induction.panels import panels, points_for
from xlmellin.core.induction.series import CASH, Piece, add_up, key_of, within
from xlmellin.core.induction.substeps import INSTANT
from xlmellin.core.model.inputs import Array, Complexes


def hyperbolas(
    grid: Grid, times: Sequence[float], shortest: float, decay: float
) -> tuple[SinhPath, SinhPath] | None:
    """The left and the right one, for steps no shorter than `shortest`, if both exist.

    The steps between `times` and the surface's rows show how far they may bend.
    """
    cumulant, powers = grid.cumulant, grid.powers[grid.powers > 0.0].tolist()
    rows = [knot for knot in cumulant.knots if knot < times[-1]]
    tried = sorted([*times, *rows])
    some = [early for early, late in pairwise([*tried, math.inf]) if late - early > INSTANT]
    if len(some) < 2:
        return None
    lowest, highest = min([grid.damping, *powers]), max([grid.damping, *powers])
    room = min(INSIDE_STRIP * (cumulant.strip(times[-1])[1] - highest), 0.5 * highest)
    left, right = (
        widest_hyperbola(cumulant, some, crossings, shortest, decay)
        for crossings in ((lowest, 0.0), (highest, highest + room))
    )
    return (left, right) if left and right else None


class BarrierSide:
    """The transforms of functions that lie on one side of the level, on a contour's two rules.

    With a `stride` of 2 they are kept on the even rule alone.
    """

    def __init__(self, grid: Grid, hyperbola: SinhPath, level: float, stride: int = 1) -> None:
        self.grid, self.level = grid, level
        self.even, self.odd = hyperbola.rules(level)
        self.nodes = hyperbola.at(np.arange(0.0, 2.0 * hyperbola.pairs, stride))
        self.interval = (-math.inf, level) if hyperbola.bend > 0.0 else (level, math.inf)
        self._points = points_for(hyperbola.bend, grid.decay)
        self._matrices: dict[Contour | None, Array] = {}

    def transform(self, pieces: Sequence[Piece], shape: tuple[int, int]) -> Complexes:
        """Of the pieces cut to this side, for that many amounts and rows, in closed form."""
        low, high = self.interval
        parts = [np.zeros((*shape, self.nodes.size), np.complex128)]
        series: dict[Contour | None, list[tuple[Any, Complexes]]] = defaultdict(list)
        for piece in within(pieces, low, high):
            start = np.minimum(piece.low, high)
            ends = start, np.maximum(piece.high, start)
            if np.count_nonzero(piece.terms):
                first, last = (self._remembered(self._of_formula, x) for x in ends)
                parts.append(piece.terms[..., : shape[1], CASH:] @ (last - first))
            if piece.modes is not None:
                start, end = self.grid.clipped(*ends)
                series[piece.contour] += [(start, -piece.modes), (end, piece.modes)]
        for contour, own in series.items():
            parts += self._of_modes(contour, own)
        total: Complexes = add_up(parts)
        return total

    def _remembered(self, make: Callable[[Any], Complexes], x: Any) -> Complexes:
        found: Complexes = self.grid.cache.get((make, key_of(x)), make, x)
        return found

    def _of_wave(self, x: Any) -> Complexes:
        return complex_exp(self.nodes * (self.level - x))

    def _of_formula(self, x: Any) -> Complexes:
        """An antiderivative of each exp(γx)·exp(−qu). It is 0 at an infinite x."""
        powers, is_finite = self.grid.powers[:, None], np.isfinite(x)
        u = np.where(is_finite, x - self.level, 0.0)
        gaps = powers - self.nodes
        return np.asarray(is_finite * complex_exp(powers * self.level + gaps * u) / gaps)

    def _of_modes(
        self, contour: Contour | None, ends: list[tuple[Any, Complexes]]
    ) -> Iterator[Complexes]:
        """An antiderivative of each of some modes times exp(−qu), at its own x.

        They go through the matrices together, since reading those takes most of the time.
        """
        grid, count = self.grid, max(modes.shape[-1] for _, modes in ends)
        waves = [
            modes * (contour.waves(x) if contour else grid.waves(x, modes.shape[-1]))
            for x, modes in ends
        ]
        bounds = np.cumsum([0, *(each.size // each.shape[-1] for each in waves)]).tolist()
        amplitudes = np.zeros((bounds[-1], count), np.complex128)
        for each, (first, last) in zip(waves, pairwise(bounds), strict=True):
            amplitudes[first:last, : each.shape[-1]] = each.reshape(last - first, -1)
        if contour:
            nodes = contour.nodes
        else:  # 1/(p_k − q) is smooth in k, so a few places stand for all the modes.
            few = panels(count, self._points)
            nodes, amplitudes = (
                grid.damping + 1j * grid.spacing * few.places,
                few.gather(amplitudes),
            )
            amplitudes[:, 0] *= 0.5  # The first mode is its own conjugate.
        if len(self._matrices.get(contour, ())) < 2 * nodes.size:
            self._matrices[contour] = cauchy(nodes, 1.0, self.nodes)
        sums = apply(amplitudes, self._matrices[contour][: 2 * nodes.size])
        for (x, _), each, (first, last) in zip(ends, waves, pairwise(bounds), strict=True):
            own = sums[first:last].reshape(*each.shape[:-1], -1)
            yield own * self._remembered(self._of_wave, x)


def far_constant(pieces: Sequence[Piece], shape: tuple[int, int]) -> Array:
    """The function's constant term far below every level, for each amount and row."""
    total = np.zeros((*shape, 1))
    for low, high, terms, *_ in pieces:
        total += terms[..., : shape[1], CASH, None] * ((low == -math.inf) & (low < high))
    return total


def rows_in_use(pieces: Sequence[Piece], rebates: Array) -> int:
    """How many rows there are, without the last ones that are 0."""
    counts = [piece.modes.shape[-2] for piece in pieces if piece.modes is not None]
    counts += [piece.terms.nonzero()[-2].max(initial=0) + 1 for piece in pieces]
    return int(max(*counts, rebates.nonzero()[1].max(initial=0) + 1))
