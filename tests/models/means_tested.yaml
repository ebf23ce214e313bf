description: A benefit that is lost entirely once assets reach a limit, so savers bunch just below it.
horizon: 5

parameters:
  rho: 2
  beta: 0.96
  R: 1.03
  sigma: 0.3
  limit: 1
  benefit: 0.25

stages:
  income:
    states: [k]
    shocks:
      y: lognormal(mean=1, sigma=sigma, nodes=3)
    transitions:
      m: R * k + y + where(k < limit, benefit, 0)
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]

order: [income, consume]
discount: beta
