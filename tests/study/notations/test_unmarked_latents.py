import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dag2est
from dag2est.study import spec_from_dict, spec_from_networkx

ROLES = {"treatment": "A", "outcome": "Y"}


def dot(statements, **keys):
    return {"graph": f"digraph {{ {statements}; A -> Y; U -> {{A Y}} }}", **ROLES, **keys}


@pytest.mark.parametrize(
    "keys, reason",
    [
        (dot('U [label="Unobserved Confounders"]'), "'U' has the label 'Unobserved Confounders'"),
        (dot(r'U [label="frailty\nnot measured"]'), "'U' has the label"),
        (dot("U [xlabel=<<i>latent</i>>]"), "'U' has the xlabel"),
        (dot("node [latent=false]; U [label=unmeasured]"), "'U' has the label"),
        (dot("U [measured=false]"), "'U' has measured=false"),
        (dot("U [style=dashed]"), "'U' is drawn with a broken outline"),
        (dot('subgraph cluster_0 { U; label="Unmeasured" }'), "'U' stands in a subgraph labelled 'Unmeasured'"),
        (dot("subgraph cluster_latent { U }"), "'U' stands in a subgraph"),
        (dot("unobservedCause -> Y"), "'unobservedCause' is named as unobserved"),
        ({"graph": 'dagify(Y ~ A + U, labels = c(U = "Unmeasured"))', **ROLES}, "'U' has the label"),
    ],
)
def test_a_node_that_looks_latent_is_warned_of_and_stays_measured(keys, reason):
    spec = spec_from_dict(keys)
    assert len(spec.warnings) == 1
    assert reason in spec.warnings[0]
    assert not spec.graph.latent


@pytest.mark.parametrize(
    "keys",
    [
        dot("U [label=unobserved, latent=true]"),
        dot('U [label="latent TB", latent=false]'),
        dot("U [label=unobserved]", latent="U"),
        dot('U [label="latent TB"]', columns={"U": "tb"}),
        dot('Y [label="latent TB"]'),
        dot('U [label="observed, not latent"]'),
        dot("node [style=dashed]"),
        dot('label="Unobserved confounding"; A -> Y [label=unknown]'),
    ],
)
def test_no_warning_where_the_matter_is_settled(keys):
    assert spec_from_dict(keys).warnings == ()


def test_networkx_labels():
    graph = nx.DiGraph([("A", "Y"), ("U", "Y")])
    graph.nodes["U"]["label"] = "unobserved"
    assert "'U' has the label" in spec_from_networkx(graph, **ROLES).warnings[0]


@pytest.mark.filterwarnings("ignore::dag2est.StudyWarning")
def test_the_warning_reaches_the_results():
    study = dag2est.Study.from_dict(dot("U [label=unobserved]"))
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"U": rng.normal(size=200), "A": rng.integers(2, size=200), "Y": rng.normal(size=200)})
    assert "'U' has the label 'unobserved'" in " ".join(str(dag2est.identify(study)).split())
    assert sum("'U' has the label" in warning for warning in dag2est.compile(study).fit(table).warnings) == 1
