description: An Epstein-Zin saver who sees a wage each period, and then works or stays at home.
horizon: 4
risk: epstein_zin(aversion=gamma, curvature=rho)

parameters:
  gamma: 6
  rho: 2
  beta: 0.96
  R: 1.03
  sigma: 0.3
  benefit: 0.4
  effort: 0.5
  taste: 0.2

stages:
  decide:
    states: [k]
    observes:
      wage: lognormal(mean=1, sigma=sigma, nodes=5)
    choices:
      work: [0, 1]
    taste_shocks: taste
    # Taste shocks add up to taste * log(2), which would make the value of the rich positive.
    utility: -effort * work - taste * log(2)
    transitions:
      m: R * k + benefit + wage * work
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]

order: [decide, consume]
discount: beta
