"""Each method in hard samples: bias, coverage and failures."""

import dag2est

METHODS = ("gcomp", "ipw", "aipw", "tmle")
ROLES = {"treatment": "A", "outcome": "Y"}
REPETITIONS = 1000


def confounded(covariate, treatment, outcome, columns=("x", "z"), **keys):
    mechanism = {"L": covariate, "A": treatment, "Y": outcome}
    edges = ["L -> {A, Y}", "A -> Y"]
    return {**ROLES, "edges": edges, "columns": {"L": list(columns)}, "mechanism": mechanism, **keys}


def misspecified(outcome, propensity):
    """Both the treatment and the outcome depend on the square of x."""
    models = {"outcome": f"A + x + z{outcome}", "propensity": {"A": f"x + z{propensity}"}}
    treatment = "bernoulli(expit(-0.6 + 0.4*x + 0.6*x**2 - 0.4*z))"
    return confounded("uniform(-1.7, 1.7)", treatment, "normal(A + x + x**2 + 0.5*z, 1)", models=models)


def rare_outcome(visits):
    """A risk near 5% after dropout, measured at the end."""
    edges = ["L(t) -> {A(t), C(t), Y}", "A(t) -> Y", "{L(t-1), A(t-1)} -> L(t)", "A(t-1) -> A(t)"]
    mechanism = {
        "L(t)": "normal(0.5*lag(L) - 0.3*lag(A), 1)",
        "A(t)": "bernoulli(expit(0.5*L + 1.6*lag(A) - 0.8*(t > 0)))",
        "C(t)": "bernoulli(expit(-2.5 + 0.4*L))",
        "Y": "bernoulli(expit(-2.8 + 0.3*cumsum(L) - 0.2*cumsum(A)))",
    }
    roles = {"treatment": "A(t)", "outcome": "Y", "censoring": "C(t)"}
    return {"visits": visits, "edges": edges, **roles, "mechanism": mechanism}


def small_arm(variance):
    treatment, outcome = "bernoulli(expit(-1.5 + 0.4*x - 0.3*z))", "normal(A + x + 0.5*z + 0.5*u + 0.5*A*x, 1)"
    return confounded("normal(0, 1)", treatment, outcome, "xzuv", variance=variance, models={"outcome": "interactions"})


def clustered(variance):
    """The effect of the treatment differs between clusters."""
    outcome = "normal(A * per_cluster(normal(1, 0.7)) + x + z + per_cluster(normal(0, 1)), 1)"
    return confounded("normal(0, 1)", "bernoulli(expit(0.5*x - 0.3*z))", outcome, cluster="site", variance=variance)


def nonlinear(learners=None):
    treatment = "bernoulli(expit(0.8*sin(2*x) + 0.6*x*z + 0.7*abs(u) - 0.6))"
    outcome = "normal(A*(1 + 0.5*z) + sin(2*x) + 0.8*x*z + abs(u), 1)"
    sides = learners and dict.fromkeys(("outcome", "propensity"), learners)
    return confounded("uniform(-1.7, 1.7)", treatment, outcome, "xzu", learners=sides)


SQUARE = " + I(x**2)"
# Each with its study, the number of people, the methods, and any other arguments of `simulate`.
SETTINGS = {
    "Both models right": (misspecified(SQUARE, SQUARE), 500, METHODS, {}),
    "Outcome model wrong": (misspecified("", SQUARE), 500, METHODS, {}),
    "Probability model wrong": (misspecified(SQUARE, ""), 500, METHODS, {}),
    "Rare outcome, 3 visits": (rare_outcome(3), 500, METHODS, {}),
    "Rare outcome, 5 visits": (rare_outcome(5), 500, METHODS, {}),
    "Small arm, sandwich": (small_arm("sandwich"), 100, METHODS, {}),
    "Small arm, jackknife": (small_arm("jackknife"), 100, METHODS, {}),
    "10 clusters, sandwich": (clustered("sandwich"), 400, METHODS, {"clusters": 10}),
    "10 clusters, jackknife": (clustered("jackknife"), 400, METHODS, {"clusters": 10}),
    "10 clusters, bootstrap": (
        clustered({"method": "bootstrap", "resamples": 100}),
        400,
        METHODS[:1],
        {"clusters": 10},
    ),
    "20 clusters, sandwich": (clustered("sandwich"), 400, METHODS, {"clusters": 20}),
    "20 clusters, jackknife": (clustered("jackknife"), 400, METHODS, {"clusters": 20}),
    "Nonlinear, default models": (nonlinear(), 1000, METHODS, {}),
    "Nonlinear, `splines`": (nonlinear("splines"), 1000, METHODS[2:], {}),
    "Nonlinear, `boosting`": (nonlinear("boosting"), 1000, METHODS[3:], {}),
    "Nonlinear, `forest`": (nonlinear("forest"), 1000, METHODS[3:], {}),
}


def rows_of(label, **changes):
    keys, n, methods, options = SETTINGS[label]
    options = {"reps": REPETITIONS, "progress": False, **options, **changes}
    compared = {
        method: {"method": method, "models": keys.get("models"), "learners": keys.get("learners")} for method in methods
    }
    result = dag2est.simulate(dag2est.Study.from_dict(keys | {"compare": compared}), n, **options)
    for place, row in enumerate(result.tidy().itertuples()):
        figures = f"{row.bias:+.3f}", f"{row.ese:.3f}", f"{row.coverage:.1%}", f"{row.failures / result.reps:.1%}"
        yield *(cell * (not place) for cell in (label, f"{n:,}", f"{row.truth:.3f}")), f"`{row.estimator}`", *figures


def run():
    yield "Setting", "People", "Truth", "Method", "Bias", "ESE", "Coverage", "Failed"
    for label in SETTINGS:
        yield from rows_of(label)
