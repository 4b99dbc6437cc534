"""Copies into a script the helpers that it uses, with their constants and imports, and no others."""

from __future__ import annotations

import ast
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.resources import files

RUNTIME = ("reading", "models", "solving")


def bundled(head: str, constants: Mapping[str, str], own: str) -> str:
    """The script whose docstring is `head` and whose own functions are `own`."""
    helpers, imports = _runtime()
    definitions = {**constants, **helpers}
    tail = 'if __name__ == "__main__":\n    main(stack)\n'
    used, waiting = set(), _free_names(own) | _free_names(tail)
    while waiting:
        used.add(name := waiting.pop())
        waiting |= _free_names(definitions.get(name, "")) - used
    top = [head, _import_lines(imports, used), "\n".join(text for name, text in constants.items() if name in used)]
    return "\n\n\n".join(["\n\n".join(top), own, *(text for name, text in helpers.items() if name in used), tail])


def _free_names(source: str) -> set[str]:
    """No helper shares its name with a variable, so scopes need not be followed."""
    return {node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name)}


@cache
def _runtime() -> tuple[dict[str, str], dict[str, tuple[str, str]]]:
    """Each helper's source; and for each imported name, its module and (unless it is the module) its own name."""
    helpers, imports = {}, {"expit": ("scipy.special", "expit")}
    for module in RUNTIME:
        source = files("dag2est.emit").joinpath("runtime", f"{module}.py").read_text("utf-8")
        for node in ast.parse(source).body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                helpers[node.name] = str(ast.get_source_segment(source, node))
            elif isinstance(node, ast.Import):
                imports |= {alias.asname or alias.name: (alias.name, "") for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not str(node.module).startswith("dag2est"):
                imports |= {alias.name: (str(node.module), alias.name) for alias in node.names}
    return helpers, imports


def _import_lines(imports: Mapping[str, tuple[str, str]], used: set[str]) -> str:
    wanted = {name: imports[name] for name in sorted(used) if name in imports}
    standard = {name: origin for name, origin in wanted.items() if origin[0].split(".")[0] in sys.stdlib_module_names}
    others = {name: origin for name, origin in wanted.items() if name not in standard}
    return "\n\n".join("\n".join(_section(section)) for section in (standard, others))


def _section(imports: Mapping[str, tuple[str, str]]) -> Iterator[str]:
    for name, (module, member) in imports.items():
        if not member:
            yield f"import {module}" + f" as {name}" * (name != module)
    for origin in sorted({module for module, member in imports.values() if member}):
        yield f"from {origin} import {', '.join(member for module, member in imports.values() if module == origin)}"
