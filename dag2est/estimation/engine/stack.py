"""The stacked estimating functions as one function of all parameters, in delicatessen's form."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dag2est.base.arrays import Array, add_at
from dag2est.errors import DataError
from dag2est.estimation.engine.contrasts import contrast_equation
from dag2est.estimation.engine.sandwich import by_cluster
from dag2est.estimation.engine.solution import Solution
from dag2est.estimation.engine.system import System
from dag2est.plan.nodes import Contrast, Mean, Node
from dag2est.tables.passes.block import Block

Stack = tuple[Callable[[Any], Array], list[float], list[str]]


def stack_of(solution: Solution) -> Stack:
    """psi, starting values and names. It starts from the solution; with clusters, psi has a column for each."""
    if solution.cohort.is_thinned and solution.clusters is None:
        raise DataError("the counts stand for too many people to give each a column. Use `fit`, or a sample of them.")
    start = {node: solution.values(node) for node in solution.plan.nodes}
    start = {node: values for node, values in start.items() if np.isfinite(values).all()}  # undefined ratios
    ends = np.cumsum([len(values) for values in start.values()])[:-1]
    in_table_units = {
        model: replace(found, whiten=np.eye(len(found.layout.names))[found.kept])
        for model, found in solution.system.coordinates.items()
    }
    system = System(solution.cohort.schema, in_table_units)

    def psi(theta: Any) -> Array:
        parameters = dict(zip(start, np.split(np.asarray(theta, dtype=float), ends), strict=True))
        for node, shaped in solution.system.coefficients.items():
            system.coefficients[node] = parameters[node].reshape(shaped.shape)
        ids, functions = solution.cohort.source.gather(partial(_functions, system, parameters), _side_by_side)
        return functions if solution.clusters is None else by_cluster(ids, functions)[1]

    names = [name for node in start for name in solution.names(node)]
    return psi, np.concatenate(list(start.values())).tolist(), names


def _functions(system: System, parameters: dict[Node, Array], block: Block) -> tuple[Array, Array]:
    lines, scalars = [], {node: values[0] for node, values in parameters.items()}
    for node, values in parameters.items():
        if isinstance(node, Contrast):
            lines.append(np.full((1, block.size), contrast_equation(node, scalars)))
            continue
        functions, weights = system.residual(block, node), system.weights(block, node)
        if weights is not None:
            functions = functions * weights
        if not isinstance(node, Mean):
            functions = (functions[:, None] * system.coordinates[node].matrix(block)).reshape(len(values), -1)
        index = block.index(node.rows)
        lines.append(np.zeros((len(values), block.size)))
        add_at(lines[-1], None, index, functions)
    block.forget(system)
    return block.cluster_ids() if block.schema.cluster else np.empty(0), block.analysed(np.vstack(lines))


def _side_by_side(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    ids, functions = zip(*parts, strict=True)
    return np.concatenate(ids), np.hstack(functions)
