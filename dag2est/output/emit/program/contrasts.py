"""The contrasts of a plan, in loops over the regimes, groups and horizons that they have."""

from collections.abc import Iterator
from itertools import groupby

from dag2est.output.emit.program.conditions import Context
from dag2est.output.emit.program.equations import CONSTANTS, Equations, context_of
from dag2est.output.emit.program.loops import rolled
from dag2est.output.emit.program.statements import Body, indices_of, label_parts
from dag2est.output.emit.program.tree import STACK, TABLE, Tree, as_number, listed, mapping, method, text, when
from dag2est.output.emit.program.values import Arithmetic
from dag2est.plan.contrast_parts import computed_in
from dag2est.plan.keys import PART, STRUCTURAL, Key
from dag2est.plan.nodes import Coefficient, Computed, Contrast, Item, in_order
from dag2est.plan.plan import Plan

CONTRAST = "[contrast]"  # the role of every contrast's variable


class Contrasts:
    def __init__(self, plan: Plan, equations: Equations) -> None:
        self.plan, self.equations = plan, equations
        self.variables: dict[Item, Tree] = dict(equations.means)
        self.earlier: dict[Key, Tree] = {}
        self.arithmetic = Arithmetic(self.variables)

    def statements(self) -> Iterator[Tree]:
        """Neighbours with the same targets share their loops."""
        by_measure = [list(own) for _, own in groupby(self._plain(), lambda node: node.measure)]
        for targets, measures in groupby(by_measure, lambda own: [node.key.target for node in own]):
            contexts, body = list(map(context_of, targets)), list[Tree]()
            for needs_binary, run in groupby(measures, lambda own: self._needs_binary(own[0])):
                own = self._rolled(contexts, list(run))
                body += [when(method(TABLE, "is_binary"), own)] if needs_binary else own
            yield from self.equations.loops.around(contexts, list(CONSTANTS), body)

    def _plain(self) -> Iterator[Contrast]:
        return (node for node in self.plan.contrasts if not isinstance(node, Coefficient))

    def structural(self) -> Iterator[Tree]:
        own, body = self.plan.coefficients[0].projection, Body(self.equations.names, ())
        lines = {mean.name: listed(line) for mean, line in zip(own.means, own.design.tolist(), strict=True)}
        block = method(STACK, "structural", text(STRUCTURAL), listed(own.terms), mapping(lines))
        body.define(STRUCTURAL, Key(CONTRAST, STRUCTURAL), block)
        yield from rolled({Context(None, None, None): body.statements})

    def _needs_binary(self, node: Contrast) -> bool:
        """Whether only the table can say if it applies."""
        choices = self.plan.choices
        if not node.is_ratio or choices.binary is not None or choices.family == "binomial":
            return False
        return node.measure == "odds_ratio" or choices.family != "poisson"

    def _rolled(self, contexts: list[Context], measures: list[list[Contrast]]) -> list[Tree]:
        loops = tuple(axis for axis in CONSTANTS if getattr(contexts[0], axis) is not None)
        bodies = {context: Body(self.equations.names, loops) for context in contexts}
        for nodes in measures:
            for context, node in zip(contexts, nodes, strict=True):
                self._write(bodies[context], node)
        return rolled({context: body.statements for context, body in bodies.items()})

    def _write(self, body: Body, node: Contrast) -> None:
        whole, value = node.expression, self.arithmetic.value
        for part in in_order(whole, self._unwritten)[:-1]:
            assert isinstance(part, Computed)
            if part.role == PART:
                self.variables[part] = body.define("part", Key(PART, node.measure), value(part, None))
            elif part.key:
                self.variables[part] = self.earlier[part.key]
        # A quotient is multiplied out, so that a root-finder may start anywhere.
        sides = whole.arguments if whole.function == "/" else (whole,)
        label = label_parts(node.key.target)
        name = text(f"{node.measure}[", *label, "]") if label else text(node.measure)
        function = "ratio" if node.is_ratio else "contrast"
        block = method(STACK, function, name, *(as_number(value(side, None)) for side in sides))
        own = self.earlier[node.key] = body.define(
            node.measure, Key(CONTRAST, node.measure), block, indices_of(node.key.target)
        )
        if not node.is_ratio:  # a ratio may be left out where its expression is still defined
            self.variables[whole] = own

    def _unwritten(self, part: Computed) -> list[Computed]:
        is_contrast = part.key and part.role != PART
        return [] if is_contrast else [own for own in computed_in(part) if own not in self.variables]
