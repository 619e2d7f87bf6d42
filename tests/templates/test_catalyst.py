"""The templates under `qp.qjit`, beside the same circuit on default.qubit."""

import importlib.util
import subprocess
import sys

import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from tests.project.tables import ROOT

N = 3
WIRES = range(N)


def compare():
    O = flo.majorana_matrix(flo.HaarActiveFLO(wires=WIRES, seed=0))
    vacuum = np.kron(np.eye(N), [[0, 1], [-1, 0]])

    def circuit(active, passive):
        flo.GaussianState(O @ vacuum @ O.T, WIRES)
        qp.RY(0.4, 1)
        flo.HaarActiveFLO(active, WIRES)
        flo.HaarPassiveFLO(passive, WIRES)
        flo.CliffordFLO(wires=WIRES, seed=1)
        flo.GaussianUnitary(O, WIRES)
        flo.HaarActiveFLO(wires=WIRES, seed=2)
        return qp.probs(WIRES)

    compiled = qp.qjit(qp.QNode(circuit, qp.device("lightning.qubit", wires=N)))
    reference = qp.QNode(circuit, qp.device("default.qubit", wires=N))
    for seed in (3, 4):
        angles = flo.sample_active(N, seed=seed), flo.sample_passive(N, seed=seed)
        np.testing.assert_allclose(compiled(*angles), reference(*angles), rtol=0, atol=1e-12)


@pytest.mark.skipif(not importlib.util.find_spec("catalyst"), reason="Catalyst is not installed")
def test_one_compiled_circuit_serves_every_draw():
    # Importing Catalyst changes JAX's settings for a whole process, so it gets its own.
    program = f"from {__name__} import compare; compare()"
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)
