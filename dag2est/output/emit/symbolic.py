"""The stack in sympy."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from sympy import Add, Dummy, Expr, Function, S

from dag2est.output.emit.abridged import abridged
from dag2est.output.emit.algebra import ARITHMETIC, INVERSE_LINKS, dot, expit, minus, softmax, times
from dag2est.output.emit.labels import labels
from dag2est.output.emit.settings import bearing_on, rows_used
from dag2est.output.emit.symbols import DataSymbols
from dag2est.output.emit.tex import node_symbol, scripted, symbol, words
from dag2est.plan.builder import LONGEST_PRODUCT
from dag2est.plan.contrast_parts import EARLIER, named_parts
from dag2est.plan.nodes import (
    AUGMENTED,
    Assigned,
    Computed,
    Contrast,
    Design,
    Item,
    Limit,
    Mean,
    Model,
    Node,
    Number,
    Padded,
    Parameter,
    Prediction,
    Probability,
    Propensity,
    Recorded,
    Regression,
    Risk,
    Rows,
    Setting,
    Target,
    Value,
    is_fluctuation,
    read_by,
)
from dag2est.plan.plan import Plan
from dag2est.study.expressions.rules import Rule
from dag2est.study.expressions.varying import VISIT
from dag2est.study.spec import Level
from dag2est.tables.columns.levels import plain
from dag2est.tables.columns.schema import Schema

DEEPEST = 3  # definitions within definitions, where the middle of a chain is left out
MEASURE_MARKS = {"difference": "", "ratio": "R", "odds_ratio": "OR"}
MEASURE_MARKS |= {"restricted_mean": "RM", "restricted_mean_difference": "RMD"}
LETTERS_OVER_VISITS = {"ipw": r"\omega", "total_ipw": r"\Omega", "risk": r"\rho", "free": r"\sigma"}


class Equation(NamedTuple):
    """A row of the stack: `function`, times the transpose of `design` if there is one. A pooled one sums over t."""

    node: Node
    parameter: Dummy
    function: Expr
    design: Dummy | None = None


class SymbolicStack(DataSymbols):
    """`equations` are in the plan's order. Their symbols are parameters, `data`, or `definitions` in terms of those."""

    def __init__(self, plan: Plan, schema: Schema | None = None) -> None:
        plan, nodes, self.left_out, is_cut = abridged(plan)
        super().__init__(plan, schema)
        self.models = [node for node in nodes if isinstance(node, Model)]
        self._room = DEEPEST if is_cut else len(plan.items)
        self.definitions: dict[Dummy, Expr] = {}
        self.fits: dict[Dummy, Expr] = {}  # each m(X; β) and π(X; α), written out
        self.designs = list(dict.fromkeys(model.design for model in self.models))
        self._scripts = self._labelled()
        self._made: dict[Any, Any] = {}
        self._parts = named_parts(plan.contrasts)
        self._named: dict[Value, Dummy] = {}  # the labelled parts of contrasts
        self.equations = [equation for node in nodes for equation in self._equations(node)]

    def _labelled(self) -> dict[Item, tuple[str, str, str]]:
        """Each item's letter, subscript and superscript."""
        outcome = self.spec.visits.stem_of(self.spec.outcome) if self.spec.visits else self.spec.outcome
        outcome = outcome if len(outcome) == 1 else "Y"
        kinds: dict[str, Callable[[Any], bool]] = {
            r"\alpha": lambda item: isinstance(item, Probability),
            r"\beta": lambda item: _is_step(item) and not _is_pseudo(item.response),
            r"\gamma": lambda item: _is_step(item) and _is_pseudo(item.response),
            r"\epsilon": is_fluctuation,
            rf"\hat{{{symbol(outcome)}}}": lambda item: isinstance(item, Prediction),
            rf"\tilde{{{symbol(outcome)}}}": lambda item: getattr(item, "label", "") == AUGMENTED,
            rf"\bar{{{symbol(outcome)}}}": partial(_has_label, "averaged"),
            r"\kappa": lambda item: isinstance(item, Mean) and not item.regime,
            r"\mathcal{P}": lambda item: getattr(item, "label", "") == "probability",
            r"\hat{\pi}": lambda item: isinstance(item, Propensity),
        }
        for label, letter in LETTERS_OVER_VISITS.items() if self.spec.visits else ():
            kinds[letter] = partial(_has_label, label)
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

    def _contrast(self, node: Contrast) -> Dummy:
        target, mark = node.target, MEASURE_MARKS.get(node.measure)
        regime = self.regimes.get(target.regime, "") if len(self.regimes) > 2 or not node.reference else ""
        mark = words(node.measure) if mark is None else mark and rf"\mathrm{{{mark}}}"
        target = target.curve if node.measure.startswith("restricted_mean") and target.regime else target
        return Dummy(scripted(r"\psi", mark, *_marks(target), above=regime))

    def _name_part(self, part: Computed) -> None:
        if part.label == EARLIER:
            self._named[part] = self._made[EARLIER, part.words]
        else:
            self._named[part] = named = Dummy(scripted(r"\zeta", str(len(self._named) + 1)))
            self.definitions[named] = self._definition(part)

    def _equations(self, node: Node) -> list[Equation]:
        if isinstance(node, Contrast):
            parameter = self._made[EARLIER, node.name] = self._contrast(node)
            for part in self._parts[node]:
                self._name_part(part)
            return [Equation(node, parameter, minus(self._value(node.expression), parameter))]
        weight = self.datum(symbol(self.spec.weights, "i"), "weight") if self.spec.weights else S.One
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
        if not mean.regime:
            return self._once(mean, self.name(mean))
        return self._once(mean, scripted(r"\mu", *_marks(mean.target), above=self.regimes[mean.regime]))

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
        visit = VISIT * bool(model.rows.parts)
        if model.event in self.spec.indicators:
            return [self.retained(model.event, visit)]
        levels = self.levels(model.event)
        return [self.has(model.event, level, visit) for level in levels[1:] or levels]

    def design(self, design: Design, setting: Setting = ()) -> Dummy:
        number = str(self.designs.index(design) + 1) if len(self.designs) > 1 else ""
        pooled = bool(design.recorded.parts)
        setting = setting if pooled else bearing_on(self.spec, setting, design.columns)
        name = scripted(r"\mathbb{X}", number, VISIT * pooled, "i") + self.under(setting)
        return self.datum(name, "design", design, setting)

    def fitted(self, model: Model, setting: Setting = (), offset: Value | None = None) -> list[Dummy]:
        """The model's mean; for a multinomial model, the probability of each level."""
        design = self.design(model.design, setting)
        etas = [dot(design, beta) for beta in self._coefficients(model)]
        shift = self._offset(offset) if offset else None
        etas = [Add(etas[0], shift, evaluate=False)] if shift else etas
        if isinstance(model, Regression):
            written = {"m": INVERSE_LINKS[model.family or "binomial"](etas[0])}
        elif levels := self._several(model):
            written = dict(zip((scripted(r"\pi", words(str(level))) for level in levels), softmax(etas), strict=True))
        else:
            written = {r"\pi": expit(etas[0])}
        arguments = f"({design.name}{f', {shift.name}' if shift else ''}; {self.name(model)})"
        found = [self._once((name, model, design, offset), name + arguments) for name in written]
        self.fits.update(zip(found, written.values(), strict=True))
        return found

    def _offset(self, offset: Value) -> Dummy:
        known = self._made.setdefault("offsets", {})
        if offset not in known:
            known[offset] = named = Dummy(scripted("o", str(len(known) + 1), "i"))
            self.definitions[named] = self._value(offset)
        return known[offset]

    def _value(self, value: Value | float) -> Expr:
        match value:
            case Recorded():
                visit = VISIT * bool(value.rows.parts)
                return self.datum(node_symbol(self.spec, value.node, "i", visit=visit), "outcome", value.node + visit)
            case Number():
                return S(plain(value.value))
            case Limit():
                return self.datum(rf"Y_{{\mathrm{{{value.side}}}}}", "limit", value.side)
            case Assigned():
                return self.assigned(value.rule, value.level, value.setting)
            case Parameter():
                return self._mean(value.model)
            case Padded():
                return times(*self._selectors(value.value.rows), self._value(value.value))
            case int() | float():
                return S(plain(value))
        assert not isinstance(value, Risk)
        if value in self._named:
            return self._named[value]
        if value not in self._scripts:
            return self._definition(value)
        named = self._once(value, self.name(value, "i"))
        is_shown = self._room > 0 if isinstance(value, Computed) else value.model in self.models
        if is_shown and named not in self.definitions:
            self._room -= 1
            self.definitions[named] = self._definition(value)
            self._room += 1
        return named

    def _definition(self, value: Prediction | Propensity | Computed) -> Expr:
        if isinstance(value, Prediction):
            return self.fitted(value.model, value.setting, value.offset)[0]
        if isinstance(value, Propensity):
            fitted = self.fitted(value.model, value.setting)
            if value.level is None or len(levels := self.levels(value.model.event)) == 1:
                return fitted[0]
            each = fitted if len(fitted) > 1 else [minus(S.One, fitted[0]), fitted[0]]
            if not isinstance(value.level, Rule):
                return each[self.place(value.model.event, value.level)]
            terms = [times(self.assigned(value.level, level), own) for level, own in zip(levels, each, strict=True)]
            return Add(*terms[::-1], evaluate=False)
        return ARITHMETIC.get(value.function, Function(value.function))(*map(self._value, value.arguments))

    def _selectors(self, rows: Rows) -> list[Expr]:
        if rows.parts:
            number = [own for own in rows_used(self.plan) if own.parts].index(rows) + 1
            return [self.datum(scripted(r"\mathcal{T}", str(number), VISIT, "i"), "at risk", rows)]
        factors = [*map(self.retained, rows.retained), *(self.condition(*pair) for pair in rows.following)]
        if len(factors) > 2 * LONGEST_PRODUCT and self.left_out:
            factors[LONGEST_PRODUCT:-2] = [self._once(..., r"\cdots")]
        if len(factors) <= LONGEST_PRODUCT:
            return factors
        known = self._made.setdefault(Rows, {})
        product = known.setdefault(rows, Dummy(scripted(r"\mathcal{R}", str(len(known) + 1), "i")))
        self.definitions[product] = times(*factors)
        return [product]


def _marks(target: Target) -> tuple[str, str]:
    return "" if target.visit is None else str(target.visit), words(target.group or "")


def _has_label(label: str, item: Item) -> bool:
    return getattr(item, "label", "") == label


def _is_step(item: Item) -> bool:
    return isinstance(item, Regression) and not is_fluctuation(item)


def _is_pseudo(response: Value) -> bool:
    return any(isinstance(part, Model) for part in read_by(response))
