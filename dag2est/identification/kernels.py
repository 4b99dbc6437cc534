"""The algebra of the ID algorithm: products, ratios and sums of conditional probabilities. It knows no graph."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import Literal, NamedTuple


@dataclass(frozen=True)
class Atom:
    """Pr(node | given)."""

    node: str
    given: frozenset[str]

    @property
    def free(self) -> frozenset[str]:
        return self.given | {self.node}


@dataclass(frozen=True)
class Sum:
    over: frozenset[str]
    body: Kernel

    @cached_property
    def free(self) -> frozenset[str]:
        return frozenset().union(*(factor.free for factor, _ in self.body)) - self.over


Kernel = frozenset[tuple[Atom | Sum, int]]  # factors with their powers


def product(kernels: Iterable[Kernel], over: Iterable[Kernel] = ()) -> Kernel:
    powers: Counter[Atom | Sum] = Counter()
    for kernel in kernels:
        powers.update(dict(kernel))
    for kernel in over:
        powers.subtract(dict(kernel))
    return frozenset(pair for pair in powers.items() if pair[1])


def margin(kernel: Kernel, nodes: Iterable[str], order: Sequence[str]) -> Kernel:
    """The sum over `nodes`, less every probability that it takes to 1."""
    for node in sorted(nodes, key=order.index, reverse=True):
        inside = frozenset(pair for pair in kernel if node in pair[0].free)
        kernel = product([kernel - inside, _summed(inside, node, order)])
    return kernel


def _summed(inside: Kernel, node: str, order: Sequence[str]) -> Kernel:
    match list(inside):
        case [(Atom() as atom, 1)] if atom.node == node:
            return frozenset()
        case [(Sum(over, body), 1)]:
            inner = margin(body, [node], order)
            if _size(inner) < _size(body):
                return margin(inner, over, order)
            return frozenset([(Sum(over | {node}, body), 1)])
    return frozenset([(Sum(frozenset([node]), inside), 1)])


def _size(kernel: Kernel) -> int:
    return sum(_size(factor.body) if isinstance(factor, Sum) else 1 for factor, _ in kernel)


def factor_of(kernel: Kernel, nodes: frozenset[str], within: frozenset[str], order: Sequence[str]) -> Kernel:
    """From the kernel of `within`, the product of each node's conditional on those before it (Tian and Pearl 2002)."""
    tops, bottoms = [], []
    for node in sorted(within, key=order.index, reverse=True):
        earlier = margin(kernel, [node], order)
        if node in nodes:
            tops.append(kernel)
            bottoms.append(earlier)
        kernel = earlier
    return product(tops, bottoms)


def in_reading_order(kernel: Kernel, order: Sequence[str]) -> list[tuple[Atom | Sum, int]]:
    def rank(factor: Atom | Sum) -> tuple[object, ...]:
        if isinstance(factor, Atom):
            return 0, order.index(factor.node), sorted(factor.given)
        return 1, sorted(factor.over), sorted((rank(part), power) for part, power in factor.body)

    return sorted(kernel, key=lambda pair: rank(pair[0]))


class KernelStep(NamedTuple):
    """The kernel of `nodes`: from the table if they are a district, or else from the kernel of `source`."""

    rule: Literal["district", "margin", "factor"]
    nodes: frozenset[str]
    source: frozenset[str]
    kernel: Kernel


class KernelProof(NamedTuple):
    """The mean is the sum of the outcome times the kernels of `districts`, which the steps find."""

    order: tuple[str, ...]  # of the measured ancestors of the outcome
    ignored: frozenset[str]  # measured nodes that are taken as latent
    districts: tuple[frozenset[str], ...]
    steps: tuple[KernelStep, ...]


class Variable(NamedTuple):
    """A node as one sum ranges over it. Copy 0 of a treatment or an indicator is its value under the regime."""

    node: str
    copy: int = 0


@dataclass
class Flat:
    """One sum over `bound`, of a product of probabilities, over a product of other such sums."""

    bound: list[Variable] = field(default_factory=list)
    atoms: list[tuple[Variable, frozenset[Variable]]] = field(default_factory=list)
    divisors: list[Flat] = field(default_factory=list)


def flattened(kernel: Kernel, over: Iterable[str], order: Sequence[str]) -> Flat:
    """The sum of a kernel over some nodes, with inner sums brought out under new names."""
    flat = Flat([Variable(node) for node in sorted(over, key=order.index)])
    _flatten(flat, kernel, {}, order, count(1))
    return flat


def _flatten(flat: Flat, kernel: Kernel, copies: Mapping[str, int], order: Sequence[str], fresh: Iterator[int]) -> None:
    for factor, power in in_reading_order(kernel, order):
        for _ in range(abs(power)):
            target = flat
            if power < 0:
                target = Flat()
                flat.divisors.append(target)
            if isinstance(factor, Sum):
                own = dict.fromkeys(sorted(factor.over), next(fresh))
                target.bound += [Variable(*pair) for pair in own.items()]
                _flatten(target, factor.body, {**copies, **own}, order, fresh)
            else:
                subject, *given = (Variable(node, copies.get(node, 0)) for node in (factor.node, *factor.given))
                target.atoms.append((subject, frozenset(given)))
