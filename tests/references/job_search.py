"""specs/job_search.yaml, by value iteration to 1e-9.

`solve` returns an `Optimum` of arrays. The control is `accept` for each of `OFFERS` while searching; it has no effect
in a job. The value is that of each of `WAGES`, before the offer is seen.
"""

import numpy as np

from .maximise import Optimum

WAGES = np.linspace(0, 60, 7)
OFFERS = WAGES[1:]


def solve(beta=0.99, benefit=25, tolerance=1e-9):
    employed, searching = OFFERS / (1 - beta), 0
    while True:
        waiting = benefit + beta * searching
        before, searching = searching, np.maximum(employed, waiting).mean()
        if abs(searching - before) < tolerance * (1 - beta):
            return Optimum((employed > waiting).astype(int), np.append(searching, employed))
