"""The objective around the estimate, for each pair of parameters with the rest held there.

The moments are smooth where the objective has a narrow valley. So they are simulated on a coarse grid and
interpolated, and the objective is computed from them on a fine one.
"""

from __future__ import annotations

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from dsopc.estimation.problem import Problem, moments_task
from dsopc.estimation.runner import Runner
from dsopc.estimation.statistics import Array

COARSE, FINE = 9, 121
REACH = 0.12  # the most that a slice extends each way, as a share of the bounds


class Slice(NamedTuple):
    axes: dict[str, Array]  # one parameter, or two
    objective: Array  # NaN near values with no solution


def objective_slices(problem: Problem, runner: Runner, point: Array, hessian: Array) -> list[Slice]:
    names, (low, high), slices = list(problem.bounds), problem.box, []
    for chosen in map(list, combinations(range(len(point)), min(2, len(point)))):
        width = (high - low)[chosen]
        reach = width * REACH * _shape((hessian[np.ix_(chosen, chosen)] * np.outer(width, width)).diagonal())
        ends = np.maximum(point[chosen] - reach, low[chosen]), np.minimum(point[chosen] + reach, high[chosen])
        coarse, fine = (np.linspace(*ends, size).T for size in (COARSE, FINE))
        points = np.tile(point, (COARSE ** len(chosen), 1))
        points[:, chosen] = list(product(*coarse))
        results = runner.map("contours", moments_task, points.tolist())
        moments = np.array([each["moments"] for each in results]).reshape(*[COARSE] * len(chosen), -1)
        between = RegularGridInterpolator(coarse, moments, "cubic" if np.isfinite(moments).all() else "linear")
        objective = problem.objective(between(np.stack(np.meshgrid(*fine, indexing="ij"), -1)))
        slices.append(Slice({names[index]: axis for index, axis in zip(chosen, fine, strict=True)}, objective))
    return slices


def _shape(curvatures: Array) -> Array:
    """Sides, the longest 1, along which the objective rises about equally."""
    return (
        np.maximum(np.sqrt(curvatures.min() / curvatures), 0.02) if (curvatures > 0).all() else np.ones(len(curvatures))
    )
