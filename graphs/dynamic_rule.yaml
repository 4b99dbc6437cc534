# When should treatment start? The rule starts it once the marker L is above 0, and never stops it.
# The natural course sets no treatment, so it shows what the rule would gain over present practice.
title: Starting treatment once a marker is high
visits: 5
edges:
  - W -> {L(t), A(t), Y(t)}
  - "{L(t-1), A(t-1)} -> L(t)"
  - "{L(t), A(t-1)} -> A(t)"
  - "{L(t), A(t)} -> {C(t), Y(t)}"
treatment: A(t)
outcome: Y(t)
survival: true
censoring: C(t)
regimes:
  when_high: {A(t): {rule: "(L > 0) | lag(A)"}}
  always: 1
  natural: {}
table: {id: person, visit: visit}
mechanism:
  W: normal(0, 1)
  L(t): normal(0.3*W + 0.5*lag(L) - 0.5*lag(A), 1)
  A(t): bernoulli(expit(-0.7 + 0.3*W + 0.8*L + 3*lag(A)))
  C(t): bernoulli(expit(-3 + 0.4*L - 0.3*A))
  Y(t): bernoulli(expit(-2.5 + 0.3*W + 0.5*L - 0.6*A))
