"""The states in which agents start."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.model.errors import ModelError, unknown
from dsopc.runtime.model.layout import match_nodes
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.tolerances import SAME
from dsopc.runtime.population.agents import Agents

# Each squaring doubles the periods, so this many outlast any persistence that floats can hold.
CHAIN_SQUARINGS = 50


def chain_limit(matrix: Array) -> Array:
    """The long-run distribution of a Markov chain from a uniform start. Mixing in the identity removes any cycle."""
    power = 0.5 * (matrix + np.eye(len(matrix)))
    for _ in range(CHAIN_SQUARINGS):
        power = power @ power
        power /= power.sum(1, keepdims=True)
    return power.mean(0)


def start_agents(agents: Agents, period: SolvedPeriod, scale: float, initial: Mapping[str, Any]) -> None:
    """Give agents their first states: the caller's, else the file's, else defaults."""
    (calibration, _, chains, _), first = period.period.outline.age, next(iter(period.stages.values()))
    blueprint, step, limits = calibration.blueprint, first.arrival.step, first.arrival.outlook.limits
    state, stream = first.stage.state, blueprint.stages[0].state
    names = [state, *filter(None, [blueprint.normalize]), *chains]
    for name in initial:
        if name not in names:
            raise unknown("initial state", name, names)

    def given(name: str, label: str) -> Array | None:
        if name in initial:
            try:
                return filled(np.asarray(initial[name], float), agents.state.shape)
            except (TypeError, ValueError):
                raise ModelError(f"initial {name} must be a number, or one for each agent") from None
        if label not in blueprint.initial and name not in blueprint.initial:
            return None
        formula = blueprint.initial.get(name) or blueprint.initial[label]
        found = calibration.once(formula, period.parameters, "simulation", "initial", name)
        return (
            found.values[agents.draw(label, found.probabilities)]
            if hasattr(found, "probabilities")
            else np.float64(found)
        )

    for name, chain in chains.items():
        if (values := given(name, name)) is not None:
            agents.indices[name] = match_nodes(name, values, chain.values)
        else:
            agents.indices[name] = np.intp(0) if chain.matrix is None else agents.draw(name, chain_limit(chain.matrix))
    if blueprint.normalize and (values := given(blueprint.normalize, blueprint.normalize)) is not None:
        agents.unit = values
    values = given(state, stream)
    lowest = limits.lowest[period.rows.row(agents.indices), 0] * agents.unit
    if values is None:
        # Nothing, unless that leaves nothing to live on.
        values = np.where((lowest < 0) | ((lowest == 0) & (step.size(limits) > 0)), 0.0, lowest + scale * agents.unit)
    agents.state = filled(values, agents.state.shape)
    wrong = ~((agents.state >= lowest - SAME * np.abs(lowest)) & (agents.state < np.inf) & (agents.unit > 0))
    if wrong.any():
        raise ModelError(
            f"the initial {state} = {agents.state[wrong][0]:.6g} is not feasible; the lowest is {np.max(lowest):.6g}",
            ("simulation", "initial"),
        )
