"""The language's one rule, interpreted on a stage as the file writes it: in levels, and with nothing derived.

v(states) = E_observes[ max over controls { utility + E_shocks[ weight * v_next(transitions) ] } ]
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from dsopc.runtime.model import chains, quadrature
from dsopc.runtime.model.layout import combinations, match_nodes
from dsopc.runtime.numerics.arrays import Array
from dsopc.spec.evaluate import evaluate
from dsopc.spec.functions import primed
from dsopc.spec.model import Argument, Constraint, Distribution, Expression, Model, Stage
from dsopc.spec.scope import names_in
from dsopc.verify.points import WORTHLESS, Points, Scorer, count, crossed, expected, feasible, penalty, take

# Points times nodes evaluated at once.
BATCH = 100_000


def discretised(distribution: Distribution, parameters: Mapping[str, Any]) -> Any:
    """A shock's nodes, or a discrete state's chain."""

    def number(argument: Argument) -> Any:
        if isinstance(argument, tuple):
            return [number(each) for each in argument]
        return argument if isinstance(argument, str) else evaluate(argument.value, parameters)

    family = "listed_states" if distribution.family == "values" else distribution.family
    build = getattr(quadrature, family, None) or getattr(chains, family)
    return build(**{name: number(argument) for name, argument in distribution.arguments.items()})


def joint(shocks: Mapping[str, quadrature.Nodes]) -> tuple[Points, Array]:
    """Every combination of independent shocks, and its probability."""
    indices = combinations({name: nodes.values for name, nodes in shocks.items()})
    chances = [shocks[name].probabilities[index] for name, index in indices.items()]
    return {name: shocks[name].values[index] for name, index in indices.items()}, math.prod(chances, start=np.ones(1))


def written(expression: Expression | None, values: Mapping[str, Any], default: Array) -> Array:
    return default if expression is None else evaluate(expression.value, values)


def outside(expressions: Iterable[Expression | None], values: Mapping[str, Any]) -> list[Array]:
    """How far each implicit domain is violated: positive where it is."""
    return [-evaluate(domain, values) for each in expressions if each for domain in each.domains]


class Rule:
    """One stage at one age. `extra` are terminal constraints on its decision."""

    def __init__(self, model: Model, stage: Stage, parameters: Mapping[str, Any], extra: Iterable[Constraint]) -> None:
        self.stage, self.parameters, self.normalize = stage, parameters, model.normalize
        self.state, self.control = stage.state, stage.control
        self.outgoing = stage.outgoing or stage.state
        self.age = int(parameters["age"]) if "age" in parameters else None
        self.label = stage.name + ("" if self.age is None else f", age {self.age}")
        self.constraints = (*stage.constraints, *extra)
        self.chains = {name: discretised(each, parameters) for name, each in model.discrete.items()}
        self.carried = [*self.chains, *filter(None, [model.normalize])]
        self.observed, self.observed_chances = joint(
            {name: discretised(each, parameters) for name, each in stage.observes.items()}
        )
        # A redrawn state's probabilities depend on its old value, and are put in later.
        redrawn = {
            primed(name).name: quadrature.Nodes(values := self.chains[name].values, np.ones(len(values)))
            for name in stage.advances
        }
        self.drawn, self.drawn_chances = joint(
            redrawn | {name: discretised(each, parameters) for name, each in stage.shocks.items()}
        )
        choice = stage.choice
        self.options = (
            {choice.name: np.array([evaluate(each.value, parameters) for each in choice.values])} if choice else {}
        )
        self.taste = written(choice.taste_shocks, parameters, 0.0) if choice else 0.0

    @property
    def branches(self) -> int:
        """The number of decision problems that one arrival leads to."""
        return len(self.observed_chances) * (count(self.options) if self.options else 1)

    def move(self, points: Points) -> tuple[dict[str, Any], Points, Array]:
        """All the names' values, the states passed on and the probabilities, the last two as points by nodes."""
        stage, shape = self.stage, (count(points), len(self.drawn_chances))
        values = {**self.parameters, **{name: each[:, None] for name, each in points.items()}, **self.drawn}
        passed, chances = {name: values[name] for name in self.carried}, self.drawn_chances
        for name in stage.advances:
            chain, passed[name] = self.chains[name], values[primed(name).name]
            old, new = (match_nodes(name, each, chain.values) for each in (values[name], passed[name]))
            chances = chances * chain.matrix[old, new]
        passed |= {name: evaluate(each.value, values) for name, each in stage.sets.items()}
        if self.normalize:
            passed[self.normalize] = written(stage.growth, values, values[self.normalize])
        passed[self.outgoing] = written(stage.transition, values, 0.0)
        return (
            values,
            {name: np.broadcast_to(each, shape) for name, each in passed.items()},
            np.broadcast_to(chances, shape),
        )

    def violations(self, values: dict[str, Any], outgoing: Array) -> list[Array]:
        stage = self.stage
        found = outside((stage.utility, stage.transition, stage.weight, stage.growth), values)
        for each in self.constraints:
            slack = evaluate(each.slack, values | {self.outgoing: outgoing} if each.on_outgoing else values)
            # On a continuous variable, a strict limit has the same supremum as a weak one.
            strict = each.strict and names_in(each.slack).isdisjoint({self.state, self.control, self.outgoing})
            found.append(np.where(slack == 0, 1.0, -slack) if strict else -slack)
        return found

    def objective(self, points: Points, following: Scorer) -> Array:
        """The score of points that hold every decision. `following` scores the states passed on."""
        total, batch = count(points), max(1, BATCH // len(self.drawn_chances))
        if total > batch:
            parts = [take(points, slice(start, start + batch)) for start in range(0, total, batch)]
            return np.concatenate([self.objective(part, following) for part in parts])
        values, passed, chances = self.move(points)
        utility, weight = written(self.stage.utility, values, 0.0), written(self.stage.weight, values, 1.0)
        outgoing, possible = passed[self.outgoing], chances > 0
        violation = reduce(np.fmax, self.violations(values, outgoing), 0.0)
        undefined = np.isnan(utility + 0 * (weight + outgoing)) & (violation <= 0)
        violation = np.where(possible, np.where(undefined, np.inf, violation), 0.0).max(1)
        allowed = violation <= 0
        ahead, needed = np.zeros(chances.shape), possible & allowed[:, None]
        if needed.any():
            ahead[needed] = following(take(passed, needed))
        later = expected(ahead, np.where(needed, chances * weight, 0.0))
        score = np.where(feasible(later), np.maximum(np.ravel(utility) + later, WORTHLESS), later)
        return np.where(allowed, score, penalty(violation))

    def value(self, points: Points, decided: Scorer, chances: Callable[[Points], Array] | None = None) -> Array:
        """The score on arrival.

        `decided` scores points at which only the continuous control is open. The discrete choice is the best one, or
        is made with the probabilities that `chances` gives.
        """
        seen = crossed(points, self.observed, len(self.observed_chances))
        if self.options:
            width = count(self.options)
            worths = decided(crossed(seen, self.options, width)).reshape(-1, width)
            scores = self.best(worths) if chances is None else self.mixed(worths, chances(seen))
        else:
            scores = decided(seen)
        return expected(scores.reshape(count(points), -1), self.observed_chances)

    def best(self, worths: Array) -> Array:
        top = worths.max(1)
        return top + self.taste * np.log(np.exp((worths - top[:, None]) / self.taste).sum(1)) if self.taste else top

    def mixed(self, worths: Array, chances: Array) -> Array:
        """Taste shocks add their scale times the entropy of the choice."""
        return expected(np.where(chances == 0, 0.0, worths - self.taste * np.log(chances)), chances)
