"""Entangled inputs."""

from functools import reduce

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.autodiff.jacobians import JACOBIANS, check
from tests.effort import examples
from tests.reference import agree, fits, flat, ising, pauli_sum, run

pytestmark = pytest.mark.usefixtures("x64")

MAGIC = (np.eye(16)[0b0011] + np.eye(16)[0b1100]) / np.sqrt(2)


def limited(function, n, max_terms, *args):
    return qp.QNode(function, qp.device("flo.matchgate", wires=n, max_terms=max_terms))(*args)


def random_state(rng, k):
    state = rng.normal(size=(2**k, 2)) @ [1, 1j]
    kind = rng.integers(4)
    if kind == 0:
        state *= np.bitwise_count(np.arange(2**k)) % 2 == rng.integers(2)
    elif kind == 1:
        state *= rng.permutation(2**k) < 2
    elif kind == 2:
        state = reduce(np.kron, [state[:2], state[: 2 ** (k - 1)]])
    return state / np.linalg.norm(state)


@given(st.integers(0, 10**6))
def test_blocks_on_any_wires(seed):
    rng = np.random.default_rng(seed)
    wires, cut = [list(range(8)), rng.permutation(8).tolist()][seed % 2], rng.integers(2, 5)
    blocks = [wires[:cut], wires[cut : cut + rng.integers(2, 4)]]
    states = [random_state(rng, len(block)) for block in blocks]

    def circuit(measure):
        for state, block in zip(states, blocks, strict=True):
            qp.StatePrep(state, block)
        qp.RY(0.7 * (seed % 3 == 0), wires[-1])
        flo.HaarActiveFLO(wires=range(8), seed=1)
        return measure()

    agree(
        circuit,
        lambda: (
            qp.expval(ising(8) + qp.Z(0) @ qp.Z(5)),
            qp.expval(pauli_sum(range(8), 1, 3)),
            qp.probs([2, 6, 7]),
        ),
        wires=8,
    )
    expected = run(circuit, qp.probs, wires=8, device="default.qubit")
    assert fits(run(circuit, qp.probs, wires=8, shots=1000), expected, 1000)


def test_a_tiny_amplitude_is_kept():
    def circuit():
        qp.StatePrep(np.array([1, 0, 0, 1e-10j]), [0, 1])
        return qp.expval(qp.X(0) @ qp.Y(1))

    assert run(circuit) == pytest.approx(2e-10, rel=1e-5)


@pytest.mark.parametrize("framework", JACOBIANS)
def test_trained_blocks(framework):
    def circuit(x):
        qp.AmplitudeEmbedding(
            qp.math.stack([x[0], x[1], 0 * x[0] + 1, x[0] * x[1]]), [0, 1], normalize=True
        )
        qp.BasisState([1, 1, 0, 0], range(3, 7))
        qp.DoubleExcitation(x[2], range(3, 7))
        flo.HaarActiveFLO(wires=range(7), seed=1)
        return qp.expval(ising(7)), qp.probs([1, 5])

    check(circuit, np.array([0.3, 0.0, 0.0]), framework, wires=7)


def test_bell_pairs_of_neighbours_cost_nothing():
    n = 100

    def circuit(by_gates):
        for q in range(0, n, 2):
            if by_gates:
                qp.Hadamard(q)
                qp.CNOT([q, q + 1])
            else:
                qp.IsingXX(np.pi / 2, [q, q + 1])
                qp.S(q)
        flo.HaarActiveFLO(wires=range(n), seed=1)
        return qp.probs(range(6)), qp.vn_entropy(range(40))

    np.testing.assert_allclose(
        flat(limited(circuit, n, 1, True)), flat(run(circuit, False, wires=n)), atol=1e-11
    )


def magic_blocks(n, angle, start=0):
    for q in range(start, start + n, 4):
        qp.BasisState([1, 1, 0, 0], range(q, q + 4))
        qp.DoubleExcitation(angle, range(q, q + 4))


def test_quartic_words_are_polynomial_in_the_number_of_blocks():
    def circuit(x, n, last):
        magic_blocks(n, x[0])
        flo.HaarPassiveFLO(wires=range(n), seed=1)
        return (
            qp.expval(qp.Z(1) @ qp.Z(last)),
            qp.var(qp.sum(*map(qp.Z, range(last)))),
            qp.var(qp.Z(last)),
        )

    check(lambda x: circuit(x, 8, 5), np.array([0.8]), wires=8)
    _, most, last = limited(circuit, 80, 1, [0.8], 80, 79)
    assert most == pytest.approx(last, abs=1e-10)  # The particle number is fixed.


def test_fermion_sampling_keeps_the_particles_and_their_correlations():
    n = 20

    def circuit(measure):
        for q in range(0, n, 4):
            qp.StatePrep(MAGIC, range(q, q + 4))
        flo.HaarPassiveFLO(wires=range(n), seed=1)
        return measure()

    bits = run(circuit, qp.sample, wires=n, shots=600)
    assert (bits.sum(axis=1) == n // 2).all()
    frequencies = np.bincount(bits[:, :3] @ [4, 2, 1], minlength=8) / len(bits)
    assert fits(frequencies, run(circuit, lambda: qp.probs([0, 1, 2]), wires=n), len(bits))


def test_shadows_of_such_states():
    def prepare():
        qp.StatePrep(MAGIC, range(4))

    shadow = flo.shadows.collect(
        prepare, qp.device("flo.matchgate", wires=4), 1000, shots_per_circuit=4, seed=1
    )
    value, error = shadow.expval(qp.sum(qp.Z(0) @ qp.Z(1), -1 * qp.Z(1) @ qp.Z(2)) / 2)
    assert abs(value - 1) < 4 * error < 1


@pytest.mark.parametrize(
    "state, message",
    [(np.ones(128) / 128**0.5, "more than 6 wires"), (np.ones(4), "not normalised")],
)
def test_refusals(state, message):
    with pytest.raises(DeviceError, match=f"StatePrep.*{message}"):
        run(lambda: (qp.StatePrep(state, range(int(np.log2(len(state))))), qp.probs(0))[1], wires=7)


@examples(12)
@given(st.integers(0, 10**6))
def test_gradients_through_short_input_circuits(seed):
    """A wire may come out of them unentangled, in a state that depends on the angles."""
    gates = [qp.RY, qp.IsingZZ, qp.CRX, qp.CRZ, qp.IsingXY, qp.CNOT, qp.Hadamard, qp.X]

    def circuit(x):
        rng = np.random.default_rng(seed)
        qp.RY(x[0], 1)
        for k, cls in enumerate(rng.choice(gates, 3)):
            cls(*[x[k]] * cls.num_params, wires=rng.permutation(3)[: cls.num_wires].tolist())
        flo.HaarActiveFLO(wires=range(7), seed=1)
        return qp.expval(qp.Z(1) + qp.X(0) + qp.Z(0) @ qp.Z(2))

    check(circuit, np.array([0.7, 0.0, 0.4]), wires=7)


def test_many_trained_states_and_a_ring():
    def circuit(x, n, ring):
        pair = qp.math.stack([qp.math.cos(x[0]), 0 * x[0], 0 * x[0], qp.math.sin(x[0])])
        for q in range(0, n, 4):
            qp.StatePrep(pair, [q, q + 1]) if not ring else magic_blocks(4, x[0], q)
        for q in 2 * [*range(0, n, 2), *range(1, n - 1 + ring, 2)]:
            qp.IsingXY(x[1], [q, (q + 1) % n])
        return qp.expval(qp.sum(*(qp.Z(q) @ qp.Z(q + 1) + qp.Z(q) for q in range(0, n, 4))) / n)

    for ring in (False, True):
        check(lambda x, ring=ring: circuit(x, 8, ring), np.array([0.4, 0.9]), wires=8)
    x = qp.numpy.array([0.4, 0.9])
    wide, narrow = (qp.grad(lambda x, n=n: limited(circuit, n, 1, x, n, True))(x) for n in (60, 16))
    np.testing.assert_allclose(wide, narrow, atol=1e-12)
    assert qp.grad(lambda x: limited(circuit, 60, 1, x, 60, False))(x)[0] != 0


PAIR = np.array([0.6, 0, 0, 0.8j])
INTERLEAVED = {
    "crossed": lambda q: [qp.StatePrep(PAIR, [q + k, q + k + 2]) for k in (0, 1)],
    "nested": lambda q: [qp.StatePrep(PAIR, [q + k, q + 3 - k]) for k in (0, 1)],
    "around a filled wire": lambda q: [qp.X(q + 1), qp.RY(0.7, q), qp.CNOT([q, q + 3])],
}


@pytest.mark.parametrize("name", INTERLEAVED)
def test_many_blocks_whose_wires_are_not_neighbours(name):
    def circuit(n):
        for q in range(0, n, 4):
            INTERLEAVED[name](q)
        flo.HaarActiveFLO(wires=range(8), seed=1)
        if n > 8:  # This puts every block in the light cone, and changes nothing.
            qp.adjoint(flo.HaarActiveFLO)(wires=range(n), seed=2)
            flo.HaarActiveFLO(wires=range(n), seed=2)
        return qp.expval(qp.Z(0)), qp.expval(qp.Z(1) @ qp.Z(6))

    expected = run(circuit, 8, wires=8, device="default.qubit")
    np.testing.assert_allclose(run(circuit, 80, wires=80), expected, atol=1e-11)


@pytest.mark.parametrize(
    "between", [lambda: qp.RY(0.4, 1), lambda: flo.GaussianState(np.zeros((2, 2)), [1])]
)
def test_a_block_around_a_wire_with_an_input_of_its_own(between):
    def circuit():
        qp.Hadamard(0), qp.CNOT([0, 2]), between()
        flo.HaarActiveFLO(wires=range(7), seed=1)
        return qp.expval(qp.Z(0)), qp.expval(qp.Z(1) @ qp.X(6))

    agree(circuit, wires=7, peer="default.mixed")
