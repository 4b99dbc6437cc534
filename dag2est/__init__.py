"""dag2est: a compiler from causal graphs to estimators."""
