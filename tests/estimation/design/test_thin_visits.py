"""Which probability models are left alone at visits with few events."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.support.studies import quiet_fit

# The outcome decides whether L is recorded, so each R can be undone only by a weight.
SAMPLED_BY_OUTCOME = {
    "visits": 3,
    "edges": ["L(t) -> {A(t), Y}", "A(t) -> Y", "Y -> R(t)"],
    "treatment": "A(t)",
    "outcome": "Y",
    "selection": {"R(t)": ["L(t)"]},
}


@pytest.mark.parametrize("lost", [(1, 0, 0), (2, 2, 2)], ids=["too few for covariates", "few enough to share"])
def test_the_model_of_a_selection_weight_is_neither_shared_nor_stripped(lost):
    rng, table = np.random.default_rng(0), pd.DataFrame(index=range(600))
    table["Y"] = rng.normal(size=600)
    for visit, count in enumerate(lost):
        level, recorded = rng.normal(size=600), ~table.index.isin(range(10 * visit, 10 * visit + count))
        table[f"A_{visit}"] = rng.binomial(1, expit(level))
        table[f"L_{visit}"], table[f"R_{visit}"] = np.where(recorded, level, np.nan), 1 * recorded
        table["Y"] += level + table[f"A_{visit}"]
    result = quiet_fit(SAMPLED_BY_OUTCOME, table)
    terms = result.nodes().set_index("node")["model"]
    assert [terms[f"Pr(R_{visit})"] for visit in range(3)] == ["Y"] * 3
    assert not any("too few people are lost" in note for note in result.notes)
