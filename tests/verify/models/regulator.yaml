# A linear-quadratic regulator: no limit on the state or the control.
horizon: 6
discount: 0.95
terminal: {value: -x^2, constraints: []}
stages:
  s:
    states: [x]
    controls: [u]
    shocks: {e: "normal(mean=0, sd=0.3, nodes=3, rule=hermite)"}
    utility: -x^2 - 0.5*u^2
    transitions: {x: 0.9*x + u + e}
order: [s]
