"""Small studies over visits, and tables drawn from them."""

import yaml

from dag2est.api.study import spec_of
from dag2est.workflows.simulation.mechanism import draw_table
from tests.support.studies import GRAPHS, study


def shipped(name):
    return yaml.safe_load((GRAPHS / f"{name}.yaml").read_text("utf-8"))


def without(keys, *names):
    return {key: value for key, value in keys.items() if key not in names}


def drawn(keys, n=600):
    return draw_table(spec_of(study(keys)), n, seed=1)


SURVIVAL = without(shipped("survival"), "table") | {"visits": 3}
COMPETING = without(shipped("competing_event"), "table") | {"visits": {"first": 1, "last": 3}}
HAZARD = COMPETING | {"models": {"hazard": "A*t + age + stage"}}
EACH_VISIT = without(SURVIVAL, "survival") | {"mechanism": SURVIVAL["mechanism"] | {"Y(t)": "normal(W + L - A, 1)"}}
END_OF_STUDY = without(SURVIVAL, "survival") | {
    "edges": ["W -> {L(t), A(t), Y}", *SURVIVAL["edges"][1:3], "{L(t), A(t)} -> {C(t), Y}"],
    "outcome": "Y",
    "mechanism": without(SURVIVAL["mechanism"], "Y(t)") | {"Y": "bernoulli(expit(W + 0.3*L_2 - 0.5*A_2))"},
}
