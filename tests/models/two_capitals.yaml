description: Growth with physical and human capital. Both accumulate log-linearly, which gives a closed form.
horizon: infinite

parameters:
  beta: 0.9
  A: 6
  alpha: 0.3
  gamma: 0.35
  delta_k: 0.3
  delta_h: 0.15

discrete:
  z: tauchen(persistence=0.8, sd=0.1, nodes=3, width=1.5)

stages:
  plan:
    states: [k, h]
    controls: [invest, train]
    advances: [z]
    let:
      output: A * exp(z) * k^alpha * h^gamma
    utility: log(output - invest - train)
    transitions:
      k: k^(1 - delta_k) * invest^delta_k
      h: h^(1 - delta_h) * train^delta_h
    constraints: [invest >= 0, train >= 0]

discount: beta
