import numpy as np
import pytest

from benchmarks.strain import in_groups
from dag2est.estimation.engine import many_means, sandwich
from tests.support.studies import quiet_fit


@pytest.mark.parametrize("design", [{}, {"weights": "w"}, {"counts": "n"}])
def test_the_factored_sandwich_is_the_plain_one(design, monkeypatch):
    keys, data = in_groups(3, n=900, visits=6)
    data |= {"w": 1 + np.arange(900) % 3, "n": 1 + np.arange(900) % 7 * 3}
    monkeypatch.setattr("dag2est.tables.passes.frequencies.MOST_ROWS", 2000)
    plain, used = quiet_fit(keys | design, data)._solution, []
    for module in (many_means, sandwich):
        monkeypatch.setattr(module, "MANY", 10)
    monkeypatch.setattr(many_means.ManyMeans, "is_worthwhile", property(lambda self: used.append(self) or True))
    factored = quiet_fit(keys | design, data)._solution
    assert used
    np.testing.assert_allclose(factored.covariance, plain.covariance, rtol=1e-8, atol=1e-16)
    np.testing.assert_allclose([*factored.effective_units.values()], [*plain.effective_units.values()], rtol=1e-8)
