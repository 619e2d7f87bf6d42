"""The probabilities of chosen bit strings."""

from functools import reduce

import numpy as np
import pennylane as qp
import pytest
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.autodiff.jacobians import JACOBIANS, check
from tests.reference import run, scramble, tilt

pytestmark = pytest.mark.usefixtures("x64")

ENDINGS = {
    "gaussian": lambda: None,
    "read-out": lambda: tilt(range(7)),
    "doped": lambda: (qp.CNOT([1, 5]), scramble(range(7), 2)),
    "doped read-out": lambda: (qp.CNOT([1, 5]), scramble(range(7), 2), tilt([0, 3, 4])),
    "measured": lambda: (qp.measure(2), scramble(range(7), 2)),
}


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("wires", [range(7), [6, 2, 3], [1, 0, 2]])
def test_against_probs(ending, wires):
    rows = np.random.default_rng(1).integers(2, size=(6, len(wires)))
    strings = ["".join(map(str, row)) for row in rows]

    def circuit(measure):
        qp.RY(0.5, 3)
        scramble(range(7))
        ENDINGS[ending]()
        return measure()

    everything = run(circuit, lambda: qp.probs(wires), wires=None, device="default.qubit")
    expected = everything[[int(string, 2) for string in strings]]

    def ours():
        return (
            flo.probs_of(strings, wires),
            flo.probs_of(rows, wires, log=True),
            flo.probs_of(strings[1], wires),
        )

    for device in ("flo.matchgate", "default.qubit"):
        values, logs, one = run(circuit, ours, wires=8, device=device)
        np.testing.assert_allclose([values, np.exp(logs)], [expected] * 2, atol=1e-13)
        np.testing.assert_allclose(one, expected[1], atol=1e-13, strict=True)


@pytest.mark.parametrize(
    "device", ["flo.matchgate", "default.qubit", "default.mixed", "lightning.qubit"]
)
@pytest.mark.parametrize("shots", [None, 20])
def test_on_other_devices_with_labels_and_shots(device, shots):
    def circuit():
        qp.X("b")
        return flo.probs_of(["010", "100"]), flo.probs_of([[1, 0]], ["b", 0])

    everywhere, some = run(circuit, wires=["a", "b", 0], device=device, shots=shots)
    np.testing.assert_allclose([*everywhere, *some], [1, 0, 1], atol=1e-15)


@pytest.mark.parametrize("doped", [False, True])
@pytest.mark.parametrize("n, angle", [(600, 0.07), pytest.param(1000, 0.2, marks=pytest.mark.long)])
def test_logarithms_do_not_underflow(n, angle, doped):
    def circuit():
        for q in range(0, n, 2):
            qp.IsingXX(angle, [q, q + 1])
        if doped:  # On even pairs, this is one IsingXX more.
            qp.PauliRot(0.6, "ZZXX", [0, 1, n // 2, n // 2 + 1])
        return flo.probs_of(["1" * n, "0" * n, "1" + "0" * (n - 1)], log=True)

    angles = np.append(np.full(n // 2 - 1, angle), angle + 0.6 * doped) / 2
    expected = [2 * np.log(f(angles)).sum() for f in (np.sin, np.cos)]
    assert expected[0] < -2000
    np.testing.assert_allclose(run(circuit, wires=n), [*expected, -np.inf], rtol=1e-11)


def kicked_logs(strings, angle, kicks, ring):
    n = len(strings[0])

    def circuit():
        for _ in range(kicks):
            for q in range(n):
                qp.RX(angle, q)
            for q in range(n - 1 + ring):
                qp.IsingZZ(0.4, [q, (q + 1) % n])
        return flo.probs_of(strings, log=True)

    return run(circuit, wires=n)


def two_kicks(bits, angle, ring):
    """The logarithm by a transfer matrix over the spins between the kicks."""
    kick, bond = qp.RX.compute_matrix(angle), np.exp(-0.2j * np.outer([1, -1], [1, -1]))
    first, *others = (np.diag(kick[bit] * kick[:, 0]) for bit in bits)
    total = reduce(lambda total, own: total @ bond @ own, others, first)
    return 2 * np.log(abs(np.trace(total @ bond) if ring else total.sum()))


@pytest.mark.parametrize("ring", [False, True])
def test_phases_at_the_end_cost_no_digits(ring):
    strings = np.r_[np.random.default_rng(0).integers(2, size=(2, 400)), np.ones((1, 400), int)]
    expected = 2 * np.log(np.where(strings, np.sin(0.05), np.cos(0.05))).sum(axis=1)
    np.testing.assert_allclose(kicked_logs(strings, 0.1, 1, ring), expected, rtol=1e-11)


@pytest.mark.parametrize("ring", [False, True])
def test_unlikely_strings_off_the_axes_are_right_or_reported(ring):
    """Here a string is resolved against its complement, to the digits of an amplitude."""
    rng = np.random.default_rng(0)
    strings = np.array([rng.permutation(60) < ones for ones in (1, 30, 36, 42, 60)], int)
    expected = np.array([two_kicks(bits, 0.45, ring) for bits in strings])
    assert expected[3] - two_kicks(1 - strings[3], 0.45, ring) < np.log(1e-14)
    with pytest.warns(UserWarning, match="-inf for 1 of its strings"):
        ours = kicked_logs(strings, 0.45, 2, ring)
    np.testing.assert_allclose(ours, [*expected[:-1], -np.inf], atol=1e-6)


@pytest.mark.many_cases
@pytest.mark.parametrize("framework", JACOBIANS)
@pytest.mark.parametrize("doped", [False, True])
def test_gradients_through_read_out_gates(framework, doped):
    def circuit(x):
        qp.RY(x[0], 2)
        scramble(range(7))
        qp.IsingZZ(x[1], [0, 3]) if doped else qp.IsingXX(x[1], [2, 3])
        scramble(range(7), 1)
        for q in range(6):
            qp.RX(q * x[2], q)
        return flo.probs_of(["0110100", "1111111"], log=True), flo.probs_of("0000000")

    check(circuit, framework=framework, wires=7)


def test_shift_rules_do_not_pass_a_logarithm():
    node = qp.QNode(
        lambda t: (qp.RX(t, 0), flo.probs_of("1", log=True))[1],
        qp.device("flo.matchgate", wires=1),
        diff_method="parameter-shift",
    )
    with pytest.raises(DeviceError, match="log=True"):
        qp.grad(node)(pnp.array(0.3))


def test_other_strings_are_another_circuit_to_the_cache():
    tapes = [qp.tape.QuantumScript([qp.X(0)], [flo.probs_of([s])]) for s in "01"]
    assert np.ravel(qp.execute(tapes, qp.device("flo.matchgate"), cache=True)).tolist() == [0, 1]


@pytest.mark.parametrize(
    "strings", [[], ["01", "1"], ["02"], [[0, 0.5]], [[[0, 1]]], None, {"01"}, "", 3, ["011"]]
)
def test_bad_strings_are_named(strings):
    with pytest.raises(ValueError, match="bit ?string"):
        flo.probs_of(strings, wires=[0, 1])


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_nor_do_they_on_other_devices(device):
    def node(**options):
        return qp.QNode(
            lambda t: (qp.RX(t, 0), flo.probs_of("1", log=True))[1], qp.device(device), **options
        )

    with pytest.raises(ValueError, match="parameter-shift"):
        qp.grad(node(diff_method="parameter-shift"))(pnp.array(0.4))
    slope = qp.grad(node(diff_method="finite-diff"))(pnp.array(0.4))
    assert slope == pytest.approx(1 / np.tan(0.2), abs=1e-5)
