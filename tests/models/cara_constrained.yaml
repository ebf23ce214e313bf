description: Exponential utility where the young stop at c = 0 and the old at a = 0.
horizon: 6

parameters:
  alpha: 2
  beta: 0.96
  R: 1.03
  urgency: where(age < 3, 0.15, 1)

stages:
  income:
    states: [k]
    shocks:
      y: uniform(low=0.1, high=1.1, nodes=5)
    transitions:
      m: R * k + y
  consume:
    states: [m]
    controls: [c]
    utility: -urgency * exp(-alpha * c) / alpha
    transitions:
      a: m - c
    constraints: [c >= 0, a >= 0]

order: [income, consume]
discount: beta
