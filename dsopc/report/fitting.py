"""Keeping equations on the page, by naming their largest parts. Neither TeX nor MathML can break a fraction."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import sympy as sp

from dsopc.derive.records import Fact
from dsopc.derive.written import Factors, Terms, joined, signed
from dsopc.report.document import Block, Document, Paragraph, Table
from dsopc.report.names import Name, typeset_names
from dsopc.report.notation import Typesetter

# In the width of an average letter. The appendix's line holds about 87.
WIDEST = 80.0


class Widths:
    """A markup that measures, a little generously."""

    def letters(self, text: str, upright: bool = False) -> float:
        # A letter that TeX lacks is spelt as its code point.
        return sum(9 if ord(each) > 0x3FF else 1.6 if each.isupper() or each in "mw" else 1.05 for each in text)

    def number(self, text: str) -> float:
        return len(text)

    words = number

    def sign(self, text: str) -> float:
        return 2.7 if text in "=<>≤≥≠+−×∑" else 1.5 if text in "-⋅" else 0.6

    def row(self, *parts: float) -> float:
        return sum(parts)

    def fraction(self, above: float, below: float) -> float:
        return max(above, below) + 0.5

    def root(self, inner: float) -> float:
        return inner + 2

    def scripts(self, base: float, below: float | None, above: float | None) -> float:
        return base + 0.75 * max(below or 0, above or 0)

    def under(self, base: float, below: float) -> float:
        return max(base, 0.75 * below)

    def accent(self, base: float, name: str) -> float:
        return base

    def fenced(self, inner: float, pair: str) -> float:
        return inner + 2.4

    def cases(self, rows: Sequence[tuple[float, float]]) -> float:
        return sum(map(max, zip(*rows, strict=True))) + 4.5


def expressions(block: Block) -> list[sp.Basic]:
    parts: Sequence[object] = ()
    if isinstance(block, Fact):
        parts = block.left, block.right
    elif isinstance(block, Paragraph):
        parts = block.parts
    elif isinstance(block, Table):
        parts = [*block.header, *itertools.chain(*block.rows)]
    return [part for part in parts if isinstance(part, sp.Basic)]


def document_names(document: Document) -> dict[str, Name]:
    found = [expr for block in document.blocks for expr in expressions(block)]
    return typeset_names(sorted({each.name.rstrip("'") for expr in found for each in expr.free_symbols}))


class Fitter:
    def __init__(self, names: dict[str, Name]) -> None:
        self.measure = Typesetter(Widths(), names)
        self.width = cache(self.measure.__call__)
        taken = {name.head for name in names.values()}
        head = next(each for each in itertools.chain("XYZQ", map("X".__mul__, itertools.count(2))) if each not in taken)
        self.labels: dict[sp.Expr, sp.Symbol] = defaultdict(lambda: sp.Symbol(f"{head}{len(self.labels) + 1}"))

    def candidates(self, expr: sp.Expr) -> Iterator[sp.Expr]:
        for part in expr.args:
            if not part.is_Atom:
                yield part
                yield from self.candidates(part)

    def shortened(self, expr: sp.Expr) -> tuple[sp.Expr, Fact] | None:
        """With a name for the part that saves most and fits on a line itself, and that name's definition."""
        counts = Counter(each for each in self.candidates(expr) if 8 < self.width(each) <= WIDEST - 8)
        if counts:
            part = max(counts, key=lambda each: counts[each] * (self.width(each) - 4))
            return expr.xreplace({part: self.labels[part]}), Fact("with", self.labels[part], part)
        # No part is both wide and narrow enough, so some sum or product is long, and is cut in two.
        runs = [each for each in (expr, *self.candidates(expr)) if isinstance(each, Terms | Factors)]
        if runs and len(parts := signed(whole := max(runs, key=lambda each: len(each.args)))) > 2:
            # Its start, since the signs of the rest need not change then.
            part = joined(whole.func, parts[: (half := (len(parts) + 1) // 2)])
            label = self.labels[part]
            return expr.xreplace({whole: joined(whole.func, [("", label), *parts[half:]])}), Fact("with", label, part)
        flat = [each for each in (expr, *self.candidates(expr)) if (each.is_Add or each.is_Mul) and len(each.args) > 2]
        if not flat:
            return None
        whole = max(flat, key=lambda each: len(each.args))
        half = len(whole.args) // 2
        part = whole.func(*whole.args[half:])
        label = self.labels[part]
        return expr.xreplace({whole: whole.func(*whole.args[:half], label)}), Fact("with", label, part)

    def fit(self, fact: Fact) -> list[Fact]:
        parts: list[Fact] = []
        while self.measure.equation(fact) > WIDEST:
            side = "left" if self.width(fact.left) > self.width(fact.right) else "right"
            if (found := self.shortened(getattr(fact, side))) is None:
                break
            fact, parts = replace(fact, **{side: found[0]}), parts + self.fit(found[1])
        return [fact, *parts]


def fitted(document: Document) -> tuple[list[Block], dict[str, Name]]:
    """The blocks with no equation wider than a line, and how each name is to be set."""
    names = document_names(document)
    fitter, blocks = Fitter(names), list[Block]()
    for block in document.blocks:
        blocks += fitter.fit(block) if isinstance(block, Fact) else [block]
    return blocks, names
