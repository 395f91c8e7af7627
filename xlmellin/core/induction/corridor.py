"""From one date back to an earlier one, inside barriers that are watched continuously.

This needs a price that never jumps up, and a step whose law is steady. Let ψ be the step's Laplace
exponent, s the share of the step that is left, and v(x, s) the value of the payoff f, which is 0
outside the corridor. Its Laplace transform u(x) = ∫ exp(−qs)·v(x, s) ds solves (q − L)u = f inside
the corridor, where L is the generator, and is 0 at the ceiling and everywhere below the floor.

With no barriers the solution is G f, where the resolvent G divides each mode by q − ψ(p). It is a
convolution with the kernel

    r(x) = exp(Φx)/ψ′(Φ) − W(x),

where Φ is the root of ψ(Φ) = q, and W is the q-scale function, which is 0 below 0 (Kyprianou,
Fluctuations of Lévy Processes with Applications, 2014, chapter 8). Both r(x − floor) and exp(Φx)
solve (q − L)u = 0 inside the corridor, so

    u(x) = (G f)(x) − A·r(x − floor) − B·exp(Φ(x − ceiling)).

Below the floor all three terms are multiples of exp(Φx), so a single condition makes u vanish on
that whole half-line, wherever a jump lands. With I = ∫ f(y)·exp(−Φ(y − floor)) dy and d the
corridor's width, that condition and u(ceiling) = 0 are

    A = I − ψ′(Φ)·exp(−Φd)·B,        B = (G f)(ceiling) − A·r(d).

W is never computed: the modes of r(x − floor) are exp(−p·floor)/(width·(q − ψ(p))). A rebate whose
transform is R(q) is handled by solving for u − R, whose payoff is f − qR inside the corridor.
`inversion.py` then turns u into v at s = 1.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xlmellin.core.induction.grid import MAX_MODES, Grid, spectral_filter
from xlmellin.core.induction.inversion import ABSCISSA, Cauchy, Inversion, real_roots
from xlmellin.core.induction.series import CASH, LOG, Piece, add_up, fast_length, within
from xlmellin.core.induction.steps import FreeSteps, Increment
from xlmellin.core.induction.substeps import SubStep, steady_increment
from xlmellin.core.model.inputs import Array, Complexes

_SMOOTHNESS = 8  # Derivatives that match where a function is continued past the ceiling.


class Payout(NamedTuple):
    """What each accumulator is paid for a hit at the start and at the end of a step, discounted."""

    start: Array
    end: Array


def rebate_transform(paid: Sequence[Payout], rows: int, nodes: Complexes) -> Complexes:
    """R at each node, for that many accumulators. A discount factor is exponential in s."""
    rebate = np.zeros((rows, nodes.size), np.complex128)
    for start, end in paid:
        rates = np.log(np.divide(start, end, np.ones(end.shape), where=end != 0.0))
        rebate += end[:rows, None] / (nodes - rates[:rows, None])
    return rebate


def corridor_modes(grid: Grid, substep: SubStep, floor: float, ceiling: float) -> int:
    """How many modes a sub-step keeps.

    The value rises from a floor like the scale function, as x^(α−1), so its series converges only
    as a power. The count is therefore a multiple of those that the step and the whole note need,
    which grows with the grid's refinement.
    """
    typical = grid.outliving(0.0, grid.horizon, 1.0)
    lasting = grid.needs(*substep.step)
    count = max((2.0 + 0.5 * grid.refinement) * lasting, 30 * grid.refinement * typical)
    if ceiling < grid.top:  # The series must also resolve exp(Φx), and the corridor itself.
        increment = steady_increment(grid.cumulant, substep.start, substep.end)
        root = real_roots(increment, np.array([ABSCISSA]), grid.damping)[0]
        count = max(
            count, (3 + grid.refinement) * root / grid.spacing, grid.resolving(ceiling - floor)
        )
    # As in steps.py, a series may be cut short only once the price is well spread out.
    most = max(MAX_MODES // 16 * grid.refinement, 3 * grid.needs(0.0, substep.step[1]))
    return fast_length(min(count, most))


class CorridorSteps:
    """Steps for one pass, which share `free`'s record of unresolved spots."""

    def __init__(self, free: FreeSteps) -> None:
        self.free, self.grid = free, free.grid
        self._inversions: dict[tuple[Increment, int], Inversion] = {}

    def back(
        self,
        pieces: list[Piece],
        floor: float,
        ceiling: float,
        substep: SubStep,
        paid: list[Payout],
    ) -> Piece:
        """The value inside the corridor at the start, of the pieces and of what a hit pays."""
        grid, increment = self.grid, substep.increment
        if ceiling >= grid.top:
            ceiling = math.inf
        key = increment, substep.nodes
        if key not in self._inversions:
            self._inversions[key] = Inversion(grid, *key)
        count = corridor_modes(grid, substep, floor, ceiling)
        if substep.start == 0.0 and floor > -math.inf:
            spots = self.free.spots
            distances = np.where(spots >= floor, spots - floor, np.inf)
            count = max(count, grid.resolving(distances.min()))
            self.free.unresolved |= distances < grid.filter_radius(count)
        zero = Piece(floor, ceiling, np.zeros(pieces[0].terms.shape))
        pieces = within([zero, *pieces], floor, ceiling)
        step = _Step(grid, increment, self._inversions[key], count, floor, ceiling)
        return step.solve(pieces, paid)


class _Step:
    """The formulas above at every node q, with `lower` for A and `upper` for B."""

    def __init__(
        self,
        grid: Grid,
        increment: Increment,
        inversion: Inversion,
        count: int,
        floor: float,
        ceiling: float,
    ) -> None:
        self.grid, self.increment, self.inversion = grid, increment, inversion
        self.floor, self.ceiling, self.count = floor, ceiling, count
        self.p, self.spectral_filter = grid.nodes(count), spectral_filter(count)
        self.resolvent = Cauchy(inversion.nodes, increment.exponent(self.p))
        self.growth = increment.exponent(grid.powers + 0j).real

    def solve(self, pieces: list[Piece], paid: list[Payout]) -> Piece:
        grid, inversion, floor, ceiling = self.grid, self.inversion, self.floor, self.ceiling
        if ceiling < math.inf:
            # B cancels whatever f is above the ceiling. Continued with no jump, it converges
            # sooner.
            just_below = np.array([math.nextafter(ceiling, -math.inf)])
            level = np.zeros(pieces[0].terms.shape)
            level[:, [CASH]] = grid.values(pieces, just_below)
            pieces = [*pieces, Piece(ceiling, math.inf, level)]
        terms, modes = grid.expand(pieces, self.count, exact=True)
        modes = add_up([modes], rows=len(terms))
        rebate = rebate_transform(paid, len(terms), inversion.nodes)
        free = Piece(-math.inf, math.inf, self.increment.carry(terms, np.exp(self.growth)))
        if floor == -math.inf:
            result = modes * self.resolvent.over_nodes(inversion.weights[None].astype(complex))
            result -= self._from_ceiling(self._at_ceiling(terms, modes) - rebate)
            return free._replace(modes=result * self.spectral_filter)
        # Below the floor the value is the rebate R. So u − R is 0 there, and its payoff above the
        # floor is f − qR. `source` has the modes of a unit spike at the floor, which G turns into
        # r(x − floor), and `step_up` has those of 1 above the floor.
        free.terms[:, CASH] = sum(each.start for each in paid)
        q_rebate = inversion.nodes * rebate
        source = np.exp(-self.p * floor) / grid.width
        step_up = grid.integrals(floor, math.inf, self.p)[CASH] / grid.width
        lower = self._from_floor(pieces) - q_rebate / inversion.roots  # A, if there is no ceiling.
        if ceiling < math.inf:
            # At the ceiling, `kernel` is r(d), and `of_step_up` is G of 1 above the floor.
            at_ceiling = (
                np.array([source, step_up]) * self.spectral_filter * np.exp(self.p * ceiling)
            )
            kernel, of_step_up = self.resolvent.over_modes(np.asarray(at_ceiling, complex))
            coupling = inversion.slopes * np.exp(-inversion.roots * (ceiling - floor))
            upper = self._at_ceiling(terms, modes) - q_rebate * of_step_up - lower * kernel
            upper /= 1.0 - coupling * kernel
            lower -= coupling * upper
        # G f has an exact inverse, but it goes through the numerical one with the other terms.
        # Where a drift makes each of them change sharply in s, their errors then cancel as they do.
        amounts = np.vstack([np.ones(inversion.nodes.size), lower, *([q_rebate] if paid else [])])
        sums = self.resolvent.over_nodes(amounts * inversion.weights)
        result = modes * sums[0] - source * sums[1 : 1 + len(lower)]
        if paid:
            result -= step_up * sums[1 + len(lower) :]
        if ceiling < math.inf:
            result -= self._from_ceiling(upper)
        return free._replace(modes=result * self.spectral_filter)

    def _from_floor(self, pieces: list[Piece]) -> Complexes:
        """I, which is ∫ f(x)·exp(−Φ(x − floor)) dx, at each root. It is in closed form."""
        grid, roots = self.grid, self.inversion.roots
        total = np.zeros((pieces[0].terms.shape[0], roots.size), np.complex128)
        for piece in pieces:
            total += piece.terms @ grid.integrals(piece.low, piece.high, roots, self.floor)
            if piece.modes is not None and piece.low < grid.top:
                p = grid.nodes(piece.modes.shape[1])
                ends = np.array([piece.low, min(piece.high, grid.top)])[:, None, None]
                waves = (piece.modes * np.exp(p * ends)).reshape(-1, p.size)
                sums = Cauchy(roots, p).over_modes(waves).reshape(2, -1, roots.size)
                low, high = sums * np.exp(-roots * (ends - self.floor))
                total[: len(low)] += low - high
        return total

    def _at_ceiling(self, terms: Array, modes: Complexes) -> Complexes:
        """(G f)(ceiling) at each node."""
        nodes, ceiling = self.inversion.nodes, self.ceiling
        values = self.resolvent.over_modes(
            modes * (self.spectral_filter * np.exp(self.p * ceiling))
        )
        heights = terms * self.grid.basis(np.array([ceiling])).T
        values += heights[:, CASH:] @ (1.0 / (nodes - self.growth[:, None]))
        if terms[:, LOG].any():
            values += terms[:, [LOG]] * (ceiling / nodes + self.increment.mean() / nodes**2)
        return values

    def _from_ceiling(self, amounts: Complexes) -> Complexes:
        """The modes of the inverse transform of amounts·exp(Φ(x − ceiling)).

        Cut off at the ceiling, that function has the modes exp(−p·ceiling)/(width·(Φ − p)), and a
        jump. They are multiplied by ((1 + Φ/pole)/(1 + p/pole))^n. That is 1 at p = Φ, and its only
        pole is on the left, so it changes nothing below the ceiling. Above it, the function now
        falls to 0 with n continuous derivatives.
        """
        roots, p = self.inversion.roots, self.p
        pole = abs(roots[roots.size // 2])
        amounts = amounts * self.inversion.weights * (1.0 + roots / pole) ** _SMOOTHNESS
        placed = np.exp(-p * self.ceiling) / self.grid.width / (1.0 + p / pole) ** _SMOOTHNESS
        return np.asarray(Cauchy(roots, p).over_nodes(amounts) * placed)
