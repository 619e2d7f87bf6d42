import itertools

import numpy as np
import pennylane as qp
import pytest
import torch
from hypothesis import given, strategies as st
from scipy import linalg, stats

import pennylane_flo as flo
from tests.effort import is_long
from tests.sampler.reference import (
    assert_equal_up_to_phase,
    dense,
    random_covariance,
    two_qubit_cost,
)
from tests.templates.examples import ENTANGLERS, UNITARY_KINDS, assert_native, example, synthesized

WIRES = ["b", 7, "a", 0]
SPECIAL = [base + offset for base in (0, np.pi / 2, np.pi) for offset in (0, 1e-9, -1e-9)]


@pytest.mark.parametrize(
    ("kind", "entangler"),
    [
        (kind, entangler)
        for kind, entangler in itertools.product(UNITARY_KINDS, ENTANGLERS)
        if "triangle" not in kind or entangler in ("CNOT", "CZ", "IsingXX")
    ],
)
class TestEveryTemplate:
    @pytest.mark.many_cases
    @pytest.mark.parametrize("n", [1, 2, 3, 4])
    def test_equal_up_to_a_phase(self, kind, entangler, n):
        op = example(kind, WIRES[:n], seed=n)
        gates = synthesized(op, entangler)
        assert_native(gates, op.wires, entangler)
        assert_equal_up_to_phase(dense(gates, op.wires), qp.matrix(op))

    def test_adjoints_powers_and_products(self, kind, entangler):
        op, wires = example(kind, WIRES[:3]), WIRES[:3]
        u, x = qp.matrix(op), dense([qp.SX(7)], wires)
        for wrapped, expected in [
            (qp.adjoint(op), u.conj().T),
            (qp.adjoint(qp.adjoint(op)), u),
            (qp.pow(op, 0), np.eye(8)),
            (qp.pow(qp.adjoint(op), -2.0), u @ u),
            (qp.adjoint(qp.prod(op, qp.SX(7))), (u @ x).conj().T),
        ]:
            gates = synthesized(wrapped, entangler)
            assert_native(gates, wires, entangler)
            assert_equal_up_to_phase(dense(gates, wires), expected)

    @pytest.mark.many_cases
    @pytest.mark.parametrize("seeds", [[1], [1, 2, 3]])
    def test_batches(self, kind, entangler, seeds):
        @qp.qnode(qp.device("default.qubit"))
        def circuit():
            qp.RY(np.array(seeds), 7)
            qp.adjoint(example(kind, WIRES[:3], seeds))
            return qp.density_matrix(WIRES[:3])

        actual = flo.synthesize(circuit, entangler=entangler)()
        assert actual.shape == (len(seeds), 8, 8)
        np.testing.assert_allclose(actual, circuit(), atol=1e-12)


@pytest.mark.parametrize("entangler", ENTANGLERS)
@pytest.mark.parametrize("n", [2, 3, 8, 11])
class TestCost:
    @pytest.mark.parametrize(
        ("kind", "factor"),
        [("active-paired", 1), ("active-brickwall", 2), ("passive-brickwall", 1), ("unitary", 1)],
    )
    def test_count_and_depth(self, entangler, n, kind, factor):
        if entangler in ("IsingXX", "IsingZZ"):
            factor = 1
        if (entangler, kind) == ("IsingXY", "passive-brickwall"):
            factor = 1 / 2
        count, depth = two_qubit_cost(synthesized(example(kind, range(n)), entangler))
        assert count == factor * n * (n - 1)
        assert depth <= factor * 2 * n

    @pytest.mark.parametrize("kind", ["clifford-compact", "clifford-triangle"])
    def test_each_clifford_of_a_batch_has_its_own_count(self, entangler, n, kind):
        batch = qp.tape.QuantumScript([example(kind, range(n), [1, 2])])
        tapes, _ = flo.synthesize(batch, entangler)
        for seed, tape in zip([1, 2], tapes, strict=True):
            count, depth = two_qubit_cost(tape.operations)
            if entangler in ("IsingXY", "SISWAP"):
                assert count <= n * (n - 1) and depth <= 2 * n
            else:
                gates = example(kind, range(n), seed).decomposition()
                assert (count, depth) == two_qubit_cost(gates)


@pytest.mark.parametrize("entangler", ENTANGLERS)
def test_every_block_of_special_angles_is_exact(entangler):
    blocks = np.array(list(itertools.product(SPECIAL, repeat=4)))
    if not is_long():  # The entanglers share them out.
        shares = np.array_split(np.random.default_rng(0).permutation(blocks), len(ENTANGLERS))
        blocks = shares[list(ENTANGLERS).index(entangler)]
    op = flo.HaarActiveFLO(np.pad(blocks, [(0, 0), (0, 2)]), [0, 1], layout="paired")
    gates = synthesized(op, entangler)
    assert_native(gates, [0, 1], entangler)
    assert two_qubit_cost(gates) == (2, 2)
    assert_equal_up_to_phase(dense(gates, [0, 1]), qp.matrix(op), atol=1e-14)


@given(st.data(), st.sampled_from(list(UNITARY_KINDS)[:5]), st.sampled_from(ENTANGLERS))
def test_circuits_of_special_angles_are_exact(data, kind, entangler):
    cls, options = UNITARY_KINDS[kind]
    (size,) = cls.shape(3)
    angles = data.draw(st.lists(st.sampled_from(SPECIAL), min_size=size, max_size=size))
    op = cls(angles, range(3), **options)
    gates = synthesized(op, entangler)
    assert_native(gates, range(3), entangler)
    assert_equal_up_to_phase(dense(gates, range(3)), qp.matrix(op), 1e-13)


@pytest.mark.parametrize("convert", [qp.numpy.array, lambda x: torch.tensor(x, requires_grad=True)])
def test_trainable_angles_cost_more_only_in_singular_blocks(convert):
    angles = flo.sample_active(4, layout="paired", seed=0)
    for expected in (12, 14):
        op = flo.HaarActiveFLO(convert(angles), range(4), layout="paired")
        assert two_qubit_cost(synthesized(op))[0] == expected
        angles[:4] = 0


@pytest.mark.parametrize("entangler", ENTANGLERS)
def test_a_gaussian_unitary_takes_no_entangler_that_it_does_not_need(entangler):
    turns = stats.special_ortho_group.rvs(2, size=5, random_state=0)
    for O in (np.eye(10), linalg.block_diag(*turns)):
        op = flo.GaussianUnitary(O, range(5))
        gates = synthesized(op, entangler)
        assert two_qubit_cost(gates) == (0, 0)
        assert_equal_up_to_phase(dense(gates, range(5)), qp.matrix(op))


@pytest.mark.parametrize("entangler", ["CNOT", "CZ"])
def test_cliffords_still_run_on_default_clifford(entangler):
    words = list(qp.pauli.pauli_group(3))[1:]

    def circuit():
        qp.adjoint(flo.CliffordFLO(flo.sample_clifford(3, 4, seed=0), range(3)))
        return [qp.expval(word) for word in words]

    native = flo.synthesize(qp.QNode(circuit, qp.device("default.clifford")), entangler)
    np.testing.assert_allclose(
        native(), qp.QNode(circuit, qp.device("default.qubit"))(), atol=1e-12
    )


@pytest.mark.parametrize("method", ["deferred", "tree-traversal"])
def test_conditionals(method):
    @qp.qnode(qp.device("default.qubit"), mcm_method=method)
    def circuit():
        qp.RY(1.0, 3)
        qp.cond(
            qp.measure(3),
            lambda: example("active-paired", range(3)),
            lambda: qp.adjoint(example("clifford-compact", range(3))),
        )()
        return qp.probs(wires=range(3))

    native = flo.synthesize(circuit, entangler="CZ")
    gates = qp.workflow.construct_tape(native, level="user")().operations
    assert_native([getattr(gate, "base", gate) for gate in gates], range(4), "CZ")
    np.testing.assert_allclose(native(), circuit(), atol=1e-12)


def test_a_gaussian_state():
    @qp.qnode(qp.device("default.mixed", wires=3))
    def circuit():
        flo.GaussianState(random_covariance([1, 0.5, -0.2], seed=0), range(3))
        return qp.state()

    native = flo.synthesize(circuit)
    assert qp.specs(native, level="user")().resources.gate_types["CNOT"] == 6
    np.testing.assert_allclose(native(), circuit(), atol=1e-12)


def test_other_operations_pass_through():
    op = example("active-paired", range(2))
    others = [qp.Toffoli([0, 1, 2]), qp.IsingXX(0.1, [0, 1]), qp.ctrl(op, 2), qp.pow(op, 0.5)]
    tape = qp.tape.QuantumScript([*others, op], [qp.sample()], shots=7)
    (native,), _ = flo.synthesize(tape)
    assert native.operations[:4] == others
    assert (native.measurements, native.shots) == (tape.measurements, tape.shots)
    assert tape.operations == [*others, op]


def test_a_quantum_function_queues_each_gate_once():
    native = flo.synthesize(lambda: qp.adjoint(example("passive-brickwall", range(3))))
    expected = synthesized(qp.adjoint(example("passive-brickwall", range(3))))
    assert qp.tape.make_qscript(native)().operations == expected


def test_unknown_entangler():
    with pytest.raises(ValueError, match="entangler must be one of 'CNOT', 'CZ', 'IsingXX'"):
        flo.synthesize(qp.tape.QuantumScript([]), entangler="ISWAP")


def test_a_huge_power_is_refused_and_compress_takes_it():
    tape = qp.tape.QuantumScript([qp.pow(flo.HaarActiveFLO(wires=range(3), seed=1), 10**7)])
    with pytest.raises(ValueError, match="too many to list"):
        flo.synthesize(tape)
    (merged,), _ = flo.compress(tape)
    (native,), _ = flo.synthesize(merged)
    assert sum(gate.name == "CNOT" for gate in native.operations) == 6
