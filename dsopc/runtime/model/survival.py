"""`survival` is a probability. To the solver it is one more weight, which may be any number, so it is checked here."""

import numpy as np

from dsopc.runtime.model.errors import ModelError, stage_error
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.tolerances import SAME


def checked_survival(chance: Array, age: int | None, stage: str | None = None) -> Array:
    if not np.any(wrong := (chance < -SAME) | (chance > 1 + SAME)):
        return chance
    value = np.asarray(chance)[wrong].flat[0]
    cause = f"survival is {value:g}, but must be a probability, from 0 to 1" + "; is it in percent?" * bool(
        2 < value <= 100
    )
    if stage is not None:
        raise ModelError(str(stage_error(stage, age, cause)), ("stages", stage, "survival"), final=True)
    raise ModelError(cause if age is None else f"at age {age}, {cause}", ("survival",), final=True)
