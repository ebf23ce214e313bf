"""The grammar of expressions: from text to a tree of `Term`s that has no meaning yet.

From the loosest binding to the tightest: `or`, `and`, `not`, comparisons, `+ -`, `* /`, a leading sign, `^`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from dsopc.spec.errors import SpecError, quoted
from dsopc.spec.limits import MAX_EXPRESSION_LENGTH, MAX_NESTING
from dsopc.spec.nodes import Node
from dsopc.spec.text import plain_signs

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
NUMBER = rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?"
_TEXT = r""""[\w.']*"|'[\w.]*'"""
_TOKEN = re.compile(rf"(?P<number>{NUMBER})|(?P<sign>\*\*|[<>=!]=|[-+*/^<>()\[\],=≤≥≠])|(?P<text>{_TEXT})")
_SPELLINGS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!="}
_LEVELS = (
    ("or", ("or",)),
    ("and", ("and",)),
    ("compare", ("<", "<=", ">", ">=", "==", "!=")),
    ("sum", ("+", "-")),
    ("product", ("*", "/")),
)
_STRAY = {
    ".": "an expression has no attributes, and a number has at most one decimal point",
    "%": "write a percentage as a fraction, such as 0.05",
    "&": "write `and`",
    "|": "write `or`, or `abs(x)`",
    "!": "write `not`",
    "'": "a name has no primes; `transitions` gives the outgoing states",
    **dict.fromkeys("{}", "group with `( )`"),
    **dict.fromkeys("²³", "write a power with `^`"),
}


@dataclass(frozen=True)
class Term:
    """`kind` is number, name, text, list, call, keyword, negative, not, power, or the name of a level."""

    kind: str
    start: int
    end: int
    text: str = ""  # a number, or the name of a variable, function or argument
    parts: tuple[Term, ...] = ()
    signs: tuple[str, ...] = ()  # between the parts

    def walk(self, skipping: str | None = None) -> Iterator[Term]:
        """Every term within, but for the arguments of one function."""
        yield self
        for part in () if self.kind == "call" and self.text == skipping else self.parts:
            yield from part.walk(skipping)


class _Token(NamedTuple):
    kind: str  # a sign or a word of the language is its own kind
    start: int
    end: int


def parse(node: Node, what: str) -> Term:
    text = node.text(what)
    if node.is_null and not text.isalpha() or not text.strip():
        raise SpecError(node.key_place, f"{what} has no value")
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise SpecError(node.place, f"{what} has {len(text):,} characters; the limit is {MAX_EXPRESSION_LENGTH:,}")
    parser = _Parser(node, plain_signs(text))
    term = parser.level(0)
    parser.close("end")
    return term


class _Parser:
    def __init__(self, node: Node, text: str) -> None:
        self.node, self.text = node, text
        self.tokens = list(self.scan())
        self.at = self.depth = 0

    def scan(self) -> Iterator[_Token]:
        text, start = self.text, 0
        while start < len(text):
            end = start + 1
            if match := _TOKEN.match(text, start):
                end = match.end()
                yield _Token(_SPELLINGS.get(match[0], match[0]) if match["sign"] else str(match.lastgroup), start, end)
            elif text[start].isidentifier():
                while end < len(text) and f"_{text[end]}".isidentifier():
                    end += 1
                yield _Token(text[start:end] if text[start:end] in ("and", "or", "not") else "name", start, end)
            elif not text[start].isspace():
                if text.strip().lstrip("+-").casefold() in (".nan", ".inf"):
                    raise SpecError(self.node.place, f"{quoted(text)} is not a finite number")
                message = f"{quoted(text)} is not an expression: it cannot hold `{text[start]}`"
                raise SpecError(self.node.span(start, end), message, _STRAY.get(text[start]))
            start = end
        yield _Token("end", len(text.rstrip()), len(text.rstrip()))

    @property
    def token(self) -> _Token:
        return self.tokens[self.at]

    def take(self) -> _Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def term(self, kind: str, start: int, parts: list[Term], text: str = "", signs: tuple[str, ...] = ()) -> Term:
        """A term that ends with the last token taken."""
        return Term(kind, start, self.tokens[self.at - 1].end, text, tuple(parts), signs)

    def nested(self, read: Callable[[], Term]) -> Term:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.error(self.token, f"the expression is nested deeper than the limit of {MAX_NESTING} levels")
        term = read()
        self.depth -= 1
        return term

    def level(self, index: int = 0) -> Term:
        if index == len(_LEVELS):
            return self.signed()
        kind, operators = _LEVELS[index]
        start = self.token.start
        if kind == "compare" and self.token.kind == "not":
            self.take()
            return self.term("not", start, [self.nested(lambda: self.level(index))])
        parts, signs = [self.level(index + 1)], []
        while self.token.kind in operators:
            signs.append(self.take().kind)
            parts.append(self.level(index + 1))
        return self.term(kind, start, parts, signs=tuple(signs)) if signs else parts[0]

    def signed(self) -> Term:
        start = self.token.start
        if self.token.kind in ("+", "-"):
            negative = self.take().kind == "-"
            operand = self.nested(self.signed)
            return self.term("negative", start, [operand]) if negative else operand
        base = self.atom()
        if self.token.kind != "^":
            return base
        self.take()
        return self.term("power", start, [base, self.nested(self.signed)])

    def atom(self) -> Term:
        token = self.take()
        text = self.text[token.start : token.end]
        if token.kind == "name" and self.token.kind == "(":
            return self.term("call", token.start, self.entries(self.take(), ")"), text)
        if token.kind in ("name", "number", "text"):
            return self.term(token.kind, token.start, [], text[1:-1] if token.kind == "text" else text)
        if token.kind == "[":
            return self.term("list", token.start, self.entries(token, "]"))
        if token.kind == "(":
            inner = self.nested(self.level)
            self.close(")", token)
            return Term(inner.kind, token.start, self.tokens[self.at - 1].end, inner.text, inner.parts, inner.signs)
        if token.kind == "end":
            raise self.error(token, "the expression ends where a number or a name should follow")
        raise self.error(token, f"expected a number or a name, not `{text}`")

    def entries(self, opening: _Token, closing: str) -> list[Term]:
        parts = []
        while self.token.kind not in (closing, "end"):
            if closing == ")" and self.token.kind == "name" and self.tokens[self.at + 1].kind == "=":
                name, _ = self.take(), self.take()
                value = self.nested(self.level)
                parts.append(self.term("keyword", name.start, [value], self.text[name.start : name.end]))
            else:
                parts.append(self.nested(self.level))
            if self.token.kind != ",":
                break
            self.take()
        self.close(closing, opening)
        return parts

    def close(self, kind: str, opening: _Token | None = None) -> None:
        before, token = self.tokens[self.at - 1], self.take()
        if token.kind == kind:
            return
        left, right = self.text[before.start : before.end], self.text[token.start : token.end]
        if token.kind == "end" and opening:
            raise self.error(opening, f"this `{opening.kind}` is never closed", f"add `{kind}`")
        if token.kind == "," and before.kind == self.token.kind == "number" and token.end == self.token.start:
            digits = self.text[self.token.start : self.token.end]
            hint = f"write `{left}.{digits}`" + (f", or `{left}{digits}` for thousands" if len(digits) == 3 else "")
            raise self.error(token, "a number takes a decimal point, not a comma", hint)
        if token.kind == "=":
            raise self.error(token, "`=` is not an operator", "compare with `==`, `<=` or `>=`; define a name in `let`")
        if right == "if":
            raise self.error(token, "an expression has no `if`", "write `where(condition, a, b)`")
        if token.kind == "[":
            raise self.error(token, "an expression has no indexing", "a parameter takes the current age's value")
        if token.kind in ("name", "number", "("):
            hint = f"to multiply, write {quoted(f'{left} * {right}')}"
            raise self.error(token, f"an operator is missing between {quoted(left)} and {quoted(right)}", hint)
        raise self.error(token, f"unexpected {quoted(right)}", f"expected `{kind}`" if opening else None)

    def error(self, token: _Token, message: str, hint: str | None = None) -> SpecError:
        return SpecError(self.node.span(token.start, token.end), message, hint)
