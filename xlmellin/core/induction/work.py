"""What a pass will cost, counted before it starts, so that too much is refused at once."""

import math
import operator
from itertools import pairwise
from typing import NamedTuple

from xlmellin.core.induction.backward import owed_amounts, series_days
from xlmellin.core.induction.continuous_layer import NEAREST, ContinuousLayer
from xlmellin.core.induction.corridor import corridor_modes
from xlmellin.core.induction.grid import Grid
from xlmellin.core.induction.layers import Layer, Layers, layer_on
from xlmellin.core.induction.schedule import ALWAYS, Schedule, Survivors, Watched, subsets
from xlmellin.core.induction.steps import interior_modes
from xlmellin.core.induction.substeps import substeps
from xlmellin.core.model.inputs import Array

# The unit is one mode of one accumulator carried over one step, which takes about 0.1 µs.
MAX_WORK = 400_000_000
_PASS, _STEP = 10_000, 1_000  # What any pass and any step cost, however few their modes.
_CALL = 3  # The issuer's choice, in steps, for each state of the barriers.
_ROOTS = 20_000  # Setting up an inversion. Each of its nodes then costs as much as an accumulator.
_LAYER, _RUN = 100_000, 15_000  # Setting up a boundary layer, and each run of dates in it.
_FOR_CALLS = 6.0  # More decay for a boundary layer that decides where the issuer calls.
_SUBSTEP = 40_000  # About the least that one costs in a series, under a continuous barrier.
_RESOLVENT = 4  # For each node of a continuous barrier's layer, in each sub-step.
_ENTRIES = 1_000  # Of a boundary layer's matrices, in one unit.


class Work(NamedTuple):
    """The cost of a pass is `fixed`, plus `each` for every accumulator."""

    fixed: int
    each: int
    most_modes: int
    most_states: int


def count_work(
    schedule: Schedule, grid: Grid, layers: Layers, with_barriers: bool, finds_policy: bool
) -> Work:
    """Accumulators that no barrier pays into need only the part that has none.

    A pass that `finds_policy` also searches for the levels at which the issuer calls.
    """
    states = [len(amounts) for amounts in owed_amounts(schedule)]
    fixed, each, most = _PASS, 0, 0
    for surviving, days in _days(schedule, layers).items():
        if surviving and not with_barriers:
            continue
        floor, ceiling = schedule.corridor(surviving)
        is_continuous = floor > -math.inf or ceiling < math.inf
        if surviving in layers:
            steps, _ = _work_of_series(schedule, schedule.barriers[min(surviving)], grid)
            once, per_row = _work_of_layer(layers[surviving], len(days), steps)
            fixed, each = fixed + once, each + per_row * max(states, default=1)
        grid.learn([schedule.times[day] for day in days])
        for first, last in pairwise(days):
            start, end = schedule.dates[first].time, schedule.dates[last].time
            copies = states[last] if last + 1 < len(states) else 1
            if schedule.dates[last].call is not None:
                copies *= (_CALL if finds_policy else 1) * 2 ** len(surviving)
            if is_continuous and surviving not in layers:
                parts = substeps(grid, grid.cumulant, start, end)
                counts = [corridor_modes(grid, part, floor, ceiling) for part in parts]
                nodes = [part.nodes for part in parts]
                fixed += copies * sum(map(operator.mul, nodes, counts)) + _ROOTS * len(parts)
            elif first:
                pointwise = finds_policy and schedule.dates[first].call is not None
                counts = [interior_modes(grid, start, end, pointwise)[0]]
            else:
                counts = [min(grid.needs(start, end), grid.resolving(0.0))]
            fixed += copies * _STEP * len(counts)
            most = max(most, *counts)
            each += copies * sum(counts)
    return Work(fixed, each, most, max(states, default=1))


def work_of_closes(barrier: Watched, grid: Grid) -> int:
    """About what a barrier's monitoring dates cost in a series, going by the last step."""
    closes = int(barrier.expiry * barrier.monitoring)
    if closes < 2:
        return 0
    step = barrier.expiry - 1.0 / barrier.monitoring, barrier.expiry
    return closes * (_STEP + interior_modes(grid, *step, pointwise=False)[0])


def _work_of_layer(layer: Layer, runs: int, steps: int) -> tuple[int, int]:
    """The fixed cost, and that for each accumulator. The steps are closes, or else sub-steps."""
    if isinstance(layer, ContinuousLayer):
        fixed, each = _STEP + _RESOLVENT * layer.nodes.size, layer.nodes.size
    else:
        fixed, each = layer.count_nodes(), layer.count_entries() // _ENTRIES
    return _LAYER + _RUN * runs + steps * fixed, steps * each


def boundary_layers(schedule: Schedule, grid: Grid, spots: Array) -> Layers:
    """The parts whose barrier costs less in a boundary layer than in a series.

    Each is for one floor or one ceiling. A layer cannot hold a logarithm, nor pass through another
    barrier's steps, as it would if an issuer's call mixed their parts.
    """
    barriers, runs = schedule.barriers, len(schedule.events)
    is_mixed = schedule.is_callable and len(barriers) > 1
    if is_mixed or any(each.span.log for each in schedule.payments()):
        return {}
    # An error in the level at which the issuer calls moves a probability to first order.
    needs_exact_calls = schedule.is_callable and schedule.report != "price"
    decay, layers = grid.decay + _FOR_CALLS * needs_exact_calls, {}
    for number, barrier in enumerate(barriers):
        levels = [x for x in (barrier.low, barrier.high) if math.isfinite(x)]
        if len(levels) != 1 or not grid.low < levels[0] < grid.top:
            continue
        live = spots[(barrier.low <= spots) & (spots < barrier.high)]
        if not barrier.monitoring and (abs(live - levels[0]) < NEAREST).any():
            continue
        steps, cost = _work_of_series(schedule, barrier, grid)
        if cost > _LAYER + _RUN * runs:
            layer = layer_on(grid, schedule.times, barrier, decay)
            if layer and sum(_work_of_layer(layer, runs, steps)) < cost:
                layers[frozenset([number])] = layer
    return layers


def _work_of_series(schedule: Schedule, barrier: Watched, grid: Grid) -> tuple[int, int]:
    """About how many steps a barrier takes in a series, and what they cost."""
    if barrier.monitoring:
        return int(barrier.expiry * barrier.monitoring), work_of_closes(barrier, grid)
    breaks = [*(schedule.times[day] for day in schedule.events), *grid.cumulant.knots]
    steps = sum(time < barrier.expiry for time in breaks)
    return steps, steps * _SUBSTEP


def _days(schedule: Schedule, layers: Layers) -> dict[Survivors, list[int]]:
    """The dates that each part's series stops on, today first."""
    days: dict[Survivors, list[int]] = {}
    for day in reversed(series_days(schedule, layers)):
        date = schedule.dates[day]
        stopping = {payment.surviving for payment in date.payments}
        if date.call is not None:
            stopping.update(subsets(ALWAYS.union(*days)))
        if date.autocall is not None or day == 0 or (date.memory and schedule.is_callable):
            stopping.update(days)
        stopping.update(each for each in days if each & date.monitored and each not in layers)
        for surviving in stopping:
            days.setdefault(surviving, []).append(day)
    return {surviving: stops[::-1] for surviving, stops in days.items()}
