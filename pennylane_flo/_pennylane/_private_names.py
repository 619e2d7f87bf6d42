"""What PennyLane's operators and measurements tell only through private names."""

from functools import lru_cache
from typing import Any

import pennylane as qp
from pennylane.measurements import DensityMatrixMP, MeasurementProcess, SampleMP
from pennylane.operation import Operator
from pennylane.ops.functions.equal import _equal_dispatch
from pennylane.tape import QuantumScript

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
    return (
        QuantumScript(others).batch_size if len(others) < len(tape.operations) else tape.batch_size
    )


def _is_single(op: Operator) -> bool:
    kind: type = type(op)
    if kind is qp.QubitChannel:  # Its constructor takes nothing but matrices.
        return True
    return _takes_numbers(kind) and all(isinstance(value, float) for value in op.data)


@lru_cache(maxsize=1024)
def _takes_numbers(kind: Any) -> bool:
    """Whether the class takes scalars, and leaves its batch size to ``Operator``."""
    names = ("batch_size", "_check_batching")
    if any(getattr(kind, name, None) is not getattr(Operator, name) for name in names):
        return False
    return kind.ndim_params is Operator.ndim_params or kind.ndim_params in ((0,), (0, 0), (0, 0, 0))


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
