"""What gates cost on hardware."""

from contextlib import suppress
from math import inf
from typing import Any

import pennylane as qp
from pennylane.exceptions import DecompositionUndefinedError
from pennylane.operation import Operator
from pennylane.ops import Adjoint, Pow

from pennylane_flo.templates import (
    GaussianState,
    GaussianUnitary,
    HaarActiveFLO,
    HaarPassiveFLO,
    SlaterDeterminant,
    state_cnots,
)


def leading_cnots(op: Operator) -> float:
    """The CNOTs of a gate, or of a pure state on wires in ``|0>``."""
    return state_cnots(op) if isinstance(op, GaussianState | SlaterDeterminant) else cnots(op)


def cnots(op: Any) -> float:
    """The CNOTs that a gate takes on its own, after ``synthesize``."""
    k = len(op.wires)
    if isinstance(op, Adjoint):
        return cnots(op.base)
    if isinstance(op, Pow) and isinstance(op.z, int):
        return abs(op.z) * cnots(op.base) if op.z else 0
    if isinstance(op, HaarActiveFLO) and op.hyperparameters["layout"] != "paired":
        return 2 * k * (k - 1)
    if isinstance(op, HaarActiveFLO | HaarPassiveFLO | GaussianUnitary | qp.BasisRotation):
        return k * (k - 1)
    if isinstance(op, qp.CNOT | qp.CY | qp.CZ | qp.ECR | qp.CH):
        return 1
    if k <= 2 and op.has_matrix and not isinstance(op, qp.ops.Prod):
        return 2 if k == 2 else 0
    with suppress(DecompositionUndefinedError):
        return sum(map(cnots, op.decomposition())) if op.has_decomposition else inf
    return inf
