description: A firm with convex adjustment costs whose capital is sold for scrap at the end.
horizon: 8

parameters:
  beta: 0.95
  A: 0.4
  alpha: 0.6
  delta: 0.1
  phi: 3
  scrap: 0.8

discrete:
  z: tauchen(persistence=0.7, sd=0.2, nodes=3, width=1.5)

stages:
  invest:
    states: [k]
    controls: [i]
    advances: [z]
    utility: A * exp(z) * k^alpha - i - phi / 2 * i^2 / k
    transitions:
      k: (1 - delta) * k + i

order: [invest]
discount: beta

terminal:
  value: scrap * k
  constraints: [k >= 0]
