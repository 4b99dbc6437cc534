"""Whether a study's own contrasts can bear a standard error."""

import math
from collections.abc import Iterable

from dag2est.engine.contrasts import value_of
from dag2est.engine.solution import Solution
from dag2est.plan.nodes import Computed, Contrast, in_order, inputs

NEAR_ZERO = 3.0  # standard errors


def contrast_warnings(solution: Solution, nodes: Iterable[Contrast]) -> list[str]:
    found = []
    for node in nodes:
        if not math.isfinite(value_of(node.expression, solution.estimates)[0]):
            found.append(f"The contrast {node.name} is undefined at these estimates. Check its expression.")
            continue
        for part in in_order(node.expression, lambda item: inputs(item) if isinstance(item, Computed) else ()):
            if isinstance(part, Computed) and part.function == "/":
                value, gradient = value_of(part.arguments[1], solution.estimates)
                if value**2 < NEAR_ZERO**2 * solution.variance_of(gradient):
                    found.append(
                        f"The contrast {node.name} divides by a number that is within {NEAR_ZERO:g} standard errors of "
                        "zero, so its interval cannot be trusted. Report its inverse, or the parts."
                    )
                    break
    return found
