description: Spending on health raises the chance of surviving to the next period.
horizon: 6

parameters:
  rho: 2
  beta: 0.96
  R: 1.02
  sigma: 0.2
  # Keeps utility positive at every income, so that life is worth prolonging.
  joy: 4
  hazard: 0.1
  efficacy: 2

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
    utility: joy + crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]
  care:
    states: [a]
    controls: [h]
    transitions:
      k: a - h
    weight: 1 - hazard * exp(-efficacy * h)
    constraints: [h >= 0, k >= 0]

order: [income, consume, care]
discount: beta
