"""Agents going forward through the same stages that were solved backward.

How a shock is drawn is left open: a simulation samples it, and an exact expectation splits each agent over its nodes.
"""

import math
from collections.abc import Callable, Sequence
from operator import methodcaller
from typing import Any

import numpy as np

from dsopc.runtime.horizons.layouts import chain_source
from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.horizons.stages import WholeStage
from dsopc.runtime.model.blueprint import Stage
from dsopc.runtime.model.layout import combinations, match_nodes
from dsopc.runtime.model.survival import checked_survival
from dsopc.runtime.numerics.arrays import Array, filled, in_chunks, smallest

# A continuous distribution comes in so many bins. An exact expectation takes as many as leave few enough agents.
CONTINUOUS_BINS, SPREAD_BINS, MOST_SPREAD = 10_000, (2000, 400, 100, 20, 5), 400_000
# The name under which branches keep the number of the agent who took the last decision.
DECIDER = "who decided"


class Agents:
    """`states` and `unit`, the `normalize` state, are in levels. `indices` holds each discrete state's node.

    With no continuous state, `states` holds one that nothing reads.
    """

    def __init__(self, states: Sequence[Array], unit: Array, indices: dict[str, Array]) -> None:
        self.states, self.unit, self.indices = list(states), unit, indices
        self.values: dict[str, Array] = {}
        self.strays = 0  # the most that were outside the solver's range at one decision
        self.survival: Array = 1.0  # the chance of living through the last stage passed, if that has one

    def __len__(self) -> int:
        return len(self.states[0])

    def draw(self, label: str, probabilities: Array) -> Array:
        """A node for every agent. The probabilities are one vector for all, or a row for each."""
        raise NotImplementedError

    def spread(self, label: str, values: Array) -> Array:
        """A draw for every agent from a continuous distribution, given the means of many equally likely bins."""
        raise NotImplementedError

    def ratios(self, stage: Stage) -> list[Array]:
        """The states as the solver sees them, on arrival at a stage."""
        if not stage.scaled:
            return self.states
        return [
            x / self.unit if name in stage.scaled else x
            for x, name in zip(self.states, stage.received or [""], strict=True)
        ]

    def ask(self, function: Callable[..., Array], found: Any, rows: Array, chosen: bool) -> Array:
        """A function of the solver's states, which are kept from slipping past their limits by rounding."""
        (lowest, highest), states = found.limits(chosen)[:2], []
        for axis, x in enumerate(self.ratios(found.stage)):
            least = lowest[rows, axis]
            x = x if not least.ndim and smallest(x) >= least else np.maximum(x, least)
            states.append(x if highest is None else np.minimum(x, highest[rows, axis]))
        if isinstance(found, WholeStage) and found.stage.received:
            covered = found.arrival.covers(rows // (len(lowest) // len(found.arrival.outlook.lowest)), states)
            self.strays = max(self.strays, np.size(covered) - int(np.count_nonzero(covered)))
        return in_chunks(function, states, rows)

    def decide(self, found: Any) -> None:
        stage, options = found.stage, {name: each.values for name, each in found.draws.choices.items()}
        if options:
            rows = np.asarray(found.inner.row(self.indices | dict.fromkeys(options, 0))) // math.prod(
                map(len, options.values())
            )
            chances = self.ask(found.probabilities, found, rows, False)
            chosen = self.draw(f"{stage.name}.{next(iter(options))}", chances) if found.taste else chances.argmax(1)
            for name, index in combinations(options).items():
                self.indices[name], self.values[name] = index[chosen], options[name][index[chosen]]
        if stage.controls:
            controls = self.ask(found.controls, found, np.asarray(found.inner.row(self.indices)), True)
            for name, control in zip(stage.controls, controls.T, strict=True):
                self.values[name] = control * self.unit if name in stage.scaled else control

    def known(self, period: SolvedPeriod, stage: Stage) -> dict[str, Array]:
        normalize = period.period.outline.age.calibration.blueprint.normalize
        self.values |= dict(zip(stage.received, self.states, strict=False)) | (
            {normalize: self.unit} if normalize else {}
        )
        return {**period.parameters, **self.values}

    def draw_shocks(self, period: SolvedPeriod, found: Any) -> None:
        stage, age = found.stage, period.period.outline.age
        for name in stage.advances:
            chain: Any = age.chains[name]
            index = self.draw(f"{stage.name}.{name}", chain.matrix[chain_source(age, name, self.indices)])
            self.indices[name + "'"], self.values[name + "'"] = index, chain.values[index]
        for name, nodes in found.draws.shocks.items():
            if name not in stage.dependent:
                index = self.draw(f"{stage.name}.{name}", nodes.probabilities)
                self.values[name] = nodes.values.take(index)
                continue
            values, chances, _ = age.calibration.call(stage.shocks[name], self.known(period, stage))
            self.values[name] = filled(values, (len(self), values.shape[-1]))
            index = self.draw(f"{stage.name}.{name}", np.maximum(chances, 0.0))
            self.values[name] = self.values[name][np.arange(len(self)), index]

    def pass_through(self, period: SolvedPeriod, found: Any) -> dict[str, Array]:
        """Move on by one stage, and give all its variables. Names with a prime are those of the states passed on."""
        stage, (calibration, _, chains, *_) = found.stage, period.period.outline.age
        self.values = {name: chain.values[self.indices[name]] for name, chain in chains.items()}
        for name, nodes in found.draws.observed.items():
            index = self.draw(f"{stage.name}.{name}", nodes.probabilities)
            self.indices[name], self.values[name] = index, nodes.values[index]
        self.decide(found)
        self.draw_shocks(period, found)
        known, values = self.known(period, stage), self.values
        values |= calibration.call(stage.outcomes, known) if stage.outcomes else {}
        for name, formula in stage.sets.items():
            values[name + "'"] = calibration.call(formula, known)
            self.indices[name + "'"] = match_nodes(name, values[name + "'"], chains[name].values)
        if stage.survival is not None:
            self.survival = checked_survival(calibration.call(stage.survival, known), period.age, stage.name)
        for place, name in enumerate(stage.controls if stage.choices else ()):
            values[name] = np.where(found.idle(place, found.inner.row(self.indices)), np.nan, values[name])
        self.indices = {name: self.indices.get(name + "'", self.indices[name]) for name in chains}
        self.states = [filled(values[name + "'"], (len(self),)) for name in stage.passed] or [np.zeros(len(self))]
        if normalize := calibration.blueprint.normalize:
            self.unit = values.setdefault(normalize + "'", self.unit)
        return values


class Branching(Agents):
    """Every agent takes every node, with its probability as a weight. `source` is the agent that each began as."""

    def __init__(self, states: Sequence[Array], indices: dict[str, Array]) -> None:
        super().__init__(states, 1.0, indices)
        self.weights, self.source = np.ones(len(self)), np.arange(len(self))
        self.kept: dict[Any, Array] = {}  # earlier variables that are carried along

    def decide(self, found: Any) -> None:
        super().decide(found)
        if found.stage.controls:
            self.kept[DECIDER] = np.arange(len(self))

    def spread(self, label: str, values: Array) -> Array:
        bins = next(each for each in SPREAD_BINS if each * len(self) <= MOST_SPREAD or each == SPREAD_BINS[-1])
        return values.reshape(bins, -1).mean(1)[self.draw(label, np.full(bins, 1 / bins))]

    def draw(self, label: str, probabilities: Array) -> Array:
        if probabilities.ndim == 1:
            # All take the same nodes, and repeating is quicker than indexing.
            (nodes,) = probabilities.nonzero()
            node, weights = np.tile(nodes, len(self)), np.multiply.outer(self.weights, probabilities[nodes]).ravel()
            take = methodcaller("repeat", len(nodes), 0)
        else:
            chances = filled(probabilities, (len(self), probabilities.shape[-1]))
            agent, node = chances.nonzero()
            weights, take = self.weights[agent] * chances[agent, node], methodcaller("take", agent, 0)

        def split(value: Array) -> Array:
            return take(value) if getattr(value, "ndim", 0) else value

        self.states, self.unit, self.source = list(map(split, self.states)), split(self.unit), take(self.source)
        self.weights = weights
        self.indices = {name: split(value) for name, value in self.indices.items()}
        self.values = {name: split(value) for name, value in self.values.items()}
        self.kept = {name: split(value) for name, value in self.kept.items()}
        return node
