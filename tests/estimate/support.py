"""A model that solves in milliseconds, and data drawn from it."""

import json

import numpy as np
import yaml

from tests.support import load, solve, source, variant

SAVER = """\
name: saver
horizon: {first: 60, last: 65}
parameters: {rho: 2, beta: 0.9, R: 1.03, sigma: 0.4, scale: 1, idle: 1}
stages:
  income:
    states: [k]
    shocks:
      y: lognormal(mean=1, sigma=sigma, nodes=5)
    transitions:
      m: R * k + y
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
order: [income, consume]
discount: beta * scale
solver: {points: 12}
simulation:
  agents: 1000
  initial:
    k: lognormal(mean=2, sigma=0.5, nodes=31)
"""
TRUTH = {"beta": 0.96}
MEDIANS = {"statistic": "median", "of": "m", "column": "cash", "by": "age"}
KEY = {"free": {"beta": [0.7, 1.2]}, "data": "data.csv", "weights": "weight", "moments": [MEDIANS]}
TARGETS = {"data": None, "weights": None, "targets": "data.csv"}


def simulated(spec, parameters, **sizes):
    return load(spec).simulate(solve(spec, parameters), **sizes)


def csv_text(header, rows):
    return "\n".join([header, *[",".join(map(str, row)) for row in rows]]) + "\n"


def survey(households=1200, seed=7, truth=TRUTH):
    """Each household is seen once, at an age from 61 to 64."""
    cash = simulated(SAVER, truth, agents=households, seed=seed)["m"]
    weights = np.random.default_rng(seed).uniform(0.5, 1.5, households)
    return csv_text("age,cash,weight", [(61 + i % 4, cash[1 + i % 4, i], weights[i]) for i in range(households)])


def exact_targets(truth=TRUTH, se=0.01):
    """Mean cash by age, from the very draws that the estimation will use."""
    cash = simulated(SAVER, truth)["m"]
    return csv_text("age,cash,se", [(60 + time, cash[time].mean(), se) for time in range(1, 6)])


MEANS = TARGETS | {"moments": [MEDIANS | {"statistic": "mean", "se": "se"}], "objective": "squared"}


def write_model(folder, table=None, spec=SAVER, changes=None, **keys):
    """A model file and its table. A key that is None is left out."""
    key = {name: value for name, value in (KEY | keys).items() if value is not None}
    text = variant(source(spec), changes) + yaml.safe_dump({"estimation": json.loads(json.dumps(key))}, sort_keys=False)
    (folder / "model.yaml").write_text(text, encoding="utf-8")
    (folder / "data.csv").write_bytes(table if isinstance(table, bytes) else (table or survey()).encode())
    return folder / "model.yaml"
