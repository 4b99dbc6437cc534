"""A right-hand side's text as terms. formulaic expands the operators; nothing is handed to it to evaluate."""

import re
from collections.abc import Collection, Mapping
from itertools import accumulate
from keyword import iskeyword
from typing import Any

from dag2est.base import limits
from dag2est.base.wording import did_you_mean
from dag2est.errors import SpecError
from dag2est.study.expressions.terms import STANDARDIZERS, Term, is_offset
from dag2est.study.expressions.tree import Column, parts

# Terms that expanding the operators may pass through, before repeats are merged.
MAX_EXPANDED = 50 * limits.MODEL_WIDTH


def parse_rhs(
    text: str, columns: Collection[str], varying: Mapping[str, Column] | None = None, unknown: str = ""
) -> tuple[Term, ...]:
    """The terms of `text`, lowest order first. Raises a SpecError whose message is a clause about the text.

    `unknown` says what is wrong with any other name, where `columns` are not those of the graph.
    """
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    from dag2est.study.expressions.transforms import FactorReader

    varying = varying or {}
    columns = {*columns, *varying}
    if max(accumulate((char in "([{") - (char in ")]}") for char in text), default=0) > limits.NESTING:
        raise SpecError(f"its brackets nest deeper than the limit of {limits.NESTING}.")
    safe, stand_ins = _with_plain_names(text.strip().removeprefix("~"), columns)
    if "~" in re.sub(_QUOTED, "", safe):
        raise SpecError("write only what follows the ~; the graph decides what is regressed.")

    def column(name: str) -> Column:
        name = stand_ins.get(name, name)
        if name not in columns and unknown:
            raise SpecError(f"'{name}' {unknown}")
        if name not in columns:
            remedy = did_you_mean(name, columns) or " Add it to the graph, or to a node's block under `columns`."
            raise SpecError(f"'{name}' is not a column of any node, so the graph cannot say that it is safe.{remedy}")
        return varying.get(name, Column(name))

    reader = FactorReader(column)
    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)
    try:
        if _expanded_size(parser.get_ast(safe)) > MAX_EXPANDED:
            raise SpecError(f"it expands far beyond the limit of {limits.MODEL_WIDTH:,} parameters. Use fewer terms.")
        terms = [
            tuple(
                column(factor.expr) if factor.eval_method.name == "LOOKUP" else reader.factor(factor.expr, factor.token)
                for factor in term.factors
                if factor.eval_method.name != "LITERAL"  # a scale factor changes no estimate
            )
            for term in parser.get_terms(safe).root
        ]
    except (FormulaicError, SyntaxError, ValueError, TypeError, AttributeError, LookupError, RecursionError) as error:
        reason = str(error).splitlines()[0] if isinstance(error, FormulaicError) else "It is not well formed."
        raise SpecError(f"it cannot be read. {reason} Put a name with unusual characters in `backticks`.") from None
    for term in filter(is_offset, terms):
        if len(term) > 1 or any(getattr(part, "function", "") in STANDARDIZERS for part in parts(term[0])):
            raise SpecError("offset() is a whole term, with no product, center() or scale(). Write offset(log(x)).")
    if not 0 < len(terms) - sum(map(is_offset, terms)) <= limits.MODEL_WIDTH:
        raise SpecError(f"it has {len(terms):,} terms, and a model takes from 1 to {limits.MODEL_WIDTH:,}.")
    return tuple(sorted(dict.fromkeys(terms), key=len))


_QUOTED = r"\"[^\"]*\"|'[^']*'"


def _with_plain_names(text: str, columns: Collection[str]) -> tuple[str, dict[str, str]]:
    """Swap in identifiers for names such as `bmi.1` and `lambda`, and ** for ^: Python would misread them."""
    awkward = [
        name
        for name in columns
        if re.fullmatch(r"(?=.*[^\W\d])[\w. ]+", name)
        and (iskeyword(name) or not (name.isidentifier() and name.isascii()))
    ]
    bare = "|".join(re.escape(name) for name in sorted(awkward, key=len, reverse=True)) or "(?!)"
    stand_ins: dict[str, str] = {}

    def swap(match: re.Match[str]) -> str:
        name = match["ticked"] or match["bare"]
        return (
            stand_ins.setdefault(name, f"column__{len(stand_ins)}") if name else "**" if match[0] == "^" else match[0]
        )

    safe = re.sub(rf"`(?P<ticked>[^`]+)`|\^|{_QUOTED}|(?<![\w.])(?P<bare>{bare})(?![\w.])", swap, text)
    return safe, {stand_in: name for name, stand_in in stand_ins.items()}


def _expanded_size(root: Any) -> float:
    """A bound on the terms that formulaic would make, found without making them."""
    nodes = [root]
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))
    sizes: dict[int, float] = {}
    for node in reversed(nodes):
        inner = [sizes[id(argument)] for argument in getattr(node, "args", ())]
        symbol = node.operator.symbol if inner else None
        _refuse_false_square(symbol, getattr(node, "args", ()))
        if symbol == "**":
            size = max(inner[0], 2) ** min(float(getattr(node.args[1], "token", 1)), 40)
        elif symbol in ("*", ":"):
            size = inner[0] * inner[1] + (sum(inner) if symbol == "*" else 0)
        else:
            size = sum(inner) or 1
        sizes[id(node)] = min(size, MAX_EXPANDED + 1)
    return max(sizes.values())


def _refuse_false_square(symbol: str | None, sides: Any) -> None:
    """To formulaic and R, x**2 and x*x cross x with itself, which is x: the square would vanish in silence."""
    names = [getattr(side, "token", None) for side in sides]
    if names and names[0] and (symbol == "**" or (symbol in ("*", ":") and names[0] == names[1])):
        sign = "** or ^" if symbol == "**" else symbol
        raise SpecError(
            f"outside I(), {sign} crosses terms, and a term crossed with itself is itself. Write a power as I(x**2)."
        )
