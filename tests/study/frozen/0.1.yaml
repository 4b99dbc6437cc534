# Every key of format version 1. Never edit this file: each later release must still open it.
version: 1
$schema: study.schema.json
title: "Two doses, with dropout: größe and all"
edges:
  - L0 -> A0 -> L1 -> A1 -> Y
  - {L0, L1, A0} -> Y      # a group
  - L1 <- U -> Y
  - L0 <-> "risk score"
  - [L1, C]
  - risk score -> S
  - site
latent: [U]
treatment: [A1, A0]
outcome: Y
selection:
  C: {hides: [Y], retained: 0}
  S: {hides: all}
regimes:
  always: 1
  late: {A0: 0, A1: 1}
  never: false
reference: late
columns: {L0: [age, education], Y: died}
types: {L0: continuous, education: categorical}
event: "yes"
adjust: minimal
formula: E[E[E[Y | A0=a0, A1=a1, L0, L1, C=0, S=1] | A0=a0, L0, S=1]]
models:
  outcome: ["A0 + A1 + age + L1", "A0 + age"]
  propensity: {A0: 1, A1: saturated, C: L1}
  family: binomial
weights: w
cluster: site
missing: [-99, refused]
complete_cases: true
mechanism:
  U: normal(0, 1)
  A0: bernoulli(expit(L0))
compare:
  default:
  weighted: {method: ipw, models: {propensity: saturated}}
  crude:
    formula: E[Y | A0=a0, A1=a1]
positions: {A0: [0, 1], Y: [2.5, -1]}
