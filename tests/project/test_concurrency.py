import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numba
import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from pennylane_flo._kernels._threads import thread_count
from tests.project.lean import PRELUDE, hide_extras
from tests.project.processes import many_threads
from tests.project.tables import ROOT


def job(seed, n=80):
    """Wide enough that the kernels start threads of their own."""

    @qp.qnode(qp.device("flo.matchgate", wires=n, seed=seed))
    def circuit(t, measure):
        qp.BasisState(np.arange(n) % 2, range(n))
        qp.RY(0.3, 0)
        flo.HaarActiveFLO(wires=range(n), seed=seed)
        for q in range(n - 1):
            qp.adjoint(qp.IsingXY)(t, [q, q + 1])
        return measure()

    def energy():
        return qp.expval(qp.sum(*(qp.Z(q) @ qp.Z(q + 1) for q in range(n - 1))))

    slope = qp.grad(circuit, argnums=0)(0.4, energy)
    return np.append(qp.set_shots(circuit, 20)(0.4, qp.sample), [circuit(0.4, energy), slope])


def test_threads_get_the_serial_results():
    expected, interval = [job(seed) for seed in range(4)], sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            results = list(pool.map(job, 3 * [*range(4)]))
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_allclose(results, 3 * expected, rtol=0, atol=1e-12)


def test_the_thread_count_survives_braket(monkeypatch):
    expected = flo.sample_active(300, seed=1)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", -1)  # As Braket's import does.
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    assert thread_count() == numba.config.NUMBA_DEFAULT_NUM_THREADS
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    assert thread_count() == 3
    np.testing.assert_array_equal(flo.sample_active(300, seed=1), expected)


def compare_with_workers(method):
    expected = [job(seed) for seed in range(2)]
    with ProcessPoolExecutor(2, multiprocessing.get_context(method), hide_extras) as pool:
        np.testing.assert_allclose(list(pool.map(job, range(2))), expected, rtol=0, atol=1e-12)


def wait_for_a_jitted_qnode_while_recording():
    """JAX defers a call whose input is not ready, and runs it on a thread of its own."""
    import jax

    from pennylane_flo._pennylane import _queuing

    device = qp.device("flo.matchgate", wires=1)

    @qp.qnode(device)
    def cosine(t, convert=lambda t: t):
        qp.RY(np.pi / 2, 0)
        qp.U3(0.0, convert(t), 0.0, 0)  # It is read when its values arrive, which takes the lock.
        return qp.expval(qp.X(0))

    jitted, slow = jax.jit(cosine), jax.jit(lambda m: (m @ m @ m).trace() / len(m))
    matrix = jax.numpy.eye(1500)
    jitted(slow(matrix)).block_until_ready()
    assert cosine(jitted(slow(matrix))) == pytest.approx(np.cos(np.cos(1)), abs=1e-6)

    _queuing._PATIENCE = 0.1
    with pytest.raises(Exception, match="jax.block_until_ready"):
        cosine(matrix, lambda m: np.asarray(jitted(slow(m))))


def in_a_new_process(call, prelude=""):
    """This process may have started JAX, which cannot be forked; and a deadlock must end."""
    program = f"{prelude}import {__name__} as tests; tests.{call}"
    command = [sys.executable, "-c", program]
    subprocess.run(command, cwd=ROOT, env=many_threads(), check=True, timeout=300)


@pytest.mark.parametrize(
    "method", [m for m in multiprocessing.get_all_start_methods() if m != "forkserver"]
)
def test_worker_processes_get_the_serial_results(method):
    in_a_new_process(f"compare_with_workers({method!r})", PRELUDE)


def test_a_deferred_jitted_qnode_does_not_deadlock():
    in_a_new_process("wait_for_a_jitted_qnode_while_recording()")
