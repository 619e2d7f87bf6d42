"""The Majorana matrix of a circuit."""

from collections.abc import Callable, Sequence
from functools import wraps
from math import prod
from typing import Any

import pennylane as qp
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import WiresLike

from pennylane_flo._autodiff import Output, differentiable
from pennylane_flo._boxes import Array, broadcast
from pennylane_flo._checks import check_entries
from pennylane_flo._evaluation import GaussianForm, gaussian_form
from pennylane_flo._passes import is_as_written
from pennylane_flo._pennylane import unrecorded
from pennylane_flo._program import NO_ORIGIN, Goal, Obstacle, Turn, bound
from pennylane_flo._reading import (
    Chain,
    Reading,
    abbreviated,
    bases_for,
    checked_axis,
    describe,
    read,
)
from pennylane_flo.gaussian import majorana_matrices


def majorana_matrix(
    op_or_tape: Operator | QuantumScript | Callable,
    wire_order: WiresLike | None = None,
    *,
    axis: str | Sequence[str] | None = None,
) -> Any:
    """The orthogonal matrix ``O`` with ``U† c_a U = sum_b O[a, b] c_b``, like ``qp.matrix``.

    A later gate multiplies from the left. The result is batched if the input is, and can be
    differentiated by the input's parameters. The circuit may be compiled to Clifford gates and
    rotations, as by :func:`synthesize`, if as a whole it is Gaussian along ``wire_order``.

    Args:
        op_or_tape: An operation or a tape. For a QNode or a quantum function, the result is a
            function of its arguments.
        wire_order: The wires in Jordan-Wigner order. By default, an operation's own wires in its
            order; for a circuit, as on ``flo.matchgate``: the device's wires, or else its own,
            sorted if they are integers.
        axis: The axis of the fermions, as in :func:`covariance`; by default Z. For a circuit of
            ``IsingZZ`` and ``RX`` it is ``"X"``. The matrix then takes ``covariance(axis=axis)``
            before the circuit to that after it.

    Raises:
        DeviceError: If the circuit is not a Gaussian unitary in that order and along that axis.

    Example:
        >>> import numpy as np
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> print(flo.majorana_matrix(qp.RZ(np.pi / 2, 0)).round().astype(int))
        [[ 0 -1]
         [ 1  0]]
    """
    axis = checked_axis(axis)
    if isinstance(op_or_tape, Operator):
        qp.QueuingManager.remove(op_or_tape)
        tape = QuantumScript([op_or_tape])
        wire_order = op_or_tape.wires if wire_order is None else wire_order
    elif isinstance(op_or_tape, QuantumScript):
        tape = op_or_tape
    elif callable(op_or_tape):
        return _of_function(op_or_tape, wire_order, axis)
    else:
        raise TypeError(
            "op_or_tape must be an operation, a tape, a QNode or a quantum function; "
            f"got {type(op_or_tape).__name__}."
        )

    chain, batch = Chain.of(wire_order, tape.wires), tape.batch_size
    shape = (2 * chain.n, 2 * chain.n) if batch is None else (batch, 2 * chain.n, 2 * chain.n)
    check_entries(prod(shape), "This batch of Majorana matrices", DeviceError)

    bases = bases_for(axis or "Z", range(chain.n), chain.n)

    def compute(operations: Sequence[Operator]) -> list[Array]:
        with unrecorded():
            program, slots = _read(operations, chain)
        *gates, probe = program.instructions
        first, last = (
            [Turn(m.T if back else m, (w,), NO_ORIGIN) for w, m in bases.items()] for back in (1, 0)
        )
        program = program.with_instructions([*first, *gates, *last, probe])
        if isinstance(form := gaussian_form(program, is_straight), Obstacle):
            raise _refusal(form, operations, chain)
        matrices = majorana_matrices(bound(form.circuit, slots.boxed_values()))
        return [matrices.reshape(shape) if batch is None else broadcast(matrices, batch)]

    def check(operations: Sequence[Operator | None]) -> None:
        with unrecorded():
            _read([op for op in operations if op is not None], chain)

    return differentiable(compute, tape.operations, [Output(shape, float)], check)[0]


def is_straight(form: GaussianForm) -> bool:
    """Whether the form has the wires in their order, and no one-qubit gates around it."""
    return not (form.before or form.after) and list(form.order) == sorted(form.order)


def _read(operations: Sequence[Operator], chain: Chain) -> Reading:
    """The reader's refusal speaks of the device, which takes more circuits."""
    try:
        return read(operations, chain, Goal.UNITARY)
    except DeviceError as error:
        raise DeviceError(
            str(error).replace("on flo.matchgate", "by flo.majorana_matrix")
        ) from None


def _refusal(obstacle: Obstacle, operations: Sequence[Operator], chain: Chain) -> DeviceError:
    """Where another frame would fit, the first gate that is not Gaussian as written is named."""
    origins = [k for k in obstacle.gates[0] if k != NO_ORIGIN]
    origins += [k for k, op in enumerate(operations) if not is_matchgate(op, chain)]
    subject = describe(operations[origins[0]]) if origins else "This circuit"
    return DeviceError(
        f"{subject} is not supported by flo.majorana_matrix: {obstacle.reason}. A Majorana matrix "
        f"needs a unitary that is Gaussian along the wires {abbreviated(chain.labels)}, and along "
        "the given axis. For a chain of IsingZZ and RX, pass axis='X', which puts a Hadamard on "
        "each wire before and after the circuit; for another order, give wire_order."
    )


def is_matchgate(op: Operator, chain: Chain) -> bool:
    """Whether one operation is a Gaussian unitary along the chain, by itself."""
    positions = chain.positions(op.wires)
    span = Chain(chain.labels[min(positions, default=0) : max(positions, default=0) + 1])
    try:
        program = read([op], span, Goal.UNITARY).program
    except DeviceError:
        return False
    return is_as_written(program) or not isinstance(gaussian_form(program, is_straight), Obstacle)


def _of_function(function: Callable, wire_order: WiresLike | None, axis: str | None) -> Callable:
    if isinstance(function, qp.QNode):
        record = qp.workflow.construct_tape(function, level="user")
        wire_order = function.device.wires if wire_order is None else wire_order
    else:
        record = qp.tape.make_qscript(function)

    @wraps(function, updated=())
    def matrix(*args: Any, **kwargs: Any) -> Any:
        return majorana_matrix(record(*args, **kwargs), wire_order, axis=axis)

    return matrix
