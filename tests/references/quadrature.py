"""Discretised shocks. Each rule returns the nodes and their probabilities."""

import numpy as np
from scipy.special import ndtr, ndtri


def lognormal(mean, sigma, nodes):
    """The conditional means of equally likely bins."""
    if sigma == 0:
        return np.array([float(mean)]), np.ones(1)
    edges = ndtri(np.linspace(0, 1, nodes + 1))
    return mean * nodes * np.diff(ndtr(edges - sigma)), np.full(nodes, 1 / nodes)


def uniform(low, high, nodes):
    return low + (high - low) * (np.arange(nodes) + 0.5) / nodes, np.full(nodes, 1 / nodes)


def hermite(nodes):
    """Gauss-Hermite nodes for a standard normal."""
    values, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return values, weights / weights.sum()


def bernoulli(p):
    return np.array([0.0, 1.0]), np.array([1 - p, p])


def product(*shocks):
    """Every possible combination of independent shocks: one array for each shock, then the probabilities."""
    values = np.meshgrid(*(values for values, _ in shocks), indexing="ij")
    probs = np.prod(np.meshgrid(*(probs for _, probs in shocks), indexing="ij"), axis=0)
    return *(v[probs > 0] for v in values), probs[probs > 0]


def tauchen(persistence, sd, nodes, width):
    """The nodes and transition matrix of an AR(1) whose stationary standard deviation is `sd`."""
    values = np.linspace(-width * sd, width * sd, nodes)
    edges = np.concatenate([[-np.inf], (values[1:] + values[:-1]) / 2, [np.inf]])
    below = ndtr((edges - persistence * values[:, None]) / (sd * np.sqrt(1 - persistence**2)))
    return values, np.diff(below, axis=1)
