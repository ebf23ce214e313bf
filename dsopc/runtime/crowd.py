"""Agents going forward through the same stages that were solved backward.

How a shock is drawn is left open: a simulation samples it, and an exact expectation splits each agent over its nodes.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, ModelError, filled, smallest, unknown
from dsopc.runtime.functions import Domain, in_chunks
from dsopc.runtime.layout import match_nodes
from dsopc.runtime.outline import StageSteps
from dsopc.runtime.period import Period
from dsopc.runtime.roots import first_true


class Crowd:
    """`state` and `unit`, the `normalize` state, are in levels. `indices` holds each discrete state's node."""

    def __init__(self, state: Array, unit: Array, indices: dict[str, Array]) -> None:
        self.state, self.unit, self.indices = state, unit, indices
        self.values: dict[str, Array] = {}

    def draw(self, label: str, probabilities: Array) -> Array:
        """A node for every agent. The probabilities are one vector for all, or a row for each."""
        raise NotImplementedError

    def ratio(self, step: Any, rows: Array, normalized: bool) -> Array:
        """The state as the solver sees it, kept from slipping under its limit by rounding."""
        x, lowest = self.state / self.unit if normalized else self.state, step.lowest[rows, 0]
        return x if not lowest.ndim and smallest(x) >= lowest else np.maximum(x, lowest)

    def pass_through(self, period: Period, found: StageSteps) -> dict[str, Array]:
        """Move on by one stage, and give all its variables. Names with a prime are those of the states passed on."""
        stage, calibration = found.stage, period.calibration
        normalize = calibration.blueprint.normalize
        self.values = {name: chain.values[self.indices[name]] for name, chain in period.chains.items()}
        for name, nodes in found.observed.items():
            index = self.draw(f"{stage.name}.{name}", nodes.probabilities)
            self.indices[name], self.values[name] = index, nodes.values[index]
        for name in stage.choices:
            rows = np.asarray(found.inner.row({**self.indices, name: 0})) // len(found.choice.options)
            chances = in_chunks(found.choice.probabilities, self.ratio(found.choice, rows, bool(normalize)), rows)
            index = self.draw(f"{stage.name}.{name}", chances) if found.choice.taste else chances.argmax(1)
            self.indices[name], self.values[name] = index, found.choice.options[index]
        if stage.control:
            rows = np.asarray(found.inner.row(self.indices))
            x = self.ratio(found.deciding, rows, bool(normalize))
            control = in_chunks(found.chosen, x, rows)
            self.values[stage.control] = control * self.unit if stage.control_scales else control
        for name in stage.advances:
            index = self.draw(f"{stage.name}.{name}", period.chains[name].matrix[self.indices[name]])
            self.indices[name], self.values[name + "'"] = index, period.chains[name].values[index]
        for name, nodes in found.shocks.items():
            index = self.draw(f"{stage.name}.{name}", nodes.probabilities)
            self.values[name] = nodes.values.take(index)
        values = self.values
        values[stage.state] = self.state
        if normalize:
            values[normalize] = self.unit
        known = {**period.parameters, **values}
        values |= calibration.call(stage.outcomes, known) if stage.outcomes else {}
        for name, formula in stage.sets.items():
            values[name + "'"] = calibration.call(formula, known)
            self.indices[name] = match_nodes(name, values[name + "'"], period.chains[name].values)
        self.indices = {name: self.indices[name] for name in period.chains}
        self.state = filled(values.get(f"{stage.outgoing}'", np.nan), self.state.shape)
        self.unit = values.get(f"{normalize}'", self.unit)
        return values


class Branching(Crowd):
    """Every agent takes every node, with its probability as a weight. `source` is the agent that each began as."""

    def __init__(self, state: Array, indices: dict[str, Array]) -> None:
        super().__init__(state, 1.0, indices)
        self.weights, self.source = np.ones(len(state)), np.arange(len(state))

    def draw(self, label: str, probabilities: Array) -> Array:
        chances = filled(probabilities, (len(self.state), probabilities.shape[-1]))
        agent, node = chances.nonzero()

        def split(value: Array) -> Array:
            return value[agent] if np.ndim(value) else value

        self.state, self.unit, self.source = self.state[agent], split(self.unit), self.source[agent]
        self.weights = self.weights[agent] * chances[agent, node]
        self.indices = {name: split(value) for name, value in self.indices.items()}
        self.values = {name: split(value) for name, value in self.values.items()}
        return node


def find_target(period: Period, name: str, discrete: dict[str, Any], scale: float) -> float | None:
    stages = list(period.stages.values())
    # A state that only leaves a stage is the one that the next stage receives.
    places = {f"{found.stage.name}.{found.stage.state}": at for at, found in enumerate(stages)}
    places |= {str(found.stage.outgoing): (at + 1) % len(stages) for at, found in enumerate(stages)}
    places |= {found.stage.state: at for at, found in reversed(list(enumerate(stages)))}
    if name not in places:
        raise unknown("state", name, places)
    ring = stages[places[name] :] + stages[: places[name]]
    first = ring[0].steps[0]
    domain = Domain(name, (), period.rows.axes, None, first.lowest, first.highest)
    row = domain.rows(domain.arguments((), discrete))
    if row.ndim:
        raise ModelError("give one value for each discrete state")
    indices = {state: period.rows.indices[state][row, 0] for state in period.chains}

    def falls(x: Array) -> Array:
        crowd = Branching(x[0], dict(indices))
        for found in ring:
            crowd.pass_through(period, found)
        return np.bincount(crowd.source, crowd.weights * crowd.state / crowd.unit)[None] <= x

    lowest, distances = first.lowest[row, 0], scale * np.geomspace(1e-8, 1e8, 200)
    probes = lowest + distances if lowest > -np.inf else np.append(-distances[::-1], distances)
    probes = probes if first.highest is None else np.minimum(probes, first.highest[row, 0])
    falling = falls(probes[None])[0]
    (turns,) = (falling[1:] & ~falling[:-1]).nonzero()
    if not len(turns):
        return float(lowest) if falling.all() and lowest > -np.inf else None
    return float(first_true(falls, probes[None, turns[:1]], probes[None, turns[:1] + 1])[0, 0])
