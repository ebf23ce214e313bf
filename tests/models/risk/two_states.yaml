description: An Epstein-Zin saver whose log income reverts to its mean, so that it cannot be divided out.
horizon: 3
risk: epstein_zin(aversion=gamma, curvature=rho)

parameters:
  gamma: 8
  rho: 2
  beta: 0.96
  R: 1.03
  persistence: 0.9
  sigma_psi: 0.15
  sigma_xi: 0.2

stages:
  income:
    states: [k, p]
    shocks:
      psi: lognormal(mean=1, sigma=sigma_psi, nodes=3)
      xi: lognormal(mean=1, sigma=sigma_xi, nodes=3)
    let:
      persistent: p^persistence * psi
    transitions:
      m: R * k + persistent * xi
      p: persistent
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]

order: [income, consume]
discount: beta
