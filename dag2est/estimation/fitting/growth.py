"""Lets default models grow: each round adds the terms that the residuals call for, and fits again."""

from collections.abc import Callable, Sequence
from math import prod

from dag2est.base.messages import Messages
from dag2est.base.wording import listing
from dag2est.estimation.checks.score_tests import Finding, score_tests
from dag2est.estimation.design.products import EVENTS_PER_PARAMETER, ROWS_PER_PARAMETER
from dag2est.estimation.engine.solution import Solution
from dag2est.plan.nodes import Model, Node, Probability
from dag2est.plan.plan import Choices, Plan
from dag2est.plan.products import Edit, curve, curve_freedom
from dag2est.study.expressions.rules import Rule
from dag2est.study.expressions.terms import Term, terms_text
from dag2est.study.expressions.tree import Column

ROUNDS = 6
MOST_ADDED = 8  # to one series of models in one round
OUTSHONE = 1 / 3  # with under this share of the best term's evidence, a term waits: it may only be standing in
FEWEST_DOSES = 3
DOSE_CURVES = ((20_000, 16), (2_000, 11), (300, 6), (0, 4))  # from so many rows, so many degrees of freedom

Attempt = tuple[Solution, Messages]


def grown(first: Attempt, refit: Callable[[Choices], Attempt | None]) -> Attempt:
    """`refit` gives None if the table cannot bear those choices."""
    current, added, refused = first, dict[str, dict[str, None]](), list[Finding]()
    for rounds_left in reversed(range(ROUNDS + 1)):
        solution = current[0]
        findings = score_tests(solution, [model for model in solution.plan.models if model.design.products])
        known = {finding[:2] for finding in refused} | {(series, name) for series in added for name in added[series]}
        if not (flagged := _plainest([own for own in findings if own.is_flagged and own[:2] not in known])):
            break
        if not rounds_left:
            current[1].warnings.append(
                f"The estimate may be biased: the default models stopped growing while the residuals still call for "
                f"{listing((own.name for own in flagged), most=4)}. State a right-hand side, or use learners."
            )
            break
        for chosen in (_likeliest(flagged), flagged[:1]):
            choices = _with_terms(solution, chosen)
            larger = refit(choices) if choices != solution.plan.choices else None
            if larger and _is_sound(larger[0], solution):
                current = larger
                for finding in chosen:
                    added.setdefault(finding.series, {})[finding.name] = None
                break
        else:
            refused.append(flagged[0])
    solution, messages = current
    messages.notes += _left_out(solution) + ([_gains(added, first[0], solution)] if added else [])
    if refused:
        wanted = listing(f"{own.name} in {own.series}" for own in refused)
        messages.warnings.append(
            f"The estimate may be biased: the residuals call for {wanted}, but the table cannot estimate a model "
            "that has it. Merge rare levels, or compare the methods."
        )
    return current


def with_dose_curves(first: Attempt, refit: Callable[[Choices], Attempt | None]) -> Attempt:
    """A grid of doses asks for the shape of the curve, so the default models do not start from a line."""
    solution, plan, doses = first[0], first[0].plan, _gridded_doses(first[0].plan)
    models = [model for model in plan.regressions if model.design.products and doses.intersection(model.design.columns)]
    rows = min((_information(solution, model) for model in models), default=-1)
    for freedom in (freedom for least, freedom in DOSE_CURVES if rows >= least):  # the dose may have too few values
        choices = plan.choices
        for model in models:
            terms = tuple((curve(Column(name), freedom),) for name in model.design.columns if name in doses)
            width = len(solution.system.coordinates[model].kept) + (freedom - 1) * len(terms)
            if _can_bear(solution, model, width):
                choices = choices.edited(model.design.products, Edit(added=terms))
        if choices != plan.choices and (larger := refit(choices)) and _is_sound(larger[0], solution):
            return larger
    return first


def _gridded_doses(plan: Plan) -> set[str]:
    """The columns of the continuous treatments that a grid sets to fixed values."""
    choices, points = plan.choices, plan.spec.estimand.grid.points
    if len(points) < FEWEST_DOSES:
        return set()
    settings = (pair for regime in choices.regimes if regime.name in points for pair in regime.setting)
    fixed = {node for node, how in settings if not isinstance(how, Rule)}
    return {plan.spec.columns_of(node)[0] for node in fixed & choices.continuous}


def _information(solution: Solution, model: Model) -> float:
    """Its rows. A rare event counts for fewer."""
    solved = solution.solved[model]
    share = min(solved.scale**2, 1 - solved.scale**2) if solution.plan.choices.binary else 0.5
    return 2 * max(share, 0) * solved.rows


def _plainest(flagged: Sequence[Finding]) -> list[Finding]:
    """A curve for each treatment waits for the plainer terms of its series, for which it may be standing in."""
    plain = [own for own in flagged if not any(candidate.is_crossed_curve for _, candidate in own.candidates.values())]
    busy = {finding.series for finding in plain}
    return [finding for finding in flagged if finding in plain or finding.series not in busy]


def _likeliest(flagged: Sequence[Finding]) -> list[Finding]:
    series: dict[str, list[Finding]] = {}
    for finding in flagged:
        own = series.setdefault(finding.series, [])
        if not own or (len(own) < MOST_ADDED and finding.p_value <= own[0].p_value ** OUTSHONE):
            own.append(finding)
    return [finding for own in series.values() for finding in own]


def _with_terms(solution: Solution, findings: Sequence[Finding]) -> Choices:
    choices, widths = solution.plan.choices, dict[Model, int]()
    for finding in findings:
        for design, (model, candidate) in finding.candidates.items():
            held = {frozenset(term) for term in design.terms}
            terms = tuple(term for term in candidate.terms(finding.rank) if frozenset(term) not in held)
            width = widths.get(model, len(solution.system.coordinates[model].kept))
            width += sum(_width(solution, term) for term in terms)
            if terms and _can_bear(solution, model, width):
                choices, widths[model] = choices.edited(design.products, Edit(added=terms)), width
    return choices


def _width(solution: Solution, term: Term) -> int:
    coding = solution.cohort.schema.coding_of
    return prod(coding(own).width if isinstance(own, Column) else max(curve_freedom(own) - 1, 1) for own in term)


def _can_bear(solution: Solution, model: Model, width: int) -> bool:
    """A thin visit goes without what its series gains."""
    solved = solution.solved[model]
    is_binary = isinstance(model, Probability) and len(solution.system.coefficients[model]) == 1
    events = min(solved.scale**2, 1 - solved.scale**2) * solved.rows
    if is_binary and not model.rows.parts and events < EVENTS_PER_PARAMETER * width:
        return False
    return solved.rows >= ROWS_PER_PARAMETER * width


def _is_sound(larger: Solution, smaller: Solution) -> bool:
    """Over visits, fitted values of 0 and 1 are ordinary."""

    def separated(solution: Solution) -> int:
        return sum(bool(solution.solved[model].separated_by) for model in solution.plan.models)

    return bool(larger.plan.spec.visits) or separated(larger) <= separated(smaller)


def _gains(added: dict[str, dict[str, None]], before: Solution, after: Solution) -> str:
    earlier = {node.name: value for node, value in before.estimates.items()}
    nodes: Sequence[Node] = [node for node in after.plan.contrasts if node.measure == "difference"] or after.plan.means
    moves = {node: abs(after.estimates[node] - earlier[node.name]) / (after.std_error(node) or 1) for node in nodes}
    node = max(moves, key=moves.__getitem__)
    gains = "; ".join(f"to {series}, {listing(names)}" for series, names in added.items())
    return (
        f"The residuals called for more terms, so the default models grew. Added {gains}. The estimates are those of "
        f"the larger models: {node.name} moved from {earlier[node.name]:.4g} to {after.estimates[node]:.4g}, by "
        f"{moves[node]:.1f} standard errors."
    )


def _left_out(solution: Solution) -> list[str]:
    removed = {term for _, edit in solution.plan.choices.edits for term in edit.removed}
    omitted = {
        terms_text(((), term)): None
        for design in {model.design: None for model in solution.plan.regressions if model.design.products}
        for term in (*design.products.terms, *design.products.only_tested)  # type: ignore[union-attr]
        if term not in design.terms and term not in removed and not _is_curved(term, design.terms)
    }
    note = (
        f"The default outcome model leaves out {listing(omitted, most=6)}, wholly or for rare levels: the table has "
        "too few rows there. They were tested for instead."
    )
    return [note] if omitted else []


def _is_curved(term: Term, terms: Sequence[Term]) -> bool:
    return any(own[:-1] == term[:-1] and curve_freedom(own[-1], term[-1]) for own in terms if own)
