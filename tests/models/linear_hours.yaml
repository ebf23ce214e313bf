description: Hours with linear disutility, so that consumption is flat wherever hours are interior.
horizon: 5

parameters:
  rho: 2
  beta: 0.96
  R: 1.02
  chi: 1.5

stages:
  work:
    states: [b]
    observes:
      wage: discrete(values=[0.6, 1, 1.6], probs=[0.3, 0.4, 0.3])
    controls: [hours]
    utility: -chi * hours
    transitions:
      m: b + wage * hours
    constraints: [0 <= hours <= 1]
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]
  interest:
    states: [a]
    transitions:
      b: R * a

order: [work, consume, interest]
discount: beta
