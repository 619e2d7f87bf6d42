"""The measurement of the Majorana covariance matrix."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError
from pennylane.measurements import StateMeasurement
from pennylane.typing import TensorLike
from pennylane.wires import Wires, WiresLike

from pennylane_flo._program import unitary_of

BASES = {
    "X": np.array([[0.0, 0, 1], [0, -1, 0], [1, 0, 0]]),
    "Y": np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]]),
}
"""The Bloch rotations of the gates with which PennyLane measures X and Y."""


def checked_axis(axis: Any) -> str | None:
    """``axis`` as a string of letters."""
    if axis is None:
        return None
    letters = list(axis) if isinstance(axis, str | Sequence | np.ndarray) else []
    if not letters or not all(isinstance(letter, str) and letter in [*"XYZ"] for letter in letters):
        raise ValueError(
            f"axis must be 'X', 'Y' or 'Z', or one of them for each wire; got {axis!r}."
        )
    return "".join(letters)


def bases_for(axis: str, wires: Sequence[int], n: int) -> dict[int, np.ndarray]:
    """The rotations that some of ``n`` wires need, to measure ``wires`` along ``axis``."""
    if len(axis) == 1:
        letters = dict.fromkeys(range(n), axis)
    elif len(axis) == len(wires) and max(wires) - min(wires) < len(wires):
        letters = dict(zip(wires, axis, strict=True))
    elif len(axis) == n:
        letters = dict(enumerate(axis))
    else:
        raise ValueError(
            f"axis must have one letter, or one for each of the {n} wires, or one for each "
            "measured wire if those leave no gap, through which strings would pass; "
            f"got {len(axis)}."
        )
    return {wire: BASES[letter] for wire, letter in letters.items() if letter != "Z"}


class CovarianceMP(StateMeasurement):
    """The measurement process that :func:`covariance` returns."""

    _shortname = "covariance"

    def __init__(self, wires: Wires | None = None, axis: str | None = None) -> None:
        super().__init__(wires=wires)
        self.axis, self._of_all_wires = axis, wires is None

    def _flatten(self) -> tuple[tuple, tuple]:
        data, metadata = super()._flatten()
        return data, (*metadata, ("axis", self.axis))

    @property
    def hash(self) -> int:
        return hash((super().hash, self.axis))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CovarianceMP) and (self.wires, self.axis) == (
            other.wires,
            other.axis,
        )

    def __hash__(self) -> int:
        return self.hash

    @property
    def numeric_type(self) -> type:
        return float

    def shape(self, shots: int | None = None, num_device_wires: int = 0) -> tuple[int, int]:
        size = 2 * (len(self.wires) or num_device_wires)
        return size, size

    def process_state(self, state: TensorLike, wire_order: Wires) -> TensorLike:
        """The covariance matrix of a state vector, for state-vector simulators."""
        majoranas, state = self._majoranas(wire_order), self._turned(state, wire_order)
        images = qp.math.stack([c(state) for c in majoranas], axis=-2)
        return qp.math.imag(qp.math.einsum("...ai,...bi->...ab", qp.math.conj(images), images))

    def process_density_matrix(self, density_matrix: TensorLike, wire_order: Wires) -> TensorLike:
        """The covariance matrix of a density matrix, for mixed-state simulators."""
        majoranas, rows = self._majoranas(wire_order), []
        diagonal = np.arange(2 ** len(wire_order))
        for _ in range(2 if self.axis else 0):  # U ρ U†, one side at a time.
            turned = self._turned(qp.math.conj(density_matrix), wire_order)
            density_matrix = qp.math.swapaxes(turned, -1, -2)
        for first in majoranas:
            image = first(qp.math.conj(density_matrix))
            diagonals = [second(image)[..., diagonal, diagonal] for second in majoranas]
            rows.append(qp.math.sum(qp.math.stack(diagonals, axis=-1), axis=-2))
        return -qp.math.imag(qp.math.stack(rows, axis=-2))

    def _turned(self, states: TensorLike, wire_order: Wires) -> TensorLike:
        """The states on the last axis, after the gates that measure ``axis``."""
        n, index = len(self.wires), np.arange(states.shape[-1])
        for k, turn in bases_for(self.axis or "Z", range(n), n).items():
            bit, unitary = (
                1 << (len(wire_order) - 1 - wire_order.index(self.wires[k])),
                unitary_of(turn),
            )
            row = (index & bit > 0).astype(int)
            same, other = (qp.math.convert_like(unitary[row, row ^ j], states) for j in (0, 1))
            states = states * same + states[..., index ^ bit] * other
        return states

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


def covariance(
    wires: WiresLike | None = None, *, axis: str | Sequence[str] | None = None
) -> CovarianceMP:
    """Measure the Majorana covariance matrix, ``Γ[a, b] = -i <c_a c_b>`` for ``a != b``.

    The Majoranas are ``c[2q] = Z…Z X_q`` and ``c[2q + 1] = Z…Z Y_q`` along the device's wire order,
    so ``Γ[2q, 2q + 1]`` is ``<Z_q>``. With shots, each entry is estimated on its own.

    Args:
        wires: The wires whose rows and columns to return, in this order; all by default. The
            default also works on dense simulators that were given their wires.
        axis: ``"X"``, ``"Y"`` or ``"Z"``, or one of them for each wire. The matrix is then taken
            after the gates with which PennyLane measures that axis, on every wire. A chain of
            ``IsingZZ`` and ``RX`` has its fermions along X. By default the axis is Z, with a
            warning if the circuit's fermions lie along another.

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
    return CovarianceMP(None if wires is None else Wires(wires), checked_axis(axis))
