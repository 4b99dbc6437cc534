# Quitting smoking and death within ten years, by month, after Program 17.4 of Hernán and Robins, Causal Inference: What If.
# The book also adjusts for the change in smoking by 1982. That is left out here, since it all but tells who quit.
# examples/nhefs_mortality.py makes the column `months` from the causaldata package, and fits this study.
version: 1
title: Quitting smoking and ten-year mortality in NHEFS
visits: 120
edges:
  - baseline -> {quit, died(t)}
  - quit -> died(t)
treatment: quit
outcome: died(t)
survival: true
regimes: {quit: 1, continued: 0}
table: {time: months, status: death}
columns:
  quit: qsmk
  baseline: [sex, race, age, education, smokeintensity, smokeyrs, exercise, active, wt71]
types: {education: categorical, exercise: categorical, active: categorical}
models:
  hazard: >-
    qsmk*(t + I(t**2)) + sex + race + age + I(age**2) + education + smokeintensity + I(smokeintensity**2)
    + smokeyrs + I(smokeyrs**2) + exercise + active + wt71 + I(wt71**2)
