"""A value and its gradient on a grid, each interpolated by cubics of its own.

A policy is as good as the gradient, and a cubic's levels are far better than its slopes. The channels are nearly
linear in the logs of the states: the value, as a log where it is large; the log of the first derivative that keeps one
sign; and the others as ratios to that one, which are rates of substitution.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsopc.runtime.methods.whole.grid import Grid
from dsopc.runtime.methods.whole.units import MOST_STRETCHED, value_unit
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.tensor import TensorCubics, tensor_cubics
from dsopc.runtime.steps.contract import Limits

# A table goes on in straight lines for this share of its width. Beyond that their products would run wild.
OVERHANG = 0.6
# A channel is a log only above this share of its usual size, so that it may pass through 0.
STRAIGHT_SHARE = 0.1


class Channels(NamedTuple):
    lead: int  # the place of the derivative that is a log; 0 if none keeps its sign
    units: Array  # of each channel; the lead's is its sign

    def encode(self, jet: Array) -> Array:
        """From a value and its derivatives, along a first axis."""
        data = np.array([each / unit for each, unit in zip(jet, self.units, strict=True)])
        if not self.lead:
            return np.arcsinh(data)
        lead = np.log(data[self.lead])
        data[1:] /= jet[self.lead]
        data = np.arcsinh(data)
        data[self.lead] = lead
        return data

    def decode(self, levels: Array, slopes: Array = None) -> tuple[Array, Array]:
        """Back again, for vectors of points. With the channels' `slopes` in each state come the second derivatives."""
        units, lead = self.units[:, None], self.lead
        rising = np.exp(np.clip(levels, -MOST_STRETCHED, MOST_STRETCHED))
        falling = 1 / rising
        jet = 0.5 * units * (rising - falling)
        second = None if slopes is None else (0.5 * units * (rising + falling))[1:] * slopes[:, 1:]
        if lead:
            marginal, jet[lead] = units[lead] * rising[lead], 1.0
            jet[1:] *= marginal
            if second is not None:
                second[:, lead - 1] = 0.0
                second = second * marginal + jet[1:] * slopes[:, lead, None]
        return jet, second


def choose_channels(grid: Grid, jet: Array) -> Channels:
    signed = [place for place in range(1, len(jet)) if jet[place].min() > 0 or jet[place].max() < 0]
    # Of several, that which is the most nearly a power is the one that a pole at a limit affects.
    lead = min(signed, key=lambda place: np.abs(np.diff(np.log(np.abs(jet[place])), 2, place)).max(), default=0)
    sizes = [np.abs(grid.evenly(each / jet[lead] if lead else each)) for each in jet[1:]]
    units = [value_unit(grid, jet[0]), *[STRAIGHT_SHARE * (np.median(each) or each.max() or 1.0) for each in sizes]]
    if lead:
        units[lead] = np.sign(jet[lead].flat[0])
    return Channels(lead, np.array(units))


@dataclass(frozen=True, eq=False)
class Surface:
    grid: Grid
    region: Limits
    channels: Channels
    data: Array  # channels by rows by knots

    @lazy
    def cubics(self) -> TensorCubics:
        return tensor_cubics(self.grid.stencils, self.data)

    def locate(self, rows: Array, states: Sequence[Array]) -> tuple[Array, list[Array], tuple[int, ...]]:
        """Each state is placed before the states are broadcast against one another."""
        cells, offsets = self.cubics.locate(
            rows, [np.clip(each, -OVERHANG, 1 + OVERHANG) for each in self.grid.places(states, rows)]
        )
        shape = np.broadcast_shapes(cells.shape, *[each.shape for each in offsets])
        return np.broadcast_to(cells, shape).ravel(), [filled(each, shape).ravel() for each in offsets], shape

    def __call__(self, *states: Array, rows: Array) -> Array:
        """The value alone."""
        cells, offsets, shape = self.locate(rows, states)
        level = self.cubics.at(cells, offsets, channels=slice(1))[0, 0]
        return (self.channels.units[0] * np.sinh(np.clip(level, -MOST_STRETCHED, MOST_STRETCHED))).reshape(shape)

    def jet(self, rows: Array, states: Sequence[Array]) -> Array:
        """The value and its derivatives, along a first axis."""
        cells, offsets, shape = self.locate(rows, states)
        return self.channels.decode(self.cubics.at(cells, offsets)[0])[0].reshape(-1, *shape)

    def curved(self, rows: Array, states: Sequence[Array]) -> tuple[Array, Array]:
        """Those, and the second derivatives: the state in which each is taken, by the first derivative."""
        (cells, offsets, shape), grid = self.locate(rows, states), self.grid
        found = self.cubics.at(cells, offsets, slopes=True)
        slopes = found[1:].reshape(len(states), -1, *shape)
        for slope, coordinate, x in zip(slopes, grid.coordinates, grid.offsets(states, rows), strict=True):
            slope *= coordinate.rate(x, rows)
        for axis, shear in enumerate(grid.edge.slopes(states, rows) if grid.edge else ()):
            slopes[axis] -= shear * slopes[grid.edge.axis]  # type: ignore[union-attr]
        jet, second = self.channels.decode(found[0], found[1:])
        return jet.reshape(-1, *shape), second.reshape(len(states), len(states), *shape)
