"""The active brick wall in MatchCake's own gates, on an even number of wires."""

import numpy as np
import pennylane as qp
import torch
from matchcake import NonInteractingFermionicDevice
from matchcake.observables.batch_hamiltonian import BatchHamiltonian
from matchcake.operations import SptmCompRxRx, SptmCompRzRz

from tests.benchmarks.jobs import ising

CONTRACTIONS = ("neighbours", "forward", "horizontal", "vertical", None)
SAMPLERS = ("2QubitBy2QubitSampling", "QubitByQubitSampling")


def parameters(angles, n):
    """A pair for each gate: one gate for each IsingXX, and one for each two RZ."""
    xx, z = np.split(angles.reshape(n, 2 * n - 1), [n - 1], axis=1)
    first = np.hstack([xx, z[:, ::2] + z[:, 1::2]])
    second = np.hstack([xx, z[:, ::2] - z[:, 1::2]])
    return np.stack([first, second], axis=2)


def angle_gradient(gradient, n):
    """The gradient by the angles, from that by their `parameters`."""
    xx, z = np.split(np.asarray(gradient), [n - 1], axis=1)
    z = np.stack([z[..., 0] + z[..., 1], z[..., 0] - z[..., 1]], axis=2).reshape(n, n)
    return np.hstack([xx.sum(axis=2), z]).ravel()


def _brick_wall(values, n):
    couplings, fields = [*range(0, n - 1, 2), *range(1, n - 1, 2)], range(0, n, 2)
    gates = [(SptmCompRxRx, q) for q in couplings] + [(SptmCompRzRz, q) for q in fields]
    for layer in values:
        for (gate, q), pair in zip(gates, layer, strict=True):
            gate(pair, wires=[q, q + 1])


def energy(n, contraction):
    hamiltonian = BatchHamiltonian(*ising(n).terms())

    @qp.qnode(NonInteractingFermionicDevice(wires=n, contraction_strategy=contraction))
    def terms(values):
        _brick_wall(values, n)
        return qp.expval(hamiltonian)

    return lambda values: terms(values).sum()


def energy_and_gradient(n, contraction):
    circuit = energy(n, contraction)

    def both(values):
        tensor = torch.from_numpy(values).requires_grad_()
        value = circuit(tensor)
        value.backward()
        return value.detach(), tensor.grad

    return both


def samples(n, contraction, sampler, shots):
    device = NonInteractingFermionicDevice(
        wires=n, shots=shots, contraction_strategy=contraction, sampling_strategy=sampler
    )

    @qp.qnode(device, shots=shots)
    def circuit(values):
        _brick_wall(values, n)
        return qp.sample()

    return circuit
