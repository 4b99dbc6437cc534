# With the other files of release 0.2, every key that it added. Never edit these: each later release must open them.
version: 1
visits: {first: 1, last: 4}
edges:
  - "{W, sex} -> {L(t), A(t), Y(t), D(t)}"
  - "{L(<t), A(t-1)} -> L(t)"
  - "{L(<=t), A(t-1), A(t-2)} -> A(t)"
  - "{L(t), A(t)} -> {C(t), D(t), Y(t)}"
treatment: A(t)
outcome: Y(t)
survival: true
competing: D(t)
censoring: [C(t)]
horizons: [2, 4]
table: {id: person, visit: month}
regimes:
  when_high: {A(t): {rule: "(L > 0) | lag(A)"}}
  nudged: {A(t): {chance: "0.2 + 0.5*sex"}}
  natural: {}
by: [sex]
among: {W: 1}
contrasts:
  prevented: 1 - mean[when_high] / mean[natural]
models:
  outcome: sex*A + W + L + cumsum(A)
  propensity: {A(t): W + L + lag(A) + C(t), C(t): L + A + offset(0.1*W)}
  pooled: true
cluster: clinic
truncate: 0.01
variance: {method: bootstrap, resamples: 50, seed: 3}
mechanism:
  W: bernoulli(0.7)
  sex: bernoulli(0.5)
  L(t): normal(0.3*W + 0.5*lag(L) - 0.5*lag(A) + per_cluster(normal(0, 0.3)), 1)
  A(t): bernoulli(expit(0.5*L + 2*lag(A) - 1))
  C(t): bernoulli(expit(-3 + 0.4*L))
  D(t): bernoulli(expit(-3 + 0.2*sex))
  Y(t): bernoulli(expit(-2 + 0.5*L - 0.4*A))
