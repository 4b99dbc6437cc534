"""The stack of a plan: what all regimes share, and then one loop over regimes, groups, horizons and visits."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from dag2est.output.emit.program.conditions import Context
from dag2est.output.emit.program.expressions import Expressions
from dag2est.output.emit.program.loops import Statement, rolled, within
from dag2est.output.emit.program.merging import size
from dag2est.output.emit.program.models import Models
from dag2est.output.emit.program.nodes import BlockNames, NodeWriter
from dag2est.output.emit.program.regimes import RegimeParts
from dag2est.output.emit.program.rows import Gates, Masks
from dag2est.output.emit.program.scopes import Scope, Scopes
from dag2est.output.emit.program.statements import Body, new_names
from dag2est.output.emit.program.tree import Tree, listed, loop, name
from dag2est.plan.keys import Target
from dag2est.plan.nodes import Item, Mean, Model
from dag2est.plan.plan import Checkpoint, Plan

SHARED_SIZE = 0.85  # regimes share a loop if that is no longer than this share of their own loops
CONSTANTS = {"regime": "REGIMES", "group": "GROUPS", "h": "HORIZONS"}


class Loops:
    """Over regimes, groups and horizons. A loop over all of them is written with their constant's name."""

    def __init__(self, plan: Plan) -> None:
        means = [node for node in plan.listed if isinstance(node, Mean)]
        self.values = {axis: _values(axis, [context_of(mean.target) for mean in means]) for axis in CONSTANTS}

    def around(self, contexts: Sequence[Context], axes: Sequence[str], body: list[Tree]) -> list[Tree]:
        """Runs the body in just these contexts."""
        values = {axis: own for axis in axes if (own := _values(axis, contexts))}
        turns = list({context._replace(**dict.fromkeys(values)): None for context in contexts})
        for axis, own in values.items():
            turns = [turn._replace(**{axis: value}) for turn in turns for value in own]
        body = within(contexts, turns, body)
        for axis, own in reversed(values.items()):
            body = [loop(axis, name(CONSTANTS[axis]) if own == self.values[axis] else listed(own), body)]
        return body


def context_of(target: Target) -> Context:
    return Context(target.regime or None, target.group, target.visit)


def _values(axis: str, contexts: Sequence[Context]) -> list:
    values = [value for value in dict.fromkeys(getattr(context, axis) for context in contexts) if value is not None]
    return sorted(values) if axis == "h" else values


class Equations:
    def __init__(self, plan: Plan, expressions: Expressions, regimes: dict[str, RegimeParts]) -> None:
        self.plan, self.regimes, self.scopes, self.names = plan, regimes, Scopes(plan), new_names()
        self.loops, self.gates, self.block_names = Loops(plan), Gates(expressions.columns), BlockNames(self.scopes)
        self.groups = {group.name: group for group in plan.choices.groups}
        self.means: dict[Item, Tree] = {}  # each one's variable
        self._checks = self._checks_by_regime()
        self.models = Models(plan, expressions, {regime: self._models_of(regime) for regime in regimes})
        self._study = self._study_body()
        self._curves: dict[Context, list[Statement]] = {}
        self._horizons: dict[Context, list[Statement]] = {}
        curves: dict[Target, list[Mean]] = {}
        for mean in plan.estimated:
            curves.setdefault(mean.target.curve, []).append(mean)
        for curve, means in curves.items():
            self._add_curve(curve, sorted(means, key=lambda mean: mean.visit or 0))

    def _checks_by_regime(self) -> dict[str, list[Checkpoint]]:
        found: dict[str, list[Checkpoint]] = {regime: [] for regime in self.regimes}
        for point in self.plan.checkpoints:
            if point.chance and point.chance.model in self.scopes.scopes:
                found[point.regime].append(point)
        return found

    def _checked_models(self, regime: str) -> list[Model]:
        return [point.chance.model for point in self._checks[regime] if point.chance]

    def _models_of(self, regime: str) -> list[Model]:
        bits = sum(1 << place for place, curve in enumerate(self.scopes.curves) if curve.regime == regime)
        checked = [item for scope in Scope for item in self.scopes.needed(self._checked_models(regime), scope)]
        return [model for model in self.plan.models if self.scopes.users[model] & bits or model in checked]

    def _writer(self, body: Body, target: Target, masks: Masks | None = None) -> NodeWriter:
        masks = masks or Masks(self.gates, self.regimes[target.regime], self.groups[target.group])
        return NodeWriter(body, masks, target, self.models, self.block_names)

    def _study_body(self) -> Body:
        body, writers = Body(self.names), dict[Target, NodeWriter]()
        for item in self.scopes.needed(self.plan.estimated, Scope.STUDY):
            curve = self.scopes.curves_of(item)[0]
            writers[curve] = writers.get(curve) or self._writer(body, curve)
            writers[curve].write([item])
        return body

    def _add_curve(self, curve: Target, means: list[Mean]) -> None:
        loops = ("regime", "group") if curve.group else ("regime",)
        writer = self._writer(body := Body(self.names, loops, self._study), curve)
        writer.write(self.scopes.needed(self._checked_models(curve.regime), Scope.CURVE))
        for point in self._checks[curve.regime]:
            writer.check(point)
        writer.write(item for item in self.scopes.needed(means, Scope.CURVE) if item not in body.variables)
        self._curves[context_of(curve)] = body.statements
        for target, run in groupby(means, lambda mean: mean.target):
            own, alike = body, list(run)
            if target.visit is not None:
                own = Body(self.names, (*loops, "h"), body)
                self._writer(own, target, writer.masks).write(self.scopes.needed(alike, Scope.HORIZON))
                self._horizons[context_of(target)] = own.statements
            self.means |= {mean: own.variables[mean] for mean in alike}

    def shared(self) -> list[Tree]:
        return rolled({Context(): self._study.statements})

    def by_regime(self) -> list[Tree]:
        """Regimes with one proof share a loop. So do others, if they are enough alike."""
        kinds: dict[tuple[str, ...], list[str]] = {}
        for regime in dict.fromkeys(curve.regime for curve in self.scopes.curves):
            serving = (own.spec.serves for own in self.plan.derivations if regime in own.spec.serves)
            kinds.setdefault(next(serving, ()), []).append(regime)
        return [statement for own in _joined(list(kinds.values()), self._loop_over) for statement in own]

    def _loop_over(self, regimes: list[str]) -> list[Tree]:
        curves = {context: own for context, own in self._curves.items() if context.regime in regimes}
        horizons = {context: own for context, own in self._horizons.items() if context.regime in regimes}
        body = rolled(curves)
        if horizons:
            body += self.loops.around(list(horizons), ["h"], rolled(horizons))
        return self.loops.around(list(curves), ["regime", "group"], body)


def _joined(kinds: list[list[str]], write: Callable[[list[str]], list[Tree]]) -> Iterator[list[Tree]]:
    regimes, written = kinds[0], write(kinds[0])
    for others in kinds[1:]:
        apart, together = write(others), write(regimes + others)
        if sum(map(size, together)) <= SHARED_SIZE * sum(map(size, written + apart)):
            regimes, written = regimes + others, together
        else:
            yield written
            regimes, written = others, apart
    yield written
