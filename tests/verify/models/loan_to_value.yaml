# A borrowing limit that depends on the state.
horizon: 8
discount: 0.95
stages:
  income:
    states: [k]
    shocks: {y: "lognormal(mean=1, sigma=0.25, nodes=5)"}
    transitions: {m: "1.03*k + y"}
  consume:
    states: [m]
    controls: [c]
    utility: "crra(c,2)"
    transitions: {a: "m - c"}
    constraints: [a >= -0.3*m]
order: [income, consume]
