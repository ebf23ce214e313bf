description: Consumption and hours chosen together, when hours also build the skill that sets the wage.
horizon: 5

parameters:
  rho: 2
  beta: 0.96
  R: 1.03
  chi: 2
  eta: 2
  delta: 0.08
  learning: 0.2
  sigma: 0.15

stages:
  work:
    states: [b, h]
    controls: [c, hours]
    utility: crra(c, rho) - chi * hours^(1 + eta) / (1 + eta)
    transitions:
      a: b + h * hours - c
      H: (1 - delta) * h + learning * sqrt(h) * hours
    constraints: [0 <= hours <= 1, a >= 0]
  luck:
    states: [a, H]
    shocks:
      psi: lognormal(mean=1, sigma=sigma, nodes=5)
    transitions:
      b: R * a
      h: H * psi

order: [work, luck]
discount: beta

terminal:
  constraints: [a >= 0]
