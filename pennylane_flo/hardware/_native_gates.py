"""Any circuit in the native gates of a Braket machine, which a verbatim box must keep to.

Each two-qubit gate becomes ZZ rotations, and each of those the machine's own two-qubit gate. The
one-qubit gates in between are multiplied up, and then played as *pulses*: rotations about an axis
in the XY plane. That leaves a Z rotation over, which is carried along for as long as it can be.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pennylane as qp
from pennylane.operation import Channel, Operator
from pennylane.wires import Wires

_ENTANGLERS = {
    "cz": "CZ",
    "zz": "IsingZZ",
    "xx": "IsingXX",
    "ms": "IsingXX",
    "cnot": "CNOT",
    "xy": "IsingXY",
    "iswap": "CZ",
}
"""The two-qubit gates that can be used, the best first, and the entangler that suits each."""

_ROUNDING = 1e-12
_I, _X, _Z = np.eye(2), np.array([[0, 1], [1, 0]]), np.diag([1, -1])
_H, _S = (_X + _Z) / np.sqrt(2), np.diag([1, 1j])
_Y_TO_Z = _H @ _S.conj()

_ISING_AXES = {qp.IsingXX: _H, qp.IsingYY: _Y_TO_Z, qp.IsingZZ: _I}
"""For each gate, the change of basis after which it is a ZZ rotation."""

_TARGET_AXES = {qp.CNOT: _H, qp.CY: _Y_TO_Z, qp.CZ: _I}
"""For each gate, the change of its target's basis after which it is a CZ."""

_EXCHANGES = {qp.ISWAP: np.pi, qp.SISWAP: np.pi / 2}
"""Their angles as an ``IsingXY``."""


@dataclass(frozen=True)
class NativeGates:
    """The ``names`` of a machine's gates, and the two-qubit gate among them that is used."""

    names: frozenset[str]
    coupling: str

    @classmethod
    def of(cls, machine: str, gate_set: Iterable[str]) -> "NativeGates":
        """Refuse a ``gate_set`` in which circuits cannot be written."""
        names = frozenset(name.lower() for name in gate_set)
        coupling = next((name for name in _ENTANGLERS if name in names), None)
        if coupling is None or not ({"prx", "gpi2"} & names or {"rx", "rz"} <= names):
            raise ValueError(
                f"With verbatim=True, circuits cannot be written in the gates {sorted(names)} of "
                f"{machine}. They need one of {list(_ENTANGLERS)}, and prx, gpi2, or rx and rz. "
                "For a shadow, make the device with disable_qubit_rewiring=True instead."
            )
        return cls(names, coupling)

    @property
    def entangler(self) -> str:
        """The entangler of ``synthesize`` that takes the fewest of these gates."""
        return _ENTANGLERS[self.coupling]

    def compiled(self, operations: Sequence[Operator], measured: Wires) -> list[Operator]:
        """Native gates that give the same outcomes in the Z basis, one at least on each wire.

        No gates are merged across a ``qp.Barrier``.
        """
        writer = _Writer(self)
        for op in operations:
            writer.add(op, op)
        writer.play_all()
        used = {wire for gate in writer.gates for wire in gate.wires}
        for wire in measured:
            if wire not in used:  # Braket only reads the qubits that have a gate.
                writer.idle(wire)
        return writer.gates


class _Writer:
    """Collects native ``gates``, and holds back each wire's latest one-qubit gates as a matrix."""

    def __init__(self, natives: NativeGates) -> None:
        from braket.pennylane_plugin import ops

        self.gates: list[Operator] = []
        self._names, self._coupling, self._braket = natives.names, natives.coupling, ops
        self._held: dict[Hashable, np.ndarray] = defaultdict(lambda: _I)

    def add(self, op: Operator, users: Operator) -> None:
        """Write ``op``, which is the operation ``users`` or a part of it."""
        kind, wires = type(op), op.wires
        if isinstance(op, qp.Barrier):
            self.play_all()
        elif isinstance(op, qp.Identity | qp.GlobalPhase | qp.Snapshot):
            pass
        elif len(wires) == 1 and op.has_matrix and _is_unitary(matrix := op.matrix()):
            self._turn(matrix, *wires)
        elif kind in _ISING_AXES:
            self._ising(_ISING_AXES[kind], float(op.data[0]), wires)
        elif kind in _TARGET_AXES:
            self._controlled(_TARGET_AXES[kind], wires)
        elif kind is qp.IsingXY or kind in _EXCHANGES:
            self._exchange(float(op.data[0]) if op.data else _EXCHANGES[kind], wires)
        elif op.has_decomposition and not isinstance(op, Channel):
            for part in op.decomposition():
                self.add(part, users)
        else:
            raise qp.exceptions.DeviceError(
                f"{users.name} is not supported with verbatim=True, since it cannot be written in "
                f"the gates {sorted(self._names)}. Replace it by unitary gates."
            )

    def _turn(self, matrix: np.ndarray, *wires: Hashable) -> None:
        for wire in wires:
            self._held[wire] = matrix @ self._held[wire]

    def _ising(self, to_z: np.ndarray, angle: float, wires: Wires) -> None:
        self._turn(to_z, *wires)
        self._zz(angle, wires)
        self._turn(to_z.conj().T, *wires)

    def _controlled(self, to_z: np.ndarray, wires: Wires) -> None:
        self._turn(to_z, wires[1])
        self._cz(wires)
        self._turn(to_z.conj().T, wires[1])

    def _exchange(self, angle: float, wires: Wires) -> None:
        if "xy" in self._names:
            self._fixed(qp.IsingXY(angle, wires))
        elif "iswap" in self._names and angle == np.pi:
            self._fixed(qp.ISWAP(wires))
        elif self._coupling in ("cz", "cnot"):
            # Between CNOTs, X on the control and Z on the target are XX and ZZ.
            self._turn(_pulse(np.pi / 2, 0), *wires)
            self._controlled(_H, wires)
            self._turn(_pulse(-angle / 2, 0), wires[0])
            self._turn(_H @ _pulse(-angle / 2, 0) @ _H, wires[1])
            self._controlled(_H, wires)
            self._turn(_pulse(-np.pi / 2, 0), *wires)
        else:
            self._ising(_H, -angle / 2, wires)
            self._ising(_Y_TO_Z, -angle / 2, wires)

    def _cz(self, wires: Wires) -> None:
        if self._coupling == "cz":
            self._play(*wires)  # Z rotations pass through it.
            self.gates.append(qp.CZ(wires))
        elif self._coupling == "cnot":
            self._turn(_H, wires[1])
            self._fixed(qp.CNOT(wires))
            self._turn(_H, wires[1])
        else:
            self._zz(np.pi / 2, wires)
            self._turn(_S.conj(), *wires)

    def _zz(self, angle: float, wires: Wires) -> None:
        """A ZZ rotation by any angle, as one by an angle in (0, π/2], which machines require."""
        half_turns = round(angle / np.pi)
        angle -= half_turns * np.pi
        self._turn(_Z if half_turns % 2 else _I, *wires)
        if abs(angle) > _ROUNDING:
            flip = _X if angle < 0 else _I
            self._turn(flip, wires[0])
            self._small_zz(min(abs(angle), np.pi / 2), wires)
            self._turn(flip, wires[0])

    def _small_zz(self, angle: float, wires: Wires) -> None:
        first, second = wires
        if self._coupling == "zz":
            self._play(*wires)  # Z rotations pass through it.
            self.gates.append(qp.IsingZZ(angle, wires))
        elif self._coupling in ("xx", "ms"):
            self._turn(_H, *wires)
            self._xx(angle, wires)
            self._turn(_H, *wires)
        elif self._coupling in ("xy", "iswap"):
            # Between an ISWAP and its inverse, X on the second wire is YZ.
            self._turn(_Y_TO_Z.conj().T, first)
            self._exchange(np.pi, wires)
            self._turn(_Z, first)
            self._turn(_pulse(-angle, 0), second)
            self._exchange(np.pi, wires)
            self._turn(_Y_TO_Z @ _Z, first)
        elif np.pi / 2 - angle < _ROUNDING:
            self._cz(wires)
            self._turn(_S, *wires)
        else:
            self._controlled(_H, wires)
            self._turn(_H @ _pulse(angle, 0) @ _H, second)
            self._controlled(_H, wires)

    def _xx(self, angle: float, wires: Wires) -> None:
        if self._coupling == "xx":
            self._fixed(qp.IsingXX(angle, wires))
            return
        self._play(*wires)  # Z rotations pass through an MS gate, and turn its axes.
        first, second = (-self._z_angle(wire) for wire in wires)
        self.gates.append(self._braket.AAMS(first, second, angle, wires))

    def _fixed(self, gate: Operator) -> None:
        """A native gate through which no Z rotation passes."""
        self._play(*gate.wires)
        for wire in gate.wires:
            if abs(angle := self._z_angle(wire)) < _ROUNDING:
                continue
            if "rz" in self._names:
                self._rz(angle, wire)
            else:
                self._native_pulses(np.pi, 0.0, wire)
                self._native_pulses(np.pi, angle / 2, wire)
        self.gates.append(gate)

    def play_all(self) -> None:
        """Write what is held back on every wire, up to Z rotations."""
        self._play(*self._held)

    def _play(self, *wires: Hashable) -> None:
        for wire in wires:
            stay, flip = self._held[wire][0]  # That row of a pulse is (cos, -i exp(-i phase) sin).
            if abs(flip) > _ROUNDING:
                angle = 2 * np.arctan2(abs(flip), abs(stay))
                self._native_pulses(angle, np.angle(stay) - np.angle(1j * flip), wire)

    def idle(self, wire: Hashable) -> None:
        """Write gates that do nothing."""
        if "rz" in self._names:
            self.gates.append(qp.RZ(0.0, [wire]))
        elif "prx" in self._names:
            self.gates.append(self._braket.PRx(0.0, 0.0, [wire]))
        else:
            self.gates += [self._braket.GPi2(phase, [wire]) for phase in (0.0, np.pi)]

    def _native_pulses(self, angle: float, phase: float, wire: Hashable) -> None:
        """Write a pulse up to a Z rotation, and take what was written out of the held matrix."""
        frame = 0.0  # The axis that an RZ has turned into X.
        for turn, axis in self._playable(angle, phase):
            turn, axis = float(turn), float((axis - frame) % (2 * np.pi))
            if "prx" in self._names:
                self.gates.append(self._braket.PRx(turn, axis, [wire]))
            elif "gpi2" in self._names:
                gate = self._braket.GPi if turn == np.pi else self._braket.GPi2
                self.gates.append(gate(axis, [wire]))
            else:
                self._rz(-axis, wire)
                self.gates.append(qp.RX(turn, [wire]))
                frame, axis = frame + axis, 0.0
            self._held[wire] = self._held[wire] @ _pulse(-turn, axis)

    def _playable(self, angle: float, phase: float) -> Iterator[tuple[float, float]]:
        """Without ``prx``, a machine turns by π/2 or π only. So does Rigetti's ``rx``."""
        if "prx" in self._names:
            yield angle, phase
        elif abs(angle - np.pi / 2) < _ROUNDING:
            yield np.pi / 2, phase
        elif np.pi - angle < _ROUNDING and ("gpi" in self._names or "gpi2" not in self._names):
            yield np.pi, phase
        else:
            yield np.pi / 2, phase + np.pi / 2
            yield np.pi / 2, phase + angle - np.pi / 2

    def _rz(self, angle: float, wire: Hashable) -> None:
        if abs(np.sin(angle / 2)) > _ROUNDING:
            self.gates.append(qp.RZ(float(angle), [wire]))
            self._held[wire] = self._held[wire] @ np.diag(np.exp([0.5j * angle, -0.5j * angle]))

    def _z_angle(self, wire: Hashable) -> float:
        """The angle of the Z rotation that is held back."""
        return float(np.angle(self._held[wire][1, 1] / self._held[wire][0, 0]))


def _pulse(angle: float, phase: float) -> np.ndarray:
    """The rotation by ``angle`` about the axis cos(phase) X + sin(phase) Y."""
    cos, sin = np.cos(angle / 2), -1j * np.sin(angle / 2)
    return np.array([[cos, sin * np.exp(-1j * phase)], [sin * np.exp(1j * phase), cos]])


def _is_unitary(matrix: np.ndarray) -> bool:
    """Loose enough for a matrix in single precision."""
    return bool(np.abs(matrix @ matrix.conj().T - _I).max() < 1e-6)
