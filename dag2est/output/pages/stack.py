"""The stacked estimating functions as tables of mathematics: the same expressions that the LaTeX emitter writes."""

from markupsafe import Markup

from dag2est.base.documents.document import Block, Table, Text
from dag2est.output.emit.latex import conventions, equation_tex, expression_tex
from dag2est.output.emit.settings import what_it_sets
from dag2est.output.emit.symbolic import SymbolicStack
from dag2est.output.pages.mathml import flowing, mathml
from dag2est.plan.plan import Plan
from dag2est.plan.recipe import NO_STACK
from dag2est.study.expressions.terms import terms_text
from dag2est.tables.columns.schema import Schema


def stack_blocks(plan: Plan, schema: Schema | None = None) -> list[Block]:
    if plan.is_learnt:
        return [Text(NO_STACK)]
    stack = SymbolicStack(plan, schema)
    functions = [(row.node.name, mathml(row.parameter.name), flowing(equation_tex(row))) for row in stack.equations]
    fitted = [stack.fitted(model, (), model.offset) for model in stack.models]
    defined = {**stack.definitions, **{fit: stack.fits[fit] for fits in fitted for fit in fits}}
    symbols: list[tuple[str, str]] = [
        (mathml(name.name), flowing(expression_tex(value))) for name, value in defined.items()
    ]
    symbols += [
        (mathml(stack.design(design).name), f"the design {terms_text(design.terms)}") for design in stack.designs
    ]
    symbols += [
        (mathml(stack.regimes[regime.name]), f"as a superscript, the regime that sets {what_it_sets(regime)}")
        for regime in plan.choices.regimes
    ]
    opening = Markup("<p>The estimates make each of these functions sum to zero over the rows {}.</p>")
    brackets = "Square brackets after a design set those treatments, and leave all else as observed."
    return [
        Text(opening.format(mathml("i"))),
        *[Text(stack.left_out)] * bool(stack.left_out),
        Table(("Node", "Parameter", "Estimating function"), functions),
        Table(("Symbol", "Meaning"), symbols),
        Text(" ".join([*[brackets] * (plan.method != "ipw"), *conventions(stack)])),
    ]
