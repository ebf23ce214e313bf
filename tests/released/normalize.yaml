description: Frozen. A buffer stock in levels, with a natural limit.
horizon: infinite
normalize: p
parameters: {rho: 2, beta: 0.95, R: 1.03, G: 1.01}
stages:
  income:
    states: [k, p]
    shocks:
      psi: lognormal(mean=1, sigma=0.1, nodes=3)
      employed: bernoulli(p=0.95)
    transitions:
      m: R * k + G * psi * p * employed
      p: G * psi * p
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
order: [income, consume]
discount: beta
