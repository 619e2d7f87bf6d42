"""Each private name of another library that the package uses has a test that fails if it goes."""

import copy
import pickle
import re
import threading

import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from pennylane_flo import _pennylane
from pennylane_flo._pennylane import _queuing
from tests.project.tables import ROOT


def test_the_lock_is_the_one_that_a_recording_holds():
    assert not _queuing._LOCK._is_owned()
    with qp.queuing.AnnotatedQueue():
        assert _queuing._LOCK._is_owned()
        with _queuing.giving_way():
            assert not _queuing._LOCK._is_owned()
        assert _queuing._LOCK._is_owned()


def test_foreign_threads_have_a_class_of_their_own():
    assert issubclass(threading._DummyThread, threading.Thread)


@pytest.mark.parametrize("name", ["default.qubit", "default.mixed", "lightning.qubit"])
@pytest.mark.parametrize("wrapped", [False, True])
def test_a_simulator_draws_from_the_generator_that_it_is_lent(name, wrapped):
    def draw(own_seed, lent_seed):
        device = qp.device(name, wires=1, seed=own_seed)
        device = qp.transforms.cancel_inverses(device) if wrapped else device
        assert len(_pennylane.device_layers(device)) == 1 + wrapped
        tape = qp.tape.QuantumScript([qp.H(0)], [qp.sample(wires=0)], shots=64)
        with _pennylane.reseeded(device, np.random.default_rng(lent_seed)):
            return qp.execute([tape], device)[0].tolist()

    assert draw(1, 5) == draw(2, 5) != draw(1, 6)


def test_a_seed_of_a_qiskit_simulator_is_seen():
    assert _pennylane.has_fixed_seed(qp.device("qiskit.aer", wires=1, seed_simulator=1))
    assert not _pennylane.has_fixed_seed(qp.device("qiskit.aer", wires=1))


def test_what_measurements_and_operators_tell():
    names = map(_pennylane.measurement_name, [qp.var(qp.Z(0)), qp.vn_entropy(0), qp.sample()])
    assert list(names) == ["var", "vn_entropy", "sample"]
    assert _pennylane.sample_dtype(qp.sample(dtype="int8")) == "int8"
    assert _pennylane.one_level(qp.RZ(0.5, "a")) == ((0.5,), (qp.wires.Wires("a"), ()))


@pytest.mark.parametrize(
    "op, size",
    [
        (qp.RX(0.1, 0), None),
        (qp.QubitChannel([np.eye(2)], 0), None),
        (qp.Rot(0.1, np.ones(3), 0.2, 0), 3),
        (qp.pow(qp.RX(0.1, 0), np.array([0.5, 1.5])), 2),
        (qp.RX(0.1, 0) @ qp.RY(np.ones(1), 1), 1),
        (qp.StatePrep(np.eye(2), 0), 2),
    ],
)
def test_the_batch_size_is_the_tapes_own(op, size):
    tape = qp.tape.QuantumScript([qp.RZ(0.3, 0), op, qp.X(1)])
    assert _pennylane.batch_size_of(tape) == tape.batch_size == size


def test_batches_that_do_not_match_are_still_refused():
    tape = qp.tape.QuantumScript([qp.RZ(np.ones(2), 0), qp.RZ(0.1, 0), qp.RZ(np.ones(3), 0)])
    with pytest.raises(ValueError, match="do not match"):
        _pennylane.batch_size_of(tape)


def test_templates_of_different_shapes_are_not_equal():
    states = [flo.SlaterDeterminant(np.eye(4, k), range(4)) for k in range(4)]
    angles = flo.sample_active(2, seed=1)
    circuits = [flo.HaarActiveFLO(a, wires=[0, 1]) for a in (angles, [angles] * 2, [angles] * 3)]
    for ops in (states, [*map(qp.adjoint, states)], circuits):
        same = [[qp.equal(a, copy.deepcopy(b)) for a in ops] for b in ops]
        np.testing.assert_array_equal(same, np.eye(len(ops)))
    assert not qp.equal(states[1], flo.SlaterDeterminant(np.eye(4, 1, -1), range(4)))


def test_snapshots_find_a_device_by_its_debugger():
    node = qp.QNode(
        lambda: (qp.Snapshot("z", qp.expval(qp.Z(0))), qp.probs(0))[1], qp.device("flo.matchgate")
    )
    with node.device.tracker as tracker:
        assert qp.snapshots(node)()["z"] == 1
    assert tracker.totals["simulations"] == 1


def test_local_functions_are_pickled():
    assert pickle.loads(_pennylane.pickled(lambda: 3))() == 3


def test_no_other_package_reads_a_private_name_of_another_library():
    foreign = r"\._(lock|shortname|dtype|check_batching|hyperparameters)\b|\"_(rng|kwargs)\""
    files = (ROOT / "pennylane_flo").rglob("*.py")
    users = {
        f.parent.name for f in files if re.search(f"(?<!self)({foreign})", f.read_text("utf-8"))
    }
    assert users == {"_pennylane"}
