"""A second method for notes: backward induction on a grid of log prices.

It shares no numerical code with the engine for notes, the kernel or the other checks. It reads the
surface's columns itself (`market`), and has its own payoffs (`rules`). Where the engine carries a
sum of Fourier series, one for each barrier, this carries values at nodes, for each state of the
note (`induction`). Where the engine solves for a continuous barrier, this monitors it ever more
often and extrapolates (`measure`). docs/maintainers/notes.md has the derivation.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from xlmellin.core.checks.check import Check, checks_by
from xlmellin.core.checks.notes import rules
from xlmellin.core.checks.notes.accumulator import LIFE, LOSS, PRICE, CashFlowAccumulator, Output
from xlmellin.core.checks.notes.market import Input, MovedMarket
from xlmellin.core.checks.notes.measure import SPOT, NotePart, Wanted
from xlmellin.core.checks.notes.schedule import OutOfReach, is_carried, is_live, is_watched
from xlmellin.core.model.greeks import GREEKS, derivative
from xlmellin.core.model.inputs import Array, Real
from xlmellin.core.model.surface import Surface
from xlmellin.core.products.legs import Cash, Coupon, IssuerCall, Leg

METHOD, EXTRAPOLATED = "induction on a grid", "extrapolated induction on a grid"
BY_LEG, BY_ROW = ("legs", "ending", "probability"), "vega by row"
# The engine's stated accuracy as a share of the notional, with no continuous barrier and with one.
_DISCRETE, _CONTINUOUS = 1e-7, 1e-5
# The check's own error, as multiples of that accuracy. Below the first it does no more work, and
# above the second it gives no value.
_GOAL, _UNRESOLVED = 0.3, 30.0
_THREE_DIGITS = 1e-3  # A Greek that is known to these is worth giving all the same.


def check(
    legs: Sequence[Leg],
    spots: Array,
    surface: Surface,
    funding: float,
    outputs: Sequence[str],
    notional: float | None = None,
) -> list[Check]:
    """Each value has a row for each spot, and is NaN where the check cannot resolve it.

    Those of BY_LEG have a column for each leg, and BY_ROW one for each row of the surface.
    `notional` is the capital whose loss "loss" is about, if that is not the last date's cash.
    """
    spots = np.atleast_1d(np.asarray(spots, dtype=float))
    share = _CONTINUOUS if _has_continuous_barrier(legs) else _DISCRETE
    columns = [_columns(output, len(legs), surface) for output in outputs]
    with np.errstate(all="ignore"):
        sizes = {each: _size(each, legs, spots, surface) for column in columns for each in column}
        goals = {each: _GOAL * share * size for each, size in sizes.items()}
        found, errors = _measure(legs, spots, surface, funding, notional, goals)
    values: list[Real] = []
    tolerances: list[Real] = []
    for output, column in zip(outputs, columns, strict=True):
        value, error, size = (
            np.transpose([table[each] for each in column]) for table in (found, errors, sizes)
        )
        resolved = error <= _UNRESOLVED * share * size
        if column[0].by:  # Near a level, a Greek can be far larger than its natural size.
            size = size + np.abs(value)
            resolved |= error <= _THREE_DIGITS * np.abs(value)
        if output in GREEKS:
            value = GREEKS[output].sign * value
        value, tolerance = np.where(resolved, value, np.nan), error + share * size
        is_a_table = output == BY_ROW or output in BY_LEG
        values.append(value if is_a_table else value[:, 0])
        tolerances.append(tolerance if is_a_table else tolerance[:, 0])
    return checks_by(method_for(legs), values, tolerances)


def _columns(output: str, count: int, surface: Surface) -> list[Wanted]:
    if output in BY_LEG:
        return [Wanted(Output(output, index)) for index in range(count)]
    if output == BY_ROW:
        return [Wanted(PRICE, (Input("sigma", row),)) for row in range(surface.expiry.size)]
    if output in (LIFE.name, LOSS.name):
        return [Wanted(Output(output))]
    return [Wanted(PRICE, tuple(Input(name) for name in derivative(output).by))]


def _measure(
    legs: Sequence[Leg],
    spots: Array,
    surface: Surface,
    funding: float,
    notional: float | None,
    goals: dict[Wanted, Array],
) -> tuple[dict[Wanted, Array], dict[Wanted, Array]]:
    """Values and errors, summed over the parts of the note."""
    values = {each: _held(each, legs, spots) for each in goals}
    errors = {each: np.zeros(spots.shape) for each in goals}
    final = max([0.0, *(leg.expiry for leg in legs if is_live(leg))])
    legs = [*legs, Cash(0.0, final, final)]  # Any part can then run to the note's end.
    last = [
        i for i, leg in enumerate(legs) if is_live(leg) and leg.expiry >= final - rules.SAME_DATE
    ]
    cash = sum(legs[index].quantity for index in last if isinstance(legs[index], Cash))
    capital = cash if notional is None else notional

    def attempt(payers: list[int], wanted: list[Wanted]) -> dict[Wanted, tuple[Array, Array]]:
        outputs = list(dict.fromkeys([PRICE, *(each.output for each in wanted)]))
        try:
            part = NotePart(
                CashFlowAccumulator(legs, payers, outputs, capital), spots, surface, funding, wanted
            )
            found, uncertainties = part.measure(np.array([goals[each] for each in wanted]))
        except (OutOfReach, OverflowError):
            # The price does not lose its check to a costly output that was asked for with it.
            cheap = [each for each in wanted if each.output == PRICE and set(each.by) <= {SPOT}]
            return attempt(payers, cheap) if 0 < len(cheap) < len(wanted) else {}
        return dict(zip(wanted, zip(found, uncertainties, strict=True), strict=True))

    for payers, wanted in _parts(legs, last, list(goals)):
        found = attempt(payers, wanted)
        for each in wanted:
            value, uncertainty = found.get(each, (np.nan, np.nan))
            values[each], errors[each] = values[each] + value, errors[each] + uncertainty
    return values, errors


def _parts(
    legs: Sequence[Leg], last: list[int], wanted: list[Wanted]
) -> Iterator[tuple[list[int], list[Wanted]]]:
    """Groups of legs that can be valued apart, and what is wanted of each.

    Unless the issuer has a choice, which depends on them all, each barrier is a part.
    """
    paying = [index for index, leg in enumerate(legs) if is_live(leg) or is_carried(leg)]
    together = any(isinstance(legs[index], IssuerCall) for index in paying)
    groups: dict[tuple[float, ...], list[int]] = defaultdict(list)
    for index in paying:
        leg = legs[index]
        if is_watched(leg) and not together:
            groups[leg.floor, leg.ceiling, leg.monitoring].append(index)
        else:
            groups[()].append(index)

    def concerns(output: Output, payers: list[int]) -> bool:
        if output == LIFE:
            return paying[-1] in payers
        if output == LOSS:
            return together
        return output == PRICE or output.leg in payers

    for payers in groups.values():
        if its := [each for each in wanted if concerns(each.output, payers)]:
            yield payers, its
    if Wanted(LOSS) in wanted and not together:
        yield [index for index in last if not isinstance(legs[index], Coupon)], [Wanted(LOSS)]


def _held(wanted: Wanted, legs: Sequence[Leg], spots: Array) -> Array:
    """The part that comes from the underlying held today."""
    (output, index), by = wanted
    held = [leg for leg in (legs if index is None else [legs[index]]) if leg.is_held]
    if output == "probability":
        return np.full(spots.shape, float(len(held)))
    if output not in ("price", "legs") or by not in ((), (SPOT,)):
        return np.zeros(spots.shape)
    return sum(leg.quantity for leg in held) * (np.ones(spots.shape) if by else spots)


def method_for(legs: Sequence[Leg]) -> str:
    return EXTRAPOLATED if _has_continuous_barrier(legs) else METHOD


def _has_continuous_barrier(legs: Sequence[Leg]) -> bool:
    return any(is_watched(leg) and not leg.monitoring for leg in legs)


def _size(wanted: Wanted, legs: Sequence[Leg], spots: Array, surface: Surface) -> Array:
    """What errors are measured against. For a price it is the notional: that of the largest leg."""
    dates = [leg.expiry for leg in legs if leg.expiry > rules.SAME_DATE] or [1.0]
    if wanted.output.name not in ("price", "legs"):
        return np.full(spots.shape, max(dates) if wanted.output == LIFE else 1.0)
    paying = [leg for leg in legs if is_live(leg) or is_carried(leg) or leg.is_held]
    size = [max((rules.size(leg, spot) for leg in paying), default=0.0) for spot in spots.tolist()]
    # A Greek's size is the notional over the change in each input that moves the price by as much.
    first, last = MovedMarket(surface, 0.0, {}).widths(np.array([min(dates), max(dates)]))
    drift = min(1.0, last) / max(dates)
    scales = {"spot": spots * min(1.0, first), "expiry": min(dates), "sigma": surface.sigma.min()}
    scales |= {"rate": drift, "dividend": drift, "alpha": 1.0, "tempering": 1.0}
    return np.asarray(np.array(size) / math.prod(scales[each.name] for each in wanted.by))
