"""A step on a surface, in sub-steps within each of which the law can be taken as steady.

A free step needs only K at its two ends. A continuous barrier also feels how K changes between
them, which it does at every row of the surface and wherever the tempering falls. So a step is
split at the rows, and then further, and each part is taken as two steady halves.

The halves are those of the fourth-order commutator-free Magnus method (Blanes and Moan, Applied
Numerical Mathematics 56, 2006). Over a time h with midpoint m, let A₀ be the integral of ∂K/∂t, and
A₁ that of (t − m)·∂K/∂t divided by h. The first half has the exponent A₀/2 − 2A₁, and the second
has A₀/2 + 2A₁. Together they match both the total and its first moment in time. With K₀, Kₘ and K₁
at the start, middle and end, integration by parts and Simpson's rule give

    A₀ = K₁ − K₀,        −2A₁ = −(2/3)·K₀ + (4/3)·Kₘ − (2/3)·K₁.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xlmellin.core.induction.cumulant import Cumulant
from xlmellin.core.induction.grid import Grid
from xlmellin.core.induction.inversion import count_nodes
from xlmellin.core.induction.steps import Increment
from xlmellin.core.model.inputs import Array
from xlmellin.core.model.surface import SAME_DATE

INSTANT = 1e-4  # Years. No part is split off that would be shorter.
JUMP_TIME = 4e-3  # Years. For theta, the part beside a row of the surface is no longer.
_MOST_CURVATURE = 5e-3  # How far a transform may stray from that of a steady model within one part.
_LEAST_CURVATURE = 1e-8  # With less, a part is one steady sub-step.


class SubStep(NamedTuple):
    """Part of a step. `step` is when the whole of it starts and ends.

    `nodes` is how many the inversion of its Laplace transform needs.
    """

    start: float
    end: float
    increment: Increment
    step: tuple[float, float]
    nodes: int


def substeps(
    grid: Grid, cumulant: Cumulant, start: float, end: float, kinks: Iterable[float] = ()
) -> list[SubStep]:
    """The step in parts, latest first, within each of which the model is taken as steady."""
    if cumulant.time_bump:  # Keep each jump of K to a short time.
        short = JUMP_TIME / grid.refinement
        kinks = [*kinks, *(knot + side * short for knot in cumulant.knots for side in (-1, 1))]
    breaks = [start]
    for knot in sorted([*cumulant.knots, *kinks]):
        if breaks[-1] + INSTANT < knot < end - INSTANT:
            breaks.append(knot)
    key = "parts", *breaks, end, bool(cumulant.time_bump), *cumulant.tangent_bumps
    parts, step = [], (start, end)
    table = grid.cache.get(key, _parts, grid, cumulant, [*breaks, end])
    for first, last, is_curved, nodes in table.tolist():
        if is_curved:
            times, increments = [first, 0.5 * (first + last), last], _halves(cumulant, first, last)
        else:
            times, increments = [first, last], [steady_increment(cumulant, first, last)]
        for (early, late), increment in zip(pairwise(times), increments, strict=True):
            parts.append(SubStep(early, late, increment, step, int(nodes)))
    return parts[::-1]


def _parts(grid: Grid, cumulant: Cumulant, breaks: list[float]) -> Array:
    """A row for each part, in order: its start, its end, whether K is curved in it, and its nodes.

    A part is halved until it has little curvature, so parts are shortest where tempering nears 0.
    Curvature grows as the square of the length, so a finer grid allows that much less.
    """
    # The passes of a Greek must be split alike, so the unbumped K guides the splitting. Its slope
    # by the tempering is more curved in time than it is, so for that Greek the guide includes the
    # slope.
    guide = grid.cumulant
    if cumulant.tangent_bumps:  # Only a tempering has one, where the price does not jump up.
        guide = Cumulant(guide.surface, 0.0, dict.fromkeys(cumulant.tangent_bumps, 1.0))
    parts: list[tuple[float, float, bool]] = []
    waiting, least = list(pairwise(breaks)), _LEAST_CURVATURE
    while waiting:
        halves: list[tuple[float, float]] = []
        curvatures = _curvatures(grid, guide, waiting)
        for (first, last), curvature in zip(waiting, curvatures, strict=True):
            if curvature < least and not _jumps_in(cumulant, first, last):
                parts.append((first, last, False))
            elif curvature > _MOST_CURVATURE / grid.refinement**2:
                halves += pairwise((first, 0.5 * (first + last), last))
            else:
                parts.append((first, last, True))
        waiting, least = halves, 0.0
    parts.sort()
    firsts = [
        Increment.between(grid.cumulant, first, 0.5 * (first + last) if is_curved else last)
        for first, last, is_curved in parts
    ]
    return np.column_stack([parts, count_nodes(grid, firsts, (breaks[0], breaks[-1]))])


def _curvatures(grid: Grid, cumulant: Cumulant, parts: list[tuple[float, float]]) -> Array:
    """How far the transform halfway through each is from what a steady model would make it."""
    if cumulant.is_steady:
        return np.zeros(len(parts))
    starts, ends = np.transpose(parts)
    p = grid.damping + 1j * grid.spacing * (1.5 ** np.arange(30) - 1.0)
    times = np.concatenate([starts, 0.5 * (starts + ends), ends]).tolist()
    early, middle, late = np.split(cumulant(p, times), 3)
    sizes = (late if cumulant is grid.cumulant else grid.cumulant(p, ends.tolist())).real
    bends = np.abs(early + late - 2.0 * middle) * np.exp(sizes - sizes[:, :1])
    return np.where(ends - starts < INSTANT, 0.0, bends.max(axis=1))


def _jumps_in(cumulant: Cumulant, start: float, end: float) -> list[float]:
    """When dates come sooner, for theta, K jumps just after each row of the surface."""
    return [
        knot for knot in cumulant.knots if cumulant.time_bump and start <= knot + SAME_DATE < end
    ]


def _halves(cumulant: Cumulant, start: float, end: float) -> list[Increment]:
    """The two halves above. `moment` holds the weights of −2A₁."""
    times, moment = [start, 0.5 * (start + end), end], [-2 / 3, 4 / 3, -2 / 3]
    for knot in _jumps_in(cumulant, start, end):
        # A jump J in K is at one end, give or take an instant. It makes −2A₁ equal to ±J, of which
        # Simpson's rule finds only two thirds.
        missing = 1 / 3 if knot < times[1] else -1 / 3
        times += [knot, knot + 2.0 * SAME_DATE]
        moment += [-missing, missing]
    half = np.zeros(len(times))
    half[:3] = -0.5, 0.0, 0.5
    return [Increment(cumulant, (*times,), (*x,)) for x in (half + moment, half - moment)]


def steady_increment(cumulant: Cumulant, start: float, end: float) -> Increment:
    """Over an instant, K's change is lost in rounding, so it is scaled from a longer time."""
    has_knot = any(start - SAME_DATE <= knot < end for knot in cumulant.knots)
    if cumulant.is_steady or end - start >= INSTANT or not start or has_knot:
        return Increment.between(cumulant, start, end)
    first = max(start - INSTANT, 0.0, *(knot for knot in cumulant.knots if knot < start))
    last = min([end + INSTANT, *(knot for knot in cumulant.knots if knot >= end)])
    share = (end - start) / (last - first)
    return Increment(cumulant.on_time, (first, last), (-share, share))
