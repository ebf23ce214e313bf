name: wealth_in_utility
description: Utility is a sum of two powers of consumption, and wealth is enjoyed for its own sake.
horizon: 15

parameters:
  γ: 4
  η: 1.5
  lambda: 0.5
  ω: 0.3
  ν: 2
  S: 1
  β: 0.94
  I: 0.02
  σ: 0.2

stages:
  earn:
    states: [κ]
    shocks:
      E: lognormal(mean=1, sigma=σ, nodes=7)
    transitions:
      cash: (1 + I) * κ + E
  spend:
    states: [cash]
    controls: [χ]
    utility: crra(χ, γ) + lambda * crra(χ, η)
    transitions:
      Ω: cash - χ
    constraints: [Ω >= 0]
  hold:
    states: [Ω]
    utility: ω * crra(Ω + S, ν)
    transitions:
      κ: Ω

order: [earn, spend, hold]
discount: β
