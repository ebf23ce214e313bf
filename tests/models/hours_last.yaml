description: Work follows consumption, so in the last period savings are worth nothing but debts must be worked off.
horizon: 4
stages:
  eat: {states: [m], controls: [c], utility: log(c), transitions: {b: m - c}}
  work: {states: [b], controls: [h], utility: -h^2.5 / 2.5, transitions: {a: b + h}, constraints: [a >= 0]}
  interest: {states: [a], transitions: {m: 1.03 * a + 0.2}}
order: [eat, work, interest]
discount: 0.96
