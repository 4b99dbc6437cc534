# When to start treatment: once the CD4 count falls below x, with one visit's grace. The cohort is simulated.
version: 1
title: When to start treatment
visits: 5
edges:
  - age -> {cd4(t), treated(t), died(t)}
  - "{cd4(t-1), treated(t-1)} -> cd4(t)"
  - "{cd4(t), treated(t-1)} -> treated(t)"
  - "{cd4(t), treated(t)} -> died(t)"
  - cd4(t-1) -> lost(t)
treatment: treated(t)
outcome: died(t)
survival: true
censoring: lost(t)
table: {id: id, start: start, stop: stop, status: died, step: 6}
where: age < 60
grid: {x: [250, 300, 350, 400, 450]}
regimes:
  start:
    treated(t): {rule: "lag(treated) | ((t > 0) & (lag(cd4) < x)) | ((cd4 < x) & treated)"}
reference: start(x=250)
horizons: [4]
msm: I((x - 350) / 100)
mechanism:
  age: normal(42, 10)
  cd4(t): normal(ifelse(t == 0, 470, 0.8 * lag(cd4) + 45) + 70 * lag(treated) - (age - 42), ifelse(t == 0, 90, 50))
  treated(t): bernoulli(ifelse(lag(treated), 0.98, expit(-1.3 - (cd4 - 350) / 120 + (age - 42) / 50)))
  lost(t): bernoulli(ifelse(t == 0, 0, expit(-3.2 - (lag(cd4) - 400) / 300)))
  died(t): bernoulli(expit(-2.9 - (cd4 - 350) / 130 - 0.7 * treated + (age - 42) / 40))
