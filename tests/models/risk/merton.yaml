description: Epstein-Zin consumption and portfolio choice with no labour income, which has a closed form.
horizon: infinite
risk: epstein_zin(aversion=gamma, curvature=rho)

parameters:
  gamma: 5
  rho: 2
  beta: 0.94
  R: 1.02
  premium: 0.04
  sigma: 0.16

stages:
  invest:
    states: [w]
    controls: [share]
    shocks:
      stock: lognormal(mean=R + premium, sigma=sigma, nodes=5)
    transitions:
      m: (R + share * (stock - R)) * w
    constraints: [0 <= share <= 1, w >= 0]
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]

order: [invest, consume]
discount: beta
