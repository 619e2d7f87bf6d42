"""Shadows and benchmarks on threads, processes and Dask."""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pennylane as qp
import pytest
from dask.distributed import Client, LocalCluster

import pennylane_flo as flo
from pennylane_flo.shadows import collect
from tests.benchmarking.noise import pauli_noise
from tests.project.lean import hide_extras
from tests.shadows import dense
from tests.shadows.devices import Watched
from tests.shadows.preparations import entangle, measuring


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "threads":
        with ThreadPoolExecutor(3) as pool:
            yield pool
    elif request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), hide_extras) as pool:
            yield pool
    else:
        options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
        with (
            LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
            Client(cluster) as client,
        ):
            client.run(hide_extras, ["dask"])
            yield client.get_executor()


def lambda_noise(device):
    noise = {qp.noise.op_in([qp.IsingXX, qp.CNOT]): lambda op, **_: qp.BitFlip(0.3, op.wires[0])}
    return qp.add_noise(device, qp.NoiseModel(noise))


def used(device):
    qp.QNode(lambda: qp.expval(qp.Z(0)), device)()
    return device


@pytest.mark.parametrize(
    ("name", "wrap", "prepare"),
    [
        ("flo.matchgate", used, entangle),
        ("flo.matchgate", lambda_noise, measuring),
        ("lightning.qubit", used, entangle),
        ("default.mixed", lambda_noise, entangle),
    ],
)
def test_workers_do_not_change_the_shadow(executor, name, wrap, prepare):
    device, options = wrap(qp.device(name, wires=3)), {"seed": 4, "batch_size": 4}
    shared = collect(prepare, device, 22, executor=executor, **options)
    assert dense.identical(shared, collect(prepare, device, 22, **options))


def test_workers_do_not_change_a_benchmark(executor):
    device = qp.device("flo.matchgate", wires=2)
    options = {"shots": 20, "seed": 1, "batch_size": 5, "noise": pauli_noise}
    shared, alone = (
        flo.benchmarking.run(device, [1, 2], 3, executor=own, **options) for own in (executor, None)
    )
    np.testing.assert_array_equal(shared.signals, alone.signals)


def test_batches_do_not_share_their_random_numbers(executor):
    device = qp.device("default.qubit", wires=1, seed=1)
    options = {"shots_per_circuit": 40, "batch_size": 1, "executor": executor}
    bits = collect(lambda: qp.Hadamard(0), device, 240, **options).bits.reshape(6, 40)
    assert len(np.unique(bits, axis=0)) == 6


def test_a_device_that_cannot_be_copied_is_refused():
    device = Watched(2)
    device.session = threading.Lock()
    with ThreadPoolExecutor(1) as pool, pytest.raises(TypeError, match="Leave out executor"):
        collect(lambda: None, device, 2, executor=pool)
