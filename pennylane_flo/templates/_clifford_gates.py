"""Quarter turns as named Clifford gates, with each run of one-qubit gates at its shortest.

A run is a string with one letter per gate, in time order; ``s`` is the adjoint of ``S``.
"""

import itertools
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from pennylane_flo._pennylane import unrecorded
from pennylane_flo.sampler import CliffordCircuit

_GATES: dict[str, Callable[[Any], Operator]] = {
    "H": qp.Hadamard,
    "S": qp.S,
    "X": qp.PauliX,
    "Y": qp.PauliY,
    "Z": qp.PauliZ,
    "s": lambda wires: qp.adjoint(qp.S(wires)),
    "CZ": qp.CZ,
    "CNOT": qp.CNOT,
    "IsingXX": partial(qp.IsingXX, np.pi / 2),
    "IsingZZ": partial(qp.IsingZZ, np.pi / 2),
}

_EXCHANGES = {
    "CZ": (("H", "H"), ("SH", "SH")),
    "CNOT": (("H", ""), ("SH", "HSH")),
    "IsingXX": (("", ""), ("", "")),
    "IsingZZ": (("H", "H"), ("H", "H")),
}
"""The runs on both wires, before and after the entangler, that make it ``IsingXX(π/2)``."""


def clifford_gates(circuit: CliffordCircuit, wires: list, entangler: str) -> list[Operator]:
    """The gates of a batch of one circuit, with one ``entangler`` per exchange."""
    gates, _ = _spelled(circuit, 0, entangler)
    return [_GATES[name](wires[q : q + width]) for name, q, width in gates]


def clifford_phase(circuit: CliffordCircuit, member: int) -> float:
    """The phase of a circuit's gates with ``CZ``, over the same circuit in Pauli rotations."""
    _, phase = _spelled(circuit, member, "CZ")
    paulis = circuit.x[member].sum() + circuit.z[member].sum()
    return (phase + np.pi / 4 * circuit.used[member].sum() + np.pi / 2 * paulis) % (2 * np.pi)


def _spelled(
    circuit: CliffordCircuit, member: int, entangler: str
) -> tuple[list[tuple[str, int, int]], float]:
    """Each gate's name, first wire and width, and the phase that shortening the runs added."""
    before, after = _EXCHANGES[entangler]
    runs = [""] * circuit.x.shape[1]
    gates: list[tuple[str, int, int]] = []
    phases = []

    def end_run(q: int, ending: str) -> None:
        run, phase = _shortest(runs[q] + ending)
        gates.extend((name, q, 1) for name in run)
        phases.append(phase)

    for j in circuit.positions[circuit.used[member]].tolist():
        q = j // 2
        if j % 2 == 0:
            runs[q] += "S"
            continue
        end_run(q, before[0])
        end_run(q + 1, before[1])
        gates.append((entangler, q, 2))
        runs[q : q + 2] = after
    for q, (x, z) in enumerate(zip(circuit.x[member], circuit.z[member], strict=True)):
        end_run(q, "X" * int(x) + "Z" * int(z))
    return gates, sum(phases)


@cache
def _shortest(run: str) -> tuple[str, float]:
    """The shortest run that equals this one up to a phase, and its phase over this one's."""
    target = _matrix(run)
    candidates = (
        "".join(letters)
        for length in itertools.count()
        for letters in itertools.product("HSXYZs", repeat=length)
    )
    shortest = next(other for other in candidates if abs(np.vdot(target, _matrix(other))) > 1.9)
    return shortest, float(np.angle(np.vdot(target, _matrix(shortest))))


@cache
def _matrix(run: str) -> np.ndarray:
    if not run:
        return np.eye(2)
    with unrecorded():
        return _GATES[run[-1]](0).matrix() @ _matrix(run[:-1])
