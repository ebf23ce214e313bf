"""The language's one rule, interpreted on a stage as the file writes it: in levels, and with nothing derived.

v(states) = E_observes[ max over controls { E_shocks[ utility + weight * v_next(transitions) ] } ]

Under `risk` each expectation is a certainty equivalent, and a utility that no shock affects stays outside it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from dsopc.runtime.model import dependent, quadrature
from dsopc.runtime.model.chains import listed_states
from dsopc.runtime.model.layout import combinations, match_nodes
from dsopc.runtime.numerics.arrays import Array
from dsopc.spec.evaluate import argument_value, discretised, evaluate
from dsopc.spec.functions import primed
from dsopc.spec.model import Constraint, Distribution, Expression, Model, Stage
from dsopc.spec.scope import names_in
from dsopc.verify.points import (
    COUNTER,
    HOPELESS,
    WORTHLESS,
    Points,
    Scorer,
    count,
    crossed,
    expected,
    feasible,
    penalty,
    take,
)
from dsopc.verify.risk import Judge

# Points times nodes evaluated at once.
BATCH = 100_000


def joint(shocks: Mapping[str, quadrature.Nodes]) -> tuple[Points, Array]:
    """Every combination of independent shocks, and its probability."""
    indices = combinations({name: nodes.values for name, nodes in shocks.items()})
    chances = [shocks[name].probabilities[index] for name, index in indices.items()]
    return {name: shocks[name].values[index] for name, index in indices.items()}, math.prod(chances, start=np.ones(1))


def stand_in(values: Array) -> quadrature.Nodes:
    return quadrature.Nodes(values, np.ones(len(values)))


def given(shock: Distribution, values: Mapping[str, Any]) -> quadrature.Nodes:
    """A distribution whose arguments may be arrays. Its nodes go on a last axis."""
    arguments = {name: argument_value(argument, values) for name, argument in shock.arguments.items()}
    return getattr(dependent, "given_" + shock.family)(**arguments)


def written(expression: Expression | None, values: Mapping[str, Any], default: Array) -> Array:
    return default if expression is None else evaluate(expression.value, values)


def outside(expressions: Iterable[Expression | None], values: Mapping[str, Any]) -> list[Array]:
    """How far each implicit domain is violated: positive where it is."""
    return [-evaluate(domain, values) for each in expressions if each for domain in each.domains]


class Rule:
    """One stage at one age. `extra` are terminal constraints on its decision."""

    def __init__(self, model: Model, stage: Stage, parameters: Mapping[str, Any], extra: Iterable[Constraint]) -> None:
        self.stage, self.parameters, self.normalize = stage, parameters, model.normalize
        self.states, self.controls, self.outgoing = stage.received, stage.controls, tuple(stage.transitions)
        self.age = int(parameters["age"]) if "age" in parameters else None
        self.label = stage.name + ("" if self.age is None else f", age {self.age}")
        self.constraints = (*stage.constraints, *extra)
        self.matrices = {name: each for name, each in model.discrete.items() if not each.names <= parameters.keys()}
        self.chains = {
            name: listed_states(argument_value(each.arguments["values"], parameters))
            if name in self.matrices
            else discretised(each, parameters)
            for name, each in model.discrete.items()
        }
        self.carried = [COUNTER, *self.chains, *filter(None, [model.normalize])]
        self.observed, self.observed_chances = joint(
            {name: discretised(each, parameters) for name, each in stage.observes.items()}
        )
        # Probabilities that depend on the point are put in later, and so are such values, by their indices.
        self.dependent = {name: each for name, each in stage.shocks.items() if not each.names <= parameters.keys()}
        drawn = {primed(name).name: stand_in(self.chains[name].values) for name in stage.advances}
        for name, each in stage.shocks.items():
            trial = {**dict.fromkeys(each.names, 1.0), **parameters}
            drawn[name] = (
                stand_in(np.arange(given(each, trial).values.shape[-1]))
                if name in self.dependent
                else discretised(each, parameters)
            )
        self.drawn, self.drawn_chances = joint(drawn)
        self.options = joint(
            {each.name: stand_in(np.array(argument_value(each.values, parameters))) for each in stage.choices}
        )[0]
        self.taste = written(stage.choice.taste_shocks, parameters, 0.0) if stage.choice else 0.0
        self.drawn_utility = bool(stage.utility and names_in(stage.utility.value) & stage.shocks.keys())
        # The timeline sets these under `risk`, since they may depend on all that follows.
        self.observing: Judge | None = None
        self.drawing: Judge | None = None

    @property
    def branches(self) -> int:
        """The number of decision problems that one arrival leads to."""
        return len(self.observed_chances) * (count(self.options) if self.options else 1)

    def matrix_rows(self, name: str, values: Mapping[str, Any], total: int) -> Array:
        """For each point, the probabilities of a chain's next values."""
        chain: Any = self.chains[name]
        old = match_nodes(name, values[name], chain.values)[:, 0]
        if name not in self.matrices:
            return chain.matrix[old]
        matrix = argument_value(self.matrices[name].arguments["matrix"], values)
        rows = np.array([[np.broadcast_to(entry, (total, 1))[:, 0] for entry in row] for row in matrix])[
            old, :, np.arange(total)
        ]
        return rows / rows.sum(1, keepdims=True)

    def move(self, points: Points) -> tuple[dict[str, Any], Points, Array]:
        """All the names' values, the states passed on and the probabilities, the last two as points by nodes."""
        stage, shape = self.stage, (count(points), len(self.drawn_chances))
        values = {**self.parameters, **{name: each[:, None] for name, each in points.items()}, **self.drawn}
        passed, chances = {name: values[name] for name in self.carried}, self.drawn_chances
        for name in stage.advances:
            passed[name] = values[primed(name).name]
            new = match_nodes(name, passed[name], self.chains[name].values)
            chances = chances * self.matrix_rows(name, values, shape[0])[:, new]
        for name, each in self.dependent.items():
            values[name], own = (
                np.broadcast_to(part, (shape[0], 1, part.shape[-1]))[:, 0, self.drawn[name]]
                for part in given(each, values)[:2]
            )
            # A negative probability marks the point, whatever the others are.
            chances = np.where(np.minimum(chances, own) < 0, np.minimum(chances, own), chances * own)
        passed |= {name: evaluate(each.value, values) for name, each in {**stage.sets, **stage.transitions}.items()}
        if self.normalize:
            passed[self.normalize] = written(stage.growth, values, values[self.normalize])
        return (
            values,
            {name: np.broadcast_to(each, shape) for name, each in passed.items()},
            np.broadcast_to(chances, shape),
        )

    def violations(self, values: dict[str, Any], passed: Points) -> list[Array]:
        stage = self.stage
        found = outside((stage.utility, *stage.transitions.values(), stage.weight, stage.growth), values)
        for each in self.constraints:
            slack = evaluate(each.slack, values | {name: passed[name] for name in each.outgoing})
            # On a continuous variable, a strict limit has the same supremum as a weak one.
            strict = each.strict and names_in(each.slack).isdisjoint({*self.states, *self.controls, *self.outgoing})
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
        possible, violation = chances > 0, reduce(np.fmax, self.violations(values, passed), 0.0)
        undefined = np.isnan(utility + 0 * sum((passed[name] for name in self.outgoing), weight)) & (violation <= 0)
        violation = np.where(possible, np.where(undefined, np.inf, violation), np.nan_to_num(-chances, nan=np.inf)).max(
            1
        )
        allowed = violation <= 0
        ahead, needed = np.zeros(chances.shape), possible & allowed[:, None]
        if needed.any():
            ahead[needed] = following(take(passed, needed))
        later = expected(ahead, np.where(needed, chances * weight, 0.0))
        total = np.where(possible, chances * utility, 0.0).sum(1) + later
        if self.drawing is not None:
            inside, beside = (utility, 0.0) if self.drawn_utility else (0.0, (utility + 0 * chances)[:, 0])
            total = np.where(total > HOPELESS, beside + self.drawing(inside + weight * ahead, chances), total)
        score = np.where(feasible(later), np.maximum(total, WORTHLESS), later)
        return np.where(allowed, score, penalty(violation))

    def value(self, points: Points, decided: Scorer, chances: Callable[[Points], Array] | None = None) -> Array:
        """The score on arrival.

        `decided` scores points at which only the continuous controls are open. The discrete choice is the best one, or
        is made with the probabilities that `chances` gives.
        """
        seen = crossed(points, self.observed, len(self.observed_chances))
        if self.options:
            width = count(self.options)
            worths = decided(crossed(seen, self.options, width)).reshape(-1, width)
            scores = self.best(worths) if chances is None else self.mixed(worths, chances(seen))
        else:
            scores = decided(seen)
        scores = scores.reshape(count(points), -1)
        mean = expected(scores, self.observed_chances)
        return (
            np.where(mean > HOPELESS, self.observing(scores, self.observed_chances), mean) if self.observing else mean
        )

    def best(self, worths: Array) -> Array:
        top = worths.max(1)
        return top + self.taste * np.log(np.exp((worths - top[:, None]) / self.taste).sum(1)) if self.taste else top

    def mixed(self, worths: Array, chances: Array) -> Array:
        """Taste shocks add their scale times the entropy of the choice."""
        return expected(np.where(chances == 0, 0.0, worths - self.taste * np.log(chances)), chances)
