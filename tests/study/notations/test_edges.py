import pytest

from dag2est.errors import SpecError
from dag2est.study import spec_from_dict


def graph_of(edges):
    return spec_from_dict({"edges": edges, "treatment": "A", "outcome": "Y"}).graph


@pytest.mark.parametrize(
    "written, expected",
    [
        ("Z -> A -> Y", ["Z|A"]),
        ("A <- Z -> Y", ["Z|A", "Z|Y"]),
        ("A<-oxygen->Y", ["oxygen|A", "oxygen|Y"]),
        ("{Z, X} -> {A, Y}", ["X|A", "X|Y", "Z|A", "Z|Y"]),
        ("Z -> {A Y}", ["Z|A", "Z|Y"]),
        ("{risk score, Z} -> A", ["Z|A", "risk score|A"]),
        ("Z --> A; X → A; A ← V; W –> A", ["V|A", "W|A", "X|A", "Z|A"]),
        ("Z -> A  # why\n\nX ->\n  Y", ["X|Y", "Z|A"]),
        ("bmi.1 -> 2x -> größe -> IL-6 -> आयु", ["2x|größe", "IL-6|आयु", "bmi.1|2x", "größe|IL-6"]),
        ("maternal age -> A; age -> A", ["age|A", "maternal age|A"]),
        (r'"a -> \"b\"" -> “c d” -> `e,f`', ['a -> "b"|c d', "c d|e,f"]),
        (["risk score", 1], ["risk score|1"]),
    ],
)
def test_edge_forms(written, expected):
    assert set(graph_of(["A -> Y", written]).edges) == {("A", "Y"), *(tuple(edge.split("|")) for edge in expected)}


def test_one_text_is_a_list_of_lines():
    assert graph_of("Z -> A\nA -> Y\nalone\n") == graph_of(["Z -> A", "A -> Y", "alone"])


def test_order_is_topological_with_ties_by_name():
    edges = ["Z -> A", "A -> Y", "B -> Y", "alone"]
    assert graph_of(edges).nodes == graph_of(edges[::-1]).nodes == ("B", "Z", "A", "Y", "alone")


def test_a_bidirected_edge_is_one_latent_node_with_a_free_name():
    graph = graph_of(["Y <-> A", "A ↔ Y", '"U(A,Y)" -> Y'])
    assert graph.bidirected == {"U(A,Y)'": ("A", "Y")}
    assert graph.latent == {"U(A,Y)'"}
    assert graph.edges == (("U(A,Y)", "Y"), ("U(A,Y)'", "A"), ("U(A,Y)'", "Y"))


def test_a_long_chain_needs_no_recursion():
    names = ["A", *(f"n{i}" for i in range(3000)), "Y"]
    assert graph_of("→".join(names)).nodes == graph_of(" -> ".join(names)).nodes == tuple(names)
    with pytest.raises(SpecError, match="cycle"):
        graph_of(" -> ".join([*names, "A"]))


@pytest.mark.parametrize(
    "written, message",
    [
        ("Z -- Y", "'Z -- Y' is undirected"),
        ("Z - Y", "'Z - Y' is undirected"),
        ("Z o-> Y", "'Z o-> Y' is partially directed"),
        ("Z <-o Y", "'Z <-o Y' is partially directed"),
        ("Z @-@ Y", "'Z @-@ Y' is partially directed"),
        ("Y -> Z -> A", "cycle: A -> Y -> Z -> A"),
        ("Z <-> Z", "joins a node to itself"),
        ("Z, X -> Y", "', X -> Y' is unexpected"),
        ("Z ->", "ends too soon"),
        ("Z-Y", "has no arrow"),
        ("Z causes Y", "has no arrow"),
        ("Z -> A X -> Y", "'A X' could be one name or several"),
        ("Z -> A Y", "'A Y' could be one name or several"),
        ('"" -> Y', "blank"),
        (["A", "B", "C"], "item 2 of `edges` must be a pair"),
    ],
)
def test_refusals(written, message):
    with pytest.raises(SpecError, match=message):
        graph_of(["A -> Y", written])
