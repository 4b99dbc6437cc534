"""A derivation's target, assumptions and proof, in symbols and in plain words."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from dag2est.identification.derivation import Derivation
from dag2est.identification.formula import Layer
from dag2est.identification.notation import LONGEST_SUPERSCRIPT, Notation
from dag2est.identification.proof import Step
from dag2est.identification.swig import Swig
from dag2est.wording import listing

# In a deeper expression, a line of the proof shows only the expectation that changed.
DEEPEST_SHOWN = 4


@dataclass(frozen=True)
class Assumption:
    kind: str  # exchangeability, positivity, irrelevance or consistency
    symbols: str
    words: str

    def __str__(self) -> str:
        return f"{self.kind}: {self.symbols}. {self.words}"


@dataclass(frozen=True)
class ProofLine:
    """The expression equals the one before it, and the first equals the target."""

    expression: str
    reason: str

    def __str__(self) -> str:
        return f"= {self.expression}    ({self.reason})"


def counterfactual(swig: Swig, notation: type[Notation] = Notation) -> Notation:
    """The notation for the SWIG's world, where each variable carries the fixed halves above it."""
    worlds = {node: swig.names(fixed) for node, fixed in zip(swig.nodes, swig.fixed_ancestors, strict=True)}
    return notation(swig.spec, worlds)


def target_symbols(swig: Swig, notation: type[Notation] = Notation) -> str:
    return counterfactual(swig, notation).expectation([()])


def target_words(swig: Swig) -> str:
    spec = swig.spec
    acting = [name for name in spec.indicators if swig.dag.children[swig.index[name]]]
    also = f", had everyone also been retained ({Notation(spec).conditions(acting)})" if acting else ""
    return f"the mean of {spec.outcome} in the whole population with {listing(spec.treatments)} set by a regime{also}"


def assumptions(derivation: Derivation, notation: type[Notation] = Notation) -> tuple[Assumption, ...]:
    """What the proof uses, in its order."""
    swig = derivation.swig
    world, observed = counterfactual(swig, notation), notation(swig.spec)
    found = []
    for step, changed, kept in _changes(derivation.proof):
        if step.rule == "exchangeability":
            found += _for_event(world, observed, min(changed), kept)
        elif step.rule == "irrelevance":
            words = f"{_among(world, kept)}, {listing(sorted(changed))} would tell nothing more of the outcome."
            found.append(Assumption("irrelevance", _independence(world, changed, kept), words))
        elif step.rule == "consistency":
            found.append(_consistency(world, observed, step.layers[-1]))
    return tuple(found)


def proof_lines(derivation: Derivation, notation: type[Notation] = Notation) -> tuple[ProofLine, ...]:
    world, observed = counterfactual(derivation.swig, notation), notation(derivation.spec)
    lines = []
    for step, changed, _ in _changes(derivation.proof):
        layers, names = [layer.variables for layer in step.layers], listing(sorted(changed))
        if step.rule == "consistency":
            lines.append(ProofLine(observed.expectation(layers), "consistency"))
            continue
        expression = world.expectation(layers if len(layers) <= DEEPEST_SHOWN else layers[-1:])
        if len(layers) > DEEPEST_SHOWN:
            expression = world.expect.format(f"{world.ellipsis} {expression} {world.ellipsis}")
        reasons = {
            "iterated expectation": f"iterated expectation over {names}" if names else "iterated expectation",
            "exchangeability": f"exchangeability and positivity for {names}",
            "irrelevance": f"irrelevance of {names}",
        }
        lines.append(ProofLine(expression, reasons[step.rule]))
    return tuple(lines)


def _changes(proof: tuple[Step, ...]) -> Iterator[tuple[Step, frozenset[str], Layer]]:
    """Each step, with the variables that it adds or drops and the conditions that it keeps."""
    before = Layer()
    for step in proof:
        after = step.layers[-1]
        yield step, before.variables ^ after.variables, before - (before - after)
        before = after


def _independence(world: Notation, changed: Collection[str], kept: Layer) -> str:
    others = ", ".join(world.variable(node) for node in sorted(changed))
    return world.conditional(f"{world.variable(world.spec.outcome)}{world.independent}{others}", kept.variables)


def _among(notation: Notation, layer: Layer) -> str:
    traits = [f"with {Notation(notation.spec).conditions(layer.events)}"] if layer.events else []
    traits += [f"with the same {listing(sorted(layer.covariates))}"] if layer.covariates else []
    return f"Among people {' and '.join(traits)}" if traits else "In the whole population"


def _for_event(world: Notation, observed: Notation, event: str, kept: Layer) -> list[Assumption]:
    spec, among = world.spec, _among(world, kept)
    plain = Notation(spec).condition(event)
    if event in spec.treatments:
        exchangeable = f"the value of {event} is unrelated to the outcome that they would have under the regime"
        possible = f"some have the regime's value of {event}"
    else:
        exchangeable = f"those who are retained ({plain}) and those who are lost would have the same outcomes"
        possible = f"some are retained ({plain})"
    chance = observed.probability.format(observed.conditional(observed.condition(event), kept.variables))
    everywhere = ", whatever those values are" if kept.covariates else ""
    return [
        Assumption("exchangeability", _independence(world, [event], kept), f"{among}, {exchangeable}."),
        Assumption("positivity", f"{chance} > 0", f"{among}{everywhere}, {possible}."),
    ]


def _consistency(world: Notation, observed: Notation, layer: Layer) -> Assumption:
    spec = world.spec
    affected = [node for node in (spec.outcome, *sorted(layer.variables)) if world.worlds[node]] or [spec.outcome]
    equalities = [f"{world.variable(node)} = {observed.variable(node)}" for node in affected]
    if len(equalities) > LONGEST_SUPERSCRIPT:
        equalities[LONGEST_SUPERSCRIPT:] = [world.ellipsis]
    words = (
        f"For people who follow the regime and are retained, what is recorded of {listing(affected)} "
        "is what the regime would have brought about, and nobody's treatment affects anyone else."
    )
    return Assumption("consistency", observed.conditional(", ".join(equalities), layer.events), words)
