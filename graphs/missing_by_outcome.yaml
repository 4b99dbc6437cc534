# The confounder L was looked up mostly for those who had the outcome, and for the treated.
# No chain exists. So the rows that have L are first weighted to stand for everyone.
title: A confounder that goes missing by the outcome

edges:
  - L -> {A, Y}
  - A -> Y
  - {A, Y} -> R
treatment: A
outcome: Y
selection:
  R: [L]

mechanism:
  L: normal(0, 1)
  A: bernoulli(expit(0.8*L))
  Y: bernoulli(expit(-1 + 0.8*L - 0.7*A))
  R: bernoulli(expit(-0.5 + 0.8*A + 2*Y))
