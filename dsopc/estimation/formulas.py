"""What a statistic is of: a variable or column, or an expression in several. It is plain data, and needs no sympy."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from dsopc.estimation.names import not_one_of
from dsopc.spec.errors import SpecError, quoted, suggest
from dsopc.spec.nodes import Node
from dsopc.spec.syntax import Term, parse

# Numbers this close, over their size or 1, compare as equal, so that `a <= 0` holds at a limit despite rounding.
TIE = 1e-9
CONDITIONS = ("compare", "and", "or", "not")
# Each function, with its number of arguments; None is two or more.
FUNCTIONS: Mapping[str, tuple[int | None, Callable[..., Any]]] = {
    "exp": (1, np.exp),
    "log": (1, np.log),
    "sqrt": (1, np.sqrt),
    "abs": (1, np.abs),
    "min": (None, lambda *parts: reduce(np.minimum, parts)),
    "max": (None, lambda *parts: reduce(np.maximum, parts)),
    "where": (3, lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no))),
    "crra": (2, lambda x, rho: np.where(rho == 1, np.log(x), x ** (1 - rho) / (1 - rho))),
}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
# The sides of a difference at which each comparison holds.
_SIDES = {"<": [-1], "<=": [-1, 0], ">": [1], ">=": [0, 1], "==": [0], "!=": [-1, 1]}
# The model's grammar has no `stage.name'`, so letters that look like those marks stand in for them.
_QUALIFIED, _MARKS, _LETTERS = re.compile(r"\b[^\W\d]\w*\.[^\W\d]\w*'?"), ".'", "\u1427\u02b9"


@dataclass(frozen=True)
class Formula:
    text: str
    term: Term
    variables: tuple[str, ...]
    parameters: tuple[str, ...] = ()  # with `age`

    @classmethod
    def named(cls, name: str) -> Formula:
        return cls(name, Term("name", 0, len(name), name), (name,))

    @property
    def bare(self) -> bool:
        return self.term.kind == "name"

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """NaN where it is undefined."""
        with np.errstate(all="ignore"):
            return _value(self.term, values)


def read_formula(
    node: Node, what: str, variables: Collection[str], parameters: Collection[str] = (), kind: str = "variable"
) -> Formula:
    text = node.text(what)
    if text.strip() in variables:
        return Formula.named(text.strip())
    masked = _QUALIFIED.sub(lambda match: match[0].translate(str.maketrans(_MARKS, _LETTERS)), text)
    root = _unmasked(parse(replace(node, value=masked), what))
    for term in root.walk():
        place = node.span(term.start, term.end)
        if term.kind in ("text", "list", "keyword"):
            raise SpecError(place, f"{quoted(text[term.start : term.end])} is not a number or a name")
        if term.kind == "name" and term.text not in variables and term.text not in parameters:
            raise SpecError(place, *not_one_of(kind, term.text, variables))
        if term.kind == "call":
            if term.text not in FUNCTIONS:
                message = f"there is no function {quoted(term.text)}"
                raise SpecError(place, message, suggest(term.text, FUNCTIONS, "functions"))
            if len(term.parts) != (wanted := FUNCTIONS[term.text][0]) and (wanted or len(term.parts) < 2):
                raise SpecError(place, f"`{term.text}` takes {wanted or '2 or more'} argument{'s' * (wanted != 1)}")
    names = dict.fromkeys(term.text for term in root.walk() if term.kind == "name")
    if not (own := tuple(name for name in names if name in variables)):
        raise SpecError(node.place, f"{quoted(text)} uses no {kind}", not_one_of(kind, text, variables)[1])
    return Formula(" ".join(text.split()), root, own, tuple(name for name in names if name not in own))


def _unmasked(term: Term) -> Term:
    text = term.text.translate(str.maketrans(_LETTERS, _MARKS))
    return replace(term, text=text, parts=tuple(map(_unmasked, term.parts)))


def _value(term: Term, values: Mapping[str, Any]) -> Any:
    parts = [_value(part, values) for part in term.parts]
    match term.kind:
        case "name":
            return np.asarray(values[term.text], float)
        case "number":
            return np.float64(term.text)
        case "call":
            return FUNCTIONS[term.text][1](*parts)
        case "negative":
            return -parts[0]
        case "power":
            return parts[0] ** parts[1]
        case "compare":
            return reduce(np.minimum, map(_compared, parts, term.signs, parts[1:]))
        case "not":
            return 1 - np.sign(abs(parts[0]))
        case "and" | "or":
            return reduce(np.minimum if term.kind == "and" else np.maximum, [np.sign(abs(each)) for each in parts])
    total = parts[0]
    for sign, part in zip(term.signs, parts[1:], strict=True):
        total = _ARITHMETIC[sign](total, part)
    return total


def _compared(left: Any, sign: str, right: Any) -> Any:
    side = np.where(np.isclose(left, right, TIE, TIE), 0, np.sign(left - right))
    return np.where(np.isnan(side), np.nan, np.isin(side, _SIDES[sign]))
