"""A model's stages in time: which run at each age, what follows each, and how life ends."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from dsopc.derive.algebra import with_crra
from dsopc.derive.risk import term_count
from dsopc.runtime.numerics.arrays import Array
from dsopc.spec.evaluate import evaluate, parameter_values
from dsopc.spec.functions import Condition, symbol
from dsopc.spec.model import Constraint, Expression, Model, Risk
from dsopc.spec.scope import names_in
from dsopc.verify.points import TIER, WORTHLESS, Points, Scorer, count, feasible, penalty
from dsopc.verify.risk import epstein_zin, exponential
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
        if model.risk:
            self.judge_risks(model.risk)

    def judge_risks(self, risk: Risk) -> None:
        rules = [rule for age in self.ages for rule in self.periods[age]]
        counts = (
            self.term_counts(rules) if risk.curvature and written(risk.curvature, rules[0].parameters, 0.0) == 1 else {}
        )
        for rule in rules:
            aversion, curvature = (written(each, rule.parameters, np.nan) for each in (risk.aversion, risk.curvature))
            if counts:
                rates = [(1 - aversion) / each if each else 0.0 for each in counts[rule]]
            elif risk.curvature:
                rates = None
            else:
                rates = [-aversion / self.discount_within(rule, drawn, risk) for drawn in (False, True)]
            judges = map(exponential, rates) if rates else [epstein_zin(aversion, curvature)] * 2
            if aversion != (curvature if risk.curvature else 0):
                rule.observing, rule.drawing = judges

    def discount_within(self, rule: Rule, drawn: bool, risk: Risk) -> float:
        """That in the value after a draw, if nothing more is felt in the period."""
        period = self.periods[rule.age]
        later = period[period.index(rule) + (drawn and not rule.drawn_utility) :]
        felt = any(each.stage.utility or (each.stage.choice and each.stage.choice.taste_shocks) for each in later)
        return (
            1.0
            if felt or self.successor(period[-1])[0] is None
            else written(risk.discount, rule.parameters, 1.0) or 1.0
        )

    def term_counts(self, rules: list[Rule]) -> dict[Rule, tuple[float, float]]:
        """The discounted count of the utility terms in what each stage observes, and in what it draws."""

        def counted(utility: Expression | None, values: Mapping[str, Any]) -> Array:
            return evaluate(term_count(with_crra(utility.value)), values) if utility else 0.0

        def back(ahead: float) -> tuple[dict[Rule, tuple[float, float]], float]:
            found = {}
            for rule in reversed(rules):
                point = {name: np.ones(1) for name in (*rule.carried, *rule.states, *rule.controls)}
                point |= {name: each[:1] for name, each in (rule.observed | rule.options).items()}
                values, _, chances = rule.move(point | {name: each.values[:1] for name, each in rule.chains.items()})
                successor, discount = self.successor(rule)
                ahead = discount * ahead if successor else float(np.mean(counted(self.model.terminal.value, values)))
                own, later = (
                    (chances * each).sum()
                    for each in (counted(rule.stage.utility, values), written(rule.stage.weight, values, 1.0) * ahead)
                )
                found[rule], ahead = (own + later, later + own * rule.drawn_utility), own + later
            return found, ahead

        first, second = back(0.0)[1], back(1.0)[1]
        return back(first / (1 - second + first))[0]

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
