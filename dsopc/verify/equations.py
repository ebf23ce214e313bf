"""Every step's equations, as the generated code computes them, at random feasible points."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp

from dsopc.compiler import Compiled
from dsopc.derive.records import StepDerivation
from dsopc.runtime.numerics.arrays import Array
from dsopc.spec import functions as fn
from dsopc.spec.evaluate import evaluate
from dsopc.verify import identities
from dsopc.verify.jets import jet_errors
from dsopc.verify.points import Points, take
from dsopc.verify.results import Check
from dsopc.verify.rule import Rule
from dsopc.verify.states import States, any_of, discrete_states, log_uniform
from dsopc.verify.timeline import Timeline

EQUATION_ERROR = 1e-7
AGES = 2
CANDIDATES, POINTS, NODES = 2000, 64, 3


def switches(*expressions: sp.Expr) -> set[sp.Expr]:
    """The quantities at whose change of sign an expression changes its formula."""
    pairs = [each for expr in expressions for each in expr.atoms(fn.Less, fn.LessEqual, fn.Minimum, fn.Maximum)]
    singles = {each.args[0] for expr in expressions for each in expr.atoms(fn.Absolute)}
    return singles | {each.args[0] - each.args[1] for each in pairs}


def equations_of(plan: Any, values: Mapping[str, Any], spelling: Mapping[str, str]) -> Any:
    code = plan.equations.__code__
    return plan.equations(*[values[spelling.get(name, name)] for name in code.co_varnames[: code.co_argcount]])


class Trial:
    """One step at one age, at random values of its state, its control and all that is discrete."""

    def __init__(self, compiled: Compiled, rule: Rule, step: StepDerivation, plan: Any, states: States | None) -> None:
        assert step.bellman is not None
        self.rule, self.step, self.bellman, self.plan = rule, step, step.bellman, plan
        self.spelling, random = compiled.module.BLUEPRINT.spelling, np.random.default_rng(0)
        self.scale = states.scale if states else 1.0
        self.rows = discrete_states(random, rule, CANDIDATES)
        self.rows |= any_of(random, rule.observed, CANDIDATES) | any_of(random, rule.options, CANDIDATES)
        self.nodes = any_of(random, rule.drawn, (NODES, CANDIDATES))

        def around(*centres: Array) -> Array:
            signs = random.choice([-1, 1], CANDIDATES, p=[0.2, 0.8])
            chosen = random.choice(np.concatenate([random.choice(np.ravel(each), 50) for each in centres]), CANDIDATES)
            # A control that is 0 but for rounding is no guide to its size.
            chosen = np.where(np.abs(chosen) > 1e-6 * self.scale, chosen, centres[0])
            return signs * chosen * log_uniform(random, 0.2, 5, CANDIDATES)

        # A step may be in variables of its own, such as resources, so only the solution's magnitudes are used.
        self.x = around(self.scale, states.visited[rule][rule.states[0]] if states else 10.0)
        self.c = around(0.3 * self.scale, next(iter(states.controls[rule].values()), 0.3) if states else 0.3)
        self.keep(self.inside().nonzero()[0][:POINTS])

    @property
    def values(self) -> dict[str, Any]:
        return {**self.rule.parameters, **self.rows, **self.nodes}

    def equations(self, plan: Any) -> Any:
        return equations_of(plan, self.values, self.spelling)

    def keep(self, index: Array) -> None:
        self.x, self.c, self.rows = self.x[index], self.c[index], take(self.rows, index)
        self.nodes = take(self.nodes, (slice(None), index))

    def inside(self) -> Array:
        e, x, c = self.equations(self.plan), self.x, self.c
        arguments = (x, c) if self.bellman.control is not None else (x,)
        following = e.transition(*arguments)
        tests = [np.isfinite(following), np.isfinite(e.utility(*arguments) if e.utility else x), x != 0, c != 0]
        for name, variable, side in zip(identities.LIMITS, (x, x, following, following), (1, -1, 1, -1), strict=True):
            if getattr(e, name) is not None:
                tests.append(side * (variable - getattr(e, name)) > 0)
        low, high = identities.control_limits(e, x)
        return np.logical_and.reduce(
            [np.broadcast_to(each, (NODES, len(x))).all(0) for each in (*tests, c > low, c < high)]
        )

    def identities(self) -> Iterator[tuple[str, Array]]:
        e, x, c, size = self.equations(self.plan), self.x, self.c, np.abs(self.x) + 0.1 * self.scale
        if self.bellman.control is None:
            found = {"": identities.move_identities(e, x, size)}
        elif self.plan.otherwise is None:
            found = {"": identities.root_identities(e, x, c, size)}
        else:
            fallback = self.equations(self.plan.otherwise)
            found = {
                "": identities.egm_identities(e, x, c, size),
                "fallback ": iter(
                    [
                        *identities.fallback_identities(fallback, e, x, c),
                        *identities.root_identities(fallback, x, c, size),
                    ]
                ),
            }
        for prefix, each in found.items():
            for name, claimed, estimate in each:
                yield f"{prefix}`{name}`", estimate.distance(claimed)
        yield from self.unlisted_breaks(e)

    def unlisted_breaks(self, e: Any) -> Iterator[tuple[str, Array]]:
        """Whenever a `where`, `min`, `max` or `abs` switches between two points, a listed break lies between them."""
        b, here = self.bellman, self.point
        for switch in switches(b.utility, b.transition, b.weight):
            in_control = b.control is not None and switch.has(b.control)
            name, variable = ("corners", b.control.name) if b.control and in_control else ("breakpoints", b.state.name)
            listed = (e.corners(self.x) if e.corners else []) if in_control else e.breakpoints or []
            ends = here[variable], np.roll(here[variable], 1)
            left, right = (evaluate(switch, self.values | here | {variable: end}) for end in ends)
            between = sum((at - ends[0]) * (at - ends[1]) <= 0 for at in listed)
            yield f"`{name}`", 1.0 * ((left * right < 0) & (between == 0))

    @property
    def point(self) -> Points:
        control = {} if self.bellman.control is None else {self.bellman.control.name: self.c}
        return {self.bellman.state.name: self.x, **control, **self.rows}


def steps_of(compiled: Compiled, timeline: Timeline, rule: Rule) -> Iterator[tuple[str, StepDerivation, Any]]:
    derivation, blueprint = compiled.derivation, compiled.module.BLUEPRINT
    index = compiled.model.stages.index(rule.stage)
    derived, generated, ends = derivation.stages[index], blueprint.stages[index], timeline.successor(rule)[0] is None
    if derivation.terminal is None:
        return
    if ends:
        derived, generated = derivation.last_stage or derived, blueprint.last_stage
        yield "the terminal value", derivation.terminal, blueprint.terminal
    for step, plan in zip(derived.steps, generated.steps, strict=True):
        if step.bellman is not None:
            yield rule.label, step, plan


def record_jets(check: Check, compiled: Compiled, timeline: Timeline, rule: Rule, scale: float) -> None:
    """Derivatives hold wherever they exist, so these points need not be feasible."""
    blueprint, random, number = compiled.module.BLUEPRINT, np.random.default_rng(0), 4 * POINTS
    stage, ends = blueprint.stages[compiled.model.stages.index(rule.stage)], timeline.successor(rule)[0] is None
    plans = [(rule.label, (blueprint.last_stage or stage if ends else stage).general, (*rule.states, *rule.controls))]
    rows = discrete_states(random, rule, number)
    for columns in (rule.observed, rule.options, rule.drawn):
        rows |= any_of(random, columns, number)
    for label, plan, names in [*plans, *[("the terminal value", blueprint.bequest, rule.outgoing)] * ends]:
        equations = equations_of(plan, {**rule.parameters, **rows}, blueprint.spelling)
        # Each variable may be a level or of the order of 1, and now and then negative.
        sizes = random.choice([-scale, scale, 1.0], (len(names), number), p=[0.1, 0.45, 0.45])
        point = {name: size * log_uniform(random, 0.05, 5, number) for name, size in zip(names, sizes, strict=True)}
        for name, errors in jet_errors(equations, list(point.values())[: equations.states + equations.controls]):
            check.record(errors, f"{name} of {label}", point | rows)


def check_equations(compiled: Compiled, timeline: Timeline, states: States | None) -> Check:
    """Without `states`, as when solving has failed, the points are of the order of 1."""
    check = Check(
        "equations", "relative distance from finite differences", EQUATION_ERROR, where="no feasible point was found"
    )
    if compiled.derivation.underivable:
        check.where = "the general method uses no derived condition"
    for rule in timeline.sample(AGES):
        if compiled.derivation.joint:
            record_jets(check, compiled, timeline, rule, states.scale if states else 1.0)
        for label, step, plan in steps_of(compiled, timeline, rule):
            trial = Trial(compiled, rule, step, plan, states)
            for name, errors in trial.identities() if len(trial.x) else ():
                check.record(np.broadcast_to(errors, (NODES, len(trial.x))).max(0), f"{name} of {label}", trial.point)
    return check
