"""Proving that a model is homogeneous in one state, and dividing that state out.

If every transition has degree 1 in the levels, every weight degree 0 and every utility degree d, then
V(x, p) = p^d v(x / p), and v solves the same stages at p = 1 with the transition divided by the growth of p and the
weight multiplied by that growth to the power d. At d = 0, a log utility adds a multiple of log p to V.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress, product
from typing import Any

import numpy as np
import sympy as sp

from dsopc.derive.algebra import affine, multiplied_out, tidy
from dsopc.derive.display import plain
from dsopc.derive.statement import Statement
from dsopc.spec.errors import Errors, Place, SpecError
from dsopc.spec.evaluate import evaluate
from dsopc.spec.functions import Both, Crra, Either, Equal, Kinked, Less, LessEqual, Negation, Where


class Inhomogeneous(Exception):
    """Carries the term at fault, and why."""


class Homogeneity:
    """Degrees under a common scaling of some symbols. Zero has every degree, which is written None."""

    def __init__(self, scaled: set[sp.Symbol], parameters: Mapping[str, Any]) -> None:
        self.scaled, self.parameters = scaled, parameters
        # Pairs of degrees that are equal only at the file's parameter values.
        self.assumed: list[sp.Expr] = []

    def equal(self, first: sp.Expr, second: sp.Expr) -> bool:
        difference = multiplied_out(first - second)
        if difference == 0:
            return True
        known = all(each.name in self.parameters for each in difference.free_symbols)
        if not (known and np.all(np.abs(evaluate(difference, self.parameters)) < 1e-12)):
            return False
        self.assumed.append(difference)
        return True

    def common(self, terms: tuple[sp.Expr, ...], wanted: sp.Expr | None = None) -> sp.Expr | None:
        """The degree of all the terms. Without one wanted, it is that of the first that scales."""
        degrees = [(term, degree) for term in terms if (degree := self.degree(term)) is not None]
        if wanted is None and degrees:
            wanted = next((degree for _, degree in degrees if degree != 0), sp.S.Zero)
        for term, degree in degrees:
            if not self.equal(degree, wanted):
                raise Inhomogeneous(
                    f"the term `{plain(term)}` has degree {plain(degree)}, where {plain(wanted)} is needed"
                )
        return wanted

    def degree(self, expr: sp.Expr) -> sp.Expr | None:
        if expr == 0:
            return None
        if not expr.has(*self.scaled):
            return sp.S.Zero
        if expr.is_Symbol:
            return sp.S.One
        if expr.is_Add or isinstance(expr, Kinked):
            return self.common(expr.args)
        if expr.is_Mul:
            return sp.Add(*[self.degree(factor) or 0 for factor in expr.args])
        if isinstance(expr, Where):
            self.degree(expr.args[0])
            return self.common(expr.args[1:])
        if isinstance(expr, Less | LessEqual | Equal):
            self.common(expr.args)
            return sp.S.Zero
        if isinstance(expr, Both | Either | Negation):
            return self.common(expr.args, sp.S.Zero)
        if expr.is_Pow and not expr.exp.has(*self.scaled):
            return self.degree(expr.base) * expr.exp
        if any(self.degree(argument) not in (0, None) for argument in expr.args):
            raise Inhomogeneous(f"the term `{plain(expr)}` has no degree")
        return sp.S.Zero

    def is_ratio(self, expr: sp.Expr) -> bool:
        try:
            return self.degree(expr) == 0
        except Inhomogeneous:
            return False

    def utility(self, expr: sp.Expr) -> tuple[list[tuple[sp.Expr, sp.Expr]], sp.Expr]:
        """Each term of a utility with its degree, and the coefficient of the log of the scale."""
        if expr.is_Add:
            parts = [self.utility(term) for term in expr.args]
            return [term for terms, _ in parts for term in terms], sp.Add(*[logs for _, logs in parts])
        factor, core = expr.as_independent(*self.scaled, as_Add=False)
        if core.is_Add:
            terms, logs = self.utility(core)
            return terms, factor * logs
        if isinstance(core, Where) and not core.args[0].has(*self.scaled):
            (yes, yes_logs), (no, no_logs) = map(self.utility, core.args[1:])
            return yes + no, factor * Where(core.args[0], yes_logs, no_logs)
        if isinstance(core, Crra | sp.log):
            rho, inner = core.args[1] if isinstance(core, Crra) else sp.S.One, self.degree(core.args[0])
            logs = factor * inner * (int(rho == 1) if rho.is_Number else Equal(rho, 1))
            return [(expr, inner * (1 - rho))], logs
        return [] if expr == 0 else [(expr, self.degree(expr))], sp.S.Zero


class Normalizer:
    def __init__(self, unit: sp.Symbol, parameters: Mapping[str, Any]) -> None:
        self.unit, self.parameters = unit, parameters
        self.degree: sp.Expr | None = None
        self.assumed: list[sp.Expr] = []

    def refusal(self, place: Place, what: str, why: object) -> SpecError:
        return SpecError(
            place,
            f"`normalize: {self.unit}` needs a homogeneous model, but in {what} {why}",
            f"scale the term with `{self.unit}`, so that doubling all the levels leaves the problem the same",
        )

    def prove_all(self, statements: Sequence[Statement], stages: int, after: int) -> list[Statement]:
        """Each statement, with what scales in it. The first so many are a period's, and the rest end life after one.

        A state may be a level or, like a belief, a ratio. All are taken for levels unless only another reading holds.
        """
        failures = []
        for first in product((True, False), repeat=len(statements[0].states)):
            flags, found, errors = [first], list[Statement](), Errors()
            for index, statement in enumerate(statements):
                own = flags[index if index < stages else after + (index == len(statements) - 1)]
                own = (*own, *[True] * len(statement.states))[: len(statement.states)]
                found.append(replace(statement, scaled=frozenset(compress(statement.states, own))))
                flags.append(self.levels_passed(found[-1]))
            # The utility of a control sets the degree, and the rest are held to it.
            self.degree, self.assumed = None, []
            for index in sorted(range(len(found)), key=lambda index: not found[index].controls):
                found[index] = errors.attempt(self.prove, found[index]) or found[index]
            if not errors.failures and flags[stages][: len(first)] != first[: len(flags[stages])]:
                errors.attempt(self.refuse_ring, statements[stages - 1])
            if not errors.failures:
                return found
            failures.append(errors)
        failures[0].check()
        raise AssertionError

    def levels_passed(self, statement: Statement) -> tuple[bool, ...]:
        """Which outgoing states are levels. All are taken for levels in a stage that is not homogeneous."""
        self.degree = None
        with suppress(SpecError):
            return tuple(x in self.prove(statement).scaled for x in statement.transitions)
        return (True,) * len(statement.transitions)

    def refuse_ring(self, last: Statement) -> None:
        raise self.refusal(
            last.place("transition"), "this transition", "a level is passed on as a ratio, or a ratio as a level"
        )

    def prove(self, statement: Statement) -> Statement:
        """Check one stage, with each control as a level or else as a ratio. Its `scaled` must name the states."""
        errors = []
        for scales in product((True, False), repeat=len(statement.controls)):
            scaled = statement.scaled.intersection(statement.states).union(compress(statement.controls, scales))
            checked = [0]
            try:
                return self.check(
                    replace(statement, scaled=scaled), Homogeneity({self.unit, *scaled}, self.parameters), checked
                )
            except SpecError as error:
                errors.append((checked[0], error))
        raise max(errors, key=lambda pair: pair[0])[1]

    def check(self, problem: Statement, test: Homogeneity, checked: list[int]) -> Statement:
        """`checked` counts the parts that passed, so that the likeliest reading of the controls gets the blame."""
        one, zero, degree, stage = sp.S.One, sp.S.Zero, self.degree, problem.stage
        places = [each.place for each in stage.transitions.values()] or [stage.place] * len(problem.transitions)
        ratios = {x for x, each in problem.transitions.items() if len(places) > 1 and test.is_ratio(each)}
        test.scaled |= problem.transitions.keys() - ratios
        moves = zip(places, problem.transitions.items(), strict=True)
        parts = [
            *[("this transition", place, each, zero if x in ratios else one) for place, (x, each) in moves],
            ("this transition", problem.place("growth"), problem.growth, one),
            ("the weight", problem.place("weight"), problem.weight, zero),
            *[(f"`{slack.text}`", slack.place, slack.value, None) for slack in problem.slacks],
            *[("this transition", each.place, each.value, zero) for each in stage.sets.values()],
            *[
                ("this distribution", each.place, expr, zero)
                for each in stage.shocks.values()
                for expr in each.expressions
            ],
        ]
        try:
            for what, place, expr, wanted in parts:  # noqa: B007
                test.common(sp.Add.make_args(expr), wanted)
                checked[0] += 1
            what, place = "the utility", problem.place("utility")
            terms, logs = test.utility(problem.utility)
            for term, found in sorted(terms, key=lambda pair: not pair[0].has(*test.scaled)):
                degree = found if degree is None else degree
                if not test.equal(found, degree):
                    raise Inhomogeneous(
                        f"the term `{plain(term)}` has degree {plain(found)}, where {plain(degree)} is needed"
                    )
        except Inhomogeneous as error:
            raise self.refusal(place, what, error) from None
        known = degree is None or all(each.name in self.parameters for each in degree.free_symbols)
        if not known or (degree is not None and np.ptp(evaluate(degree, self.parameters))):
            raise self.refusal(place, what, f"the degree, {plain(degree)}, is not the same at all ages and states")
        self.degree, self.assumed = degree, self.assumed + test.assumed
        return replace(problem, logs=logs, scaled=frozenset(test.scaled - {self.unit}))

    def divide(self, problem: Statement) -> Statement:
        one = {self.unit: sp.S.One}
        growth, slacks = problem.growth.xreplace(one), []
        levels = {x: x * growth for x in problem.transitions if x in problem.scaled}

        def ratio(transition: sp.Expr) -> sp.Expr:
            line = affine(transition, problem.states[0]) if problem.states else None
            if growth == 1 or line is None:
                return tidy(transition / growth)
            return line[0] / growth * problem.states[0] + sp.Add(*[term / growth for term in sp.Add.make_args(line[1])])

        for slack in problem.slacks:
            # A limit of 0 on an outgoing state is the same in any unit.
            mixed = slack.value.has(self.unit, *problem.variables)
            slacks.append(replace(slack, value=slack.value.xreplace(one | (levels if mixed else {}))))
        moves = {x: each.xreplace(one) for x, each in problem.transitions.items()}
        return replace(
            problem,
            utility=problem.utility.xreplace(one),
            transitions={x: ratio(each) if x in levels else each for x, each in moves.items()},
            weight=problem.weight.xreplace(one) * growth ** (self.degree or 0),
            slacks=tuple(slacks),
            growth=growth,
        )

    @property
    def degrees(self) -> tuple[sp.Expr, ...]:
        """Expressions that must all be equal, at whatever parameters the model is solved."""
        degree = self.degree or sp.S.Zero
        return tuple(dict.fromkeys([degree, *[multiplied_out(degree - difference) for difference in self.assumed]]))
