"""Density matrices of a few wires, on which PennyLane's operations act by their own matrices."""

import numpy as np
import pennylane as qp


def vacuum(n):
    return np.diag(np.eye(2**n, dtype=complex)[0])


def after(rho, operators, wires):
    """The state after a channel with these Kraus operators on some wires."""
    n, k, operators = len(rho).bit_length() - 1, len(wires), np.asarray(operators)
    axes = [*wires, *(n + wire for wire in wires)]
    moved = np.moveaxis(rho.reshape([2] * 2 * n), axes, range(-2 * k, 0))
    blocks = moved.reshape(-1, 1, 2**k, 2**k)
    image = (operators @ blocks @ operators.conj().mT).sum(axis=1)
    return np.moveaxis(image.reshape(moved.shape), range(-2 * k, 0), axes).reshape(rho.shape)


def operations_on_vacuum(operations, n):
    rho = vacuum(n)
    for op in operations:
        is_channel = isinstance(op, qp.operation.Channel)
        rho = after(rho, op.kraus_matrices() if is_channel else [qp.matrix(op)], op.wires.tolist())
    return rho


def values_in(rho, measurements):
    """Expectation values and probabilities, in one row."""
    wires = range(len(rho).bit_length() - 1)
    return np.hstack(
        [
            qp.math.reduce_dm(rho, mp.wires.tolist()).diagonal().real
            if mp.obs is None
            else np.trace(rho @ qp.matrix(mp.obs, wires)).real
            for mp in measurements
        ]
    )
