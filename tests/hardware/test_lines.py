"""The choice of qubits, against a search of all lines and on IBM's stored calibrations."""

from itertools import pairwise, permutations
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st
from qiskit.circuit import Measure
from qiskit.circuit.library import CZGate
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator

import pennylane_flo as flo
from pennylane_flo.hardware import _lines, best_line
from pennylane_flo.shadows import collect
from tests.hardware.backends import Recording, line, remote
from tests.hardware.services import IBMService, snapshot

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning",
    "ignore:Since backends now support:DeprecationWarning",
    "ignore:.*has no QubitProperties:UserWarning",
)


def coupler_errors(backend, qubits):
    return np.array([backend.target["cz"][pair].error for pair in pairwise(qubits)])


def success(backend, qubits):
    """The chance of no error, if each coupler is used once for each qubit."""
    readout = [1 - backend.target["measure"][qubit,].error for qubit in qubits]
    return np.prod(1 - coupler_errors(backend, qubits)) ** len(qubits) * np.prod(readout)


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_no_line_of_a_small_machine_is_better(seed, n):
    rng, graph = np.random.default_rng(seed), nx.gnm_random_graph(6, 8, seed=seed)
    errors = {pair: 1 if rng.random() < 0.2 else rng.uniform(0, 0.05) for pair in graph.edges}
    errors |= {pair[::-1]: error for pair, error in errors.items()}
    target = Target(num_qubits=6)
    target.add_instruction(CZGate(), {p: InstructionProperties(error=e) for p, e in errors.items()})
    readout = {(qubit,): InstructionProperties(error=rng.uniform(0, 0.2)) for qubit in graph}
    target.add_instruction(Measure(), readout)
    backend = SimpleNamespace(name="small", target=target)

    lines = [way for way in permutations(graph, n) if nx.is_path(graph, way)]
    if best := max((success(backend, way) for way in lines), default=0):
        found = best_line(backend, n)
        assert tuple(found) in lines and success(backend, found) == pytest.approx(best, rel=1e-12)
    else:
        with pytest.raises(ValueError, match=f"No line of {n} "):
            best_line(backend, n)


def test_a_long_line_on_torino():
    qubits = best_line(torino := snapshot("Torino"), 56)
    assert len(set(qubits)) == 56 and all(type(qubit) is int for qubit in qubits)
    assert coupler_errors(torino, qubits).sum() < 0.21


def test_the_longest_line_on_torino(monkeypatch):
    """A search of all lines finds none beyond 88. Narrow beams must still find that one."""
    monkeypatch.setattr(_lines, "_CHEAP_BEAM", 20)
    monkeypatch.setattr(_lines, "_ROOMY_BEAM", 100)
    qubits = best_line(torino := snapshot("Torino"), 88)
    assert len(set(qubits)) == 88 and coupler_errors(torino, qubits).max() < 1


def test_a_backend_without_couplers_or_errors():
    assert best_line(AerSimulator(), 3) == [0, 1, 2]
    assert best_line(line(5, noise_info=False), 3) == [0, 1, 2]


@pytest.mark.parametrize(
    ("n", "message"), [(0, "positive integer"), (2.5, "positive integer"), (134, "has 133 qubits")]
)
def test_bad_lengths(n, message):
    with pytest.raises(ValueError, match=message):
        best_line(snapshot("Torino"), n)


def test_a_device_is_not_a_backend():
    with pytest.raises(TypeError, match="device.backend"):
        best_line(qp.device("default.qubit"), 2)


def test_shadows_and_benchmarking_run_on_the_best_line():
    service = IBMService("Torino")
    collect(lambda: None, service.device(3), 2)
    flo.benchmarking.run(service.device(3), [1, 2], 2, shots=1, entangler="CZ")
    assert service.measured_qubits() == [best_line(service.machine, 3)] * 10


def with_dead(backend, *pairs):
    for pair in [*pairs, *(pair[::-1] for pair in pairs)]:
        backend.target["cx"][pair].error = 1
    return backend


def test_a_run_is_refused_if_every_line_has_a_dead_coupler():
    device = remote(backend := with_dead(line(5), (1, 2)), 4)
    with pytest.raises(ValueError, match=r"dead coupler.*\(1, 2\).*initial_layout"):
        collect(lambda: None, device, 1)
    with pytest.raises(ValueError, match="dead coupler"):
        flo.benchmarking.run(device, [1, 2], 2, shots=1)
    assert not backend.log.circuits


def test_a_dead_coupler_in_the_users_layout_gets_a_warning():
    backend = with_dead(line(5), (1, 2))
    with pytest.warns(UserWarning, match=r"dead coupler.*\(1, 2\)") as caught:
        collect(lambda: None, remote(backend, initial_layout=[1, 2, 3]), 1)
    assert [w.filename for w in caught if "dead" in str(w.message)] == [__file__]
    collect(lambda: None, remote(backend, initial_layout=[2, 3, 4]), 1)


def test_a_gate_goes_around_a_dead_coupler():
    ring = with_dead(Recording([(0, 1), (1, 2), (2, 3), (3, 0)]), (3, 0))
    collect(lambda: qp.CNOT([0, 3]), remote(ring, 4), 1)
    (circuit,) = ring.log.circuits
    pairs = [{circuit.find_bit(q).index for q in gate.qubits} for gate in circuit.data]
    assert {0, 1} in pairs and {0, 3} not in pairs


def test_a_resumed_run_keeps_qubits_that_have_died_and_says_so(tmp_path):
    path, later = tmp_path / "run.npz", with_dead(line(3), (0, 1))
    collect(lambda: None, remote(line(3)), 1, checkpoint=path)
    assert len(collect(lambda: None, remote(later), 1, checkpoint=path)) == 1
    with pytest.warns(UserWarning, match="dead coupler"):
        assert len(collect(lambda: None, remote(later), 2, checkpoint=path)) == 2
    assert later.measured_qubits() == {(0, 1, 2)}
