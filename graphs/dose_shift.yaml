# What if everyone smoked five fewer cigarettes a day? In a rule, the treatment's own name is its natural value.
title: Five fewer cigarettes a day
edges:
  - age -> {cigarettes, lung}
  - cigarettes -> lung
treatment: cigarettes
outcome: lung
types: {cigarettes: continuous}
regimes:
  fewer: {cigarettes: {rule: "maximum(cigarettes - 5, 0)"}}
  natural: {}
mechanism:
  age: normal(50, 10)
  cigarettes: poisson(exp(0.6 + 0.03*age + normal(0, 0.5)))
  lung: normal(4.5 - 0.02*age - 0.03*cigarettes, 0.5)
