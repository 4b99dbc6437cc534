"""Gives one node's syntax its meaning: which names are its parents, and which calls are allowed."""

import math
from collections.abc import Mapping, Sequence

from dag2est.base import limits
from dag2est.base.wording import did_you_mean, listing
from dag2est.errors import SpecError
from dag2est.study.columns import column_owners
from dag2est.study.expressions.reader import FUNCTIONS, Reader
from dag2est.study.expressions.syntax import Argument, Syntax, call_of, kind_of, spelled, word_of
from dag2est.study.expressions.terms import BASES, STANDARDIZERS
from dag2est.study.expressions.tree import Call, Constant, Expression
from dag2est.study.expressions.varying import SHIFTS, Varying, at_visit, shifted, varying_columns
from dag2est.study.place import excerpt
from dag2est.study.spec import Spec
from dag2est.tables.columns.raw import as_number
from dag2est.workflows.simulation.distributions import CHOICES, DISTRIBUTIONS
from dag2est.workflows.simulation.sampler import PER_CLUSTER, RUN, Variable


def series_of(spec: Spec) -> dict[str, Varying]:
    """What may be named for all visits at once: t, the columns of a long table, and the nodes, latent ones too."""
    visits = spec.visits
    return {stem: Varying(stem, nodes, visits.first) for stem, nodes in visits.series.items()} | varying_columns(visits)


class Scope(Reader):
    """`texts` holds the levels of the variables that are words. `used` gathers the nodes that were named."""

    def __init__(
        self,
        spec: Spec,
        node: str,
        parents: Sequence[str],
        texts: Mapping[Variable, tuple[str, ...]],
        series: Mapping[str, Varying],
    ) -> None:
        self.spec, self.node, self.texts, self.series = spec, node, texts, series
        self.visit = spec.latest_visit([node])
        blocks = {parent: [Variable(name, parent) for name in spec.columns_of(parent)] for parent in parents}
        self.names: dict[str, Variable] = {variable.name: variable for block in blocks.values() for variable in block}
        self.names |= {parent: block[0] for parent, block in blocks.items() if len(block) == 1}
        self.used: set[str] = set()

    def expression(self, syntax: Syntax) -> Expression:
        """In the variables of the node's own visit."""
        return at_visit(self.read(syntax), self.visit, self._variable) if self.series else self.read(syntax)

    def own_name(self, name: str) -> str:
        """L_2 for L, at visit 2."""
        return next(iter(self.series[name].summed_at(self.visit)), name) if name in self.series else name

    def joined(self, operands: list[Expression], signs: list[str]) -> Expression:
        return Call(RUN, tuple(operands), (("signs", tuple(signs)),)) if signs[1:] else super().joined(operands, signs)

    def column(self, name: str) -> Expression:
        return self.series.get(name) or self._variable(name)

    def _variable(self, name: str) -> Variable:
        if (variable := self.names.get(name)) and (levels := self.texts.get(variable)):
            raise SpecError(
                f"the levels of {spelled(name)} are words, which have no arithmetic. "
                f"Compare it with one, as in ({spelled(name)} == '{levels[-1]}')."
            )
        if variable:
            self.used.add(variable.node)
            return variable
        owner = column_owners(self.spec).get(name, name)
        if owner == self.node:
            raise SpecError(f"it uses '{name}' before that has been drawn.")
        if owner not in self.spec.graph.nodes:
            hint = did_you_mean(name, [*self.names, *self.spec.graph.nodes])
            offer = f" It may use {listing(map(spelled, self.names))}." if self.names else " Its node has no parents."
            raise SpecError(f"'{excerpt(name)}' is not in the graph.{hint}{offer}")
        if (owner, self.node) in self.spec.graph.edges:
            raise SpecError(f"'{name}' is a block. Use its columns: {listing(self.spec.columns_of(name))}.")
        edge, visits = f"{owner} -> {self.node}", self.spec.visits
        if self.node in visits.visit_of:
            back = self.visit - visits.visit_of.get(owner, self.visit)
            tail = f"{visits.stem_of(owner)}(t-{back})" if back > 0 else owner if back else visits.general(owner)
            edge = edge if back < 0 else f"{tail} -> {visits.general(self.node)}"
        raise SpecError(f"it uses '{name}', which is not a parent of {self.node}. Add the edge {edge}, or drop it.")

    def level_test(self, subject: Syntax, sign: str, level: Syntax) -> Call | None:
        name = word_of(subject) if kind_of(subject) in ("NAME", "QUOTED", "call") else None
        if name in self.series or (self.series and kind_of(subject) == "call" and call_of(subject)[0] == "lag"):
            varying = self.read(subject)
            if not isinstance(varying, Varying) or varying.total or not varying.columns:
                return None
            name = next(iter(varying.summed_at(self.visit)), None)
            if (
                name is None
                and (word := word_of(level))
                and math.isnan(as_number(word))
                and word not in (*self.names, *self.series, "True", "False")
            ):
                return Call(sign, (Constant(0), Constant(1)))  # before the first visit it has none of its levels
        if name not in self.names or not (levels := self.texts.get(self.names[name])):
            return None
        if (word := word_of(level)) not in levels:
            raise SpecError(f"'{name}' can only be compared with its levels: {listing(map(repr, levels), 'or')}.")
        self.used.add(self.names[name].node)
        return Call(sign, (self.names[name], Constant(levels.index(word))))

    def other_call(self, name: str, arguments: list[Argument], depth: int) -> Expression:
        if name == "U" and len(arguments) == 2:
            return self.column(f"U({','.join(sorted(str(word_of(end)) for _, end in arguments))})")
        if name in SHIFTS and self.series:
            return shifted(name, [self.read(value, depth + 1) for _, value in arguments])
        if name == PER_CLUSTER:
            if len(arguments) != 1:
                raise SpecError("per_cluster() takes one distribution, as in per_cluster(normal(0, 1)).")
            return Call(name, (self.read(arguments[0][1], depth + 1),))
        if name in (*BASES, *STANDARDIZERS):
            raise SpecError(
                f"{name}() learns from a table, so only a right-hand side may use it. Write out the arithmetic."
            )
        if name not in DISTRIBUTIONS and name not in CHOICES:
            known = [*DISTRIBUTIONS, *CHOICES]
            hint = did_you_mean(name, [*known, *FUNCTIONS, PER_CLUSTER])
            raise SpecError(
                f"'{excerpt(name)}' is no distribution or function.{hint} "
                f"The distributions are {listing(known)}; the functions are {listing(FUNCTIONS, most=99)}."
            )
        labels, values = [label for label, _ in arguments], [self.read(value, depth + 1) for _, value in arguments]
        return _choice(name, labels, values, depth) if name in CHOICES else _draw(name, labels, values)


def _draw(name: str, labels: list[str | None], values: list[Expression]) -> Call:
    wanted = list(DISTRIBUTIONS[name].parameters)
    given = [place if label is None else label for place, label in zip(wanted, labels, strict=False)]
    if len(values) != len(wanted) or set(given) != set(wanted):
        raise SpecError(f"write {name}({', '.join(wanted)}), with each argument once.")
    return Call(name, tuple(values[given.index(parameter)] for parameter in wanted))


def _choice(name: str, labels: list[str | None], values: list[Expression], depth: int) -> Call:
    if not 2 <= len(values) <= limits.LEVELS:
        raise SpecError(f"{name}() takes one argument for each level, and from 2 to {limits.LEVELS} levels.")
    words = tuple(label for label in labels if label)
    numbers = tuple(map(as_number, words))
    numeric = all(map(math.isfinite, numbers))
    if set(labels) != {None} and len(set(numbers) if numeric else set(words)) < len(values):
        raise SpecError(f"give each level of {name}() a name of its own, as in {name}(low=..., high=...), or none.")
    if depth and not numeric:
        raise SpecError(f"a {name}() whose levels are words cannot be part of a larger expression.")
    levels = numbers if words and numeric else tuple(map(float, range(len(values))))
    return Call(name, tuple(values), (("levels", levels), ("words", () if numeric else words)))
