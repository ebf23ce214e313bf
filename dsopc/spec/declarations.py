"""The names that a stage declares, checked for clashes and against the present limit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from dsopc.spec.errors import Errors, Place, listed, nearest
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
    scope = replace(outer, complete=outer.complete and stage.complete and not stage.names["states"].keys() <= shared)
    for key, kind in (_LISTS | _MAPPINGS).items():
        own = {name: place for name, place in stage.names[key].items() if key != "states" or name not in shared}
        for name, place in own.items():
            errors.attempt(scope.check_free, name, place, kind)
        clashes = own.keys() & scope.kinds.keys()
        # Like a `let` that has an error, a name with two meanings silences the expressions that use it.
        scope = scope.adding(own, kind, continuous=key in _LISTS).adding(clashes, LET)
    return scope


def continuous_states(stage: Declared, shared: frozenset[str], errors: Errors) -> tuple[str | None, str | None]:
    """The one received and the one passed on. With one on each side, any order of stages can be wired."""
    incoming = [name for name in stage.names["states"] if name not in shared]
    outgoing = [name for name in stage.names["transitions"] if name not in shared]
    limit = "the present limit is one, after `normalize`"
    hint = "add them into one state, divide one out with `normalize`, or put one under `discrete`"
    if len(incoming) > 1:
        message = f"`{stage.name}` receives the continuous states {listed(incoming)}; {limit}"
        errors.add(stage.names["states"][incoming[1]], message, hint)
    elif len(outgoing) > 1:
        hint = "name an intermediate result under `let`, and declare a discrete state under `discrete`"
        for name in outgoing:
            if match := nearest(name, sorted(shared - set(stage.names["transitions"]))):
                hint = f"did you mean `{match}` for `{name}`?"
        message = f"`{stage.name}` passes on the continuous states {listed(outgoing)}, which cannot be wired; {limit}"
        errors.add(stage.names["transitions"][outgoing[1]], message, hint)
    if not incoming and stage.complete:
        message = f"`{stage.name}` receives no continuous state, so it cannot be wired; each stage takes exactly one"
        errors.add(stage.place, message, "list it under `states`, and pass it on under `transitions`")
    return next(iter(incoming), None), next(iter(outgoing), None)


def only_one(stage: Declared, key: str, errors: Errors) -> str | None:
    """The stage's control, or its choice."""
    names = list(stage.names[key])
    if len(names) > 1:
        message = f"`{stage.name}` has the {key} {listed(names)}; the present limit is one to a stage"
        hint = f"split it: one stage chooses `{names[0]}` and passes on what is left, and the next chooses `{names[1]}`"
        errors.add(stage.names[key][names[1]], message, hint)
    return next(iter(names), None)
