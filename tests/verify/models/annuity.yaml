# Stages that depend on age, an observed wage, and incomes in the tens of thousands.
horizon: {first: 60, last: 70}
discount: 0.96
stages:
  work:
    when: age < 65
    states: [b]
    observes: {w: "lognormal(mean=40000, sigma=0.3, nodes=3)"}
    controls: [n]
    utility: -n^3/3
    transitions: {m: 1.02*b + w*n}
    constraints: [n >= 0]
  pension:
    when: age >= 65
    states: [b]
    transitions: {m: 1.02*b + 15000}
  consume:
    states: [m]
    controls: [c]
    utility: "log(c)"
    transitions: {a: "m - c"}
    constraints: [a >= 0]
order: [work, pension, consume]
