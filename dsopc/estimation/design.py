"""The `estimation` key of a model file, checked against the model. No data is read here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsopc.estimation.ages import read_ages
from dsopc.estimation.formulas import CONDITIONS, Formula, read_formula
from dsopc.estimation.names import constants, not_one_of, variables
from dsopc.estimation.settings import MOST_EVALUATIONS, MOST_STARTS, OPTIMIZERS, simulated_ages
from dsopc.estimation.statistics import Measure
from dsopc.spec.errors import Errors, Place, SpecError, listed
from dsopc.spec.evaluate import parameter_values
from dsopc.spec.expressions import read_integer, read_number
from dsopc.spec.keys import TABLE_KEYS
from dsopc.spec.model import Model
from dsopc.spec.nodes import Node
from dsopc.spec.table import read_decimal

ESTIMATION_KEYS = (
    *("free", "data", "targets", "weights", "missing", *TABLE_KEYS, "moments"),
    *("objective", "weighting", "optimizer", "starts", "max_evaluations"),
)
MOMENT_KEYS = ("statistic", "q", "of", "column", "by", "ages", "se")
STATISTICS: Mapping[str, Measure] = {
    "median": 0.5,
    "mean": None,
    "quantile": None,
    "sd": "sd",
    "variance": "variance",
    "share": "share",
}
MISSING = ("error", "drop")
OBJECTIVES = ("absolute", "squared")
WEIGHTINGS = ("identity", "diagonal", "optimal")
_EXAMPLES = {
    "free": "free: {rho: [1, 10]}",
    "moments": "moments: [{statistic: median, of: m, column: wealth, by: age}]",
}


@dataclass(frozen=True)
class Request:
    """One entry of `moments`: a statistic, for each group of ages."""

    of: Formula
    measure: Measure
    groups: tuple[tuple[range | None, Place], ...]  # empty where the column `by` gives them; None is the long run
    column: Node  # `of` itself, unless one is named
    own_column: bool
    by: Node | None
    se: Node | None
    place: Place


@dataclass(frozen=True)
class Design:
    bounds: Mapping[str, tuple[float, float]]
    table: Node
    reading: Mapping[str, Node]  # its `sheet` and `decimal`
    households: bool  # or else the table holds targets
    weights: Node | None
    drops: bool  # the rows with a missing value
    requests: tuple[Request, ...]
    horizon: range
    squared: bool
    weighting: str | Node  # one of WEIGHTINGS, or a matrix or its file
    optimizer: str
    starts: int | tuple[Mapping[str, float], ...]
    max_evaluations: int
    places: Mapping[str, Place]  # of each key that is given


def read_design(model: Model) -> Design:
    node, errors = model.estimation, Errors()
    if node is None:
        hint = "add one with `free`, `data` and `moments`, as in the example life_cycle.yaml"
        raise SpecError(model.place, "the model has no `estimation` key", hint)
    fields = node.fields("`estimation`", ESTIMATION_KEYS, errors)
    for key, example in _EXAMPLES.items():
        if key not in fields or not fields[key].value:
            errors.add(fields.get(key, node).key_place, f"`estimation` has no `{key}`", f"write it like `{example}`")
            fields.pop(key, None)
    if ("data" in fields) == ("targets" in fields):
        hint = "`data` is a table with a row for each household; `targets` has a row for each group of ages"
        errors.add(fields.get("targets", node).key_place, "`estimation` needs one of `data` and `targets`", hint)

    def optional(key: str, default: Any, read: Any, *arguments: Any) -> Any:
        return errors.attempt(read, fields[key], *arguments) or default if key in fields else default

    for key in ("data", "targets", "weights", "sheet"):
        optional(key, None, Node.text, f"`{key}`")
    errors.attempt(read_decimal, fields)
    households, before = "targets" not in fields, errors.failures
    bounds = optional("free", {}, _read_bounds, model, errors)
    starts = optional("starts", 1, _read_starts, bounds) if bounds and errors.failures == before else 1
    entries = optional("moments", (), _entries, "`moments`")
    requests = [errors.attempt(_read_request, entry, model, households, errors) for entry in entries]
    objective = optional("objective", None, Node.word, "`objective`", OBJECTIVES)
    missing = optional("missing", None, Node.word, "`missing`", MISSING)
    weighting = optional("weighting", "identity", _read_weighting)
    optimizer = optional("optimizer", OPTIMIZERS[0], Node.word, "`optimizer`", OPTIMIZERS)
    limit = optional("max_evaluations", 1000 * len(bounds), read_integer, "`max_evaluations`", 1, MOST_EVALUATIONS)
    if "weighting" in fields:
        errors.attempt(_check_weighting, fields, weighting, objective, [each for each in requests if each])
    errors.check()
    return Design(
        bounds=bounds,
        table=fields["data" if households else "targets"],
        reading={key: fields[key] for key in TABLE_KEYS if key in fields},
        households=households,
        weights=fields.get("weights"),
        drops=missing == "drop",
        requests=tuple(filter(None, requests)),
        horizon=simulated_ages(model),
        squared=objective == "squared" or "weighting" in fields,
        weighting=weighting,
        optimizer=optimizer,
        starts=starts,
        max_evaluations=limit,
        places={key: each.place for key, each in fields.items()},
    )


def _entries(node: Node, what: str) -> tuple[Node, ...]:
    """A lone mapping stands for a list of one."""
    return (node,) if isinstance(node.value, Mapping) else node.items(what)


def _read_bounds(node: Node, model: Model, errors: Errors) -> dict[str, tuple[float, float]]:
    if not isinstance(node.value, Mapping):
        raise SpecError(node.place, "`free` must give each parameter's bounds", f"write it like `{_EXAMPLES['free']}`")
    bounds, values = {}, parameter_values(model)
    for name, entry in node.value.items():
        with errors.collecting():
            if name not in values:
                raise SpecError(entry.key_place, *not_one_of("parameter", name, values))
            if np.ptp(values[name]):
                hint = "write it in terms of a parameter that is one number, and free that"
                raise SpecError(entry.key_place, f"`{name}` varies with age, so it has no one value to estimate", hint)
            if not isinstance(entry.value, tuple) or len(entry.value) != 2:
                hint = f"write `{name}: [lowest, highest]`, with decimal points"
                raise SpecError(entry.place, f"`{name}` needs two bounds", hint)
            low, high = (read_number(each, f"a bound of `{name}`") for each in entry.value)
            if not 0 < high - low < np.inf:
                raise SpecError(entry.place, f"the bounds of `{name}` must increase, but are {low:g} and {high:g}")
            bounds[name] = low, high
    return bounds


def _read_starts(node: Node, bounds: Mapping[str, tuple[float, float]]) -> int | tuple[dict[str, float], ...]:
    if isinstance(node.value, str):
        return read_integer(node, "`starts`", 1, MOST_STARTS)
    points: list[dict[str, float]] = []
    for entry in _entries(node, "`starts`"):
        points.append({})
        for name, each in entry.mapping("a starting point").items():
            if name not in bounds:
                raise SpecError(each.key_place, *not_one_of("free parameter", name, bounds))
            points[-1][name], (low, high) = read_number(each, f"`{name}`"), bounds[name]
            if not low <= points[-1][name] <= high:
                raise SpecError(each.place, f"this start is outside the bounds of `{name}`, {low:g} to {high:g}")
    return tuple(points)


def _read_request(node: Node, model: Model, households: bool, errors: Errors) -> Request:
    fields = node.fields("a moment", MOMENT_KEYS, errors)
    if missing := [key for key in ("statistic", "of") if key not in fields]:
        raise SpecError(node.place, f"a moment needs {listed(missing)}", f"write it like `{_EXAMPLES['moments']}`")
    for key in fields.keys() & {"column", "by", "se"}:
        errors.attempt(fields[key].text, f"`{key}`")
    formula = read_formula(fields["of"], "`of`", variables(model), constants(model))
    measure = _read_measure(fields)
    if measure == "share" and formula.term.kind not in CONDITIONS:
        hint = f"write one like `{formula.text} > 0`, or `statistic: mean`"
        raise SpecError(fields["of"].place, "a share is of the agents for whom a condition holds", hint)
    if households and "se" in fields:
        errors.add(fields["se"].key_place, "`se` is for `targets`", "household rows give their own standard errors")
    groups: list[tuple[range | None, Place]] = []
    for entry in fields["ages"].items("`ages`") if "ages" in fields else ():
        text = entry.text("an entry of `ages`")
        try:
            groups.append((read_ages(text, simulated_ages(model)), entry.place))
        except ValueError as error:
            raise SpecError(entry.place, str(error)) from None
    if "by" not in fields:
        if len(groups) > 1:
            hint = "add `by`, or write one group such as `26-30`"
            raise SpecError(
                fields["ages"].place, "several groups of ages need a column that gives each row's age", hint
            )
        groups = groups or [(model.ages, node.place)]
    column = fields.get("column", fields["of"])
    return Request(
        formula, measure, tuple(groups), column, "column" in fields, fields.get("by"), fields.get("se"), node.place
    )


def _read_measure(fields: Mapping[str, Node]) -> Measure:
    statistic = fields["statistic"].word("`statistic`", STATISTICS)
    if (statistic == "quantile") != ("q" in fields):
        place = fields.get("q", fields["statistic"]).place
        raise SpecError(place, "`statistic: quantile` and `q` go together", "write `statistic: quantile, q: 0.9`")
    if "q" not in fields:
        return STATISTICS[statistic]
    if not 0 < (quantile := read_number(fields["q"], "`q`")) < 1:
        raise SpecError(fields["q"].place, f"`q` must be between 0 and 1, not {quantile:g}")
    return quantile


def _read_weighting(node: Node) -> str | Node:
    if isinstance(node.value, str):
        return node if "." in node.value else node.word("`weighting`", WEIGHTINGS)
    written_matrix(node)
    return node


def written_matrix(node: Node) -> list[list[float]]:
    rows = node.items("`weighting`")
    matrix = [[read_number(each, "an entry of `weighting`") for each in row.items("a row")] for row in rows]
    for row, numbers in zip(rows, matrix, strict=True):
        if len(numbers) != len(rows):
            raise SpecError(row.place, f"`weighting` has {len(rows)} rows, so each needs that many numbers")
    return matrix


def _check_weighting(
    fields: Mapping[str, Node], weighting: str | Node, objective: str | None, requests: list[Request]
) -> None:
    place = fields["weighting"].place
    if objective == "absolute":
        raise SpecError(place, "`weighting` is for squared errors", "write `objective: squared`, or delete this")
    if "targets" not in fields:
        return
    if "weights" in fields:
        raise SpecError(place, "`weights` and `weighting` would both weight the targets", "delete one of them")
    if weighting == "optimal":
        hint = "write `diagonal`, or give the matrix itself"
        raise SpecError(place, "`optimal` needs covariances, which a table of targets does not give", hint)
    if weighting == "diagonal" and not all(request.se for request in requests):
        raise SpecError(
            place, "`diagonal` needs the targets' standard errors", "name their column as `se` in each moment"
        )
