"""qp.classical_shadow and qp.shadow_expval."""

import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError

from tests.reference import fits, ising, run, scramble, tilt

SHOTS = 20_000


def noisy():
    tilt([0, 3])
    scramble(seed=1)
    qp.DepolarizingChannel(0.2, 1)
    qp.AmplitudeDamping(0.3, 2)
    scramble(seed=2)
    tilt([1, 3], seed=2)
    qp.AmplitudeDamping(0.4, 1)


@pytest.mark.parametrize("prepare", [scramble, noisy])
def test_bits_have_the_distribution_of_their_recipes(prepare):
    wires = [3, 1, 2]
    bits, recipes = run(lambda: (prepare(), qp.classical_shadow(wires, seed=4))[1], shots=SHOTS)
    state = run(lambda: (prepare(), qp.density_matrix(wires))[1], device="default.mixed")
    paulis = [qp.matrix(pauli(0)) for pauli in (qp.X, qp.Y, qp.Z)]
    effects = np.array([(np.eye(2) + sign * p) / 6 for p in paulis for sign in (1, -1)])
    chances = np.einsum("abcdef,ida,jeb,kfc->ijk", state.reshape([2] * 6), *[effects] * 3)
    frequencies = np.bincount((2 * recipes + bits) @ [36, 6, 1], minlength=216) / SHOTS
    assert fits(frequencies, chances, SHOTS)
    assert not fits(frequencies, chances.swapaxes(0, 1), SHOTS)


@pytest.mark.parametrize("shots", [1, 30, (20, 20, 7)])
def test_shapes_types_and_recipes_are_default_qubits(shots):
    def circuit():
        scramble()
        return (
            qp.classical_shadow([2, 0], seed=3),
            qp.shadow_expval(ising(4), seed=5),
            qp.shadow_expval([qp.X(1), qp.Z(0) @ qp.Y(3)], seed=5),
            qp.shadow_expval([qp.X(1)], seed=5),
        )

    results = run(circuit, shots=shots), run(circuit, shots=shots, device="default.qubit")
    for ours, theirs in zip(*results, strict=True) if isinstance(shots, tuple) else [results]:
        forms = [[(type(x), x.shape, x.dtype) for x in own] for own in (ours, theirs)]
        assert forms[0] == forms[1] and (ours[0][1] == theirs[0][1]).all()


@pytest.mark.parametrize("k", [1, 4, 7])
def test_estimates_are_pennylanes_from_the_same_snapshots(k):
    observables = [0.5 * qp.Z(2) @ qp.X(0) - qp.Y(3) + 2 * qp.I(0), qp.Z(3)]
    ours = run(lambda: (noisy(), qp.shadow_expval(observables, k, seed=8))[1], shots=500)
    snapshots = run(lambda: (noisy(), qp.classical_shadow([2, 0, 3], seed=8))[1], shots=500)
    theirs = qp.ClassicalShadow(*snapshots, wire_map=[2, 0, 3]).expval(observables, k)
    np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_a_batch():
    def circuit(angles):
        qp.RY(angles, 0)
        qp.IsingXX(0.4, [0, 1])
        qp.RX(angles, 1)
        return qp.classical_shadow([0, 1], seed=1), qp.shadow_expval(qp.X(0), seed=2)

    angles = np.array([0.2, 1.0, 2.5])
    snapshots, values = run(circuit, angles, shots=5000)
    assert snapshots.shape == (3, 2, 5000, 2)
    np.testing.assert_allclose(values, np.sin(angles), atol=0.1)


def test_two_hundred_wires_in_several_chunks():
    def circuit():
        for q in range(0, 200, 2):
            qp.IsingXX(np.pi / 2, [q, q + 1])
        long_word = qp.prod(*map(qp.Z, range(60)))
        return qp.classical_shadow(range(200), seed=1), qp.shadow_expval(long_word, seed=1)

    (bits, recipes), value = run(circuit, wires=200, shots=2100)
    assert (recipes == np.random.RandomState(1).randint(0, 3, (2100, 200))).all() and value == 0
    same = bits[:, ::2] == bits[:, 1::2]
    letters = 3 * recipes[:, ::2] + recipes[:, 1::2]
    assert same[letters == 8].all() and not same[(letters == 1) | (letters == 3)].any()
    assert same[letters == 0].mean() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    "measurement, shots, error, message",
    [
        (lambda: qp.classical_shadow([0]), None, DeviceError, "needs shots"),
        (lambda: qp.shadow_expval(qp.Z(0)), None, DeviceError, "needs shots"),
        (lambda: qp.shadow_expval(qp.Projector([0], 0)), 5, DeviceError, "Pauli words"),
        (lambda: qp.shadow_expval(qp.Z(0), k=0), 5, ValueError, "k must be"),
        (lambda: qp.classical_shadow(range(4)), 10**10, DeviceError, "memory limit"),
    ],
)
def test_refusals(measurement, shots, error, message):
    with pytest.raises(error, match=message):
        run(measurement, shots=shots)
