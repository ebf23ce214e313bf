description: Frozen. Two Markov states, whose rows a saved file must not confuse.
horizon: 3
parameters: {rho: 2, beta: 0.95, R: 1.02}
discrete:
  job: markov(values=[0.4, 1], matrix=[[0.5, 0.5], [0.1, 0.9]])
  skill: markov(values=[1, 1.5, 2], matrix=[[0.8, 0.2, 0], [0.1, 0.8, 0.1], [0, 0.2, 0.8]])
stages:
  income:
    states: [k]
    advances: [job, skill]
    transitions:
      m: R * k + job * skill
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]
order: [income, consume]
discount: beta
