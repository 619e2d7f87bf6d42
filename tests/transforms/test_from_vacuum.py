import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st
from pennylane import numpy as pnp
from pennylane.tape import QuantumScript

import pennylane_flo as flo
from tests.device.strategies import named_gates, supported_gates
from tests.effort import examples
from tests.sampler.reference import random_covariance, random_orbitals, two_qubit_cost
from tests.transforms.trotter import trotter


def compressed(operations, n=4):
    """The new operations, which must make the same state."""
    (tape,), _ = flo.compress(QuantumScript(operations), from_vacuum=True)
    (native,), _ = flo.synthesize(tape)
    tapes = [QuantumScript(ops, [qp.density_matrix(range(n))]) for ops in (operations, native)]
    before, after = qp.execute(tapes, qp.device("default.qubit", wires=n))
    np.testing.assert_allclose(after, before, atol=1e-11, strict=True)
    return tape.operations


def names(operations):
    return [op.name for op in operations if op.name != "Identity"]


def cnots(operations):
    return two_qubit_cost(flo.synthesize(QuantumScript(operations))[0][0].operations)[0]


def haar(wires, seed=1):
    return flo.HaarActiveFLO(wires=wires, layout="paired", seed=seed)


def test_a_haar_random_state_costs_half_of_the_unitary():
    result = compressed([haar(range(7))], 7)
    assert (names(result), cnots(result), cnots([haar(range(7))])) == (["GaussianState"], 21, 42)


@pytest.mark.parametrize(
    "start",
    [
        [qp.X(0), qp.X(4)],
        [qp.BasisState([1, 0, 0, 1, 0, 0], range(6))],
        [flo.SlaterDeterminant(random_orbitals(3, 1, 0), [2, 1, 0]), qp.BasisState([1], [5])],
    ],
)
def test_a_definite_particle_number_gives_a_slater_determinant(start):
    (op,) = compressed([*start, flo.HaarPassiveFLO(wires=range(6), seed=0), *trotter(6, 3)], 6)
    assert (op.name, op.data[0].shape, cnots([op])) == ("SlaterDeterminant", (6, 2), 14)


def test_gates_that_leave_the_vacuum_alone_cost_nothing():
    assert cnots(compressed(trotter(4, 2))) == 0


def test_a_given_state_is_merged_only_if_pure():
    pure, mixed = (flo.GaussianState(random_covariance([1, z], 0), [1, 2]) for z in (-1, 0.5))
    assert names(compressed([pure, haar(range(4))])) == ["GaussianState"]
    operations = [mixed, haar(range(4))]
    (tape,), _ = flo.compress(QuantumScript(operations), from_vacuum=True)
    assert [op for op in tape if op.name != "Identity"] == operations


def test_a_run_that_would_grow_stays():
    operations = [qp.X(0), qp.RZ(0.1, 0), flo.SlaterDeterminant([[0.6], [0.8]], [2, 3])]
    assert compressed(operations) == operations


def test_only_what_no_other_gate_precedes_becomes_a_state():
    result = compressed([qp.H(4), haar(range(4)), qp.IsingXX(0.3, [3, 4]), qp.CNOT([0, 1])], 5)
    assert names(result) == ["Hadamard", "GaussianState", "IsingXX", "CNOT"]
    result = compressed([haar(range(4)), qp.H(1), haar(range(4)), haar(range(4), 2)])
    assert names(result) == ["GaussianState", "Hadamard", "GaussianUnitary"]


def test_one_unitary_is_kept_where_it_beats_a_state_and_a_unitary():
    result = compressed([qp.H(3), haar(range(3)), haar(range(4))])
    assert names(result) == ["Hadamard", "GaussianUnitary"]


def test_batches():
    angles = flo.sample_passive(4, size=3, seed=0)
    assert names(compressed([qp.X(1), flo.HaarPassiveFLO(angles, range(4))])) == [
        "SlaterDeterminant"
    ]
    pairing = qp.IsingXX(np.array([0, 0, np.pi]), [0, 1])  # Definite numbers, but not all the same.
    assert names(compressed([pairing, flo.HaarPassiveFLO(angles, range(4))])) == ["GaussianState"]


def test_gradients_are_kept():
    @qp.qnode(qp.device("default.qubit", wires=4))
    def circuit(t):
        haar(range(4))
        qp.IsingXY(t, [1, 2])
        return qp.expval(qp.Z(1))

    short, t = flo.compress(circuit, from_vacuum=True), pnp.array(0.4)
    assert names(qp.workflow.construct_tape(short)(t).operations) == ["GaussianState", "IsingXY"]
    assert qp.grad(short)(t) == pytest.approx(qp.grad(circuit)(t), abs=1e-12)
    assert abs(qp.grad(circuit)(t)) > 0.01


@examples(25)
@given(st.lists(named_gates() | supported_gates | supported_gates, max_size=10))
def test_the_state_is_kept(operations):
    compressed(operations)


def test_from_vacuum_is_a_flag():
    with pytest.raises(TypeError, match="from_vacuum must be True or False"):
        flo.compress(QuantumScript([]), from_vacuum="no")
