"""Each person's predictions and influence values."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import dag2est
from benchmarks.assumptions import cohort
from tests.support.studies import CONFOUNDED, confounded_table, fit

TABLE = confounded_table()
MAIN = {"outcome": "main", "propensity": "main"}


def test_against_longhand():
    outcome = smf.logit("Y ~ A + L", TABLE).fit(disp=False)
    chance = smf.logit("A ~ L", TABLE).fit(disp=False).predict()
    treated = outcome.predict(TABLE.assign(A=1))
    np.testing.assert_allclose(fit(CONFOUNDED, TABLE, models=MAIN).predictions()["mean[1]"], treated, rtol=1e-6)
    augmented = treated + TABLE["A"] / chance * (TABLE["Y"] - treated)
    np.testing.assert_allclose(
        fit(CONFOUNDED, TABLE, "aipw", models=MAIN).predictions()["mean[1]"], augmented, rtol=1e-6
    )


@pytest.mark.parametrize("method", ["gcomp", "ipw", "tmle"])
def test_influence_is_what_leaving_someone_out_does(method):
    whole = fit(CONFOUNDED, TABLE, method, models=MAIN)
    influence = whole.influence()
    for row in (3, 400):
        without = fit(CONFOUNDED, TABLE.drop(row), method, models=MAIN).params[influence.columns]
        np.testing.assert_allclose(
            800 * (whole.params[influence.columns] - without), influence.loc[row], rtol=0.05, atol=0.02
        )
    errors = np.sqrt(np.diag(whole.vcov.loc[influence.columns, influence.columns]))
    np.testing.assert_allclose(np.linalg.norm(influence, axis=0) / whole.n, errors)


def test_rows_keep_their_position_through_eligibility_and_folds():
    learners = {"outcome": "splines", "propensity": "splines", "folds": 2}
    table = TABLE.set_axis(TABLE.index[::-1] + 5000).assign(keep=np.arange(800) % 4)
    found = fit(CONFOUNDED, table, "aipw", where="keep > 0", learners=learners).predictions()
    assert found.index.tolist() == [row for row in range(800) if row % 4]
    rows = table.iloc[found.index]
    assert ((found["mean[1]"] > 1).to_numpy() == ((rows["A"] == 1) & (rows["Y"] == 1))).all()


def test_a_counted_row_comes_once():
    counts = np.arange(800) % 3
    found = fit(CONFOUNDED, TABLE.assign(n=counts), counts="n", models=MAIN).influence()
    repeated = fit(CONFOUNDED, TABLE.loc[TABLE.index.repeat(counts)], models=MAIN).influence()
    np.testing.assert_allclose(found.loc[TABLE.index.repeat(counts)], repeated, atol=1e-9)


def test_people_go_by_their_id_on_dask_too():
    keys, rows = cohort(np.random.default_rng(0), 900, visits=2)
    rows = rows.assign(id=rows["id"] * 7).sample(frac=1, random_state=0).reset_index(drop=True)
    found, partitioned = (
        fit(keys, table, by="W").predictions().sort_index() for table in (rows, dd.from_pandas(rows, 3))
    )
    pd.testing.assert_frame_equal(found, partitioned)
    assert (found["mean[1, visit=1, W=1]"].notna() == (rows.groupby("id")["W"].first() == 1)).all()


def test_a_dask_table_that_is_filtered_has_no_positions():
    with pytest.raises(dag2est.SpecError, match="positions"):
        fit(CONFOUNDED, dd.from_pandas(TABLE, 2), where="L > -1").influence()


def test_weighting_has_no_predictions():
    with pytest.raises(dag2est.SpecError, match="no outcome model"):
        fit(CONFOUNDED, TABLE, "ipw").predictions()
