"""tests/models/two_capitals.yaml, in closed form.

("plan", None) takes k, h and the index of z in `Z`, and its control is the pair (invest, train). The value is linear in
log k and log h, so each investment is a fixed share of output.
"""

import numpy as np

from .maximise import Optimum
from .quadrature import tauchen

Z, MATRIX = tauchen(0.8, 0.1, 3, 1.5)


def solve(beta=0.9, A=6, alpha=0.3, gamma=0.35, delta_k=0.3, delta_h=0.15):
    delta = np.array([delta_k, delta_h])
    # The slopes of the value in log k and log h, over its slope in log output.
    relative = np.array([alpha, gamma]) / (1 - beta * (1 - delta))
    shares = beta * delta * relative
    in_output = 1 / (1 - shares.sum())
    in_k, in_h = in_output * relative
    flow = in_output * (np.log(A) + Z + shares @ np.log(shares)) - np.log(in_output)
    level = np.linalg.solve(np.eye(len(Z)) - beta * MATRIX, flow)

    def plan(k, h, j):
        output = A * np.exp(Z[j]) * k**alpha * h**gamma
        return Optimum((shares[0] * output, shares[1] * output), level[j] + in_k * np.log(k) + in_h * np.log(h))

    return {("plan", None): plan}
