"""A derivation's target, assumptions and proof, in symbols and in plain words."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import starmap
from typing import NamedTuple

from dag2est.base.wording import listing
from dag2est.identification.beyond_chains import general_assumptions, general_proof, weight_assumptions
from dag2est.identification.derivation import Derivation
from dag2est.identification.formula import Layer
from dag2est.identification.notation import LONGEST_SUPERSCRIPT, Notation, visits_of_steps
from dag2est.identification.patterns import alike, pieces
from dag2est.identification.proof import Step
from dag2est.identification.swig import Swig

# In a deeper expression, a line of the proof shows only the expectation that changed.
DEEPEST_SHOWN = 4


@dataclass(frozen=True)
class Assumption:
    kind: str  # such as exchangeability, positivity, irrelevance or consistency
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


def regimes_served(derivation: Derivation) -> str:
    return listing((f"'{name}'" for name in derivation.spec.serves), most=4) or "the other regimes"


def target_words(swig: Swig) -> str:
    spec, visits = swig.spec.unweighted or swig.spec, swig.spec.visits
    causes = {tail for tail, _ in spec.graph.edges}
    acting = [name for name in spec.indicators if name in causes]
    what, treatments = f"the mean of {spec.outcome}", spec.treatments
    if visits:
        acting = [name for name in acting if name not in visits.censoring]
        treatments, stem = tuple(dict.fromkeys(map(visits.general, treatments))), visits.stem_of(spec.outcome)
        when = "each visit h" if len(spec.outcomes) > 1 else f"visit {spec.latest_visit([spec.outcome])}"
        if visits.outcomes:
            what = f"the risk of {stem} by the end of {when}" if visits.ends else f"the mean of {stem} at {when}"
    also = f", had everyone also been retained ({Notation(spec).conditions(acting)})" if acting else ""
    if visits and visits.censoring:
        also += f"{' and' if also else ','} had nobody been censored"
    if visits and visits.competing:
        also += f", with the competing event {visits.stem_of(visits.competing[0])} left to happen"
    who = (
        f"among those with {listing(f'{name}={level}' for name, level in spec.estimand.among.items())}"
        if spec.estimand.among
        else ""
    )
    who = " ".join(filter(None, [who, f"within each group of {listing(spec.estimand.by)}" * bool(spec.estimand.by)]))
    how = f"with {listing(treatments)} set by a regime" if treatments else "under the natural course"
    how += " (=g marks a value from its rule, or an average over its chances)" * bool(spec.rules)
    return f"{what} {who or 'in the whole population'} {how}{also}"


def assumptions(derivation: Derivation, notation: type[Notation] = Notation) -> tuple[Assumption, ...]:
    """What the proof uses, in its order."""
    formula, own_notation = derivation.formula, notation(derivation.spec)
    further = (
        list(weight_assumptions(own_notation)) if derivation.spec.selection_weights and derivation.justified else []
    )
    if formula.general and formula.kernels:
        further[:0] = general_assumptions(derivation.swig, formula.general, formula.kernels, own_notation)
    return (*(() if formula.general else _of_chain(derivation, notation)), *starmap(Assumption, further))


def _of_chain(derivation: Derivation, notation: type[Notation]) -> list[Assumption]:
    found = []
    worlds = counterfactual(derivation.swig).worlds
    changes = [change for change in _changes(derivation) if change.step.rule != "iterated expectation"]
    for (step, changed, kept), t, run in _general(derivation, changes):
        world, observed = notation(derivation.spec, worlds, t), notation(derivation.spec, None, t)
        if step.rule == "exchangeability":
            own = _for_event(world, observed, min(changed), kept)
        elif step.rule == "irrelevance":
            words = f"{_among(world, kept)}, {_names(world, changed)} would tell nothing more of the outcome."
            own = [Assumption("irrelevance", _independence(world, changed, kept), words)]
        else:
            own = [_consistency(world, observed, step.layers[-1])] * _intervenes(derivation)
        span = f"{world.words(' for ')}{world.span(run)}" if run else ""
        found += [replace(assumption, symbols=assumption.symbols + span) for assumption in own]
    return found


def proof_lines(derivation: Derivation, notation: type[Notation] = Notation) -> tuple[ProofLine, ...]:
    formula = derivation.formula
    lines = (
        list(starmap(ProofLine, general_proof(formula, notation(derivation.spec))))
        if formula.general
        else _chain_lines(derivation, notation)
    )
    if lines and derivation.spec.selection_weights:
        names = _names(Notation(derivation.spec), [weight.indicator for weight in derivation.spec.selection_weights])
        reason = f"weighting for {names}: the retained rows, so weighted, are like the whole population"
        lines.append(ProofLine(formula.text(notation), reason))
    return tuple(lines)


def _chain_lines(derivation: Derivation, notation: type[Notation]) -> list[ProofLine]:
    spec, worlds, lines = derivation.spec, counterfactual(derivation.swig).worlds, []
    deepest = 2 if spec.visits else DEEPEST_SHOWN
    for (step, changed, _), t, run in _general(derivation, list(_changes(derivation))):
        world = notation(spec, worlds, t)
        layers, names = [layer.variables for layer in step.layers], _names(world, changed)
        if step.rule == "consistency":
            reason = "consistency" if _intervenes(derivation) else "the definition of the natural course"
            lines.append(ProofLine(notation(spec).expectation(layers), reason))
            continue
        whole = len(layers) <= deepest and not run
        expression = world.expectation(layers if whole else layers[-1:], whole)
        if not whole:
            expression = world.expect.format(f"{world.ellipsis} {expression} {world.ellipsis}")
        reasons = {
            "iterated expectation": f"iterated expectation over {names}" if names else "iterated expectation",
            "exchangeability": f"exchangeability and positivity for {names}",
            "irrelevance": f"irrelevance of {names}",
        }
        lines.append(ProofLine(expression, reasons[step.rule] + (f", for {Notation(spec).span(run)}" if run else "")))
    return lines


def _intervenes(derivation: Derivation) -> bool:
    return bool(derivation.spec.treatments) or any(derivation.swig.fixed_ancestors)


class _Change(NamedTuple):
    step: Step
    changed: frozenset[str]  # the variables that it adds or drops
    kept: Layer


def _changes(derivation: Derivation) -> Iterator[_Change]:
    before = Layer(frozenset(derivation.swig.names(derivation.swig.given)))
    for step in derivation.proof:
        after = step.layers[-1]
        yield _Change(step, before.variables ^ after.variables, before - (before - after))
        before = after


def _general(derivation: Derivation, changes: list[_Change]) -> list[tuple[_Change, int | None, range | None]]:
    """The changes to show. One that repeats comes once, with the visit that it is taken from and its run of visits."""
    spec = derivation.spec
    if not spec.visits or not changes:
        return [(change, None, None) for change in changes]
    visits, by_visit = (
        visits_of_steps(spec, [layer.variables for layer in derivation.formula.layers]),
        defaultdict(list),
    )
    for change in changes[:-1]:
        by_visit[visits[len(change.step.layers) - 1]].append(change)
    stated = {t: [(step.rule, (changed, kept.variables)) for step, changed, kept in own] for t, own in by_visit.items()}
    shown: list[tuple[_Change, int | None, range | None]] = []
    for run in alike(spec.visits, stated):
        shown += [(change, run[-1], run) if len(run) > 1 else (change, None, None) for change in by_visit[run[-1]]]
    return [*shown, (changes[-1], None, None)]


def _names(notation: Notation, nodes: Collection[str]) -> str:
    """In plain words, whatever the notation."""
    plain, visits = Notation(notation.spec, None, notation.t), notation.spec.visits
    return listing(sorted(plain.timed(*piece) for piece in pieces(visits, nodes, 3)) if visits else sorted(nodes))


def _independence(world: Notation, changed: Collection[str], kept: Layer) -> str:
    others = ", ".join(world.variable(node) for node in sorted(changed))
    return world.conditional(f"{world.outcome()}{world.independent}{others}", kept.variables)


def _among(notation: Notation, layer: Layer) -> str:
    held, same = (
        layer.events | layer.covariates.intersection(notation.spec.ends),
        layer.covariates.difference(notation.spec.ends),
    )
    traits = [f"with {Notation(notation.spec, None, notation.t).conditions(held)}"] if held else []
    traits += [f"with the same {_names(notation, same)}"] if same else []
    return f"Among people {' and '.join(traits)}" if traits else "In the whole population"


def _for_event(world: Notation, observed: Notation, event: str, kept: Layer) -> list[Assumption]:
    spec, among = world.spec, _among(world, kept)
    plain, name = Notation(spec, None, world.t).condition(event), _names(world, [event])
    if event in spec.treatments:
        exchangeable = f"the value of {name} is unrelated to the outcome that they would have under the regime"
        possible = f"some have the regime's value of {name}"
    else:
        exchangeable = f"those who are retained ({plain}) and those who are lost would have the same outcomes"
        possible = f"some are retained ({plain})"
    chance = observed.probability.format(observed.conditional(observed.condition(event), kept.variables))
    everywhere = ", whatever those values are" if kept.covariates else ""
    if kept.covariates and (spec.estimand.among or event in spec.rules):
        everywhere = ", for the values that the target group has" if spec.estimand.among else everywhere
        possible = f"some have each value of {name} that the regime may give there" if event in spec.rules else possible
    return [
        Assumption("exchangeability", _independence(world, [event], kept), f"{among}, {exchangeable}."),
        Assumption("positivity", f"{chance} > 0", f"{among}{everywhere}, {possible}."),
    ]


def _consistency(world: Notation, observed: Notation, layer: Layer) -> Assumption:
    spec = world.spec
    affected = [node for node in (spec.outcome, *sorted(layer.variables)) if world.worlds[node]] or [spec.outcome]
    equalities = [f"{world.variable(node)} = {observed.variable(node)}" for node in affected]
    if spec.visits:  # the last of each series stands for it
        latest = {spec.visits.general(node): node for node in sorted(affected, key=lambda n: spec.latest_visit([n]))}
        sides = [
            [type(world)(spec, worlds, spec.latest_visit([node])).variable(node) for worlds in (world.worlds, None)]
            for node in latest.values()
        ]
        affected, equalities = list(latest), list(map(" = ".join, sides))
    if len(equalities) > LONGEST_SUPERSCRIPT:
        equalities[LONGEST_SUPERSCRIPT:] = [world.ellipsis]
    words = (
        f"For people who follow the regime and are retained, what is recorded of {listing(affected)} "
        "is what the regime would have brought about, and nobody's treatment affects anyone else."
    )
    return Assumption("consistency", observed.conditional(", ".join(equalities), layer.events), words)
