description: Saving between a floor of zero and a cap.
horizon: 8

parameters:
  rho: 2
  beta: 0.97
  R: 1.04
  sigma: 0.3
  cap: 1.5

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
    constraints: [a >= 0, a <= cap]

order: [income, consume]
discount: beta
