"""Taking shadows on devices."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from scipy.stats import chisquare, ortho_group

import pennylane_flo as flo
from pennylane_flo._protocols import _runner
from pennylane_flo.shadows import collect
from pennylane_flo.shadows._ensembles import draw
from tests.shadows import dense
from tests.shadows.devices import Watched
from tests.shadows.preparations import entangle, measuring

QNODE = qp.QNode(lambda: qp.expval(qp.Z(0)), qp.device("default.qubit"))


def reduced_state(prepare, wires, device_wires):
    def circuit():
        prepare()
        return qp.density_matrix(wires)

    return qp.QNode(circuit, qp.device("default.mixed", wires=device_wires, seed=0))()


def assert_is_shadow_of(shadow, density):
    for estimate, truth in [
        (shadow.covariance(), dense.covariance(density)),
        (shadow.rdm(2), dense.rdm(density, 2)),
    ]:
        assert dense.agrees(estimate, truth)
    assert not dense.agrees(shadow.covariance(), 0)


@pytest.mark.parametrize(
    ("name", "ensemble", "entangler"),
    [
        ("lightning.qubit", "matching", "CNOT"),
        ("lightning.qubit", "clifford", "CZ"),
        ("lightning.qubit", "haar", "IsingXX"),
        ("default.qubit", "matching", None),
        ("default.mixed", "matching", "CNOT"),
    ],
)
def test_a_non_gaussian_state_on_pennylanes_devices(name, ensemble, entangler):
    state, wires = dense.random_state(3, 1), ["b", 0, "a"]
    shadow = collect(
        lambda: qp.StatePrep(state, wires),
        qp.device(name, wires=wires, seed=0),
        4000,
        ensemble=ensemble,
        shots_per_circuit=20,
        entangler=entangler,
        seed=1,
    )
    assert (shadow.wires.tolist(), len(shadow), shadow.snapshots) == (wires, 200, 4000)
    assert_is_shadow_of(shadow, dense.density(state))


@pytest.mark.parametrize("tilt", [0.0, 0.8])
def test_reversed_wires_are_prepared_once(tilt):
    def prepare():
        qp.RY(tilt, 1)
        flo.HaarActiveFLO(wires=range(4), seed=1)

    device = qp.device("flo.matchgate", wires=4)
    with qp.Tracker(device) as tracker:
        shadow = collect(prepare, device, 20_000, wires=[3, 2, 1], seed=1)
    assert not tracker.totals
    assert_is_shadow_of(shadow, reduced_state(prepare, [3, 2, 1], range(4)))


@pytest.mark.parametrize("name", ["default.clifford", "cirq.simulator", "braket.local.qubit"])
def test_other_devices_keep_the_order_of_the_bits(name):
    shadow = collect(lambda: qp.X(0), qp.device(name, wires=3), 40, seed=1)
    # Whatever the shots, a circuit that measures a wire's own pair of Majoranas finds its Z.
    assert np.sign(shadow.expval([qp.Z(q) for q in range(3)]).value).tolist() == [-1, 1, 1]
    assert shadow.expval(qp.Z(0) @ qp.Z(1) @ qp.Z(2)).value == -1


def test_a_seeded_qiskit_simulator_is_refused():
    backend = GenericBackendV2(2, seed=0)
    for device in (
        qp.device("qiskit.aer", wires=2, seed_simulator=5),
        qp.device("qiskit.remote", wires=2, backend=AerSimulator(seed_simulator=5)),
        qp.device("qiskit.remote", wires=2, backend=backend, simulator={"seed_simulator": 5}),
    ):
        with pytest.raises(ValueError, match="seed_simulator"):
            collect(lambda: None, device, 2)
    assert len(collect(lambda: None, qp.device("qiskit.aer", wires=2), 2)) == 2


def test_a_legacy_device_is_refused_an_executor():
    with ThreadPoolExecutor(1) as pool, pytest.raises(TypeError, match="Leave out executor"):
        collect(lambda: None, qp.device("cirq.simulator", wires=2), 4, executor=pool)


def noisy():
    entangle()
    qp.DepolarizingChannel(0.4, 1)


def mixed():
    O = ortho_group.rvs(6, random_state=1)
    flo.GaussianState(O @ np.kron(np.diag([0.9, 0.5, -0.2]), [[0, 1], [-1, 0]]) @ O.T, range(3))


def product():
    for wire, angle in enumerate([0.4, 1.1, 2.0]):
        qp.RY(angle, wire)
    qp.IsingXX(0.5, [0, 1])


@pytest.mark.many_cases
@pytest.mark.parametrize("ensemble", dense.ENSEMBLES)
@pytest.mark.parametrize("prepare", [entangle, mixed, product, noisy, measuring])
def test_states_on_the_matchgate_device(prepare, ensemble):
    circuits = 300 if prepare in (noisy, measuring) else 10_000
    device = qp.device("flo.matchgate", wires=3)
    shadow = collect(
        prepare, device, 10 * circuits, ensemble=ensemble, shots_per_circuit=10, seed=2
    )
    assert_is_shadow_of(shadow, reduced_state(prepare, range(3), 4))


def test_noise_in_the_preparation_is_not_replaced_by_a_gaussian_state():
    def prepare():
        qp.IsingXX(np.pi / 2, [0, 1])
        qp.PhaseFlip(0.5, 0)

    shadow = collect(prepare, qp.device("flo.matchgate", wires=2), 50, seed=1)
    assert shadow.expval(qp.Z(0) @ qp.Z(1)) == (1, 0)


def test_mid_circuit_measurement_on_default_qubit():
    device = qp.device("default.qubit", wires=3, seed=0)
    assert_is_shadow_of(
        collect(measuring, device, 500, seed=1), reduced_state(measuring, range(3), 4)
    )


def test_postselection_that_drops_shots_is_refused():
    def prepare():
        qp.Hadamard(0)
        qp.measure(0, postselect=1)

    with pytest.raises(qp.exceptions.DeviceError, match="Postselection"):
        collect(prepare, qp.device("default.qubit", wires=2), 40, shots_per_circuit=20, seed=1)


def test_a_wrapped_matchgate_device_keeps_its_noise():
    device = qp.noise.insert(qp.device("flo.matchgate", wires=2), qp.BitFlip, 1.0, position="end")
    shadow = collect(lambda: None, device, 60, seed=1)
    clean = collect(lambda: None, qp.device("flo.matchgate", wires=2), 60, seed=1)
    assert shadow.expval(qp.Z(0)).value == -clean.expval(qp.Z(0)).value != 0


@pytest.mark.many_cases
@pytest.mark.parametrize("name", ["flo.matchgate", "lightning.qubit"])
@pytest.mark.parametrize(
    ("labels", "device_wires", "wires"),
    [
        ([0, 1, 2], None, None),
        ([0, 1, 2], None, [1, 2]),
        ([0, 1, 2], 5, [1, 2, 3]),
        (["c", 1, "a"], None, ["c", 1, "a"]),
        (["c", 1, "a"], None, [1, "a"]),
        (["c", 1, "a"], ["x", "c", 1, "a"], ["c", 1]),
    ],
)
def test_devices_that_are_wider_or_have_no_wires(name, labels, device_wires, wires):
    device = qp.device(name, wires=device_wires)
    shadow = collect(
        lambda: entangle(labels), device, 1500, wires=wires, shots_per_circuit=5, seed=3
    )
    assert shadow.wires.tolist() == (wires or labels)
    density = reduced_state(lambda: entangle(labels), shadow.wires, [*labels, 3])
    assert_is_shadow_of(shadow, density)


def test_wires_in_another_order_than_the_devices():
    shadow = collect(entangle, qp.device("lightning.qubit", wires=3), 600, wires=[2, 0, 1], seed=1)
    assert_is_shadow_of(shadow, reduced_state(entangle, [2, 0, 1], 3))


def along_another_line():
    qp.X(0)
    qp.IsingXY(1.5, [0, 2])
    qp.IsingXX(1.2, [2, 1])


def interacting():
    along_another_line()
    qp.ControlledPhaseShift(2.0, [0, 1])


def ising_chain():
    qp.RX(1.0, 1)
    qp.IsingZZ(0.9, [0, 1])
    qp.RX(0.7, 0)


@pytest.mark.parametrize(
    ("prepare", "wires"),
    [
        (along_another_line, [0, 2, 1]),
        (along_another_line, [0, 2]),
        (along_another_line, [0, 1, 2]),
        (entangle, [2, 0, 1]),
        (interacting, [0, 2, 1]),
        (ising_chain, [0, 1, 2]),
    ],
)
def test_flo_matchgate_takes_any_order_of_wires_and_other_frames(prepare, wires):
    device = qp.device("flo.matchgate", wires=3)
    shadow = collect(prepare, device, 2000, wires=wires, shots_per_circuit=20, seed=1)
    assert_is_shadow_of(shadow, reduced_state(prepare, wires, 3))


def test_a_gaussian_state_is_prepared_once(monkeypatch):
    calls = []
    device = qp.device("flo.matchgate", wires=3)
    monkeypatch.setattr(type(device), "execute", lambda *args: calls.append("execute"))
    collect(lambda: calls.append(entangle()), device, 5000)
    assert calls == [None]


def test_nothing_leaks_into_a_circuit_that_is_being_recorded():
    with qp.queuing.AnnotatedQueue() as queue:
        for name in ("default.qubit", "flo.matchgate"):
            collect(entangle, qp.device(name, wires=3), 2, ensemble="haar").rdm(1)
    assert not queue.queue


@pytest.mark.parametrize("ensemble", dense.ENSEMBLES)
def test_circuits_go_out_in_batches_at_the_synthesised_gate_counts(ensemble):
    n, device = 5, Watched(5)
    collect(lambda: None, device, 21, ensemble=ensemble, shots_per_circuit=3, seed=1, batch_size=3)
    assert [len(job) for job in device.jobs] == [3, 3, 1]
    plan = flo.shadows.Plan(range(n), 21, ensemble=ensemble, shots_per_circuit=3, seed=1)
    expected, _ = flo.synthesize(list(plan.tapes(lambda: None, entangler=None)))
    for sent, tape in zip(sum(map(list, device.jobs), []), expected, strict=True):
        assert sent.shots.total_shots == 3
        assert sent.operations == [op for op in tape.operations if op.name != "Identity"]
        assert sum(len(op.wires) == 2 for op in sent.operations) <= n * (n - 1)


def test_matching_circuits_are_short():
    n = 32
    tapes = list(flo.shadows.Plan(range(n), 20, seed=1).tapes(lambda: None))
    assert np.mean([sum(len(op.wires) == 2 for op in t.operations) for t in tapes]) < 0.22 * n**2


@pytest.mark.parametrize("ensemble", ["matching", "clifford"])
def test_every_matching_is_equally_likely(ensemble):
    pairs = np.sort(np.abs(draw(ensemble, 3, 1, range(6000))).reshape(-1, 3, 2)) @ [8, 1]
    _, counts = np.unique(np.sort(pairs), axis=0, return_counts=True)
    assert len(counts) == 15
    assert chisquare(counts).pvalue > 0.01
    assert chisquare(counts, 400 + np.linspace(-80, 80, 15)).pvalue < 1e-6


@given(
    st.sampled_from(dense.ENSEMBLES), st.integers(1, 40), st.integers(0, 300), st.integers(1, 300)
)
def test_a_circuit_depends_only_on_the_seed_and_its_index(ensemble, n, start, count):
    whole = draw(ensemble, n, 5, range(start + count))
    assert np.array_equal(draw(ensemble, n, 5, range(start, start + count)), whole[start:])


def test_seeds_are_pinned():
    shadow = collect(entangle, qp.device("flo.matchgate", wires=3), 3000, seed=7)
    (part,) = shadow._parts
    assert part.circuits[0].tolist() == [-1, 4, -2, 5, 6, 3]
    assert (
        hashlib.sha256(part.circuits.tobytes() + part.bits.tobytes()).hexdigest()[:8] == "d4be2de8"
    )
    angles = flo.shadows.Plan(range(2), 1, ensemble="haar", seed=7)._circuits
    np.testing.assert_allclose(angles[0, :2], [2.885555668, 1.489995755], atol=1e-8)


@pytest.mark.parametrize("name", ["flo.matchgate", "lightning.qubit", "default.mixed"])
def test_the_seed_alone_fixes_the_shadow(name):
    device = qp.device(name, wires=3, seed=1)
    before = device._rng.bit_generator.state, np.random.get_state()[1].tolist()  # noqa: NPY002
    first, again, other = (collect(entangle, device, 12, seed=seed) for seed in (1, 1, 2))
    assert dense.identical(first, again)
    assert not np.array_equal(first.bits, other.bits)
    assert before == (device._rng.bit_generator.state, np.random.get_state()[1].tolist())  # noqa: NPY002


def test_long_work_shows_a_progress_bar(monkeypatch, capsys):
    device = qp.device("flo.matchgate", wires=2)
    monkeypatch.setattr(_runner, "PATIENCE", 1e6)
    collect(lambda: None, device, 30)
    monkeypatch.setattr(_runner, "PATIENCE", 0)
    collect(lambda: None, device, 30, progress=False)
    assert capsys.readouterr().err == ""
    collect(lambda: None, device, 30)
    assert "30/30" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"prepare": qp.X(0)}, TypeError, "prepare must be a quantum function"),
        ({"prepare": qp.QNode(lambda: qp.state(), Watched(2))}, TypeError, "not QNode"),
        ({"prepare": lambda: qp.expval(qp.Z(0))}, ValueError, "must only apply gates"),
        ({"prepare": lambda: qp.RX([0.1, 0.2], 0)}, ValueError, "broadcast"),
        ({"prepare": lambda: qp.X(5)}, ValueError, r"wires \[5\] are not among"),
        ({"device": "default.qubit"}, TypeError, "qp.device"),
        ({"device": Watched(None)}, ValueError, "pass wires="),
        ({"device": Watched(None), "prepare": lambda: qp.X(2)}, ValueError, "pass wires="),
        ({"snapshots": 0}, ValueError, "snapshots must be a positive integer"),
        ({"snapshots": 2.5}, ValueError, "snapshots must be a positive integer"),
        ({"snapshots": 10**13}, ValueError, "memory limit"),
        ({"shots_per_circuit": 3}, ValueError, "multiple of shots_per_circuit=3"),
        ({"snapshots": 10**9, "shots_per_circuit": 10**9}, ValueError, "memory limit"),
        ({"wires": 2}, TypeError, r"range\(2\)"),
        ({"wires": {0, 1}}, TypeError, "no order"),
        ({"wires": []}, ValueError, "number of wires"),
        ({"wires": range(10**9)}, ValueError, "at most 8192"),
        ({"wires": [0, "a"]}, ValueError, r"\['a'\] are not among"),
        ({"ensemble": "pauli"}, ValueError, "ensemble must be one of"),
        ({"entangler": "SWAP"}, ValueError, "entangler must be one of"),
        ({"batch_size": 0}, ValueError, "batch_size must be a positive integer"),
        ({"executor": 4}, TypeError, "get_executor"),
        ({"seed": -1}, ValueError, "seed must be"),
        ({"prepare": lambda: QNODE()}, ValueError, "applies none"),
        ({"prepare": partial(QNODE)}, ValueError, "applies none"),
        ({"prepare": lambda: QNODE() and None}, ValueError, "applies none"),
        ({"prepare": lambda: entangle}, ValueError, "applies none"),
        ({"prepare": lambda gate=qp.X(0): gate}, ValueError, "applies none"),  # noqa: B008
        ({"prepare": lambda: (qp.X(q) for q in range(2))}, ValueError, "applies none"),
    ],
)
def test_bad_input_is_refused_before_the_device_is_used(changes, error, message):
    arguments = {"prepare": lambda: None, "device": Watched(2), "snapshots": 10} | changes
    with pytest.raises(error, match=message):
        collect(**arguments)
    assert not getattr(arguments["device"], "jobs", [])
