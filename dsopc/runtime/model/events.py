"""Conditions on a continuous shock, whose nodes may give them quite another probability than the shock itself does."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dsopc.runtime.model.blueprint import Stage
from dsopc.runtime.model.calibration import Calibration
from dsopc.runtime.model.layout import Layout
from dsopc.runtime.numerics.arrays import filled

# The share of an event's probability, or of its complement's, by which its nodes may miss it.
# A uniform shock is compared with a number to get just that probability, so it is held more tightly.
EVENT_ERROR, UNIFORM_EVENT_ERROR = 0.25, 0.02
# Rarer events than this are below the resolution of the finer nodes.
RAREST_EVENT = 1e-3


def event_warnings(
    stage: Stage, layout: Layout, draws: Mapping[str, Any], calibration: Calibration, parameters: Mapping[str, Any]
) -> Iterator[str]:
    """`layout` has the stage's inner rows."""
    for event in stage.events:
        nodes, advice = draws[event.shock], "for an event with a given probability, use `bernoulli`"
        if event.holds is None:
            steps = f"can only move in steps of 1/{len(nodes.probabilities)}"
            yield f"stage {stage.name!r}: the probability of `{event.text}` {steps}; {advice}"
            continue
        fine, names = (
            calibration.once(event.finely, parameters, "stages", stage.name),
            {**parameters, **layout.variables},
        )
        used, true = (
            filled(
                calibration.call(event.holds, {**names, event.shock: each.values[None]}),
                (layout.count, len(each.values)),
            )
            @ each.probabilities
            for each in (nodes, fine)
        )
        allowed = (UNIFORM_EVENT_ERROR if event.uniform else EVENT_ERROR) * np.minimum(true, 1 - true) + RAREST_EVENT
        if (excess := np.abs(used - true) - allowed).max() > 0:
            at = excess.argmax()
            yield (
                f"stage {stage.name!r}: `{event.text}` has a probability of {true[at]:.3g}, but of {used[at]:.3g} on "
                f"the {len(nodes.values)} nodes of {event.shock}; {advice}, or else more nodes"
            )
