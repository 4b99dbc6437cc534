"""The `edges` key: chains, groups and pairs."""

import re
from typing import Any

from dag2est.study.grammar import LETTERS, QUOTED, in_quotes, parse, unquote
from dag2est.study.notations.edge_count import LONG_TEXT, count_edges
from dag2est.study.notations.written_graph import WrittenGraph, check_edge_count
from dag2est.study.place import Place
from dag2est.study.series import WHEN, stem_of

_DASH = r"[-\u2010-\u2015\u2212]"  # word processors turn hyphens into any of these
_WORD = rf"[{LETTERS}](?:[{LETTERS}*'’]|-(?=\w))*(?:\((?:<=|≤|<)?t(?:[-+][0-9]{{1,4}})?\))?"
_NAME = rf"{_WORD}(?:[^\S\n]+(?!o-){_WORD})*"
_QUOTED = rf"{QUOTED}|'[^'\n]*'|`[^`\n]*`|[“„][^“”\n]*[”“]|‘[^’\n]*’"
_ARROW = rf"<{_DASH}+>?|{_DASH}+>|[→⟶←⟵↔⟷]"
_GRAMMAR = rf"""
start: chain? (_END chain?)*
chain: _operand ((ARROW | UNSURE) _operand)*
_operand: NAME | QUOTED | group
group: "{{" _END* _operand (COMMA? _END* _operand)* COMMA? _END* "}}"

NAME: /{_NAME}/
QUOTED: /{_QUOTED}/
UNSURE.2: /[o@]-+[>o@]?|<-+(?:@|o(?=[^\S\n]))|-+(?:@|o(?=\s))|{_DASH}+(?!{_DASH}|\s*>)|<>/
ARROW: /(?:{_ARROW})\s*/
COMMA: ","
_END: /[;\n]/
%ignore /[^\S\n]+|#[^\n]*/
"""
_ADVICE = "Write edges as `A -> B`, `A <- B`, `A <-> B` or `{A, B} -> C`, and put an unusual name in double quotes."

# Most edges are plain chains, which a split reads much faster than the grammar does.
_PLAIN_ARROW = re.compile(" *(->|<->|<-) *")
_PLAIN_CHAIN = re.compile(rf"[\w.]+(?:{_PLAIN_ARROW.pattern}[\w.]+)+")
_SPACED_GROUP = re.compile(r"\{[\w.\s-]*+\}")
# The last two choices pass over what the grammar will refuse, without scanning it twice.
_TOKEN = re.compile(rf'[\s,;]*+(?:({_ARROW})|([{{}}]|{_NAME}|{_QUOTED})|#[^\n]*|["“„‘][\s\S]*|{_DASH}+|.|\Z)')
_SYMBOLS = str.maketrans({"→": ">", "⟶": ">", "←": "<", "⟵": "<", "↔": "<>", "⟷": "<>"})


def refuse_long_edges(edges: object, place: Place) -> None:
    """Count the edges of a value whose shape is not yet checked. An item that is not text counts as one pair."""
    items = edges if isinstance(edges, list | tuple | set | frozenset) else [edges]
    texts = [item for item in items if isinstance(item, str)]
    count, text = len(items) - len(texts), "\n".join(texts)
    if len(text) > LONG_TEXT:
        text = _SPACED_GROUP.sub(lambda group: ",".join(group[0].split()), text)
        count += count_edges(_TOKEN.findall(text))
    check_edge_count(count, place)


def read_edges(edges: str | list[Any], place: Place) -> WrittenGraph:
    reader = _Reader()
    if isinstance(edges, str):
        reader.read(edges, place)
    else:
        for index, item in enumerate(edges):
            if isinstance(item, str):
                reader.read(item, place.at(index))
            else:
                reader.written_graph.connect(item[:1], "->", item[1:], place.at(index))
    reader.refuse_doubtful_names()
    return reader.written_graph


class _Reader:
    def __init__(self) -> None:
        self.written_graph = WrittenGraph()
        self.spaced: list[tuple[str, bool, Place]] = []  # unquoted names of several words; whether inside a chain
        self.lone: dict[str, Place] = {}

    def read(self, text: str, place: Place) -> None:
        if "(" in text:
            text = re.sub(
                f"{_QUOTED}|({WHEN})", lambda found: found[0].replace(" ", "") if found[1] else found[0], text
            )
        lines = [line.strip() for line in text.split("\n")]
        if all(_PLAIN_CHAIN.fullmatch(line) for line in lines if line):
            for number, line in enumerate(lines, 1):
                words, here = _PLAIN_ARROW.split(line), place.on_line(number)
                for at in range(1, len(words), 2):
                    self.written_graph.connect(words[at - 1 : at], words[at], words[at + 1 : at + 2], here)
        else:
            for chain in parse(_GRAMMAR, text, place, _ADVICE).children:
                self._chain(chain.children, place)

    def _chain(self, parts: list[Any], place: Place) -> None:
        last = len(parts) - 1
        operands = [self._names(parts[at], place, inner=0 < at < last) for at in range(0, len(parts), 2)]
        for left, arrow, right in zip(operands, parts[1::2], operands[1:], strict=False):
            self.written_graph.connect(left, _direction(arrow), right, place.on_line(arrow.line))
        if last == 0 and getattr(parts[0], "type", None) == "NAME":
            self.lone.setdefault(operands[0][0], place.on_line(parts[0].line))

    def _names(self, operand: Any, place: Place, inner: bool = False, split: bool = False) -> list[str]:
        if not isinstance(operand, str):
            # Without commas, spaces separate a group's names, as in dagitty.
            members = [member for member in operand.children if member != ","]
            split = len(members) == len(operand.children)
            return [name for member in members for name in self._names(member, place, split=split)]
        token: Any = operand
        here = place.on_line(token.line)
        if token.type == "QUOTED":
            names = [unquote(token) if token[0] == '"' else token[1:-1]]
        else:
            names = token.split() if split else [" ".join(token.split())]
            self.spaced += [(name, inner, here) for name in names if " " in name]
            self.written_graph.templates |= {name: here for name in names if stem_of(name)}
        for name in names:
            self.written_graph.add_node(name, here)
        return names

    def refuse_doubtful_names(self) -> None:
        """A forgotten arrow, comma or line break must not turn into a new node and so drop an edge unseen."""
        for name, inner, place in self.spaced:
            known = [word in self.written_graph.nodes for word in name.split()]
            if all(known) or (inner and any(known)):
                raise place.error(
                    f"'{name}' could be one name or several. If it is one, write {in_quotes(name)} with the quotes; "
                    "if not, put an arrow or a line break between them, or make a group such as `{A, B} -> C`."
                )
        joined = {name for pair in (*self.written_graph.arrows, *self.written_graph.bidirected) for name in pair}
        for name, place in self.lone.items():
            if name not in joined and re.search("[ -]", name):
                alone = f"{{{in_quotes(name)}}}"
                raise place.error(f"'{name}' has no arrow. Write an edge as `A -> B`, or a lone node as {alone}.")
            if name in joined and _shares_its_line(place):
                raise place.error(
                    f"'{name}' stands alone, because a comma inside [ ] ends an edge. "
                    "Remove it, or give each edge its own line, with groups as in `- L -> {A, Y}`."
                )


def _shares_its_line(place: Place) -> bool:
    """Whether another item of `edges` starts on the same line of the file, as in `[L -> A, Y]`."""
    key, index, lines = place.key[0], int(place.key[1]), place.origin.lines
    return (key, index) in lines and lines[key, index] in (lines.get((key, index - 1)), lines.get((key, index + 1)))


def _direction(arrow: Any) -> str:
    if arrow.type == "UNSURE":
        return str(arrow)
    heads = arrow.translate(_SYMBOLS)
    return f"{'<' if '<' in heads else ''}-{'>' if '>' in heads else ''}"
