"""Greeks other than those by spot, as differences between passes in slightly different markets.

The passes share one grid and have no noise, so the steps can be small. A coarser resolution takes
a longer step, which puts the error of the difference into the error estimate.
"""

from bisect import bisect_right
from collections import Counter
from typing import NamedTuple, TypeAlias

import numpy as np

from xlmellin.core.induction.cumulant import Cumulant
from xlmellin.core.induction.schedule import Schedule
from xlmellin.core.induction.substeps import INSTANT, JUMP_TIME
from xlmellin.core.model.inputs import Array, Real
from xlmellin.core.model.surface import SAME_DATE

# Offsets in steps, with their weights, by the order of the derivative.
_CENTRAL = {1: ((-1, -0.5), (1, 0.5)), 2: ((-1, 1.0), (0, -2.0), (1, 1.0))}
_FORWARD = ((0, -1.0), (1, 1.0))
_LEEWAY = 25.0  # Theta's bump may then be a hundredth of the step that follows a row.
_FIRST_ORDER_ONLY = ("expiry", "tempering")  # Cumulant moves K by these along a tangent.


class Bump(NamedTuple):
    """Adds `amount` to an input: to one `row` of the surface, or to all if that is None.

    `order` is that of the derivative which the bump is for.
    """

    name: str
    amount: float
    row: int | None = None
    order: int = 1


Stencil: TypeAlias = list[tuple[tuple[Bump, ...], float]]


def bumped(cumulant: Cumulant, bumps: tuple[Bump, ...]) -> Cumulant:
    surface, time_bump = cumulant.surface, 0.0
    tangent_bumps: dict[str, Real] = {}
    for bump in bumps:
        if bump.name == "expiry":
            time_bump -= bump.amount
            continue
        rows = np.arange(surface.expiry.size)
        amounts = bump.amount * (np.ones(rows.size) if bump.row is None else rows == bump.row)
        for name in surface.model.bumped_by(bump.name):
            column = getattr(surface, name)
            if name not in cumulant.linearised:
                surface = surface._replace(**{name: column + amounts})
            elif bump.name == "sigma":
                tangent_bumps[name] = _along_tangent(column, amounts, surface.power, bump.order)
            else:
                tangent_bumps[name] = bump.amount
    return Cumulant(surface, cumulant.funding, tangent_bumps, time_bump)


def _along_tangent(column: Array, amounts: Array, power: float, order: int) -> Array:
    """The bump of an accruing parameter that may be far smaller than the bump itself.

    K is linear in value^power, so Taylor's series of (value + h)^power, up to `order`, is a bump of
    h + (power − 1)·h²/(2·value) along the tangent. A row with no such jumps is given none.
    """
    is_positive = column > 0.0
    curvature = 0.5 * (power - 1.0) * (order - 1) / np.where(is_positive, column, 1.0)
    return np.where(is_positive, amounts + curvature * amounts**2, 0.0)


def _never_zero(cumulant: Cumulant) -> list[str]:
    return [name for name in cumulant.model.bumped_by("sigma") if name not in cumulant.linearised]


def stencil(
    by: tuple[str, ...], steps: dict[str, float], row: int | None = None, is_forward: bool = False
) -> Stencil:
    """The bumps and weights of the derivative by each of those inputs in turn."""
    points: Stencil = [((), 1.0)]
    for name, order in Counter(by).items():
        if name in _FIRST_ORDER_ONLY and len(by) > 1:
            raise NotImplementedError(f"the cumulant function is bumped in {name} to first order")
        step, rule = steps[name], _FORWARD if is_forward else _CENTRAL[order]
        points = [
            (
                (*bumps, Bump(name, offset * step, row, order)) if offset else bumps,
                weight * share / step**order,
            )
            for bumps, weight in points
            for offset, share in rule
        ]
    return points


def scales(schedule: Schedule, cumulant: Cumulant, width: float) -> dict[str, float]:
    """How far each input must move to change a price by about the size of the note.

    `width` is that distance in log price, by the last date.
    """
    surface, horizon = cumulant.surface, max(schedule.dates[-1].time, SAME_DATE)
    carry = min(width, 1.0) / horizon
    own = {x.name: x.bump_scale(getattr(surface, x.name), width) for x in surface.model.parameters}
    own["sigma"] = min(own[name] for name in _never_zero(cumulant))
    return own | {"rate": carry, "dividend": carry, "expiry": horizon}


def step_sizes(
    schedule: Schedule, cumulant: Cumulant, width: float, fineness: float
) -> dict[str, float]:
    """The bump of each input: `fineness` times its scale, or less where a period is quiet."""
    steps = {name: fineness * scale for name, scale in scales(schedule, cumulant, width).items()}
    surface = cumulant.surface
    accruing = [getattr(surface, name) for name in surface.model.bumped_by("sigma")]
    totals = np.sum(np.power(accruing, surface.power), axis=0) * surface.expiry
    added, periods = np.diff(totals, prepend=0.0), np.diff(surface.expiry, prepend=0.0)
    # A bump must leave something of the jumps that each period between rows adds.
    room = float(np.min(np.max(accruing, axis=0) * added / totals))
    steps["sigma"] = min(steps["sigma"], 10.0 * fineness * room)
    times = schedule.times
    shortest = times[1] if len(times) > 1 else 1.0
    # When dates come sooner, the first step after a row of the surface trades some of its own jumps
    # for those of the period before. Its bump must be short beside that step, the more so if the
    # periods' rates of jumps are uneven. A step between two dates holds only a small part of
    # theta, so its bump may be a larger share of it, which keeps the difference clear of rounding.
    leeway = 1.0 if schedule.has_continuous_barrier() else _LEEWAY
    evenness = min(10.0 * float(np.min(added / periods) / np.max(added / periods)), 1.0)
    for knot in cumulant.knots:
        if (after := bisect_right(times, knot + SAME_DATE)) < len(times):
            start = knot if times[after] - knot > INSTANT else times[after - 1]
            absorbing = min(times[after] - start, float(periods.min()), 5.0 * JUMP_TIME)
            shortest = min(shortest, leeway * evenness * absorbing)
    steps["expiry"] = fineness * shortest
    return steps
