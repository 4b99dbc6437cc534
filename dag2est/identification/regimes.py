"""A rule adds arrows, so each kind of regime has a study of its own, which may have its own chain or none."""

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError
from itertools import pairwise
from typing import Any

from dag2est.base.wording import did_you_mean, listing
from dag2est.errors import SpecError
from dag2est.identification.problem import Problem, Reads
from dag2est.study.columns import column_owners
from dag2est.study.expressions.rules import Rule
from dag2est.study.expressions.tree import Call, Column, Constant, Expression
from dag2est.study.expressions.varying import varying_columns
from dag2est.study.notations.written_graph import in_order, show_cycle
from dag2est.study.place import excerpt
from dag2est.study.spec import Spec

ADVICE = "A rule looks like (cd4 < 350) | lag(A), and a chance like 0.2 + 0.5*frail."


def with_rules(study: Spec) -> Problem:
    """The study with its rules read. A regime's treatments are then in an order in which each follows what it reads."""
    spec = Problem.of(study)
    if not any(isinstance(how, dict) for regime in spec.estimand.regimes.values() for how in regime.values()):
        return spec
    reader, regimes = _RuleReader(spec), {}
    for name, stated in spec.estimand.regimes.items():
        own = {node: reader.rule(name, node, how) if isinstance(how, dict) else how for node, how in stated.items()}
        own = {node: how for node, how in own.items() if not isinstance(how, Rule) or how.value != Column(how.column)}
        regimes[name] = {node: own[node] for node in _order(spec, name, _reads(spec, own)) if node in own}
    return spec.asking(regimes=regimes)


def regime_studies(spec: Problem) -> list[Problem]:
    """One for each set of regimes that need the same proof, the fullest first. `spec` has had its rules read."""
    first = next((name for name in spec.estimand.among if name in spec.events), None)
    retained = first in spec.indicators and spec.indicators[str(first)].retains(spec.estimand.among[str(first)])
    kinds: dict[tuple[Any, ...], list[str]] = {}
    regimes = spec.estimand.regimes or {"": dict.fromkeys(spec.treatments)}
    if first in spec.treatments and not spec.estimand.regimes:
        regimes = {
            **regimes,
            str(spec.estimand.among[first]): dict.fromkeys(spec.treatments, spec.estimand.among[first]),
        }
    for name, own in regimes.items():
        # Among those who already have the regime's value, that event needs no assumption.
        given = first if first and (retained or own.get(first) == spec.estimand.among[first]) else None
        kinds.setdefault((frozenset(own), tuple(_reads(spec, own).items()), given), []).append(name)
    if list(kinds) == [(frozenset(spec.treatments), (), None)]:
        return [spec]
    studies = []
    for (treatments, rules, given), names in kinds.items():
        graph = replace(spec.graph, nodes=_order(spec, names[0], dict(rules)))
        part = spec.asking(treatments=tuple(node for node in graph.nodes if node in treatments))
        serves = tuple(filter(None, names))
        studies.append(replace(part, graph=graph, rules=dict(rules), given=given, serves=serves, whole=spec))
    return sorted(studies, key=lambda study: -len(study.treatments) + (study.given is not None))


def _reads(spec: Problem, regime: Mapping[str, Any]) -> dict[str, Reads]:
    rules = {node: how for node, how in regime.items() if isinstance(how, Rule)}
    owners = column_owners(spec) if rules else {}
    return {
        node: Reads(
            frozenset(map(owners.__getitem__, rule.columns)) - {node}, rule.column in rule.columns, rule.is_certain
        )
        for node, rule in rules.items()
    }


def _order(spec: Problem, name: str, rules: Mapping[str, Reads]) -> tuple[str, ...]:
    arrows = [(source, node) for node, reads in rules.items() for source in reads.inputs]
    try:
        return in_order({node: place for place, node in enumerate(spec.graph.nodes)}, [*spec.graph.edges, *arrows])
    except CycleError as error:
        cycle = error.args[1]
        source, node = next(arrow for arrow in pairwise(cycle) if arrow in arrows)
        raise spec.origin.error(
            ("regimes", name),
            f"the regime '{name}' decides {node} from {source}, which is not known until after {node} "
            f"({show_cycle(cycle, ' -> ')}). A rule may use only what comes before its treatment.",
        ) from None


class _RuleReader:
    def __init__(self, spec: Problem) -> None:
        self.spec, self.owners = spec, column_owners(spec)
        lone = {node: Column(spec.columns_of(node)[0]) for node in spec.measured if len(spec.columns_of(node)) == 1}
        self.names = {**lone, **{column: Column(column) for column in self.owners}, **varying_columns(spec.visits)}
        self.read: dict[tuple[str, bool], Expression] = {}

    def rule(self, regime: str, node: str, stated: Mapping[str, Any]) -> Rule:
        try:
            rule = self._as_written(self.spec.columns_of(node)[0], stated).at_visit(self.spec.latest_visit([node]))
            for column in rule.columns:
                self._check_known(node, self.owners[column])
        except SpecError as error:
            raise self.spec.origin.error(
                ("regimes", regime, node), f"in the regime '{regime}', for {node}: {error}"
            ) from None
        return rule

    def _as_written(self, column: str, stated: Mapping[str, Any]) -> Rule:
        chance = stated.get("chance")
        if chance is None:
            return Rule(column, self._expression(stated["rule"], True), (), stated["rule"])
        if isinstance(chance, str):
            one = self._expression(chance, False)
            return Rule(column, None, ((1, one), (0, Call("-", (Constant(1), one)))), f"1 with chance {chance}")
        each = tuple((level, self._expression(text, False)) for level, text in chance.items())
        return Rule(column, None, each, listing(f"{level} with chance {p}" for level, p in chance.items()))

    def _expression(self, text: str, gives_levels: bool) -> Expression:
        from dag2est.study.expressions.plain_reader import PlainReader

        if (text, gives_levels) not in self.read:
            self.read[text, gives_levels] = PlainReader(self.names, self._column, gives_levels).expression(text, ADVICE)
        return self.read[text, gives_levels]

    def _column(self, name: str) -> Column:
        visits, latent = self.spec.visits, self.spec.graph.latent
        if name in latent or latent.intersection(visits.series.get(name, ())):
            raise SpecError(f"it uses {name}, which is latent, so nobody could act on it. Use what is measured.")
        if name not in self.names:
            advice = did_you_mean(name, self.names) or (
                f" Put a level in quotes, as in '{excerpt(name)}'; or add a column to the graph, or under `columns`."
            )
            if name in self.spec.measured:
                advice = f" It is a block: name one of {listing(self.spec.columns_of(name), 'or')}."
            raise SpecError(f"'{excerpt(name)}' is not a column of any node.{advice}")
        return self.names[name]

    def _check_known(self, node: str, source: str) -> None:
        spec = self.spec
        if source in spec.indicators or source in spec.ends:
            raise SpecError(f"it uses {source}, but a rule applies to those who are retained and at risk. Remove it.")
        gap = spec.latest_visit([source]) - spec.latest_visit([node])
        if gap > 0 or source == spec.outcome or (not gap and source in spec.visits.outcomes):
            raise SpecError(f"it uses {source}, which is not known until after {node}. Use an earlier value.")
