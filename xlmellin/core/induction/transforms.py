"""The transform E[exp(p·ΔX)] of each step between dates, at a grid's nodes.

On a surface every step has its own, and evaluating K at every node would take longer than the
step itself. But K is analytic off the real axis, so as a function of the node's number k its
singularities are no nearer than k = 0. So K is evaluated at a few points of each of some
panels, for many dates at once, and interpolated as in `panels.py`.
"""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from xlmellin.core.elementary import complex_exp
from xlmellin.core.induction.cumulant import Cumulant
from xlmellin.core.induction.panels import Panels, panels
from xlmellin.core.induction.series import CACHE_BYTES, Window
from xlmellin.core.model.inputs import Complexes
from xlmellin.core.store import Store

_POINTS = 26  # On each panel.
_DATES_AT_ONCE = 64
BLOCK = 1 << 14  # Entries of the steps' transforms that are made at once.


class Transforms:
    """For steps between any of `times`, which rise."""

    def __init__(self, window: Window, cumulant: Cumulant, times: Sequence[float]) -> None:
        self.window, self.cumulant, self.times = window, cumulant, times
        self._samples: dict[float, Complexes] = {}  # K at the powers and the panels' points.
        self._steps: dict[tuple[float, float], Complexes] = {}  # By their end and start.
        self._cache = Store(CACHE_BYTES)

    def between(self, times: Sequence[float], count: int) -> Sequence[Complexes]:
        """For each step between these falling times: at each power, and then at `count` nodes."""
        if self.cumulant.is_steady:
            return [self._steady(start, end, count) for end, start in pairwise(times)]
        if len(times) == 2:
            return [self._single(times[0], times[1], count)]
        return list(self._interpolated(times, count))

    def _single(self, end: float, start: float, count: int) -> Complexes:
        """Every part of a note takes this step, and then those before, which are made with it."""
        size = self.window.powers.size + count
        if len(self._steps.get((end, start), ())) < size:
            at = bisect_left(self.times, start)
            is_next = tuple(self.times[at : at + 2]) == (start, end)
            earlier = self.times[max(at - is_next * (BLOCK // count), 0) : at]
            times = [end, start, *reversed(earlier)]
            self._steps = dict(zip(pairwise(times), self._interpolated(times, count), strict=True))
        return self._steps[end, start][:size]

    def _steady(self, start: float, end: float, count: int) -> Complexes:
        """On a flat market, steps of one length are equal. Theta shortens only the first."""
        cumulant, length = self.cumulant.on_time if start else self.cumulant, round(end - start, 14)

        def transform() -> Complexes:
            p = np.concatenate([self.window.powers, self.window.nodes(count)])
            return complex_exp(cumulant(p, [length])[0])

        return np.asarray(self._cache.get((cumulant, length, count), transform))

    def _interpolated(self, times: Sequence[float], count: int) -> Complexes:
        few, formulas = panels(count, _POINTS), self.window.powers.size
        table = np.array([self._sampled(time, few) for time in times])
        steps = table[:-1] - table[1:]
        return complex_exp(np.hstack([steps[:, :formulas], few.spread(steps[:, formulas:])]))

    def _sampled(self, time: float, few: Panels) -> Complexes:
        """A pass runs backwards, so the dates before this one are sampled with it."""
        window, size = self.window, self.window.powers.size + few.places.size
        if len(self._samples.get(time, ())) < size:
            at = bisect_left(self.times, time)
            times = [*self.times[max(at - _DATES_AT_ONCE, 0) : at], time]
            p = np.concatenate([window.powers, window.damping + 1j * window.spacing * few.places])
            if len(self._samples) > 4 * _DATES_AT_ONCE:
                self._samples = {}
            self._samples.update(zip(times, self.cumulant(p, times), strict=True))
        return self._samples[time][:size]
