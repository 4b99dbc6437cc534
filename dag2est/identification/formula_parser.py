"""A user's `formula:` as a Formula."""

import re
from typing import Any

from dag2est.base import limits
from dag2est.base.wording import did_you_mean
from dag2est.errors import SpecError
from dag2est.identification.formula import Formula, Layer
from dag2est.identification.notation import Notation
from dag2est.study.grammar import lark_parser
from dag2est.study.spec import KeyPath, Spec

GRAMMAR = r"""
    expectation: _SQUARE body "]" | _ROUND body ")" | _CURLY body "}"
    body: (expectation | NAME) ["|" conditions]
    conditions: condition ("," condition)*
    condition: NAME ["=" NAME]
    _SQUARE.2: /E\s*\[/
    _ROUND.2: /E\s*\(/
    _CURLY.2: /E\s*\{/
    NAME: /"(\\.|[^"\\])*"/ | /`[^`]*`/ | /-?[\w.]+( +[\w.]+)*/
    %ignore /\s+/
"""
EXAMPLE = "A formula looks like E[E[Y | A=a, X, S=1] | A=a]."

Condition = tuple[str, str | None]


def parse_formula(spec: Spec, text: str, key: KeyPath = ("formula",)) -> Formula:
    """Parse `text`, and refuse it if it cannot be computed from what is recorded. The graph judges it later."""
    try:
        subject, conditions = _syntax(text)
        if subject != spec.outcome:
            raise SpecError(f"the formula averages '{subject}', but the outcome is '{spec.outcome}'.")
        # A table that holds only selected rows conditions on that selection whether the formula says so or not.
        implied = Layer(frozenset(name for name, indicator in spec.indicators.items() if indicator.hides_all))
        formula = Formula.of(spec, (_layer(spec, written) | implied for written in conditions))
        if formula.layers[0].covariates:
            loose = min(formula.layers[0].covariates)
            raise SpecError(f"the formula's value still depends on '{loose}'. Wrap it in E[...] to average over it.")
        problem = unrecorded(formula)
        if problem:
            raise SpecError(problem)
    except SpecError as error:
        raise spec.origin.error(key, str(error)) from None
    return formula


def unrecorded(formula: Formula) -> str | None:
    """Why the formula needs a value in rows where an indicator hides it, if it does."""
    spec, layers = formula.spec, formula.layers
    inner = [*(layer.covariates for layer in layers[1:]), frozenset([spec.outcome])]
    for layer, averaged in zip(layers, inner, strict=True):
        for node in sorted(layer.variables | averaged):
            for hider in spec.hiders_of(node):
                if hider not in layer.events:
                    kept = Notation(spec).condition(hider)
                    return (
                        f"'{node}' is recorded only where {kept}, but the formula needs it in other rows too. "
                        f"Add {kept} to every expectation that conditions on '{node}' or averages over it."
                    )
    return None


def _syntax(text: str) -> tuple[str, list[list[Condition]]]:
    """The averaged variable, and each expectation's conditions from the outside in."""
    from lark import UnexpectedInput

    if len(text) > limits.EXPRESSION_LENGTH:
        raise SpecError(f"the formula is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters.")
    try:
        part: Any = lark_parser(GRAMMAR, ("expectation",), placeholders=True).parse(text)
    except UnexpectedInput as error:
        raise SpecError(f"cannot read the formula here:\n{error.get_context(text)}{EXAMPLE}") from None
    layers = []
    while not isinstance(part, str):
        part, conditions = part.children[0].children
        pairs = [condition.children for condition in conditions.children] if conditions else []
        layers.append([(_unquoted(name), value and _unquoted(value)) for name, value in pairs])
    return _unquoted(part), layers


def _unquoted(token: object) -> str:
    text = str(token)
    if text.startswith('"'):
        return re.sub(r"\\(.)", r"\1", text[1:-1])
    return text.strip("`")


def _layer(spec: Spec, conditions: list[Condition]) -> Layer:
    for name, value in conditions:
        _check_condition(spec, name, value)
    events = frozenset(name for name, value in conditions if value is not None)
    return Layer(events, frozenset(name for name, _ in conditions) - events)


def _check_condition(spec: Spec, name: str, value: str | None) -> None:
    notation = Notation(spec)
    if name not in spec.graph.nodes:
        raise SpecError(f"the formula names '{name}', which is not in the graph.{did_you_mean(name, spec.measured)}")
    if name in spec.graph.latent:
        raise SpecError(f"the formula conditions on '{name}', which is latent. Remove it there or from `latent`.")
    if name == spec.outcome:
        raise SpecError(f"the formula conditions on the outcome '{name}'. Remove it from the conditions.")
    if name in spec.treatments:
        if value is None or not value[:1].isalpha():
            raise SpecError(f"write the treatment as {notation.condition(name)}; `regimes` supplies its values.")
    elif name in spec.indicators:
        if value != _unquoted(notation.value(name)):
            raise SpecError(f"write the indicator as {notation.condition(name)}, the value where rows are retained.")
    elif value is not None:
        raise SpecError(f"'{name}' is a covariate, and only treatments and indicators are set. Remove '={value}'.")
