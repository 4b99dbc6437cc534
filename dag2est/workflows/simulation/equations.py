"""A study's `mechanism`, checked against its graph, as one equation for each column."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

from lark import Tree

from dag2est.base.wording import listing
from dag2est.errors import SpecError
from dag2est.study.expressions.syntax import Syntax, parse, spelled, word_of
from dag2est.study.expressions.tree import Call, Expression, parts
from dag2est.study.spec import Spec
from dag2est.workflows.simulation.sampler import PER_CLUSTER, Variable, is_shared
from dag2est.workflows.simulation.scope import Scope, series_of

ADVICE = 'A mechanism looks like normal(1 + 2*A, 1). Put a name with spaces or signs in "double quotes".'


@dataclass(frozen=True)
class Equations:
    expressions: Mapping[Variable, Expression]  # each after all that it uses
    texts: Mapping[Variable, tuple[str, ...]]  # the levels of the variables that are words
    notes: tuple[str, ...]


def parents_by_node(spec: Spec) -> dict[str, list[str]]:
    """In the graph's order, and without the nodes past the last horizon."""
    last = spec.visits.visit_of.get(spec.outcome, spec.visits.range[-1])
    parents: dict[str, list[str]] = {node: [] for node in spec.graph.nodes if spec.latest_visit([node]) <= last}
    for parent, child in spec.graph.edges:
        if child in parents:
            parents[child].append(parent)
    return parents


def mechanism_error(spec: Spec, node: str, clause: object) -> SpecError:
    return spec.origin.error(("mechanism", node), f"in the mechanism of '{node}', {clause}")


def read_equations(spec: Spec, written: Mapping[str, str]) -> Equations:
    by_node, general = parents_by_node(spec), spec.visits.general
    if lacking := list(dict.fromkeys(general(node) for node in by_node if node not in written)):
        raise spec.origin.error(
            ("mechanism",),
            f"`mechanism` has no distribution for {listing(map(repr, lacking))}. Give every node one, latent nodes "
            f"too, as in `{lacking[0]}: normal(0, 1)`; or remove the key to get a random mechanism.",
        )
    expressions: dict[Variable, Expression] = {}
    texts: dict[Variable, tuple[str, ...]] = {}
    idle: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    series, parsed, shared = series_of(spec), cache(parse), set[Variable]()
    for node, parents in by_node.items():
        scope = Scope(spec, node, parents, texts, series)
        try:
            for column, syntax in _by_column(scope, parsed(written[node], ADVICE).children):
                variable, expression = Variable(column, node), scope.expression(syntax)
                expressions[variable] = expression
                _check_clustered(expression, shared)
                if is_shared(expression, shared):
                    shared.add(variable)
                match expression:
                    case Call(options=(_, ("words", tuple(words)))) if words:
                        texts[variable] = words
                scope.names.setdefault(column, variable)  # a block's later columns may use its earlier ones
        except SpecError as error:
            raise mechanism_error(spec, node, error) from None
        if unused := [parent for parent in parents if parent not in scope.used and parent not in spec.ends]:
            names = tuple(relative_name(spec, parent, node) for parent in unused)
            idle.setdefault((general(node), names), []).append(node)
    notes = (
        f"The mechanism of {name if nodes[1:] else nodes[0]} does not use {listing(unused, 'or')}, "
        "though the graph lets it."
        for (name, unused), nodes in idle.items()
    )
    return Equations(expressions, texts, tuple(notes))


def _check_clustered(expression: Expression, shared: set[Variable]) -> None:
    for call in (part for part in parts(expression) if isinstance(part, Call) and part.function == PER_CLUSTER):
        if own := [part.name for part in parts(call) if isinstance(part, Variable) and part not in shared]:
            raise SpecError(
                f"per_cluster() uses '{own[0]}', which differs within a cluster. Draw that per cluster too."
            )


def relative_name(spec: Spec, parent: str, child: str, column: str | None = None) -> str:
    """What the child's mechanism calls a parent, or one column of it: lag(L) for L_1 in that of L_2."""
    visits = spec.visits
    if parent not in visits.visit_of or child not in visits.visit_of:
        return spelled(column) if column else parent
    back = visits.visit_of[child] - visits.visit_of[parent]
    name = spelled(next((name for name, own in visits.columns.items() if column in own), visits.stem_of(parent)))
    return f"lag({name}, {back})" if back > 1 else f"lag({name})" if back else name


def _by_column(scope: Scope, statements: list[Syntax]) -> Iterator[tuple[str, Syntax]]:
    columns = scope.spec.columns_of(scope.node)
    assignments = [item.children for item in statements if isinstance(item, Tree) and item.data == "assignment"]
    if not assignments:
        return ((column, statements[0]) for column in columns)
    names = [scope.own_name(str(word_of(name))) for name, _ in assignments]
    if sorted(names) != sorted(columns):
        example = "; ".join(f"{spelled(column)} = ..." for column in columns[:3])
        raise SpecError(f"give one distribution, or one for each of the columns {listing(columns)}: `{example}`.")
    return zip(names, (syntax for _, syntax in assignments), strict=True)
