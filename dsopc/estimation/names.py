"""The parameters and variables that a caller may name, known before anything is solved."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

from dsopc.spec.errors import quoted, suggest

if TYPE_CHECKING:
    from dsopc.spec.model import Model


def variables(model: Model) -> list[str]:
    """Every name that a simulated panel answers to, the bare ones first."""
    bare, qualified = [], []
    for stage in model.stages:
        seen = [
            *stage.received,
            *stage.observes,
            *stage.controls,
            *stage.decisions,
            *stage.shocks,
            *stage.lets,
            *model.discrete,
            model.normalize,
        ]
        passed = [name for name in (*stage.transitions, *stage.advances, *stage.sets, model.normalize) if name]
        own = [name for name in (*seen, *passed) if name]
        bare += own
        qualified += [f"{stage.name}.{name}" for name in (*own, *[name + "'" for name in passed])]
        qualified += [f"{stage.name}.{model.normalize}'"] if model.normalize else []
    return list(dict.fromkeys(bare + qualified))


def witnesses(model: Model) -> list[str]:
    """A variable of each stage. States come first among them, and every living agent has those."""
    known = variables(model)
    return [
        name for stage in model.stages for name in [each for each in known if each.startswith(f"{stage.name}.")][:1]
    ]


def constants(model: Model) -> list[str]:
    """The names besides variables that a moment's expression may use."""
    return [*model.parameters, *(["age"] if model.ages else [])]


def not_one_of(kind: str, name: str, known: Collection[str]) -> tuple[str, str | None]:
    """A message and a hint."""
    alike = [each for each in known if ("." in each) == ("." in name)]
    return f"unknown {kind} {quoted(name)}", suggest(name, alike, f"{kind}s")
