"""A document as one HTML file, with no script and nothing to fetch."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from html import escape

import sympy as sp

from dsopc.derive.records import Fact
from dsopc.report.document import Block, Code, Document, Heading, Inline, Paragraph, Picture, Table, figures
from dsopc.report.fitting import fitted
from dsopc.report.mathml import MathML, element
from dsopc.report.notation import Typesetter
from dsopc.report.templating import filled


def anchor(heading: Heading) -> str:
    return "-".join(heading.text.lower().split())


class Page:
    def __init__(self, mathematics: Typesetter[str]) -> None:
        self.mathematics = mathematics

    def inline(self, part: Inline) -> str:
        if isinstance(part, sp.Basic):
            return element("math", self.mathematics(part))
        if isinstance(part, Code):
            return element("code", escape(part.text))
        return escape(part) if isinstance(part, str) else figures(part).replace("-", "−").replace("inf", "∞")

    def table(self, block: Table) -> str:
        kinds = ["number" if numeric else "text" for numeric in block.numeric]

        def row(tag: str, cells: Sequence[Inline]) -> str:
            pairs = zip(cells, kinds, strict=True)
            return element("tr", *[element(tag, self.inline(cell), class_=kind) for cell, kind in pairs])

        rows = [row("th", block.header), *[row("td", cells) for cells in block.rows]]
        return element("div", element("table", *rows), class_="wide")

    def block(self, block: Block) -> str:
        if isinstance(block, Heading):
            identity = {"id": anchor(block)} if block.level == 1 else {}
            return element(f"h{block.level + 1}", escape(block.text), **identity)
        if isinstance(block, Paragraph):
            return element("p", *map(self.inline, block.parts))
        if isinstance(block, Fact):
            formula = element("math", self.mathematics.equation(block), displaystyle="true")
            kind = "equation proviso" if block.label[:1].islower() else "equation"
            return element("div", element("span", escape(block.label)), element("div", formula), class_=kind)
        if isinstance(block, Picture):
            # As an image, each drawing keeps its own ids and styles.
            source = "data:image/svg+xml;base64," + base64.b64encode(block.svg).decode()
            caption = escape(block.caption)
            return element("figure", f'<img src="{source}" alt="{caption}">', element("figcaption", caption))
        return self.table(block)


def as_html(document: Document) -> str:
    blocks, names = fitted(document)
    sections = [block for block in blocks if isinstance(block, Heading) and block.level == 1]
    return filled(
        "report.html.j2",
        title=escape(document.title),
        description=escape(document.description),
        contents="\n".join(element("a", escape(each.text), href=f"#{anchor(each)}") for each in sections),
        body="\n".join(map(Page(Typesetter(MathML(), names)).block, blocks)),
    )
