"""Carries a plan for the population in which nothing is hidden over to the table, by weights.

Each node keeps only the rows that show what it reads, and takes the inverse of their probability as a weight. So a
node that reads nothing hidden still uses every row, and no lowering needs to know of this.
"""

from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from typing import Any, NamedTuple

from dag2est.identification.weighting import Needs
from dag2est.plan.builder import Builder
from dag2est.plan.columns import columns_of, owners_of_columns
from dag2est.plan.designs import design_of
from dag2est.plan.interventions import visit_of_event
from dag2est.plan.keys import CASE_CONTROL_WEIGHT, SELECTION_WEIGHT, SHARE, Key
from dag2est.plan.nodes import (
    EVERYONE,
    Assigned,
    Computed,
    Design,
    Item,
    Mean,
    Model,
    Number,
    Padded,
    Parameter,
    Prediction,
    Probability,
    Propensity,
    Recorded,
    Regression,
    Rows,
    Setting,
    Summed,
    Value,
    in_order,
    inputs,
)
from dag2est.plan.plan import Checkpoint, Plan
from dag2est.plan.pool import rows_with
from dag2est.plan.propensities import default_for, propensity_key
from dag2est.plan.values import without_implied
from dag2est.study.expressions.rules import Possible, Rule
from dag2est.study.expressions.terms import columns_of_terms
from dag2est.study.expressions.varying import VISIT, terms_at

Names = frozenset[str]

CASE_CONTROL = "the population's share of cases, or of controls, over the sample's"


class Carried(NamedTuple):
    item: Any
    now: Names  # the indicators that its rows have been narrowed by
    later: Names  # those that only some of its rows come to; where one loses a row, the value means nothing


class Reweighting:
    """For the builders of one chain."""

    def __init__(self, build: Builder) -> None:
        assert build.spec.unweighted
        self.build, self.shared, self.spec = build, build.shared, build.spec.unweighted.as_recorded
        self.weights = {weight.indicator: weight for weight in build.spec.selection_weights}
        self.owners = owners_of_columns(self.spec, self.spec.measured) | {node: node for node in self.spec.measured}
        self.needs = Needs(self.spec, self.weights)
        self.done: dict[Item, Carried] = {}
        self.propensities: dict[str, Propensity] = {}

    def carried(self, last: Item) -> Any:
        for item in in_order(last, lambda item: [part for part in inputs(item) if part not in self.done]):
            self.done[item] = self.done.get(item) or self._carry(item)
        return self.done[last].item

    def rows(self, rows: Rows, more: Iterable[str] | None = None) -> Rows:
        """Narrowed by what hides their own conditions, and by those of `more` that they come to; by default, by all."""
        if rows.parts:
            parts = tuple(part._replace(rows=self.rows(part.rows, more)) for part in rows.parts)
            return self.shared(Rows, (), (), parts)
        added = self._due(self._hiding_rows(rows).union(self.weights if more is None else more), rows)
        return rows_with((*rows.retained, *sorted(added.difference(rows.retained))), rows.following) if added else rows

    def make_propensities(self) -> None:
        for name in self.weights:
            self._weight(name, is_due=True)

    def weighted(self, value: Value | None, rows: Rows, names: Iterable[str] | None = None) -> Value | None:
        """Times the weights that these rows come to; by default, all of them."""
        due = sorted(self._due(self.weights if names is None else names, rows))
        factors = [self._weight(name, is_due=True) for name in due]
        if value:
            factors.append(self.carried(value))
        return self._product(factors, self.rows(rows, due))

    def _product(self, factors: list[Value], rows: Rows) -> Value | None:
        return self.build.product(factors, rows) if factors else None

    def checkpoints(self, own: Iterable[Checkpoint], regime: str) -> Iterator[Checkpoint]:
        """Those of the weights, and then the chain's `own`."""
        points = list(own)
        for name, propensity in self.propensities.items():
            columns = columns_of(self.build.spec, sorted(self.weights[name].given))
            at_risk, visit = propensity.model.rows, visit_of_event(self.spec, name)
            is_whole = bool(points and self._due([name], points[-1].following))
            following = rows_with((*at_risk.retained, name), ())
            yield Checkpoint(regime, name, at_risk, following, columns, columns, propensity, visit, is_whole)
        for point in points:
            at_risk, following = self.rows(point.at_risk), self.rows(point.following)
            # Were only the followers narrowed, their share would seem smaller than it is.
            if point is not points[-1]:
                following = self.rows(point.following, self._due(self.weights, point.at_risk))
            carried = point.chance and self.carried(point.chance)
            yield replace(point, at_risk=at_risk, following=following, chance=carried)

    def _carry(self, item: Any) -> Carried:
        sources = [self.done[part] for part in inputs(item) if not isinstance(part, Summed)]
        needed = self._hiding_item(item).union(*(source.now | source.later for source in sources))
        now = frozenset() if item.rows.parts else self._due(needed, item.rows)
        own = {field.name: self._mapped(getattr(item, field.name)) for field in fields(item)}
        own["rows"] = self.rows(item.rows, needed)
        if item.rows.parts and isinstance(item, Regression) and isinstance(item.response, Recorded):
            # Pooled rows hold a person many times, so fewer of them cannot be picked out of a value.
            own["response"] = self.shared(Recorded, item.response.node, own["rows"])
        if isinstance(item, Summed):
            factors = [self._weight(name, name in now) for name in self.weights if name in needed]
            rows = EVERYONE if item.rows.parts else own["rows"]
            factors += [own["weights"]] if own["weights"] else []
            own["weights"] = self._product(factors, rows)
        is_same = all(part == getattr(item, name) for name, part in own.items())
        return Carried(item if is_same else self._remade(item, own), now, needed - now)

    def _remade(self, item: Any, own: dict[str, Any]) -> Any:
        """An item of the same kind with these fields."""
        pool = self.build.pool
        if isinstance(item, Computed):
            return pool.computed(*own.values())
        if item not in pool.fitted:
            return self.shared(type(item), *own.values())
        if isinstance(item, Model):
            old = item.design
            recorded = self.rows(old.recorded, self._hiding(old.columns))
            own["design"] = self.shared(Design, old.terms, recorded, old.saturated, old.products, old.learners)
        pool.replaced.add(item)
        return pool.node(type(item), *own.values())

    def carry_arms(self) -> None:
        arms = self.build.pool.arms
        for item, (node, now, later) in self.done.items():
            if isinstance(item, Model):
                own = dict.fromkeys(self.rows(arm, now | later) for arm in arms[item])
                arms[node] = own if node is item else arms.get(node, {}) | own

    def _mapped(self, part: Any) -> Any:
        if isinstance(part, tuple) and any(isinstance(one, Item) for one in part):
            return tuple(map(self._mapped, part))
        return self.done[part].item if isinstance(part, Item) else part

    def _weight(self, name: str, is_due: bool) -> Value:
        """In its retained rows if all a node's rows come to it; or else in all rows, and 1 for those that do not."""
        build, weight = self.build, self.weights[name]
        at_risk, key = self._retaining(weight.retained), propensity_key(build, name)._replace(role=SELECTION_WEIGHT)
        kept = rows_with((*at_risk.retained, name), ())
        if prevalence := self.spec.indicators[name].prevalence:
            inverse = self._case_control(prevalence, kept)
        else:
            inverse = build.compute("inverse", kept, self._propensity(name, at_risk), key=key)
            if build.chain.variant.method != "gcomp":  # there these are the design's weights, and no estimator's
                inverse = build.truncated(inverse) or inverse
        if is_due:
            return inverse
        padded = self.shared(Padded, inverse, EVERYONE)
        if (coming := self._retaining(weight.retained.difference(self.weights))) is EVERYONE:
            return padded
        spared = build.compute("-", EVERYONE, 1, self.shared(Padded, self.shared(Number, 1, coming), EVERYONE))
        words = f"the weight for {name} (1 for those who do not come to it)"
        return build.compute("+", EVERYONE, spared, padded, key=key, words=words)

    def _propensity(self, name: str, at_risk: Rows) -> Propensity:
        if name not in self.propensities:
            build, form = self.build, self.build.chain.weight_models[name]
            design = design_of(build, form, self.weights[name].given, frozenset(), default_for(build, name), at_risk)
            model = build.model(Probability, propensity_key(build, name), None, name, design, at_risk)
            self.propensities[name] = self.shared(Propensity, model, None, at_risk, ())
        return self.propensities[name]

    def _case_control(self, prevalence: float, rows: Rows) -> Value:
        """The cases' share of the sample is estimated, so the sandwich takes the numbers sampled as fixed."""
        compute, outcome = self.build.compute, self.shared(Recorded, self.spec.outcome, rows)
        share = self.shared(Parameter, self.shared(Mean, Key(SHARE, "cases"), outcome, rows, None), rows)
        cases = compute("/", rows, compute("*", rows, prevalence, outcome), share)
        spared = compute("*", rows, 1 - prevalence, compute("-", rows, 1, outcome))
        controls = compute("/", rows, spared, compute("-", rows, 1, share))
        return compute("+", rows, cases, controls, key=Key(CASE_CONTROL_WEIGHT), words=CASE_CONTROL)

    def _retaining(self, names: Names) -> Rows:
        return rows_with(without_implied(self.spec, [name for name in self.spec.indicators if name in names]), ())

    def _due(self, names: Iterable[str], rows: Rows) -> Names:
        """Those whose weights are known in all these rows, once they and the other weighted indicators retain."""
        held = self.spec.with_hiders(rows.retained).union(self.weights)
        return frozenset(name for name in names if self.weights[name].retained <= held)

    def _hiding(self, names: Iterable[str]) -> Names:
        """The weighted indicators that hide or affect these nodes or columns, and those that their weights need."""
        nodes = {self.owners.get(name, name) for name in names}.intersection(self.needs.dag.index)
        found = self.needs(nodes).union(nodes).intersection(self.weights)
        return frozenset(found.union(*(self.weights[name].retained for name in found)).intersection(self.weights))

    def _hiding_rows(self, rows: Rows) -> Names:
        own = self._hiding([*rows.retained, *(name for name, _ in rows.following), *_read_by_rules(rows.following)])
        return own.union(*(self._hiding_rows(part.rows) for part in rows.parts))

    def _hiding_item(self, item: Any) -> Names:
        read: list[str] = [part.node for part in item.rows.parts]
        match item:
            case Recorded():
                read.append(item.node)
            case Assigned():
                read += [item.treatment, *item.rule.columns, *_read_by_rules(item.setting)]
            case Prediction() | Propensity():
                given = dict(item.setting)
                terms = terms_at(item.model.design.terms, given[VISIT]) if VISIT in given else item.model.design.terms
                overridden = {self.spec.columns_of(name)[0] for name in given}
                read += [*set(columns_of_terms(terms)) - overridden, *_read_by_rules(item.setting)]
                read += _read_by_rules((("", item.level),)) if isinstance(item, Propensity) else ()
            case _ if isinstance(item, Model):
                each = [terms_at(item.design.terms, part.visit) for part in item.rows.parts] or [item.design.terms]
                read += [column for terms in each for column in columns_of_terms(terms)]
                read += [item.event] if isinstance(item, Probability) else []
        return self._hiding(read) | self._hiding_rows(item.rows)


def design_weights(plan: Plan, regime: str) -> dict[str, Value]:
    """By weighted indicator, the weight that a regime's means take in its retained rows, before any truncation."""
    weighted = {name for chain in plan.chains for name in chain.derivation.spec.weighted_indicators}
    found: dict[str, Value] = {}
    # The regime's own come last, and so prevail. Another's serve where its own formula needed no weights.
    for point in sorted(plan.checkpoints, key=lambda point: point.regime == regime):
        if point.event in weighted and point.chance and point.chance.model in plan.models and _is_weight(plan, point):
            found[point.event] = Computed("inverse", (point.chance,), point.following)
    for item in plan.items:
        if isinstance(item, Computed) and item.role == CASE_CONTROL_WEIGHT:
            found |= {name: item for name in weighted if plan.spec.indicators[name].prevalence}
    return found


def _is_weight(plan: Plan, point: Checkpoint) -> bool:
    """Whether it is that of a weighted indicator. The chain of another regime may hold the same one as an event."""
    chains = [chain for chain in plan.chains if point.regime in chain.derivation.spec.serves]
    chains = chains or [chain for chain in plan.chains if not chain.derivation.spec.serves]
    return all(point.event in chain.derivation.spec.weighted_indicators for chain in chains)


def _read_by_rules(setting: Setting) -> list[str]:
    rules = (how.rule if isinstance(how, Possible) else how for _, how in setting)
    return [column for rule in rules if isinstance(rule, Rule) for column in rule.columns]
