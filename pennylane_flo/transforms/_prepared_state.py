"""The state that a run of matchgates makes of the vacuum, as one template."""

from collections.abc import Hashable, Sequence
from typing import cast

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pennylane_flo._autodiff import as_constants
from pennylane_flo._lowering import Chain, expand, is_block
from pennylane_flo._pennylane import concrete
from pennylane_flo.gaussian import GivenState, paired_covariance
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
    return is_block(chain.positions(op.wires)) and not is_mixed(_given(op, chain).values)


def _given(op: Operator, chain: Chain) -> GivenState:
    (gate,) = expand(as_constants([op])[0], chain)
    return cast(Sequence[GivenState], gate.pieces)[0]


def prepared_state(operations: Sequence[Operator], wires: Sequence[Hashable]) -> Operator:
    """The state after pure preparations and matchgates."""
    chain, batch = Chain(wires), QuantumScript(operations).batch_size
    gamma, gates = paired_covariance(np.ones((batch or 1, chain.n))), []
    for op in operations:
        # On scattered wires, a state is here only if its decomposition is made of matchgates.
        if isinstance(op, GaussianState | SlaterDeterminant) and is_block(
            chain.positions(op.wires)
        ):
            state = _given(op, chain)
            modes = slice(state.start, state.start + 2 * len(op.wires))
            gamma[:, modes, modes] = state.values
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
