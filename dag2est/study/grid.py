"""The `grid` and `msm` keys. A regime that reads a grid's name becomes one regime for each of its values."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NoReturn

from dag2est.base import limits
from dag2est.errors import SpecError
from dag2est.study.estimand import Grid, Point
from dag2est.study.export import plain_values
from dag2est.study.place import Place, excerpt
from dag2est.study.spec import Spec
from dag2est.study.value_types import Scalar

RESULT_COLUMNS = (
    *("measure", "regime", "reference", "visit", "group"),
    *("estimate", "std_error", "conf_low", "conf_high", "p_value"),
)
# Quoted text is matched too, so that a name within it is passed over.
_WORD = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|(?<![\w.])([^\W\d][\w.]*)(?![\w.]|\s*\()""")


def read_grid(keys: Mapping[str, Any], spec: Spec, study: Place) -> tuple[Grid, dict[str, Any]]:
    """With the entries of `regimes`, in which no grid's name is left."""
    entries, place = keys.get("regimes", {}), study.at("grid")
    if "grid" not in keys:
        if "msm" in keys:
            raise study.at("msm").error("`msm` summarizes a grid of regimes, but the study has no `grid`. Add one.")
        return Grid(), entries
    values = {name: _values(name, stated, spec, place.at(name)) for name, stated in keys["grid"].items()}
    reads = {regime: [name for name in values if name in set(_words(entry))] for regime, entry in entries.items()}
    for name in values:
        if not any(name in own for own in reads.values()):
            example = f"{{set: {{{spec.visits.general(spec.treatments[0])}: {{rule: {name}}}}}}}"
            raise place.at(name).error(f"no regime reads '{name}'. Use it in a rule, as in `regimes: {example}`.")
    if (count := sum(math.prod(len(values[name]) for name in own) for own in reads.values())) > limits.REGIMES:
        raise place.error(f"the grid makes {count:,} regimes, over the limit of {limits.REGIMES:,}. Use fewer values.")
    expanded, points = {}, {}
    for regime, entry in entries.items():
        for numbers in product(*(values[name] for name in reads[regime])):
            at = dict(zip(reads[regime], numbers, strict=True))
            name = f"{regime}({', '.join(f'{key}={value}' for key, value in at.items())})" if at else regime
            if name in expanded:
                raise study.at("regimes", regime).error(f"two regimes are named '{name}'. Rename one.")
            expanded[name] = _at(entry, at, spec.treatments) if at else entry
            if at:
                points[name] = Point(regime, at)
    written = plain_values({"grid": keys["grid"], "regimes": entries})
    return Grid(values, points, keys.get("msm"), written), expanded


def _values(name: str, stated: Any, spec: Spec, place: Place) -> tuple[float, ...]:
    columns = {column for node in spec.measured for column in spec.columns_of(node)}
    taken = {*spec.graph.nodes, *columns, *spec.visits.columns, *spec.visits.series, *(["t"] if spec.visits else [])}
    if not name.isidentifier() or name in ("True", "False"):
        raise place.error(f"a grid's name must be a plain word, such as dose or x, and '{excerpt(name)}' is none.")
    if name in taken or name in RESULT_COLUMNS:
        meaning = "something in the graph or the table" if name in taken else "a column of the results"
        raise place.error(f"'{name}' already means {meaning}. Give the grid another name.")
    numbers = _evenly(stated, place) if isinstance(stated, dict) else [own.value for own in stated]
    if len(set(numbers)) < len(numbers):
        raise place.error(f"the grid of '{name}' has a value twice. List each once.")
    return tuple(Scalar("", number).level for number in numbers)  # type: ignore[misc]


def _evenly(stated: Mapping[str, Scalar], place: Place) -> list[float]:
    if len(stated) < 3:
        raise place.error("an even grid needs all of `from`, `to` and `count`, as in {from: 0, to: 40, count: 21}.")
    first, last, count = (float(stated[key].level) for key in ("from", "to", "count"))
    if count % 1 or not 2 <= count <= limits.REGIMES:
        raise place.at("count").error(f"`count` must be a whole number from 2 to {limits.REGIMES:,}.")
    each = ((first * (count - 1 - step) + last * step) / (count - 1) for step in range(int(count)))
    digits = 10 - math.ceil(math.log10(max(abs(first), abs(last)) or 1))  # so that 0.3 is not 0.30000000000000004
    return [round(number, digits) + 0 for number in each]


def _words(entry: Any) -> Iterator[str]:
    if isinstance(entry, dict):
        for part in entry.values():
            yield from _words(part)
    elif isinstance(entry, Scalar):
        yield entry.text
    else:
        yield from (found[1] for found in _WORD.finditer(entry))


def _at(entry: Any, values: Mapping[str, float], treatments: Sequence[str]) -> dict[str, Any]:
    entries = entry if isinstance(entry, dict) else dict.fromkeys(treatments, entry)
    return {node: _as_level(_filled(how, values)) for node, how in entries.items()}


def _filled(how: Any, values: Mapping[str, float]) -> Any:
    def number(found: re.Match[str]) -> str:
        if found[1] not in values:
            return found[0]
        return f"({values[found[1]]})" if values[found[1]] < 0 else str(values[found[1]])

    if isinstance(how, dict):
        return {key: _filled(part, values) for key, part in how.items()}
    if isinstance(how, Scalar):
        return Scalar(str(values[how.text]), values[how.text]) if how.text in values else how
    return _WORD.sub(number, how)


def _as_level(how: Any) -> Any:
    """A rule that is left with only numbers is a fixed level, which needs no more of the graph than one does."""
    from dag2est.study.expressions.operations import evaluate
    from dag2est.study.expressions.plain_reader import PlainReader

    def column(name: str) -> NoReturn:
        raise SpecError(name)

    if isinstance(how, dict) and list(how) == ["rule"]:
        with suppress(SpecError):
            number = float(evaluate(PlainReader((), column).expression(how["rule"], ""), lambda _: None))
            return Scalar(str(number), number) if math.isfinite(number) else how
    return how
