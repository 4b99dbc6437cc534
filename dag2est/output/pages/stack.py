"""The stacked estimating functions as tables of mathematics: the same expressions that the LaTeX has."""

from markupsafe import Markup

from dag2est.base.documents.document import Block, Table, Text
from dag2est.output.emit.program.program import Program
from dag2est.output.emit.settings import what_it_sets
from dag2est.output.emit.stacked import Row, Stacked
from dag2est.output.pages.mathml import flowing, mathml
from dag2est.plan.plan import Plan
from dag2est.plan.recipe import NO_STACK
from dag2est.tables.columns.schema import Schema

OPENING = Markup("<p>The estimates make each of these functions sum to zero over the rows {}.</p>")


def stack_blocks(plan: Plan, schema: Schema | None = None) -> list[Block]:
    if plan.is_learnt:
        return [Text(NO_STACK)]
    stack = Stacked(Program(plan, schema))
    functions = [(row.name, mathml(row.symbol), _with_domain(row)) for row in stack.equations]
    symbols: list[tuple[str, str]] = [(mathml(row.symbol), _with_domain(row)) for row in stack.definitions]
    symbols += [(mathml(symbol), f"the design {terms}") for symbol, terms in stack.designs()]
    symbols += [
        (mathml(f"a = {stack.math.regimes[regime.name]}"), f"the regime that sets {what_it_sets(regime)}")
        for regime in plan.choices.regimes
    ]
    return [
        Text(OPENING.format(mathml("i"))),
        Table(("Node", "Parameter", "Estimating function"), functions),
        Table(("Symbol", "Meaning"), symbols),
        Text(" ".join(stack.conventions())),
    ]


def _with_domain(row: Row) -> Markup:
    if not row.domain:
        return flowing(row.tex)
    return Markup("{}<br><small>for {}</small>").format(flowing(row.tex), flowing(row.domain))
