"""The pass itself: each stage becomes steps, and each step gets its equations and a method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from dsopc.derive.algebra import derivative_size, power_form
from dsopc.derive.decisions import derive_egm, derive_roots, why_unbounded, why_uninvertible
from dsopc.derive.display import plain
from dsopc.derive.ending import check_no_income_after_death, last_stage, on_last_decision, terminal_statement
from dsopc.derive.floors import with_inherited_floors
from dsopc.derive.general import derive_general, discrete_members, events, idleness
from dsopc.derive.joint import conditions, joint_members, why_unsmooth
from dsopc.derive.moves import derive_move
from dsopc.derive.normalize import Normalizer
from dsopc.derive.problem import Problem, single
from dsopc.derive.records import Bellman, Derivation, Fact, StageDerivation, StepDerivation
from dsopc.derive.split import Reduced, felt_argument, post_decision, reduce_decision
from dsopc.derive.statement import Statement, stage_statement
from dsopc.spec.errors import Errors, SpecError
from dsopc.spec.evaluate import evaluate, parameter_values
from dsopc.spec.functions import symbol
from dsopc.spec.limits import MAX_DERIVATIVE_SIZE
from dsopc.spec.model import Model


def derive(model: Model) -> Derivation:
    model = with_inherited_floors(model)
    parameters, errors = parameter_values(model), Errors()
    errors.attempt(check_no_income_after_death, model, parameters)
    statements = [stage_statement(model, stage) for stage in model.stages]
    if extra := on_last_decision(model):
        statements.append(stage_statement(model, last_stage(model), extra))
    statements.append(terminal_statement(model))
    for statement in statements:
        errors.attempt(check_statement, statement)
    errors.check()
    degrees: tuple[sp.Expr, ...] = ()
    if model.normalize:
        normalizer = Normalizer(symbol(model.normalize), parameters)
        statements = normalizer.prove_all(statements, len(model.stages), model.stages.index(last_stage(model)))
        statements, degrees = list(map(normalizer.divide, statements)), normalizer.degrees
    *stated, ending = statements
    stages = [StageDerivation(each.stage, each, derive_general(each, degrees), events(each)) for each in stated]
    terminal, reason = None, next(filter(None, map(why_underivable, stated)), "")
    try:
        if not reason:
            stages, terminal = derive_steps(stages, ending, parameters, degrees)
    except SpecError as error:
        reason = error.message
    bequest, count = derive_general(ending, degrees, "BEQUEST"), len(model.stages)
    several = any(max(len(each.states), len(each.controls)) > 1 for each in stated) and any(
        each.controls for each in stated
    )
    unsmooth = next(filter(None, map(why_unsmooth, [*stated, *[ending] * bool(ending.states)])), "") if several else ""
    if joint := several and not unsmooth:
        stages = [replace(each, general=with_derivatives(each.general, each.statement, degrees)) for each in stages]
        bequest = with_derivatives(bequest, ending, degrees)
    if reason:
        stages = [
            replace(each, general=replace(each.general, facts=shown_conditions(each.statement))) for each in stages
        ]
    last = stages[-1] if extra else None
    return Derivation(model, tuple(stages[:count]), last, bequest, degrees, terminal, reason, joint, unsmooth)


def with_derivatives(step: StepDerivation, statement: Statement, degrees: tuple[sp.Expr, ...]) -> StepDerivation:
    return replace(step, members={**step.members, **joint_members(discrete_members(statement, degrees)[1])})


def shown_conditions(statement: Statement) -> tuple[Fact, ...]:
    facts = conditions(statement) if statement.variables else ()
    return () if any(fact.left.has(sp.nan) or fact.right.has(sp.nan) for fact in facts) else facts


def check_statement(statement: Statement) -> None:
    """Second derivatives grow as the square of first ones, so a long product must be refused before either."""
    parts = [("utility", statement.utility), *[("transition", each) for each in statement.transitions.values()]]
    for key, expr in (*parts, ("weight", statement.weight)):
        if derivative_size(expr, *statement.variables) > MAX_DERIVATIVE_SIZE:
            message = f"the derivative of this {key} is over the limit of {MAX_DERIVATIVE_SIZE:,} names and operations"
            raise SpecError(statement.place(key), message, "simplify it, or spread it over several stages")
    for control in statement.controls:
        if not any(part.has(control) for part in statement.effects):
            raise SpecError(
                statement.stage.place,
                f"the control `{control}` affects nothing",
                "use it in `utility` or `transitions`",
            )


def why_underivable(statement: Statement) -> str:
    """Why the one-state methods do not apply to a stage, or an empty string."""
    stage = statement.stage
    causes = {
        "has no continuous state": not statement.states,
        "has several continuous states": max(len(statement.states), len(statement.transitions)) > 1,
        "has several controls or choices": max(len(stage.controls), len(stage.choices)) > 1,
        "has a utility that depends on a shock": statement.utility.has(*statement.draws),
        "has a distribution that depends on a continuous state or control": statement.late_shocks,
        "sets a discrete state from a continuous one": statement.late_sets,
        "has a control that some choice leaves with no effect": any(each != 0 for each in idleness(statement)),
    }
    return next((f"stage {stage.name!r} {cause}" for cause, holds in causes.items() if holds), "")


def derive_steps(
    stages: list[StageDerivation], ending: Statement, parameters: Mapping[str, Any], degrees: tuple[sp.Expr, ...]
) -> tuple[list[StageDerivation], StepDerivation]:
    """The steps of the one-state methods, and their terminal value."""
    x = stages[0].statement.states[0]
    terminal = single(ending if ending.states else replace(ending, states=(x,), transitions={x: x}))
    curvature = common_curvature([*[single(each.statement) for each in stages], terminal])
    found = [derive_stage(each, curvature, degrees) for each in stages]
    found = [replace(each, convex_term=convex_term(single(each.statement).bellman, parameters)) for each in found]
    if any(stage.blocks_bounds and stage.stage.when is None for stage in found):
        found = [replace(stage, steps=tuple(map(without_bounds, stage.steps))) for stage in found]
    return found, derive_move(terminal, "value", False, curvature)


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


def why_move_unbounded(problem: Problem, step: StepDerivation, state: str = "") -> str:
    """`state` names the step's own, where the file does not."""
    if step.method != "EXPECTATION":
        return f"the transition or the weight is not linear in {state or problem.state}, or has a break"
    return "" if step.tame else f"`{plain(problem.utility)}` is not a power of {problem.state}"


def derive_stage(result: StageDerivation, curvature: sp.Expr | None, degrees: tuple[sp.Expr, ...]) -> StageDerivation:
    stage, (members, rest) = result.stage, discrete_members(result.statement, degrees)
    problem = single(rest)
    steps = [StepDerivation("choice", "DISCRETE_CHOICE", None, members, tame=False)] if stage.choice else []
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
    parted = post_decision(problem)
    if parted is None:
        step = derive_roots(Reduced(problem), "decision", True, curvature)
        reason = f"no single post-decision state carries the effect of {c} on what follows"
        unbounded = "it is a share of wealth" if step.method == "PORTFOLIO" else f"{c} does not enter linearly"
        return [step], replace(result, uninvertible=reason, unbounded=unbounded)
    decision, move = parted
    reduced = reduce_decision(decision)
    if reason := why_uninvertible(reduced):
        steps, unbounded = [derive_roots(Reduced(decision), "decision", False, None)], reason
    else:
        steps = [derive_egm(reduced)]
        unbounded = "" if steps[0].method == "MODERATION" else why_unbounded(reduced)
        if reduced.resources is not None:
            steps.insert(0, derive_move(reduced.resources, "resources", False, None))
            unbounded = why_move_unbounded(reduced.resources, steps[0])
    direct = move.transition == move.state == problem.outgoing
    if not direct or move.weight != 1 or move.growth != 1 or move.draws or stage.sets or stage.observes or stage.choice:
        steps.append(derive_move(move, "move", True, curvature))
        state = "" if move.state == problem.outgoing else Reduced(decision).quoted(decision.transition)
        unbounded = unbounded or why_move_unbounded(move, steps[-1], state)
    return steps, replace(result, decides_outgoing=direct, uninvertible=reason, unbounded=unbounded)
