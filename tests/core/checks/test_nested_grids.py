"""The check for notes where it takes nested grids, against outside values and the plain grid."""

import math

import numpy as np
import pytest

from tests.core.checks import awkward_notes
from tests.legs import leg
from tests.reference import notes as reference
from xlmellin.core.checks import notes
from xlmellin.core.checks.notes import induction, nested
from xlmellin.core.induction.pricing import Note
from xlmellin.core.model.models import TWO_SIDED
from xlmellin.core.model.surface import Surface

SPOT = np.array([100.0])
# Sigma, alpha, tempering, up sigma and up tempering, near those of a fit to an SPX chain.
LIKE_A_FIT = 0.12, 1.26, 0.3, 0.008, 1.75


@pytest.fixture
def grids(monkeypatch):
    """Today's grid from each set that the check lays out."""
    laid_out = []

    def recorded(*given):
        each_day = nested.nest(*given)
        laid_out.append(each_day[0])
        return each_day

    monkeypatch.setattr(induction, "nest", recorded)
    return laid_out


def dates(count, end):
    """Legs that change nothing, but divide the time into short steps."""
    return [leg(0.0, "autocall", end * k / count, 1e300) for k in range(1, count)]


def test_the_reference_notes_with_daily_closes(grids, monkeypatch):
    monkeypatch.setattr(nested, "_LEAST_GAIN", 0.5)  # Their windows are not very wide.
    daily = [
        note
        for note in reference.read(reference.TWO_SIDED_PATH)
        if any(getattr(row, "monitoring", 0) == 252 for row in note["legs"])
    ]
    assert len(daily) == 3
    for note in daily:
        (check,) = notes.check(note["legs"], [note["spot"]], note["surface"], 0.0, ["price"])
        assert check.value == pytest.approx(note["price"], abs=1e-9)
        assert grids[-1].patches


@pytest.mark.parametrize(
    ("seed", "outputs"),
    [
        (4, ("vega", "theta", "legs")),  # Memory coupons and autocalls.
        (11, ("loss",)),  # A floor and a ceiling, with a rebate.
        (19, ("ending", "probability")),  # Memory coupons and the issuer's call.
        (31, ("vega", "theta", "rho", "dalpha", "dtempering")),  # A floor, with a rebate.
        (36, ("vanna", "life")),  # A ceiling, with a rebate.
        (49, ()),  # Three patches.
        (56, ("life",)),  # A touch and the issuer's call.
    ],
)
def test_awkward_notes_are_as_on_the_plain_grid(seed, outputs, grids, monkeypatch):
    legs, surface = awkward_notes.two_sided_note(seed)
    given = legs, np.array([86.0, 97.0]), surface, 0.02, ("price", "delta", "gamma", *outputs)
    found = notes.check(*given)
    assert grids[-1].patches
    monkeypatch.setattr(nested, "_MOST_PATCHES", 0)
    for output, check, plain in zip(given[-1], found, notes.check(*given), strict=True):
        assert (np.abs(check.value - plain.value) <= 0.01 * plain.tolerance).all(), output
        assert (check.tolerance <= 1.05 * plain.tolerance).all(), output


@pytest.mark.parametrize(("amount", "is_remote"), [(900.0, False), (2e6, True)])
def test_the_issuer_calls_far_above_every_level(amount, is_remote, grids, monkeypatch):
    """The core grows to hold the boundary, unless the price is very unlikely to get there."""
    legs = [leg(amount, "issuer_call", 0.5), leg(1.0, "european", 0.55, 100.0), *dates(20, 0.5)]
    surface = Surface.flat(0.0, 0.0, 0.2, 1.3, 0.0, 0.15, 1.75, model=TWO_SIDED)
    (check,) = notes.check(legs, SPOT, surface, 0.0, ["price"])
    assert grids[-1].patches
    assert (grids[-1].core[1] < math.log(amount)) == is_remote
    monkeypatch.setattr(nested, "_MOST_PATCHES", 0)
    (plain,) = notes.check(legs, SPOT, surface, 0.0, ["price"])
    assert check.value == pytest.approx(plain.value, abs=1e-8)


def test_a_drift_that_outruns_the_damping_does_not_wrap_round_a_patch(grids):
    """The forward ends over 500 deviations above the strike, so the digital is a bond."""
    legs = [leg(1.0, "digital", 0.5, 99.0), *dates(50, 0.5)]
    surface = Surface.flat(0.4, 0.0, 0.0005, 2.0, 0.0, 0.0001, 3.0, model=TWO_SIDED)
    (check,) = notes.check(legs, np.array([100.0, 101.0, 102.0]), surface, 0.0, ["price"])
    assert check.value == pytest.approx(math.exp(-0.2), abs=1e-9)
    assert grids[-1].patches


@pytest.mark.slow
def test_the_greeks_of_a_year_of_daily_closes_in_a_wide_window_are_checked():
    surface = Surface.flat(0.04, 0.01, *LIKE_A_FIT, model=TWO_SIDED)
    put = leg(-1.0, "barrier", 1.0, 100.0, sign=-1.0, knock="in", floor=75.0, monitoring=252.0)
    legs = [leg(100.0, "cash", 1.0), put]
    outputs = ("delta", "gamma", "vega", "theta", "rho", "dalpha", "ddividend", "dtempering")
    engine = Note(legs, SPOT, surface)
    for output, check in zip(outputs, notes.check(legs, SPOT, surface, 0.0, outputs), strict=True):
        value = engine.evaluate(output).values[0]
        assert abs(check.value - value) <= check.tolerance < 1e-4 * abs(value), output
