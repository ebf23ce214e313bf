"""Letters for the compiler's own quantities, where a model has taken the usual ones."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import chain, count

import sympy as sp

from dsopc.derive.records import Fact
from dsopc.derive.written import Verbatim, with_powers_cancelled, with_roots_whole
from dsopc.report.document import Block, Inline, Paragraph
from dsopc.report.fitting import expressions
from dsopc.report.names import parsed

SPARE = {"K": "ABJ", "h": "HWL", "z": "xyuq", "x": "yzuq", "w": "Wzuq", "g": "Gqj", "f": "Fuj"}
SPARE_WORDS = {"lambda": ("mu", "nu", "eta")}


def free_name(usual: str, taken: Iterable[str]) -> str:
    """One that does not even look like a name that is taken."""
    forms = {parsed(name) for name in taken}
    spare = chain([usual], SPARE.get(usual, ""), SPARE_WORDS.get(usual, ()), (f"{usual}{n}" for n in count(1)))
    return next(name for name in spare if parsed(name) not in forms)


def legible(blocks: Sequence[Block], own: Collection[str]) -> list[Block]:
    """With another letter in place of the `K_` that stands beside a model's `K`, whole roots and no needless powers."""
    symbols = {each for block in blocks for expr in expressions(block) for each in expr.free_symbols}
    made = [each for each in symbols if each.name.rstrip("'") not in own and not isinstance(each, Verbatim)]
    taken, letters = {*own, *[each.name for each in made]}, dict[str, str]()

    def stem(name: str) -> str:
        return name.rstrip("_").removesuffix("_next")

    for usual in sorted({stem(each.name) for each in made if each.name.endswith("_")}):
        letters[usual] = free_name(usual, {*taken, *map(stem, taken)})
        taken.add(letters[usual])
    renamed = {
        each: sp.Symbol(letters[stem(each.name)] + "_next" * ("_next" in each.name), **each.assumptions0)
        for each in made
        if stem(each.name) in letters
    }

    def mended(part: Inline) -> Inline:
        return with_roots_whole(with_powers_cancelled(part.xreplace(renamed))) if isinstance(part, sp.Expr) else part

    return [
        replace(block, left=mended(block.left), right=mended(block.right))
        if isinstance(block, Fact)
        else Paragraph(list(map(mended, block.parts)))
        if isinstance(block, Paragraph)
        else block
        for block in blocks
    ]
