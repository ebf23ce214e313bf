"""A document as plain text."""

from __future__ import annotations

import textwrap

import sympy as sp

from dsopc.cli.tables import table
from dsopc.derive.display import SUM, Printer, Text
from dsopc.derive.records import Fact
from dsopc.report.document import (
    Best,
    Block,
    CertainMean,
    Code,
    Document,
    Heading,
    Inline,
    Mean,
    Paragraph,
    SmoothBest,
    Table,
    Worth,
    figures,
)

WIDTH = 110


class TextPrinter(Printer):
    def sum(self, expr: sp.Expr) -> Text:
        """What is enjoyed now comes before what lies ahead."""
        now, ahead = expr.as_independent(Worth, as_Add=True)
        return super().sum(expr) if now == 0 or ahead == 0 else (f"{self(now)} + {self(ahead)}", SUM)

    def call(self, expr: sp.Expr) -> str:
        if not isinstance(expr, Worth | Mean | Best | SmoothBest):
            return super().call(expr)
        first, *rest = map(self, expr.args)
        names = ", ".join(rest)
        if isinstance(expr, Worth):
            return "v" + "_next" * int(first) + (f"({names})" if rest else "")
        if isinstance(expr, SmoothBest):
            return f"logsumexp over {rest[1]}, at scale {rest[0]}, of {{{first}}}"
        return (
            f"{'C' * isinstance(expr, CertainMean)}E[{first}]"
            if isinstance(expr, Mean)
            else f"max over {names} of {{{first}}}"
        )


mathematics = TextPrinter()


def inline(part: Inline) -> str:
    if isinstance(part, sp.Basic):
        return mathematics(part)
    return part.text if isinstance(part, Code) else part if isinstance(part, str) else figures(part)


def wrapped(text: str, first: str = "", later: str = "") -> str:
    # A file's control characters must not reach the terminal.
    text = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=later, break_long_words=False, break_on_hyphens=False
    )


def table_text(block: Table) -> str:
    header, *rows = [[inline(cell) for cell in row] for row in (block.header, *block.rows)]
    for i, numeric in enumerate(block.numeric):
        width = numeric * max(len(row[i]) for row in (header, *rows))
        for row in (header, *rows):
            row[i] = row[i].rjust(width)
    return textwrap.indent(table(header, rows), "  ")


def block_text(block: Block) -> str:
    if isinstance(block, Heading):
        return block.text + (":" if block.level > 2 else "\n" + "=-"[block.level - 1] * len(block.text))
    if isinstance(block, Paragraph):
        return wrapped("".join(map(inline, block.parts)))
    if isinstance(block, Table):
        return table_text(block)
    if not isinstance(block, Fact):
        return wrapped(block.caption)
    sides = f"{inline(block.left)} {block.relation} {inline(block.right)}" if block.relation else inline(block.left)
    if block.label[:1].islower():
        return wrapped(f"{block.label} {sides}", " " * 6, " " * 10)
    return wrapped(f"{block.label}: {sides}" if block.label else sides, " " * 2, " " * 10)


def as_text(document: Document) -> str:
    lines = [wrapped(document.title + (f": {document.description}" if document.description else ""))]
    before: Block | None = None
    for block in document.blocks:
        alike = type(block) is type(before) and isinstance(block, Fact | Paragraph)
        lines += [block_text(block)] if alike or isinstance(before, Heading) else ["", block_text(block)]
        before = block
    return "\n".join(lines) + "\n"
