"""The package as users install it, run from outside the checkout."""

import os
import shutil
import subprocess
import sys
from functools import cache

import pytest

from tests.benchmarks import jobs
from tests.project.tables import ROOT

JOB = f"""
import importlib.metadata, runpy
runpy.run_path({str(ROOT / "tests/project/lean.py")!r})["hide_extras"]()
import pennylane as qp
import pennylane_flo as flo

n = 1000
energy = qp.sum(*(qp.X(q) @ qp.X(q + 1) for q in range(n - 1)), *(qp.Z(q) for q in range(n)))

@qp.qnode(qp.device("flo.matchgate", wires=n))
def circuit():
    flo.HaarActiveFLO(wires=range(n), seed=1)
    return qp.expval(energy)

metadata = importlib.metadata.distribution("pennylane-flo").locate_file("")
print(circuit(), flo.__file__, metadata, sep="\\n")
"""


@pytest.fixture(autouse=True)
def no_bytecode_in_build_environments(monkeypatch):
    monkeypatch.setenv("PIP_COMPILE", "0")


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "pennylane_flo", folder / "pennylane_flo", ignore=ignored)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def install(requirement, site):
    python("-m", "pip", "install", "--no-deps", "--target", site, requirement)
    assert (site / "pennylane_flo/py.typed").exists()


@cache
def expected_energy():
    return jobs.energy(1000)()


def check_job(site, **variables):
    environment = {**os.environ, "PYTHONPATH": str(site), **variables}
    done = python("-c", JOB, cwd=site.parent, env=environment)
    energy, module, metadata = done.stdout.splitlines()
    assert module.startswith(str(site)) and metadata == str(site)
    assert done.stderr == ""
    assert float(energy) == pytest.approx(expected_energy(), abs=1e-9)


def test_a_wheel_runs_where_nothing_can_be_cached(source, tmp_path):
    # The other test builds in isolation.
    python("-m", "build", "--no-isolation", "--outdir", tmp_path / "dist", source)
    [wheel], site = (tmp_path / "dist").glob("*.whl"), tmp_path / "site"
    install(wheel, site)
    # A file in the place of each cache folder stops root too, which permissions do not.
    for package in list(site.rglob("__init__.py")):
        cache = package.with_name("__pycache__")
        shutil.rmtree(cache, ignore_errors=True)
        cache.touch()
    blocked = str(site / "pennylane_flo/__pycache__")
    check_job(site, XDG_CACHE_HOME=blocked, NUMBA_CACHE_DIR=blocked, MPLCONFIGDIR=str(tmp_path))
    assert not list(tmp_path.rglob("*.nbi"))


def test_pip_installs_from_git(source, tmp_path):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Source"]):
        subprocess.run(["git", *identity, *command], cwd=source, check=True, capture_output=True)
    install(f"git+{source.as_uri()}", tmp_path / "site")
    # The other test compiles the kernels. Numba takes these only if their source is the same.
    for compiled in ROOT.glob("pennylane_flo/**/*.nb[ic]"):
        copy = tmp_path / "site" / compiled.relative_to(ROOT)
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(compiled, copy)
    check_job(tmp_path / "site")
