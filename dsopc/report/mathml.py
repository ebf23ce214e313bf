"""Mathematics spelt in MathML, which browsers set without a script."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from dsopc.report.names import ACCENTS


def element(tag: str, *children: str, **attributes: str) -> str:
    """The children are already markup."""
    settings = "".join(f' {name.rstrip("_")}="{escape(value)}"' for name, value in attributes.items())
    return f"<{tag}{settings}>{''.join(children)}</{tag}>"


class MathML:
    def letters(self, text: str, upright: bool = False) -> str:
        if upright:
            return element("mi", escape(text), mathvariant="normal")
        # A browser slants single letters only.
        return element("mi", escape(text)) if len(text) == 1 else element("mi", escape(text), class_="word")

    def number(self, text: str) -> str:
        return element("mn", text)

    def sign(self, text: str) -> str:
        if text == " ":
            return element("mspace", width="0.17em")
        if text == "/" or text.startswith("′"):
            return element("mo", text.replace("′′", "″"), lspace="0", rspace="0")
        return element("mo", "−", form="prefix") if text == "-" else element("mo", escape(text))

    def words(self, text: str) -> str:
        return element("mtext", escape(text).replace(" ", "\N{NO-BREAK SPACE}"))

    def row(self, *parts: str) -> str:
        return element("mrow", *parts)

    def fraction(self, above: str, below: str) -> str:
        return element("mfrac", above, below)

    def root(self, inner: str) -> str:
        return element("msqrt", inner)

    def scripts(self, base: str, below: str | None, above: str | None) -> str:
        if above and above.endswith(("′</mo>", "″</mo>")):
            # A font's prime is already small and raised.
            base, above = self.row(base, above), None
        if below is None and above is None:
            return base
        return element("m" + "sub" * bool(below) + "sup" * bool(above), base, below or "", above or "")

    def under(self, base: str, below: str) -> str:
        return element("munder", base, below)

    def accent(self, base: str, name: str) -> str:
        return element("mover", base, element("mo", ACCENTS[name], stretchy="false"), accent="true")

    def fenced(self, inner: str, pair: str) -> str:
        tall = any(tag in inner for tag in ("<mfrac", "<mtable", "<munder"))
        opening, closing = (element("mo", each, stretchy=str(tall).lower()) for each in pair)
        return self.row(opening, inner, closing)

    def cases(self, rows: Sequence[tuple[str, str]]) -> str:
        lines = [element("mtr", *[element("mtd", cell) for cell in row]) for row in rows]
        return self.row(element("mo", "{"), element("mtable", *lines))
