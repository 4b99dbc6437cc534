"""The program form: one kind of tree, for expressions and statements alike."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from dag2est.plan.keys import Key
from dag2est.study.expressions.tree import COMPARISONS
from dag2est.tables.columns.levels import plain

# Leaves that stand for one visit, regime or group. Merging turns them into loops' variables, or else into literals.
PARTICULAR = ("index", "regime", "group")
LOGICAL = ("&", "|")


class Tree(NamedTuple):
    """The functions below make each `kind`, and say what its `head` and `parts` are."""

    kind: str
    head: Any
    parts: tuple[Tree, ...]
    shape: int  # the same for trees that differ only in their particulars


class Variable(NamedTuple):
    name: str
    key: Key  # only what all its values share
    loops: tuple[str, ...] = ()  # of "regime", "group" and "h", those that it is set within


def tree(kind: str, head: Any = None, parts: Iterable[Tree] = ()) -> Tree:
    parts = tuple(parts)
    if kind in PARTICULAR or kind == "any":
        return Tree(kind, head, parts, hash(kind))
    return Tree(kind, head, parts, hash((kind, head, *(part.shape for part in parts))))


def walk(whole: Tree) -> Iterator[Tree]:
    waiting = [whole]
    while waiting:
        yield (part := waiting.pop())
        waiting += reversed(part.parts)


def literal(value: Any) -> Tree:
    return tree("truth", value) if isinstance(value, bool) else tree("literal", plain(value))


def name(identifier: str) -> Tree:
    return tree("name", identifier)


def index(number: int | None) -> Tree:
    """A visit, or a number that may go with it."""
    return NOTHING if number is None else tree("index", number)


def variable(which: Variable, *indices: Tree) -> Tree:
    return tree("variable", which, indices)


def operation(function: str, *operands: Tree) -> Tree:
    """One of the expression language's, or `and`, `or`, `in`, `number` (of a test) or `then` (of two lists)."""
    return tree("operation", function, operands)


def call(function: str, *arguments: Tree, **keywords: Tree) -> Tree:
    """Of the runtime. The values of the keywords are the last parts."""
    return tree("call", (function, tuple(keywords)), (*arguments, *keywords.values()))


def method(owner: Tree, function: str, *arguments: Tree, **keywords: Tree) -> Tree:
    return tree("method", (function, tuple(keywords)), (owner, *arguments, *keywords.values()))


def arguments_of(called: Tree) -> tuple[tuple[Tree, ...], dict[str, Tree]]:
    count = len(called.parts) - len(called.head[1])
    return called.parts[:count], dict(zip(called.head[1], called.parts[count:], strict=True))


def text(*pieces: str | Tree) -> Tree:
    """The pieces, one after another."""
    return tree("text", None, (literal(piece) if isinstance(piece, str) else piece for piece in pieces))


def listed(items: Iterable[Any]) -> Tree:
    return tree("list", None, (item if isinstance(item, Tree) else literal(item) for item in items))


def mapping(entries: dict[Any, Tree]) -> Tree:
    return tree("mapping", tuple(entries), entries.values())


def lookup(container: Tree, key: Tree) -> Tree:
    return tree("lookup", None, (container, key))


def span(first: Tree, last: Tree, step: int = 1) -> Tree:
    """The whole numbers between these two, and both of them."""
    return tree("span", step, (first, last))


def series(combined: str, term: Tree, visits: Tree) -> Tree:
    """The term at each visit `s`: their `sum`, `all` of them, them `listed`, or `pooled` one after another."""
    return tree("series", combined, (term, visits))


def any_of(*options: Tree) -> Tree:
    """They all mean the same here. Merging takes the one that other visits and regimes can share."""
    return options[0] if len(options) == 1 else tree("any", None, options)


def choice(branches: Iterable[tuple[Tree, Tree]], otherwise: Tree) -> Tree:
    """Each branch is a test and a value."""
    return tree("choice", None, (*(part for branch in branches for part in branch), otherwise))


def branches_of(chosen: Tree) -> tuple[list[tuple[Tree, Tree]], Tree]:
    return list(zip(chosen.parts[:-1:2], chosen.parts[1::2], strict=True)), chosen.parts[-1]


def formula(terms: Iterable[Iterable[Tree]]) -> Tree:
    """A right-hand side. Each term is a product of factors, and the empty one is the intercept."""
    return tree("formula", None, (tree("term", None, term) for term in terms))


def quoted(expression: Tree) -> Tree:
    """An expression in a table's columns, for the runtime to work out."""
    return tree("quoted", None, (expression,))


def assignment(target: Tree, value: Tree) -> Tree:
    return tree("assignment", None, (target, value))


def loop(over: str, values: Tree, body: Iterable[Tree]) -> Tree:
    return tree("loop", over, (values, *body))


def when(test: Tree, body: Iterable[Tree]) -> Tree:
    return tree("when", None, (test, *body))


def comment(words: str) -> Tree:
    return tree("comment", words)


def is_test(part: Tree) -> bool:
    return part.kind == "operation" and part.head in (*COMPARISONS, *LOGICAL)


def as_number(part: Tree) -> Tree:
    return operation("number", part) if is_test(part) else part


def applied(function: str, operands: Iterable[Tree]) -> Tree:
    """An operation of the expression language, in which a test is a number and a number is a test."""
    if function in LOGICAL:
        return operation(function, *(part if is_test(part) else operation("!=", part, literal(0)) for part in operands))
    first, *rest = operands
    if function == "inverse":
        return operation("/", literal(1), first)
    return operation(function, first if function == "ifelse" else as_number(first), *map(as_number, rest))


NOTHING = literal(None)
EVERYONE, NO_SETTING = tree("everyone"), tree("no_setting")
TABLE, STACK = name("table"), name("stack")
