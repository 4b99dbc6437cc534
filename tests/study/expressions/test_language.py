import pickle

import numpy as np
import pytest

import dag2est
from dag2est.study.expressions.operations import evaluate
from dag2est.study.expressions.right_hand_sides import parse_rhs
from dag2est.study.expressions.terms import BASES, STANDARDIZERS, terms_text
from dag2est.study.expressions.tree import Column
from dag2est.workflows.simulation.distributions import CHOICES, DISTRIBUTIONS
from dag2est.workflows.simulation.mechanism import Mechanism
from tests.support.studies import CONFOUNDED, study


def drawn(outcome, treatment="bernoulli(0.5)"):
    stated = study(CONFOUNDED, mechanism={"L": "normal(0, 2)", "A": treatment, "Y": outcome})
    return pickle.loads(pickle.dumps(Mechanism(stated._spec, 0))).observe(np.random.default_rng(0), 200)


def as_a_term(text, table):
    _, (factor,) = parse_rhs(f"I({text})", table)
    return evaluate(factor, lambda part: table[part.name] if isinstance(part, Column) else None)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("2*L^2 - -A + (2*L)^2", lambda x, a: 6 * x**2 + a),
        ("L > 1 & A > 0 | L < -1", lambda x, a: ((x > 1) & (a > 0)) | (x < -1)),
        ("(A | L) == 0 & L > 0 | L > 2", lambda x, a: x > 2),
        ("np.log(absolute(L)) + numpy.exp(I(A))", lambda x, a: np.log(abs(x)) + np.exp(a)),
        ("Q(\"L\") + `A` + Q('A')", lambda x, a: x + 2 * a),
        ("logit(expit(L)) + clip(L, 0, 1)", lambda x, a: x + x.clip(0, 1)),
        ("ifelse(A == True, min(L, 0), round(max(L, 1)))", lambda x, a: np.where(a, x.clip(max=0), x.clip(1).round())),
        ("+L + 1_000 + 0x10 + 0b11 + .5e1 + 2.", lambda x, a: x + 1026),
    ],
)
def test_a_text_means_the_same_in_a_term_and_in_a_mechanism(text, expected):
    table = drawn(text)
    assert table["Y"] == pytest.approx(1.0 * expected(table["L"], table["A"]))
    assert np.array_equal(as_a_term(text, table), table["Y"])


def test_a_single_comparison_binds_last_only_in_a_term():
    table = drawn("A & L > 0")
    assert np.array_equal(table["Y"], table["A"] * (table["L"] > 0))
    assert np.array_equal(as_a_term("A & L > 0", table), table["A"])


@pytest.mark.parametrize(
    "text, printed",
    [
        ("{(a & b) > 1 | b > 2}", "I(((a & b) > 1) | (b > 2))"),
        ("I('x' == a) + I(a != \"it's\") + I(b == 'x\\ty')", "I(a == 'x') + I(a != \"it's\") + I(b == 'x\\ty')"),
        ("I(a == '^') + I(a^2.0) + I(-a * -1)", "I(a == '^') + I(a ** 2.0) + I(((-1) * a) * (-1))"),
        ("bs(a, knots=(2, -1), include_intercept=True)", "bs(a, include_intercept=True, knots=[-1.0, 2.0])"),
        ("C(a, contrasts=contr.treatment(base='x')) + expit(b)", "C(a) + expit(b)"),
    ],
)
def test_terms_print_as_they_were_read(text, printed):
    assert terms_text(parse_rhs(text, ["a", "b"])) == printed


def test_a_long_run_is_worked_from_left_to_right():
    table = drawn("L" + " * 7.1 % 5 / 0.3" * 2000)
    expected = table["L"]
    for _ in range(2000):
        expected = expected * 7.1 % 5 / 0.3
    assert np.array_equal(table["Y"], expected)


def test_a_quoted_name_can_be_compared_with_a_level():
    table = drawn("Q(\"A\") == 'high'", "categorical(low=0.5, high=0.5)")
    assert np.array_equal(table["Y"], table["A"] == "high")


@pytest.mark.parametrize("name", [*DISTRIBUTIONS, *CHOICES])
def test_a_term_cannot_draw(name):
    with pytest.raises(dag2est.SpecError, match="only a mechanism"):
        parse_rhs(f"I(a + {name}(1))", ["a"])


@pytest.mark.parametrize("name", [*BASES, *STANDARDIZERS])
def test_a_mechanism_cannot_learn_from_a_table(name):
    with pytest.raises(dag2est.SpecError, match="only a right-hand side"):
        drawn(f"{name}(L)")
