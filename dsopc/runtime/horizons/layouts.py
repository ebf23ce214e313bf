"""The rows and nodes of a stage, on arrival, inside it and on leaving it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.model.blueprint import Stage
from dsopc.runtime.model.calibration import Calibration
from dsopc.runtime.model.chains import Chain
from dsopc.runtime.model.layout import Layout, lay_out, match_nodes
from dsopc.runtime.model.quadrature import Nodes
from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import Array

# Layouts depend on distributions alone, so they outlast a solve.
LAYOUTS: dict[tuple[int, ...], Any] = {}
MOST_LAYOUTS = 32


def kept_layout(build: Callable[[], Any], *parts: Any) -> Any:
    """What `build` gives, kept for as long as the parts are the same objects."""
    key = tuple(map(id, parts))
    if (found := LAYOUTS.get(key)) is None:
        if len(LAYOUTS) >= MOST_LAYOUTS:
            LAYOUTS.clear()
        # Holding the parts keeps their ids from being reused.
        found = LAYOUTS[key] = build(), parts
    return found[0]


class Age(NamedTuple):
    """What all the stages of one age share."""

    calibration: Calibration
    parameters: Mapping[str, Any]
    chains: Mapping[str, Chain]
    rows: Layout


def read_age(calibration: Calibration, age: int | None) -> Age:
    parameters = calibration.at(age)
    chains = calibration.each_once(calibration.blueprint.discrete, parameters, "discrete")
    rows = kept_layout(lambda: lay_out({name: chains[name].values for name in chains}), *chains.values())
    return Age(calibration, parameters, chains, rows)


class Draws(NamedTuple):
    """A stage's distributions, by name."""

    observed: Mapping[str, Nodes]
    choices: Mapping[str, Chain]
    shocks: Mapping[str, Nodes]


def read_draws(age: Age, stage: Stage) -> Draws:
    each, parameters = age.calibration.each_once, age.parameters
    return Draws(
        each(stage.observes, parameters, "stages", stage.name, "observes"),
        each(stage.choices, parameters, "stages", stage.name, "choices"),
        each(stage.shocks, parameters, "stages", stage.name, "shocks"),
    )


class StageLayouts(NamedTuple):
    arriving: Layout  # draws the observed shocks
    inner: Layout  # the rows once those are seen and the discrete choice is made
    leaving: Layout  # draws the rest, and leads back to the discrete states alone


def stage_layouts(age: Age, stage: Stage, draws: Draws) -> StageLayouts:
    # The row to which a stage sets a discrete state depends on its parameters too.
    if stage.sets:
        return build_layouts(age, stage, draws)
    parts = *draws.observed.values(), *draws.choices.values(), *draws.shocks.values()
    return kept_layout(lambda: build_layouts(age, stage, draws), stage, age.rows, *parts)


def independent(layout: Layout, shocks: Mapping[str, Nodes]) -> Array:
    probability = layout.probability
    for name, nodes in shocks.items():
        probability = probability * nodes.probabilities[layout.indices[name]]
    return probability


def build_layouts(age: Age, stage: Stage, draws: Draws) -> StageLayouts:
    seen, options, shocks = ({name: each.values for name, each in part.items()} for part in draws)
    arriving = inner = age.rows
    if seen or options:
        arriving, inner = lay_out(age.rows.axes, seen), lay_out({**age.rows.axes, **seen, **options})
        next_row = arriving.next_row * arriving.nodes + np.arange(arriving.nodes)
        arriving = replace(arriving, probability=independent(arriving, draws.observed), next_row=next_row)
    leaving = lay_out(inner.axes, {name + "'": age.chains[name].values for name in stage.advances} | shocks)
    probability, indices = independent(leaving, draws.shocks), dict(leaving.indices)
    for name in stage.advances:
        indices[name], matrix = leaving.indices[name + "'"], age.chains[name].matrix
        assert matrix is not None
        probability = probability * matrix[leaving.indices[name], indices[name]]
    if stage.sets:
        values, reached = {**age.parameters, **leaving.variables}, allowed_rows(age, stage, inner) & (probability > 0)
        for name, formula in stage.sets.items():
            nodes = age.chains[name].values
            indices[name] = match_nodes(name, np.where(reached, age.calibration.call(formula, values), nodes[0]), nodes)
    next_row = age.rows.row(indices) + np.zeros((1, 1), int)
    return StageLayouts(arriving, inner, replace(leaving, probability=probability, next_row=next_row))


def allowed_rows(age: Age, stage: Stage, inner: Layout) -> Array:
    """The rows that a discrete choice may lead to. What the others would set does not matter."""
    setting = Setting(stage.steps[0], stage, inner, age.calibration, age.parameters)
    allowed = setting.equations(nodes=False).allowed if stage.choices else None
    return True if allowed is None else allowed != 0
