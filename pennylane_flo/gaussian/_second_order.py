"""Hessian-vector products: the derivative of a forward and a reverse pass along one direction.

Each pass here takes the cotangents of its results and the tangents of the trained steps' values.
It returns the tangents of the results, and the curvature for each trained step. Its cost is a few
gradients, whatever the number of angles.
"""

from collections.abc import Sequence

import numpy as np

from pennylane_flo._boxes import FirstOrderOnly
from pennylane_flo._kernels import Monomials, wick_tangents
from pennylane_flo.gaussian._input_tangents import input_duals, pull_input_duals
from pennylane_flo.gaussian._queries import Moments, Query
from pennylane_flo.gaussian._simulation import ensemble_of
from pennylane_flo.gaussian._steps import Circuit, antisymmetric
from pennylane_flo.gaussian._tangents import Tangents, pull_row_duals, row_duals, split_inputs


def answer_tangents(
    circuit: Circuit, cotangents: Sequence[np.ndarray], tangents: Tangents, queries: Sequence[Query]
) -> tuple[list[np.ndarray], Tangents]:
    """The second-order pass of ``evaluate``. Without a cotangent, there are no curvatures."""
    inputs, unitaries = split_inputs(circuit.steps, tangents)
    if not {Query, Moments}.issuperset(map(type, queries)):
        raise FirstOrderOnly("it asks for the probability of a bit string")
    needed = np.zeros(circuit.size, bool)
    for query in queries:
        needed[query.modes] = True
    numbers = needed.cumsum() - 1

    rows = row_duals(circuit, unitaries, needed.nonzero()[0], tangents)
    moved = dual_product(rows, input_duals(circuit, inputs, tangents))
    final = dual_product(moved, rows.mT)
    bar = np.zeros(final.shape)
    changes = [
        _query_tangent(query.renumbered(numbers), final, weights, bar)
        for query, weights in zip(queries, cotangents, strict=True)
    ]
    if not bar.any():
        return changes, {}

    bar = antisymmetric(bar)
    curvatures = {}
    if any(k in tangents for k in inputs):
        inputs_bar = dual_product(rows.mT, dual_product(bar, rows))
        curvatures = pull_input_duals(inputs, inputs_bar, tangents)
    rows_bar = dual_product(-2 * bar, moved)
    return changes, curvatures | pull_row_duals(unitaries, rows, rows_bar, tangents)


def row_tangents(
    circuit: Circuit, cotangents: Sequence[np.ndarray], tangents: Tangents, modes: np.ndarray
) -> tuple[list[np.ndarray], Tangents]:
    """The second-order pass of the rows ``modes`` of the Majorana matrix."""
    _, unitaries = split_inputs(circuit.steps, tangents)
    rows = row_duals(circuit, unitaries, modes, tangents)
    change, bar = rows[1].copy(), np.zeros(rows.shape)
    bar[0] = cotangents[0]
    return [change], pull_row_duals(unitaries, rows, bar, tangents)


def dual_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The duals of a matrix product, from those of its factors."""
    product = first @ second[0]
    if second[1].any():
        product[1] += first[0] @ second[1]
    return product


def _query_tangent(
    query: Query, final: np.ndarray, weights: np.ndarray, bar: np.ndarray
) -> np.ndarray:
    """The tangent of the answer. The duals of the query's reverse pass are added to ``bar``."""
    query.pull(ensemble_of(final[0]), weights, bar[0])
    if isinstance(query, Moments):
        monomials = Monomials(query.offsets, query.modes)
        return wick_tangents(final[0], final[1], monomials, weights, bar[1])
    return query.value(ensemble_of(final[1]))
