"""The state that a list of operations prepares, for protocols that measure it many times."""

from collections.abc import Sequence

import numpy as np
from pennylane.operation import Operator
from pennylane.wires import WiresLike

from pennylane_flo.device._autodiff._bridge import as_constants
from pennylane_flo.device._chain import Chain
from pennylane_flo.device._lowering._assemble import lower
from pennylane_flo.gaussian._simulation import exact_states
from pennylane_flo.templates._queuing import unrecorded


def gaussian_covariance(operations: Sequence[Operator], wire_order: WiresLike) -> np.ndarray | None:
    """The ``2n x 2n`` covariance matrix, if all even moments follow from it by Wick's theorem."""
    with unrecorded():
        lowered = lower(as_constants(operations), Chain.of(wire_order, ()))
    circuit = lowered.circuit
    if lowered.noise is not None or lowered.columns or lowered.readouts or circuit.batch > 1:
        return None
    return exact_states(circuit, np.arange(2 * circuit.n))[0]
