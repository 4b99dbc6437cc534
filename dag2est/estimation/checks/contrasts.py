"""Whether a study's own contrasts can bear a standard error."""

import math
from collections.abc import Iterable
from functools import cache, partial

from dag2est.estimation.engine.contrasts import value_of
from dag2est.estimation.engine.solution import Solution
from dag2est.plan.contrast_parts import parts_in_order
from dag2est.plan.nodes import Computed, Contrast, Value
from dag2est.study.expressions.operations import OPERATIONS

NEAR_ZERO = 3.0  # standard errors


def contrast_warnings(solution: Solution, nodes: Iterable[Contrast]) -> list[str]:
    found, doubt_of = [], cache(partial(_doubt, solution))  # contrasts may share parts
    for node in nodes:
        if not math.isfinite(value_of(node.expression, solution.estimates)[0]):
            found.append(f"The contrast {node.name} is undefined at these estimates. Check its expression.")
            continue
        if doubt := next(filter(None, map(doubt_of, parts_in_order(node.expression))), None):
            found.append(f"The contrast {node.name} {doubt}")
    return found


def _doubt(solution: Solution, part: Computed) -> str | None:
    """The delta method needs the expression to be smooth wherever the estimates might have fallen."""

    def near_zero(value: Value | float) -> bool:
        estimate, gradient = value_of(value, solution.estimates)
        return bool(gradient) and estimate**2 < NEAR_ZERO**2 * solution.variance_of(gradient)

    function, arguments = part.function, part.arguments
    within = f"within {NEAR_ZERO:g} standard errors of"
    is_inverse = function == "**" and value_of(arguments[1], solution.estimates)[0] < 0
    if (function == "/" and near_zero(arguments[1])) or (is_inverse and near_zero(arguments[0])):
        return (
            f"divides by a number that is {within} zero, so its interval cannot be trusted. "
            "Report its inverse, or the parts."
        )
    if not any(OPERATIONS[function].slopes) and value_of(part, solution.estimates)[1]:
        return f"uses `{function}`, which moves in jumps, so its standard error leaves that part out. Report the parts."
    if function in ("minimum", "maximum", "clip"):
        bends = any(near_zero(Computed("-", (arguments[0], bound))) for bound in arguments[1:])
    else:
        bends = function in ("abs", "sqrt", "log", "log2", "log10") and near_zero(arguments[0])
    if bends:
        return f"is {within} where `{function}` is not smooth, so its interval cannot be trusted. Report the parts."
    return None
