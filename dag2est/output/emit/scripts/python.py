"""A program as a standalone Python script on delicatessen."""

import math
import re
from collections.abc import Sequence
from typing import Any

from dag2est.output.emit.program.program import Program
from dag2est.output.emit.program.tree import Tree, arguments_of, literal, operation
from dag2est.output.emit.scripts import about
from dag2est.output.emit.scripts.bundle import bundled
from dag2est.output.emit.scripts.layout import WIDTH, Code, enclosed, laid_out, wrapped
from dag2est.output.emit.scripts.printer import Printer
from dag2est.study.expressions.operations import OPERATIONS

USAGE = "Written by dag2est. Run it with a CSV, TSV or Parquet file, or call `estimate(*stack(frame))`."
LONGEST_STRING = 90  # a longer one may be broken into several
NUMPY_NAMES = {"round": "rint", "ifelse": "where"}
SERIES = {"sum": ("sum(", ")"), "all": ("np.all([", "], axis=0)"), "pooled": ("np.array([", "])")}
SERIES["listed"] = "[", "]"


class PythonPrinter(Printer):
    indent, assign = "    ", "="
    signs = {"number": "1.0", "then": "+"}  # noqa: RUF012
    functions = {  # noqa: RUF012
        name: f"np.{NUMPY_NAMES.get(name, name)}"
        for name in OPERATIONS
        if name.isidentifier() and name not in ("expit", "logit")
    }

    def string(self, text: str) -> str:
        return repr(text) if '"' in text else f'"{repr(text)[1:-1]}"'

    def long_string(self, text: str) -> Code:
        pieces = [""]
        for part in re.split(r"(?= \+ )" if " + " in text else r"(?= )", text):
            if len(pieces[-1] + part) > LONGEST_STRING:
                pieces.append("")
            pieces[-1] += part
        items = tuple(Code(self.string(piece)) for piece in pieces if piece)
        return Code(self.string(text), "(", items if len(items) > 1 else (), ")", "", is_packed=False)

    def block(self, keyword: str, head: Code, body: list[str], room: int) -> list[str]:
        return [*laid_out(head.within(f"{keyword} ", ":"), room, self.indent), *body]

    def declaration(self, names: list[str]) -> list[str]:
        line = f"{', '.join(names)} = {', '.join('{}' for _ in names)}"
        return [line] if len(line) < WIDTH - len(self.indent) else [f"{name} = {{}}" for name in names]

    def keyword(self, word: str) -> str:
        return f"{word}="

    def branch(self, test: str, value: Code) -> Code:
        return value.within("", f" if {test}")

    def value(self, value: Any) -> Code:
        if isinstance(value, str):
            return self.long_string(value)
        is_special = isinstance(value, float) and not math.isfinite(value)
        return Code(str(value).replace("inf", "np.inf").replace("nan", "np.nan") if is_special else repr(value))

    def _print_literal(self, tree: Tree) -> Code:
        return self.value(tree.head)

    _print_truth = _print_literal

    def _print_everyone(self, _: Tree) -> str:
        return "table.everyone"

    def _print_no_setting(self, _: Tree) -> str:
        return "()"

    def _print_method(self, tree: Tree) -> Code:
        (owner, *arguments), keywords = arguments_of(tree)
        return self.called(f"{self.operand(owner, '**', 0).flat}.{tree.head[0]}", arguments, keywords)

    def _print_text(self, tree: Tree) -> Code:
        if all(part.kind == "literal" for part in tree.parts):
            return self.long_string("".join(str(part.head) for part in tree.parts))
        fixed = (re.sub(r"([{}])", r"\1\1", str(part.head)) for part in tree.parts)
        pieces = (
            own if part.kind == "literal" else f"{{{self.flat(part)}}}"
            for part, own in zip(tree.parts, fixed, strict=True)
        )
        return Code(f"f{self.string(''.join(pieces))}")

    def _print_list(self, tree: Tree) -> Code:
        return enclosed("[", map(self.code, tree.parts), "]")

    def _print_mapping(self, tree: Tree) -> Code:
        entries = zip(tree.head, map(self.code, tree.parts), strict=True)
        return enclosed("{", (code.within(f"{self.value(key).flat}: ") for key, code in entries), "}")

    def _print_lookup(self, tree: Tree) -> Code:
        return enclosed(f"{self.flat(tree.parts[0])}[", [self.code(tree.parts[1])], "]")

    def _print_span(self, tree: Tree) -> Code:
        first, last = tree.parts
        limits = [first, _plus(last, tree.head), literal(-1)] if tree.head < 0 else [first, _plus(last, 1)]
        return self.called("range", limits[1:] if limits[:-1] == [literal(0)] else limits, {})

    def _print_series(self, tree: Tree) -> Code:
        (term, visits), (opening, closing) = tree.parts, SERIES[tree.head]
        items = self.code(term), self.code(visits).within("for s in ")
        return Code(f"{opening}{items[0].flat} {items[1].flat}{closing}", opening, items, closing, "")

    def _print_formula(self, tree: Tree) -> Code:
        return self.long_string(formula_text(tree))

    def _print_quoted(self, tree: Tree) -> Code:
        return self.long_string(_InFormula().flat(tree.parts[0]))


class _InFormula(PythonPrinter):
    def long_string(self, text: str) -> Code:
        """Nothing in a level may mean anything to formulaic, or to the runtime's search for variables."""
        escaped = "".join(char if char.isalnum() or char in " _.,+-<>=/" else f"\\U{ord(char):08x}" for char in text)
        return Code(f"'{escaped}'")


def formula_text(formula: Tree) -> str:
    return " + ".join(_InFormula().terms(formula))


def _plus(number: Tree, more: int) -> Tree:
    if number.kind == "literal":
        return literal(number.head + more)
    if number.kind == "operation" and number.head in "+-" and number.parts[1].kind == "literal":
        more += number.parts[1].head if number.head == "+" else -number.parts[1].head
        number = number.parts[0]
    return operation("+" if more > 0 else "-", number, literal(abs(more))) if more else number


def python_script(program: Program, warnings: Sequence[str], is_prepared: bool) -> str:
    paragraphs = [*about.about(program.plan, warnings, program.schema is not None), USAGE]
    if is_prepared:
        paragraphs.append(about.PREPARED)
    text = "\n".join(wrapped(paragraphs, WIDTH - 10)).replace("\\", "\\\\").replace('"""', r"\"\"\"")
    printer = PythonPrinter()
    constants = [line for name, value in program.constants.items() for line in printer.constant(name, value)]
    equations = _function("equations(table, stack)", about.EQUATIONS, program.equations)
    reading = [*_function("read(data)", about.READING, program.reading), "    return table"]
    own = "\n\n\n".join("\n".join(lines) for lines in (constants, equations, reading))
    shared = {
        name: "\n".join(laid_out(printer.code(value).within(f"{name} = "), WIDTH, printer.indent))
        for name, value in about.runtime_constants(program.plan).items()
    }
    return bundled(f'"""{text}\n"""', own, shared)


def _function(signature: str, docstring: str, statements: Sequence[Tree]) -> list[str]:
    return [f"def {signature}:", f'    """{docstring}"""', *PythonPrinter(statements).body(statements)]
