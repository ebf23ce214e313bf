"""One unknown: find a change of sign between two trials that have solutions, and close in on it by Brent's method."""

from __future__ import annotations

from contextlib import suppress
from itertools import pairwise

from scipy.optimize import brentq

from dsopc.economy.trials import Trial, Trials

# Shares of the bracket. A root is placed to the first, which is finer than a population's own error.
ROOT_WIDTH = 1e-6
# The edge of the values that have a solution is followed to the first, and the rest is scanned to the second.
EDGE_WIDTH, SCAN_WIDTH = 2.0**-14, 1 / 8


class Unsolved(Exception):
    """Brent's method has stepped on a value with no solution."""


def width(pair: tuple[Trial, Trial]) -> float:
    return pair[1].point[0] - pair[0].point[0]


def next_share(trials: Trials, pairs: list[tuple[Trial, Trial]]) -> float | None:
    """The ends; then towards values with no solution, before which a gap often soars; then all over."""
    for end in (0.0, 1.0):
        if (end,) not in trials.made:
            return end
    edges = [pair for pair in pairs if bool(pair[0].failure) != bool(pair[1].failure) and width(pair) > EDGE_WIDTH]
    widest = max(edges or [pair for pair in pairs if width(pair) > SCAN_WIDTH], key=width, default=None)
    return None if widest is None else widest[0].point[0] + width(widest) / 2


def bracket_root(trials: Trials, guess: float) -> bool:
    """Whether the condition's gap changes sign. The best trial is then at that place."""

    def gap(share: float) -> float:
        if (trial := trials([share])).failure:
            raise Unsolved
        return trial.sides[0].gap

    share: float | None = guess
    while share is not None:
        trials([share])
        while True:
            pairs = list(pairwise(trials.made[point] for point in sorted(trials.made)))
            changes = [(a, b) for a, b in pairs if a.sides and b.sides and a.sides[0].gap * b.sides[0].gap <= 0]
            if not changes:
                break
            with suppress(Unsolved):
                brentq(gap, changes[0][0].point[0], changes[0][1].point[0], xtol=ROOT_WIDTH)
                return True
        share = next_share(trials, pairs)
    return False
