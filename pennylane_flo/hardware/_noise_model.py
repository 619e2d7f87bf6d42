"""A PennyLane noise model from the calibration of a Qiskit backend."""

import copy
import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Set
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.measurements import MeasurementProcess, MeasurementTransform, SampleMeasurement
from pennylane.operation import Channel, Operator
from pennylane.wires import Wires

from pennylane_flo._checks import checked_integer
from pennylane_flo._pennylane import unrecorded
from pennylane_flo.hardware._machine import QISKIT_NAMES, Machine, qiskit_machine

_PAULI = {
    "I": np.eye(2),
    "X": qp.X.compute_matrix(),
    "Y": qp.Y.compute_matrix(),
    "Z": qp.Z.compute_matrix(),
}
_PAULI_PAIRS = np.array([np.kron(*pair) for pair in product(_PAULI.values(), repeat=2)])
_UNCOUPLING = (qp.BasisState, qp.Barrier, qp.GlobalPhase, qp.Identity, qp.Snapshot, Channel)
"""Operations on several wires that take no two-qubit gate."""


def noise_model(backend: Any, qubits: Iterable[int] | Mapping[Hashable, int]) -> qp.NoiseModel:
    """Make a noise model from the calibration of a Qiskit backend, for ``qp.add_noise``.

    Each entangler, such as ``CZ``, ``CNOT`` or ``IsingZZ``, is followed by the two-qubit
    depolarising channel whose average infidelity is the reported error of its coupler. Each qubit
    is read out with its reported errors, which may differ between 0 and 1. They act in the basis
    in which the wire is measured, and not on results that need no read-out, such as a state or
    :func:`~pennylane_flo.covariance`. Give the QNode one number of shots: with read-out errors,
    ``qp.add_noise`` mixes up the results of a shot vector.

    It leaves out the errors of one-qubit gates, of preparation and of mid-circuit measurements,
    relaxation and dephasing of idle qubits, crosstalk, leakage, coherent errors, and drift. An
    entangler counts as one gate of the machine, so :func:`~pennylane_flo.synthesize` the circuit
    with the machine's own. Any other gate on several wires gets no noise, and a warning says so.

    Args:
        backend: A Qiskit backend. No job is sent to it.
        qubits: The physical qubits of the wires 0, 1, 2, ..., such as those from :func:`best_line`.
            For other labels, pass a dictionary from each wire to its qubit.

    Returns:
        The model. It refuses an entangler on two qubits that are not coupled.

    Example:
        >>> import pennylane as qp
        >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
        >>> from pennylane_flo.hardware import noise_model
        >>> @qp.qnode(qp.device("default.mixed", wires=2))
        ... def circuit():
        ...     qp.CNOT([0, 1])
        ...     return qp.expval(qp.Z(0))
        >>> print(qp.add_noise(circuit, noise_model(FakeManilaV2(), [0, 1]))().round(3))
        0.957
    """
    if not hasattr(backend, "target"):
        raise TypeError(
            f"backend must be a Qiskit backend, not {type(backend).__name__}. A PennyLane device "
            "for Qiskit has it as device.backend."
        )
    machine = qiskit_machine(backend.name, backend.target)
    placed = _checked_qubits(qubits, machine)
    properties = backend.properties() if callable(getattr(backend, "properties", None)) else None
    flips = {wire: _flip_chances(properties, machine, qubit) for wire, qubit in placed.items()}
    couplers = machine.graph.subgraph(placed.values()).edges
    if not any(map(any, flips.values())) and not any(map(machine.coupler_error, couplers)):
        raise ValueError(f"{machine.name} reports no errors for the qubits {[*placed.values()]}.")
    if dead := [pair for pair in machine.dead_couplers() if pair in couplers]:
        warnings.warn(
            f"These qubits include a dead coupler: {machine.name} reports an error of 1 for "
            f"{', '.join(map(str, dead))}. flo.hardware.best_line finds qubits without one.",
            stacklevel=2,
        )
    noise = _Noise(machine, placed, flips)
    return qp.NoiseModel(
        {qp.BooleanFn(_couples_wires): noise.depolarize},
        {qp.BooleanFn(_is_read_out): noise.misread},
    )


def _checked_qubits(qubits: Any, machine: Machine) -> dict[Hashable, int]:
    if not isinstance(qubits, Iterable) or isinstance(qubits, str | Set):
        raise TypeError(
            "qubits must list the physical qubit of each wire in order, as flo.hardware.best_line "
            f"does, not be {qubits!r}."
        )
    pairs = qubits.items() if isinstance(qubits, Mapping) else enumerate(qubits)
    placed = {wire: checked_integer(qubit, "each of qubits", 0) for wire, qubit in pairs}
    chosen = list(placed.values())
    if not chosen or len(set(chosen)) < len(chosen) or not all(q in machine.graph for q in chosen):
        raise ValueError(
            f"qubits must be different qubits of {machine.name}, from 0 to "
            f"{len(machine.graph) - 1}; got {chosen}."
        )
    return placed


def _flip_chances(properties: Any, machine: Machine, qubit: int) -> tuple[float, float]:
    """The chances of reading a 0 as 1, and a 1 as 0. A ``Target`` holds only their mean."""
    reported = properties.qubit_property(qubit) if properties else {}
    if "prob_meas1_prep0" in reported and "prob_meas0_prep1" in reported:
        return reported["prob_meas1_prep0"][0], reported["prob_meas0_prep1"][0]
    return machine.readout_error(qubit), machine.readout_error(qubit)


def _couples_wires(op: Operator) -> bool:
    return len(op.wires) > 1 and not isinstance(op, _UNCOUPLING)


def _is_read_out(measurement: MeasurementProcess) -> bool:
    return isinstance(measurement, SampleMeasurement | MeasurementTransform)


@dataclass(frozen=True)
class _Noise:
    """The channels of the wires, which stand on the ``qubits`` and are misread with ``flips``."""

    machine: Machine
    qubits: Mapping[Hashable, int]
    flips: Mapping[Hashable, tuple[float, float]]

    def depolarize(self, op: Operator, **metadata: Any) -> None:
        """Queue the noise that follows a gate on several wires."""
        name = op.base.name if isinstance(op, qp.ops.Conditional) else op.name
        if name not in QISKIT_NAMES:
            warnings.warn(
                f"The noise model adds no noise to {name}, which is not an entangler. Write the "
                "circuit in the machine's two-qubit gate: pass that as entangler= to "
                "flo.synthesize, shadows or benchmarking, and qp.decompose other gates.",
                stacklevel=2,
            )
            return
        first, second = self._qubits_of(op)
        if not self.machine.graph.has_edge(first, second):
            raise ValueError(
                f"{name} acts on the wires {op.wires.tolist()}, whose qubits {first} and {second} "
                f"are not coupled on {self.machine.name}. List the qubits in their order on a line."
            )
        # On d = 4 levels, the chance of a Pauli error is (d + 1) / d times the average infidelity.
        chance = min(1.0, 1.25 * self.machine.coupler_error((first, second), QISKIT_NAMES[name]))
        if chance:
            copy.copy(_depolarizing(chance, op.wires)).queue()

    def misread(self, measurement: MeasurementProcess, **metadata: Any) -> None:
        """Queue the read-out errors.

        Wires that are not measured get theirs too. PennyLane then runs one circuit for all
        measurements in the Z basis, in place of one for each.
        """
        self._qubits_of(measurement)
        axes: dict[Hashable, set[str]] = defaultdict(set)
        rotations = []
        if isinstance(measurement, MeasurementTransform):  # A shadow in random Pauli bases.
            axes |= {wire: set("XYZ") for wire in measurement.wires}
        elif measurement.obs is not None and measurement.obs.pauli_rep is not None:
            for word in measurement.obs.pauli_rep:
                for wire, letter in word.items():
                    axes[wire].add(letter)
        elif measurement.obs is not None:
            with unrecorded():
                rotations = measurement.obs.diagonalizing_gates()

        for gate in rotations:
            qp.apply(gate)
        for wire, flips in self.flips.items():
            if any(flips):
                _misreading(*flips, "".join(sorted(axes[wire] or "Z")), wire).queue()
        for gate in reversed(rotations):
            qp.adjoint(qp.apply(gate), lazy=False)

    def _qubits_of(self, item: Operator | MeasurementProcess) -> list[int]:
        if missing := [wire for wire in item.wires if wire not in self.qubits]:
            raise ValueError(
                f"The noise model has no qubits for the wires {missing}, only for "
                f"{list(self.qubits)}. Pass noise_model a dictionary from each wire to its qubit."
            )
        return [self.qubits[wire] for wire in item.wires]


# PennyLane is slow to build a channel, and to compare two that are not the same object.
@lru_cache(maxsize=2**10)
def _depolarizing(chance: float, wires: Wires) -> Channel:
    """One of the 15 Pauli errors on two wires, with this ``chance`` in all."""
    weights = np.sqrt([1 - chance, *[chance / 15] * 15])
    with unrecorded():
        return qp.QubitChannel(list(weights[:, None, None] * _PAULI_PAIRS), wires)


@lru_cache(maxsize=2**10)
def _misreading(up: float, down: float, axes: str, wire: Hashable) -> Channel:
    with unrecorded():
        return qp.QubitChannel(_readout_kraus(up, down, axes, wire), [wire])


def _readout_kraus(up: float, down: float, axes: str, wire: Hashable) -> list[np.ndarray]:
    """A channel after which 0 has become 1 with the chance ``up``, and 1 become 0 with ``down``.

    That holds along each of the ``axes``.
    """
    _, vectors = np.linalg.eigh(sum(_PAULI[axis] for axis in axes))
    one, zero = vectors.T
    if len(axes) == 1:
        stay = np.sqrt(1 - up) * _outer(zero, zero) + np.sqrt(1 - down) * _outer(one, one)
        return [stay, np.sqrt(up) * _outer(one, zero), np.sqrt(down) * _outer(zero, one)]

    # With the chance up + down, replace the state by one that leans equally along all the axes.
    total, lean = up + down, (down - up) * np.sqrt(len(axes))
    if not abs(lean) <= total <= 1:
        raise ValueError(
            f"The wire {wire!r} is measured along {' and '.join(axes)} at once, and no channel "
            "has its read-out errors along each. Apply qp.transforms.split_non_commuting before "
            "qp.add_noise."
        )
    chances = ((total + lean) / 2, zero), ((total - lean) / 2, one)
    resets = [np.sqrt(p) * _outer(new, old) for p, new in chances for old in (zero, one)]
    return [np.sqrt(1 - total) * _PAULI["I"], *resets]


def _outer(ket: np.ndarray, bra: np.ndarray) -> np.ndarray:
    return np.outer(ket, bra.conj())
