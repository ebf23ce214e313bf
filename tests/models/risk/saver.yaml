description: An Epstein-Zin saver with a Markov income level, a chance of dying and a bequest.
horizon: 6
risk: epstein_zin(aversion=gamma, curvature=rho)

parameters:
  gamma: 8
  rho: 2
  beta: 0.96
  R: 1.03
  sigma: 0.2
  alive: 0.99 - 0.01 * age
  bequest: 2
  shift: 0.5

discrete:
  z: markov(values=[0.7, 1.3], matrix=[[0.8, 0.2], [0.1, 0.9]])

stages:
  income:
    states: [k]
    shocks:
      xi: lognormal(mean=1, sigma=sigma, nodes=5)
    advances: [z]
    weight: alive
    transitions:
      m: R * k + z * xi
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]

order: [income, consume]
discount: beta

terminal:
  value: bequest * crra(a + shift, rho)
  constraints: [a >= 0]
