"""The names that a stage declares, checked for clashes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from dsopc.spec.errors import Errors, Place, nearest
from dsopc.spec.keys import STAGE_KEYS
from dsopc.spec.nodes import Node
from dsopc.spec.scope import LET, Scope

_LISTS = {"states": "a state", "controls": "a control"}
_MAPPINGS = {"observes": "an observed shock", "choices": "a choice", "shocks": "a shock", "let": LET}


@dataclass(frozen=True)
class Declared:
    name: str
    place: Place
    fields: Mapping[str, Node]
    names: Mapping[str, Mapping[str, Place]]  # by key: states, controls, observes, choices, shocks, let, transitions
    sections: Mapping[str, Mapping[str, Node]]  # the same but for states and controls, with the definitions
    complete: bool  # whether all of them could be read


def declare(name: str, node: Node, errors: Errors) -> Declared:
    fields = node.fields(f"the stage `{name}`", STAGE_KEYS, errors)
    before = errors.failures
    names: dict[str, Mapping[str, Place]] = {}
    sections: dict[str, Mapping[str, Node]] = {}
    for key in _LISTS:
        names[key] = key in fields and errors.attempt(fields[key].names, f"`{key}`") or {}
    for key in (*_MAPPINGS, "transitions"):
        sections[key] = key in fields and errors.attempt(fields[key].definitions, f"`{key}`", errors) or {}
        names[key] = {local: entry.key_place for local, entry in sections[key].items()}
    lost = any(key not in STAGE_KEYS and not nearest(key, STAGE_KEYS) for key in node.mapping("a stage"))
    return Declared(name, node.key_place, fields, names, sections, errors.failures == before and not lost)


def local_scope(stage: Declared, outer: Scope, shared: frozenset[str], errors: Errors) -> Scope:
    """`outer` with the stage's own names. `shared` has the states that every stage sees, listed or not."""
    scope = replace(outer, complete=outer.complete and stage.complete)
    for key, kind in (_LISTS | _MAPPINGS).items():
        own = {name: place for name, place in stage.names[key].items() if key != "states" or name not in shared}
        for name, place in own.items():
            errors.attempt(scope.check_free, name, place, kind)
        clashes = own.keys() & scope.kinds.keys()
        # Like a `let` that has an error, a name with two meanings silences the expressions that use it.
        scope = scope.adding(own, kind, continuous=key in _LISTS).adding(clashes, LET)
    return scope


def continuous_states(stage: Declared, shared: frozenset[str]) -> tuple[list[str], list[str]]:
    """Those that it lists, and those that it passes on."""
    listed, passed = ([name for name in stage.names[key] if name not in shared] for key in ("states", "transitions"))
    return listed, passed
