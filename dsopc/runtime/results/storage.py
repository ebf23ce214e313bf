"""Saving a solution: each decision's tables, and the limits, bounds and conditions that were derived for it."""

from collections.abc import Mapping
from functools import partial
from itertools import islice
from typing import Any, BinaryIO

import numpy as np

from dsopc.runtime.horizons.horizon import Condition, Horizon, SolvedHorizon
from dsopc.runtime.horizons.outline import Outline
from dsopc.runtime.horizons.selection import set_up_derived
from dsopc.runtime.model.blueprint import Blueprint
from dsopc.runtime.model.calibration import Calibration, read_parameters
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.model.options import Options, read_options
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.results.archive import read_archive, replace_file, write_archive
from dsopc.runtime.results.axes import AxisOrder, axis_orders, reordered, step_axes
from dsopc.runtime.steps.contract import Limits, Outlook
from dsopc.runtime.steps.edges import Edge
from dsopc.runtime.steps.effort import Span
from dsopc.runtime.steps.tails import Tail

# Format 1 did not record its axes. Rows that miss the model's equations by more than this may be in another order.
MISPLACED_ROWS = 1e-6
# That is taken only if it fits this many times better, and only so many are tried.
BETTER_FIT, MOST_AXIS_ORDERS = 10, 720


def table_prefix(age: int | None, step: Any) -> str:
    return f"{'all' if age is None else age}/{step.setting.stage.name}/"


def outlook_record(outlook: Outlook) -> dict[str, Any]:
    tail = outlook.tail and {name: value for name, value in outlook.tail._asdict().items() if value is not None}
    return {
        "lowest": outlook.lowest,
        "highest": outlook.highest,
        "tail": tail,
        "risky": outlook.risky,
        "edge": outlook.limits.edge,
    }


def write_solution(solved: SolvedHorizon, accuracy: float | None, file: BinaryIO) -> None:
    horizon, calibration = solved.horizon, solved.horizon.calibration
    with np.errstate(all="ignore"):
        conditions = horizon.conditions()
    header = {
        "model": calibration.blueprint.name,
        "fingerprint": calibration.blueprint.fingerprint,
        "parameters": {name: calibration.parameters[name] for name in calibration.overridden},
        "options": horizon.options._asdict(),
        "accuracy": accuracy,
        "iterations": solved.iterations,
        "scale": horizon.scale,
        "axes": next(axis_orders(calibration.blueprint)),
        "steps": [[outlook_record(each) for each in period.outlooks] for period in horizon.periods],
        "following": horizon.following and {**outlook_record(horizon.following), "patience": horizon.patience},
        "conditions": conditions,
        "reason": horizon.reason,
        "spans": horizon.spans,
    }
    arrays = {
        table_prefix(period.age, value.step) + name: array
        for period in solved.periods
        for value in period.decisions
        for name, array in (value if horizon.general else value.policy).tables().items()
    }
    write_archive(file, header, arrays)


def save_solution(solved: SolvedHorizon, accuracy: float | None, path: Any) -> None:
    replace_file(path, partial(write_solution, solved, accuracy))


def read_solution(blueprint: Blueprint, path: Any) -> tuple[SolvedHorizon, float | None]:
    """What was solved, and the accuracy that it reached."""
    header, arrays = read_archive(blueprint, path)
    tables: dict[str, dict[str, Array]] = {}
    for key, array in arrays.items():
        prefix, _, field = key.rpartition("/")
        tables.setdefault(prefix + "/", {})[field] = array
    try:
        calibration, options = read_parameters(blueprint, header["parameters"]), saved_options(header["options"])
        if header["format"] == 1:
            solved = restore_format_1(set_up_derived(calibration, options)._replace(scale=header["scale"]), tables)
        else:
            solved = restore_tables(recalled_horizon(calibration, options, header), tables, header["axes"])
        return solved._replace(iterations=header["iterations"]), header["accuracy"]
    except (LookupError, ValueError, TypeError, AttributeError) as error:
        raise ModelError(f"{path} is damaged: {type(error).__name__}: {error}") from None


def saved_options(saved: Mapping[str, Any]) -> Options:
    given = {name: value for name, value in saved.items() if name != "thorough"}
    return read_options({}, given)._replace(thorough=saved.get("thorough", False))


def recalled_outlook(derived: Outlook, record: Mapping[str, Any], axes: Mapping[str, Array], saved: Any) -> Outlook:
    def array(value: Any) -> Array:
        return None if value is None else reordered(np.array(value, float), axes, saved)[()]

    limits, tail = (
        derived.limits._replace(lowest=array(record["lowest"]), highest=array(record["highest"])),
        record["tail"],
    )
    if tail is not None:
        tail = Tail(tail.get("curvature"), **{name: array(each) for name, each in tail.items() if name != "curvature"})
    if (edge := record["edge"]) is not None:
        limits = limits._replace(edge=Edge(edge[0], edge[1], tuple(map(np.array, edge[2])), array(edge[3])))
    return derived._replace(limits=limits, tail=tail, risky=record["risky"])


def recalled_horizon(calibration: Calibration, options: Options, header: Mapping[str, Any]) -> Horizon:
    blueprint, order = calibration.blueprint, header["axes"]

    def recall(outline: Outline, age: int | None, index: int, derived: Outlook) -> Outlook:
        stage, axes = step_axes(outline, index)
        record = header["steps"][0 if age is None or blueprint.ages is None else age - blueprint.ages[0]][index]
        return recalled_outlook(derived, record, axes, order[stage])

    following, patience = header["following"], 1.0
    if following is not None:
        chains = calibration.each_once(blueprint.discrete, calibration.parameters, "discrete")
        axes, patience = {name: chain.values for name, chain in chains.items()}, following["patience"]
        following = recalled_outlook(Outlook(Limits(None)), following, axes, order[""])
    spans = header["spans"] and {
        name: [[Span(*each) for each in part] for part in parts] for name, parts in header["spans"].items()
    }
    conditions = {name: Condition(*fields) for name, fields in header["conditions"].items()}
    horizon = blueprint.horizon.recall(calibration, options, recall, following)
    return horizon._replace(
        scale=header["scale"], patience=patience, conditions=conditions.copy, reason=header["reason"], spans=spans
    )


def restore_tables(horizon: Horizon, saved: Mapping[str, Mapping[str, Array]], order: AxisOrder) -> SolvedHorizon:
    tables: list[dict[int, dict[str, Array]]] = [{} for _ in horizon.periods]
    for period, own in zip(horizon.periods, tables, strict=True):
        for index in period.outline.deciding:
            (stage, axes), fields = (
                step_axes(period.outline, index),
                saved[table_prefix(period.age, period.steps[index].step)],
            )
            own[index] = {name: reordered(array, axes, order[stage]) for name, array in fields.items()}
            if own[index]["logs" if horizon.general else "state"].shape[:-1] != (len(period.outlooks[index].lowest),):
                raise ValueError("a table has the wrong number of rows")
    return SolvedHorizon(horizon, horizon.calibration.blueprint.horizon.restore(horizon, tables))


def restore_format_1(horizon: Horizon, saved: Mapping[str, Mapping[str, Array]]) -> SolvedHorizon:
    """It has neither bounds, which are derived again, nor axes, whose order is that in which the policies are right."""
    own, *others = islice(axis_orders(horizon.calibration.blueprint), MOST_AXIS_ORDERS)
    solved = restore_tables(horizon, saved, own)
    if not others or (error := residual(solved)) < MISPLACED_ROWS:
        return solved
    least, best = min((residual(restore_tables(horizon, saved, order)), index) for index, order in enumerate(others))
    return restore_tables(horizon, saved, others[best]) if BETTER_FIT * least < error else solved


def residual(solved: SolvedHorizon) -> float:
    """How far the policies are from exact solutions at their own gridpoints: the worst row's median, summed."""
    total = 0.0
    for value in (value for period in solved.periods for value in period.decisions):
        try:
            knots = value.sampler.sample(value.problem(), value.policy.grid)
        except ModelError:
            return np.inf
        exact = knots.marginal if value.policy.method == "table" else knots.control
        errors = np.abs(value.policy(knots.state)[0] - exact) / value.objective.unit(
            knots.state, exact, value.effort.scale
        )
        total += float(np.median(np.nan_to_num(errors, posinf=0.0), 1).max())
    return total
