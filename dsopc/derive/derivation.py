"""The pass itself: each stage becomes steps, and each step gets its equations and a method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from dsopc.derive.algebra import derivative_size, power_form
from dsopc.derive.decisions import derive_egm, derive_roots, why_unbounded, why_uninvertible
from dsopc.derive.display import plain
from dsopc.derive.ending import check_no_income_after_death, last_stage, on_last_decision, terminal_problem
from dsopc.derive.floors import with_inherited_floors
from dsopc.derive.moves import derive_move
from dsopc.derive.normalize import Normalizer
from dsopc.derive.problem import Problem, stage_problem
from dsopc.derive.records import Bellman, Derivation, Member, StageDerivation, StepDerivation
from dsopc.derive.split import Reduced, felt_argument, post_decision, reduce_decision
from dsopc.spec.errors import Errors, SpecError
from dsopc.spec.evaluate import evaluate, parameter_values
from dsopc.spec.functions import Both, Less, LessEqual, symbol
from dsopc.spec.limits import MAX_DERIVATIVE_SIZE
from dsopc.spec.model import Model


def derive(model: Model) -> Derivation:
    model = with_inherited_floors(model)
    parameters, errors = parameter_values(model), Errors()
    errors.attempt(check_no_income_after_death, model, parameters)
    problems = [stage_problem(model, stage) for stage in model.stages]
    if extra := on_last_decision(model):
        problems.append(stage_problem(model, last_stage(model), extra))
    problems.append(terminal_problem(model))
    for problem in problems:
        errors.attempt(check_size, problem)
    errors.check()
    degrees: tuple[sp.Expr, ...] = ()
    if model.normalize:
        normalizer = Normalizer(symbol(model.normalize), parameters)
        # The utility of a control sets the degree, and the rest are held to it.
        ranked = sorted(range(len(problems)), key=lambda i: problems[i].control is None)
        for i in ranked:
            problems[i] = errors.attempt(normalizer.prove, problems[i]) or problems[i]
        errors.check()
        problems, degrees = [normalizer.divide(problem) for problem in problems], normalizer.degrees
    curvature = common_curvature(problems)
    stages = [errors.attempt(derive_stage, problem, curvature, degrees) for problem in problems[:-1]]
    terminal = errors.attempt(derive_move, problems[-1], "value", False, curvature)
    errors.check()
    assert terminal is not None
    found = [
        replace(stage, convex_term=convex_term(stage.bellman, parameters)) for stage in stages if stage is not None
    ]
    if any(stage.blocks_bounds and stage.stage.when is None for stage in found):
        found = [replace(stage, steps=tuple(map(without_bounds, stage.steps))) for stage in found]
    return Derivation(model, tuple(found[: len(model.stages)]), found[-1] if extra else None, terminal, degrees)


def check_size(problem: Problem) -> None:
    """Second derivatives grow as the square of first ones, so a long product must be refused before either."""
    for key in ("utility", "transition", "weight"):
        if derivative_size(getattr(problem, key), *problem.variables) > MAX_DERIVATIVE_SIZE:
            message = f"the derivative of this {key} is over the limit of {MAX_DERIVATIVE_SIZE:,} names and operations"
            raise SpecError(problem.place(key), message, "simplify it, or spread it over several stages")


def without_bounds(step: StepDerivation) -> StepDerivation:
    return replace(step, facts=tuple(fact for fact in step.facts if not fact.bound))


def common_curvature(problems: list[Problem]) -> sp.Expr | None:
    """The curvature of the utilities, if all are powers and share one. It is used only to display the recursions."""
    found = set()
    for problem in problems:
        if problem.utility.has(*problem.variables):
            decision = problem if problem.control is None else felt_argument(problem).decision
            power = power_form(decision.utility, decision.variables[-1])
            found.add(power and power.curvature)
    return found.pop() if len(found) == 1 else None


def convex_term(bellman: Bellman, parameters: Mapping[str, Any]) -> str:
    """A term of utility that is convex in the control at some plain values, for the refusal to name."""
    controls = np.geomspace(1e-3, 1e3, 31)
    for term in sp.Add.make_args(bellman.utility) if bellman.control is not None else ():
        values = {each.name: np.ravel(parameters.get(each.name, 1.0))[0] for each in term.free_symbols}
        values |= {bellman.state.name: 2 * controls, str(bellman.control): controls}
        if np.any(evaluate(term.diff(bellman.control, 2), values) > 0):
            return plain(term)
    return ""


def derive_choice(problem: Problem, degrees: tuple[sp.Expr, ...]) -> tuple[StepDerivation, Problem]:
    """The discrete choice as a step, and the problem without the constraints that bear on that choice alone."""
    choice = problem.stage.choice
    assert choice is not None
    own = [slack for slack in problem.slacks if not slack.value.has(problem.outgoing, *problem.variables)]
    members: dict[str, Member] = {}
    if own:
        members["allowed"] = reduce(Both, [(Less if slack.strict else LessEqual)(0, slack.value) for slack in own])
    if choice.taste_shocks:
        members["taste"] = choice.taste_shocks.value
        members |= {"degree": degrees[0]} if degrees else {}
    rest = replace(problem, slacks=tuple(slack for slack in problem.slacks if slack not in own))
    return StepDerivation("choice", "DISCRETE_CHOICE", None, members, tame=False), rest


def why_move_unbounded(problem: Problem, step: StepDerivation) -> str:
    if step.method != "EXPECTATION":
        return f"the transition or the weight is not linear in {problem.state}, or has a break"
    return "" if step.tame else f"`{plain(problem.utility)}` is not a power of {problem.state}"


def derive_stage(problem: Problem, curvature: sp.Expr | None, degrees: tuple[sp.Expr, ...]) -> StageDerivation:
    stage, steps = problem.stage, []
    for name, setting in stage.sets.items():
        if setting.value.has(*problem.variables):
            message = f"the discrete state `{name}` cannot be set from a continuous state or control"
            raise SpecError(
                setting.place, message, "add a discrete choice, limit it by constraints, and set it from that"
            )
    if stage.choice:
        choice, problem = derive_choice(problem, degrees)
        steps.append(choice)
    result = StageDerivation(stage, (), problem.bellman, problem.control_scales)
    if problem.control is None:
        steps.append(derive_move(problem, "move", True, curvature))
        result = replace(result, unbounded=why_move_unbounded(problem, steps[-1]))
    else:
        decided, result = derive_control(problem, curvature, result)
        steps += decided
    unbounded = "it has a discrete choice" if stage.choice else result.unbounded
    blocks = bool(unbounded) and not (len(steps) == 1 and steps[0].method == "PORTFOLIO")
    return replace(result, steps=tuple(steps), unbounded=unbounded, blocks_bounds=blocks)


def derive_control(
    problem: Problem, curvature: sp.Expr | None, result: StageDerivation
) -> tuple[list[StepDerivation], StageDerivation]:
    stage, c = problem.stage, problem.control
    if not any(part.has(c) for part in (problem.utility, problem.transition, problem.weight)):
        raise SpecError(stage.place, f"the control `{c}` affects nothing", "use it in `utility` or `transitions`")
    parted = post_decision(problem)
    if parted is None:
        step = derive_roots(Reduced(problem), "decision", True, curvature)
        reason = f"no single post-decision state carries the effect of {c} on what follows"
        unbounded = "it is a share of wealth" if step.method == "PORTFOLIO" else f"{c} does not enter linearly"
        return [step], replace(result, uninvertible=reason, unbounded=unbounded)
    decision, move = parted
    reduced = reduce_decision(decision)
    if reason := why_uninvertible(reduced.decision):
        steps, unbounded = [derive_roots(Reduced(decision), "decision", False, None)], reason
    else:
        steps = [derive_egm(reduced)]
        unbounded = "" if steps[0].method == "MODERATION" else why_unbounded(reduced.decision)
        if reduced.resources is not None:
            steps.insert(0, derive_move(reduced.resources, "resources", False, None))
            unbounded = why_move_unbounded(reduced.resources, steps[0])
    direct = move.transition == move.state == problem.outgoing
    if not direct or move.weight != 1 or move.growth != 1 or move.draws or stage.sets or stage.observes or stage.choice:
        steps.append(derive_move(move, "move", True, curvature))
        unbounded = unbounded or why_move_unbounded(move, steps[-1])
    return steps, replace(result, decides_outgoing=direct, uninvertible=reason, unbounded=unbounded)
