# M comes before the treatment and is associated with both it and the outcome, yet adjusting for it creates bias.
# `dag2est identify` leaves out M and the instrument Z, keeps the predictor P, and says why.
title: M-bias

edges:
  - A -> Y
  - A <-> M <-> Y      # each <-> is a common cause that nobody measured
  - Z -> A
  - P -> Y
treatment: A
outcome: Y

# With no `mechanism`, `dag2est simulate` makes a random one that fits the graph.
compare:
  derived: {}
  adjusting for everything:
    formula: E[E[Y | A=a, M, P, Z]]
