"""The table of a script's models. Those that differ only in their visit, horizon or regime are one entry."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache

from dag2est.errors import SpecError
from dag2est.output.emit.program.columns import held_levels
from dag2est.output.emit.program.expressions import Expressions
from dag2est.output.emit.program.schedules import lifted, scheduled, terms_stand_for, without_time
from dag2est.output.emit.program.tree import Tree, formula, literal, lookup, mapping, name
from dag2est.plan import explicit
from dag2est.plan.keys import STEP
from dag2est.plan.nodes import Model, Probability, is_fluctuation
from dag2est.plan.plan import Plan
from dag2est.study.expressions.terms import Term
from dag2est.study.expressions.tree import Call, Constant, Expression, parts
from dag2est.study.expressions.varying import VISIT, Varying
from dag2est.study.spec import Level
from dag2est.tables.columns.schema import Coding

Terms = tuple[Term, ...]
Entry = dict[int | None, Terms]  # by visit


class Models:
    def __init__(self, plan: Plan, expressions: Expressions, by_regime: Mapping[str, Iterable[Model]]) -> None:
        self.plan, self.spec, self.expressions = plan, plan.spec, expressions
        self._rewritten = cache(expressions.terms)
        self._entries: dict[tuple[str, int], Entry] = {}
        self._places: dict[tuple[str, Model], tuple[str, int]] = {}
        for regime, models in by_regime.items():
            own: dict[tuple[str, int], Entry] = {}
            places = {model: _placed(own, self._title(model), self._entry(model)) for model in _listed(models)}
            shared = {place: _placed(self._entries, place[0], entry) for place, entry in own.items()}
            self._places |= {(regime, model): shared[place] for model, place in places.items()}

    def formula_of(self, model: Model, regime: str) -> Tree:
        if is_fluctuation(model) and not model.design.columns:
            return formula([()])
        return lookup(name("MODELS"), literal(_entry_name(*self._places[regime, model])))

    def table(self) -> Tree:
        stated = list(self._stated())
        return mapping({_entry_name(*place): self._tree(entry, stated) for place, entry in self._entries.items()})

    def _title(self, model: Model) -> str:
        if isinstance(model, Probability):
            return f"{model.key.role}({self.spec.visits.general(model.event)})"
        if model.key.visit is None:
            return model.key.stem
        return "outcome" if model.key.role == STEP else model.key.role

    def _entry(self, model: Model) -> Entry:
        terms = self._rewritten(model.design.terms)
        return {model.key.visit: self._for_all_visits(terms) if model.rows.is_pooled else terms}

    def _tree(self, entry: Entry, stated: list[Terms]) -> Tree:
        visits = self.spec.visits
        by_visit = {visit: terms for visit, terms in entry.items() if visit is not None}
        if not by_visit:
            return self.expressions.formula(entry[None])

        def candidates(visit: int) -> Iterable[Terms]:
            yield from stated
            for start in (visits.first, visits.first + 1):  # the second keeps a baseline value as it is
                yield tuple(tuple(lifted(visits, own, visit, start) for own in term) for term in by_visit[visit])

        def stands_for(terms: Terms, visit: int) -> bool:
            return terms_stand_for(terms, visit, by_visit[visit])

        return scheduled(by_visit, candidates, stands_for, self.expressions.formula)

    def _stated(self) -> Iterable[Terms]:
        """The study's own right-hand sides, which no lifting could recover if they hold a cumsum()."""
        models = self.plan.chains[0].variant.models
        texts = [] if isinstance(models.outcome, str) else list(models.outcome)
        texts += [] if isinstance(models.propensity, str) else models.propensity.values()
        unnoted = Expressions(self.expressions.columns)
        for text in dict.fromkeys(texts):
            with suppress(SpecError):  # it is a style, or this method does not use it
                yield unnoted.terms(without_time(explicit.parsed(self.spec, text, ())))

    def _for_all_visits(self, terms: Terms) -> Terms:
        """A pooled model's terms. Before the first visit a lag is 0, and a category is at its first level."""
        varying = {part for term in terms for factor in term for part in parts(factor) if isinstance(part, Varying)}
        first = {column: self._before_first(column, terms) for column in varying if column.columns}

        def filled(part: Expression) -> Expression:
            if isinstance(part, Call):
                return replace(part, arguments=tuple(map(filled, part.arguments)))
            if not isinstance(part, Varying) or first.get(part) is None:
                return part
            is_early = Call("<", (Varying(VISIT, (), part.first), Constant(part.first + part.lag)))
            return Call("ifelse", (is_early, Constant(first[part]), part))  # type: ignore[arg-type]

        return tuple(tuple(map(filled, term)) for term in terms)

    def _before_first(self, column: Varying, terms: Terms) -> Level | None:
        """The level that a lag must be given, where the runtime's 0 would not do."""
        coding = self._coding(column)
        if coding is None or column.total or not column.lag:
            return None
        if not coding.arithmetic:
            return held_levels(coding)[0]
        uses = [(term, factor) for term in terms for factor in term if column in parts(factor)]
        dummies = [(term, factor) for term, factor in uses if factor == Call("C", (column,))]
        if 0 in coding.numbers or not (dummies and coding.numbers):
            return None
        # With no level 0 it has no dummy set, like the first level where the others are contrasted with that.
        if dummies != uses or any({*term} - {factor} not in map(set, terms) for term, factor in dummies):
            raise self._refusal(f"cannot write {column.name} before the first visit. Give it a level 0")
        return coding.numbers[0]

    def _coding(self, column: Varying) -> Coding | None:
        """The one that a pooled model needs for a whole series."""
        columns = self.expressions.columns
        codings = [columns.codings[own] for own in column.columns if own in columns.codings]
        needs_levels = column.columns[0] in self.expressions.compared or (column.lag and columns.is_categorical(column))
        if len({own.levels for own in codings}) > 1 or (needs_levels and not codings):
            raise self._refusal(f"needs the levels of {column.name}. Give the table")
        if codings and column.total and not codings[0].arithmetic:
            raise self._refusal(f"cannot write {column.name}, which adds up words. Give it numbers")
        return codings[0] if codings else None

    def _refusal(self, reason: str) -> SpecError:
        return self.spec.origin.error(("models",), f"a script {reason}.")


def _listed(models: Iterable[Model]) -> list[Model]:
    return [model for model in models if model.design.columns or not is_fluctuation(model)]


def _placed(entries: dict[tuple[str, int], Entry], title: str, new: Entry) -> tuple[str, int]:
    """Adds it to the first entry of that title which it agrees with."""
    number = 1
    while not _agree(entries.get((title, number), new), new):
        number += 1
    entries.setdefault((title, number), {}).update(new)
    return title, number


def _agree(old: Entry, new: Entry) -> bool:
    """A model that is pooled over some visits has no visit, and cannot share an entry with the others' own."""
    return (None in old) == (None in new) and all(old.get(visit, terms) == terms for visit, terms in new.items())


def _entry_name(title: str, number: int) -> str:
    return title if number == 1 else f"{title} #{number}"
