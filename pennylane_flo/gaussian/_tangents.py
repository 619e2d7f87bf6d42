"""How each unitary step and its reverse pass change along one direction of the steps' values.

A *tangent* is a derivative along that direction. *Duals* are an array stacked with its tangent, on
a new first axis of length 2. A *curvature* is the tangent of a gradient: the Hessian times the
direction.
"""

from collections.abc import Collection, Sequence

import numpy as np

from pennylane_flo._boxes import FirstOrderOnly
from pennylane_flo._kernels import rotate_duals, unrotate_duals
from pennylane_flo.gaussian._preparations import GivenState, ProductState
from pennylane_flo.gaussian._steps import Circuit, Step
from pennylane_flo.gaussian._time_series import TimeSeries
from pennylane_flo.gaussian._unitaries import (
    Block,
    Evolution,
    Rotations,
    Unitary,
    pull_exponentials,
)

Tangents = dict[int, np.ndarray]
"""An array in the shape of the ``values`` for each trained step, by its index in the circuit."""


def split_inputs(
    steps: Sequence[Step], trained: Collection[int]
) -> tuple[dict[int, Step], dict[int, Unitary]]:
    """The input states and the unitaries after them, by index, if there are no other steps."""
    inputs: dict[int, Step] = {}
    unitaries: dict[int, Unitary] = {}
    for k, step in enumerate(steps):
        if isinstance(step, Unitary) and step.condition is None:
            unitaries[k] = step
        elif (type(step) is ProductState and k == 0) or _comes_first(step, unitaries.values()):
            inputs[k] = step
        else:
            raise FirstOrderOnly("it has noise or a mid-circuit measurement")
    for step in (unitaries[k] for k in trained if k in unitaries):
        only_time = type(step) is TimeSeries and step.values.shape[1] == 1
        if not (only_time or type(step) in (Rotations, Block, Evolution)):
            raise FirstOrderOnly("an evolution has trained coefficients and a batch of times")
    return inputs, unitaries


def _comes_first(step: Step, earlier: Collection[Unitary]) -> bool:
    """Whether the step is a given state, and the ``earlier`` unitaries leave its modes alone."""
    if type(step) is not GivenState or step.condition is not None:
        return False
    start, stop = step.start, step.start + step.values.shape[1]
    return all(
        type(block) is Block
        and not block.odd.any()
        and (block._span.stop <= start or stop <= block.start)
        for block in earlier
    )


def row_duals(
    circuit: Circuit, unitaries: dict[int, Unitary], modes: np.ndarray, tangents: Tangents
) -> np.ndarray:
    """The duals of the rows ``modes`` of the Majorana matrix, as ``[2, batch, row, mode]``."""
    duals = np.zeros((2, circuit.batch, len(modes), circuit.size))
    duals[0][:, np.arange(len(modes)), modes] = 1.0
    for k, step in reversed(unitaries.items()):
        if k in tangents and tangents[k].any():
            _multiply(step, duals, tangents[k])
        else:
            _multiply_both(step, duals)
    return duals


def pull_row_duals(
    unitaries: dict[int, Unitary], duals: np.ndarray, bar: np.ndarray, tangents: Tangents
) -> Tangents:
    """The curvatures, from the duals of the rows and of their cotangent. Both are overwritten."""
    curvatures = {}
    for k, step in unitaries.items():
        if k in tangents:
            curvatures[k] = _undo(step, duals, bar, tangents[k])
        else:
            _multiply_both(step, duals, transpose=True)
            _multiply_both(step, bar, transpose=True)
    return curvatures


def _multiply_both(step: Unitary, duals: np.ndarray, transpose: bool = False) -> None:
    step.multiply(duals[0], transpose)
    step.multiply(duals[1], transpose)


def _multiply(step: Unitary, duals: np.ndarray, tangent: np.ndarray) -> None:
    if isinstance(step, Rotations):
        speeds = np.ascontiguousarray(tangent, dtype=float)
        rotate_duals(duals, step.schedule, step._table, speeds, step.start, step.inverted)
    elif isinstance(step, Block):
        change = duals[0, ..., step._span] @ _matrix_tangent(step, tangent)
        _multiply_both(step, duals)
        duals[1, ..., step._span] += change
    elif isinstance(step, TimeSeries):
        _multiply_both(step, duals)
        duals[1] += tangent[:, :, None] * _velocity(step, duals[0])


def _undo(step: Unitary, duals: np.ndarray, bar: np.ndarray, tangent: np.ndarray) -> np.ndarray:
    """Undo :func:`_multiply`, carry the cotangent's duals back, and return the curvature."""
    if isinstance(step, Block):
        return _undo_block(step, duals, bar, tangent)
    if isinstance(step, TimeSeries):
        return _undo_time_series(step, duals, bar, tangent)
    assert isinstance(step, Rotations)
    speeds = np.ascontiguousarray(tangent, dtype=float)
    return unrotate_duals(duals, bar, step.schedule, step._table, speeds, step.start, step.inverted)


def _matrix_tangent(step: Block, tangent: np.ndarray) -> np.ndarray:
    """The tangent of the matrices that the rows are multiplied by."""
    if isinstance(step, Evolution) and tangent.any():
        tangent = pull_exponentials(step.values.mT, tangent)
    return tangent.mT if step.inverted else tangent


def _undo_block(step: Block, duals: np.ndarray, bar: np.ndarray, tangent: np.ndarray) -> np.ndarray:
    change = _matrix_tangent(step, tangent)
    rows, rows_bar = duals[..., step._span], bar[..., step._span]
    step.multiply(duals[0], transpose=True)
    rows[1] -= rows[0] @ change
    step.multiply(duals[1], transpose=True)

    gradient = step._unbroadcast(rows[0].mT @ rows_bar[0])
    curvature = step._unbroadcast(rows[1].mT @ rows_bar[0] + rows[0].mT @ rows_bar[1])
    if step.inverted:
        gradient, curvature = gradient.mT, curvature.mT

    bar_change = rows_bar[0] @ change.mT
    _multiply_both(step, bar, transpose=True)
    rows_bar[1] += bar_change
    if isinstance(step, Evolution):
        return _exponential_curvature(step.values, tangent, gradient, curvature)
    return curvature


def _exponential_curvature(
    exponents: np.ndarray, tangent: np.ndarray, bar: np.ndarray, bar_tangent: np.ndarray
) -> np.ndarray:
    """The tangent of ``pull_exponentials``: ``f([[A, E], [0, A]])`` has that of ``f(A)`` top right.

    The direction is scaled to 1 meanwhile, since a large one would cost the exponential digits.
    """
    size, zeros, scale = exponents.shape[1], np.zeros(exponents.shape), np.abs(tangent).max()
    if scale == 0:
        return pull_exponentials(exponents, bar_tangent)
    doubled = np.block([[exponents, zeros], [tangent / scale, exponents]])  # It gets transposed.
    doubled_bar = np.block([[bar, bar_tangent / scale], [zeros, bar]])
    return scale * pull_exponentials(doubled, doubled_bar)[:, :size, size:]


def _velocity(step: TimeSeries, rows: np.ndarray) -> np.ndarray:
    """The derivative by the time of rows that have just been multiplied by the step."""
    basis, frequencies = step.spectrum.planes
    rates = -1j * frequencies if step.inverted else 1j * frequencies
    velocity = np.zeros(rows.shape)
    velocity[..., step._span] = (step._amplitudes(rows) * rates).view(float) @ basis
    return velocity


def _undo_time_series(
    step: TimeSeries, duals: np.ndarray, bar: np.ndarray, tangent: np.ndarray
) -> np.ndarray:
    velocity, bar_velocity = _velocity(step, duals[0]), _velocity(step, bar[0])
    curvature = (bar[1] * velocity - bar_velocity * duals[1]).sum(axis=(1, 2))
    duals[1] -= tangent[:, :, None] * velocity
    bar[1] -= tangent[:, :, None] * bar_velocity
    _multiply_both(step, duals, transpose=True)
    _multiply_both(step, bar, transpose=True)
    return step._unbroadcast(curvature[:, None])
