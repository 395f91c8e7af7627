"""The term sheets, against formulas that share nothing with the package."""

import math
import os
import re
import subprocess
import sys
import zipfile
from datetime import date

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm

from tests.addin.cases import unlinked
from tests.support import ROOT
from tests.workbooks.pages import CONVERTIBLE, POWER, PROTECTED, RANGE, SHEETS, Page
from tests.workbooks.staleness import parts, stale_parts
from xlmellin.commands import main
from xlmellin.core.model.models import TWO_SIDED
from xlmellin.core.model.surface import Surface
from xlmellin.workbooks import term_sheets
from xlmellin.workbooks.term_sheets.market_sheet import ILLUSTRATIVE

PATH = ROOT / "workbooks" / "term-sheets.xlsx"
RATE, DIVIDEND, MODEL = 0.04, 0.013, (0.125, 1.5, 0.0)
PLAIN = {"PricedOn": "This page", "Lag": 0, "Funding": 0}  # As the closed forms below take it.
MARGINS = {PROTECTED: 0.015, CONVERTIBLE: 0.01, RANGE: 0.0075, POWER: 0.0125}
# A note's Greeks are finite differences, so processors with and without AVX-512 can
# disagree in their seventh digit. The committed workbook is written without it on both kinds.
SAME_KERNELS = {
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}


def years(*day):
    return (date(*day) - date(2027, 1, 14)).days / 365


COUPONS = [(at, 0.25) for at in (years(2027, 4, 14), years(2027, 7, 14), years(2027, 10, 14), 1.0)]
MATURITIES = {PROTECTED: years(2030, 1, 14), POWER: years(2028, 7, 14), CONVERTIBLE: 1, RANGE: 1}


def above(level, power, expiry, model, spot=1.0):
    """The value of S^power paid above `level`: in closed form at alpha 2, else by inversion."""
    sigma, alpha, tempering = model
    scale = -((sigma / 2**0.5) ** alpha) / math.cos(math.pi * alpha / 2) * expiry

    def jumps(p):
        return scale * ((tempering + p) ** alpha - tempering**alpha)

    drift = math.log(spot / level) + (RATE - DIVIDEND) * expiry - jumps(1)
    if alpha == 2:
        chance = norm.cdf((drift + 2 * scale * (tempering + power)) / (2 * scale) ** 0.5)
    else:

        def integrand(u):
            return np.exp(1j * u * drift + jumps(power + 1j * u) - jumps(power)).imag / u

        chance = 0.5 + quad(integrand, 0, 600, epsabs=1e-13, epsrel=1e-12, limit=500)[0] / math.pi
    return level**power * math.exp(power * drift + jumps(power) - RATE * expiry) * chance


def call(strike, expiry, model, spot=1.0):
    return above(strike, 1, expiry, model, spot) - strike * above(strike, 0, expiry, model, spot)


def down_and_in_put(barrier, sigma, spot):
    """Struck at 1 for a year, under Black-Scholes, by the reflection principle."""

    def paid_above(level, start):
        cash, asset = (above(level, power, 1.0, (sigma, 2, 0), start) for power in (0, 1))
        return cash - asset

    below = math.exp(-RATE) - spot * math.exp(-DIVIDEND) - paid_above(barrier, spot)
    image = barrier**2 / spot
    weight = (barrier / spot) ** (2 * (RATE - DIVIDEND) / sigma**2 - 1)
    return below + weight * (paid_above(barrier, image) - paid_above(1, image))


def parts_of(name, model, spot=1.0):
    """A note's value per unit of notional: the fixed part, and that for each unit of its term."""
    expiry = MATURITIES[name]
    bond = math.exp(-RATE * expiry)
    if name == PROTECTED:
        return bond, call(1, expiry, model, spot) - call(1.3, expiry, model, spot)
    if name == CONVERTIBLE:
        annuity = sum(accrual * math.exp(-RATE * at) for at, accrual in COUPONS)
        return bond - down_and_in_put(0.75, model[0], spot), annuity
    if name == RANGE:
        return bond, sum(
            accrual * (above(0.95, 0, at, model, spot) - above(1.1, 0, at, model, spot))
            for at, accrual in COUPONS
        )
    return 0.95 * bond, above(1.1, 2, expiry, model, spot) - above(1.1, 0, expiry, model, spot)


def value_of(name, term, model, spot=1.0):
    fixed, scaled = parts_of(name, model, spot)
    return fixed + term * scaled


@pytest.mark.slow
def test_the_committed_workbook_is_what_the_command_writes(tmp_path):
    built = tmp_path / "new.xlsx"
    command = [sys.executable, "-m", "xlmellin", "term-sheets", str(built)]
    subprocess.run(command, env=os.environ | SAME_KERNELS, check=True)
    # Machines round differently, and results are amounts in a notional of a million.
    stale = stale_parts(parts(PATH.read_bytes()), parts(built.read_bytes()), 1e-8, 1e-8, 1e-8)
    assert not stale, 'Write it again, as "Generated files" in docs/maintainers/code.md says.'


def test_the_command_keeps_an_existing_file_and_writes_macros_on_request(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(term_sheets, "build", lambda: unlinked(PATH.read_bytes()))
    path = tmp_path / "notes.xlsm"
    path.write_text("mine")
    assert main(["term-sheets", str(path)]) == 2
    assert "--force" in capsys.readouterr().err
    assert path.read_text() == "mine"
    assert main(["term-sheets", str(path), "--force"]) == 0
    with zipfile.ZipFile(path) as package:
        assert "xl/vbaProject.bin" in package.namelist()


@pytest.mark.slow
def test_the_audit_passes(tmp_path, monkeypatch):
    """The tests of chains audit the autocallables. To audit every note takes a minute."""
    chosen = [each for each in term_sheets.PRODUCTS if each.sheet in (PROTECTED, RANGE)]
    monkeypatch.setattr(term_sheets, "PRODUCTS", chosen)
    (tmp_path / "notes.xlsx").write_bytes(term_sheets.build())
    assert main(["audit", str(tmp_path / "notes.xlsx")]) == 0


def test_each_sheet_prints_on_one_page_with_no_error_and_no_moving_date():
    package = parts(PATH.read_bytes())
    names = re.findall(r'<sheet name="(.*?)"', package["xl/workbook.xml"])
    assert names == [*(name + end for name in SHEETS for end in ("", " (client)")), "Market"]
    for number, name in enumerate(names, 1):
        xml = package[f"xl/worksheets/sheet{number}.xml"]
        assert 'fitToPage="1"' in xml
        assert not re.search('fitToWidth|fitToHeight|t="e"', xml), name
        assert set(re.findall(r'<c [^>]*?(t="str")?><f>[^<]*</f><v></v>', xml)) <= {'t="str"'}
        assert ("<v>Priced to the target margin" in xml) == (name in SHEETS)
        # Excel refuses a file that has a longer text in a formula.
        formulas = "".join(re.findall("<f[ >].*?</f>", xml.replace('t="array" ref="', '"')))
        assert max(map(len, re.findall('"[^"]*"', formulas))) < 255
        assert "TODAY" not in formulas
        # So a copy of a note's two sheets stands alone.
        others = {*re.findall(r"'([-\w ]+)'!", formulas)}
        assert others == ({name.removesuffix(" (client)")} - {name})


@pytest.mark.parametrize("name", [PROTECTED, RANGE, POWER])
def test_the_values_match_fourier_inversion_and_closed_forms(name):
    page, expiry = Page(name, Quoted=0.06, **PLAIN), MATURITIES[name]
    at_the_money = call(1, expiry, MODEL)
    vol = brentq(lambda vol: call(1, expiry, (vol, 2, 0)) - at_the_money, 0.05, 0.5, xtol=1e-14)
    expected = {"AtmVol": vol}
    for value, solved, model in (
        ("FairValue", "Solved", MODEL),
        ("LocalVolValue", "SolvedLocalVol", MODEL),  # Each leg is on one date's price.
        ("BlackScholesValue", "SolvedBlackScholes", (vol, 2, 0)),
    ):
        fixed, scaled = parts_of(name, model)
        expected |= {value: fixed + 0.06 * scaled, solved: (1 - MARGINS[name] - fixed) / scaled}
    assert {key: page[key] for key in expected} == pytest.approx(expected, abs=1e-9)
    assert page["ModelRisk"].startswith("Local volatility fits")


@pytest.mark.parametrize("name", [CONVERTIBLE, POWER])
def test_at_alpha_2_the_whole_page_matches_closed_forms(name):
    watched = {"Watched": "continuous"} if name == CONVERTIBLE else {}
    page = Page(name, Alpha=2, Sigma=0.2, Spot=6800 * 1.1, **PLAIN, **watched)
    fixed, scaled = parts_of(name, (0.2, 2, 0), 1.1)
    term = (1 - MARGINS[name] - fixed) / scaled
    assert page["Term"] == pytest.approx(term, abs=1e-8)
    assert page["Margin"] == pytest.approx(MARGINS[name], abs=1e-9)

    def value(move=0.0, sigma=0.2):
        return value_of(name, term, (sigma, 2, 0), 1.1 * (1 + move))

    moves = (0.3, 0.2, 0.1, 0.05, 0.0, -0.05, -0.1, -0.2, -0.3)
    grid = [[value(move, sigma) for sigma in (0.16, 0.18, 0.2, 0.22, 0.24)] for move in moves]
    assert page["Scenarios"] == pytest.approx(np.array(grid), abs=1e-8)
    step = 1e-4
    delta = (value(step) - value(-step)) / (2 * step) / 100
    gamma = (value(step) - 2 * value() + value(-step)) / step**2 / 100**2
    vega = (value(0, 0.2 + step) - value(0, 0.2 - step)) / (2 * step) / 100
    assert page["Greeks"][:3, 0] == pytest.approx([delta, gamma, vega], rel=1e-4)


def test_a_six_month_convertible_pays_each_quarter_on_weekdays_and_shows_its_chance_of_loss():
    """It matures on Monday 16 August, so three months earlier is a Sunday."""
    dates = {"TradeDate": date(2027, 2, 16), "Maturity": date(2027, 8, 16)}
    page = Page(CONVERTIBLE, Watched="at maturity", **dates, **PLAIN)
    assert page.dates("date") == [date(2027, 5, 17), date(2027, 8, 16)]
    assert page.dates("due") == [0.25, 0.25]
    survives = above(0.75, 0, 181 / 365, MODEL) * math.exp(RATE * 181 / 365)
    assert page["Loss"] == pytest.approx(1 - survives, abs=1e-7)


def test_a_loss_is_measured_against_the_notional_and_not_the_protected_share():
    expiry = MATURITIES[POWER]
    survives = above(1.1, 0, expiry, MODEL) * math.exp(RATE * expiry)
    assert Page(POWER, Quoted=0.42, **PLAIN)["Loss"] == pytest.approx(1 - survives, abs=1e-7)


@pytest.mark.parametrize(
    ("watched", "breach"), [("daily", [0.75, 1.0]), ("at maturity", [0.4, 0.4])]
)
def test_the_chart_has_a_second_line_only_where_a_breach_would_matter(watched, breach):
    page = Page(CONVERTIBLE, Watched=watched, Quoted=0.08)
    finals = page["ChartLevels"].ravel()
    assert page["ChartPaid"].ravel() == pytest.approx(
        [x if x < 0.75 or (x == 0.75 and watched == "daily") else 1 for x in finals]
    )
    assert page["BreachLevels"].ravel() == pytest.approx(breach)
    assert page["BreachPaid"].ravel() == pytest.approx(breach)
    assert ("dashed" in page["ChartCaption"]) == (watched == "daily")


def test_the_chart_of_the_range_digital_shows_its_coupons():
    page = Page(RANGE, Quoted=0.06)
    paid = [1 + 0.06 * (0.95 <= x <= 1.1) for x in page["ChartLevels"].ravel()]
    assert page["ChartPaid"].ravel() == pytest.approx(paid)


def test_a_page_takes_new_legs_and_then_drops_the_wording_of_the_old():
    uncapped = {"G29": "european", "J29": None}
    bonus = {"C37": date(2030, 1, 14), "F37": 20_000, "G37": "digital", "I37": 1.25}
    page, expiry = Page(PROTECTED, **uncapped, **bonus, **PLAIN), MATURITIES[PROTECTED]
    budget = 0.985 - math.exp(-RATE * expiry) - 0.02 * above(1.25, 0, expiry, MODEL)
    assert page["Term"] == pytest.approx(budget / call(1, expiry, MODEL), abs=1e-9)
    assert page["FairValue"] == pytest.approx(0.985, abs=1e-12)
    assert page["Title"] == Page(PROTECTED, **bonus)["Title"] == "Structured note"
    assert ["Cap", "see the schedule"] in [row[:2] for row in page.client()]


def test_a_convertible_keeps_a_coupon_that_is_fixed_but_not_paid():
    """A day after the first coupon's date, and after a hit: four coupons and a plain put."""
    today, later = date(2027, 4, 15), PLAIN | {"Lag": 5, "Funding": 0.01, "BarrierHit": "yes"}
    page = Page(CONVERTIBLE, ValuationDate=today, Spot=6800 * 0.9, Quoted=0.08, **later)
    paid = [date(2027, 4, 21), date(2027, 7, 21), date(2027, 10, 21), date(2028, 1, 21)]
    discounts = np.exp([-(RATE + 0.01) * (day - today).days / 365 for day in paid])
    left = 1 - years(2027, 4, 15)
    call_to_maturity = call(1, left, MODEL, 0.9) * math.exp(RATE * left)
    put = call_to_maturity - 0.9 * math.exp((RATE - DIVIDEND) * left) + 1
    expected = 0.02 * discounts.sum() + discounts[-1] * (1 - put)
    assert (page["FairValue"], page["Unpaid"]) == pytest.approx((expected, 20_000), abs=1e-9)


@pytest.mark.parametrize(("fixing", "coupon"), [(1.05, 0.015), (1.11, 0), (0.94, 0)])
def test_a_range_coupon_that_is_not_yet_paid_follows_its_fixing(fixing, coupon):
    issued = {"ValuationDate": date(2027, 10, 15), "Quoted": 0.06, "Date_fixing": [1, 1, fixing]}
    page, left = Page(RANGE, **issued, **PLAIN | {"Lag": 5}), 91 / 365
    inside = above(0.95, 0, left, MODEL) - above(1.1, 0, left, MODEL)
    later = (math.exp(-RATE * left) + 0.015 * inside) * math.exp(-RATE * 7 / 365)
    assert page["FairValue"] == pytest.approx(coupon * math.exp(-RATE * 6 / 365) + later, abs=1e-9)


def test_typed_cash_is_kept_until_it_is_paid_and_any_other_leg_asks_for_its_amount():
    issued = {"ValuationDate": date(2027, 6, 2), "Quoted": 0.9, "C30": date(2027, 6, 1), "F30": 1e4}
    page = Page(PROTECTED, G30="cash", **issued, **PLAIN | {"Lag": 5})
    assert page["O30"] == pytest.approx(1e4 * math.exp(-RATE * 6 / 365))
    assert Page(PROTECTED, G30="digital", I30=1, **issued)["Status"].startswith("A leg has been")


def test_on_the_market_sheet_each_leg_takes_its_own_row():
    rows = [
        [t, RATE, DIVIDEND, s, 1.5, w]
        for t, s, w in ((0.2, 0.2, 1), (MATURITIES[POWER], 0.14, 0.3))
    ]
    market = ILLUSTRATIVE._replace(surface=Surface(*np.transpose(rows)))
    page = Page(POWER, market, Quoted=0.42, Lag=0, MarketFunding=0)
    assert page["FairValue"] == pytest.approx(value_of(POWER, 0.42, (0.14, 1.5, 0.3)), abs=1e-9)
    assert page["Scenarios"][4, 0] == pytest.approx(
        value_of(POWER, 0.42, (0.1, 1.5, 0.3)), abs=1e-9
    )


@pytest.mark.parametrize(
    ("cells", "status", "priced"),
    [
        ({"CapLevel": 0.9}, 'Refused: row 3 of the table (leg 2), column "Level 2": lower', False),
        ({"F31": 5, "G31": "cash"}, 'Refused: row 5 of the table (leg 3), column "Expiry"', False),
        ({"J29": 130}, "The levels in I29:J29 must be shares", False),
        ({"Maturity": date(2026, 1, 1)}, "Maturity must be after", False),
        ({"Maturity": date(2030, 1, 12)}, "Maturity falls on a weekend", False),
        ({"F29": 0}, "No term meets the target", False),
        ({"TradeDate": date(2027, 2, 15)}, "The trade date is after the valuation date", False),
        ({"ValuationDate": date(2030, 1, 15)}, "The valuation date must be before", False),
        ({"ValuationDate": date(2027, 2, 1)}, "The term has been solved again", True),
        ({"Spot": 100}, "Spot over the initial level must be", False),
        ({"MarketFunding": 0.5}, "Issuer's funding spread (O11) must be a percentage", False),
        ({"Market!E18": 0.05}, "Market sheet: Refused: row 4", False),
        ({"Market!E18": "14%"}, "Market sheet: The surface has", False),
        ({"Market!E15": "vol"}, "Market sheet: Keep the head", False),
        (PLAIN | {"Rate": 0.0}, "The solved term is negative", True),
        ({"E29": None}, "Priced as it stands", True),
    ],
)
def test_the_page_says_what_is_wrong(cells, status, priced):
    page = Page(PROTECTED, **cells)
    assert page["Status"].startswith(status)
    assert math.isfinite(page["FairValue"]) == priced


def test_upward_jumps_change_only_the_power_that_a_page_starts_with():
    surface = Surface.flat(RATE, DIVIDEND, *MODEL, 0.01, 1.75, model=TWO_SIDED)
    market = ILLUSTRATIVE._replace(surface=surface)
    changed = {
        (product.sheet, new.name): new.value
        for product in term_sheets.PRODUCTS
        for old, new in zip(product.terms, term_sheets.suited(product, market).terms, strict=True)
        if new != old
    }
    assert changed == {(POWER, "Exponent"): 1.4}
