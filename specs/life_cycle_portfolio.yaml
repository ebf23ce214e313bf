name: life_cycle_portfolio
description: A life cycle in levels with a bequest, and stocks that move with permanent income, held at some ages only.
horizon: {first: 25, last: 85}
normalize: p

parameters:
  entry_age: 30
  retirement_age: 65
  exit_age: 75
  last_age: 85
  rho: 5
  beta: 0.96
  R: 1.02
  premium: 0.04
  sigma_r: 0.18
  correlation: 0.3
  strength: 10
  shift: 2
  G: where(age < retirement_age, 1.015, where(age == retirement_age, 0.7, 1))
  sigma_psi: where(age < retirement_age, 0.1, 0)
  sigma_theta: where(age < retirement_age, 0.2, 0)
  survival: where(age < last_age, 1 - 0.1 * exp(0.085 * (age - last_age)), 0)

stages:
  invest:
    when: entry_age <= age < exit_age
    states: [w, p]
    controls: [share]
    shocks:
      e_income: normal(mean=0, sd=1, nodes=5, rule=hermite)
      e_stock: normal(mean=0, sd=1, nodes=5, rule=hermite)
    let:
      psi: exp(sigma_psi * e_income - sigma_psi^2 / 2)
      e_market: correlation * e_income + sqrt(1 - correlation^2) * e_stock
      stock: (R + premium) * exp(sigma_r * e_market - sigma_r^2 / 2)
    transitions:
      b: (R + share * (stock - R)) * w
      p: G * psi * p
    constraints: [0 <= share <= 1, w >= 0]
  deposit:
    when: age < entry_age or age >= exit_age
    states: [w, p]
    shocks:
      e_income: normal(mean=0, sd=1, nodes=5, rule=hermite)
    let:
      psi: exp(sigma_psi * e_income - sigma_psi^2 / 2)
    transitions:
      b: R * w
      p: G * psi * p
  income:
    states: [b, p]
    shocks:
      theta: lognormal(mean=1, sigma=sigma_theta, nodes=5)
    transitions:
      m: b + theta * p
      p: p
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]
  mortality:
    states: [a, p]
    utility: (1 - survival) * strength * crra(a + shift * p, rho)
    transitions:
      w: a
      p: p
    weight: survival

order: [invest, deposit, income, consume, mortality]
discount: beta
