"""A fast path for several controls: they are searched together, as fractions of their ranges, and not nested."""

from collections.abc import Sequence

import numpy as np

from dsopc.runtime.methods.whole.batch import Batch
from dsopc.runtime.methods.whole.controls import Best, Range, searched_range
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.joint_maximum import joint_maximum
from dsopc.runtime.steps.contract import Valuation


def joint_controls(batch: Batch, ahead: Valuation, scale: float) -> tuple[Best, Array]:
    """The best controls, and where the search met a kink or a cliff, so that a nested one may do better."""
    (first, empty), count = searched_range(batch, scale), len(batch.rows)

    def scores(index: Array, fractions: Sequence[Array]) -> Array:
        return joint_worths(batch.take(index), first.take(index), fractions, ahead, scale)

    fractions, worth, smooth = joint_maximum(scores, batch.equations.controls, count)
    controls = [first.at(fractions[0])]
    for fraction in fractions[1:]:
        controls.append(searched_range(batch.take(np.arange(count), *controls), scale)[0].at(fraction))
    return Best(np.where(empty, -np.inf, worth), tuple(controls), fractions[0]), ~smooth & ~empty


def joint_worths(batch: Batch, first: Range, fractions: Sequence[Array], ahead: Valuation, scale: float) -> Array:
    """At all combinations of some fractions of each control's range, which depends on the controls before it."""
    controls = first.at(fractions[0])
    if len(fractions) == 1:
        return filled(batch.worth(ahead, controls[:, None]), controls.shape)
    points, count = controls.shape
    inner = batch.take(np.tile(np.arange(count), points), controls.ravel())
    own, empty = searched_range(inner, scale)
    worths = joint_worths(inner, own, [np.tile(each, points) for each in fractions[1:]], ahead, scale)
    return np.moveaxis(np.where(empty, -np.inf, worths).reshape(*worths.shape[:-1], points, count), -2, 0)
