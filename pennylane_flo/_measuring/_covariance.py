"""The Majorana covariance matrix: as a measurement, and of a list of operations."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError
from pennylane.measurements import StateMeasurement
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import Wires, WiresLike

from pennylane_flo._autodiff import as_constants
from pennylane_flo._frames import Wanted, lower_in_frame
from pennylane_flo._lowering import Chain
from pennylane_flo._measuring._word_values import is_gaussian_on
from pennylane_flo._pennylane import unrecorded
from pennylane_flo.gaussian import exact_states


class CovarianceMP(StateMeasurement):
    """The measurement process that :func:`covariance` returns."""

    _shortname = "covariance"

    def __init__(self, wires: Wires | None = None) -> None:
        super().__init__(wires=wires)
        self._of_all_wires = wires is None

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
        majoranas, rows = self._majoranas(wire_order), []
        diagonal = np.arange(2 ** len(wire_order))
        for first in majoranas:
            image = first(qp.math.conj(density_matrix))
            diagonals = [second(image)[..., diagonal, diagonal] for second in majoranas]
            rows.append(qp.math.sum(qp.math.stack(diagonals, axis=-1), axis=-2))
        return -qp.math.imag(qp.math.stack(rows, axis=-2))

    def _majoranas(self, wire_order: Wires) -> list[Callable]:
        """Other devices renumber wires, and pass on their order only by filling in "all wires"."""
        if not (self._of_all_wires and self.wires):
            raise DeviceError(
                "Outside flo.matchgate, flo.covariance is supported only without a wires "
                "argument, on a device that was given its wires. Slice the whole matrix instead."
            )
        bits = [1 << (len(wire_order) - 1 - wire_order.index(wire)) for wire in self.wires]
        return [
            partial(_times_majorana, bit, sum(bits[: k + is_y]), -1j if is_y else 1 + 0j)
            for k, bit in enumerate(bits)
            for is_y in (False, True)
        ]


def _times_majorana(flip: int, string: int, phase: complex, states: TensorLike) -> TensorLike:
    """Apply to the last axis a Pauli word, given by the index bits that it flips and reads."""
    index = np.arange(states.shape[-1])
    phases = phase * (1.0 - 2.0 * (np.bitwise_count(index & string) % 2))
    return states[..., index ^ flip] * qp.math.convert_like(phases, states)


def covariance(wires: WiresLike | None = None) -> CovarianceMP:
    """Measure the Majorana covariance matrix, ``Γ[a, b] = -i <c_a c_b>`` for ``a != b``.

    The Majoranas are ``c[2q] = Z…Z X_q`` and ``c[2q + 1] = Z…Z Y_q`` along the device's wire order,
    so ``Γ[2q, 2q + 1]`` is ``<Z_q>``. With shots, each entry is estimated on its own.

    Args:
        wires: The wires whose rows and columns to return, in this order; all by default. The
            default also works on dense simulators that were given their wires.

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


def gaussian_covariance(operations: Sequence[Operator], wire_order: WiresLike) -> np.ndarray | None:
    """The ``2n x 2n`` covariance matrix, if all even moments follow from it by Wick's theorem."""
    chain = Chain.of(wire_order, ())
    with unrecorded():
        lowered = lower_in_frame(as_constants(operations), chain, lambda: Wanted(range(chain.n)))
    circuit = lowered.circuit
    if lowered.chain.labels != chain.labels or not is_gaussian_on(range(chain.n), lowered):
        return None
    if (
        lowered.damping is not None
        or lowered.noise is not None
        or lowered.columns
        or lowered.readouts
        or circuit.batch > 1
    ):
        return None
    return exact_states(circuit, np.arange(2 * circuit.n))[0]
