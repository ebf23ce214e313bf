"""The `risk` key."""

from __future__ import annotations

from dataclasses import replace

from dsopc.spec.distributions import bound_arguments
from dsopc.spec.errors import Errors, SpecError, quoted, suggest
from dsopc.spec.expressions import text_of, to_expression
from dsopc.spec.families import ATTITUDES
from dsopc.spec.model import Expression, Risk
from dsopc.spec.nodes import Node
from dsopc.spec.scope import Scope
from dsopc.spec.syntax import parse


def read_risk(node: Node, constants: Scope, discount: Expression | None) -> Risk:
    term = parse(node, "`risk`") if isinstance(node.value, str) else None
    if term is None or term.kind != "call":
        hint = "write `epstein_zin(aversion=gamma, curvature=rho)` or `exponential(aversion=theta)`"
        raise SpecError(node.place, "expected one attitude to risk, with its arguments", hint)
    if (name := term.text.casefold()) not in ATTITUDES:
        place = node.span(term.start, term.start + len(term.text))
        raise SpecError(place, f"unknown attitude to risk {quoted(term.text)}", suggest(name, ATTITUDES, "attitudes"))
    errors = Errors()
    terms = bound_arguments(node, replace(term, text=name), ATTITUDES[name], errors)
    found = {key: errors.attempt(to_expression, node, part, constants) for key, part in terms.items()}
    errors.check()
    errors.abandon_if_failed()
    assert found["aversion"] is not None
    return Risk(found["aversion"], found.get("curvature"), discount, text_of(node, term))
