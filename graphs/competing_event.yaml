# A treatment given once, and relapse (Y) over five years. Death without relapse (D) competes with it: the risk is the
# share who relapse while deaths are left to happen. The table has a time in years and a status for each person.
version: 1
title: Relapse, with death as a competing event
visits: {first: 1, last: 5}
edges:
  - "{age, stage} -> {A, D(t), Y(t)}"
  - age -> C(t)
  - A -> {C(t), D(t), Y(t)}
treatment: A
outcome: Y(t)
survival: true
competing: D(t)
censoring: C(t)
regimes: {treated: 1, untreated: 0}
table: {time: years, status: status}
mechanism:
  age: normal(60, 10)
  stage: bernoulli(0.4)
  A: bernoulli(expit(-0.04*(age - 60) + stage - 0.4))
  C(t): bernoulli(expit(-3 + 0.03*(age - 60) + 0.3*A))
  D(t): bernoulli(expit(-3 + 0.06*(age - 60) + 0.3*stage + 0.2*A))
  Y(t): bernoulli(expit(-2.2 + 0.02*(age - 60) + 0.8*stage - 0.7*A))
