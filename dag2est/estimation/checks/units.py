"""Whether enough people or clusters carry each estimate for the sandwich to be right."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dag2est.base.arrays import Array, or_one
from dag2est.base.messages import Messages
from dag2est.base.wording import counted
from dag2est.errors import DataError
from dag2est.estimation.checks.groups import arm_rows, group_rows
from dag2est.estimation.engine.sandwich import Totals, by_cluster, merge_clusters
from dag2est.estimation.engine.solution import Solution
from dag2est.plan.nodes import Mean, Rows
from dag2est.plan.plan import Plan
from dag2est.tables.passes.block import Block

# docs/evidence.md shows how often these fire.
FEW_CLUSTERS, FEW_IN_A_CELL = 40, 15
FEW_EFFECTIVE, FEW_BY_SIZE = 7, 20  # a skewed outcome alone lowers the first, and does little harm
ONE_UNIT = 1.4
TOO_NARROW = "standard errors tend to be too small, and intervals too narrow. Use `variance: jackknife`."


class Cell(NamedTuple):
    who: str  # as in "who follow the regime 'treated'"
    rows: Rows
    regime: str | None = None
    group: str | None = None


def check_units(solution: Solution, messages: Messages, screen: bool) -> None:
    """The influence shows how few units count. It misses a lone unit, whose influence is zero, so those are counted."""
    schema = solution.cohort.schema
    if solution.clusters == 1:
        raise DataError(f"'{schema.cluster}' puts every row in one cluster, which leaves no variance. Check `cluster`.")
    lasts = solution.plan.last_means.values()
    few = [mean for mean in lasts if screen and 0 < solution.effective_units[mean] < FEW_EFFECTIVE]
    powers = _powers(solution, _cells(solution.plan)) if schema.cluster or (few and schema.weights) else {}
    counts = {cell: int(count) for cell, (count, _, _) in powers.items() if count and schema.cluster}
    for cell in (cell for cell, count in counts.items() if count == 1):
        problem = f"{cell.who} are in one cluster of '{schema.cluster}', so their mean has no estimable variance."
        if not (cell.regime and cell.group):
            raise DataError(f"all {problem} Check `cluster`, or compare regimes and groups that hold several clusters.")
        messages.warnings.append(f"All {problem} Its standard error is far too small. Use fewer or larger groups.")
    if solution.plan.spec.variance.method != "jackknife":
        doubt = _few_clusters(solution, counts) or _few_effective(solution, few, powers)
        messages.warnings += [doubt] if doubt else []


def _cells(plan: Plan) -> list[Cell]:
    lasts = plan.last_checkpoints
    return [
        *(Cell(f"who follow the regime '{regime}'", last.following, regime) for regime, last in lasts.items()),
        *(Cell(f"in the group {group}", rows, None, group) for group, rows in group_rows(plan).items()),
        *(
            Cell(f"in the group {group} who follow the regime '{regime}'", rows, regime, group)
            for (group, regime), rows in arm_rows(plan).items()
        ),
    ]


def _few_clusters(solution: Solution, counts: dict[Cell, int]) -> str | None:
    name = solution.cohort.schema.cluster
    if solution.clusters and solution.clusters < FEW_CLUSTERS:
        return f"'{name}' has only {counted(solution.clusters, 'cluster')}. Below {FEW_CLUSTERS}, {TOO_NARROW}"
    few = [(count, cell.who) for cell, count in counts.items() if 1 < count < FEW_IN_A_CELL]
    return f"Only {min(few)[0]} clusters of '{name}' hold those {min(few)[1]}, so {TOO_NARROW}" if few else None


def _few_effective(solution: Solution, means: list[Mean], powers: dict[Cell, Array]) -> str | None:
    units, cluster = solution.effective_units, solution.cohort.schema.cluster
    uneven = [cell for cell, (_, squares, fourths) in powers.items() if squares**2 < FEW_BY_SIZE * fourths]
    for mean in sorted(means, key=units.__getitem__):
        if any(cell.regime in (None, mean.regime) for cell in uneven):
            heavy = f"large clusters of '{cluster}'" if cluster else "rows with heavy sampling weights"
            return f"A few {heavy} carry {mean.name}: in effect, {units[mean]:.1f} of them. So {TOO_NARROW}"
        if units[mean] < ONE_UNIT and not solution.plan.spec.ends:  # events are counted
            return (
                f"One {'cluster' if cluster else 'row'} gives most of the variance of {mean.name}, so its interval is "
                "unreliable. Look for a mistyped value, a lone event, or in the diagnostics an extreme weight."
            )
    return None


def _powers(solution: Solution, cells: list[Cell]) -> dict[Cell, Array]:
    """For each cell, the sums over its units of the powers 0, 2 and 4 of their weight in it."""
    source, rows = solution.cohort.source, [cell.rows for cell in cells]
    if not cells:
        return {}
    if solution.cohort.schema.cluster:
        _, (_, sizes) = source.gather(partial(_cluster_sizes, rows), merge_clusters)
        sums = [_sums(own, 1.0) for own in sizes]
    else:
        sums = source.gather(partial(_row_sums, rows))
    return dict(zip(cells, sums, strict=True))


def _sizes(rows: list[Rows], block: Block) -> Array:
    """Cells × the rows that take part."""
    return block.analysed(np.array([block.selects(own) for own in rows])) * or_one(block.weights(Rows()))


def _cluster_sizes(rows: list[Rows], block: Block) -> tuple[list[Array], Totals]:
    return [np.zeros(1)], by_cluster(block.cluster_ids(), _sizes(rows, block))


def _row_sums(rows: list[Rows], block: Block) -> list[Array]:
    copies = or_one(block.frequencies(Rows()))
    return [_sums(own / copies, copies) for own in _sizes(rows, block)]


def _sums(sizes: Array, copies: Array | float) -> Array:
    return np.array([np.sum(power * copies) for power in (sizes > 0, sizes**2, sizes**4)])
