# A vaccine trial. The vaccine (A) and poor health (U) both cause pain at the injection site (X),
# and people in pain drop out (S). Ignoring X leaves selection bias; adjusting for it in the usual way adds more.
# Case 1 of Zivich and Lu.  Their Table 1:  dag2est simulate graphs/case1.yaml --reps 5000
title: Treatment-induced selection

edges:
  - A -> Y
  - A -> X <- U -> Y
  - X -> S
latent: [U]          # never adjusted for, even if the table has such a column
treatment: A
outcome: Y
selection:
  S: [Y]

# Names for the regimes. Contrasts are taken against the last.
regimes: {vaccine: 1, placebo: 0}

mechanism:
  A: bernoulli(0.5)
  U: normal(0, 1)
  X: normal(-1 + 2*A + U, 1)
  S: bernoulli(expit(2 - X))
  Y: bernoulli(expit(0.5 + 0.75*U - A))

# Estimators for `compare` and `simulate`. A stated formula runs even if the graph does not justify it, with a warning.
compare:
  complete-case:
    formula: E[Y | A=a, S=1]
  standard g-computation:
    formula: E[E[Y | A=a, X, S=1]]
  modified g-computation:
    method: gcomp
  IPW:
    method: ipw
