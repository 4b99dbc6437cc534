"""The lowerings that only follow-up has: weights that stop at an event, and the pooled hazard."""

from dag2est.plan.builder import Builder
from dag2est.plan.nodes import Curve, Design, Mean, Number, Part, Prediction, Recorded, Regression, Risk, Rows, Value
from dag2est.plan.pool import narrowed
from dag2est.plan.rules import cumulative_weights
from dag2est.study.expressions.varying import VISIT


def weighting_by_step(build: Builder) -> Mean:
    """Hajek's mean at one horizon. Whoever has had an event keeps the weight that they had then."""
    everyone = build.rows(build.chain.held[0])
    weights: list[Value] = []
    outcomes: list[Value] = []
    for depth, weight in enumerate(cumulative_weights(build)):
        rows = build.rows(build.chain.held[depth])
        current = weight or build.shared(Number, 1, rows)
        if depth < build.depth:
            for event in build.events_after(depth, following=True):
                weights.append(build.compute("*", event.rows, current, event))
                outcomes += [event] * (event.node in build.spec.outcomes)
    if not build.depth:
        return build.mean(build.outcome(), narrowed(rows, build.first_event), weight)
    if not weights:
        return build.mean(build.outcome(), rows, weight)
    last = current if current.rows is rows else build.compute("*", rows, current, 1)
    weight = build.total([*weights, last], everyone, label="total_ipw")
    return build.mean(build.total([*outcomes, build.outcome(following=True)], everyone, label="risk"), everyone, weight)


def pooled_hazard(build: Builder) -> Mean:
    """Averages each person's risk, 1 - ∏(1 - hazard); with a competing event, the cumulative incidence."""
    visits, everyone = build.spec.visits, narrowed(build.rows(build.chain.held[0]), build.first_event)
    kinds = {"competing_hazard": visits.competing, "hazard": visits.outcomes}
    models = [_hazard_model(build, name, events) for name, events in kinds.items() if events]
    curve, steps = _curve(build, tuple(models), everyone), len(models) * (build.spec.outcomes.index(build.target) + 1)
    if not (build.choices.spelled_out or build.spec.selection_weights):
        return build.mean(build.shared(Risk, curve, steps, everyone), everyone)
    free: Value | None = None  # the chance of no event so far
    shares: list[Value] = []
    for known in curve.hazards[:steps]:
        hazard = build.shared(Prediction, known.model, known.setting, everyone)
        if known.model is models[-1]:
            shares.append(build.compute("*", everyone, free, hazard) if free else hazard)
        spared = build.compute("-", everyone, 1, hazard)
        words = f"the chance of no event through visit {known.setting[-1][1]}"
        free = build.compute("*", everyone, free, spared, label="free", words=words) if free else spared
    risk = shares[0]
    for visit, share in enumerate(shares[1:], visits.first + 1):
        words = f"the risk by visit {visit} that the hazards give under '{build.regime.name}'"
        risk = build.compute("+", everyone, risk, share, label="risk", words=words)
    return build.mean(risk, everyone)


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
        response, design = build.shared(Recorded, events[-1], rows), build.shared(Design, chain.hazard, rows)
        build.pool.made[key] = build.model(Regression, name, None, response, design, rows, "binomial")
    return build.pool.made[key]
