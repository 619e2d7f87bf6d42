"""A supported circuit stays supported in other axes, in another order, as a ring and compiled."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st

import pennylane_flo as flo
from tests.autodiff.jacobians import JACOBIANS, differences
from tests.effort import examples
from tests.reference import fits, flat, pauli_sum

GATE_SETS = [
    {"CNOT", "RX", "RY", "RZ", "GlobalPhase", "PhaseShift", "Hadamard"},
    {"CNOT", "RZ", "RX", "RY", "GlobalPhase"},
]


def respelled(seed, merge=True):
    """A number of wires, and a quantum function of three angles that is Gaussian in some frame."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(7, 9))
    line = rng.permutation(n).tolist()
    letters = [dict(zip("XYZ", rng.permutation(list("XYZ")), strict=True)) for _ in range(n)]
    ring = rng.random() < 0.5
    bonds = [(q, (q + 1) % n) for q in range(n - 1 + ring)]
    if not ring and rng.random() < 0.3:
        del bonds[3]
    inputs = rng.uniform(0, 6, (n, 2)) * (rng.random((n, 1)) < rng.choice([0, 0.5, 1]))
    outputs = rng.uniform(0, 6, n) * (rng.random(n) < rng.choice([0, 0.3]))
    style = rng.integers(4)

    def word(places, own):
        return "".join(letters[q][l] for q, l in zip(places, own, strict=True)), [
            line[q] for q in places
        ]

    layers = [
        [(word(bond, rng.choice(list("XY"), 2)), rng.uniform(-2, 2)) for bond in bonds]
        + [(word([q], "Z"), rng.uniform(-2, 2)) for q in range(n)]
        for _ in range(3)
    ]
    flips = [word([q], l) for q, l in zip(rng.integers(n, size=3), "XYZ", strict=True)]

    def gates(x):
        for wire, (a, b) in enumerate(inputs):
            if a:
                qp.RY(a + x[2], wire)
                qp.RZ(b, wire)
        for k, layer in enumerate(layers):
            if style == 0 and k == 1:
                terms = [
                    qp.pauli.string_to_pauli_word(w, dict(zip(p, range(2), strict=False)))
                    for (w, p), _ in layer
                ]
                qp.evolve(qp.dot([t for _, t in layer], terms), x[1])
            else:
                for (own, wires), angle in layer:
                    qp.PauliRot(angle * x[k % 2] if angle > -1.5 else np.pi / 2, own, wires)
            getattr(qp, flips[k][0])(flips[k][1])
        for wire, angle in enumerate(outputs):
            if angle:
                qp.RX(angle, wire)

    def circuit(x, measure):
        gates(x)
        return measure()

    if style == 2:
        circuit = qp.transforms.decompose(circuit, gate_set=GATE_SETS[seed % 2])
    if style == 3:
        passes = [qp.transforms.commute_controlled, qp.transforms.cancel_inverses]
        passes += [qp.transforms.merge_rotations] * merge
        circuit = qp.compile(circuit, passes, basis_set=["CNOT", "RX", "RY", "RZ"])
    return n, circuit


def nodes(n, circuit, **options):
    ours = qp.device("flo.matchgate", wires=n, seed=1, **options)
    return [qp.QNode(circuit, device) for device in (ours, qp.device("default.qubit", wires=n))]


X0 = np.array([0.7, 0.4, 0.2])


@examples(25)
@given(st.integers(0, 10**6))
def test_values(seed):
    n, circuit = respelled(seed)

    def measure():
        words = qp.expval(pauli_sum(range(n), seed, 5)), qp.expval(qp.Z(0)), qp.expval(qp.X(1))
        return *words, qp.probs([n - 1, 2]), qp.var(qp.X(0) + qp.Z(1) @ qp.Y(3))

    ours, theirs = (node(X0, measure) for node in nodes(n, circuit, max_terms=2000))
    np.testing.assert_allclose(flat(ours), flat(theirs), rtol=0, atol=1e-10)


@examples(12)
@given(st.integers(0, 10**6))
def test_gradients(seed):
    n, circuit = respelled(seed, merge=False)  # PennyLane cannot merge a tensor into a float.

    def cost(x, node):
        value, probs = node(
            x,
            lambda: (qp.expval(pauli_sum(range(n), seed, 4) + qp.Z(0) + qp.X(2)), qp.probs([3, 1])),
        )
        return value + probs[1]

    ours, theirs = nodes(n, circuit, max_terms=2000)
    direction = np.random.default_rng(seed).normal(size=3)
    # default.qubit's own gradient of an evolution is wrong, so this differences its values.
    slope = differences(lambda t: cost(X0 + t[0] * direction, theirs), np.zeros(1))
    gradient = JACOBIANS["torch"](lambda x: cost(x, ours), X0).numpy()
    assert gradient @ direction == pytest.approx(slope[0, 0], abs=1e-8)


@examples(15)
@given(st.integers(0, 10**6))
def test_samples_and_chosen_strings(seed):
    n, circuit = respelled(seed)
    ours, theirs = nodes(n, circuit)
    x, strings = X0, np.random.default_rng(seed).integers(2, size=(5, n))
    expected = theirs(x, qp.probs)
    assert fits(qp.set_shots(ours, 5000)(x, qp.probs), expected, 5000)
    chosen = expected[strings @ 2 ** np.arange(n)[::-1]]
    np.testing.assert_allclose(ours(x, lambda: flo.probs_of(strings)), chosen, rtol=0, atol=1e-11)


@pytest.mark.many_cases
@pytest.mark.parametrize("entangler", ["CZ", "CNOT"])
@pytest.mark.parametrize("kind", ["Fermi sea", "Ising"])
def test_synthesised_real_states_run_at_any_width(kind, entangler):
    n = 24
    if kind == "Ising":
        ising = qp.spin.transverse_ising("chain", [n], coupling=1, h=0.7)
        gates = flo.diagonalize(ising, n).ground_state()[:1]
    else:
        orbitals = np.linalg.eigh(np.eye(n, k=1) + np.eye(n, k=-1)).eigenvectors
        gates = [flo.SlaterDeterminant(orbitals[:, :9], range(n))]
    tape = qp.tape.QuantumScript(gates, [flo.covariance()])
    [native], _ = flo.synthesize(tape, entangler=entangler)
    expected, found = qp.execute([tape, native], qp.device("flo.matchgate", wires=n))
    np.testing.assert_allclose(found, expected, atol=1e-10)
