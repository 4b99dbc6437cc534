"""A program's expressions as LaTeX."""

import math
import re
from collections.abc import Iterator, Sequence

from dag2est.output.emit.program.program import Program
from dag2est.output.emit.program.tree import NO_SETTING, TABLE, Tree, Variable, arguments_of, branches_of, name, walk
from dag2est.output.emit.scripts.printer import RANKS, needs_brackets
from dag2est.output.emit.symbols import AXES, Symbols
from dag2est.output.emit.tex import scripted, words

LONGEST_SUPERSCRIPT = 10  # a regime with a longer name is numbered
SIGNS = {"<": "<", "<=": r"\le", ">": ">", ">=": r"\ge", "==": "=", "!=": r"\ne", "in": r"\in", "+": "+", "-": "-"}
SIGNS |= {"and": r"\text{ and }", "or": r"\text{ or }"}
TEMPLATES = {"/": r"\frac{#0}{#1}", "**": r"{\left(#0\right)}^{#1}", "//": r"\operatorname{floor}(\frac{#0}{#1})"}
TEMPLATES |= {"%": r"\operatorname{mod}(#0, #1)", "number": r"\mathbf{1}(#0)"}


class MathPrinter:
    """Each kind of tree has a method `_print_` and its kind, and each of the runtime's calls `_call_` and its name."""

    def __init__(self, program: Program) -> None:
        self.program, self.symbols = program, Symbols(program)
        self.regimes = {
            regime.name: words(regime.name) if len(regime.name) <= LONGEST_SUPERSCRIPT else f"{{[{number}]}}"
            for number, regime in enumerate(program.plan.choices.regimes, 1)
        }
        self.designs: dict[str, str] = {}  # the entry of the models that each symbol, perhaps in one case, stands for
        self.used: set[str] = set()  # of the runtime's calls
        self.models: dict[Variable, Tree] = {}  # what each model's variable was last set to
        self._term_visit = "s"

    def tex(self, tree: Tree | None) -> str:
        return "" if tree is None else str(getattr(self, f"_print_{tree.kind}")(tree))

    def factor(self, tree: Tree) -> str:
        is_loose = tree.kind in ("series", "choice") or (tree.kind == "operation" and tree.head in ("+", "-"))
        is_negative = tree.kind == "literal" and self.tex(tree).startswith("-")
        return rf"\left({self.tex(tree)}\right)" if is_loose or is_negative else self.tex(tree)

    def product(self, factors: Sequence[str]) -> str:
        first, *rest = [factor for factor in factors if factor != "1"] or ["1"]
        return first + "".join(rf" \cdot {factor}" if factor[0].isdigit() else f" {factor}" for factor in rest)

    def _print_literal(self, tree: Tree) -> str:
        value = tree.head
        if value is None or isinstance(value, str):
            return "" if value is None else self.regimes.get(value) or words(value)
        if not math.isfinite(value):
            return words(str(value))
        return re.sub(r"^(?:1|(.+))e([-+]\d+)$", _power_of_ten, f"{value:.12g}")

    def _print_name(self, tree: Tree) -> str:
        return self._term_visit if tree.head == "s" else AXES.get(tree.head, tree.head)

    def _print_everyone(self, _: Tree) -> str:
        return "1"

    def _print_no_setting(self, _: Tree) -> str:
        return ""

    def _print_variable(self, tree: Tree) -> str:
        return self.symbols.variable(
            tree.head, [self.tex(part).replace(" + ", "+").replace(" - ", "-") for part in tree.parts]
        )

    def _print_list(self, tree: Tree) -> str:
        return rf"\{{{', '.join(map(self.tex, tree.parts))}\}}"

    def _print_span(self, tree: Tree) -> str:
        return rf"\{{{self.tex(tree.parts[0])}, \ldots, {self.tex(tree.parts[1])}\}}"

    def _print_lookup(self, tree: Tree) -> str:
        """A level of the group."""
        group, variable = tree.parts
        return scripted(f"{{{self.tex(group.parts[1])}}}", words(variable.head))

    def _print_choice(self, tree: Tree) -> str:
        branches, otherwise = branches_of(tree)
        lines = [rf"{self.tex(value)} & \text{{if }} {self.tex(test)}" for test, value in branches]
        lines.append(rf"{self.tex(otherwise)} & \text{{otherwise}}")
        return r"\begin{cases}" + r" \\ ".join(lines) + r"\end{cases}"

    def _print_series(self, tree: Tree) -> str:
        term, visits = tree.parts
        if tree.head == "pooled":  # the row of the stack sums over t
            self._term_visit = "t"
            written, self._term_visit = self.tex(term), "s"
            return written
        limits = "_{s}" if visits.kind == "name" else rf"_{{s \in {self.tex(visits)}}}"
        if visits.kind == "span":
            limits = f"_{{s={self.tex(visits.parts[0])}}}^{{{self.tex(visits.parts[1])}}}"
        sign = r"\sum" if tree.head == "sum" else r"\prod"
        return f"{sign}{limits} {self.factor(term)}"

    def _print_operation(self, tree: Tree) -> str:
        function, parts = tree.head, tree.parts
        if function == "*" or (function == "&" and not any(map(_is_comparison, parts))):
            return self.product(list(map(self.factor, parts)))
        if function in TEMPLATES:
            return re.sub(r"#(\d)", lambda place: self.tex(parts[int(place[1])]), TEMPLATES[function])
        if function == "then":
            return ", ".join(map(self.tex, parts))
        if function in ("&", "|"):
            sign = SIGNS["and" if function == "&" else "or"]
            return f" {sign} ".join(
                f"({self.tex(part)})" if part.head in ("&", "|") else self.tex(part) for part in parts
            )
        if function in SIGNS:
            return f" {SIGNS[function]} ".join(self._operand(part, function, place) for place, part in enumerate(parts))
        return rf"\operatorname{{{function}}}({', '.join(map(self.tex, parts))})"

    def _operand(self, part: Tree, within: str, place: int) -> str:
        is_loose = part.kind == "operation" and part.head in SIGNS and part.head in RANKS
        if (is_loose and needs_brackets(part.head, within, place)) or part.kind == "series":
            return rf"\left({self.tex(part)}\right)"
        return self.factor(part) if part.kind == "literal" and place else self.tex(part)

    def _print_call(self, tree: Tree) -> str:
        (arguments, keywords), function = arguments_of(tree), tree.head[0]
        if tree.kind == "method" and arguments[0] == TABLE:
            function, arguments = {"chance": "regime_chance"}.get(function, function), arguments[1:]
        self.used.add(function)
        return str(getattr(self, f"_call_{function}")(*arguments, **keywords))

    _print_method = _print_call

    def _call_only(self, rows: Tree, value: Tree) -> str:
        return self.product([self.mask(rows), self.factor(value)])

    def mask(self, rows: Tree) -> str:
        if rows.kind == "operation" and rows.head == "&":
            return self.product(list(map(self.mask, rows.parts)))
        return rf"\mathbf{{1}}({self.tex(rows)})" if _is_comparison(rows) else self.factor(rows)

    def _call_values(self, name: Tree, t: Tree | None = None) -> str:
        return self.symbols.column(name.head, self.index(t))

    def _call_kept(self, name: Tree, t: Tree | None = None) -> str:
        return self.symbols.retained(name.head, self.index(t))

    def _call_spared(self, name: Tree, t: Tree) -> str:
        return f"(1 - {self._call_values(name, t)})"

    def _call_shifted(self, mean: Tree, bias: Tree) -> str:
        return rf"\operatorname{{shifted}}({self.tex(mean)}, {self.tex(bias)})"

    def _call_limit(self, side: Tree) -> str:
        return rf"Y_{{\mathrm{{{side.head}}}}}"

    def _call_has(self, name: Tree, level: Tree, t: Tree | None = None) -> str:
        if self.symbols.nodes.get(name.head) in self.symbols.spec.indicators:
            retained = self._call_kept(name, t)
            return rf"\mathbf{{1}}({retained} = {self.level(level)})"
        return rf"\mathbf{{1}}({self._call_values(name, t)} = {self.level(level)})"

    def _call_fixed(self, name: Tree, level: Tree, t: Tree | None = None) -> str:
        return f"{self.symbols.column(name.head, self.index(t), '')}={self.level(level)}"

    def _call_setting(
        self, regime: Tree, name: Tree | None = None, at: Tree | None = None, through: Tree | None = None
    ) -> str:
        return "=".join(self._sides(regime, name, at, through, ""))

    def _call_follows(
        self, regime: Tree, name: Tree | None = None, at: Tree | None = None, through: Tree | None = None
    ) -> str:
        return rf"\mathbf{{1}}({' = '.join(self._sides(regime, name, at, through, 'i'))})"

    def _sides(
        self, regime: Tree, name: Tree | None, at: Tree | None, through: Tree | None, row: str
    ) -> tuple[str, str]:
        """The treatments, and what the regime gives them."""
        visit = rf"\le {self.index(through)}" if through else self.index(at)
        stems = [own for own, node in self.symbols.nodes.items() if node in self.symbols.spec.treatments]
        if name and name.head and len(stems) > 1:
            return self.symbols.column(name.head, visit, row), self.given(regime, visit, name)
        columns = ", ".join(self.symbols.column(own, visit, row) for own in stems)
        return f"({columns})" if len(stems) > 1 else columns, self.given(regime, visit)

    def given(self, regime: Tree, visit: str, name: Tree | None = None) -> str:
        which = f"{{{self.symbols.column(name.head, '', '')}}}" if name else ""
        return scripted("a", which, visit, above="" if regime.kind == "name" else self.tex(regime))

    def _call_regime_chance(self, regime: Tree, name: Tree, t: Tree | None = None, **options: Tree) -> str:
        level = self.level(options["level"]) if "level" in options else self._call_values(name, t)
        which = f"{{{self.symbols.column(name.head, '', '')}}}"
        own = scripted("q", which, self.index(t), "i", above=self.tex(regime))
        return f"{own}({level}){self.under(options.get('setting'))}"

    def _call_predict(self, model: Tree, setting: Tree = NO_SETTING, **options: Tree) -> str:
        offset = f", {self.tex(options['offset'])}" if "offset" in options else ""
        return f"m({self.design(model, options.get('t'))}{self.under(setting)}{offset}; {self.tex(model)})"

    def _call_chance(self, model: Tree, **options: Tree) -> str:
        event, visit = self.model_call(model)[0][2], self._visit_of(model, options.get("t"))
        level = self._call_values(event, visit)
        if "level" in options:
            level = self.level(options["level"])
        elif "regime" in options:
            is_one_of_several = len(set(map(self.symbols.spec.visits.stem_of, self.symbols.spec.treatments))) > 1
            level = self.given(options["regime"], self.index(visit), event if is_one_of_several else None)
        design = self.design(model, options.get("t")) + self.under(options.get("setting"))
        is_retention = self.symbols.nodes.get(event.head) in self.symbols.spec.indicators
        return (
            rf"\pi({design}; {self.tex(model)})" if is_retention else rf"\pi({level} \mid {design}; {self.tex(model)})"
        )

    def model_call(self, model: Tree) -> tuple[tuple[Tree, ...], dict[str, Tree]]:
        """The arguments that a model was fitted with."""
        found = next(part for part in walk(model) if part.kind == "variable")
        return arguments_of([part for part in walk(self.models[found.head]) if is_model(part)][-1])

    def _visit_of(self, model: Tree, t: Tree | None) -> Tree | None:
        return t or (model.parts[0] if model.kind == "variable" and model.parts else None)

    def design(self, model: Tree, t: Tree | None, formula: Tree | None = None) -> str:
        variable = next(part for part in walk(model) if part.kind == "variable")
        cases, visit = list(self._entries_in(formula or self.models[variable.head], ())), self._visit_of(model, t)
        if not cases:
            return "1"
        entries = self.program.constants["MODELS"].head
        numbers = sorted({entries.index(title) + 1 for _, title in cases})
        number = "/".join(map(str, numbers)) if len(entries) > 1 else ""
        number = f"({number})" if number and (self.symbols.spec.visits or len(numbers) > 1) else number
        for conditions, title in cases:
            when = rf"\text{{ if }} {', '.join(conditions)}" if conditions else r"\text{ otherwise}"
            self.designs[scripted(r"\mathbb{X}", number) + (when if len(numbers) > 1 else "")] = title
        is_pooled = visit is not None and is_several(visit)
        return scripted(r"\mathbb{X}", number, "t" if is_pooled else self.index(visit), "i")

    def _entries_in(self, tree: Tree, conditions: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], str]]:
        """The entries of the models that a model or a formula may stand for, each with the tests that lead to it."""
        if tree.kind == "choice":
            branches, otherwise = branches_of(tree)
            for test, value in branches:
                yield from self._entries_in(value, (*conditions, self.tex(test)))
            yield from self._entries_in(otherwise, conditions)
        elif is_model(tree):
            yield from self._entries_in(arguments_of(tree)[0][3], conditions)
        elif tree.kind == "lookup":
            yield from self._entries_in(tree.parts[1], conditions)
        elif tree.kind == "literal":
            yield conditions, tree.head

    def under(self, setting: Tree | None) -> str:
        return f"[{written}]" if (written := self.tex(setting)) else ""

    def index(self, visit: Tree | None) -> str:
        return self.tex(visit).replace(" + ", "+").replace(" - ", "-")

    def level(self, level: Tree) -> str:
        return words(level.head) if level.kind == "literal" and isinstance(level.head, str) else self.tex(level)


def is_several(visits: Tree) -> bool:
    return visits.kind in ("span", "list") or visits == name("VISITS")


def _is_comparison(tree: Tree) -> bool:
    return tree.kind == "operation" and tree.head in (*SIGNS, "|") and tree.head not in ("+", "-")


def _power_of_ten(number: re.Match[str]) -> str:
    power = f"10^{{{int(number[2])}}}"
    return rf"{number[1]} \cdot {power}" if number[1] else power


def is_model(tree: Tree) -> bool:
    return tree.kind == "method" and tree.head[0] in ("regression", "probability")
