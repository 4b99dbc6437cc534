"""Input past a limit is refused before it is parsed, and input at the limit is still read."""

import json
import random
from itertools import combinations

import pytest

from dag2est.base import limits
from dag2est.errors import SpecError
from dag2est.study import grammar, load_spec, yaml_reader
from dag2est.study.notations import dot_syntax, edges, r_calls
from dag2est.study.notations.dot import read_dot
from dag2est.study.place import line_in
from tests.support.random_dot import random_dot

PAIRS = list(combinations(["A", "Y", "é", "x.1", "n4", "n5"], 2))
LINES = [f"{tail} -> {head}" for tail, head in PAIRS]
ROLES = {"treatment": "A", "outcome": "Y"}
HEAD = "title: größe\ntreatment: A\noutcome: Y\n"
SMALL = HEAD + "edges: [A -> Y]\n"  # ten values


def each(pattern):
    return "".join(pattern.format(tail, head) + "\n" for tail, head in PAIRS)


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Loads a text, taking it for a long one."""
    for module in (dot_syntax, edges, yaml_reader):
        monkeypatch.setattr(module, "LONG_TEXT", 0)

    def write_and_load(text):
        (tmp_path / "study").write_text(text, encoding="utf-8")
        return load_spec(tmp_path / "study")

    return write_and_load


def remove_slow_parsers(monkeypatch):
    for module, name in ((grammar, "lark_parser"), (yaml_reader, "_Reader"), (r_calls, "_read_formula")):
        monkeypatch.delattr(module, name)


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "edges:\n" + each("- {} -> {}  # a -> b"),
        HEAD + "edges:\n" + each("- [{}, {}]"),
        HEAD + "edges:\n" + each("- {{{}}} → {{{}}}"),
        HEAD + "edges:\n- A -> {Y é x.1 n4 n5}\n- '{Y, é} -> {x.1, n4, n5}'\n- Y -> é; x.1 -> n4 -> n5 <- x.1",
        *(HEAD + f"edges: {style}\n" + each("  {} -> {}") for style in ("|", ">", "")),
        *(HEAD + f"graph: {style}\n  dag {{\n" + each("  {} -> {} // a -> b") + "  }" for style in ("|", ">", "")),
        json.dumps({**ROLES, "title": "😀", "edges": LINES}),
        json.dumps({**ROLES, "graph": "\r\n".join(LINES)}),
        "digraph { A [role=treatment] Y [role=outcome]\n" + each('"{}" -> {}:n [label="a -> b"]') + "}",
        "dagitty('dag { A [e] Y [o]\n" + each("{} -> {}") + "}')",
        "dagify(" + each("{1} ~ {0},") + 'Y ~ 1, exposure = "A", outcome = "Y") |> ggdag() + theme_dag()',
        "A E\nY O\né\nx.1\nn4\nn5\n\n" + each("{} {}"),
        'graph [ directed 1 node [ id 0 role "treatment" ] node [ id 1 role "outcome" ]'
        + "".join(f"node [ id {n} ]" for n in range(2, 6))
        + "".join(f"edge [ source {tail} target {head} ]" for tail, head in combinations(range(6), 2))
        + "]",
    ],
)
def test_edges(text, load, monkeypatch):
    monkeypatch.setattr(limits, "EDGES", len(PAIRS))
    assert len(load(text).graph.edges) == len(PAIRS)
    monkeypatch.setattr(limits, "EDGES", len(PAIRS) - 1)
    remove_slow_parsers(monkeypatch)
    with pytest.raises(SpecError, match="the limit of 14 edges"):
        load(text)


@pytest.mark.parametrize(
    "tail, values",
    [("missing: [1, 2, 3]", 15), ("missing: [&a 1, *a]", 14), ("compare: {a: &a {method: ipw}, b: *a}", 20)],
)
def test_yaml_values(tail, values, load, monkeypatch):
    monkeypatch.setattr(limits, "YAML_VALUES", values)
    load(SMALL + tail)
    monkeypatch.setattr(limits, "YAML_VALUES", values - 1)
    remove_slow_parsers(monkeypatch)
    with pytest.raises(SpecError, match=r"study:5: .* values"):
        load(SMALL + tail)


def test_the_early_count_never_exceeds_the_readers(monkeypatch):
    early, final = [], []
    monkeypatch.setattr(dot_syntax, "LONG_TEXT", 0)
    monkeypatch.setattr(dot_syntax, "check_edge_count", lambda count, place: early.append(count))
    monkeypatch.setattr("dag2est.study.notations.dot.check_edge_count", lambda count, place: final.append(count))
    for seed in range(200):
        final[:] = [0]
        text = random_dot(random.Random(seed)).replace('"a"', "a").replace('"x" + " y"', '"x y"')
        read_dot(text, line_in("graph.dot", 1))
        assert early[-1] <= final[-1], text
