"""How scripts and documents speak of a plan's regimes."""

from dag2est.plan.plan import Plan, Regime
from dag2est.plan.recipe import setting_text


def has_proofs_by_regime(plan: Plan) -> bool:
    return len({derivation.spec.serves for derivation in plan.derivations}) > 1


def what_it_sets(regime: Regime) -> str:
    return setting_text(regime.setting) or "no treatment"
