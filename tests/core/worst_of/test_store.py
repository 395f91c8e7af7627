"""What one simulation leaves for the next saves work, and never changes a result."""

from dataclasses import replace

import numpy as np
import pytest

from tests.legs import leg
from tests.worst_of_notes import FMLS, NORMAL, TERM, phoenix
from xlmellin.core.store import Store
from xlmellin.core.worst_of import issuer, pricing, sizes, steps
from xlmellin.core.worst_of.pricing import Underlyings, WorstOfNote
from xlmellin.core.worst_of.store import STORE

TWO = Underlyings(np.array([100.0, 104.0]), [FMLS, TERM], np.array([[1, 0.6], [0.6, 1]]))


@pytest.fixture(autouse=True)
def fewer_paths(monkeypatch):
    monkeypatch.setattr(sizes, "_MOST", 2**10)
    STORE.clear()


def changed(legs, row, **terms):
    return [replace(each, **terms) if at == row else each for at, each in enumerate(legs)]


@pytest.mark.parametrize("ends", ["autocall", "issuer_call"])
def test_no_result_depends_on_what_was_priced_before(ends):
    legs = phoenix(4, ends, monitoring=12, coupon=4.0)
    sooner = [replace(each, expiry=each.expiry / 2) for each in legs]
    notes = [
        (legs, TWO),
        (phoenix(4, ends, monitoring=12, coupon=0.0), TWO),
        (phoenix(4, ends, monitoring=12, coupon=6.0), TWO),
        (phoenix(4, ends, monitoring=24, coupon=4.0), TWO),
        (changed(sooner, 8, monitoring=24), TWO),
        (changed(legs, 0, quantity=9.0), TWO),
        (changed(legs, 1, level=95.0), TWO),
        (changed(legs, 1, paid=0.9), TWO),
        (changed(legs, 8, floor=85.0), TWO),
        (changed(legs, 8, quantity=-0.5), TWO, 0.0, 90.0),
        ([*legs, leg(1, "cash", 0.1)], TWO),
        (legs, TWO._replace(spots=np.array([100.0, 110.0]))),
        (legs, TWO._replace(surfaces=[FMLS, NORMAL])),
        (legs, TWO._replace(correlation=np.array([[1, -0.6], [-0.6, 1]]))),
        (legs, TWO, 0.03),
        (legs, TWO, 0.0, None, 1),
    ]

    def results(note, outputs):
        found = WorstOfNote(*note)
        return {output: found.value(output).tolist() for output in outputs}

    outputs = ["price", "loss", "delta", "correlation"]
    in_turn = [results(note, outputs) for note in notes]
    for note, expected in zip(notes, in_turn, strict=True):
        STORE.clear()
        assert results(note, outputs[::-1]) == expected


def test_one_simulation_serves_every_coupon(monkeypatch):
    without = WorstOfNote(phoenix(coupon=0.0), TWO).value("price")
    monkeypatch.setattr(WorstOfNote, "_simulate", lambda *_: pytest.fail("simulated"))
    note = WorstOfNote(phoenix(coupon=3.0), TWO)
    assert note.value("price") == pytest.approx(without + note.value("legs")[:4].sum())


def test_the_coupons_of_a_callable_share_their_tables_moves_and_regressions(monkeypatch):
    without = WorstOfNote(phoenix(4, "issuer_call", 252, coupon=0.0), TWO).value("price")
    monkeypatch.setattr(steps, "quantile_tables", lambda *_: pytest.fail("tables"))
    monkeypatch.setattr(pricing, "moves", lambda *_: pytest.fail("moves"))
    monkeypatch.setattr(issuer, "history", lambda *_: pytest.fail("history"))
    assert WorstOfNote(phoenix(4, "issuer_call", 252, coupon=4.0), TWO).value("price") > without


def test_the_store_drops_what_has_gone_unused_for_longest():
    parts, made = Store(200_000), []

    def get(key, numbers=10_000):
        return parts.get(key, lambda: made.append(key) or [({0: np.zeros(numbers)},)])

    for key in "abacab":
        get(key)
    assert "".join(made) == "abcb"
    assert get("d", 50_000)[0][0][0].size == 50_000
    get("b")
    assert "".join(made) == "abcbdb"
