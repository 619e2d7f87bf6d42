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

from pennylane_flo._autodiff import Output, differentiable, majorana_matrices
from pennylane_flo._boxes import Array, broadcast
from pennylane_flo._checks import check_entries
from pennylane_flo._frames import compiled_unitary
from pennylane_flo._lowering import Chain, abbreviated, lower_unitary
from pennylane_flo._pennylane import unrecorded
from pennylane_flo.gaussian import Circuit


def majorana_matrix(
    op_or_tape: Operator | QuantumScript | Callable, wire_order: WiresLike | None = None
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

    Raises:
        DeviceError: If the circuit is not a Gaussian unitary in that order and with Z as the
            axis of each wire. A circuit of ``IsingZZ`` and ``RX`` is not.

    Example:
        >>> import numpy as np
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> print(flo.majorana_matrix(qp.RZ(np.pi / 2, 0)).round().astype(int))
        [[ 0 -1]
         [ 1  0]]
    """
    if isinstance(op_or_tape, Operator):
        qp.QueuingManager.remove(op_or_tape)
        tape = QuantumScript([op_or_tape])
        wire_order = op_or_tape.wires if wire_order is None else wire_order
    elif isinstance(op_or_tape, QuantumScript):
        tape = op_or_tape
    elif callable(op_or_tape):
        return _of_function(op_or_tape, wire_order)
    else:
        raise TypeError(
            "op_or_tape must be an operation, a tape, a QNode or a quantum function; "
            f"got {type(op_or_tape).__name__}."
        )

    chain, batch = Chain.of(wire_order, tape.wires), tape.batch_size
    shape = (2 * chain.n, 2 * chain.n) if batch is None else (batch, 2 * chain.n, 2 * chain.n)
    check_entries(prod(shape), "This batch of Majorana matrices", DeviceError)

    def plan(operations: Sequence[Operator | None]) -> Circuit:
        known = [op for op in operations if op is not None]
        with unrecorded():
            try:
                return lower_unitary(known, chain)
            except DeviceError as error:
                if (circuit := compiled_unitary(known, chain)) is None:
                    raise _refusal(error, chain) from None
                return circuit

    def compute(operations: Sequence[Operator]) -> list[Array]:
        matrices = majorana_matrices(plan(operations))
        return [matrices.reshape(shape) if batch is None else broadcast(matrices, batch)]

    return differentiable(compute, tape.operations, [Output(shape, float)], check=plan)[0]


def _refusal(error: DeviceError, chain: Chain) -> DeviceError:
    """The lowering's refusal, without its claim about the device, which takes more circuits."""
    subject, found, reason = str(error).partition(" is not supported on flo.matchgate: ")
    if not found:
        return error
    return DeviceError(
        f"{subject} is not supported by flo.majorana_matrix: {reason} A Majorana matrix needs a "
        f"unitary that is Gaussian along the wires {abbreviated(chain.labels)}, with Z as the axis "
        "of each. For other axes, as in a chain of IsingZZ and RX, put a Hadamard on each wire "
        "before and after the circuit; for another order, give wire_order."
    )


def _of_function(function: Callable, wire_order: WiresLike | None) -> Callable:
    if isinstance(function, qp.QNode):
        record = qp.workflow.construct_tape(function, level="user")
        wire_order = function.device.wires if wire_order is None else wire_order
    else:
        record = qp.tape.make_qscript(function)

    @wraps(function, updated=())
    def matrix(*args: Any, **kwargs: Any) -> Any:
        return majorana_matrix(record(*args, **kwargs), wire_order)

    return matrix
