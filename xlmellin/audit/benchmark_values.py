"""The benchmark value of each call: its result by an independent numerical method."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xlmellin.core.checks.notes import EXTRAPOLATED
from xlmellin.core.checks.worst_of import METHOD as SIMULATION
from xlmellin.core.model.greeks import GREEKS
from xlmellin.core.pricers.options import MELLIN
from xlmellin.spreadsheet.calls import Call, as_ranges, make_call
from xlmellin.spreadsheet.memory import reserve
from xlmellin.spreadsheet.values import RELATIVE, as_grid, each_cell, is_number, pick, simplest
from xlmellin.worksheet.cells import CellError, is_blank
from xlmellin.worksheet.functions import CATALOGUE


class Allowance(NamedTuple):
    """How far a stored result may be from today's, since machines and releases round differently.

    It is `relative` times the result. A result may cancel to almost nothing, so `share` times the
    tolerance of its benchmark is added.
    """

    relative: float
    share: float


_OF_ONE_VALUE = Allowance(RELATIVE, 1e-6)  # For a price, that share is 1e-14 of the strike.
# A price by Gil-Pelaez, and the total of a table of legs, are summed from much larger terms.
_OF_A_SUM = Allowance(RELATIVE, 1e-3)
# A structure's Greeks are differences of such sums over a small bump, which magnifies their
# rounding. Reordering the engine's arithmetic moves an autocallable's gamma by 0.7% of its
# tolerance.
_OF_A_DIFFERENCE = Allowance(RELATIVE, 5e-2)
# A note with a continuous barrier is not computed far beyond its stated accuracy. Its price differs
# from that of version 0.2.0 by about 0.005 of its tolerance, and on extreme surfaces by up to 0.4.
_OF_A_CONTINUOUS_BARRIER = Allowance(RELATIVE, 0.5)
# A fit's results are settled only as far as its search converged, and the search differs between
# releases. Fits to real chains differ from those of version 0.2.0 by up to 4e-8 of their size.
_OF_A_FIT = Allowance(1e-7, 1e-3)
# Another processor rounds a simulation's paths differently, and then sorts them differently, which
# moves each result by up to about its standard error. That error is itself only an estimate.
_OF_A_SIMULATION, _OF_A_STANDARD_ERROR = Allowance(RELATIVE, 0.5), Allowance(1.0, 0.0)
# By the benchmark's method. That is the Mellin series only where the cell asks for Gil-Pelaez.
_BY_METHOD = {MELLIN: _OF_A_SUM, SIMULATION: _OF_A_SIMULATION}
# Where there is no tolerance, the allowance is this share of the result's largest number.
_ROUNDING = 1e-14
_BATCH = 1_000


class CellBenchmark(NamedTuple):
    """One cell of a call's result, and its benchmark value, `independent`.

    `method` names the method that gave the benchmark value. It is None if there is no such method.
    """

    today: Any
    independent: Any = None
    tolerance: float | None = None
    method: str | None = None

    @property
    def answered(self) -> bool:
        return is_number(self.independent) and self.tolerance is not None

    @property
    def difference(self) -> float | None:
        return float(self.today - self.independent) if self.answered else None

    @property
    def disagrees(self) -> bool:
        return self.answered and abs(self.today - self.independent) > self.tolerance

    def severity(self) -> tuple[int, float]:
        """A sort key by which the worst of a formula's benchmarks decides its verdict.

        From the worst, the ranks are a disagreement, an error from the call, no answer from the
        benchmark method, a number that has no such method, an agreement, and text. Ties go to the
        one that uses more of its tolerance.
        """
        if self.answered:
            share = abs(self.today - self.independent) / (self.tolerance or np.finfo(float).tiny)
            return (5 if self.disagrees else 1), float(share)
        if isinstance(self.today, CellError):
            return 4, 0.0
        if self.method is not None:
            return 3, 0.0
        return (2 if is_number(self.today) else 0), 0.0


@dataclass(slots=True)
class CallBenchmark:
    """The benchmarks of a whole call.

    `cells` is a CellBenchmark or a grid of them. `largest` is the largest absolute value in the
    result. If the call `has_standard_errors`, those are its only numbers with no second method.
    """

    cells: Any
    largest: float
    allowance: Allowance
    has_standard_errors: bool

    def slack(self, benchmark: CellBenchmark) -> float:
        """How far another machine's result may be from today's, in one cell."""
        allowance = _BY_METHOD.get(benchmark.method or "", self.allowance)
        if EXTRAPOLATED in (benchmark.method or ""):  # It may be one method among several.
            allowance = _OF_A_CONTINUOUS_BARRIER
        if self.has_standard_errors and benchmark.method is None:
            allowance = _OF_A_STANDARD_ERROR
        floor = allowance.share * (benchmark.tolerance or 0.0)
        if allowance != _OF_ONE_VALUE and benchmark.tolerance is None:
            floor = _ROUNDING * self.largest
        return float(allowance.relative * abs(benchmark.today) + floor)


def benchmark_calls(
    calls: Collection[Call], progress: Callable[[int, int], None] = lambda *_: None
) -> tuple[dict[Call, CallBenchmark], dict[Call, list[str]]]:
    """The benchmarks of every call, and remarks on the calls whose inputs look mistyped."""
    benchmarks: dict[Call, CallBenchmark] = {}
    remarks: dict[Call, list[str]] = {}
    for batch in _batches(calls):
        reserve()
        first, alone = batch[0], len(batch) == 1
        whole = first if alone else _stacked(batch)
        cells, allowance = _cell_benchmarks(whole), _allowance(first)
        has_errors = first.function == "WORST_OF_STRUCTURE"
        for row, call in enumerate(batch):
            sizes = [abs(cell) for cell in as_grid(call.today).ravel().tolist() if is_number(cell)]
            own = cells if alone else pick(cells, (row, 0))
            benchmarks[call] = CallBenchmark(own, max(sizes, default=0.0), allowance, has_errors)
        if _remarks(whole):
            remarks |= {call: found for call in batch if (found := _remarks(call))}
        progress(len(benchmarks), len(calls))
    return benchmarks, remarks


def _allowance(call: Call) -> Allowance:
    if CATALOGUE[call.function].cellwise:
        return _OF_ONE_VALUE
    if call.function.endswith("_CALIBRATE"):
        return _OF_A_FIT
    outputs = as_grid(call.inputs().get("output")).flat
    words = {word for output in outputs for word in str(output).casefold().split()}
    return _OF_A_SUM if words.isdisjoint(GREEKS) else _OF_A_DIFFERENCE


def _batches(calls: Iterable[Call]) -> list[list[Call]]:
    """Groups the one-cell calls that differ only in their numbers, to check each as one range."""
    groups: dict[Any, list[Call]] = defaultdict(list)
    for call in calls:
        ranges = any(isinstance(each, np.ndarray) for each in call.given)
        if is_number(call.today) and not ranges and CATALOGUE[call.function].cellwise:
            words = (float if type(each) is float else (type(each), each) for each in call.given)
            groups[call.function, *words].append(call)
        else:
            groups[call].append(call)
    return [
        group[start : start + _BATCH]
        for group in groups.values()
        for start in range(0, len(group), _BATCH)
    ]


def _stacked(batch: list[Call]) -> Call:
    given = [
        cells[0] if len(set(cells)) == 1 else simplest([[cell] for cell in cells])
        for cells in zip(*(call.given for call in batch), strict=True)
    ]
    return Call(batch[0].function, given, simplest([[call.today] for call in batch]))


def _cell_benchmarks(call: Call) -> Any:
    declaration, check = CATALOGUE[call.function], None
    if declaration.check is not None and call.has_a_number:
        check = declaration.check(as_ranges(call.given))
    if check is None:
        return each_cell(CellBenchmark, [call.today])

    def benchmark(today: Any, value: Any, limit: Any, method: str) -> CellBenchmark:
        tolerance = float(limit) if is_number(limit) else None
        if not is_number(today) or value is None:
            return CellBenchmark(today, None, tolerance)
        return CellBenchmark(today, value, tolerance, method)

    parts = check.value, check.tolerance, check.method
    return each_cell(benchmark, [call.today, *map(simplest, parts)])


def _remarks(call: Call) -> list[str]:
    return CATALOGUE[call.function].remarks(as_ranges(call.given)) if call.has_a_number else []


def untruncated_price(call: Call, at: tuple[int, int] | None) -> float | None:
    """The price itself, where one cell of a call is a series cut at a number of terms."""
    inputs = call.inputs(at)
    if is_blank(inputs.get("terms")):
        return None
    price = make_call(call.function, list((inputs | {"method": None, "terms": None}).values()))
    return price.today if is_number(price.today) else None
