"""Finding the states at which two solvers' policies can fairly be compared."""

import numpy as np


def away_from_jumps(policy, states, bend=1e-4):
    """The states around which the policy is smooth for 1% on each side.

    Next to a jump, a tiny error in its position is a large error in the policy. `bend` is the largest second
    difference allowed, relative to the policy.
    """
    nearby = policy(np.outer(states, np.linspace(0.99, 1.01, 9)))
    smooth = np.abs(np.diff(nearby, 2)).max(axis=1) <= bend * np.abs(nearby).max(axis=1)
    assert smooth.mean() > 0.6, "too few states are left for a meaningful comparison"
    return states[smooth]
