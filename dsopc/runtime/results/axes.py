"""The order of a saved solution's rows. A model file may list the same discrete states or observed shocks in any."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations, product

import numpy as np

from dsopc.runtime.horizons.outline import Outline
from dsopc.runtime.methods.whole.step import GeneralStep
from dsopc.runtime.model.blueprint import Blueprint
from dsopc.runtime.numerics.arrays import Array

# The names along the rows of each stage, the last varying fastest; and under "", those of the discrete states.
AxisOrder = Mapping[str, Sequence[str]]


def axis_orders(blueprint: Blueprint) -> Iterator[AxisOrder]:
    """Every order in which a file of this model could list them, this module's own first."""
    stages = blueprint.stages
    for discrete in permutations(blueprint.discrete):
        for observed in product(*[permutations(stage.observes) for stage in stages]):
            inner = zip(stages, observed, strict=True)
            yield {"": discrete, **{stage.name: (*discrete, *seen, *stage.choices) for stage, seen in inner}}


def step_axes(outline: Outline, index: int) -> tuple[str, Mapping[str, Array]]:
    """The stage of the step at some place in a period, and the axes of the rows that the step receives."""
    rows = outline.age.rows.axes
    owners: list[tuple[str, Mapping[str, Array]]] = [("", rows)] * outline.first
    for stage, draws, layouts, steps in outline.stages:
        inner = layouts.inner.axes
        unchosen = {name: nodes for name, nodes in inner.items() if name not in draws.choices}
        before = [rows] * bool(draws.observed) + [unchosen] * bool(draws.choices)
        before = [rows] if isinstance(steps[0].step, GeneralStep) else before
        owners += [(stage.name, axes) for axes, _ in zip(before + [inner] * len(steps), steps, strict=False)]
    return owners[index] if index < len(owners) else ("", rows)


def reordered(array: Array, axes: Mapping[str, Array], saved: Sequence[str]) -> Array:
    """An array whose rows ran over axes in a saved order, in that of `axes`. One row stands for all."""
    names = [name for name in saved if name in axes]
    if np.ndim(array) < 2 or len(array) == 1 or names == list(axes):
        return array
    rows = np.arange(len(array)).reshape([len(axes[name]) for name in names])
    return array[rows.transpose([names.index(name) for name in axes]).ravel()]
