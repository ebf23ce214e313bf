description: A portfolio stage that does not repeat the borrowing limit of the stage before it.
horizon: 4
stages:
  eat: {states: [m], controls: [c], utility: "crra(c, 4)", transitions: {a: m - c}, constraints: [a >= 0]}
  invest:
    states: [a]
    controls: [s]
    shocks: {r: "lognormal(mean=1.06, sigma=0.15, nodes=5)"}
    transitions: {m: a * (1.01 + s * (r - 1.01)) + 1}
    constraints: [0 <= s <= 1]
order: [eat, invest]
discount: 0.95
