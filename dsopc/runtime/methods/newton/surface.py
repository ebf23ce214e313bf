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

from dsopc.runtime.methods.whole.grid import Grid, knot_lines
from dsopc.runtime.methods.whole.units import MOST_STRETCHED, value_unit
from dsopc.runtime.numerics.arrays import Array, anywhere, everywhere, filled, largest, middle_of
from dsopc.runtime.numerics.lazy import kept, lazy
from dsopc.runtime.numerics.splines import (
    TensorSpline,
    along_axis,
    is_product,
    on_product,
    product_matrices,
    tensor_spline,
)
from dsopc.runtime.steps.contract import Limits

# A table goes on in straight lines for this share of its width. Beyond that their products would run wild.
OVERHANG = 0.6
# A ratio is a log only above this share of its usual size, so that it may pass through 0.
STRAIGHT_SHARE = 0.1
# Unless it vanishes at a pole, faster than this power.
VANISHING_POWER = 0.05
# What is a log all the way has this share of its least size as a unit, or it would cross 0 where it is extrapolated.
BELOW_SMALLEST = 1e-6


class Transform(NamedTuple):
    """Between a jet and what is tabulated."""

    lead: int  # the place of the derivative that is a log; 0 if none keeps its sign
    units: Array  # of each entry; the lead's is its sign
    signed: bool = False  # whether the value kept one sign, so that its unit may be too small for it to cross 0
    vanishing: tuple[int, ...] = ()  # the places of ratios of which the same is true

    def encode(self, jet: Array) -> Array:
        data = jet / self.units.reshape(-1, *[1] * (jet.ndim - 1))
        if not self.lead:
            return np.arcsinh(data)
        lead = np.log(data[self.lead])
        data[1:] /= jet[self.lead]
        data = np.arcsinh(data)
        data[self.lead] = lead
        return data

    def decode(self, levels: Array) -> Array:
        jet, lead = levels.clip(-MOST_STRETCHED, MOST_STRETCHED), self.lead
        marginal = self.units[lead] * np.exp(jet[lead, ...]) if lead else None
        for place, unit in enumerate(self.units.tolist()):
            entry = jet[place, ...]
            if lead and place == lead:
                entry[...] = marginal
            else:
                np.sinh(entry, entry)
                entry *= unit * marginal if lead and place else unit
        return jet

    def second(self, levels: Array, slopes: Array, jet: Array) -> Array:
        """The jet's derivatives but the value's, from the `slopes` of the levels in some states, along a first axis."""
        units, lead = self.units[1:].reshape(-1, *[1] * (levels.ndim - 1)), self.lead
        rates = units * np.cosh(levels[1:].clip(-MOST_STRETCHED, MOST_STRETCHED))
        if not lead:
            return rates * slopes[:, 1:]
        rates[lead - 1] = 0.0
        return rates * jet[lead] * slopes[:, 1:] + jet[1:] * slopes[:, lead, None]


def choose_transform(grid: Grid, jet: Array) -> Transform:
    if not anywhere(jet != 0):
        return Transform(0, np.ones(len(jet)))
    signed = [place for place in range(1, len(jet)) if keeps_sign(jet[place])]
    # Of several, that which is the most nearly a power is the one that a pole at a limit affects.
    lead = min(signed, key=lambda place: largest(np.diff(np.log(np.abs(jet[place])), 2, place)), default=0)
    sizes = [np.abs(grid.evenly(each / jet[lead] if lead else each)) for each in jet[1:]]
    units = [value_unit(grid, jet[0]), *[STRAIGHT_SHARE * (middle_of(each) or each.max() or 1.0) for each in sizes]]
    vanishing = tuple([place for place in signed if place != lead and vanishes(grid, jet[place] / jet[lead])])
    for place in vanishing:
        units[place] = BELOW_SMALLEST * np.abs(jet[place] / jet[lead]).min()
    if lead:
        units[lead] = np.sign(jet[lead].flat[0])
    return Transform(lead, np.array(units), keeps_sign(jet[0]), vanishing)


def vanishes(grid: Grid, ratio: Array) -> bool:
    """Whether, on some line, it falls as a power towards some state's pole."""
    for axis, (coordinate, own) in enumerate(zip(grid.coordinates, grid.stencils, strict=True), 1):
        least = VANISHING_POWER * own.widths[0] * coordinate.width.max()
        if coordinate.singular and anywhere(np.log(ratio.take(1, axis) / ratio.take(0, axis)) > least):
            return True
    return False


def keeps_sign(values: Array) -> bool:
    return everywhere(values > 0) or everywhere(values < 0)


def suitable_transform(grid: Grid, jet: Array, usual: Transform | None) -> Transform:
    """The usual one, unless a sign has changed."""
    if usual is None or not usual.lead or usual.signed != keeps_sign(jet[0]):
        return choose_transform(grid, jet)
    same = everywhere(jet[usual.lead] * usual.units[usual.lead] > 0) and all(
        keeps_sign(jet[at]) for at in usual.vanishing
    )
    return usual if same else choose_transform(grid, jet)


# What Newton steps ask of the value ahead, as `Surface.curved` gives it.
Curved = Callable[[Array, Sequence[Array]], tuple[Array, Array]]


def places_in(grid: Grid, rows: Array, states: Sequence[Array]) -> list[Array]:
    return [each.clip(-OVERHANG, 1 + OVERHANG) for each in grid.places(states, rows)]


@kept
def matrices_for(grid: Grid, rows: Array, *states: Array) -> list[Array] | None:
    """If the states are a product."""
    if not is_product(rows, states) or not is_product(rows, places := places_in(grid, rows, states)):
        return None
    return product_matrices(grid.stencils, places)


@kept
def line_matrix(grid: Grid, axis: int, x: Array) -> Array:
    """Knots by some values of one state, in a grid of one row."""
    return grid.stencils[axis].matrix(grid.coordinates[axis].place(x.ravel(), 0).clip(-OVERHANG, 1 + OVERHANG)).T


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

    @property
    def flat(self) -> bool:
        return not (self.transform.lead or self.data[1:].any())

    @lazy
    def reach(self) -> list[tuple[float, float]]:
        """For each state, where the table was cut short; or infinity."""
        (_, *lines), knots = knot_lines(self.grid), self.grid.knots
        return [
            (x.min() if own[0] > 0 else -np.inf, x.max() if own[-1] < 1 else np.inf)
            for x, own in zip(lines, knots, strict=True)
        ]

    def levels(self, rows: Array, states: Sequence[Array], slopes: bool = False, part: slice = slice(None)) -> Array:
        places = places_in(self.grid, rows, states)
        shape = np.broadcast(rows, *places).shape
        rows = rows.item() if rows.size == 1 else (rows if rows.shape == shape else rows + np.zeros(shape, int)).ravel()
        found = self.spline.at(rows, [filled(each, shape).ravel() for each in places], slopes, part)
        return found.reshape(*found.shape[:2], *shape)

    def __call__(self, *states: Array, rows: Array) -> Array:
        """The value alone."""
        level = self.levels(rows, states, part=slice(1))[0, 0]
        return self.transform.units[0] * np.sinh(np.clip(level, -MOST_STRETCHED, MOST_STRETCHED))

    def jet(self, rows: Array, states: Sequence[Array]) -> Array:
        matrices = matrices_for(self.grid, rows, *states)
        return self.transform.decode(
            on_product(matrices, self.data, rows) if matrices else self.levels(rows, states)[0]
        )

    def at_places(self, places: Sequence[Array]) -> Array:
        """The jet in every row, at all their combinations."""
        levels = self.data
        for after, (axis, each) in enumerate(zip(self.grid.stencils[::-1], places[::-1], strict=True)):
            levels = levels if each is axis.knots else along_axis(axis.matrix(each), levels, after)
        return self.transform.decode(levels)

    def curved(self, rows: Array, states: Sequence[Array]) -> tuple[Array, Array]:
        """The jet, and the second derivatives: the state in which each is taken, by the first derivative."""
        found, grid = self.levels(rows, states, True), self.grid
        levels, slopes = found[0], found[1:]
        for slope, coordinate, x in zip(slopes, grid.coordinates, grid.offsets(states, rows), strict=True):
            slope *= coordinate.rate(x, rows)
        for axis, shear in enumerate(grid.edge.slopes(states, rows) if grid.edge else ()):
            slopes[axis] -= shear * slopes[grid.edge.axis]  # type: ignore[union-attr]
        jet = self.transform.decode(levels)
        return jet, self.transform.second(levels, slopes, jet)

    def on_knots(
        self, axis: int, knots: Array, rows: Array, states: Sequence[Array], slopes: bool = False
    ) -> tuple[Array, list[Array]]:
        """A fast path for those, at a column of the knots of one state, by problems. None are taken in that state."""
        others = [pair for own, pair in enumerate(zip(self.grid.coordinates, states, strict=True)) if own != axis]
        places = [each.place(x, rows).clip(-OVERHANG, 1 + OVERHANG) for each, x in others]
        lines, shape = rows * len(self.grid.stencils[axis].knots) + knots, np.broadcast(rows, *places).shape
        if shape[0] > 1:
            lines = (lines + np.zeros(shape, int)).ravel()
        found = self.sections[axis].at(lines, [filled(each, shape).ravel() for each in places], slopes)
        found = found.reshape(*found.shape[:2], -1, shape[-1])
        for slope, (each, x) in zip(found[1:], others, strict=False):
            slope *= each.rate(x, rows)
        jet = self.transform.decode(found[0])
        second = list(self.transform.second(found[0], found[1:], jet)) if slopes else [None] * len(others)
        return jet, [*second[:axis], None, *second[axis:]]

    def across(self, axis: int, rows: Array, states: Sequence[Array]) -> Array:
        """The jet at all the knots of one state, by lines on which the others are fixed."""
        if self.grid.count > 1 or len(states) > 2:
            return self.on_knots(axis, np.arange(self.data.shape[2 + axis])[:, None], rows, states)[0]
        data = self.data[:, 0].swapaxes(1, 2) if axis else self.data[:, 0]
        return self.transform.decode(data @ line_matrix(self.grid, 1 - axis, states[1 - axis]))

    @lazy
    def sections(self) -> list[TensorSpline]:
        """For each state, a spline in the others, whose rows run over its knots too."""
        axes = self.grid.stencils
        return [
            tensor_spline((*axes[:axis], *axes[axis + 1 :]), np.moveaxis(self.data, axis + 2, 2) if axis else self.data)
            for axis in range(len(axes))
        ]
