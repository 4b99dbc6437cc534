# Antidepressants (A) and lung cancer (Y). Smoking (Z) confounds, and dropout (S) follows a cardiovascular risk
# score (X), a collider between depression (U1) and occupational exposure (U2). No one adjustment set works.
# Case 2 of Zivich and Lu.  Their Table 2:  dag2est simulate graphs/case2.yaml --reps 5000
title: Confounding and selection with no common adjustment set

edges:
  - Z -> A -> Y
  - Z -> Y
  - A <- U1 -> X <- U2 -> Y
  - X -> S
latent: [U1, U2]
treatment: A
outcome: Y
selection:
  S: [Y]

regimes: {treated: 1, untreated: 0}

# The paper's models have main effects only. Without this key, the treatment is crossed with each covariate.
models:
  outcome: main

mechanism:
  U1: bernoulli(0.5)
  U2: bernoulli(0.5)
  Z: bernoulli(0.5)
  A: bernoulli(expit(-2.3 + log(2)*Z + log(4)*U1))
  X: normal(4*U1 - 4*U2, 1)
  S: bernoulli(expit(0.25*X))
  Y: bernoulli(expit(-2 - 2*A + log(2)*Z + log(2)*A*Z + log(4)*U2))

# An entry inherits neither `formula` nor `models` from above.
compare:
  complete-case:
    formula: E[Y | A=a, S=1]
  standard, Z:
    formula: E[E[Y | A=a, Z, S=1]]
    models: {outcome: main}
  standard, X:
    formula: E[E[Y | A=a, X, S=1]]
    models: {outcome: main}
  standard, X and Z:
    formula: E[E[Y | A=a, X, Z, S=1]]
    models: {outcome: main}
  iterated g-computation:
    models: {outcome: main}
  IPW:
    method: ipw
