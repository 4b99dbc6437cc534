"""The design of each model: its terms, and the rows where they are recorded."""

from dag2est.plan.columns import columns_of
from dag2est.plan.nodes import Design, Rows
from dag2est.plan.products import Default, Products
from dag2est.plan.styles import group_terms, style_terms
from dag2est.plan.values import ValueBuilder
from dag2est.study.expressions.terms import Form, Term, columns_of_terms
from dag2est.study.expressions.tree import columns_in


def design_of(
    build: ValueBuilder,
    form: Form,
    nodes: frozenset[str],
    events: frozenset[str],
    default: Default | None,
    rows: Rows | None = None,
    learners: tuple[object, ...] = (),
) -> Design:
    """Every regime asks for the same one, so it is worked out once. `rows` are where it is recorded, if known."""
    key = (build.chain, id(form), nodes, events, default, rows, learners)
    if key not in build.pool.made:
        is_saturated = form == "saturated" and not learners
        if isinstance(form, str):
            form = _terms_of(build, "main" if learners else form, nodes, events, default)
        terms = build.choices.with_edits(form, default)
        used = set(columns_of_terms(terms))
        recorded = rows or _rows_recording(build, used)
        build.pool.made[key] = build.shared(Design, terms, recorded, is_saturated, default, learners if used else ())
    return build.pool.made[key]


def design_without(build: ValueBuilder, design: Design, columns: frozenset[str]) -> Design:
    if columns.isdisjoint(design.columns):
        return design
    kept = without_factors(design.terms, columns)
    return build.shared(Design, kept, _rows_recording(build, set(columns_of_terms(kept))), design.saturated, None, ())


def without_factors(terms: tuple[Term, ...], columns: frozenset[str]) -> tuple[Term, ...]:
    """Each term loses its factors in these columns."""
    shorter = (tuple(factor for factor in term if columns.isdisjoint(columns_in(factor))) for term in terms)
    return tuple({frozenset(term): term for term in shorter}.values()) if columns else terms


def _terms_of(
    build: ValueBuilder, style: str, nodes: frozenset[str], events: frozenset[str], default: Default | None
) -> tuple[Term, ...]:
    spec, latest = build.spec, _latest_treatments(build, events) or events
    treatments = columns_of(spec, (node for node in spec.treatments if node in nodes))
    crossed = columns_of(spec, (node for node in spec.treatments if node in latest))
    covariates = columns_of(spec, sorted(nodes.difference(spec.treatments)))
    terms = style_terms(style, treatments, crossed, covariates)
    if not isinstance(default, Products):
        return terms
    groups = [name for name in covariates if name in spec.estimand.grouped_by]
    products = (*group_terms(treatments, groups), *dict(build.choices.products).get(default, default.terms))
    return (*terms, *sorted(dict.fromkeys(products), key=len))


def _latest_treatments(build: ValueBuilder, events: frozenset[str]) -> list[str]:
    """Of the treatments among `events`, those that enter the chain last."""
    treatments = events.intersection(build.spec.treatments)
    entered = [one for one in build.chain.interventions if one.event in treatments]
    return [one.event for one in entered if one.depth == entered[-1].depth]


def _rows_recording(build: ValueBuilder, columns: set[str]) -> Rows:
    spec = build.spec
    nodes = (node for node in spec.measured if columns.intersection(spec.columns_of(node)))
    return build.rows({hider for node in nodes for hider in spec.hiders_of(node)})
