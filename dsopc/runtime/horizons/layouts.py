"""The rows and nodes of a stage, on arrival, inside it and on leaving it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.model.blueprint import NO_FORMULAS, Blueprint, Stage
from dsopc.runtime.model.calibration import Calibration
from dsopc.runtime.model.chains import Chain
from dsopc.runtime.model.dependent import dependent_chain, nodes_by_row
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.model.layout import MOST_EXACT_OUTCOMES, MOST_OUTCOMES, Layout, lay_out, match_nodes
from dsopc.runtime.model.quadrature import Nodes, same_length
from dsopc.runtime.model.risk import Attitudes
from dsopc.runtime.numerics.arrays import ONE, Array
from dsopc.runtime.numerics.lazy import changed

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
    attitudes: Mapping[str, Attitudes] = NO_FORMULAS  # to risk, by stage


def outcome_limit(blueprint: Blueprint) -> int:
    return MOST_OUTCOMES if any(stage.received for stage in blueprint.stages) else MOST_EXACT_OUTCOMES


def read_age(calibration: Calibration, age: int | None) -> Age:
    parameters, blueprint = calibration.at(age), calibration.blueprint
    chains, most = calibration.each_once(blueprint.discrete, parameters, "discrete"), outcome_limit(blueprint)
    rows = kept_layout(lambda: lay_out({name: chains[name].values for name in chains}, None, most), *chains.values())
    for name, formula in blueprint.matrices.items():
        try:
            chains[name] = dependent_chain(calibration.call(formula, {**parameters, **rows.variables}), name, rows)
        except ModelError as error:
            raise ModelError(f"{name}: {error}", ("discrete", name)) from None
    return Age(calibration, parameters, chains, rows)


class Draws(NamedTuple):
    """A stage's distributions, by name."""

    observed: Mapping[str, Nodes]
    choices: Mapping[str, Chain]
    shocks: Mapping[str, Nodes]


def read_draws(age: Age, stage: Stage) -> Draws:
    """A shock that depends on more than parameters has only a stand-in: the indices of its nodes."""
    calibration, parameters = age.calibration, age.parameters
    fixed = {name: each for name, each in stage.shocks.items() if name not in stage.dependent}
    shocks = calibration.each_once(fixed, parameters, "stages", stage.name, "shocks")
    for name in stage.dependent:
        formula = stage.shocks[name]
        nodes = calibration.call(formula, {**dict.fromkeys(calibration.arguments(formula), ONE), **parameters})
        same_length("probs", range(nodes.probabilities.shape[-1]), indices := range(nodes.values.shape[-1]))
        shocks[name] = Nodes(np.array(indices), np.ones(len(indices)))
    return Draws(
        calibration.each_once(stage.observes, parameters, "stages", stage.name, "observes"),
        calibration.each_once(stage.choices, parameters, "stages", stage.name, "choices"),
        {name: shocks[name] for name in stage.shocks},
    )


class StageLayouts(NamedTuple):
    arriving: Layout  # draws the observed shocks
    inner: Layout  # the rows once those are seen and the discrete choice is made
    leaving: Layout  # draws the rest, and leads back to the discrete states alone


def stage_layouts(age: Age, stage: Stage, draws: Draws) -> StageLayouts:
    # These depend on the parameters too.
    if stage.sets or stage.dependent or age.calibration.blueprint.matrices:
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
    arriving, inner, most = age.rows, age.rows, outcome_limit(age.calibration.blueprint)
    if seen or options:
        arriving, inner = lay_out(age.rows.axes, seen, most), lay_out({**age.rows.axes, **seen, **options}, None, most)
        next_row = arriving.next_row * arriving.nodes + np.arange(arriving.nodes)
        arriving = changed(arriving, probability=independent(arriving, draws.observed), next_row=next_row)
    targets = {name: chain_targets(age.chains[name].matrix, not stage.steps) for name in stage.advances}
    leaving = lay_out(inner.axes, {name + "'": each[0] for name, each in targets.items()} | shocks, most)
    probability, indices, variables = independent(leaving, draws.shocks), dict(leaving.indices), dict(leaving.variables)
    for name, reach in targets.items():
        chain: Any = age.chains[name]
        source = chain_source(age, name, leaving.indices)
        indices[name] = reach[source if len(reach) > 1 else 0, leaving.indices[name + "'"]]
        probability, variables[name + "'"] = (
            probability * chain.matrix[source, indices[name]],
            chain.values[indices[name]],
        )
    early = [name for name in stage.dependent if name not in stage.late_shocks]
    sets = {name: formula for name, formula in stage.sets.items() if name not in stage.late_sets}
    allowed = allowed_rows(age, stage, inner) if early or sets else True
    for name in early:
        nodes = nodes_by_row(
            age.calibration.call(stage.shocks[name], {**age.parameters, **inner.variables}), name, allowed, inner.count
        )
        variables[name], probability = (
            nodes.values[:, indices[name][0]],
            probability * nodes.probabilities[:, indices[name][0]],
        )
    for name, formula in sets.items():
        values, found = age.chains[name].values, age.calibration.call(formula, {**age.parameters, **variables})
        indices[name] = match_nodes(name, np.where(allowed & (probability > 0), found, values[0]), values)
    next_row = age.rows.row(indices | dict.fromkeys(stage.late_sets, 0)) + np.zeros((1, 1), int)
    by_node = {name: values[:, :, None] for name, values in variables.items()}
    leaving = changed(leaving, variables=variables, by_node=by_node, probability=probability, next_row=next_row)
    return StageLayouts(arriving, inner, leaving)


def chain_source(age: Age, name: str, indices: Mapping[str, Array]) -> Array:
    """The row of a chain's matrix."""
    return age.rows.row(indices) if name in age.calibration.blueprint.matrices else indices[name]


def chain_targets(matrix: Array, sparse: bool) -> Array:
    """The states to which each row may lead, or all in one line. With `sparse`, most of the impossible are left out."""
    count = matrix.shape[1]
    if not sparse or 2 * (widest := np.count_nonzero(matrix, axis=1).max()) > count:
        return np.arange(count)[None]
    return np.argsort(matrix == 0, 1, kind="stable")[:, :widest]


def allowed_rows(age: Age, stage: Stage, inner: Layout) -> Array:
    """The rows that a discrete choice may lead to. What the others would draw or set does not matter."""
    if not stage.choices:
        return True
    names = dict.fromkeys(age.calibration.arguments(stage.general.equations), ONE)
    allowed = age.calibration.call(stage.general.equations, {**names, **age.parameters, **inner.variables}).allowed
    return True if allowed is None else allowed != 0
