"""Mass on a grid (Young, 2010): each agent is split between the gridpoints around it, in shares that keep its mean."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array, everywhere, filled
from dsopc.runtime.numerics.segments import Segments
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, SAME
from dsopc.runtime.population.agents import Branching

# A grid is fitted to a histogram with so many bins, even up to the second share of the scale, and then in logs.
FITTING_BINS, EVEN_SHARE = 120, 0.5
# Outcomes with less than this share of the mass, weighed by their size, are not worth a gridpoint.
LEAST_MASS = 1e-14


class Link(NamedTuple):
    """A sparse map of mass, from the cells of one grid to those of the next."""

    source: Array
    target: Array
    weights: Array
    shape: tuple[int, int]  # the numbers of targets and of sources
    single: bool = False  # whether each source has one agent, so that `source` only counts up, once for each corner

    @property
    def branches(self) -> float:
        """How many targets a source has, on average."""
        return len(self.source) / self.shape[1]

    def forward(self, mass: Array) -> Array:
        if self.single:
            return np.bincount(self.target, (self.weights.reshape(-1, len(mass)) * mass).ravel(), self.shape[0])
        return np.bincount(self.target, self.weights * mass.take(self.source), self.shape[0])

    def backward(self, values: Array) -> Array:
        """The expectation, from each source, of values at the targets."""
        terms = self.weights * values.take(self.target)
        return (
            terms.reshape(-1, self.shape[1]).sum(0) if self.single else np.bincount(self.source, terms, self.shape[1])
        )

    def dense(self) -> Array:
        flat = self.target * self.shape[1] + self.source
        return np.bincount(flat, self.weights, self.shape[0] * self.shape[1]).reshape(self.shape)

    def before(self, matrix: Array) -> Array:
        """The matrix of this link and then another map."""
        return matrix @ self.dense()


class ChainLink(NamedTuple):
    """A link that moves mass between rows, and leaves it at the same point in each."""

    chances: Array  # to rows by from rows
    shape: tuple[int, int]

    @property
    def branches(self) -> float:
        return np.count_nonzero(self.chances) / len(self.chances)

    def forward(self, mass: Array) -> Array:
        return self.chances.dot(mass.reshape(len(self.chances), -1)).ravel()

    def backward(self, values: Array) -> Array:
        return self.chances.T.dot(values.reshape(len(self.chances), -1)).ravel()

    def before(self, matrix: Array) -> Array:
        return (self.chances.T @ matrix.reshape(len(matrix), len(self.chances), -1)).reshape(matrix.shape)


def expected(links: Sequence[Link], values: Array) -> Array:
    """From the start of some links, the expectation of values at their end."""
    for link in reversed(links):
        values = link.backward(values)
    return values


class Line(NamedTuple):
    """The grid of one state."""

    origin: Array  # by row
    distances: Array

    def reaching(self, x: Array, rows: Array) -> "Line":
        """With more points, if some states lie beyond its ends."""
        reached, (first, second, *_), top = x - self.origin[rows], self.distances, self.distances[-1]
        step, low, high = second - first, np.nanmin(reached), np.nanmax(reached)
        below = first - np.geomspace(first - low + step, step, FITTING_BINS // 4) if low < first - step else []
        above = [high] if high > 2 * top - self.distances[-2] else []
        return Line(self.origin, np.concatenate((below, self.distances, above)))


class Support(NamedTuple):
    """Cells are rows, by the growth so far in the period of the `normalize` state, by the points of each line."""

    count: int  # type: ignore[assignment]
    lines: tuple[Line, ...]
    units: Array = np.ones(1)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.count, len(self.units), *[len(line.distances) for line in self.lines]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def agents(self, layout: Any, found: Any, cells: Array | None = None) -> Branching:
        """One on arrival at a stage from each feasible cell, or from some. Its `source` is its cell."""
        limits, stage = found.arrival.outlook.limits, found.stage
        cells = np.arange(self.size) if cells is None else cells
        cells = cells[limits.lowest[cells // (self.size // self.count), 0] < np.inf]
        indices: Array = np.unravel_index(cells, self.shape)
        rows, kinds, *points = indices
        highest = filled(np.inf if limits.highest is None else limits.highest, limits.lowest.shape)
        states = [
            np.clip(line.origin[rows] + line.distances[at], limits.lowest[rows, axis], highest[rows, axis])
            for axis, (line, at) in enumerate(zip(self.lines, points, strict=True))
        ]
        if edge := limits.edge:
            states[edge.axis] = (np.maximum if edge.side > 0 else np.minimum)(states[edge.axis], edge(states, rows))
        unit = self.units[kinds] if len(self.units) > 1 else self.units[0]
        states = [x * unit if name in stage.scaled else x for x, name in zip(states, stage.received, strict=True)]
        agents = Branching(
            states or [np.zeros(len(rows))], {name: each[rows, 0] for name, each in layout.indices.items()}
        )
        agents.unit, agents.source = unit, cells
        return agents

    def lottery(
        self, rows: Array, states: Sequence[Array], unit: Array = 1.0, beyond: bool = False
    ) -> tuple[Array, Array]:
        """The cells around each agent, and its shares in them. With `beyond`, a mean is kept even past an end."""
        cells = (rows * len(self.units) + self.units.searchsorted(unit) if len(self.units) > 1 else rows)[None]
        shares = np.ones(cells.shape)
        for (origin, distances), x in zip(self.lines, states, strict=False):
            x = x - (origin[0] if everywhere(origin == origin[0]) else origin[rows])
            np.copyto(x, distances[0], where=np.isnan(x))
            below = Segments(distances[None, 1:-1])(x, None)
            above = (x - distances.take(below)) / np.diff(distances).take(below)
            above, cells = shares * (above if beyond else above.clip(0.0, 1.0)), cells * len(distances) + below
            cells, shares = np.concatenate((cells, cells + 1)), np.concatenate((shares - above, above))
        return cells, shares


def fitted_line(x: Array, rows: Array, mass: Array, count: int, scale: float, points: int, sparse: bool) -> Line:
    """From the lowest state in each row to the highest. A cube root of the density spares some points for the tails.

    `sparse` agents come from a coarse grid, and others will arrive in the gaps between them.
    """
    usual = np.abs(np.nan_to_num(x)) @ mass / mass.sum() + NEGLIGIBLE * scale
    mass = mass * (1 + np.abs(x) / usual)
    (held,) = (mass > LEAST_MASS * np.nansum(mass)).nonzero()
    x, rows, mass, origin = x[held], rows[held], mass[held], np.full(count, np.inf)
    np.minimum.at(origin, rows, x)
    origin = np.where(origin < np.inf, origin, origin.min())
    unit = EVEN_SHARE * min(scale, usual)
    places = np.arcsinh((x - origin[rows]) / unit)
    top = max(places.max(), NEGLIGIBLE * (1 + np.abs(origin).max() / unit))
    bins = np.bincount(np.minimum((places * (FITTING_BINS / top)).astype(int), FITTING_BINS - 1), mass, FITTING_BINS)
    density = np.cbrt(np.convolve(bins, np.ones(5), "same") / bins.sum() + SAME)
    if sparse:
        density = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    edges = np.append(0.0, density.cumsum())
    found = np.interp(np.linspace(0, edges[-1], points), edges, np.linspace(0, top, FITTING_BINS + 1))
    return Line(origin, unit * np.sinh(found))
