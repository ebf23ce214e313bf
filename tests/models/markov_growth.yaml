description: Textbook growth in one stage, with next period's capital as the control.
horizon: infinite

parameters:
  rho: 2
  beta: 0.95
  alpha: 0.36
  delta: 0.1

discrete:
  z: markov(values=[0.9, 1, 1.1], matrix=[[0.7, 0.25, 0.05], [0.15, 0.7, 0.15], [0.1, 0.3, 0.6]])

stages:
  plan:
    states: [k]
    controls: [k_next]
    advances: [z]
    utility: crra(z * k^alpha + (1 - delta) * k - k_next, rho)
    transitions:
      k: k_next

order: [plan]
discount: beta
