"""Errors against reference values, as multiples of their tolerance."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.sides import Results, Side
from dsopc.estimation.statistics import statistic

Check = dict[str, Any]

# The peers extrapolate badly beyond their grids, so the two sides are compared on states up to this one.
COMPARED_UP_TO = 100.0

# Five-year groups, as in the Survey of Consumer Finances table that the life-cycle model is fitted to.
AGE_GROUPS = [(youngest, youngest + 4) for youngest in range(26, 61, 5)]


def read_checks(path: Path, parameters: Mapping[str, Any]) -> list[Check]:
    """The checks in a reference file that apply at these parameters."""
    checks = json.loads(path.read_text(encoding="utf-8"))["checks"]
    found = [check for check in checks if all(np.all(parameters[k] == v) for k, v in check["params"].items())]
    if not found:
        raise ValueError(f"{path} has no reference values at the model's own parameters")
    return found


def excess(found: ArrayLike, check: Check) -> np.ndarray:
    """The error at each point over its tolerance; infinite for NaN or a wrong shape."""
    found, expected = np.asarray(found, float), np.asarray(check["expected"])
    if found.shape != expected.shape:
        return np.full(expected.shape, np.inf)
    ratio = np.abs(found - expected) / (check.get("rtol", 0) * np.abs(expected) + check.get("atol", 0))
    return np.where(np.isnan(ratio), np.inf, ratio)


def within_reach(states: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.all(np.broadcast_arrays(*(values <= COMPARED_UP_TO for values in states.values())), axis=0)


def compared(checks: Sequence[Check], covered: Callable[[Mapping[str, np.ndarray]], np.ndarray]) -> list[Check]:
    """The checks on policies, cut down to the states that a peer's grid covers."""
    found = []
    for check in checks:
        if check["kind"] == "policy":
            states = _states(check)
            keep = covered(states)
            at = {name: values[keep] if values.ndim else values.item() for name, values in states.items()}
            found.append(check | {"at": at, "expected": np.asarray(check["expected"])[keep]})
    return found


def side_error(side: Side, checks: Sequence[Check]) -> float:
    """The worst error of a run at the reference's own parameters."""
    results = side.run(1.0)
    return float(max(excess(_answer(side, results, check), check).max() for check in checks))


def full_error(model: Any, checks: Sequence[Check]) -> float:
    """The worst error of a dsopc model on a reference file: all states, and values, bounds and targets too."""
    solution = model.solve()
    return float(max(excess(_evaluate(model, solution, check), check).max() for check in checks))


def group_medians(panel: np.ndarray, first_age: int) -> np.ndarray:
    """The median of a periods-by-agents panel in each age group, as an estimation takes it. Both sides use this."""
    return np.array([statistic(panel[low - first_age : high - first_age + 1], 0.5) for low, high in AGE_GROUPS])


def _states(check: Check) -> dict[str, np.ndarray]:
    return {name: np.asarray(values) for name, values in check["at"].items()}


def _answer(side: Side, results: Results, check: Check) -> Any:
    if check["kind"] == "policy":
        return side.policy(check["name"], check["age"])(**check["at"])
    found = results[check["kind"], check["name"]]
    if check["kind"] == "jacobian":
        periods = check["at"]["periods"]
        return found[check["at"]["input"]][np.ix_(periods, periods)]
    return found


def _evaluate(model: Any, solution: Any, check: Check) -> Any:
    kind, _, field = check["kind"].partition(".")
    if kind == "stationary":
        return getattr(model.stationary(solution), field)(check["name"])
    if kind == "target":
        return solution.target(check["name"])
    found = getattr(solution, kind)(check["name"], age=check["age"])
    if field:
        found = getattr(found, field)
    return found(**_states(check)) if check["at"] else found
