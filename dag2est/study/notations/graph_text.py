"""Tells which notation a graph's text is in, and hands it to that reader."""

from dag2est.study.notations.dagitty_blocks import is_two_block, read_two_block
from dag2est.study.notations.dot import read_dot
from dag2est.study.notations.dot_syntax import HEADER, refuse_many_edges
from dag2est.study.notations.gml import is_gml, read_gml
from dag2est.study.notations.r_calls import is_r_code, read_r_code
from dag2est.study.notations.written_graph import WrittenGraph
from dag2est.study.place import Place


def is_graph_text(text: str) -> bool:
    """Whether the text is plainly a graph, and so neither YAML nor a path."""
    return bool(HEADER.match(text)) or is_gml(text) or is_r_code(text) or is_two_block(text)


def read_graph_text(text: str, place: Place) -> WrittenGraph:
    if is_gml(text):
        return read_gml(text, place)
    if is_r_code(text):
        return read_r_code(text, place)
    if is_two_block(text):
        return read_two_block(text, place)
    return read_dot(text, place)


def refuse_large_graph(text: str, place: Place) -> None:
    """Raise the reader's error for too many edges, ahead of slow work on the file that holds the text."""
    if is_r_code(text) or is_two_block(text) or is_gml(text):
        read_graph_text(text, place)
    else:
        refuse_many_edges(text, place)
