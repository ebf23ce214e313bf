description: Two Markov chains, one varying with age. Skill moves a step at a time, so the natural limit depends on it.
horizon: 6

parameters:
  rho: 2
  beta: 0.96
  R: 1.03
  benefit: 0.4
  find: 0.7 - 0.08 * age
  lose: 0.05 + 0.02 * age

discrete:
  job: markov(values=[0, 1], matrix=[[1 - find, find], [lose, 1 - lose]])
  skill: markov(values=[0.6, 1, 1.5], matrix=[[0.8, 0.2, 0], [0.1, 0.7, 0.2], [0, 0.15, 0.85]])

stages:
  income:
    states: [k]
    advances: [job, skill]
    transitions:
      m: R * k + skill * (benefit + (1 - benefit) * job)
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c

order: [income, consume]
discount: beta
