"""One of each kind of operation, and what the tests of templates share."""

import jax
import numpy as np
import pennylane as qp
import torch
from scipy import stats

import pennylane_flo as flo
from tests.sampler.reference import active_matrix, passive_matrix, permutation_matrix, realified

ENTANGLERS = ["CNOT", "CZ", "IsingXX", "IsingZZ", "IsingXY", "SISWAP"]
UNITARY_KINDS = {
    "active-brickwall": (flo.HaarActiveFLO, {"layout": "brickwall"}),
    "active-triangle": (flo.HaarActiveFLO, {"layout": "triangle"}),
    "active-paired": (flo.HaarActiveFLO, {"layout": "paired"}),
    "passive-brickwall": (flo.HaarPassiveFLO, {"layout": "brickwall"}),
    "passive-triangle": (flo.HaarPassiveFLO, {"layout": "triangle"}),
    "clifford-compact": (flo.CliffordFLO, {"layout": "compact"}),
    "clifford-triangle": (flo.CliffordFLO, {"layout": "triangle"}),
    "clifford-passive": (flo.CliffordFLO, {"passive": True}),
    "unitary": (flo.GaussianUnitary, {}),
}


def example(kind, wires, seed=1):
    """A random operation, or a batch for a list of seeds. Odd seeds give `O` determinant -1."""
    cls, options = UNITARY_KINDS[kind]
    if isinstance(seed, list):
        with qp.QueuingManager.stop_recording():
            arrays = [example(kind, wires, one).data[0] for one in seed]
        return cls(np.stack(arrays), wires, **options)
    if cls is not flo.GaussianUnitary:
        return cls(wires=wires, seed=seed, **options)
    O = stats.special_ortho_group.rvs(2 * len(wires), random_state=seed)
    O[0] *= (-1) ** seed
    return cls(O, wires)


def synthesized(op, entangler="CNOT"):
    (tape,), _ = flo.synthesize(qp.tape.QuantumScript([op]), entangler)
    return tape.operations


def assert_native(gates, wires, entangler):
    for gate in gates:
        if len(gate.wires) != 1:
            first, second = (list(wires).index(wire) for wire in gate.wires)
            assert (gate.name, abs(first - second)) == (entangler, 1)
            if entangler in ("IsingXX", "IsingZZ"):
                assert np.all((gate.data[0] > 0) & (gate.data[0] <= np.pi / 2))


def promised_matrix(op):
    """The Majorana matrix that the documentation gives `op`."""
    (array,), n, layout = op.data, len(op.wires), op.hyperparameters.get("layout")
    if isinstance(op, flo.HaarActiveFLO):
        return active_matrix(array, n, layout)
    if isinstance(op, flo.HaarPassiveFLO):
        return realified(passive_matrix(array, n, layout))
    return permutation_matrix(array) if isinstance(op, flo.CliffordFLO) else array


def gradient(framework, function, point):
    """The gradient of a scalar function at a NumPy array, in double precision."""
    if framework == "autograd":
        return qp.grad(function)(qp.numpy.array(point))
    if framework == "torch":
        tensor = torch.tensor(point, requires_grad=True)
        function(tensor).backward()
        return tensor.grad.numpy()
    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64():  # New in 0.8.
        slope = jax.jit(jax.grad(function)) if framework == "jit" else jax.grad(function)
        return np.asarray(slope(jax.numpy.array(point)))


def central_differences(function, point, step=1e-5):
    """The gradient of a function that broadcasts over a leading axis."""
    shifts = step * np.eye(point.size)
    return (function(point + shifts) - function(point - shifts)) / (2 * step)
