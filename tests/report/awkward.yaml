# Odd names, hostile free text, long equations, and money in thousands.
description: |
  100% of $x_1 & {{ 7 * 7 }} \input{none} """ `tick` #~^ <script>document.title = "run"</script> Jørgensen é β 中
horizon: {first: 60, last: 63}

parameters:
  β: 0.96
  beta: 1
  γ: 3
  R_hat: 1.02
  x0: 2e4
  x_0: 1e-20
  σ_ε: 0.2
  _hidden: 0.3
  größe: 1
  税: 0.1
  a_rather_long_name_for_a_tax: 0.01
  a_rather_long_name_for_a_fee: 0.02
  a_rather_long_name_for_a_levy: 0.03
  a_rather_long_name_for_a_duty: 0.04
  kept: 1 - 税 - a_rather_long_name_for_a_tax - a_rather_long_name_for_a_fee - a_rather_long_name_for_a_levy - a_rather_long_name_for_a_duty
  profile: [1, 1.1, 1.2, 0.7]
  bonus: where(age > 60 and not (age == 62 or age == 63), abs(x_0 - 1 / 3), min(_hidden, 1)) + (age < 61)

stages:
  earn:
    states: [κ]
    shocks:
      E: lognormal(mean=1, sigma=σ_ε, nodes=3)
    transitions:
      cash_on_hand: R_hat * κ / (1 + a_rather_long_name_for_a_tax + a_rather_long_name_for_a_fee + a_rather_long_name_for_a_levy + a_rather_long_name_for_a_duty) + x0 * kept * größe * profile * E + bonus
  spend:
    states: [cash_on_hand]
    controls: [lambda]
    utility: crra(lambda, γ)
    transitions:
      Ω: cash_on_hand - lambda
    constraints: [Ω >= 0]

order: [earn, spend]
discount: β * beta
