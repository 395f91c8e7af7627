"""Hyperbolas on which a Laplace transform is inverted, and how far the model lets them bend.

Let u be the distance of the log price above a level, and let G(p) = ∫ g(u)·exp(−pu) du. On

    p(y) = centre + scale·i·sinh(y + iω),

whose arms bend to the left if ω > 0, the trapezoid rule in y with the step h gives

    g(u) = 2·Re Σ w_j·G(p_j)·exp(p_j·u),    w_j = h·p′(y_j)/(2πi),    y_j ≥ 0,

with half the weight at y = 0. The sum holds on the side of the level where the exponentials fall:
above it for a left bend, and below it for a right bend. If G is analytic and bounded for every
angle from 0 to 2ω, the error is exp(−2π|ω|/h) (Boyarchenko and Levendorskii, Sinh-acceleration,
International Journal of Theoretical and Applied Finance 22, 2019). The nodes grow geometrically, so
a few hundred reach frequencies for which a Fourier series would need a million modes.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xlmellin.core.elementary import complex_exp
from xlmellin.core.induction.cumulant import Cumulant
from xlmellin.core.induction.panels import Panels, panels, points_for
from xlmellin.core.model.inputs import Array, Complexes

_ANGLES = 1.4 * 0.95 ** np.arange(60)  # The widest bends that are tried.
_MOST_GROWTH = 3.0  # The logarithm of what the steps' transforms may grow by, at the widest bend.
_BLOCK = 1 << 12  # Entries of a matrix that are made at once, to stay in the processor's cache.
_POINTS, _SPAN = 26, 6.0  # The points on a panel of K, and about how much of y it may span.
_RADII = 24  # The points of a hyperbola at which that is tested.


class BentTooFarError(Exception):
    """A step's transform grows on a contour, which was chosen from a sample of the steps."""


def check_growth(exponents: Complexes) -> None:
    """Each row has a step's ψ along a contour, from where that crosses the real axis."""
    if not (exponents.real <= exponents[:, :1].real + _MOST_GROWTH).all():
        raise BentTooFarError


@dataclass(frozen=True, eq=False)
class Contour:
    """The nodes p_j and weights w_j of one rule, for distances from x = `level`."""

    level: float
    bend: float
    decay: float  # The rule's error is exp(−decay).
    nodes: Complexes
    weights: Complexes

    def waves(self, x: Any) -> Complexes:
        """exp(p_j·u) at x, along a last axis."""
        return complex_exp(self.nodes * (x - self.level))

    def sums(self, x: Array) -> Array:
        """The real matrix that takes amplitudes a_j to 2·Re Σ a_j·exp(p_j·u) at each x."""
        return np.asarray(2.0 * self.waves(x[:, None]).conj().view(np.float64).T)

    def panels(self, count: int) -> Panels:
        """For a sum over the nodes, at evenly spaced distances or frequencies.

        What the sum stands for is analytic in the whole sector, which is twice the bend.
        """
        longest = 1 << max(count.bit_length() - 1, 6)
        return panels(count, points_for(2.0 * self.bend, self.decay), longest // 2)

    def half_line(self) -> tuple[float, float]:
        """The interval of x on which the rule holds."""
        return (self.level, math.inf) if self.bend > 0.0 else (-math.inf, self.level)


def cauchy(nodes: Complexes, weights: Any, targets: Complexes) -> Array:
    """The real matrix that takes each a_j to Σ w_j·a_j/(p_j − q) at each target q.

    The sum includes the conjugate of every node. The matrix is for `apply`.
    """
    matrix = np.empty((nodes.size, 2, targets.size), np.complex128)
    nodes, weights = nodes[:, None], np.broadcast_to(weights, nodes.shape)[:, None]
    rows = max(_BLOCK // targets.size, 1)
    for some in (slice(first, first + rows) for first in range(0, nodes.size, rows)):
        direct = weights[some] * np.reciprocal(nodes[some] - targets)
        mirrored = weights[some].conj() * np.reciprocal(nodes[some].conj() - targets)
        np.add(direct, mirrored, out=matrix[some, 0])
        np.multiply(direct - mirrored, 1j, out=matrix[some, 1])
    return matrix.reshape(-1, targets.size).view(np.float64)


def apply(values: Complexes, matrix: Array) -> Complexes:
    """A real matrix times complex rows, which are taken as pairs of real numbers."""
    rows = np.ascontiguousarray(values).reshape(-1, values.shape[-1]).view(np.float64)
    return (rows @ matrix).view(np.complex128).reshape(*values.shape[:-1], -1)


class SinhPath(NamedTuple):
    """A hyperbola that is sampled at y = n·step/2, for n below 2·pairs."""

    centre: float
    scale: float
    bend: float
    step: float
    pairs: int

    def at(self, n: Array) -> Complexes:
        return np.asarray(self.centre + 1j * self.scale * np.sinh(self._turned(n)))

    def rules(self, level: float) -> tuple[Contour, Contour]:
        """The two rules that take the even and the odd n."""
        n = np.arange(2.0 * self.pairs)
        weights: Complexes = np.cosh(self._turned(n)) * complex(self.step * self.scale / math.tau)
        weights[0] *= 0.5
        decay = math.tau * abs(self.bend) / self.step
        even, odd = (
            Contour(level, self.bend, decay, self.at(n[k::2]), weights[k::2]) for k in (0, 1)
        )
        return even, odd

    def resolving(self, distance: float) -> "SinhPath":
        """The path, continued until exp(pu) has died out at that distance from the level."""
        fall = 2.0 * math.tau * abs(self.bend) / self.step  # Twice the rule's own decay.
        last = math.asinh(fall / (distance * self.scale * abs(math.sin(self.bend))))
        return self._replace(pairs=max(self.pairs, math.ceil(last / self.step) + 1))

    def panels(self) -> Panels:
        """For K/p at each n. It is smooth, and grows no faster than exp(y)."""
        return panels(2 * self.pairs, _POINTS, 16 * math.ceil(_SPAN / (8.0 * self.step)))

    def _turned(self, n: Array) -> Complexes:
        return np.asarray(0.5 * self.step * n + 1j * self.bend)


def widest_hyperbola(
    cumulant: Cumulant,
    times: Sequence[float],
    crossings: tuple[float, float],
    shortest: float,
    decay: float,
) -> SinhPath | None:
    """One whose error is exp(−decay), for steps no shorter than `shortest`. None if none serves.

    As its angle grows from 0 to twice its bend, it crosses the real axis from the first of the
    `crossings` to the second, so it bends towards the second. The law is sampled between `times`.
    """
    centre, room = crossings[0], abs(crossings[1] - crossings[0])
    angles = (math.copysign(1.0, centre - crossings[1]) * _ANGLES).tolist()
    # A function with a jump has a transform like 1/p, so no higher frequency than this matters.
    y = np.linspace(0.0, math.asinh(math.exp(decay) / room), _RADII)

    def grows_little(angle: float) -> bool:
        edge = centre + 1j * room / abs(math.sin(angle)) * np.sinh(y + 1j * angle)
        steps = np.diff(cumulant(edge, times).real, axis=0)
        return bool(np.maximum(steps - steps[:, :1], 0.0).sum(axis=0).max() <= _MOST_GROWTH)

    # By the maximum principle, a transform grows no more inside a sector than on its edges.
    widest = 0 if grows_little(angles[0]) else bisect_left(angles, True, key=grows_little)
    if widest == len(angles):
        return None
    scale, bend = room / abs(math.sin(angles[widest])), 0.5 * angles[widest]
    y = np.linspace(0.0, y[-1], 3 * _RADII)
    steps = np.diff(cumulant(centre + 1j * scale * np.sinh(y + 1j * bend), times).real, axis=0)
    slowest = (steps / np.diff(times)[:, None]).max(axis=0)
    last = y[min(np.flatnonzero(slowest * shortest > -decay).max(initial=0) + 1, y.size - 1)]
    step = math.tau * abs(bend) / decay
    return SinhPath(centre, scale, bend, step, math.ceil(last / step) + 1)
