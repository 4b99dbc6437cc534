"""Copies into a script the helpers that it uses, with their constants and imports, and no others."""

import ast
import re
from collections.abc import Mapping, Sequence
from importlib.resources import files


def bundled(head: str, constants: Mapping[str, str], own: str, more: Sequence[str] = ()) -> str:
    """The script whose docstring is `head` and whose own functions are `own`.

    The files in `more` add to the helpers of runtime.py, or replace them. They import nothing that it does not.
    """
    sources = [files("dag2est.output.emit").joinpath(name).read_text("utf-8") for name in ("runtime.py", *more)]
    statements = ast.parse(sources[0]).body
    helpers = {
        node.name: _untyped(_segment(source, node))
        for source in sources
        for node in ast.parse(source).body
        if isinstance(node, ast.FunctionDef | ast.ClassDef)
    }
    tail = helpers.pop("main").replace("def main(stack):", 'if __name__ == "__main__":')
    tail = tail if "MISSING_TEXT" in constants else tail.replace("MISSING_TEXT", '["", "NA"]')
    # No helper shares its name with a variable, so scopes need not be followed.
    used, waiting = set[str](), [own, tail]
    while waiting:
        names = {node.id for node in ast.walk(ast.parse(waiting.pop())) if isinstance(node, ast.Name)}
        waiting += [helpers[name] for name in names - used if name in helpers]
        used |= names
    imports = [node for node in statements if isinstance(node, ast.Import | ast.ImportFrom)]
    for node in imports:
        node.names = [alias for alias in node.names if (alias.asname or alias.name) in used]
    imported = "\n".join(ast.unparse(node) for node in imports if node.names).replace("import numpy", "\nimport numpy")
    top = filter(None, [head, imported, "\n".join(text for name, text in constants.items() if name in used)])
    return "\n\n\n".join(
        ["\n\n".join(top), own, *(text for name, text in helpers.items() if name in used), tail + "\n"]
    )


def _segment(source: str, node: ast.FunctionDef | ast.ClassDef) -> str:
    first = min(part.lineno for part in (node, *node.decorator_list))
    return "\n".join(source.splitlines()[first - 1 : node.end_lineno])


def _untyped(helper: str) -> str:
    """Annotations are for checking dag2est; a script's reader does without them and their imports."""

    def bare(signature: re.Match[str]) -> str:
        parameters = re.sub(r": [^,=()]+(=?) ?", r"\1", " ".join(signature[2].split()).rstrip(","))
        return f"{signature[1]}({parameters}):"

    return re.sub(r"  # type: .*", "", re.sub(r"(def \w+)\((.*?)\) -> [^\n]*", bare, helper, flags=re.DOTALL))
