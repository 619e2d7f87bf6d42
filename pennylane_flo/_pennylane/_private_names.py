"""What PennyLane's operators and measurements tell only through private names."""

from functools import lru_cache
from typing import Any

import pennylane as qp
from pennylane.measurements import DensityMatrixMP, MeasurementProcess, SampleMP
from pennylane.operation import Operator
from pennylane.ops.functions.equal import _equal_dispatch
from pennylane.ops.op_math.adjoint import AdjointOperation
from pennylane.tape import QuantumScript

from pennylane_flo._pennylane._operators import FIXED_CONTROLLED

_SPELLINGS = {
    "vnentropy": "vn_entropy",
    "mutualinfo": "mutual_info",
    "shadow": "classical_shadow",
    "shadowexpval": "shadow_expval",
}


def measurement_name(mp: MeasurementProcess) -> str:
    """The name of the function that makes the measurement."""
    if isinstance(mp, DensityMatrixMP):
        return "density_matrix"
    return _SPELLINGS.get(mp._shortname, mp._shortname or type(mp).__name__)


def sample_dtype(mp: SampleMP) -> Any:
    """The ``dtype`` that ``qp.sample`` was given, if any."""
    return mp._dtype


def batch_size_of(tape: QuantumScript) -> int | None:
    """``tape.batch_size``, which is slow to find that a plain number or a channel has no batch."""
    others = [op for op in tape.operations if not _is_single(op)]
    if len(others) == len(tape.operations):
        return tape.batch_size
    return QuantumScript(others).batch_size if others else None


def _is_single(op: Any) -> bool:
    kind: type = type(op)
    if (axes := _axes_without_batch(kind)) is not None:
        for value in op.data:
            if (0 if type(value) is float else getattr(value, "ndim", None)) != axes:
                return False
        return True
    if kind is AdjointOperation:
        return _is_single(op.base)
    # The constructor of a QubitChannel takes nothing but matrices.
    return kind in FIXED_CONTROLLED or kind is qp.QubitChannel


@lru_cache(maxsize=1024)
def _axes_without_batch(kind: Any) -> int | None:
    """The axes of each parameter, if all have as many and ``Operator`` finds the batch size."""
    names = ("batch_size", "_check_batching")
    if any(getattr(kind, name, None) is not getattr(Operator, name) for name in names):
        return None
    if kind.ndim_params is Operator.ndim_params:
        return 0
    is_uniform = isinstance(kind.ndim_params, tuple) and len(set(kind.ndim_params)) == 1
    return kind.ndim_params[0] if is_uniform else None


def equal_only_in_one_shape(kind: type[Operator]) -> None:
    """Keep ``qp.equal`` from broadcasting the parameters of two operators of our own ``kind``."""
    stock = _equal_dispatch.dispatch(kind)

    @_equal_dispatch.register(kind)
    def _(first: Operator, second: Operator, **options: Any) -> bool | str:
        shapes = [[tuple(qp.math.shape(value)) for value in op.data] for op in (first, second)]
        if shapes[0] != shapes[1]:
            return f"op1 and op2 have data of different shapes. Got {shapes[0]} and {shapes[1]}."
        return stock(first, second, **options)


def one_level(op: Operator) -> tuple:
    """The operator's data and metadata. ``qp.pytrees.flatten`` would go on into the data."""
    return op._flatten()
