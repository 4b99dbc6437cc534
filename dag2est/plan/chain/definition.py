"""A formula with the model of each of its steps and events, and what follows from them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import groupby

from dag2est.base.wording import listing
from dag2est.identification.derivation import Derivation
from dag2est.identification.eligibility import links_note
from dag2est.identification.factors import Expectation, Mass, by_level, nodes_in
from dag2est.identification.formula import Layer
from dag2est.identification.notation import visits_of_steps
from dag2est.identification.over_visits import depths_of
from dag2est.identification.problem import Problem
from dag2est.plan.columns import columns_of
from dag2est.plan.further_models import GeneralModel
from dag2est.plan.hazard_models import iterated_note
from dag2est.plan.interventions import Intervention
from dag2est.plan.products import Products, Step, default_products
from dag2est.plan.visit_models import predictors_by_layer
from dag2est.study.expressions.rules import Rule
from dag2est.study.expressions.terms import Form, Term, columns_of_terms
from dag2est.study.expressions.varying import terms_at
from dag2est.study.spec import Variant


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
    weight_models: Mapping[str, Form] = field(default_factory=dict)  # by weighted indicator
    general_models: Mapping[Expectation | Mass, GeneralModel] = field(default_factory=dict)  # of a general formula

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
            return predictors_by_layer(swig, self.layers)
        return tuple(layer.variables.difference(spec.as_recorded.indicators) for layer in self.layers)

    @property
    def mediated(self) -> tuple[bool, ...]:
        return self.derivation.formula.mediated

    def entering(self, depth: int) -> list[Intervention]:
        """The interventions of one step."""
        return self._by_depth.get(depth, [])

    @cached_property
    def _by_depth(self) -> dict[int, list[Intervention]]:
        return {depth: list(step) for depth, step in groupby(self.interventions, lambda one: one.depth)}

    def learners(self, side: str) -> tuple[object, ...]:
        return getattr(self.variant.learners, side, ())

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
        used = {t: columns_of_terms(terms_at(self.hazard, t)) for t in spec.visits.followed}
        return {t: {node for node in spec.treatments if spec.columns_of(node)[0] in own} for t, own in used.items()}

    @property
    def justified(self) -> bool:
        return all(chain.derivation.justified and chain.complete for chain in self.family)

    @cached_property
    def products(self) -> tuple[Products | None, ...]:
        """For each layer whose outcome model is the default, the products that it may hold."""
        swig, spec = self.derivation.swig, self.derivation.spec
        changed = set(swig.names(swig.dag.descendants(swig.mask(spec.treatments))))
        columns = partial(columns_of, spec)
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
            is_default = model == "default" and not self.learners("outcome")
            found.append(default_products(kept, covariates, baseline) if is_default else None)
        return tuple(found)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What is easy to miss: the arrows of `where`, and a style with no product of treatments given together."""
        found = [links_note(self.spec)] if self.spec.graph.links else []
        if self.variant.models.hazard:
            found += iterated_note([chain.derivation for chain in self.family if not chain.hazard])
        if self.variant.method != "ipw" and not self.learners("outcome"):
            found += self._missing_products()
        return tuple(found)

    def _missing_products(self) -> Iterator[str]:
        for depth, model in enumerate(self.outcome_models[1:], 1):
            together = [one.event for one in self.entering(depth) if one.event in self.derivation.spec.treatments]
            if len(together) > 1 and model in ("interactions", "main"):
                yield (
                    f"step{depth} has no product of {listing(together)}, so it assumes that they do not interact. "
                    "To allow that, leave out `models.outcome`, or write a right-hand side."
                )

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
        return set(columns_of(self.spec, nodes.difference(self.spec.roles)))

    def columns(self) -> set[str]:
        """The columns that the method's models, the rules and the groups use."""
        spec = self.derivation.spec
        found = {name for name in spec.estimand.grouped_by if name not in self.spec.roles}
        for model, nodes in self._models():
            found.update(columns_of(spec, nodes) if isinstance(model, str) else columns_of_terms(model))
        for regime in spec.estimand.regimes.values():
            found.update(*(how.columns for how in regime.values() if isinstance(how, Rule)))
        return found.union(*(chain.columns() for chain in (*self.earlier, *self.others)))

    def _models(self) -> list[tuple[Form, frozenset[str]]]:
        """Each that the method fits, with the nodes that it holds if it is a style."""
        spec, method = self.derivation.spec, self.variant.method
        uses: list[tuple[Form, frozenset[str]]] = []
        if self.hazard:
            uses += [(terms_at(self.hazard, visit), frozenset()) for visit in spec.visits.followed]
        elif method != "ipw":
            uses += zip(self.outcome_models, self.variables, strict=True)
        if method != "gcomp":
            uses += [(one.model, one.depends_on) for one in self.interventions]
        uses += [(self.weight_models.get(one.indicator, "main"), one.given) for one in spec.selection_weights]
        if spec.estimand.mediators:  # the odds of treatment read them all, if only to check the overlap
            uses.append(("main", self.layers[-1].covariates.difference(spec.ends)))
        if general := self.derivation.formula.general:
            uses.append(("main", frozenset(nodes_in(general)).difference(spec.indicators)))
        return uses
