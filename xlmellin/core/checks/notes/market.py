"""The check's own reading of a surface: discounts, cumulants, and the distances that follow."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from xlmellin.core.model.inputs import Array, Real
from xlmellin.core.model.surface import Surface

_PARAMETERS = {"sigma", "alpha", "tempering", "up_sigma", "up_tempering"}


class Input(NamedTuple):
    """What a Greek moves: "expiry", or a column of the surface, whole or in one row.

    A move in "sigma" is one in `up sigma` too. A second difference by sigma also gives the square
    of its move, as "sigma squared".
    """

    name: str
    row: int | None = None


class Jumps(NamedTuple):
    """The jumps in one direction, at each of some times. `sign` is +1 downwards and −1 upwards.

    Their cumulant is intensity·((tempering + sign·p)^α − tempering^α), less the term in p that
    makes it 0 at p = 1. A price is not smooth at tempering 0, so a move in the tempering is kept
    apart as `tangent`, and the cumulant is made linear in it.
    """

    sign: float
    intensity: Array
    tempering: Array
    tangent: Array


class MovedMarket:
    """A surface with some inputs moved, for the differences that give Greeks."""

    def __init__(self, surface: Surface, funding: float, moves: Mapping[Input, float]) -> None:
        if not _PARAMETERS.issuperset(surface.model.names):
            raise NotImplementedError(f"the check of notes has no cumulant for {surface.model}")
        columns = {name: np.array(column, float) for name, column in surface._asdict().items()}
        moves = dict(moves)
        self.delay = moves.pop(Input("expiry"), 0.0)  # Added to every date after today.
        self.tangent = moves.pop(Input("tempering"), 0.0)
        for name in ("sigma", "sigma squared"):
            columns[f"move in {name}"] = np.zeros(surface.expiry.size)
        for (name, row), amount in moves.items():
            column = columns[f"move in {name}" if name.startswith("sigma") else name]
            column[slice(None) if row is None else row] += amount
        self.expiry, self.rate, self.funding = columns["expiry"], columns["rate"], funding
        self.yearly_carry = columns["rate"] - columns["dividend"]
        self.alpha = alpha = float(columns["alpha"][0])
        move, square = columns["move in sigma"], columns["move in sigma squared"]
        unit = -(0.5 ** (0.5 * alpha)) / math.cos(0.5 * math.pi * alpha)
        down = unit * (columns["sigma"] + move) ** alpha
        # Each direction's sign, with its intensity for a year and its tempering in each row.
        self._sides = [(1.0, down, columns.get("tempering", 0.0 * down))]
        if "up_sigma" in columns:
            # Up sigma can be smaller than its move, so its power is moved by Taylor's series.
            has_jumps = columns["up_sigma"] > 0.0
            sigma = np.where(has_jumps, columns["up_sigma"], 1.0)
            growth = alpha * (move + 0.5 * (alpha - 1.0) * square / sigma) / sigma
            up = has_jumps * unit * sigma**alpha * (1.0 + growth)
            self._sides.append((-1.0, up, columns["up_tempering"]))
        # The times at which the law of a step changes.
        self.kinks = self.expiry if self.expiry.size > 1 else np.empty(0)

    def discount(self, paid: float) -> float:
        time = paid + self.delay
        return math.exp(-float(self._accrued(self.rate, time)) - self.funding * time)

    def carries(self, times: Array) -> Array:
        """log(forward/spot) at each time."""
        return self._accrued(self.yearly_carry, self._delayed(times))

    def jumps(self, times: Array) -> list[Jumps]:
        found, delayed = [], self._delayed(times)
        for sign, intensity, column in self._sides:
            tempering = np.interp(times, self.expiry, column)
            tangent = np.interp(delayed, self.expiry, column) - tempering
            tangent += self.tangent if sign > 0.0 else 0.0
            found.append(Jumps(sign, self._accrued(intensity, delayed), tempering, tangent))
        return found

    def unit_cumulant(self, p: Any, sign: float, tempering: Real, tangent: Real) -> Any:
        """The cumulant of one direction's jumps at an intensity of 1. It is 0 at p = 0 and 1."""
        at_one = self._exponent(sign, tempering, tangent)
        return self._exponent(sign * p, tempering, tangent) - p * at_one

    def cumulants(self, p: Any, times: Array) -> Any:
        """log E[(S_t/S)^p], with a row for each time and a column for each p."""
        total = p * self.carries(times)[:, None]
        for sign, *columns in self.jumps(times):
            intensity, tempering, tangent = (np.reshape(column, (-1, 1)) for column in columns)
            total = total + intensity * self.unit_cumulant(p, sign, tempering, tangent)
        return total

    def means(self, times: Array) -> Array:
        """E[log(S_t/S)]. Its slope by the tempering is infinite at tempering 0."""
        alpha, total = self.alpha, self.carries(times)
        for sign, intensity, tempering, tangent in self.jumps(times):
            moved = tangent * (alpha - 1.0) * tempering ** (alpha - 2.0)
            slope = alpha * (tempering ** (alpha - 1.0) + np.where(tangent == 0.0, 0.0, moved))
            total = total + intensity * (sign * slope - self._exponent(sign, tempering, tangent))
        return total

    def highest_power(self, horizon: float) -> float:
        """The power of the price beyond which upward jumps make its mean infinite."""
        upward = [each.tempering[0] for each in self.jumps(np.array([horizon])) if each.sign < 0.0]
        return float(min(upward, default=math.inf))

    def truncation_bound(self, horizon: float, power: float, decay: float) -> float:
        """A rise in the log price that has a chance below exp(−decay), by Chernoff's bound.

        The chance is weighted by the price to `power`, as a payoff may be.
        """
        times, room = np.linspace(0.0, horizon, 17), self.highest_power(horizon) - power
        tilts = np.minimum(np.geomspace(1e-2, 1e8, 100), 0.9999 * room)
        growth = self.cumulants(power + tilts, times) - self.cumulants(np.array([power]), times)
        return float(np.min((growth.max(axis=0) + decay) / tilts))

    def bandwidths(self, starts: Array, ends: Array, damping: float, decay: float) -> Array:
        """The frequency at which the transform of each step has fallen by exp(−decay) or more."""
        alpha, pairs = self.alpha, list(zip(self.jumps(starts), self.jumps(ends), strict=True))
        added = np.array([np.maximum(new.intensity - old.intensity, 1e-30) for old, new in pairs])
        base = np.array([new.tempering + new.sign * damping for _, new in pairs])
        frequency = base.max(axis=0) + (decay / added.sum(axis=0)) ** (1.0 / alpha)
        for _ in range(20):  # The fall grows as a power from 1 to 2, so this halves the miss.
            fall = added * (base**alpha - ((base + 1j * frequency) ** alpha).real)
            frequency = frequency * np.sqrt(decay / fall.sum(axis=0))
        return np.asarray(frequency)

    def travel(self, times: Array, damping: float, decay: float, frequency: float) -> float:
        """How far these steps can move a wave before they have damped it by exp(−decay).

        A step moves it by the slope of the transform's phase, which is its group velocity.
        """
        nudge = 0.01 * frequency
        p = damping + 1j * np.array([0.0, frequency, frequency + nudge])
        level, wave, next_wave = np.diff(self.cumulants(p, times), axis=0, prepend=0.0).T
        fallen = np.cumsum(np.maximum((level - wave).real, 0.0))
        moved = np.cumsum(np.abs((next_wave - wave).imag)) / nudge
        return float(np.max(np.interp(fallen + decay, fallen, moved) - moved))

    def widths(self, times: Array) -> Array:
        """A typical move of the log price by each time: sigma·√t at alpha 2."""
        return 1.0 / self.bandwidths(np.zeros_like(times), times, 0.0, 0.5)

    def barrier_shifts(self, starts: Array, ends: Array) -> Array:
        """How far to move a barrier inwards, for monitoring a step apart to stand for continuous.

        By Spitzer's identity, the mean maximum of a random walk is Σ E[Xₖ⁺]/k, and that of the
        whole path is ∫ E[Xₜ⁺] dt/t. With κ(p) the cumulant of a step, E[Xₜ⁺] = (1/2πi) ∫ exp(tκ)
        dp/p². So over many steps they differ by (1/2πi) ∫ log((e^κ − 1)/κ) dp/p², and so do the
        minima. At alpha 2 this is the 0.5826·sigma·√step of Broadie, Glasserman and Kou
        (Mathematical Finance 7, 1997). The integral is by the midpoint rule on the line p =
        crossing·(1 + i·sinh(angle)).
        """
        spacing = 0.04
        angles = spacing * (np.arange(500) + 0.5)
        crossing = 0.1 * self.bandwidths(starts, ends, 0.0, 0.5)[:, None]
        p = crossing * (1.0 + 1j * np.sinh(angles))
        step = self.cumulants(p, ends) - self.cumulants(p, starts)
        step = np.minimum(step.real, 1.0) + 1j * step.imag  # Far out, rounding can flip its sign.
        terms = np.log(np.expm1(step) / step) / p**2 * crossing * np.cosh(angles)
        return np.asarray(terms.real.sum(axis=1) * spacing / math.pi)

    def _exponent(self, p: Any, tempering: Real, tangent: Real) -> Any:
        alpha, moved = self.alpha, tempering + p
        power = _power(moved, alpha)
        value = power - tempering**alpha
        if np.any(tangent):
            value += tangent * alpha * (power / moved - tempering ** (alpha - 1.0))
        return value

    def _delayed(self, times: Array) -> Array:
        return np.where(times > 0.0, times + self.delay, 0.0)

    def _accrued(self, yearly: Array, times: Real) -> Array:
        """`yearly` times the time, linear between rows."""
        expiry = self.expiry
        inside = np.minimum(np.maximum(times, expiry[0]), expiry[-1])
        return np.asarray(np.interp(inside, expiry, yearly * expiry) * times / inside)


def _power(base: Any, alpha: float) -> Any:
    """The polar form takes under half the time of NumPy's complex power."""
    if not np.iscomplexobj(base):
        return base**alpha
    return np.abs(base) ** alpha * np.exp(1j * alpha * np.angle(base))
