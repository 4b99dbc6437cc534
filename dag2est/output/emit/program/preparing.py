"""The statements around the reading of the columns: one row for each person before, and the outcome's kind after."""

from collections.abc import Iterable, Iterator

from dag2est.output.emit.program.reading import Reading
from dag2est.output.emit.program.tree import NOTHING, TABLE, Tree, assignment, call, listed, literal, method, name

DATA = name("data")


def before(reading: Reading) -> Iterator[Tree]:
    spec, shape = reading.spec, reading.spec.visits.table
    for warning in reading.plan.warnings:
        yield call("warn", literal(warning))
    if shape.kind != "wide":
        yield assignment(DATA, _from_long(reading) if shape.kind == "long" else _from_times(reading))
    if spec.counts is not None:
        yield assignment(DATA, call("repeated", DATA, literal(spec.counts)))
    if spec.weights is not None:
        yield assignment(DATA, call("with_weight", DATA, literal(spec.weights)))
    visits = name("VISITS") if spec.visits else NOTHING
    column = NOTHING if reading.is_clean else name("cleaned")
    yield assignment(TABLE, call("Table", DATA, name("REGIMES"), visits=visits, column=column))


def after(reading: Reading) -> Iterator[Tree]:
    spec, choices, columns = reading.spec, reading.plan.choices, reading.columns
    if (reading.schema or spec).complete_cases:
        later = list(reading.later_columns()) if spec.visits else []
        yield method(TABLE, "drop_incomplete", exempt=listed(later) if later else NOTHING)
    yield method(TABLE, "finish")
    for function, column in (("weigh_by", spec.weights), ("cluster_by", spec.cluster)):
        if column is not None:
            yield method(TABLE, function, literal(columns.identifier(column)))
    outcome = columns.arguments(spec.outcome)[0]
    if choices.binary is not False and not reading.schema and not spec.ends:
        is_category = spec.kind_of(spec.outcome) == "categorical"
        yield method(TABLE, "code_outcome", outcome, event=literal(spec.event), two_valued=literal(is_category or None))
    binary, survival = literal(choices.binary or None), literal(bool(spec.ends) or None)
    yield method(TABLE, "set_outcome", outcome, family=literal(choices.family), binary=binary, survival=survival)


def _stems(reading: Reading, columns: Iterable[str]) -> list[str]:
    """Their names in a long table."""
    places = reading.spec.visits.place_of
    return list(dict.fromkeys(places[column][0] if column in places else column for column in columns))


def _stems_of(reading: Reading, nodes: Iterable[str]) -> list[str]:
    return _stems(reading, (column for node in nodes for column in reading.spec.columns_of(node)))


def _shared_options(reading: Reading) -> dict[str, Tree]:
    visits = reading.spec.visits
    kinds = _stems_of(reading, visits.censoring)
    pattern = None if visits.table.pattern == "{name}_{t}" else visits.table.pattern
    return {
        "visits": name("VISITS"),
        "pattern": literal(pattern),
        "censoring": literal(kinds[0] if len(kinds) == 1 else None),
    }


def _from_long(reading: Reading) -> Tree:
    spec, visits = reading.spec, reading.spec.visits
    witnesses = [own for node in reading.uses.nodes if node in spec.indicators for own in reading.witnesses(node) or ()]
    columns = [column for own in reading.uses.nodes.values() for column in own]
    stems = _stems(reading, [*columns, *witnesses, *reading.uses.design_columns, *filter(None, [spec.counts])])
    baseline, series = ([stem for stem in stems if (stem in visits.columns) == varies] for varies in (False, True))
    keys = literal(visits.table.id), literal(visits.table.visit)
    return call("from_long", DATA, *keys, listed(baseline), listed(series), **_shared_options(reading))


def _from_times(reading: Reading) -> Tree:
    visits, shape = reading.spec.visits, reading.spec.visits.table
    events = listed([*_stems_of(reading, visits.outcomes), *_stems_of(reading, visits.competing)])
    keys = map(literal, (shape.time, shape.status, shape.step))
    return call("from_times", DATA, *keys, events, **_shared_options(reading))
