"""Imports go one way, and the runtime keeps the shape that docs/architecture.md describes."""

import ast
import importlib
import inspect
from collections import Counter
from graphlib import TopologicalSorter

import numpy as np
import pytest

from dsopc.emit.linker import LAYERS, runtime_modules
from dsopc.runtime.methods.discount import DISCOUNTING
from dsopc.runtime.model.options import Options
from dsopc.runtime.steps.contract import Problem, Valuation
from dsopc.runtime.steps.effort import Effort
from dsopc.runtime.steps.solved import StandIn, end_of_life
from tests.support import ROOT

# Each imports only those before it. The top of the package stands for `dsopc/__init__.py`, which calls on the rest.
PACKAGES = [
    *("version", "files", "sources", "loading", "runtime", "spec", "placing", "derive", "emit", "compiler", "cache"),
    *("estimation", "economy", "verify", "report", "cli", "__init__", "__main__"),
]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in sorted((ROOT / "dsopc").rglob("*.py"))
}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in FILES.items()}
RUNTIME = [name for name in FILES if name.startswith("dsopc.runtime.")]


def imported(name):
    """The project's modules that one imports anywhere, in functions and for annotations too."""
    found = set()
    for node in ast.walk(TREES[name]):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, name
            members = {f"{node.module}.{alias.name}" for alias in node.names}
            found |= {each if each in FILES or f"{each}.__init__" in FILES else node.module for each in members}
    return {each if each in FILES else f"{each}.__init__" for each in found if each.partition(".")[0] == "dsopc"}


@pytest.mark.parametrize(
    ("names", "order", "depth"),
    [(FILES, PACKAGES, 1), (RUNTIME, ["__init__", *LAYERS, "exports"], 2)],
    ids=["packages", "runtime"],
)
def test_imports_go_one_way(names, order, depth):
    def rank(name):
        return order.index(name.split(".")[depth])

    assert [(name, other) for name in names for other in imported(name) if rank(other) > rank(name)] == []


def test_no_modules_form_a_circle():
    assert len(list(TopologicalSorter({name: imported(name) for name in FILES}).static_order())) == len(FILES)


def test_the_runtime_imports_nothing_else_of_ours():
    assert {other for name in RUNTIME for other in imported(name)} <= set(RUNTIME)


def test_folders_are_small_and_classes_shallow():
    folders = {FILES[name].parent for name in RUNTIME}
    assert max(len(list(folder.glob("*.py"))) for folder in folders) <= 20
    classes = {
        each for name in RUNTIME for _, each in inspect.getmembers(importlib.import_module(name), inspect.isclass)
    }
    assert max(sum(base.__module__.startswith("dsopc") for base in each.__mro__) for each in classes) == 2


def test_thresholds_have_names():
    """No function of the runtime holds a very small or very large number."""
    found = [
        (name, node.lineno)
        for name in RUNTIME
        for function in ast.walk(TREES[name])
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Constant) and type(node.value) in (int, float) and node.value
        if not 0.1 <= node.value <= 128
    ]
    assert found == []


@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_a_value_may_have_any_number_of_states(count):
    """Discounting v = 1 + the sum of the squares of the states."""
    states, end = [np.full((1, 4), 1.0 + each) for each in range(count)], end_of_life(1, count)
    second = [np.full((1, 4), 2.0 * (i == j)) for i in range(count) for j in range(i, count)]
    level = end.valuation.level
    ahead = StandIn(
        end.outlook,
        lambda *states, rows=None: (*[2 * each for each in states], *second),
        lambda: Valuation(lambda *states, rows=None: 1 + sum(each**2 for each in states), level),
    )
    step = DISCOUNTING.prepare(1, 0.5)
    value = DISCOUNTING.solve(Problem(step, end.outlook, ahead, Effort(Options(), 1.0), True))
    assert np.all(value.valuation.at(*states) == [0.5, 1, 3, 7.5][count])
    assert np.array_equal(value.marginal(*states), [*states, *[each / 2 for each in second]])
    assert len(end.marginal(*states)) == len(value.marginal(*states))


def test_top_level_names_are_unique_across_the_runtime():
    """A standalone module has one namespace, in which the later of two definitions would silently win."""
    names = Counter(name for module in runtime_modules() for each in module.definitions for name in each.names)
    assert [name for name, count in names.items() if count > 1] == []
