"""dagitty's first format: a line for each node, a blank line, then an adjacency list or matrix."""

import re
from urllib.parse import unquote

from dag2est.study.notations.attributes import SHORT_MARKS, mark_roles, set_position
from dag2est.study.notations.dot_syntax import HEADER
from dag2est.study.notations.written_graph import WrittenGraph, check_edge_count
from dag2est.study.place import Place, excerpt

_NODE = re.compile(r"(?P<name>\S++)(?:[ \t]+(?P<status>[\dAEOUS]+))?(?:[ \t]+@(?P<pos>\S+))?")
_BLANK_LINE = re.compile(r"\n[^\S\n]*\n")
_OTHER_NOTATION = re.compile(r"->|<-|--|[\[{]|:\s")
_ADVICE = "Mend the line, or export the graph as `dag { ... }`."

Row = tuple[int, list[str]]  # a line's number and its words


def is_two_block(text: str) -> bool:
    start, _, rest = text.strip().partition("\n")
    first = _NODE.fullmatch(start.strip())
    if not first or not rest or HEADER.match(text) or re.search(r"^#|:$", first["name"]):
        return False
    return bool(first["status"] or (_BLANK_LINE.search(text.strip()) and not _OTHER_NOTATION.search(text)))


def read_two_block(text: str, place: Place) -> WrittenGraph:
    written_graph, in_edges = WrittenGraph(), False
    rows: list[Row] = []
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := line.split()):
            in_edges = bool(written_graph.nodes)
        elif in_edges:
            rows.append((number, [word for word in words if word[0] != "@"] if "@" in line else words))
        else:
            _add_node(written_graph, line.strip(), place.on_line(number))
    cells = [word for _, words in rows for word in words]
    # Nodes may themselves be called 0 and 1.
    if set(cells) <= {"0", "1"} and (
        len(cells) == len(written_graph.nodes) ** 2 or set(cells) - written_graph.nodes.keys()
    ):
        _read_matrix(written_graph, cells, place.on_line(rows[0][0] if rows else 1))
    else:
        check_edge_count(len(cells) - len(rows), place)
        _read_lists(written_graph, rows, place)
    return written_graph


def _add_node(written_graph: WrittenGraph, line: str, place: Place) -> None:
    node = _NODE.fullmatch(line)
    if not node:
        raise place.error(
            f"cannot read '{excerpt(line)}' as a node of dagitty's two-block format, such as `A E @0,1`. {_ADVICE}"
        )
    name = _decode(node["name"])
    written_graph.add_node(name, place)
    mark_roles(
        written_graph, name, {SHORT_MARKS.get(code, code): True for code in (node["status"] or "").lower()}, place
    )
    if node["pos"]:
        set_position(written_graph, name, node["pos"], place, upwards=False)


def _read_matrix(written_graph: WrittenGraph, cells: list[str], place: Place) -> None:
    names, size = list(written_graph.nodes), len(written_graph.nodes)
    if len(cells) != size**2:
        raise place.error(
            f"the adjacency matrix has {len(cells):,} entries, but {size:,} nodes need {size**2:,}. "
            "Give it a row and a column for each node."
        )
    check_edge_count(cells.count("1"), place)
    for row, parent in enumerate(names):
        marked = zip(names, cells[row * size : (row + 1) * size], strict=True)
        written_graph.connect([parent], "->", [child for child, cell in marked if cell == "1"], place)


def _read_lists(written_graph: WrittenGraph, rows: list[Row], place: Place) -> None:
    arrows = {}
    for number, words in rows:
        here, names = place.on_line(number), [_decode(word) for word in words]
        if unknown := [name for name in names if name not in written_graph.nodes]:
            raise here.error(f"'{excerpt(unknown[0])}' is not in the first block of this two-block graph. {_ADVICE}")
        arrows.update({(names[0], child): here for child in names[1:]})
    for (parent, child), here in arrows.items():
        # This format writes `A <-> B` as an arrow each way.
        written_graph.connect([parent], "<->" if (child, parent) in arrows and parent != child else "->", [child], here)


def _decode(name: str) -> str:
    try:
        return unquote(name, errors="strict")
    except UnicodeDecodeError:  # a per cent sign that means itself
        return name
