"""A program as a standalone R script, which needs no package."""

import math
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

from dag2est.output.emit.program.program import Program
from dag2est.output.emit.program.tree import TABLE, Tree, arguments_of, name
from dag2est.output.emit.scripts import about
from dag2est.output.emit.scripts.layout import WIDTH, Code, enclosed, laid_out, run_of, wrapped
from dag2est.output.emit.scripts.printer import Printer

USAGE = "Written by dag2est. Run `Rscript estimator.R TABLE.csv [OUT.csv]`, or source it and call `estimate(frame)`."
UTF_8 = 'if (!l10n_info()[["UTF-8"]]) invisible(Sys.setlocale("LC_CTYPE", "C.UTF-8"))'
SPECIAL = {"None": "NULL", "True": "TRUE", "False": "FALSE", "nan": "NA", "inf": "Inf", "-inf": "-Inf"}
NAMED_LISTS = (name("REGIMES"), name("GROUPS"))


class RPrinter(Printer):
    indent, assign = "  ", "<-"
    signs = {"number": "1", "**": "^", "//": "%/%", "%": "%%", "in": "%in%", "and": "&&", "or": "||"}  # noqa: RUF012
    functions = {"then": "c", "C": "factor", "mean": "mean_of"}  # noqa: RUF012

    def string(self, text: str) -> str:
        return '"{}"'.format("".join(map(_escaped, text)))

    def block(self, keyword: str, head: Code, body: list[str], room: int) -> list[str]:
        return [*laid_out(head.within(f"{keyword} (", ") {"), room, self.indent), *body, "}"]

    def declaration(self, names: list[str]) -> list[str]:
        return [
            "; ".join(f"{name} <- indexed()" for name in names[start : start + 4]) for start in range(0, len(names), 4)
        ]

    def domain(self, values: Tree) -> Code:
        return self.code(values).within("names(", ")") if values in NAMED_LISTS else self.code(values)

    def keyword(self, word: str) -> str:
        return f"{word} = "

    def branch(self, test: str, value: Code) -> Code:
        return value.within(f"if ({test}) ")

    def value(self, value: Any) -> str:
        if isinstance(value, str):
            return self.string(value)
        is_special = value is None or isinstance(value, bool) or not math.isfinite(value)
        return SPECIAL[str(value)] if is_special else repr(value)

    def _print_literal(self, tree: Tree) -> str:
        return self.value(tree.head)

    _print_truth = _print_literal

    def _print_everyone(self, _: Tree) -> str:
        return "table$everyone"

    def _print_no_setting(self, _: Tree) -> str:
        return "list()"

    def _print_method(self, tree: Tree) -> Code:
        function = "regime_chance" if (tree.head[0], tree.parts[0]) == ("chance", TABLE) else tree.head[0]
        return self.called(self.functions.get(function, function), *arguments_of(tree))

    def _print_text(self, tree: Tree) -> Code:
        pieces: list[Any] = []
        for part in tree.parts:
            if part.kind == "literal" and pieces and isinstance(pieces[-1], str):
                pieces[-1] += str(part.head)
            else:
                pieces.append(str(part.head) if part.kind == "literal" else self.code(part))
        codes = [Code(self.string(piece)) if isinstance(piece, str) else piece for piece in pieces if piece]
        return codes[0] if len(codes) == 1 else enclosed("paste0(", codes, ")")

    def _print_list(self, tree: Tree) -> Code:
        return enclosed("c(" if tree.parts else "logical(", map(self.code, tree.parts), ")")

    def _print_mapping(self, tree: Tree) -> Code:
        entries = zip(tree.head, map(self.code, tree.parts), strict=True)
        return enclosed("list(", (code.within(f"{self.string(str(key))} = ") for key, code in entries), ")")

    def _print_lookup(self, tree: Tree) -> Code:
        return enclosed(f"{self.flat(tree.parts[0])}[[", [self.code(tree.parts[1])], "]]")

    def _print_span(self, tree: Tree) -> str:
        return ":".join(self.operand(end, "**", 1).flat for end in tree.parts)

    def _print_series(self, tree: Tree) -> Code:
        term, visits = map(self.code, tree.parts)
        return enclosed(f"{tree.head}_over(", [visits, term.within("function(s) ")], ")")

    def _print_formula(self, tree: Tree) -> Code:
        first, *rest = self.terms(tree)
        return run_of([Code(first), *(Code(f"+ {term}") for term in rest)]).within("~ ")

    def _print_quoted(self, tree: Tree) -> Code:
        return self.code(tree.parts[0]).within("~ ")


def _escaped(char: str) -> str:
    if char in '"\\':
        return f"\\{char}"
    return char if char.isascii() and char.isprintable() else f"\\U{{{ord(char):x}}}"


def r_script(program: Program, warnings: Sequence[str]) -> str:
    paragraphs = [*about.about(program.plan, warnings, program.schema is not None), USAGE, about.PREPARED]
    printer = RPrinter()
    own = [
        [line for name, value in program.constants.items() for line in printer.constant(name, value)],
        [f"# {about.EQUATIONS}", "equations <- function(table, stack) {", *_body(program.equations), "}"],
        [f"# {about.READING}", "read <- function(data) {", *_body(program.reading), "  table", "}"],
        [f"# {about.HELPERS}"],
        [
            line
            for name, value in about.runtime_constants(program.plan).items()
            for line in laid_out(printer.code(value).within(f"{name} <- "), WIDTH, printer.indent)
        ],
    ]
    if any("\\U{" in line for lines in own for line in lines):  # or else R could not hold such names
        own.insert(0, [UTF_8])
    head = [f"# {line}".rstrip() for line in wrapped(paragraphs, WIDTH - 10)]
    runtime = files(__package__).joinpath("runtime.R").read_text("utf-8")
    return "\n\n".join("\n".join(lines) for lines in (head, *own)) + "\n" + runtime


def _body(statements: Sequence[Tree]) -> list[str]:
    return RPrinter(statements).body(statements)
