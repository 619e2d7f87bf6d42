"""A machine's noise on simulators, against closed forms, default.mixed and Aer."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pennylane as qp
import pytest
from qiskit import transpile
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

import pennylane_flo as flo
from pennylane_flo.hardware import best_line, noise_model
from pennylane_flo.shadows import Plan, collect
from pennylane_flo.templates import ENTANGLERS
from tests.effort import is_long
from tests.hardware import peers
from tests.hardware.backends import line
from tests.hardware.services import snapshot
from tests.sampler.reference import majorana_matrix

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning",
    "ignore:.*rests on rare circuits",
    "ignore:Since backends now support:DeprecationWarning",
)

PAULI_PAIRS = [qp.matrix(a(0) @ b(1)) for a, b in product([qp.I, qp.X, qp.Y, qp.Z], repeat=2)]


def noisy_after(gate, name="flo.matchgate", p=0.1):
    """After each `gate`, both wires are replaced by noise with the chance `p`."""
    weights = np.sqrt([1 - 15 * p / 16] + [p / 16] * 15)
    kraus = [weight * pauli for weight, pauli in zip(weights, PAULI_PAIRS, strict=True)]
    rule = {qp.noise.op_eq(gate): lambda op, **_: qp.QubitChannel(kraus, op.wires)}
    return qp.add_noise(qp.device(name, wires=2), qp.NoiseModel(rule))


@pytest.mark.parametrize("entangler", ENTANGLERS)
def test_benchmarking_meets_the_noise_of_the_named_entangler(entangler):
    device = noisy_after(getattr(qp, entangler))
    result = flo.benchmarking.run(device, [1, 3], 5, shots=500, seed=1, entangler=entangler)
    assert result.fidelity.value == pytest.approx(0.75 * 0.9**2 + 0.25, abs=0.04)


@pytest.mark.parametrize("ensemble", ["matching", "haar"])
def test_a_shadow_meets_the_noise_of_the_named_entangler(ensemble):
    options = {"ensemble": ensemble, "shots_per_circuit": 400, "seed": 1}
    shadow = collect(lambda: None, noisy_after(qp.CZ), 4000, entangler="CZ", **options)
    tapes = Plan(range(2), 4000, **options).tapes(lambda: None, entangler="CZ")
    expected = np.mean([0.9 ** sum(op.name == "CZ" for op in tape.operations) for tape in tapes])
    assert shadow.expval(qp.Z(0) @ qp.Z(1)).value == pytest.approx(expected, abs=0.03)
    assert expected < 0.95


@pytest.mark.parametrize(
    ("device", "options"),
    [
        (noisy_after(qp.CZ), {}),
        (noisy_after(qp.CNOT), {}),
        (noisy_after(qp.CZ), {"entangler": "IsingZZ"}),
        (noisy_after(qp.CZ, "default.mixed"), {}),
        (qp.noise.insert(qp.device("flo.matchgate", wires=2), qp.BitFlip, 0.1, qp.IsingZZ), {}),
    ],
)
def test_noise_that_meets_no_gate_gets_a_warning(device, options):
    with pytest.warns(UserWarning, match="met no gate.*entangler=") as caught:
        collect(lambda: None, device, 2, **options)
        flo.benchmarking.run(device, [1, 2], 2, shots=2, **options)
    assert [warning.filename for warning in caught] == [__file__] * 2


def test_noise_that_meets_the_preparation_or_every_gate_gets_none():
    assert len(collect(lambda: qp.IsingXX(0.3, [0, 1]), noisy_after(qp.IsingXX), 2)) == 2
    device = qp.noise.insert(qp.device("flo.matchgate", wires=2), qp.BitFlip, 0.1)
    assert len(collect(lambda: None, device, 2)) == 2


def test_a_rehearsal_resumes_only_with_the_gates_that_it_ran(tmp_path):
    device, path = (
        qp.noise.insert(qp.device("flo.matchgate", wires=2), qp.Z, ()),
        tmp_path / "a.npz",
    )
    collect(lambda: None, device, 2, checkpoint=path)
    with pytest.raises(ValueError, match=r"entangler \(None then, 'CNOT' now\)"):
        collect(lambda: None, device, 3, checkpoint=path, entangler="CNOT")


def flips(properties, qubit):
    """The chances of misreading 0 and 1."""
    reported = properties.qubit_property(qubit)
    return reported["prob_meas1_prep0"][0], reported["prob_meas0_prep1"][0]


def manila(qubit):
    return flips(snapshot("ManilaV2").properties(), qubit)


def predicted(gates, measurements, model, wires, name="default.mixed", shots=None):
    tapes, finish = qp.add_noise(qp.tape.QuantumScript(gates, measurements, shots), model)
    return finish(qp.execute(tapes, qp.device(name, wires=wires, seed=1)))


def test_an_entangler_has_its_couplers_average_infidelity():
    model = noise_model(backend := snapshot("ManilaV2"), {"a": 3, "b": 2})
    state = predicted([qp.CNOT(["a", "b"])], [qp.state()], model, ["a", "b"])
    assert 1 - state[0, 0].real == pytest.approx(backend.target["cx"][3, 2].error, rel=1e-9)


def test_readout_errors_differ_between_0_and_1():
    (up, _), (_, down) = manila(2), manila(1)
    actual = predicted([qp.X(1)], [qp.probs()], noise_model(snapshot("ManilaV2"), [2, 1]), 2)
    np.testing.assert_allclose(actual, np.kron([1 - up, up], [down, 1 - down]), atol=1e-12)
    assert manila(2)[0] != manila(2)[1]


@pytest.mark.parametrize(
    "observable",
    [qp.X(0), qp.Y(0), qp.Z(0), qp.Hermitian([[0.6, 0.8j], [-0.8j, -0.6]], 0), qp.X(0) + qp.Y(0)],
)
def test_readout_errors_act_in_the_basis_of_the_measurement(observable):
    (up, down), turn = manila(0), qp.Rot(0.3, 1.1, 0.7, 0)
    model = noise_model(snapshot("ManilaV2"), [0])
    expected = 0
    for term in getattr(observable, "operands", [observable]):
        value = (turn.matrix()[:, 0].conj() @ qp.matrix(term) @ turn.matrix()[:, 0]).real
        # PennyLane reads the lower eigenvalue of a Hermitian as the bit 0.
        expected += (1 - up - down) * value + (down - up) * term.eigvals()[0]
    assert predicted([turn], [qp.expval(observable)], model, 1) == pytest.approx(expected)


def test_what_the_model_cannot_give_is_refused_or_named():
    model = noise_model(snapshot("ManilaV2"), [0, 1, 2])
    with pytest.raises(ValueError, match="qubits 0 and 2 are not coupled"):
        predicted([qp.CZ([0, 2])], [qp.probs()], model, 3)
    with pytest.raises(ValueError, match=r"no qubits for the wires \['a'\]"):
        predicted([], [qp.probs("a")], model, ["a"])
    with pytest.warns(UserWarning, match="no noise to HaarActiveFLO.*flo.synthesize"):
        qp.add_noise(qp.tape.QuantumScript([flo.HaarActiveFLO(wires=range(3))]), model)
    with pytest.raises(ValueError, match="reports no errors"):
        noise_model(line(2, noise_info=False), [0, 1])
    dead = next(pair for pair, cz in snapshot("Torino").target["cz"].items() if cz.error == 1)
    with pytest.warns(UserWarning, match="dead coupler"):
        noise_model(snapshot("Torino"), dead)


def test_very_unequal_readout_errors_need_one_circuit_for_each_basis():
    reported = {"prob_meas1_prep0": (0.0, None), "prob_meas0_prep1": (0.1, None)}
    backend = line(2)
    backend.properties = lambda: SimpleNamespace(qubit_property=lambda qubit: reported)
    model = noise_model(backend, [0])
    circuit = qp.QNode(lambda: qp.expval(qp.X(0) + qp.Z(0)), qp.device("default.mixed", wires=1))
    with pytest.raises(ValueError, match="split_non_commuting"):
        qp.add_noise(circuit, model)()
    assert qp.add_noise(qp.transforms.split_non_commuting(circuit), model)() == pytest.approx(1.1)


@pytest.mark.parametrize("qubits", [[], [0, 0], [4, 5], [-1], [0.5], 2, {0, 1}, "01"])
def test_bad_qubits(qubits):
    with pytest.raises((TypeError, ValueError), match="qubits must"):
        noise_model(snapshot("ManilaV2"), qubits)


def haar_circuit(n, entangler="CZ"):
    op = flo.HaarActiveFLO(wires=range(n), layout="paired", seed=n)
    return flo.synthesize(qp.tape.QuantumScript([op]), entangler)[0][0]


def all_z(n):
    return [qp.expval(qp.Z(wire)) for wire in range(n)]


@pytest.mark.parametrize("name", ["default.mixed", "flo.matchgate"])
def test_six_wires_of_torino_are_close_to_aers_full_model(name, aers_z):
    qubits, expected = aers_z
    gates, model = haar_circuit(6).operations, noise_model(snapshot("Torino"), qubits)
    actual = predicted(gates, all_z(6), model, 6, name)
    ideal = predicted(gates, all_z(6), qp.NoiseModel({}), 6, "default.qubit")
    assert abs(actual - expected).max() < 0.03 < abs(ideal - expected).max()


def cut_out(backend, qubits):
    """The calibration of these qubits alone, since Aer takes long to model all of a machine."""
    whole = backend.target
    target = Target(dt=whole.dt, qubit_properties=[whole.qubit_properties[q] for q in qubits])
    for name in ("cz", "rz", "sx", "x", "measure"):
        properties = {
            tuple(map(qubits.index, operands)): reported
            for operands, reported in whole[name].items()
            if set(operands) <= set(qubits)
        }
        target.add_instruction(whole.operation_from_name(name), properties)
    names = list(target.operation_names)
    return SimpleNamespace(version=2, target=target, operation_names=names, dt=whole.dt)


@pytest.fixture(scope="module")
def aers_z():
    """The best line, and its ⟨Z⟩ under Aer's gate errors, relaxation and read-out errors."""
    qubits = best_line(snapshot("Torino"), 6)
    backend = cut_out(snapshot("Torino"), qubits)
    circuit = peers.from_openqasm(haar_circuit(6), qp.wires.Wires(range(6)))
    circuit.measure_all()
    options = {"initial_layout": list(range(6)), "optimization_level": 1}
    circuit = transpile(circuit, target=backend.target, **options)
    simulator = AerSimulator(method="density_matrix", noise_model=NoiseModel.from_backend(backend))
    counts = simulator.run(circuit, shots=40_000, seed_simulator=1).result().get_counts()
    signs = 1 - 2 * np.array([[*key[::-1]] for key in counts], int)
    return qubits, np.average(signs, axis=0, weights=[*counts.values()])


@pytest.mark.parametrize("entangler", ENTANGLERS)
def test_the_matchgate_device_is_exact_under_the_model(entangler):
    gates = haar_circuit(3, entangler).operations
    model = noise_model(snapshot("ManilaV2"), [4, 3, 2])
    measurements = [*all_z(3), qp.expval(qp.X(0) @ qp.Y(1))]
    np.testing.assert_allclose(
        predicted(gates, measurements, model, 3, "flo.matchgate"),
        predicted(gates, measurements, model, 3, "default.mixed"),
        atol=1e-10,
    )


def damped_z(backend, qubits):
    """⟨Z⟩ from the covariance matrix, of which noise shrinks each string that it touches.

    Noise on a pair commutes with the gates on that pair, so it may follow each IsingXX.
    """
    n = len(qubits)
    gamma, wire = np.kron(np.eye(n), [[0.0, 1], [-1, 0]]), np.arange(2 * n) // 2
    left, right = np.minimum.outer(wire, wire), np.maximum.outer(wire, wire)
    for gate in flo.HaarActiveFLO(wires=range(n), layout="paired", seed=n).decomposition():
        q, O = gate.wires[0], majorana_matrix(gate.matrix())
        modes = slice(2 * q, 2 * q + len(O))
        gamma[modes] = O @ gamma[modes]
        gamma[:, modes] = gamma[:, modes] @ O.T
        if len(gate.wires) == 2:
            error = backend.target["cz"][qubits[q], qubits[q + 1]].error
            gamma[(left <= q + 1) & (right >= q)] *= 1 - 4 * error / 3
    properties = backend.properties()
    up, down = np.transpose([flips(properties, qubit) for qubit in qubits])
    return (1 - up - down) * np.diagonal(gamma, 1)[::2] + down - up


@pytest.mark.parametrize(
    ("n", "name"), [(4, "default.mixed"), (50 if is_long() else 24, "flo.matchgate")]
)
def test_every_z_is_exact_and_shots_agree(n, name):
    torino, shots = snapshot("Torino"), 50_000 if n == 4 else 500
    qubits = best_line(torino, n)
    gates, model = haar_circuit(n).operations, noise_model(torino, qubits)
    exact = damped_z(torino, qubits)
    np.testing.assert_allclose(predicted(gates, all_z(n), model, n, name), exact, atol=1e-10)

    means = 1 - 2 * predicted(gates, [qp.sample()], model, n, name, shots).mean(axis=0)
    noiseless = predicted(gates, all_z(n), qp.NoiseModel({}), n, "flo.matchgate")
    assert abs(means - exact).max() < 4 / np.sqrt(shots)
    assert np.linalg.norm(means - exact) < np.linalg.norm(means - noiseless)


def test_a_shadow_of_clifford_circuits_runs_under_the_model():
    model = noise_model(snapshot("ManilaV2"), [0, 1, 2])
    shadows = [
        collect(
            lambda: qp.X(0),
            qp.add_noise(qp.device(name, wires=3), model),
            4000,
            shots_per_circuit=1000,
            entangler="CZ",
            seed=1,
        )
        for name in ("flo.matchgate", "default.mixed")
    ]
    ours, theirs = (shadow.bits.reshape(4, 1000, 3).mean(axis=1) for shadow in shadows)
    assert abs(ours - theirs).max() < 0.07 < abs(ours - theirs[::-1]).max()


def test_the_protocols_run_under_the_model():
    model = noise_model(snapshot("ManilaV2"), {"a": 1, "b": 2})
    device = qp.add_noise(qp.device("flo.matchgate", wires=["a", "b"]), model)
    options = {"ensemble": "haar", "shots_per_circuit": 500, "seed": 1, "entangler": "CNOT"}
    parity = collect(lambda: None, device, 3000, **options).expval(qp.Z("a") @ qp.Z("b"))
    kept = (1 - snapshot("ManilaV2").target["cx"][1, 2].error * 4 / 3) ** 2
    expected = kept * (1 - sum(manila(1))) * (1 - sum(manila(2)))
    assert parity.value == pytest.approx(expected, abs=0.05) and expected < 0.8
