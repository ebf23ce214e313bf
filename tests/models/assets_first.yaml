description: A limit on the incoming state that leaves something to spend there, and incomes near 100.
horizon: infinite
discrete:
  e: tauchen(persistence=0.7, sd=14, nodes=5)
stages:
  consume:
    states: [A]
    controls: [c]
    advances: [e]
    utility: crra(c, 2)
    transitions: {A: 1.02 * (A + 100 + e - c)}
    constraints: [A >= 0]
discount: 0.95
