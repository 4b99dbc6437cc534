"""The models of a study with visits: one right-hand side for them all, and only what each visit needs of the past."""

from collections.abc import Collection, Sequence
from itertools import pairwise

from dag2est.base.wording import counted
from dag2est.identification.dag import Mask, union
from dag2est.identification.derivation import Derivation, judge
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.formula_parser import unrecorded
from dag2est.identification.notation import visits_of_steps
from dag2est.identification.swig import Swig
from dag2est.plan import explicit
from dag2est.plan.columns import not_wholly_in, terms_without
from dag2est.plan.styles import style_terms
from dag2est.study.expressions.terms import Form, Term
from dag2est.study.expressions.tree import Call, Column, Constant, Expression
from dag2est.study.expressions.varying import shifted, terms_at, varying_columns
from dag2est.study.spec import KeyPath, Spec, Variant


def predictors(swig: Swig, layer: Layer, also: Mask = 0) -> frozenset[str]:
    """The treatments and covariates of a layer that the outcomes to come, and `also`, depend on given the rest."""
    given = swig.mask(layer.variables)
    found = swig.predictors(given, given & swig.events, also) & given
    return frozenset(swig.names(found)).difference(swig.spec.as_recorded.indicators)


def predictors_by_layer(swig: Swig, layers: Sequence[Layer]) -> tuple[frozenset[str], ...]:
    """Outside a step with a bias, the pseudo-outcome also depends on who leaves there, and on all of its model."""
    found, read, gates = [], 0, swig.mask(swig.spec.as_recorded.indicators)
    biased = swig.mask(swig.spec.biased)
    for outer, layer in reversed(list(pairwise([Layer(), *layers]))):
        own, step = swig.mask(predictors(swig, layer, read)), swig.mask(layer.events - outer.events)
        if step & biased:
            own |= _causes_of_leaving(swig, step, swig.mask(layer.variables)) & ~gates
        if read or step & biased:
            read = own & ~step | step & biased | union(swig.inputs, step & biased)
        found.append(frozenset(swig.names(own)))
    return tuple(reversed(found))


def _causes_of_leaving(swig: Swig, step: Mask, given: Mask) -> Mask:
    """What the regressions of a split step need: those before each biased event but the first."""
    causes, before = 0, given & ~step
    for place, event in enumerate(swig.in_order(swig.names(step))):
        own = swig.mask([event])
        if place and event in swig.spec.biased:
            causes |= (swig.dag.connected(own, before) | union(swig.inputs, own)) & before
        before |= own
    return causes


def for_step(spec: Spec, terms: Sequence[Term], visit: int, pending: Collection[str]) -> tuple[Term, ...]:
    """A right-hand side at one visit, less its terms in those nodes of that visit that are `pending`."""
    visit_of, outcomes = spec.visits.visit_of, spec.visits.outcomes
    unknown = (node for node in pending if visit_of.get(node) == visit and node not in outcomes)
    return terms_without(spec, unknown, terms_at(terms, visit))


def stated_outcome_models(
    derivation: Derivation, layers: tuple[Layer, ...], variant: Variant, warnings: list[str]
) -> tuple[Derivation, tuple[Layer, ...], tuple[Form, ...]]:
    """The terms of each layer's model, with the formula widened by what they safely add."""
    spec, texts, key = derivation.spec, variant.models.outcome, (*variant.key, "models", "outcome")
    if len(texts) not in (1, len(layers) - 1):
        raise spec.origin.error(
            key,
            f"`models.outcome` lists {counted(len(texts), 'right-hand side')}. Give one for all visits, or one for "
            f"each of the {len(layers) - 1} steps, innermost first.",
        )
    parsed = [explicit.parsed(spec, text, (*key, number)) for number, text in enumerate(texts)]
    models: list[tuple[Term, ...]] = []
    visits = visits_of_steps(spec, [layer.variables for layer in layers])
    for depth, layer in enumerate(layers[1:], 1):
        pending = layers[-1].variables.union(spec.treatments) - layer.variables
        terms = for_step(spec, parsed[-depth % len(parsed)], visits[depth], pending)
        if len(parsed) == 1:
            terms = _less_unknown(derivation.swig, terms, pending, layers[depth - 1], layer)
        models.append(terms)
    fitted = [
        explicit.brought_in(spec, terms, layer.events, key) for terms, layer in zip(models, layers[1:], strict=True)
    ]
    derivation, layers = _widened(derivation, layers, fitted, key)
    with_bias = predictors_by_layer(derivation.swig, layers) if spec.biased else None
    for depth, terms in enumerate(models, 1):
        outer = fitted[depth - 2] if depth > 1 else frozenset()
        needed = _needed(derivation.swig, layers[depth - 1], layers[depth], outer, terms)
        if with_bias:
            needed |= not_wholly_in(spec, with_bias[depth] - predictors(derivation.swig, layers[depth]), terms)
        warnings += explicit.left_out(spec, f"the model step{depth}", needed, terms)
    return derivation, layers, ("main", *models)


def _less_unknown(
    swig: Swig, terms: tuple[Term, ...], pending: Collection[str], outer: Layer, layer: Layer
) -> tuple[Term, ...]:
    """One right-hand side for all steps, less what a step cannot read although the other steps or regimes can.

    A step that only corrects for selection comes before a baseline treatment, and before what it hides.
    """
    spec, unmet = swig.spec, ~swig.mask(outer.events)
    absent = set(pending).difference(spec.visits.visit_of)
    if spec.whole and len(spec.treatments) < len(spec.whole.treatments):  # as in the natural course
        absent = set(spec.measured).difference(layer.variables, spec.ends, spec.outcomes, spec.indicators)
    unknown = [node for node in absent if node in spec.treatments or swig.needs[swig.index[node]] & unmet]
    return terms_without(spec, unknown, terms)


def _widened(
    derivation: Derivation, layers: tuple[Layer, ...], fitted: Sequence[frozenset[str]], key: KeyPath
) -> tuple[Derivation, tuple[Layer, ...]]:
    added, wider = Layer(), [layers[0]]
    for layer, covariates in zip(layers[1:], fitted, strict=True):
        added |= Layer(covariates=covariates - layer.covariates)
        wider.append(layer | added)
    if not added.covariates:
        return derivation, layers
    judged = judge(derivation.swig, Formula.of(derivation.spec, wider), derivation.stated)
    if objection := unrecorded(judged.formula) or (derivation.justified and judged.objection):
        raise explicit.forbidden(derivation.spec, key, added.covariates, objection)
    return judged, tuple(wider)


def _needed(swig: Swig, before: Layer, layer: Layer, outer: frozenset[str], terms: tuple[Term, ...]) -> set[str]:
    """The nodes that a model may not leave out. `outer` are the covariates of the model that reads its predictions."""
    spec, events = swig.spec, swig.mask(layer.events)
    omitted = not_wholly_in(spec, layer.variables, terms).difference(spec.visits.gates, spec.indicators)
    adding, held = swig.mask(layer.events - before.events), swig.mask(layer.variables - omitted)
    outcomes = swig.outcomes & ~swig.mask(layer.variables)
    given = (held | swig.mask(outer | before.events)) & ~adding
    confounded = swig.connected(outcomes, given, swig.cut(events)) & adding
    # A mere predictor may go, unless the model outside this one conditions on it or on something that it stands for.
    read = swig.predictors(held, events) & (swig.mask(outer) | events | swig.forced(adding)) & ~held
    return not_wholly_in(spec, predictors(swig, layer), terms) if confounded or read else set()


def pooled_terms(spec: Spec, style: str, depends_on: Sequence[tuple[int, Collection[str]]]) -> tuple[Term, ...]:
    """A style's terms in all that the event of any visit depends on, each column named relative to that visit."""
    series = {column: varying for varying in varying_columns(spec.visits).values() for column in varying.columns}
    found: dict[str, tuple[Expression, bool]] = {}
    for visit, nodes in depends_on:
        for node in sorted(nodes):
            for name in spec.columns_of(node):
                column, back = series.get(name, Column(name)), visit - spec.visits.visit_of.get(node, visit)
                if back:
                    column = shifted("lag", [column, Constant(back)] if back > 1 else [column])
                found[column.name] = column, node in spec.treatments
    treatments = [name for name, (_, is_treatment) in found.items() if is_treatment]
    terms = style_terms(style, treatments, treatments, [name for name in found if not found[name][1]])

    def restored(factor: Expression) -> Expression:
        if isinstance(factor, Call):
            return Call(factor.function, tuple(map(restored, factor.arguments)))
        return found[factor.name][0] if isinstance(factor, Column) else factor

    return tuple(tuple(map(restored, term)) for term in terms)
