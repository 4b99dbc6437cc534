version: 1
visits: 12
edges: ["W -> {A, Y(t)}", "A -> Y(t)", "A -> C(t)"]
treatment: A
outcome: Y(t)
survival: true
censoring: C(t)
table: {time: days, status: died, step: 30, pattern: "{name}{t}"}
models: {hazard: A*t + W}
variance: jackknife
