"""Functions of the log price x, as a formula plus a Fourier series, and how to cut them exactly.

Far below its levels a note's value is a plain formula, such as cash less the underlying, since the
price is very unlikely to climb back to them. The remainder dies out quickly on the left. On the
right it may fall only as a power, since a crash can come from any height. So the series is of
exp(−damping·x) times that remainder, on a window of some width:

    f(x) = terms · (x, 1, exp(γ₁x), ...) + Σ c_k exp(p_k x),    p_k = damping + 2πik/width

with k over all integers. Since f is real, only the modes c_k with k ≥ 0 are stored. A step in time
multiplies c_k by E[exp(p_k ΔX)], and each term by its own known mean, so the heavy left tail of the
price is never truncated.

To cut f to an interval is to multiply it by that interval's indicator. The formula's part of the
result has modes in closed form. The series' part is a Toeplitz product, which is done by FFT, as
in Feng and Linetsky (Mathematical Finance 18, 2008) and Fang and Oosterlee (Numerische Mathematik
114, 2009). A series that has been cut converges slowly, so a cut is only recorded, in a Piece, and
is made once, just before the next step smooths it.
"""

import functools
import math
from bisect import bisect_left
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeGuard

import numpy as np
import scipy  # It loads scipy.fft on first use, which keeps the start short.
from numpy.typing import NDArray

from xlmellin.core.elementary import complex_exp
from xlmellin.core.induction.contours import Contour, apply, cauchy
from xlmellin.core.model.inputs import Array, Complexes
from xlmellin.core.store import Store

LOG, CASH = range(2)  # The first two columns of `terms`. Those of the powers follow.
# Lengths that FFTs are fast at. Keeping to a few lets masks and transforms be used again.
LENGTHS = [odd << doublings for doublings in range(2, 22) for odd in (4, 5, 6)]
CACHE_BYTES = 24 << 20
_SPOTS_AT_ONCE = 256
_FEW_ROWS = 2  # With no more, looking for rows that are 0 costs more than it saves.


class Piece(NamedTuple):
    """A function on low ≤ x < high, and 0 elsewhere. A list of pieces is their sum.

    `terms` and `modes` have a row for each accumulator. `modes` may leave out its last rows if
    they are 0, as they are for an accumulator whose payments all lie at earlier dates.

    Before an issuer's call, the function depends on the amount of unpaid coupons. Any field that
    does so has three axes, of which the first is that amount. The others broadcast against it.

    With a `contour`, the piece is part of a barrier's boundary layer. Its modes are then the
    amplitudes of that contour's exponentials, and its terms are 0.
    """

    low: Any
    high: Any
    terms: Array
    modes: Complexes | None = None
    contour: Contour | None = None

    def times(self, factor: float) -> "Piece":
        modes = None if self.modes is None else factor * self.modes
        return Piece(self.low, self.high, factor * self.terms, modes, self.contour)


class CutFormula(NamedTuple):
    """Each term of a formula, cut to an interval.

    If the term is `kept` in the formula, `rest` has the modes of minus the term outside the
    interval. Otherwise it has those of the term inside it.
    """

    kept: Array
    rest: Complexes


def within(pieces: Iterable[Piece], low: Any, high: Any) -> list[Piece]:
    """The function, set to 0 outside low ≤ x < high."""
    cut = []
    for start, end, terms, modes, contour in pieces:
        if _are_numbers(start, end, low, high):
            start, end = max(start, low), min(end, high)
            is_empty = start >= end
        else:
            start, end = _shared(np.maximum(start, low)), _shared(np.minimum(end, high))
            is_empty = np.all(start >= end)
        if not is_empty:
            cut.append(Piece(start, end, terms, modes, contour))
    return cut


def count_amounts(pieces: Iterable[Piece]) -> int:
    """How many amounts of unpaid coupons the function is for, or 0 if it is the same for all."""
    return max((len(field) for piece in pieces for field in piece if _by_amount(field)), default=0)


def for_amounts(pieces: Iterable[Piece], places: Sequence[int]) -> list[Piece]:
    """The function for some of those amounts. For a single one, it loses that axis."""
    index = places[0] if len(places) == 1 else list(places)
    chosen = []
    for piece in pieces:
        fields: list[Any] = [field[index] if _by_amount(field) else field for field in piece]
        chosen.append(Piece(*fields))
    return within(chosen, -math.inf, math.inf)


def add_up(arrays: Sequence[Any], rows: int = 0) -> Any:
    """A new array with their sum, in which any missing rows and columns count as 0."""
    amounts = max(each.shape[:-2] for each in arrays)
    rows = max(rows, *(each.shape[-2] for each in arrays))
    total = np.zeros((*amounts, rows, max(each.shape[-1] for each in arrays)), arrays[0].dtype)
    for each in arrays:
        total[..., : each.shape[-2], : each.shape[-1]] += each
    return total


def combine(weights: Array, modes: Complexes) -> Complexes:
    """The matrix product, without making the weights complex."""
    return (weights @ modes.view(np.float64)).view(np.complex128)


def fast_length(least: float) -> int:
    return LENGTHS[min(bisect_left(LENGTHS, least), len(LENGTHS) - 1)]


def _add_in_place(one: Any, other: Any) -> Any:
    """`add_up`, for two arrays with the same columns, either of which may be overwritten."""
    if one.shape == other.shape:
        return np.add(one, other, out=one)
    for larger, smaller in ((one, other), (other, one)):
        if larger.ndim >= smaller.ndim and larger.shape[-2] >= smaller.shape[-2]:
            larger[..., : smaller.shape[-2], :] += smaller
            return larger
    return add_up([one, other])


def _shared(end: Any) -> Any:
    """An interval's end as a number if it is the same for every amount, so that they share work."""
    first = np.ravel(end)[0]
    return float(first) if np.all(end == first) else end


def _by_amount(field: object) -> TypeGuard[NDArray[Any]]:
    return isinstance(field, np.ndarray) and field.ndim == 3


def _are_numbers(*ends: Any) -> bool:
    return np.ndarray not in map(type, ends)


def key_of(x: Any) -> Hashable:
    return x.tobytes() if type(x) is np.ndarray else x


class Window:
    """The interval low ≤ x < top on which series hold. `powers` are the γ of the formulas.

    The powers up to `growth` match the function far to the left, and any others far to the right.
    """

    def __init__(
        self, low: float, top: float, damping: float, growth: float, powers: Sequence[float]
    ) -> None:
        self.low, self.top, self.width, self.damping = low, top, top - low, damping
        self.spacing = 2.0 * math.pi / self.width
        self.powers = np.array([0.0, *powers])  # Of the columns from CASH on.
        self._on_right = np.append(False, self.powers > growth)[None]
        self.cache = Store(CACHE_BYTES)

    def nodes(self, count: int) -> Complexes:
        """The first `count` of p_k."""
        nodes: Complexes = self.cache.get(
            count, lambda: self.damping + 1j * self.spacing * np.arange(count)
        )
        return nodes

    def waves(self, x: Any, count: int) -> Complexes:
        """The first `count` of exp(p_k·x)."""
        key = ("waves", key_of(x), count)
        waves: Complexes = self.cache.get(key, lambda: complex_exp(self.nodes(count) * x))
        return waves

    def expand(self, pieces: Sequence[Piece], count: int, exact: bool) -> tuple[Array, Complexes]:
        """The formula that the pieces follow far from the levels, and `count` modes of the rest.

        A series is cut by multiplying it by the series of the interval's indicator, on a grid. If
        the result must be `exact`, that grid is fine enough that no product is aliased onto it.
        Otherwise the top modes of the series may alias onto the top modes of the result, which is
        harmless if a step is about to damp those too.
        """
        layers = [self._expand_layer(each, count) for each in pieces if each.contour]
        pieces = [each for each in pieces if not each.contour] or [pieces[0]._replace(modes=None)]
        terms, modes = self._expand_formulas(pieces, count)
        modes = functools.reduce(_add_in_place, layers, modes)
        series = [(each.low, each.high, each.modes) for each in pieces if each.modes is not None]
        if not series:
            return terms, modes
        shorter, longer = sorted([count, max(each.shape[-1] for _, _, each in series)])
        size = fast_length(2 * longer + (2 * shorter if exact else shorter))
        samples: Any = None
        for low, high, each in series:
            own, mask = scipy.fft.irfft(each, size, norm="forward"), self.mask(low, high, size)
            own = np.multiply(own, mask, out=own if own.ndim >= mask.ndim else None)
            samples = own if samples is None else _add_in_place(samples, own)
        modes = _add_in_place(modes, scipy.fft.rfft(samples, norm="forward")[..., :count])
        return terms, np.ascontiguousarray(modes)

    def cut_formula(self, low: Any, high: Any, count: int) -> CutFormula:
        """A term stays if the interval runs on for ever on the side where that term is matched."""
        key = ("formula", key_of(low), key_of(high), count)
        cut: CutFormula = self.cache.get(key, self._cut_formula, low, high, count)
        return cut

    def mask(self, low: Any, high: Any, size: int) -> Array:
        """The series of the interval's indicator, at `size` evenly spaced points."""
        key = ("mask", key_of(low), key_of(high), size)
        mask: Array = self.cache.get(key, self._mask, low, high, size)
        return mask

    def integrals(self, low: float, high: float, p: Complexes, start: float = 0.0) -> Complexes:
        """∫ formula·exp(−p(x − start)) dx over the interval's part of the window, for each term."""
        low, high = max(low, self.low), min(high, self.top)
        if low >= high:
            return np.zeros((self.powers.size + 1, p.size), np.complex128)
        return self._primitives(high, p, start) - self._primitives(low, p, start)

    def values(self, pieces: Iterable[Piece], x: Array, order: int = 0) -> Array:
        """A derivative of the function at each x: accumulators by points. There must be a piece."""
        total: Any = 0.0
        for piece in pieces:
            values = np.zeros((piece.terms.shape[0], x.size))
            inside = (piece.low <= x) & (x < piece.high)
            values[:, inside] = piece.terms @ self.basis(x[inside], order)
            inside &= x >= self.low
            if piece.modes is not None and inside.any():
                modes, contour = piece.modes, piece.contour
                if order:
                    nodes = contour.nodes if contour else self.nodes(modes.shape[1])
                    modes = modes * nodes**order
                if contour:
                    values[: len(modes), inside] += modes.view(np.float64) @ contour.sums(x[inside])
                else:
                    values[: len(modes), inside] += self._sum(modes, x[inside])
            total = total + values
        return np.asarray(total)

    def rounding(self, pieces: Iterable[Piece], x: Array) -> Array:
        """About how much of `values` is rounding, which is large where the parts cancel."""
        total: Any = 0.0
        basis = np.abs(self.basis(x))
        for piece in pieces:
            sizes = np.abs(piece.terms) @ basis
            if piece.modes is not None and not piece.contour:
                series = np.abs(piece.modes).sum(axis=1)[:, None] * np.exp(self.damping * x)
                sizes[: len(series)] += series
            total = total + sizes
        return np.asarray(total * np.finfo(float).eps)

    def basis(self, x: Array, order: int = 0) -> Array:
        """A derivative of each term's formula at each x."""
        powers, basis = self.powers[:, None], np.empty((CASH + self.powers.size, x.size))
        basis[LOG] = x if order == 0 else float(order == 1)
        basis[CASH:] = powers**order * np.exp(powers * x)
        return basis

    def sample(self, terms: Array, modes: Complexes, size: int) -> tuple[Array, Array]:
        """`size` evenly spaced points across the window, and each row of a function there."""
        first = math.ceil(self.low / self.width * size)
        step = self.width / size
        x: Array = self.cache.get(("x", size), lambda: np.arange(first, first + size, 1.0) * step)
        basis = self.cache.get(("basis", size), lambda: self.basis(x))
        undamping = self.cache.get(("undamping", size), lambda: np.exp(self.damping * x))
        series = np.roll(scipy.fft.irfft(modes, size, norm="forward"), -first, axis=-1)
        return x, terms @ basis + series * undamping

    def _expand_layer(self, piece: Piece, count: int) -> Complexes:
        """The modes of a piece with a contour. A sum over its nodes is smooth in k."""
        contour, modes = piece.contour, piece.modes
        assert contour is not None
        assert modes is not None
        few = contour.panels(count)
        p = self.damping + 1j * self.spacing * few.places
        matrix = self.cache.get(("layer", contour, count), cauchy, contour.nodes, 1.0, p)
        low, high = contour.half_line()
        start, end = (
            few.spread(apply(modes * contour.waves(x), matrix)) * self.waves(-x, count)
            for x in self.clipped(np.minimum(piece.low, high), np.maximum(piece.high, low))
        )
        return np.asarray((end - start) / self.width)

    def _expand_formulas(self, pieces: Sequence[Piece], count: int) -> tuple[Array, Complexes]:
        """`expand`, without the pieces' series. Pieces of one shape share a matrix product."""
        alike: dict[tuple[int, bool], list[Piece]] = {}
        for piece in pieces:
            shape = piece.terms.ndim, _are_numbers(piece.low, piece.high)
            alike.setdefault(shape, []).append(piece)
        terms: Any = 0.0
        products = []
        for own in alike.values():
            key = count, *((key_of(each.low), key_of(each.high)) for each in own)
            kept, rest = self.cache.get(key, self._cut_formulas, own, count)
            joined = np.concatenate([each.terms for each in own], axis=-1)
            terms = terms + joined @ kept
            if joined.shape[-2] > _FEW_ROWS:
                joined = joined[..., : joined.nonzero()[-2].max(initial=0) + 1, :]
            products.append(combine(joined, rest))
        return terms, functools.reduce(_add_in_place, products)

    def _cut_formulas(self, pieces: Sequence[Piece], count: int) -> CutFormula:
        """For the pieces' terms side by side. `kept` is the matrix that adds up those that stay."""
        kept, rests = zip(*(self.cut_formula(x.low, x.high, count) for x in pieces), strict=True)
        identity = np.eye(CASH + self.powers.size)
        matrices = [each * identity for each in kept]
        return CutFormula(np.concatenate(matrices, axis=-2), np.concatenate(rests, axis=-2))

    def _cut_formula(self, low: Any, high: Any, count: int) -> CutFormula:
        kept = np.where(self._on_right, high == math.inf, low == -math.inf) & (low < high)
        start, end = (self._primitive_modes(x, count) for x in self.clipped(low, high))
        rest = end - start
        if np.count_nonzero(kept):
            bottom, top = (self._primitive_modes(x, count) for x in (self.low, self.top))
            rest = np.where(kept.swapaxes(-1, -2), (end - top) + (bottom - start), rest)
        return CutFormula(kept.astype(float), rest)

    def _mask(self, low: Any, high: Any, size: int) -> Array:
        start, end = (self._undamped_primitive(x, size) for x in self.clipped(low, high))
        return scipy.fft.irfft(end - start, size, norm="forward")

    def clipped(self, low: Any, high: Any) -> tuple[Any, Any]:
        """The interval's part of the window. If there is none, its two ends are equal."""
        if _are_numbers(low, high):
            low = min(max(low, self.low), self.top)
            return low, min(max(high, low), self.top)
        low, high = (np.clip(x, self.low, self.top) for x in (low, high))
        if _are_numbers(high):
            return np.minimum(low, high), high
        return low, np.maximum(low, high)

    def _primitives(self, x: Any, p: Complexes, start: float) -> Complexes:
        """An antiderivative of formula·exp(−p(x − start)), for each term."""
        powers = self.powers[:, None]
        exponentials = np.exp(powers * x) * (1.0 / (powers - p))
        cash = exponentials[..., :1, :]
        primitives = np.concatenate([cash * (x - cash), exponentials], axis=-2)
        return np.asarray(primitives * complex_exp(p * (start - x)))

    def _primitive_modes(self, x: Any, count: int) -> Complexes:
        modes: Complexes = self.cache.get(
            ("primitives", key_of(x), count),
            lambda: self._primitives(x, self.nodes(count), 0.0) / self.width,
        )
        return modes

    def _undamped_primitive(self, x: Any, size: int) -> Complexes:
        """An antiderivative of exp(−2πikx/width)/width, for each k below size/2."""

        def primitive() -> Complexes:
            turns = -1j * self.spacing * np.arange(size // 2)
            turns[0] = 1.0
            modes = complex_exp(turns * x) * (1.0 / (turns * self.width))
            modes[..., :1] = x / self.width
            return modes

        modes: Complexes = self.cache.get(("undamped", key_of(x), size), primitive)
        return modes

    def _sum(self, modes: Complexes, x: Array) -> Array:
        """The series at each x. In blocks, it takes 2√count exponentials a point and not count."""
        accumulators, count = modes.shape
        block = math.gcd(count, 1 << (count.bit_length() // 2))
        blocks, nodes = modes.reshape(accumulators, -1, block), self.nodes(count)[:, None]
        sums = []
        for start in range(0, x.size, _SPOTS_AT_ONCE):
            some = x[start : start + _SPOTS_AT_ONCE]
            inner = blocks @ np.exp((nodes[:block] - self.damping) * some)
            sums.append((inner * np.exp(nodes[::block] * some)).sum(axis=1).real)
        return np.asarray(2.0 * np.hstack(sums) - modes[:, :1].real * np.exp(self.damping * x))
