"""States in one kind of entangler. A pair of wires that starts in a basis state takes only one."""

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.typing import TensorLike

from pennylane_flo.sampler import gaussian_circuit, slater_circuit, uncorrelated_parts
from pennylane_flo.templates._base import bit_flips
from pennylane_flo.templates._couplings import (
    Coupling,
    Phase,
    Step,
    block_steps,
    excitation_steps,
    without_idle,
)
from pennylane_flo.templates._entanglers import ISING_ENTANGLERS, entangled
from pennylane_flo.templates._gaussian import (
    GaussianState,
    constant_covariance,
    is_mixed,
    normal_form_gates,
)
from pennylane_flo.templates._slater import SlaterDeterminant, constant_orbitals


def gaussian_gates(covariance: TensorLike, wires: list, entangler: str) -> list[Operator]:
    """Gates that make the state of the vacuum. A mixed part is left as its decomposition."""
    values = constant_covariance(covariance)
    gates: list[Operator] = []
    for part in uncorrelated_parts(values, 2):
        modes = slice(2 * part.start, 2 * part.stop)
        own = values[..., modes, modes]
        if is_mixed(own):
            gates += normal_form_gates(own, wires[part])
        else:
            gates += _pure_gates(own, wires[part], entangler)
    return gates


def _pure_gates(covariance: np.ndarray, wires: list, entangler: str) -> list[Operator]:
    member = 0 if covariance.ndim == 2 else slice(None)
    circuit = gaussian_circuit(covariance.reshape(-1, *covariance.shape[-2:]))
    pairs = [Coupling(q, angles[0, member]) for q, angles in circuit.pairs]
    gates, steps = _first_layer(circuit.bits, pairs, wires, entangler)
    steps += [Phase(q, angles[1, member]) for q, angles in circuit.pairs]
    for q, angles in circuit.sweeps:
        steps += block_steps(q, angles[:4, member], turned=entangler not in ISING_ENTANGLERS)
        steps.append(Phase(q + 1, angles[4, member]))
    return gates + entangled(without_idle(steps), wires, entangler)


def slater_gates(orbitals: TensorLike, wires: list, entangler: str, fresh: bool) -> list[Operator]:
    """The unitary of the decomposition; on ``fresh`` wires, only its state. Both up to a phase."""
    values, member = constant_orbitals(orbitals)
    circuit = slater_circuit(values)
    # On |01>, IsingXX is SingleExcitation but for a phase. IsingXY is that gate on any state.
    shortened = circuit.pairs if fresh and entangler != "IsingXY" else []
    pairs = [Coupling(q, angles[0, member]) for q, angles in shortened]
    gates, steps = _first_layer(circuit.bits, pairs, wires, entangler)
    for index, (q, angles) in enumerate(circuit.pairs + circuit.sweeps):
        angle, phase = angles[:, member]
        steps += [Phase(q, np.pi / 2)] if index < len(pairs) else excitation_steps(q, angle)
        steps.append(Phase(q + 1, phase))
    return gates + entangled(without_idle(steps), wires, entangler)


def state_cnots(op: GaussianState | SlaterDeterminant) -> int:
    """The CNOTs that a pure state takes on fresh wires."""
    if isinstance(op, SlaterDeterminant):
        circuit = slater_circuit(constant_orbitals(op.data[0])[0])
    else:
        values = constant_covariance(op.data[0])
        circuit = gaussian_circuit(values.reshape(-1, *values.shape[-2:]))
    return len(circuit.pairs) + 2 * len(circuit.sweeps)


def _first_layer(
    bits: np.ndarray, pairs: list[Coupling], wires: list, entangler: str
) -> tuple[list[Operator], list[Step]]:
    """Gates, then steps, that make ``bits`` and apply XX couplings of at most π to ``pairs``."""
    if entangler in ISING_ENTANGLERS:
        return bit_flips(bits, wires), list(pairs)
    bits, gates = bits.copy(), []
    if entangler in ("CNOT", "CZ"):
        for q, angle, _ in pairs:
            bits[:, q + 1] ^= bits[:, q]  # In a batch, a CNOT may have to make |11> of |10>.
            gates += _controlled_pair(angle, wires[q : q + 2], entangler)
        return bit_flips(bits, wires) + gates, []
    # X commutes with XX, so the flips may come last.
    for q, angle, _ in pairs:
        pair = wires[q : q + 2]
        if entangler == "SISWAP":
            gates += _siswap_pair(angle, pair)
        else:  # On |01>, IsingXY is IsingXX.
            gates += [qp.X(pair[1:]), qp.IsingXY(-angle, pair)]
            bits[:, q + 1] ^= True
    return gates + bit_flips(bits, wires), []


def _controlled_pair(angle: TensorLike, wires: list, entangler: str) -> list[Operator]:
    """``IsingXX`` is CNOT, RX, CNOT, and the first CNOT does nothing to a control in ``|0>``."""
    turn = qp.RX(angle, wires[:1])
    if entangler == "CNOT":
        return [turn, qp.CNOT(wires)]
    return [turn, qp.Hadamard(wires[1:]), qp.CZ(wires), qp.Hadamard(wires[1:])]


def _siswap_pair(angle: TensorLike, wires: list) -> list[Operator]:
    """``IsingXX(angle)`` on ``|00>``.

    One SISWAP after an ``RY`` makes a state with the right Schmidt coefficients. The other gates
    turn its Schmidt basis into the computational one.
    """
    cos, sin = np.cos(angle / 2), np.abs(np.sin(angle / 2))
    tilt = 2 * np.arctan2(np.sqrt(2 * cos * sin), cos - sin)
    schmidt = -2 * np.arctan2(np.sqrt(sin), np.sqrt(cos))
    first, second = wires[:1], wires[1:]
    gates = [qp.RY(tilt, first), qp.SISWAP(wires), qp.RZ(-np.pi / 2, second)]
    gates += [qp.RY(schmidt, first), qp.RY(schmidt, second)]
    return [*gates, qp.RZ(np.copysign(np.pi / 2, angle), first)]
