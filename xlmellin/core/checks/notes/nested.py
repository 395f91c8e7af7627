"""A function of the log price that is rough only near a note's levels, kept on nested grids.

Daily closes need a very fine grid, and upward jumps need a very wide one. But high frequencies
arise only where a day cuts the function, and they die out before they have moved far. So a coarse
grid spans the whole range, and each finer grid is a patch of the one before. The finest covers the
core, which is the range of the cuts and the spots. The function is the sum of one part on each
grid. In the core, every part but the finest is 0, so only that part has to be cut with care.

A step is a convolution g, and is taken by FFT on every grid. Let u be the part on a grid and v the
part on its patch. Let L be a low-pass filter whose result the coarser grid resolves, and φ a window
that is 1 on the core and 0 at the ends of the patch. Then a step is

    c = g(u + Lv),        u ← (1 − φ)·c,        v ← φ·c + g(1 − L)v,

and the new parts add up to g(u + v). The kernel of g has long tails, but they come from its low
frequencies. The kernel of g(1 − L) is short, so nothing wraps round the patch.

The edges of L and φ are normal distribution functions, which are as compact in frequency as in
space. With distances in nodes of the coarser grid, L falls at the frequency π/2 with the deviation
1/d, and φ falls with the deviation d. The edge of their product then has the deviation √2/d. For an
error of exp(−z²/2), z such deviations must fit between π/2 and both 0 and π, so d = 2√2·z/π.
"""

import functools
import math
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import scipy  # It loads scipy.fft on first use, which keeps the start short.
from scipy.special import ndtr

from xlmellin.core.checks.notes.grid import EvenGrid
from xlmellin.core.model.inputs import Array, Complexes

_MOST_PATCHES = 3
_PATCH_WORK = 1500  # The fixed cost of a patch in a step, as a number of nodes.
_LEAST_GAIN = 2.0  # Patches must divide the work by this, as a call can make a pass start again.
_FILTER_EDGE, _FILTER_DEVIATION = 0.92, 0.016  # As shares of the top frequency.
_TRIALS = 100  # The points that are scanned on each side of the core.


class Patch(NamedTuple):
    """The range of a finer grid, and how it is joined to the grid before it."""

    nodes: slice  # Of the coarser grid.
    coarse: EvenGrid  # The same nodes, as a grid.
    edges: tuple[float, float]  # Where φ is a half.
    deviation: float  # This is d, in nodes.

    def window(self, x: Array) -> Array:
        (low, high), width = self.edges, self.deviation * self.coarse.spacing
        return np.asarray(ndtr((x - low) / width) - ndtr((x - high) / width))

    def low_pass(self) -> Array:
        frequencies = self.coarse.frequencies() * self.coarse.spacing
        return np.asarray(ndtr((0.5 * math.pi - frequencies) * self.deviation))


class NestedGrid:
    """Even grids, from the coarsest to the finest. With no patches it is one plain grid.

    An array has the nodes of each grid in turn on its last axis, and a spectrum has their modes.
    """

    def __init__(
        self, grids: list[EvenGrid], patches: list[Patch], core: tuple[float, float]
    ) -> None:
        self.grids, self.patches = grids, patches
        self.whole, self.finest = grids[0], grids[-1]
        self.core = core if patches else (-math.inf, math.inf)
        self.size = sum(grid.size for grid in grids)
        self.patch_work = _PATCH_WORK * len(patches)
        self._nodes = _in_turn([grid.size for grid in grids])
        self._modes = _in_turn([grid.size // 2 for grid in grids])
        self._windows = [patch.window(patch.coarse.nodes()) for patch in patches]
        self._low_passes = [patch.low_pass() for patch in patches]

    @functools.cached_property
    def _filter(self) -> Array:
        """The spectral filter of the coarsest grid.

        The function has a small jump where that grid wraps round, and at a cut beyond the patches.
        A step does not damp the top modes there, so Gibbs ripples would spread to the core.
        """
        share_of_top = self.whole.frequencies() * self.whole.spacing / math.pi
        return np.asarray(ndtr((_FILTER_EDGE - share_of_top) / _FILTER_DEVIATION))

    def nodes(self) -> Array:
        return np.concatenate([grid.nodes() for grid in self.grids])

    def frequencies(self) -> Array:
        return np.concatenate([grid.frequencies() for grid in self.grids])

    @functools.cached_property
    def shares(self) -> Array:
        """The share of a smooth function that each node holds."""
        x, shares = self.nodes(), np.ones(self.size)
        for patch, coarser in zip(self.patches, self._nodes, strict=False):
            finer = slice(coarser.stop, None)
            shares[coarser] *= 1.0 - patch.window(x[coarser])
            shares[finer] *= patch.window(x[finer])
        return shares

    def cut(self, low: float, high: float) -> tuple[slice, Array]:
        """The nodes that an integral from `low` to `high` uses, and their weights.

        The coarser grids are cut at their nodes, which is exact for a level in the core.
        """
        outer = [(low <= x) & (x < high) for x in map(EvenGrid.nodes, self.grids[:-1])]
        inner = self.finest.above(low) - self.finest.above(high)
        weights: Array = np.concatenate([*outer, inner], dtype=float)
        used = np.flatnonzero(weights)
        nodes = slice(used[0], used[-1] + 1) if used.size else slice(0, 0)
        return nodes, weights[nodes]

    def interpolate(self, values: Array, point: float) -> Array:
        if self.core[0] <= point <= self.core[1]:
            return self.finest.interpolate(values[..., self._nodes[-1]], point)
        return self._sum_of_parts(values, np.array(point))

    def scan(self, values: Array) -> tuple[Array, Array]:
        """Rising log prices that are near enough to show a function's shape, and its values there.

        Outside the core it is smooth over the distance from the core, so they spread geometrically.
        """
        x, finest = self.finest.nodes(), values[self._nodes[-1]]
        if not self.patches:
            return x, finest
        (low, high), whole = self.core, self.whole
        inside = (low <= x) & (x <= high)
        distances = np.geomspace(self.finest.spacing, whole.length, _TRIALS)
        below, above = low - distances[::-1], high + distances
        points = np.concatenate([below, x[inside], above])
        under, over = self._sum_of_parts(values, np.array([below, above]))
        return points, np.concatenate([under, finest[inside], over])

    def to_spectrum(self, values: Array) -> Complexes:
        """The modes of u + Lv on each grid, and of (1 − L)v on its patch."""
        spectra = [self._rfft(values[..., self._nodes[-1]])]
        if not self.patches:
            return spectra[0]
        for index in reversed(range(len(self.patches))):
            patch, low_pass = self.patches[index], self._low_passes[index]
            smooth = low_pass * spectra[0][..., : low_pass.size]
            spectra[0][..., : low_pass.size] -= smooth
            part = values[..., self._nodes[index]].copy()
            part[..., patch.nodes] += self._irfft(smooth, patch.coarse.size)
            spectra.insert(0, self._rfft(part))
        spectra[0] *= self._filter
        return np.concatenate(spectra, axis=-1)

    def to_values(self, spectrum: Complexes) -> Array:
        """The parts, with φ·c moved to each patch. The finest grid's top modes may be left out."""
        parts = [self._irfft(spectrum[..., self._modes[0]], self.whole.size)]
        for index, (patch, window) in enumerate(zip(self.patches, self._windows, strict=True), 1):
            near = window * parts[-1][..., patch.nodes]
            parts[-1][..., patch.nodes] -= near
            modes = spectrum[..., self._modes[index]].copy()
            modes[..., : window.size // 2] += self._rfft(near)
            parts.append(self._irfft(modes, self.grids[index].size))
        return np.concatenate(parts, axis=-1) if self.patches else parts[0]

    def _sum_of_parts(self, values: Array, points: Array) -> Array:
        parts = (
            grid.interpolate(values[..., nodes], points)
            * ((grid.start <= points) & (points < grid.end))
            for grid, nodes in zip(self.grids, self._nodes, strict=True)
        )
        return np.asarray(sum(parts))

    @staticmethod
    def _rfft(values: Array) -> Complexes:
        return np.asarray(scipy.fft.rfft(values, norm="forward")[..., : values.shape[-1] // 2])

    @staticmethod
    def _irfft(modes: Complexes, size: int) -> Array:
        return np.asarray(scipy.fft.irfft(modes, size, norm="forward"))


def nest(
    start: float,
    length: float,
    spacings: Array,
    most: int,
    core: tuple[float, float],
    travel: Callable[[float], float],
    decay: float,
) -> list[NestedGrid]:
    """A grid for each spacing, with as many patches as make the least work.

    They differ only in the size of the finest grid, which stops at about `most` nodes. `travel` is
    how far a wave of a given frequency can move before it has died out.
    """
    z = math.sqrt(2.0 * decay)
    deviation = 2.0 * math.sqrt(2.0) * z / math.pi
    half_edge = z * deviation  # In nodes: φ is 1 or 0 at this distance from its edge.
    usual = float(np.median(spacings))

    def patch_on(grid: EvenGrid) -> Patch | None:
        """None if there is no room for one."""
        reach = half_edge * grid.spacing
        clearance = max(reach, travel(0.5 * math.pi / grid.spacing))
        low, high = core[0] - clearance, core[1] + clearance
        if low - reach < grid.start or high + reach > grid.end:
            return None
        first = math.floor((low - reach - grid.start) / grid.spacing)
        count = _fast_size((high + reach - grid.start) / grid.spacing - first)
        if first + count > grid.size:
            return None
        coarse = EvenGrid(grid.start + first * grid.spacing, count * grid.spacing, count)
        return Patch(slice(first, first + count), coarse, (low, high), deviation)

    def with_patches(count: int) -> list[NestedGrid]:
        """Empty if there is no room for that many."""
        # The margins of a patch are 4·half_edge nodes of the grid before it. So the nodes are
        # fewest if each grid is finer than the one before by this ratio.
        ratio = (length / usual / (4.0 * half_edge)) ** (1.0 / (count + 1))
        outer: list[EvenGrid] = []
        patches: list[Patch] = []
        span = EvenGrid(start, length, 0)
        for finer in range(count, 0, -1):
            outer.append(_refined(span, usual * ratio**finer, most))
            patch = patch_on(outer[-1])
            if patch is None:
                return []
            patches.append(patch)
            span = patch.coarse
        finest = {each: _refined(span, each, most) for each in set(spacings.tolist())}
        grids = {each: NestedGrid([*outer, each], patches, core) for each in set(finest.values())}
        return [grids[finest[each]] for each in spacings.tolist()]

    best = with_patches(0)
    least = _work(best) / _LEAST_GAIN
    for count in range(1, _MOST_PATCHES + 1):
        if count * _PATCH_WORK * spacings.size >= least:
            break
        grids = with_patches(count)
        if grids and _work(grids) < least:
            best, least = grids, _work(grids)
    return best


def _work(grids: list[NestedGrid]) -> int:
    return sum(grid.size + grid.patch_work for grid in grids)


def _refined(coarse: EvenGrid, spacing: float, most: int) -> EvenGrid:
    """A grid on the same range. It has twice the nodes at least, to interpolate and cut φ·c."""
    size = max(min(coarse.length / spacing, most), 2 * coarse.size)
    return coarse._replace(size=_fast_size(size))


def _fast_size(least: float) -> int:
    return int(scipy.fft.next_fast_len(math.ceil(least), True))


def _in_turn(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
