"""A derivation's target, assumptions and proof, in symbols and in plain words."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import starmap
from typing import NamedTuple

from dag2est.base.wording import listing
from dag2est.identification.beyond_chains import general_assumptions, general_proof, weight_assumptions
from dag2est.identification.bias_words import bias_symbols, bias_words, departure_of, is_extreme
from dag2est.identification.derivation import Derivation
from dag2est.identification.formula import Layer
from dag2est.identification.mediation_words import crossed_assumptions, crossed_lines, mediators_text
from dag2est.identification.notation import LONGEST_SUPERSCRIPT, Notation, visits_of_steps
from dag2est.identification.patterns import alike, pieces
from dag2est.identification.problem import Problem
from dag2est.identification.proof import Step
from dag2est.identification.swig import Swig
from dag2est.study.estimand import Estimand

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
    spec = swig.spec.unweighted or swig.spec
    return f"{_what(spec)} {_in_whom(spec.estimand)} {_under_what(spec)}{_without_losses(spec)}"


def _what(spec: Problem) -> str:
    if not spec.visits.outcomes:
        return f"the mean of {spec.outcome}"
    stem = spec.visits.stem_of(spec.outcome)
    when = "each visit h" if len(spec.outcomes) > 1 else f"visit {spec.latest_visit([spec.outcome])}"
    return f"the risk of {stem} by the end of {when}" if spec.ends else f"the mean of {stem} at {when}"


def _in_whom(estimand: Estimand) -> str:
    parts = []
    if estimand.among:
        parts.append(f"among those with {listing(f'{name}={level}' for name, level in estimand.among.items())}")
    if estimand.by:
        parts.append(f"within each group of {listing(estimand.by)}")
    return " ".join(parts) or "in the whole population"


def _under_what(spec: Problem) -> str:
    treatments = dict.fromkeys(map(spec.visits.general, spec.treatments))
    how = f"with {listing(treatments)} set by a regime" if treatments else "under the natural course"
    if spec.estimand.mediators:
        how += f" (to a), and with {mediators_text(spec)} responding to that or to the reference's level (a*)"
    return f"{how} (=g marks a value from its rule, or an average over its chances)" if spec.rules else how


def _without_losses(spec: Problem) -> str:
    visits, causes = spec.visits, {tail for tail, _ in spec.graph.edges}
    acting = [name for name in spec.indicators if name in causes and name not in visits.censoring]
    text = f", had everyone also been retained ({Notation(spec).conditions(acting)})" if acting else ""
    if visits.censoring:
        text += " and had nobody been censored" if acting else ", had nobody been censored"
    if visits.competing:
        text += f", with the competing event {visits.stem_of(visits.competing[0])} left to happen"
    return text


def assumptions(derivation: Derivation, notation: type[Notation] = Notation) -> tuple[Assumption, ...]:
    """What the proof uses, in its order."""
    formula, own = derivation.formula, notation(derivation.spec)
    found: list[Assumption] = []
    if derivation.spec.estimand.mediators and derivation.justified:
        found += starmap(Assumption, crossed_assumptions(formula, counterfactual(derivation.swig, notation)))
    elif not formula.general:
        found += _of_chain(derivation, notation)
    if formula.general and formula.kernels:
        found += starmap(Assumption, general_assumptions(derivation.swig, formula.general, formula.kernels, own))
    if derivation.spec.selection_weights and derivation.justified:
        found += starmap(Assumption, weight_assumptions(own))
    return tuple(found)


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
            own = [_consistency(world, observed, step.layers[-1])] if _intervenes(derivation) else []
        span = world.for_each(run) if run else ""
        found += [replace(assumption, symbols=assumption.symbols + span) for assumption in own]
    return found


def proof_lines(derivation: Derivation, notation: type[Notation] = Notation) -> tuple[ProofLine, ...]:
    formula = derivation.formula
    if formula.general:
        lines = list(starmap(ProofLine, general_proof(formula, notation(derivation.spec))))
    elif derivation.spec.estimand.mediators and derivation.justified:
        lines = list(starmap(ProofLine, crossed_lines(formula, counterfactual(derivation.swig, notation))))
    else:
        lines = _chain_lines(derivation, notation)
    if lines and derivation.spec.selection_weights:
        names = _names(Notation(derivation.spec), derivation.spec.weighted_indicators)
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
        reason = reasons[step.rule]
        if departure_of(spec, changed):
            reason = f"{'the bounds' if changed <= spec.given_up else 'the stated bias'} for those who leave at {names}"
        lines.append(ProofLine(expression, reason + (f", for {Notation(spec).span(run)}" if run else "")))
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
    if not changes:
        return []
    visits = visits_of_steps(spec, [layer.variables for layer in derivation.formula.layers])
    by_visit = defaultdict(list)
    for change in changes[:-1]:
        by_visit[visits[len(change.step.layers) - 1]].append(change)
    stated = {
        t: [((step.rule, departure_of(spec, changed)), (changed, kept.variables)) for step, changed, kept in own]
        for t, own in by_visit.items()
    }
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
    held = layer.events | layer.covariates.intersection(notation.spec.ends)
    same = layer.covariates.difference(notation.spec.ends)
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
    propensity = observed.probability.format(observed.conditional(observed.condition(event), kept.variables))
    everywhere = ", whatever those values are" if kept.covariates else ""
    if kept.covariates and spec.estimand.among:
        everywhere = ", for the values that the target group has"
    if kept.covariates and event in spec.rules:
        possible = f"some have each value of {name} that the regime may give there"
    positivity = Assumption("positivity", f"{propensity} > 0", f"{among}{everywhere}, {possible}.")
    if event not in spec.biased:
        return [
            Assumption("exchangeability", _independence(world, [event], kept), f"{among}, {exchangeable}."),
            positivity,
        ]
    who = f"those who do not have the regime's value of {name}" if event in spec.treatments else f"those lost at {name}"
    bias = Assumption("bias", bias_symbols(world, event, kept), f"{among}, {who} {bias_words(spec, event)}.")
    return [bias] if is_extreme(spec, event) else [bias, positivity]


def _consistency(world: Notation, observed: Notation, layer: Layer) -> Assumption:
    spec = world.spec
    affected = [node for node in (spec.outcome, *sorted(layer.variables)) if world.worlds[node]] or [spec.outcome]
    # The last of each series stands for it.
    latest = {spec.visits.general(node): node for node in sorted(affected, key=lambda n: spec.latest_visit([n]))}
    equalities = []
    for node in list(latest.values())[:LONGEST_SUPERSCRIPT]:
        sides = (type(world)(spec, worlds, spec.latest_visit([node])) for worlds in (world.worlds, None))
        equalities.append(" = ".join(side.variable(node) for side in sides))
    if len(latest) > LONGEST_SUPERSCRIPT:
        equalities.append(world.ellipsis)
    words = (
        f"For people who follow the regime and are retained, what is recorded of {listing(latest)} "
        "is what the regime would have brought about, and nobody's treatment affects anyone else."
    )
    return Assumption("consistency", observed.conditional(", ".join(equalities), layer.events), words)
