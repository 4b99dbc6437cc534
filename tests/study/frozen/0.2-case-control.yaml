version: 1
edges: ["age -> {A, Y}", "A -> Y -> S"]
treatment: A
outcome: Y
selection:
  S: {hides: all, prevalence: 0.03}
regimes:
  mixed: {A: {chance: {low: 0.25, high: 0.75}}}
  low: low
counts: N
learners: {outcome: forest, propensity: [linear, boosting], folds: 4, seed: 7}
compare:
  targeted: {method: tmle, learners: {outcome: splines, folds: fold}}
