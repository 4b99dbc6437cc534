"""A plan as a standalone Python script on delicatessen."""

import math
import re
from collections.abc import Collection, Iterator, Sequence

from dag2est.identification import statements
from dag2est.output.emit.script.blocks import Blocks
from dag2est.output.emit.script.bundle import bundled
from dag2est.output.emit.script.code import (
    INDENT,
    VARIABLES,
    WIDTH,
    Names,
    docstring,
    enclosed,
    indented,
    listed,
    literal,
    long_literal,
    packed,
)
from dag2est.output.emit.script.masks import Masks
from dag2est.output.emit.script.table import ScriptTable, raw
from dag2est.output.emit.settings import has_proofs_by_regime, what_it_sets
from dag2est.output.emit.visits.blocks import VisitBlocks
from dag2est.output.emit.visits.masks import VisitMasks
from dag2est.output.emit.visits.table import VisitTable
from dag2est.output.emit.visits.wrapping import wrapped
from dag2est.plan.plan import Plan
from dag2est.plan.recipe import METHOD_NAMES
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.columns.levels import YES_OR_NO
from dag2est.tables.columns.raw import as_number
from dag2est.tables.files.spelling import FORMULA_SIGNS, MISSING_TEXT

HELPERS = ("rule_runtime.py",)
VISIT_HELPERS = (*HELPERS, "visits/reading_runtime.py", "visits/solving_runtime.py")
USAGE = "Written by dag2est. Run it with a CSV, TSV or Parquet file, or call `estimate(*stack(frame))`."
PREPARED = "It reads the table that `dag2est prepare` writes for this study, and not the table as it came."
UNTESTED = "Its default models have seen no table, so they lack any curve that `fit` would add. Emit with `--data`."


def python_script(
    plan: Plan, cohort: Cohort | None, headers: Collection[str], warnings: Sequence[str], is_prepared: bool
) -> str:
    """`cohort` is the table that `fit` has accepted, with these `headers` and `warnings`, if there is one."""
    schema, visits = cohort.schema if cohort else None, plan.spec.visits
    is_clean = cohort is not None and not visits and _is_clean(cohort, headers)
    table = VisitTable(plan, schema) if visits else ScriptTable(plan, schema, is_clean)
    body = "\n".join(["def stack(data):", *indented(_stack(table))])
    helpers = VISIT_HELPERS if visits else HELPERS
    is_untested = cohort is None and any(model.design.products and model.design.columns for model in plan.models)
    about = [*_about(plan, warnings), *[PREPARED] * is_prepared, *[UNTESTED] * is_untested]
    return bundled(docstring(about), _constants(plan, is_clean), body, helpers)


def _is_clean(cohort: Cohort, headers: Collection[str]) -> bool:
    """Whether the table holds numbers under the study's own names, so that a script has nothing to interpret."""
    schema = cohort.schema
    numeric = all(
        name in headers and not name.startswith(FORMULA_SIGNS) and not cohort.overview.columns[name].is_text
        for name in schema.hiders
    )
    shown = all(retention.column for retention in schema.retentions.values())
    return not (schema.missing or schema.complete_cases or schema.cluster or schema.counts) and shown and numeric


def _about(plan: Plan, warnings: Sequence[str]) -> Iterator[str]:
    yield f"{plan.spec.title or f'The mean of {plan.spec.outcome} under each regime'}, by {METHOD_NAMES[plan.method]}."
    yield ""
    for regime in plan.choices.regimes:
        mark = " (reference)" * (regime.name == plan.choices.reference)
        yield f"Regime {regime.name}: {'sets ' * (not regime.setting)}{what_it_sets(regime)}{mark}"
    for derivation in plan.derivations:
        yield from [""] * (len(plan.derivations) > 1)
        whose = f" of {statements.regimes_served(derivation)}" * has_proofs_by_regime(plan)
        yield f"The target{whose} is {statements.target_words(derivation.swig)}:"
        relation = "=" if derivation.justified else "is not shown to equal"
        yield f"    {statements.target_symbols(derivation.swig)} {relation} {derivation.formula}"
        yield from ["Assumptions:"] * derivation.justified
        yield from (f"    {each.kind.capitalize()}: {each.symbols}" for each in statements.assumptions(derivation))
    if (variance := plan.spec.variance.method) != "sandwich":
        warnings = [
            *warnings,
            f"this script's standard errors are the sandwich's, and not the {variance}'s of the study.",
        ]
    yield from (f"WARNING: {warning}" for warning in dict.fromkeys([*plan.warnings, *warnings]))
    yield from ["", USAGE]


def _constants(plan: Plan, is_clean: bool) -> dict[str, str]:
    spec, measures = plan.spec, dict.fromkeys(["mean", *(node.measure for node in plan.contrasts)])
    gaps = sorted(text for text in MISSING_TEXT if not re.fullmatch(r"\..", text))  # `with_gaps` matches .a to .z
    gaps += [str(code) for code in spec.missing if math.isnan(as_number(code))]
    codes = [number for number in map(as_number, spec.missing) if math.isfinite(number)]
    truths = [f"{literal(word)}: {literal(truth)}" for word, truth in YES_OR_NO.items()]
    lists = {} if is_clean else {"MISSING_TEXT": listed(gaps), "MISSING_CODES": listed(codes)}
    lists |= {"YES_OR_NO": packed("{", truths, "}"), "MEASURES": listed(measures)}
    return {name: f"{name} = {text}" for name, text in lists.items()}


def _stack(table: ScriptTable) -> Iterator[str]:
    plan = table.plan
    yield '"""Return `psi, init, names` for `delicatessen.MEstimator(psi, init)`, with `init` solved block by block."""'
    for warning in plan.warnings:
        yield enclosed("warnings.warn(", [long_literal(warning), "stacklevel=2"], ")")
    most = literal(plan.choices.upper_bound).replace("inf", "np.inf") if plan.choices.upper_bound else "None"
    most = f"1 if binary else {most}" if table.decides_family else most
    yield from _looped(table, most) if isinstance(table, VisitTable) else _straight(table, most)
    flat = f"flatten(equations, theta, most={most})"
    yield f"return {flat}" if plan.spec.cluster is None else f"return by_cluster({raw(plan.spec.cluster)}, *{flat})"


def _inverse_link(plan: Plan) -> list[str]:
    undecided = any(model.family is None for model in plan.regressions)
    return ["inverse_link = expit if binary else (lambda predictor: predictor)"] * undecided


def _straight(table: ScriptTable, most: str) -> Iterator[str]:
    plan, masks = table.plan, Masks(table, Names(VARIABLES.split()))
    blocks = Blocks(masks)
    yield from [*masks.reading(), *table.lines(), *masks.weights(), *_inverse_link(plan)]
    yield from [*masks.subsets(), "", *blocks.designs, ""]
    yield "def equations(theta):"
    yield from indented(['"""Yield each block of the stack: its name, and its functions (parameters by rows)."""'])
    yield from [*indented(blocks.equations[1:]), ""]
    yield packed(
        "shapes = {", [f"{literal(blocks.blocks[model])}: {blocks.shape(model)}" for model in plan.models], "}"
    )
    yield from [f"theta = solve(equations, shapes, most={most})", *blocks.checks]


def _looped(table: VisitTable, most: str) -> Iterator[str]:
    plan, masks = table.plan, VisitMasks(table)
    blocks = VisitBlocks(masks)
    lines = [*masks.reading(), "", *table.lines(), *masks.weights(), *_inverse_link(plan), *masks.subsets(), ""]
    lines += [*blocks.designs, "", "def equations(theta):"]
    lines += indented(
        ['"""Yield each block\'s name, and its equations given the parameters of the blocks before it."""']
    )
    lines += [*indented(blocks.equations), ""]
    lines += [f"theta = solve(equations, most={most}, survival={bool(plan.spec.ends)})", *blocks.checks]
    return (piece for line in lines for piece in wrapped(line, WIDTH + len(INDENT)))
