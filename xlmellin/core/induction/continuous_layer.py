"""A run of sub-steps under one barrier that is watched continuously, in a few hundred unknowns.

This solves the problem of `corridor.py` for a single floor or ceiling, on the contours of
`sides.py`, so that a surface with many rows costs no Fourier series for each. The value is F + Λ.
The part F is the value at the run's end on the live side, carried back with no barrier in one
ordinary step. The boundary layer Λ starts as 0, and is made by a source at the barrier.

Let V(p) be the Laplace transform of F + Λ in the distance above the barrier, at the end of a
sub-step whose Laplace exponent is ψ. With A(q) the transform in time of the source, the sub-step
makes

    V(p) ← exp(ψ(p))·V(p) − the inverse transform of A(q)/(q − ψ(p)).

The source holds the value at the barrier to 0. That is enough below a floor too, since the price
can rise past it only by touching it. For any g that is analytic to the right of the contour, the
only pole there is the root Φ of ψ(Φ) = q, so

    ⟨g⟩ = (1/2πi) ∫ g(p)/(q − ψ(p)) dp = g(Φ)/ψ′(Φ).

The value at the barrier has the transform ⟨V⟩ − A/ψ′(Φ), which gives A = ψ′(Φ)·⟨V⟩. No root need be
searched for: with z = b/(p + b) for any b > 0, the ratio ⟨z²⟩/⟨z⟩ is z(Φ), which gives both Φ and
ψ′(Φ). So one matrix, 1/(q − ψ(p)), does all the work.

A rebate has the transform R(q). At a ceiling the value is held to it, so A = ψ′(Φ)·(⟨V⟩ − R). Under
a floor the rebate is the value on the whole dead side, and as in `corridor.py` the payoff becomes
V − qR/p. The source is then ψ′(Φ)·⟨V⟩ − qR/Φ + R·ψ(p)/p.

V is kept on the live contour, for ⟨V⟩. The sources alone are added up on the dead contour, whose
exponentials then give Λ on the live side.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from xlmellin.core.elementary import complex_exp
from xlmellin.core.induction.contours import SinhPath, check_growth
from xlmellin.core.induction.corridor import Payout, rebate_transform
from xlmellin.core.induction.grid import Grid
from xlmellin.core.induction.inversion import ABSCISSA, Cauchy, euler_rule
from xlmellin.core.induction.series import CASH, Piece, count_amounts
from xlmellin.core.induction.sides import BarrierSide, far_constant, rows_in_use
from xlmellin.core.induction.steps import exponents
from xlmellin.core.induction.substeps import SubStep
from xlmellin.core.model.inputs import Complexes

NEAREST = 1e-6  # In the log price. Λ is not resolved any nearer to the barrier.
_AT_ONCE = 24  # Sub-steps whose matrices are made together.


class _Resolvent:
    """What one sub-step needs whatever the payoff.

    The nodes p are those of both contours. `rule` has the live one's weights, and 0 for the rest.
    """

    def __init__(self, p: Complexes, rule: Complexes, psi: Complexes, count: int) -> None:
        self.rule, self.factors, self.over_p = rule, complex_exp(psi), psi / p
        self.nodes, self.weights = euler_rule(count, psi.real.max())
        self.matrix = Cauchy(self.nodes, psi)
        # With b about as large as Φ, the two integrals lose no digits.
        live = slice(np.count_nonzero(rule))
        b = np.interp(2.0 * ABSCISSA, np.maximum.accumulate(np.abs(psi[live])), np.abs(p[live]))
        z = b / (p + b)
        first, second = self.at_barrier(np.array([z, z * z]))
        self.roots, self.slopes = b * (first / second - 1.0), second / first**2

    @property
    def nbytes(self) -> int:
        return 8 * self.nodes.size * self.factors.size

    def at_barrier(self, transforms: Complexes) -> Complexes:
        """⟨g⟩ at each q, for each g along the last axis."""
        terms = transforms * self.rule
        sums = self.matrix.over_modes(terms.reshape(-1, terms.shape[-1]))
        return sums.reshape(*terms.shape[:-1], -1)

    def inverse(self, sources: Complexes) -> Complexes:
        """The inverse transform of A(q)/(q − ψ(p)) at each p, for each A along the last axis."""
        sums = self.matrix.over_nodes(sources.reshape(-1, self.nodes.size) * self.weights)
        return sums.reshape(*sources.shape[:-1], -1)


class ContinuousLayer:
    """For a barrier that is hit outside low ≤ x < high, of which one is infinite."""

    def __init__(
        self, grid: Grid, left: SinhPath, right: SinhPath, low: float, high: float
    ) -> None:
        self.grid, self.is_floor = grid, math.isinf(high)
        live, dead = (right, left) if self.is_floor else (left, right)
        self.live = BarrierSide(grid, live, low if self.is_floor else high, stride=2)
        self.dead, _ = dead.resolving(NEAREST).rules(self.live.level)
        self.nodes = np.append(self.live.nodes, self.dead.nodes)
        self._rule: Complexes = np.append(self.live.even.weights, np.zeros(self.dead.nodes.size))
        self._rule[0] *= 2.0  # `Cauchy` adds every node's conjugate but the first one's.

    def back(
        self, pieces: Sequence[Piece], substeps: Sequence[SubStep], paid: Sequence[list[Payout]]
    ) -> Piece:
        """Λ at the start of these sub-steps, latest first, from the function at their end.

        `paid` has what a hit pays in each.
        """
        zero, size = np.zeros(pieces[0].terms.shape[-2:]), self.live.nodes.size
        rows = rows_in_use(pieces, np.array([zero[:, CASH], *(each.end for each in paid[0])]))
        # An axis for the amounts owed, which may have one entry, then the rows, then the nodes.
        shape = (max(count_amounts(pieces), 1), rows)
        state = np.zeros((*shape, self.nodes.size), np.complex128)
        state[..., :size] = self.live.transform(pieces, shape)
        far = far_constant(pieces, shape)
        for step, payouts in zip(self._resolvents(substeps), paid, strict=True):
            sources = step.slopes * step.at_barrier(state)
            state *= step.factors
            if not self.is_floor:  # The left contour leaves the far constant out of V.
                sources += far * (step.slopes / step.nodes)
            if payouts:
                rebate = rebate_transform(payouts, rows, step.nodes)
                sources -= rebate * (step.nodes / step.roots if self.is_floor else step.slopes)
                if self.is_floor:
                    state -= step.inverse(rebate) * step.over_p
            state -= step.inverse(sources)
        modes = state[..., size:] * self.dead.weights
        return Piece(*self.dead.half_line(), zero, modes if len(modes) > 1 else modes[0], self.dead)

    def _resolvents(self, substeps: Sequence[SubStep]) -> Iterator[_Resolvent]:
        for first in range(0, len(substeps), _AT_ONCE):
            some = tuple(substeps[first : first + _AT_ONCE])
            yield from self.grid.kept(some[0].increment.cumulant, (self, some), self._made, some)

    def _made(self, substeps: Sequence[SubStep]) -> list[_Resolvent]:
        table = exponents([each.increment for each in substeps], self.nodes)
        for on_contour in np.split(table, [self.live.nodes.size], axis=1):
            check_growth(on_contour)
        return [
            _Resolvent(self.nodes, self._rule, psi, each.nodes)
            for psi, each in zip(table, substeps, strict=True)
        ]
