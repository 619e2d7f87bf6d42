"""Programs and files of earlier releases keep working. Each folder here was written by one."""

import ast
import importlib
import inspect
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from tests.shadows import dense
from tests.shadows.devices import Watched

RELEASES = sorted(Path(__file__).parent.glob("release-*"))
NAMES = sorted({line for own in RELEASES for line in (own / "names.txt").read_text().splitlines()})

FIRST_Z = {
    "release-92e9734": [-0.25, 0.10952145677879516],
    "release-1ddd97b": [-0.4642857142857143, 0.1905208164794464],
}
"""What each release estimated for Z(0) from the shadow that it saved."""

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def found(name):
    value = importlib.import_module("pennylane_flo")
    for part in name.split(".")[1:]:
        value = getattr(value, part)
    return getattr(value, "tape_transform", value)


@pytest.mark.parametrize("line", NAMES)
def test_a_released_name_takes_every_call_that_it_took(line):
    name, bracket, rest = line.partition("(")
    value = found(name)
    if not bracket:
        return
    arguments = ast.parse(f"lambda {rest[:-1]}: 0", mode="eval")
    then = inspect.signature(eval(compile(arguments, name, "eval"))).parameters
    now = inspect.signature(value).parameters
    for old in then.values():
        assert now[old.name].kind == old.kind
        assert old.default is old.empty or now[old.name].default == old.default
    positional = [p.name for p in then.values() if p.kind == p.POSITIONAL_OR_KEYWORD]
    assert list(now)[: len(positional)] == positional
    assert all(p.default is not p.empty for p in now.values() if p.name not in then)


def prepare():
    qp.X(0)
    qp.SingleExcitation(1.0, [0, 1])


@each_release
def test_a_released_shadow_opens(release):
    estimate = flo.shadows.load(release / "shadow.npz").expval(qp.Z(0))
    np.testing.assert_allclose(estimate, FIRST_Z[release.name], rtol=1e-12)
    assert dense.agrees(estimate, -np.cos(1.0))


@each_release
def test_a_released_plan_opens(release):
    plans = (
        flo.shadows.Plan.load(release / "plan.npz"),
        flo.shadows.Plan(range(3), 6, shots_per_circuit=2, seed=2),
    )
    for old, new in zip(*(plan.tapes(prepare) for plan in plans), strict=True):
        qp.assert_equal(old, new)


@each_release
def test_a_released_checkpoint_resumes(release, tmp_path):
    (path := tmp_path / "checkpoint.npz").write_bytes((release / "checkpoint.npz").read_bytes())
    device = Watched(3)
    shadow = flo.shadows.collect(prepare, device, 10, seed=3, batch_size=3, checkpoint=path)
    assert [len(job) for job in device.jobs] == [3, 1]
    assert dense.identical(shadow[:6], flo.shadows.load(release / "checkpoint.npz"))
