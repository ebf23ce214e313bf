description: An Epstein-Zin saver who lives forever, with permanent and transitory shocks.
horizon: infinite
normalize: p
risk: epstein_zin(aversion=gamma, curvature=rho)

parameters:
  gamma: 6
  rho: 2
  beta: 0.92
  R: 1.02
  G: 1.01
  sigma_psi: 0.08
  sigma_xi: 0.2

stages:
  income:
    states: [k, p]
    shocks:
      psi: lognormal(mean=1, sigma=sigma_psi, nodes=3)
      xi: lognormal(mean=1, sigma=sigma_xi, nodes=3)
    transitions:
      m: R * k + G * psi * p * xi
      p: G * psi * p
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]

order: [income, consume]
discount: beta
