import jax
import numpy as np
import pennylane as qp
import pytest
import torch
from hypothesis import given, strategies as st
from pennylane import numpy as pnp
from pennylane.tape import QuantumScript

import pennylane_flo as flo
from tests.device.strategies import named_gates, supported_gates
from tests.reference import ising
from tests.transforms.trotter import trotter


def compressed(operations):
    return flo.compress(QuantumScript(operations))[0][0].operations


def test_a_thousand_trotter_steps_take_380_cnots():
    short = QuantumScript(compressed(1000 * trotter(20, 1)))
    [tape], _ = flo.synthesize(short)
    assert sum(op.name == "CNOT" for op in tape.operations) <= 380
    step = flo.majorana_matrix(QuantumScript(trotter(20, 1)))
    ours = flo.majorana_matrix(short)
    np.testing.assert_allclose(ours, np.linalg.matrix_power(step, 1000), atol=1e-10)


def test_a_run_that_would_grow_stays():
    operations = [*trotter(8, 1), flo.HaarActiveFLO(wires=[10, 11, 12], layout="paired", seed=1)]
    assert all(a is b for a, b in zip(compressed(operations), operations, strict=True))


def test_other_gates_stay_in_place_and_end_only_the_runs_on_their_wires():
    first, spectator, wall = qp.BasisState([1, 0], [0, 1]), qp.Hadamard(5), qp.CNOT([2, 3])
    result = compressed([first, *trotter(3, 2), spectator, *trotter(3, 2), wall, *trotter(3, 2)])
    names = ["BasisState", "Identity", "Hadamard", "GaussianUnitary", "CNOT", "GaussianUnitary"]
    assert [op.name for op in result] == names  # The Identity keeps wire 2 ahead of wire 5.


@given(st.lists(named_gates() | supported_gates | supported_gates, max_size=12))
def test_the_unitary_is_kept_up_to_a_phase(operations):
    before, after = (
        qp.matrix(QuantumScript([qp.I(range(4)), *ops]), wire_order=range(4))
        for ops in (operations, compressed(operations))
    )
    np.testing.assert_allclose(after, before * np.vdot(before, after) / 16, atol=1e-9)


def circuit(t):
    qp.Hadamard(0)
    trotter(3, 3)
    qp.IsingXY(t, [1, 2])
    qp.evolve(qp.s_prod(t, qp.X(0) @ qp.X(1)) if not np.ndim(t) else qp.Z(0), 0.3)
    trotter(3, 3)
    qp.cond(qp.measure(0), qp.IsingXX)(0.3, [1, 2])
    return qp.expval(ising(3))


@pytest.mark.parametrize(
    "derivative",
    [
        lambda f: qp.grad(f)(pnp.array(0.4)),
        lambda f: jax.jit(jax.grad(f))(0.4),
        lambda f: torch.autograd.functional.jacobian(f, torch.tensor(0.4)),
    ],
)
def test_gradients_are_kept(derivative):
    node = qp.QNode(circuit, qp.device("flo.matchgate"))
    assert abs(float(derivative(node))) > 0.01
    assert float(derivative(flo.compress(node))) == pytest.approx(float(derivative(node)), abs=1e-6)
    assert qp.specs(flo.compress(node))(pnp.array(0.4)).resources.gate_types["GaussianUnitary"] == 2


def test_a_tapes_chosen_parameters_are_kept():
    operations = [*trotter(2, 2), qp.IsingXY(0.7, [0, 1]), *trotter(2, 2)]
    tape = QuantumScript(operations, [qp.expval(0.3 * qp.Z(0))], trainable_params=[4, 9])
    assert flo.compress(tape)[0][0].get_parameters() == [0.7, 0.3]


def test_a_batch_is_kept():
    node, t = qp.QNode(circuit, qp.device("default.qubit")), np.array([0.1, 0.9])
    np.testing.assert_allclose(flo.compress(node)(t), node(t), atol=1e-12, strict=True)


def test_a_qnode_is_compressed_along_its_devices_wires():
    @flo.compress
    @qp.qnode(qp.device("flo.matchgate", wires=[2, 0, 1]))
    def node():
        for _ in range(3):
            qp.IsingXX(0.3, [0, 1])
            qp.IsingXY(0.4, [2, 0])
        return qp.probs()

    [op] = qp.workflow.construct_tape(node)().operations
    assert op.wires.tolist() == [2, 0, 1]
