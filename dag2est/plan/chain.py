"""A formula and its models, reconciled: the table-free part of compiling."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from dag2est.expressions.terms import Form, columns_of_terms
from dag2est.identification.derivation import Derivation, derive, judge
from dag2est.identification.formula import Formula, Layer
from dag2est.plan.causes import Cause, causes_of
from dag2est.plan.outcome_models import outcome_models, with_outcome_models
from dag2est.plan.products import Products, Step, default_products
from dag2est.study.spec import Spec, Variant
from dag2est.wording import listing


@dataclass(frozen=True, eq=False)
class Chain:
    variant: Variant
    derivation: Derivation
    layers: tuple[Layer, ...]  # the formula's, less any that only average a constant
    outcome_models: tuple[Form, ...]  # one for each layer; the first serves only a continuous treatment
    causes: tuple[Cause, ...]  # in the proof's order
    warnings: tuple[str, ...]
    complete: bool  # no right-hand side leaves out a variable that the graph needs

    @property
    def justified(self) -> bool:
        return self.derivation.justified and self.complete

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
        for layer, model in zip(self.layers, self.outcome_models, strict=True):
            if entering := [node for node in spec.treatments if node in layer.events - known.events]:
                steps.append(Step(columns(entering), columns(sorted(layer.covariates - known.covariates))))
                known = layer
            covariates = columns(sorted(layer.covariates))
            # A stated formula may drop a covariate on the way in.
            kept = [Step(step.treatments, tuple(c for c in step.covariates if c in covariates)) for step in steps]
            baseline = columns(sorted(layer.covariates - changed))
            found.append(default_products(kept, covariates, baseline) if model == "default" else None)
        return tuple(found)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """That a style leaves out the product of treatments given together is easy to miss."""
        treatments, found = self.derivation.spec.treatments, []
        for depth, model in enumerate(self.outcome_models if self.variant.method != "ipw" else ()):
            together = [cause.event for cause in self.causes if cause.depth == depth and cause.event in treatments]
            if depth and len(together) > 1 and model in ("interactions", "main"):
                found.append(
                    f"step{depth} has no product of {listing(together)}, so it assumes that they do not interact. "
                    "To allow that, leave out `models.outcome`, or write a right-hand side."
                )
        return tuple(found)

    def columns(self) -> set[str]:
        """The columns that the method's models use."""
        spec, method = self.derivation.spec, self.variant.method
        uses: list[tuple[Form, frozenset[str]]] = []
        if method != "ipw":
            uses += [(model, layer.covariates) for model, layer in zip(self.outcome_models, self.layers, strict=True)]
        if method != "gcomp":
            uses += [(cause.model, cause.depends_on) for cause in self.causes]
        styled = {
            column
            for model, nodes in uses
            if isinstance(model, str)
            for node in nodes
            for column in spec.columns_of(node)
        }
        return styled.union(*(columns_of_terms(model) for model, _ in uses if not isinstance(model, str)))


def build_chain(spec: Spec, variant: Variant) -> Chain:
    derivation = derive(spec, variant)
    constant = max(depth for depth, layer in enumerate(derivation.formula.layers) if not layer.covariates)
    layers = derivation.formula.layers[constant:]
    if variant.method != "gcomp":
        # Weights condition on the whole past, so for them a formula stands or falls with its nested form.
        layers = Formula.of(spec, layers).nested().layers
    if layers != derivation.formula.layers[constant:]:
        derivation = judge(derivation.swig, Formula.of(spec, layers))

    warnings: list[str] = []
    models: tuple[Form, ...] = tuple("main" for _ in layers)
    if variant.method != "ipw":
        models = outcome_models(spec, variant, layers)
        if not isinstance(variant.models.outcome, str):
            derivation = with_outcome_models(derivation, layers, models, variant, warnings)
            layers = derivation.formula.layers[-len(layers) :]
    causes = causes_of(derivation, layers, variant, warnings)
    return Chain(variant, derivation, layers, models, causes, (*derivation.warnings, *warnings), not warnings)
