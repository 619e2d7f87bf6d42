"""What PennyLane's operators and measurements tell only through private names."""

from typing import Any

from pennylane.measurements import DensityMatrixMP, MeasurementProcess, SampleMP
from pennylane.operation import Operator

_SPELLINGS = {"vnentropy": "vn_entropy", "mutualinfo": "mutual_info"}


def measurement_name(mp: MeasurementProcess) -> str:
    """The name of the function that makes the measurement."""
    if isinstance(mp, DensityMatrixMP):
        return "density_matrix"
    return _SPELLINGS.get(mp._shortname, mp._shortname or type(mp).__name__)


def sample_dtype(mp: SampleMP) -> Any:
    """The ``dtype`` that ``qp.sample`` was given, if any."""
    return mp._dtype


def one_level(op: Operator) -> tuple:
    """The operator's data and metadata. ``qp.pytrees.flatten`` would go on into the data."""
    return op._flatten()
