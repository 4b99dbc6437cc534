# The smallest useful study: one set of covariates handles both confounding and dropout.
# Figure 1 of Zivich and Lu.  Try:  dag2est identify graphs/standard.yaml
title: Confounding and selection with a common adjustment set

# Each line is an arrow, a chain of arrows, or a group. An arrow that is absent is an assumption.
edges:
  - X -> {A, S, Y}
  - A -> {S, Y}

treatment: A
outcome: Y

# S is an indicator: Y is recorded only where S = 1.
selection:
  S: [Y]

# Only `dag2est simulate` reads this: one distribution for each node, in terms of its parents.
mechanism:
  X: normal(0, 1)
  A: bernoulli(expit(0.6*X))
  S: bernoulli(expit(1.2 - 0.7*X + 0.5*A))
  Y: bernoulli(expit(-0.5 + X - A))
