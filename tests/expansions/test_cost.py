"""What a circuit's gates cost, and the limit on that."""

from itertools import product

import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError
from pfapack.pfaffian import pfaffian

import pennylane_flo as flo
from tests.autodiff.jacobians import JACOBIANS, check
from tests.frames.spellings import compiled_zz
from tests.plans import terms_of
from tests.reference import agree, ising, run, scramble

pytestmark = pytest.mark.usefixtures("x64")


def limited(function, n, max_terms=1, shots=None):
    node = qp.QNode(function, qp.device("flo.matchgate", wires=n, seed=1, max_terms=max_terms))
    return qp.set_shots(node, shots)()


def doped(n, m, angle=0.7):
    for k in range(m + 1):
        if k:
            qp.IsingZZ(angle, [n // 2 - 1, n // 2])
        scramble(range(n), k)


TERMS = {
    "RX": (lambda: qp.RX(0.3, 3), 2),
    "Hadamard": (lambda: qp.Hadamard(3), 2),
    "IsingZZ": (lambda: qp.IsingZZ(0.3, [1, 5]), 2),
    "PauliRot": (lambda: qp.PauliRot(0.3, "XZYX", [0, 2, 3, 7]), 2),
    "CZ": (lambda: qp.CZ([1, 5]), 2),
    "ControlledPhaseShift": (lambda: qp.ControlledPhaseShift(0.3, [1, 5]), 2),
    "CRZ": (lambda: qp.CRZ(0.3, [1, 5]), 2),
    "CNOT": (lambda: qp.CNOT([1, 5]), 2),
    "CCZ": (lambda: qp.CCZ([1, 5, 6]), 2),
    "SWAP": (lambda: qp.SWAP([3, 4]), 2),
    "PSWAP": (lambda: qp.PSWAP(0.3, [3, 4]), 2),
    "SingleExcitationPlus": (lambda: qp.SingleExcitationPlus(0.3, [3, 4]), 2),
    "far IsingXX": (lambda: qp.IsingXX(0.3, [1, 5]), 2),
    "CRX": (lambda: qp.CRX(0.3, [1, 5]), 3),
    "Toffoli": (lambda: qp.Toffoli([1, 5, 2]), 3),
    "far SWAP": (lambda: qp.SWAP([1, 5]), 4),
    "far SingleExcitation": (lambda: qp.SingleExcitation(0.3, [1, 5]), 4),
    "DoubleExcitation": (lambda: qp.DoubleExcitation(0.3, [1, 2, 5, 6]), 5),
}


@pytest.mark.parametrize("name", TERMS)
def test_the_terms_of_common_gates(name):
    gate, expected = TERMS[name]
    assert terms_of(gate) == expected


def test_against_separate_pfaffians_on_a_hundred_wires():
    n, m, angle = 100, 3, 0.7
    O, forms = np.eye(2 * n), []
    for k in range(m + 1):
        O = flo.majorana_matrix(flo.HaarActiveFLO(wires=range(n), seed=k)) @ O
        forms.append(O[n - 2 : n + 2] if k < m else O[:2])
    pairs = np.eye(2 * n) + 1j * np.kron(np.eye(n), [[0, 1], [-1, 0]])
    weights, total = [np.cos(angle / 2), 1j * np.sin(angle / 2)], 0  # ZZ is -c c c c.
    for bra, ket in product(product([0, 1], repeat=m), repeat=2):
        rows = [forms[k][::-1] for k in range(m) if bra[k]] + [forms[m]]
        rows = np.concatenate(rows + [forms[k] for k in reversed(range(m)) if ket[k]])
        upper = np.triu(rows @ pairs @ rows.T, 1)
        weight = np.prod([np.conj(weights[a]) * weights[b] for a, b in zip(bra, ket, strict=True)])
        total += -1j * weight * pfaffian(upper - upper.T)
    ours = run(
        lambda: (
            doped(n, m),
            qp.expval(qp.Z(0)),
            qp.expval(ising(n) - ising(n, 0) - qp.sum(*map(qp.Z, range(1, n)))),
        )[1:],
        wires=n,
    )
    np.testing.assert_allclose(ours, [total] * 2, atol=1e-13)


@pytest.mark.many_cases
@pytest.mark.parametrize("framework", JACOBIANS)
@pytest.mark.parametrize("x", [np.zeros(3), np.array([0.3, np.pi / 2, 1.1])])
@pytest.mark.filterwarnings("error::numpy.exceptions.ComplexWarning")
def test_gradients_by_the_gates_angles(framework, x):
    def circuit(x):
        qp.X(2)
        scramble(range(7))
        qp.IsingZZ(x[0], [1, 4])
        qp.IsingXY(x[1], [3, 4])
        qp.DoubleExcitation(x[2], [0, 1, 3, 4])
        qp.RY(x[0], 5)
        qp.IsingXX(0.4, [4, 5])
        return qp.expval(ising(7)), qp.probs([1, 5]), flo.probs_of(["0010000", "1010110"])

    check(circuit, x, framework, wires=7)


def test_the_energys_gradient_in_a_shallow_circuit():
    def circuit(x):
        for k in range(3):
            for q in range(k % 2, 7, 2):
                qp.IsingXX(x[k], [q, q + 1])
            for q in (1, 4):
                qp.ControlledPhaseShift(x[2 - k] + 0.5 * (k == 2), [q, q + 2])
        return qp.expval(ising(8) + qp.X(1) @ qp.Y(2))

    for x in (np.zeros(3), np.array([np.pi, 0, 0.4]), np.array([np.pi / 2, 0.3, 0])):
        check(circuit, x, wires=8)


def test_a_batch():
    agree(
        lambda t: (doped(7, 2, t), qp.expval(ising(7)), flo.probs_of(["0" * 7]))[1:],
        np.array([0, 0.4]),
        wires=7,
    )


def test_each_word_pays_only_for_its_light_cone():
    def circuit(n):
        for layer in range(4):
            for q in range(layer % 2, n - 1, 2):
                qp.IsingXX(0.6, [q, q + 1])
                qp.RZ(0.3, q)
            for q in range(4, n, 12) if layer == 2 else ():
                qp.CRY(0.9, [q, q + 1])
                qp.IsingZZ(0.9, [q + 1, q + 2])
        return [qp.expval(qp.Z(q)) for q in range(n)]

    wide = limited(lambda: circuit(96), 96, 10_000)
    np.testing.assert_allclose(
        wide[:8], run(circuit, 12, wires=12, device="default.qubit")[:8], atol=1e-12
    )


def test_gates_on_a_basis_state_cost_nothing():
    def circuit():
        qp.BasisState([1, 1], [0, 1])
        for q in range(58):
            qp.Toffoli([q, q + 1, q + 2])
        for q in range(0, 56, 4):
            qp.CNOT([q, q + 3])
            qp.SWAP([q + 3, q + 1])
            qp.CRZ(0.3, [q, q + 2])
        scramble(range(60))
        return flo.covariance()

    def expected():
        qp.BasisState([1, 0, 1, 1] * 14 + [1] * 4, range(60))
        scramble(range(60))
        return flo.covariance()

    np.testing.assert_allclose(limited(circuit, 60), limited(expected, 60), atol=1e-12)


def test_gates_that_only_change_the_read_out_cost_nothing():
    n = 40

    def circuit(measure, ending=True):
        scramble(range(n))
        for q in range(n - 1) if ending else ():
            qp.ControlledPhaseShift(0.3, [q, (q + 5) % n])
            qp.CNOT([q, q + 1])
        return measure()

    bits = limited(lambda: circuit(qp.sample), n, shots=5)
    before = limited(lambda: circuit(qp.sample, False), n, shots=5)
    np.testing.assert_array_equal(bits, np.bitwise_xor.accumulate(before, axis=1))
    ours = limited(lambda: circuit(lambda: flo.probs_of(bits)), n)
    np.testing.assert_allclose(
        ours, limited(lambda: circuit(lambda: flo.probs_of(before), False), n)
    )
    word = limited(lambda: circuit(lambda: qp.expval(qp.prod(*map(qp.Z, range(3)))), False), n)
    assert limited(lambda: circuit(lambda: qp.expval(qp.Z(2))), n) == pytest.approx(word)


def test_a_frame_and_an_expansion_together():
    def circuit(n, compiled):
        for step in range(4):
            for q in range(n):
                qp.RX(0.9, q)
            for q in range(n - 1):
                (compiled_zz if compiled else qp.IsingZZ)(0.4, [q, q + 1])
            if step == 1:
                qp.CNOT([1, 2])
        return qp.expval(qp.sum(*map(qp.Z, range(3))))

    expected = run(circuit, 10, False, wires=10, device="default.qubit")
    for compiled in (False, True):
        assert limited(lambda c=compiled: circuit(100, c), 100, 30) == pytest.approx(
            expected, abs=1e-11
        )


@pytest.mark.parametrize("n", [10, 100])
def test_the_refusal_names_the_gates_the_count_and_the_ways_out(n):
    def circuit():
        doped(n, 5)
        return qp.expval(qp.Z(0))

    with pytest.raises(
        DeviceError, match=r"IsingZZ on wires.*1,024 terms.*max_terms=1024.*monoprop"
    ) as caught:
        limited(circuit, n, 1023)
    assert ("lightning.qubit" in str(caught.value)) == (n == 10)
    assert limited(circuit, n, 1024) == run(circuit, wires=n)


@pytest.mark.parametrize(
    "measure, shots",
    [(lambda: qp.expval(qp.Z(0)), None), (lambda: flo.probs_of("0" * 40), None), (qp.sample, 10)],
)
def test_by_default_hours_of_work_are_refused(measure, shots):
    with pytest.raises(DeviceError, match="35 more IsingZZ.*about a minute"):
        run(lambda: (doped(40, 39), measure())[1], wires=40, shots=shots)


@pytest.mark.parametrize(
    "extra, message",
    [
        (lambda: qp.BitFlip(0.1, 3), "IsingZZ.*BitFlip.*shots"),
        (lambda: qp.measure(3), "IsingZZ.*qp.measure"),
    ],
)
def test_other_combinations_are_refused_by_name(extra, message):
    with pytest.raises(DeviceError, match=message):
        run(lambda: (doped(8, 1), extra(), scramble(range(8)), qp.expval(qp.Z(0)))[-1], wires=8)


@pytest.mark.parametrize("limit", [0, 1.5, "many"])
def test_a_bad_limit_is_named(limit):
    with pytest.raises(ValueError, match="max_terms"):
        qp.device("flo.matchgate", max_terms=limit)


def test_words_and_whole_strings_both_see_through_a_last_ladder():
    n, bits = 60, np.arange(60) // 2 % 2

    def circuit(ladder):
        flo.HaarActiveFLO(wires=range(n), seed=1)
        if not ladder:
            return qp.expval(qp.X(2) @ qp.X(3)), flo.probs_of(bits, log=True)
        for q in reversed(range(n - 1)):
            qp.CNOT([q, q + 1])
        return qp.expval(qp.X(2) @ qp.X(4)), flo.probs_of(bits ^ np.append(0, bits[:-1]), log=True)

    expected = run(circuit, False, wires=n)
    assert np.isfinite(expected).all() and abs(expected[0]) > 1e-3
    np.testing.assert_allclose(run(circuit, True, wires=n), expected, atol=1e-11)
