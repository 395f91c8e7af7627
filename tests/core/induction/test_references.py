"""The engine for notes against values that come from elsewhere."""

from dataclasses import replace

import numpy as np
import pytest

import xlmellin
from tests.core.checks import awkward_notes
from tests.legs import leg
from tests.reference import notes as reference
from tests.support import read_rows, shared
from xlmellin.core.checks import notes as second_method
from xlmellin.core.induction import pricing
from xlmellin.core.induction.pricing import REPORTS, VEGA_BY_ROW, Note
from xlmellin.core.model.greeks import GREEKS
from xlmellin.core.model.surface import Surface
from xlmellin.core.products.payoffs import PAYOFFS
from xlmellin.udfs import FMLS_BARRIER

SPOT = np.array([100.0])
FLAT = ("rate", "dividend", "sigma", "alpha", "tempering")


def stops(expiry):
    """Autocalls that are never reached. They make the engine stop on their dates."""
    return [leg(1.0, "autocall", expiry * k, 1e200) for k in (0.3, 0.65)]


def barrier(kind, sign, level, expiry, rebate=0.0):
    side, knock = kind.split("-")
    option = leg(1.0, "barrier", expiry, 100.0, sign=sign, knock=knock, rebate=rebate)
    return replace(option, **{"ceiling" if side == "up" else "floor": level})


def test_the_reference_notes():
    for note in reference.read():
        engine = Note(note["legs"], np.array([note["spot"]], float), note["surface"])
        price = engine.evaluate("price")
        assert price.values[0] == pytest.approx(note["price"], abs=1e-8), note["kind"]
        assert price.errors[0] < note["tolerance"]
        if "delta" in note:  # The references are central differences.
            assert engine.evaluate("delta").values[0] == pytest.approx(note["delta"], abs=1e-6)


@pytest.mark.parametrize(
    ("market", "expiry", "power"),
    [
        ((0.03, 0.01, 0.2, 1.5, 0.0), 3.0, 1.0),
        ((0.03, 0.01, 0.15, 1.05, 0.0), 0.5, 2.0),
        ((-0.01, 0.02, 0.3, 2.0, 0.0), 1.0, 0.5),
        ((0.08, 0.0, 0.01, 1.7, 3.0), 2.0, 1.0),
        ((0.03, 0.01, 2.5, 1.3, 0.0), 5.0, 1.0),
        ((0.03, 0.01, 0.2, 1.6, 40.0), 30.0, 1.0),
        ((0.03, 0.01, 0.2, 1.4, 0.5), 2 / 365, 3.0),
    ],
)
def test_every_payoff_inside_a_note_is_the_mellin_price(market, expiry, power):
    spots = np.array([70.0, 100.0, 130.0])
    for name, payoff in PAYOFFS.items():
        levels = dict(zip(payoff.levels, (95.0**power, 120.0**power), strict=False))
        for sign, kind in ((1.0, "call"), (-1.0, "put")):
            ends = min(levels.values()), max(levels.values())
            option = leg(1.0, name, expiry, ends[0], level2=ends[1], sign=sign, power=power)
            found = Note([option, *stops(expiry)], spots, Surface.flat(*market)).evaluate("price")
            terms = {"expiry": expiry, "power": power, "option_type": kind} | levels
            exact = xlmellin.price(
                name, spot=spots, **terms, **dict(zip(FLAT, market, strict=True))
            )
            size = 1.0 if payoff.pays_units else 100.0**power
            assert found.values[0] == pytest.approx(exact, abs=2e-9 * size, rel=2e-9), (name, kind)


@pytest.mark.parametrize("market", [(0.03, 0.01, 0.2, 1.5, 0.0), (0.02, 0.04, 0.3, 2.0, 1.0)])
def test_every_greek_is_the_mellin_one_and_within_its_error(market):
    option = leg(1.0, "gap", 1.5, 100.0, level2=80.0, sign=-1.0)
    note = Note([option, *stops(1.5)], SPOT, Surface.flat(*market))
    terms = {"strike": 100, "trigger": 80, "expiry": 1.5, "option_type": "put"}
    terms |= dict(zip(FLAT, market, strict=True))
    for name, exact in xlmellin.price("gap", spot=100, output=GREEKS, **terms).items():
        found = note.evaluate(name)
        assert abs(found.values[0] - exact) <= found.errors[0] + 1e-7, name
        assert found.values[0] == pytest.approx(exact, rel=1e-5, abs=1e-6), name


@pytest.mark.parametrize("alpha", [1.05, 1.2, 1.5, 1.8, 2.0])
@pytest.mark.parametrize(
    ("kind", "sign", "level"),
    [
        ("down-in", -1.0, 70.0),
        ("down-out", 1.0, 99.5),
        ("up-out", 1.0, 125.0),
        ("up-in", -1.0, 101.0),
    ],
)
def test_a_continuous_barrier_within_an_autocallable(kind, sign, level, alpha):
    legs = [barrier(kind, sign, level, 1.0, rebate=3.0), *stops(1.0)]
    note = Note(legs, SPOT, Surface.flat(0.04, 0.01, 0.2, alpha, 0.0))
    terms = (100, 100, level, 1.0, 0.04, 0.2, alpha, kind, "call" if sign > 0 else "put", 3, 0.01)
    for output, tolerance in (("price", 1e-5), ("delta", 1e-4)):
        exact = FMLS_BARRIER(*terms, output)
        assert note.evaluate(output).values[0] == pytest.approx(exact, abs=tolerance)


@pytest.mark.parametrize(
    ("kind", "sign", "level"), [("down-in", -1.0, 80.0), ("up-out", 1.0, 120.0)]
)
def test_a_continuous_barrier_on_a_surface_that_only_changes_the_clock(kind, sign, level):
    """With no rates and one tempering, only sigma^alpha·expiry matters. So the Greeks are known."""
    alpha, expiry, sigma = 1.4, np.array([0.25, 0.6, 1.0]), np.array([0.3, 0.19, 0.17])
    zero = np.zeros(3)
    surface = Surface(expiry, zero, zero, sigma, zero + alpha, zero + 0.5)
    note = Note([barrier(kind, sign, level, 1.0), *stops(1.0)], SPOT, surface)
    terms = {"strike": 100, "barrier": level, "barrier_type": kind, "spot": 100, "expiry": 1}
    terms |= {"rate": 0, "sigma": 0.17, "alpha": alpha, "tempering": 0.5}
    exact = xlmellin.barrier_price(
        **terms, option_type="call" if sign > 0 else "put", output=["price", "theta", "vega"]
    )
    last_pace = (0.17**alpha - 0.6 * 0.19**alpha) / 0.4 / 0.17**alpha
    assert note.evaluate("price").values[0] == pytest.approx(exact["price"], abs=1e-5)
    assert note.evaluate("theta").values[0] == pytest.approx(exact["theta"] * last_pace, abs=1e-3)
    assert np.ravel(note.evaluate(VEGA_BY_ROW).values) == pytest.approx(
        [0, 0, exact["vega"]], abs=2e-3
    )


def published(name):
    for row in read_rows(shared(f"published/{name}")):
        if row["barrier_type"] in ("KnockIn", "KnockOut"):
            words = ("barrier_type", "option_type", "exercise", "source")
            yield {key: cell if key in words else float(cell) for key, cell in row.items()}


def at_alpha_two(option, row):
    option = replace(option, expiry=row["expiry"], paid=row["expiry"])
    option = replace(option, floor=row["lower"], ceiling=row["upper"])
    market = Surface.flat(row["rate"], row["dividend"], row["sigma"], 2.0, 0.0)
    return Note([option], np.array([row["spot"]]), market).evaluate("price").values[0]


def test_the_published_double_barriers():
    rows = list(published("quantlib_double_barrier.csv"))
    assert len(rows) == 90
    for row in rows:
        sign = 1.0 if row["option_type"] == "Call" else -1.0
        knock = row["barrier_type"].removeprefix("Knock").lower()
        option = leg(1.0, "barrier", 0.0, row["strike"], sign=sign, knock=knock)
        assert at_alpha_two(option, row) == pytest.approx(row["value"], abs=row["tolerance"]), row


def test_the_published_double_touches():
    rows = list(published("quantlib_double_touch.csv"))
    assert len(rows) == 36
    for row in rows:
        pay = "expiry" if row["barrier_type"] == "KnockIn" else "no-touch"
        if not row["lower"] < row["spot"] < row["upper"]:
            pay = pay.replace("expiry", "hit")  # The table pays at once for a barrier already hit.
        value = at_alpha_two(leg(row["cash"], "touch", 0.0, pay=pay), row)
        assert value == pytest.approx(row["value"], abs=row["tolerance"]), row


def assert_agrees(legs, spots, surface, outputs):
    note = Note(legs, spots, surface, 0.01, 100.0)
    checks = second_method.check(legs, spots, surface, 0.01, outputs, 100.0)
    for output, (_, value, tolerance) in zip(outputs, checks, strict=True):
        assert (np.abs(note.evaluate(output).values - value.T) <= tolerance.T).all(), output


# In 52 the issuer calls, goes on and calls again as the price falls, last near a millionth of spot.
@pytest.mark.parametrize(
    "seed", [0, 1, 2, 3, 4, 6, 7, 8, 9, 10, 17, 18, 19, 24, 28, 35, 41, 52, 53]
)
@pytest.mark.slow
def test_awkward_notes_against_the_second_method(seed):
    legs, surface = awkward_notes.note(seed), awkward_notes.market(seed)
    assert_agrees(legs, np.array([80.0, 93.0, 109.0]), surface, ["price", "gamma", *REPORTS])


@pytest.mark.parametrize("seed", [2, 8, 24])
def test_every_greek_against_the_second_method(seed):
    legs, surface = awkward_notes.note(seed), awkward_notes.market(seed)
    assert_agrees(legs, np.array([80.0, 100.0]), surface, [*GREEKS, VEGA_BY_ROW])


@pytest.mark.parametrize("seed", [2, 7, 8, 10])
def test_the_grids_of_a_costly_note_keep_the_stated_accuracy(seed, monkeypatch):
    monkeypatch.setattr(pricing, "_COSTLY", 0)
    legs, surface = awkward_notes.note(seed, monitoring=(52.0,)), awkward_notes.market(seed)
    assert_agrees(legs, np.array([80.0, 100.0]), surface, ["price", "gamma", "vega", "ending"])


def phoenix(dates):
    legs = [leg(2.0, "coupon", date, 70.0, memory=True) for date in dates]
    legs += [leg(100.0, "autocall", date, 100.0) for date in dates[:-1]]
    return [
        *legs,
        leg(100.0, "cash", dates[-1]),
        leg(-1.0, "gap", dates[-1], 100.0, level2=70.0, sign=-1.0),
    ]


def quiet_later(alpha, forward_sigma):
    sigma = np.array([0.25, (0.25 * 0.25**alpha + 0.75 * forward_sigma**alpha) ** (1 / alpha)])
    two = np.ones(2)
    return Surface(np.array([0.25, 1.0]), 0.03 * two, 0.01 * two, sigma, alpha * two, 0.0 * two)


@pytest.mark.parametrize(
    ("dates", "surface"),
    [
        ([1 / 365, 0.25, 0.5], Surface.flat(0.03, 0.01, 0.1, 1.05, 0.0)),
        ([1 / 365, 2 / 365, 3 / 365, 0.5], Surface.flat(0.03, 0.01, 0.2, 1.5, 0.0)),
        ([1 / 8760, 0.5, 0.5 + 1e-6, 1.0], Surface.flat(0.03, 0.01, 0.2, 1.7, 0.0)),
        ([0.25, 0.5, 0.75, 1.0], quiet_later(1.3, 0.01)),
        ([0.25, 0.5, 0.75, 1.0], quiet_later(1.5, 1e-4)),
    ],
)
def test_short_or_quiet_steps_with_spot_on_the_trigger(dates, surface):
    assert_agrees(phoenix(dates), SPOT, surface, ["price", "delta"])


@pytest.mark.parametrize("past_the_row", [0.0, 3e-7])
def test_theta_where_the_tempering_reaches_zero_on_a_date(past_the_row):
    expiry = np.array([0.25, 0.5, 1.0]) - past_the_row
    three = np.ones(3)
    sigma, tempering = np.array([0.3, 0.24, 0.22]), np.array([1.0, 0.0, 0.0])
    surface = Surface(expiry, 0.03 * three, 0.01 * three, sigma, 1.3 * three, tempering)
    digital = {"quantity": 100, "payoff": "digital", "level1": 90, "expiry": 0.5}
    exact = xlmellin.surface_structure([digital], spot=100, surface=surface, output="theta")
    note = Note([leg(100.0, "digital", 0.5, 90.0), *stops(0.5)], SPOT, surface)
    assert note.evaluate("theta").values[0] == pytest.approx(exact, rel=1e-6)


def test_the_gamma_of_a_costly_note_is_as_accurate_as_the_audit_requires():
    """Its first two grids agree within the engine's tolerance, but the second is out by 2e-8."""
    legs, surface = awkward_notes.note(6, monitoring=(252.0,)), awkward_notes.market(6)
    (gamma,) = Note(legs, np.array([86.0, 97.0]), surface, 0.02).evaluate("gamma").values
    assert gamma[1] == pytest.approx(-0.00481348291, abs=5e-9)  # From the second method.


def test_a_continuous_barrier_while_the_tempering_falls_to_zero():
    """The second method gives 4.15165, give or take 0.0008, and takes too long to run here."""
    rows = [
        [0.1, 0.02, 0, 0.35, 1.4, 4],
        [0.5, 0.03, 0.01, 0.25, 1.4, 1],
        [1, 0.04, 0.02, 0.22, 1.4, 0],
    ]
    legs = [leg(105.0, "autocall", time, 100.0) for time in (0.25, 0.5, 0.75)]
    legs += [
        leg(100.0, "cash", 1.0),
        replace(barrier("down-in", -1.0, 70.0, 1.0), quantity=-1.0),
    ]
    note = Note(legs, np.array([90.0]), Surface(*np.transpose(rows)), 0.01)
    assert note.evaluate("dtempering").values[0] == pytest.approx(4.15165, abs=8e-4)


@pytest.mark.parametrize("coupon", [1.5, 6.0, 15.0])
def test_a_call_that_depends_on_the_coupons_owed(coupon):
    dates = [quarter / 4 for quarter in range(1, 9)]
    legs = [leg(coupon, "coupon", date, 85.0, memory=True) for date in dates]
    legs += [leg(100.0, "issuer_call", date) for date in dates[1:-1]]
    put = replace(barrier("down-in", -1.0, 70.0, 2.0), quantity=-1.0, monitoring=4.0)
    legs += [leg(100.0, "cash", 2.0), put]
    market = Surface.flat(0.03, 0.01, 0.25, 1.6, 0.0)
    assert_agrees(legs, np.array([78.0, 100.0]), market, ["price", "probability", "life"])


def test_a_call_that_depends_on_the_coupons_owed_inside_a_continuous_barrier():
    """The barrier is too low to matter, so the check can leave it out."""
    dates = [0.25, 0.5, 0.75, 1.0]
    legs = [leg(6.0, "coupon", date, 95.0, memory=True) for date in dates]
    legs += [*(leg(100.0, "issuer_call", date) for date in dates[:-1]), leg(100.0, "cash", 1.0)]
    put = replace(barrier("down-out", -1.0, 25.0, 1.0), quantity=-1.0)
    market, spots = Surface.flat(0.03, 0.01, 0.2, 2.0, 0.0), np.array([90.0])
    note = Note([*legs, put], spots, market)
    checks = second_method.check([*legs, put.european], spots, market, 0.0, ["price", "ending"])
    assert note.evaluate("price").values[0] == pytest.approx(checks[0].value, abs=1e-5)
    assert np.ravel(note.evaluate("ending").values) == pytest.approx(checks[1].value[0], abs=1e-6)
