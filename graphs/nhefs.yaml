# Does quitting smoking make people gain weight? The NHEFS example of Hernán and Robins, Causal Inference: What If.
# The data is in the causaldata package; docs/tutorial.md walks through it.
title: Quitting smoking and weight gain (NHEFS)

edges:
  - baseline -> {quit, weighed, gain}
  - quit -> {weighed, gain}
treatment: quit
outcome: gain

# The table has no column for `weighed`, so it retains the rows in which the weight gain is recorded.
selection:
  weighed: [gain]

# A node stands for one column, or for a block of columns that share its arrows.
columns:
  quit: qsmk
  gain: wt82_71
  baseline: [sex, race, age, education, smokeintensity, smokeyrs, exercise, active, wt71]

# Numbers are continuous unless listed here.
types: {education: categorical, exercise: categorical, active: categorical}

regimes: {quit: 1, continued: 0}

# Right-hand sides are written in column names. These are the book's.
models:
  outcome:
    - >-
      qsmk + qsmk:smokeintensity + sex + race + education + exercise + active
      + poly(age, 2) + smokeintensity + I(smokeintensity**2) + poly(smokeyrs, 2) + poly(wt71, 2)
  # For the methods ipw and aipw: one model for each treatment and indicator.
  propensity:
    quit: >-
      sex + race + education + exercise + active
      + poly(age, 2) + poly(smokeintensity, 2) + poly(smokeyrs, 2) + poly(wt71, 2)
    weighed: >-
      qsmk + sex + race + education + exercise + active
      + poly(age, 2) + poly(smokeintensity, 2) + poly(smokeyrs, 2) + poly(wt71, 2)
