"""Errors against reference values, as multiples of their tolerance."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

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


def policy_error(policy: Callable[[str, int | None], Callable[..., ArrayLike]], checks: Sequence[Check]) -> float:
    """The worst error on what both sides are held to: policies, at states up to COMPARED_UP_TO."""
    errors = []
    for check in checks:
        if check["kind"] == "policy":
            states = _states(check)
            (continuous,) = (values for values in states.values() if values.ndim)
            found = policy(check["name"], check["age"])(**states)
            errors.append(excess(found, check)[continuous <= COMPARED_UP_TO].max())
    return float(max(errors))


def full_error(solution: Any, checks: Sequence[Check]) -> float:
    """The worst error of a dsopc solution on every check: all states, and values, bounds and targets too."""
    return float(max(excess(_evaluate(solution, check), check).max() for check in checks))


def group_medians(panel: np.ndarray, first_age: int) -> np.ndarray:
    """The median of a periods-by-agents panel in each age group, as an estimation takes it. Both sides use this."""
    return np.array([statistic(panel[low - first_age : high - first_age + 1], 0.5) for low, high in AGE_GROUPS])


def _states(check: Check) -> dict[str, np.ndarray]:
    return {name: np.asarray(values) for name, values in check["at"].items()}


def _evaluate(solution: Any, check: Check) -> Any:
    kind, _, field = check["kind"].partition(".")
    if kind == "target":
        return solution.target(check["name"])
    found = getattr(solution, kind)(check["name"], age=check["age"])
    if field:
        found = getattr(found, field)
    return found(**_states(check)) if check["at"] else found
