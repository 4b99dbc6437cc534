"""Counts the edges of a long text before it is parsed, since parsing one past the limit would take many seconds.

A count may fall short, because `WrittenGraph` counts again. It runs over only where a group spells one name in two
ways.
"""

from collections.abc import Iterable

from dag2est.base import limits

LONG_TEXT = 20_000  # characters; a shorter text is parsed at once, and its error then gives the line


def count_edges(tokens: Iterable[tuple[str, str]]) -> int:
    """Each token is (arrow, "") or ("", word). A word is a name, a brace, or a comma that extends an operand."""
    outer: list[tuple[set[str], int]] = []
    members: set[str] = set()
    total = tails = size = 0  # `tails` nodes point at the current operand, which has `size` nodes so far
    goes_on = False
    for arrow, word in tokens:
        if arrow:
            tails, size, goes_on = size, 0, True
        elif word == ",":
            goes_on = True
        elif word == "{":
            if len(outer) > limits.NESTING:
                break
            outer.append((members, tails if goes_on else 0))
            members, size, goes_on = set(), 0, False
        elif word == "}":
            if not outer:
                break
            group, (members, tails) = members, outer.pop()
            members |= group
            size, goes_on = len(group), False
            total += tails * size
        elif word:
            if not goes_on:
                tails = size = 0
            members.add(word)
            total, size, goes_on = total + tails, size + 1, False
    return total
