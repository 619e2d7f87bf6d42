"""Gates that are not Gaussian, anywhere in a circuit, against default.qubit."""

import numpy as np
import pennylane as qp
import pytest
import scipy.stats
from hypothesis import given, strategies as st
from pennylane.tape import QuantumScript

import pennylane_flo as flo
from tests.device.strategies import NAMED
from tests.effort import examples, is_long
from tests.reference import fits, flat, pauli_sum
from tests.sampler.reference import dense

N = 7  # Wider than an input block.

SPECIAL = [0.0, np.pi / 2, np.pi, 2 * np.pi, np.pi / 4, 1e-7]


def execute(name, operations, measurements, shots=None, **options):
    tape = QuantumScript(operations, measurements, shots=shots)
    return qp.execute([tape], qp.device(name, wires=N, seed=1, **options))[0]


def assert_agreement(operations, measurements, peer="default.qubit"):
    ours, theirs = (execute(name, operations, measurements) for name in ("flo.matchgate", peer))
    np.testing.assert_allclose(flat(ours), flat(theirs), rtol=0, atol=1e-10)


def haar(seed):
    return flo.HaarActiveFLO(wires=range(N), seed=seed)


def as_matrices(operations):
    """default.mixed takes as long for each gate of a Haar circuit as for its whole matrix."""
    return [
        qp.QubitUnitary(dense(op.decomposition(), op.wires), op.wires)
        if isinstance(op, flo.HaarActiveFLO)
        else op
        for op in operations
    ]


def random_gate(rng, classes=NAMED):
    cls = classes[rng.integers(len(classes))]
    start = rng.integers(N - cls.num_wires + 1)
    wires = [range(start, start + cls.num_wires), rng.permutation(N)[: cls.num_wires].tolist()]
    angles = [rng.choice([rng.uniform(-7, 7), rng.choice(SPECIAL)]) for _ in range(cls.num_params)]
    op = cls(*angles, wires=wires[rng.integers(2)])
    return [op, op, op, qp.adjoint(op), qp.pow(op, 3)][rng.integers(5)]


def shallow_layer(rng):
    """Matchgates on a few pairs, which leave exact zeros among the pivots."""
    gates = [qp.IsingXX, qp.IsingXY, qp.SingleExcitation]
    pairs = [[q, q + 1] for q in rng.permutation(N - 1)[:3].tolist()]
    angles = [rng.choice([0.6, np.pi / 2, np.pi]) for _ in pairs]
    return [gates[rng.integers(3)](t, pair) for t, pair in zip(angles, pairs, strict=True)]


def random_circuit(rng, count=3):
    fillers = [lambda: [haar(rng.integers(99))], lambda: shallow_layer(rng), list]
    operations = [qp.BasisState(rng.integers(2, size=N), range(N))]
    for _ in range(count):
        operations += [*fillers[rng.integers(3)](), random_gate(rng)]
    return operations + fillers[rng.integers(3)]()


def random_measurements(rng):
    wires = rng.permutation(N).tolist()
    return [
        [qp.expval(pauli_sum(wires, rng.integers(99), 4)), qp.expval(qp.Z(wires[0]))],
        [qp.var(pauli_sum(wires[:3], rng.integers(99), 3))],
        [qp.probs(wires[:2]), qp.density_matrix(wires[2:4])],
        [qp.probs(wires)],
        [flo.probs_of(rng.integers(2, size=(9, N))), qp.expval(qp.Projector([0] * N, wires))],
        [flo.probs_of(rng.integers(2, size=(3, 4)), wires[:4])],
        [flo.covariance()],
        [qp.vn_entropy(wires[:2]), qp.purity([0, 1, 2])],
    ][rng.integers(8)]


@examples(50)
@given(st.integers(0, 10**6))
def test_named_gates_in_deep_and_shallow_circuits(seed):
    rng = np.random.default_rng(seed)
    assert_agreement(random_circuit(rng), random_measurements(rng))


@pytest.mark.parametrize("cls", NAMED, ids=lambda cls: cls.__name__)
def test_each_named_gate_between_haar_circuits(cls):
    angles, wires = [0.3, 0.7, 1.1][: cls.num_params], [2, 3, 4, 5][: cls.num_wires]
    measurements = [qp.expval(pauli_sum(range(N), 1)), qp.probs([1, 4])]
    for own in (wires, [5, 1, 6, 3][: cls.num_wires]):
        assert_agreement([qp.RY(0.4, 0), haar(1), cls(*angles, wires=own), haar(2)], measurements)


UNITARY = scipy.stats.unitary_group.rvs(8, random_state=1)
OTHERS = {
    "matrix": lambda: qp.QubitUnitary(UNITARY, [4, 0, 2]),
    "one-wire matrix": lambda: qp.QubitUnitary(scipy.stats.unitary_group.rvs(2, random_state=2), 3),
    "long word": lambda: qp.PauliRot(0.8, "XZYIYXZ", range(N)),
    "multi": lambda: qp.MultiRZ(0.8, [0, 2, 3, 6]),
    "controlled": lambda: qp.ctrl(qp.IsingXY(0.5, [1, 2]), [5, 4], [0, 1]),
    "many controls": lambda: qp.MultiControlledX([0, 1, 2, 4, 3]),
    "diagonal": lambda: qp.DiagonalQubitUnitary(np.exp(1j * np.arange(8) ** 2), [1, 2, 5]),
    "fourier": lambda: qp.QFT([3, 4, 5]),
    "root": lambda: qp.pow(qp.SWAP([1, 4]), 0.5),
    "commuting": lambda: qp.evolve(qp.Z(0) @ qp.Z(3) + 0.4 * qp.Z(3) @ qp.Z(6), 0.7),
    "interacting": lambda: qp.evolve(
        qp.X(1) @ qp.X(2) + qp.Z(1) @ qp.Z(2) + 0.3 * qp.X(1) + qp.Z(2), 0.7
    ),
    "special": lambda: qp.SpecialUnitary(np.linspace(0, 1, 15), [2, 5]),
    "product": lambda: qp.CNOT([0, 1]) @ qp.RX(0.3, 4) @ qp.T(1),
    "scattered template": lambda: flo.HaarPassiveFLO(wires=[1, 5], seed=3),
    "late state": lambda: qp.StatePrep(UNITARY[0, :4] / np.linalg.norm(UNITARY[0, :4]), [2, 3]),
    "arbitrary": lambda: qp.ArbitraryUnitary(np.arange(15) / 5, [1, 6]),
    "layers": lambda: qp.StronglyEntanglingLayers(np.arange(18.0).reshape(2, 3, 3), [1, 4, 2]),
    "adder": lambda: qp.Adder(3, [6, 1, 4]),
    "double": lambda: qp.FermionicDoubleExcitation(0.4, [0, 1], [3, 4]),
}


@pytest.mark.parametrize("name", OTHERS)
def test_gates_without_a_name(name):
    measurements = [qp.expval(pauli_sum(range(N), 1)), qp.probs([1, 4])]
    assert_agreement([haar(1), OTHERS[name](), haar(2)], measurements)


@pytest.mark.parametrize(
    "seed, closings", [*((k, 0) for k in range(20 if is_long() else 6)), (257, 1), (8500, 1)]
)
def test_a_long_run_on_three_wires_takes_the_terms_of_one_gate(seed, closings):
    """A gate at an end of the run may be taken for a ring's last bond, which has two terms."""
    rng = np.random.default_rng(seed)
    wires = rng.permutation(N).tolist()
    ends = [qp.RY(0.4, wires[3]), qp.RZ(0.2, wires[3]), qp.RX(0.3, wires[3])]
    run = []
    for cls in rng.choice([cls for cls in NAMED if cls.num_wires <= 3], 30):
        angles = rng.choice([0.0, np.pi / 2, *rng.uniform(-7, 7, 4)], cls.num_params)
        run.append(cls(*angles, wires=rng.permutation(wires[:3])[: cls.num_wires].tolist()))
    run[10:10] = ends
    first, last = (
        [flo.HaarActiveFLO(wires=range(N), seed=seed + k)][: rng.integers(2) + k] for k in (0, 1)
    )
    operations, measurements = [*first, *run, *last], [qp.expval(qp.Z(wires[0]))]
    ours = execute("flo.matchgate", operations, measurements, max_terms=4 ** (8 + closings))
    assert ours == pytest.approx(execute("default.qubit", operations, measurements), abs=1e-10)


@pytest.mark.filterwarnings("error::numpy.exceptions.ComplexWarning")
@pytest.mark.parametrize("gate", [qp.ArbitraryUnitary, qp.SpecialUnitary])
@pytest.mark.parametrize("scale", [0.0, 0.1])
def test_gradients_by_the_angles_of_a_general_gate_on_two_wires(gate, scale):
    def value(x, name):
        def circuit():
            haar(1), gate(x, [5, 2]), haar(2)
            return qp.expval(qp.Z(0)), qp.expval(qp.X(0) @ qp.Z(3))

        return sum(qp.QNode(circuit, qp.device(name, wires=N))())

    x, direction = scale * np.arange(15), np.random.default_rng(0).normal(size=15)
    ahead, behind = (value(x + h * direction, "default.qubit") for h in (1e-6, -1e-6))
    slopes = qp.grad(value, argnums=0)(x, "flo.matchgate")
    assert slopes @ direction == pytest.approx((ahead - behind) / 2e-6, abs=1e-7)


@examples(15)
@given(st.integers(0, 10**6))
def test_samples_follow_the_born_rule(seed):
    rng = np.random.default_rng(seed)
    operations = random_circuit(rng, 2)
    operations += [qp.RY(rng.uniform(0, 6), q) for q in range(N) if seed % 3 == 0 and q != seed % N]
    wires = rng.permutation(N)[: rng.choice([2, N])].tolist()
    frequencies = execute("flo.matchgate", operations, [qp.probs(wires)], shots=4000)
    assert fits(frequencies, execute("default.qubit", operations, [qp.probs(wires)]), 4000)


def test_the_test_of_samples_rejects_the_mixture_of_the_terms():
    def circuit(gate):
        return [haar(1), gate, haar(2)]

    frequencies = execute("flo.matchgate", circuit(qp.IsingZZ(1.0, [3, 4])), [qp.probs()], 4000)
    dephased = circuit(qp.PauliError("ZZ", np.sin(0.5) ** 2, [3, 4]))
    assert not fits(
        frequencies, execute("default.mixed", as_matrices(dephased), [qp.probs()]), 4000
    )


@pytest.mark.parametrize("seed", range(6) if is_long() else [2, 3, 4])
def test_shots_with_pauli_noise_and_mixed_inputs(seed):
    rng = np.random.default_rng(seed)
    start = [
        [],
        [qp.RY(0.7, 1), qp.BitFlip(0.2, 1)],
        [flo.GaussianState(np.kron(np.diag([0.5, -0.8]), [[0, 1], [-1, 0]]), [4, 5])],
    ]
    noise = [qp.DepolarizingChannel(0.2, 2), qp.PauliError("XY", 0.3, [0, 6])][: seed // 3 * 2]
    operations = [
        *start[seed % 3],
        haar(1),
        *noise[:1],
        random_gate(rng, [qp.CNOT, qp.CRY]),
        *noise[1:],
        haar(2),
    ]
    frequencies = execute("flo.matchgate", operations, [qp.probs()], shots=3000)
    word = qp.expval(qp.Z(3))
    probabilities, mean = execute("default.mixed", as_matrices(operations), [qp.probs(), word])
    assert fits(frequencies, probabilities, 3000)
    assert abs(execute("flo.matchgate", operations, [word], 3000) - mean) < 0.08
