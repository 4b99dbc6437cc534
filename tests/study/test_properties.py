"""Any input gives a study or a SpecError, and any study survives being written out."""

import json
from contextlib import suppress
from itertools import combinations
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dag2est.errors import SpecError
from dag2est.study import (
    load_spec,
    quote_name,
    spec_from_dict,
    spec_from_networkx,
    spec_to_dagitty,
    spec_to_dict,
    spec_to_networkx,
    spec_to_yaml,
)
from dag2est.study.keys import STUDY

quick = settings(derandomize=True, deadline=None, max_examples=150, database=None)
VERSION_1 = Path(__file__).parent / "frozen/0.1.yaml"
PIECES = [*"AYo{}[]\"'`\\,;:#%=&*!|>-?@.<\n\t \xa0“→1", " -> ", "<->", "--", "\n  - ", "<<: ", "&a ", "*a", "null"]
PIECES += ["subgraph ", "node", "[pos=", "[dir=", "[e]", "/*", "//", "%20", "---\n", "%YAML 1.3\n", "\\u", "\x85"]
PIECES += [*"()~+", "c(", "id ", "label ", "graphics "]
NOISE = st.lists(st.sampled_from(PIECES), max_size=8).map("".join) | st.text(max_size=6)
AWKWARD = ["all", "null", "true", "007", "1e3", "<<", "a%20b", "graph", "x\\", "f(", "a: b", " a", "a,\xa0b", "“a”"]
NAMES = st.sampled_from(AWKWARD) | NOISE.map(lambda text: "".join(filter(str.isprintable, text)).rstrip() or "x")
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.binary(max_size=2)
    | st.sampled_from(["A0", "Y"])
    | NOISE,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["A0", "S", "L0", "hides", "outcome", "models", 1, None]), inner, max_size=3)
    ),
    max_leaves=5,
)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "study.yaml"


def assert_sound(spec):
    rank = {node: index for index, node in enumerate(spec.graph.nodes)}
    assert all(rank[parent] < rank[child] for parent, child in spec.graph.edges)
    assert {*spec.treatments, spec.outcome, *spec.indicators} <= set(spec.measured)
    assert spec_from_dict(spec_to_dict(spec)) == spec


@st.composite
def damaged(draw, text):
    start = draw(st.integers(0, len(text)))
    return text[:start] + draw(NOISE) + text[start + draw(st.integers(0, 5)) :]


@quick
@given(damaged(VERSION_1.read_text(encoding="utf-8")).map(str.encode) | NOISE.map(str.encode) | st.binary())
def test_any_file(file, content):
    file.write_bytes(content)
    with suppress(SpecError):
        assert_sound(load_spec(file))


@pytest.mark.parametrize(
    "key, text",
    [
        ("edges", 'A -> Y; {Z, "a b"} <-> Y'),
        ("graph", 'dag { A [e,pos="1,2"] A -> {Y Z} <- "a%20b" }'),
        ("graph", "digraph { edge [dir=back]; subgraph s { Y, Z } -> A:n [color=red] }"),
        ("graph", "A E @1,2\nY O\n\nA Y\n"),
        ("graph", "A E\nY\n\n0 1\n0 0\n"),
        ("graph", "t <- 'dag { A -> Y }'\ng <- dagitty(t)\nlatents(g) <- c()"),
        ("graph", 'dagify(Y ~ A + Z, Z ~~ A, latent = c("Z"), labels = c(Z = "z"), coords = list(x = c(A = 1)))'),
        ("graph", 'graph [ directed 1 node [ id 0 label "A" ] node [ id "Y" ] edge [ source 0 target "Y" ] ]'),
    ],
)
@quick
@given(data=st.data())
def test_any_graph_text(key, text, data):
    with suppress(SpecError):
        assert_sound(spec_from_dict({key: data.draw(damaged(text)), "treatment": "A", "outcome": "Y"}))


FULL = spec_to_dict(load_spec(VERSION_1))


@quick
@given(st.sampled_from(list(STUDY.keys)), VALUES)
def test_any_value(key, value):
    with suppress(SpecError):
        assert_sound(spec_from_dict({**FULL, key: value}))


@st.composite
def studies(draw):
    names = treatment, outcome, latent, indicator, covariate = draw(
        st.lists(NAMES, min_size=5, max_size=5, unique=True)
    )
    pairs = st.lists(st.sampled_from(list(combinations(map(quote_name, names), 2))), max_size=4)
    number = st.floats(allow_nan=False, allow_infinity=False)
    return {
        "title": draw(NOISE),
        "edges": [*map(quote_name, names), *map(" -> ".join, draw(pairs)), *map(" <-> ".join, draw(pairs))],
        "treatment": treatment,
        "outcome": outcome,
        "latent": [latent],
        "selection": {indicator: {"hides": draw(st.sampled_from([[outcome], "all"])), "retained": draw(NAMES)}},
        "regimes": {draw(NAMES): {treatment: draw(NAMES | number)}},
        "missing": draw(st.lists(NOISE | number, max_size=2)),
        "positions": {covariate: [draw(number), draw(number)]},
    }


@quick
@given(studies())
def test_round_trips(file, keys):
    spec = spec_from_dict(keys)
    for text in (spec_to_yaml(spec), json.dumps(spec_to_dict(spec))):
        file.write_bytes(text.encode())
        assert load_spec(file) == spec
    drawn = spec_from_dict({"graph": spec_to_dagitty(spec)})
    assert (drawn.graph, drawn.treatments, drawn.outcome) == (spec.graph, spec.treatments, spec.outcome)
    graph = spec_to_networkx(spec)
    assert tuple(nx.lexicographical_topological_sort(graph)) == spec.graph.nodes
    assert spec_from_networkx(graph, title=spec.title, regimes=spec.estimand.regimes, missing=spec.missing) == spec


def test_every_key_survives_yaml(file):
    spec = load_spec(VERSION_1)
    file.write_bytes(spec_to_yaml(spec).encode())
    assert load_spec(file) == spec
