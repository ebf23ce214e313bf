extends: saver.yaml
description: The saver with exponential risk. Income comes last, so that the place of the discount factor matters.
risk: exponential(aversion=theta)

parameters:
  gamma: null
  theta: 2

order: [consume, income]
