description: Frozen. Debt costs more than savings earn.
horizon: infinite
parameters: {rho: 2, beta: 0.9}
stages:
  income:
    states: [k]
    shocks:
      theta: lognormal(mean=1, sigma=0.2, nodes=3)
    transitions:
      m: where(k >= 0, 1.02, 1.15) * k + theta
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= -1]
order: [income, consume]
discount: beta
