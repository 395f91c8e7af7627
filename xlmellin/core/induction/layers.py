"""The boundary layer for a barrier: its kind, and the contours that the model allows it."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TypeAlias

from xlmellin.core.induction.boundary_layer import BoundaryLayer
from xlmellin.core.induction.continuous_layer import ContinuousLayer
from xlmellin.core.induction.grid import Grid
from xlmellin.core.induction.schedule import Survivors, Watched
from xlmellin.core.induction.sides import hyperbolas
from xlmellin.core.induction.substeps import substeps

_FOR_CONTINUOUS = 4.0  # Less decay for a continuous barrier, whose tolerance is looser.
_SAMPLED_DATES = 16  # Of a barrier's closes, at which the law is sampled for its contours.

Layer: TypeAlias = BoundaryLayer | ContinuousLayer
Layers: TypeAlias = dict[Survivors, Layer]


def layer_on(grid: Grid, times: Sequence[float], barrier: Watched, decay: float) -> Layer | None:
    """One whose error is exp(−decay), for the grid's own `times`, unless the model allows none."""
    key = barrier.monitoring > 0.0, decay, barrier.low, barrier.high
    if key not in grid.layers:
        make = _for_closes if barrier.monitoring else _for_continuous
        grid.layers[key] = make(grid, times, barrier, decay)
    layer: Layer | None = grid.layers[key]
    return layer


def _for_closes(grid: Grid, times: Sequence[float], barrier: Watched, decay: float) -> Layer | None:
    sampled = [*times[:: math.ceil(len(times) / _SAMPLED_DATES)], times[-1]]
    found = hyperbolas(grid, sampled, min(late - early for early, late in pairwise(times)), decay)
    return found and BoundaryLayer(grid, *found, barrier.low, barrier.high)


def _for_continuous(
    grid: Grid, times: Sequence[float], barrier: Watched, decay: float
) -> Layer | None:
    """The frequencies that die out within exp(−decay) years are left out, at about that error.

    The law is sampled at every sub-step, since a falling tempering changes the drift between rows.
    """
    decay -= _FOR_CONTINUOUS
    parts = substeps(grid, grid.cumulant, 0.0, times[-1])
    found = hyperbolas(grid, [*(each.start for each in parts), times[-1]], math.exp(-decay), decay)
    return found and ContinuousLayer(grid, *found, barrier.low, barrier.high)
