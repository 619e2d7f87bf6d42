"""What the lowering hands to the measurements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pennylane.operation import Operator
from pennylane.ops import MeasurementValue, MidMeasure

from pennylane_flo._boxes import Array, boxed
from pennylane_flo._lowering._chain import Chain
from pennylane_flo._lowering._pauli_words import NEGLIGIBLE, Word
from pennylane_flo._lowering._pieces import Gate
from pennylane_flo._lowering._refusals import describe
from pennylane_flo.gaussian import Circuit, Inexact, KrausLayer


class Readout(NamedTuple):
    """Pauli ``i`` of a wire after its last gates is ``sum(matrix[:, i, j] * Pauli j)`` before.

    Damping among those gates adds the constant ``shift[:, i]``.
    """

    matrix: Array
    noisy: bool
    shift: Array | None = None

    @property
    def is_clifford(self) -> bool:
        """Whether it only exchanges the letters, with signs, whatever is trained."""
        if boxed(self.matrix) or len(self.matrix) > 1 or self.noisy:
            return False
        return bool(np.abs(self.matrix - self.matrix.round()).max() <= NEGLIGIBLE)

    def part(self, item: int) -> "Readout":
        """That of one circuit of the batch."""
        shift = None if self.shift is None else self.shift[[item % len(self.shift)]]
        return self._replace(matrix=self.matrix[[item % len(self.matrix)]], shift=shift)


class BitGate(NamedTuple):
    """A gate that makes the basis state ``table[k]`` of the ``k``-th, at ``positions``."""

    positions: Sequence[int]
    table: np.ndarray


def through_bit_gates(
    bits: np.ndarray, positions: Sequence[int], gates: Sequence[BitGate], back: bool = False
) -> np.ndarray:
    """Rows of bits on the ascending ``positions``, after the gates or, ``back``, before."""
    bits = bits.copy() if gates else bits
    for own, table in reversed(gates) if back else gates:
        columns, places = np.searchsorted(positions, own), np.arange(len(own))[::-1]
        images = (table.argsort() if back else table)[bits[:, columns] @ (1 << places)]
        bits[:, columns] = images[:, None] >> places & 1
    return bits


@dataclass(frozen=True)
class Lowered:
    """A circuit as the engine takes it, and what measurements need to know about it.

    Attributes:
        chain: The wires.
        circuit: The steps.
        readouts: The one-qubit gates that follow the steps, by position.
        columns: Each mid-circuit measurement's column among the outcomes.
        noise: The first operation after which Wick's theorem fails, if any.
        measured_after_noise: Whether even the second moments then need trajectories.
        pure: Whether the state on all wires is pure, in each branch.
        ends: By position, the one-qubit gates that became the input, and those of the read-outs.
        damping: The first channel after the input that is not a Pauli channel, if any. Nothing is
            then exact but along a trajectory.
        device: The wires in the device's order, which a frame's ``chain`` may differ from.
        operations: All that the user gave.
        one_run: Whether measurements see a single trajectory, and so no mixture of branches.
        residue: If Clifford gates follow the read-outs, the sign and word that each word is before.
        bit_gates: Gates after all others that only permute basis states.
        watched: For each pause of a trajectory, the read-outs that undo its frame.
        blocks: Gives the circuit with its input blocks as covariance matrices, if that serves.
        max_terms: The device's limit on the terms of a sum.
        repeats: How many such circuits are to be evaluated, which counts towards that limit.
    """

    chain: Chain
    circuit: Circuit
    readouts: dict[int, Readout]
    columns: dict[MidMeasure, int]
    noise: Operator | None
    measured_after_noise: bool
    pure: bool
    ends: tuple[dict[int, list[Gate]], dict[int, list[Gate]]]
    damping: Operator | None
    device: Chain
    operations: Sequence[Operator]
    one_run: bool = False
    residue: Callable[[Word], tuple[float, Word]] | None = None
    bit_gates: Sequence[BitGate] = ()
    watched: Sequence[dict[int, Readout]] = ()
    blocks: Callable[[], Any] | None = None
    max_terms: int | None = None
    repeats: int = 1

    @cached_property
    def exchanges(self) -> dict[int, list[tuple[float, int]]]:
        """For each Clifford read-out, the sign and letter that each of X, Y and Z is before it."""
        matrices = {p: own.matrix[0].round() for p, own in self.readouts.items() if own.is_clifford}
        return {
            position: list(
                zip(m.sum(axis=1).tolist(), (np.abs(m).argmax(axis=1) + 1).tolist(), strict=True)
            )
            for position, m in matrices.items()
        }

    @property
    def is_damped_inside(self) -> bool:
        """Whether damping acts among the steps, and not only in the read-outs."""
        return any(isinstance(step, KrausLayer) for step in self.circuit.steps)

    @property
    def is_damped_late(self) -> bool:
        """Whether damping acts in the read-outs."""
        return any(readout.shift is not None for readout in self.readouts.values())

    def trajectory(self, item: int) -> "Lowered":
        """As measurements see one run of one circuit of the batch: Gaussian, whatever the noise."""
        readouts = {position: readout.part(item) for position, readout in self.readouts.items()}
        return replace(self, readouts=readouts, noise=None, one_run=True)


def outcome_of(
    value: MeasurementValue, columns: dict[MidMeasure, int], outcomes: np.ndarray
) -> np.ndarray:
    """The value of an expression in mid-circuit measurements, for each row of ``outcomes``."""
    own = outcomes[:, [columns[m] for m in value.measurements]]
    rows, places = np.unique(own, axis=0, return_inverse=True)
    # Row by row, on Python's integers: NumPy's booleans would add as a logical OR.
    return np.array([value.processing_fn(*row) for row in rows.tolist()])[places.ravel()]


class Mixture(Inexact):
    """Noise leaves no exact result. The way out depends on the measurement, and is added later."""

    def __init__(self, reason: str, lowered: Lowered) -> None:
        super().__init__(reason)
        self.lowered = lowered


def require_gaussian(lowered: Lowered) -> None:
    """Refuse what needs Wick's theorem where noise has broken it."""
    if lowered.noise is not None:
        raise Mixture(
            f"after {describe(lowered.noise)} the state is not Gaussian, and only observables that "
            "are quadratic in the fermions are exact.",
            lowered,
        )


def require_exact_means(lowered: Lowered) -> None:
    """Refuse a circuit in which even the quadratic observables need random runs."""
    if lowered.damping is not None:
        raise Mixture(
            f"after {describe(lowered.damping)} the mixture has no exact result here.", lowered
        )
    if lowered.noise is not None and lowered.measured_after_noise:
        raise Mixture(
            f"qp.measure follows {describe(lowered.noise)}, which has no exact result here.",
            lowered,
        )
