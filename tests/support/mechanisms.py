"""Studies with a mechanism, for simulations and comparisons."""

import dag2est
from tests.support.studies import GRAPHS, ROLES

MEANS = {
    "visits": 3,
    "edges": ["A(t-1) -> A(t)", "A(<=t) -> Y(t)", "Y(t-1) -> Y(t)", "U(t-1) -> U(t) -> Y(t)"],
    "latent": ["U(t)"],
    "treatment": "A(t)",
    "outcome": "Y(t)",
    "mechanism": {
        "U(t)": "normal(lag(U), 1)",
        "A(t)": "bernoulli(0.3 + 0.4*lag(A))",
        "Y(t)": "normal(t*cumsum(A) + A + 0.5*lag(Y)**2*(t == 1) + U, 1)",
    },
}


def shipped(name, mechanism=(), without=(), **changes):
    keys = dag2est.load(GRAPHS / f"{name}.yaml").to_dict()
    keys |= {"mechanism": keys["mechanism"] | dict(mechanism)} | changes
    return dag2est.Study.from_dict({key: value for key, value in keys.items() if key not in without})


# Z causes no treatment, and sorts after it. The mean of Y is 0.1 + 0.2*L + A*(0.1 + 0.3*L + 0.2*Z).
BINARY = {
    **ROLES,
    "edges": ["L -> A -> Y", "L -> Y", "Z -> Y"],
    "mechanism": {
        "L": "bernoulli(0.4)",
        "Z": "bernoulli(0.5)",
        "A": "bernoulli(0.2 + 0.5*L)",
        "Y": "bernoulli(0.1 + 0.2*L + A*(0.1 + 0.3*L + 0.2*Z))",
    },
}
REGIMES = {  # each with its chance of treatment
    "rule": ({"A": {"rule": "Z & (L == 0)"}}, lambda level, z, a: z * (1 - level)),
    "chance": ({"A": {"chance": "0.3 + 0.6*Z"}}, lambda level, z, a: 0.3 + 0.6 * z),
    "more": ({"A": {"rule": "A | Z"}}, lambda level, z, a: max(a, z)),
    "natural": ({}, lambda level, z, a: a),
    "none": (0, lambda level, z, a: 0),
}
STATED = {name: written for name, (written, _) in REGIMES.items()}
