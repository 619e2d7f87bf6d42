"""Z rotations and couplings, written in each machine's own two-qubit gate."""

from collections.abc import Iterable, Iterator

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.typing import TensorLike

from pennylane_flo.templates._base import bit_flips
from pennylane_flo.templates._couplings import Coupling, Hop, Phase, Step, is_trained

ENTANGLERS = ("CNOT", "CZ", "IsingXX", "IsingZZ", "IsingXY", "SISWAP")

ISING_ENTANGLERS = ("IsingXX", "IsingZZ")
"""These give XX alone in one gate. All others take two, and give YY with it for nothing."""

HOPPING_ENTANGLERS = ("IsingXY", "SISWAP")
"""These keep the particle number."""

_QUARTER = np.pi / 2

_NEGLIGIBLE = 1e-15
"""An angle that changes nothing beyond rounding, but is still in (0, π/2]."""


def entangled(
    steps: list[Step], wires: list, entangler: str, trained: bool = False
) -> list[Operator]:
    """Gates for ``steps``, up to a global phase. Z rotations in a row become one gate.

    If the angles are ``trained``, then the gates do not depend on their values. Otherwise the
    angles must be NumPy's.
    """
    if entangler in ISING_ENTANGLERS:
        return _with_ising(steps, wires, entangler, trained)
    if entangler in HOPPING_ENTANGLERS:
        return _with_hopping(steps, wires, entangler, trained)
    return _with_controlled(steps, wires, entangler)


def inverse_gates(gate: Operator, entangler: str) -> list[Operator]:
    """The adjoint of ``gate``. A Pauli on each side inverts an entangler and keeps its angle."""
    keeps_angle = gate.name == entangler and entangler in (*ISING_ENTANGLERS, "SISWAP")
    if not keeps_angle or any(map(is_trained, gate.data)):
        return [qp.adjoint(gate, lazy=False)]
    pauli = qp.X if entangler == "IsingZZ" else qp.Z
    return [pauli(gate.wires[:1]), gate, pauli(gate.wires[:1])]


def _with_controlled(steps: list[Step], wires: list, entangler: str) -> list[Operator]:
    # Between RX(π/2) and its inverse, Z reads -Y, and XX and YY read XX and ZZ. Those two are
    # X on the control and Z on the target between CNOTs. Odd wires are always the targets, so
    # Hadamards at their two ends turn every CNOT into a CZ.
    gate = getattr(qp, entangler)
    coupled = _coupled(steps)
    flipped = {q for q in coupled if entangler == "CZ" and q % 2}
    gates = [qp.RX(np.pi / 2, [wires[q]]) for q in sorted(coupled)]
    gates += [qp.Hadamard([wires[q]]) for q in sorted(flipped)]
    for step in _merged(steps):
        if isinstance(step, Phase):
            if step.q not in coupled:
                gates.append(qp.RZ(step.angle, [wires[step.q]]))
            else:
                angle = step.angle if step.q in flipped else -step.angle
                gates.append(qp.RY(angle, [wires[step.q]]))
            continue
        control, target = wires[step.q + step.q % 2], wires[step.q + 1 - step.q % 2]
        gates += [gate([control, target]), qp.RX(step.xx, [control])]
        if step.yy is not None:
            gates.append((qp.RX if flipped else qp.RZ)(step.yy, [target]))
        gates.append(gate([control, target]))
    gates += [qp.Hadamard([wires[q]]) for q in sorted(flipped)]
    return gates + [qp.RX(-np.pi / 2, [wires[q]]) for q in sorted(coupled)]


def _with_ising(steps: list[Step], wires: list, entangler: str, trained: bool) -> list[Operator]:
    bits = np.zeros((1, len(wires)), bool)
    if not trained:
        steps, bits = _folded(_only_xx(steps), len(wires))
        steps = list(_positive(steps))
    elif entangler == "IsingZZ":
        steps = list(_between_quarter_turns(steps))
    else:
        steps = list(_only_xx(steps))

    # Between Hadamards, XX reads ZZ and Z reads X.
    turned = _coupled(steps) if entangler == "IsingZZ" else set()
    gate = getattr(qp, entangler)
    gates = [qp.Hadamard([wires[q]]) for q in sorted(turned)]
    for step in _merged(steps):
        if isinstance(step, Phase):
            gates.append((qp.RX if step.q in turned else qp.RZ)(step.angle, [wires[step.q]]))
        else:
            gates.append(gate(step.xx, wires[step.q : step.q + 2]))
    for q in sorted(turned):
        if bits[:, q].any():  # Before the Hadamard an X is a Z, which costs a machine nothing.
            gates.append(qp.RZ(np.pi if bits[:, q].all() else np.pi * bits[:, q], [wires[q]]))
            bits[:, q] = False
        gates.append(qp.Hadamard([wires[q]]))
    return gates + bit_flips(bits, wires)


def _only_xx(steps: list[Step]) -> Iterator[Step]:
    """The steps, with each YY as XX between quarter turns."""
    for step in steps:
        if isinstance(step, Phase) or step.yy is None:
            yield step
            continue
        q = step.q
        yield from (Coupling(q, step.xx), Phase(q, _QUARTER), Phase(q + 1, _QUARTER))
        yield from (Coupling(q, step.yy), Phase(q, -_QUARTER), Phase(q + 1, -_QUARTER))


def _between_quarter_turns(steps: list[Step]) -> Iterator[Step]:
    """The steps, with ``IsingXX(π/2)`` as the only coupling.

    It exchanges a Majorana between its wires, so that XX and YY each turn the two of one wire.
    All angles are then in one-qubit gates, where a parameter shift may take them anywhere.
    """
    for step in steps:
        if isinstance(step, Phase):
            yield step
            continue
        q = step.q
        yield from (Phase(q, _QUARTER), Coupling(q, _QUARTER))
        yield Phase(q, np.pi + step.xx)
        if step.yy is not None:
            yield Phase(q + 1, -step.yy)
        yield from (Coupling(q, _QUARTER), Phase(q, _QUARTER))


def _folded(steps: Iterable[Step], n: int) -> tuple[list[Step], np.ndarray]:
    """Steps whose couplings lie in [-π/2, π/2], and the ``X`` gates that must follow them.

    Half a turn of a coupling is a Pauli on each wire. Every such ``X`` is carried to the end, and
    negates the Z and YY rotations that it passes. The bits are indexed ``[batch, wire]``.
    """
    flipped: list[np.ndarray | np.bool_] = [np.False_] * n
    folded: list[Step] = []
    for step in steps:
        q = step.q
        if isinstance(step, Phase):
            folded.append(Phase(q, _negated(step.angle, flipped[q])))
            continue
        if isinstance(step, Hop):  # A circuit with hops has no other coupling past π/2.
            folded.append(step)
            continue
        xx, half_turn = _less_half_turn(step.xx)
        yy = None
        if step.yy is not None:
            yy, yy_half_turn = _less_half_turn(_negated(step.yy, flipped[q] ^ flipped[q + 1]))
            half_turn = half_turn ^ yy_half_turn
            if yy_half_turn.any():  # YY is XX ZZ.
                folded += [Phase(q, np.pi * yy_half_turn), Phase(q + 1, np.pi * yy_half_turn)]
        folded.append(Coupling(q, xx, yy))
        flipped[q], flipped[q + 1] = flipped[q] ^ half_turn, flipped[q + 1] ^ half_turn
    return folded, np.atleast_2d(np.transpose(np.broadcast_arrays(*flipped)))


def _less_half_turn(angle: TensorLike) -> tuple[TensorLike, np.ndarray]:
    """The angle less a multiple of π, in [-π/2, π/2], and whether that multiple is odd."""
    inside = np.abs(angle) <= _QUARTER
    return np.where(inside, angle, np.arctan(np.tan(angle)))[()], np.cos(angle) < 0


def _negated(angle: TensorLike, where: np.ndarray | np.bool_) -> TensorLike:
    return angle * (1.0 - 2.0 * where) if where.any() else angle


def _positive(steps: list[Step]) -> Iterator[Step]:
    """The steps, with only positive angles of XX. A ``Z`` on each side negates one."""
    for step in steps:
        if isinstance(step, Phase):
            yield step
        elif not _is_negligible(step.xx):
            negative = step.xx < -_NEGLIGIBLE
            signs = [Phase(step.q, np.pi * negative)] if negative.any() else []
            yield from signs
            # The members of a batch share their gates, so one whose angle is zero keeps this one.
            yield Coupling(step.q, np.maximum(abs(step.xx), _NEGLIGIBLE))
            yield from signs


def _is_negligible(angle: TensorLike) -> bool:
    return bool((np.abs(angle) <= _NEGLIGIBLE).all())


def _with_hopping(steps: list[Step], wires: list, entangler: str, trained: bool) -> list[Operator]:
    flips = []
    if entangler == "SISWAP" and not trained:
        steps, bits = _folded(steps, len(wires))
        flips = bit_flips(bits, wires)
    gates: list[Operator] = []
    for step in _merged(steps):
        pair = wires[step.q : step.q + 2]
        if isinstance(step, Phase):
            gates.append(qp.RZ(step.angle, pair[:1]))
        elif isinstance(step, Hop):
            gates += _hop_gates(step.xx, pair, entangler, trained)
        elif entangler == "SISWAP" and not trained:
            gates += _two_siswaps(step, pair)
        else:
            # XX + YY is a hop, and between X gates on one wire so is XX - YY.
            yy = 0.0 if step.yy is None else step.yy
            gates += _hop_gates((step.xx + yy) / 2, pair, entangler, trained)
            if pairing := _hop_gates((step.xx - yy) / 2, pair, entangler, trained):
                gates += [qp.X(pair[:1]), *pairing, qp.X(pair[:1])]
    return _with_merged_rz(gates + flips)


def _hop_gates(angle: TensorLike, pair: list, entangler: str, trained: bool) -> list[Operator]:
    """``IsingXX(angle) IsingYY(angle)``. In SISWAP gates it is an interferometer."""
    if not trained and _is_negligible(angle):
        return []
    if entangler == "IsingXY":
        return [qp.IsingXY(-2 * angle, pair)]
    first, second = pair[:1], pair[1:]
    return [
        qp.RZ(_QUARTER, first),
        qp.SISWAP(pair),
        qp.RZ(np.pi - angle, first),
        qp.RZ(angle, second),
        qp.SISWAP(pair),
        qp.RZ(_QUARTER, first),
    ]


def _two_siswaps(step: Coupling, pair: list) -> list[Operator]:
    """A coupling whose constant angles lie in [-π/2, π/2].

    SISWAP is ``IsingXX(-π/4) IsingYY(-π/4)``. XX and the first wire's Y generate one SU(2), and YY
    and the second wire's X another that commutes with it. So each angle is solved for by itself.
    """
    yy = 0.0 if step.yy is None else step.yy
    if _is_negligible(step.xx) and _is_negligible(yy):
        return []
    first, second = pair[:1], pair[1:]
    if step.yy is None and np.all(step.xx == _QUARTER):  # An exchange needs only Paulis.
        return [qp.Z(first), qp.SISWAP(pair), qp.X(first), qp.SISWAP(pair), qp.Y(first)]
    (outer_y, inner_y), (outer_x, inner_x) = _euler_angles(step.xx), _euler_angles(yy)
    gates = [qp.RY(outer_y, first), qp.RX(outer_x, second), qp.SISWAP(pair)]
    gates += [qp.RY(inner_y, first), qp.RX(inner_x, second), qp.SISWAP(pair)]
    return [*gates, qp.RY(outer_y, first), qp.RX(outer_x, second)]


def _euler_angles(angle: TensorLike) -> tuple[TensorLike, TensorLike]:
    """``a, b`` with ``RX(angle) = RZ(a) RX(-π/4) RZ(b) RX(-π/4) RZ(a)``."""
    root, sine = np.sqrt(np.cos(angle)), -np.sin(angle / 2)
    return -np.arctan2(root, sine), 2 * np.arctan2(root, np.sqrt(2) * sine)


def _with_merged_rz(gates: list[Operator]) -> list[Operator]:
    """The gates, with each ``RZ`` added to one that comes right before it on its wire."""
    merged: list[Operator] = []
    last_rz: dict = {}
    for gate in gates:
        wire = gate.wires[0]
        if not isinstance(gate, qp.RZ):
            for wire in gate.wires:
                last_rz.pop(wire, None)
            merged.append(gate)
        elif wire in last_rz:
            merged[last_rz[wire]] = qp.RZ(merged[last_rz[wire]].data[0] + gate.data[0], [wire])
        else:
            last_rz[wire] = len(merged)
            merged.append(gate)
    return merged


def _coupled(steps: list[Step]) -> set[int]:
    return {step.q + i for step in steps if not isinstance(step, Phase) for i in (0, 1)}


def _merged(steps: list[Step]) -> Iterator[Step]:
    pending: dict[int, TensorLike] = {}
    for step in steps:
        if isinstance(step, Phase):
            pending[step.q] = pending[step.q] + step.angle if step.q in pending else step.angle
        else:
            yield from (Phase(q, pending.pop(q)) for q in (step.q, step.q + 1) if q in pending)
            yield step
    yield from (Phase(q, pending[q]) for q in sorted(pending))
