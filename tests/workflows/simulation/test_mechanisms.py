import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import dag2est
from dag2est.workflows.simulation.mechanism import Mechanism, draw_table
from dag2est.workflows.simulation.sampler import Sampler
from tests.support.simulations import quiet_simulation
from tests.support.studies import CONFOUNDED, GRAPHS, METHODS, ROLES, study

SIMPLE = {"L": "normal(0, 1)", "A": "bernoulli(expit(L))", "Y": "normal(A + L, 1)"}


def table(keys=CONFOUNDED, n=2000, **mechanism):
    return draw_table(study(keys, mechanism={**SIMPLE, **mechanism})._spec, n, 1)


@pytest.mark.parametrize(
    "text, reference",
    [
        ("normal(3, 2)", stats.norm(3, 2)),
        ("normal(sd=2, mean=3)", stats.norm(3, 2)),
        ("3 + 2*normal(0, 1)", stats.norm(3, 2)),
        ("bernoulli(0.2)", stats.bernoulli(0.2)),
        ("binomial(7, 0.3)", stats.binom(7, 0.3)),
        ("poisson(2.5)", stats.poisson(2.5)),
        ("uniform(-1, 4)", stats.uniform(-1, 5)),
        ("lognormal(0.5, 0.4)", stats.lognorm(0.4, scale=np.exp(0.5))),
        ("exponential(3)", stats.expon(scale=3)),
        ("gamma(2, 3)", stats.gamma(2, scale=3)),
        ("beta(2, 5)", stats.beta(2, 5)),
        ("categorical(0.2, 0.5, 0.3)", stats.rv_discrete(values=([0, 1, 2], [0.2, 0.5, 0.3]))),
        ("categorical(-1=0.2, 10=0.8)", stats.rv_discrete(values=([-1, 10], [0.2, 0.8]))),
        ("multilogit(1000, 1000 + log(3))", stats.bernoulli(0.75)),
    ],
)
def test_each_distribution_is_the_one_it_names(text, reference):
    drawn = table(n=40_000, Y=text)["Y"]
    points = reference.ppf([0.1, 0.3, 0.6, 0.9])
    assert [(drawn <= point).mean() for point in points] == approx(reference.cdf(points), abs=0.01)
    mechanism = Mechanism(study(CONFOUNDED, mechanism={**SIMPLE, "Y": text})._spec, 0)
    means = mechanism.sample(mechanism.variable("Y"), Sampler({}, np.random.default_rng(0), 40_000), mean=True)
    assert means.mean() == approx(reference.mean(), rel=0.01)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("-L**2 + 2^-1", lambda x: 0.5 - x**2),
        ("2**3**2 - 8/4/2 - 1 - 1e1", lambda x: 500),
        ("(L > 0) + (L > 1) - (L <= -1)", lambda x: 1.0 * (x > 0) + (x > 1) - (x <= -1)),
        ("L > 1 | L < 0 & L > -1", lambda x: 1.0 * ((x > 1) | ((x < 0) & (x > -1)))),
        ("ifelse(L > 0, log(L), 0)", lambda x: np.log(x.where(x > 0, 1))),
        ("logit(expit(L)) + clip(L, 0, 1) + round(max(L, 0))", lambda x: x + x.clip(0, 1) + x.clip(0).round()),
        ("+".join(["L"] * 5000), lambda x: 5000 * x),
        (0.25, lambda x: 0.25),
    ],
    ids=range(8),
)
def test_arithmetic(text, expected):
    drawn = table(n=50, Y=text)
    assert drawn["Y"].to_numpy() == approx(np.broadcast_to(expected(drawn["L"]), 50))


@pytest.mark.parametrize("name", ["S", "E", "I", "N", "lambda", "log", "normal", "U", "bmi.1", "âge", "x (kg)", "IL-6"])
def test_any_name_is_the_users_variable(name):
    written = name if name.replace(".", "").isalnum() else f'"{name}"'
    keys = {**ROLES, "edges": [[name, "Y"], ["A", "Y"]]}
    stated = study(keys, mechanism={name: "normal(0, 1)", "A": "bernoulli(0.5)", "Y": f"2*{written} + `A`"})
    drawn = draw_table(stated._spec, 20, 0)
    assert drawn["Y"].to_numpy() == approx(2 * drawn[name] + drawn["A"])
    assert name in draw_table(study(keys)._spec, 20, 0)


@pytest.mark.parametrize(
    "text, complaint",
    [
        ("normal(Y, 1)", "before that has been drawn"),
        ("normal(LL, 1)", "Did you mean 'L'"),
        ("normall(0, 1)", "Did you mean 'normal'"),
        ("normal(0)", r"write normal\(mean, sd\)"),
        ("normal(0, mean=1)", "each argument once"),
        ("normal(0, 1", "ends too soon"),
        ("normal(2 L, 1)", "unexpected"),
        ("normal(0, L)", "sd in normal.. must be 0 or more"),
        ("bernoulli(0.5 + L)", "from 0 to 1"),
        ("poisson(1e300)", "mean in poisson"),
        ("binomial(2.5, 0.5)", "whole number"),
        ("uniform(1, 0)", "high minus low"),
        ("categorical(0.2, 0.3)", "sum of the probabilities"),
        ("categorical(a=0.5, 0.5)", "a name of its own"),
        ("1 + categorical(a=0.5, b=0.5)", "larger expression"),
        ("log(L)", "finite number"),
        ("log(L, 2)", "takes 1"),
        ("normal(9**9**9, 1)", "finite number"),
        ("1e999", "too large"),
        ("L == 'a'", "levels are words"),
        ("__import__('os')", "no distribution or function"),
        ("L.__class__", "not in the graph"),
        ("(" * 30 + "1" + ")" * 30, "nests deeper"),
        ("-" * 5000 + "1", "nests deeper"),
        ("2**" * 5000 + "1", "nests deeper"),
    ],
    ids=lambda value: value[:25],
)
def test_bad_mechanisms_are_refused(text, complaint):
    with pytest.raises(dag2est.SpecError, match=f"mechanism of 'Y'.*{complaint}"):
        table(Y=text)


def test_errors_give_the_line(tmp_path):
    path = tmp_path / "study.yaml"
    head = "edges: [L -> A -> Y]\ntreatment: A\noutcome: Y\nmechanism:\n  L: normal(0, 1)\n  A: bernoulli(0.5)\n"
    for tail, complaint in [("  Y: normal(L, 1)", "study.yaml:7: .*not a parent"), ("", "study.yaml:4: .*for 'Y'")]:
        path.write_text(head + tail)
        with pytest.raises(dag2est.SpecError, match=complaint):
            draw_table(dag2est.load(path)._spec, 5, 0)


PIECES = [*"LAY(),=*+-<;", "**", "==", "0.5", "2", "'a'", '"L"', "normal(", "categorical(", "binomial(", "log(", "U("]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(max_size=12))
def test_any_text_gives_numbers_or_a_spec_error(text):
    try:
        drawn = table(n=5, Y=text)
    except dag2est.SpecError as error:
        assert "mechanism" in str(error)
    else:
        assert drawn["Y"].notna().all()


def test_blocks_and_renamed_columns():
    keys = {**CONFOUNDED, "columns": {"L": ["age", "twice"], "A": "drug"}, "weights": "w", "cluster": "id"}
    drawn = table(keys, L="age = normal(50, 5); twice = 2*age", A="age > 50", Y="A + drug + twice")
    assert list(drawn) == ["age", "twice", "drug", "Y", "w", "id"]
    assert drawn["Y"].to_numpy() == approx(2 * (drawn["age"] > 50) + 2 * drawn["age"])
    assert (drawn["w"] == 1).all() and drawn["id"].is_unique
    alike = table(keys, A="bernoulli(0.5)", Y="age")
    assert abs(alike["age"].corr(alike["twice"])) < 0.1
    with pytest.raises(dag2est.SpecError, match="Use its columns: age and twice"):
        table(keys)
    with pytest.raises(dag2est.SpecError, match="one for each of the columns"):
        table(keys, L="age = normal(0, 1)")


def test_a_bidirected_edge_is_a_latent_node_and_has_no_column():
    keys = {**ROLES, "edges": ["L <-> Y", "A -> Y"]}
    drawn = table(keys, **{"U(L,Y)": "normal(0, 1)", "L": "U(L,Y)", "A": "bernoulli(0.5)", "Y": "U(Y, L) + A"})
    assert set(drawn) == {"L", "A", "Y"}
    assert drawn["Y"].to_numpy() == approx(drawn["L"] + drawn["A"])


def test_levels_that_are_words():
    words = "categorical(low=0.3, 'very high'=0.7)"
    drawn = table(A=words, Y="(A == 'very high') + 10*(low != A) + 100*(A == \"low\")")
    assert drawn.groupby("A")["Y"].mean().to_dict() == {"low": 100, "very high": 11}
    for text, complaint in [("2*A", "no arithmetic"), ("A == 'hgh'", "compared with its levels")]:
        with pytest.raises(dag2est.SpecError, match=complaint):
            table(A=words, Y=text)


def test_values_are_hidden_exactly_where_an_indicator_says():
    drawn = draw_table(dag2est.load(GRAPHS / "time_varying.yaml")._spec, 2000, 0)
    assert "U" not in drawn and drawn[["L0", "A0", "C1"]].notna().all().all()
    assert drawn[["L1", "A1", "C2"]].isna().eq(drawn["C1"] == 1, axis=0).all().all()
    assert drawn["Y"].notna().equals(drawn["C2"] == 0)


def test_hides_all_leaves_only_the_selected_rows():
    keys = {**ROLES, "edges": ["L -> {A, Y, S}", "A -> Y"], "selection": {"S": {"hides": "all"}}}
    drawn = table(keys, S="L > 0")
    assert 900 < len(drawn) < 1100 and drawn["L"].min() > 0 and drawn.notna().all().all()


DEMANDING = {
    "transforms": {
        "columns": {"L": ["age", "bmi", "site", "race", "score"]},
        "models": {
            "outcome": "A + bs(age, knots=[40, 60]) + log(bmi) + C(site) + I(race == 'white') "
            "+ cr(score, df=3, lower_bound=10, upper_bound=20)"
        },
    },
    "saturated": {"models": {"outcome": "saturated"}},
    "counts": {"models": {"family": "poisson"}},
    "words": {"regimes": {"new": "drug b", "old": "drug a", "none": "placebo"}, "event": "died"},
    "dose": {"types": {"A": "continuous"}, "regimes": {"high": 40, "low": 20}},
    "reference": {"reference": "placebo"},
    "design": {"columns": {"L": ["w", "site"]}, "weights": "w", "cluster": "site"},
    "status": {"edges": ["L -> {A, Y, S}", "A -> Y"], "selection": {"S": {"hides": ["Y"], "retained": "seen"}}},
}


@pytest.mark.parametrize("name", DEMANDING)
def test_a_random_mechanism_suits_what_the_study_asks(name):
    keys = {**CONFOUNDED, **DEMANDING[name]}
    stated = study(keys, compare={"own": {"models": keys.get("models", {})}})
    found = quiet_simulation(stated, n=2000, reps=5).tidy()
    assert (found["failures"] == 0).all()
    assert (found["bias"].abs() < 0.15).all()


@pytest.mark.parametrize(
    "path", sorted(set(GRAPHS.glob("*.yaml")) - {GRAPHS / "not_identified.yaml"}), ids=lambda path: path.stem
)
def test_a_random_mechanism_serves_every_example(path):
    keys = {key: value for key, value in dag2est.load(path).to_dict().items() if key not in ("mechanism", "compare")}
    result = dag2est.simulate(study(keys), n=1500, reps=3, seed=4, progress=False)
    crude = "unadjusted" if "visits" in keys else "complete-case"
    assert set(result.tidy().query("failures == 0")["estimator"]) == {
        crude,
        *METHODS[: 1 if path.stem == "front_door" else 3],
    }
    assert "misspecified" in " ".join(result.notes) and "mechanism:" in repr(result)
    pasted = dag2est.simulate(study(keys, mechanism=result.mechanism), n=1500, reps=3, seed=4, progress=False)
    assert pasted.tidy().equals(result.tidy())
