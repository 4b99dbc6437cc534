# What would the trial's treatment do for those who were not enrolled? Only their age is known.
title: Transporting a trial to those outside it
edges:
  - age -> {enrolled, Y}
  - A -> Y
treatment: A
outcome: Y
selection: {enrolled: [A, Y]}
among: {enrolled: 0}
mechanism:
  age: normal(0, 1)
  enrolled: bernoulli(expit(-0.8*age))
  A: bernoulli(0.5)
  Y: normal(age + A + 0.5*A*age, 1)
