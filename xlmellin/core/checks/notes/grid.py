"""A function of the log price, known at equally spaced nodes: its values between, and its cuts.

Both come from one interpolating kernel, a sinc under a Gaussian window. The integral of a smooth
function from a level upwards is then a weighted sum over the nodes, wherever the level lies, and
the weights differ from 0 and 1 only near the level. With distances d in nodes,

    kernel(d) = sinc(d)·exp(−d²/(2·6²)),    weight = ∫ kernel(node − x) dx over x above the level.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from xlmellin.core.model.inputs import Array, Real

STENCIL = 44  # Nodes on each side of a point, beyond which the kernel is below 1e-13.
_WINDOW = 6.0  # Its deviation, in nodes. Waves of three nodes or more are reproduced to 1e-9.
_OFFSETS = np.arange(-STENCIL, STENCIL + 1)
_POINTS, _WEIGHTS = leggauss(8)


class EvenGrid(NamedTuple):
    start: float
    length: float
    size: int

    @property
    def spacing(self) -> float:
        return self.length / self.size

    @property
    def end(self) -> float:
        return self.start + self.length

    def nodes(self) -> Array:
        return self.start + self.spacing * np.arange(self.size, dtype=float)

    def frequencies(self) -> Array:
        return np.arange(self.size // 2, dtype=float) * (2.0 * math.pi / self.length)

    def interpolate(self, values: Array, points: Real) -> Array:
        """`values` has the nodes on its last axis, and the result has the points there."""
        places = np.asarray((points - self.start) / self.spacing)[..., None]
        near = np.rint(places) + _OFFSETS
        nearby = values.take(near.astype(int), axis=-1, mode="wrap")
        return np.asarray(np.vecdot(nearby, _kernel(near - places)))

    def above(self, level: float) -> Array:
        """The weight of each node in an integral from the level upwards."""
        place = (level - self.start) / self.spacing
        if not STENCIL <= place < self.size - STENCIL - 1:
            return np.full(self.size, 1.0 if place < STENCIL else 0.0)
        near = math.floor(place) + _OFFSETS
        cells = _kernel((near - place)[:, None] + 0.5 * (_POINTS - 1.0)) @ _WEIGHTS
        weights = np.zeros(self.size)
        weights[near] = np.cumsum(cells) / cells.sum()
        weights[near[-1] :] = 1.0
        return weights


def crossings(function: Callable[[float], float], trials: Array, values: Array) -> list[float]:
    """Where a function, which has these values at the trials, passes from above 0 or to it."""
    from scipy.optimize import brentq  # Slow to load, and Excel's start-up waits for this module.

    found = []
    for k in np.flatnonzero(np.diff(values > 0.0)):
        low, high = trials[k : k + 2].tolist()
        is_bracket = function(low) * function(high) < 0.0  # At a trial, rounding can decide.
        nearer = min(low, high, key=lambda x: abs(function(x)))
        found.append(brentq(function, low, high, xtol=1e-13) if is_bracket else nearer)
    return found


def _kernel(distance: Array) -> Array:
    return np.asarray(np.sinc(distance) * np.exp(-0.5 * (distance / _WINDOW) ** 2))
