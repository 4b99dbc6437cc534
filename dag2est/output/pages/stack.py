"""The stacked estimating functions as tables of mathematics."""

from dag2est.base.documents.document import Block
from dag2est.plan.plan import Plan
from dag2est.tables.columns.schema import Schema


def stack_blocks(plan: Plan, schema: Schema | None = None) -> list[Block]:
    return []
