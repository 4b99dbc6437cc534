"""`where` as selection: it may read only what is known at baseline, and it links the causes of what it reads."""

from dag2est.base.wording import listing
from dag2est.errors import SpecError
from dag2est.study.amendments import with_links
from dag2est.study.columns import column_owners
from dag2est.study.expressions.derived import RowExpressions, row_expressions
from dag2est.study.expressions.tree import Expression, columns_in
from dag2est.study.groups import changed_by
from dag2est.study.spec import Spec

USE_BASELINE = "Filter on what is known at baseline."


def among_eligible(spec: Spec) -> Spec:
    """The study with a graph that holds among those whom `where` keeps."""
    expressions = row_expressions(spec)
    if expressions.where is None:
        return spec
    _refuse_follow_up(spec, expressions)
    scopes = [_nodes_read(spec, expressions, part) for part in expressions.conditions]
    if len(treatments := sorted(set().union(*scopes).intersection(spec.treatments))) > 1:
        raise spec.origin.error(("where",), f"`where` reads {listing(treatments)}, but may read only one treatment.")
    # An added arrow is no effect, so none may leave the treatment.
    order = sorted(spec.graph.nodes, key=lambda node: node in treatments)
    return with_links(spec, _links(spec, order, scopes))


def links_note(spec: Spec) -> str:
    arrows = listing(f"{tail} -> {head}" for tail, head in spec.graph.links)
    return f"`where` is a selection, which links the causes of what it reads. So the graph gains {arrows}."


def _links(spec: Spec, order: list[str], scopes: list[set[str]]) -> tuple[tuple[str, str], ...]:
    """Selection multiplies the law by a function of each scope.

    The law of a scope's last node absorbs that function. It then depends on the whole scope, and leaves a function of
    all its parents.
    """
    found = []
    for node in reversed(order):
        if own := [scope for scope in scopes if node in scope]:
            scope, parents = set().union(*own) - {node}, set(spec.graph.parents[node])
            found += [(tail, node) for tail in sorted(scope - parents)]
            scopes = [*(other for other in scopes if node not in other), scope | parents]
    return tuple(found)


def _owners(spec: Spec) -> dict[str, str]:
    """By the column's name in lower case, as headers are matched."""
    return {column.casefold(): node for column, node in column_owners(spec).items()}


def _nodes_read(spec: Spec, expressions: RowExpressions, condition: Expression) -> set[str]:
    owners, read = _owners(spec), expressions.behind(columns_in(condition))
    found = set()
    for name in sorted(read):
        if node := column_owners(spec).get(name) or owners.get(name.casefold()):
            if reason := _why_not_baseline(spec, node):
                raise _selection(spec, name, reason)
            found.add(node)
    # A filter on what a node is derived from selects on that node.
    derived = (name for name in expressions.derive if expressions.behind([name]) & read)
    nodes = (owners[name.casefold()] for name in derived if name.casefold() in owners)
    return found | {node for node in nodes if not _why_not_baseline(spec, node)}


def _selection(spec: Spec, name: str, reason: str) -> SpecError:
    return spec.origin.error(("where",), f"`where` reads '{name}', which {reason}. That is selection. {USE_BASELINE}")


def _why_not_baseline(spec: Spec, node: str) -> str | None:
    visits = spec.visits
    if cause := changed_by(spec, node, spec.treatments):
        return f"is the {spec.roles[node]}" if cause == node else f"is affected by the {spec.roles[cause]} {cause}"
    if visits.visit_of.get(node, visits.first) != visits.first:
        return "comes after the first visit"
    hiders = [
        name for name in spec.hiders_of(node) if not (name in visits.censoring or spec.indicators[name].hides_all)
    ]
    return f"is recorded only for those whom {hiders[0]} retains" if hiders else None


def _refuse_follow_up(spec: Spec, expressions: RowExpressions) -> None:
    """Columns of no node can stand for later events too."""
    visits, read = spec.visits, {name.casefold(): name for name in expressions.behind(expressions.filtered)}
    times = visits.table.time_columns
    later = dict.fromkeys(times, "is the time of follow-up")
    if visits.table.status:
        later[visits.table.status] = "is the status"
    later |= {name: f"changes over visits (its first value is {own[0]})" for name, own in visits.columns.items()}
    for name, reason in later.items():
        if name.casefold() in read:
            raise _selection(spec, name, reason)
    owners = _owners(spec)
    for name in expressions.derive:
        node = owners.get(name.casefold())
        if name not in later and not (node and _why_not_baseline(spec, node)):
            continue
        for source in sorted(expressions.behind([name], origins=name not in times)):
            if source.casefold() in read and source.casefold() not in owners:
                raise spec.origin.error(
                    ("where",),
                    f"`where` reads '{source}', from which '{name}' is derived, so it may be selection on what happens "
                    f"later. If '{source}' is known at baseline, add it to `edges` as a node.",
                )
