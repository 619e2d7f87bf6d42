"""The measurement of the Majorana covariance matrix."""

import numpy as np
import pennylane as qp
from pennylane.measurements import StateMeasurement
from pennylane.typing import TensorLike
from pennylane.wires import Wires, WiresLike


class CovarianceMP(StateMeasurement):
    """The measurement process that :func:`covariance` returns."""

    _shortname = "covariance"

    @property
    def numeric_type(self) -> type:
        return float

    def shape(self, shots: int | None = None, num_device_wires: int = 0) -> tuple[int, int]:
        size = 2 * (len(self.wires) or num_device_wires)
        return size, size

    def process_state(self, state: TensorLike, wire_order: Wires) -> TensorLike:
        """The covariance matrix of a state vector, for state-vector simulators."""
        images = qp.math.stack([c(state) for c in self._majoranas(wire_order)], axis=-2)
        return qp.math.imag(qp.math.einsum("...ai,...bi->...ab", qp.math.conj(images), images))

    def process_density_matrix(self, density_matrix: TensorLike, wire_order: Wires) -> TensorLike:
        """The covariance matrix of a density matrix, for mixed-state simulators."""
        majoranas = self._majoranas(wire_order)
        rows = []
        for first in majoranas:
            image = first(density_matrix)
            traces = [qp.math.einsum("...ii->...", second(image)) for second in majoranas]
            rows.append(qp.math.stack(traces, axis=-1))
        return -qp.math.imag(qp.math.stack(rows, axis=-2))

    def _majoranas(self, wire_order: Wires) -> list:
        """Functions that multiply the last axis of an array by each Majorana."""
        order = list(wire_order)
        index = np.arange(2 ** len(order))

        def majorana(bit: int, is_y: bool):  # type: ignore[no-untyped-def]
            phases = (-1.0 + 0j) ** (np.bitwise_count(index >> (bit + 1 - is_y)) % 2)
            phases = phases.real.round() * (-1j if is_y else 1 + 0j)
            return lambda x: x[..., index ^ (1 << bit)] * qp.math.convert_like(phases, x)

        bits = [len(order) - 1 - order.index(wire) for wire in self.wires or order]
        return [majorana(bit, is_y) for bit in bits for is_y in (False, True)]


def covariance(wires: WiresLike | None = None) -> CovarianceMP:
    """Measure the Majorana covariance matrix, ``Γ[a, b] = -i <c_a c_b>`` for ``a != b``.

    The Majoranas are ``c[2q] = Z…Z X_q`` and ``c[2q + 1] = Z…Z Y_q`` along the device's wire order,
    so ``Γ[2q, 2q + 1]`` is ``<Z_q>``. With shots, each entry is estimated from that many of its own.

    Args:
        wires: The wires whose rows and columns to return, in this order; all by default.

    Example:
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> @qp.qnode(qp.device("flo.matchgate", wires=2))
        ... def circuit():
        ...     qp.X(1)
        ...     return flo.covariance(wires=[1])
        >>> print(circuit().round().astype(int))
        [[ 0 -1]
         [ 1  0]]
    """
    return CovarianceMP(wires=None if wires is None else Wires(wires))
