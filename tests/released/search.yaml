description: Frozen. Job search, with no continuous control.
horizon: 3
discount: 0.95
stages:
  search:
    states: [w]
    choices: {take: [0, 1]}
    shocks: {offer: "uniform(low=1, high=3, nodes=3)"}
    utility: take * 4 * w + (1 - take) * 1.2
    weight: 1 - take
    transitions: {w: offer}
terminal: {constraints: [w >= 0]}
