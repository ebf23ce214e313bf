name: durable
description: A durable good that can be kept, or sold at a loss and replaced.
horizon: 10

parameters:
  rho: 2
  beta: 0.965
  R: 1.03
  alpha: 0.9
  floor: 0.01
  loss: 0.1
  depreciation: 0.15
  sigma: 0.2

stages:
  trade:
    states: [x, n]
    choices:
      replace: [0, 1]
    controls: [new]
    transitions:
      m: x + replace * ((1 - loss) * n - new)
      d: where(replace, new, n)
    constraints: [new >= 0, n >= 0]
  consume:
    states: [m, d]
    controls: [c]
    utility: crra(c^alpha * (d + floor)^(1 - alpha), rho)
    transitions:
      a: m - c
      d: d
    constraints: [a >= 0]
  income:
    states: [a, d]
    shocks:
      y: lognormal(mean=1, sigma=sigma, nodes=7)
    transitions:
      x: R * a + y
      n: (1 - depreciation) * d

order: [trade, consume, income]
discount: beta

simulation:
  initial: {x: 1, n: 0}
