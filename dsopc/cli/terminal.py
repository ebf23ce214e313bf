"""A document as plain text."""

from __future__ import annotations

import textwrap

from dsopc.cli.tables import table
from dsopc.report.blocks import Block, Code, Document, Heading, Inline, Paragraph, Picture, Table, figures

WIDTH = 110


def inline(part: Inline) -> str:
    if isinstance(part, Code | str):
        return part.text if isinstance(part, Code) else part
    if part is None or not hasattr(part, "free_symbols"):
        return figures(part)
    # Only here, since the results of `solve` have no mathematics and must not wait for sympy.
    from dsopc.cli.formulas import mathematics

    return mathematics(part)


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
    if isinstance(block, Picture):
        return wrapped(block.caption)
    sides = f"{inline(block.left)} {block.relation} {inline(block.right)}" if block.relation else inline(block.left)
    if block.label[:1].islower():
        return wrapped(f"{block.label} {sides}", " " * 6, " " * 10)
    return wrapped(f"{block.label}: {sides}" if block.label else sides, " " * 2, " " * 10)


def as_text(document: Document) -> str:
    lines = [wrapped(document.title + (f": {document.description}" if document.description else ""))]
    before: Block | None = None
    for block in document.blocks:
        alike = type(block) is type(before) and not isinstance(block, Heading | Table | Picture)
        lines += [block_text(block)] if alike or isinstance(before, Heading) else ["", block_text(block)]
        before = block
    return "\n".join(lines) + "\n"
