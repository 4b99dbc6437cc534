"""A plan as a standalone Python script on delicatessen."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from dag2est.columns.levels import YES_OR_NO
from dag2est.columns.raw import as_number
from dag2est.columns.schema import Schema
from dag2est.emit.script.blocks import Blocks
from dag2est.emit.script.bundle import bundled
from dag2est.emit.script.code import Names, comment, docstring, enclosed, indented, literal, long_literal, packed
from dag2est.emit.script.masks import Masks
from dag2est.emit.script.table import ScriptTable, raw
from dag2est.files.spelling import MISSING_TEXT
from dag2est.identification import statements
from dag2est.plan.nodes import Regression
from dag2est.plan.plan import Plan
from dag2est.plan.recipe import METHOD_NAMES, setting_text
from dag2est.study.spec import Spec

USAGE = (
    "Run it with a data file, or call `estimate(*stack(frame))`. It needs delicatessen, formulaic, "
    "numpy, pandas and scipy. Written by dag2est"
)


def python_script(plan: Plan, schema: Schema | None) -> str:
    """With no `schema`, the script checks at run time whatever the plan presumes of the table."""
    body = "\n".join(["def stack(data):", *indented(_stack(ScriptTable(plan, schema)))])
    return bundled(docstring(_about(plan, schema)), _constants(plan.spec), body)


def _about(plan: Plan, schema: Schema | None) -> Iterator[str]:
    yield f"{plan.spec.title or f'The mean of {plan.spec.outcome} under each regime'}, by {METHOD_NAMES[plan.method]}."
    yield from ["", "Regimes"]
    for regime in plan.choices.regimes:
        mark = " (reference)" * (regime.name == plan.choices.reference)
        yield f"    {regime.name}: {setting_text(regime.setting)}{mark}"
    for derivation in plan.derivations:
        yield from ["", f"The target is {statements.target_words(derivation.swig)}:", ""]
        relation = "=" if derivation.justified else "is not shown to equal"
        yield f"    {statements.target_symbols(derivation.swig)} {relation} {derivation.formula}"
        yield from ["", "Assumptions"] * derivation.justified
        for assumption in statements.assumptions(derivation):
            yield from [f"    {assumption.kind.capitalize()}: {assumption.symbols}", f"        {assumption.words}"]
    for warning in plan.warnings:
        yield from ["", f"WARNING: {warning}"]
    basis = "for the levels of one table" if schema else "without a table; it stops if the table is not as presumed"
    yield from ["", f"{USAGE} {basis}."]


def _constants(spec: Spec) -> dict[str, str]:
    gaps = sorted(text for text in MISSING_TEXT if not re.fullmatch(r"\..", text))  # `column` matches .a to .z
    gaps += [str(code) for code in spec.missing if math.isnan(as_number(code))]
    codes = [number for number in map(as_number, spec.missing) if math.isfinite(number)]
    truths = [f"{literal(word)}: {literal(truth)}" for word, truth in YES_OR_NO.items()]
    return {
        "MISSING_TEXT": packed("MISSING_TEXT = [", list(map(literal, gaps)), "]"),
        "MISSING_CODES": packed("MISSING_CODES = [", list(map(literal, codes)), "]"),
        "YES_OR_NO": packed("YES_OR_NO = {", truths, "}"),
    }


def _stack(table: ScriptTable) -> Iterator[str]:
    plan, masks = table.plan, Masks(table, Names())
    blocks = Blocks(masks)
    yield '"""Return `psi, init, names` for `delicatessen.MEstimator(psi, init)`, with `init` solved block by block."""'
    for warning in plan.warnings:
        yield enclosed("warnings.warn(", [long_literal(warning), "stacklevel=2"], ")")
    yield from [*comment("Where the graph says that each column is recorded."), *masks.reading(), ""]
    yield from [*comment("The columns that the models use."), *table.lines(), *masks.weights()]
    if any(isinstance(model, Regression) and model.family is None for model in plan.models):
        yield "inverse_link = expit if binary else identity"
    yield from [*masks.subsets(), *blocks.designs, ""]
    yield "def equations(theta):"
    yield from indented(['"""Yield each block of the stack: its name, and its functions (parameters by rows)."""'])
    yield from [*indented(blocks.equations[1:]), ""]
    yield from comment("Starting values. A model's coefficients belong to its design's orthonormal columns.")
    yield from blocks.parameters()
    yield from [
        "for name in theta:",
        "    theta[name] = solve_block(equations, theta, name)",
        *indented(_range_check(table)),
    ]
    if plan.spec.cluster is None:
        yield "return flatten(equations, theta)"
    else:
        yield "psi, init, names = flatten(equations, theta)"
        yield f"return by_cluster(psi, {raw(plan.spec.cluster)}), init, names"


def _range_check(table: ScriptTable) -> list[str]:
    choices = table.plan.choices
    if choices.binary or choices.family == "binomial":
        return ["check_mean(name, theta[name], below=1)"]
    if choices.family == "poisson":
        return [f"check_mean(name, theta[name], below={'1 if binary else ' * table.decides_family}np.inf)"]
    return ["if binary:", "    check_mean(name, theta[name], below=1)"] * table.decides_family
