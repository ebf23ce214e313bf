"""The sensitivity of Andrews, Gentzkow and Shapiro (2017), (J'WJ)^-1 J'W, and whether J identifies the parameters.

Columns of J can be nearly parallel, as those of risk aversion and patience are, so noise in J must be kept small.
Quantiles are smoothed, and each parameter's step is scaled to move the moments equally far. Parameters that do the
same thing then meet the same curvature and roughness, and their columns come out equal.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsopc.estimation.problem import Problem, moments_task
from dsopc.estimation.runner import Runner
from dsopc.estimation.statistics import Array
from dsopc.spec.errors import listed

FIRST_STEP = 0.005  # of the parameter's size
WIDEST = 8  # times that step
MOVE = 0.01  # the relative change in the moments that a step aims at
IDLE = 1e-7  # a relative change, over a step, that is only the solver's rounding
COLLINEAR = 0.002  # the least singular value of an identifying J, once its columns have length 1


class Jacobian(NamedTuple):
    slopes: Array  # moments by parameters; NaN for a parameter with no solution on either side
    changes: Array  # the relative change in each moment over each parameter's step
    blocked: bool  # whether a value right beside the estimate has no solution


def jacobian(problem: Problem, runner: Runner, point: Array, centre: Array) -> Jacobian:
    """By central differences, or one-sided ones at a bound or beside values with no solution."""

    def differences(steps: Array) -> Jacobian:
        near = np.clip(np.stack([point - np.diag(steps), point + np.diag(steps)], 1), *problem.box)
        results = runner.map("sensitivity", moments_task, np.vstack(near).tolist(), brief=True)
        beside = np.array([each["smoothed"] for each in results]).reshape(len(point), 2, -1)
        solved = np.isfinite(beside).all(-1, keepdims=True)
        beside, near = np.where(solved, beside, centre), np.where(solved, near, point)
        runs = (near[:, 1] - near[:, 0]).diagonal()
        slopes = (beside[:, 1] - beside[:, 0]).T / np.where(runs > 0, runs, np.nan)
        sizes = np.maximum(abs(beside).max((0, 1)), abs(problem.objective.evidence.targets))
        # A moment near 0 must not make every change in it look large.
        sizes = np.maximum(sizes, 0.1 * np.median(sizes) or sizes.max() or 1)
        return Jacobian(slopes, slopes * steps / sizes[:, None], not solved.all())

    width = np.ptp(problem.box, axis=0)
    steps = FIRST_STEP * np.clip(abs(point), width / 20, width)
    first = differences(steps)
    moves = np.nan_to_num(np.sqrt((first.changes**2).mean(0)))
    # Less than MOVE where the weakest parameter that matters could not reach it.
    aim = np.clip(WIDEST * moves[moves > IDLE].min(initial=MOVE), MOVE / 10, MOVE)
    second = differences(steps * aim / np.maximum(moves, aim / WIDEST))
    return first if first.blocked or second.blocked else second


def sensitivity(names: Sequence[str], found: Jacobian, matrix: Array) -> tuple[Array, list[str]]:
    """Parameters by moments, NaN for a parameter that is not identified; and the warnings."""
    notes, result = [], np.full(found.slopes.T.shape, np.nan)
    # Identification is judged on relative changes, since a lopsided W would make any J look singular.
    changes = found.changes[matrix.diagonal() > 0]
    lengths = np.linalg.norm(changes, axis=0)
    for index in np.flatnonzero(~(lengths > IDLE)).tolist():
        cause = "it moves no moment" if lengths[index] <= IDLE else "the model has no solution on either side of it"
        notes.append(f"`{names[index]}` is not identified: near the estimate {cause}")
    (live,) = (lengths > IDLE).nonzero()
    if not len(live):
        return result, notes
    _, singular, directions = np.linalg.svd(changes[:, live] / lengths[live])
    tangled = live[np.linalg.norm(directions[(singular > COLLINEAR).sum() :], axis=0) > 0.1]
    if len(tangled):
        cause = "a change in one can be offset by the rest with almost no effect on the moments"
        if len(changes) < len(live):
            cause = "there are fewer moments than free parameters"
        notes.append(f"{listed(names[index] for index in tangled)} are not separately identified: {cause}")
    # Least squares on a root of W, which does not square the condition number as J'WJ would.
    eigenvalues, vectors = np.linalg.eigh(matrix)
    root = np.sqrt(np.maximum(eigenvalues, 0))[:, None] * vectors.T
    units = 1 / np.linalg.norm(found.slopes[:, live], axis=0)
    result[live] = units[:, None] * (np.linalg.pinv(root @ (found.slopes[:, live] * units)) @ root)
    result[tangled] = np.nan
    return result, notes
