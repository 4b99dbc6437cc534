"""A formula and its models, reconciled: the table-free part of compiling."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

from dag2est.base.messages import condensed
from dag2est.base.wording import listing
from dag2est.identification.derivation import Derivation, derive, judge
from dag2est.identification.eligibility import links_note
from dag2est.identification.factors import Expectation, Mass, by_level, nodes_in
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.notation import visits_of_steps
from dag2est.identification.over_visits import depths_of
from dag2est.identification.problem import Problem
from dag2est.plan.further_models import GeneralModel, general_models, weight_models
from dag2est.plan.hazard_models import for_hazard, hazard_model, iterated_note
from dag2est.plan.interventions import Intervention, interventions_of
from dag2est.plan.outcome_models import outcome_models, with_outcome_models
from dag2est.plan.products import Products, Step, default_products
from dag2est.plan.visit_models import predictors, stated_outcome_models
from dag2est.study.expressions.rules import Rule
from dag2est.study.expressions.terms import Form, Term, columns_of_terms
from dag2est.study.expressions.tree import columns_in
from dag2est.study.expressions.varying import terms_at
from dag2est.study.spec import Spec, Variant


@dataclass(frozen=True, eq=False)
class Chain:
    variant: Variant
    derivation: Derivation
    layers: tuple[Layer, ...]  # the formula's, less any that only average a constant
    outcome_models: tuple[Form, ...]  # one for each layer; the first serves only a continuous treatment
    interventions: tuple[Intervention, ...]  # in the proof's order
    warnings: tuple[str, ...]
    complete: bool  # no right-hand side leaves out a variable that the graph needs
    hazard: tuple[Term, ...] = ()  # of a pooled hazard, which then replaces the outcome models
    earlier: tuple[Chain, ...] = ()  # of the other horizons, if this one cannot serve them all
    others: tuple[Chain, ...] = ()  # of the regimes that this one does not serve
    weight_models: Mapping[str, Form] = field(default_factory=dict)  # by undone indicator
    general_models: Mapping[Expectation | Mass, GeneralModel] = field(
        default_factory=dict
    )  # if the formula is no chain

    @cached_property
    def spec(self) -> Problem:
        """The whole study, with all its horizons and regimes."""
        return self.derivation.spec.whole or self.derivation.spec

    @cached_property
    def family(self) -> tuple[Chain, ...]:
        """Every chain of the study."""
        return tuple(own for chain in (self, *self.others) for own in (*chain.earlier, chain))

    def serving(self, regime: str) -> Chain:
        named = (chain for chain in (self, *self.others) if regime in chain.derivation.spec.serves)
        return next(named, None) or next(chain for chain in (self, *self.others) if not chain.derivation.spec.serves)

    @cached_property
    def held(self) -> tuple[frozenset[str], ...]:
        """What marks each layer's rows: its events, and the absence of the events that would have ended follow-up."""
        return tuple(layer.events | layer.covariates.intersection(self.derivation.spec.ends) for layer in self.layers)

    @cached_property
    def variables(self) -> tuple[frozenset[str], ...]:
        """The treatments and covariates of each layer's outcome model. With visits, only those that it depends on."""
        swig, spec = self.derivation.swig, self.derivation.spec
        if spec.visits and self.derivation.justified:
            return tuple(predictors(swig, layer) for layer in self.layers)
        return tuple(layer.variables.difference(spec.as_recorded.indicators) for layer in self.layers)

    @cached_property
    def interventions_by_depth(self) -> dict[int, list[Intervention]]:
        return {
            depth: list(causes)
            for depth, causes in groupby(self.interventions, lambda intervention: intervention.depth)
        }

    @cached_property
    def step_visits(self) -> tuple[int | None, ...]:
        """The visit of each layer's regression. The outermost layer has none, nor has any in a study without visits."""
        spec = self.derivation.spec
        if not spec.visits:
            return (None,) * len(self.layers)
        return (None, *visits_of_steps(spec, [layer.variables for layer in self.layers])[1:])

    @cached_property
    def depths(self) -> dict[str, int]:
        return depths_of(self.derivation.swig, self.layers)

    @cached_property
    def hazard_treatments(self) -> dict[int, set[str]]:
        """Those that the hazard reads at each visit."""
        spec = self.derivation.spec
        used = {t: columns_of_terms(terms_at(self.hazard, t)) for t in (spec.visits.followed if spec.visits else ())}
        return {t: {node for node in spec.treatments if spec.columns_of(node)[0] in own} for t, own in used.items()}

    @property
    def justified(self) -> bool:
        return (
            self.derivation.justified
            and self.complete
            and all(chain.justified for chain in (*self.earlier, *self.others))
        )

    @cached_property
    def products(self) -> tuple[Products | None, ...]:
        """For each layer whose outcome model is the default, the products that it may hold."""
        swig, spec = self.derivation.swig, self.derivation.spec
        changed = set(swig.names(swig.dag.descendants(swig.mask(spec.treatments))))

        def columns(nodes: Iterable[str]) -> tuple[str, ...]:
            return tuple(column for node in nodes for column in spec.columns_of(node))

        found: list[Products | None] = []
        steps: list[Step] = []
        known = Layer()
        for layer, model, nodes in zip(self.layers, self.outcome_models, self.variables, strict=True):
            if entering := [node for node in spec.treatments if node in layer.events - known.events]:
                steps.append(Step(columns(entering), columns(sorted(layer.covariates - known.covariates))))
                known = layer
            covariates, own = columns(sorted(layer.covariates & nodes)), set(columns(nodes))
            # A stated formula, or a graph over visits, may drop a variable on the way in.
            kept = [Step(*(tuple(filter(own.__contains__, part)) for part in step)) for step in steps]
            kept = [step for step in kept if step.treatments]
            baseline = columns(sorted(layer.covariates & nodes - changed))
            is_glm = not (self.variant.learners and self.variant.learners.outcome)
            found.append(default_products(kept, covariates, baseline) if model == "default" and is_glm else None)
        return tuple(found)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What is easy to miss: the arrows of `where`, and a style with no product of treatments given together."""
        treatments = self.derivation.spec.treatments
        found = [links_note(self.spec)] if self.spec.graph.links else []
        if self.variant.models.hazard:
            found += iterated_note(chain.derivation for chain in self.family if not chain.hazard)
        for depth, model in enumerate(self.outcome_models if self.variant.method != "ipw" else ()):
            together = [
                intervention.event
                for intervention in self.interventions
                if intervention.depth == depth and intervention.event in treatments
            ]
            if (
                depth
                and len(together) > 1
                and not getattr(self.variant.learners, "outcome", ())
                and model in ("interactions", "main")
            ):
                found.append(
                    f"step{depth} has no product of {listing(together)}, so it assumes that they do not interact. "
                    "To allow that, leave out `models.outcome`, or write a right-hand side."
                )
        return tuple(found)

    def indicators(self) -> set[str]:
        """Those whose rows the study's plans may select."""
        found: set[str] = set()
        for chain in self.family:
            formula = chain.derivation.formula
            found.update(*chain.held, *(one.retained | {one.indicator} for one in formula.spec.selection_weights))
            found.update(nodes_in(formula.general) if formula.general else ())
        return found.intersection(self.spec.as_recorded.indicators)

    def summed_columns(self) -> set[str]:
        """Those of the covariates that a formula takes one value at a time."""
        formulas = (chain.derivation.formula.general for chain in self.family)
        nodes = {one.node for whole in formulas if whole for one in by_level(whole)}
        return {column for node in nodes.difference(self.spec.roles) for column in self.spec.columns_of(node)}

    def columns(self) -> set[str]:
        """The columns that the method's models use."""
        spec, method = self.derivation.spec, self.variant.method
        uses: list[tuple[Form, frozenset[str]]] = []
        if self.hazard and spec.visits:
            uses += [(terms_at(self.hazard, visit), frozenset()) for visit in spec.visits.followed]
        elif method != "ipw":
            uses += zip(self.outcome_models, self.variables, strict=True)
        if method != "gcomp":
            uses += [(intervention.model, intervention.depends_on) for intervention in self.interventions]
        uses += [(self.weight_models.get(one.indicator, "main"), one.given) for one in spec.selection_weights]
        if general := self.derivation.formula.general:
            uses.append(("main", frozenset(nodes_in(general)).difference(spec.indicators)))
        styled = {
            column
            for model, nodes in uses
            if isinstance(model, str)
            for node in nodes
            for column in spec.columns_of(node)
        }
        stated = (columns_of_terms(model) for model, _ in uses if not isinstance(model, str))
        rules = (how.columns for own in spec.estimand.regimes.values() for how in own.values() if isinstance(how, Rule))
        groups = (name for name in spec.estimand.grouped_by if name not in self.spec.roles)
        return styled.union(groups, *stated, *rules, *(chain.columns() for chain in (*self.earlier, *self.others)))


def build_chain(spec: Spec, variant: Variant) -> Chain:
    if variant.learners and variant.method in ("gcomp", "ipw"):
        raise spec.origin.error(
            (*variant.key, "learners"),
            f"`{variant.method}` cannot use learners: their bias would pass into its estimate, and its intervals would "
            "be invalid. Use the method `aipw` or `tmle`, or remove `learners`.",
        )
    if variant.learners and spec.variance.method != "sandwich":
        raise spec.origin.error(
            ("variance",), "with learners, the variance comes from the influence function. Remove `variance`."
        )
    derivation = derive(spec, variant)
    first, *others = (
        replace(chain_of(one, variant), earlier=tuple(chain_of(other, variant) for other in one.earlier))
        for one in (derivation, *derivation.others)
    )
    chain = replace(first, others=tuple(others))
    warnings = dict.fromkeys([*(said for own in chain.family for said in own.warnings), *_same_effect(chain)])
    return replace(chain, warnings=tuple(condensed(warnings) if spec.visits else warnings))


def _same_effect(chain: Chain) -> list[str]:
    """A warning, if the outcome model that the study names cannot let the effect differ between its groups."""
    spec, form = chain.spec, chain.hazard or chain.outcome_models[-1]
    if chain.variant.method != "gcomp" or len(chain.layers) < 2 or (isinstance(form, str) and form != "main"):
        return []
    products = [set(columns_in(*term)) for term in (() if isinstance(form, str) else form)]
    treatments = {name for node in spec.treatments for name in spec.columns_of(node)}
    treatments.update(
        name for name, columns in (spec.visits.columns if spec.visits else {}).items() if treatments & {*columns}
    )
    relevant = {name for node in chain.variables[-1] for name in spec.columns_of(node)} - treatments
    lacking = [
        name
        for name in spec.estimand.grouped_by
        if name in relevant and not any(name in own and own & treatments for own in products)
    ]
    message = (
        f"The outcome model has no product of a treatment with {listing(map(repr, lacking), 'or')}, so it assumes the "
        "same effect in every group, on its own scale. Add that product, or leave out `models.outcome`."
    )
    return [message] * bool(lacking)


def _is_plain_mean(spec: Problem, layer: Layer) -> bool:
    return not layer.covariates and layer.events.isdisjoint(spec.rules)


def _for_other_steps(spec: Problem, variant: Variant, steps: int) -> Variant:
    """One list of right-hand sides cannot fit chains of every length, so a shorter chain gets the default."""
    assert spec.whole
    fewer = not steps or spec.given or len(spec.treatments) < len(spec.whole.treatments)
    return replace(variant, models=replace(variant.models, outcome="default")) if fewer else variant


def chain_of(derivation: Derivation, variant: Variant) -> Chain:
    pooled = for_hazard(derivation, variant)
    derivation = pooled or derivation
    spec, warnings = derivation.spec, list[str]()
    weighted = weight_models(spec, variant, warnings)
    if derivation.formula.general:
        general = general_models(derivation.formula, variant, warnings)
        said, layers = (*derivation.warnings, *warnings), derivation.formula.layers
        return Chain(variant, derivation, layers, ("main",), (), said, not warnings, (), (), (), weighted, general)
    constant = max(depth for depth, layer in enumerate(derivation.formula.layers) if _is_plain_mean(spec, layer))
    layers = derivation.formula.layers[constant:]
    if variant.method != "gcomp" or spec.visits:
        # Weights condition on the whole past, so for them a formula stands or falls with its nested form.
        layers = Formula.of(spec, layers).nested().layers
    if layers != derivation.formula.layers[constant:]:
        derivation = judge(derivation.swig, Formula.of(spec, layers))

    hazard: tuple[Term, ...] = ()
    models: tuple[Form, ...] = ()
    if pooled:
        derivation, layers, hazard = hazard_model(derivation, variant, warnings)
    elif variant.method != "ipw" and spec.visits and not isinstance(variant.models.outcome, str):
        derivation, layers, models = stated_outcome_models(derivation, layers, variant, warnings)
    elif variant.method != "ipw":
        stated = variant.models.outcome
        if spec.whole and not isinstance(stated, str) and len(stated) != len(layers) - 1:
            variant = _for_other_steps(spec, variant, len(layers) - 1)
        models = outcome_models(spec, variant, layers)
        if not isinstance(variant.models.outcome, str):
            derivation = with_outcome_models(derivation, layers, models, variant, warnings)
            layers = derivation.formula.layers[-len(layers) :]
    models = models or tuple("main" for _ in layers)
    causes = interventions_of(derivation, layers, variant, warnings)
    said = (*derivation.warnings, *warnings)
    return Chain(variant, derivation, layers, models, causes, said, not warnings, hazard, weight_models=weighted)
