"""Shadows and benchmarking on the real Braket plugin, over a service in memory."""

import numpy as np
import pennylane as qp
import pytest
from braket.default_simulator import StateVectorSimulator
from braket.ir.openqasm import Program
from hypothesis import Phase, given, settings, strategies as st
from scipy.stats import unitary_group

import pennylane_flo as flo
from pennylane_flo.hardware import best_line
from pennylane_flo.hardware._native_gates import NativeGates
from pennylane_flo.shadows import Plan, collect, load
from tests.hardware.backends import assert_measures_exactly
from tests.hardware.services import BraketService, parsed

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*rests on rare circuits")

GATE_SETS = [
    ("cz", "prx"),
    ("gpi", "gpi2", "zz"),
    ("rx", "rz", "cz"),
    ("gpi", "gpi2", "ms"),
    ("rx", "rz", "iswap"),
    ("prx", "rz", "xx"),
]
HELD = [{"verbatim": True}, {"disable_qubit_rewiring": True}]
WITH_AND_WITHOUT_SETS = pytest.mark.parametrize("sets", [(100, 200_000), None])


def two_qubit_gates(source):
    return sum(len(qubits) == 2 for _, _, qubits in parsed(source)[0])


@pytest.mark.parametrize(
    ("prepare", "signs"), [(lambda: qp.X(0), [-1, 1, 1]), (lambda: None, [1, 1, 1])]
)
def test_a_state_without_an_angle_goes_into_a_program_set(prepare, signs):
    service = BraketService()
    with pytest.warns(UserWarning, match="verbatim=True or disable_qubit_rewiring=True"):
        assert_measures_exactly(collect(prepare, service.device(3), 8, seed=1), signs)
    assert service.tasks == [8]


def test_a_failed_program_costs_only_its_own_shots(tmp_path):
    service, options = BraketService(), {"seed": 1, "checkpoint": tmp_path / "run.npz"}
    service.fails, device = lambda number: number == 7, service.device(2, verbatim=True)
    with pytest.warns(UserWarning, match="returned 99 of the 100"), device.tracker as tracker:
        assert_measures_exactly(collect(lambda: qp.X(0), device, 100, **options), [-1, 1])
    assert tracker.totals["executions"] == tracker.totals["shots"] == 99
    assert len(collect(lambda: qp.X(0), device, 100, **options)) == 100
    assert service.tasks == [100, 1] and service.programs[-1] == service.programs[7]


@WITH_AND_WITHOUT_SETS
def test_a_task_without_shots_ends_the_run_with_the_providers_reason(sets):
    service = BraketService(sets=sets)
    service.fails = lambda number: number >= 4
    with pytest.raises(qp.exceptions.DeviceError, match="too warm") as failure:
        collect(lambda: None, service.device(2, verbatim=True), 9, batch_size=2)
    assert len(failure.value.shadow) == 4


def test_parallel_tasks_are_sent_again_and_outlast_each_others_errors():
    service = BraketService(sets=None)
    service.fails = lambda number: number == 1 or (number == 5 and 1 / 0)
    device = service.device(2, verbatim=True, parallel=True, max_parallel=3)
    with pytest.warns(UserWarning) as caught:
        assert len(collect(lambda: None, device, 6, seed=1)) == 5
    assert "ZeroDivisionError" in str(caught[0].message) and "5 of the 6" in str(caught[1].message)
    assert service.programs[3] == service.programs[1]


@pytest.mark.parametrize(
    ("limits", "shots", "tasks"),
    [((100, 200), 40, [5, 5, 2]), ((7, 200), 1, [7, 5]), ((7, 30), 40, [1] * 12)],
)
def test_tasks_keep_to_the_machines_limits(limits, shots, tasks):
    service = BraketService(sets=limits)
    device = service.device(2, verbatim=True)
    assert (
        collect(lambda: None, device, 12 * shots, shots_per_circuit=shots).snapshots == 12 * shots
    )
    assert service.tasks == tasks


@pytest.mark.parametrize(("sets", "shots"), [(None, 1), (None, 501), ((10, 9000), 501)])
def test_shots_that_no_task_takes_are_refused_before_any_is_sent(sets, shots):
    service = BraketService(sets=sets, shots=(100, 500))
    device = service.device(2, verbatim=True)
    with pytest.raises(ValueError, match="from 100 to 500 shots.*shots_per_circuit"):
        collect(lambda: None, device, shots, shots_per_circuit=shots)
    assert not service.tasks
    assert len(collect(lambda: None, device, 100, shots_per_circuit=100)) == 1


def far_apart():
    qp.BasisState([1, 0], ["b", 0])
    qp.CNOT(["b", 7])
    qp.SingleExcitation(np.pi, [0, 7])


@WITH_AND_WITHOUT_SETS
@pytest.mark.parametrize("options", HELD)
def test_held_qubits_are_those_of_the_best_line(options, sets):
    errors = {(1, 2): 0.03, (2, 5): 0.01, (3, 5): 0.01, (3, 4): 1}
    service = BraketService(errors=errors, sets=sets)
    shadow = collect(far_apart, service.device(["b", 0, 7], **options), 8, seed=1)
    assert_measures_exactly(shadow, [-1, -1, 1])
    assert service.measured_qubits() == {(2, 3, 5)} and shadow._qubits == [2, 5, 3]
    assert all("$" in source and "q[" not in source for source in service.programs)
    assert best_line(service.device(1)._device, 3) == [2, 5, 3]
    with pytest.raises(ValueError, match=r"dead coupler.*\(3, 4\).*No job was sent"):
        collect(lambda: None, service.device(5, **options), 1)


def test_labels_that_name_a_line_choose_the_qubits():
    service = BraketService(errors={(1, 2): 0.01, (2, 3): 0.01, (3, 4): 0.02, (4, 5): 1})
    shadow = collect(lambda: qp.X(4), service.device([4, 3, 2], verbatim=True), 8, seed=1)
    assert_measures_exactly(shadow, [-1, 1, 1])
    assert service.measured_qubits() == {(2, 3, 4)}
    with pytest.warns(UserWarning, match=r"dead coupler.*\(4, 5\)"):
        collect(lambda: None, service.device([4, 5], verbatim=True), 1)


def test_a_resumed_run_keeps_its_qubits(tmp_path):
    path = tmp_path / "run.npz"
    first = BraketService(errors={(1, 2): 0.02, (2, 3): 0.01})
    later = BraketService(errors={(1, 2): 0.01, (2, 3): 0.02})
    for snapshots, service in enumerate((first, later), 1):
        collect(lambda: None, service.device(2, verbatim=True), snapshots, checkpoint=path)
    assert first.measured_qubits() == later.measured_qubits() == {(2, 3)} and len(load(path)) == 2


@pytest.mark.parametrize("natives", GATE_SETS, ids="-".join)
class TestVerbatim:
    def test_a_shadow(self, natives):
        def prepare():
            far_apart()
            qp.cond(qp.measure("b"), qp.X)("b")

        service, wires = BraketService(natives), ["b", 0, 7]
        device = service.device(["spare", *wires], verbatim=True)
        assert_measures_exactly(collect(prepare, device, 6, wires=wires, seed=1), [1, -1, 1])

    def test_a_circuit_without_gates(self, natives):
        device = BraketService(natives).device(1, verbatim=True)
        assert collect(lambda: None, device, 4, seed=1).expval(qp.Z(0)) == (1, 0)

    def test_benchmarking_sees_every_gate(self, natives):
        service = BraketService(natives)
        service.depolarizing, per_step = 0.05, 4 if "iswap" in natives else 2
        result = flo.benchmarking.run(
            service.device(2, verbatim=True), [1, 4], 3, shots=800, seed=1
        )
        assert [*map(two_qubit_gates, service.programs[:4])] == [per_step * k for k in (1, 1, 4, 4)]
        assert result.fidelity.value == pytest.approx(0.75 * 0.95**per_step + 0.25, abs=0.03)


def test_verbatim_gates_that_add_up_to_nothing_are_run():
    def idle():
        qp.X(0)
        qp.X(0)

    service = BraketService()
    flo.benchmarking.run(service.device(1, verbatim=True), [1, 3], 2, shots=1, noise=idle)
    assert service.programs[2].count("prx(3.14159") >= 6


@pytest.mark.parametrize("entangler", ["CNOT", "IsingXX", "SISWAP", None])
def test_a_named_entangler_is_translated_and_brakets_simulator_reads_the_program(entangler):
    service, options = BraketService(("gpi", "gpi2", "zz")), {"ensemble": "haar", "seed": 2}
    collect(lambda: qp.X(0), service.device(2, verbatim=True), 1, entangler=entangler, **options)
    result = StateVectorSimulator().run(Program(source=service.programs[0]), shots=2000)
    (tape,) = Plan(range(2), 1, **options).tapes(lambda: qp.X(0))
    exact = abs(qp.matrix(tape, wire_order=[0, 1])[:, 0]) ** 2
    counts = np.bincount(np.array(result.measurements, int) @ [2, 1], minlength=4)
    assert result.measuredQubits == [1, 2] and abs(counts / 2000 - exact).max() < 0.07
    assert abs(exact[1] - exact[2]) > 0.2


def test_what_cannot_run_verbatim_is_refused_before_anything_is_sent():
    service = BraketService(("ecr", "v", "rz"))
    with pytest.raises(ValueError, match="disable_qubit_rewiring=True"):
        collect(lambda: None, service.device(2, verbatim=True), 2)
    rewired = service.device(2, disable_qubit_rewiring=True)
    with pytest.raises(ValueError, match="verbatim=True"):
        flo.benchmarking.run(rewired, [1, 2], 2, shots=1)
    assert not service.tasks and len(collect(lambda: None, rewired, 2)) == 2

    service = BraketService()
    with pytest.raises(qp.exceptions.DeviceError, match="BitFlip is not supported with verbatim"):
        collect(lambda: qp.BitFlip(0.1, 0), service.device(2, verbatim=True), 2)
    assert not service.tasks


ANGLES = st.integers(-9, 9).map(lambda k: k * np.pi / 4) | st.floats(-7, 7)
WIRES = st.permutations(range(3))
ONE_WIRE = [qp.X, qp.Y, qp.H, qp.S, qp.T, qp.SX, qp.Barrier]
TWO_WIRES = [qp.CNOT, qp.CY, qp.CZ, qp.ISWAP, qp.SISWAP, qp.SWAP, qp.ECR]
ROTATIONS = [qp.RX, qp.RY, qp.RZ, qp.IsingXX, qp.IsingYY, qp.IsingZZ, qp.IsingXY, qp.CRX]
GATES = st.one_of(
    st.builds(lambda gate, w: gate(w[:1]), st.sampled_from(ONE_WIRE), WIRES),
    st.builds(lambda gate, w: gate(w[:2]), st.sampled_from(TWO_WIRES), WIRES),
    st.builds(lambda g, t, w: g(t, w[: g.num_wires]), st.sampled_from(ROTATIONS), ANGLES, WIRES),
)


def assert_compiles(natives, operations):
    """The native gates equal the circuit but for Z rotations at the end."""
    gates = NativeGates.of("machine", natives).compiled(operations, qp.wires.Wires(range(3)))
    ours, theirs = (
        qp.matrix(qp.tape.QuantumScript([qp.I(0), *ops]), wire_order=range(3))
        for ops in (gates, [op for op in operations if op.name != "Barrier"])
    )
    np.testing.assert_allclose(abs(ours @ theirs.conj().T), np.eye(8), atol=1e-9)
    return gates


@pytest.mark.parametrize(
    "natives", [*GATE_SETS, ("gpi2", "cnot"), ("prx", "xy"), ("rx", "rz", "cz", "xy")], ids="-".join
)
class TestNativeGates:
    @settings(max_examples=5, phases=[Phase.generate])
    @given(st.lists(GATES, min_size=4, max_size=8))
    def test_random_circuits(self, natives, operations):
        assert_compiles(natives, operations)

    def test_every_rule(self, natives):
        operations = [gate([0, 1]) for gate in TWO_WIRES] + [qp.IsingZZ(-np.pi / 2, [2, 1])]
        operations += [gate(-2.0, [2, 1][: gate.num_wires]) for gate in ROTATIONS]
        turn = qp.QubitUnitary(unitary_group.rvs(2, random_state=1), 1)
        assert_compiles(natives, [gate for op in operations for gate in (op, turn)])


def test_a_run_of_one_qubit_gates_takes_one_prx():
    operations = [qp.Rot(0.1, 0.2, 0.3, q) for q in (0, 1, 2, 0)] + [
        qp.CZ([0, 1]),
        qp.T(0),
        qp.H(1),
    ]
    names = [gate.name for gate in assert_compiles(("cz", "prx"), operations)]
    assert names == ["PRx", "PRx", "CZ", "PRx", "PRx"]
