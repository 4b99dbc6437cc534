"""What the emitters need to know of a plan's settings and rules."""

from collections.abc import Iterable, Iterator
from typing import Any

from dag2est.plan.nodes import Assigned, Contrast, Prediction, Propensity, Rows, Setting
from dag2est.plan.plan import Plan, Regime
from dag2est.plan.recipe import setting_text
from dag2est.study.expressions.rules import Possible, Rule, as_observed
from dag2est.study.spec import Spec


def bearing_on(spec: Spec, setting: Setting, columns: Iterable[str]) -> Setting:
    """The treatments of a setting that are among these columns, or that a rule for one of those reads."""
    needed, kept = set(columns), []
    for node, how in reversed(setting):
        if node in spec.treatments and spec.columns_of(node)[0] in needed:
            kept.append((node, how))
            needed.update(how.columns if isinstance(how, Rule) else ())
    return tuple(reversed(kept))


def rows_used(plan: Plan) -> list[Rows]:
    """By the stack, and by the checks of its fitted probabilities."""
    found = [item.rows for item in plan.items if not isinstance(item, Contrast)]
    found += [point.at_risk for point in plan.checkpoints if point.chance]
    return list(dict.fromkeys([*found, *(part.rows for rows in found for part in rows.parts)]))


def rules_used(plan: Plan) -> list[Rule]:
    found = (how.rule if isinstance(how, Possible) else how for how in _levels_and_rules(plan))
    return [rule for rule in dict.fromkeys(found) if isinstance(rule, Rule) and rule != as_observed(rule.column)]


def _levels_and_rules(plan: Plan) -> Iterator[Any]:
    yield from (how for rows in rows_used(plan) for _, how in rows.following)
    for item in (*plan.items, *(point.chance for point in plan.checkpoints)):
        if isinstance(item, Prediction | Propensity | Assigned):
            yield from (getattr(item, "level", None), getattr(item, "rule", None), *(how for _, how in item.setting))


def rule_owners(plan: Plan) -> dict[Rule, tuple[str, str]]:
    """For each rule, the first regime that has it, and its treatment."""
    owners: dict[Rule, tuple[str, str]] = {}
    for regime in plan.choices.regimes:
        for node, how in regime.setting:
            if isinstance(how, Rule):
                owners.setdefault(how, (regime.name, node))
    return owners


def has_proofs_by_regime(plan: Plan) -> bool:
    return len({derivation.spec.serves for derivation in plan.derivations}) > 1


def what_it_sets(regime: Regime) -> str:
    return setting_text(regime.setting) or "no treatment"
