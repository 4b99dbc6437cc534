import numpy as np
import pandas as pd
import pytest

import dag2est
from dag2est.estimation.engine.system import System
from dag2est.tables.passes import block


@pytest.mark.filterwarnings("ignore::dag2est.StudyWarning")
def test_a_full_block_forgets_matrices_before_the_values_of_a_chain(monkeypatch):
    """If it forgot those, each would be computed again from others that were forgotten too."""
    rng, nodes = np.random.default_rng(0), [f"{kind}{t}" for t in range(10) for kind in "LA"]
    blocks = {node: [f"{node}_{k}" for k in range(6)] for node in nodes[::2]}
    table = pd.DataFrame({column: rng.normal(size=1500) for own in blocks.values() for column in own})
    table = table.assign(**{node: rng.binomial(1, 0.9, 1500) for node in nodes[1::2]}, Y=rng.normal(size=1500))
    edges = [f"{node} -> {{{', '.join([*nodes[at + 1 :], 'Y'])}}}" for at, node in enumerate(nodes)]
    keys = {"edges": edges, "treatment": nodes[1::2], "outcome": "Y", "columns": blocks, "regimes": {"always": 1}}
    estimator = dag2est.compile(dag2est.Study.from_dict(keys | {"models": {"outcome": "main"}}), "aipw")
    computed, compute = [], System._value
    monkeypatch.setattr(System, "_value", lambda *arguments: computed.append(1) or compute(*arguments))

    roomy, needed = estimator.fit(table).tidy(), len(computed)
    monkeypatch.setattr(block, "MOST_BYTES", 4e6)
    pd.testing.assert_frame_equal(estimator.fit(table).tidy(), roomy)
    assert len(computed) == 2 * needed
