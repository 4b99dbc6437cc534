"""A study's `mechanism`, checked against its graph, as one equation for each column."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from lark import Tree

from dag2est.errors import SpecError
from dag2est.expressions.syntax import Syntax, parse, spelled, word_of
from dag2est.expressions.tree import Call, Expression
from dag2est.simulation.sampler import Variable
from dag2est.simulation.scope import Scope
from dag2est.study.spec import Spec
from dag2est.wording import listing

ADVICE = 'A mechanism looks like normal(1 + 2*A, 1). Put a name with spaces or signs in "double quotes".'


@dataclass(frozen=True)
class Equations:
    expressions: Mapping[Variable, Expression]  # each after all that it uses
    texts: Mapping[Variable, tuple[str, ...]]  # the levels of the variables that are words
    notes: tuple[str, ...]


def parents_by_node(spec: Spec) -> dict[str, list[str]]:
    parents: dict[str, list[str]] = {node: [] for node in spec.graph.nodes}
    for parent, child in spec.graph.edges:
        parents[child].append(parent)
    return parents


def mechanism_error(spec: Spec, node: str, clause: object) -> SpecError:
    return spec.origin.error(("mechanism", node), f"in the mechanism of '{node}', {clause}")


def read_equations(spec: Spec, written: Mapping[str, str]) -> Equations:
    if lacking := [node for node in spec.graph.nodes if node not in written]:
        raise spec.origin.error(
            ("mechanism",),
            f"`mechanism` has no distribution for {listing(map(repr, lacking))}. Give every node one, latent nodes "
            f"too, as in `{lacking[0]}: normal(0, 1)`; or remove the key to get a random mechanism.",
        )
    expressions: dict[Variable, Expression] = {}
    texts: dict[Variable, tuple[str, ...]] = {}
    notes = []
    for node, parents in parents_by_node(spec).items():
        scope = Scope(spec, node, parents, texts)
        try:
            for column, syntax in _by_column(spec.columns_of(node), parse(written[node], ADVICE).children):
                variable, expression = Variable(column, node), scope.read(syntax)
                expressions[variable] = expression
                match expression:
                    case Call(options=(_, ("words", tuple(words)))) if words:
                        texts[variable] = words
                scope.names.setdefault(column, variable)  # a block's later columns may use its earlier ones
        except SpecError as error:
            raise mechanism_error(spec, node, error) from None
        if unused := [parent for parent in parents if parent not in scope.used]:
            notes.append(f"The mechanism of {node} does not use {listing(unused, 'or')}, though the graph lets it.")
    return Equations(expressions, texts, tuple(notes))


def _by_column(columns: tuple[str, ...], statements: list[Syntax]) -> Iterator[tuple[str, Syntax]]:
    assignments = [item.children for item in statements if isinstance(item, Tree) and item.data == "assignment"]
    if not assignments:
        return ((column, statements[0]) for column in columns)
    names = [str(word_of(name)) for name, _ in assignments]
    if sorted(names) != sorted(columns):
        example = "; ".join(f"{spelled(column)} = ..." for column in columns[:3])
        raise SpecError(f"give one distribution, or one for each of the columns {listing(columns)}: `{example}`.")
    return zip(names, (syntax for _, syntax in assignments), strict=True)
