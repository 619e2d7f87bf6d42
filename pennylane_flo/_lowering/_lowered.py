"""What the lowering hands to the measurements."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pennylane.operation import Operator
from pennylane.ops import MeasurementValue, MidMeasure

from pennylane_flo._boxes import Array
from pennylane_flo._lowering._chain import Chain
from pennylane_flo._lowering._pieces import Gate
from pennylane_flo.gaussian import Circuit


class Readout(NamedTuple):
    """Pauli ``i`` of a wire after its last gates is ``sum(matrix[:, i, j] * Pauli j)`` before.

    Damping among those gates adds the constant ``shift[:, i]``.
    """

    matrix: Array
    noisy: bool
    shift: Array | None = None

    def part(self, item: int) -> "Readout":
        """That of one circuit of the batch."""
        shift = None if self.shift is None else self.shift[[item % len(self.shift)]]
        return self._replace(matrix=self.matrix[[item % len(self.matrix)]], shift=shift)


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
        one_run: Whether measurements see a single trajectory, and so no mixture of branches.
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
    one_run: bool = False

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
