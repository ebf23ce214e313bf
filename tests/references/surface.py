"""Functions of two states, stored as bicubic splines."""

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline


def surface(x, y, *tables):
    """A function that gives every table's value along a new first axis. Outside the knots it is linear."""
    along_x = make_interp_spline(x, np.stack(tables, axis=-1))
    along_y = make_interp_spline(y, along_x.c, axis=1)
    spline = NdBSpline((along_x.t, along_y.t), np.ascontiguousarray(along_y.c.swapaxes(0, 1)), 3)

    def at(*states):
        points = np.stack(np.broadcast_arrays(*states), axis=-1)
        flat = points.reshape(-1, 2)
        inside = np.clip(flat, [x[0], y[0]], [x[-1], y[-1]])
        values = spline(inside)
        for axis, order in enumerate([(1, 0), (0, 1)]):
            beyond = flat[:, axis] - inside[:, axis]
            if (out := np.flatnonzero(beyond)).size:
                values[out] += beyond[out, None] * spline(inside[out], nu=order)
        return values.T.reshape(len(tables), *points.shape[:-1])

    return at
