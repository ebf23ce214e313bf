"""While a fixed point is sought, one table is sampled again and again. Each search starts where the last ended."""

from collections.abc import Sequence

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.splines import along_axis, spline_axis

# The share of the controls' last move that they are expected to make again.
ANTICIPATED = 0.8


class Memory:
    """The controls that a decision chose in the problems to which all the knots of a table lead."""

    def __init__(self) -> None:
        self.marks: list[Array] = []
        self.controls: Array = None
        self.older: Array = None

    def keep(self, states: Sequence[Array], controls: Array) -> None:
        """Unless these problems are from between the knots."""
        marks = marks_of(states)
        if all(new[0] == old[0] and new[-1] == old[-1] for new, old in zip(marks, self.marks, strict=False)):
            self.marks, self.controls = marks, controls

    def anticipate(self) -> None:
        """While a table drifts steadily, the next search starts from most of another such move."""
        older, self.older = self.older, self.controls
        if older is not None and older.shape == self.controls.shape:
            self.controls = self.controls + ANTICIPATED * (self.controls - older)

    def recall(self, states: Sequence[Array], shape: tuple[int, ...]) -> Array:
        """Controls for problems of some shape, by splines along the table's axes; or None."""
        found, count = self.controls, len(states)
        if found is None or found.shape[1:-count] != shape[:-count]:
            return None
        for axis, (old, new) in enumerate(zip(self.marks, marks_of(states), strict=True)):
            if not np.array_equal(old, new):
                if len(old) < 3 or not (np.diff(old) > 0).all() or len(new) != shape[axis - count]:
                    return None
                found = along_axis(spline_axis(old).matrix(new), found, count - 1 - axis)
        return found if found.shape[1:] == shape else None


def marks_of(states: Sequence[Array]) -> list[Array]:
    """Each state along its own axis, of the last few, at the first place on all the others."""
    return [
        x[(0,) * (x.ndim - len(states) + axis)].reshape(x.shape[axis - len(states)], -1)[:, 0]
        for axis, x in enumerate(states)
    ]
