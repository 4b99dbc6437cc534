"""The statements of one turn of the loops: one for each node, and for each value that has a key."""

from __future__ import annotations

from collections import ChainMap, Counter
from collections.abc import Iterable, MutableMapping

from dag2est.output.emit.program.loops import Statement
from dag2est.output.emit.program.names import Names
from dag2est.output.emit.program.tree import Tree, Variable, index, tree, variable, walk
from dag2est.plan.keys import Key, Target
from dag2est.plan.nodes import Item

# What a script's own lines use for other things.
RESERVED = (
    "np pd sum range table stack data regime group h s t only pooled everyone expit logit read equations estimate "
    "REGIMES MODELS GROUPS HORIZONS VISITS"
)


def new_names() -> Names:
    return Names(RESERVED.split())


class Body:
    """A variable is known by its key, its loops and its turn among those alike, so it is the same in every body."""

    def __init__(self, names: Names, loops: tuple[str, ...] = (), outer: Body | None = None) -> None:
        self.names, self.loops = names, loops
        self.variables: MutableMapping[Item, Tree] = ChainMap({}, outer.variables) if outer else {}
        self.statements: list[Statement] = []
        self._counts = Counter[Key]()
        self._known: dict[tuple[str, int | None, Tree], Tree] = {}

    def define(self, words: str, key: Key, value: Tree, indices: Iterable[Tree] | None = None) -> Tree:
        """The variable that holds a value. By default its one index is its visit."""
        visit = key.visit
        if (key.role, visit, value) not in self._known:
            shared = Key(key.role, key.subject, key.step if visit is None else None)
            turn = self._counts[shared._replace(visit=visit)]
            self._counts[shared._replace(visit=visit)] += 1
            words = words.strip() + ("" if shared.step is None else str(shared.step))
            own = Variable(self.names((shared, self.loops, visit is None, turn), words), shared, self.loops)
            if indices is None:
                indices = [] if visit is None else [index(visit)]
            self._known[key.role, visit, value] = target = variable(own, *indices)
            self.statements.append(Statement(target, visit, value, _reads(value)))
        return self._known[key.role, visit, value]


def label_parts(target: Target) -> list[str | Tree]:
    """Its label in a parameter's name."""
    parts: list[list[str | Tree]] = [[tree("regime", target.regime)]] if target.regime else []
    if target.visit is not None:
        parts.append(["visit=", index(target.visit)])
    if target.group:
        parts.append([tree("group", target.group)])
    return [piece for place, part in enumerate(parts) for piece in ([", ", *part] if place else part)]


def indices_of(target: Target) -> list[Tree]:
    return [part for part in label_parts(target) if isinstance(part, Tree)]


def _reads(value: Tree) -> tuple[tuple[Variable, int | None], ...]:
    found = (part for part in walk(value) if part.kind == "variable")
    return tuple(
        {(own.head, own.parts[0].head if own.parts and own.parts[0].kind == "index" else None): None for own in found}
    )
