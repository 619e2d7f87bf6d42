"""Taking the circuits out, and handing the bit strings back."""

import pickle
from collections import Counter

import numpy as np
import pennylane as qp
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import pennylane_flo as flo
from pennylane_flo.shadows import Plan
from pennylane_flo.templates import ENTANGLERS
from tests.shadows import dense


def test_a_plan_outlives_its_process(tmp_path):
    state, wires = dense.random_state(3, 1), ["b", 0, ("a", 1)]
    plan = Plan(wires, 3000, shots_per_circuit=10)
    plan.save(tmp_path / "plan.npz")
    tapes = plan.tapes(lambda: qp.StatePrep(state, wires), entangler="CZ")
    assert {op.name for tape in tapes for op in tape.operations if len(op.wires) == 2} == {"CZ"}
    results = qp.execute(tapes, qp.device("lightning.qubit", wires=wires, seed=1))
    shadow = Plan.load(tmp_path / "plan.npz").shadow(results)
    assert dense.identical(shadow, plan.shadow(results))
    assert shadow.wires.tolist() == wires


@pytest.mark.parametrize("ensemble", dense.ENSEMBLES)
def test_a_plan_has_the_circuits_of_collect(ensemble):
    options = {"ensemble": ensemble, "shots_per_circuit": 2, "seed": 3}
    device = qp.device("flo.matchgate", wires=3)
    shadow = flo.shadows.collect(lambda: None, device, 14, batch_size=3, **options)
    bits = shadow.bits.reshape(7, 2, 3)
    plan = Plan(range(3), 14, **options)
    assert dense.identical(plan.shadow(bits), shadow)
    assert dense.identical(plan[2:5].shadow(bits[2:5]), shadow[2:5])


@pytest.mark.parametrize("entangler", ENTANGLERS)
@pytest.mark.parametrize("ensemble", [*dense.ENSEMBLES, "passive"])
def test_a_stored_plan_gives_its_circuits_in_every_entangler(ensemble, entangler, tmp_path):
    plan = Plan(["b", 0, "a"], 2, ensemble=ensemble, seed=1)
    plan.save(tmp_path / "plan.npz")
    tapes = Plan.load(tmp_path / "plan.npz").tapes(lambda: None, entangler=entangler)
    assert {op.name for tape in tapes for op in tape.operations if len(op.wires) == 2} == {
        entangler
    }
    for tape, whole in zip(tapes, plan.tapes(lambda: None, entangler=None), strict=True):
        ours, theirs = (qp.matrix(own, wire_order=plan.wires) for own in (tape, whole))
        assert abs(np.vdot(ours, theirs)) == pytest.approx(8)


@pytest.mark.parametrize("filled", [[], [2], [3, 0]])
def test_openqasm_keeps_the_order_of_the_bits(filled):
    plan, results = Plan(range(4), 60, seed=1), []
    for tape in plan.tapes(lambda: [qp.X(q) for q in filled], entangler="CZ"):
        circuit = QuantumCircuit.from_qasm_str(qp.to_openqasm(tape))
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        results.append(max((p, bits[::-1]) for bits, p in state.probabilities_dict().items())[1])
    signs = np.sign(plan.shadow(results).expval([qp.Z(q) for q in range(4)]).value)
    assert signs.tolist() == [-1 if q in filled else 1 for q in range(4)]
    assert all(tape.wires == plan.wires for tape in plan.tapes(lambda: None)[:20])


def test_the_tapes_run_on_the_matchgate_device_and_on_braket():
    plan = Plan(range(3), 40, seed=1)
    tapes = plan.tapes(lambda: qp.X(1), entangler=None)
    counted = [tape.copy(measurements=[qp.counts(wires=plan.wires)]) for tape in tapes]
    for name, batch in [("flo.matchgate", tapes), ("braket.local.qubit", counted)]:
        shadow = plan.shadow(qp.execute(batch, qp.device(name, wires=3)))
        assert np.sign(shadow.expval([qp.Z(q) for q in range(3)]).value).tolist() == [1, -1, 1]


def test_the_tapes_add_no_gate_to_the_preparation_and_can_be_pickled():
    plan = Plan([2, 1, 0], 3, seed=1)
    tapes = pickle.loads(pickle.dumps(plan.tapes(lambda: qp.BasisState([1, 1], [0, 1]))))
    assert [tape.operations[0].name for tape in tapes] == 3 * ["BasisState"]
    assert "Identity" not in {op.name for tape in tapes for op in tape.operations}
    shadow = plan.shadow(qp.execute(tapes, qp.device("default.mixed", wires=3)))
    assert shadow.expval(qp.Z(0) @ qp.Z(1) @ qp.Z(2)).value == 1


def test_every_form_of_results():
    plan = Plan(range(3), 4, shots_per_circuit=2, seed=1)
    strings = [["011", "011"], ["100", "110"]]
    bits = np.array([[list(map(int, string)) for string in entry] for entry in strings])
    for results in (strings, map(Counter, strings), bits.tolist(), bits > 0, bits * 1.0):
        assert np.array_equal(plan.shadow(results).bits, bits.reshape(4, 3))
    single = Plan(range(3), 2, seed=1)
    for results in (["011", "100"], bits[:, 0], bits[:, :1]):
        assert np.array_equal(single.shadow(results).bits, bits[:, 0])


def test_the_shadow_does_not_share_memory_with_the_user():
    bits = np.zeros((2, 1, 2), np.uint8)
    shadow = Plan(range(2), 2).shadow(bits)
    bits += 1
    shadow.bits[:] = 1
    assert not shadow.bits.any()


@pytest.mark.parametrize(
    ("results", "message"),
    [
        (np.zeros((3, 2, 3)), "plan's 2 circuits, not 3"),
        (np.zeros((2, 3, 2)), r"shape is \(3, 2\)"),
        (np.zeros((2, 6)), r"shape is \(6,\)"),
        (-np.ones((2, 2, 3)), "holds -1"),
        (np.full((2, 2, 3), 256), "holds 256"),
        ([["011", "011"], ["011", "01x"]], r"results\[1\] must hold shots of 3 bits"),
        ([["011", "011"], ["011", "01"]], r"results\[1\]"),
        ([{"011": 2}, {"011": 10**12}], "counts add up"),
        ([{"011": 2}, {"011": 0.5, "000": 1.5}], r"results\[1\]"),
    ],
)
def test_results_that_do_not_fit_are_refused(results, message):
    with pytest.raises(ValueError, match=message):
        Plan(range(3), 4, shots_per_circuit=2).shadow(results)


@pytest.mark.parametrize("index", [0, slice(5, 9), slice(None, None, -1)])
def test_bad_slices(index):
    plan = Plan(range(2), 4)
    for whole in (plan, plan.shadow(np.zeros((4, 2)))):
        with pytest.raises((TypeError, ValueError), match="slice"):
            whole[index]
