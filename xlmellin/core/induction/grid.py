"""How wide the window must be, and how many modes each step needs. Both follow from K alone.

The window is sized by Chernoff's bound on the price's upper tail. A series is cut short where the
step's transform has decayed below the tolerance. A "decay" here is the natural logarithm of the
factor by which something has fallen.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfc

from xlmellin.core.induction.cumulant import Cumulant
from xlmellin.core.induction.series import LENGTHS, Window, fast_length
from xlmellin.core.model.inputs import Array
from xlmellin.core.store import Part

MAX_MODES = 1 << 19
# A filtered series is exact to 1e-10 once its top frequency times the distance to a jump is this.
CLEARANCE = 110.0
# The numbers of modes at which K is tabulated. The first few only measure the width of the law.
_COUNTS = np.array([1, 2, 3, 4, 6, 8, 12, *(each for each in LENGTHS if each <= 2 * MAX_MODES)])
_LOG_COUNTS = np.log(_COUNTS)
_FOR_DIRECT = 4.0  # More decay for the modes that reach today, which delta and gamma magnify.
_MOST_GROWTH = 4.0  # The logarithm of what a damped payoff may grow by, from spot to the top.
_EXPONENTS = 0.25 * 1.5 ** np.arange(50)  # Tried in Chernoff's bound.
# The share of the way to the strip's edge, where K may be infinite, that is used.
INSIDE_STRIP = 0.999
_RECENT: dict[Hashable, "Grid"] = {}  # The one that was used last comes last.
_MOST_RECENT = 6


class Resolution(NamedTuple):
    """What the window and the series leave out is meant to be below 10^−digits of the notional.

    `refinement` scales the work where the error falls only as a power: in a filtered series, for
    a continuous barrier, and in a Greek's bump. `spared` is the digits that `needs_on_average` may
    go without, since its bound is far from tight when a note has many dates.
    """

    digits: float
    refinement: int
    spared: float = 0.0


class Extent(NamedTuple):
    """The log prices that a window must serve."""

    lowest: float  # Of the levels, or the highest spot if that is lower.
    highest: float  # Of the spots.
    top_level: float  # The highest of the levels and the spots.


class Grid(Window):
    """A window for the dates at `times`, and the number of modes that each step needs on it.

    It is sized by the unbumped model, so that a Greek's differences share their errors.
    """

    def __init__(
        self,
        cumulant: Cumulant,
        times: Sequence[float],
        extent: Extent,
        powers: Sequence[float],
        resolution: Resolution,
    ) -> None:
        self.cumulant, self.horizon = cumulant, times[-1]
        self.lowest, self.highest, _ = extent
        self.refinement = resolution.refinement
        self.decay = resolution.digits * math.log(10.0)
        super().__init__(*_narrowest_window(cumulant, times, extent, powers, self.decay), powers)
        # Undoing the damping magnifies an error at the lowest level on its way up to a spot.
        self._pointwise_decay = self.decay + self.damping * (self.highest - self.lowest)
        self._average_decay = self.decay - resolution.spared * math.log(10.0)
        self.layers: dict[Hashable, Any] = {}  # It holds the boundary layers that were made on it.
        self._decays: dict[float, Array] = {}
        self._outliving: dict[tuple[float, float, float], int] = {}
        self._on_average: dict[tuple[float, float], int] = {}

    def kept(
        self, cumulant: Cumulant, key: Hashable, make: Callable[..., Part], *arguments: Any
    ) -> Part:
        """What the unbumped market makes is kept, since every output and coupon needs it."""
        if cumulant is self.cumulant:
            return self.cache.get(key, make, *arguments)
        return make(*arguments)

    def learn(self, times: Sequence[float]) -> None:
        """Tabulates −log |E[exp(p X)]|, relative to p_0, at the top of each length of series."""
        new = [time for time in times if time not in self._decays]
        if new:
            p = self.damping + 1j * self.spacing * np.concatenate([[0], _COUNTS])
            table = self.cumulant(p, new).real
            self._decays.update(zip(new, table[:, :1] - table[:, 1:], strict=True))

    def needs(self, start: float, end: float, extra: float = 0.0) -> int:
        """How many modes make a step right at every point, or right to an `extra` decay.

        That may be more than MAX_MODES.
        """
        return self.outliving(start, end, self._pointwise_decay + extra)

    def outliving(self, start: float, end: float, decay: float) -> int:
        """How many modes the step multiplies by more than exp(−decay)."""
        if (start, end, decay) not in self._outliving:
            self.learn((start, end))
            decays = self._decays[end] - self._decays[start]
            self._outliving[start, end, decay] = _count(decays, decay)
        return self._outliving[start, end, decay]

    def needs_on_average(self, start: float, end: float) -> int:
        """How many modes matter once the step's result is integrated against the price's law.

        The step damps the modes beyond a frequency ξ by exp(−D). They fall like 1/ξ, and so do
        those of a density that is cut at a level, so leaving them out costs about the density
        times exp(−D)/(πξD). The density is at most about ξ₁/π, where ξ₁ is the frequency that the
        time from today has damped by 1/e. Those modes must also have died out by today, or
        they would reach the spots directly.
        """
        if (start, end) not in self._on_average:
            self.learn((start, end))
            early, late = self._decays[start], self._decays[end]
            spread = _LOG_COUNTS - _LOG_COUNTS[min(int(early.searchsorted(1.0)), _COUNTS.size - 1)]
            at_levels = _count(late - early + np.maximum(spread, 0.0), self._average_decay)
            count = max(at_levels, self.needs(0.0, end, extra=_FOR_DIRECT))
            self._on_average[start, end] = min(count, self.needs(start, end))
        return self._on_average[start, end]

    def resolving(self, distance: float) -> int:
        """How many modes a filtered series needs at `distance` from a jump or a kink."""
        frequency = CLEARANCE * (1.0 + 0.25 * self.refinement) / max(distance, 1e-12)
        return min(fast_length(frequency / self.spacing), MAX_MODES)

    def filter_radius(self, count: int) -> float:
        """How far from a jump or a kink a filtered series of `count` modes is wrong."""
        return CLEARANCE / (count * self.spacing)


def shared_grid(
    cumulant: Cumulant,
    times: Sequence[float],
    extent: Extent,
    powers: Sequence[float],
    resolution: Resolution,
) -> Grid:
    """A sheet prices one note for several outputs and coupons, so the last few grids are kept.

    All that a grid remembers follows from these arguments, so no result depends on earlier calls.
    """
    key = cumulant.surface.key(), cumulant.funding, *map(tuple, (times, powers)), extent, resolution
    grid = _RECENT.pop(key, None) or Grid(cumulant, times, extent, powers, resolution)
    _RECENT[key] = grid
    forget_grids(keeping=_MOST_RECENT)
    return grid


def forget_grids(keeping: int = 0) -> None:
    """A grid and its layers refer to each other, so its memory would otherwise be freed late."""
    while len(_RECENT) > keeping:
        oldest = _RECENT.pop(next(iter(_RECENT)))
        oldest.layers.clear()
        oldest.cache.clear()


def _count(decays: Array, least: float) -> int:
    """The first length of series at whose top the decay is at least that."""
    at = min(int(decays.searchsorted(least)), _COUNTS.size - 1)
    return max(int(_COUNTS[at]), LENGTHS[0])


def spectral_filter(count: int) -> Array:
    """Weights that confine the Gibbs ripples of a truncated series to the function's jumps.

    They fall smoothly from 1 to 0, so the filtered series is the function averaged under a sinc in
    a Gaussian envelope (Gottlieb and Shu, SIAM Review 39, 1997, review such filters).
    """
    weights: Array = 0.5 * erfc((np.arange(count) / count - 0.55) / 0.09)
    return weights


def _narrowest_window(
    cumulant: Cumulant,
    times: Sequence[float],
    extent: Extent,
    powers: Sequence[float],
    least_decay: float,
) -> tuple[float, float, float, float]:
    """The window's two ends, its damping, and the greatest power that is matched on the left.

    Chernoff's bound is P(X > d) ≤ exp(K(θ) − θd), for any θ in the strip. If the remainder grows
    like exp(growth·x), a rise of more than (K(θ) + decay)/(θ − growth) adds less than exp(−decay)
    to a value, and that distance above the spots is the top. The same bound with no growth gives
    the distance below the levels from which the price cannot return.

    An upward tail exp(−μx) limits θ to μ, so the top is far away if a power is near μ. It is then
    better to match that power on the right, which takes it out of the remainder's growth.
    """
    growths = sorted({0.0, *powers}, reverse=True)
    upper = cumulant.strip(times[-1])[1]
    if upper == math.inf:
        growths = growths[:1]
    ladders = [x + np.minimum(_EXPONENTS, INSIDE_STRIP * (upper - x)) for x in growths]
    exponents = np.concatenate([*ladders, growths[:-1]])
    some = [*times[:: math.ceil(len(times) / 64)], times[-1]]
    steps = np.diff(cumulant(exponents.astype(complex), some).real, axis=0)
    moments = np.maximum(steps, 0.0).sum(axis=0)  # At least K(θ), between any two dates.

    def rise(growth: float, most: float, decay: float) -> float:
        tried = (growth < exponents) & (exponents <= most)
        return max(float(np.min((moments[tried] + decay) / (exponents[tried] - growth))), 1e-6)

    windows = []
    for growth, next_power in zip(growths, [math.inf, *growths], strict=False):
        highest, decay = extent.highest, least_decay
        if next_power < math.inf:  # That power stays in the remainder up to the highest level.
            highest = extent.top_level
            decay += growths[0] * (highest - extent.highest)
        above, below = rise(growth, math.inf, decay), rise(0.0, next_power, decay)
        spread = highest - extent.lowest
        # Undoing the damping magnifies errors by exp(damping·spread), so keep that to a third.
        width = max(below + spread + above, 3.0 * spread)
        # What wraps round from the top to the bottom is then damped to exp(−decay).
        damping = max((decay + growth * above) / width, growth - _MOST_GROWTH / above)
        for power in powers:  # A formula's modes divide by its distance from the damping.
            if abs(damping - power) < 1e-3 * power:
                damping = 0.999 * power
        windows.append((highest + above - width, highest + above, damping, growth))
    return min(windows, key=lambda window: window[1] - window[0])
