"""Computing nothing twice: common subexpressions within a function, and hoisting out of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping

import sympy as sp

from dsopc.derive.algebra import nodes
from dsopc.derive.records import Expect
from dsopc.spec.functions import Condition

Assignments = list[tuple[sp.Symbol, sp.Expr]]


def worth_naming(expr: sp.Expr) -> bool:
    if expr.is_Atom or isinstance(expr, Condition):
        return False
    # A reciprocal prints as a division, and a sign as a minus.
    return not ((expr.is_Pow and expr.exp == -1) or (expr.is_Mul and len(expr.args) == 2 and expr.args[0] == -1))


def hoist(
    expr: sp.Expr, arguments: tuple[sp.Symbol, ...], arrays: set[sp.Symbol], name: Callable[[sp.Expr], sp.Symbol]
) -> sp.Expr:
    """Replace each largest part that no argument affects, and that is an array, by its name."""
    if expr.is_Atom or not expr.has(*arrays):
        return expr
    if not expr.has(*arguments) and worth_naming(expr):
        return name(expr)
    parts = expr.args
    if expr.is_Add or expr.is_Mul:
        fixed = [part for part in parts if not part.has(*arguments) and not (expr.is_Mul and part == -1)]
        if 1 < len(fixed) < len(parts):
            parts = (expr.func(*fixed), *[part for part in parts if part not in fixed])
    return expr.func(*[hoist(part, arguments, arrays, name) for part in parts])


def share(
    results: Mapping[str, sp.Expr], arguments: tuple[sp.Symbol, ...], name: Callable[[str], sp.Symbol]
) -> tuple[Assignments, list[sp.Expr]]:
    """Assignments for the parts that are used twice, and the results in terms of them.

    A part that is itself a result takes that result's name. Parts in parameters alone cost too little to name.
    """
    counts: Counter[sp.Expr] = Counter()

    def visit(expr: sp.Expr) -> None:
        counts[expr] += 1
        for part in expr.args if counts[expr] == 1 else ():
            visit(part)

    for result in results.values():
        visit(result)
    labels = {expr: label for label, expr in reversed(list(results.items()))}
    assignments: Assignments = []
    named: dict[sp.Expr, sp.Symbol] = {}

    def rebuild(expr: sp.Expr) -> sp.Expr:
        if expr.is_Atom or expr in named:
            return named.get(expr, expr)
        found = expr.func(*map(rebuild, expr.args))
        costly = counts[expr] > 1 and worth_naming(expr) and expr.has(*arguments)
        if not (
            costly or (len(results) > 2 and expr in labels and any(isinstance(each, Expect) for each in nodes(expr)))
        ):
            return found
        named[expr] = name(labels.get(expr, "term"))
        assignments.append((named[expr], found))
        return named[expr]

    return assignments, [rebuild(result) for result in results.values()]
