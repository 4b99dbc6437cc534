# The confounder L was measured only in some people (R = 1), and who they are depends on the clinic.
# The order matters: first account for R, which uncovers L, and only then adjust for L.
title: A confounder that is missing for some

edges:
  - clinic -> {R, L}
  - L -> {A, Y}
  - A -> Y
treatment: A
outcome: Y

# An indicator may hide a covariate. Had L caused its own missingness (L -> R), there would be no chain.
selection:
  R: [L]

mechanism:
  clinic: bernoulli(0.5)
  R: bernoulli(expit(-0.3 + 2*clinic))
  L: normal(clinic, 1)
  A: bernoulli(expit(-0.3 + 0.6*L))
  Y: normal(L + A + 1.5*A*L, 1)
