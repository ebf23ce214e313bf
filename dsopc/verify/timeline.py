"""A model's stages in time: which run at each age, what follows each, and how life ends."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.spec.evaluate import evaluate, parameter_values
from dsopc.spec.functions import Condition, symbol
from dsopc.spec.model import Constraint, Model
from dsopc.spec.scope import names_in
from dsopc.verify.points import TIER, WORTHLESS, Points, Scorer, count, feasible, penalty
from dsopc.verify.rule import Rule, outside, written


def has_cliffs(model: Model) -> bool:
    """Whether a comparison may make an objective jump."""
    parts = [model.terminal.value]
    for stage in model.stages:
        parts += [stage.utility, stage.weight, stage.growth, *stage.transitions.values(), *stage.sets.values()]
    return any(each.value.has(Condition) for each in parts if each)


class Timeline:
    def __init__(self, model: Model, overrides: Mapping[str, Any]) -> None:
        self.model = model
        # With several states or controls a solution finds each value by maximising, which makes values dear.
        self.joint = any(len(stage.received) > 1 or len(stage.controls) > 1 for stage in model.stages)
        self.cliffs = has_cliffs(model)
        self.ages: list[int | None] = [None] if model.ages is None else list(model.ages)
        values = parameter_values(model, overrides=overrides)
        self.periods: dict[int | None, list[Rule]] = {}
        for index, age in enumerate(self.ages):
            parameters = {name: np.float64(each[index] if np.ndim(each) else each) for name, each in values.items()}
            self.periods[age] = self.period(parameters if age is None else parameters | {"age": np.float64(age)})

    def period(self, parameters: Mapping[str, Any]) -> list[Rule]:
        model = self.model
        rules: list[Rule] = []
        for stage in model.stages:
            if stage.name == model.terminal.after and model.ages and parameters["age"] == model.ages[-1]:
                shared = {*parameters, *model.discrete, model.normalize}
                given = model.terminal.constraints
                if given is None:
                    given = tuple(
                        Constraint(symbol(name), False, "", stage.place, frozenset([name]))
                        for name in stage.transitions
                    )
                self.closing = [
                    each for each in given if each.outgoing and names_in(each.slack) <= shared | each.outgoing
                ]
                return [*rules, Rule(model, stage, parameters, [each for each in given if each not in self.closing])]
            if written(stage.when, parameters, 1.0):
                rules.append(Rule(model, stage, parameters, ()))
        return rules

    def sample(self, ages: int) -> list[Rule]:
        """The stages of the last two ages, of up to `ages` more from the first on, and of any other set of stages."""
        earlier = self.ages[:-2]
        chosen = [*earlier[:: math.ceil(len(earlier) / ages) or 1], *self.ages[-2:]]
        kinds = {tuple(rule.stage.name for rule in self.periods[age]): age for age in [*self.ages, *chosen]}
        return [rule for age in self.ages if age in chosen or age in kinds.values() for rule in self.periods[age]]

    def successor(self, rule: Rule) -> tuple[Rule | None, float]:
        """The next stage, if life goes on, and the factor by which its value is discounted."""
        period = self.periods[rule.age]
        if rule is not period[-1]:
            return period[period.index(rule) + 1], 1.0
        later = self.periods.get(None if rule.age is None else rule.age + 1)
        return (later[0], evaluate(self.model.discount.value, rule.parameters)) if later else (None, 1.0)

    def following(self, rule: Rule, value: Callable[[Rule, Points], Array]) -> Scorer:
        """The score of what a stage passes on, given the `value` of arriving at any stage."""
        successor, discount = self.successor(rule)
        if successor is None:
            return lambda passed: self.ending(rule, passed)

        def score(passed: Points) -> Array:
            scores = value(successor, wired(rule, successor, passed))
            return np.where(feasible(scores), discount * scores, scores)

        return score

    def ending(self, rule: Rule, passed: Points) -> Array:
        values, worth = {**rule.parameters, **passed}, self.model.terminal.value
        shortfalls = [-evaluate(each.slack, values) for each in self.closing] + outside([worth], values)
        violation = reduce(np.fmax, shortfalls, np.zeros(count(passed)))
        return np.where(violation > 0, penalty(violation) + TIER, np.fmax(written(worth, values, 0.0), WORTHLESS))


def wired(rule: Rule, successor: Rule, passed: Points) -> Points:
    joined = {name: passed[old] for name, old in zip(successor.states, rule.outgoing, strict=True)}
    return joined | {name: passed[name] for name in rule.carried}
