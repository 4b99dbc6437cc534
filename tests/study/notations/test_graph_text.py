import pytest

from dag2est.errors import SpecError
from dag2est.study import load_spec, spec_from_dict, spec_to_dagitty

DAGITTY = """dag {
bb="-3,-0.5,2,1.2"
"Blood pressure" [adjusted,pos="-1.5,0.25"]
"100%" [u]
A [exposure,pos="0,1"]
S [selected]
Y [outcome]
"Blood pressure" -> { A Y }
A -> Y [pos="0.3,0.4",beta=-.5]
S <- "100%" -> Y
S <-> A
}
"""
EQUIVALENT = {
    "edges": ["Blood pressure -> {A, Y}", "A -> Y", 'S <- "100%" -> Y', "S <-> A"],
    "latent": "100%",
    "treatment": "A",
    "outcome": "Y",
    "selection": {"S": "all"},
    "positions": {"Blood pressure": [-1.5, 0.25], "A": [0, 1]},
}
DOT = """/* exported */ strict digraph "my graph" {
  rankdir=LR; graph [splines=true]; node [shape=box]
  A [role=exposure, pos="0,-1!", label=<<b>A</b>>]; Y [outcome=true, latent=false]; S [role="selected"]
  "Blood pressure" [pos="-1.5,-0.25"]  // a comment
  subgraph cluster_0 { node [latent=true]; "100%" }
  "Blood pressure" -> A, Y
  Y:n -> A [dir=back]
  "100%" -> { rank=same; S Y }
  { edge [dir=both]; A -> S }
  S -> Y [style=invis]
}
"""


@pytest.mark.parametrize("text", [DAGITTY, DAGITTY.replace("\n", " "), DAGITTY.replace("\n", "\r\n"), DOT])
def test_text_gives_the_study_that_it_draws(text):
    assert spec_from_dict({"graph": text}) == spec_from_dict(EQUIVALENT)


@pytest.mark.parametrize("name, text", [("g.dagitty", DAGITTY), ("g.txt", DAGITTY), ("g.gv", DOT), ("g.yaml", DOT)])
def test_a_marked_file_is_a_study(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    assert load_spec(tmp_path / name) == spec_from_dict(EQUIVALENT)


def test_only_the_two_block_format_decodes_per_cent_signs():
    spec = spec_from_dict({"graph": 'dag { A [e] Y [o] "a%20b" -> A; "a b" -> Y }'})
    assert set(spec.graph.edges) == {("a%20b", "A"), ("a b", "Y")}
    assert '"a%20b" -> A' in spec_to_dagitty(spec)
    assert set(spec_from_dict({"graph": "A E\nY O\na%20b 1\n9%ab 1\n"}).graph.nodes) == {"A", "Y", "a b", "9%ab"}


@pytest.mark.parametrize(
    "text, edges",
    [
        ("A E\nY O\nZ 1\n\n0 1 0\n0 0 0\n1 1 0\n", "A <- Z -> Y <- A"),
        ("Z\nA E\nY O\n\n0 1 1 0 0 1 0 0 0", "A <- Z -> Y <- A"),
        ("Z\nA E\nY O\nW @1,2\n\nZ A Y\nA Y\n", "A <- Z -> Y <- A; W"),
        ("A E\nY O\nZ\n\nA Y Z\nZ A\n", "Z <-> A -> Y"),
        ("A E\nY O\n0\n1\n\n0 1\n", "A; Y; 0 -> 1"),
        ("A E\nY O\na--b 1\n\na--b A\n", 'Y; "a--b" -> A'),
    ],
)
def test_matrices_and_bare_nodes(text, edges, tmp_path):
    (tmp_path / "graph.txt").write_text(text)
    expected = spec_from_dict({"edges": edges, "treatment": "A", "outcome": "Y"}).graph
    for spec in (spec_from_dict({"graph": text}), load_spec(tmp_path / "graph.txt")):
        assert (spec.graph.nodes, spec.graph.edges, spec.treatments) == (expected.nodes, expected.edges, ("A",))


def test_the_two_block_format():
    spec = spec_from_dict({"graph": "A E @1,2\nY O\nrisk%20score U\n\nA Y\nrisk%20score A @0,0 Y\n"})
    expected = {"edges": "A <- risk score -> Y <- A", "latent": "risk score", "positions": {"A": [1, 2]}}
    assert spec == spec_from_dict({**expected, "treatment": "A", "outcome": "Y"})


def test_a_path_is_relative_to_the_study_and_errors_point_into_it(tmp_path):
    (tmp_path / "graphs").mkdir()
    (tmp_path / "study.yaml").write_text("graph: graphs/g.dagitty\nselection: {S: [Y]}\nlatent: Blood pressure\n")
    (tmp_path / "graphs/g.dagitty").write_text(DAGITTY)
    spec = load_spec(tmp_path / "study.yaml")
    assert spec.indicators["S"].hides == ("Y",)
    assert spec.graph.latent == {"100%", "Blood pressure", "U(A,S)"}
    (tmp_path / "graphs/g.dagitty").write_text(DAGITTY.replace("S <-> A", "S -- A"))
    with pytest.raises(SpecError, match=r"g\.dagitty:11: the edge 'S -- A' is undirected"):
        load_spec(tmp_path / "study.yaml")


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"graph": "pdag { A -> Y -- Z }"}, "'Y -- Z' is undirected"),
        ({"graph": "pag { A @-> Y }"}, "'A @-> Y' is partially directed"),
        ({"graph": "dag { A o-> Y }"}, "'A o-> Y' is partially directed"),
        ({"graph": "mag { A -> Y }"}, "is a MAG"),
        ({"graph": "graph { A -- Y }"}, "'A -- Y' is undirected"),
        ({"graph": "digraph { A -> Y [dir=none] }"}, "'A -- Y' is undirected"),
        ({"graph": "digraph { A -> Y [arrowhead=none] }"}, "'A -- Y' is undirected"),
        ({"graph": "digraph { A -> Y [dir=both, arrowtail=odot] }"}, "partially directed"),
        ({"graph": "digraph { A [role=exposur] }"}, "Did you mean 'exposure'"),
        ({"graph": "dag { U [latnet] }"}, "Did you mean 'latent'"),
        ({"graph": 'dag { A [pos="left"] }'}, "two numbers"),
        ({"graph": "dag { A <> Y }"}, "unexpected"),
        ({"graph": "dag { A < Z -> Y }"}, "unexpected"),
        ({"graph": "digraph { A < Z; Z -> Y }"}, "unexpected"),
        ({"graph": "digraph { A ➔ Y }"}, "unexpected"),
        ({"graph": "A E\nY O\n\n0 1\n0\n"}, "3 entries, but 2 nodes need 4"),
        ({"graph": "A E\nY O\n\nA Z\n"}, "'Z' is not in the first block"),
        ({"graph": "A E\nY O\nZ -> A\n"}, "cannot read 'Z -> A' as a node"),
        ({"graph": "dag { A -> Y"}, "`}` is missing"),
        ({"graph": "dag { A -> Y } dag { B }"}, "unexpected"),
        ({"graph": "dag { A -> Y }"}, "no treatment"),
        ({"graph": "dag { A [e] Y [o] Z [o] }"}, "'Y' and 'Z' are each marked as the outcome"),
        ({"graph": DAGITTY, "treatment": "Blood pressure"}, "marks 'A' as the treatment"),
        ({"graph": DAGITTY, "latent": ["A"]}, "the treatment 'A' is latent"),
        ({"graph": DAGITTY, "edges": ["A -> Y"]}, "both `edges` and `graph`"),
        ({"graph": "nowhere.dagitty"}, "no such file"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(SpecError, match=message):
        spec_from_dict(keys)


def test_a_study_knows_the_files_that_it_was_read_from(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.yaml").write_text("graph: g.dagitty")
    (tmp_path / "g.dagitty").write_text(DAGITTY)
    assert load_spec("study.yaml").sources == (tmp_path / "study.yaml", tmp_path / "g.dagitty")
    assert load_spec("g.dagitty").sources == spec_from_dict({"graph": "g.dagitty"}).sources == (tmp_path / "g.dagitty",)
    assert spec_from_dict({"graph": DAGITTY}).sources == ()
