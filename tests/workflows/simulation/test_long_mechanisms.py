import pytest

import dag2est
from dag2est.api.study import spec_of
from dag2est.base import limits
from dag2est.workflows.simulation.preparation import prepare
from dag2est.workflows.simulation.world import World
from tests.support.studies import CONFOUNDED, study


def padded(length):
    outcome = "normal(A*(2+L)" + "+L" * (length // 2 - 9) + ", 1)"
    return study(CONFOUNDED, mechanism={"L": "normal(0, 1)", "A": "bernoulli(0.5)", "Y": outcome})


def test_the_truth_of_a_long_mechanism_takes_few_passes_and_has_an_honest_error(monkeypatch):
    sizes, chunk = [], World.chunk
    monkeypatch.setattr(World, "chunk", lambda *given, mean: sizes.append(given[2]) or chunk(*given, mean))
    (truth,) = prepare(spec_of(padded(limits.EXPRESSION_LENGTH)), n=100, reps=2, seed=0).truths
    assert len(sizes) == 2  # one for each regime
    assert truth.error == pytest.approx(sizes[0] ** -0.5, rel=0.4)  # each person's effect is 2 + L
    assert truth.value == pytest.approx(2, abs=4 * truth.error)


def test_a_mechanism_past_the_limit_is_refused_before_it_is_parsed():
    with pytest.raises(dag2est.SpecError, match="longer than the limit"):
        padded(limits.EXPRESSION_LENGTH + 2)
