"""Rules, chances, groups and a study's own contrasts, in scripts and in mathematics."""

import numpy as np
import pytest

import dag2est
from dag2est.output.emit.program.program import Program
from dag2est.output.emit.stacked import Stacked
from tests.support.mathematics import log_of, needs_pdflatex
from tests.support.scripts import assert_agrees, estimates, loaded
from tests.support.studies import CONFOUNDED, METHODS, VISITS, confounded_table, study, visits_table
from tests.support.visit_studies import SURVIVAL, drawn, shipped, without

pytestmark = pytest.mark.filterwarnings("ignore::dag2est.errors.StudyWarning")

MAIN = {"models": {"outcome": "main"}}
TWO_STEPS = without(VISITS, "reference") | MAIN
TWO_STEPS["regimes"] = {
    "ruled": {"A0": {"rule": "L0 > 0"}, "A1": {"rule": "A0 | (L1 > 0)"}},
    "mixed": {"A0": {"chance": "expit(L0)"}, "A1": {"rule": "A1 & (A0 | (L1 > 0))"}},
    "natural": {},
}
FOLLOWED = without(SURVIVAL, "mechanism") | MAIN | {"visits": 2}
RULES = {"high": {"A(t)": {"rule": "(L > 0) | lag(A)"}}, "nudged": {"A(t)": {"chance": "0.3 + 0.4*(L > 0)"}}}
NATURAL = {"kept_on": {"A(t)": {"rule": "A | lag(A)"}}, "natural": {}}
ARMS = {
    "by_size": {"A": {"rule": "ifelse(L > 0, 'high', 'low')"}},
    "raised": {"A": {"rule": "ifelse(A == 'none', 'low', A)"}},
    "drawn": {"A": {"chance": {"high": "0.5*expit(L)", "low": "0.5 - 0.5*expit(L)", "none": 0.5}}},
}


def check(keys, data, method, blind=True):
    estimator = dag2est.compile(study(keys), method)
    assert_agrees(estimator, data, [estimator.to_python(data), *([estimator.to_python()] if blind else [])], 1e-8)


def table_for(keys, n=600):
    return drawn(without(keys, "by", "among", "contrasts") | {"regimes": {"a": 1, "b": 0}}, n)


def grouped_table():
    return confounded_table(500).assign(G=np.arange(500) % 2)


GROUPED = CONFOUNDED | MAIN | {"columns": {"L": ["L", "G"]}, "by": "G", "among": {"A": 1}}
GROUPED["contrasts"] = {"ratio of_ %": "(1 - mean[1]) / (2 * mean[0] / mean[1])"}


@pytest.mark.parametrize(("name", "method"), [("subgroups", "ipw"), ("transport_trial", "aipw")])
def test_shipped_studies(name, method):
    check(shipped(name), table_for(shipped(name)), method)


@pytest.mark.parametrize("terms", ["cigarettes*age", "bs(cigarettes, df=4) + age"])
def test_a_shift(terms):
    check(shipped("dose_shift") | {"models": {"outcome": terms}}, table_for(shipped("dose_shift")), "gcomp")


@pytest.mark.parametrize("method", METHODS)
def test_a_rule_reads_what_the_regime_gave(method):
    check(TWO_STEPS, visits_table(700), method, blind=False)


@pytest.mark.parametrize("method", METHODS)
def test_levels_in_words(method):
    data = confounded_table(500).assign(A=np.random.default_rng(0).choice(["none", "low", "high"], 500))
    check(CONFOUNDED | MAIN | {"regimes": ARMS}, data, method, blind=method == "ipw")


def test_a_number_stands_for_a_word_and_a_rule_reads_text():
    data = grouped_table().replace({"A": {0: "No", 1: "Yes"}, "G": {0: "north", 1: "south"}})
    keys = without(GROUPED, "by", "contrasts") | {"among": {"G": "south"}}
    check(keys | {"regimes": {"some": {"A": {"rule": "(G == 'south') & (L > 0)"}}, "none": 0}}, data, "aipw")


@pytest.mark.parametrize("method", METHODS)
def test_groups_among_the_treated(method):
    check(GROUPED, grouped_table(), method, blind=method == "gcomp")


@pytest.mark.parametrize(
    ("regimes", "method", "more"),
    [
        (RULES, "gcomp", {}),
        (RULES, "aipw", {"among": {"A_0": 1}}),
        (RULES, "ipw", {"models": {"pooled": True}}),
        (NATURAL, "ipw", {"models": {"pooled": True}}),
        (NATURAL, "aipw", {"by": "W", "contrasts": {"saved": "1 - mean[kept_on] / mean[natural]"}}),
    ],
)
def test_over_visits(regimes, method, more):
    data = drawn(SURVIVAL | {"visits": 2}, 700).eval("W = 1 * (W > 0)")
    check(FOLLOWED | {"regimes": regimes} | more, data, method, blind=False)


def test_a_hazard_under_a_rule_in_a_long_table():
    shape = {"table": {"id": "person", "visit": "visit"}}
    keys = FOLLOWED | shape | {"visits": 3, "edges": ["W -> {A(t), Y(t), C(t)}", "A(t-1) -> A(t)", "A(<=t) -> Y(t)"]}
    keys["regimes"] = {"by_turns": {"A(t)": {"rule": "ifelse(t > 0, (1 / t > 0) - lag(A), W > 0)"}}, "never": 0}
    check(keys | {"models": {"hazard": "W + A + cumsum(A) + t"}}, drawn(SURVIVAL | shape), "gcomp")


def test_a_contrast_is_left_out_where_there_are_no_events():
    data = drawn(SURVIVAL | {"visits": 2}).query("Y_0 != 1")
    check(FOLLOWED | {"contrasts": {"saved": "1 - mean[always] / mean[never]"}}, data, "gcomp", blind=False)


@pytest.mark.parametrize("method", METHODS)
def test_the_length_does_not_grow_with_the_visits(method):
    keys = without(shipped("dynamic_rule"), "mechanism") | {"by": "W"}
    assert len({dag2est.compile(study(keys, visits=n), method).to_python().count("\n") for n in (7, 9)}) == 1


@pytest.mark.parametrize(
    ("keys", "change", "message"),
    [
        (GROUPED, "G = G + (L > 1)", "'G' holds"),
        (CONFOUNDED | {"regimes": {"a": {"A": {"rule": "1 + (L > 1)"}}, "b": 0}}, "L = L", "the value 2"),
        (CONFOUNDED | {"regimes": {"a": {"A": {"chance": "L"}}, "b": 0}}, "L = L", "from 0 to 1"),
    ],
)
@pytest.mark.parametrize("method", ["gcomp", "ipw"])
def test_a_table_that_breaks_what_was_presumed(keys, change, message, method):
    with pytest.raises(ValueError, match=message):
        loaded(dag2est.compile(study(keys), method).to_python())["stack"](grouped_table().eval(change))


def test_every_operation_in_a_contrast():
    own = "(mean[1] > 0) - (mean[0] > 0 & mean[1] < 2) + (-2) ** 2 * logit(mean[1]) / (7 % (mean[0] + 3)) ** 2"
    estimator = dag2est.compile(study(CONFOUNDED | MAIN | {"contrasts": {"step1": own}}))
    data = confounded_table()
    found, expected = estimates(estimator.to_python(), data).loc["step1"], estimator.fit(data).contrast(own)
    assert (found["estimate"], found["std_error"]) == pytest.approx((expected.estimate, expected.std_error), rel=1e-5)
    assert r"\mathbf{1}(\mu^{\text{1}} > 0)" in estimator.to_latex()


@pytest.mark.parametrize("method", METHODS)
def test_rules_on_natural_values_and_chances(method):
    regimes = {"a": {"A": {"rule": "A | (L > 0)"}}, "b": {"A": {"chance": "expit(L)"}}, "c": {"A": {"rule": "L > 0"}}}
    check(CONFOUNDED | MAIN | {"regimes": regimes}, confounded_table(200), method)


@pytest.mark.parametrize("method", ["ipw", "aipw"])
@pytest.mark.parametrize("keys", [TWO_STEPS, GROUPED, FOLLOWED | {"regimes": RULES | NATURAL, "by": "W"}])
def test_no_two_symbols_look_alike(keys, method):
    stack = Stacked(Program(dag2est.compile(study(keys), method)._plan()))
    symbols = [(row.symbol, row.domain) for row in (*stack.equations, *stack.definitions)]
    assert len(set(symbols)) == len(symbols)


@needs_pdflatex
@pytest.mark.parametrize("keys", [TWO_STEPS, GROUPED, shipped("dynamic_rule")], ids=["rules", "groups", "visits"])
def test_documents_compile_and_fit_the_page(keys, tmp_path):
    assert "Overfull" not in log_of(dag2est.compile(study(keys), "aipw").to_latex(), tmp_path)


def test_each_proof_names_its_regimes():
    estimator = dag2est.compile(study(TWO_STEPS))
    assert all(f"Proof for '{name}'" in estimator.to_latex() for name in TWO_STEPS["regimes"])
    assert all(f"The target of '{name}'" in estimator.to_python() for name in TWO_STEPS["regimes"])
