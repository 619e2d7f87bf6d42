"""The state that a run of matchgates makes of the vacuum, as one template."""

from collections.abc import Hashable, Sequence

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import WiresLike

from pennylane_flo._autodiff import as_constants
from pennylane_flo._evaluation import gaussian_state
from pennylane_flo._pennylane import concrete, unrecorded
from pennylane_flo._program import GaussianInput, Goal, is_row, stand_in
from pennylane_flo._reading import Chain, read
from pennylane_flo.gaussian import exact_states, mirrored, paired_covariance
from pennylane_flo.sampler import EXACT
from pennylane_flo.templates import GaussianState, SlaterDeterminant, is_mixed
from pennylane_flo.transforms._majorana_matrix import majorana_matrix


def is_pure_preparation(op: Operator, chain: Chain) -> bool:
    """Whether a constant operation prepares a state that is pure and Gaussian along the chain."""
    if not isinstance(op, qp.BasisState | GaussianState | SlaterDeterminant) or not op.wires:
        return False
    if concrete(op.data[0]) is None:
        return False
    if isinstance(op, qp.BasisState):
        return True
    return is_row(chain.positions(op.wires)) and not is_mixed(_given(op, chain))


def _given(op: Operator, chain: Chain) -> np.ndarray:
    """The covariance matrices of a state template, along the chain."""
    state = read(as_constants([op]), chain, Goal.MEANS).program.instructions[0]
    assert isinstance(state, GaussianInput)
    covariances = stand_in(state.covariance)
    return covariances if state.wires[0] <= state.wires[-1] else mirrored(covariances)


def gaussian_covariance(operations: Sequence[Operator], wire_order: WiresLike) -> np.ndarray | None:
    """The ``2n x 2n`` covariance matrix, if all even moments follow from it by Wick's theorem."""
    chain = Chain.of(wire_order, ())
    with unrecorded():
        scene = gaussian_state(read(as_constants(operations), chain, Goal.MEANS).program)
    if scene is None or scene.readouts or scene.circuit.batch > 1:
        return None
    if scene.positions(range(chain.n)) != list(range(chain.n)):
        return None
    return exact_states(scene.circuit, np.arange(2 * chain.n))[0]


def prepared_state(operations: Sequence[Operator], wires: Sequence[Hashable]) -> Operator:
    """The state after pure preparations and matchgates."""
    chain, batch = Chain(wires), QuantumScript(operations).batch_size
    gamma, gates = paired_covariance(np.ones((batch or 1, chain.n))), []
    for op in operations:
        # On scattered wires, a state is here only if its decomposition is made of matchgates.
        if isinstance(op, GaussianState | SlaterDeterminant) and is_row(chain.positions(op.wires)):
            start = 2 * min(chain.positions(op.wires))
            modes = slice(start, start + 2 * len(op.wires))
            gamma[:, modes, modes] = _given(op, chain)
        else:
            gates.append(op)
    O = majorana_matrix(QuantumScript(gates), wires)
    gamma = O @ gamma @ O.mT
    return state_template(gamma[0] if batch is None else gamma, wires)


def state_template(gamma: np.ndarray, wires: Sequence[Hashable]) -> Operator:
    """The template for a pure covariance matrix, or a batch: a Slater determinant, if it is one."""
    member = 0 if gamma.ndim == 2 else slice(None)
    gamma = gamma.reshape(-1, *gamma.shape[-2:])
    # A long run drifts from the pure states by rounding; one Newton step returns it.
    gamma = gamma + (gamma + gamma @ gamma @ gamma) / 2
    orbitals = _orbitals(gamma)
    if orbitals is None:
        return GaussianState(gamma[member], wires)
    return SlaterDeterminant(orbitals[member], wires)


def _orbitals(gamma: np.ndarray) -> np.ndarray | None:
    """The filled orbitals of pure states, if all have the same definite particle number."""
    xx, xy, yx, yy = (gamma[:, a::2, b::2] for a in (0, 1) for b in (0, 1))
    if max(np.abs(xx - yy).max(), np.abs(xy + yx).max()) > EXACT:
        return None
    emptiness = xy + 1j * xx if np.abs(xx).max() > EXACT / 100 else xy
    values, vectors = np.linalg.eigh(emptiness)
    particles = (values < 0).sum(axis=1)
    return None if np.ptp(particles) else vectors[..., : particles[0]]
