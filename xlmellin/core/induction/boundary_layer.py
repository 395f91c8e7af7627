"""A run of monitoring dates of one barrier, in a few hundred unknowns whatever the window.

Daily steps need high frequencies, but only at the barrier. So the value is written as F + Λ. The
part F is the value at the run's end on the live side of the barrier, carried back with no barrier
at all, and it takes one ordinary step. The boundary layer Λ is the rest, and it starts as the value
on the dead side. With [g]_live and [g]_dead for g cut to each side, a monitoring date makes

    Λ ← [Λ]_live − [F]_dead,

and a step multiplies the Laplace transforms of both by exp(ψ(p)).

Take a floor. F starts above it, so its transform is analytic to the right, and is kept on a contour
that bends right. All that joins Λ lies below it, so that transform is kept on a contour that bends
left. A ceiling has the two the other way round. By Cauchy's formula, g cut to below the level has
the transform

    G₋(q) = (1/2πi) ∫ G(p)/(p − q) dp

at any q to the left of the contour, and the same integral is −G₊(q) to its right. On the contour
itself, G₋ and G₊ are G/2 plus and minus the principal value, for which the trapezoid rule takes the
nodes that lie midway between the targets (Feng and Linetsky, Mathematical Finance 18, 2008). So a
date is one product with a matrix that never changes. At the run's start, the new Λ is found on both
contours, and each gives it as a sum of exponentials on one side of the barrier.

The left contour leaves out a function's constant value far below. That constant and any rebate are
carried apart, and add a multiple of 1/p to Λ on each date.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xlmellin.core.elementary import complex_exp
from xlmellin.core.induction.contours import Contour, SinhPath, apply, cauchy, check_growth
from xlmellin.core.induction.cumulant import Cumulant
from xlmellin.core.induction.grid import Grid
from xlmellin.core.induction.series import CASH, Piece, count_amounts
from xlmellin.core.induction.sides import BarrierSide, far_constant, rows_in_use
from xlmellin.core.model.inputs import Array, Complexes

_BLOCK = 1 << 16  # Entries of F's transforms, over all dates and rows, that are made at once.


class _Block(NamedTuple):
    """The transforms exp(ψ) for some falling times, of which all but the two ends are monitored."""

    on_dead: Complexes  # Of each step.
    on_live: Complexes  # From the first time to each monitored one, at the even nodes.
    to_earliest: Complexes  # The last of those, at all the live contour's nodes.
    last_step: Complexes  # At the same nodes.


class BoundaryLayer:
    """For a barrier that is hit outside low ≤ x < high, of which one is infinite."""

    def __init__(
        self, grid: Grid, left: SinhPath, right: SinhPath, low: float, high: float
    ) -> None:
        self.is_floor = math.isinf(high)
        level, self._sign = (low, 1.0) if self.is_floor else (high, -1.0)
        live, dead = (right, left) if self.is_floor else (left, right)
        self.live, self.dead = BarrierSide(grid, live, level), BarrierSide(grid, dead, level)
        # K/p is smooth along a contour, so on each date it is sampled and then interpolated.
        self._on_dead, self._on_live = dead.panels(), live.panels()
        self._sampled = np.append(dead.at(self._on_dead.places), live.at(self._on_live.places))

    def count_nodes(self) -> int:
        """The nodes at which a monitoring date needs K."""
        return self.dead.nodes.size + self.live.even.nodes.size

    def count_entries(self) -> int:
        """The entries of the matrices that a monitoring date multiplies by."""
        return 4 * self.dead.nodes.size * self.count_nodes()

    def back(
        self, pieces: Sequence[Piece], cumulant: Cumulant, times: Sequence[float], rebates: Array
    ) -> list[Piece]:
        """Λ at the last of these falling times, from the function at the first.

        The barrier is monitored at each time between, and a hit then pays that row of `rebates`.
        """
        live, dead, rows = self.live, self.dead, rows_in_use(pieces, rebates)
        # An axis for the amounts owed, which may have one entry, then the rows, then the nodes.
        shape = (max(count_amounts(pieces), 1), rows)
        free, layer = live.transform(pieces, shape), dead.transform(pieces, shape)
        constants = self._constants(far_constant(pieces, shape), rebates[:, None, :rows, None])
        # The dates go in blocks, which bounds the memory.
        days = max(_BLOCK // (math.prod(shape) * self.count_nodes()), 1)
        for first in range(0, len(constants), days):
            some = tuple(times[first : first + days + 2])
            block = live.grid.kept(cumulant, (self, some), self._transforms, cumulant, some)
            if not first:
                layer = layer * block.on_dead[0]
            before, layer = self._through(free, layer, constants[first : first + days], block)
            free = free * block.to_earliest
        across = apply(before[..., ::2], self._dead_to_live) - constants[-1] / live.odd.nodes
        across += apply(free[..., ::2], self._along_live) - 0.5 * free[..., 1::2]
        across *= block.last_step[1::2]
        zero = np.zeros(pieces[0].terms.shape[-2:])
        found = [
            Piece(
                *rule.half_line(), zero, (each if len(each) > 1 else each[0]) * rule.weights, rule
            )
            for rule, each in ((dead.odd, layer[..., 1::2]), (live.odd, across))
        ]
        if self.is_floor and rebates.any():
            found.append(Piece(-math.inf, math.inf, zero.copy()))
            found[-1].terms[:, CASH] = rebates[-1]
        return found

    def _constants(self, far: Array, rebates: Array) -> Array:
        """The multiple of 1/p that each monitoring date takes from Λ.

        Under a floor the value far below is the last rebate, so each date changes it. Under a
        ceiling it stays in F, whose dead side therefore holds it too.
        """
        if not self.is_floor:
            return np.asarray(far - rebates)
        constants = np.diff(rebates, axis=0, prepend=0.0) + np.zeros(far.shape)
        constants[0] -= far
        return np.asarray(constants)

    def _transforms(self, cumulant: Cumulant, times: tuple[float, ...]) -> _Block:
        dead, live, split = self.dead.nodes, self.live.nodes, self._on_dead.places.size
        table = cumulant(self._sampled, times) * (1.0 / self._sampled)
        steps, since = table[:-1] - table[1:], table[0, split:] - table[1:-1, split:]
        exponents = (
            self._on_dead.spread(steps[:, :split]) * dead,
            self._on_live.spread(since, stride=2) * self.live.even.nodes,
            self._on_live.spread(np.array([since[-1], steps[-1, split:]])) * live,
        )
        for each in exponents:
            check_growth(each)
        on_dead, on_live, ends = map(complex_exp, exponents)
        return _Block(on_dead, on_live, *ends)

    def _through(
        self, free: Complexes, layer: Complexes, constants: Array, block: _Block
    ) -> tuple[Complexes, Complexes]:
        """Λ on the dead contour: before the block's earliest date cuts it, and a step later."""
        cut, nodes = self._along_dead, self.dead.nodes
        sources = apply(block.on_live[:, None, None] * free[..., ::2], self._live_to_dead)
        if constants.any():
            sources -= constants * (1.0 / nodes)
        state = before = layer.reshape(-1, nodes.size)
        for source, step in zip(sources.reshape(-1, *state.shape), block.on_dead[1:], strict=True):
            before, state = state, state.view(np.float64).dot(cut).view(np.complex128)
            state += source
            state *= step
        return before.reshape(layer.shape), state.reshape(layer.shape)

    def _cut(self, rule: Contour, targets: Complexes) -> Array:
        """The matrix for [g]_live, or −[g]_dead, without the term G/2 on the rule's own contour."""
        return cauchy(rule.nodes, -self._sign * rule.weights, targets)

    @cached_property
    def _along_dead(self) -> Array:
        even, odd = self.dead.even, self.dead.odd
        size = even.nodes.size
        matrix = 0.5 * np.eye(4 * size)
        blocks = matrix.reshape(size, 2, 2, size, 2, 2)  # Node, rule, real or imaginary, twice.
        blocks[:, 0, :, :, 1] = self._cut(even, odd.nodes).reshape(size, 2, size, 2)
        blocks[:, 1, :, :, 0] = self._cut(odd, even.nodes).reshape(size, 2, size, 2)
        return matrix

    @cached_property
    def _live_to_dead(self) -> Array:
        return self._cut(self.live.even, self.dead.nodes)

    @cached_property
    def _dead_to_live(self) -> Array:
        return self._cut(self.dead.even, self.live.odd.nodes)

    @cached_property
    def _along_live(self) -> Array:
        return self._cut(self.live.even, self.live.odd.nodes)
