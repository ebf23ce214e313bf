"""Where a value is tabulated. Each state has a coordinate that runs from 0 to 1 in every row, and knots along it."""

from typing import NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array, everywhere
from dsopc.runtime.numerics.lagrange import Stencils, stencils
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, TINY

# Distances from a limit, over the scale. A table ends at the first, and is held to full accuracy up to the second.
TABLE_TOP, CORE_TOP = 1e5, 500.0
# Where the value is singular at the limit, it starts at the first, and is held to full accuracy from the second.
TABLE_BOTTOM, CORE_BOTTOM = 1e-6, 1e-3
# Elsewhere its steps are even up to about this.
EVEN_DISTANCE = 0.1
# The log of a distance that stands for the limit itself, less that of the first other knot.
LIMIT_GAP = 60.0
# The first knots are densest within about this of the scale, in logs.
DENSE_WIDTH = 3.0
# Knots beyond an open end, in logs. Extrapolating is unstable where agents drift outward, so past these a value may
# not rise. They are so far out that this seldom matters.
FAR_GAPS = np.cumsum([1.2, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.0])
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
    far: tuple[bool, bool] = (False, False)  # at which ends states go on beyond the table

    @property
    def shift(self) -> float:
        return 0.0 if self.singular else self.scale * (EVEN_DISTANCE if self.side else 1.0)

    def stretched(self, offset: Array) -> Array:
        return (
            np.log(np.maximum(self.side * offset + self.shift, TINY)) if self.side else np.arcsinh(offset / self.shift)
        )

    def place(self, x: Array, rows: Array) -> Array:
        return (self.stretched(x - in_rows(self.origin, rows)) - in_rows(self.start, rows)) / in_rows(self.width, rows)

    def state(self, place: Array, rows: Array) -> Array:
        t, origin = in_rows(self.start, rows) + place * in_rows(self.width, rows), in_rows(self.origin, rows)
        if not self.side:
            x = self.shift * np.sinh(t)
        else:
            x = origin + self.side * np.where(place < 0 if self.singular else place <= 0, 0.0, np.exp(t) - self.shift)
        return np.clip(x, in_rows(self.lowest, rows), in_rows(self.highest, rows))

    def size(self, x: Array, rows: Array) -> Array:
        """What a change in the state is measured against."""
        distance = np.abs(x - in_rows(self.origin, rows)) + (0.2 * self.shift if self.side else self.shift)
        return np.minimum(distance, np.abs(x) + self.scale)

    def importance(self, x: Array, rows: Array) -> Array:
        """1 over the states that matter, falling away outside them."""
        distance = np.abs(x - in_rows(self.origin, rows))
        far = distance / (CORE_TOP * self.scale + 2 * np.abs(in_rows(self.origin, rows)))
        near = CORE_BOTTOM * self.scale / (distance + TINY) if self.singular else 0.0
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
        gaps = FAR_GAPS / width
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


def coordinate_between(lowest: Array, highest: Array, scale: float, singular: bool) -> Coordinate:
    empty = ~(lowest <= highest) | (lowest == np.inf)
    # A row with no feasible state borrows the range of one that has some.
    lowest, highest = (np.where(empty, each[empty.argmin()], each) for each in (lowest, highest))
    if everywhere((lowest == lowest[0]) & (highest == highest[0])):
        lowest, highest = lowest[:1], highest[:1]
    side = limit_side(lowest, highest)
    origin = lowest if side > 0 else highest if side else np.zeros(1)
    found = Coordinate(side, singular and side != 0, scale, origin, None, None, lowest, highest)
    if side:
        span = np.minimum(highest - lowest, TABLE_TOP * scale + 100 * np.abs(origin))
        first = np.minimum(TABLE_BOTTOM * (scale + np.abs(origin)), TABLE_BOTTOM**0.5 * span) * found.singular
        start, end = found.stretched(side * first), found.stretched(side * span)
    else:
        start, end = (
            found.stretched(np.clip(each, -TABLE_TOP * scale, TABLE_TOP * scale)) for each in (lowest, highest)
        )
    far = not side and everywhere(lowest == -np.inf), everywhere((highest if side >= 0 else -lowest) == np.inf)
    return found._replace(start=start, width=np.maximum(end - start, NEGLIGIBLE), far=far)


class Grid(NamedTuple):
    """With no continuous state it has no axes, and one point in each row."""

    count: int  # type: ignore[assignment]
    coordinates: tuple[Coordinate, ...]
    stencils: tuple[Stencils, ...]

    @property
    def knots(self) -> tuple[Array, ...]:
        return tuple(each.knots for each in self.stencils)

    def evenly(self, array: Array) -> Array:
        """Some entries of an array over its knots or intervals, however those crowd together."""
        picks = [
            np.minimum(knots.searchsorted(EVEN_PLACES), size - 1)
            for knots, size in zip(self.knots, array.shape[1:], strict=True)
        ]
        return array[np.ix_(range(len(array)), *picks)]

    def points(self, places: tuple[Array, ...] | None = None) -> tuple[Array, tuple[Array, ...]]:
        """The row and the states of each combination of places, by default its knots, as arrays of rows by those."""
        rows, *spread = np.meshgrid(np.arange(self.count), *(self.knots if places is None else places), indexing="ij")
        return rows, tuple(each.state(at, rows) for each, at in zip(self.coordinates, spread, strict=True))
