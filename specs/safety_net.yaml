name: safety_net
description: Medical bills and a guaranteed floor on resources, which takes away the poor's reason to save.
horizon: 10

parameters:
  rho: 3
  beta: 0.96
  R: 1.02
  y: 1
  floor: 0.4
  sigma: 1.2

stages:
  income:
    states: [k]
    shocks:
      bills: lognormal(mean=0.4, sigma=sigma, nodes=5)
    transitions:
      m: max(R * k + y - bills, floor)
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]

order: [income, consume]
discount: beta
