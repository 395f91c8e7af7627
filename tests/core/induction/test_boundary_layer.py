"""Runs of monitoring dates in a boundary layer, against the plain series and the second method."""

import gc
import weakref

import numpy as np
import pytest

from tests.worksheet.test_notes import assert_checked, leg, schedule
from xlmellin.core.induction import boundary_layer, issuer, passes, sides, work
from xlmellin.core.induction.grid import forget_grids
from xlmellin.udfs import SURFACE_STRUCTURE

SURFACE = [
    ["expiry", "rate", "sigma", "alpha", "tempering", "up sigma", "up tempering"],
    [0.1, 0.04, 0.26, 1.5, 2.0, 0.05, 6.0],
    [0.3, 0.03, 0.24, 1.5, 0.5, 0.04, 4.0],
]
# No coupon falls on a close, and today is none. So some spots lie beyond a barrier that is not hit.
DATES, SPOTS = [0.1, 0.2], [[91.0, 97.0, 100.0, 106.0]]


def weekly(quantity, kind, barrier, **more):
    return leg(quantity, "barrier", 0.2, kind, 100, barrier, monitoring="weekly", **more)


def called(coupon, level=98):
    return schedule([0.05, 0.15, 0.2], coupon, level, "memory", "issuer call")


NOTES = {
    "a floor under an autocall": [*schedule(DATES, 2, 90, trigger=130), weekly(-1, "DIP", 95)],
    "an autocall under a floor": [*schedule(DATES, 2, 90, trigger=94), weekly(-1, "DIP", 95)],
    "a distant floor": [*schedule([0.048, 0.2], 2, 90), weekly(1, "down-out call", 40)],
    # These two keep a formula beside the series, on the right and on the left.
    "a floor under a call": [weekly(1, "down-out call", 92)],
    "a ceiling over a put": [weekly(1, "up-out put", 105)],
    "a floor with a rebate": [*schedule(DATES, 2, 90), weekly(1, "down-out call", 92, rebate=3)],
    "a ceiling with a rebate": [*schedule(DATES, 2, 90), weekly(1, "up-out put", 105, rebate=3)],
    "two floors": [weekly(1, "down-out call", 92), weekly(-2, "DIP", 85)],
    "an issuer's call with memory": [*called(2), weekly(-1, "DIP", 92)],
    "an issuer's call with a rebate": [*called(2), weekly(1, "down-out put", 92, rebate=9)],
    "a memory coupon under the floor": [*called(2, 88), weekly(-1, "DIP", 92)],
    "an issuer's call and a ceiling": [*called(2), weekly(-1, "up-in put", 105)],
}


@pytest.fixture
def layers(monkeypatch):
    """Makes a layer wherever one is allowed, however little it saves, and lists them by grid."""
    made = []

    def boundary_layers(*given):
        with monkeypatch.context() as patch:
            patch.setattr(work, "work_of_closes", lambda *_: 10**12)
            made.append(work.boundary_layers(*given))
        return made[-1]

    monkeypatch.setattr(passes, "boundary_layers", boundary_layers)
    monkeypatch.setattr(boundary_layer, "_BLOCK", 1 << 10)  # So a run takes several blocks.
    return made


def with_and_without(monkeypatch, *call):
    layered = SURFACE_STRUCTURE(*call)
    with monkeypatch.context() as patch:
        patch.setattr(passes, "boundary_layers", lambda *_: {})
        return np.array(layered, float), np.array(SURFACE_STRUCTURE(*call), float)


@pytest.mark.parametrize("rows", NOTES.values(), ids=list(NOTES))
def test_a_layer_gives_what_the_series_does(monkeypatch, layers, rows):
    for output in ([["price"], ["delta"], ["gamma"]], "probability"):
        layered, plain = with_and_without(monkeypatch, rows, SPOTS, SURFACE, output)
        assert layered == pytest.approx(plain, abs=1e-7)
    assert all(layers)


def test_an_issuer_who_calls_inside_the_layer(monkeypatch, layers):
    """The coupon is so high that the issuer calls until the barrier is all but hit."""
    exact, near = issuer._exact, []
    monkeypatch.setattr(issuer, "_exact", lambda *given: near.append(given) or exact(*given))
    rows = [*schedule([0.1078, 0.2], 6, 1, None, "issuer call"), weekly(-1, "DIP", 92)]
    layered, plain = with_and_without(monkeypatch, rows, SPOTS, SURFACE, "ending")
    assert near
    assert layered == pytest.approx(plain, abs=1e-8)


@pytest.mark.parametrize(
    ("rows", "surface"),
    [
        ([weekly(1, "DIP", 92), leg(1, "log", 0.2, "put", 100), *called(2)], SURFACE),
        ([weekly(1, "DIP", 92), weekly(-1, "DIP", 85), *called(2)], SURFACE),
        # The drift outweighs the jumps after the first row, so no contour may bend right.
        ([weekly(1, "DIP", 92)], [SURFACE[0][:4], [0.1, 0.04, 0.2, 1.1], [0.3, 0.04, 0.0737, 1.1]]),
    ],
    ids=["a logarithm", "a call that mixes two barriers", "a quiet period"],
)
def test_what_a_layer_cannot_hold_stays_in_the_series(layers, rows, surface):
    assert SURFACE_STRUCTURE(rows, 100, surface) > 0
    assert layers == [{}] * len(layers) != []


def test_a_step_that_grows_on_the_contour_is_taken_by_the_series(monkeypatch, layers):
    """The contours are chosen from a sample of the dates. Here the right one bends too far."""

    def too_bent(*given):
        left, right = sides.hyperbolas(*given)
        return left, right._replace(bend=-0.7)

    monkeypatch.setattr("xlmellin.core.induction.layers.hyperbolas", too_bent)
    forget_grids()
    layered, plain = with_and_without(monkeypatch, [weekly(1, "DIP", 92)], 100, SURFACE)
    forget_grids()
    assert any(layers)
    assert layered == plain


def test_daily_closes_take_a_layer_that_agrees_with_the_second_method(monkeypatch):
    made = []
    monkeypatch.setattr(
        passes,
        "boundary_layers",
        lambda *given: made.append(work.boundary_layers(*given)) or made[-1],
    )
    put = leg(-1, "barrier", 0.2, "DIP", 100, 95, monitoring="daily")
    surface = [
        SURFACE[0],
        [0.1, 0.04, 0.16, 1.3, 2.0, 0.05, 3.0],
        [0.3, 0.03, 0.14, 1.3, 0.5, 0.04, 1.8],
    ]
    assert_checked("SURFACE_STRUCTURE", [*schedule(DATES, 2, 90, trigger=130), put], 100, surface)
    assert all(made)


def test_rounding_does_not_move_theta_when_a_close_follows_a_row():
    """A close comes an hour after the first row. The sigmas differ only in their last digits."""
    put = leg(-1, "barrier", 0.5, "DIP", 100, 85, monitoring="daily")
    rows, first = [*schedule([0.25, 0.5], 2, 80), put], 0.5 - 100 / 252 - 1.2e-4
    thetas = []
    for nudge in (1.0, 1.0 + 1e-14, 1.0 - 1e-14, 1.0 + 3e-14):
        surface = [SURFACE[0][:5], [first, 0.04, 0.18 * nudge, 1.45, 2], [1, 0.03, 0.13, 1.45, 0]]
        thetas.append(SURFACE_STRUCTURE(rows, 100, surface, "theta"))
    assert np.ptp(thetas) < 5e-7


def test_no_result_depends_on_what_was_priced_before(layers):
    """Calls share their grids, with the layers and the transforms on them."""
    put, quieter = weekly(-1, "DIP", 92), [*SURFACE[:2], [0.3, 0.03, 0.23, 1.5, 0.5, 0.04, 4.0]]
    calls = [
        ([*called(2), put], 100, SURFACE),
        ([*called(3), put], 100, SURFACE),
        ([*called(2), put], 100, SURFACE, "ending"),
        ([*called(2), put], 100, SURFACE, "vega"),
        ([*called(2), put], 100, SURFACE, "price", 0.01),
        ([*called(2), put], 100, quieter),
        ([*called(2), weekly(-1, "DIP", 99)], 100, SURFACE),
        ([*called(2), put | {"monitoring": 100}], 100, SURFACE),
        ([*called(2, 90), put], 100, SURFACE),
        ([*called(2, 90), weekly(-1, "DIP", 95)], 100, SURFACE),
    ]
    in_turn = [np.ravel(SURFACE_STRUCTURE(*call)).tolist() for call in calls]
    assert layers[0] == layers[2] != {}
    for call, expected in zip(calls, in_turn, strict=True):
        forget_grids()
        assert np.ravel(SURFACE_STRUCTURE(*call)).tolist() == expected


def test_a_forgotten_layer_is_freed_without_the_garbage_collector(layers):
    SURFACE_STRUCTURE([weekly(1, "DIP", 92)], 100, SURFACE)
    references = [weakref.ref(layer) for made in layers for layer in made.values()]
    layers.clear()
    gc.disable()
    try:
        forget_grids()
        assert [each() for each in references] == [None, None]
    finally:
        gc.enable()
