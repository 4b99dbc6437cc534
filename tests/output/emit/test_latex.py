import pytest

import dag2est
from dag2est.output.emit.latex import formula_math, latex_document, proof_math, stack_math
from dag2est.output.emit.program.program import Program
from dag2est.output.emit.stacked import Stacked
from tests.support.mathematics import log_of, needs_pdflatex
from tests.support.pages import long_names
from tests.support.studies import CASE1, CASE2, CONFOUNDED, DROPOUT, METHODS, VISITS, confounded_table, study
from tests.support.visit_studies import END_OF_STUDY, HAZARD, SURVIVAL

ODD = ["a_b", "100%", "<b>x</b>", "größe", "βλΩ", "年齢", r"\input{x}", "a^b~$#&`}", "[x]", "lambda", "E", "I", "N"]
UNJUSTIFIED = {**CASE2, "formula": "E[E[Y | A=a, X, S=1]]"}


def plan_of(keys, method="gcomp"):
    return dag2est.compile(study(keys), method)._plan()


def odd_names():
    quoted = ['"{}"'.format(name.replace("\\", "\\\\")) for name in ODD]
    edges = ["A -> Y", *(f"{name} -> {{A, S, Y}}" for name in quoted)]
    regimes = {"a very long name": "x}", "5_%": "]", "ö": "$"}
    return {**DROPOUT, "title": "\\end{document}\n\x07 %", "edges": edges, "regimes": regimes, "weights": "w_1"}


def many_visits(count):
    order = [*(f"{letter}{visit}" for visit in range(count) for letter in "LAC"), "Y"]
    return {
        "edges": [f"{a} -> {b}" for place, a in enumerate(order) if a[0] != "C" for b in order[place + 1 :]],
        "treatment": order[1::3],
        "outcome": "Y",
        "selection": {f"C{visit}": {"hides": order[3 * visit + 3 :], "retained": 0} for visit in range(count)},
    }


@needs_pdflatex
@pytest.mark.parametrize("keys", [odd_names(), many_visits(7), UNJUSTIFIED], ids=["odd", "long", "unjustified"])
def test_documents_compile_and_fit_the_page(keys, tmp_path):
    log = log_of(latex_document(plan_of(keys, "aipw")), tmp_path)
    assert "Overfull" not in log and "Missing character" not in log


@needs_pdflatex
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["Cardiac event by visit 3", "Measurement" * 10], ids=["words", "one word"])
def test_long_names_stay_on_the_page(name, method, tmp_path):
    assert "Overfull" not in log_of(latex_document(plan_of(long_names(name), method)), tmp_path)


@needs_pdflatex
def test_bare_mathematics_compiles(tmp_path):
    plan = plan_of(odd_names(), "aipw")
    preamble = latex_document(plan).partition("\\begin{document}")[0]
    displays = [formula_math(plan.derivations[0]), proof_math(plan.derivations[0]), stack_math(plan)]
    body = "".join(f"\\[{math}\\]" for math in displays)
    assert "<b>" not in body
    assert "Missing character" not in log_of(f"{preamble}\\begin{{document}}{body}\\end{{document}}", tmp_path)


@needs_pdflatex
@pytest.mark.parametrize(
    ("keys", "method"),
    [
        (SURVIVAL, "aipw"),
        (SURVIVAL, "ipw"),
        (HAZARD, "gcomp"),
        (END_OF_STUDY, "aipw"),
        (END_OF_STUDY | {"models": {"pooled": True}}, "ipw"),
    ],
)
def test_many_visits_take_a_few_pages(keys, method, tmp_path):
    document = latex_document(plan_of({**keys, "visits": 20}, method))
    assert "Overfull" not in log_of(document, tmp_path)
    assert len(document) < 25_000


def test_a_visit_is_a_subscript_and_an_event_ends_follow_up():
    math = stack_math(plan_of({**SURVIVAL, "visits": 2}, "ipw"))
    assert r"(1 - Y_{t-1,i}) \left(A_{t,i} - " in math and r"\mu_{h}^{a}" in math


def test_a_product_of_differences_keeps_its_brackets():
    assert r"\left(1 - \hat{Y}_{(1),t,i}^{a}\right)" in latex_document(plan_of(HAZARD))


def test_the_formula_and_proof_of_case_2():
    derivation = plan_of(CASE2).derivations[0]
    assert formula_math(derivation) == r"E[Y^{a}] = E[E[E[Y \mid A=a, X, Z, S=1] \mid A=a, Z]]"
    assert proof_math(derivation).count("&=") == len(derivation.proof)


def test_case_1_has_the_rows_of_g2():
    math = stack_math(plan_of(CASE1))
    assert r"S_{i} \left(Y_{i} - m(\mathbb{X}_{i}; \beta)\right) \mathbb{X}_{i}^\top" in math
    assert r"\mathbf{1}(A_{i} = a) \left(\hat{Y}_{i}^{a} - \mu^{a}\right)" in math


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("style", ["main", "stratified"])
def test_no_two_symbols_look_alike(method, style):
    stack = Stacked(Program(plan_of({**VISITS, "models": {"outcome": style, "propensity": style}}, method)))
    symbols = [row.symbol for row in (*stack.equations, *stack.definitions)] + [own for own, _ in stack.designs()]
    assert len(set(symbols)) == len(symbols)


def test_a_table_gives_the_levels_that_no_regime_names():
    data = confounded_table().assign(A=lambda table: table.index % 3)
    estimator = dag2est.compile(study(CONFOUNDED, regimes={"some": 1, "none": 0}), "ipw")
    assert "a row for each level l of 1 and 2" in estimator.to_latex(data)
    assert "taken to have the levels 0 and 1" in estimator.to_latex()


def test_an_unjustified_formula_says_so():
    plan = plan_of(UNJUSTIFIED)
    assert "not justified" in formula_math(plan.derivations[0])
    assert all(
        "not justify" in text for text in (proof_math(plan.derivations[0]), stack_math(plan), latex_document(plan))
    )
    assert "Proof" not in latex_document(plan)
