"""The independences that a graph implies and that a table can show, one for each pair of nodes with no arrow."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dag2est.identification.dag import Dag, Mask, reach, union
from dag2est.identification.notation import Notation
from dag2est.study.grammar import quote_name
from dag2est.study.spec import Spec

LONGEST_LAG = 2


class Independence(NamedTuple):
    """Of x and y given these nodes, among the rows that all the gates retain."""

    x: str
    y: str
    given: tuple[str, ...]
    gates: tuple[str, ...]


class Gap(NamedTuple):
    """An arrow that the graph lacks. Over visits it stands for one at each, and its ends are as in L(t-1)."""

    x: str
    y: str
    pairs: tuple[tuple[str, str], ...]
    lag: int = 0

    def edge(self, sign: str = "->") -> str:
        """As a study would write it."""
        return f" {sign} ".join(end if end.partition("(t")[0].isidentifier() else quote_name(end) for end in self[:2])


class Claim(NamedTuple):
    """What the lack of an arrow implies."""

    gap: Gap
    members: tuple[Independence, ...]

    def conditions(self, spec: Spec) -> str:
        """Those of the last visit, without the gates that later ones imply."""
        last, visits = self.members[-1], spec.visits
        implied = {hider for gate in last.gates for hider in spec.as_recorded.hiders_of(gate) if hider != gate}
        when = max((visits.visit_of[node] for node in last[:2] if node in visits.visit_of), default=None)
        notation = Notation(spec, t=when)
        gates = (notation.condition(gate) for gate in last.gates if gate not in implied or not visits)
        return ", ".join([*map(notation.timed, last.given), *gates])


class Implications:
    def __init__(self, study: Spec) -> None:
        self.spec = spec = study.as_recorded
        self.dag = dag = Dag(spec.graph.nodes, spec.graph.edges)
        self.gates = dag.mask(spec.indicators)
        self.always = dag.mask(name for name, indicator in spec.indicators.items() if indicator.hides_all)
        self.hiders = [dag.mask(spec.hiders_of(node)) for node in dag.nodes]
        self.hidden = [dag.mask(spec.indicators[node].hides) if node in spec.indicators else 0 for node in dag.nodes]
        last = spec.latest_visit([spec.outcome]) if spec.visits.outcomes else spec.visits.range[-1]
        self.measured = dag.mask(node for node in spec.measured if spec.visits.visit_of.get(node, last) <= last)

    def gaps(self) -> Iterator[Gap]:
        """Each later node, or series, with each earlier one."""
        visits, names = self.spec.visits, dict[str, list[str]]()
        for node in self.dag.names(self.measured & ~self.always & ~self.dag.mask(visits.gap_censoring)):
            names.setdefault(visits.general(node), []).append(node)
        ordered = sorted(names, key=lambda name: self._rank(names[name]))
        for place, y in enumerate(ordered):
            is_series = names[y][0] in visits.visit_of
            for x in ordered[:place]:
                both = is_series and names[x][0] in visits.visit_of
                pairs = self._lagged(names[x], names[y], 0) if both else [(a, b) for a in names[x] for b in names[y]]
                yield Gap(x, y, self._unjoined(pairs))
            for x in (name for name in ordered if is_series and names[name][0] in visits.visit_of):
                for lag in range(1, LONGEST_LAG + 1):
                    pairs = self._lagged(names[x], names[y], lag)
                    yield Gap(f"{visits.stem_of(names[x][0])}(t-{lag})", y, self._unjoined(pairs), lag)

    def _rank(self, nodes: Sequence[str]) -> tuple[int, bool, int]:
        """Baseline nodes, then series with their events last, and then what follows the visits."""
        spec, last = self.spec, nodes[-1]
        if last in spec.visits.visit_of:
            return 1, last in spec.ends or last in spec.outcomes, self.dag.index[last]
        follows = self.dag.ancestors(self.dag.mask([last])) & self.dag.mask(spec.visits.visit_of)
        return 2 if follows or (spec.visits and last == spec.outcome) else 0, False, self.dag.index[last]

    def _lagged(self, earlier: Sequence[str], later: Sequence[str], lag: int) -> list[tuple[str, str]]:
        visit_of = self.spec.visits.visit_of
        at = {visit_of[node]: node for node in earlier}
        pairs = [(at[visit_of[node] - lag], node) for node in later if visit_of[node] - lag in at]
        return sorted(pairs, key=lambda pair: visit_of[pair[1]])

    def _unjoined(self, pairs: Sequence[tuple[str, str]]) -> tuple[tuple[str, str], ...]:
        dag, index = self.dag, self.dag.index
        return tuple((x, y) for x, y in pairs if not (dag.parents[index[y]] | dag.children[index[y]]) >> index[x] & 1)

    def hides(self, x: str, y: str) -> bool:
        """Whether one of the two is recorded only at one level of the other."""
        pair = self.dag.mask([x, y])
        return bool(self._gates_of(pair) & pair)

    def between(self, x: str, y: str) -> Independence | None:
        """None if nothing that is recorded along with both separates them.

        If any of their ancestors do, all do (Tian, Paz and Pearl 1998). Of those, it keeps what y depends on.
        """
        dag, pair = self.dag, self.dag.mask([x, y])
        if self.hides(x, y):
            return None
        gates = self._gates_of(pair) | self.always
        possible = self.measured & ~reach(self.hidden, pair, -1)
        while True:
            ancestors = dag.ancestors(pair | gates) & possible
            given = ancestors & ~reach(self.hidden, union(self.hidden, self.gates & ~gates), -1) | gates
            reached = dag.connected(dag.mask([y]), given)
            if not reached & dag.mask([x]):
                needed = reached & given
                return Independence(x, y, dag.names(needed & ~self.gates), dag.names(gates | needed & self.gates))
            if not self._gates_of(ancestors) & ~gates:
                return None
            gates |= self._gates_of(ancestors)

    def _gates_of(self, nodes: Mask) -> Mask:
        return reach(self.hiders, union(self.hiders, nodes), -1)

    def claim(self, gap: Gap, most: int) -> Claim | None:
        """Of more pairs than `most`, it takes so many at even steps."""
        count = min(most, len(gap.pairs))
        chosen = (gap.pairs[(2 * place + 1) * len(gap.pairs) // (2 * count)] for place in range(count))
        members = tuple(filter(None, (self.between(*pair) for pair in chosen)))
        return Claim(gap, members) if members else None
