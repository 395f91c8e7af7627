"""Legs that are valued together, date by date: one note for each market, at all its spots."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from xlmellin.core.checks import local_vol as checked_local_vol
from xlmellin.core.checks import notes as checked_notes
from xlmellin.core.checks.check import Check
from xlmellin.core.induction.pricing import BY_LEG, VEGA_BY_ROW, Note
from xlmellin.core.local_vol import pricing as local_vol
from xlmellin.core.local_vol.pricing import LOCAL_VOL
from xlmellin.core.model.inputs import Array, Estimate, Values
from xlmellin.core.model.models import TS
from xlmellin.core.model.surface import Surface, columns_of
from xlmellin.core.pricers.pricer import count_of
from xlmellin.core.products.legs import Leg, WatchedLeg
from xlmellin.errors import AccuracyError, InputError, XlmellinError


class _Scenarios(NamedTuple):
    """The `rows` of a call that differ in spot alone. `market` tells them from the others."""

    rows: list[int]
    market: tuple[float, ...]
    legs: list[Leg]
    spots: Array
    surface: Surface
    funding: float


class NotePricer:
    """The values hold spot and funding, and the flat market too unless there is a `surface`.

    A result has the scenarios along its last axis, and one line unless it is by leg or by row.
    """

    widest = 8.0  # Spots that differ by more than this factor are not valued together.

    def __init__(
        self, legs: Sequence[Leg], surface: Surface | None, capital: float | None = None
    ) -> None:
        self.legs, self.surface, self.capital = legs, surface, capital
        # Why each scenario failed. It is kept, since finding it out again would repeat the work.
        self._failures: dict[tuple[tuple[float, ...], float, str], XlmellinError] = {}
        self._refusals: dict[str, InputError] = {}  # By output. They hold for every scenario.

    def count_lines(self, output: str) -> int:
        if output == VEGA_BY_ROW and self.surface is not None:
            return self.surface.expiry.size
        return len(self.legs) if output in BY_LEG else 1

    def compute(self, values: Values, outputs: Sequence[str]) -> list[Array]:
        tables = [self._blank(values, output) for output in outputs]
        groups = list(self._scenarios(values)) if outputs else []
        # Delta and gamma come from the passes of the price, so they take no share of the work.
        costly = {"price" if output in ("delta", "gamma") else output for output in outputs}
        for group in groups:
            note = self._note(group, share=1.0 / (len(groups) * len(costly)))
            for output, table in zip(outputs, tables, strict=True):
                if output not in self._refusals:
                    table[:, group.rows] = self._values(note, group, output)
        return tables

    def failure(self, row: Values, output: str) -> XlmellinError | None:
        """Why `compute` gave NaN, if it did."""
        (group,) = self._scenarios(row)
        own = self._failures.get((group.market, float(group.spots[0]), output))
        return own or self._refusals.get(output)

    def explain(self, row: Values, output: str) -> str:
        (group,) = self._scenarios(row)
        found = self._note(group).evaluate(output)
        return f"{found.description}, error estimate {np.max(np.array(found.errors)):.1e}."

    def check(self, values: Values, outputs: Sequence[str]) -> list[Check]:
        method = checked_notes.method_for(self.legs)
        checks = [
            Check(method, self._blank(values, output), self._blank(values, output))
            for output in outputs
        ]
        for group in self._scenarios(values) if outputs else ():
            second = checked_notes.check(
                group.legs, group.spots, group.surface, group.funding, outputs, self.capital
            )
            for check, found in zip(checks, second, strict=True):
                check.value[:, group.rows] = found.value.T
                check.tolerance[:, group.rows] = found.tolerance.T
        return checks

    def _note(self, group: _Scenarios, share: float = 1.0) -> Note:
        return Note(group.legs, group.spots, group.surface, group.funding, self.capital, share)

    def _values(self, note: Note, group: _Scenarios, output: str) -> Array:
        """Lines by spots. It records why any is NaN."""
        spots = group.spots.tolist()
        try:
            found = note.evaluate(output)
        except InputError as refusal:
            self._refusals[output] = refusal
            return np.array(math.nan)
        except AccuracyError as refusal:
            self._failures |= {(group.market, spot, output): refusal for spot in spots}
            return np.array(math.nan)
        values, errors = np.array(found.values), np.max(np.array(found.errors), axis=0)
        for at in np.flatnonzero(~np.isfinite(values).all(axis=0)).tolist():
            self._failures[group.market, spots[at], output] = _inaccuracy(output, errors[at])
        return values

    def _blank(self, values: Values, output: str) -> Array:
        return np.full((self.count_lines(output), count_of(values)), math.nan)

    def _scenarios(self, values: Values) -> Iterator[_Scenarios]:
        count = count_of(values)
        names = ("funding", *(columns_of(TS)[1:] if self.surface is None else ()))
        columns = [np.broadcast_to(values.get(name, 0.0), count).tolist() for name in names]
        spots = np.broadcast_to(values["spot"], count)
        # A touch with no side changes as spot passes its level.
        watched = (leg for leg in self.legs if isinstance(leg, WatchedLeg))
        turns = sorted(leg.barrier for leg in watched if not leg.direction)
        sides = np.searchsorted(turns, spots, side="right").tolist()
        markets = list(zip(*columns, strict=True))
        alike: dict[tuple[tuple[float, ...], int], list[list[int]]] = defaultdict(list)
        for row in np.argsort(spots).tolist():
            runs = alike[markets[row], sides[row]]
            if not runs or spots[row] > self.widest * spots[runs[-1][0]]:
                runs.append([])
            runs[-1].append(row)
        for (market, _), runs in alike.items():
            funding, *flat = market
            surface = Surface.flat(*flat) if self.surface is None else self.surface
            for rows in runs:
                legs = [leg.sided(float(spots[rows[0]])) for leg in self.legs]
                yield _Scenarios(rows, market, legs, spots[rows], surface, funding)


class LocalVolPricer(NotePricer):
    """The one output "local vol". The smiles move with spot, so each spot is a model of its own."""

    widest = 1.0

    def explain(self, row: Values, output: str) -> str:
        (group,) = self._scenarios(row)
        found = self._estimate(group, 1.0)
        return f"{found.description}, error estimate {found.errors[0]:.1e}."

    def compute(self, values: Values, outputs: Sequence[str]) -> list[Array]:
        table, groups = self._blank(values, LOCAL_VOL), list(self._scenarios(values))
        for group in groups:
            try:
                table[:, group.rows] = self._estimate(group, 1.0 / len(groups)).values[0]
            except (AccuracyError, InputError) as refusal:
                self._failures[group.market, float(group.spots[0]), LOCAL_VOL] = refusal
        return [table]

    def check(self, values: Values, outputs: Sequence[str]) -> list[Check]:
        found, tolerances = self._blank(values, LOCAL_VOL), self._blank(values, LOCAL_VOL)
        for rows, _, legs, spots, surface, funding in self._scenarios(values):
            second = checked_local_vol.check(legs, float(spots[0]), surface, funding)
            found[:, rows], tolerances[:, rows] = second.value, second.tolerance
        return [Check(checked_local_vol.METHOD, found, tolerances)]

    def _estimate(self, group: _Scenarios, share: float) -> Estimate:
        spot = float(group.spots[0])
        return local_vol.evaluate(group.legs, spot, group.surface, group.funding, share)


def _inaccuracy(output: str, error: float) -> AccuracyError:
    if math.isfinite(error):
        return AccuracyError(
            f'"{output}" is uncertain by {error:.1e}, which is too much to give it: see the limits '
            "on notes in the documentation"
        )
    return AccuracyError(
        f'"{output}" cannot be resolved: spot may be too near a continuous lower barrier, or a '
        "level that is observed within minutes, or the value may be infinite"
    )
