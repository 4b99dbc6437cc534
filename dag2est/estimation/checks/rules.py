"""What each rule does to the table: how many people it changes, and whether it gives doses that nobody has."""

from functools import partial

import numpy as np

from dag2est.base.arrays import Array, or_one
from dag2est.base.messages import Messages
from dag2est.estimation.engine.solution import Solution
from dag2est.plan.plan import Plan, RuleUse
from dag2est.tables.passes.block import Block
from dag2est.tables.passes.expressions import Scope

BEYOND_SHARE = 0.01  # of rows given a dose outside the observed range
SLACK = 0.005  # of that range: a bound of 0 is no extrapolation from a least dose of 0.01


def check_rules(solution: Solution, messages: Messages) -> None:
    """Over visits a rule is applied to each person's observed past, so the shares are of decisions, not of people."""
    uses = solution.plan.rule_uses
    if not uses:
        return
    sums = solution.cohort.source.gather(partial(_sums, uses))
    by_rule: dict[tuple[str, str], list[Array]] = {}
    for (regime, treatment, _, _), own in zip(uses, sums, strict=True):
        by_rule.setdefault((regime, _general(solution.plan, treatment)), []).append(own)
    for (regime, treatment), parts in by_rule.items():
        rows, changed, beyond = np.sum(parts, axis=0)
        of = "the people" if len(parts) == 1 else "the observed visits"
        messages.notes.append(f"The regime '{regime}' changes {treatment} for {changed / rows:.0%} of {of}.")
        if beyond >= BEYOND_SHARE * rows:
            messages.warnings.append(
                f"The regime '{regime}' takes {treatment} outside the range of the table for {beyond / rows:.0%} of "
                f"{of}, so its mean is an extrapolation. Bound the rule with maximum() or minimum(), or leave "
                "those people as they are with ifelse()."
            )


def _general(plan: Plan, node: str) -> str:
    return plan.spec.visits.general(node) if plan.spec.visits else plan.spec.columns_of(node)[0]


def _sums(uses: tuple[RuleUse, ...], block: Block) -> list[Array]:
    found = []
    for _, _, rule, rows in uses:
        coding, observed, scope = (
            block.schema.codings[rule.column],
            block.numbers(rule.column, rows),
            Scope(block, rows, {}, {}),
        )
        beyond = np.zeros(len(observed), bool)
        if not coding.levels:
            given = scope.given_by(rule)
            slack = SLACK * (coding.high - coding.low)
            beyond = (given < coding.low - slack) | (given > coding.high + slack)
        lines = np.array([np.ones(len(observed)), 1 - scope.chance_by(rule, observed), beyond])
        found.append((lines * or_one(block.weights(rows))).sum(axis=1))
    return found
