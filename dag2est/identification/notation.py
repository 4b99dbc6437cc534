"""How variables, events and expectations are written. Plain text here; other formats override the pieces."""

from collections.abc import Collection, Mapping, Sequence
from itertools import accumulate, pairwise

from dag2est.identification.patterns import alike, pieces
from dag2est.identification.problem import Problem
from dag2est.study.grammar import in_quotes
from dag2est.study.spec import Spec

# Longer superscripts are written as the regime g.
LONGEST_SUPERSCRIPT = 4


class AtReference(frozenset[str]):
    """What an expectation of a crossed mean conditions on, where it takes the treatment at the reference's level."""


class Notation:
    given = " | "
    independent = " ⫫ "
    ellipsis = "…"
    expect = "E[{}]"
    probability = "Pr({})"
    before, through = "<", "≤"
    star = "*"
    differs, minus = "≠", " − "
    times, sigma, prime, no_arrow = " ", "Σ", "′", " ↛ "

    def __init__(self, spec: Spec, worlds: Mapping[str, Sequence[str]] | None = None, t: int | None = None) -> None:
        """`worlds` lists the events in each variable's superscript; without it, variables are the observed ones.

        With `t`, that visit is written as t, and the others relative to it.
        """
        self.spec, self.t = Problem.of(spec).as_recorded, t
        self.worlds = worlds or {}
        self.values = _value_symbols(self.spec)

    def name(self, node: str) -> str:
        return node if node.replace(".", "_").isidentifier() else in_quotes(node)

    def words(self, text: str) -> str:
        """Our own words among the symbols."""
        return text

    def timed(self, node: str, whole_past: bool = False) -> str:
        """L_2, L(≤2), L(t-1) or L(<t)."""
        visits = self.spec.visits
        if node not in visits.visit_of or (self.t is None and not whole_past):
            return self.name(node)
        visit = visits.visit_of[node]
        if self.t is None:
            when = str(visit)
        elif visit == self.t:
            when = "t"
        else:
            when = f"t{visit - self.t:+}"
        if whole_past:
            when = f"{self.before}t" if visit + 1 == self.t else f"{self.through}{when}"
        return f"{self.name(visits.stem_of(node))}({when})"

    def outcome(self) -> str:
        """With several horizons, that of the horizon h."""
        visits, node = self.spec.visits, self.spec.outcome
        base = f"{self.name(visits.stem_of(node))}(h)" if len(self.spec.outcomes) > 1 else self.name(node)
        return self.raised(base, self.superscript(node)) if self.superscript(node) else base

    def raised(self, base: str, superscript: str) -> str:
        return f"{base}^{superscript}" if superscript.isalnum() else f"{base}^{{{superscript}}}"

    def lowered(self, base: str, subscript: str) -> str:
        return f"{base}_{subscript}" if len(subscript) == 1 else f"{base}_{{{subscript}}}"

    def primed(self, node: str, primes: int) -> str:
        return self.name(node) + self.prime * primes

    def ratio(self, top: str, bottom: str, is_product: bool) -> str:
        return f"{top} / ({bottom})" if is_product else f"{top} / {bottom}"

    def value(self, event: str) -> str:
        """The a of A=a, or the 1 of S=1."""
        if event in self.values:
            return self.name(self.values[event])
        retained = self.spec.indicators[event].retained
        return self.name(retained) if isinstance(retained, str) else str(1 if retained is None else retained)

    def fixed(self, event: str) -> str:
        """The fixed half of a split node: a, or s=1."""
        if event in self.values and event in self.spec.visits.visit_of:
            return self.name(f"{self.values[event]}{self.spec.visits.visit_of[event]}")
        return self.value(event) if event in self.values else f"{self.name(event.lower())}={self.value(event)}"

    def superscript(self, node: str) -> str:
        world = self.worlds.get(node, ())
        if self.spec.estimand.mediators and not self.spec.visits and set(self.spec.treatments).intersection(world):
            level = self.value(self.spec.treatments[0])
            return ",".join([level, level + self.star, *(self.fixed(one) for one in world if one not in self.values)])
        longest = 0 if self.spec.visits or self.spec.rules else LONGEST_SUPERSCRIPT
        return "g" if len(world) > longest else ",".join(map(self.fixed, world))

    def variable(self, node: str, whole_past: bool = False) -> str:
        base, superscript = self.timed(node, whole_past), self.superscript(node)
        return self.raised(base, superscript) if superscript else base

    def condition(self, node: str, whole_past: bool = False) -> str:
        return self.variable(node, whole_past) + (f"={self.value(node)}" if node in self.spec.events else "")

    def conditions(self, nodes: Collection[str]) -> str:
        """Treatments, sorted covariates, indicators."""
        spec = self.spec
        whole_past = dict(pieces(spec.visits, nodes, 3 if self.t is None else 2))
        indicators = sorted(spec.indicators) if spec.visits else spec.indicators
        ordered = [*spec.treatments, *sorted(whole_past.keys() - spec.events), *indicators]
        stars = dict.fromkeys(spec.treatments, self.star) if isinstance(nodes, AtReference) else {}
        shown = (node for node in ordered if node in whole_past)
        return ", ".join(self.condition(node, whole_past[node]) + stars.get(node, "") for node in shown)

    def bar(self, subject: str, conditions: str) -> str:
        """The subject given conditions that are written already, if there are any."""
        return f"{subject}{self.given}{conditions}" if conditions else subject

    def conditional(self, subject: str, nodes: Collection[str]) -> str:
        return self.bar(subject, self.conditions(nodes))

    def expectation(self, layers: Sequence[Collection[str]], whole: bool = True) -> str:
        """If these layers are the `whole` expression, the outermost is within the group."""
        if self.spec.visits and len(layers) > 2:
            return self._recursion(layers)
        text = self.outcome()
        for nodes in reversed(layers[1:] if whole else layers):
            text = self.expect.format(self.conditional(text, nodes))
        return self._outermost(text, layers[0]) if whole else text

    def group(self, held: Collection[str] = ()) -> list[str]:
        """The conditions of `among` and `by`. A group's own event may be `held` already."""
        spec = self.spec
        levels = {
            name: f"={self.name(level) if isinstance(level, str) else level}"
            for name, level in spec.estimand.among.items()
        }
        return [
            self.name(name) + levels.get(name, "")
            for name in (*spec.estimand.among, *spec.estimand.by)
            if name not in held
        ]

    def _outermost(self, subject: str, nodes: Collection[str]) -> str:
        own = {node for node in nodes if node != self.spec.given}
        conditions = ", ".join(filter(None, [self.conditions(own), *self.group(own)]))
        return self.expect.format(self.bar(subject, conditions))

    def span(self, visits: range, to_horizon: bool = False) -> str:
        if len(visits) == 1:
            return f"t = {visits[0]}"
        return f"t = {visits[0]} {self.ellipsis} {'h' if to_horizon else visits[-1]}"

    def for_each(self, run: range, to_horizon: bool = False) -> str:
        """What follows a statement that holds at each visit of a run. One for a single visit needs nothing."""
        return self.words(" for ") + self.span(run, to_horizon) if len(run) > 1 else ""

    def _recursion(self, layers: Sequence[Collection[str]]) -> str:
        """The expectations as Q(t), each defined from the next."""
        visits, q = self.spec.visits, self.name("Q")
        steps: dict[int, list[Collection[str]]] = {}
        for visit, nodes in zip(visits_of_steps(self.spec, layers)[1:], layers[1:], strict=True):
            steps.setdefault(visit, []).append(nodes)
        following = dict(pairwise([*steps, max(steps) + 1]))
        parts = [self._outermost(f"{q}({min(steps)})", layers[0])]
        kinds = {visit: (following[visit] - visit, *map(type, own)) for visit, own in steps.items()}
        for run in alike(visits, {visit: [(kinds[visit], own)] for visit, own in steps.items()}):
            visit, general = run[-1], len(run) > 1
            notation = type(self)(self.spec, self.worlds, visit if general else None)
            text = f"{q}({'t+1' if general else following[visit]})"
            for nodes in reversed(steps[visit]):
                text = self.expect.format(notation.conditional(text, nodes))
            span = self.for_each(run, len(self.spec.outcomes) > 1 and visit == max(steps))
            parts.append(f"{q}({'t' if general else visit}) = {text}{span}")
        last = "h+1" if len(self.spec.outcomes) > 1 else max(steps) + 1
        parts.append(f"{q}({last}) = {self.outcome()}")
        if visits.ends:
            competing = ", and 0 after a competing one" if visits.competing else ""
            parts.append(f"{q} = 1{self.words(f' after the event{competing}')}")
        return f"{parts[0]}{self.words(', where ')}{self.words('; ').join(parts[1:])}"


def visits_of_steps(spec: Spec, layers: Sequence[Collection[str]]) -> list[int]:
    """For each layer, the latest visit of its treatments and indicators; or the first of what a mediation averages."""
    if spec.estimand.mediators:
        added = (set(inner).difference(outer, spec.events.difference(spec.ends)) for outer, inner in pairwise(layers))
        last = {spec.outcome, *spec.ends}.difference(layers[-1])
        firsts = [
            min((spec.latest_visit([node]) for node in nodes), default=spec.visits.first) for nodes in (*added, last)
        ]
        return list(accumulate(firsts, max))
    events = spec.events.difference(spec.ends)
    return [spec.latest_visit(events.intersection(nodes)) for nodes in layers]


def _value_symbols(spec: Problem) -> dict[str, str]:
    """a for a lone treatment; a0 and a1 for A0 and A1; numbered if the names are long or clash in lower case."""
    stems = {name: spec.visits.stem_of(name) for name in spec.treatments}
    symbols = {stem: stem.lower() for stem in stems.values()}
    distinct = len(set(symbols.values())) == len(symbols) and set(symbols.values()).isdisjoint(spec.graph.nodes)
    if len(symbols) == 1:
        symbols = dict.fromkeys(symbols, "a")
    elif not distinct or not all(len(stem) <= 4 and stem.isidentifier() for stem in symbols):
        symbols = {stem: f"a{number}" for number, stem in enumerate(symbols, 1)}
    return {name: "g" if name in spec.rules else symbols[stem] for name, stem in stems.items()}


def path_text(spec: Spec, path: Sequence[str]) -> str:
    """A path with its arrows, in the spelling of the study's edges."""
    notation, bidirected = Notation(spec), spec.graph.bidirected
    edges, name = {*spec.graph.edges, *notation.spec.rule_edges}, notation.name
    text = name(path[0])
    for before, node in pairwise(path):
        if node not in bidirected:
            arrow = "<->" if before in bidirected else "->" if (before, node) in edges else "<-"
            text += f" {arrow} {name(node)}"
    return text
