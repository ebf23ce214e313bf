description: Hours and consumption before a discrete choice, so that both need the upper envelope.
horizon: 4
discrete:
  retired: values(0, 1)
stages:
  work:
    states: [b]
    controls: [h]
    utility: 0.5 * log(1 - h)
    transitions: {m: b + (1 - 0.7 * retired) * h}
    constraints: [h >= 0]
  eat: {states: [m], controls: [c], utility: log(c), transitions: {a: m - c}, constraints: [a >= 0]}
  quit:
    states: [a]
    choices: {q: [0, 1]}
    utility: 0.25 * q
    transitions: {b: 1.03 * a, retired: q}
    constraints: [q >= retired]
order: [work, eat, quit]
discount: 0.96
