# Log utility in levels, with a credit limit and a bequest that scale with income.
horizon: 8
discount: 0.95
normalize: p
stages:
  income:
    states: [k, p]
    shocks: {psi: "lognormal(mean=1.01, sigma=0.1, nodes=3)", y: "lognormal(mean=1, sigma=0.2, nodes=3)"}
    transitions: {m: 1.02*k + y*psi*p, p: psi*p}
  consume:
    states: [m, p]
    controls: [c]
    utility: log(c)
    transitions: {a: m - c, p: p}
    constraints: [a >= -0.3*p]
order: [income, consume]
terminal: {value: 2*log(a + p)}
