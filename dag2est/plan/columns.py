"""From a graph's nodes to a table's columns, and back."""

from collections.abc import Iterable

from dag2est.study.expressions.terms import Term, columns_of_terms
from dag2est.study.spec import Spec


def columns_of(spec: Spec, nodes: Iterable[str]) -> tuple[str, ...]:
    return tuple(column for node in nodes for column in spec.columns_of(node))


def owners_of_columns(spec: Spec, nodes: Iterable[str]) -> dict[str, str]:
    return {column: node for node in nodes for column in spec.columns_of(node)}


def not_wholly_in(spec: Spec, nodes: Iterable[str], terms: tuple[Term, ...]) -> set[str]:
    """The nodes with a column that the terms leave out."""
    used = set(columns_of_terms(terms))
    return {node for node in nodes if not used.issuperset(spec.columns_of(node))}


def terms_without(spec: Spec, nodes: Iterable[str], terms: Iterable[Term]) -> tuple[Term, ...]:
    columns = set(columns_of(spec, nodes))
    return tuple(term for term in terms if columns.isdisjoint(columns_of_terms((term,))))
