"""A DAG whose sets of nodes are bit masks, because the search asks thousands of d-separation questions."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

Mask = int


def members(mask: Mask) -> Iterator[int]:
    """The positions of the set bits, lowest first."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def union(table: Sequence[Mask], mask: Mask) -> Mask:
    """The union of `table[i]` over the members i of `mask`."""
    found = 0
    while mask:
        index = mask.bit_length() - 1
        found |= table[index]
        mask ^= 1 << index
    return found


def reach(neighbours: list[Mask], start: Mask, within: Mask) -> Mask:
    """`start`, and all that steps to `neighbours` lead to without leaving `within`."""
    found = fresh = start
    while fresh:
        fresh = union(neighbours, fresh) & within & ~found
        found |= fresh
    return found


class Dag:
    def __init__(self, nodes: Sequence[str], edges: Iterable[tuple[str, str]]) -> None:
        """`nodes` must be in topological order."""
        self.nodes = tuple(nodes)
        self.index = {node: position for position, node in enumerate(nodes)}
        self.parents = [0] * len(nodes)
        self.children = [0] * len(nodes)
        for parent, child in edges:
            self.parents[self.index[child]] |= 1 << self.index[parent]
            self.children[self.index[parent]] |= 1 << self.index[child]
        self._ancestors: list[Mask] = []
        for position, parents in enumerate(self.parents):
            self._ancestors.append(1 << position | union(self._ancestors, parents))

    def mask(self, names: Iterable[str]) -> Mask:
        return sum(1 << self.index[name] for name in set(names))

    def names(self, mask: Mask) -> tuple[str, ...]:
        return tuple(self.nodes[position] for position in members(mask))

    def ancestors(self, mask: Mask) -> Mask:
        """The members of `mask` and their ancestors."""
        return union(self._ancestors, mask)

    def descendants(self, mask: Mask) -> Mask:
        """The members of `mask` and their descendants."""
        return sum(1 << position for position, above in enumerate(self._ancestors) if above & mask)

    def connected(self, sources: Mask, given: Mask, cut: Mask = 0) -> Mask:
        """The nodes that an open path from `sources` arrives at (Shachter's Bayes ball).

        The members of `given` among them are the only ones that the sources depend on, given the rest.
        Arrows out of `cut` are ignored.
        """
        from_child, from_parent = sources, 0
        sent_up = sent_down = arrived = 0
        while from_child or from_parent:
            arrived |= from_child | from_parent
            up = (from_child & ~given | from_parent & given) & ~sent_up
            down = (from_child | from_parent) & ~given & ~sent_down
            sent_up |= up
            sent_down |= down
            from_child, from_parent = union(self.parents, up) & ~cut, union(self.children, down & ~cut)
        return arrived

    def open_path(self, sources: Mask, targets: Mask, given: Mask, cut: Mask = 0) -> tuple[str, ...]:
        """A shortest path from a source to a target that `given` leaves open; empty if there is none."""
        opens_colliders = reach(self.parents, given, ~cut) if cut else self.ancestors(given)
        paths: dict[tuple[int, bool], tuple[str, ...]] = {(s, False): (self.nodes[s],) for s in members(sources)}
        queue = deque(paths)
        while queue:
            state = node, from_parent = queue.popleft()
            if targets >> node & 1:
                return paths[state]
            free = not given >> node & 1
            may_rise = opens_colliders >> node & 1 if from_parent else free
            moves = [(parent, False) for parent in members(self.parents[node] & ~cut)] if may_rise else []
            moves += [(child, True) for child in members(self.children[node])] if free and not cut >> node & 1 else []
            for move in moves:
                if move not in paths:
                    paths[move] = (*paths[state], self.nodes[move[0]])
                    queue.append(move)
        return ()

    def directed_path(self, source: str, target: str) -> tuple[str, ...]:
        """A path along the arrows from `source` to `target`, which must descend from it."""
        path, goal = [self.index[source]], 1 << self.index[target]
        while path[-1] != self.index[target]:
            path.append(max(members(self.children[path[-1]] & self.ancestors(goal))))
        return tuple(self.nodes[position] for position in path)
