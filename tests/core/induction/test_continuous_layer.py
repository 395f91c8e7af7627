"""A continuous barrier in a boundary layer, against the barrier engine and the plain series."""

import numpy as np
import pytest

import xlmellin
from tests.core.induction.test_boundary_layer import NOTES, called, with_and_without
from tests.worksheet.test_notes import leg, schedule
from xlmellin.core.induction import continuous_layer, passes, work
from xlmellin.core.induction.grid import forget_grids
from xlmellin.udfs import SURFACE_STRUCTURE

HEADER = ["expiry", "rate", "sigma", "alpha", "tempering"]
SURFACE = [HEADER, [0.08, 0.04, 0.26, 1.5, 2.0], [0.3, 0.03, 0.24, 1.5, 0.5]]
# These make the engine for notes value a barrier, and stop it twice on the way.
STOPS = [leg(0, "autocall", time, None, 1e5) for time in (0.3, 0.7)]


def continuous(rows):
    return [{key: x for key, x in row.items() if key != "monitoring"} for row in rows]


@pytest.fixture
def layers(monkeypatch):
    """Makes a layer wherever one is allowed, however little it saves, and lists them by grid."""
    made = []
    monkeypatch.setattr(work, "_SUBSTEP", 10**7)
    monkeypatch.setattr(continuous_layer, "_AT_ONCE", 2)  # So a run takes several tables.
    monkeypatch.setattr(
        passes,
        "boundary_layers",
        lambda *given: made.append(work.boundary_layers(*given)) or made[-1],
    )
    return made


@pytest.mark.parametrize("alpha", [1.2, 1.6, 2.0])
@pytest.mark.parametrize(
    ("barrier_type", "option_type", "level"),
    [
        ("down-in", "put", 80),
        ("down-out", "call", 99),
        ("up-out", "put", 120),
        ("up-in", "call", 101),
    ],
)
def test_a_flat_market_gives_the_barrier_engines_value(
    layers, barrier_type, option_type, level, alpha
):
    """The last spot is nearer to the barrier than a series could resolve."""
    spots = [100.0, level * (1.000002 if level < 100 else 0.999998)]
    option = leg(1, "barrier", 1, f"{barrier_type} {option_type}", 100, level, rebate=3)
    market = {"rate": 0.04, "dividend": 0.01, "sigma": 0.2, "alpha": alpha, "tempering": 0.7}
    surface = [["expiry", *market], [1, *market.values()]]
    terms = {"barrier_type": barrier_type, "option_type": option_type, "barrier": level}
    exact = xlmellin.barrier_price(spot=spots, strike=100, expiry=1, rebate=3, **terms, **market)
    assert np.ravel(SURFACE_STRUCTURE([option, *STOPS], [spots], surface)) == pytest.approx(
        exact, abs=1e-5
    )
    assert layers
    assert all(layers)


def test_forty_rows_that_only_change_the_clock():
    """With no rates and one tempering, only sigma^alpha·expiry matters. The layer is not forced."""
    paces = np.random.default_rng(3).uniform(0.03, 0.15, 40)
    expiries = np.linspace(0.025, 1.0, 40)
    sigmas = (np.cumsum(0.025 * paces) / expiries) ** (1 / 1.4)
    rows = [[time, 0, sigma, 1.4, 0.5] for time, sigma in zip(expiries, sigmas, strict=True)]
    put = leg(1, "barrier", 1, "down-in put", 100, 85)
    terms = {"barrier_type": "down-in", "option_type": "put", "barrier": 85, "tempering": 0.5}
    terms |= {"spot": 100, "strike": 100, "expiry": 1, "rate": 0, "sigma": sigmas[-1], "alpha": 1.4}
    for output, tolerance in (("price", 1e-6), ("delta", 1e-7), ("dtempering", 1e-5)):
        found = SURFACE_STRUCTURE([put, *STOPS], 100, [HEADER, *rows], output)
        assert found == pytest.approx(xlmellin.barrier_price(**terms, output=output), abs=tolerance)


@pytest.mark.parametrize("rows", NOTES.values(), ids=list(NOTES))
def test_a_layer_gives_what_the_series_does(monkeypatch, layers, rows):
    for output, tolerance in (("price", 1e-4), ("probability", 5e-6)):
        call = continuous(rows), [[91.0, 97.0, 103.0]], SURFACE, output
        layered, plain = with_and_without(monkeypatch, *call)
        assert layered == pytest.approx(plain, abs=tolerance)
    assert layers
    assert all(layers)


def test_a_spot_all_but_on_the_barrier_is_left_to_the_series(layers):
    """That has the value at a ceiling, and refuses to give one at a floor."""
    under = [leg(1, "barrier", 1, "up-out put", 100, 110, rebate=3), *STOPS]
    over = [leg(1, "barrier", 1, "down-out call", 100, 90), *STOPS]
    assert SURFACE_STRUCTURE(under, 110 - 1e-7, SURFACE[:2]) == pytest.approx(3, abs=1e-5)
    assert str(SURFACE_STRUCTURE(over, 90 + 1e-9, SURFACE[:2])).startswith("#NUM!")
    assert layers == [{}] * len(layers) != []


def test_a_step_that_grows_on_the_contour_is_taken_by_the_series(monkeypatch, layers):
    """Without that rule the layer overflows, and the issuer's call hides it: 80.9 on both grids."""
    surface = [
        ["expiry", "rate", "dividend", "sigma", "alpha", "tempering"],
        [0.5058, 0.0258, 0.0355, 0.7157, 1.4755, 84.08],
        [0.5162, 0.0226, 0.0355, 0.7136, 1.4755, 0],
        [0.9989, 0.0244, 0.0355, 0.7477, 1.4755, 0],
    ]
    rows = schedule([0.4935, 0.9736], 2, 98.7, "memory", "issuer call")
    rows.append(leg(-1, "barrier", 0.9736, "down-in call", 100, 95.8))
    layered, plain = with_and_without(monkeypatch, rows, 100, surface)
    assert any(layers)
    assert layered == pytest.approx(plain, abs=5e-4)


def test_no_result_depends_on_what_was_priced_before(layers):
    put, quieter = (
        leg(-1, "barrier", 0.2, "DIP", 100, 92),
        [*SURFACE[:2], [0.3, 0.03, 0.23, 1.5, 0]],
    )
    falling = [*SURFACE[:2], [0.15, 0.03, 0.26, 1.5, 0]]
    calls = [
        ([*called(2), put], 100, falling, "dtempering"),
        ([*called(2), put], 100, falling),
        ([*called(2), put], 100, SURFACE, "theta"),
        ([*called(2), put], 100, SURFACE),
        ([*called(3), put | {"rebate": 1, "paid": 0.25}], 100, SURFACE),
        ([*called(2), put | {"monitoring": 20}], 100, SURFACE),
        ([*called(2), put], 100, SURFACE, "ending"),
        ([*called(2), put], 100, quieter),
    ]
    in_turn = [np.ravel(SURFACE_STRUCTURE(*call)).tolist() for call in calls]
    for call, expected in zip(calls, in_turn, strict=True):
        forget_grids()
        assert np.ravel(SURFACE_STRUCTURE(*call)).tolist() == expected
