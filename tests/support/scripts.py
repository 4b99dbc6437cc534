"""Runs emitted scripts."""

import numpy as np
import pandas as pd


def loaded(source):
    script = {"__name__": "emitted"}
    exec(source, script)
    return script


def estimates(source, data):
    script = loaded(source)
    return script["estimate"](*script["stack"](data))


def assert_agrees(estimator, data, sources, atol=0):
    """Each script gives every estimate of the fit that is defined, with its standard error and its interval."""
    fit, before = estimator.fit(data), data.copy()
    plan = fit._solution.plan
    expected = fit.tidy().set_axis([node.name for node in plan.listed])
    expected = expected[np.isfinite(expected["estimate"])]
    for source in sources:
        found = estimates(source, data)
        assert sorted(found.index) == sorted(expected.index)
        np.testing.assert_allclose(found, expected.loc[found.index, found.columns], rtol=1e-5, atol=atol)
    pd.testing.assert_frame_equal(data, before)
