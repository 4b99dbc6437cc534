"""A program's statements as mathematics: the rows of the stack, and the quantities that they are made of."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dag2est.base.wording import listing
from dag2est.output.emit.mathematics import MathPrinter, is_several
from dag2est.output.emit.program.nodes import CHECK
from dag2est.output.emit.program.program import Program
from dag2est.output.emit.program.tree import Tree, arguments_of, branches_of, literal, operation, walk
from dag2est.output.emit.scripts.python import formula_text
from dag2est.output.emit.symbols import AXES, BLOCKS
from dag2est.output.emit.tex import symbol
from dag2est.plan.recipe import REGRESSION_NAMES

LOOPS = {"REGIMES": "each regime", "GROUPS": "each group", "HORIZONS": "each horizon", "VISITS": "each visit"}


class Row(NamedTuple):
    symbol: str  # of the parameter, or of the quantity
    tex: str  # its estimating function, or its value
    domain: str  # the values of its indices
    name: str = ""  # of the parameter, with each index as its letter
    kind: str = ""  # what it is, in words


class Stacked:
    def __init__(self, program: Program) -> None:
        self.program, self.plan, self.math = program, program.plan, MathPrinter(program)
        self.equations: list[Row] = []
        self.definitions: list[Row] = []
        self._read(program.equations, ())

    def _read(self, statements: Iterable[Tree], domain: tuple[str, ...]) -> None:
        for statement in statements:
            if statement.kind == "loop":
                self._read(statement.parts[1:], (*domain, self._range(statement.head, statement.parts[0])))
            elif statement.kind == "when":
                test = statement.parts[0]
                self._read(statement.parts[1:], domain if test.kind == "method" else (*domain, self.math.tex(test)))
            elif statement.kind == "assignment" and statement.parts[0].head.key.role != CHECK:
                self.math.models[statement.parts[0].head] = statement.parts[1]
                self._add(statement.parts[0], statement.parts[1], domain)

    def _range(self, axis: str, values: Tree) -> str:
        own = AXES.get(axis, axis)
        return (
            rf"\text{{{LOOPS[values.head]} }} {own}" if values.kind == "name" else rf"{own} \in {self.math.tex(values)}"
        )

    def _add(self, target: Tree, value: Tree, domain: tuple[str, ...]) -> None:
        own = self.math.tex(target)
        if target.head not in self.math.symbols.parameters:
            self.definitions.append(Row(own, self.math.tex(value), ", ".join(domain)))
        elif value.kind == "choice":
            branches, otherwise = branches_of(value)
            for test, block in branches:
                self._add(target, block, (*domain, self.math.tex(test)))
            self._add(target, otherwise, (*domain, r"\text{otherwise}"))
        else:
            (_, name, *arguments), options = arguments_of(value)
            assert value.head[0] in BLOCKS
            function, kind = getattr(self, f"_{value.head[0]}")(target, *arguments, **options)
            self.equations.append(Row(own, function, ", ".join(domain), _name(name), kind))

    def _weighted(self, rows: Tree, residual: str, options: dict[str, Tree], design: str = "1") -> str:
        math, weight = self.math, self.plan.spec.weights
        factors = [
            symbol(weight, "i") if weight else "1",
            math.mask(rows),
            math.factor(options.get("weights", literal(1))),
        ]
        front = [factor for factor in factors if factor != "1"]
        back = [] if design == "1" else [rf"{design}^\top"]
        whole = math.product([*front, rf"\left({residual}\right)", *back]) if front or back else residual
        is_pooled = rows.kind == "variable"
        visits = options.get("t")
        over = rf"t \in {math.tex(visits)}" if visits and visits.kind in ("span", "list") else "t"
        return rf"\sum_{{{over}}} {whole}" if is_pooled else whole

    def _regression(self, target: Tree, response: Tree, formula: Tree, rows: Tree, **options: Tree) -> tuple[str, str]:
        math = self.math
        design = math.design(target, options.get("t"), formula)
        offset = f", {math.tex(options['offset'])}" if "offset" in options else ""
        residual = f"{math.tex(response)} - m({design}{offset}; {math.tex(target)})"
        family = options["family"].head if "family" in options else self.plan.choices.family
        kind = REGRESSION_NAMES.get(family, "generalized linear")
        return self._weighted(rows, residual, options, design), f"the coefficients of a {kind} regression"

    def _probability(self, target: Tree, event: Tree, formula: Tree, rows: Tree, **options: Tree) -> tuple[str, str]:
        math, symbols, when = self.math, self.math.symbols, options.get("t")
        design = math.design(target, when, formula)
        visit = "t" if when and is_several(when) else math.index(when)
        node, given = symbols.nodes[event.head], f"{design}; {math.tex(target)}"
        kind = "the coefficients of a logistic model"
        if node in self.plan.spec.indicators:
            residual = rf"{symbols.retained(event.head, visit)} - \pi({given})"
        elif (levels := self.program.levels(node)) == [0, 1]:
            residual = rf"{symbols.column(event.head, visit)} - \pi(1 \mid {given})"
        else:
            residual = rf"\mathbf{{1}}({symbols.column(event.head, visit)} = l) - \pi(l \mid {given})"
            kind += f", multinomial with a row for each level l of {listing(map(str, levels[1:]))}"
        return self._weighted(rows, residual, options, design), kind

    def _copies(self, target: Tree, shift: Tree, formula: Tree, rows: Tree, **options: Tree) -> tuple[str, str]:
        math = self.math
        observed, own = math.design(target, options.get("t"), formula), math.tex(target)
        copy = observed + math.under(shift)
        residual = rf"\left(1 - m({copy}; {own})\right) {copy}^\top - m({observed}; {own}) {observed}^\top"
        return self._weighted(rows, residual, options), "the coefficients of a logistic model of being the shifted copy"

    def _mean(self, target: Tree, value: Tree, rows: Tree, **options: Tree) -> tuple[str, str]:
        return self._weighted(rows, self.math.tex(operation("-", value, target)), options), ""

    _average = _mean

    def _contrast(self, target: Tree, top: Tree, bottom: Tree | None = None) -> tuple[str, str]:
        return self.math.tex(operation("-", operation("/", top, bottom) if bottom else top, target)), ""

    _ratio = _contrast

    def _structural(self, target: Tree, *_: Tree) -> tuple[str, str]:
        terms = self.plan.spec.estimand.grid.msm
        function = rf"\sum_j \left(\mu_j - m(z_j; {self.math.tex(target)})\right) z_j^\top"
        return function, f"the coefficients of the structural model, in which z holds {terms} for the grid's mean j"

    def designs(self) -> Iterator[tuple[str, str]]:
        """Each one's symbol, and its terms."""
        models = self.program.constants.get("MODELS")
        entries = dict(zip(models.head, models.parts, strict=True)) if models else {}
        for own in sorted(self.math.designs, key=lambda own: own.partition(r"\text")[0]):
            entry = entries[self.math.designs[own]]
            forms = zip(entry.head, entry.parts, strict=True) if entry.kind == "mapping" else [(None, entry)]
            named = ((t, self.math.symbols.in_own_names(formula_text(form))) for t, form in forms)
            yield own, "; ".join(text if t is None else f"from visit {t}, {text}" for t, text in named)

    def conventions(self) -> Iterator[str]:
        yield "A term is zero where one of its indicators is, whatever is not recorded in that row."
        if any(map(self.plan.spec.hiders_of, self.plan.spec.indicators)):
            yield "An indicator retains no row in which it is itself hidden."
        yield from self._notation()
        yield from self._about_the_study()
        yield from self._presumed()

    def _notation(self) -> Iterator[str]:
        used, plan = self.math.used, self.plan
        yield "The superscript a is a regime. As a treatment's value, it is what that regime gives the row."
        if plan.models:
            yield "m is a regression's fitted value, and π a fitted probability: of a level, or of being retained."
        if used & {"setting", "fixed"}:
            yield "Square brackets set those treatments in turn, and leave all else as observed."
        if "regime_chance" in used:
            yield "The symbol q(l) is the chance that a regime gives a treatment the level l."
        if "shifted" in used:
            yield "The function shifted(m, b) adds b to the mean m on the link's scale."
        if "limit" in used:
            yield "The subscripts low and high mark the least and the greatest outcome in the table."
        if plan.spec.visits:
            yield (
                "The subscript t is a visit, and h a horizon. Before the first visit everyone is retained, and once a "
                "person's follow-up has ended, all their later terms count as zero."
            )
        if plan.spec.estimand.by:
            yield f"The subscript k is a group, such as {plan.choices.groups[0].name}."
        if any(model.design.offsets for model in plan.models):
            yield "A design's offset() has the coefficient 1, and no equation."

    def _about_the_study(self) -> Iterator[str]:
        spec = self.plan.spec
        if spec.counts:
            yield f"Each row counts as many times as {spec.counts} says."
        if spec.weights:
            yield f"The sampling weight is {spec.weights}."
        summed = f", with the functions first summed within each value of {spec.cluster}" if spec.cluster else ""
        if spec.variance.method == "sandwich":
            yield f"The variance is the empirical sandwich{summed}."
        else:
            yield f"The variance is the {spec.variance.method}'s, from solving these equations on each resample."

    def _presumed(self) -> Iterator[str]:
        plan, spec = self.plan, self.plan.spec
        if plan.choices.binary is None and plan.choices.family is None:
            yield f"Logistic outcome models and ratios apply if {spec.outcome} has two values."
        if self.program.schema is None and spec.estimand.by:
            yield f"Without a table, the groups are taken to be the levels 0 and 1 of {listing(spec.estimand.by)}."
        if self.program.schema is None and any(
            getattr(model, "event", None) in spec.treatments for model in plan.models
        ):
            levels = listing(
                dict.fromkeys(str(level) for node in spec.treatments for level in self.program.levels(node))
            )
            yield f"Treatment is taken to have the levels {levels}; any other adds an equation to its model."


def _name(name: Tree) -> str:
    own = next(part for part in walk(name) if part.kind == "text")
    return "".join(map(_piece, own.parts))


def _piece(part: Tree) -> str:
    if part.kind == "operation":
        return f"({part.head.join(map(_piece, part.parts))})"
    return AXES.get(part.head, part.head) if part.kind == "name" else str(part.head)
