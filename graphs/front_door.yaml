# Something unmeasured makes people both take up exercise and stay well, so no adjustment will do.
# But exercise acts only through fitness, which shares no unmeasured cause with either: the front door.
title: The front door

edges:
  - exercise -> fitness -> Y
  - exercise <- U -> Y
  - age -> {exercise, fitness, Y}
latent: [U]
treatment: exercise
outcome: Y

mechanism:
  U: normal(0, 1)
  age: normal(0, 1)
  exercise: bernoulli(expit(U - 0.4*age))
  fitness: normal(exercise - 0.3*age, 1)
  Y: normal(0.8*fitness + U - 0.5*age, 1)
