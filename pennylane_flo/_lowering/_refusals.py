"""Errors that name the user's own operation."""

from collections.abc import Sequence

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError
from pennylane.operation import Channel as ChannelOperation, Operator

from pennylane_flo._boxes import Array, boxed, plain
from pennylane_flo._checks import checked_array
from pennylane_flo._lowering._chain import abbreviated


def describe(op: Operator) -> str:
    """How errors name the user's operation."""
    return f"{op.name} on wires {abbreviated(op.wires)}"


def refusal(op: Operator, reason: str = "") -> DeviceError:
    if not reason:
        reason = "it is not a Gaussian (matchgate) operation there"
        if boxed(*qp.pytrees.flatten(op)[0]):
            reason += ", or only at this value of a parameter that is being differentiated"
    other = "default.mixed" if isinstance(op, ChannelOperation) else "lightning.qubit"
    return DeviceError(
        f"{describe(op)} is not supported on flo.matchgate: {reason}. "
        f"Run this circuit on {other}, or see docs/reference/gates.md for what it takes."
    )


def check_finite(operations: Sequence[Operator]) -> None:
    for op in operations:
        for leaf in map(plain, qp.pytrees.flatten(op)[0]):
            if leaf.dtype.kind in "fc":
                checked_array(leaf, f"The parameter of {describe(op)}", complex)


def check_arrays(arrays: Sequence[Array], operations: Sequence[Operator]) -> None:
    if not all(np.isfinite(plain(array)).all() for array in arrays):
        check_finite(operations)
        raise ValueError("The parameters of this circuit are too large: they overflow.")
