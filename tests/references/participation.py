"""specs/participation.yaml, by plain grid search over savings, with Howard sweeps.

`solve` returns a function of b and the index of z in `Z`. It gives an `Optimum` for the stage `decide`: the probability
of working, and the value.

Accuracy: with b up to 8, value 3e-4 and probability 1e-4, both absolute. 200 points give 2e-3 in the value.
"""

import numpy as np

from .stages import crra, work_or_retire

Z, MATRIX = np.array([0.5, 1.5]), np.array([[0.9, 0.1], [0.1, 0.9]])


def solve(rho=1, beta=0.95, R=1.02, taste=0.1, points=500, top=12, sweeps=30, tolerance=1e-6):
    a = top * np.linspace(0, 1, points) ** 2

    def utility(m):
        c = m[..., None] - a
        return np.where(c > 0, crra(np.maximum(c, 1e-12), rho), -np.inf)

    # The axes are work, z, last period's savings and this period's.
    flow = utility(R * a + 0.2 + np.outer([0, 1], Z)[..., None])
    value, rows = np.zeros((len(Z), points)), np.arange(len(Z))[:, None]
    while True:
        best = np.argmax(flow + (beta * MATRIX @ value)[:, None], axis=-1)
        chosen, before = np.take_along_axis(flow, best[..., None], axis=-1)[..., 0], value
        for _ in range(sweeps):
            home, work = chosen + (beta * MATRIX @ value)[rows, best]
            value = work_or_retire(work - 0.6, home, taste).value
        if np.abs(value - before).max() < tolerance:
            break

    def decide(b, j):
        m, ahead = np.asarray(b) + 0.2, beta * MATRIX[j] @ value
        home, work = (np.max(utility(m + earned) + ahead, axis=-1) for earned in (0, Z[j]))
        return work_or_retire(work - 0.6, home, taste)

    return decide
