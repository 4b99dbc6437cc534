"""What a script says of itself, and the constants of its runtime."""

import math
import re
from collections.abc import Iterator, Sequence

from dag2est.identification import statements
from dag2est.output.emit.program.tree import Tree, listed, literal, mapping
from dag2est.output.emit.settings import has_proofs_by_regime, what_it_sets
from dag2est.plan.plan import Plan
from dag2est.plan.recipe import METHOD_NAMES
from dag2est.tables.columns.levels import YES_OR_NO
from dag2est.tables.columns.raw import as_number
from dag2est.tables.files.spelling import MISSING_TEXT

PREPARED = "It reads the table that `dag2est prepare` writes for this study, and not the table as it came."
UNTESTED = "Its default models have seen no table, so they lack any curve that `fit` would add. Emit with `--data`."
EQUATIONS = "Adds each model, mean and contrast to the stack, after all that it rests on."
READING = "The columns that the equations use. Each is blanked where the graph says that it is hidden."
HELPERS = "---- Helpers. All that is particular to this study is above. ----"


def about(plan: Plan, warnings: Sequence[str], has_table: bool) -> Iterator[str]:
    """Its paragraphs."""
    spec = plan.spec
    yield f"{spec.title or f'The mean of {spec.outcome} under each regime'}, by {METHOD_NAMES[plan.method]}."
    yield ""
    for regime in plan.choices.regimes:
        mark = " (reference)" if regime.name == plan.choices.reference else ""
        yield f"Regime {regime.name}{mark} sets {what_it_sets(regime)}."
    yield from _targets(plan)
    if spec.variance.method != "sandwich":
        warnings = [
            *warnings,
            f"this script's standard errors are the sandwich's, and not the {spec.variance.method}'s of the study.",
        ]
    yield from (f"WARNING: {warning}" for warning in dict.fromkeys([*plan.warnings, *warnings]))
    yield ""
    if not has_table and any(model.design.products and model.design.columns for model in plan.models):
        yield UNTESTED


def _targets(plan: Plan) -> Iterator[str]:
    for derivation in plan.derivations:
        if len(plan.derivations) > 1:
            yield ""
        whose = f" of {statements.regimes_served(derivation)}" if has_proofs_by_regime(plan) else ""
        yield f"The target{whose} is {statements.target_words(derivation.swig)}:"
        relation = "=" if derivation.justified else "is not shown to equal"
        yield f"    {statements.target_symbols(derivation.swig)} {relation} {derivation.formula}"
        if derivation.justified:
            yield "Assumptions:"
        yield from (f"    {each.kind.capitalize()}: {each.symbols}" for each in statements.assumptions(derivation))


def runtime_constants(plan: Plan) -> dict[str, Tree]:
    gaps = sorted(text for text in MISSING_TEXT if not re.fullmatch(r"\..", text))  # the runtimes match .a to .z
    gaps += [str(code) for code in plan.spec.missing if math.isnan(as_number(code))]
    return {
        "RATIOS": listed(dict.fromkeys(node.measure for node in plan.contrasts if node.is_ratio)),
        "MEASURES": listed(dict.fromkeys(["mean", *(node.measure for node in plan.contrasts)])),
        "MISSING_TEXT": listed(gaps),
        "MISSING_CODES": listed(number for number in map(as_number, plan.spec.missing) if math.isfinite(number)),
        "YES_OR_NO": mapping({word: literal(truth) for word, truth in YES_OR_NO.items()}),
    }
