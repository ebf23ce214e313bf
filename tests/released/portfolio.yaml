description: Frozen. A share and consumption on an infinite horizon.
horizon: infinite
parameters: {rho: 5, beta: 0.9, R: 1.02}
stages:
  invest:
    states: [w]
    controls: [share]
    shocks:
      stock: lognormal(mean=1.06, sigma=0.2, nodes=3)
    transitions:
      b: (R + share * (stock - R)) * w
    constraints: [0 <= share <= 1, w >= 0]
  income:
    states: [b]
    shocks:
      theta: lognormal(mean=1, sigma=0.2, nodes=3)
    transitions:
      m: b + theta
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
order: [invest, income, consume]
discount: beta
