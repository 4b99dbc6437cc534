# How much of a programme's effect on blood pressure goes through weight. The people are simulated.
version: 1
title: A programme, weight and blood pressure
edges:
  - age -> {programme, weight, pressure}
  - programme -> {weight, pressure}
  - weight -> {pressure, seen}
treatment: programme
outcome: pressure
mediator: weight
selection:
  seen: [pressure]
mechanism:
  age: normal(50, 10)
  programme: bernoulli(expit((age - 50) / 20))
  weight: normal(80 + 0.2 * (age - 50) - 4 * programme, 8)
  seen: bernoulli(expit(2 - (weight - 80) / 15))
  pressure: normal(130 + 0.5 * (age - 50) + 0.75 * (weight - 80) - 2 * programme, 10)
