description: Cobb-Douglas utility in consumption and cash on hand, so the state enters marginal utility.
horizon: 8

parameters:
  rho: 3
  theta: 0.7
  beta: 0.95
  R: 1.02
  sigma: 0.25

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
    utility: crra(c^theta * m^(1 - theta), rho)
    transitions:
      a: m - c
    constraints: [a >= 0]

order: [income, consume]
discount: beta
