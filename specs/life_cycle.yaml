name: life_cycle
description: Ages 25 to 90, with made-up income growth, survival and family needs. beth is the pure discount factor.
horizon: {first: 25, last: 90}

parameters:
  rho: 4
  beth: 0.99
  R: 1.03
  # Income grows ever more slowly, drops by 30% at 65 and is flat after that.
  G: where(25 < age < 65, 1.035 - 0.001 * (age - 25), where(age == 65, 0.7, 1))
  survival: 1 - 0.0005 * exp(0.085 * (age - 25))
  # A growing family makes next year's spending worth more.
  beta_hat: 1 + 0.03 * max(0, 1 - (age - 25) / 20)
  sigma_psi: where(25 < age < 65, 0.1, 0)
  sigma_theta: where(25 < age < 65, 0.1, 0)
  p_zero: where(25 < age < 65, 0.005, 0)

stages:
  income:
    states: [k]
    shocks:
      psi: lognormal(mean=1, sigma=sigma_psi, nodes=7)
      theta: lognormal(mean=1, sigma=sigma_theta, nodes=7)
      employed: bernoulli(p=1 - p_zero)
    let:
      b: R / (G * psi) * k
    transitions:
      m: b + employed * theta / (1 - p_zero)
    weight: (G * psi)^(1 - rho)
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]

order: [income, consume]
discount: beth * survival * beta_hat

simulation:
  agents: 10000
  initial:
    k: discrete(values=[0.17 / R, 0.5 / R, 0.83 / R])

estimation:
  free: {rho: [1.01, 12], beth: [0.5, 1.2]}
  # Not survey data: data/simulate_wealth.py drew these households from this model, at rho = 3 and beth = 0.97.
  data: data/simulated_wealth.csv
  weights: weight
  moments:
    - statistic: median
      of: b
      column: wealth_ratio
      by: age
      ages: [26-30, 31-35, 36-40, 41-45, 46-50, 51-55, 56-60]
  objective: absolute
