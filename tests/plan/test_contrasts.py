import pytest
from pytest import approx

import dag2est
from tests.support.studies import CONFOUNDED, confounded_table, fit


def test_a_contrast_may_have_the_name_of_a_stand_in():
    contrasts = {"parameter__0": "2 * mean[0]", "own": "parameter__0 - mean[1]"}
    params = fit(CONFOUNDED, confounded_table(), contrasts=contrasts).params
    assert params["own"] == approx(2 * params["mean[0]"] - params["mean[1]"])


def test_an_unknown_name_like_a_stand_in_is_refused():
    with pytest.raises(dag2est.SpecError, match="'parameter__3' is not a mean or a contrast"):
        fit(CONFOUNDED, confounded_table(), contrasts={"own": "parameter__3 + mean[1]"})
