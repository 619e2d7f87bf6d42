import numpy as np
import pennylane as qp
import pytest
import stim
from scipy import stats

import pennylane_flo as flo
from tests.hardware import peers
from tests.sampler.reference import assert_equal_up_to_phase, majorana_matrix, realified
from tests.templates.examples import UNITARY_KINDS, example


@pytest.mark.parametrize("entangler", [None, "CNOT", "CZ", "IsingXX"])
@pytest.mark.parametrize("kind", UNITARY_KINDS)
def test_openqasm_gives_the_same_unitary_in_qiskit(kind, entangler):
    op = example(kind, range(4))
    tape = qp.tape.QuantumScript([op])
    if entangler:
        (tape,), _ = flo.synthesize(tape, entangler)
    assert_equal_up_to_phase(peers.unitary(peers.from_openqasm(tape, op.wires)), qp.matrix(op))


STIM_NAMES = {
    "Hadamard": "H",
    "Adjoint(S)": "S_DAG",
    "PauliX": "X",
    "PauliY": "Y",
    "PauliZ": "Z",
    "Identity": "I",
}


@pytest.mark.parametrize(("layout", "entangler"), [("compact", None), ("triangle", "CNOT")])
def test_pauli_images_of_a_clifford_on_100_qubits_in_stim(layout, entangler):
    n = 100
    op = flo.CliffordFLO(wires=range(n), layout=layout, seed=0)
    if entangler:
        (tape,), _ = flo.synthesize(qp.tape.QuantumScript([op]), entangler)
    lines = [
        " ".join(map(str, [STIM_NAMES.get(gate.name, gate.name), *gate.wires]))
        for gate in (tape.operations if entangler else op.decomposition())
    ]
    heisenberg = stim.Circuit("\n".join(lines)).to_tableau().inverse()
    c = [stim.PauliString(("Z" * q + last).ljust(n, "I")) for q in range(n) for last in "XY"]
    for majorana, image in zip(c, op.data[0].tolist(), strict=True):
        assert heisenberg(majorana) == c[abs(image) - 1] * (1 if image > 0 else -1)


@pytest.mark.filterwarnings("ignore:Since backends now support:DeprecationWarning")  # Qiskit's own.
def test_peers_build_the_same_unitary_with_no_fewer_gates():
    n = 5
    u = stats.unitary_group.rvs(n, random_state=0)
    O = stats.special_ortho_group.rvs(2 * n, random_state=0)
    passive = flo.HaarPassiveFLO(flo.passive_angles(u), range(n))
    for op, theirs, matrix in [
        (passive, peers.ffsim_passive(u), realified(u)),
        (passive, peers.openfermion_passive(u), realified(u)),
        (flo.GaussianUnitary(O, range(n)), peers.openfermion_active(O), O),
    ]:
        for circuit in (peers.ours(op), theirs):
            np.testing.assert_allclose(majorana_matrix(peers.unitary(circuit)), matrix, atol=1e-10)
        assert np.less_equal(peers.cz_cost(peers.ours(op)), peers.cz_cost(theirs)).all()


@pytest.mark.filterwarnings("ignore:Since backends now support:DeprecationWarning")  # Qiskit's own.
def test_peers_prepare_the_same_states_with_no_fewer_gates():
    for _, ours, others in peers.states(5):
        for theirs in others.values():
            assert peers.fidelity(ours, theirs) == pytest.approx(1, abs=1e-10)
            assert np.less_equal(peers.cz_cost(ours), peers.cz_cost(theirs)).all()
