"""`integers` and `linspace`, which stand wherever a list of numbers may."""

from __future__ import annotations

from dsopc.runtime.model import series
from dsopc.runtime.model.errors import ModelError
from dsopc.spec.errors import SpecError
from dsopc.spec.evaluate import evaluate
from dsopc.spec.expressions import text_of, to_expression
from dsopc.spec.families import SERIES
from dsopc.spec.model import Series
from dsopc.spec.nodes import Node
from dsopc.spec.scope import Scope
from dsopc.spec.syntax import Term, parse


def is_series(term: Term) -> bool:
    return term.kind == "call" and term.text in SERIES


def series_in(node: Node) -> Term | None:
    """The call that a YAML value consists of, if it is one of these."""
    if not (isinstance(node.value, str) and node.value.strip().startswith(tuple(SERIES))):
        return None
    term = parse(node, "a list")
    return term if is_series(term) else None


def read_series(node: Node, term: Term, scope: Scope) -> Series:
    usage = SERIES[term.text]
    if len(term.parts) != usage.count(",") + 1:
        message = f"`{term.text}` cannot take {len(term.parts)} argument{'s' * (len(term.parts) != 1)}"
        raise SpecError(node.span(term.start, term.end), message, f"write `{usage}`")
    return Series(term.text, tuple(to_expression(node, part, scope) for part in term.parts), text_of(node, term))


def series_numbers(node: Node, term: Term) -> list[float]:
    """Where a list must be of plain numbers."""
    place = node.span(term.start, term.end)
    if names := [part.text for part in term.walk() if part.kind == "name"]:
        raise SpecError(place, f"this list must be of numbers, so it cannot use `{names[0]}`")
    arguments = [evaluate(each.value, {}) for each in read_series(node, term, Scope()).arguments]
    try:
        return getattr(series, term.text)(*arguments).tolist()
    except ModelError as error:
        raise SpecError(place, str(error)) from None
