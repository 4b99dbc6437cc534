import re
import warnings

import numpy as np
import polars
import pytest
from pytest import approx
from scipy.special import expit

import dag2est
from tests.support.longhand import columns
from tests.support.studies import (
    CONFOUNDED,
    GRAPHS,
    METHODS,
    STANDARD,
    VISITS,
    case2_table,
    confounded_table,
    fit,
    standard_table,
    study,
    visits_table,
)

MAIN = {**CONFOUNDED, "models": {"outcome": "main"}, "regimes": {"yes": 1, "no": 0}}
DATA = confounded_table()


def compared(keys=MAIN, data=DATA, complete_cases=False, **stacks):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dag2est.StudyWarning)
        return dag2est.compare(study(keys), data, stacks, complete_cases)


def standardized(data, covariates=("L",), scale=1.0):
    """Logistic g-computation, longhand."""
    y, others = data["Y"].to_numpy(), [scale * data[name] for name in covariates]
    seen, treated, untreated = (columns(a, *others) for a in (data["A"], np.ones(len(y)), np.zeros(len(y))))

    def psi(theta):
        (gap, one, zero), beta = theta[:3], theta[3:]
        means = [expit(treated @ beta) - one, expit(untreated @ beta) - zero]
        return np.vstack([np.full(len(y), one - zero - gap), *means, seen.T * (y - expit(seen @ beta))])

    names = ["difference", "mean[yes]", "mean[no]", "b0", "bA", *(f"b{place}" for place in range(1, len(others) + 1))]
    return psi, [0, 0.5, 0.5] + [0] * seen.shape[1], names


def test_the_default_table_is_the_crude_analysis_and_each_fit():
    result = dag2est.compare(study(MAIN), DATA)
    table = result.tidy()
    assert table.groupby("estimator", sort=False)["justified"].all().to_dict() == {
        "complete-case": False, "gcomp": True, "ipw": True, "aipw": True
    }  # fmt: skip
    for method in METHODS:
        rows = table[table["estimator"] == method].drop(columns=["estimator", "justified"])
        assert rows.reset_index(drop=True).equals(fit(MAIN, DATA, method).tidy())
    crude = table.query("estimator == 'complete-case' and measure == 'mean'")["estimate"]
    assert crude.tolist() == approx(DATA.groupby("A")["Y"].mean()[[1, 0]].tolist())
    assert result.warnings == [] and result.agreement().empty


def test_stated_entries_are_marked_and_warned_of():
    with pytest.warns(dag2est.StudyWarning, match="does not justify"):
        result = dag2est.compare(dag2est.load(GRAPHS / "case2.yaml"), case2_table())
    assert set(result.tidy().query("justified")["estimator"]) == {"iterated g-computation", "IPW"}
    assert result.warnings[1].startswith("'standard, Z': The graph does not justify")
    assert len(result.plot().get_yticks()) == 6


def test_several_regimes_are_each_shown():
    result = compared(VISITS, visits_table())
    grouped = ["always vs never"] * 4 + ["late vs never"] * 4
    assert re.findall(r"\w+ vs never", repr(result)) == grouped
    assert [label.get_text().split(":")[0] for label in result.plot().get_yticklabels()] == grouped


@pytest.mark.parametrize("complete_cases", [False, True])
def test_rows_with_an_outcome_are_counted(complete_cases):
    table = standard_table(900)
    table["X"] = table["X"].mask(complete_cases & (table.index % 10 == 0))
    text = repr(compared(STANDARD, table, complete_cases))
    for name, rows in [("complete-case", table), ("aipw", table.dropna(subset="X"))]:
        assert re.search(rf"{name} .* {len(rows)} +{rows['Y'].count()}\n", text + "\n")


def test_one_failure_leaves_the_rest():
    dose = DATA.assign(A=DATA["A"] + np.linspace(0, 1, len(DATA)))
    result = compared(data=dose)
    assert set(result.tidy()["estimator"]) == {"complete-case", "gcomp"}
    assert list(result.failures) == ["ipw", "aipw"] and "continuous" in result.failures["ipw"]
    assert "'ipw' failed" in repr(result)
    with pytest.raises(dag2est.Error, match="continuous"):
        compared({**MAIN, "compare": {"weighted": {"method": "ipw"}}}, dose)


def test_bad_data_and_bad_studies_are_errors():
    gappy = DATA.assign(L=DATA["L"].mask(DATA.index < 5))
    with pytest.raises(dag2est.DataError, match="'L' is missing in 5 rows"):
        compared(data=gappy)
    assert "795" in repr(compared(data=gappy, complete_cases=True))
    with pytest.raises(dag2est.NotIdentified):
        compared({**MAIN, "latent": ["L"]})
    with pytest.raises(dag2est.SpecError, match="'M'"):
        compared({**MAIN, "compare": {"fine": {}, "slip": {"formula": "E[E[Y | A=a, M]]"}}})


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_a_hand_built_stack_agrees_whatever_its_units(scale):
    result = compared(mine=lambda data: standardized(data, scale=scale))
    agreement = result.agreement()
    assert set(agreement["generated"]) == {"gcomp"} and agreement["agrees"].all() and len(agreement) == 3
    assert agreement[["estimate_gap", "std_error_gap"]].abs().max().max() < 1e-8
    assert result.tidy().query("estimator == 'mine'")["justified"].all()
    assert "only through that agreement" in " ".join(repr(result).split())


def test_agreeing_with_a_biased_estimator_justifies_nothing():
    result = compared(mine=lambda data: standardized(data, ()))
    assert result.agreement()[["generated", "agrees"]].drop_duplicates().to_numpy().tolist() == [
        ["complete-case", True]
    ]
    assert not result.tidy().query("estimator == 'mine'")["justified"].any()


def test_a_different_model_is_told_how_far_off_it_is():
    result = compared(mine=lambda data: standardized(data.assign(Q=data["L"] ** 3), ("Q",)))
    (gap,) = result.agreement().query("measure == 'difference'").itertuples()
    rows = result.tidy().query("measure == 'difference'").set_index("estimator")
    assert not gap.agrees and not rows.loc["mine", "justified"]
    assert gap.estimate_gap == approx(rows.loc["mine", "estimate"] - rows.loc[gap.generated, "estimate"])
    assert gap.std_error_gap == approx(rows.loc["mine", "std_error"] - rows.loc[gap.generated, "std_error"])


def test_a_model_left_out_of_the_stack_shows_in_the_standard_error():
    beta = fit(MAIN, DATA).params.to_numpy()[:3]

    def forgetful(data):
        effects = expit(columns(1, data["L"]) @ beta) - expit(columns(0, data["L"]) @ beta)
        return (lambda theta: effects - theta[0]), [0], ["difference"]

    result = compared(mine=forgetful)
    (gap,) = result.agreement().itertuples()
    assert (gap.generated, gap.agrees) == ("gcomp", False) and gap.std_error_gap < -0.02
    assert "but not its standard errors" in repr(result)


@pytest.mark.parametrize("method", METHODS)
def test_our_own_stack_agrees_with_itself_ratios_and_clusters_too(method):
    keys = {**MAIN, "cluster": "id"}
    stack = dag2est.compile(study(keys), method).stack
    agreement = compared(keys, DATA.assign(id=DATA.index // 4), ours=stack).agreement()
    assert set(agreement["generated"]) == {method} and agreement["agrees"].all() and len(agreement) == 5


def single(function):
    return lambda data: (lambda theta: function(theta[0], data["Y"].to_numpy()), [1.0], ["difference"])


@pytest.mark.parametrize(
    "stack, reason",
    [
        (single(lambda theta, y: theta**2 + 1 + y), "found no root"),
        (single(lambda theta, y: 1e-12 * (theta**2 + 1 + y)), "found no root"),
        (single(lambda theta, y: y * np.nan - theta), "NaN or infinite for 'difference'"),
        (lambda data: standardized(data, ("L", "L")), "do not determine 'b1' and 'b2'"),
        (lambda data: standardized(data.assign(Y=data["Y"] * (1 - data["A"]))), "found no root|singular"),
    ],
    ids=["no root", "tiny", "NaN", "aliased", "separation"],
)
def test_what_is_no_isolated_root_is_shown_as_failed(stack, reason, capsys):
    with pytest.warns(dag2est.StudyWarning, match=f"'mine' failed: .*({reason})"):
        result = dag2est.compare(study(MAIN), DATA, {"mine": stack})
    assert "mine" in result.failures and "mine" not in set(result.tidy()["estimator"])
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    "stack, complaint",
    [
        (lambda data: data["absent"], r"test_compare.py:\d+: the hand-built stack 'mine' raised KeyError"),
        (single(lambda theta, y: 1 / 0), r"test_compare.py:\d+: psi of .* raised ZeroDivisionError"),
        (lambda data: standardized(data)[:2], r"must return \(psi, init, names\)"),
        (lambda data: (*standardized(data)[:2], ["difference"]), "6 starting values and 1 name"),
        (lambda data: (*standardized(data)[:2], list("abcdef")), "must name the parameters to report"),
        (single(lambda theta, y: (y - theta)[:, None]), r"returns the shape \(800, 1\)"),
        ((1, 2, 3), "maps names to functions"),
    ],
    ids=range(7),
)
def test_a_broken_contract_is_explained(stack, complaint):
    with pytest.raises(dag2est.SpecError, match=complaint):
        compared(mine=stack)


def test_names_must_not_clash():
    with pytest.raises(dag2est.SpecError, match="already the name"):
        compared(ipw=standardized)


def test_each_stack_gets_its_own_pandas_copy_of_any_table(tmp_path):
    def vandal(data):
        returned = standardized(data.copy())
        data.loc[:, "L"] = 0.0
        return returned

    DATA.to_csv(tmp_path / "data.csv", index=False)
    arrays = {name: DATA[name].to_numpy().copy() for name in DATA}
    for data in (DATA, arrays, polars.DataFrame(arrays), tmp_path / "data.csv"):
        assert compared(data=data, first=vandal, second=vandal).agreement()["agrees"].tolist() == [True] * 6
    assert DATA.equals(confounded_table()) and arrays["L"].std() > 0
