"""No shot that came back is lost, whatever ends a run."""

import errno
import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest
from dask.distributed import Client, LocalCluster
from hypothesis import given, strategies as st
from pennylane.wires import Wires

import pennylane_flo as flo
from pennylane_flo._protocols import _runner
from pennylane_flo._protocols._checkpoint import locked
from pennylane_flo.device import MatchgateDevice
from pennylane_flo.shadows import Plan, collect, load
from tests.benchmarking.noise import dense_truth, pauli_noise
from tests.effort import examples
from tests.project.lean import PRELUDE
from tests.protocols.files import rewrite
from tests.shadows import dense
from tests.shadows.devices import Watched

HERE = Path(__file__).parent


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


def start(path, device=None, snapshots=10, **changes):
    options = {"seed": 1, "batch_size": 3, "checkpoint": path} | changes
    return collect(lambda: qp.X(0), device or Watched(2), snapshots, **options)


def circuits_of(shadow):
    return np.vstack([part.circuits for part in shadow._parts])


class Hooked(Watched):
    """Passes the number and the results of each job through `hook`."""

    def __init__(self, hook):
        super().__init__(2)
        self.hook = hook

    def execute(self, circuits, execution_config=None):
        results = super().execute(circuits, execution_config)
        return self.hook(len(self.jobs), list(results)) or results


def test_a_second_run_is_refused_by_the_files_name(path):
    def intrude(job, results):
        for name, seed in [(path, 1), (path.with_name("link.npz"), 2)]:
            with pytest.raises(ValueError, match=f"{name.name} is in use"):
                start(name, Watched(2, limit=0), seed=seed)
        assert job == 1 or len(load(path)) == 3 * (job - 1)

    path.with_name("link.npz").symlink_to(path)
    assert dense.identical(start(path, Hooked(intrude)), start(None))
    assert sorted(os.listdir(path.parent)) == ["link.npz", "run.npz"]


def test_killed_runs_lose_nothing_and_leave_nothing_in_the_way(path):
    """The first is killed as it renames its archive, and the second during its fourth job."""
    program = """
import os, sys
import pennylane as qp
from pennylane_flo.shadows import collect
from tests.shadows.devices import Watched

for kill in ("replace", "job"):
    if not (child := os.fork()):
        if kill == "replace":
            os.replace = lambda *names: os._exit(9)
        device = Watched(2, 3, kill=True)
        collect(lambda: qp.X(0), device, 10, seed=1, batch_size=3, checkpoint=sys.argv[1])
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
"""
    subprocess.run([sys.executable, "-c", PRELUDE + program, path], cwd=HERE.parents[1], check=True)
    assert sorted(os.listdir(path.parent)) == ["run.npz", "run.npz.journal", "run.npz.lock"]
    assert dense.identical(load(path), start(None)[:9])
    assert dense.identical(start(path, Watched(2, limit=1), seed=None), start(None))
    assert os.listdir(path.parent) == ["run.npz"]
    with np.load(path) as file:
        assert file["bits_0"].shape == (10, 1, 2)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_worker_that_outlives_a_killed_run_does_not_hold_its_lock(path):
    from_test, to_worker = os.pipe()
    if not (run := os.fork()):
        with locked(path, Wires([0, 1])):
            if not os.fork():  # As a process pool does.
                os.close(to_worker)
                os.read(from_test, 1)
            else:
                time.sleep(0.2)  # The worker has started.
            os._exit(9)
    try:
        assert os.waitstatus_to_exitcode(os.waitpid(run, 0)[1]) == 9
        assert len(start(path)) == 10
    finally:
        os.close(to_worker)
        os.close(from_test)


def as_after_a_kill(path):
    """Put back the files that a run had before its last job, and return the journal."""
    files = {}
    start(path, Hooked(lambda *_: files.update({f: f.read_bytes() for f in path.parent.iterdir()})))
    for file, content in files.items():
        file.write_bytes(content)
    return path.with_name("run.npz.journal")


def test_a_journal_that_was_cut_off_keeps_its_whole_lines(path):
    journal, whole = as_after_a_kill(path), start(None)
    content = journal.read_bytes()
    for size in [*range(0, len(content), 97), len(content) - 1]:
        journal.write_bytes(content[:size])
        assert dense.identical(load(path), whole[: 3 + 3 * content[:size].count(b"\n")])
    assert dense.identical(start(path), whole)


def test_no_changed_byte_of_a_journal_changes_the_data(path):
    journal, whole = as_after_a_kill(path), start(None)
    content, noticed = journal.read_bytes(), 0
    for at in range(0, len(content), 23):
        journal.write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
        with warnings.catch_warnings(record=True, action="always") as caught:
            shadow = load(path)
        kept = [0, 1, 2, 6, 7, 8] if at < len(content) / 2 else range(6)
        kept = kept if caught else range(9)
        assert np.array_equal(shadow.bits, whole.bits[kept])
        assert np.array_equal(circuits_of(shadow), circuits_of(whole)[kept])
        noticed += any("run.npz.journal is damaged" in str(w.message) for w in caught)
    assert noticed > len(content) / 23 / 4
    journal.write_bytes(content[10:])
    with pytest.warns(UserWarning, match="damaged in 1 of its 2 lines"):
        assert dense.identical(start(path), whole)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_journal_that_outlived_its_run_adds_nothing(path, seed):
    journal = as_after_a_kill(path)
    content = journal.read_bytes()
    path.unlink()
    shadow = start(path, snapshots=6 if seed == 2 else 10, seed=seed)
    assert dense.identical(shadow, start(None, snapshots=len(shadow), seed=seed))
    journal.write_bytes(content)
    assert dense.identical(load(path), shadow)


@pytest.mark.parametrize("finished", [[[0, 9]], [[5, 10], [0, 5]], [[-1, 9]], [0, 10], None])
def test_a_damaged_list_of_finished_circuits_is_refused(path, finished):
    start(path)
    rewrite(path, {"run": {"settings": {}, "entropy": "0x1", "finished": finished}})
    with pytest.raises(ValueError, match="damaged"):
        start(path)


def test_the_bytes_written_grow_with_the_batches_and_not_with_their_square(tmp_path, monkeypatch):
    written, savez = [], np.savez
    monkeypatch.setattr(np, "savez", lambda f, **a: (savez(f, **a), written.append(f.tell())))
    device, totals = qp.device("flo.matchgate", wires=4), []
    for batches in (5, 50):
        start(tmp_path / f"{batches}.npz", device, 200 * batches, batch_size=200)
        totals.append(sum(written) - sum(totals))
    assert totals[1] < 11 * totals[0]


@examples(15)
@given(st.lists(st.tuples(*[st.integers(1, k) for k in (12, 5, 4)]), min_size=2, max_size=3))
def test_a_run_resumes_and_grows_with_any_batch_size(tmp_path_factory, calls):
    path, kept = tmp_path_factory.mktemp("run") / "run.npz", np.empty((0, 2))
    plan = Plan(range(2), 12, seed=1)
    for snapshots, batch_size, limit in calls:
        device = Watched(2, limit)
        try:
            assert len(start(path, device, snapshots, batch_size=batch_size)) == snapshots
        except ConnectionError:
            assert len(device.jobs) == limit
        shadow = load(path)
        assert len(shadow) == len(kept) + sum(map(len, device.jobs))
        assert np.array_equal(shadow.bits[: len(kept)], kept)
        assert np.array_equal(circuits_of(shadow), plan._circuits[: len(shadow)])
        assert os.listdir(path.parent) == ["run.npz"]
        kept = shadow.bits


def test_a_finished_run_is_read_without_writing(path, monkeypatch):
    shadow = start(path)
    monkeypatch.setattr(os, "open", None)
    assert dense.identical(start(path, Watched(2, limit=0)), shadow)


def test_short_and_missing_results_leave_the_others_in_their_batch(path):
    def spoil(job, results):
        return [results[0][:1], np.empty((0, 2)), results[2]] if job == 1 else None

    with pytest.warns(UserWarning, match="returned 17 of the 24 shots"):
        shadow = start(path, Hooked(spoil), 24, shots_per_circuit=4)
    assert (len(shadow), shadow.snapshots) == (5, 17) and dense.identical(load(path), shadow)
    assert shadow.expval(qp.Z(0) @ qp.Z(1)).value == pytest.approx(-1)
    device = Watched(2)
    with pytest.warns(UserWarning, match="returned 21 of the 24 shots"):
        resumed = start(path, device, 24, shots_per_circuit=4)
    assert [len(job) for job in device.jobs] == [1]
    assert np.array_equal(circuits_of(resumed), Plan(range(2), 6, seed=1)._circuits)


def test_a_device_that_returns_no_bits_ends_the_run():
    device = Hooked(lambda job, results: [np.full((1, 2), 0.5)] * 3 if job == 2 else None)
    with pytest.raises(qp.exceptions.DeviceError, match="no shots.*holds 0.5") as failure:
        start(None, device)
    assert len(failure.value.shadow) == 3


@pytest.mark.parametrize("failing_job", [1, 3, 4])
def test_what_cannot_be_written_is_handed_over_on_the_exception(path, monkeypatch, failing_job):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill_disk(job, results):
        if job == failing_job:
            monkeypatch.setattr(os, "fsync", full)

    with pytest.raises(OSError, match="Not all of them could be written") as failure:
        start(path, Hooked(fill_disk))
    monkeypatch.undo()
    whole = start(None)
    assert dense.identical(failure.value.shadow, whole[: 3 * failing_job])
    assert failing_job == 1 or len(load(path)) >= 3 * (failing_job - 1)
    failure.value.save_checkpoint(elsewhere := path.with_name("elsewhere.npz"))
    assert dense.identical(start(elsewhere, Watched(2, limit=4 - failing_job)), whole)


def test_a_run_without_a_checkpoint_resumes_from_the_one_that_its_exception_writes(path):
    with pytest.raises(ConnectionError) as failure:
        start(None, Watched(2, limit=2))
    failure.value.save_checkpoint(path)
    with pytest.raises(ValueError, match="other settings: prepare"):
        collect(lambda: qp.X(1), Watched(2), 10, checkpoint=path)
    assert dense.identical(start(path, Watched(2, limit=2)), start(None))


def test_a_benchmark_that_cannot_be_analysed_hands_over_its_shots(path):
    def run(device, **options):
        return flo.benchmarking.run(device, [1, 2], 2, shots=9, noise=lambda: qp.Z(0), **options)

    losing = Hooked(lambda job, results: [results[0][:0], *results[1:]] if job == 1 else None)
    with pytest.warns(UserWarning, match="63 of the 72"), pytest.raises(ValueError) as failure:
        run(losing)
    failure.value.save_checkpoint(path)
    result = run(device := Hooked(lambda job, results: None), checkpoint=path)
    assert [*map(len, device.jobs)] == [1]
    np.testing.assert_array_equal(result.signals, flo.benchmarking.load(path).signals)


def test_an_interrupt_leaves_everything_in_the_one_file(path):
    def interrupt(job, results):
        if job == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        start(path, Hooked(interrupt))
    assert os.listdir(path.parent) == ["run.npz"] and len(load(path)) == 9


@contextmanager
def dask_client(threads=2):
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    options |= {"processes": False, "protocol": "tcp://", "threads_per_worker": threads}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        yield client


def test_dask_stops_after_a_failure_and_tries_again_when_it_is_asked(path, monkeypatch):
    def run_batch(task, backend, entropy, indices, run=_runner._run_batch):
        calls.append(indices)
        if len(calls) in (3, 6):
            raise ConnectionError("The device went offline.")
        return run(task, backend, entropy, indices)

    calls = []
    monkeypatch.setattr(_runner, "_run_batch", run_batch)
    with dask_client(threads=1) as client:
        with pytest.raises(ConnectionError) as failure:
            start(path, snapshots=30, executor=client.get_executor())
        assert len(calls) == 3 and len(failure.value.shadow) == len(load(path)) == 6
        shadow = start(path, snapshots=30, executor=client.get_executor(retries=1))
    assert len(calls) == 12
    np.testing.assert_array_equal(shadow.bits, start(None, snapshots=30).bits)


@pytest.mark.parametrize("kind", ["threads", "dask"])
def test_a_batch_that_is_under_way_when_another_fails_is_kept(path, kind, monkeypatch):
    def run_batch(task, backend, entropy, indices, run=_runner._run_batch):
        if indices.start:
            assert begun.wait(30)
            failed.set()
            raise ConnectionError("The device went offline.")
        begun.set()
        assert failed.wait(30)
        time.sleep(0.5)  # The failure reaches the caller first.
        return run(task, backend, entropy, indices)

    begun, failed = threading.Event(), threading.Event()
    monkeypatch.setattr(_runner, "_run_batch", run_batch)
    with ExitStack() as stack, pytest.raises(ConnectionError):
        if kind == "dask":
            executor = stack.enter_context(dask_client()).get_executor()
        else:
            executor = stack.enter_context(ThreadPoolExecutor(2))
        start(path, snapshots=4, executor=executor)
    assert len(load(path)) == 3


def benchmark(path, device, sequences=5, **changes):
    options = {"shots": 20, "seed": 1, "batch_size": 5, "checkpoint": path} | changes
    return flo.benchmarking.run(device, [1, 2], sequences, **options)


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_benchmark_is_analysed_resumed_and_grown(path, version):
    """Each file holds 15 of the 20 circuits of `benchmark`."""
    path.write_bytes((HERE / f"benchmark-v{version}.npz").read_bytes())
    with np.load(path) as file:
        bits = file["bits_0"]
    assert dense.agrees(flo.benchmarking.load(path).signals, 1)
    result = benchmark(path, device := Watched(2), 6, batch_size=4)
    assert [len(job) for job in device.jobs] == [4, 4, 1]
    np.testing.assert_array_equal(flo.benchmarking.load(path).signals, result.signals)
    with np.load(path) as file:
        assert len(file["bits_0"]) == 24 and np.array_equal(file["bits_0"][:15], bits)


def test_files_of_format_version_2_stay_readable(path):
    """A killed run of 20 snapshots, whose second circuit failed and whose third fell short."""
    for suffix in ("", ".journal"):
        Path(f"{path}{suffix}").write_bytes((HERE / f"checkpoint-v2.npz{suffix}").read_bytes())
    kept = load(path)
    assert (len(kept), kept.snapshots) == (8, 15)
    with pytest.warns(UserWarning, match="19 of the 20"):
        shadow = start(path, device := Watched(2), 20, shots_per_circuit=2)
    assert [len(job) for job in device.jobs] == [1, 1]
    assert np.array_equal(np.delete(shadow.bits, [2, 3, 17, 18], axis=0), kept.bits)
    assert repr(Plan.load(HERE / "plan-v2.npz")) == "<Plan: 2 circuits of 3 shots on 3 wires>"


def test_a_half_finished_benchmark_has_honest_errors(path):
    class Losing(MatchgateDevice):
        """Loses a third of its jobs, shortens another third, and fails in the second batch."""

        batches = 0

        def execute(self, circuits, execution_config=None):
            self.batches += 1
            if self.batches > 1:
                raise ConnectionError
            results = super().execute(circuits, execution_config)
            return [bits[: k % 3 * 100] for k, bits in enumerate(results)]

    scores, fidelity = [], dense_truth(pauli_noise, 2)[1]
    for seed in range(12):
        with pytest.raises(ConnectionError) as failure:
            options = {"shots": 200, "seed": seed, "noise": pauli_noise, "batch_size": 61}
            benchmark(None, Losing(wires=2), 40, **options)
        value, stderr = failure.value.result.fidelity
        scores.append((value - fidelity) / stderr)
    assert abs(np.mean(scores)) < 0.9 and 0.5 < np.std(scores) < 1.7
    failure.value.save_checkpoint(path)
    assert flo.benchmarking.load(path).fidelity == (value, stderr)


def test_a_benchmark_with_too_few_sequences_says_so(path):
    with pytest.raises(ConnectionError):
        benchmark(path, Watched(2, limit=1))
    with pytest.raises(ValueError, match="only 1 so far. Resume"):
        flo.benchmarking.load(path)


@pytest.mark.parametrize("entangler", ["IsingZZ", "IsingXY", "SISWAP"])
def test_a_run_in_native_gates_resumes_in_the_same_gates(path, entangler):
    def gates(*devices):
        tapes = [tape for device in devices for job in device.jobs for tape in job]
        return [op.name for tape in tapes for op in tape.operations if len(op.wires) > 1]

    options = {"entangler": entangler, "ensemble": "passive"}
    with pytest.raises(ConnectionError):
        start(path, first := Watched(2, limit=1), **options)
    with pytest.raises(ValueError, match=f"entangler \\('{entangler}' then, 'CNOT' now\\)"):
        start(path, ensemble="passive")
    shadow = start(path, second := Watched(2), **options)
    assert gates(first, second) == [entangler] * (10 if entangler == "IsingXY" else 20)
    assert (shadow.bits.sum(axis=1) == 1).all()

    plan = Plan(range(2), 10, ensemble="passive", seed=1)
    tapes = plan.tapes(lambda: qp.X(0), entangler=entangler)
    assert {op.name for op in tapes[0].operations if len(op.wires) > 1} == {entangler}
    assert dense.identical(plan.shadow(shadow.bits[:, None]), shadow)

    path = path.with_name("benchmark.npz")
    with pytest.raises(ConnectionError):
        benchmark(path, first := Watched(2, limit=1), entangler=entangler)
    assert dense.agrees(benchmark(path, second := Watched(2), entangler=entangler).signals, 1)
    assert gates(first, second) == [entangler] * 60
