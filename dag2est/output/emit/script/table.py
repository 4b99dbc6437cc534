"""The lines that turn a data frame into numbers, and right-hand sides rewritten for the columns that they make."""

from collections.abc import Iterator

from dag2est.output.emit.levels import ZERO_OR_ONE, treatment_coding
from dag2est.output.emit.script.code import Names, enclosed, listed, literal
from dag2est.output.emit.settings import rows_used, rules_used
from dag2est.plan.nodes import RATIOS, Contrast, Design, Limit, Model, Node, Probability
from dag2est.plan.plan import Plan
from dag2est.study.expressions.rules import LEVEL, Possible, Rule
from dag2est.study.expressions.terms import BASES, STANDARDIZERS, terms_text
from dag2est.study.expressions.tree import COMPARISONS, Call, Column, Constant, Expression, parts
from dag2est.study.spec import Level
from dag2est.tables.cohort.coding import MOST_TREATMENT_LEVELS
from dag2est.tables.columns.levels import plain, truth_of
from dag2est.tables.columns.schema import Coding, Schema

# Names that mean something in a formula, or as an argument of Design.matrix.
RESERVED = ("I", "Q", "np", "rows", "self", "Intercept", *BASES, *STANDARDIZERS)
LOGICAL = ("&", "|")


class ScriptTable:
    """The script's `table`: a column under a plain name for each treatment and each covariate that the plan uses."""

    def __init__(self, plan: Plan, schema: Schema | None, is_clean: bool) -> None:
        self.plan, self.spec, self.schema, self.is_clean = plan, plan.spec, schema, is_clean
        self.treatments = {node: self.spec.columns_of(node)[0] for node in self.spec.treatments}
        self.codings = dict(schema.codings) if schema else {}
        self.codings |= {column: treatment_coding(plan, schema, node) for node, column in self.treatments.items()}
        self.types: dict[str, str] = dict(self.spec.types)
        if schema is None:
            self._presume_groups()
        self.rules = rules_used(plan)
        conditions = dict.fromkeys(pair for rows in rows_used(plan) for pair in rows.following)
        groups = [
            (self.column(name), level)
            for name, level in conditions
            if name not in self.spec.indicators and not isinstance(level, Rule | Possible)
        ]
        self._names = Names(RESERVED)
        others = [*(column for rule in self.rules for column in rule.columns), *dict(groups)]
        self.columns = list(dict.fromkeys([*self.treatments.values(), *self._modelled(), *others]))
        for column in sorted(self.columns, key=lambda column: not column.isidentifier()):
            self.name(column)
        factors = [factor for model in plan.models for factor in model.design.factors]
        factors += [Call("I", (term,)) for model in plan.models for term in model.design.offsets]
        # As an argument of I(), a column that a rule gives as it is counts as arithmetic too.
        factors += [Call("I", (part,)) for rule in self.rules for part in self._numbers_in(rule)]
        calls = [part for own in factors for part in parts(own) if isinstance(part, Call) and part.function != "C"]
        self._comparisons = list(dict.fromkeys([*filter(None, map(self._compared, calls)), *groups]))
        plain_calls = (call for call in calls if not self._compared(call) and not self._are_alike(call))
        self._in_arithmetic = {x.name for call in plain_calls for x in call.arguments if isinstance(x, Column)}
        self._as_codes = {*self.treatments.values(), *others, *dict(self._comparisons)}

    def _presume_groups(self) -> None:
        """Without a table, a variable of `by` is 0 or 1. A series has one type and one coding."""
        series = self.spec.visits.columns.values() if self.spec.visits else ()
        for name in (*self.spec.estimand.by, *self.spec.estimand.among):
            if name not in (*self.treatments, *self.spec.indicators):
                columns = next((own for own in series if name in own), (name,))
                self.types = dict.fromkeys(columns, "categorical") | self.types
                self.codings |= dict.fromkeys(columns, ZERO_OR_ONE) if name in self.spec.estimand.by else {}

    def _numbers_in(self, rule: Rule) -> Iterator[Expression]:
        """The parts of a rule that are worked out as numbers, and are not levels passed on."""
        yield from (chance for _, chance in rule.chances)
        waiting = [rule.value] if rule.value else []
        while waiting:
            match part := waiting.pop():
                case Call("ifelse", (test, *branches)):
                    yield test
                    waiting += branches
                case Column(name) if self.passes_on(rule, name):
                    pass
                case _:
                    yield part

    def passes_on(self, rule: Rule, column: str) -> bool:
        coding = self.codings[rule.column]
        return column == rule.column or (bool(coding.levels) and self.codings.get(column) == coding)

    def column(self, name: str) -> str:
        """Of a treatment, or of a group's variable."""
        return self.treatments.get(name, name)

    def has(self, name: str, level: Level) -> str:
        """The mask of the rows where a treatment or a group's variable has this level."""
        column, number = self._sides(self.column(name), level)
        return f"(table[{literal(column.name)}] == {literal(number.value)}).to_numpy()"

    def _modelled(self) -> list[str]:
        return [column for model in self.plan.models for column in model.design.columns]

    def name(self, column: str) -> str:
        return self._names(column, column)

    def code(self, treatment: str, level: Level) -> str:
        return literal(self.codings[self.treatments[treatment]].number(level))

    def entries(self) -> dict[str, str]:
        """The code for each column, by its name."""
        entries = {self.name(column): self._reading(column) for column in self.columns}
        for column, level in self._comparisons:
            if column not in self.codings:
                entries[self._comparison(column, level)] = f"compared({raw(column)}, {literal(level)})"
        return entries

    def lines(self) -> Iterator[str]:
        entries = [f"{literal(name)}: {code}" for name, code in self.entries().items()]
        yield enclosed("table = pd.DataFrame({", entries, "})")
        yield from self._outcome(raw(self.spec.columns_of(self.spec.outcome)[0]))

    def formula(self, design: Design) -> str:
        terms = tuple(tuple(map(self._factor, term)) for term in design.fitted_terms)
        return terms_text(terms, str, numpy=True)

    def with_offset(self, design: Design, name: str) -> list[str]:
        terms = tuple((Call("I", (self.operand(term),)),) for term in design.offsets)
        return [f"add_offset({name}, {literal(terms_text(terms, str, numpy=True))})"] * bool(terms)

    def _reading(self, column: str) -> str:
        coding, stated = self.codings.get(column), self.types.get(column)
        arithmetic = column in self._in_arithmetic
        if coding is None and stated is None:
            return f"covariate({raw(column)}{', arithmetic=True' * arithmetic})"
        if coding is None:
            return raw(column) if stated == "categorical" and not arithmetic else f"numbers({raw(column)})"
        if not coding.levels or (arithmetic and not coding.arithmetic):
            return f"numbers({raw(column)})"
        if self.schema is None and stated is None and coding.arithmetic and len(coding.levels) > MOST_TREATMENT_LEVELS:
            raise self.spec.origin.error(
                ("regimes",),
                f"the regimes give '{column}' {len(coding.levels)} values, so it may be a dose or a category. "
                "Say which under `types`, or give the table.",
            )
        if arithmetic or column in self._as_codes:
            return self.coded(raw(column), coding)
        return f"numbers({raw(column)})" if self.is_clean else raw(column)

    def coded(self, values: str, coding: Coding) -> str:
        codes = [] if coding.levels == coding.numbers else [f"codes={listed(coding.numbers)}"]
        opening = "numbers(" if self.is_clean and not codes else "coded("
        return enclosed(opening, [values, listed(coding.levels), *codes], ")")

    def _outcome(self, source: str) -> Iterator[str]:
        spec, choices = self.spec, self.plan.choices
        (column,) = spec.columns_of(spec.outcome)
        if choices.binary is False or self.schema is not None:
            values = self.coded(source, self.codings[column]) if choices.binary else f"numbers({source})"
            hidden = ".fillna(0).to_numpy()  # hidden rows enter no equation"
            yield f"y = {values}{hidden if spec.hiders_of(spec.outcome) else '.to_numpy()'}"
        else:
            values = source + '.astype("category")' * (spec.types.get(column) == "categorical")
            event = "" if spec.event is None else f", {literal(spec.event)}"
            yield f"y, {'binary' if self.decides_family else '_'} = outcome({values}{event})"
        if any(isinstance(item, Limit) for item in self.plan.items):
            yield f"y_low, y_high = np.sort(y[{source}.notna().to_numpy()])[[0, -1]]"
        if choices.family in ("binomial", "poisson") and not choices.binary:
            test, allowed = (" or y.max() > 1", "from 0 to 1") if choices.family == "binomial" else ("", "of 0 or more")
            yield f"if y.min() < 0{test}:"
            yield f'    raise ValueError("the {choices.family} family needs an outcome {allowed}")'

    @property
    def decides_family(self) -> bool:
        """Whether the script's `binary` chooses the links or the ratios at run time."""
        return self.plan.choices.binary is None and self.plan.choices.family != "binomial"

    def needs_binary(self, node: Node) -> bool:
        if not isinstance(node, Contrast) or node.measure not in RATIOS or not self.decides_family:
            return False
        return node.measure == "odds_ratio" or self.plan.choices.family != "poisson"

    def levels(self, model: Model) -> tuple[Level, ...]:
        """Of the treatment that it models, if any."""
        column = self.treatments.get(model.event) if isinstance(model, Probability) else None
        return () if column is None else self.codings[column].levels

    def _factor(self, factor: Expression) -> Expression:
        rewritten = _without_repeats(self._rewritten(factor), [])
        return Call("C", (rewritten,)) if isinstance(factor, Column) and self._categorical(factor.name) else rewritten

    def _categorical(self, column: str) -> bool:
        coding = self.codings.get(column)
        if coding is None:
            return self.types.get(column) == "categorical"
        zero_or_one = coding.arithmetic and coding.numbers == (0, 1) and column in self.treatments.values()
        return bool(coding.levels) and not (zero_or_one and column not in self.types)

    def _rewritten(self, expression: Expression) -> Expression:
        """In the table's names. A comparison is 0 or 1 in a study but a boolean in pandas, so each is converted."""
        if not isinstance(expression, Call):
            return Column(self.name(expression.name)) if isinstance(expression, Column) else expression
        if compared := self._compared(expression):
            return Call(expression.function, self._sides(*compared))
        match expression:
            case Call("==" | "!=" as sign, (Constant(number), Constant(str() as level))):  # before the first visit
                return Constant(int((number == truth_of(level, {})) == (sign == "==")))
            case Call(function, (Constant(level),)) if function == LEVEL:
                raise self.spec.origin.error(
                    ("regimes",), f"a rule does arithmetic on the text '{level}'. Give it, or compare a column with it."
                )
        rewrite = self._rewritten if expression.function == "C" or self._are_alike(expression) else self.operand
        arguments = list(map(rewrite, expression.arguments))
        if expression.function in LOGICAL:
            arguments = [side if _is_boolean(side) else Call("!=", (side, Constant(0))) for side in arguments]
        elif expression.function != "C":
            arguments = [Call("*", (Constant(1.0), side)) if _is_boolean(side) else side for side in arguments]
        return Call(expression.function, tuple(arguments), expression.options)

    def operand(self, expression: Expression) -> Expression:
        """Arithmetic is on the table's own codes, even where value labels made them 0 and 1."""
        rewritten = self._rewritten(expression)
        coding = self.codings.get(expression.name) if isinstance(expression, Column) else None
        if coding is None or (codes := (coding.in_codes(0), coding.in_codes(1))) == (0, 1):
            return rewritten
        no, step = Constant(plain(codes[0])), Constant(plain(codes[1] - codes[0]))
        return Call("+", (no, Call("*", (step, rewritten))))

    def _compared(self, call: Call) -> tuple[str, Level] | None:
        """The column and the level, if the call asks whether a categorical column has that level."""
        match call:
            case Call("==" | "!=", (Column(name), Constant(level))):
                coding = self.codings.get(name)
                categorical = bool(coding.levels) if coding else self.types.get(name) == "categorical"
                return (name, level) if categorical or isinstance(level, str) else None
        return None

    def _are_alike(self, call: Call) -> bool:
        """Whether the call asks if two columns with the same levels agree."""
        codings = [self.codings.get(side.name) if isinstance(side, Column) else None for side in call.arguments]
        return call.function in ("==", "!=") and bool(codings[0] and codings[0].levels) and codings[0] == codings[1]

    def _sides(self, column: str, level: Level) -> tuple[Column, Constant]:
        if column not in self.codings:
            return Column(self._comparison(column, level)), Constant(1)
        if self.codings[column].position(level) is None:
            remedy = "Correct it" if self.schema else "Correct it, or give the table"
            raise self.spec.origin.error((), f"{column} == {level!r} names no known level of '{column}'. {remedy}.")
        return Column(self.name(column)), Constant(plain(self.codings[column].number(level)))

    def _comparison(self, column: str, level: Level) -> str:
        return self._names((column, level), f"{column} is {level}")


def raw(column: str) -> str:
    return f"raw[{literal(column)}]"


def _without_repeats(expression: Expression, seen: list[Expression]) -> Expression:
    """formulaic remembers the mean for only one of a factor's identical center() calls, so each is spelt apart."""
    if not isinstance(expression, Call):
        return expression
    if expression.function == "logit":  # its code repeats its argument
        expression = Call("log", (Call("/", (*expression.arguments, Call("-", (Constant(1), *expression.arguments)))),))
    call = Call(expression.function, tuple(_without_repeats(x, seen) for x in expression.arguments), expression.options)
    while call.function in STANDARDIZERS and call in seen:
        call = Call(call.function, (Call("I", call.arguments),))
    seen.append(call)
    return call


def _is_boolean(expression: Expression) -> bool:
    return isinstance(expression, Call) and expression.function in (*COMPARISONS, *LOGICAL)
