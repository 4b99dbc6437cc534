"""Merges what several turns of a loop do into one tree, which in each turn means exactly what that turn did."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence

from dag2est.output.emit.program.conditions import Context, condition
from dag2est.output.emit.program.tree import (
    EVERYONE,
    NO_SETTING,
    NOTHING,
    PARTICULAR,
    Tree,
    arguments_of,
    branches_of,
    choice,
    literal,
    name,
    operation,
    tree,
    walk,
)

Case = tuple[Context, Tree]

# What a number may be in a loop, the likeliest first: a slope times a variable, plus an offset.
LINES = (("s", 1), ("t", 1), ("", 0), ("h", 1), ("t", 2), ("t", 3))
# Operands that change nothing, and the keywords' values that the runtimes assume.
NEUTRAL = {"&": EVERYONE, "*": literal(1), "then": NO_SETTING}
DEFAULTS = {"weights": literal(1), "offset": literal(0), "among": EVERYONE, "setting": NO_SETTING}


def merged(cases: Sequence[Case]) -> Tree:
    cases = _decided(cases)
    if len(kinds := _parted(cases, _top)) > 1:
        return _choice(kinds)
    first = cases[0][1]
    if first.kind in PARTICULAR:
        return _number(cases) if first.kind == "index" else _label(cases)
    parts = [merged([(context, own.parts[place]) for context, own in cases]) for place in range(len(first.parts))]
    if first.kind == "text" and (differing := [place for place, part in enumerate(parts) if part.kind == "choice"]):
        return _choice(_parted(cases, lambda _, own: own.parts[differing[0]]))
    whole = tree(first.kind, first.head, parts)
    shapes = _parted(cases, lambda _, own: own.shape)
    return whole if len(shapes) == 1 else min(whole, _choice(shapes), key=size)


def size(whole: Tree) -> int:
    return sum(1 for _ in walk(whole))


def _top(_: Context, own: Tree) -> Hashable:
    if own.kind in PARTICULAR:
        return own.kind
    # A choice between columns goes around the whole call.
    names = [
        part for part in own.parts if own.kind == "method" and part.kind == "literal" and isinstance(part.head, str)
    ]
    return own.kind, own.head, len(own.parts), *names[:1]


def _parted(cases: Sequence[Case], key: Callable[[Context, Tree], Hashable]) -> list[list[Case]]:
    parts: dict[Hashable, list[Case]] = {}
    for case in cases:
        parts.setdefault(key(*case), []).append(case)
    return list(parts.values())


def _choice(parts: list[list[Case]]) -> Tree:
    """The commonest comes last, and needs no test."""
    parts = sorted(parts, key=len)
    branches = []
    for place, part in enumerate(parts[:-1], 1):
        others = [context for later in parts[place:] for context, _ in later]
        branches.append((condition([context for context, _ in part], others), merged(part)))
    return choice(branches, merged(parts[-1]))


def _decided(cases: Sequence[Case]) -> Sequence[Case]:
    """Where a case has options, it takes the shape that most cases can have."""
    if all(own.kind != "any" for _, own in cases):
        return cases
    waiting = {
        context: {option.shape: option for option in reversed(own.parts if own.kind == "any" else [own])}
        for context, own in cases
    }
    chosen: dict[Context, Tree] = {}
    while waiting:
        ((shape, _),) = Counter(shape for options in waiting.values() for shape in reversed(options)).most_common(1)
        chosen |= {context: options[shape] for context, options in waiting.items() if shape in options}
        waiting = {context: options for context, options in waiting.items() if context not in chosen}
    return _decided([(context, chosen[context]) for context, _ in cases])


def _label(cases: Sequence[Case]) -> Tree:
    """A regime or a group: the loop's own, or one by its name."""
    context, first = cases[0]
    parts = _parted(cases, lambda context, own: None if own.head == getattr(context, own.kind) else own.head)
    if all(own == first for _, own in cases) and (len(parts) > 1 or first.head != getattr(context, first.kind)):
        return _fixed(context, first)
    return _choice(parts) if len(parts) > 1 else name(first.kind)


def _number(cases: Sequence[Case]) -> Tree:
    context, first = cases[0]
    by_line = {
        (axis, slope): _parted(cases, lambda at, own: own.head - slope * getattr(at, axis, 0))  # noqa: B023 (used at once)
        for axis, slope in LINES
        if getattr(context, axis, 0) is not None
    }
    axis, slope = min(by_line, key=lambda line: len(by_line[line]))
    if len(by_line[axis, slope]) > 1:
        return _choice(by_line[axis, slope])
    if not axis:
        return name("h") if all(own.head == at.h for at, own in cases) else _fixed(context, first)
    offset, scaled = first.head - slope * getattr(context, axis), operation("*", literal(slope), name(axis))
    return operation("+" if offset > 0 else "-", scaled, literal(abs(offset))) if offset else scaled


def _fixed(context: Context, leaf: Tree) -> Tree:
    """Within a series it stays particular, since the loops around that are merged later."""
    return leaf if context.s is not None else literal(leaf.head)


def simplified(whole: Tree) -> Tree:
    """Without what is there only to give all turns of a loop the same shape."""
    whole = tree(whole.kind, whole.head, map(simplified, whole.parts))
    if whole.kind == "operation" and whole.head in NEUTRAL:
        operands = [part for part in whole.parts if part != NEUTRAL[whole.head]] or [NEUTRAL[whole.head]]
        return operands[0] if len(operands) == 1 else operation(whole.head, *operands)
    if whole.kind in ("call", "method"):
        return _without_defaults(whole)
    if whole.kind == "choice":
        branches, otherwise = branches_of(whole)
        branches = branches if any(value != otherwise for _, value in branches) else []
        return choice(branches, otherwise) if branches else otherwise
    return whole


def _without_defaults(called: Tree) -> Tree:
    arguments, keywords = arguments_of(called)
    keywords = {word: value for word, value in keywords.items() if value not in (NOTHING, DEFAULTS.get(word))}
    while arguments and arguments[-1] in (NOTHING, NO_SETTING):
        arguments = arguments[:-1]
    return tree(called.kind, (called.head[0], tuple(keywords)), (*arguments, *keywords.values()))
