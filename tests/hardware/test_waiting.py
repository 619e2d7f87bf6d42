"""Other threads go on while a run waits in a provider's queue."""

import threading

import pennylane as qp
import pytest

import pennylane_flo as flo
from pennylane_flo._pennylane import _queuing
from tests.hardware.backends import line
from tests.hardware.services import BraketService, IBMService

pytestmark = pytest.mark.filterwarnings(
    "ignore:Since backends now support:DeprecationWarning",
    "ignore:.*has no QubitProperties:UserWarning",
)


def waiting_device(provider, in_queue):
    if provider == "qiskit.remote":
        return IBMService("ManilaV2", in_queue).device(["a", "b"])
    if provider == "braket":
        service = BraketService()
        service.in_queue = in_queue
        return service.device(["a", "b"], verbatim=True)
    if provider == "qiskit.aer":
        backend = line(2, noise_info=False)
        run = backend.run
        backend.run = lambda *args, **options: in_queue() or run(*args, **options)
        return qp.device(provider, wires=["a", "b"], backend=backend)

    class Queued(qp.devices.DefaultQubit):
        def execute(self, circuits, execution_config=None):
            in_queue()
            return super().execute(circuits, execution_config)

    return Queued(wires=["a", "b"])


@pytest.mark.parametrize("provider", ["qiskit.remote", "qiskit.aer", "braket", "any other"])
def test_a_qnode_in_another_thread_runs_meanwhile(provider):
    @qp.qnode(qp.device("flo.matchgate", wires=1))
    def flipped():
        qp.X(0)
        return qp.expval(qp.Z(0))

    def in_queue():
        assert not _queuing._LOCK._is_owned()
        assert device.wires.tolist() == ["a", "b"]
        thread = threading.Thread(target=lambda: values.append(flipped()))
        thread.start()
        thread.join()

    values, device = [], waiting_device(provider, in_queue)
    with qp.queuing.AnnotatedQueue() as outer:
        assert len(flo.shadows.collect(lambda: qp.X("a"), device, 2)) == 2
    assert values and set(values) == {-1} and not outer.queue


def test_a_simulator_keeps_the_lock_while_it_builds_operators(monkeypatch):
    def simulate(*args, run=qp.devices.default_qubit._simulate_wrapper, **options):
        held.append(_queuing._LOCK._is_owned())
        return run(*args, **options)

    held = []
    monkeypatch.setattr(qp.devices.default_qubit, "_simulate_wrapper", simulate)
    flo.shadows.collect(lambda: None, qp.device("default.qubit", wires=2), 2)
    assert held == [True, True]
