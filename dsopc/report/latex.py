"""A document as a LaTeX appendix that compiles by itself."""

from __future__ import annotations

import sympy as sp

from dsopc.derive.records import Fact
from dsopc.report.document import Block, Code, Document, Heading, Inline, Paragraph, Table, figures
from dsopc.report.fitting import fitted
from dsopc.report.notation import Typesetter
from dsopc.report.templating import filled
from dsopc.report.tex import Tex, escape

SECTIONS = {1: "section", 2: "subsection", 3: "subsubsection*"}
# A column with more characters than this wraps.
NARROW = 45


class Writer:
    def __init__(self, mathematics: Typesetter[str]) -> None:
        self.mathematics = mathematics

    def inline(self, part: Inline) -> str:
        if isinstance(part, sp.Basic):
            return f"${self.mathematics(part)}$"
        if isinstance(part, Code):
            return f"\\texttt{{{escape(part.text)}}}"
        if isinstance(part, str):
            return escape(part)
        return "--" if figures(part) == "-" else figures(part).replace("-", "$-$").replace("inf", r"$\infty$")

    def table(self, block: Table) -> str:
        last = [row[-1] for row in block.rows]
        longest = max(len(cell.text if isinstance(cell, Code) else str(cell)) for cell in last)
        columns = ["r" if numeric else "l" for numeric in block.numeric]
        if longest > NARROW:
            columns[-1] = r">{\raggedright\arraybackslash}p{0.58\linewidth}"
        header, *rows = [" & ".join(map(self.inline, row)) + r" \\" for row in (block.header, *block.rows)]
        # Only a long table may break across pages.
        kind = "longtable" if len(rows) > 25 else "tabular"
        lines = [f"\\begin{{{kind}}}{{{''.join(columns)}}}", r"\hline", header, r"\hline", *rows, r"\hline"]
        return "\n".join([r"\begin{center}", *lines, f"\\end{{{kind}}}", r"\end{center}"])

    def equation(self, fact: Fact) -> str:
        """A label in lower case leads on from the equation before."""
        command = "proviso" if fact.label[:1].islower() else "formula"
        return f"\\{command}{{{escape(fact.label)}}}{{{self.mathematics.equation(fact)}}}"

    def block(self, block: Block) -> str:
        if isinstance(block, Heading):
            return f"\\{SECTIONS[block.level]}{{{escape(block.text)}}}"
        if isinstance(block, Table):
            return self.table(block)
        if isinstance(block, Fact):
            return self.equation(block)
        assert isinstance(block, Paragraph)
        return "".join(map(self.inline, block.parts))


def as_latex(document: Document) -> str:
    blocks, names = fitted(document)
    body = "\n\n".join(map(Writer(Typesetter(Tex(), names)).block, blocks))
    return filled("appendix.tex.j2", title=escape(document.title), description=escape(document.description), body=body)
