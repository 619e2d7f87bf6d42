import ast
import subprocess
import sys

import pytest

from tests.project.lean import PRELUDE
from tests.project.tables import ROOT

PACKAGE = ROOT / "pennylane_flo"


ORDER = [
    "_kernels",
    "gaussian",
    "sampler",
    "_program",
    "_passes",
    "_evaluation",
    "_pennylane",
    "templates",
    "_reading",
    "_autodiff",
    "states",
    "transforms",
    "models",
    "device",
    "hardware",
    "_protocols",
    "shadows",
    "benchmarking",
]
MODULES = sorted(PACKAGE.rglob("*.py"))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def level(name):
    """The helper modules at the top of the package lie below all else."""
    return -1 if (PACKAGE / f"{name}.py").exists() else ORDER.index(name)


@pytest.mark.parametrize("path", MODULES, ids=lambda p: str(p.relative_to(PACKAGE)))
def test_imports_point_one_way_and_go_through_the_tables_of_contents(path):
    own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    height = len(ORDER) if own == "__init__" else level(own)
    for top, *rest in imports(path):
        if top == "pennylane_flo" and rest[0] != own:
            assert level(rest[0]) < max(height, 0)
            assert len(rest) <= 2 and not (PACKAGE / rest[0] / f"{rest[-1]}.py").exists()
        assert top != "pennylane" or height > level("_evaluation")


@pytest.mark.parametrize("name", ORDER)
def test_a_package_says_its_job_and_lists_what_it_offers(name):
    assert ast.get_docstring(ast.parse((PACKAGE / name / "__init__.py").read_text("utf-8")))
    assert list(imports(PACKAGE / name / "__init__.py"))


def test_no_file_name_occurs_twice():
    names = [path.name for path in MODULES if path.name != "__init__.py"]
    assert len(set(names)) == len(names)


def test_extras_are_imported_only_on_use():
    program = """
import pennylane as qp, pennylane_flo as flo
device = qp.device("flo.matchgate", wires=1)
print(qp.grad(qp.QNode(lambda t: qp.expval(qp.s_prod(t, qp.Z(0))), device), argnums=0)(0.3))
print(flo.shadows.collect(lambda: None, device, 4).expval(qp.Z(0)).value)
print(flo.benchmarking.run(device, [1, 2], 2, shots=5).decays.value[0])
"""
    output = subprocess.check_output([sys.executable, "-c", PRELUDE + program], cwd=ROOT, text=True)
    assert output.split() == ["1.0"] * 3


def test_dir_lists_the_protocols_without_importing_them():
    program = """
import sys, pennylane_flo as flo
assert {*flo.__all__, "shadows", "benchmarking", "__version__"} <= set(dir(flo))
assert not {"pennylane_flo.shadows", "pennylane_flo.benchmarking"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", PRELUDE + program], cwd=ROOT, check=True)


def test_tests_share_helpers_through_support_modules():
    for path in (ROOT / "tests").rglob("*.py"):
        for top, *rest in imports(path):
            assert top != "tests" or not any(name.startswith("test_") for name in rest), path
