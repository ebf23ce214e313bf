"""Small models for the tests to vary."""

from pathlib import Path

from dsopc.spec import Place
from dsopc.spec.expressions import read_expression
from dsopc.spec.nodes import Node
from dsopc.spec.scope import Scope

SPECS = Path(__file__).parents[2] / "specs"

BASE = """\
horizon: 3
parameters:
  rho: 2
  beta: 0.96
  R: 1.03
stages:
  income:
    states: [k]
    shocks:
      theta: lognormal(mean=1, sigma=0.1)
    transitions:
      m: R * k + theta
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]
order: [income, consume]
discount: beta
"""

PROFILE = "age,G,survival\n25,1,0.99\n26,1.025,0.98\n27,0.7,0.5\n"

# Every key but `extends`.
FULL = """\
format: 1
name: full
description: Everything at once.
horizon: {first: 25, last: 27}
normalize: p
parameters:
  R: 1 + r
  r: 0.03
  rho: 2
  G: {file: profile.csv, column: G}
  survival: [0.99, 49/50, 0.5]
  wage: where(age < 27, 1, 0.5)
discrete:
  z: markov(values=[0.5, 1.5], matrix=[[0.9, 0.1], [0.2, 0.8]])
  retired: values(0, 1)
stages:
  income:
    states: [k, p]
    advances: [z]
    shocks:
      psi: lognormal(mean=1, sigma=0.1, nodes=5, rule=hermite)
    let:
      y: permanent * z * wage
      permanent: G * psi * p
    transitions:
      m: R * k + y * (1 - retired)
      p: permanent
    weight: survival
  consume:
    states: m
    observes:
      need: uniform(0.9, 1.1)
    controls: [c]
    choices:
      work: [0, 1]
    taste_shocks: 0.1
    let:
      felt: c * (1 - work / 4) / need
    utility: crra(felt, rho)
    transitions:
      m: m - c
      retired: 1 - work
    constraints: [0 < c <= m, work <= 1 - retired]
  bequeath:
    states: [w]
    utility: crra(w + p, rho)
    when: age == 27
order: [income, consume, bequeath]
discount: 0.96
terminal:
  after: bequeath
  value: crra(p, rho)
  constraints: [w >= 0]
solver:
  method: EGM
  interpolation: linear
  spacing: geometric
  tighter_bound: false
  points: 1e2
  grid: [0, 1/2, 2]
  accuracy: 1e-4
  tolerance: 1e-9
  max_iterations: 500
simulation:
  agents: 10_000
  periods: 3
  seed: 0
  initial:
    k: discrete([0.1 / R, 1])
    p: 1
    retired: bernoulli(0.1)
estimation:
  data: missing.csv
"""


def varied(*changes, text=BASE):
    """`text` with each (old, new) pair replaced, and each lone string added at the end."""
    for change in changes:
        if isinstance(change, str):
            text += change + "\n"
        else:
            assert text.count(change[0]) == 1, change
            text = text.replace(*change)
    return text


def expression(text):
    """`text` read with a state `x` and parameters `y` and `z`."""
    place = Place("test", source=text)
    scope = Scope().adding("yz", "a parameter").adding("x", "a state", continuous=True)
    return read_expression(Node(text, place, Path(), place), scope, "the expression")


def marked(problem):
    place = problem.place
    return place.source[place.column - 1 :][: place.length]
