"""States in one kind of entangler. A pair of wires that starts in a basis state takes only one."""

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.typing import TensorLike

from pennylane_flo.sampler import gaussian_circuit, slater_circuit, uncorrelated_parts
from pennylane_flo.templates._base import bit_flips
from pennylane_flo.templates._couplings import (
    Phase,
    Step,
    block_steps,
    entangled,
    excitation_steps,
    without_idle,
)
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
    gates, steps = bit_flips(circuit.bits, wires), list[Step]()
    for q, angles in circuit.pairs:
        gates += _pair_gates(angles[0, member], wires[q : q + 2], entangler)
        steps.append(Phase(q, angles[1, member]))
    for q, angles in circuit.sweeps:
        steps += block_steps(q, angles[:4, member], turned=entangler != "IsingXX")
        steps.append(Phase(q + 1, angles[4, member]))
    return gates + entangled(without_idle(steps), wires, entangler)


def slater_gates(orbitals: TensorLike, wires: list, entangler: str, fresh: bool) -> list[Operator]:
    """The unitary of the decomposition; on ``fresh`` wires, only its state. Both up to a phase."""
    values, member = constant_orbitals(orbitals)
    circuit = slater_circuit(values)
    bits = circuit.bits.copy()
    for q, _ in circuit.pairs if fresh else ():  # In a batch, a CNOT may have to make |11> of |10>.
        bits[:, q + 1] ^= bits[:, q] & (entangler != "IsingXX")
    gates, steps = bit_flips(bits, wires), list[Step]()
    for index, (q, angles) in enumerate(circuit.pairs + circuit.sweeps):
        angle, phase = angles[:, member]
        if fresh and index < len(circuit.pairs):
            # On |01>, IsingXX is SingleExcitation but for a phase.
            gates += _pair_gates(angle, wires[q : q + 2], entangler)
            steps.append(Phase(q, np.pi / 2))
        else:
            steps += excitation_steps(q, angle)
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


def _pair_gates(angle: TensorLike, wires: list, entangler: str) -> list[Operator]:
    """``IsingXX`` is CNOT, RX, CNOT, and the first CNOT does nothing to a control in ``|0>``."""
    if entangler == "IsingXX":
        return [qp.IsingXX(angle, wires)]
    turn = qp.RX(angle, wires[:1])
    if entangler == "CNOT":
        return [turn, qp.CNOT(wires)]
    return [turn, qp.Hadamard(wires[1:]), qp.CZ(wires), qp.Hadamard(wires[1:])]
