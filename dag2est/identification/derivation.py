"""A formula with its checked proof: the result of this stage."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from dag2est.base.wording import listing
from dag2est.errors import Error
from dag2est.identification.checker import check
from dag2est.identification.eligibility import among_eligible
from dag2est.identification.factors import needing_density
from dag2est.identification.formula import Formula
from dag2est.identification.formula_parser import parse_formula
from dag2est.identification.mediation import mediation_formula
from dag2est.identification.mediation_checker import crossed_proof, failing_nodes
from dag2est.identification.mediation_words import mediation_refusal, mediation_warnings
from dag2est.identification.over_visits import at_horizon
from dag2est.identification.problem import Problem
from dag2est.identification.proof import Step, write_proof
from dag2est.identification.refusal import needs_density, objection, refusal
from dag2est.identification.regimes import regime_studies, with_rules
from dag2est.identification.relaxing import carries_bias, fewest_given_up, relaxed_formula
from dag2est.identification.routes import formula_of, weighted_chains
from dag2est.identification.search import Obstacle
from dag2est.identification.swig import Swig
from dag2est.study.spec import Spec, Variant


@dataclass(frozen=True)
class Derivation:
    swig: Swig
    formula: Formula
    proof: tuple[Step, ...]  # empty when the graph does not justify the formula
    stated: bool  # by the user
    objection: str | None = None  # a clause that says why the proof fails
    open_path: tuple[str, ...] = ()
    earlier: tuple[Derivation, ...] = ()  # of the other horizons, if one chain cannot serve them all
    others: tuple[Derivation, ...] = ()  # of the regimes that need another proof

    @property
    def spec(self) -> Problem:
        return self.swig.spec

    @property
    def justified(self) -> bool:
        return self.objection is None

    @property
    def warnings(self) -> tuple[str, ...]:
        swig, spec = self.swig, self.spec
        found = []
        if self.objection:
            found.append(f"The graph does not justify {self.formula}: {self.objection}. Expect bias.")
        idle = swig.names(swig.mask(spec.treatments) & ~swig.dag.ancestors(swig.outcomes))
        # A treatment may act with a delay, so only a whole series is idle.
        acting = set(map(spec.visits.stem_of, set(spec.treatments).difference(idle)))
        idle = tuple(node for node in idle if spec.visits.stem_of(node) not in acting)
        if idle:
            found.append(
                f"No path leads from {listing(idle, 'or')} to {spec.outcome}, so the graph assumes that there is no "
                f"effect. To estimate one, add the edge {idle[-1]} -> {spec.outcome}."
            )
        if spec.estimand.mediators:
            found += mediation_warnings(spec.unweighted or spec)
        return (*found, *spec.warnings)


def derive(spec: Spec, variant: Variant) -> Derivation:
    """The variant's own formula, judged; or else the best formula, raising NotIdentified if there is none."""
    spec = among_eligible(spec)
    if spec.estimand.mediators:
        return _crossed(Problem.of(spec), variant)
    first, *others = regime_studies(with_rules(spec))
    if variant.formula is None:
        found = _for_regimes(first)
        return replace(found, others=tuple(map(_for_regimes, others))) if others else found
    if len(spec.outcomes) > 1 or spec.ends or first.whole or spec.group_nodes:
        raise spec.origin.error(
            (*variant.key, "formula"),
            "a stated formula gives one mean under fixed regimes in the whole population, but this study has "
            "several horizons, rules or groups. Remove `formula`, and choose what the models hold under `models`.",
        )
    formula = parse_formula(spec, variant.formula, (*variant.key, "formula"))
    return judge(Swig(replace(first, relaxed=first.biased)), formula)


def _crossed(spec: Problem, variant: Variant) -> Derivation:
    if variant.formula is not None:
        raise spec.origin.error((*variant.key, "formula"), "a stated `formula` cannot serve a `mediator`. Remove one.")
    found = mediation_formula(spec)
    if isinstance(found, Formula):
        return _checked(found)
    if len(spec.outcomes) > 1 and not spec.ends:
        *earlier, last = (_crossed(at_horizon(spec, outcome), variant) for outcome in spec.outcomes)
        return replace(last, earlier=tuple(earlier))
    derive(replace(spec.asking(mediators=()), whole=None), variant)  # its refusal says more, and has remedies
    raise mediation_refusal(spec, found)


def has_formula(spec: Spec) -> bool:
    """Quicker than `derive`, which would look for remedies and counterexamples."""
    if spec.estimand.mediators:
        return isinstance(mediation_formula(Problem.of(among_eligible(spec))), Formula)
    return all(map(_has_formula, regime_studies(with_rules(among_eligible(spec)))))


def _has_formula(spec: Problem) -> bool:
    found = _best_formula(spec)
    if found is None:
        return all(_has_formula(at_horizon(spec, outcome)) for outcome in spec.outcomes)
    return isinstance(found, Formula) and not _needing_density(found)


def weighted_derivations(spec: Problem) -> Iterator[Derivation]:
    """The other ways to the same target, by weights and then a chain. The fewest weights come first."""
    judged = (judge(Swig(formula.spec), formula, stated=False) for formula in weighted_chains(spec.unweighted or spec))
    return (derivation for derivation in judged if derivation.justified)


def _for_regimes(spec: Problem) -> Derivation:
    formula = _best_formula(spec)
    if isinstance(formula, Obstacle):
        raise refusal(Swig(spec), formula)
    if formula is None:
        *earlier, last = (_for_regimes(at_horizon(spec, outcome)) for outcome in spec.outcomes)
        return replace(last, earlier=tuple(earlier))
    if continuous := _needing_density(formula):
        raise needs_density(formula, continuous)
    if formula.spec.assumes_nothing:
        return Derivation(Swig(formula.spec), formula, (), stated=False)
    return _checked(formula)


def _checked(formula: Formula) -> Derivation:
    derivation = judge(Swig(formula.spec), formula, stated=False)
    if not derivation.justified:
        raise Error(
            f"The proof checker rejected the derived formula {derivation.formula}: {derivation.objection}. "
            "This is a fault in dag2est; please report it with the study."
        )
    return derivation


def _best_formula(spec: Problem) -> Formula | Obstacle | None:
    """Exchangeability is dropped only if no formula does with it."""
    found = formula_of(spec)
    if spec.biased and (isinstance(found, Obstacle) or (found and not carries_bias(found))):
        found = relaxed_formula(spec)
    if spec.estimand.is_bounded and (isinstance(found, Obstacle) or (found and _needing_density(found))):
        found = fewest_given_up(spec)
    return found


def _needing_density(formula: Formula) -> list[str]:
    needs = needing_density(formula.general, formula.spec.treatments) if formula.general else ()
    return sorted(filter(formula.spec.is_continuous, needs))


def judge(swig: Swig, formula: Formula, stated: bool = True) -> Derivation:
    if swig.spec.estimand.mediators:
        return _judge_crossed(swig, formula, stated)
    proof = write_proof(swig, formula)
    flaw = check(swig.spec, formula, proof)
    if flaw is None:
        return Derivation(swig, formula, proof, stated)
    if flaw.kind == "malformed":
        return Derivation(swig, formula, (), stated, "its proof is malformed")
    return Derivation(swig, formula, (), stated, *objection(swig, formula, flaw))


def _judge_crossed(swig: Swig, formula: Formula, stated: bool) -> Derivation:
    proof = crossed_proof(formula)
    failing = failing_nodes(swig.spec, formula, proof)
    if failing is None:
        return Derivation(swig, formula, proof, stated)
    reason = f"the expectation over {listing(sorted(failing))} would not be that of one level of the treatment"
    return Derivation(swig, formula, (), stated, reason if failing else "its expectations are not nested")
