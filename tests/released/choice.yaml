description: Frozen. An irreversible choice to retire, which folds the endogenous grid.
horizon: 3
parameters: {beta: 0.98, wage: 20, taste: 0}
discrete:
  retired: values(0, 1)
stages:
  decide:
    states: [m]
    choices:
      work: [0, 1]
    taste_shocks: taste
    utility: -work / 2
    transitions:
      m: m
      retired: 1 - work
    constraints: [work <= 1 - retired]
  consume:
    states: [m]
    controls: [c]
    utility: log(c)
    transitions:
      a: m - c
    constraints: [a >= 0]
  income:
    states: [a]
    transitions:
      m: a + (1 - retired) * wage
order: [decide, consume, income]
discount: beta
