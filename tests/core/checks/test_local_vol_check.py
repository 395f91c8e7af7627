"""The second method for "local vol". Most of its tests are beside those of the engine."""

import pytest

from tests.legs import leg
from xlmellin.core.checks import local_vol
from xlmellin.core.mellin import pricing
from xlmellin.core.model.inputs import Case
from xlmellin.core.model.surface import Surface
from xlmellin.core.products.payoffs import PAYOFFS


@pytest.mark.slow
def test_daily_closes_far_from_spot_with_alpha_near_1():
    """A put that knocks in at its strike is a European put, which local volatility reprices."""
    put = leg(1.0, "barrier", 0.25, 75.0, sign=-1.0, knock="in", floor=75.0, monitoring=252.0)
    _, value, tolerance = local_vol.check([put], 100.0, Surface.flat(0.04, 0.0, 0.14, 1.02, 1.3), 0)
    case = Case(100.0, 75.0, 75.0, 0.25, 0.04, 0.14, 1.02, 1.3, -1.0)
    (expected,) = pricing.evaluate(PAYOFFS["european"], case, ("price",)).values
    assert value == pytest.approx(expected, abs=1e-3)
    assert tolerance < 0.021
