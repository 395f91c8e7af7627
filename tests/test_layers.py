"""The architecture: what each package may import, at the top of a file or inside a function."""

import ast
import graphlib
import re

import pytest

from tests.support import ROOT

BASE = ["errors", "files", "notation", "xlsx", "xlsx_editing"]
MODEL = ["core.model", "core.elementary"]
CORE = ["core"]
# What each package may import besides itself and the base. docs/maintainers/code.md draws the same.
LAYERS = {
    "errors": [],
    "files": [],
    "notation": [],
    "xlsx": [],
    "xlsx_editing": [],
    "core.store": [],
    "core.elementary": ["core.model.inputs"],
    "core.model": ["core.elementary"],
    "core.products": MODEL,
    "core.mellin": [*MODEL, "core.products"],
    "core.passage": [*MODEL, "core.products", "core.mellin"],
    "core.fourier": [*MODEL, "core.products", "core.mellin"],
    "core.analytics": [*MODEL, "core.products", "core.mellin", "core.fourier"],
    "core.induction": [*MODEL, "core.products", "core.store"],
    "core.local_vol": [
        *MODEL,
        "core.products",
        *(f"core.induction.{name}" for name in ("cumulant", "schedule", "shapes")),
    ],
    "core.worst_of": [*MODEL, "core.products", "core.induction", "core.store"],
    # A check sees the terms of a contract, and no engine nor anything that an engine computes with.
    "core.checks": [
        "core.model.inputs",
        "core.model.greeks",
        "core.model.surface",
        "core.products",
    ],
    "core.pricers": CORE,
    "worksheet": CORE,
    "api": [*CORE, "worksheet"],
    "spreadsheet": [*CORE, "worksheet"],
    "chains": [*CORE, "worksheet"],
    "addin": [*CORE, "worksheet", "udfs"],
    "web": ["worksheet", "addin"],
    "udfs": ["worksheet", "addin"],
    "workbooks": [*CORE, "worksheet", "spreadsheet", "chains", "addin", "web", "api"],
    "audit": [*CORE, "worksheet", "spreadsheet", "workbooks"],
    "commands": [*CORE, "worksheet", "spreadsheet", "chains", "addin", "web", "workbooks", "audit"],
    "__main__": ["commands"],
}
# The records that a check receives have methods that the engines compute with.
ENGINES_OWN = re.compile(
    r"(surface\.(at|slopes|row_slopes)|(payoff|leg|PAYOFFS.*)\.(pays|pieces))$"
)

FILES = {
    ".".join(path.relative_to(ROOT / "xlmellin").with_suffix("").parts).removesuffix(
        ".__init__"
    ): path
    for path in sorted((ROOT / "xlmellin").rglob("*.py"))
}
del FILES["__init__"]  # It loads the library on first use, and imports only `errors`.
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in FILES.items()}


def imports(tree):
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names += [f"{node.module}.{each.name}" for each in node.names]
    ours = [name.removeprefix("xlmellin.") for name in names if name.startswith("xlmellin.")]
    return {name if name in FILES else name.rpartition(".")[0] for name in ours} - {""}


IMPORTS = {name: imports(tree) for name, tree in TREES.items()}


def within(module, packages):
    return any(module == each or module.startswith(f"{each}.") for each in packages)


def test_every_module_has_a_layer():
    assert [name for name in FILES if not within(name, LAYERS)] == ["core"]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_what_is_below_it(layer):
    base = ["errors"] if within(layer, CORE) else BASE  # The core reads no text and no file.
    allowed = [layer, *base, *LAYERS[layer]]
    found = [(name, each) for name in FILES if within(name, [layer]) for each in IMPORTS[name]]
    assert [(name, each) for name, each in found if not within(each, allowed)] == []


def test_there_is_no_import_cycle():
    order = list(graphlib.TopologicalSorter(IMPORTS).static_order())  # It raises on a cycle.
    assert order.index("core.mellin.kernel") < order.index("udfs")


def test_no_check_reaches_an_engine_through_a_record():
    calls = {
        (name, ast.unparse(node.func))
        for name, tree in TREES.items()
        if within(name, ["core.checks"])
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)
    }
    assert calls
    assert {(name, method) for name, method in calls if ENGINES_OWN.search(method)} == set()


def test_no_two_public_classes_share_a_name():
    homes = {}
    for name, tree in TREES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes.setdefault(node.name, []).append(name)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}
