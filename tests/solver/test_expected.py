"""The example models against stored values."""

import json
from functools import cache

import numpy as np
import pytest

import dsopc
from tests.support import ROOT, assert_close, load, shared, solve

EXPECTED = ROOT / "tests" / "expected"
NAMES = [*sorted(path.stem for path in EXPECTED.glob("*.json")), "life_cycle"]
REFINED = ["buffer_stock", "two_period", "risky_return", "liquidity_constrained", "life_cycle", "portfolio"]


@cache
def stationary(model, solution):
    return model.stationary(solution)


def evaluate(solution, check, model=None):
    kind, _, field = check["kind"].partition(".")
    if kind == "stationary":
        return getattr(stationary(model, solution), field)(check["name"])
    if kind == "jacobian":
        at = check["at"]
        found = model.jacobian(solution, [at["input"]], [check["name"]], at["periods"][-1] + 1)
        return found[check["name"]][at["input"]][np.ix_(at["periods"], at["periods"])]
    if kind == "transition_path":
        found = model.transition_path(solution, check["at"]["paths"], [check["name"]])[check["name"]]
        return found[check["at"]["periods"]] - stationary(model, solution).aggregate(check["name"])
    if kind == "target":
        return solution.target(check["name"])
    found = getattr(solution, kind)(check["name"], age=check["age"])
    found = getattr(found, field) if field else found
    return found(**check["at"]) if check["at"] else found


def assert_holds(name, tighten=1, **options):
    path = shared("reference", "life_cycle.json") if name == "life_cycle" else EXPECTED / f"{name}.json"
    stored = json.loads(path.read_text(encoding="utf-8"))
    assert stored["checks"]
    for check in stored["checks"]:
        spec = path.parent / stored["spec"]
        if check["kind"] == "equilibrium":
            found = dsopc.equilibrium(spec, check["params"], **options).parameters[check["name"]]
        else:
            found = evaluate(solve(spec, check["params"], **options), check, load(spec))
        assert np.shape(found) == np.shape(check["expected"])
        try:
            assert_close(found, check["expected"], check.get("rtol", 0) / tighten, check.get("atol", 0) / tighten)
        except AssertionError as error:
            error.add_note(f"{check['kind']} {check['name']} at age {check['age']}, with {check['params']}")
            raise


@pytest.mark.parametrize("name", NAMES)
def test_default_settings(name):
    assert_holds(name)


@pytest.mark.parametrize("name", REFINED)
def test_twenty_times_tighter_when_accuracy_is_asked_for(name):
    assert_holds(name, tighten=20, accuracy=1e-7)
