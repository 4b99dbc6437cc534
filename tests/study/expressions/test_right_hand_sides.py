import numpy as np
import pytest
from formulaic import model_matrix
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import dag2est
from dag2est.study.expressions.right_hand_sides import parse_rhs
from dag2est.study.expressions.terms import terms_text
from tests.support import studies
from tests.support.studies import CASE1, CASE2, CONFOUNDED, fit, numbers, study
from tests.support.worlds import World, random_study

WIDE = {**CONFOUNDED, "columns": {"L": ["L", "K", "G", "H"]}}


def wide_table():
    table, rng = studies.confounded_table(), np.random.default_rng(3)
    table = table.assign(
        K=rng.gamma(3, size=800).round(1) + 0.1, G=rng.choice(list("xyz"), 800), H=rng.integers(1, 5, 800)
    )
    return table.assign(Y=rng.normal(table["L"] ** 2 + table["A"] * table["K"] + table["H"]))


@pytest.mark.parametrize(
    "rhs",
    [
        "A*(L + G) + C(H) + K",
        "A + G:C(H) + L:G + np.log(K)",
        "0 + G + A:G + L + K + H",
        "(A + L + K)**2 + G + H - L:K",
        "A*bs(L, df=5) + bs(K, knots=[2, 4], degree=2) + G + H",
        "A + cr(K, df=4) + A:cr(L, df=3, constraints='center') + G + H",
        "A + cr(K, df=4, lower_bound=1, upper_bound=6) + L + G + H",
        "A + A:poly(K, 3) + poly(L, 2, raw=True) + G + H",
        "A + A:scale(K) + I(center(L)**2) + G + C(H, contr.treatment(3))",
        "A + I((K > 3) & (L <= 0)) + {K / (1 + H)} + I(G == 'y'):A + exp(-L) + C(H // 2)",
    ],
)
def test_the_model_is_formulaics(rhs):
    table = wide_table()
    design = model_matrix(rhs, table, context={"np": np})
    slopes = np.linalg.lstsq(design.to_numpy(float), table["Y"], rcond=None)[0]
    expected = [(design.model_spec.get_model_matrix(table.assign(A=a)).to_numpy(float) @ slopes).mean() for a in (1, 0)]
    assert numbers(fit(WIDE, table, models={"outcome": [rhs]}))[:2, 0] == approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ["C", "I", "Q", "lambda", "risk score", "größe", "µg", "bmi.1", "2x", "np", "a+b"])
def test_any_column_name(name):
    table, written = studies.confounded_table(), f"`{name}`" if "+" in name else name
    renamed = fit(
        CONFOUNDED,
        table.rename(columns={"L": name}),
        columns={"L": name},
        models={"outcome": [f"A + {written} + I({written}**2)"]},
    )
    assert numbers(renamed) == approx(numbers(fit(CONFOUNDED, table, models={"outcome": ["A + L + I(L**2)"]})))


@pytest.mark.parametrize(
    "rhs, words",
    [
        ("A + I(L.to_csv('x'))", "may use only"),
        ("A + open(L)", "'open' is not one of"),
        ("A + I(L[0])", "may use only"),
        ("A + C(L, print(1))", "takes one argument"),
        ("A + bs(L, df=len('abc'))", "whole number"),
        ("A + log(bs(L, df=4))", "inside another function"),
        ("A + I(0 < L < 1)", "cannot be chained"),
        ("A + inverse(L)", "'inverse' is not one of"),
        ("A + I(L + [1])", "only be an option"),
        ("A + I(L > 'A')", "can only follow a column"),
        ("A + clip(L, 0, high=1)", "have no names"),
        ("A + bs(L, knots=[A])", "a list of numbers"),
        ("A + L + L^2", r"as I\(x\*\*2\)"),
        ("A + L*L", r"as I\(x\*\*2\)"),
        ("Y ~ A + L", "what follows the ~"),
        ("A + L + age", "'age' is not a column of any node"),
        ("A + L +", "cannot be read"),
        ("(A + L)**99", "far beyond the limit"),
        ("*".join(f"I(L**{power})" for power in range(40)), "far beyond the limit"),
        ("(" * 50 + "L" + ")" * 50, "nest deeper"),
        ("A + L + Y", "it is the outcome"),
    ],
)
def test_refusals(rhs, words):
    with pytest.raises(dag2est.SpecError, match=words):
        dag2est.compile(study(CONFOUNDED, models={"outcome": [rhs]}))


PIECES = [
    "A",
    "L",
    "+",
    "-",
    "*",
    ":",
    "**",
    "2",
    "0",
    "(",
    ")",
    "I(",
    "C(",
    "bs(",
    "df=",
    ",",
    "`",
    "'",
    "{",
    "}",
    ".",
    "|",
    "/",
    " ",
]


@settings(derandomize=True, deadline=None, max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=10))
def test_any_text_gives_terms_that_print_back_or_a_spec_error(text):
    try:
        terms = parse_rhs(text, ["A", "L"])
    except dag2est.SpecError:
        return
    assert parse_rhs(terms_text(terms), ["A", "L"]) == terms


@pytest.mark.parametrize(
    "method, models, words",
    [
        ("gcomp", {"outcome": ["A + X + Z", "A + Z + X"]}, "forbids 'X' at this step.*A <- U1 -> X <- U2 -> Y"),
        ("ipw", {"propensity": {"A": "Z + X"}}, "forbids 'X' at this step"),
        ("gcomp", {"outcome": ["A + X + Z + U2", "A + Z"]}, "latent"),
        ("gcomp", {"outcome": ["A + X + Z + S", "A + Z"]}, "indicator"),
        ("gcomp", {"outcome": ["A + X + Z"]}, "lists 1 right-hand side, but .* has 2"),
    ],
)
def test_what_the_graph_forbids(method, models, words):
    with pytest.raises(dag2est.SpecError, match=words):
        dag2est.compile(study(CASE2, models=models), method)


def test_a_mediator_cannot_be_brought_in():
    with pytest.raises(dag2est.SpecError, match=r"forbids 'M'.*A -> M -> Y"):
        dag2est.compile(study(CONFOUNDED, edges=["L -> {A, Y}", "A -> M -> Y"], models={"outcome": ["A + L + M"]}))


@pytest.mark.parametrize(
    "method, models, missing",
    [
        ("gcomp", {"outcome": ["A + Z", "A + Z"]}, "step2 leaves out 'X'"),
        ("gcomp", {"outcome": ["A + X + Z", "A"]}, "step1 leaves out 'Z'"),
        ("gcomp", {"outcome": ["X + Z", "A + Z"]}, "step2 leaves out 'A'"),
        ("ipw", {"propensity": {"S": "Z"}}, "for S leaves out 'X'"),
    ],
)
def test_leaving_out_what_is_needed_warns(method, models, missing):
    (warning,) = studies.quiet_fit(CASE2, studies.case2_table(), method, models=models).warnings
    assert missing in warning


def test_leaving_out_part_of_a_block_warns():
    with pytest.warns(dag2est.StudyWarning, match="leaves out 'K' and 'H'"):
        fit(WIDE, wide_table(), models={"outcome": ["A + L + G"]})


def test_an_instrument_may_come_in_and_a_predictor_may_go():
    edges = [*CONFOUNDED["edges"], "K -> A", "P -> Y"]
    result = fit(CONFOUNDED, wide_table().assign(P=0), edges=edges, models={"outcome": ["A + L + K"]})
    assert "K" in result.formula.layers[-1].covariates and not result.warnings


def test_a_randomized_treatment_may_still_be_weighted():
    keys = {**CASE1, "edges": [*CASE1["edges"], "B -> Y"], "models": {"propensity": {"A": "B"}}}
    assert "model the probability of A on B" in dag2est.compile(study(keys), "ipw").plan


@pytest.mark.parametrize("seed", range(120))
def test_random_propensity_models_are_right_or_say_so(seed):
    """An instrument in one event's model must reach the later events that depend on it."""
    keys, rng = random_study(seed), np.random.default_rng(seed)
    if not seed:
        keys = {**keys, "edges": ["L0 -> A0", "L0 -> S0", "L1 -> S0", "L1 -> Y", "A0 -> Y"], "latent": []}
        keys |= {"treatment": ["A0"], "selection": {"S0": ["Y"]}, "regimes": {"first": {"A0": 1}}}
    world, events = World(keys, seed), [*keys["treatment"], *keys["selection"]]
    covariates = [name for name in world.cells if name[0] == "L"]
    chosen = rng.choice(covariates, rng.integers(1, len(covariates) + 1), replace=False) if seed else ["L0"]
    propensity = dict.fromkeys(events, "saturated") | {"A0": "*".join(chosen)}
    try:
        result = studies.quiet_fit(keys, world.table, "ipw", weights="w", models={"propensity": propensity})
    except (dag2est.NotIdentified, dag2est.SpecError):
        assert seed
        return
    if not any("leaves out" in warning for warning in result.warnings):
        assert result.params["mean[first]"] == approx(world.truth("first"), abs=1e-9)
