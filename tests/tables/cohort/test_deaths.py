"""An event that ends follow-up, in a study that does not say so."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import dag2est
from tests.support.studies import fit

PLAIN = {
    "edges": ["L0 -> {A0, L1, Y}", "A0 -> {L1, A1, Y}", "L1 -> {A1, Y}", "A1 -> Y"],
    "treatment": ["A0", "A1"],
    "outcome": "Y",
}
INDICATED = PLAIN | {"edges": [*PLAIN["edges"], "A0 -> S"], "selection": {"S": ["L1", "A1", "Y"]}}


def cohort():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(0, 2, (2000, 4)), columns=["A0", "A1", "Y", "S"])
    table = table.assign(L0=rng.normal(size=2000), L1=rng.normal(size=2000))
    return table.assign(**{name: table[name].where(table["S"] == 1) for name in ("L1", "A1", "Y")})


def test_a_gap_after_the_event_points_to_survival_and_not_to_an_indicator():
    with pytest.raises(dag2est.DataError, match="`survival: true`") as error:
        fit(PLAIN, cohort().fillna({"Y": 1}))
    assert "indicator" not in str(error.value)
    with pytest.warns(dag2est.StudyWarning, match="`survival: true`"):
        fit(PLAIN, cohort().fillna({"Y": 1}), complete_cases=True)


@pytest.mark.parametrize("hold", [pd.DataFrame, lambda table: dd.from_pandas(table, npartitions=2)])
def test_an_indicator_that_loses_only_events(hold):
    with pytest.warns(dag2est.StudyWarning, match="S looks like death.*`survival: true`"):
        fit(INDICATED, hold(cohort().fillna({"Y": 1})))


def test_values_carried_forward():
    with pytest.warns(dag2est.StudyWarning, match="carried forward.*`survival: true`"):
        fit(INDICATED, cohort().assign(L1=lambda d: d["L1"].fillna(d["L0"])))


@pytest.mark.parametrize("filler", [np.nan, 0, -9999])
def test_ordinary_dropout_is_no_alarm(filler):
    assert not fit(INDICATED, cohort().fillna(filler)).warnings


def test_an_outcome_that_never_returns():
    keys = {"visits": 3, "edges": ["A -> Y(t)"], "treatment": "A", "outcome": "Y(t)"}
    table = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (400, 3))).add_prefix("Y_")
    assert not fit(keys, table.assign(A=table.index % 2)).warnings
    with pytest.warns(dag2est.StudyWarning, match="never returns.*`survival: true`"):
        fit(keys, table.cummax(axis=1).assign(A=table.index % 2))
