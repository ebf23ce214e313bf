"""How a name is typeset: `sigma_psi` as a sigma with a subscript, `x0` as an x with one, `beta_hat` with a hat."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega"
)
UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"


def greek(word: str) -> str:
    size = "CAPITAL" if word[0].isupper() else "SMALL"
    # Unicode spells this one letter its own way.
    return unicodedata.lookup(f"GREEK {size} LETTER {word.upper().replace('LAMBDA', 'LAMDA')}")


# Each word is also the letter's command in TeX.
LETTERS = {word: greek(word) for word in f"{LOWER} {UPPER}".split()} | {"aleph": "ℵ", "beth": "ℶ", "ell": "ℓ"}
ACCENTS = {"hat": "^", "bar": "¯", "tilde": "~"}


class Name(NamedTuple):
    head: str
    subscripts: tuple[str, ...] = ()
    accent: str = ""


def parsed(name: str) -> Name:
    head, *rest = name.split("_")
    if not all([head, *rest]):
        return Name(name)
    if numbered := re.fullmatch(r"(\D+)(\d+)", head):
        head, rest = numbered[1], [numbered[2], *rest]
    head, *rest = [LETTERS.get(part, part) for part in (head, *rest)]
    worded = len(head) > 1 and rest and not rest[-1].isdigit() and rest[-1] not in ("min", "max", "next")
    if worded or len(rest) > 2:
        # Words joined by an underscore are a phrase, not a symbol with a subscript.
        return Name(name)
    accent = rest.pop() if rest and rest[-1] in ACCENTS else ""
    return Name(head, tuple(rest), accent)


def typeset_names(names: Iterable[str]) -> dict[str, Name]:
    """Names that would look alike, such as `beta` and `β`, are left as they are spelt."""
    found = {name: parsed(name) for name in names}
    counts = Counter(found.values())
    return {name: form if counts[form] == 1 else Name(name) for name, form in found.items()}
