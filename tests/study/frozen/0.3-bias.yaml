version: 1
title: A stated bias
edges:
  - X -> {A, S, Y}
  - A -> {S, Y}
  - S <-> Y
treatment: A
outcome: Y
selection:
  S: [Y]
regimes: {treated: 1, untreated: 0}
bias:
  S: -.inf
  A: {treated: -0.3, untreated: 0.3}
outcome_range: [0, 100]
