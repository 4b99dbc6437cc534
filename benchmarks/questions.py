"""Rules, groups, contrasts and formulas beyond chains: bias, coverage, failures and warnings of default models."""

from typing import NamedTuple

import numpy as np

import dag2est
from benchmarks.follow_up import METHODS, keys_of
from dag2est.workflows.simulation.mechanism import draw_table
from dag2est.workflows.simulation.preparation import prepare

SIZES, REPETITIONS = (400, 2000), 200
NO_MODIFIER = {"Y": "normal(0.4*age + 0.7*frail - 0.5*drug, 1)"}


class Question(NamedTuple):
    keys: dict
    measure: str = "difference"
    methods: tuple[str, ...] = METHODS


def drug(mechanism=(), **changes):
    """The study of subgroups, with another question."""
    keys = keys_of("subgroups", dict(mechanism))
    return {key: keys[key] for key in keys if key not in ("by", "contrasts", "regimes", "reference")} | changes


def against_none(how):
    return drug(regimes={"policy": {"drug": how}, "none": 0})


QUESTIONS = {
    "rule": Question(against_none({"rule": "age > 0"})),
    "rule over visits": Question(
        keys_of("dynamic_rule", {}, regimes={"when_high": {"A(t)": {"rule": "(L > 0) | lag(A)"}}, "natural": {}})
    ),
    "chance": Question(against_none({"chance": "0.2 + 0.5*frail"})),
    "dose shift": Question(keys_of("dose_shift", {}), methods=("gcomp",)),
    "natural course": Question(drug(regimes={"natural": {}}), "mean"),
    "`by`, a modifier": Question(drug(by="frail")),
    "`by`, no modifier": Question(drug(NO_MODIFIER, by="frail")),
    "the treated": Question(drug(among={"drug": 1})),
    "transport": Question(keys_of("transport_trial", {})),
    "attributable fraction": Question(
        drug(regimes={"natural": {}, "all": 1}, contrasts={"fraction": "1 - mean[all]/mean[natural]"}), "fraction"
    ),
    "missing by the outcome": Question(keys_of("missing_by_outcome", {})),
    "case-control": Question(keys_of("case_control", {})),
    "front door": Question(keys_of("front_door", {}), methods=("gcomp",)),
}


def performance(study, method, tables, truths):
    """The table's cells, and every error and warning. It goes through `fit`, since `simulate` skips the screens."""
    estimator, truth = dag2est.compile(study, method), np.array([one.value for one in truths])
    results, p_values, messages, warned = [], [], [], 0
    for table in tables:
        try:
            fit = estimator.fit(table, progress=False)
        except dag2est.Error as error:
            messages.append(f"Error: {error}")
            continue
        rows = fit.tidy()
        rows = rows[rows["measure"] == truths[0].measure].tail(len(truths))
        results.append([rows[column].to_numpy() for column in ("estimate", "conf_low", "conf_high")])
        if truths[0].group:
            p_values.append(fit.heterogeneity().set_index("measure")["p_value"][truths[0].measure])
        warned += bool(fit.warnings)
        messages += fit.warnings
    estimate, low, high = np.transpose(results, (1, 0, 2))
    figures = [
        (truth, "+.3f"),
        (estimate.mean(axis=0) - truth, "+.3f"),
        (estimate.std(axis=0, ddof=1), ".3f"),
        (((low <= truth) & (truth <= high)).mean(axis=0), ".1%"),
    ]
    cells = [" / ".join(format(value, form) for value in values) for values, form in figures]
    rejected = f"{np.mean(np.less(p_values, 0.05)):.1%}" if p_values else ""
    return (*cells, f"{1 - len(results) / len(tables):.1%}", f"{warned / len(results):.1%}", rejected), messages


def results_of(question, sizes=SIZES, seeds=range(REPETITIONS)):
    """At the last horizon, and in each group."""
    study = dag2est.Study.from_dict(question.keys)
    truths = prepare(study._spec, 2000, 2000, 0, question.measure).truths
    truths = [truth for truth in truths if truth.visit == truths[-1].visit]
    for n in sizes:
        tables = [draw_table(study._spec, n, seed) for seed in seeds]
        for method in question.methods:
            yield n, method, *performance(study, method, tables, truths)


def accuracy():
    yield "Question", "People", "Method", "Truth", "Bias", "ESE", "Coverage", "Failed", "Warned", "Groups differ"
    for name, question in QUESTIONS.items():
        for n, method, cells, _ in results_of(question):
            yield name, f"{n:,}", f"`{method}`", *cells
