version: 1
title: Intervals with dates, codes and gaps
visits: 4
edges:
  - W -> {L(t), A(t), Y(t)}
  - "{L(t-1), A(t-1)} -> L(t)"
  - "{L(t), A(t-1)} -> A(t)"
  - "{L(t), A(t)} -> {C(t), D(t), Y(t)}"
treatment: A(t)
outcome: Y(t)
survival: true
competing: D(t)
censoring: C(t)
derive:
  begins: from_date - enrolled
  ends: to_date - enrolled
where: site != 'pilot' & L_0 > 0
dates: {order: dmy, earliest: 1950}
carry: {L(t): 2}
table:
  id: person
  start: begins
  stop: ends
  status: ended
  step: 30
  codes: {censored: 0, event: 2, competing: [1, 3]}
  final: true
  last_values: false
