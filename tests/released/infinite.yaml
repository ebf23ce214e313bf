description: Frozen. Saving with two levels of income.
horizon: infinite
parameters: {rho: 2, beta: 0.94, R: 1.02}
discrete:
  y: markov(values=[0.5, 1], matrix=[[0.6, 0.4], [0.1, 0.9]])
stages:
  income:
    states: [k]
    advances: [y]
    transitions:
      m: R * k + y
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]
order: [income, consume]
discount: beta
