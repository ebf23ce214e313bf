"""The stages of a period: which there are, their order, and what they share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from dsopc.spec.declarations import Declared, declare
from dsopc.spec.errors import AlreadyReported, Errors, Place, SpecError, listed, nearest, quoted, suggest
from dsopc.spec.limits import MAX_STAGES
from dsopc.spec.model import Stage
from dsopc.spec.nodes import Node, check_name
from dsopc.spec.scope import Scope
from dsopc.spec.stages import Setting, read_stage
from dsopc.spec.wiring import wire


def read_period(
    fields: Mapping[str, Node], order: Sequence[str] | None, setting: Setting, errors: Errors
) -> tuple[tuple[Stage, ...], Setting, Mapping[tuple[str, str], SpecError]]:
    """The stages in order, the setting with the `normalize` state added, and the pairs that cannot be wired."""
    before = errors.failures
    nodes = fields["stages"].definitions("`stages`", errors)
    errors.abandon_if_failed(before)
    if not nodes:
        raise SpecError(fields["stages"].key_place, "the model has no stages")
    names = errors.attempt(_read_order, fields, order, nodes, errors) or list(nodes)
    if len(names) > MAX_STAGES:
        raise SpecError(fields["stages"].key_place, f"the model has {len(names)} stages; the limit is {MAX_STAGES}")
    declared = [stage for name in names if (stage := errors.attempt(declare, name, nodes[name], errors))]
    whole = len(declared) == len(names) and all(stage.complete for stage in declared)
    if "normalize" in fields:
        setting = _add_normalize(fields["normalize"], declared, whole, setting, errors)
    _check_controls(declared, errors)
    ends, faults = wire(declared, setting.shared, errors) if whole else ({}, {})
    inside = replace(setting, scope=_barring_locals(setting.scope, declared)) if whole else setting
    stages = tuple(
        filter(None, [errors.attempt(read_stage, each, ends.get(each.name), inside, errors) for each in declared])
    )
    if len(stages) < len(names):
        raise AlreadyReported
    if setting.normalize and not any(stage.received for stage in stages):
        message = "the model has no continuous state apart from the `normalize` one"
        raise SpecError(fields["normalize"].place, message, "remove `normalize`, and solve it in that state")
    return stages, setting, faults


def _read_order(
    fields: Mapping[str, Node], order: Sequence[str] | None, nodes: Mapping[str, Node], errors: Errors
) -> list[str]:
    node = fields.get("order", fields["stages"])
    if order is not None:
        # A fault in the caller's order is not in the file, and is shown in the order itself.
        text, start = ",".join(order), 0
        places = {}
        for name in order:
            places[name], start = Place("order", 1, start + 1, len(name), text), start + len(name) + 1
            if name not in nodes:
                message = f"unknown stage {quoted(name)} in the order"
                raise SpecError(places[name], message, suggest(name, nodes, "stages"))
        if repeated := [name for name in places if list(order).count(name) > 1]:
            raise SpecError(places[repeated[0]], f"{quoted(repeated[0])} is in the order given twice")
    elif "order" in fields:
        places = node.names("`order`")
    elif len(nodes) == 1:
        return list(nodes)
    else:
        raise SpecError(
            node.key_place, "a model with several stages needs `order`", f"add `order: [{', '.join(nodes)}]`"
        )
    if not places:
        raise SpecError(node.key_place, "the order has no stages")
    unknown = [name for name in places if name not in nodes]
    for name in unknown:
        errors.add(places[name], f"unknown stage {quoted(name)} in the order", suggest(name, nodes, "stages"))
    left_out = [name for name in nodes if name not in places]
    if left_out and not unknown and order is None and "extends" not in fields:
        errors.add(node.place, f"`order` leaves out {listed(left_out)}", "list every stage, or delete those unused")
    meant = (name if name in nodes else nearest(name, nodes) for name in places)
    return list(dict.fromkeys(filter(None, meant)))


def _add_normalize(node: Node, stages: Sequence[Declared], whole: bool, setting: Setting, errors: Errors) -> Setting:
    name, kind = check_name(node.text("`normalize`").strip(), node.place), "the `normalize` state"
    setting.scope.check_free(name, node.place, kind)
    states = dict.fromkeys(s for stage in stages for key in ("states", "transitions") for s in stage.names[key])
    if name not in states and whole:
        raise SpecError(node.place, f"`normalize` names `{name}`, which no stage has", suggest(name, states, "states"))
    return replace(setting, normalize=name, scope=setting.scope.adding([name], kind, continuous=True))


def _barring_locals(scope: Scope, stages: Sequence[Declared]) -> Scope:
    """Explain a name borrowed from another stage. A stage lifts the bar from its own."""
    for stage in reversed(stages):
        local = [name for names in stage.names.values() for name in names if name not in scope.kinds]
        hint = "a stage sees only the states that it lists under `states`, and the discrete states"
        scope = scope.barring(local, f"is local to the stage `{stage.name}`", hint)
    return scope


def _check_controls(stages: Sequence[Declared], errors: Errors) -> None:
    """A policy is asked for by its control's name alone."""
    owners: dict[str, tuple[str, Place]] = {}
    for stage in stages:
        for name, place in {**stage.names["controls"], **stage.names["choices"]}.items():
            owner, first = owners.setdefault(name, (stage.name, place))
            if owner != stage.name:
                message = f"`{name}` is already a control of the stage `{owner}`, at {first}"
                errors.add(place, message, "a control's name is unique in the model; rename one of them")
