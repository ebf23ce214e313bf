# A discrete choice with taste shocks and a continuous control, in one stage.
horizon: 6
discount: 0.95
stages:
  s:
    states: [m]
    choices: {h: [0, 0.5, 1]}
    taste_shocks: 0.1
    controls: [c]
    shocks: {w: "lognormal(mean=1, sigma=0.2, nodes=3)"}
    utility: log(c) - 0.6*h^2
    transitions: {m: 1.02*(m - c) + h*w + 0.2}
    constraints: [c <= m]
order: [s]
terminal: {constraints: [c <= m]}
