# Cake eating, which has a closed form.
horizon: 10
discount: 0.95
stages:
  s:
    states: [w]
    controls: [c]
    utility: sqrt(c)
    transitions: {w: 1.02*(w - c)}
order: [s]
