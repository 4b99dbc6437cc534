"""The symbols for what a table and the regimes give each row: indicators of levels, rules, and settings."""

from typing import Any

from sympy import Dummy, Expr, S

from dag2est.output.emit.algebra import minus
from dag2est.output.emit.levels import treatment_coding
from dag2est.output.emit.settings import bearing_on, rule_owners
from dag2est.output.emit.tex import node_symbol, scripted, symbol, words
from dag2est.plan.nodes import Setting
from dag2est.plan.plan import Plan
from dag2est.study.expressions.rules import Rule, as_observed
from dag2est.study.expressions.varying import VISIT
from dag2est.study.spec import Level
from dag2est.tables.columns.levels import plain
from dag2est.tables.columns.schema import Schema

LONGEST_SUPERSCRIPT = 10  # a regime with a longer name is numbered


class DataSymbols:
    """Each is a Dummy named by its LaTeX, so no name of the user's means anything to sympy."""

    def __init__(self, plan: Plan, schema: Schema | None) -> None:
        self.plan, self.spec, self.schema = plan, plan.spec, schema
        # Keys: ("outcome", node), ("weight",), ("retained", indicator), ("level", node, level), ("at risk", rows),
        # ("design", design, setting) and ("assigned", rule, level, setting)
        self.data: dict[tuple[Any, ...], Dummy] = {}
        self.regimes = {
            regime.name: words(regime.name) if len(regime.name) <= LONGEST_SUPERSCRIPT else f"{{[{number}]}}"
            for number, regime in enumerate(plan.choices.regimes, 1)
        }
        self.rules: set[Rule] = set()  # those that a symbol stands for
        self._owners = rule_owners(plan)

    def datum(self, name: str, *key: Any) -> Dummy:
        return self.data.setdefault(key, Dummy(name))

    def levels(self, treatment: str) -> tuple[Level, ...]:
        return tuple(map(plain, treatment_coding(self.plan, self.schema, treatment).levels))

    def place(self, treatment: str, level: Level) -> int:
        return treatment_coding(self.plan, self.schema, treatment).position(level) or 0

    def under(self, setting: Setting) -> str:
        """Square brackets that set these treatments."""
        pairs = (
            f"{VISIT if node == VISIT else node_symbol(self.spec, node)}="
            + (self._rule(how) if isinstance(how, Rule) else words(str(how)))
            for node, how in setting
        )
        return f"[{', '.join(pairs)}]" * bool(setting)

    def condition(self, name: str, how: Level | Rule) -> Expr:
        """1 in the rows that follow a rule, or that have a level of a treatment, an indicator or a group."""
        if isinstance(how, Rule):
            return self.assigned(how, None)
        if indicator := self.spec.indicators.get(name):
            return self.retained(name) if indicator.retains(how) else minus(S.One, self.retained(name))
        if name in self.spec.treatments:
            return self.has(name, how)
        return self.datum(rf"\mathbf{{1}}({symbol(name, 'i')} = {words(str(how))})", "level", name, how)

    def assigned(self, rule: Rule, level: Level | None, setting: Setting = ()) -> Expr:
        """The chance that a rule gives this level, or (None) the observed one."""
        if rule == as_observed(rule.column):
            node = next(node for node in self.spec.treatments if self.spec.columns_of(node)[0] == rule.column)
            return S.One if level is None else self.has(node, level)
        setting = bearing_on(self.spec, setting, rule.columns)
        own = self._rule(rule) + self.under(setting)
        given = node_symbol(self.spec, self._owners[rule][1], "i") if level is None else words(str(level))
        name = rf"\mathbf{{1}}({own} = {given})" if rule.value else f"{own}({given})"
        return self.datum(name, "assigned", rule, level, setting)

    def retained(self, indicator: str, visit: str = "") -> Dummy:
        retention = self.schema.retentions.get(indicator) if self.schema else None
        is_read = retention and not retention.ends and (retention.column or not self.spec.visits)
        level = retention.level if retention and is_read else self.spec.indicators[indicator].retained
        name = self._indicator(indicator, visit, 1 if level is None else level, True)
        return self.datum(name, "retained", indicator + visit)

    def has(self, treatment: str, level: Level, visit: str = "") -> Dummy:
        levels = self.levels(treatment)
        level = levels[self.place(treatment, level)]
        name = self._indicator(treatment, visit, level, levels == (0, 1))
        return self.datum(name, "level", treatment + visit, level)

    def _rule(self, rule: Rule) -> str:
        self.rules.add(rule)
        regime, node = self._owners[rule]
        which = node_symbol(self.spec, node) if len(self.spec.treatments) > 1 else ""
        return scripted("d" if rule.value else "q", which, "i", above=self.regimes[regime])

    def _indicator(self, node: str, visit: str, level: Level, zero_or_one: bool) -> str:
        variable = node_symbol(self.spec, node, "i", visit=visit)
        if zero_or_one and level in (0, 1):
            return variable if level else f"(1 - {variable})"
        return rf"\mathbf{{1}}({variable} = {words(str(level))})"
