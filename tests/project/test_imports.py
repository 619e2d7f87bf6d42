import ast
import subprocess
import sys

import pytest

from tests.project.lean import PRELUDE
from tests.project.tables import ROOT

PACKAGE = ROOT / "pennylane_flo"
LEVELS = {
    "gaussian": 1,
    "sampler": 2,
    "templates": 3,
    "device": 4,
    "_protocols": 5,
    "shadows": 6,
    "benchmarking": 6,
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def level(name):
    """The helper modules at the top of the package lie below all else."""
    return 0 if (PACKAGE / f"{name}.py").exists() else LEVELS[name]


@pytest.mark.parametrize("path", sorted(PACKAGE.rglob("*.py")), ids=lambda p: p.name)
def test_imports_point_one_way(path):
    own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    height = max(LEVELS.values()) + 1 if own == "__init__" else level(own)
    for top, *rest in imports(path):
        if top == "pennylane_flo" and rest[0] != own:
            assert level(rest[0]) < max(height, 1)
        assert top != "pennylane" or height > LEVELS["sampler"]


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
