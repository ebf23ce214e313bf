name: farm
description: A farm with decreasing returns, risky off-farm income, a credit limit and heirs.
horizon: 20

parameters:
  rho: 2
  beta: 0.94
  A: 0.5
  alpha: 0.4
  delta: 0.08
  land: 2
  credit: 0.5
  heirs: 3
  sigma: 0.4

stages:
  harvest:
    # Capital beyond the land itself. It is negative when part of the land is pledged to a lender.
    states: [k]
    shocks:
      off_farm: lognormal(mean=0.5, sigma=sigma, nodes=7)
    transitions:
      m: A * (land + k)^alpha + (1 - delta) * k + off_farm
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= -credit]

order: [harvest, consume]
discount: beta

terminal:
  value: heirs * crra(land + a, rho)
  constraints: [a >= 0]
