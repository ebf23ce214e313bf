"""Where a value is tabulated. Each state has a coordinate that runs from 0 to 1 in every row, and knots along it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import Array, everywhere, filled, largest, read_only
from dsopc.runtime.numerics.lagrange import Stencils, stencils
from dsopc.runtime.numerics.lazy import kept
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, TINY
from dsopc.runtime.steps.contract import Limits
from dsopc.runtime.steps.edges import Edge
from dsopc.runtime.steps.effort import Span


class Cover(NamedTuple):
    """Distances from a limit, over the scale. A table runs from the first, if its value is singular there, to the last,
    and is held to full accuracy between the other two.
    """

    bottom: float
    core_bottom: float
    core_top: float
    top: float
    gaps: Array  # in logs, to knots beyond an open end


# Extrapolating is unstable where agents drift outward, so past the last knot a table of values may not rise. With one
# state that knot is so far out that this seldom matters.
WIDE_COVER = Cover(1e-6, 1e-3, 500.0, 1e5, np.cumsum([1.2, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.0]))
JOINT_COVER = Cover(2e-3, 0.05, 60.0, 1e3, np.array([1.5, 4.0]))
# Elsewhere its steps are even up to about this.
EVEN_DISTANCE = 0.1
# The log of a distance that stands for the limit itself, less that of the first other knot.
LIMIT_GAP = 60.0
# The first knots are densest within about this of the scale, in logs.
DENSE_WIDTH = 3.0
# With several states, an answer needs no warning up to this many times the core's top.
COVERED_CORES = 4
GIGABYTE = 2**30
# The most numbers in a table, or in the arrays from which it is made.
MOST_ENTRIES = GIGABYTE // 4
EVEN_PLACES = np.linspace(0, 1, 33)


def in_rows(values: Array, rows: Array) -> Array:
    return values[0] if len(values) == 1 else values[rows]


class Coordinate(NamedTuple):
    """The log of the distance from a limit, plus a shift; or with no limit, an inverse sinh. Arrays are by row."""

    side: int  # 1 from the lowest state up, -1 from the highest down, and 0 from 0 both ways
    singular: bool  # whether the value's slope is infinite at that limit
    scale: float
    origin: Array
    start: Array
    width: Array
    lowest: Array
    highest: Array
    cover: Cover
    far: tuple[bool, bool] = (False, False)  # at which ends states go on beyond the table

    @property
    def shift(self) -> float:
        return 0.0 if self.singular else self.scale * (EVEN_DISTANCE if self.side else 1.0)

    def stretched(self, offset: Array) -> Array:
        if not self.side:
            return np.arcsinh(offset / self.shift)
        return np.log(np.maximum(self.shift + offset if self.side > 0 else self.shift - offset, TINY))

    def offset(self, x: Array, rows: Array) -> Array:
        return x - origin if (origin := in_rows(self.origin, rows)).ndim or origin else x

    def place(self, x: Array, rows: Array) -> Array:
        return (self.stretched(self.offset(x, rows)) - in_rows(self.start, rows)) / in_rows(self.width, rows)

    def rate(self, x: Array, rows: Array) -> Array:
        """The derivative of the place."""
        offset, inverse = self.offset(x, rows), 1 / in_rows(self.width, rows)
        return inverse / (offset + self.side * self.shift if self.side else np.sqrt(offset * offset + self.shift**2))

    def state(self, place: Array, rows: Array) -> Array:
        t, origin = in_rows(self.start, rows) + place * in_rows(self.width, rows), in_rows(self.origin, rows)
        if not self.side:
            x = self.shift * np.sinh(t)
        else:
            x = origin + self.side * np.where(place < 0 if self.singular else place <= 0, 0.0, np.exp(t) - self.shift)
        return x.clip(in_rows(self.lowest, rows), in_rows(self.highest, rows))

    def size(self, x: Array, rows: Array) -> Array:
        """What a change in the state is measured against."""
        distance = np.abs(x - in_rows(self.origin, rows)) + (0.2 * self.shift if self.side else self.shift)
        return np.minimum(distance, np.abs(x) + self.scale)

    def importance(self, x: Array, rows: Array) -> Array:
        """1 over the states that matter, falling away outside them."""
        distance = np.abs(x - in_rows(self.origin, rows))
        far = distance / (self.cover.core_top * self.scale + 2 * np.abs(in_rows(self.origin, rows)))
        near = self.cover.core_bottom * self.scale / (distance + TINY) if self.singular else 0.0
        return 1 / (1 + np.maximum(far, near) ** 2)

    @property
    def extent(self) -> tuple[float, float, Array]:
        """Its width and the place of the scale, in logs; and its ends in a measure that favours states near that."""
        width, centre = self.width.max(), (self.stretched(self.side * self.scale) - self.start).max()
        return width, centre, DENSE_WIDTH * np.arcsinh(np.array([-centre, width - centre]) / DENSE_WIDTH)

    def first_knots(self, count: int) -> Array:
        (width, centre, ends), (below, above) = self.extent, self.far
        inner = (centre + DENSE_WIDTH * np.sinh(np.linspace(ends[0], ends[1], max(count, 4)) / DENSE_WIDTH)) / width
        inner[0], inner[-1] = 0, 1
        gaps = self.cover.gaps / width
        return np.concatenate(
            (
                [-LIMIT_GAP / width] * self.singular,
                -gaps[::-1][: below * len(gaps)],
                inner,
                1 + gaps[: above * len(gaps)],
            )
        )

    def stencils(self, knots: Array, linear: bool) -> Stencils:
        return stencils(knots, linear, self.singular, self.far)


def limit_side(lowest: Array, highest: Array) -> int:
    return 1 if everywhere(lowest > -np.inf) else -1 if everywhere(highest < np.inf) else 0


def coordinate_between(lowest: Array, highest: Array, scale: float, singular: bool, cover: Cover) -> Coordinate:
    empty = ~(lowest <= highest) | (lowest == np.inf)
    # A row with no feasible state borrows the range of one that has some.
    lowest, highest = (np.where(empty, each[empty.argmin()], each) for each in (lowest, highest))
    if everywhere((lowest == lowest[0]) & (highest == highest[0])):
        lowest, highest = lowest[:1], highest[:1]
    side = limit_side(lowest, highest)
    origin = lowest if side > 0 else highest if side else np.zeros(1)
    found = Coordinate(side, singular and side != 0, scale, origin, None, None, lowest, highest, cover)
    if side:
        span = np.minimum(highest - lowest, cover.top * scale + 100 * np.abs(origin))
        first = np.minimum(cover.bottom * (scale + np.abs(origin)), cover.bottom**0.5 * span) * found.singular
        start, end = found.stretched(side * first), found.stretched(side * span)
    else:
        start, end = (
            found.stretched(np.clip(each, -cover.top * scale, cover.top * scale)) for each in (lowest, highest)
        )
    far = not side and everywhere(lowest == -np.inf), everywhere((highest if side >= 0 else -lowest) == np.inf)
    return found._replace(start=start, width=np.maximum(end - start, NEGLIGIBLE), far=far)


def coordinates_over(
    region: Limits, spans: Sequence[Span], singular: Sequence[bool], cover: Cover
) -> tuple[Coordinate, ...]:
    """A range that the caller asked for is held to full accuracy. A state with an edge is measured from that."""
    lowest, found = region.lowest, []
    highest = filled(np.inf if region.highest is None else region.highest, lowest.shape)
    for axis, (span, pole) in enumerate(zip(spans, singular, strict=True)):
        low, high = lowest[:, axis], highest[:, axis]
        if region.edge is not None and region.edge.axis == axis:
            low, high = np.sort([0.0, region.edge.side * np.inf])[:, None]
        wanted = max(abs(span.low), abs(span.high)) / span.scale
        own = cover._replace(core_top=wanted, top=max(cover.top, 10 * wanted)) if wanted < np.inf else cover
        found.append(coordinate_between(low, high, span.scale, bool(pole), own))
    return tuple(found)


class Grid(NamedTuple):
    """With no continuous state it has no axes, and one point in each row.

    Its coordinates take offsets, which are the states themselves but for one that is measured from an edge.
    """

    count: int  # type: ignore[assignment]
    coordinates: tuple[Coordinate, ...]
    stencils: tuple[Any, ...]  # each has `knots`
    edge: Edge | None = None

    def sheared(self, offsets: Sequence[Array], rows: Array, way: int = 1) -> tuple[Array, ...]:
        """The states at some offsets."""
        if (edge := self.edge) is None:
            return tuple(offsets)
        return (*offsets[: edge.axis], offsets[edge.axis] + way * edge(offsets, rows), *offsets[edge.axis + 1 :])

    def offsets(self, states: Sequence[Array], rows: Array) -> tuple[Array, ...]:
        return self.sheared(states, rows, -1)

    def places(self, states: Sequence[Array], rows: Array) -> list[Array]:
        return [each.place(x, rows) for each, x in zip(self.coordinates, self.offsets(states, rows), strict=False)]

    def importance(self, offsets: Sequence[Array], rows: Array) -> Array:
        return math.prod([each.importance(x, rows) for each, x in zip(self.coordinates, offsets, strict=False)])

    def problems(self, places: Sequence[Array] | None = None) -> tuple[Array, tuple[Array, ...]]:
        """The rows and states at some places, by default its knots, as vectors."""
        rows, offsets = self.points(places)
        return rows.ravel(), tuple([each.ravel() for each in self.sheared(offsets, rows)]) or (np.zeros(rows.size),)

    def covers(self, rows: Array, states: Sequence[Array], spans: Sequence[Span]) -> Array:
        """Which states are within the ranges asked for, or else not far beyond those held to full accuracy."""
        found = np.True_
        for each, offset, x, span in zip(self.coordinates, self.offsets(states, rows), states, spans, strict=False):
            reach = each.cover.top if len(self.coordinates) == 1 else COVERED_CORES * each.cover.core_top
            found = found & (np.abs(each.offset(offset, rows)) <= reach * each.scale + 2 * largest(each.origin))
            found = found & (x >= span.low) & (x <= span.high) if span.high - span.low < np.inf else found
        return found

    @property
    def knots(self) -> tuple[Array, ...]:
        return tuple(each.knots for each in self.stencils)

    def evenly(self, array: Array) -> Array:
        """Some entries of an array over its knots or intervals, however those crowd together."""
        for axis, knots in enumerate(self.knots, 1):
            array = array.take(knots.searchsorted(EVEN_PLACES), axis, mode="clip")
        return array

    def lines(self, places: Sequence[Array]) -> tuple[Array, ...]:
        """The rows and then each offset, at all the combinations of some places, as arrays that broadcast."""
        rows, *lines = [
            each.reshape(*[1] * axis, -1, *[1] * (len(places) - axis))
            for axis, each in enumerate((np.arange(self.count), *places))
        ]
        return rows, *[each.state(line, rows) for each, line in zip(self.coordinates, lines, strict=True)]

    def points(self, places: Sequence[Array] | None = None) -> tuple[Array, tuple[Array, ...]]:
        """The row and the offsets of each combination of places, by default its knots, as arrays of rows by those."""
        rows, *spread = np.meshgrid(np.arange(self.count), *(self.knots if places is None else places), indexing="ij")
        return rows, tuple(each.state(at, rows) for each, at in zip(self.coordinates, spread, strict=True))


@kept
def knot_lines(grid: Grid) -> tuple[Array, ...]:
    """The lines through its knots. Ages that share a grid then share all that follows from these alone."""
    return tuple(map(read_only, grid.lines(grid.knots)))


def check_size(setting: Setting, sizes: Sequence[int], entries: int) -> None:
    """Refuse a table before it is built. `entries` are the numbers that each gridpoint takes."""
    if (total := entries * math.prod(sizes)) > MOST_ENTRIES:
        shape = " by ".join(map(str, sizes))
        size = f"{8 * total / GIGABYTE:.3g} GB, over the limit of {8 * MOST_ENTRIES / GIGABYTE:g} GB"
        raise setting.error(f"{shape} gridpoints would take {size}; use fewer points, discrete states or nodes")
