"""The estimators that `compare` and `simulate` set side by side."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from dag2est.base.wording import listing
from dag2est.errors import Error, NotIdentified, SpecError
from dag2est.identification.derivation import judge
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.over_visits import at_horizon
from dag2est.identification.problem import Problem
from dag2est.identification.swig import Swig
from dag2est.plan.chain import Chain, build_chain, chain_of
from dag2est.study.mediators import total_effect
from dag2est.study.models import own_variant
from dag2est.study.spec import METHODS, USUAL_METHODS, Models, Spec, Variant

COMPLETE_CASE, UNADJUSTED = "complete-case", "unadjusted"


@dataclass(frozen=True)
class Entries:
    names: tuple[str, ...]
    chains: Mapping[str, Chain]
    refused: Mapping[str, Error]  # those that have no chain
    notes: tuple[str, ...] = ()

    def without(self, name: str) -> "Entries":
        chains = {own: chain for own, chain in self.chains.items() if own != name}
        return replace(self, names=tuple(own for own in self.names if own != name), chains=chains)


def entries_of(spec: Spec, methods: Sequence[str] | None = None) -> Entries:
    """The study's `compare` entries; or an analysis that adjusts for nothing, and these methods or the usual ones."""
    if methods is not None:
        spec = replace(spec, compare={})
    chosen = [methods] if isinstance(methods, str) else methods or USUAL_METHODS
    variants = spec.compare or {method: _by_method(spec, method) for method in chosen}
    chains, refused = _chains(spec, variants, all_stated=bool(spec.compare or methods))
    if spec.compare:
        return Entries(tuple(variants), chains, refused)
    own, name = next(iter(chains.values())), crude_name(spec)
    total = total_effect(spec)
    crude = _crude(total, own if total is spec else build_chain(total, Variant()))
    ruled = [node for node in spec.treatments if any(node in chain.derivation.spec.rules for chain in own.family)]
    notes = [f"'{name}' adjusts for nothing but what a regime's rules read."] if ruled else []
    fixed = (chain.derivation.spec.rules for chain in own.family)
    doses = [
        node for rules in fixed for node in rules if spec.kind_of(node) == "continuous" and not rules[node].natural
    ]
    if not methods and (what := _only_by_gcomp(own, doses)):
        notes.append(f"Only gcomp can {what}. The other methods are left out.")
        variants, chains, refused = {"gcomp": variants["gcomp"]}, {"gcomp": own}, {}
    # It is there to be biased. The table says whether the graph justifies it, and a sound study raises no warning.
    return Entries((name, *variants), {name: replace(crude, warnings=()), **chains}, refused, tuple(notes))


def methods_serving(own: Chain, continuous: Collection[str]) -> Sequence[str]:
    """All four, or the one that can."""
    specs = (chain.derivation.spec for chain in own.family)
    natural = ((node, spec.rules.get(node)) for spec in specs for node in spec.treatments if node in continuous)
    doses = [node for node, reads in natural if not (reads and reads.natural)]
    return METHODS[:1] if _only_by_gcomp(own, doses) else METHODS


def _only_by_gcomp(own: Chain, doses: Sequence[str]) -> str | None:
    if doses:
        return f"apply a rule to {doses[0]}, which is continuous"
    if own.spec.estimand.mediators and own.spec.visits:
        return "split an effect over visits"
    if any(chain.derivation.formula.general for chain in own.family):
        return "serve a formula that is no chain"
    return "carry a `bias`" if own.spec.estimand.bias else None


def _chains(spec: Spec, variants: Mapping[str, Variant], all_stated: bool) -> tuple[dict[str, Chain], dict[str, Error]]:
    chains: dict[str, Chain] = {}
    refused: dict[str, Error] = {}
    for name, variant in variants.items():
        try:
            chains[name] = build_chain(spec, variant)
        except (NotIdentified, SpecError) as error:
            # A mistake in what the user asked for stops everything. A method that we added is only left out.
            if isinstance(error, SpecError) and (all_stated or name == "gcomp"):
                raise
            refused[name] = error
    if not chains:
        raise next(iter(refused.values()))
    return chains, refused


def crude_name(spec: Spec) -> str:
    return UNADJUSTED if spec.visits else COMPLETE_CASE


def _by_method(spec: Spec, method: str) -> Variant:
    variant = own_variant(spec, method)
    variant = replace(variant, learners=None) if method in ("gcomp", "ipw") else variant
    return variant if method == "gcomp" else replace(variant, models=replace(variant.models, hazard=None))


def _crude(spec: Spec, own: Chain) -> Chain:
    """The analysis that adjusts for nothing: in a simple study, the plain mean of the complete cases."""
    if spec.visits or spec.group_nodes or (own.derivation.spec.unweighted or own.derivation.spec).whole:
        first, *others = map(_unadjusted, (own, *own.others))
        return replace(first, others=tuple(others))
    spec = spec.asking(bias={})
    formula = Formula.of(spec, [Layer(frozenset([*spec.treatments, *spec.indicators]))])
    return build_chain(spec, Variant(formula=str(formula), models=Models(family=spec.models.family)))


def _unadjusted(own: Chain) -> Chain:
    """Kaplan-Meier, Aalen-Johansen or the plain mean, among the uncensored who have followed each regime so far.

    It is taken within each group. A rule cannot be applied without the covariates that it reads, so it keeps those.
    """
    spec = _without_bias(own.derivation.spec)
    variant = Variant(
        models=Models("stratified" if spec.ends and not spec.rules else "default", family=spec.models.family)
    )
    groups = spec.group_nodes.difference(spec.roles)
    kept = groups.union(spec.ends, *(reads.inputs for reads in spec.rules.values()))

    def chain(swig: Swig, full: Sequence[Layer]) -> Chain:
        layers = [full[0], *(Layer(layer.events, layer.covariates & kept | groups) for layer in full[1:])]
        if not (spec.ends or spec.rules or groups):
            layers = layers[-1:]
        return chain_of(judge(swig, Formula.of(swig.spec, layers), stated=False), variant)

    if own.derivation.formula.general:
        return chain(Swig(spec), [Layer(), Layer(frozenset([*spec.treatments, *spec.indicators]))])
    if spec.ends:
        return chain(Swig(spec), own.layers)
    # Each horizon has a chain of its own, since one for all would select people by their later visits.
    *earlier, last = (
        chain(Swig(at_horizon(spec, outcome) if own.spec.outcomes[1:] else spec), served.layers[: depth + 1])
        for served in (*own.earlier, own)
        for outcome, depth in served.depths.items()
    )
    return replace(last, earlier=tuple(earlier))


def _without_bias(spec: Problem) -> Problem:
    return replace(spec, relaxed=frozenset()).asking(bias={})


def attributed(messages: Mapping[str, Sequence[str]]) -> list[str]:
    """Each distinct message once, after the names of its estimators unless it is true of them all."""
    sources: dict[str, list[str]] = {}
    for name, said in messages.items():
        for message in dict.fromkeys(said):
            sources.setdefault(message, []).append(name)
    return [
        message if len(names) == len(messages) else f"{listing(map(repr, names))}: {message}"
        for message, names in sources.items()
    ]
