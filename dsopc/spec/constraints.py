"""From inequalities to slacks."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from dsopc.spec.errors import SpecError
from dsopc.spec.expressions import interpret, text_of
from dsopc.spec.model import Constraint
from dsopc.spec.nodes import Node
from dsopc.spec.scope import Scope, names_in
from dsopc.spec.syntax import Term, parse


def read_constraint(node: Node, scope: Scope, subjects: frozenset[str]) -> list[tuple[Constraint, frozenset[str]]]:
    """One constraint for each link of a chain, with the names in its text. Each must bear on one of `subjects`."""
    found = []
    for left, sign, right in _links(node, parse(node, "a constraint")):
        place, text = node.span(left.start, right.end), f"{text_of(node, left)} {sign} {text_of(node, right)}"
        if sign in ("==", "!="):
            raise SpecError(place, f"a constraint is an inequality, so it cannot use `{sign}`", "write `<=` or `>=`")
        sides = (right, left) if "<" in sign else (left, right)
        slack, domains, uses = interpret(node, Term("sum", left.start, right.end, parts=sides, signs=("-",)), scope)
        if not names_in(slack) & subjects:
            raise SpecError(place, "this constraint bears on no control and no continuous state")
        found.append((Constraint(slack, "=" not in sign, text, place), uses))
        implied: list[sp.Expr] = [value for value, denominator in domains if not denominator]
        found += [(Constraint(value, False, text, place), uses) for value in implied]
    return found


def _links(node: Node, term: Term) -> Iterator[tuple[Term, str, Term]]:
    if term.kind == "and":
        for part in term.parts:
            yield from _links(node, part)
    elif term.kind == "compare":
        yield from zip(term.parts, term.signs, term.parts[1:], strict=False)
    else:
        raise SpecError(node.span(term.start, term.end), "a constraint must be an inequality", "write it like `a >= 0`")
