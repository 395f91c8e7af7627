"""The audit knows each family of functions from its declaration alone."""

import pytest

from tests.spreadsheet.books import F, audited, black_scholes, column, only, spill
from xlmellin import udfs
from xlmellin.worksheet.functions import CATALOGUE

MARKET = 1, 0.05, 0.2, 1.7
STRIKES, VOLS = [80, 90, 100, 110, 120], [0.28, 0.245, 0.215, 0.195, 0.18]


@pytest.mark.parametrize(
    ("name", "inputs", "verdict", "method"),
    [
        ("TS_GAP", (100, 95, 105, *MARKET, 2, "put", 1, 0, "gamma"), "agrees", "Gil-Pelaez"),
        ("FMLS_BLACK_VOL", (100, 90, *MARKET), "agrees", "Gil-Pelaez"),
        ("FMLS_QUANTILE", (100, 0.05, *MARKET), "agrees", "Gil-Pelaez"),
        ("FMLS_BARRIER", (100, 100, 80, *MARKET, "DI", "put"), "agrees", "Laplace inversion"),
        ("TS_TOUCH", (100, 120, *MARKET, 2), "agrees", "Laplace inversion"),
        ("FMLS_TOUCH", (100, 120, *MARKET, "hit", 0, "delta"), "agrees", "Laplace inversion"),
    ],
)
def test_each_cell_says_which_independent_check_it_had(name, inputs, verdict, method):
    formula = f"{name}({','.join(map(repr, inputs))})".replace("'", '"')
    value = getattr(udfs, name)(*inputs)
    finding = only({"A1": F(formula, value)})
    assert (finding.verdict, finding.method) == (verdict, method)
    assert only({"A1": F(formula, value * (1 + 1e-6))}).verdict == "stale"


def test_a_spill_of_outputs_of_which_only_some_have_a_check():
    price, text = udfs.FMLS_TOUCH(100, 120, *MARKET, output=["price", "explain"]).tolist()
    formula = 'FMLS_TOUCH(100,120,1,0.05,0.2,1.7,,,{"price","explain"})'
    findings = audited({"A1": spill(formula, price, "A1:B1"), "B1": text}).findings
    assert [each.verdict for each in findings] == ["agrees", "repriced"]


def test_a_table_of_legs():
    cells = column("A", ["quantity", 2, -1]) | column("B", ["payoff", "european", "european"])
    cells |= column("C", ["strike", 100, 110]) | column("D", ["expiry", 1, 1])
    cells |= column("E", ["type", "call", "call"])
    cells["G1"] = F(
        "FMLS_STRUCTURE(A1:E5,100,0.05,0.2,2)", 2 * black_scholes() - black_scholes(110)
    )
    assert only(cells).verdict == "agrees"
    assert only(cells | {"A3": -2}).verdict == "stale"
    by_leg = spill('FMLS_STRUCTURE(A1:E4,100,0.05,0.2,2,,"legs")', 2 * black_scholes(), "G1:G3")
    found = audited(cells | {"G1": by_leg, "G2": -black_scholes(110), "G3": ""}).findings
    assert [each.verdict for each in found] == ["agrees", "agrees", "unused"]


def test_a_calibration_is_fitted_once_for_its_block_and_the_cells_that_index_it(monkeypatch):
    block = udfs.FMLS_CALIBRATE(100, STRIKES, 1, VOLS, 0.02)
    right, fits = CATALOGUE["FMLS_CALIBRATE"], []
    counted = right._replace(call=lambda given: fits.append(given) or right.call(given))
    monkeypatch.setitem(CATALOGUE, "FMLS_CALIBRATE", counted)
    formula = "FMLS_CALIBRATE(100,A1:A5,1,B1:B5,0.02)"
    cells = column("A", STRIKES) | column("B", VOLS)
    cells |= column("D", block[:, 0]) | column("E", block[:, 1])
    cells["D1"] = spill(formula, "sigma", f"D1:E{len(block)}")
    cells["G1"] = F(f"INDEX({formula},2,2)", block[1, 1])
    cells["E1"] *= 1 + 1e-6
    found = {each.cell: each.verdict for each in audited(cells).findings}
    assert [found[x] for x in ("D1", "E1", "E2", "G1")] == ["repriced", "stale", "agrees", "agrees"]
    assert len(fits) == 1


@pytest.mark.parametrize("verdict", ["agrees", "repriced"])
def test_the_error_of_a_perfect_fit_is_noise_that_differs_between_machines(monkeypatch, verdict):
    if verdict == "repriced":
        unchecked = CATALOGUE["FMLS_CALIBRATE"]._replace(check=None)
        monkeypatch.setitem(CATALOGUE, "FMLS_CALIBRATE", unchecked)
    vols = udfs.FMLS_BLACK_VOL(100, STRIKES, 1, 0.02, 0.2, 1.7).tolist()
    error = udfs.FMLS_CALIBRATE(100, STRIKES, 1, vols, 0.02)[2, 1]
    cells = column("A", STRIKES) | column("B", vols)
    formula = "INDEX(FMLS_CALIBRATE(100,A1:A5,1,B1:B5,0.02),3,2)"
    assert only(cells | {"D1": F(formula, error + 1e-15)}).verdict == verdict
    assert only(cells | {"D1": F(formula, error + 1e-10)}).verdict == "stale"


def test_a_fit_stored_by_an_earlier_search_is_not_stale():
    vols = [0.27, 0.22, 0.19, 0.17, 0.165]
    cells = column("A", STRIKES) | column("B", vols)
    formula = "INDEX(FMLS_CALIBRATE(100,A1:A5,0.5,B1:B5,0.03),2,2)"
    released = 1.6990384009810755  # The alpha that version 0.2.0 gave.
    for factor, verdict in [(1.0, "agrees"), (1 + 4e-8, "agrees"), (1 + 2e-6, "stale")]:
        assert only(cells | {"D1": F(formula, released * factor)}).verdict == verdict


def test_a_continuous_barrier_stored_by_an_earlier_engine_is_not_stale():
    legs = [["quantity", "payoff", "type", "level1", "level2", "expiry"]]
    legs += [[1, "barrier", "down-in put", 100, 70, 1]]
    surface = [["expiry", "rate", "dividend", "sigma", "alpha", "tempering"]]
    surface += [[0.1 + n / 20, 0.04, 0, 0.2, 1.4, 3 - n / 5] for n in range(1, 16)]
    cells = {}
    for letter, values in zip("ABCDEF", zip(*legs, *surface, strict=True), strict=True):
        cells |= column(letter, values)
    released = 6.42306966844288  # What version 0.2.0 gave.
    stored = {"H1": released, "J3": released + 0.01}
    cells |= {at: F("SURFACE_STRUCTURE(A1:F2,100,A3:F18)", value) for at, value in stored.items()}
    assert [each.verdict for each in audited(cells).findings] == ["agrees", "stale"]


def test_a_simulation_on_another_processor_is_not_stale():
    """There the paths are sorted differently, which moves a price by about its error."""
    legs = [["quantity", "payoff", "type", "strike", "expiry"], [1, "european", "put", 100, 1]]
    surfaces = [["underlying", "expiry", "rate", "sigma", "alpha"]]
    surfaces += [[name, 1, 0.04, 0.2, 1.7] for name in "ab"]
    cells = {}
    for letter, values in zip("ABCDE", zip(*legs, *surfaces, strict=True), strict=True):
        cells |= column(letter, values)
    call = 'WORST_OF_STRUCTURE(A1:E2,{100,100},A3:E5,0.5,"%s")'
    price, error = (
        udfs.WORST_OF_STRUCTURE(legs, [100, 100], surfaces, 0.5, x) for x in ("price", "error")
    )

    def verdicts(moved, factor):
        stored = {"G1": F(call % "price", moved), "H3": F(call % "error", factor * error)}
        stored["J5"] = F("1000*G1", 1000 * moved)
        stored["L7"] = F("FMLS_EUROPEAN(100,100+G1,1,0.05,0.2,2)", black_scholes(100 + moved))
        return [each.verdict for each in audited(cells | stored).findings]

    assert verdicts(price + 3 * error, 1.3) == ["agrees", "repriced", "agrees"]
    assert verdicts(price + 0.2, 3.0)[:2] == ["stale", "stale"]
