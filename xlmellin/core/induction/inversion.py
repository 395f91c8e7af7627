"""Euler's method for inverting a Laplace transform u(q) = ∫ exp(−qs)·v(s) ds, at s = 1.

The trapezoid rule on the line Re q = a, with a step of π, gives the alternating series

    v(1) ≈ (exp(a)/2)·Σ (−1)^k·u(a + iπk),    over all integers k.

Its error is exp(−2a)·v(3) and smaller terms. The series converges slowly, so its last partial sums
are averaged with binomial weights (Abate and Whitt, Numerical inversion of Laplace transforms of
probability distributions, ORSA Journal on Computing 7, 1995).

With ψ the Laplace exponent of a step, the transforms here are made of 1/(q − ψ(p)) and of the root
Φ of ψ(Φ) = q.
"""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import bdtrc

from xlmellin.core.induction.grid import Grid
from xlmellin.core.induction.series import combine
from xlmellin.core.induction.steps import Increment, exponents
from xlmellin.core.model.inputs import Array, Complexes
from xlmellin.errors import AccuracyError

ABSCISSA = 10.0  # The inversion's error is exp(−2·this), and it magnifies rounding by exp(this).
_LEAST_NODES, _AVERAGED = 25, 14  # The method averages the sums that end on the last few nodes.
_SHARES = np.linspace(0.0, 1.0, 65) ** 2  # Of a series' modes, at which ψ is sampled.
_BLOCK, _KEPT = 1 << 15, 1 << 21  # Entries of a matrix that are made at once, and that are kept.


def count_nodes(grid: Grid, increments: Sequence[Increment], step: tuple[float, float]) -> Array:
    """How many nodes the inversion needs, for each of some parts of a step.

    Each mode has a pole at q = ψ(p), whose height is set by the drift. The series only starts to
    alternate, as the averaging needs it to, beyond the highest pole of a mode that matters.
    """
    psi = exponents(increments, grid.damping + 1j * grid.spacing * grid.needs(*step) * _SHARES)
    turning = np.abs(psi.imag * (psi.real > psi.real[:, :1] - grid.decay)).max(axis=1)
    return np.asarray(_LEAST_NODES + 2 * grid.refinement + np.ceil(0.7 * turning / math.pi), int)


def euler_rule(count: int, growth: float) -> tuple[Complexes, Array]:
    """The nodes q and their weights, from the lowest up, for `count` values of k from 0.

    The line must pass to the right of every pole, so it allows for the greatest real part of ψ.
    """
    abscissa = ABSCISSA + 1.5 * growth
    heights, signs = _alternating(count)
    return heights + abscissa, 0.5 * math.exp(abscissa) * signs


@functools.lru_cache(64)
def _alternating(count: int) -> tuple[Complexes, Array]:
    """iπk, and (−1)^k times the share of the averaged sums that hold that term."""
    k = np.arange(1 - count, count)
    averaging = bdtrc(np.maximum(np.abs(k) - count + _AVERAGED, -1), _AVERAGED, 0.5)
    return np.asarray(1j * math.pi * k, np.complex128), (-1.0) ** k * averaging


class Inversion:
    """The nodes q, from the lowest up, with their weights, roots Φ and slopes ψ′(Φ)."""

    def __init__(self, grid: Grid, increment: Increment, count: int) -> None:
        growth = increment.exponent(np.append(grid.powers, grid.damping) + 0j).real.max()
        self.nodes, self.weights = euler_rule(count, growth)
        self.roots, self.slopes = (
            np.concatenate([each[:0:-1].conj(), each])
            for each in _roots(increment, self.nodes[count - 1 :], grid.damping)
        )


def real_roots(increment: Increment, heights: Array, least: float) -> Array:
    """Roughly where ψ reaches each height, to the right of `least`."""
    ladder = least * 1.5 ** np.arange(70)
    return np.interp(heights, np.maximum.accumulate(increment.exponent(ladder + 0j).real), ladder)


def _roots(increment: Increment, nodes: Complexes, least: float) -> tuple[Complexes, Complexes]:
    """Φ and ψ′(Φ), by Newton's method. There is only one root to the right of `least`.

    A step that would go far to the left is shortened, or it could find a root that is not Φ.
    SciPy's Newton has no such safeguard, and its bracketing methods take only real roots.
    """
    roots = real_roots(increment, np.abs(nodes), least) + 0j
    circle = 1e-3 * 1j ** np.arange(4)[:, None]  # For ψ and ψ′, by Cauchy's formula.
    is_near = False
    for _ in range(60):
        around = increment.exponent((roots * (1.0 + circle)).ravel()).reshape(4, -1)
        slopes = (around / circle).mean(axis=0) / roots
        steps = (nodes - around.mean(axis=0)) / slopes
        if is_near:  # One step more has doubled the digits, of the slopes too.
            return roots + steps, slopes
        is_near = np.abs(steps / roots).max() < 1e-7
        too_far = (roots + steps).real < 0.3 * roots.real
        steps[too_far] *= -0.7 * roots.real[too_far] / steps.real[too_far]
        roots = roots + steps
    raise AccuracyError("a continuous barrier cannot be priced in this market")


class Cauchy:
    """The Cauchy matrix 1/(row − column), which is made in blocks to bound the memory.

    The rows, reversed, are their own conjugates. The columns are for the modes with k ≥ 0, and
    those with k < 0 are their conjugates. Only the real matrix 1/|row − column|² is made, which
    is the quicker. Its entries times conj(row) − conj(column) are the complex ones.
    """

    def __init__(self, rows: Complexes, columns: Complexes) -> None:
        self.rows, self.columns = rows, columns
        self._kept = list(self._make()) if rows.size * columns.size <= _KEPT else None

    def _make(self) -> Iterator[tuple[slice, Array]]:
        width, rows = max(_BLOCK // self.rows.size, 16), self.rows[:, None]
        across = rows.real[:1] if (rows.real == rows[0].real).all() else rows.real
        for start in range(0, self.columns.size, width):
            some = slice(start, start + width)
            block = np.square(rows.imag - self.columns[some].imag.copy())
            block += np.square(across - self.columns[some].real)
            yield some, np.reciprocal(block, out=block)

    def over_modes(self, modes: Complexes) -> Complexes:
        """Σ modes/(row − column) over every k, negative too."""
        both = np.concatenate([modes, modes * self.columns.conj()]).T.copy()
        sums = np.zeros((2 * len(modes), self.rows.size), np.complex128)
        for some, block in self._kept or self._make():
            sums += combine(block, both[some]).T
        half: Complexes = sums[: len(modes)] * self.rows.conj() - sums[len(modes) :]
        counted_twice: Complexes = modes[:, :1] / (self.rows - self.columns[0])
        return half + half[:, ::-1].conj() - counted_twice

    def over_nodes(self, amounts: Complexes) -> Complexes:
        """Σ amounts/(row − column) over the rows."""
        both = np.concatenate([amounts * self.rows.conj(), amounts]).T.copy()
        sums = np.concatenate([combine(block.T, both) for _, block in self._kept or self._make()]).T
        return np.asarray(sums[: len(amounts)] - sums[len(amounts) :] * self.columns.conj())
