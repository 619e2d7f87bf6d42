"""Files, checkpoints and joins lose nothing."""

import os
import pickle
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st

import pennylane_flo as flo
from pennylane_flo._protocols._archive import concatenate
from pennylane_flo._protocols._recording import fingerprint, record
from pennylane_flo.shadows import Plan, collect, load
from tests.protocols.files import rewrite
from tests.shadows import dense
from tests.shadows.devices import Watched

HERE = Path(__file__).parent


@pytest.fixture
def path(tmp_path):
    return tmp_path / "shadow.npz"


def random_shadow(wires=range(2), circuits=4, shots=1, seed=0, **options):
    plan = Plan(wires, circuits * shots, shots_per_circuit=shots, seed=seed, **options)
    return plan.shadow(np.random.default_rng(seed).integers(2, size=(circuits, shots, len(wires))))


labels = st.recursive(
    st.integers() | st.text(max_size=3) | st.floats(allow_nan=False),
    lambda inner: st.tuples(inner, inner),
    max_leaves=3,
)


@given(st.lists(labels, min_size=1, max_size=4, unique=True))
def test_round_trip_with_any_labels(tmp_path, wires):
    shadows = [random_shadow(wires, 3, k + 1, k, ensemble=e) for k, e in enumerate(dense.ENSEMBLES)]
    shadow = shadows[0].join(*shadows[1:])
    shadow.save(tmp_path / "no-suffix")
    assert dense.identical(load(tmp_path / "no-suffix"), shadow)
    assert repr(load(str(tmp_path / "no-suffix")).wires.tolist()) == repr(wires)
    assert os.listdir(tmp_path) == ["no-suffix"]


def test_labels_that_cannot_be_stored(path):
    wires = [np.int64(3), frozenset("a")]
    with pytest.raises(ValueError, match="frozenset.*cannot be stored"):
        random_shadow(wires).save(path)
    device = Watched(wires)
    with pytest.raises(ValueError, match="cannot be stored"):
        collect(lambda: None, device, 2, checkpoint=path)
    assert not device.jobs and not os.listdir(path.parent)


def test_files_of_format_version_1_stay_readable():
    """The files hold the state X("a"), SingleExcitation(1.0, ["a", 0]), in all three ensembles."""
    shadow = load(HERE / "shadow-v1.npz")
    assert (shadow.wires.tolist(), len(shadow), shadow.snapshots) == (["a", 0, ("b", 1)], 260, 580)
    operators = [qp.Z("a"), qp.X("a") @ qp.X(0)]
    plain_mean = np.mean([shadow[k : k + 1].expval(operators).value for k in range(260)], axis=0)
    np.testing.assert_allclose(plain_mean, [-0.452743672, -0.812884824], atol=1e-8)
    assert dense.agrees(shadow.expval(operators), [-np.cos(1.0), -np.sin(1.0)])
    assert repr(Plan.load(HERE / "plan-v1.npz")) == "<Plan: 2 circuits of 3 shots on 3 wires>"


def test_a_checkpoint_of_format_version_1_resumes(path):
    path.write_bytes((HERE / "checkpoint-v1.npz").read_bytes())
    device = Watched(2)
    shadow = start(path, device)
    assert len(device.jobs) == 2
    assert dense.identical(shadow[:6], load(HERE / "checkpoint-v1.npz"))


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    old = random_shadow()
    old.save(path)

    def full_disk(file, **arrays):
        file.write(b"PK")
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="No space"):
        random_shadow(seed=1).save(path)
    assert dense.identical(load(path), old)
    assert os.listdir(path.parent) == [path.name]


def test_every_truncation_is_named(path):
    random_shadow().save(path)
    content = path.read_bytes()
    for size in range(0, len(content), 7):
        path.write_bytes(content[:size])
        with pytest.raises(ValueError, match="truncated"):
            load(path)


def test_no_changed_byte_changes_the_data(path):
    shadow = random_shadow(ensemble="haar")
    shadow.save(path)
    content, refused = path.read_bytes(), 0
    for at in range(0, len(content), 3):
        path.write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
        try:
            assert dense.identical(load(path), shadow)
        except ValueError as error:
            refused += str(error).startswith(str(path))
    assert refused > len(content) / 4


class Trap:
    def __reduce__(self):
        return pytest.fail, ("The file was unpickled.",)


def huge(path):
    with np.load(path) as file:
        header = file["header"]
    np.savez(path, header=header)
    with zipfile.ZipFile(path, "a") as file, file.open("circuits_0.npy", "w") as member:
        description = {"descr": "<i2", "fortran_order": False, "shape": (10**12, 4)}
        np.lib.format.write_array_header_1_0(member, description)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("energy,error\n"), "not a pennylane-flo file"),
        (lambda path: np.savez(path, x=np.ones(3)), "not a pennylane-flo file"),
        (lambda path: np.savez(path, header=np.array([Trap()])), "not a pennylane-flo file"),
        (lambda path: rewrite(path, {"format": "other"}), "not a pennylane-flo file"),
        (lambda path: rewrite(path, {"version": 4}), "newer format.*Upgrade"),
        (lambda path: Plan(range(2), 2).save(path), "holds a plan.*Plan.load"),
        (lambda path: rewrite(path, {"wires": [0, 0]}), "damaged"),
        (lambda path: rewrite(path, {"wires": [0, 1, 2]}), "damaged"),
        (lambda path: rewrite(path, {"ensembles": ["haar"]}), "damaged"),
        (lambda path: rewrite(path, {"ensembles": ["matching"] * 2}), "damaged"),
        (lambda path: rewrite(path, bits_0=np.array([Trap()])), "damaged"),
        (lambda path: rewrite(path, bits_0=np.full((4, 1, 2), 2, np.uint8)), "damaged"),
        (lambda path: rewrite(path, circuits_0=np.full((4, 4), 9, np.int16)), "damaged"),
        (lambda path: rewrite(path, {"joined": True}), "damaged"),
        (lambda path: rewrite(path, {"joined": True}, runs=np.zeros(3, np.uint8)), "damaged"),
        (huge, "memory limit"),
    ],
)
def test_other_files_are_refused_with_the_cause(path, spoil, message):
    random_shadow().save(path)
    spoil(path)
    content = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        load(path)
    with pytest.raises(ValueError, match=message):
        start(path)
    assert path.read_bytes() == content


def prepare(angle=0.3, flip=False):
    qp.RX(angle, 0)
    outcome = qp.measure(0)
    qp.cond(~outcome if flip else outcome, qp.RY)(0.5, 1)


def start(path, device=None, **changes):
    options = {"prepare": prepare, "snapshots": 10, "seed": 1, "batch_size": 3} | changes
    return collect(device=device or Watched(2), checkpoint=path, **options)


@pytest.mark.parametrize("seed", [1, None])
def test_a_failed_run_keeps_its_batches_and_resumes(path, seed):
    with pytest.raises(ConnectionError):
        start(path, Watched(2, limit=2), seed=seed)
    kept, device = load(path), Watched(2)
    shadow = start(path, device, seed=seed)
    assert [len(job) for job in device.jobs] == [3, 1]
    assert dense.identical(shadow[:6], kept)
    assert dense.identical(start(path, Watched(2, limit=0), seed=seed), shadow)
    assert dense.identical(load(path), shadow)


class SecondBatchFails(ThreadPoolExecutor):
    """Finishes each batch as it is submitted, so that those after the failure are done too."""

    submitted = 0

    def submit(self, function, *arguments):
        self.submitted += 1
        future = super().submit(
            *((divmod, 1, 0) if self.submitted == 2 else (function, *arguments))
        )
        future.exception()
        return future


def test_an_executor_keeps_the_batches_that_finish_after_a_failure(path):
    with SecondBatchFails(1) as pool, pytest.raises(ZeroDivisionError):
        start(path, executor=pool)
    assert len(load(path)) == 7
    assert dense.identical(start(path), start(None))


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"shots_per_circuit": 2}, r"shots_per_circuit \(1 then, 2 now\)"),
        ({"ensemble": "haar"}, "ensemble"),
        ({"seed": 2}, "seed"),
        ({"wires": [1, 0]}, "wires"),
        ({"entangler": "CZ"}, "entangler"),
        ({"prepare": lambda: prepare(angle=0.30001)}, "prepare"),
        ({"prepare": lambda: prepare(flip=True)}, "prepare"),
        ({"device": qp.device("lightning.qubit", wires=2, seed=0)}, "device"),
        ({"device": qp.noise.insert(Watched(2), qp.RX, 0.1)}, "device"),
    ],
)
def test_other_settings_refuse_the_checkpoint_and_leave_it_whole(path, changes, name):
    with pytest.raises(ConnectionError):
        start(path, Watched(2, limit=1))
    content = path.read_bytes()
    with pytest.raises(ValueError, match=f"other settings: {name}"):
        start(path, **changes)
    assert path.read_bytes() == content


def test_a_saved_shadow_is_not_overwritten_as_a_checkpoint(path):
    random_shadow().save(path)
    with pytest.raises(ValueError, match="not a checkpoint"):
        start(path)
    assert dense.identical(load(path), random_shadow())


def test_a_checkpoint_that_cannot_be_written_fails_before_the_device_is_used(tmp_path):
    device = Watched(2)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        start(tmp_path / "missing" / "shadow.npz", device)
    assert not device.jobs


def test_fingerprints_tell_preparations_apart():
    def vector(k):
        return np.eye(2048)[k]

    preparations = [
        lambda: None,
        lambda: qp.X(0),
        lambda: qp.X("0"),
        lambda: qp.CNOT([0, 1]),
        lambda: qp.CNOT([1, 0]),
        lambda: qp.X(0) @ qp.Y(1),
        lambda: qp.Y(0) @ qp.X(1),
        lambda: qp.pow(qp.X(0), 0.5),
        lambda: qp.pow(qp.X(0), 0.25),
        lambda: qp.PauliRot(0.1, "XY", [0, 1]),
        lambda: qp.PauliRot(0.1, "YX", [0, 1]),
        lambda: qp.ctrl(qp.S(1), 0, control_values=0),
        lambda: qp.ctrl(qp.S(1), 0, control_values=1),
        lambda: qp.evolve(qp.X(0) + 2 * qp.Z(0), 0.1),
        lambda: qp.evolve(qp.X(0) + 3 * qp.Z(0), 0.1),
        lambda: qp.StatePrep(vector(1000), range(11)),
        lambda: qp.StatePrep(vector(1001), range(11)),
        lambda: qp.measure(0),
        lambda: qp.measure(0, reset=True),
        lambda: qp.cond([qp.measure(0), qp.measure(1)][0], qp.X)(2),
        lambda: qp.cond([qp.measure(0), qp.measure(1)][1], qp.X)(2),
        lambda: qp.cond(qp.measure(0) & ~qp.measure(1), qp.X)(2),
        lambda: qp.cond(qp.measure(0) > qp.measure(1) + 1, qp.X)(2),
        lambda: flo.HaarActiveFLO(wires=range(30), seed=1),
        lambda: flo.HaarActiveFLO(wires=range(30), seed=2),
    ]
    first, *again = ([fingerprint(record(p, "p")) for p in preparations] for _ in range(8))
    assert again == [first] * 7
    assert len(set(first)) == len(preparations)


def test_a_join_of_like_shots_is_the_mean_over_all_circuits():
    first = random_shadow(circuits=6, shots=4)
    second = random_shadow(circuits=3, shots=5, ensemble="haar")
    joined = first.join(second)
    assert (len(joined), joined.snapshots, len(first)) == (9, 39, 6)
    assert np.array_equal(joined.bits, np.vstack([first.bits, second.bits]))
    expected = (6 * first.covariance().value + 3 * second.covariance().value) / 9
    np.testing.assert_allclose(joined.covariance().value, expected, atol=1e-12)


@given(st.slices(9))
def test_slices_run_through_joined_shadows(index):
    joined = random_shadow(range(9), 2).join(*(random_shadow(range(9), k, seed=k) for k in (4, 3)))
    if range(9)[index] and range(9)[index].step > 0:
        assert np.array_equal(joined[index].bits, joined.bits[index])


def test_damage_to_the_header_of_a_long_array_is_named(tmp_path):
    """The checksum of a long array is only compared after its header has been parsed."""
    random_shadow(range(3), 3000).save(path := tmp_path / "shadow.npz")
    whole = path.read_bytes()
    start = whole.rindex(b"{'descr'")
    for position in range(start, whole.index(b"}", start) + 1):
        for byte in {*b"(,\n"} - {whole[position]}:
            path.write_bytes(whole[:position] + bytes([byte]) + whole[position + 1 :])
            with pytest.raises(ValueError, match="damaged"):
                flo.shadows.load(path)


def test_shadows_with_one_seed_pool_their_shots():
    short, long = random_shadow(circuits=30, shots=2), random_shadow(circuits=50)
    for joined in (short.join(long), long.join(short), short.join(long[:10], long[10:])):
        assert (len(joined), joined.snapshots) == (50, 110)
    assert dense.identical(long.join(long), long)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 9)), min_size=2, max_size=5))
def test_overlapping_stretches_count_each_circuit_once(stretches):
    whole = random_shadow(range(16), circuits=18)
    first, *others = (whole[start : start + size] for start, size in stretches)
    joined = first.join(*others)
    covered = {k for start, size in stretches for k in range(start, start + size)}
    assert (len(joined), joined.snapshots) == (len(covered), len(covered))
    once = np.mean([whole[k : k + 1].covariance().value for k in covered], axis=0)
    each = [joined[k : k + 1].covariance().value for k in range(len(joined))]
    np.testing.assert_allclose(np.mean(each, axis=0), once, atol=1e-12)


@pytest.mark.parametrize("n", [1, 2, 4, 40])
def test_a_checkpoint_with_a_gap_joins_the_whole(n):
    whole = random_shadow(range(n), 200)
    gapped = flo.shadows.Shadow(whole.wires, [concatenate(whole[:50]._parts + whole[90:]._parts)])
    for joined in (gapped.join(whole), whole.join(gapped)):
        assert (len(joined), joined.snapshots) == (200, 200)


@pytest.mark.parametrize("ensemble", ["matching", "clifford", "passive"])
@pytest.mark.parametrize(("n", "fewest"), [(2, 1), (3, 1), (4, 1), (4, 0), (5, 0), (6, 0)])
def test_two_runs_of_a_plan_are_pooled_whatever_shots_their_jobs_gave(n, fewest, ensemble):
    rng = np.random.default_rng(n)
    shots = rng.integers(fewest, 3, size=(2, 300))
    plan, other = (flo.shadows.Plan(range(n), 300, ensemble=ensemble, seed=s) for s in (1, 2))
    first, second = ([rng.integers(2, size=(k, n)) for k in own] for own in shots)
    joined = plan.shadow(first).join(plan.shadow(second))
    assert (len(joined), joined.snapshots) == (shots.any(axis=0).sum(), shots.sum())
    assert len(plan.shadow(first).join(other.shadow(second))) == np.count_nonzero(shots)


def reread(shadow, path):
    """The same data, with no memory of where they came from."""
    shadow.save(path)
    return load(path)


def run_of(plan, seed, shots=3):
    bits = np.random.default_rng(seed).integers(2, size=(len(plan), shots, len(plan.wires)))
    return plan.shadow(bits)


@pytest.mark.parametrize("ensemble", ["matching", "haar", "passive"])
@pytest.mark.parametrize("n", [1, 2, 4, 16])
def test_common_shots_count_once(n, ensemble, path):
    a = run_of(Plan(range(n), 300, ensemble=ensemble, seed=1), 1)
    for piece in (a[:200], a[7:8], a[::7], reread(a[:200], path), reread(a, path)[50:]):
        assert dense.identical(a.join(piece), a)
        assert piece.join(a).snapshots == 900


@pytest.mark.parametrize("from_files", [False, True])
@pytest.mark.parametrize("n", [2, 6])
def test_runs_of_one_plan_pool_but_each_counts_once(n, from_files, path):
    plan = Plan(range(n), 100, seed=1)
    a, b, c = run_of(plan, 1), run_of(plan, 2), run_of(plan, 3, shots=5)
    for shadows, snapshots in [
        ([a, b], 600),
        ([a.join(b), a], 600),
        ([b[30:], a.join(b)], 600),
        ([a.join(b), c.join(a[:60])], 1100),
        ([a.join(b[:50]), b.join(c)[25:], c], 1100),
    ]:
        first, *others = (reread(own, path) if from_files else own for own in shadows)
        assert (len(first.join(*others)), first.join(*others).snapshots) == (100, snapshots)


def test_a_resumed_checkpoint_holds_its_earlier_shots(path):
    device = qp.device("flo.matchgate", wires=3)
    early, late = (collect(lambda: qp.X(0), device, k, checkpoint=path) for k in (100, 250))
    assert dense.identical(late.join(early), late)


def test_separate_runs_pool_even_if_their_bits_agree():
    device = qp.device("flo.matchgate", wires=2)
    plan = Plan(range(2), 50, ensemble="passive", seed=1)
    assert plan.shadow(["00"] * 50).join(plan.shadow(["00"] * 50)).snapshots == 100
    # Counts list their shots sorted, so most shots of two runs agree place by place.
    plan = Plan(range(2), 40 * 200, shots_per_circuit=200, seed=1)
    tapes = plan.tapes(lambda: qp.X(0), entangler=None)
    tapes = [tape.copy(measurements=[qp.counts(wires=plan.wires)]) for tape in tapes]
    first, second = (plan.shadow(qp.execute(tapes, device)) for _ in range(2))
    assert first.join(second).snapshots == 16_000


@pytest.mark.parametrize("selection", [{"parity": 0}, {"particles": 1}, {"spin": 1}, [1], {}])
def test_a_damaged_postselection_is_named(path, selection):
    random_shadow().save(path)
    rewrite(path, {"postselection": selection})
    with pytest.raises(ValueError, match="is damaged"):
        load(path)


def test_a_shadow_that_has_calibrated_can_be_pickled():
    vacuum = collect(lambda: None, qp.device("flo.matchgate", wires=2), 500, seed=1)
    expected = vacuum.expval(qp.Z(0), calibration=vacuum)
    copy = pickle.loads(pickle.dumps(vacuum))
    assert copy.expval(qp.Z(0), calibration=copy) == expected


def test_a_slice_with_a_step_is_pooled():
    whole = random_shadow(range(12), 100)
    assert len(whole[::3].join(whole)) == 100


def test_a_checkpoint_tells_functions_inside_templates_apart():
    def digest(gate):
        step = qp.trotterize(lambda t, wires: gate(t, wires[0]))
        return fingerprint(record(lambda: step(0.3, wires=[0]), "prepare"))

    assert digest(qp.RX) == digest(qp.RX) != digest(qp.RY)


@pytest.mark.parametrize("n", [1, 2])
def test_circuits_that_agree_by_chance_stay_apart(n):
    shadows = [random_shadow(range(n), 200, seed=seed) for seed in range(20)]
    assert len(shadows[0].join(*shadows[1:])) == 4000


@pytest.mark.parametrize("value", [True, False, 1])
def test_a_file_descriptor_is_no_path(value):
    with pytest.raises(TypeError, match="checkpoint must be the name of a file"):
        collect(lambda: None, Watched(2), 10, checkpoint=value)
    for call in (load, Plan.load, random_shadow().save):
        with pytest.raises(TypeError, match="path must be the name of a file"):
            call(value)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    random_shadow().save("~/shadow.npz")
    assert dense.identical(load("~/shadow.npz"), load(tmp_path / "shadow.npz"))


def test_only_shadows_of_the_same_wires_join():
    with pytest.raises(ValueError, match=r"must have the wires \[0, 1\], in that order"):
        random_shadow().join(random_shadow([1, 0]))
    with pytest.raises(TypeError, match="must be a Shadow"):
        random_shadow().join([random_shadow()])
