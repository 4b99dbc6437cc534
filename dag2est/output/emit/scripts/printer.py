"""What printing a program has in common in every language. Users' text enters code only through `string`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar

from dag2est.output.emit.program.tree import LOGICAL, Tree, Variable, arguments_of, branches_of, walk
from dag2est.output.emit.scripts.layout import WIDTH, Code, enclosed, laid_out, run_of, wrapped
from dag2est.study.expressions.tree import COMPARISONS

# The loosest first. The languages disagree about some, so those are always bracketed.
PRECEDENCE = (("or",), ("and",), (*COMPARISONS, "in"), ("+", "-", "then"), ("*", "/", "number"), ("**",))
RANKS = {sign: rank for rank, signs in enumerate(PRECEDENCE) for sign in signs}
ALWAYS_BRACKETED = (*LOGICAL, "//", "%")


class Printer(ABC):
    """A language says how it differs. Each kind of expression has a method `_print_` and its kind."""

    indent: ClassVar[str]
    assign: ClassVar[str]
    signs: ClassVar[dict[str, str]]  # of operators
    functions: ClassVar[dict[str, str]]  # of operations, and of the runtime

    def __init__(self, statements: Sequence[Tree] = ()) -> None:
        self.read, self.indexed = _uses(statements)

    @abstractmethod
    def string(self, text: str) -> str: ...

    @abstractmethod
    def block(self, keyword: str, head: Code, body: list[str], room: int) -> list[str]:
        """A loop or a condition, around lines that are indented already."""

    @abstractmethod
    def declaration(self, names: list[str]) -> list[str]:
        """Of the variables that have indices."""

    def code(self, tree: Tree) -> Code:
        found = getattr(self, f"_print_{tree.kind}")(tree)
        return Code(found) if isinstance(found, str) else found

    def flat(self, tree: Tree) -> str:
        return self.code(tree).flat

    def body(self, statements: Sequence[Tree]) -> list[str]:
        """Of a function."""
        lines = self.declaration([variable.name for variable in self.indexed]) if self.indexed else []
        return self.indented([*lines, *self.lines(statements, WIDTH - len(self.indent))])

    def indented(self, lines: Iterable[str]) -> list[str]:
        lines = list(lines)
        return [self.indent + line if line else "" for line in (lines[1:] if lines[:1] == [""] else lines)]

    def lines(self, statements: Iterable[Tree], room: int) -> Iterator[str]:
        for statement in statements:
            if statement.kind == "comment":
                yield from ["", *(f"# {line}" for line in wrapped([statement.head], room - 2))]
            elif statement.kind in ("loop", "when"):
                head, *inner = statement.parts
                body = self.indented(self.lines(inner, room - len(self.indent)))
                if statement.kind == "loop":
                    yield from self.block("for", self.domain(head).within(f"{statement.head} in "), body, room)
                else:
                    yield from self.block("if", self.code(head), body, room)
            else:
                yield from laid_out(self.code(statement), room, self.indent)

    def constant(self, name: str, value: Tree) -> list[str]:
        code = self.code(value)._replace(is_packed=value.kind != "mapping")
        return laid_out(code.within(f"{name} {self.assign} "), WIDTH, self.indent)

    def domain(self, values: Tree) -> Code:
        return self.code(values)

    def _print_assignment(self, tree: Tree) -> Code:
        target, value = tree.parts
        is_read = target.kind != "variable" or target.head in self.read
        return self.code(value).within(f"{self.flat(target)} {self.assign} " if is_read else "")

    def _print_name(self, tree: Tree) -> str:
        return str(tree.head)

    def _print_variable(self, tree: Tree) -> str:
        own: Variable = tree.head
        return f"{own.name}[{', '.join(map(self.flat, tree.parts))}]" if own in self.indexed else own.name

    def _print_call(self, tree: Tree) -> Code:
        return self.called(self.functions.get(tree.head[0], tree.head[0]), *arguments_of(tree))

    def called(self, function: str, arguments: Sequence[Tree], keywords: dict[str, Tree]) -> Code:
        named = (self.code(value).within(self.keyword(word)) for word, value in keywords.items())
        return enclosed(f"{function}(", [*map(self.code, arguments), *named], ")")

    @abstractmethod
    def keyword(self, word: str) -> str: ...

    def _print_operation(self, tree: Tree, is_bracketed: bool = False) -> Code:
        if not self.is_operator(tree):
            return self.called(self.functions.get(tree.head, tree.head), tree.parts, {})
        first, *rest = (self.operand(part, tree.head, place) for place, part in enumerate(tree.parts))
        if tree.head == "number":
            return run_of([first.within(f"{self.signs['number']} * ")], is_bracketed)
        sign = self.signs.get(tree.head, tree.head)
        return run_of([first, *(part.within(f"{sign} ") for part in rest)], is_bracketed)

    def is_operator(self, tree: Tree) -> bool:
        is_infix = tree.kind == "operation" and tree.head not in self.functions
        return is_infix and (tree.head in RANKS or tree.head in ALWAYS_BRACKETED)

    def operand(self, part: Tree, within: str, place: int) -> Code:
        if part.kind == "choice":
            return self.chosen(part, is_bracketed=True)
        if self.is_operator(part):
            return self._print_operation(part, needs_brackets(part.head, within, place))
        code = self.code(part)
        return code.within("(", ")") if code.flat.startswith("-") else code

    def terms(self, formula: Tree) -> list[str]:
        """Of a right-hand side, in which arithmetic needs I()."""
        factors = [
            [f"I({self.flat(own)})" if self.is_operator(own) else self.flat(own) for own in term.parts]
            for term in formula.parts
        ]
        written = [":".join(term) for term in factors if term]
        return (written or ["1"]) if [] in factors else ["0", *written]

    def _print_choice(self, tree: Tree) -> Code:
        return self.chosen(tree, is_bracketed=False)

    def chosen(self, tree: Tree, is_bracketed: bool) -> Code:
        branches, otherwise = branches_of(tree)
        items = [self.branch(self.flat(test), self.value_of(value)) for test, value in branches]
        first, *rest = [*items, self.value_of(otherwise)]
        return run_of([first, *(item.within("else ") for item in rest)], is_bracketed)

    def value_of(self, value: Tree) -> Code:
        return self.chosen(value, is_bracketed=True) if value.kind == "choice" else self.code(value)

    @abstractmethod
    def branch(self, test: str, value: Code) -> Code: ...


def needs_brackets(inner: str, outer: str, place: int) -> bool:
    if inner in ALWAYS_BRACKETED or outer in ALWAYS_BRACKETED:
        return not (inner == outer and inner in LOGICAL)
    is_alone = outer in (*COMPARISONS, "**")  # neither may be chained
    return RANKS[inner] < RANKS[outer] or (RANKS[inner] == RANKS[outer] and (place > 0 or is_alone))


def _uses(statements: Sequence[Tree]) -> tuple[set[Variable], dict[Variable, None]]:
    """The variables that are read, and those that need their indices: some loop reads what it has not just set."""
    read, indexed = set[Variable](), dict[Variable, None]()
    waiting = [statements]
    while waiting:
        targets, sources = dict[Variable, set[Tree]](), list[Tree]()
        for statement in _unguarded(waiting.pop()):
            if statement.kind == "loop":
                waiting.append(statement.parts[1:])
            elif statement.kind == "assignment":
                target, value = statement.parts
                targets.setdefault(target.head, set()).add(target)
                sources += (part for part in walk(value) if part.kind == "variable")
        read.update(source.head for source in sources)
        indexed |= {own.head: None for own in sources if own.parts and targets.get(own.head) != {own}}
    return read, dict.fromkeys(sorted(indexed, key=lambda own: own.name))


def _unguarded(statements: Iterable[Tree]) -> Iterator[Tree]:
    for statement in statements:
        yield from _unguarded(statement.parts[1:]) if statement.kind == "when" else [statement]
