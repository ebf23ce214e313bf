"""An infinite horizon of each kind that paths and Jacobians cover, with an input and an output for each."""

from tests.support import ROOT, variant

SICKNESS = """
name: sickness
horizon: {first: 65, last: 90}
parameters: {rho: 2, beta: 0.97, R: 1.02}
discrete:
  sick: markov(values=[0, 1], matrix=[[0.9, 0.1], [0.05, 0.95]])
stages:
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions: {a: m - c}
    constraints: [a >= 0]
  fate:
    states: [a]
    survival: where(sick, 0.8, 0.98)
    transitions: {b: a}
  income:
    states: [b]
    advances: [sick]
    transitions: {m: R * b + 1 - 0.3 * sick}
order: [consume, fate, income]
discount: beta
simulation: {initial: {m: 5, sick: 0}}
"""

WORKING = """
name: working
horizon: infinite
parameters: {rho: 2, beta: 0.93, R: 1.02, wage: 1, effort: 0.6}
discrete:
  z: markov(values=[0.6, 1.4], matrix=[[0.8, 0.2], [0.2, 0.8]])
stages:
  decide:
    states: [k]
    choices: {work: [0, 1]}
    taste_shocks: 0.3
    utility: -effort * work
    transitions: {m: R * k + 0.4 + wage * z * work}
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    advances: [z]
    transitions: {a: m - c}
    constraints: [a >= 0]
order: [decide, consume]
discount: beta
"""

FRAIL = variant(
    "markov_income",
    {"stages.income.survival": "where(z < 0, 0.9, 0.97)", "discrete.z": "rouwenhorst(0.8, 0.4, 3)"},
    simulation={"initial": {"k": "R - 0.5"}},
)

KINDS = {
    "markov": (variant("markov_income", {"discrete.z": "rouwenhorst(persistence, sd_z, 3)"}), "R", "a"),
    "death": (FRAIL, "R", "c"),
    "normalize": ("perpetual_youth", "G", "c"),
    "choices": (WORKING, "wage", "work"),
    "two states": (
        variant("two_asset", {"discrete.z": "rouwenhorst(0.8, 0.5, 2)"}, solver={"points": 24}),
        "r_liquid",
        "b",
    ),
    "risk": (variant(ROOT / "tests" / "models" / "risk" / "forever.yaml", survival=0.97), "R", "a"),
}
