"""Solves a plan with the default models that its table can bear, and for the means that it can estimate."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from dag2est.base.messages import Messages
from dag2est.base.wording import counted, listing
from dag2est.errors import DataError, Error, FitError
from dag2est.estimation.checks.positivity.propensities import check_separation
from dag2est.estimation.design.products import Chosen, choose_products, with_products
from dag2est.estimation.design.thin_visits import share_thin_visits
from dag2est.estimation.engine.convergence import OutOfRange
from dag2est.estimation.engine.solution import Solution, solve
from dag2est.estimation.engine.solver import Progress
from dag2est.estimation.fitting.growth import Attempt, grown, with_dose_curves
from dag2est.estimation.fitting.unestimable import without_readers, without_unfollowed
from dag2est.plan.nodes import Propensity, Regression
from dag2est.plan.plan import Choices, Plan
from dag2est.plan.products import Edit, Products
from dag2est.study.expressions.terms import terms_text
from dag2est.tables.cohort.cohort import Cohort


class Tuner:
    """Each attempt has messages of its own, which count only if it is the one that is kept."""

    def __init__(self, cohort: Cohort, lowered: Callable[[Choices], Plan], progress: Progress) -> None:
        self.cohort, self.lowered, self.progress = cohort, lowered, progress

    def solve(self, plan: Plan, messages: Messages) -> Solution:
        plan = self.lowered(without_unfollowed(self.cohort, plan, messages))
        choices = share_thin_visits(self.cohort, plan, messages)
        first = self._with_products(plan, choices, messages)
        solution, own = grown(with_dose_curves(first, self._tried), self._tried)
        messages.extend(own)
        return solution

    def _with_products(self, plan: Plan, choices: Choices, messages: Messages) -> Attempt:
        """Default models take the products that the rows allow, and only the basic ones if the others spoil a fit."""
        chosen = choose_products(self.cohort, plan)
        basic = {products: tuple(tier for tier in tiers if tier.basic) for products, tiers in chosen.items()}
        found = self._tried(with_products(choices, chosen)) if chosen != basic else None
        if found and not any(found[0].solved[model].separated_by for model in found[0].plan.regressions):
            return found
        return self.as_far_as_possible(with_products(choices, basic) if basic else choices, messages)

    def _attempt(self, choices: Choices) -> Attempt:
        own = Messages()
        solution = solve(self.cohort, self.lowered(choices), own, self.progress)
        check_separation(solution)  # here, since its error may spare the earlier horizons
        return solution, own

    def _tried(self, choices: Choices) -> Attempt | None:
        with suppress(DataError, FitError):
            return self._attempt(choices)
        return None

    def as_far_as_possible(self, choices: Choices, messages: Messages) -> Attempt:
        """Each failure costs first some terms of a default model, and only then some of the means."""
        said = Messages()
        while True:
            try:
                found = self._attempt(choices)
            except (DataError, FitError) as error:
                plan = self.lowered(choices)
                smaller = _simpler(plan, error, said)
                if not smaller and (cut := self._cut_down(plan, error, said)):
                    found = cut
                elif smaller := smaller or without_readers(plan, error._items, _with_advice(plan, error), said):
                    choices = smaller
                    continue
                else:
                    kind = FitError if isinstance(error, FitError) else DataError
                    raise kind(_with_advice(plan, error)) from None
            messages.extend(said)
            return found

    def _cut_down(self, plan: Plan, error: Error, messages: Messages) -> Attempt | None:
        """The weights alone keep TMLE consistent, so it can do with any outcome models."""
        if plan.method != "tmle" or plan.is_learnt:
            return None
        designs = (model.design for model in plan.regressions)
        defaults: Chosen = {own.products: () for own in designs if isinstance(own.products, Products)}
        simpler = {"main effects": with_products(plan.choices, defaults)} if defaults else {}
        for terms, choices in (simpler | {"an intercept": replace(plan.choices, bare=True)}).items():
            if found := self._tried(choices):
                messages.warnings.append(
                    f"The outcome models were cut down to {terms}, so the estimate rests on the probability "
                    f"models, as that of `ipw` does. The reason: {error}"
                )
                return found
        return None


def _with_advice(plan: Plan, error: Error) -> str:
    is_shared = plan.is_learnt or any(isinstance(item, Propensity) for item in error._items)  # by both methods
    if plan.method == "aipw" and not is_shared and isinstance(error, FitError) and not isinstance(error, OutOfRange):
        return f"{error} The method `tmle` is more stable, and may answer here."
    return str(error)


def _simpler(plan: Plan, error: Error, messages: Messages) -> Choices | None:
    """Over visits, without the terms that a thin visit cannot determine, or the products of a model that diverges."""
    if not plan.spec.visits:
        return None
    edits: dict[Regression, Edit] = {model: edit for model, edit, _ in error._edits}
    needing = {model.design: rows for model, _, rows in error._edits if rows}
    if isinstance(error, FitError):
        failed = (item for item in error._items if isinstance(item, Regression) and item.design.products)
        edits = {model: Edit(removed=tuple(term for term in model.design.terms if len(term) > 1)) for model in failed}
    choices = plan.choices
    for model, edit in edits.items():
        choices = choices.edited(model.design.products, edit)
    if choices == plan.choices:
        return None
    for design, (model, edit) in {model.design: (model, edit) for model, edit in edits.items()}.items():
        names = listing((terms_text(((), term)) for term in edit.removed if term in design.terms), most=4)
        without = f"default model {model.name} goes without {names}"
        if rows := needing.get(design):
            messages.warnings.append(
                f"Positivity is doubtful: the {without}, which its rows cannot determine, so the estimate "
                f"extrapolates to {counted(rows, 'row')}. Check whether a covariate decides the treatment."
            )
        else:
            messages.notes.append(f"The {without}, wholly or for rare levels: its rows cannot determine that.")
    return choices
