"""Rolls statements into loops over visits. Each variable is set in one place, and before it is read."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import networkx as nx

from dag2est.output.emit.program.conditions import Context, condition
from dag2est.output.emit.program.merging import merged
from dag2est.output.emit.program.tree import Tree, Variable, assignment, index, loop, span, when

Read = tuple[Variable, int | None]


class Statement(NamedTuple):
    target: Tree  # a variable
    visit: int | None
    value: Tree
    reads: tuple[Read, ...]  # each with its visit; None if it has none, or if a series reads several


Bodies = Mapping[Context, Sequence[Statement]]  # what each turn of the loops around does, in a valid order


class Block(NamedTuple):
    variables: list[Variable]
    step: int  # of its loop over visits; 0 if it has none


def rolled(bodies: Bodies) -> list[Tree]:
    blocks = _blocks(_dependence(bodies))
    if blocks is None:
        return list(_written_out(bodies))
    statements: dict[Variable, dict[Context, Statement]] = {}
    for context, body in bodies.items():
        for statement in body:
            statements.setdefault(statement.target.head, {})[context._replace(t=statement.visit)] = statement
    found = []
    for variables, step in blocks:
        own = [statements[variable] for variable in variables]
        found += _over_visits(own, step, list(bodies)) if step else _guarded(own, list(bodies))
    return _with_guards_joined(found)


def within(contexts: Sequence[Context], everywhere: Sequence[Context], body: list[Tree]) -> list[Tree]:
    """The body, in only these of the turns."""
    present = set(contexts)
    absent = [context for context in everywhere if context not in present]
    return [when(condition(contexts, absent), body)] if absent and body else body


def _dependence(bodies: Bodies) -> nx.DiGraph:
    """An arrow from each variable to those that read it. `gaps` has the sign of each read's distance in visits."""
    graph = nx.DiGraph()
    for body in bodies.values():
        for statement in body:
            if statement.target.head not in graph:
                graph.add_node(statement.target.head, place=len(graph), is_timed=statement.visit is not None)
    for statement in (statement for body in bodies.values() for statement in body):
        for source, visit in (read for read in statement.reads if read[0] in graph):
            graph.add_edge(source, statement.target.head)
            gaps = graph.edges[source, statement.target.head].setdefault("gaps", set())
            is_known = visit is not None and statement.visit is not None
            gaps.add(max(-1, min(statement.visit - visit, 1)) if is_known else None)  # type: ignore[operator]
    return graph


def _blocks(graph: nx.DiGraph) -> list[Block] | None:
    """Variables that recur through one another share a loop, and so do their neighbours where they can."""
    condensed, blocks = nx.condensation(graph), list[Block]()
    members = dict(condensed.nodes(data="members"))
    first = {part: min(graph.nodes[variable]["place"] for variable in own) for part, own in members.items()}
    for part in nx.lexicographical_topological_sort(condensed, key=first.__getitem__):
        if blocks and blocks[-1].step and (joined := _block(graph, [*blocks[-1].variables, *members[part]])):
            blocks[-1] = joined
        elif alone := _block(graph, list(members[part])):
            blocks.append(alone)
        else:
            return None
    return blocks


def _block(graph: nx.DiGraph, variables: list[Variable]) -> Block | None:
    """None if no one loop can serve them all."""
    own = graph.subgraph(variables)
    if not all(is_timed for _, is_timed in own.nodes(data="is_timed")):
        return Block(variables, 0) if len(variables) == 1 and not own.edges else None
    steps = {gap for *_, gaps in own.edges(data="gaps") for gap in gaps} - {0}
    same_visit = nx.DiGraph([(tail, head) for tail, head, gaps in own.edges(data="gaps") if 0 in gaps])
    same_visit.add_nodes_from(variables)
    if None in steps or len(steps) > 1 or not nx.is_directed_acyclic_graph(same_visit):
        return None
    ordered = nx.lexicographical_topological_sort(same_visit, key=lambda variable: graph.nodes[variable]["place"])
    return Block(list(ordered), steps.pop() if steps else 1)


def _over_visits(statements: list[dict[Context, Statement]], step: int, around: list[Context]) -> list[Tree]:
    visits: dict[Context, set[int]] = {}
    for context in (context for own in statements for context in own):
        visits.setdefault(context._replace(t=None), set()).add(context.t or 0)
    if all(len(own) == 1 for own in visits.values()):
        return _guarded([{at._replace(t=None): one for at, one in own.items()} for own in statements], around)
    ends = (min, max) if step > 0 else (max, min)
    start, stop = (merged([(context, index(end(own))) for context, own in visits.items()]) for end in ends)
    turns = [context._replace(t=t) for context, own in visits.items() for t in range(min(own), max(own) + 1)]
    body = _with_guards_joined(_guarded(statements, turns))
    return within(list(visits), around, [loop("t", span(start, stop, step), body)])


def _guarded(statements: list[dict[Context, Statement]], turns: list[Context]) -> list[Tree]:
    found = []
    for own in statements:
        target = merged([(context, statement.target) for context, statement in own.items()])
        value = merged([(context, statement.value) for context, statement in own.items()])
        found += within(list(own), turns, [assignment(target, value)])
    return found


def _with_guards_joined(statements: list[Tree]) -> list[Tree]:
    found: list[Tree] = []
    for test, run in groupby(statements, lambda statement: statement.parts[0] if statement.kind == "when" else None):
        own = list(run)
        found += [when(test, (part for statement in own for part in statement.parts[1:]))] if test else own
    return found


def _written_out(bodies: Bodies) -> Iterator[Tree]:
    """For statements whose order follows no pattern."""
    for context, body in bodies.items():
        lines = [merged([(context, assignment(statement.target, statement.value))]) for statement in body]
        yield from within([context], list(bodies), lines)
