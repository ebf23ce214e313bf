description: A house that is costly to alter, and a debt that is limited by its value. Negative debt is saving.
horizon: 5

parameters:
  rho: 2
  beta: 0.94
  R: 1.03
  alpha: 0.8
  delta: 0.02
  ltv: 0.7
  # Low enough that an owner at the limit can always pay the interest by selling part of the house.
  phi: 1
  sigma: 0.2
  bequest: 4

stages:
  income:
    states: [d, h]
    shocks:
      y: lognormal(mean=1, sigma=sigma, nodes=5)
    transitions:
      debt: R * d - y
      house: (1 - delta) * h
  choose:
    states: [debt, house]
    controls: [c, build]
    utility: crra(c^alpha * (house + build)^(1 - alpha), rho)
    transitions:
      d: debt + c + build + phi / 2 * build^2 / house
      h: house + build
    constraints: [d <= ltv * h, house >= 0]

order: [income, choose]
discount: beta

terminal:
  value: bequest * crra(h - d, rho)
  # The default would forbid ending with savings.
  constraints: [d <= ltv * h]
