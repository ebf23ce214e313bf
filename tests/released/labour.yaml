description: Frozen. Hours at an observed wage, and then consumption.
horizon: 2
parameters: {rho: 3, beta: 0.96, R: 1.02}
stages:
  work:
    states: [b]
    observes:
      wage: discrete(values=[1, 2])
    controls: [hours]
    utility: 2 * crra(1 - hours, 3)
    transitions:
      m: R * b + wage * hours
    constraints: [hours >= 0]
  consume:
    states: [m]
    controls: [c]
    utility: crra(c, rho)
    transitions:
      a: m - c
    constraints: [a >= 0]
order: [work, consume]
discount: beta
