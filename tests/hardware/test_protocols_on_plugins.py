"""Shadows and benchmarking on the plugins' own simulators and fake backends."""

import warnings
from itertools import pairwise

import cirq
import numpy as np
import pennylane as qp
import pytest
from braket.circuits import Gate
from braket.circuits.noise_model import GateCriteria, NoiseModel as BraketNoise
from braket.circuits.noises import TwoQubitDepolarizing
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveState
from qiskit_aer.noise import NoiseModel, depolarizing_error

import pennylane_flo as flo
from pennylane_flo.shadows import collect, load
from tests.hardware.backends import Recording, assert_measures_exactly, line, remote
from tests.shadows import dense

pytestmark = pytest.mark.filterwarnings(
    "ignore:Since backends now support:DeprecationWarning",
    "ignore:.*has no QubitProperties:UserWarning",
)

FIDELITY = (4 * (0.95**2 * 15 / 16 + 1 / 16) + 1) / 5
"""Of a step on two wires: two CNOTs, each of which depolarises both wires with the chance 0.05."""


def aer_noise():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.05, 2), "cx")
    return model


class CirqNoise(cirq.NoiseModel):
    def noisy_operation(self, operation):
        if len(operation.qubits) == 1:
            return operation
        return [operation, cirq.depolarize(0.05 * 15 / 16, n_qubits=2)(*operation.qubits)]


def noisy_device(name):
    if name == "qiskit.aer":
        return qp.device(name, wires=2, noise_model=aer_noise())
    if name == "qiskit.remote":
        return remote(AerSimulator(noise_model=aer_noise()), 2, optimization_level=3)
    if name == "cirq.simulator":
        simulator = cirq.DensityMatrixSimulator(noise=CirqNoise(), seed=1)
        return qp.device(name, wires=2, simulator=simulator)
    model = BraketNoise().add_noise(TwoQubitDepolarizing(0.05 * 15 / 16), GateCriteria(Gate.CNot))
    return qp.device(name, wires=2, backend="braket_dm", noise_model=model)


@pytest.mark.parametrize(
    "name", ["qiskit.aer", "qiskit.remote", "cirq.simulator", "braket.local.qubit"]
)
def test_benchmarking_sees_the_noise_of_every_step(name):
    # Not every plugin's shots can be seeded. The value scatters by 0.008; merged steps give 1.
    result = flo.benchmarking.run(noisy_device(name), [1, 4], 5, shots=800, seed=1)
    assert abs(result.fidelity.value - FIDELITY) < 0.04


@pytest.mark.parametrize("name", ["qiskit.aer", "qiskit.remote"])
def test_gates_that_add_up_to_nothing_are_run(name):
    def idle():
        qp.CNOT([0, 1])
        qp.CNOT([0, 1])

    backend = line(2, noise_info=False)
    device = qp.device(name, wires=2, backend=backend)
    flo.benchmarking.run(device, [1, 3], 2, shots=5, seed=1, noise=idle)
    assert [circuit.count_ops()["cx"] for circuit in backend.log.circuits] == [4, 4, 12, 12] * 2


@pytest.mark.parametrize(
    ("name", "options"), [("qiskit.aer", {}), ("qiskit.remote", {"optimization_level": 3})]
)
@pytest.mark.parametrize(("entangler", "gate"), [("CNOT", "cx"), ("CZ", "cz")])
def test_the_entangler_is_not_exchanged_for_another_native_gate(name, options, entangler, gate):
    backend = line(2, noise_info=False, basis_gates=["cx", "cz", "rz", "sx"])
    device = qp.device(name, wires=2, backend=backend, **options)
    flo.benchmarking.run(device, [1, 3], 2, shots=5, seed=1, entangler=entangler)
    assert [c.count_ops().get(gate) for c in backend.log.circuits] == [2, 2, 6, 6] * 2


@pytest.mark.parametrize("name", ["qiskit.aer", "qiskit.remote"])
def test_a_barrier_in_the_preparation(name):
    def prepare():
        qp.X("b")
        qp.Barrier(["b", 7])
        qp.Barrier()

    device = qp.device(name, wires=["b", 0, 7], backend=line(3, noise_info=False))
    assert_measures_exactly(collect(prepare, device, 6, seed=1), [-1, 1, 1])


def distant_gates():
    qp.X(0)
    qp.IsingXX(1.0, [0, 2])
    qp.SWAP([0, 1])


def test_a_run_and_its_calibration_meet_the_same_qubits():
    backend, options = line(7), {"shots_per_circuit": 250, "ensemble": "clifford"}
    device = remote(backend)
    shadow = collect(lambda: qp.X(0), device, 1500, seed=1, **options)
    vacuum = collect(lambda: None, remote(backend), 1500, seed=2, **options)
    collect(distant_gates, device, 4, seed=3)
    (qubits,) = backend.measured_qubits()
    assert set(np.diff(qubits)) in ({1}, {-1})
    assert dense.agrees(shadow.expval(qp.Z(0) @ qp.Z(1) @ qp.Z(2), calibration=vacuum), -1, 3)
    assert not dense.agrees(shadow.expval(qp.Z(0) @ qp.Z(1) @ qp.Z(2)), -1, 3)
    assert device._transpile_args == {}


@pytest.mark.parametrize(
    ("couplings", "options"),
    [
        ([(0, 1), (0, 2), (0, 3)], {}),  # No line of four qubits.
        (list(pairwise(range(6))), {"initial_layout": [3, 1, 2, 4]}),
        (list(pairwise(range(6))), {"layout_method": "dense", "optimization_level": 3}),
    ],
)
def test_routed_gates_leave_every_wire_on_its_qubit(couplings, options):
    def prepare():
        qp.BasisState([1, 0, 0, 0], range(4))
        qp.CNOT([0, 3])
        qp.Toffoli([3, 0, 1])
        qp.SWAP([0, 2])

    backend = Recording(couplings, noise_info=False)
    shadow = collect(prepare, remote(backend, 4, **options), 8, seed=1)
    (qubits,) = backend.measured_qubits()
    assert list(qubits) == options.get("initial_layout", list(qubits))
    assert_measures_exactly(shadow, [1, -1, -1, -1])


@pytest.mark.many_cases
@pytest.mark.parametrize("labels", [[2, 0, 1], ["b", 0, 7]])
@pytest.mark.parametrize(
    "name", ["qiskit.remote", "qiskit.aer", "cirq.simulator", "braket.local.qubit"]
)
def test_the_devices_wires_may_have_any_labels(name, labels):
    options = {"backend": line(5, noise_info=False)} if name == "qiskit.remote" else {}
    device = qp.device(name, wires=labels, **options)
    for wires in (labels, labels[1:]):
        shadow = collect(lambda: qp.X(0), device, 6, wires=wires, seed=1)
        assert_measures_exactly(shadow, [-1 if wire == 0 else 1 for wire in wires])
    assert device.wires.tolist() == labels


@pytest.mark.parametrize(
    "name", ["qiskit.remote", "qiskit.aer", "cirq.simulator", "braket.local.qubit"]
)
def test_mid_circuit_measurements_take_the_devices_idle_wires(name):
    def prepare():
        qp.BasisState([1, 0], [0, "b"])
        qp.H("b")
        qp.cond(qp.measure("b"), qp.X)("b")
        qp.Barrier()
        qp.cond(qp.measure(0, reset=True), qp.X)(7)

    options = {"backend": line(5, noise_info=False)} if "qiskit" in name else {}
    wires = ["b", 0, 7]
    device = qp.device(name, wires=["spare", *wires, 3], **options)
    assert_measures_exactly(collect(prepare, device, 6, wires=wires, seed=1), [1, 1, -1])
    with pytest.raises(qp.exceptions.WireError, match="needs 2 of them where the device has 1"):
        collect(prepare, qp.device(name, wires=[*wires, 3], **options), 6, wires=wires)


def test_the_qubits_of_a_state_vector_stay_in_their_order():
    def device(**options):
        return qp.device("qiskit.aer", wires=3, backend="aer_simulator_statevector", **options)

    with pytest.raises(ValueError, match="initial_layout"):
        collect(lambda: qp.X(0), device(initial_layout=[2, 0, 1]), 6)
    coupled = device(compile_backend=(bent := Recording([(0, 2), (2, 1)], noise_info=False)))
    bent.target.add_instruction(SaveState, name="save_state")
    assert_measures_exactly(collect(lambda: qp.X(0), coupled, 6, seed=1), [-1, 1, 1])


@pytest.mark.parametrize(
    "options",
    [
        {"initial_layout": [0, 2, 4]},
        {"initial_layout": {}},
        {"approximation_degree": 0.9},
        {"approximation_degree": None},
    ],
)
def test_options_that_would_bias_the_result_are_refused_by_name(options):
    device = remote(backend := line(5), **options)
    with pytest.raises(ValueError, match=next(iter(options))):
        collect(lambda: None, device, 2)
    with pytest.raises(ValueError, match=next(iter(options))):
        flo.benchmarking.run(device, [1, 2], 2, shots=1)
    assert not backend.log.circuits


def test_a_calibration_on_other_qubits_is_refused(tmp_path):
    here, there = (remote(line(4), 2, initial_layout=qubits) for qubits in ([0, 1], [2, 3]))
    collect(lambda: None, here, 2).save(tmp_path / "shadow.npz")
    with pytest.raises(ValueError, match=r"qubits \[0, 1\], and its calibration on \[2, 3\]"):
        load(tmp_path / "shadow.npz")[:2].rdm(1, calibration=collect(lambda: None, there, 2))


def test_a_join_across_qubits_warns_that_no_calibration_fits():
    here, there = (remote(line(4), 2, initial_layout=qubits) for qubits in ([0, 1], [2, 3]))
    first, second, third = (collect(lambda: None, device, 1) for device in (here, here, there))
    with warnings.catch_warnings(action="error"):
        both = first.join(second)
    with pytest.warns(UserWarning, match=r"qubits \[0, 1\] and \[2, 3\]"):
        assert both.join(third).snapshots == 3


def test_every_finished_job_is_kept_and_a_resumed_run_stays_on_its_qubits(tmp_path):
    path, first = tmp_path / "run.npz", line(9, limit=3)
    with pytest.raises(ConnectionError) as failure:
        collect(lambda: qp.X(0), remote(first), 5, checkpoint=path)
    assert len(load(path)) == len(failure.value.shadow) == 3

    drifted, fresh = line(9, seed=2), line(9, seed=2)  # Other qubits are the best ones now.
    collect(lambda: qp.X(0), remote(fresh), 1)
    with pytest.raises(ValueError, match="other settings: initial_layout"):
        collect(lambda: qp.X(0), remote(drifted, initial_layout=[3, 5, 4]), 5, checkpoint=path)
    assert len(collect(lambda: qp.X(0), remote(drifted), 5, checkpoint=path)) == 5
    assert len(drifted.log.circuits) == 2
    assert drifted.measured_qubits() == first.measured_qubits() != fresh.measured_qubits()


@pytest.mark.parametrize(
    ("name", "method"),
    [("cirq.simulator", "generate_samples"), ("braket.local.qubit", "_run_task")],
)
def test_cirq_and_braket_keep_every_finished_job(name, method, monkeypatch):
    device = qp.device(name, wires=2)
    target = getattr(device, "target_device", device)
    jobs = iter([getattr(target, method)] * 3 + [lambda *args, **kwargs: 1 / 0])
    monkeypatch.setattr(target, method, lambda *args, **kwargs: next(jobs)(*args, **kwargs))
    with pytest.raises(ZeroDivisionError) as failure:
        collect(lambda: None, device, 5)
    assert len(failure.value.shadow) == 3
