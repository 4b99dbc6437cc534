# Two visits. Treatment changes the next measurement (L1), which steers the next treatment and who drops out.
# No single regression can both adjust for L1 and leave the effect through it alone; a chain of two can.
title: Time-varying treatment with dropout

edges:
  - L0 -> {A0, C1, L1, Y}
  - A0 -> {C1, L1, A1, Y}
  - L1 -> {A1, C2, Y}
  - A1 -> {C2, Y}
  - L1 <- U -> Y
latent: [U]
treatment: [A0, A1]
outcome: Y

# Censoring indicators: 0 keeps a row. Whoever is lost at the first visit has nothing recorded afterwards.
selection:
  C1: {hides: [L1, A1, C2, Y], retained: 0}
  C2: {hides: [Y], retained: 0}

regimes:
  always: {A0: 1, A1: 1}
  late: {A0: 0, A1: 1}
  never: {A0: 0, A1: 0}

mechanism:
  U: normal(0, 1)
  L0: normal(0, 1)
  A0: bernoulli(expit(0.5*L0))
  C1: bernoulli(expit(-2.2 + 0.4*L0 - 0.3*A0))
  L1: normal(0.5*L0 - 0.7*A0 + 0.6*U, 1)
  A1: bernoulli(expit(-0.2 + 0.5*L1 + 0.8*A0))
  C2: bernoulli(expit(-2 + 0.5*L1 - 0.3*A1))
  Y: normal(0.3*L0 + 0.8*L1 - 0.5*A0 - A1 + U, 1)
