name: career
description: A Markov wage, a portfolio choice and an irreversible retirement choice in one model.
horizon: 8

parameters:
  rho: 2
  beta: 0.96
  R: 1.02
  premium: 0.03
  sigma_r: 0.2
  pension: 0.3
  effort: 0.5
  taste: 0.1

discrete:
  retired: values(0, 1)
  wage: markov(values=[0.8, 1.4], matrix=[[0.8, 0.2], [0.3, 0.7]])

stages:
  decide:
    states: [m]
    choices:
      work: [0, 1]
    taste_shocks: taste
    utility: -effort * work
    transitions:
      m: m
      retired: 1 - work
    constraints: [work <= 1 - retired]
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]
  invest:
    states: [w]
    controls: [share]
    shocks:
      stock: lognormal(mean=R + premium, sigma=sigma_r, nodes=5)
    transitions:
      b: (R + share * (stock - R)) * w
    constraints: [0 <= share <= 1, w >= 0]
  income:
    states: [b]
    advances: [wage]
    transitions:
      m: b + (1 - retired) * wage + retired * pension

order: [decide, consume, invest, income]
discount: beta
