"""The keys that say how to read a table as it comes: `table`, `dates`, `carry` and the `retained` of censoring."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

from dag2est.base.wording import did_you_mean, listing
from dag2est.study.place import Place, excerpt
from dag2est.study.series import stem_of
from dag2est.study.spec import Spec
from dag2est.study.table_shape import Codes, DateFormat, Level, TableShape
from dag2est.study.value_types import as_list
from dag2est.study.visits import Visits

_SHAPES: tuple[set[str], ...] = (
    set(),
    {"id", "visit"},
    {"time", "status"},
    {"id", "time", "status"},
    {"id", "stop", "status"},
    {"id", "start", "stop", "status"},
    {"id", "start", "time", "status"},
)
_OPTIONS = ("pattern", "step", "codes", "final", "last_values")


def read_shape(keys: Mapping[str, Any], place: Place) -> TableShape:
    stated = dict(keys.get("table", {}))
    columns = {key: name for key, name in stated.items() if key not in _OPTIONS}
    if set(columns) not in _SHAPES:
        raise place.error(
            f"`table` has {listing(f'`{key}`' for key in columns)}. A long table takes {{id, visit}}; follow-up times "
            "take {time, status}; intervals take {id, start, stop, status} or {id, stop, status}; measurements take "
            "{id, start, time, status}; a wide table takes at most `pattern`."
        )
    for first, second in combinations(columns, 2):
        if columns[first] == columns[second]:
            raise place.at(second).error(f"'{columns[first]}' is both `{first}` and `{second}`. Give each a column.")
    if "step" in stated:
        stated["step"] = stated["step"].level
        if not columns or stated["step"] <= 0:
            raise place.at("step").error("`step` is the length of a visit, above 0, in a table that is not wide.")
    if "codes" in stated:
        stated["codes"] = _codes(stated["codes"], "status" in columns, bool(keys.get("competing")), place.at("codes"))
    shape = TableShape(**stated)
    if shape.status and not keys.get("survival"):
        raise place.error("a table of times and statuses is for an event. Add `survival: true`.")
    if shape.final is not None and shape.kind not in ("long", "intervals"):
        raise place.at("final").error("`final` is for a long table or for intervals. Remove it.")
    if shape.last_values is not None and shape.kind not in ("intervals", "measurements"):
        raise place.at("last_values").error("`last_values` is for intervals or measurements. Remove it.")
    if shape.pattern.count("{name}") != 1 or shape.pattern.count("{t}") != 1:
        raise place.at("pattern").error('`pattern` must hold {name} and {t}, once each, as in "{name}{t}".')
    return shape


def _codes(stated: Mapping[str, Any], has_status: bool, has_competing: bool, place: Place) -> Codes:
    if not has_status:
        raise place.error(
            "`codes` explains a `status`, which this table lacks. Name the outcome's level under `event`, and the "
            "uncensored level as in `censoring: {C(t): {retained: 1}}`."
        )
    codes = {key: tuple(code.level for code in as_list(own)) for key, own in stated.items()}
    if "event" not in codes:
        raise place.error("`codes` must say which status is the `event`, as in {censored: 1, event: 2}.")
    if "competing" in codes and not has_competing:
        raise place.at("competing").error(
            "`codes` has a competing event, but the study has none. Add a node D(t), and `competing: D(t)`."
        )
    if has_competing and "competing" not in codes:
        raise place.error("the study has a competing event, so `codes` must say which status is `competing`.")
    for first, second in combinations(codes, 2):
        if both := [code for code in codes[first] if code in codes[second]]:
            raise place.at(second).error(f"the code {both[0]!r} is both `{first}` and `{second}`. Keep it under one.")
    return Codes(**codes)


def read_dates(stated: Any, place: Place) -> DateFormat:
    if not isinstance(stated, dict):
        return DateFormat(stated)
    earliest = stated["earliest"].level if "earliest" in stated else None
    if earliest is not None and earliest not in range(1000, 9900):
        raise place.at("earliest").error("`earliest` must be a year of four digits, such as 1950.")
    return DateFormat(stated.get("order"), earliest)


def read_retained(stated: Any, spec: Spec, visits: Visits, place: Place) -> dict[str, Level]:
    """For each column of censoring that is not coded 0 and 1, the value that means uncensored."""
    found: dict[str, Level] = {}
    for name, entry in stated.items() if isinstance(stated, dict) else ():
        if "retained" not in entry:
            continue
        stem = stem_of(name) or name
        if stem not in visits.series:
            raise place.at(name).error(f"`retained` holds at every visit. Give it for {visits.general(name)}.")
        if visits.table.status and len(visits.censoring_stems) == 1:
            raise place.at(name).error(
                f"here '{visits.table.status}' shows who is censored. Remove `retained`, and give `codes` in `table`."
            )
        found |= dict.fromkeys(_names(stem, spec, visits), entry["retained"].level)
    return found


def read_carry(stated: Any, spec: Spec, visits: Visits, place: Place) -> dict[str, int]:
    """For each column that changes over visits and may be carried forward, the most visits."""
    limits = stated if isinstance(stated, dict) else dict.fromkeys(as_list(stated))
    found: dict[str, int] = {}
    for name, limit in limits.items():
        max_visits = len(visits.range) if limit is None else limit.level
        if not isinstance(max_visits, int) or max_visits < 1:
            raise place.at(name).error(f"`carry` takes a whole number of visits for '{excerpt(name)}', 1 or more.")
        stem = stem_of(name) or name
        names = _names(stem, spec, visits) if stem in visits.series else [stem]
        if not names or names[0] not in visits.columns:
            raise place.at(name).error(
                f"`carry` names '{excerpt(name)}', which is not measured at each visit. Name a node such as L(t), or "
                f"one of its columns.{did_you_mean(stem, [*visits.series, *visits.columns])}"
            )
        _check_carried(names[0], spec, visits, place.at(name))
        found |= dict.fromkeys(names, max_visits)
    return found


def _check_carried(name: str, spec: Spec, visits: Visits, place: Place) -> None:
    follow_up = {*visits.censoring, *visits.ends}
    for node in spec.measured:
        if set(spec.columns_of(node)).isdisjoint(visits.columns[name]):
            continue
        if (role := spec.roles.get(node, "treatment")) != "treatment":
            raise place.error(f"'{name}' is the {role}. Only covariates and treatments can be carried forward.")
        for hider in set(spec.hiders_of(node)) - follow_up:
            if visits.visit_of.get(hider) == visits.visit_of[node]:
                raise place.error(
                    f"'{name}' is under `carry`, but {visits.general(hider)} already explains its gaps. Keep one."
                )


def _names(stem: str, spec: Spec, visits: Visits) -> list[str]:
    """The columns of a series, as a long table names them."""
    own = {column for node in visits.series[stem] for column in spec.columns_of(node)}
    return [name for name, columns in visits.columns.items() if own.intersection(columns)]
