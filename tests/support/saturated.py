"""Each method, with outcome and propensity models of which just enough are saturated for an exact answer."""

SIDES = [
    ("gcomp", "saturated", "main"),
    ("ipw", "main", "saturated"),
    ("aipw", "saturated", "main"),
    ("aipw", "main", "saturated"),
    ("tmle", "main", "saturated"),
]
