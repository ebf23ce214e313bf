"""A value and its gradient on a grid, each interpolated by a spline of its own.

A policy is as good as the gradient, and a spline's levels are far better than its slopes. What is tabulated is nearly
linear in the logs of the states: the value, as a log where it is large; the log of one derivative that keeps its
sign; and the others as ratios to that one, which are rates of substitution.

Throughout this folder, a jet is a value and its first derivatives, along the first axis of an array.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsopc.runtime.methods.whole.grid import Grid
from dsopc.runtime.methods.whole.units import MOST_STRETCHED, value_unit
from dsopc.runtime.numerics.arrays import Array, everywhere, filled
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.splines import TensorSpline, is_product, on_product, tensor_spline
from dsopc.runtime.steps.contract import Limits

# A table goes on in straight lines for this share of its width. Beyond that their products would run wild.
OVERHANG = 0.6
# A ratio is a log only above this share of its usual size, so that it may pass through 0.
STRAIGHT_SHARE = 0.1


class Transform(NamedTuple):
    """Between a jet and what is tabulated."""

    lead: int  # the place of the derivative that is a log; 0 if none keeps its sign
    units: Array  # of each entry; the lead's is its sign
    signed: bool = False  # whether the value kept one sign, so that its unit may be too small for it to cross 0

    def encode(self, jet: Array) -> Array:
        data = jet / self.units.reshape(-1, *[1] * (jet.ndim - 1))
        if not self.lead:
            return np.arcsinh(data)
        lead = np.log(data[self.lead])
        data[1:] /= jet[self.lead]
        data = np.arcsinh(data)
        data[self.lead] = lead
        return data

    def decode(self, levels: Array, slopes: Array = None) -> tuple[Array, Array]:
        """For vectors of points. With the `slopes` of the levels in each state come the second derivatives."""
        halves, lead = 0.5 * self.units[:, None], self.lead
        rising = np.exp(np.minimum(np.maximum(levels, -MOST_STRETCHED), MOST_STRETCHED))
        falling = 1.0 / rising
        jet = halves * (rising - falling)
        second = None if slopes is None else halves[1:] * (rising[1:] + falling[1:]) * slopes[:, 1:]
        if lead:
            marginal, jet[lead] = self.units[lead] * rising[lead], 1.0
            jet[1:] *= marginal
            if second is not None:
                second[:, lead - 1] = 0.0
                second = second * marginal + jet[1:] * slopes[:, lead, None]
        return jet, second


def choose_transform(grid: Grid, jet: Array) -> Transform:
    signed = [place for place in range(1, len(jet)) if keeps_sign(jet[place])]
    # Of several, that which is the most nearly a power is the one that a pole at a limit affects.
    lead = min(signed, key=lambda place: np.abs(np.diff(np.log(np.abs(jet[place])), 2, place)).max(), default=0)
    sizes = [np.abs(grid.evenly(each / jet[lead] if lead else each)) for each in jet[1:]]
    units = [value_unit(grid, jet[0]), *[STRAIGHT_SHARE * (np.median(each) or each.max() or 1.0) for each in sizes]]
    if lead:
        units[lead] = np.sign(jet[lead].flat[0])
    return Transform(lead, np.array(units), keeps_sign(jet[0]))


def keeps_sign(values: Array) -> bool:
    return everywhere(values > 0) or everywhere(values < 0)


def suitable_transform(grid: Grid, jet: Array, usual: Transform | None) -> Transform:
    """The usual one, unless a sign has changed."""
    if usual is None or not usual.lead or usual.signed != keeps_sign(jet[0]):
        return choose_transform(grid, jet)
    return usual if everywhere(jet[usual.lead] * usual.units[usual.lead] > 0) else choose_transform(grid, jet)


# What Newton steps ask of the value ahead, as `Surface.curved` gives it.
Curved = Callable[[Array, Sequence[Array]], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Surface:
    """Rows and states broadcast against one another."""

    grid: Grid
    region: Limits
    transform: Transform
    data: Array  # entries of the jet by rows by knots

    @lazy
    def spline(self) -> TensorSpline:
        return tensor_spline(self.grid.stencils, self.data)

    @lazy
    def reach(self) -> list[tuple[float, float]]:
        """For each state, where the table was cut short; or infinity."""
        (_, *lines), knots = self.grid.lines([each[[0, -1]] for each in self.grid.knots]), self.grid.knots
        return [
            (x.min() if own[0] > 0 else -np.inf, x.max() if own[-1] < 1 else np.inf)
            for x, own in zip(lines, knots, strict=True)
        ]

    def places(self, rows: Array, states: Sequence[Array]) -> list[Array]:
        return [np.minimum(np.maximum(each, -OVERHANG), 1 + OVERHANG) for each in self.grid.places(states, rows)]

    def levels(self, rows: Array, places: Sequence[Array], slopes: bool = False, part: slice = slice(None)) -> Array:
        shape = np.broadcast(rows, *places).shape
        rows = rows.item() if rows.size == 1 else np.broadcast_to(rows, shape).ravel()
        found = self.spline.at(rows, [filled(each, shape).ravel() for each in places], slopes, part)
        return found.reshape(*found.shape[:2], *shape)

    def __call__(self, *states: Array, rows: Array) -> Array:
        """The value alone."""
        level = self.levels(rows, self.places(rows, states), part=slice(1))[0, 0]
        return self.transform.units[0] * np.sinh(np.clip(level, -MOST_STRETCHED, MOST_STRETCHED))

    def jet(self, rows: Array, states: Sequence[Array]) -> Array:
        places = self.places(rows, states)
        if is_product(rows, places):
            levels = on_product(self.grid.stencils, self.data, rows, places)
        else:
            levels = self.levels(rows, places)[0]
        return self.transform.decode(levels.reshape(len(levels), -1))[0].reshape(levels.shape)

    def curved(self, rows: Array, states: Sequence[Array]) -> tuple[Array, Array]:
        """The jet, and the second derivatives: the state in which each is taken, by the first derivative."""
        found, grid, count = self.levels(rows, self.places(rows, states), True), self.grid, len(states)
        slopes, shape = found[1:], found.shape[2:]
        for slope, coordinate, x in zip(slopes, grid.coordinates, grid.offsets(states, rows), strict=True):
            slope *= coordinate.rate(x, rows)
        for axis, shear in enumerate(grid.edge.slopes(states, rows) if grid.edge else ()):
            slopes[axis] -= shear * slopes[grid.edge.axis]  # type: ignore[union-attr]
        found = found.reshape(1 + count, 1 + count, -1)
        jet, second = self.transform.decode(found[0], found[1:])
        return jet.reshape(-1, *shape), second.reshape(count, count, *shape)

    def on_knots(self, axis: int, rows: Array, states: Sequence[Array], slopes: bool) -> tuple[Array, Array]:
        """A fast path for those, as the knots of one state by problems. Derivatives in that state are left at 0."""
        grid, count, size = self.grid, len(states), len(self.grid.knots[axis])
        others = [each for each in range(count) if each != axis]
        places = [grid.coordinates[each].place(states[each], rows) for each in others]
        rows, shape = rows * size + np.arange(size)[:, None], (size, np.broadcast(rows, *places).shape[-1])
        places = [filled(np.minimum(np.maximum(each, -OVERHANG), 1 + OVERHANG), shape).ravel() for each in places]
        found = self.sections[axis].at(np.broadcast_to(rows, shape).ravel(), places, slopes)
        rises: Array = np.zeros((count, *found.shape[1:])) if slopes else None
        for each, slope in zip(others, found[1:], strict=False):
            rises[each] = slope * filled(grid.coordinates[each].rate(states[each], rows // size), shape).ravel()
        jet, second = self.transform.decode(found[0], rises)
        return jet.reshape(-1, *shape), second.reshape(count, count, *shape) if slopes else np.zeros(
            (count, count, 1, 1)
        )

    @lazy
    def sections(self) -> list[TensorSpline]:
        """For each state, a spline in the others, whose rows run over its knots too."""
        axes = self.grid.stencils
        return [
            tensor_spline((*axes[:axis], *axes[axis + 1 :]), np.moveaxis(self.data, axis + 2, 2))
            for axis in range(len(axes))
        ]
