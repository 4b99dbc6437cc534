# A treatment that can start or stop at each visit. A marker L both guides it and responds to it, so no single
# regression can adjust for L. People drop out (C), and the outcome Y is an event that ends follow-up.
version: 1
title: Risk over six visits under a time-varying treatment
visits: 6
edges:
  - W -> {L(t), A(t), Y(t)}
  - "{L(t-1), A(t-1)} -> L(t)"
  - "{L(t), A(t-1)} -> A(t)"
  - "{L(t), A(t)} -> {C(t), Y(t)}"
treatment: A(t)
outcome: Y(t)
survival: true
censoring: C(t)
regimes: {always: 1, never: 0}
table: {id: person, visit: visit}
mechanism:
  W: normal(0, 1)
  L(t): normal(0.3*W + 0.5*lag(L) - 0.5*lag(A), 1)
  A(t): bernoulli(expit(0.3*W + 0.5*L + 3*lag(A) - 1.5*(t > 0)))
  C(t): bernoulli(expit(-3 + 0.4*L - 0.3*A))
  Y(t): bernoulli(expit(-2.7 + 0.3*W + 0.5*L - 0.4*A))
