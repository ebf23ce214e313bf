"""A stage with no control: an expectation of its successor's jet.

Each shock has an axis of its own, and an array is cut to one entry along any on which it does not depend. So a Markov
state is evaluated once for each new value, and a successor sees which of its states vary together.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dsopc.runtime.methods.newton.conditions import next_states, objective_terms
from dsopc.runtime.methods.newton.maximise import AT_EDGE
from dsopc.runtime.methods.whole.step import GeneralStep
from dsopc.runtime.numerics.arrays import Array, everywhere
from dsopc.runtime.steps.contract import Limits

# The jet of a value at rows and states that broadcast against one another.
JetFunction = Callable[[Array, Sequence[Array]], Array]


def compact(array: Array) -> Array:
    for axis in range(array.ndim):
        if array.shape[axis] > 1 and everywhere(array == (first := array.take([0], axis))):
            array = first
    return array


def expectation(
    step: GeneralStep, ahead: JetFunction, logs: Array, region: Limits, rows: Array, states: Sequence[Array]
) -> Array:
    """The jet in inner rows; NaN where a constraint fails. `rows` and the states have equally many axes."""
    setting, layout, dimension = step.setting, step.setting.layout, len(states)
    nodes = [int(index.max()) + 1 for name, index in layout.indices.items() if name not in layout.axes] or [1]

    def arranged(values: Array) -> Array:
        own = values[rows] if len(values) > 1 else values.reshape((1,) * rows.ndim + (-1,))
        return compact(
            np.moveaxis(own, -1, 0).reshape(*(nodes if own.shape[-1] > 1 else [1] * len(nodes)), *own.shape[:-1])
        )

    names = {**setting.parameters, **{name: arranged(each) for name, each in layout.variables.items()}}
    equations, probability, next_row = (
        setting.calibration.call(setting.plan.equations, names),
        arranged(layout.probability),
        arranged(layout.next_row),
    )
    jets = equations.jets(*states)
    after = [
        each.reshape((1,) * (next_row.ndim - each.ndim) + each.shape)
        for each in next_states(jets, region.lowest.shape[1])
    ]
    value, slopes, _ = objective_terms(
        jets, ahead(next_row, after), None if logs is None else logs[next_row], dimension
    )
    for k in range(equations.inequalities):
        value = np.where(jets.get(f"slack{k}", 0.0) < -AT_EDGE * (sum(map(np.abs, states)) + AT_EDGE), np.nan, value)
    found = np.zeros((1 + dimension, *np.broadcast_shapes(rows.shape, *[each.shape for each in states])))
    for line, term in zip(found, (value, *slopes), strict=True):
        if term is not None:
            term = np.where(probability > 0, term * probability, 0.0) if step.sparse else term * probability
            # A term that is the same at all the nodes of a shock stands for them all.
            line[...] = term.sum(tuple(range(len(nodes)))) * (math.prod(nodes) / math.prod(term.shape[: len(nodes)]))
    return found
