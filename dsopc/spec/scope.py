"""What the names in an expression may be, and what they stand for."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from dsopc.spec.errors import AlreadyReported, Place, SpecError, canonical
from dsopc.spec.limits import MAX_MODEL_SIZE
from dsopc.spec.model import Distribution, Parameter

LET = "a `let` name"


class Domain(NamedTuple):
    """An implicit constraint, `value >= 0`."""

    value: sp.Expr
    denominator: bool  # these count only in `utility`


class Meaning(NamedTuple):
    value: sp.Expr
    domains: tuple[Domain, ...]
    uses: frozenset[str]  # every name in the text, and in the text of each `let` used


class Bar(NamedTuple):
    """Why a name that exists cannot be used here. `reason` follows the name in the message."""

    reason: str
    hint: str | None = None


class Budget:
    """Bounds the work on all of a model's expressions together."""

    def __init__(self) -> None:
        self.left = MAX_MODEL_SIZE

    def spend(self, size: int, place: Place) -> None:
        if self.left < 0:
            raise AlreadyReported
        self.left -= size
        if self.left < 0:
            raise SpecError(place, f"together, the model's expressions are larger than the limit of {MAX_MODEL_SIZE:,}")


class Averages:
    """The `long_run` terms of a model. Each becomes a parameter, with a name made from its text."""

    def __init__(self) -> None:
        self.scope: Scope | None = None  # of parameters and discrete states
        self.chains: Mapping[str, Distribution | None] = {}
        self.parameters: dict[str, Parameter] = {}


@dataclass(frozen=True)
class Scope:
    kinds: Mapping[str, str] = field(default_factory=dict)  # each name in scope, and what it is: "a parameter"
    lets: Mapping[str, Meaning] = field(default_factory=dict)  # without those that have an error
    barred: Mapping[str, Bar] = field(default_factory=dict)
    continuous: frozenset[str] = frozenset()  # the continuous states and controls
    complete: bool = True  # False if an error hid some definitions, so that an unknown name proves nothing
    budget: Budget = field(default_factory=Budget)
    averages: Averages = field(default_factory=Averages)

    def adding(self, names: Iterable[str], kind: str, continuous: bool = False) -> Scope:
        added = dict.fromkeys(names, kind)
        return replace(
            self,
            kinds={**self.kinds, **added},
            barred={name: bar for name, bar in self.barred.items() if name not in added},
            continuous=self.continuous.union(added if continuous else ()),
        )

    def barring(self, names: Iterable[str], reason: str, hint: str | None = None) -> Scope:
        return replace(self, barred={**self.barred, **dict.fromkeys(names, Bar(reason, hint))})

    def check_free(self, name: str, place: Place, kind: str) -> None:
        if other := self._spellings.get(canonical(name)):
            message = f"`{other}` is already {self.kinds[other]}, so it cannot be {kind}"
            raise SpecError(place, message, "rename one of them")

    @cached_property
    def _spellings(self) -> Mapping[str, str]:
        return {canonical(name): name for name in self.kinds}


def names_in(expr: sp.Expr) -> frozenset[str]:
    return frozenset(symbol.name for symbol in expr.free_symbols)
