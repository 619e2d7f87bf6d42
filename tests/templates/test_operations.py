import copy
import pickle

import jax
import numpy as np
import pennylane as qp
import pytest
import torch
from pennylane.ops.functions import assert_valid, bind_new_parameters
from scipy import linalg

import pennylane_flo as flo
from tests.sampler.reference import dense, majorana_matrix, two_qubit_cost
from tests.templates.examples import UNITARY_KINDS, example, promised_matrix

LABELS = ["b", 7, "a"]
CLIFFORD_GATES = {"Hadamard", "S", "Adjoint(S)", "PauliX", "PauliY", "PauliZ", "Identity", "CZ"}
GATES = {
    "HaarActiveFLO": {"RZ", "IsingXX"},
    "HaarPassiveFLO": {"RZ", "SingleExcitation"},
    "CliffordFLO": CLIFFORD_GATES,
    "GaussianUnitary": {"RZ", "IsingXX", "PauliX", "Identity"},
}


def probabilities(operations, device, wires):
    """After a state with no symmetry, so that every entry of a unitary counts."""
    layer = [qp.Rot(1 + i, 2, i, wire) for i, wire in enumerate(wires)]
    tape = qp.tape.QuantumScript([*layer, *operations, *layer], [qp.probs(wires=wires)])
    return qp.execute([tape], qp.device(device, wires=wires))[0]


@pytest.mark.parametrize("kind", UNITARY_KINDS)
class TestEveryUnitary:
    # Its permutation has no derivative, which assert_valid finds in two ways.
    @pytest.mark.filterwarnings("ignore:Output seems independent of input")
    @pytest.mark.parametrize("seed", [1, [1, 2]])
    def test_assert_valid(self, kind, seed):
        op = example(kind, range(2), seed)
        assert_valid(op, skip_differentiation=kind == "unitary" or seed != 1)

    @pytest.mark.parametrize("n", [1, 2, 3, 4])
    @pytest.mark.parametrize("seed", [1, 2])
    def test_majorana_matrix(self, kind, n, seed):
        op = example(kind, [*LABELS, 0][:n], seed)
        np.testing.assert_allclose(majorana_matrix(qp.matrix(op)), promised_matrix(op), atol=1e-13)

    def test_gates_are_native_and_join_neighbours(self, kind):
        wires = [3, "x", 0, (1, 2), 9, 1]
        op = example(kind, wires)
        gates = op.decomposition()
        assert {gate.name for gate in gates} <= GATES[op.name]
        steps = {np.ptp([wires.index(wire) for wire in gate.wires]) for gate in gates}
        assert steps == {0, 1}

    def test_a_batch_equals_its_members_with_their_phases(self, kind):
        members = [qp.matrix(example(kind, LABELS, seed)) for seed in range(6)]
        batch = example(kind, LABELS, list(range(6)))
        assert batch.batch_size == 6
        np.testing.assert_allclose(qp.matrix(batch), members, atol=1e-13)

    @pytest.mark.many_cases
    @pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit", "default.mixed"])
    def test_devices(self, kind, device, decomposition_system):
        op, wires = example(kind, LABELS), ["c", *LABELS]
        batch = example(kind, LABELS, [2, 3])
        with qp.decomposition.toggle_graph_ctx(False):
            u, others = qp.matrix(op), qp.matrix(batch)
        controlled = qp.QubitUnitary(linalg.block_diag(np.eye(8), u), wires)
        for actual, expected in [
            ([op], [qp.QubitUnitary(u, LABELS)]),
            ([batch], [qp.QubitUnitary(others, LABELS)]),
            (
                [qp.adjoint(op), qp.ctrl(op, "c"), qp.pow(op, 2)],
                [qp.QubitUnitary(u.conj().T, LABELS), controlled, qp.QubitUnitary(u @ u, LABELS)],
            ),
        ]:
            np.testing.assert_allclose(
                probabilities(actual, device, wires),
                probabilities(expected, "default.qubit", wires),
                atol=1e-12,
            )

    def test_negative_powers(self, kind):
        op = example(kind, LABELS)
        inverse = dense(qp.pow(op, -2).decomposition(), LABELS)
        np.testing.assert_allclose(inverse @ dense([op, op], LABELS), np.eye(8), atol=1e-13)

    def test_drawing_and_specs(self, kind):
        @qp.qnode(qp.device("default.qubit"))
        def circuit():
            example(kind, LABELS)
            return qp.probs()

        op = example(kind, LABELS)
        assert qp.draw(circuit)().splitlines()[0].startswith(f"b: ─╭{op.name}─┤")
        assert qp.specs(circuit, level="top")().resources.gate_types == {op.name: 1}
        gates = qp.specs(circuit, level="device")().resources.num_gates
        assert gates == len(op.decomposition())

    def test_copies(self, kind):
        op = example(kind, LABELS)
        rebuilt = qp.pytrees.unflatten(*qp.pytrees.flatten(op))
        for other in (copy.copy(op), copy.deepcopy(op), pickle.loads(pickle.dumps(op)), rebuilt):
            qp.assert_equal(other, op)
            assert hash(other) == hash(op)
        assert op != example(kind, LABELS, seed=2)

    def test_large_operations_print_briefly(self, kind):
        assert len(repr(example(kind, range(100)))) < 120

    @pytest.mark.parametrize("convert", [np.array, qp.numpy.array, torch.tensor])
    def test_a_later_change_to_the_array_does_not_matter(self, kind, convert):
        cls, options = UNITARY_KINDS[kind]
        original = example(kind, LABELS).data[0]
        array = convert(original)
        op = cls(array, LABELS, **options)
        rebound = bind_new_parameters(op, [array])
        array[0] = 0
        np.testing.assert_array_equal(op.data[0], original)
        np.testing.assert_array_equal(rebound.data[0], original)

    @pytest.mark.many_cases
    @pytest.mark.parametrize(
        "convert", [list, tuple, np.ndarray.tolist, np.float32, torch.tensor, jax.numpy.array]
    )
    def test_ordinary_input(self, kind, convert):
        cls, options = UNITARY_KINDS[kind]
        op = example(kind, LABELS)
        actual = qp.matrix(cls(convert(op.data[0]), LABELS, **options))
        np.testing.assert_allclose(actual, qp.matrix(op), atol=2e-6)

    def test_rebinding(self, kind):
        op, batch = example(kind, LABELS), example(kind, LABELS, [2, 3])
        assert op.batch_size is None
        rebound = bind_new_parameters(op, batch.data)
        assert rebound == batch
        assert rebound.batch_size == 2
        with pytest.raises(ValueError, match="must be finite"):
            bind_new_parameters(op, [op.data[0] * np.nan])

    def test_bad_arrays(self, kind):
        cls, _ = UNITARY_KINDS[kind]
        (array,) = example(kind, LABELS).data
        assert array.shape == cls.shape(3)
        name = f"{cls.__name__}: (angles|permutation|O)"
        for bad in (array[..., 1:], array[None, None], array[None][:0], 1.0):
            with pytest.raises(ValueError, match=f"{name} must have shape .* on 3 wires"):
                cls(bad, LABELS)
        for bad in (array + np.inf, torch.tensor(array + np.nan), qp.numpy.array(array + np.nan)):
            with pytest.raises(ValueError, match=f"{name} must be finite"):
                cls(bad, LABELS)
        with pytest.raises(ValueError, match=f"{name} must be real"):
            cls(array + 1j, LABELS)


@pytest.mark.parametrize(
    ("template", "sample"),
    [
        (flo.HaarActiveFLO, flo.sample_active),
        (flo.HaarPassiveFLO, flo.sample_passive),
        (flo.CliffordFLO, flo.sample_clifford),
    ],
)
class TestRandomTemplates:
    def test_a_seed_gives_the_samplers_draw(self, template, sample):
        np.testing.assert_array_equal(template(wires=range(5), seed=3).data[0], sample(5, seed=3))

    def test_refusals(self, template, sample):
        for arguments, message in [
            ({}, "wires must be given"),
            ({"wires": []}, "number of wires must be a positive integer"),
            ({"wires": range(10_000)}, "at most 8192"),
            ({"wires": [0, 1], "layout": "square"}, "layout must be one of"),
        ]:
            with pytest.raises(ValueError, match=f"{template.__name__}: .*{message}"):
                template(**arguments)
        with pytest.raises(ValueError, match="not both"):
            template(sample(2), [0, 1], seed=1)


@pytest.mark.parametrize("kind", list(UNITARY_KINDS)[:5])
def test_each_angle_is_the_parameter_of_one_gate(kind):
    op = example(kind, range(5))
    assert [gate.data[0] for gate in op.decomposition()] == op.data[0].tolist()


def test_integer_angles():
    expected = qp.matrix(flo.HaarPassiveFLO([1.0, 2.0, 3.0, 4.0], [0, 1]))
    np.testing.assert_array_equal(qp.matrix(flo.HaarPassiveFLO([1, 2, 3, 4], [0, 1])), expected)


def test_arrays_that_print_alike_hash_apart():
    angles = flo.sample_active(30, seed=0)
    first = flo.HaarActiveFLO(angles, range(30))
    angles[900] += 1
    second = flo.HaarActiveFLO(angles, range(30))
    assert str(first.data) == str(second.data)
    assert first.hash != second.hash
    assert second.hash != flo.HaarActiveFLO(angles, range(30), layout="paired").hash


class TestCliffordFLO:
    @pytest.mark.parametrize("layout", ["compact", "triangle"])
    def test_default_clifford(self, layout, decomposition_system):
        op = flo.CliffordFLO(wires=range(4), layout=layout, seed=0)
        ops = [qp.H(0), qp.X(3), op, qp.adjoint(flo.CliffordFLO(wires=range(4), seed=1))]
        tape = qp.tape.QuantumScript(ops, [qp.expval(word) for word in qp.pauli.pauli_group(4)])
        actual, expected = (
            qp.execute([tape], qp.device(name))[0] for name in ("default.clifford", "default.qubit")
        )
        np.testing.assert_allclose(actual, expected, atol=1e-12)

    def test_few_one_qubit_gates(self):
        gates = flo.CliffordFLO(wires=range(32), seed=0).decomposition()
        assert len(gates) <= 5 * two_qubit_cost(gates)[0]

    def test_idle_wires_stay_in_the_circuit(self):
        tape = qp.tape.QuantumScript([flo.CliffordFLO([1, 2, 3, 4], [0, 1])], [qp.probs()])
        assert qp.execute([tape], qp.device("default.qubit"))[0].tolist() == [1, 0, 0, 0]

    @pytest.mark.parametrize(
        ("permutation", "message"),
        [
            ([0, 1, 2, 3], "signed permutation"),
            ([1, -1, 3, 4], "signed permutation"),
            ([1, 2, 3, 4.5], "signed permutation"),
            ([2, 1, 3, 4], "determinant"),
            ([[1, 2, 3, 4], [1, 2, 3, -4]], "determinant"),
            ([1, -3, 2, 4], "particle number"),
        ],
    )
    def test_refusals(self, permutation, message):
        with pytest.raises(ValueError, match=f"CliffordFLO: permutation must .*{message}"):
            flo.CliffordFLO(permutation, [0, 1], passive=True)

    def test_bound_zeros_are_refused_on_use(self):
        blank = bind_new_parameters(flo.CliffordFLO(wires=[0, 1]), [np.zeros(4)])
        with pytest.raises(ValueError, match="signed permutation"):
            blank.decomposition()

    def test_too_many_gates_are_refused_before_they_are_built(self):
        tape = qp.tape.QuantumScript([flo.CliffordFLO(wires=range(5000))])
        for call in (tape[0].decomposition, lambda: flo.synthesize(tape)):
            with pytest.raises(ValueError, match="CliffordFLO on 5000 wires .*flo.matchgate"):
                call()
        with pytest.raises(ValueError, match="batch of CliffordFLO .* memory limit"):
            flo.CliffordFLO(flo.sample_clifford(2000, 100), range(2000)).decomposition()

    def test_a_traced_permutation_is_refused(self):
        with pytest.raises(ValueError, match="cannot be traced.*sample_clifford_angles"):
            jax.jit(lambda p: qp.matrix(flo.CliffordFLO(p, [0])))(np.array([1, 2]))
