# A trial nested in a cohort. Age is known for everyone; treatment and outcome only for those who enrolled.
# The treatment works less well in the old, who enrol less often, so the trial alone overstates it.
title: Generalizing a trial to its cohort

edges:
  - age -> {enrolled, Y}
  - A -> Y             # randomized: nothing points at A
treatment: A
outcome: Y

# An indicator may hide the treatment too. The target stays the whole cohort.
selection:
  enrolled: [A, Y]

mechanism:
  age: normal(60, 10)
  enrolled: bernoulli(expit(3.2 - 0.06*age))
  A: bernoulli(0.5)
  Y: normal(100 + 0.5*age - 20*A + 0.25*A*age, 8)
