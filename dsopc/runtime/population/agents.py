"""Agents going forward through the same stages that were solved backward.

How a shock is drawn is left open: a simulation samples it, and an exact expectation splits each agent over its nodes.
"""

from typing import Any

import numpy as np

from dsopc.runtime.horizons.period import SolvedPeriod, SolvedStage
from dsopc.runtime.model.layout import match_nodes
from dsopc.runtime.numerics.arrays import Array, filled, in_chunks, smallest


class Agents:
    """`state` and `unit`, the `normalize` state, are in levels. `indices` holds each discrete state's node."""

    def __init__(self, state: Array, unit: Array, indices: dict[str, Array]) -> None:
        self.state, self.unit, self.indices = state, unit, indices
        self.values: dict[str, Array] = {}

    def draw(self, label: str, probabilities: Array) -> Array:
        """A node for every agent. The probabilities are one vector for all, or a row for each."""
        raise NotImplementedError

    def ratio(self, value: Any, rows: Array, normalized: bool) -> Array:
        """The state as the solver sees it, kept from slipping under its limit by rounding."""
        x, lowest = self.state / self.unit if normalized else self.state, value.outlook.lowest[rows, 0]
        return x if not lowest.ndim and smallest(x) >= lowest else np.maximum(x, lowest)

    def pass_through(self, period: SolvedPeriod, found: SolvedStage) -> dict[str, Array]:
        """Move on by one stage, and give all its variables. Names with a prime are those of the states passed on."""
        stage, (calibration, _, chains, _) = found.stage, period.period.outline.age
        normalize = calibration.blueprint.normalize
        self.values = {name: chain.values[self.indices[name]] for name, chain in chains.items()}
        for name, nodes in found.draws.observed.items():
            index = self.draw(f"{stage.name}.{name}", nodes.probabilities)
            self.indices[name], self.values[name] = index, nodes.values[index]
        for name, options in found.draws.choices.items():
            rows = np.asarray(found.inner.row({**self.indices, name: 0})) // len(options.values)
            chances = in_chunks(found.choice.probabilities, self.ratio(found.choice, rows, bool(normalize)), rows)
            index = self.draw(f"{stage.name}.{name}", chances) if found.choice.step.taste else chances.argmax(1)
            self.indices[name], self.values[name] = index, options.values[index]
        if stage.control:
            rows = np.asarray(found.inner.row(self.indices))
            x = self.ratio(found.deciding, rows, bool(normalize))
            control = in_chunks(lambda x, rows: found.control(x, rows)[0], x, rows)
            self.values[stage.control] = control * self.unit if stage.control_scales else control
        for name in stage.advances:
            chain: Any = chains[name]
            index = self.draw(f"{stage.name}.{name}", chain.matrix[self.indices[name]])
            self.indices[name], self.values[name + "'"] = index, chain.values[index]
        for name, nodes in found.draws.shocks.items():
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
            self.indices[name] = match_nodes(name, values[name + "'"], chains[name].values)
        self.indices = {name: self.indices[name] for name in chains}
        self.state = filled(values.get(f"{stage.outgoing}'", np.nan), self.state.shape)
        self.unit = values.get(f"{normalize}'", self.unit)
        return values


class Branching(Agents):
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
