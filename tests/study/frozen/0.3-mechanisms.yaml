version: 1
title: An indirect effect at each dose
edges:
  - X -> {A, M, Y}
  - A -> {M, Y}
  - M -> Y
treatment: A
outcome: Y
types: {A: continuous}
mediator: M
grid:
  d: {from: 0, to: 2, count: 3}
regimes:
  set: {A: {rule: d}}
reference: set(d=0)
msm: d
