"""A formula and its models, reconciled: the table-free part of compiling."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from dag2est.errors import SpecError
from dag2est.identification.derivation import Derivation, derive, judge
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.formula_parser import unrecorded
from dag2est.plan.rhs import parse_rhs
from dag2est.plan.terms import Term, columns_in
from dag2est.study.spec import STYLES, KeyPath, Spec, Style, Variant
from dag2est.wording import counted, listing

Model = Style | tuple[Term, ...]


@dataclass(frozen=True)
class Cause:
    """An event with what its probability is conditioned on."""

    event: str
    depth: int  # of the layer that it enters
    earlier: frozenset[str]  # events
    depends_on: frozenset[str]  # the covariates and earlier treatments that the graph says matter
    model: Model = "main"


@dataclass(frozen=True)
class Chain:
    variant: Variant
    derivation: Derivation
    layers: tuple[Layer, ...]  # the formula's, less any that only average a constant
    outcome_models: tuple[Model, ...]  # one for each layer; the first serves only a continuous treatment
    causes: tuple[Cause, ...]  # in the proof's order
    warnings: tuple[str, ...]

    def columns(self) -> set[str]:
        """The columns that the method's models use."""
        spec, method = self.derivation.spec, self.variant.method
        uses: list[tuple[Model, frozenset[str]]] = []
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
        return styled.union(*(_columns(model) for model, _ in uses if not isinstance(model, str)))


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
    models: tuple[Model, ...] = ("main",) * len(layers)
    if variant.method != "ipw":
        models = _outcome_models(spec, variant, layers)
        if not isinstance(variant.models.outcome, str):
            derivation = _with_outcome_models(derivation, layers, models, variant, warnings)
            layers = derivation.formula.layers[-len(layers) :]
    causes = _causes(derivation, layers)
    if variant.method != "gcomp":
        causes = tuple(_with_propensity_model(derivation, layers, cause, variant, warnings) for cause in causes)
    return Chain(variant, derivation, layers, models, causes, (*derivation.warnings, *warnings))


def _parsed(spec: Spec, text: str, key: KeyPath) -> tuple[Term, ...]:
    try:
        return parse_rhs(text, _owners(spec))
    except SpecError as error:
        raise spec.origin.error(key, f"in the right-hand side '{text[:200]}': {error}") from None


def _owners(spec: Spec) -> dict[str, str]:
    return {column: node for node in spec.graph.nodes for column in spec.columns_of(node)}


def _columns(terms: tuple[Term, ...]) -> tuple[str, ...]:
    return columns_in(*(factor for term in terms for factor in term))


def _outcome_models(spec: Spec, variant: Variant, layers: tuple[Layer, ...]) -> tuple[Model, ...]:
    stated, key = variant.models.outcome, (*variant.key, "models", "outcome")
    if isinstance(stated, str):
        return (stated,) * len(layers)
    # Conditioning on a continuous treatment takes a regression, even in an expectation without covariates.
    may_model_first = any(
        spec.types.get(spec.columns_of(node)[0]) != "categorical" for node in _treatments(spec, layers[0])
    )
    if len(stated) not in (len(layers) - 1, len(layers) - 1 + may_model_first):
        raise spec.origin.error(
            key,
            f"`models.outcome` lists {counted(len(stated), 'right-hand side')}, but {Formula.of(spec, layers)} has "
            f"{counted(len(layers) - 1, 'expectation')} with covariates. Give one for each, innermost first.",
        )
    parsed: list[Model] = [_parsed(spec, text, (*key, number)) for number, text in enumerate(stated)]
    parsed += ["main"] * (len(layers) - len(parsed))
    return tuple(reversed(parsed))


def _treatments(spec: Spec, layer: Layer) -> frozenset[str]:
    return layer.events.intersection(spec.treatments)


def _brought_in(spec: Spec, terms: tuple[Term, ...], events: Collection[str], key: KeyPath) -> frozenset[str]:
    """The covariates that a right-hand side uses. What no graph could allow is refused here."""
    owners = _owners(spec)
    nodes = {owners[column]: column for column in _columns(terms)}
    for node, column in nodes.items():
        if node in spec.graph.latent:
            reason = "the graph marks it as latent"
        elif node == spec.outcome:
            reason = "it is the outcome"
        elif node in spec.indicators:
            reason = "it is an indicator, and the model is fitted on rows that earlier indicators retain"
        elif node in spec.treatments and node not in events:
            reason = "that treatment is not conditioned on before this point in the chain"
        else:
            continue
        raise spec.origin.error(key, f"this model cannot use '{column}': {reason}. Remove it from the right-hand side.")
    return frozenset(nodes).difference(spec.treatments)


def _objection(derivation: Derivation, formula: Formula) -> str | None:
    """Why `formula` cannot take the derivation's place. One that was already unjustified can only fail to compute."""
    return unrecorded(formula) or (judge(derivation.swig, formula).objection if derivation.justified else None)


def _forbidden(spec: Spec, key: KeyPath, nodes: Collection[str], objection: str) -> SpecError:
    names = listing(f"'{node}'" for node in sorted(nodes))
    return spec.origin.error(
        key, f"the graph forbids {names} at this step: {objection.rstrip('.')}. Remove it from the right-hand side."
    )


def _widened(spec: Spec, layers: tuple[Layer, ...], depth: int, extra: frozenset[str]) -> Formula:
    """The chain with more covariates from `depth` inwards."""
    wider = [*layers[:depth], *(layer | Layer(covariates=extra) for layer in layers[depth:])]
    return Formula.of(spec, [Layer(), *wider] if wider[0].covariates else wider)


def _with_outcome_models(
    derivation: Derivation, layers: tuple[Layer, ...], models: tuple[Model, ...], variant: Variant, warnings: list[str]
) -> Derivation:
    """Check explicit right-hand sides against the graph, and widen the formula by what they safely add."""
    spec = derivation.spec
    fitted = list(layers)
    keys = [(*variant.key, "models", "outcome", len(layers) - 1 - depth) for depth in range(len(layers))]
    for depth, model in enumerate(models):
        if not isinstance(model, str):
            fitted[depth] = Layer(layers[depth].events, _brought_in(spec, model, layers[depth].events, keys[depth]))
    if fitted[0].covariates:
        raise _forbidden(spec, keys[0], fitted[0].covariates, "the outermost expectation has no covariates")
    as_fitted_is_sound = _objection(derivation, Formula.of(spec, fitted)) is None

    widened = layers
    for depth in range(1, len(layers)):
        if extra := fitted[depth].covariates - widened[depth].covariates:
            candidate = _widened(spec, widened, depth, extra)
            objection = _objection(derivation, candidate)
            if objection and as_fitted_is_sound and variant.method == "gcomp":
                widened = tuple(fitted)
                break
            if objection:
                raise _forbidden(spec, keys[depth], extra, objection)
            widened = candidate.layers

    for depth, model in enumerate(models):
        if not isinstance(model, str):
            needed = _needed(derivation, widened, fitted, depth, model, as_fitted_is_sound)
            warnings += _left_out(spec, f"outcome model {len(layers) - depth}", needed, model)
    return derivation if widened == layers else judge(derivation.swig, Formula.of(spec, widened), derivation.stated)


def _needed(
    derivation: Derivation,
    layers: tuple[Layer, ...],
    fitted: list[Layer],
    depth: int,
    terms: tuple[Term, ...],
    as_fitted_is_sound: bool,
) -> set[str]:
    """The nodes that an outcome model may not leave out, in whole or in part."""
    spec, swig, layer = derivation.spec, derivation.swig, layers[depth]
    used = set(_columns(terms))
    incomplete = {node for node in layer.covariates if not used.issuperset(spec.columns_of(node))}
    treatments = set(_treatments(spec, layer))
    if not derivation.justified:
        return incomplete | treatments
    treatments &= set(swig.names(swig.dag.ancestors(swig.outcome)))
    without = [*fitted[:depth], Layer(layer.events, fitted[depth].covariates - incomplete), *fitted[depth + 1 :]]
    if as_fitted_is_sound and judge(swig, Formula.of(spec, without)).justified:
        return treatments
    # A covariate that the outcome does not depend on, given the rest, is never the culprit.
    return treatments | incomplete.intersection(swig.names(swig.connected(swig.outcome, swig.mask(layer.variables))))


def _left_out(spec: Spec, model: str, needed: Collection[str], terms: tuple[Term, ...]) -> list[str]:
    absent = [column for node in sorted(needed) for column in spec.columns_of(node) if column not in _columns(terms)]
    if not absent:
        return []
    return [
        f"The right-hand side of {model} leaves out {listing(repr(column) for column in absent)}, which the graph "
        "needs at that step. The estimate is biased unless that has no effect there."
    ]


def _causes(derivation: Derivation, layers: tuple[Layer, ...]) -> tuple[Cause, ...]:
    swig, causes = derivation.swig, []
    earlier: frozenset[str] = frozenset()
    for depth, layer in enumerate(layers):
        for event in swig.in_order(layer.events - earlier):
            # These probabilities are of the world as it was, so the plain graph decides, not the SWIG.
            given = swig.mask(earlier | layer.covariates)
            matter = swig.names(swig.dag.connected(swig.mask([event]), given) & given)
            causes.append(Cause(event, depth, earlier, frozenset(matter).difference(swig.spec.indicators)))
            earlier |= {event}
    return tuple(causes)


def _with_propensity_model(
    derivation: Derivation, layers: tuple[Layer, ...], cause: Cause, variant: Variant, warnings: list[str]
) -> Cause:
    spec, stated = derivation.spec, variant.models.propensity
    text = stated.get(cause.event, "main") if isinstance(stated, Mapping) else stated
    for style in STYLES:
        if text == style:
            return replace(cause, model=style)
    key = (*variant.key, "models", "propensity", cause.event)
    terms = _parsed(spec, text, key)
    if extra := _brought_in(spec, terms, cause.earlier, key) - layers[cause.depth].covariates:
        # The covariates need hold only from this event on, so the step's earlier events get a layer of their own.
        split = (*layers[: cause.depth], Layer(cause.earlier, layers[cause.depth].covariates), *layers[cause.depth :])
        if objection := _objection(derivation, _widened(spec, split, cause.depth + 1, extra)):
            raise _forbidden(spec, key, extra, objection)
    warnings += _left_out(
        spec, f"the probability model for {cause.event}", _confounding(derivation, cause, terms), terms
    )
    return replace(cause, model=terms)


def _confounding(derivation: Derivation, cause: Cause, terms: tuple[Term, ...]) -> frozenset[str]:
    """What the event depends on, given also what else the right-hand side holds."""
    swig, spec = derivation.swig, derivation.spec
    used = set(_columns(terms))
    whole = {node for node in spec.measured if used.issuperset(spec.columns_of(node))}
    given = swig.mask(whole | cause.depends_on | cause.earlier)
    return cause.depends_on.intersection(swig.names(swig.dag.connected(swig.mask([cause.event]), given)))
