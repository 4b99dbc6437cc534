"""Copies into a Python script the helpers that it uses, with their constants and imports, and no others."""

import ast
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from dag2est.output.emit.scripts.about import HELPERS

OWN_FUNCTIONS = ("read", "equations")
RUN = 'if __name__ == "__main__":\n    main()\n'


class Piece(NamedTuple):
    """A function, a constant, a class's head or one of its methods."""

    name: str
    text: str
    mentions: frozenset[str]  # names, and attributes with a dot before them
    owner: str = ""  # of a method
    is_constant: bool = False


def bundled(docstring: str, own: str, constants: Mapping[str, str]) -> str:
    """`constants` take the place of the runtime's empty ones."""
    imports, pieces = _runtime()
    used = {*_mentions(ast.parse(own)), "stack", "estimate", "main", ".__init__"}
    kept: list[Piece] = []
    while more := [
        one for one in pieces if one not in kept and one.name in used and (one.owner in used or not one.owner)
    ]:
        kept += more
        used.update(*(piece.mentions for piece in more))
    kept = [piece for piece in pieces if piece in kept and piece.name not in OWN_FUNCTIONS]
    top = "\n".join(constants.get(piece.name, piece.text) for piece in kept if piece.is_constant)
    helpers = "".join(("\n\n" if piece.owner else "\n\n\n") + piece.text for piece in kept if not piece.is_constant)
    return f"{docstring}\n\n{_imports(imports, used)}\n\n{own}\n\n\n# {HELPERS}\n\n{top}{helpers}\n\n\n{RUN}"


def _imports(imports: Iterable[ast.Import | ast.ImportFrom], used: set[str]) -> str:
    lines = []
    for node in imports:
        if names := [alias for alias in node.names if (alias.asname or alias.name) in used]:
            lines.append(ast.unparse(type(node)(**{**vars(node), "names": names})))
    return "\n".join(lines).replace("import numpy", "\nimport numpy")


@cache
def _runtime() -> tuple[list[ast.Import | ast.ImportFrom], list[Piece]]:
    source = files(__package__).joinpath("runtime.py").read_text("utf-8")
    lines, statements, pieces = source.splitlines(), ast.parse(source).body, []

    def text(first: ast.stmt, last: ast.stmt) -> str:
        start = min(part.lineno for part in (first, *getattr(first, "decorator_list", ())))
        return "\n".join(lines[start - 1 : last.end_lineno])

    for node in statements:
        if isinstance(node, ast.ClassDef):
            pieces.append(Piece(node.name, text(node, node.body[0]), frozenset()))
            methods = (own for own in node.body if isinstance(own, ast.FunctionDef))
            pieces += [Piece(f".{own.name}", text(own, own), _mentions(own), node.name) for own in methods]
        elif isinstance(node, ast.FunctionDef):
            pieces.append(Piece(node.name, text(node, node), _mentions(node)))
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            pieces.append(Piece(ast.unparse(target), text(node, node), _mentions(node.value), is_constant=True))
    return [node for node in statements if isinstance(node, ast.Import | ast.ImportFrom)], pieces


def _mentions(node: ast.AST) -> frozenset[str]:
    names = (part.id for part in ast.walk(node) if isinstance(part, ast.Name))
    return frozenset([*names, *(f".{part.attr}" for part in ast.walk(node) if isinstance(part, ast.Attribute))])
