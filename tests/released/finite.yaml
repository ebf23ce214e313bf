description: Frozen. Saving with a portfolio share, a bequest and a wage that falls with age.
horizon: {first: 60, last: 62}
parameters: {rho: 4, beta: 0.96, R: 1.02, wage: [1, 1, 0.7]}
stages:
  invest:
    states: [k]
    controls: [share]
    shocks:
      risky: lognormal(mean=1.05, sigma=0.2, nodes=3)
      theta: lognormal(mean=1, sigma=0.1, nodes=3)
    transitions:
      m: (R + share * (risky - R)) * k + wage * theta
    constraints: [0 <= share <= 1, k >= 0]
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]
order: [invest, consume]
discount: beta
terminal:
  value: crra(a + 1, rho)
