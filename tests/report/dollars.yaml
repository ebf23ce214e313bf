name: dollars
description: A life from 20 to 100, in thousands of dollars.
horizon: {first: 20, last: 100}
parameters:
  rho: 3
  beta: 0.97
  R: 1.03
  earnings: where(age < 65, 25 + 2.4 * (age - 20) - 0.04 * (age - 20)^2, 24)
  sigma: where(age < 65, 0.3, 0)
  alive: 1 - 0.0004 * exp(0.083 * (age - 20))
stages:
  earn:
    states: [assets]
    shocks:
      luck: lognormal(mean=1, sigma=sigma, nodes=7)
    transitions:
      cash: R * assets + earnings * luck
  spend:
    states: [cash]
    controls: [spending]
    utility: crra(spending, rho)
    transitions:
      assets: cash - spending
    constraints: [assets >= 0]
order: [earn, spend]
discount: beta
survival: alive
