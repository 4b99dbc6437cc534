"""G-computation from one model of the hazard for all visits."""

from dag2est.plan.builder import Builder
from dag2est.plan.departures import departed, outermost_mean
from dag2est.plan.designs import without_factors
from dag2est.plan.keys import COMPETING_HAZARD, EVENT_FREE, HAZARD, RISK, Key, Target
from dag2est.plan.nodes import Curve, Design, Mean, Part, Prediction, Recorded, Regression, Risk, Rows, Value
from dag2est.plan.pool import narrowed
from dag2est.study.expressions.varying import VISIT


def pooled_hazard(build: Builder) -> Mean:
    """Averages each person's risk, 1 - ∏(1 - hazard); with a competing event, the cumulative incidence."""
    visits, everyone = build.spec.visits, narrowed(build.rows(build.chain.held[0]), build.first_event)
    kinds = {COMPETING_HAZARD: visits.competing, HAZARD: visits.outcomes}
    models = [_hazard_model(build, name, events) for name, events in kinds.items() if events]
    curve, steps = _curve(build, tuple(models), everyone), len(models) * (build.spec.outcomes.index(build.target) + 1)
    if not (build.choices.spelled_out or build.spec.selection_weights):
        risk: Value = build.shared(Risk, curve, steps, everyone)
    else:
        risk = _spelled_out(build, curve, steps, everyone)
    for first in build.chain.entering(1)[:1]:  # the only event of a step that may have a bias under a hazard
        risk = departed(build, first, everyone, risk) if build.bias_at(first.event) else risk
    return outermost_mean(build, risk)


def _spelled_out(build: Builder, curve: Curve, steps: int, rows: Rows) -> Value:
    """The same number as a `Risk`, in arithmetic."""
    risk: Value | float = 0
    event_free: Value | float = 1
    for known in curve.hazards[:steps]:
        hazard, visit = build.shared(Prediction, known.model, known.setting, rows), dict(known.setting)[VISIT]
        if known.model is curve.models[-1]:
            words = f"the risk by visit {visit} that the hazards give under '{build.regime.name}'"
            gained = build.compute("*", rows, event_free, hazard)
            risk = last = build.compute("+", rows, risk, gained, key=Key(RISK, visit=visit), words=words)
        spared, words = build.compute("-", rows, 1, hazard), f"the chance of no event through visit {visit}"
        event_free = build.compute("*", rows, event_free, spared, key=Key(EVENT_FREE, visit=visit), words=words)
    return last


def _curve(build: Builder, models: tuple[Regression, ...], rows: Rows) -> Curve:
    spec, key = build.spec, (Curve, build.chain, build.regime.name, rows)
    if key not in build.pool.made:
        hazards = []
        for visit in (spec.latest_visit([outcome]) for outcome in spec.outcomes):
            so_far = (node for node in spec.treatments if spec.latest_visit([node]) <= visit)
            read = build.chain.hazard_treatments[visit] if build.regime.is_fixed else set(so_far)
            hazards += [Prediction(model, (*build.setting(read), (VISIT, visit)), rows) for model in models]
        build.pool.made[key] = Curve(models, tuple(hazards))
    return build.pool.made[key]


def _hazard_model(build: Builder, name: str, events: tuple[str, ...]) -> Regression:
    """Fitted on each person's visits up to their first event or their censoring."""
    key, chain = (build.chain, name), build.chain
    if key not in build.pool.made:
        parts = []
        for depth, event in zip(chain.depths.values(), events, strict=True):
            held = chain.held[depth].union(build.spec.ends[: build.spec.ends.index(event)])
            parts.append(Part(build.spec.latest_visit([event]), event, build.rows(held, following=False)))
        rows = build.shared(Rows, (), (), tuple(parts))
        terms = without_factors(chain.hazard, build.choices.omitted)
        response, design = build.shared(Recorded, events[-1], rows), build.shared(Design, terms, rows)
        own = Key(name, target=Target(build.regime.name, build.visit))
        build.pool.made[key] = build.model(Regression, own, None, response, design, rows, "binomial")
    return build.pool.made[key]
