"""What the entanglers of particular machines need beyond the right unitary."""

import jax
import numpy as np
import pennylane as qp
import pytest
import torch
from pennylane.tape import QuantumScript

import pennylane_flo as flo
from tests.sampler.reference import (
    assert_equal_up_to_phase,
    clifford_group,
    dense,
    random_covariance,
    random_orbitals,
    two_qubit_cost,
)
from tests.templates.examples import (
    ENTANGLERS,
    assert_native,
    central_differences,
    example,
    gradient,
    synthesized,
)

NATIVE = ["IsingXX", "IsingZZ", "IsingXY", "SISWAP"]
HAAR_KINDS = ["active-paired", "active-brickwall", "passive-brickwall"]


def with_angles(op, angles):
    return type(op)(angles, op.wires, **op.hyperparameters)


@pytest.mark.parametrize("entangler", NATIVE)
@pytest.mark.parametrize("kind", HAAR_KINDS)
class TestAnyAngles:
    def test_a_batch_far_outside_the_range(self, kind, entangler):
        op = example(kind, range(3), [1, 2, 3, 4])
        scales = np.array([[3], [30], [1e3], [0]])
        op = with_angles(op, scales * np.random.default_rng(0).normal(size=op.data[0].shape))
        gates = synthesized(op, entangler)
        assert_native(gates, op.wires, entangler)
        assert_equal_up_to_phase(dense(gates, op.wires), qp.matrix(op), atol=1e-11)

    def test_trainable_angles(self, kind, entangler):
        op = example(kind, range(4))
        gates = synthesized(qp.adjoint(with_angles(op, qp.numpy.array(op.data[0]))), entangler)
        assert_equal_up_to_phase(dense(gates, op.wires), qp.matrix(op).conj().T)
        counts = {
            "active-paired": [12, 12, 12, 24],
            "active-brickwall": [12, 24, 24, 48],
            "passive-brickwall": [12, 12, 6, 12],
        }
        assert two_qubit_cost(gates)[0] == counts[kind][NATIVE.index(entangler)]


def test_a_batch_of_clifford_angles_has_one_sequence_and_no_zero_angle():
    angles = flo.sample_clifford_angles(3, 40, layout="paired", seed=0)
    op = flo.HaarActiveFLO(angles, range(3), layout="paired")
    gates = synthesized(op, "IsingZZ")
    assert_native(gates, range(3), "IsingZZ")
    assert two_qubit_cost(gates)[0] == 6
    assert_equal_up_to_phase(dense(gates, range(3)), qp.matrix(op), atol=1e-14)


def test_the_circuits_of_a_parameter_shift_keep_isingzz_in_range():
    op = example("active-paired", range(3))
    tape = QuantumScript([with_angles(op, qp.numpy.array(op.data[0]))], [qp.expval(qp.Z(0))])
    (native,), _ = flo.synthesize(tape, "IsingZZ")
    native.trainable_params = qp.math.get_trainable_indices(native.get_parameters(False))
    shifted, _ = qp.gradients.param_shift(native)
    assert shifted
    for tape in shifted:
        assert_native(tape.operations, range(3), "IsingZZ")


@pytest.mark.parametrize("entangler", ["IsingXX", "SISWAP"])
def test_constant_tensors_are_constants_and_keep_their_framework(entangler):
    @qp.qnode(qp.device("default.qubit"))
    def circuit(angles):
        flo.HaarActiveFLO(angles, range(3), layout="paired")
        return qp.probs(range(3))

    native = flo.synthesize(circuit, entangler=entangler)
    angles = torch.tensor(flo.sample_active(3, layout="paired", seed=0))
    gates = qp.workflow.construct_tape(native, level="user")(angles).operations
    assert_native(gates, range(3), entangler)
    assert two_qubit_cost(gates)[0] == 6
    torch.testing.assert_close(native(angles), circuit(angles))


def test_a_gradient_transform_sees_the_same_gates_with_and_without_a_jax_tracer():
    @qp.qnode(qp.device("default.qubit"))
    def circuit(angles):
        qp.Hadamard(0)
        flo.HaarActiveFLO(angles, range(2), layout="paired")
        return qp.expval(qp.X(0) + qp.Z(1))

    angles = np.array([2.0, 0.3, -1.0, -0.5, 0.7, 0.2])
    slope = qp.gradients.param_shift(flo.synthesize(circuit, entangler="IsingXX"))
    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64():
        actual = slope(jax.numpy.array(angles))
    np.testing.assert_allclose(actual, central_differences(circuit, angles), atol=1e-8)


@pytest.mark.parametrize("entangler", ["IsingXY", "SISWAP"])
def test_cliffords_of_two_wires(entangler):
    for permutation in clifford_group(2)[::5]:
        op = flo.CliffordFLO(permutation, [0, 1])
        gates = synthesized(op, entangler)
        assert two_qubit_cost(gates)[0] <= 2
        assert_equal_up_to_phase(dense(gates, [0, 1]), qp.matrix(op))


@pytest.mark.parametrize("layout", ["compact", "triangle"])
def test_a_passive_clifford_takes_one_isingxy_for_each_pair_of_wires_out_of_order(layout):
    op = flo.CliffordFLO(wires=range(12), passive=True, layout=layout, seed=0)
    order = abs(op.data[0][::2])
    inversions = np.triu(order[:, None] > order).sum()
    assert two_qubit_cost(synthesized(op, "IsingXY"))[0] == inversions


def template(kind, n, seeds):
    if kind == "state":
        signs = [[(-1) ** seed] + [1] * (n - 1) for seed in seeds]
        batch = [random_covariance(z, 0) for z in signs]
        return flo.GaussianState(np.squeeze(batch), range(n))
    if kind == "slater":
        batch = [random_orbitals(n, n // 2, seed) for seed in seeds]
        return flo.SlaterDeterminant(np.squeeze(batch), range(n))
    return example(kind, range(n), seeds if len(seeds) > 1 else seeds[0])


@pytest.mark.parametrize("entangler", ENTANGLERS[2:])
class TestTheDeviceRunsEveryOutput:
    """On 12 wires, where expanding the gates that are no matchgates is out of reach."""

    @pytest.mark.many_cases
    @pytest.mark.parametrize("seeds", [[1], [1, 2]], ids=["single", "batch"])
    @pytest.mark.parametrize(
        "kind", [*HAAR_KINDS, "clifford-compact", "unitary", "state", "slater"]
    )
    def test_constant_angles(self, entangler, kind, seeds):
        n, device = 12, qp.device("flo.matchgate", wires=12)
        before = [] if kind in ("state", "slater") else [example("active-paired", range(n), 5)]
        tapes, join = flo.synthesize(QuantumScript([template(kind, n, seeds)]), entangler)
        measurements = [qp.expval(qp.Z(3)), qp.expval(qp.X(5) @ qp.Z(6) @ qp.Y(7))]
        tapes = [QuantumScript(before + tape.operations, measurements) for tape in tapes]
        actual = np.array(qp.execute(tapes, device))
        whole = QuantumScript([*before, template(kind, n, seeds)], measurements)
        (expected,) = qp.execute([whole], device)
        np.testing.assert_allclose(
            actual.T.squeeze(-1) if len(tapes) == 1 else actual, np.transpose(expected), atol=1e-12
        )

    @pytest.mark.parametrize(
        ("kind", "framework"),
        [("active-paired", "autograd"), ("active-paired", "jit"), ("passive-brickwall", "torch")],
    )
    def test_gradients(self, entangler, kind, framework):
        op = example(kind, range(2 if framework == "jit" else 5))

        @qp.qnode(qp.device("flo.matchgate"))
        def circuit(angles):
            qp.X(1)
            with_angles(op, angles)
            return qp.expval(qp.Z(1) + qp.X(0) @ qp.Y(1))

        actual = gradient(framework, flo.synthesize(circuit, entangler=entangler), op.data[0])
        np.testing.assert_allclose(actual, central_differences(circuit, op.data[0]), atol=1e-8)


@pytest.mark.parametrize("entangler", ["IsingXX", "IsingZZ"])
def test_the_device_runs_gates_after_a_batch_whose_members_end_in_different_paulis(entangler):
    op = example("active-brickwall", range(24), [1, 2, 3])
    tape = QuantumScript([op, op], [qp.expval(qp.Z(3))])
    (native,), _ = flo.synthesize(tape, entangler)
    actual, expected = qp.execute([native, tape], qp.device("flo.matchgate"))
    np.testing.assert_allclose(actual, expected, atol=1e-12)
