"""The stack in sympy. Every symbol is a Dummy named by its LaTeX, so no name of the user's means anything to sympy."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from sympy import Add, Dummy, Expr, Function, Mul, Pow, S, exp

from dag2est.columns.levels import plain
from dag2est.columns.schema import Schema
from dag2est.emit.labels import labels
from dag2est.emit.levels import treatment_coding
from dag2est.emit.tex import scripted, symbol, words
from dag2est.plan.builder import LONGEST_PRODUCT
from dag2est.plan.nodes import (
    AUGMENTED,
    Chance,
    Computed,
    Contrast,
    Design,
    Item,
    Mean,
    Model,
    Node,
    Number,
    Padded,
    Parameter,
    Prediction,
    Probability,
    Recorded,
    Regression,
    Rows,
    Setting,
    Value,
)
from dag2est.plan.plan import Plan
from dag2est.study.spec import Family, Level

LONGEST_SUPERSCRIPT = 10  # a regime with a longer name is numbered


class dot(Function):
    """A row of a design times a row of coefficients."""


class expit(Function):
    def _eval_expand_func(self, **hints: Any) -> Expr:
        return 1 / (1 + exp(-self.args[0]))


def minus(first: Expr, second: Expr) -> Expr:
    """Unevaluated, like `times` and `over`, so that it prints in the order written."""
    return Add(first, Mul(-1, second, evaluate=False), evaluate=False)


def times(*factors: Expr) -> Expr:
    return Mul(*(part for factor in factors for part in Mul.make_args(factor) if part != 1), evaluate=False)


def over(top: Expr, bottom: Expr) -> Expr:
    return top if bottom == 1 else times(top, Pow(bottom, -1, evaluate=False))


INVERSE_LINKS: dict[Family, Callable[[Expr], Expr]] = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": exp}
ARITHMETIC: dict[str, Callable[..., Expr]] = {
    "+": partial(Add, evaluate=False),
    "-": minus,
    "*": times,
    "/": over,
    "inverse": partial(over, S.One),
}
MEASURE_MARKS = {"difference": "", "ratio": r"\mathrm{R}", "odds_ratio": r"\mathrm{OR}"}


def softmax(etas: Sequence[Expr]) -> list[Expr]:
    """The probability of each level, given the linear predictors of all but the first."""
    total = Add(1, *map(exp, etas), evaluate=False)
    return [over(odds, total) for odds in (S.One, *map(exp, etas))]


class Equation(NamedTuple):
    """A row of the stack: `function`, times the transpose of `design` if there is one."""

    node: Node
    parameter: Dummy
    function: Expr
    design: Dummy | None = None


class SymbolicStack:
    """`equations` are in the plan's order. Their symbols are parameters, `data`, or `definitions` in terms of those."""

    def __init__(self, plan: Plan, schema: Schema | None = None) -> None:
        self.plan, self.spec, self.schema = plan, plan.spec, schema
        # Keys: ("outcome",), ("weight",), ("retained", indicator), ("level", treatment, level), ("design", design, set)
        self.data: dict[tuple[Any, ...], Dummy] = {}
        self.definitions: dict[Dummy, Expr] = {}
        self.fits: dict[Dummy, Expr] = {}  # each m(X; β) and π(X; α), written out
        self.designs = list(dict.fromkeys(model.design for model in plan.models))
        self.regimes = {
            regime.name: words(regime.name) if len(regime.name) <= LONGEST_SUPERSCRIPT else f"{{[{number}]}}"
            for number, regime in enumerate(plan.choices.regimes, 1)
        }
        self._scripts = self._labelled()
        self._made: dict[Any, Any] = {}
        self.equations = [equation for node in plan.nodes for equation in self._equations(node)]

    def levels(self, treatment: str) -> tuple[Level, ...]:
        return tuple(map(plain, treatment_coding(self.plan, self.schema, treatment).levels))

    def _labelled(self) -> dict[Item, tuple[str, str, str]]:
        """Each item's letter, subscript and superscript."""
        outcome = self.spec.outcome if len(self.spec.outcome) == 1 else "Y"
        kinds: dict[str, Callable[[Item], bool]] = {
            r"\alpha": lambda item: isinstance(item, Probability),
            r"\beta": lambda item: isinstance(item, Regression) and isinstance(item.response, Recorded),
            r"\gamma": lambda item: isinstance(item, Regression) and not isinstance(item.response, Recorded),
            rf"\hat{{{symbol(outcome)}}}": lambda item: isinstance(item, Prediction),
            rf"\tilde{{{symbol(outcome)}}}": lambda item: getattr(item, "label", "") == AUGMENTED,
            r"\mathcal{P}": lambda item: getattr(item, "label", "") == "probability",
            r"\hat{\pi}": lambda item: isinstance(item, Chance),
        }
        return {
            item: (letter, label.place, "" if label.regime is None else self.regimes[label.regime])
            for letter, belongs in kinds.items()
            for item, label in labels(self.plan, list(filter(belongs, self.plan.items))).items()
        }

    def name(self, item: Item, *subscripts: str) -> str:
        letter, place, regime = self._scripts[item]
        return scripted(letter, place, *subscripts, above=regime)

    def _once(self, key: Any, name: str) -> Dummy:
        return self._made.setdefault(key, Dummy(name))

    def _datum(self, name: str, *key: Any) -> Dummy:
        return self.data.setdefault(key, Dummy(name))

    def _equations(self, node: Node) -> list[Equation]:
        if isinstance(node, Contrast):
            regime = self.regimes[node.mean.regime] if len(self.plan.means) > 2 else ""
            parameter = Dummy(scripted(r"\psi", MEASURE_MARKS[node.measure], above=regime))
            return [Equation(node, parameter, minus(self._value(node.expression), parameter))]
        weight = self._datum(symbol(self.spec.weights, "i"), "weight") if self.spec.weights else S.One
        front = [weight, *self._selectors(node.rows)]
        if node.weights:
            front = [times(*front, self._value(node.weights))]
        if isinstance(node, Mean):
            residual = minus(self._value(node.response), self._mean(node))
            return [Equation(node, self._mean(node), times(*front, residual))]
        responses = self._responses(node)
        fitted = self.fitted(node, (), node.offset)[-len(responses) :]
        rows = zip(self._coefficients(node), responses, fitted, strict=True)
        design = self.design(node.design)
        return [Equation(node, beta, times(*front, minus(response, fit)), design) for beta, response, fit in rows]

    def _mean(self, mean: Mean) -> Dummy:
        return self._once(mean, scripted(r"\mu", above=self.regimes[mean.regime]))

    def _several(self, model: Model) -> tuple[Level, ...]:
        """The levels of a multinomial model; none for any other."""
        event = getattr(model, "event", "")
        levels = self.levels(event) if event in self.spec.treatments else ()
        return levels if len(levels) > 2 else ()

    def _coefficients(self, model: Model) -> list[Dummy]:
        marks = [words(str(level)) for level in self._several(model)[1:]] or [""]
        return [self._once((model, mark), self.name(model, mark)) for mark in marks]

    def _responses(self, model: Model) -> list[Expr]:
        if isinstance(model, Regression):
            return [self._value(model.response)]
        if model.event in self.spec.indicators:
            return [self._retained(model.event)]
        levels = self.levels(model.event)
        return [self._has(model.event, level) for level in levels[1:] or levels]

    def design(self, design: Design, setting: Setting = ()) -> Dummy:
        number = str(self.designs.index(design) + 1) if len(self.designs) > 1 else ""
        setting = tuple(pair for pair in setting if self.spec.columns_of(pair[0])[0] in design.columns)
        under = ", ".join(f"{symbol(node)}={words(str(level))}" for node, level in setting)
        return self._datum(scripted(r"\mathbb{X}", number, "i") + f"[{under}]" * bool(under), "design", design, setting)

    def fitted(self, model: Model, setting: Setting = (), offset: Value | None = None) -> list[Dummy]:
        """The model's mean; for a multinomial model, the probability of each level."""
        design = self.design(model.design, setting)
        etas = [dot(design, beta) for beta in self._coefficients(model)]
        etas = [Add(etas[0], self._value(offset), evaluate=False)] if offset else etas
        if isinstance(model, Regression):
            written = {"m": INVERSE_LINKS[model.family or "binomial"](etas[0])}
        elif levels := self._several(model):
            written = dict(zip((scripted(r"\pi", words(str(level))) for level in levels), softmax(etas), strict=True))
        else:
            written = {r"\pi": expit(etas[0])}
        found = [
            self._once((name, model, design, offset), f"{name}({design.name}; {self.name(model)})") for name in written
        ]
        self.fits.update(zip(found, written.values(), strict=True))
        return found

    def _value(self, value: Value | float) -> Expr:
        match value:
            case Recorded():
                return self._datum(symbol(value.node, "i"), "outcome")
            case Number():
                return S(value.value)
            case Parameter():
                return self._mean(value.model)
            case Padded():
                return times(*self._selectors(value.value.rows), self._value(value.value))
            case int() | float():
                return S(value)
        if value not in self._scripts:
            return self._definition(value)
        named = self._once(value, self.name(value, "i"))
        if named not in self.definitions:
            self.definitions[named] = self._definition(value)
        return named

    def _definition(self, value: Prediction | Chance | Computed) -> Expr:
        if isinstance(value, Prediction):
            return self.fitted(value.model, value.setting, value.offset)[0]
        if isinstance(value, Chance):
            fitted = self.fitted(value.model)
            place = 1 if value.level is None else self._place(value.model.event, value.level)
            if len(fitted) > 1:
                return fitted[place]
            return fitted[0] if place or len(self.levels(value.model.event)) == 1 else minus(S.One, fitted[0])
        return ARITHMETIC.get(value.function, Function(value.function))(*map(self._value, value.arguments))

    def _place(self, treatment: str, level: Level) -> int:
        return treatment_coding(self.plan, self.schema, treatment).position(level) or 0

    def _selectors(self, rows: Rows) -> list[Expr]:
        factors = [*map(self._retained, rows.retained), *(self._has(*pair) for pair in rows.following)]
        if len(factors) <= LONGEST_PRODUCT:
            return factors
        known = self._made.setdefault(Rows, {})
        product = known.setdefault(rows, Dummy(scripted(r"\mathcal{R}", str(len(known) + 1), "i")))
        self.definitions[product] = times(*factors)
        return [product]

    def _retained(self, indicator: str) -> Dummy:
        retention = self.schema.retentions.get(indicator) if self.schema else None
        level = retention.level if retention else self.spec.indicators[indicator].retained
        return self._datum(_indicator(indicator, 1 if level is None else level, True), "retained", indicator)

    def _has(self, treatment: str, level: Level) -> Dummy:
        levels = self.levels(treatment)
        level = levels[self._place(treatment, level)]
        return self._datum(_indicator(treatment, level, levels == (0, 1)), "level", treatment, level)


def _indicator(node: str, level: Level, zero_or_one: bool) -> str:
    variable = symbol(node, "i")
    if zero_or_one and level in (0, 1):
        return variable if level else f"(1 - {variable})"
    return rf"\mathbf{{1}}({variable} = {words(str(level))})"
