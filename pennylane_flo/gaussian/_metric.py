"""The Fubini-Study metric of a pure Gaussian state: ``g_kl = tr(dΓ_k^T dΓ_l) / 16``.

There are two ways to it. A column of the metric is the reverse pass of the tangent ``dΓ_l``, which
serves any step and any number of gates. And the tangent of one Givens rotation has rank two, so
all entries between ``K`` rotations take only ``K² n`` operations. The cheaper way is taken.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, vstack

from pennylane_flo._kernels import record_planes
from pennylane_flo.gaussian._input_tangents import input_duals
from pennylane_flo.gaussian._queries import Query
from pennylane_flo.gaussian._second_order import dual_product
from pennylane_flo.gaussian._simulation import evaluate
from pennylane_flo.gaussian._steps import Circuit, Inexact
from pennylane_flo.gaussian._tangents import row_duals, split_inputs
from pennylane_flo.gaussian._unitaries import Rotations, Unitary

Jacobians = dict[int, csr_array]
"""For each trained step, by index: the derivatives of its flat values, ``[value, direction]``."""

_BLOCK_ENTRIES = 2**18
"""The entries between rotations that are held at a time."""

_MOST_PLANE_ENTRIES = 2**26
"""The numbers that the planes of the rotations may take, before columns are computed instead."""

_IMPURITY = 1e-8
"""How far ``tr(Γ^T Γ)`` of an input may lie below that of a pure state, for each wire."""


def metric(circuit: Circuit, jacobians: Jacobians, count: int) -> np.ndarray:
    """The metric between ``count`` directions, for unitary steps on one pure input state."""
    inputs, unitaries = split_inputs(circuit.steps, jacobians)
    covariance = input_duals(circuit, inputs, {})[0, 0]
    if 2 * circuit.n - (covariance**2).sum() > _IMPURITY * circuit.n:
        raise Inexact("its input state is mixed")

    by_columns = np.zeros(count, bool)
    for k, jacobian in jacobians.items():
        if not isinstance(circuit.steps[k], Rotations):
            by_columns[jacobian.indices] = True
    speeds = {
        k: _speeds(step, jacobians[k][:, ~by_columns])
        for k, step in unitaries.items()
        if k in jacobians and isinstance(step, Rotations)
    }

    result = np.zeros((count, count))
    if _planes_are_cheaper(circuit, speeds, count - by_columns.sum()):
        result[np.ix_(~by_columns, ~by_columns)] = _of_rotations(unitaries, speeds, covariance)
    else:
        by_columns[:] = True
    directions = by_columns.nonzero()[0]
    for direction, column in zip(directions, _columns(circuit, jacobians, directions), strict=True):
        result[direction] = result[:, direction] = column
    return result


def overlap_weight(covariance: np.ndarray) -> np.ndarray:
    """The ``W`` with which tangents ``A`` and ``B`` of a pure state give ``sum(A * (B @ W))``.

    A border is one of two more modes of a pure state. The other one's column spans the kernel of
    ``Γ``, on which ``1 + Γ²`` projects, and counts twice: as a column and as a row.
    """
    identity = np.eye(len(covariance))
    if len(covariance) % 2 == 0:
        return identity / 16
    return (identity + 2 * (identity + covariance @ covariance)) / 16


def _speeds(step: Rotations, jacobian: csr_array) -> csr_array:
    """The derivative of each rotation's angle, in the order in which they act."""
    speeds = csr_array(jacobian[step.schedule.source].multiply(step.schedule.scale[:, None]))
    return -speeds[::-1] if step.inverted else speeds


def _planes_are_cheaper(circuit: Circuit, speeds: Jacobians, directions: int) -> bool:
    """Compare rough counts of multiply-adds; Python's own time for a column counts as ``1e7``."""
    planes = sum(np.count_nonzero(np.diff(step.indptr)) for step in speeds.values())
    rotations = sum(len(s.schedule.pairs) for s in circuit.steps if isinstance(s, Rotations))
    column = 1e7 * len(circuit.steps) + 10 * circuit.size**3 + 40 * rotations * circuit.size
    fits = 0 < planes * circuit.size <= _MOST_PLANE_ENTRIES
    return bool(fits and planes**2 * (8 * circuit.size + 300) < directions * column)


def _columns(circuit: Circuit, jacobians: Jacobians, chosen: np.ndarray) -> Iterator[np.ndarray]:
    """The metric between each ``chosen`` direction and all directions."""
    if not len(chosen):
        return
    inputs, unitaries = split_inputs(circuit.steps, jacobians)
    modes = np.arange(circuit.size)
    [[final]], pullback = evaluate(circuit, [Query(modes)])
    weight = overlap_weight(final)
    transposes = {k: csr_array(jacobian.T) for k, jacobian in jacobians.items()}
    for direction in chosen:
        tangents = {
            k: transpose[[direction]].toarray().reshape(circuit.steps[k].values.shape)
            for k, transpose in transposes.items()
        }
        rows = row_duals(circuit, unitaries, modes, tangents)
        moved = dual_product(rows, input_duals(circuit, inputs, tangents))
        change = dual_product(moved, rows.mT)[1]
        gradients = pullback([change @ weight])
        parts = [transpose @ gradients[k].ravel() for k, transpose in transposes.items()]
        yield np.sum(parts, axis=0)


def _of_rotations(
    unitaries: dict[int, Unitary], speeds: Jacobians, covariance: np.ndarray
) -> np.ndarray:
    """The metric between directions that only turn Givens rotations.

    Rotation ``k`` turns two rows ``u_k, v_k`` of the Majorana matrix so far. With the Hermitian
    form ``<a, b> = a (1 + iΓ) b`` of the input, Wick's theorem gives the covariance of two
    generators as ``Re(<u_k, u_l> <v_k, v_l> - <u_k, v_l> <v_k, u_l>) / 4``.
    """
    planes = _planes(unitaries, speeds, len(covariance))
    chain = csr_array(vstack([step[np.diff(step.indptr) > 0] for step in speeds.values()]))
    turned = planes @ covariance
    result = np.zeros((chain.shape[1], chain.shape[1]))
    height = max(64, _BLOCK_ENTRIES // chain.shape[0])
    for lo in range(0, chain.shape[0], height):
        block = np.zeros((chain.shape[0], min(height, chain.shape[0] - lo)))
        for left, sign in ((planes, 0.25), (turned, -0.25)):  # The real and imaginary parts.
            (uu, uv), (vu, vv) = left[:, None] @ planes[:, lo : lo + height].mT
            block += sign * (uu * vv - uv * vu)
        rows = chain[lo : lo + height]
        touched = np.unique(rows.indices)
        result[touched] += rows[:, touched].T @ (chain.T @ block).T
    return (result + result.T) / 2


def _planes(unitaries: dict[int, Unitary], speeds: Jacobians, size: int) -> np.ndarray:
    """The rows ``u`` and ``v`` of each rotation that moves, as ``[2, rotation, mode]``."""
    matrix, recorded = np.eye(size), []
    for k, step in unitaries.items():
        if k not in speeds or not isinstance(step, Rotations):
            step.multiply(matrix.T[None], transpose=True)
            continue
        moves = np.diff(speeds[k].indptr) > 0
        pairs, trig = step.schedule.pairs, step._table[0]
        if step.inverted:
            pairs, trig = pairs[::-1].copy(), trig[::-1] * [1.0, -1.0]
        recorded.append(np.empty((2, moves.sum(), size)))
        places = np.where(moves, moves.cumsum() - 1, -1)
        record_planes(matrix[step.start :], pairs, trig, places, recorded[-1])
    return np.concatenate(recorded, axis=1)
