"""One pass over a schedule, from its last date back to today.

The value is a sum of parts, one for each set of barriers that must not have been hit. Each part
moves only between the dates on which something happens to it, so a barrier's daily closes cost
the coupons nothing. Only an issuer's call mixes the parts.

A part leaves out the coupons that are already owed, since the accumulator MEMORY_VALUE values
those. What is owed matters only to the issuer's choice. So while a call lies ahead, the pieces of
a part have an axis for each amount that could be owed, and all the amounts take a step together.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import TypeAlias

import numpy as np

from xlmellin.core.induction.boundary_layer import BoundaryLayer
from xlmellin.core.induction.continuous_layer import ContinuousLayer
from xlmellin.core.induction.corridor import CorridorSteps, Payout
from xlmellin.core.induction.cumulant import Cumulant
from xlmellin.core.induction.grid import Grid
from xlmellin.core.induction.issuer import call_boundaries
from xlmellin.core.induction.layers import Layers
from xlmellin.core.induction.schedule import (
    ALWAYS,
    MEMORY_PROBABILITY,
    MEMORY_VALUE,
    PRICE,
    Payment,
    Rebate,
    Schedule,
    Survivors,
    UnpaidCoupon,
    inclusion_exclusion,
    subsets,
)
from xlmellin.core.induction.series import (
    CASH,
    LENGTHS,
    LOG,
    Piece,
    add_up,
    combine,
    count_amounts,
    for_amounts,
    within,
)
from xlmellin.core.induction.steps import FreeSteps
from xlmellin.core.induction.substeps import SubStep, substeps
from xlmellin.core.model.inputs import Array


@dataclass
class Part:
    """A function of x on date number `day`, discounted to today."""

    day: int
    pieces: list[Piece]


Parts: TypeAlias = dict[Survivors, Part]
# Where the issuer calls: by the date's number, and by the barriers that have not been hit, the
# result of `call_boundaries`, which has a row for each amount that could be owed.
Policy: TypeAlias = dict[int, dict[Survivors, Array]]


def owed_amounts(schedule: Schedule) -> list[list[float]]:
    """What could be owed as each date begins, up to the date after the issuer's last call."""
    dates = schedule.dates
    last_call = max((day for day, date in enumerate(dates) if date.call is not None), default=-1)
    amounts = [[schedule.owed]]
    for date in dates[: last_call + 1]:
        if date.memory is None:
            amounts.append(amounts[-1])
        else:
            amounts.append(sorted({0.0, *(owed + date.memory.quantity for owed in amounts[-1])}))
    return amounts if last_call >= 0 else []


def series_days(schedule: Schedule, layers: Layers) -> Sequence[int]:
    """The dates that a series may stop on. A boundary layer takes its barrier's closes itself."""
    has_closes = len(layers) < len(schedule.barriers)
    return range(len(schedule.dates)) if has_closes else schedule.events


class Pass:
    """Values `accumulators` at the spots' x, for a note whose notional is `size`.

    The issuer follows the `policy` of an earlier pass. With none, this pass must value the price,
    and it finds the policy. The parts that have one of the `layers` take their barrier
    by its method.
    """

    def __init__(
        self,
        schedule: Schedule,
        accumulators: Sequence[int],
        grid: Grid,
        layers: Layers,
        cumulant: Cumulant,
        spots: Array,
        size: float,
        policy: Policy | None = None,
    ) -> None:
        self.schedule, self.grid, self.cumulant, self.size = schedule, grid, cumulant, size
        self.layers, self.finds_policy, self.policy = layers, policy is None, policy or {}
        self.rows = {accumulator: row for row, accumulator in enumerate(accumulators)}
        self.times = schedule.times
        paid = (each.paid for each in schedule.payments() if each.paid is not None)
        cumulant.learn([*self.times, *paid])
        stops = [self.times[day] for day in series_days(schedule, layers)]
        self.free = FreeSteps(grid, cumulant, stops, spots)
        self.corridor = CorridorSteps(self.free)
        self._columns = {power: CASH + at for at, power in enumerate(grid.powers.tolist())}

    def today(self) -> list[Piece]:
        """The value of each accumulator, as a function of spot."""
        owed = owed_amounts(self.schedule)
        parts: Parts = {}
        for day in reversed(self.schedule.events):  # `_on` goes through the dates in between.
            date = self.schedule.dates[day]
            if date.call is not None:
                parts = self._call(parts, day, owed[day + 1])
            if date.autocall is not None:
                for surviving, part in parts.items():
                    part.pieces = within(self._on(day, surviving, part), -math.inf, date.autocall)
            self._coupon(parts, day, owed[day : day + 2])
            self._pay(parts, day, self._pieces(date.payments))
            for surviving, part in parts.items():
                self._monitor(day, surviving, part)
        pieces = [
            piece for surviving, part in parts.items() for piece in self._on(0, surviving, part)
        ]
        pieces.append(Piece(-math.inf, math.inf, self._no_terms()))
        return [self._with_unpaid(piece, self.schedule.missed) for piece in pieces]

    def _no_terms(self) -> Array:
        return np.zeros((len(self.rows), CASH + self.grid.powers.size))

    def _pieces(self, payments: Sequence[Payment]) -> dict[Survivors, list[Piece]]:
        """The payments to this pass's accumulators, with those on one interval added together."""
        pieces: dict[Survivors, dict[tuple[float, float], Piece]] = {}
        for accumulator, span, paid, surviving in payments:
            if accumulator not in self.rows:
                continue
            intervals = pieces.setdefault(surviving, {})
            if span[:2] not in intervals:
                intervals[span[:2]] = Piece(span.low, span.high, self._no_terms())
            terms = intervals[span[:2]].terms[self.rows[accumulator]]
            discount = 1.0 if paid is None else self.cumulant.discount(paid)
            terms[CASH] += discount * span.cash
            if span.log:
                terms[LOG] += discount * span.log
            if span.asset:
                terms[self._columns[span.power]] += discount * span.asset
        return {surviving: list(intervals.values()) for surviving, intervals in pieces.items()}

    def _on(self, day: int, surviving: Survivors, part: Part) -> list[Piece]:
        """Moves the part back to that date, and returns its pieces."""
        layer = self.layers.get(surviving)
        if isinstance(layer, BoundaryLayer):
            self._in_layer(day, surviving, part, layer)
        elif layer:
            self._in_continuous_layer(day, surviving, part, layer)
        elif surviving:
            self._through_closes(day, surviving, part)
        self._step(day, surviving, part)
        return part.pieces

    def _in_layer(self, day: int, surviving: Survivors, part: Part, layer: BoundaryLayer) -> None:
        """Moves the part back to that date in one run, if its barrier is monitored on the way."""
        dates = self.schedule.dates
        closes = [
            each for each in range(part.day - 1, day, -1) if surviving & dates[each].monitored
        ]
        if not closes:
            return
        rebates = np.zeros((len(closes), len(self.rows)))
        if self._rebates(surviving, closes[-1]):
            for paid, each in zip(rebates, closes, strict=True):
                paid += sum(
                    self._at_hit(x, self.times[each]) for x in self._rebates(surviving, each)
                )
        pieces = part.pieces or [Piece(-math.inf, math.inf, self._no_terms())]
        times = [self.times[each] for each in (part.day, *closes, day)]
        part.pieces = within(pieces, *layer.live.interval)
        self._step(day, surviving, part)
        part.pieces += layer.back(pieces, self.cumulant, times, rebates)

    def _in_continuous_layer(
        self, day: int, surviving: Survivors, part: Part, layer: ContinuousLayer
    ) -> None:
        """Moves the part back to that date, on the live side of its barrier."""
        if part.day == day:
            return
        live = layer.live.interval
        pieces = within([Piece(*live, self._no_terms()), *part.pieces], *live)
        correction = layer.back(pieces, *self._substeps(day, surviving, part))
        part.pieces = within([self._freely(day, part.day, pieces), correction], *live)
        part.day = day

    def _through_closes(self, day: int, surviving: Survivors, part: Part) -> None:
        """Moves the part back through its barriers' monitoring dates that follow that date."""
        dates = self.schedule.dates
        between = range(part.day - 1, day, -1)
        closes = (each for each in between if surviving & dates[each].monitored)
        for barriers, alike in groupby(closes, lambda each: surviving & dates[each].monitored):
            run = list(alike)
            is_free = self.schedule.corridor(surviving) == (-math.inf, math.inf)
            if is_free and part.pieces and not self._rebates(surviving, run[-1]):
                self._step(run[0], surviving, part)
                low, high = self.schedule.interval(barriers)
                times = [self.times[each] for each in run]
                part.pieces = [self.free.back_through(part.pieces[0], low, high, times)]
                part.day, run = run[-1], run[-1:]
            for each in run:
                self._step(each, surviving, part)
                self._monitor(each, surviving, part)

    def _step(self, day: int, surviving: Survivors, part: Part) -> None:
        """Moves the part back to that date, when it has no monitoring date in between."""
        if part.day == day:
            return
        floor, ceiling = self.schedule.corridor(surviving)
        if floor >= min(ceiling, self.grid.top):
            part.pieces = []
        elif floor > -math.inf or ceiling < self.grid.top:
            part.pieces = self._inside(day, surviving, part, floor, ceiling)
        elif part.pieces:
            part.pieces = [self._freely(day, part.day, part.pieces)]
        part.day = day

    def _freely(self, day: int, later: int, pieces: list[Piece]) -> Piece:
        """The expectation on that date of a function on a later one, with no barrier."""
        pointwise = self.finds_policy and self.schedule.dates[day].call is not None
        return self.free.back(pieces, self.times[day], self.times[later], pointwise)

    def _inside(
        self, day: int, surviving: Survivors, part: Part, low: float, high: float
    ) -> list[Piece]:
        """The part at that earlier date, inside a continuous barrier."""
        if count := count_amounts(part.pieces):  # This step takes one amount at a time.
            apart = (Part(part.day, for_amounts(part.pieces, [at])) for at in range(count))
            moved = [self._inside(day, surviving, each, low, high)[0] for each in apart]
            terms, modes = np.array([x.terms for x in moved]), np.array([x.modes for x in moved])
            return [Piece(low, high, terms, modes)]
        pieces = part.pieces or [Piece(low, high, self._no_terms())]
        for substep, paid in zip(*self._substeps(day, surviving, part), strict=True):
            pieces = [self.corridor.back(pieces, low, high, substep, paid)]
        return within(pieces, low, high)

    def _substeps(
        self, day: int, surviving: Survivors, part: Part
    ) -> tuple[list[SubStep], list[list[Payout]]]:
        """Those from the part's date back to that one, and what a hit pays in each."""
        rebates = self._rebates(surviving, part.day)
        # A rebate's discount factor has a kink when its payment falls on a row of the surface.
        kinks = {
            knot - each.delay for each in rebates if each.delay for knot in self.cumulant.knots
        }
        steps = substeps(self.grid, self.cumulant, self.times[day], self.times[part.day], kinks)
        paid = [
            [Payout(self._at_hit(each, start), self._at_hit(each, end)) for each in rebates]
            for start, end, *_ in steps
        ]
        return steps, paid

    def _rebates(self, surviving: Survivors, day: int) -> list[Rebate]:
        """The rebates due for a hit on that date. They belong to their own barrier's part."""
        if len(surviving) != 1:
            return []
        rebates = self.schedule.barriers[min(surviving)].rebates
        return [each for each in rebates if each.until >= day and each.accumulator in self.rows]

    def _at_hit(self, rebate: Rebate, time: float) -> Array:
        """The rebate's value today, in its own row.

        For theta every date comes sooner, but a hit today stays today.
        """
        cumulant = self.cumulant if time else self.cumulant.on_time
        amounts = np.zeros(len(self.rows))
        discount = 1.0 if rebate.delay is None else cumulant.discount(time + rebate.delay)
        amounts[self.rows[rebate.accumulator]] = rebate.amount * discount
        return amounts

    def _pay(self, parts: Parts, day: int, payments: dict[Survivors, list[Piece]]) -> None:
        for surviving, pieces in payments.items():
            part = parts.setdefault(surviving, Part(day, []))
            part.pieces = self._on(day, surviving, part) + pieces

    def _monitor(self, day: int, surviving: Survivors, part: Part) -> None:
        date = self.schedule.dates[day]
        if not (barriers := surviving & date.monitored):
            return
        low, high = self.schedule.interval(barriers)
        part.pieces = within(self._on(day, surviving, part), low, high)
        if rebates := self._rebates(surviving, day):
            terms = self._no_terms()
            terms[:, CASH] = sum(self._at_hit(each, date.time) for each in rebates)
            paid = [Piece(-math.inf, math.inf, terms)]
            part.pieces += within(paid, -math.inf, low) + within(paid, high, math.inf)

    def _coupon(self, parts: Parts, day: int, owed: Sequence[list[float]]) -> None:
        """Takes the parts back to before the date's memory coupon is observed, if it has one.

        While a call lies ahead, `owed` has the amounts that could be owed before and after that.
        """
        memory, has_call_ahead = self.schedule.dates[day].memory, len(owed) == 2
        if memory is None:
            return
        for surviving, part in parts.items():
            if surviving and not has_call_ahead:  # No coupon depends on a barrier.
                continue
            met = missed = self._on(day, surviving, part)
            if has_call_ahead:
                places = {amount: place for place, amount in enumerate(owed[1])}
                met = for_amounts(met, [places[0.0]])
                missed = for_amounts(missed, [places[x + memory.quantity] for x in owed[0]])
            part.pieces = [
                *map(self._settled, within(met, memory.level, math.inf)),
                *(
                    self._with_unpaid(piece, memory.unpaid)
                    for piece in within(missed, -math.inf, memory.level)
                ),
            ]

    def _settled(self, piece: Piece) -> Piece:
        """The piece where a memory coupon is met, so that no later coupon pays those owed."""
        piece = piece.times(1.0)
        for accumulator in self.rows.keys() & {MEMORY_VALUE, MEMORY_PROBABILITY}:
            row = self.rows[accumulator]
            piece.terms[row] = 0.0
            if piece.modes is not None:
                piece.modes[row : row + 1] = 0.0
        return piece

    def _with_unpaid(self, piece: Piece, unpaid: Sequence[UnpaidCoupon]) -> Piece:
        """The piece, plus the value of being paid those missed coupons later."""
        terms, modes = piece.terms, piece.modes
        for accumulator, amount, per_unit in unpaid:
            if accumulator in self.rows:
                row, source = self.rows[accumulator], self.rows[per_unit]
                terms = terms.copy()
                terms[..., row, :] += amount * terms[..., source, :]
                if modes is not None:
                    rows = max(row, source) + 1
                    modes = modes.copy() if rows <= modes.shape[-2] else add_up([modes], rows)
                    modes[..., row, :] += amount * modes[..., source, :]
        return piece._replace(terms=terms, modes=modes)

    def _call(self, parts: Parts, day: int, owed: list[float]) -> Parts:
        """The parts before the issuer chooses, who knows what is owed and what has been hit.

        The choice is made on the whole value in each state of the barriers, which is the sum of
        the parts that survive in it. Inclusion and exclusion then turns the states back into parts.
        """
        payments = self._pieces(self.schedule.dates[day].call or []).get(ALWAYS, [])
        if not parts and not payments:
            return parts
        pieces = {surviving: self._on(day, surviving, part) for surviving, part in parts.items()}
        policy = self.policy.setdefault(day, {})
        relevant = ALWAYS.union(*(parts if self.finds_policy else policy))
        chosen = {}
        for state in subsets(relevant.union(*parts)):
            going_on = self._total(
                [piece for surviving in parts if surviving <= state for piece in pieces[surviving]],
                *self.schedule.corridor(state),
            )
            if self.finds_policy:
                policy[state] = self._boundaries(day, going_on, payments[0], owed)
            found = policy[state & relevant]
            edges = found[0].tolist() if len(owed) == 1 else found.T[..., None, None]
            chosen[state] = [
                piece
                for at, (low, high) in enumerate(pairwise([-math.inf, *edges, math.inf]))
                for piece in within(payments if at % 2 else going_on, low, high)
            ]
        return {
            surviving: Part(
                day,
                [
                    piece if sign > 0.0 else piece.times(sign)
                    for state, sign in inclusion_exclusion(surviving)
                    for piece in chosen[state]
                ],
            )
            for surviving in chosen
        }

    def _boundaries(
        self, day: int, going_on: list[Piece], payment: Piece, owed: list[float]
    ) -> Array:
        """Where going on, with each amount owed, costs the issuer the same as a call."""
        weights = np.zeros((len(owed), 1, len(self.rows)))
        weights[:, 0, self.rows[PRICE]] = 1.0
        if any(owed):
            weights[:, 0, self.rows[MEMORY_VALUE]] = owed
        savings = []
        for piece in going_on:
            assert piece.modes is not None
            modes = combine(weights[..., : piece.modes.shape[-2]], piece.modes)[:, 0]
            savings.append(piece._replace(terms=(weights @ piece.terms)[:, 0], modes=modes))
        savings[0].terms[:] -= payment.terms[self.rows[PRICE]]
        # Something can be owed just after a memory coupon only if the price is below its level.
        memory = self.schedule.dates[day].memory
        highest = np.where(np.array(owed) != 0.0, memory.level if memory else math.inf, math.inf)
        return call_boundaries(self.grid, savings, self.size, highest)

    def _total(self, pieces: list[Piece], low: float, high: float) -> list[Piece]:
        """Pieces that have come from a step, as one series on the interval and any layers."""
        layers = [piece for piece in pieces if piece.contour]
        smooth = [piece for piece in pieces if not piece.contour]
        if len(smooth) == 1 and smooth[0].modes is not None:
            return [smooth[0]._replace(low=low, high=high), *layers]
        terms = add_up([self._no_terms(), *(piece.terms for piece in smooth)])
        series = (piece.modes for piece in smooth if piece.modes is not None)
        modes = add_up([np.zeros((1, LENGTHS[0]), np.complex128), *series])
        return [Piece(low, high, terms, modes), *layers]
