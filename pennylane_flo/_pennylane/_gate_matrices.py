"""The matrices of small operators.

PennyLane's matrix of an exponential fails under autograd, or is wrong, so it is made here.
"""

from collections.abc import Hashable, Sequence
from functools import reduce
from itertools import product
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qp
from pennylane.ops import Adjoint, CompositeOp, Exp, SymbolicOp

from pennylane_flo._boxes import PAULIS, Array, batched
from pennylane_flo._pennylane._tensors import is_trainable
from pennylane_flo.gaussian import exponentials


def matrix_of(op: Any, wire_order: Sequence[Hashable]) -> Array:
    """The matrix of ``op``, with a leading batch axis."""
    if isinstance(op, Adjoint):
        return anp.conj(anp.swapaxes(matrix_of(op.base, wire_order), 1, 2))
    if isinstance(op, Exp):
        return exponentials(batched(op.coeff, 0)[:, None, None] * matrix_of(op.base, wire_order))
    if isinstance(op, qp.SpecialUnitary) and list(wire_order) == list(op.wires):
        words = [reduce(np.kron, own) for own in product(PAULIS, repeat=len(op.wires))][1:]
        return exponentials(
            anp.einsum("bk,kij->bij", batched(op.data[0], 1) + 0j, 1j * np.array(words))
        )
    return batched(op.matrix(wire_order) if op.has_matrix else qp.matrix(op, wire_order), 2)


def hides_exponential(op: Any) -> bool:
    """Whether :func:`matrix_of` leaves a trainable exponential inside ``op`` to PennyLane."""
    if isinstance(op, Adjoint | Exp):
        return hides_exponential(op.base)
    return _holds_exponential(op) and is_trainable(op)


def _holds_exponential(op: Any) -> bool:
    if isinstance(op, CompositeOp):
        return any(map(_holds_exponential, op.operands))
    return isinstance(op, Exp) or (isinstance(op, SymbolicOp) and _holds_exponential(op.base))
