"""One spelling for each name: the micro sign and mu look alike, and `ρ₁` is `ρ1`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from dsopc.spec.errors import canonical
from dsopc.spec.keys import names_a_file
from dsopc.spec.nodes import Node

_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")
_WORD = re.compile(r"[^\W\d₀-₉][\w\u0300-\u036f]*")
_FREE_TEXT = (("name",), ("description",))


def respelt(name: str, known: Iterable[str]) -> str:
    """A caller's name as the model spells it."""
    known = list(known)
    if name in known or not isinstance(name, str) or name.isascii():
        return name
    return next((each for each in known if canonical(each) == canonical(name)), name)


def unified(node: Node, first: dict[str, str], keys: tuple[str, ...] = ()) -> Node:
    """Each name as it was first spelt, which `first` records. So a file with one spelling keeps it."""

    def spelling(match: re.Match[str]) -> str:
        word = match[0].translate(_SUBSCRIPTS)
        return word if word.isascii() else first.setdefault(canonical(word), word)

    if isinstance(node.value, str):
        if node.value.isascii() or keys in _FREE_TEXT or names_a_file(keys):
            return node
        return replace(node, value=_WORD.sub(spelling, node.value))
    if not isinstance(node.value, Mapping):
        return replace(node, value=tuple(unified(each, first, (*keys, "")) for each in node.value))
    names = {key: _WORD.sub(spelling, key) for key in node.value}
    if len(set(names.values())) < len(names):
        names = {key: key for key in names}  # so that the reader reports the two
    return replace(node, value={names[key]: unified(each, first, (*keys, key)) for key, each in node.value.items()})
