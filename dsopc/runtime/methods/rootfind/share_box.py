"""A share whose bounds are constants that keep every node feasible.

The transition is (base + excess share) x + income, with no utility. Beside those of any root-finding step it reads
`returns(share)`, the return and its derivative, and `income`.
"""

from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.methods.rootfind.feasibility import ControlSet
from dsopc.runtime.numerics.arrays import Array, everywhere, filled
from dsopc.runtime.numerics.tolerances import ROUNDING


class ShareBox(NamedTuple):
    low: Array
    high: Array
    # Each node's weight times the base and the excess return; and times their three products. Nodes come last.
    linear: Array
    quadratic: Array


def share_returns(step: Any) -> tuple[Array, Array]:
    base, excess = (filled(part, (step.setting.layout.count, step.nodes, 1)) for part in step.equations.returns(0.0))
    return base, excess


def share_box(step: Any, controls: ControlSet) -> ShareBox | None:
    equations = step.equations
    if equations.lower is None or equations.upper is None:
        return None
    low, high = equations.lower(1.0), equations.upper(1.0)
    if np.ndim(low) or np.ndim(high) or not low < high:
        return None
    (base, excess), weights = share_returns(step), step.weights()
    safe = everywhere(base + excess * np.array([low, high]) > 0)
    if not (safe and (controls.floor is None or everywhere(equations.income >= controls.floor))):
        return None
    # With no premium the gain at a share of 0 is rounding error, which this outweighs.
    linear = weights * np.concatenate((base, excess - ROUNDING), 2)
    quadratic = weights * np.concatenate((base * base, base * excess, excess * excess), 2)
    return ShareBox(
        np.array(low, float), np.array(high, float), linear.transpose(0, 2, 1), quadratic.transpose(0, 2, 1)
    )
