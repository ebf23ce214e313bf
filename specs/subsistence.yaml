name: subsistence
description: Stone-Geary utility with a consumption tax and a rising price, where the control is saving.
horizon: 20

parameters:
  rho: 2.5
  beta: 0.96
  R: 1.03
  need: 0.3
  tax: 0.1
  price: 1.02^age
  sigma: 0.25

stages:
  income:
    states: [k]
    shocks:
      y: lognormal(mean=1, sigma=sigma, nodes=7)
    transitions:
      m: R * k + y
  spend:
    states: [m]
    controls: [saving]
    let:
      c: (m - saving) / ((1 + tax) * price)
    utility: crra(c - need, rho)
    transitions:
      a: saving

order: [income, spend]
discount: beta
