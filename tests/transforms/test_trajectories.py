"""flo.trajectories, beside state vectors that take every branch."""

import os

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st
from pennylane.exceptions import DeviceError
from threadpoolctl import threadpool_info, threadpool_limits

import pennylane_flo as flo
from pennylane_flo._evaluation import _run_loop
from pennylane_flo.device import _tape_jobs
from tests.effort import examples
from tests.gaussian.channels import DAMPING
from tests.reference import fits, ising, random_covariance, scramble, tilt


def at_random(p):
    return [np.sqrt(1 - p) * np.eye(2), np.diag([np.sqrt(p), 0]), np.diag([0, np.sqrt(p)])]


def node(function, runs, wires=4, seed=1, **options):
    device = qp.device("flo.matchgate", wires=wires, seed=seed)
    return flo.trajectories(qp.QNode(function, device, **options), runs)


def branches(operations, n):
    """The unnormalised state vector of each sequence of Kraus operators."""
    states = np.eye(2**n, 1, dtype=complex).T
    for op in operations:
        if isinstance(op, qp.ops.MidMeasure):
            bits = (0, 1) if op.postselect is None else (op.postselect,)
            matrices = [np.outer(np.eye(2)[0 if op.reset else b], np.eye(2)[b]) for b in bits]
        elif isinstance(op, qp.operation.Channel):
            matrices = op.kraus_matrices()
        else:
            matrices = [qp.matrix(op, wire_order=op.wires)]
        full = [qp.math.expand_matrix(np.array(m, complex), op.wires, range(n)) for m in matrices]
        states = np.concatenate([states @ matrix.T for matrix in full])
    return states[np.linalg.norm(states, axis=1) > 1e-6]


def check_every_branch(gates, n=4, runs=3000):
    """Each run has the state and entropy of one branch, which it takes with the right chance."""

    def circuit():
        gates()
        return qp.density_matrix(range(n)), qp.vn_entropy([0, 1]), qp.purity([n - 1])

    matrices, entropies, purities = node(circuit, runs, n)()
    states = branches(qp.tape.make_qscript(gates)().operations, n)
    chances = np.linalg.norm(states, axis=1) ** 2
    states /= np.sqrt(chances)[:, None]
    first = (np.abs(states.conj() @ states.T) > 1 - 1e-11).argmax(axis=1)
    found = first[
        np.einsum("ki,rij,kj->rk", states.conj(), matrices, states, optimize=True).real.argmax(
            axis=1
        )
    ]
    expected = states[found, :, None] * states[found, None].conj()
    np.testing.assert_allclose(matrices, expected, atol=1e-6)  # PennyLane adds 1e-14 under roots.
    np.testing.assert_allclose(entropies, qp.math.vn_entropy(expected, [0, 1]), atol=1e-6)
    np.testing.assert_allclose(purities, qp.math.purity(expected, [n - 1]), atol=1e-6)
    frequencies = np.bincount(found, minlength=len(states)) / runs
    assert fits(frequencies, np.bincount(first, chances, len(states)) / chances.sum(), runs)
    return frequencies


def bell(noise):
    qp.IsingXX(np.pi / 2, [0, 1])
    noise()
    return qp.vn_entropy([1]), qp.expval(qp.Z(1))


def test_a_measured_bell_pair():
    entropies, z = node(bell, 1000, 2)(lambda: qp.measure(0))
    np.testing.assert_allclose(entropies, np.zeros(1000), atol=1e-13, strict=True)
    np.testing.assert_allclose(np.abs(z), 1, atol=1e-13)
    assert abs(z.mean()) < 0.13
    mixture = qp.QNode(bell, qp.device("flo.matchgate", wires=2))(lambda: qp.measure(0))
    assert mixture[0] == pytest.approx(np.log(2))


def test_a_bell_pair_measured_at_random():
    entropies, _ = node(bell, 10_000, 2)(lambda: qp.QubitChannel(at_random(0.3), 0))
    shares = [np.isclose(entropies, value, atol=1e-12).mean() for value in (np.log(2), 0)]
    assert sum(shares) == pytest.approx(1) and fits(shares, [0.7, 0.3], 10_000)
    assert not fits(shares, [0.65, 0.35], 10_000)


CHANNELS = DAMPING | {
    "at random": lambda q: qp.QubitChannel(at_random(0.3), q),
    "weakly": lambda q: qp.QubitChannel([np.diag([0.6, 0.8]), np.diag([0.8, -0.6])], q),
    "PhaseDamping": lambda q: qp.PhaseDamping(0.5, q),
    "Depolarizing": lambda q: qp.DepolarizingChannel(0.5, q),
    "Pauli words": lambda q: qp.QubitChannel(
        [0.6 * np.eye(4), 0.8j * np.kron([[0, 1], [1, 0]], np.diag([1, -1]))], [q, (q + 2) % 4]
    ),
    "measure": qp.measure,
    "reset": lambda q: qp.measure(q, reset=True),
}


@pytest.mark.parametrize("name", CHANNELS)
def test_a_channel_is_unravelled_by_its_own_operators(name):
    def gates():
        tilt([0, 2])
        scramble(seed=1)
        CHANNELS[name](1)
        scramble(seed=2)
        CHANNELS[name](3)
        qp.Hadamard(2)

    assert (check_every_branch(gates) > 0).sum() > 1


@examples(10)
@given(st.integers(0, 10**6))
def test_random_circuits(seed):
    def gates():
        rng = np.random.default_rng(seed)
        tilt(rng.choice(4, rng.integers(3), replace=False).tolist(), seed)
        scramble(seed=seed)
        for name in rng.choice(list(CHANNELS), 3):
            CHANNELS[name](int(rng.integers(4)))
            for q in rng.integers(3, size=2).tolist():
                qp.IsingXX(rng.uniform(0.5, 1), [q, q + 1])

    check_every_branch(gates, runs=1000)


def test_channels_among_the_input_and_read_out_gates():
    def gates():
        for q in (0, 2):
            qp.RY(1.0 + q, q)
            (qp.AmplitudeDamping if q else qp.BitFlip)(0.4, q)
            qp.RX(0.7, q)
        scramble()
        qp.Hadamard(1)
        qp.DepolarizingChannel(0.5, 1)
        qp.RY(0.3, 1)

    assert (check_every_branch(gates) > 0).sum() == 16


def test_channels_inside_other_operations_keep_their_operators():
    class Monitor(qp.operation.Operation):
        @staticmethod
        def compute_decomposition(wires):
            return [qp.PhaseDamping(1.0, wires)]

    def conditional():
        qp.cond(qp.measure(2) == 0, qp.QubitChannel)(at_random(1.0), 0)

    for noise in (lambda: Monitor(0), conditional):
        np.testing.assert_allclose(node(bell, 20)(noise)[0], 0, atol=1e-11)


def test_postselection_weighs_the_earlier_outcomes():
    def gates():
        scramble(seed=1)
        qp.measure(0, postselect=1)
        qp.IsingXX(0.9, [0, 1])
        qp.measure(1)
        qp.IsingXX(0.6, [1, 2])
        qp.measure(1, postselect=0, reset=True)

    check_every_branch(gates)


def test_a_rare_postselection_before_anything_random_is_imposed():
    def circuit():
        scramble(range(40))
        for q in range(38):
            qp.measure(q, postselect=q % 2)
        return qp.expval(qp.Z(39))

    exact = qp.QNode(circuit, qp.device("flo.matchgate", wires=40))()
    np.testing.assert_allclose(node(circuit, 3, 40)(), [exact] * 3, atol=1e-10)


def test_outcomes_and_conditions():
    def circuit():
        qp.IsingXX(1.2, [0, 1])
        qp.IsingXX(1.7, [2, 3])
        a, b = qp.measure(0, reset=True), qp.measure(2)
        qp.cond(a, qp.X)(1)
        outcomes = qp.sample(a), qp.sample([a, b]), qp.expval(a + 2 * b), qp.probs(op=[a, b])
        return *outcomes, qp.expval(qp.Z(0) + qp.Z(1)), qp.expval(qp.Z(3))

    a, both, number, probs, corrected, z = node(circuit, 200)()
    assert (a.shape, a.dtype, both.shape, both.dtype) == ((200,), np.int64, (200, 2), np.int64)
    assert (a == both[:, 0]).all() and set(number) == {0, 1, 2, 3}
    assert (number == both @ [1, 2]).all() and (probs == np.eye(4)[both @ [2, 1]]).all()
    np.testing.assert_allclose([corrected, z], [[2] * 200, 1 - 2 * both[:, 1]], atol=1e-12)


def monitored(n, steps, watch=lambda outcome: None):
    qp.BasisState(np.arange(n) % 2, range(n))
    for step in range(steps):
        for q in (*range(0, n - 1, 2), *range(1, n - 1, 2)):
            qp.IsingXY(1.0, [q, q + 1])
        for q in range(step % 3, n, 3):
            qp.QubitChannel(at_random(0.3), q)
        watch(step)


def test_snapshots_follow_the_same_runs_through_postselection(monkeypatch):
    def circuit():
        qp.IsingXX(1.5, [0, 1])
        qp.Snapshot("z", qp.expval(qp.Z(1)))
        first = qp.measure(0)
        qp.Snapshot("z", qp.expval(qp.Z(1)))
        qp.Snapshot(measurement=qp.sample(first))
        qp.IsingXX(1.5, [2, 3])
        qp.measure(2, postselect=1)
        qp.Hadamard(1)
        qp.Snapshot("x", qp.expval(qp.X(1)))
        return qp.sample(first)

    calls, read = [], _tape_jobs.read
    monkeypatch.setattr(_tape_jobs, "read", lambda *given: calls.append(1) or read(*given))
    seen = qp.snapshots(node(circuit, 100))()
    outcomes = seen["execution_results"]
    assert list(seen) == ["z", 2, "x", "execution_results"] and len(calls) == 1
    assert (seen[2] == outcomes).all() and set(outcomes) == {0, 1}
    expected = [[np.cos(1.5)] * 100, 1 - 2 * outcomes, 1 - 2 * outcomes]
    np.testing.assert_allclose([*seen["z"], seen["x"]], expected, atol=1e-12)
    assert node(circuit, 7)().shape == (7,)


def test_a_snapshot_never_sees_a_later_gate():
    def circuit():
        qp.Snapshot("z", qp.expval(qp.Z(0)))
        qp.Hadamard(0)
        qp.IsingXX(0.3, [0, 1])
        return qp.expval(qp.Z(1))

    try:
        np.testing.assert_allclose(qp.snapshots(node(circuit, 2))()["z"], 1)
    except DeviceError as error:
        assert "Hadamard" in str(error)


def test_long_trajectories_stay_pure_and_wide_entropies_are_the_covariances():
    def circuit():
        monitored(24, 150)
        return (
            flo.covariance(),
            qp.vn_entropy(range(12)),
            qp.vn_entropy([*range(5), *range(15, 24)]),
        )

    covariances, *entropies = node(circuit, 4, 24)()
    np.testing.assert_allclose(covariances @ covariances, [-np.eye(48)] * 4, atol=1e-11)
    for ours, modes in zip(entropies, (slice(24), slice(10, 30)), strict=True):
        p = (1 + np.linalg.eigvalsh(1j * covariances[:, modes, modes])).clip(1e-300) / 2
        np.testing.assert_allclose(ours, -(p * np.log(p)).sum(axis=1), atol=1e-9)
        assert np.ptp(ours) > 0.01


def test_a_seed_repeats_the_runs_on_any_number_of_threads(monkeypatch):
    def entropies(threads, seed):
        monkeypatch.setitem(os.environ, "NUMBA_NUM_THREADS", threads)
        return node(lambda: (monitored(32, 6), qp.vn_entropy(range(16)))[1], 60, 32, seed)()

    first = entropies("1", 1)
    assert (first == entropies("2", 1)).all() and (first == entropies("5", 1)).all()
    assert len(set(first)) == 60 and not set(first) & set(entropies("1", 2))


def test_blas_gets_its_threads_back():
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        node(lambda: (monitored(32, 3), qp.vn_entropy(range(16)))[1], 100, 32)()
        assert threadpool_info() == before


def test_a_batch_follows_the_axis_of_runs():
    def circuit(angles):
        qp.RY(angles, 0)
        qp.IsingXX(angles, [0, 1])
        qp.RX(angles, 1)
        return qp.probs([0, 1]), qp.expval(ising(2))

    angles = np.array([0.3, 1.1, 2.0])
    exact = qp.QNode(circuit, qp.device("default.qubit"))(angles)
    for ours, theirs in zip(node(circuit, 5, None)(angles), exact, strict=True):
        np.testing.assert_allclose(ours, np.stack([theirs] * 5), atol=1e-12, strict=True)


@pytest.mark.parametrize("tilted", [[], [0]])
def test_a_mixed_input_stays_mixed(tilted):
    def circuit():
        tilt(tilted)
        flo.GaussianState(random_covariance(3, 2), [1, 2, 3])
        scramble()
        return qp.vn_entropy(range(4)), qp.vn_entropy([0, 1, 2])

    exact = qp.QNode(circuit, qp.device("default.mixed", wires=4))()
    np.testing.assert_allclose(np.transpose(node(circuit, 2)()), [exact] * 2, atol=1e-9)


def test_long_work_shows_progress(monkeypatch, capsys):
    node(bell, 5)(lambda: qp.measure(0))
    assert not capsys.readouterr().err
    monkeypatch.setattr(_run_loop, "_PATIENCE", 0)
    node(bell, 5)(lambda: qp.measure(0))
    assert "trajectories" in capsys.readouterr().err


@pytest.mark.parametrize("runs", [0, -1, 2.5, True, None, "3"])
def test_runs_must_be_a_positive_integer(runs):
    with pytest.raises(ValueError, match="runs must be a positive integer"):
        node(bell, runs)


def x_measurement():
    return qp.QubitChannel([np.array([[1, s], [s, 1]]) / 2 for s in (1, -1)], 0)


def parity_measurement():
    return qp.QubitChannel([np.diag([1, 0, 0, 1]), np.diag([0, 1, 1, 0])], [0, 1])


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: node(bell, 5, shots=3)(lambda: None), "Shots are not supported"),
        (lambda: node(qp.sample, 5)(), "sample.*outcomes of qp.measure"),
        (lambda: node(flo.covariance, 10**9)(), "memory limit"),
        (lambda: node(bell, 5)(x_measurement), "QubitChannel on wires .0.*anti-diagonal"),
        (lambda: node(bell, 5)(parity_measurement), "QubitChannel.*Pauli word"),
        (lambda: node(bell, 5)(lambda: [qp.H(0), qp.PhaseDamping(0.3, 0)]), "PhaseDamping.*shots"),
        (lambda: node(bell, 5)(lambda: qp.measure(2, postselect=1)), "probability 0"),
        (lambda: node(bell, 5)(lambda: [qp.measure(0), qp.measure(2, postselect=1)]), "too few"),
        (lambda: flo.trajectories(qp.QNode(bell, qp.device("default.qubit")), 5), "flo.matchgate"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(DeviceError, match=message):
        call()


@pytest.mark.parametrize("method", ["best", "parameter-shift"])
def test_gradients_are_refused(method):
    runs = node(lambda t: bell(lambda: qp.RZ(t, 0)), 5, diff_method=method)
    with pytest.raises(DeviceError, match="Gradients"):
        qp.grad(lambda t: runs(t)[1].sum(), argnums=0)(0.3)


def test_snapshots_in_the_wrong_order_are_explained():
    plain = qp.QNode(bell, qp.device("flo.matchgate"))
    with pytest.raises(ValueError, match=r"qp.snapshots\(flo.trajectories"):
        flo.trajectories(qp.snapshots(plain), 5)(lambda: None)


@pytest.mark.parametrize("n", [4, 24])
@pytest.mark.parametrize("noise", [qp.measure, DAMPING["ResetError"], CHANNELS["Depolarizing"]])
def test_the_entropy_of_a_mixture_is_right_or_points_here(noise, n):
    def circuit():
        scramble(range(n))
        noise(0)
        return qp.vn_entropy(range(n // 2))

    try:
        ours = qp.QNode(circuit, qp.device("flo.matchgate"))()
    except DeviceError as error:
        assert "flo.trajectories" in str(error)
    else:
        peer = qp.device("default.qubit" if noise is qp.measure else "default.mixed")
        assert n == 4 and ours == pytest.approx(qp.QNode(circuit, peer)())


@pytest.mark.parametrize("particles", [2, 3])
@pytest.mark.parametrize(
    "kraus",
    [
        [np.diag([0.9, 0.19**0.5]), np.diag([0.19**0.5, 0.9j])],
        [0.5**0.5 * np.eye(2), np.diag([0.5**0.5, 0]), np.diag([0, 0.5**0.5])],
        [0.8 * np.eye(2), np.diag([0.6, -0.6])],
    ],
)
def test_a_ring_can_be_monitored_by_channels(kraus, particles):
    def circuit():
        qp.BasisState(np.arange(5) < particles, range(5))
        for _ in range(2):
            for q in range(5):
                qp.IsingXY(1.0 + q, [q, (q + 1) % 5])
            qp.QubitChannel(kraus, 2)
        return qp.probs([0, 1, 4])

    expected = qp.QNode(circuit, qp.device("default.mixed"))()
    node = qp.QNode(circuit, qp.device("flo.matchgate", wires=5, seed=1))
    np.testing.assert_allclose(flo.trajectories(node, 4000)().mean(axis=0), expected, atol=0.01)
    np.testing.assert_allclose(qp.set_shots(node, 20_000)(), expected, atol=0.015)


@pytest.mark.parametrize("excited", [False, True])
def test_damping_on_a_wire_that_no_gate_joins_leaves_a_basis_state_on_each_run(excited):
    def circuit():
        qp.BasisState(np.array([int(excited)]), [1])
        qp.AmplitudeDamping(0.5, 1)
        return qp.expval(qp.Z(1))

    assert set(node(circuit, 50)().round(12)) == ({1.0, -1.0} if excited else {1.0})
