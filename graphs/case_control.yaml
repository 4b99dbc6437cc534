# The table holds most of the cases and a few of the others. Risks need one more number: how common the outcome is.
title: A case-control study

edges:
  - age -> {A, Y}
  - A -> Y -> S
treatment: A
outcome: Y
selection:
  S: {hides: all, prevalence: 0.1}

# `simulate` draws the whole population, and the table keeps about a quarter of it.
mechanism:
  age: normal(0, 1)
  A: bernoulli(expit(0.6*age))
  Y: bernoulli(expit(-2.78 + 0.6*age + 0.7*A))
  S: bernoulli(0.18 + 0.72*Y)
