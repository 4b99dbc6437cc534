# Does the drug work as well in the frail? And what share of the events would treating everyone prevent?
title: The effect of a drug in the frail and the robust
edges:
  - "{age, frail} -> {drug, Y, S}"
  - age -> frail
  - drug -> {Y, S}
treatment: drug
outcome: Y
selection: {S: [Y]}
regimes: {all: 1, natural: {}, none: 0}
by: frail
contrasts:
  preventable: 1 - mean[all] / mean[natural]
mechanism:
  age: normal(0, 1)
  frail: bernoulli(expit(-0.5 + 0.7*age))
  drug: bernoulli(expit(0.4*age - 0.6*frail))
  S: bernoulli(expit(2 - 0.5*frail + 0.4*drug - 0.3*age))
  Y: bernoulli(expit(-0.8 + 0.4*age + 0.7*frail - drug + 0.8*drug*frail))
