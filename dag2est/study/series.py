"""Names such as `L(t)`, which stand for a node at each visit, unrolled in a graph and in the keys that name nodes."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from dag2est.study.notations.written_graph import Pair, WrittenGraph
from dag2est.study.place import Place, excerpt
from dag2est.study.value_types import as_list

WHEN = r"\( *(<=|≤|<)? *t *([-+] *[0-9]{1,4})? *\)"
_TEMPLATE = re.compile(f"(.+?){WHEN}")


def stem_of(name: str) -> str | None:
    """The L of L(t), L(t-1) or L(<t)."""
    found = _TEMPLATE.fullmatch(name)
    return found[1] if found else None


@dataclass(frozen=True)
class Unroller:
    visits: range
    stems: Collection[str]

    def at(self, name: str, visit: int) -> list[str]:
        """The nodes that a name means when t is `visit`. Those outside the visits are left out."""
        if not (found := _TEMPLATE.fullmatch(name)) or found[1] not in self.stems:
            return [name]
        last = visit + int((found[3] or "0").replace(" ", "")) - (found[2] == "<")
        meant = range(self.visits[0] if found[2] else last, last + 1)
        return [f"{found[1]}_{t}" for t in meant if t in self.visits]

    def each(self, name: str) -> list[str]:
        """The nodes that a name means in a key, where a bare L is L(t) too."""
        stem = stem_of(name) or name
        return [f"{stem}_{t}" for t in self.visits] if stem in self.stems else [name]

    def names(self, value: Any) -> list[str]:
        return [node for name in as_list(value) for node in self.each(name)]

    def entries(self, entries: Mapping[str, Any]) -> dict[str, Any]:
        """An entry for one node, such as L_0, overrides that for L(t)."""
        general_first = sorted(entries, key=lambda name: self.each(name) == [name])
        return {node: entries[name] for name in general_first for node in self.each(name)}

    def selection(self, entries: Mapping[str, Any]) -> dict[str, Any]:
        """What S(t) hides is relative to its own visit."""
        found = {}
        for name, entry in sorted(entries.items(), key=lambda item: self.each(item[0]) == [item[0]]):
            stated = entry if isinstance(entry, dict) else {"hides": entry}
            for visit, node in zip(self.visits, self.each(name), strict=False):
                found[node] = dict(stated)
                if stated.get("hides", "all") != "all":
                    hidden = as_list(stated["hides"])
                    relative = [
                        n for item in hidden for n in self.at(f"{item}(t)" if item in self.stems else item, visit)
                    ]
                    found[node]["hides"] = self.names(hidden) if node == name else relative
        return found

    def graph(self, written: WrittenGraph) -> WrittenGraph:
        unrolled = WrittenGraph(sources=written.sources)
        unrolled.visit_of = {f"{stem}_{t}": t for stem in self.stems for t in self.visits}
        for name, place in written.nodes.items():
            self._check_name(name, place)
            for node in self.each(name):
                unrolled.add_node(node, place)
        for arrow, edges in (("->", written.arrows), ("<->", written.bidirected)):
            for edge, place in edges.items():
                for tail, head in self._edges(edge):
                    unrolled.connect([tail], arrow, [head], place)
        marks = {(role, node): place for (role, name), place in written.marks.items() for node in self.each(name)}
        positions = {name: spot for name, spot in written.positions.items() if name in unrolled.nodes}
        hints, selection = self.entries(written.latent_hints), self.selection(written.selection)
        return replace(unrolled, marks=marks, selection=selection, positions=positions, latent_hints=hints)

    def _edges(self, edge: Pair) -> Iterator[tuple[str, ...]]:
        """One at a time, so that they are counted as they come."""
        visits = self.visits if any(map(stem_of, edge)) else self.visits[:1]
        earlier: list[set[str]] = [set(), set()]
        for t in visits:
            tails, heads = (self.at(name, t) for name in edge)
            new_heads = [head for head in heads if head not in earlier[1]]
            for tail in tails:  # with L(<t) at both ends, most pairs came at the visit before
                yield from product([tail], new_heads if tail in earlier[0] else heads)
            earlier = [set(tails), set(heads)]

    def _check_name(self, name: str, place: Place) -> None:
        stem, _, number = name.rpartition("_")
        if name in self.stems or name == "t":
            other = "the visit" if name == "t" else f"{name}(t)"
            raise place.error(
                f"'{excerpt(name)}' is a node of its own, but that name also means {excerpt(other)}. "
                f"Write {excerpt(name)}(t) if it changes over visits, or rename it."
            )
        if stem in self.stems and number.isdigit() and name not in self.each(stem):
            raise place.error(
                f"'{excerpt(name)}' is outside the visits, which run from {self.visits[0]} to {self.visits[-1]}. "
                "Correct it, or `visits`."
            )
