"""Global maximisation in any number of variables, where a score is dear but feasibility is cheap to test.

The feasible set is surveyed first. A sample of it is scored, and compass searches climb from the best. A trial that
leaves the set is drawn back to its edge, so a search can follow a constraint of any shape.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np

from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.points import feasible
from dsopc.verify.search import Search, at, ladder, maximise

# From the problems' numbers and their candidates, as problems by candidates by variables, to the scores.
JointObjective = Callable[[Array, Array], Array]

# For each variable in the survey: candidates of each sign spaced geometrically, and those spaced evenly.
RUNGS, EVEN = 16, 24
# The search for a feasible set that the survey missed. It has few rounds, since they are nested.
HUNT = Search(coarse=10, dense=6, peaks=1, sides=3, rounds=11)
# Feasible candidates that are scored, for each variable.
SAMPLED = 64
# As shares of the feasible range: how far a second start is from the first, and the first and last steps.
APART, FIRST_STEP, LAST_STEP = 0.2, 0.06, 1e-5
# What a round with no gain multiplies the step by. The rounds allow two gains for each of those.
SHRINKING, MOST_ROUNDS = 0.3, 24
# An edge is placed to within SECTIONS ** -CUTS of the distance to it, which is far below any threshold.
SECTIONS, CUTS = 12, 6
# Each round turns the compass by the golden angle, so that no ridge stays between its directions.
TURN = 2.39996
# Scores that one problem usually takes, for each variable.
USUAL_SCORES = 150


def lattice(lines: Array) -> Array:
    """From problems by values by variables, every combination of the variables' values."""
    count = lines.shape[2]
    return lines[:, np.indices([lines.shape[1]] * count).reshape(count, -1).T, np.arange(count)]


def hunt(permitted: JointObjective, index: Array, size: Array, fixed: Array, left: int) -> tuple[Array, Array]:
    """The least infeasible candidates that start with `fixed`, and their scores, by nested searches."""
    if not left:
        return fixed, permitted(index, fixed[:, None])[:, 0]

    def rest(x: Array) -> tuple[Array, Array]:
        spread = np.repeat(np.arange(len(x)), x.shape[1])
        return hunt(permitted, index[spread], size[spread], np.column_stack((fixed[spread], x.ravel())), left - 1)

    return rest(maximise(lambda x: rest(x)[1].reshape(x.shape), size, HUNT)[0][:, None])


def survey(permitted: JointObjective, size: Array, count: int) -> tuple[Array, Array, Array]:
    """Candidates, their scores for feasibility, and the widths of a box around those that are feasible."""
    index, rungs = np.arange(len(size)), ladder(size, RUNGS)
    x = lattice(np.repeat(rungs[..., None], count, 2))
    scores = permitted(index, x)
    if len(lost := np.flatnonzero(~feasible(scores).any(1))):
        x[lost, 0], scores[lost, 0] = hunt(permitted, lost, size[lost], np.zeros((len(lost), 0)), count)
    inside = (feasible(scores) | (scores == scores.max(1, keepdims=True)))[..., None]
    low = at(rungs, (rungs[..., None] < np.where(inside, x, np.inf).min(1, keepdims=True)).sum(1) - 1)
    high = at(rungs, (rungs[..., None] <= np.where(inside, x, -np.inf).max(1, keepdims=True)).sum(1))
    even = lattice(low[:, None] + (high - low)[:, None] * (np.arange(EVEN)[:, None] + 0.5) / EVEN)
    return np.hstack((x, even)), np.hstack((scores, permitted(index, even))), high - low


def sample(x: Array, scores: Array, number: int) -> Array:
    """Feasible candidates, spread evenly through each problem's list; or the least infeasible."""
    inside = feasible(scores)
    order = np.argsort(np.where(inside, 0.0, -scores), 1, kind="stable")
    picks = at(order, (inside.sum(1, keepdims=True) * (np.arange(number) + 0.5) / number).astype(int))
    return x[np.arange(len(x))[:, None], picks]


def drawn_back(permitted: JointObjective, index: Array, x: Array, centre: Array) -> Array:
    """Each infeasible candidate moves towards its problem's centre, as far as the edge of the feasible set."""
    rows, columns = np.nonzero(~feasible(permitted(index, x)))
    inner, way, x = centre[rows], x[rows, columns] - centre[rows], x.copy()
    for _ in range(CUTS if len(rows) else 0):
        way = way / SECTIONS
        line = inner[:, None] + way[:, None] * np.arange(1, SECTIONS)[:, None]
        inner = inner + way * feasible(permitted(index[rows], line)).cumprod(1).sum(1, keepdims=True)
    x[rows, columns] = inner
    return x


def compass(count: int, angle: float) -> Array:
    """Directions by variables, turned in the plane of each variable and the next."""
    directions = np.array([each for each in product((-1.0, 0.0, 1.0), repeat=count) if any(each)])
    # With two variables this puts them in order around the circle.
    directions = directions[np.arctan2(directions[:, -1], directions[:, 0]).argsort()]
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    for first in range(count - 1):
        directions[:, first : first + 2] = directions[:, first : first + 2] @ rotation
    return directions


def around(permitted: JointObjective, index: Array, x: Array, steps: Array, centre: Array, angle: float) -> Array:
    """Feasible trials around each point. From one on an edge, every other trial is thrown outward, to land on it."""
    trials, inner = x[:, None] + steps[:, None] * compass(x.shape[1], angle), centre[:, None]
    edge = ~feasible(permitted(index, inner + (1 + LAST_STEP) * (x[:, None] - inner)))[:, 0]
    if x.shape[1] > 1:
        trials[edge, ::2] = (inner + 2 * (trials - inner))[edge, ::2]
    return drawn_back(permitted, index, trials, centre)


def maximise_jointly(objective: JointObjective, permitted: JointObjective, size: Array, hint: Array) -> Array:
    """The maximum of each problem.

    `permitted` scores feasibility alone. A `hint`, as problems by variables, is one more start, and may be NaN.
    """
    index, count = np.arange(len(size)), hint.shape[1]
    x, scores, widths = survey(permitted, size, count)
    x = sample(x, scores, SAMPLED * count)
    # The candidate nearest to their mean is well inside the set, and is feasible even if that is not convex.
    centre = x[index, np.abs((x - x.mean(1, keepdims=True)) / widths[:, None]).sum(2).argmin(1)]
    x = np.hstack((x, drawn_back(permitted, index, np.where(np.isnan(hint), centre, hint)[:, None], centre)))
    scores = objective(index, x)

    first = scores[:, :-1].argmax(1)
    apart = np.abs((x - x[index, first][:, None]) / widths[:, None]).max(2) > APART
    starts = np.column_stack((first, np.where(apart, scores, -np.inf).argmax(1), np.full(len(x), x.shape[1] - 1)))
    x, scores = x[index[:, None], starts], at(scores, starts)
    steps = np.where(feasible(scores), FIRST_STEP, 0.0)
    for turn in range(MOST_ROUNDS):
        # A search that has come within a step of a better one is on the same peak.
        near = np.abs((x[:, :, None] - x[:, None]) / widths[:, None, None]).max(3) < steps[..., None]
        steps[(near & (scores[:, None] > scores[..., None])).any(2)] = 0
        going = rows, _ = np.nonzero(steps > LAST_STEP)
        if not len(rows):
            break
        trials = around(permitted, rows, x[going], steps[going][:, None] * widths[rows], centre[rows], turn * TURN)
        found = objective(rows, trials)
        gained = found.max(1) > scores[going]
        best = np.where(gained[:, None], trials[np.arange(len(rows)), found.argmax(1)], x[going])
        moved = np.abs((best - x[going]) / widths[rows]).max(1)
        x[going], scores[going] = best, np.maximum(scores[going], found.max(1))
        steps[going] = np.clip(2 * moved, SHRINKING * steps[going], steps[going])
    return scores.max(1)
