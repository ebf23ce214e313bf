"""The one limit that a file may leave unsaid: a share is not taken of a debt that the stage before rules out."""

from __future__ import annotations

from dataclasses import replace

from dsopc.derive.algebra import without
from dsopc.spec.functions import symbol
from dsopc.spec.model import Model, Stage


def with_floor(stage: Stage, before: Stage) -> Stage:
    single = len(stage.received) == len(before.transitions) == 1
    if not single or stage.control is None or stage.transition is None or before.outgoing is None or before.when:
        return stage
    x, c, saved = symbol(stage.state), symbol(stage.control), symbol(before.outgoing)
    felt = stage.utility is not None and stage.utility.value.has(c)
    if (
        felt
        or without(stage.transition.value.diff(c) / x, x) is None
        or any(each.slack == x for each in stage.constraints)
    ):
        return stage
    for constraint in before.constraints:
        if constraint.outgoing and (constraint.slack - saved).is_Number and constraint.slack - saved <= 0:
            floor = replace(constraint, slack=x, text=f"{x} >= 0", outgoing=frozenset())
            return replace(stage, constraints=(*stage.constraints, floor))
    return stage


def with_inherited_floors(model: Model) -> Model:
    """Without the floor the value would have a convex kink at 0, and need a global search that nobody would use."""
    return replace(model, stages=tuple(with_floor(stage, model.stages[i - 1]) for i, stage in enumerate(model.stages)))
