"""How variables, events and expectations are written. Plain text here; other formats override the pieces."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

from dag2est.study.grammar import in_quotes
from dag2est.study.spec import Spec

# Longer superscripts are written as the regime g.
LONGEST_SUPERSCRIPT = 4


class Notation:
    given = " | "
    independent = " ⫫ "
    ellipsis = "…"
    expect = "E[{}]"
    probability = "Pr({})"

    def __init__(self, spec: Spec, worlds: Mapping[str, Sequence[str]] | None = None) -> None:
        """`worlds` lists the events in each variable's superscript; without it, variables are the observed ones."""
        self.spec = spec
        self.worlds = worlds or {}
        self.values = _value_symbols(spec)

    def name(self, node: str) -> str:
        return node if node.replace(".", "_").isidentifier() else in_quotes(node)

    def raised(self, base: str, superscript: str) -> str:
        return f"{base}^{superscript}" if superscript.isalnum() else f"{base}^{{{superscript}}}"

    def value(self, event: str) -> str:
        """The a of A=a, or the 1 of S=1."""
        if event in self.values:
            return self.name(self.values[event])
        retained = self.spec.indicators[event].retained
        return self.name(retained) if isinstance(retained, str) else str(1 if retained is None else retained)

    def fixed(self, event: str) -> str:
        """The fixed half of a split node: a, or s=1."""
        return self.value(event) if event in self.values else f"{self.name(event.lower())}={self.value(event)}"

    def superscript(self, node: str) -> str:
        world = self.worlds.get(node, ())
        return "g" if len(world) > LONGEST_SUPERSCRIPT else ",".join(self.fixed(event) for event in world)

    def variable(self, node: str) -> str:
        superscript = self.superscript(node)
        return self.raised(self.name(node), superscript) if superscript else self.name(node)

    def condition(self, node: str) -> str:
        is_event = node in self.values or node in self.spec.indicators
        return f"{self.variable(node)}={self.value(node)}" if is_event else self.variable(node)

    def conditions(self, nodes: Collection[str]) -> str:
        """Treatments, sorted covariates, indicators."""
        covariates = sorted(node for node in nodes if node not in self.values and node not in self.spec.indicators)
        ordered = [node for node in (*self.spec.treatments, *covariates, *self.spec.indicators) if node in nodes]
        return ", ".join(self.condition(node) for node in ordered)

    def conditional(self, subject: str, nodes: Collection[str]) -> str:
        return f"{subject}{self.given}{self.conditions(nodes)}" if nodes else subject

    def expectation(self, layers: Sequence[Collection[str]]) -> str:
        text = self.variable(self.spec.outcome)
        for nodes in reversed(layers):
            text = self.expect.format(self.conditional(text, nodes))
        return text


def _value_symbols(spec: Spec) -> dict[str, str]:
    """a for a lone treatment; a0 and a1 for A0 and A1; numbered if the names are long or clash in lower case."""
    if len(spec.treatments) == 1:
        return {spec.treatments[0]: "a"}
    lowered = {name: name.lower() for name in spec.treatments}
    distinct = len(set(lowered.values())) == len(lowered) and set(lowered.values()).isdisjoint(spec.graph.nodes)
    short = all(len(name) <= 4 and name.isidentifier() for name in lowered)
    return lowered if distinct and short else {name: f"a{number}" for number, name in enumerate(spec.treatments, 1)}


def path_text(spec: Spec, path: Sequence[str]) -> str:
    """A path with its arrows, in the spelling of the study's edges."""
    edges, name, bidirected = set(spec.graph.edges), Notation(spec).name, spec.graph.bidirected
    text = name(path[0])
    for before, node in pairwise(path):
        if node not in bidirected:
            arrow = "<->" if before in bidirected else "->" if (before, node) in edges else "<-"
            text += f" {arrow} {name(node)}"
    return text
