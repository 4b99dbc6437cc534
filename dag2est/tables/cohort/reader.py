"""Reads a table for a study, and checks it."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from dag2est.base.messages import Messages
from dag2est.base.wording import did_you_mean, listing
from dag2est.errors import DataError
from dag2est.plan.nodes import EVERYONE
from dag2est.study.spec import Spec
from dag2est.tables.cohort import coding
from dag2est.tables.cohort.cohort import Cohort
from dag2est.tables.cohort.deaths import signs_of_death
from dag2est.tables.cohort.endings import check_ending_codes, check_endings, check_reach, endings_at_first_visit
from dag2est.tables.cohort.entry_errors import counts_as_weights, repeated_ids
from dag2est.tables.cohort.gaps import check_gaps
from dag2est.tables.cohort.inputs import Opened, columns_of, match_headers, open_for, renaming_notes, study_columns
from dag2est.tables.cohort.later_gaps import gap_messages, with_gaps_settled
from dag2est.tables.cohort.retention import hidden_columns, retention_of, settle_levels
from dag2est.tables.cohort.shapes.reshaping import one_row_each
from dag2est.tables.cohort.summaries import Overview, Summary, merge_overviews, merge_summaries, summarize_block
from dag2est.tables.cohort.validation import validate
from dag2est.tables.columns.schema import Coding, Schema
from dag2est.tables.files import fold_header
from dag2est.tables.passes.block import Block
from dag2est.tables.passes.partitions import Partitions
from dag2est.tables.passes.source import Memory, Source


class _Survey(NamedTuple):
    """A wide table after the first pass."""

    headers: dict[str, Any]
    schema: Schema
    source: Source
    overview: Overview
    messages: Messages


class Reader:
    """What to read from any table for one study. It holds nothing of a table."""

    def __init__(
        self,
        spec: Spec,
        columns: Collection[str],
        indicators: Collection[str],
        pooled: bool = False,
        summed: Collection[str] = (),
        in_memory: bool = False,
    ) -> None:
        """`columns` are the covariates' that models use; the treatments and the outcome are always read.

        A formula takes those `summed` one value at a time, so like treatments they have levels if they have few values.
        """
        self.summed, self.in_memory = frozenset(summed), in_memory
        self.spec = spec = spec.as_recorded
        self.events = {node: spec.columns_of(node)[0] for node in (*spec.ends, *spec.outcomes)}
        self.pooled_visits = len(spec.visits.followed) if pooled else 1
        self.series = spec.visits.columns
        self.treatments = {node: spec.columns_of(node)[0] for node in spec.treatments}
        used = {*columns, *self.events.values(), *self.treatments.values()}
        self.owners = {column: node for node in spec.measured for column in spec.columns_of(node) if column in used}
        needed = spec.with_hiders([*self.owners.values(), *indicators])
        self.indicators = [name for name in spec.indicators if name in needed]
        self.design_columns = spec.design_columns
        self.grouping = {*spec.estimand.grouped_by}
        self.grouping.update(*(columns for columns in self.series.values() if self.grouping.intersection(columns)))
        self.known = study_columns(spec)
        self.unused = [column for column in _first_covariates(spec) if column not in used]
        self.lookalikes = _lookalikes(self.known)
        self.hiders = {column: spec.hiders_of(node) for column, node in self.owners.items()}
        self.long_names = {
            column: name for column, (name, _) in spec.visits.place_of.items() if spec.visits.table.order
        }

    @cached_property
    def needed(self) -> set[str]:
        """The columns of a wide table that may be read."""
        spec, visits = self.spec, self.spec.visits
        found = {*self.owners, *self.design_columns, *(column for twins in self.lookalikes for column in twins)}
        for name in self.indicators:
            found.update(spec.columns_of(name))
            if name not in spec.ends and name not in visits.censoring:
                found.update(hidden_columns(spec, name))
        found.update(*(visits.columns[name] for name in visits.carry if not found.isdisjoint(visits.columns[name])))
        if visits.table.kind == "wide" and visits.censoring and visits.censoring[0] in self.indicators:
            found.update(hidden_columns(spec, visits.censoring[0]))
        return found

    def read(self, data: Any, complete_cases: bool = False, keeping: Collection[str] = ()) -> Cohort:
        """The wide table of the result is to keep the columns `keeping` too, where the table has them."""
        spec, complete_cases, kept = self.spec, complete_cases or self.spec.complete_cases, {*self.needed, *keeping}
        opened = one_row_each(open_for(spec, data), spec, kept, complete_cases)
        survey = self._survey(opened, complete_cases)
        if spec.visits:
            opened, survey = self._followed_up(opened, survey, kept)
        headers, schema, source, overview, messages = survey
        if unread := self._without_columns(opened):
            messages.warnings.append(
                f"The table has no column for {listing(map(repr, unread))}, which no model needs. If that is a slip in "
                f"the graph, an arrow is lost.{did_you_mean(unread[0], set(self.known) - set(unread))} "
                "If it was not measured, list it under `latent`."
            )
        variables = self._variables(overview)
        messages.warnings += check_gaps(spec, schema, overview, source, opened)
        check_reach(spec, spec.visits, schema, overview)
        validate(spec, schema, overview, {name: summary for name, summary, _ in variables}, messages)

        schema = replace(schema, codings=self._codings(schema, variables, messages))
        source.use(schema)
        messages.warnings += signs_of_death(spec, schema, overview, source)
        if schema.cluster is None:  # within clusters, counts and weights give the same result
            if schema.weights is not None:
                messages.warnings += counts_as_weights(schema.weights, overview.columns[schema.weights], source)
            if not self.long_names:
                messages.warnings += repeated_ids(spec, opened, {*headers.values(), *self.known})
        outcome = next(summary for _, summary, columns in variables if schema.outcome in columns)
        people = round(source.gather(_people)) if schema.counts else overview.analysed
        if people > overview.analysed:
            messages.notes.append(
                f"The largest of '{schema.counts}' were carried as frequencies. The estimates and their errors are "
                f"those of all {people:,} people, but a number of rows in a message or a diagnostic may be too low."
            )
        said = tuple(messages.notes), tuple(messages.warnings)
        return Cohort(spec, source, schema, overview, *said, outcome, self.summed, people, opened)

    def _survey(self, opened: Opened, complete_cases: bool) -> _Survey:
        headers = self._headers(opened)
        messages = Messages(list(opened.notes), list(opened.warnings))
        messages.notes += renaming_notes(headers)
        schema = self._schema(opened, headers, complete_cases)
        source: Source = (Partitions if opened.partitioned else Memory)(columns_of(opened, headers), headers, schema)
        if isinstance(source, Partitions) and self.in_memory:
            source = Memory(source.frame.compute(), headers, schema)
            messages.notes.append("Learners and resampling need the whole table, so its columns were read into memory.")

        discrete = {*self.events.values(), *self.treatments.values(), *schema.labels}
        discrete.update(self.spec.columns_of(name)[0] for name in self.indicators)
        discrete.update(column for column, kind in self.spec.types.items() if kind == "categorical")
        discrete.update(self.grouping, self.summed)
        overview = source.gather(partial(summarize_block, discrete), merge_overviews)
        while settled := settle_levels(self.spec, source, schema, overview, messages):
            schema = settled
            source.use(schema)
            overview = source.gather(partial(summarize_block, discrete), merge_overviews)
        return _Survey(headers, schema, source, overview, messages)

    def _followed_up(self, opened: Opened, survey: _Survey, kept: set[str]) -> tuple[Opened, _Survey]:
        """Codings are checked before structure, so that a wrong code is not blamed on a gap."""
        spec, visits, (headers, schema, source, overview, _) = self.spec, self.spec.visits, survey
        check_ending_codes(spec, visits, schema, {name: summary for name, summary, _ in self._variables(overview)})
        doubts = check_endings(spec, visits, schema, source)
        later = {schema.outcome, *visits.place_of}
        if visits.gap_censoring or any(overview.columns[name].missing for name in later & overview.columns.keys()):
            source.release()
            names = dict.fromkeys([*filter(None, [visits.table.id]), *headers, *sorted(kept)])
            opened = with_gaps_settled(spec, schema, opened, match_headers(opened, names, self.known))
            survey = self._survey(opened, schema.complete_cases)
        doubts += endings_at_first_visit(spec, visits, survey.schema, survey.overview)
        survey.messages.warnings.extend(doubts)
        survey.messages.extend(gap_messages(opened.tally))
        return opened, survey

    def _variables(self, overview: Overview) -> list[tuple[str, Summary, tuple[str, ...]]]:
        """The name, summary and columns of each variable that was read. One has the same levels at every visit."""
        found, single = [], dict(overview.columns)
        for name, columns in self.series.items():
            if read := [single.pop(column) for column in columns if column in single]:
                found.append((name, merge_summaries(read, [0] * len(read)), columns))
        return [*((name, summary, (name,)) for name, summary in single.items()), *found]

    def _headers(self, opened: Opened) -> dict[str, Any]:
        spec = self.spec
        wanted = [*self.owners, *self.design_columns, *(spec.columns_of(name)[0] for name in self.indicators)]
        headers = match_headers(opened, dict.fromkeys(wanted), self.known)
        for name in self.indicators:
            if spec.columns_of(name)[0] not in headers and not spec.indicators[name].hides_all:
                headers |= match_headers(opened, hidden_columns(spec, name), self.known)
        for twins in self.lookalikes:
            # Otherwise a typing error in the graph, such as Age -> A with age -> Y, would lose a confounder unseen.
            if len(match_headers(opened, twins, self.known)) < len(twins):
                raise DataError(
                    f"{listing(map(repr, twins))} differ only in case or spaces, and the table does not have a column "
                    "for each. If they are one variable, spell it one way in the study."
                )
        for column in (*self.owners, *self.design_columns):
            if column not in headers:
                node = self.owners.get(column)
                name = self.long_names.get(column, column)
                hint = did_you_mean(name, set((opened.given or opened).headers).difference(self.known))
                remedy = (
                    f" Map the node to its column with `columns: {{{node}: ...}}`, or list it under `latent` if it "
                    "was not measured." if node == column else " Correct its name in the study."
                )  # fmt: skip
                if name != column:
                    remedy = f" Map the node to its column with `columns: {{{name}: ...}}`, or list it under `latent`."
                elif column in spec.visits.place_of:
                    remedy = (
                        " Say how the table holds its visits: `table: {id: ..., visit: ...}` if it is long, or "
                        '`table: {pattern: "{name}{t}"}` for other names of columns.'
                    )
                lacking = {self.long_names.get(other, other): None for other in self.owners if other not in headers}
                others = [repr(other) for other in lacking if other != name]
                also = f" It also lacks {listing(others)}." if others else ""
                raise DataError(f"the table has no column '{name}'.{hint}{remedy}{also}")
        return headers

    def _without_columns(self, opened: Opened) -> list[str]:
        """Covariates that the graph calls measured, but that are neither used nor there."""
        doubtful = [self.long_names.get(column, column) for column in self.unused if column not in opened.headers]
        doubtful = [column for column in doubtful if column not in self.spec.derive]
        present = set(map(fold_header, (opened.given or opened).headers)) if doubtful else ()
        return [column for column in doubtful if fold_header(column) not in present]

    def _schema(self, opened: Opened, headers: Mapping[str, Any], complete_cases: bool) -> Schema:
        spec = self.spec
        retentions = {name: retention_of(spec, name, headers, opened.headers) for name in self.indicators}
        hiders = {kept.column: kept.hiders for kept in retentions.values() if kept.column is not None} | self.hiders
        return Schema(
            retentions,
            {name: () for name in self.design_columns if name != spec.counts} | hiders,
            self.treatments,
            spec.columns_of(spec.outcome)[0],
            spec.weights,
            spec.cluster,
            spec.missing,
            complete_cases,
            opened.labels_by_name(headers),
            cluster_is_modelled=spec.cluster in self.owners,
            events=self.events,
            pooled_visits=self.pooled_visits,
            counts=spec.counts,
        )

    def _codings(
        self, schema: Schema, variables: list[tuple[str, Summary, tuple[str, ...]]], messages: Messages
    ) -> dict[str, Coding]:
        spec, codings = self.spec, {}
        for name, summary, columns in variables:
            column = next((column for column in columns if column in self.owners), None)
            if column is None:
                if name == spec.weights:
                    codings[name] = coding.continuous_coding(name, summary)
                continue
            node, labels = self.owners[column], schema.labels.get(column, {})
            if node in spec.ends:
                is_outcome = node in spec.outcomes
                found = coding.event_coding(name, summary, spec.event if is_outcome else None, labels, is_outcome)
            elif schema.outcome in columns:
                found = coding.outcome_coding(spec, name, summary, labels, messages, spec.kind_of(spec.outcome))
            else:
                if column in self.grouping and column not in spec.types and node not in self.treatments:
                    coding.check_makes_groups(name, summary)
                decide = coding.treatment_coding if node in self.treatments else coding.covariate_coding
                few = (
                    self.summed.intersection(columns) and 0 < len(summary.levels or ()) <= coding.MOST_TREATMENT_LEVELS
                )
                kind = spec.types.get(column, "categorical" if column in self.grouping or few else None)
                found = decide(name, summary, kind, labels, messages)
            codings |= dict.fromkeys(columns, found)
        return codings


def _first_covariates(spec: Spec) -> list[str]:
    """The columns of all but indicators. Of a series, one will do to show that its name is no typing error."""
    first = (node for node in spec.measured if spec.visits.visit_of.get(node) in (None, spec.visits.first))
    return [column for node in first if node not in spec.indicators for column in spec.columns_of(node)]


def _lookalikes(columns: Collection[str]) -> list[list[str]]:
    spellings: dict[str, list[str]] = {}
    for column in sorted(set(columns)):
        spellings.setdefault(fold_header(column), []).append(column)
    return [twins for twins in spellings.values() if len(twins) > 1]


def _people(block: Block) -> float:
    frequencies = block.frequencies(EVERYONE)
    return block.count(EVERYONE) if frequencies is None else frequencies.sum()
