"""The ensembles of measurement circuits: drawing them, and what they do to Majoranas.

A circuit is one row of numbers: the angles of a ``HaarActiveFLO`` for ``"haar"``, those of a
``HaarPassiveFLO`` for ``"passive"``, and otherwise the signed permutation of a ``CliffordFLO``.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pennylane_flo._checks import check_choice, check_entries, checked_integer
from pennylane_flo._kernels import kernel, spread
from pennylane_flo._pennylane import unrecorded
from pennylane_flo._protocols import CIRCUITS, LAYOUT, for_hardware, stream
from pennylane_flo.sampler import sample_active, sample_clifford, sample_passive
from pennylane_flo.templates import CliffordFLO, HaarActiveFLO, HaarPassiveFLO
from pennylane_flo.transforms import majorana_matrix

ENSEMBLES = ("matching", "clifford", "haar", "passive")
"""New ones go last: an ensemble's position is a part of its seed."""

CONTINUOUS = ("haar", "passive")
"""The ensembles whose circuits are rows of angles."""

_BLOCK = 2**13
"""About this many numbers come from one random stream. Changing it changes every seeded run."""


def count_circuits(ensemble: str, n: int, snapshots: Any, shots: Any) -> tuple[int, int]:
    """Check the size of a shadow that the user asks for; return its circuits and their shots."""
    check_choice(ensemble, "ensemble", ENSEMBLES)
    snapshots = checked_integer(snapshots, "snapshots")
    shots = checked_integer(shots, "shots_per_circuit")
    if snapshots % shots:
        raise ValueError(
            f"snapshots counts all shots, so it must be a multiple of shots_per_circuit={shots}, "
            f"not {snapshots}."
        )
    check_entries(shots * n, f"shots_per_circuit={shots} on {n} wires")
    circuits = snapshots // shots
    words = (
        circuits * _width(ensemble, n) // (1 if ensemble in CONTINUOUS else 4) + snapshots * n // 8
    )
    check_entries(words, f'A "{ensemble}" shadow of {snapshots:,} snapshots on {n} wires')
    return circuits, shots


def _width(ensemble: str, n: int) -> int:
    return {"haar": n * (2 * n - 1), "passive": n * n}.get(ensemble, 2 * n)


def draw(ensemble: str, n: int, entropy: int, indices: range) -> np.ndarray:
    """The circuits with these indices, which depend on nothing else: not on how they are split."""
    size = max(1, _BLOCK // _width(ensemble, n))
    entropy += ENSEMBLES.index(ensemble)  # Or two ensembles would measure the same matchings.
    first, skipped = divmod(indices.start, size)
    blocks = [
        _draw_block(ensemble, n, size, stream(entropy, CIRCUITS, block))
        for block in range(first, -(-indices.stop // size))
    ]
    return np.concatenate(blocks)[skipped : skipped + len(indices)].copy()


def _draw_block(ensemble: str, n: int, size: int, rng: np.random.Generator) -> np.ndarray:
    if ensemble == "haar":
        return sample_active(n, size, layout=LAYOUT, seed=rng)
    if ensemble == "passive":
        return sample_passive(n, size, seed=rng)
    permutations = sample_clifford(n, size, seed=rng).astype(np.int16)
    if ensemble == "clifford":
        return permutations
    # Any wire can measure any pair, so give the pairs to the wires in order of their midpoints.
    pairs = permutations.reshape(size, n, 2)
    order = np.abs(pairs).sum(axis=2).argsort(axis=1, kind="stable")
    return pairs[np.arange(size)[:, None], order].reshape(size, 2 * n)


def measurement_tape(
    preparation: Sequence[Operator],
    ensemble: str,
    circuit: np.ndarray,
    wires: Wires,
    shots: int,
    entangler: str | None,
) -> QuantumScript:
    """The tape that prepares the state, applies one random circuit, and samples ``wires``."""
    with unrecorded():
        gates = [*preparation, *for_hardware(_template(ensemble, circuit, wires), entangler)]
        return _MeasuredFirst(gates, [qp.sample(wires=wires)], shots=shots)


def _template(ensemble: str, circuit: np.ndarray, wires: Wires) -> Operator:
    if ensemble == "haar":
        return HaarActiveFLO(circuit, wires, layout=LAYOUT)
    return (HaarPassiveFLO if ensemble == "passive" else CliffordFLO)(circuit, wires)


class _MeasuredFirst(QuantumScript):
    """A tape whose wires begin with the measured ones: exports number their qubits by them."""

    @cached_property
    def wires(self) -> Wires:
        return Wires.all_wires([item.wires for item in (*self.measurements, *self.operations)])


def matrices(ensemble: str, circuits: np.ndarray, n: int) -> np.ndarray:
    """The Majorana matrix of each circuit."""
    if ensemble in CONTINUOUS:
        with unrecorded():
            return majorana_matrix(_template(ensemble, circuits, Wires(range(n))))
    return np.eye(2 * n)[np.abs(circuits) - 1] * np.sign(circuits)[..., None]


def rotated(covariance: np.ndarray, ensemble: str, circuits: np.ndarray) -> np.ndarray:
    """The covariance of a state after each circuit."""
    if ensemble in CONTINUOUS:
        O = matrices(ensemble, circuits, len(covariance) // 2)
        return O @ covariance @ O.mT
    result = np.empty((len(circuits), *covariance.shape))
    spread(
        lambda lo, hi: _permute(covariance, circuits[lo:hi], result[lo:hi]),
        len(circuits),
        work=4.0 * result.size,
    )
    return result


@kernel
def _permute(covariance: np.ndarray, permutations: np.ndarray, result: np.ndarray) -> None:
    for item in range(len(permutations)):
        modes = (np.abs(permutations[item]) - 1).astype(np.uintp)
        signs = np.sign(permutations[item]).astype(np.float64)
        for i in range(len(modes)):
            row, sign = covariance[modes[i]], signs[i]
            for j in range(len(modes)):
                result[item, i, j] = sign * signs[j] * row[modes[j]]
