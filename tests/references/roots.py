"""Many one-dimensional first-order conditions at once."""

import numpy as np


def crossing(gain, low, high, *states, tolerance=1e-9):
    """Where `gain(x, *states)` falls through 0, or the end of the interval towards which it points.

    This is the Illinois method, so it is quickest when the gain is nearly linear. Both ends are evaluated.
    """
    shape = np.broadcast(low, high, *states).shape
    old, new, *states = (np.broadcast_to(each, shape).astype(float).ravel() for each in (low, high, *states))
    at_old, at_new = gain(old, *states), gain(new, *states)
    found, todo = np.where(at_old <= 0, old, new), np.flatnonzero((at_old > 0) & (at_new < 0))
    old, new, at_old, at_new = old[todo], new[todo], at_old[todo], at_new[todo]
    for _ in range(200):
        if not todo.size:
            return found.reshape(shape)
        found[todo] = x = new - at_new * (new - old) / (at_new - at_old)
        at_x = gain(x, *(each[todo] for each in states))
        crossed = at_x * at_new < 0
        old, at_old = np.where(crossed, new, old), np.where(crossed, at_new, at_old / 2)
        keep = ~((np.abs(at_x) < tolerance) | (np.abs(x - old) < tolerance))
        todo, old, new, at_old, at_new = todo[keep], old[keep], x[keep], at_old[keep], at_x[keep]
    raise ArithmeticError("a first-order condition did not converge")
