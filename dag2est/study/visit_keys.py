"""The keys of a study over visits: `visits`, `survival`, `competing`, `censoring`, `horizons` and `table`."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from dag2est.base import limits
from dag2est.study.notations.written_graph import WrittenGraph
from dag2est.study.place import Place, excerpt
from dag2est.study.roles import hiders_first, require_node
from dag2est.study.series import Unroller, stem_of
from dag2est.study.spec import Indicator, Spec
from dag2est.study.table_keys import read_carry, read_retained, read_shape
from dag2est.study.value_types import Scalar, as_list
from dag2est.study.visits import Visits

NEED_VISITS = ("survival", "competing", "censoring", "horizons", "table", "carry")


def refuse_without_visits(written: WrittenGraph, keys: Mapping[str, Any], study: Place) -> None:
    advice = "Say how many visits there are, as in `visits: 5`."
    for name, place in written.templates.items():
        raise place.error(f"'{excerpt(name)}' stands for a node at each visit, but the study has no `visits`. {advice}")
    for key in NEED_VISITS:
        if keys.get(key):
            raise study.at(key).error(f"`{key}` describes follow-up, but the study has no `visits`. {advice}")


class Unrolling:
    """`graph` and `keys` are those of the same study with a node for each visit."""

    def __init__(self, written: WrittenGraph, keys: Mapping[str, Any], study: Place) -> None:
        self.stated, self.study = keys, study
        self.visits = _range(keys["visits"], study.at("visits"))
        self.unroll = unroll = Unroller(self.visits, dict.fromkeys(filter(None, map(stem_of, written.nodes))))
        if not unroll.stems:
            raise study.at("visits").error("no node of the graph changes over visits. Write those that do as in L(t).")
        self.graph = unroll.graph(written)
        self.visit_of = self.graph.visit_of
        self.shape = read_shape(keys, study.at("table"))

        marked = [name for role, name in written.marks if role == "outcome"]
        outcomes = unroll.names(keys.get("outcome", marked[:1]))
        self.is_series = len(outcomes) > 1 or (len(self.visits) == 1 and set(outcomes) <= set(self.visit_of))
        self.horizons = self._horizons()
        self.outcomes = [node for node in outcomes if self.is_series and self.visit_of[node] <= self.horizons[-1]]
        outcomes = self.outcomes[-1:] or outcomes
        self.last = self.visit_of.get(outcomes[0], self.visits[-1]) if outcomes else self.visits[-1]
        self.competing, self.censoring = self._series("competing"), self._series("censoring")
        self.ends = self._ends()
        self.graph.marks = {
            (role, node): place
            for (role, node), place in self.graph.marks.items()
            if role == "latent" or (node in outcomes if role == "outcome" else self._in_time(node))
        }
        marked_latent = (node for role, node in self.graph.marks if role == "latent")
        self.latent = {*unroll.names(keys.get("latent", [])), *marked_latent}
        self.blocks = self._blocks()
        self.keys = self._keys(outcomes)
        self._draw_ends()

    def finish(self, spec: Spec, written: Mapping[str, Any]) -> Spec:
        """Adds censoring and the events' effect on what is recorded, given a study with its roles and columns."""
        indicators = {**spec.indicators, **self._censoring(spec)}
        ends = {end: Indicator(self._ended_by(end, spec.graph.latent), 0) for end in self.ends}
        for name, indicator in indicators.items():
            # Whoever may have had an event unseen is not known to be at risk afterwards.
            unknown = (node for end in indicator.hides if end in ends for node in ends[end].hides)
            if name not in self.censoring:
                indicators[name] = replace(indicator, hides=tuple(sorted({*indicator.hides, *unknown} - {name})))
        places = dict.fromkeys([*indicators, *ends], self.study.at("selection"))
        series = {stem: tuple(self.unroll.each(stem)) for stem in self.unroll.stems}
        visits = Visits(
            self.visits, series, self._column_series(spec), tuple(self.outcomes), self.ends,
            self.competing, self.censoring, self.shape, written,
        )  # fmt: skip
        gates = hiders_first(indicators | ends, spec.graph, places)
        ordered = {name: gate for name, gate in gates.items() if name in indicators}
        visits = replace(visits, gates=gates) if ends else visits
        spec = replace(spec, visits=visits, indicators=ordered).asking(horizons=self.horizons)
        retained = read_retained(self.stated.get("censoring"), spec, visits, self.study.at("censoring"))
        carry = read_carry(self.stated.get("carry", []), spec, visits, self.study.at("carry"))
        return replace(spec, visits=replace(visits, retained=retained, carry=carry))

    def _in_time(self, node: str) -> bool:
        return self.visit_of.get(node, self.last) <= self.last

    def _horizons(self) -> tuple[int, ...]:
        place, stated = self.study.at("horizons"), as_list(self.stated.get("horizons", []))
        if stated and not self.is_series:
            raise place.error("`horizons` needs an outcome at each visit. Write the outcome as in Y(t), or remove it.")
        for horizon in stated:
            if horizon.value not in self.visits:
                first, last = self.visits[0], self.visits[-1]
                raise place.error(f"the horizon {horizon.text} is not a visit. They run from {first} to {last}.")
        return tuple(sorted({int(horizon.value) for horizon in stated}) or self.visits) if self.is_series else ()

    def _series(self, key: str) -> tuple[str, ...]:
        stated = self.stated.get(key, [])
        nodes = self.unroll.names(list(stated) if isinstance(stated, dict) else stated)
        for node in nodes:
            require_node(node, self.graph.nodes, f"{key} node", self.study.at(key))
            if node not in self.visit_of or (key == "competing" and len(nodes) != len(self.visits)):
                raise self.study.at(key).error(
                    f"`{key}` names '{node}', but it needs a node at each visit, as in D(t)."
                )
        return tuple(filter(self._in_time, dict.fromkeys(nodes)))

    def _ends(self) -> tuple[str, ...]:
        if not self.stated.get("survival"):
            if self.competing:
                raise self.study.at("competing").error("`competing` needs `survival: true`. Add that, or remove it.")
            return ()
        if not self.is_series:
            raise self.study.at("survival").error("`survival` needs an event at each visit. Write the outcome as Y(t).")
        return tuple(sorted([*self.competing, *self.outcomes], key=self.visit_of.__getitem__))

    def _keys(self, outcomes: list[str]) -> dict[str, Any]:
        unroll, stated = self.unroll, self.stated
        return {
            **stated,
            "outcome": outcomes,
            "latent": unroll.names(stated.get("latent", [])),
            "treatment": list(filter(self._in_time, unroll.names(stated.get("treatment", [])))),
            "selection": self._timely(unroll.selection(stated.get("selection", {}))),
            "mechanism": unroll.entries(stated.get("mechanism", {})),
            "mediator": list(filter(self._in_time, unroll.names(stated.get("mediator", [])))),
            "bias": self._by_node(stated.get("bias", {})),
            "models": self._models(stated),
            "regimes": {name: self._by_node(entry) for name, entry in stated.get("regimes", {}).items()},
            "compare": {name: {**own, "models": self._models(own)} for name, own in stated.get("compare", {}).items()},
            "columns": self._columns(),
            "types": self._types(),
        }

    def _timely(self, entries: Mapping[str, Any]) -> dict[str, Any]:
        return {node: entry for node, entry in entries.items() if self._in_time(node)}

    def _by_node(self, value: Any) -> Any:
        """One value for all nodes stays as it is."""
        return self._timely(self.unroll.entries(value)) if isinstance(value, dict) else value

    def _models(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        models = keys.get("models", {})
        return {key: self._by_node(value) if key == "propensity" else value for key, value in models.items()}

    def _blocks(self) -> dict[str, list[str]]:
        """The columns of each series, as a long table names them."""
        stated = self.stated.get("columns", {})
        blocks = {stem: as_list(stated.get(f"{stem}(t)", stated.get(stem, stem))) for stem in self.unroll.stems}
        if (count := sum(map(len, blocks.values())) * len(self.visits)) > limits.COLUMNS:
            raise self.study.at("columns").error(
                f"over {len(self.visits)} visits, the blocks have {count:,} columns, more than the limit of "
                f"{limits.COLUMNS:,}. Use fewer columns, or make each visit longer."
            )
        return blocks

    def _columns(self) -> dict[str, Any]:
        found = {}
        for (stem, block), t in product(self.blocks.items(), self.visits):
            node, columns = f"{stem}_{t}", [self.shape.column(name, t) for name in block]
            if node not in self.latent and columns != [node]:
                found[node] = columns
        stated = self.stated.get("columns", {})
        return found | {name: block for name, block in stated.items() if self.unroll.each(name) == [name]}

    def _types(self) -> dict[str, str]:
        varying = {name for block in self.blocks.values() for name in block}
        found: dict[str, str] = {}
        for name, kind in self.stated.get("types", {}).items():
            stem = stem_of(name) or name
            columns = [self.shape.column(stem, t) for t in self.visits] if stem in varying else self.unroll.each(name)
            found |= dict.fromkeys(columns, kind)
        return found

    def _draw_ends(self) -> None:
        """An event is a cause of all that it leaves undefined. Each means 'by now', so the next visit will do."""
        roles = {*self.keys["treatment"], *self.keys["selection"], *self.latent}
        taken = [*(node for node in self.ends + self.censoring if node in roles), *set(self.ends) & set(self.censoring)]
        taken += [node for node in self.competing + self.censoring if node in self.keys["outcome"] + self.outcomes]
        if taken:
            raise self.study.error(f"'{taken[0]}' has two roles, or is latent. Give it one role, and measure it.")
        for (tail, head), place in self.graph.arrows.items():
            if tail in self.visit_of and head in self.visit_of:
                gap = self.visit_of[head] - self.visit_of[tail]
                if gap < 0:
                    raise place.error(f"the arrow {tail} -> {head} points back in time. Reverse or remove it.")
                if not gap and tail in self.ends and head not in self.outcomes:
                    raise place.error(
                        f"the arrow {tail} -> {head} leaves an event, which comes last in its visit. Remove it."
                    )
        for end in self.ends:
            self.graph.connect([end], "->", self._ended_by(end, self.latent), self.study.at("survival"))

    def _at(self, visit: int, latent: Collection[str]) -> list[str]:
        return [
            node for stem in self.unroll.stems if (node := f"{stem}_{visit}") in self.visit_of and node not in latent
        ]

    def _ended_by(self, end: str, latent: Collection[str]) -> tuple[str, ...]:
        visit = self.visit_of[end]
        own = [self.outcomes[visit - self.visits[0]]] if end in self.competing else []
        return (*own, *self._at(visit + 1, latent))

    def _censoring(self, spec: Spec) -> dict[str, Indicator]:
        """Each hides the next visit, whose own censoring hides the one after."""
        stems = {node: stem for stem in self.unroll.stems for node in self.unroll.each(stem)}
        found: dict[str, Indicator] = {}
        for name in self.censoring:
            visit, earlier = self.visit_of[name], [name]
            for node in earlier:
                parents = spec.graph.parents[node]
                earlier += [one for one in parents if self.visit_of.get(one, visit) == visit and one not in earlier]
            same = self._at(visit, spec.graph.latent)
            hidden = [
                node for node in same if node not in earlier and not (node in found and name in found[node].hides)
            ]
            goes_on = f"{stems[name]}_{visit + 1}" in self.censoring
            for later in self.visits[self.visits.index(visit) + 1 :][: 1 if goes_on else None]:
                hidden += self._at(later, spec.graph.latent)
            if not goes_on and spec.outcome not in self.visit_of:
                hidden.append(spec.outcome)
            found[name] = Indicator(tuple(sorted(hidden)), 0)
        return found

    def _column_series(self, spec: Spec) -> dict[str, tuple[str, ...]]:
        found: dict[str, tuple[str, ...]] = {}
        for stem, block in self.blocks.items():
            nodes = self.unroll.each(stem)
            if odd := [node for node in nodes if node not in self.latent and len(spec.columns_of(node)) != len(block)]:
                raise self.study.at("columns").error(
                    f"'{odd[0]}' has another number of columns than {stem}(t). Give the extra ones a node of their own."
                )
            if not self.latent.issuperset(nodes):
                columns = [spec.columns_of(node) * (len(block) if node in self.latent else 1) for node in nodes]
                found |= dict(zip(block, zip(*columns, strict=True), strict=True))
        if clashes := [
            name for node in spec.measured for name in spec.columns_of(node) if name in found or name == "t"
        ]:
            raise self.study.at("columns").error(
                f"'{clashes[0]}' is a baseline column, but that name also means something at each visit. Give it "
                "another: make a copy with `derive`, and use that."
            )
        return found


def _range(stated: Any, place: Place) -> range:
    ends: list[Any] = (
        [stated.get("first", Scalar("0", 0)), stated.get("last")] if isinstance(stated, dict) else [stated]
    )
    if not all(end is not None and end.value >= 0 and end.value % 1 == 0 for end in ends):
        raise place.error("`visits` must be a whole number, or whole numbers as in {first: 1, last: 5}.")
    visits = range(int(ends[0].value), int(ends[1].value) + 1) if len(ends) > 1 else range(int(ends[0].value))
    if not 0 < visits.stop - visits.start <= limits.VISITS:
        raise place.error(
            f"a study takes from 1 to {limits.VISITS} visits. Make each visit longer, or correct `visits`."
        )
    return visits
