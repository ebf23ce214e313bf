"""Text and mathematics spelt for pdfLaTeX, in ASCII alone, so that no input encoding or extra font is needed."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from dsopc.report.names import LETTERS

SYMBOLS = {letter: f"\\{word}" for word, letter in LETTERS.items()}
# The Greek letters that look like Latin ones have no command.
SYMBOLS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
SYMBOLS |= {"ς": r"\varsigma", "ϕ": r"\varphi", "ϵ": r"\varepsilon", "ϑ": r"\vartheta", "µ": r"\mu", "℘": r"\wp"}
SYMBOLS |= {"∞": r"\infty", "𝔼": r"\mathbb{E}", "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "×": r"\times", "−": "-"}
SYMBOLS |= {"⋅": r"\cdot", "·": r"\cdot", "∑": r"\sum", "∂": r"\partial", "±": r"\pm", "≈": r"\approx", "→": r"\to"}
SYMBOLS |= {"\\": r"\backslash", "$": r"\$", "<": "<", ">": ">", "|": "|", "{": r"\{", "}": r"\}", "~": r"\sim"}
TEXT = {each: f"\\{each}" for each in "#%&_"} | {each: f"{{{each}}}" for each in "[]*-"}
TEXT |= {"^": r"\^{}", '"': "''", "`": "{`}", "–": "--", "—": "---", "‘": "{`}", "’": "'", "“": "``", "”": "''"}
TEXT |= {
    each: f"{{\\{word}}}"
    for each, word in zip("ßøØæÆœŒłŁ", ["ss", "o", "O", "ae", "AE", "oe", "OE", "l", "L"], strict=True)
}
_COMMANDS = (
    "€texteuro £pounds ¥textyen ¢textcent ₩textwon ₦textnaira ₱textpeso ₫textdong §S ¶P ©textcopyright ®textregistered "
    "°textdegree ‰textperthousand •textbullet †dag ‡ddag …dots ¿textquestiondown ¡textexclamdown ıi ½textonehalf "
    "¼textonequarter ¾textthreequarters ¹textonesuperior ²texttwosuperior ³textthreesuperior"
)
TEXT |= {each[0]: f"{{\\{each[1:]}}}" for each in _COMMANDS.split()}
TEXT |= {"„": ",,", "‑": "{-}", "‐": "{-}", "₹": "Rs", "«": r"\ensuremath{\ll}", "»": r"\ensuremath{\gg}"}
SYMBOLS |= {"∈": r"\in", "√": r"\surd", "÷": r"\div", "←": r"\leftarrow", "⇒": r"\Rightarrow", "′": "'", "∼": r"\sim"}
MARKS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def character(each: str) -> str:
    if each in TEXT:
        return TEXT[each]
    if each in SYMBOLS:
        return f"\\ensuremath{{{SYMBOLS[each]}}}"
    if each.isspace() or not each.isprintable():
        return " "
    if each.isascii():
        return each
    base, *marks = list(unicodedata.normalize("NFKD", each))
    if base.isascii() and len(marks) == 1 and marks[0] in MARKS:
        return f"\\{MARKS[marks[0]]}{{{base}}}"
    if base != each and all(part.isascii() or part in SYMBOLS for part in (base, *marks)):
        return escape("".join((base, *marks)))
    return f"{{[U+{ord(each):04X}]}}"


def escape(text: str) -> str:
    # TeX sets every straight quote as a closing one.
    text = re.sub(r"""(?<![^\s(])['"](?=\w)""", lambda match: "‘" if match[0] == "'" else "“", text)
    return "".join(map(character, unicodedata.normalize("NFC", text)))


class Tex:
    def letters(self, text: str, upright: bool = False) -> str:
        if text in SYMBOLS:
            return SYMBOLS[text] + " "
        if text == "1":
            return r"\mathbf{1}"
        if not (text.isascii() and text.isalnum()):
            return f"\\text{{\\{'textup' if upright else 'textit'}{{{escape(text)}}}}}"
        return f"\\mathrm{{{text}}}" if upright else text if len(text) == 1 else f"\\mathit{{{text}}}"

    def number(self, text: str) -> str:
        return text if text.isascii() else self.words(text)

    def sign(self, text: str) -> str:
        if text.startswith("′"):
            return r"\prime" * len(text)
        return r"\," if text == " " else f" {SYMBOLS.get(text, text)} "

    def words(self, text: str) -> str:
        return f"\\text{{{escape(text)}}}"

    def row(self, *parts: str) -> str:
        return "".join(parts)

    def fraction(self, above: str, below: str) -> str:
        return f"\\frac{{{above}}}{{{below}}}"

    def root(self, inner: str) -> str:
        return f"\\sqrt{{{inner}}}"

    def scripts(self, base: str, below: str | None, above: str | None) -> str:
        return base + (f"_{{{below}}}" if below else "") + (f"^{{{above}}}" if above else "")

    def under(self, base: str, below: str) -> str:
        return f"\\mathop{{{base}}}_{{{below}}}"

    def accent(self, base: str, name: str) -> str:
        return f"\\{name}{{{base}}}"

    def fenced(self, inner: str, pair: str) -> str:
        opening, closing = (f"\\{each}" if each in "{}" else each for each in pair)
        tall = any(each in inner for each in (r"\frac", r"\begin", "^"))
        return f"{{\\left{opening}{inner}\\right{closing}}}" if tall else f"{opening}{inner}{closing}"

    def cases(self, rows: Sequence[tuple[str, str]]) -> str:
        return r"\begin{cases}" + r" \\ ".join(f"{value} & {test}" for value, test in rows) + r"\end{cases}"
