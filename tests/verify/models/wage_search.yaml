# Job search: no continuous control, and a weight of 0.
horizon: infinite
discount: 0.95
stages:
  s:
    states: [w]
    choices: {take: [0, 1]}
    shocks: {o: "uniform(low=1, high=3, nodes=9)"}
    utility: take*w/0.05 + (1-take)*1.2
    weight: 1 - take
    transitions: {w: o}
order: [s]
