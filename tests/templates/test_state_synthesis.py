import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st
from pennylane.tape import QuantumScript
from scipy import linalg

import pennylane_flo as flo
from tests.effort import examples
from tests.sampler.reference import (
    assert_equal_up_to_phase,
    covariance,
    dense,
    random_covariance,
    random_orbitals,
    slater_vector,
    two_qubit_cost,
)
from tests.templates.examples import ENTANGLERS, assert_native, synthesized

DISTANCES = [1, 1e-2, 1e-5, 1e-9, 1e-12, 1e-13, 1e-14, 0]


def prepared(gates, wires, device="default.qubit"):
    tape = QuantumScript(gates, [qp.density_matrix(wires)])
    return qp.execute([tape], qp.device(device, wires=wires))[0]


def basis_state(bits):
    return np.kron(np.diag(1 - 2.0 * np.array(bits)), [[0, 1], [-1, 0]])


def near(gamma, distance, seed):
    generator = np.random.default_rng(seed).normal(size=gamma.shape)
    O = linalg.expm(distance * (generator - generator.T))
    return O @ gamma @ O.T


def near_orbitals(orbitals, distance, seed):
    n = len(orbitals)
    generator = np.random.default_rng(seed).normal(size=(n, n, 2)) @ [1, 1j]
    return linalg.expm(distance * (generator - generator.conj().T)) @ orbitals


def projector(orbitals):
    vector = slater_vector(orbitals)
    return np.outer(vector, vector.conj())


def covariance_after(op):
    """At any width: the gates with `IsingXX` are matchgates."""
    tape = QuantumScript(synthesized(op, "IsingXX"), [flo.covariance()])
    return qp.execute([tape], qp.device("flo.matchgate", wires=op.wires))[0]


@pytest.mark.parametrize("entangler", ENTANGLERS)
class TestEveryEntangler:
    @pytest.mark.parametrize("n", [1, 2, 3, 4, 5])
    def test_gaussian_states_of_both_parities(self, entangler, n):
        wires = ["b", 7, "a", 0, 3][:n]
        batch = [random_covariance([sign] + [1] * (n - 1), n) for sign in (1, -1)]
        batch += [basis_state([1] * n), near(basis_state([0] * n), 1e-9, 0)]
        singles = [synthesized(flo.GaussianState(gamma, wires), entangler) for gamma in batch[:2]]
        gates = synthesized(flo.GaussianState(batch, wires), entangler)
        assert_native(gates, wires, entangler)
        assert two_qubit_cost(gates)[0] == n * (n - 1) // 2
        states = [*(prepared(own, wires) for own in singles), *prepared(gates, wires)]
        np.testing.assert_allclose(list(map(covariance, states)), batch[:2] + batch, atol=1e-13)

    @pytest.mark.parametrize("k", range(6))
    def test_slater_determinants(self, entangler, k):
        wires = ["b", 7, "a", 0, 3]
        batch = [random_orbitals(5, k, k), np.eye(5)[:, :k], np.eye(5)[:, 5 - k :]]
        single = synthesized(flo.SlaterDeterminant(batch[0], wires), entangler)
        gates = synthesized(flo.SlaterDeterminant(np.array(batch), wires), entangler)
        assert_native(gates, wires, entangler)
        states = [prepared(single, wires), *prepared(gates, wires)]
        np.testing.assert_allclose(states, list(map(projector, batch[:1] + batch)), atol=1e-13)

    @pytest.mark.parametrize("n", [2, 7, 16])
    def test_count_and_depth(self, entangler, n):
        op = flo.GaussianState(random_covariance([1] * n, n), range(n))
        count, depth = two_qubit_cost(synthesized(op, entangler))
        assert count == n * (n - 1) // 2 and depth <= 2 * n - 3
        for k in {0, 1, n // 4, n // 2, n - 1, n}:
            op = flo.SlaterDeterminant(random_orbitals(n, k, k), range(n))
            count, depth = two_qubit_cost(synthesized(op, entangler))
            expected = k * (n - k) if entangler == "IsingXY" else 2 * k * (n - k) - min(k, n - k)
            assert count == expected and depth <= 2 * n - 3

    def test_no_gate_joins_uncorrelated_parts(self, entangler):
        parts = [random_covariance(z, 3) for z in ([1, -1, 1], [-1], [1, 1], [0.3], [0.5, -0.1])]
        gamma = linalg.block_diag(*parts)
        gates = synthesized(flo.GaussianState(near(gamma, 1e-15, 0), range(9)), entangler)
        pairs = [tuple(sorted(gate.wires)) for gate in gates if len(gate.wires) == 2]
        assert sorted(pairs) == [(0, 1), (1, 2), (1, 2), (4, 5), (7, 8), (7, 8)]
        gamma = gamma[8:, 8:]
        gates = synthesized(flo.GaussianState(gamma, range(5)), entangler)
        actual = covariance(prepared(gates, range(5), "default.mixed"))
        np.testing.assert_allclose(actual, gamma, atol=1e-13)

        blocks = [random_orbitals(n, k, 0) for n, k in ((2, 1), (1, 0), (1, 1), (3, 2))]
        orbitals = linalg.block_diag(*blocks) @ random_orbitals(4, 4, 1)
        gates = synthesized(flo.SlaterDeterminant(orbitals, range(7)), entangler)
        pairs = [tuple(sorted(gate.wires)) for gate in gates if len(gate.wires) == 2]
        assert sorted(pairs) == [(0, 1), (4, 5)] + [(5, 6)] * (1 if entangler == "IsingXY" else 2)

    def test_basis_states_take_only_flips(self, entangler):
        bits = np.array([[1, 0] * 4, [0, 1, 1, 0] * 2])
        gammas, orbitals = list(map(basis_state, bits)), [np.eye(8)[:, row == 1] for row in bits]
        for template, batch in ((flo.GaussianState, gammas), (flo.SlaterDeterminant, orbitals)):
            gates = synthesized(template(batch[0], range(8)), entangler)
            assert [g for g in gates if g.name != "Identity"] == [qp.X(q) for q in (0, 2, 4, 6)]
            assert two_qubit_cost(synthesized(template(batch, range(8)), entangler)) == (0, 0)


def test_a_nearly_pure_part_of_a_mixed_state_stays_mixed():
    gamma = np.kron(np.diag([0.5, 0.9999995]), [[0, 1], [-1, 0]])
    state = prepared(synthesized(flo.GaussianState(gamma, [0, 1])), [0, 1], "default.mixed")
    np.testing.assert_allclose(covariance(state), gamma, atol=1e-13, rtol=0)


@pytest.mark.parametrize("distance", DISTANCES)
@pytest.mark.parametrize("n", [5, 12])
def test_states_near_a_product_state(n, distance):
    for first in (0, 1):
        bits = [first, *np.random.default_rng(n).integers(2, size=n - 1)]
        gamma = near(basis_state(bits), distance, n)
        orbitals = near_orbitals(np.eye(n)[:, np.array(bits) == 1], distance, n)
        state, slater = (
            flo.GaussianState(gamma, range(n)),
            flo.SlaterDeterminant(orbitals, range(n)),
        )
        np.testing.assert_allclose(covariance_after(state), gamma, atol=2e-12, rtol=0)
        rho = 2 * orbitals @ orbitals.conj().T - np.eye(n)
        actual = covariance_after(slater)
        np.testing.assert_allclose(actual[1::2, ::2] - 1j * actual[::2, ::2], rho, atol=2e-12)
        if n == 5:
            actual = covariance(prepared(synthesized(state, "CZ"), range(n)))
            np.testing.assert_allclose(actual, gamma, atol=2e-12, rtol=0)
            np.testing.assert_allclose(qp.matrix(slater)[:, 0], slater_vector(orbitals), atol=2e-12)


layers = st.lists(
    st.tuples(st.integers(0, 5), st.integers(2, 7), st.sampled_from(DISTANCES)), max_size=4
)


@examples(25)
@given(st.lists(st.integers(0, 1), min_size=7, max_size=7), layers, st.permutations(range(7)))
def test_states_entangled_at_several_scales(bits, layers, order):
    gamma, orbitals = basis_state(bits), np.eye(7, dtype=complex)[:, np.array(bits) == 1]
    for seed, (start, width, distance) in enumerate(layers):
        wires = np.array(order[start : start + width] if seed % 2 else range(7)[start:][:width])
        orbitals[wires] = near_orbitals(orbitals[wires], distance, seed)
        modes = np.ix_(*[(2 * wires[:, None] + [0, 1]).ravel()] * 2)
        generator = np.zeros((14, 14))
        generator[modes] = np.random.default_rng(seed).normal(size=generator[modes].shape)
        O = linalg.expm(distance * (generator - generator.T))
        gamma = O @ gamma @ O.T
    actual = covariance_after(flo.GaussianState(gamma, range(7)))
    np.testing.assert_allclose(actual, gamma, atol=2e-12, rtol=0)
    tape = QuantumScript([flo.SlaterDeterminant(orbitals, range(7))], [qp.state()])
    (actual,) = qp.execute([tape], qp.device("default.qubit"))
    np.testing.assert_allclose(actual, slater_vector(orbitals), atol=2e-12, rtol=0)


STATES = [
    flo.GaussianState(random_covariance([1, -1, 1, 1], 0), range(4)),
    flo.SlaterDeterminant(random_orbitals(4, 2, 0), range(4)),
]


@pytest.mark.parametrize("op", STATES, ids=lambda op: op.name)
class TestWhereTheWiresMayNotBeFresh:
    @pytest.mark.parametrize("entangler", ENTANGLERS)
    def test_the_unitary_is_kept(self, op, entangler):
        turn = qp.RY(0.4, 2)
        for operations in ([turn, op], [qp.adjoint(op)], [qp.pow(op, 2)], [qp.prod(op, turn)]):
            (tape,), _ = flo.synthesize(QuantumScript(operations), entangler)
            expected = dense(QuantumScript(operations).operations, range(4))
            assert_equal_up_to_phase(dense(tape.operations, range(4)), expected)

    def test_the_adjoint_undoes_the_short_form(self, op):
        (tape,), _ = flo.synthesize(QuantumScript([op, qp.adjoint(op)]))
        assert prepared(tape.operations, range(4))[0, 0] == pytest.approx(1, abs=1e-13)

    def test_the_matchgate_device_inverts_the_same_unitary(self, op):
        start = flo.HaarActiveFLO(wires=range(4), seed=0)
        for inverse in (qp.adjoint(op), qp.pow(op, -2), qp.adjoint(qp.prod(qp.S(1), op))):
            actual = prepared([start, inverse], range(4), "flo.matchgate")
            np.testing.assert_allclose(actual, prepared([start, inverse], range(4)), atol=1e-13)

    def test_a_reset_makes_a_wire_fresh_again(self, op):
        @qp.qnode(qp.device("default.qubit"), mcm_method="tree-traversal")
        def circuit(reset):
            qp.Barrier(range(4))
            qp.RY(1.0, 0)
            qp.measure(0, reset=reset)
            qp.apply(op)
            return qp.probs(range(4))

        native = flo.synthesize(circuit)
        for reset in (True, False):
            np.testing.assert_allclose(native(reset), circuit(reset), atol=1e-13)
            gates = qp.workflow.construct_tape(native, level="user")(reset).operations
            assert (two_qubit_cost(gates)[0] == 6) == reset
