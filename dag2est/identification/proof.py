"""Proofs in the paper's steps. Writing one decides nothing: the checker does."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from dag2est.identification.formula import Formula, Layer
from dag2est.identification.swig import Swig

Rule = Literal["iterated expectation", "exchangeability", "irrelevance", "separability", "consistency"]


@dataclass(frozen=True)
class Step:
    """One equality: by `rule`, the expression before it equals the nested expectation over `layers`.

    The first expression is E[Y] in the SWIG's world. Variables are counterfactual until the last step, consistency.
    """

    rule: Rule
    layers: tuple[Layer, ...]


def write_proof(swig: Swig, formula: Formula) -> tuple[Step, ...]:
    """The steps that prove `formula`, if any do."""
    steps: list[Step] = []
    for depth, (outer, layer) in enumerate(pairwise([Layer(frozenset(swig.names(swig.given))), *formula.layers])):
        averaged = frozenset(swig.names(swig.usable(swig.mask(outer.events)))) & layer.covariates
        current = outer | Layer(covariates=averaged)
        changes: list[tuple[Rule, Layer]] = [("iterated expectation", current)] if depth else []
        # A covariate that would be averaged over in the wrong world can only be there because it makes no difference.
        if layer.covariates - current.covariates:
            current |= Layer(covariates=layer.covariates)
            changes.append(("irrelevance", current))
        for event in swig.in_order(layer.events - outer.events):
            current |= Layer(frozenset([event]))
            changes.append(("exchangeability", current))
        if current != layer:
            changes.append(("irrelevance", layer))
        steps += [Step(rule, (*formula.layers[:depth], changed)) for rule, changed in changes]
    return (*steps, Step("consistency", formula.layers))
