"""Free-fermion circuits in the spellings that users bring, at widths that no state vector holds."""

import networkx
import numpy as np
import pennylane as qp
import pytest
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError
from scipy.sparse.linalg import expm_multiply

import pennylane_flo as flo
from tests.frames.spellings import compiled_zz
from tests.reference import agree, fits, flat, run


def kicked(n, ring=False, bond=qp.IsingZZ, steps=4, kick=0.9, after=lambda q: None):
    for _ in range(steps):
        for q in range(n):
            qp.RX(kick, q)
            after(q)
        for q in range(n - 1 + ring):
            bond(0.4, [q, (q + 1) % n])


@pytest.mark.parametrize("n", [12, 200])
@pytest.mark.parametrize("bond", [qp.IsingZZ, compiled_zz])
@pytest.mark.parametrize("ring, expected", [(False, -0.65529487), (True, -0.53354598)])
def test_the_kicked_ising_model(n, bond, ring, expected):
    value = run(lambda: (kicked(n, ring, bond), qp.expval(qp.Z(0)))[1], wires=n)
    assert value == pytest.approx(expected, abs=1e-8)


ZZ_SPELLINGS = {
    "phase": lambda x, w: [qp.ControlledPhaseShift(-2 * x, w), *(qp.RZ(x, q) for q in w)],
    "CRZ": lambda x, w: [qp.CRZ(-2 * x, w), qp.RZ(x, w[1])],
    "matrix": lambda x, w: qp.QubitUnitary(1j * qp.IsingZZ.compute_matrix(x), w),
    "diagonal": lambda x, w: qp.DiagonalQubitUnitary(np.exp(1j * x * np.array([0, 1, 1, 0])), w),
}


@pytest.mark.parametrize("name", ZZ_SPELLINGS)
def test_other_spellings_of_the_ising_bond(name):
    def circuit(n, bond):
        kicked(n, bond=bond, steps=6)
        return [qp.expval(qp.Z(q)) for q in (0, n - 1)]

    expected = run(circuit, 8, qp.IsingZZ, wires=8, device="default.qubit")
    np.testing.assert_allclose(run(circuit, 60, ZZ_SPELLINGS[name], wires=60), expected, atol=1e-11)


def test_every_spin_of_a_kicked_ring_is_alike():
    """Here the light cones cover the ring, so that it cannot be cut open."""

    def circuit(n):
        kicked(n, ring=True)
        words = [lambda q: qp.Z(q), lambda q: qp.X(q), lambda q: qp.Z(q) @ qp.Z((q + 1) % n)]
        return [qp.expval(word(q)) for q in range(n) for word in words]

    expected = run(circuit, 12, wires=12, device="default.qubit")
    np.testing.assert_allclose(run(circuit, 200, wires=200), 200 * expected[:3], atol=1e-11)


@pytest.mark.parametrize("n", [8, 200])
def test_maxcut_of_a_cycle(n):
    def cost(x, n, device):
        with qp.QueuingManager.stop_recording():
            problem, mixer = qp.qaoa.maxcut(networkx.cycle_graph(n))

        @qp.qnode(qp.device(device, wires=n))
        def circuit():
            for q in range(n):
                qp.Hadamard(q)
            for gamma, alpha in x:
                qp.qaoa.cost_layer(gamma, problem)
                qp.qaoa.mixer_layer(alpha, mixer)
            return qp.expval(problem)

        return circuit() / n

    x = pnp.array([[0.4, 0.3], [0.7, 0.2]])
    assert cost(x, n, "flo.matchgate") == pytest.approx(-0.22814786, abs=1e-8)
    ours, theirs = (
        qp.grad(cost, argnums=0)(x, *own) for own in [(n, "flo.matchgate"), (8, "default.qubit")]
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-10)


@pytest.mark.parametrize("n", [12, 14, 200, 202])
def test_hopping_on_a_ring_of_either_parity(n):
    def circuit():
        qp.BasisState(np.arange(n) % 2, range(n))
        for q in 2 * [*range(0, n, 2), *range(1, n, 2)]:
            qp.IsingXY(0.8, [q, (q + 1) % n])
        return [qp.expval(qp.Z(q)) for q in range(n)]

    np.testing.assert_allclose(run(circuit, wires=n), -0.24029210 * (-1) ** np.arange(n), atol=1e-8)


@pytest.mark.parametrize("ring", [False, True])
def test_a_quench_of_pennylanes_ising_model(ring):
    @qp.QueuingManager.stop_recording()
    def model(n):
        return qp.spin.transverse_ising("chain", [n], 1.0, 0.7, boundary_condition=ring)

    def measure():
        return qp.expval(qp.Z(0)), qp.expval(qp.X(1)), qp.probs([0, 1])

    def circuit(t, n):
        qp.evolve(model(n), t)
        return measure()

    def ten_wires(t):
        generator = -1j * t * model(10).sparse_matrix(wire_order=range(10))
        qp.StatePrep(expm_multiply(generator, np.eye(2**10)[0]), range(10))
        return measure()

    agree(circuit, 2.3, 7, wires=7)
    far = run(ten_wires, 0.2, wires=10, device="default.qubit")  # The front has not gone round.
    np.testing.assert_allclose(flat(run(circuit, 0.2, 200, wires=200)), flat(far), atol=1e-9)


def with_noise(tape, p):
    after = [
        [op, *(qp.DepolarizingChannel(p, w) for w in op.wires if len(op.wires) == 2)]
        for op in tape.operations
    ]
    return tape.copy(operations=[op for own in after for op in own])


TEMPLATES = {
    "brickwall": lambda wires: flo.HaarActiveFLO(wires=wires, seed=1),
    "paired": lambda wires: flo.HaarActiveFLO(wires=wires, layout="paired", seed=1),
    "passive": lambda wires: flo.HaarPassiveFLO(wires=wires, seed=1),
    "clifford": lambda wires: flo.CliffordFLO(wires=wires, seed=1),
}


@pytest.mark.parametrize("entangler", ["CNOT", "CZ", "IsingXX"])
@pytest.mark.parametrize("name", TEMPLATES)
def test_synthesized_circuits_with_noise_on_each_entangler(name, entangler):
    operations = [qp.X(1), TEMPLATES[name](range(5)), TEMPLATES["paired"]([3, 2, 1])]
    tape = qp.tape.QuantumScript(operations, [qp.expval(qp.Z(q)) for q in range(5)])
    [native], _ = flo.synthesize(tape, entangler=entangler)
    noisy, ours = with_noise(native, 0.02), qp.device("flo.matchgate", wires=5, seed=1, max_terms=1)
    mixed = qp.device("default.mixed", wires=5)
    np.testing.assert_allclose(qp.execute([noisy], ours), qp.execute([noisy], mixed), atol=1e-11)
    [frequencies] = qp.execute([noisy.copy(measurements=[qp.probs()], shots=3000)], ours)
    assert fits(frequencies, qp.execute([noisy.copy(measurements=[qp.probs()])], mixed)[0], 3000)


def test_a_wide_synthesized_circuit_with_noise():
    """Blocks of four wires do not meet, so default.mixed gives each by itself."""

    def tape(n):
        blocks = [TEMPLATES["paired"](range(q, q + 4)) for q in range(0, n, 4)]
        whole = qp.tape.QuantumScript(blocks, [qp.expval(qp.Z(q)) for q in range(n)])
        return with_noise(flo.synthesize(whole)[0][0], 0.01)

    [block] = qp.execute([tape(4)], qp.device("default.mixed"))
    np.testing.assert_allclose(
        qp.execute([tape(200)], qp.device("flo.matchgate"))[0], 50 * block, atol=1e-11
    )


@pytest.mark.parametrize("name", TEMPLATES)
@pytest.mark.parametrize(
    "rewrite",
    [
        flo.synthesize,
        qp.compile,
        lambda tape: qp.transforms.decompose(
            tape, gate_set={"CNOT", "RX", "RY", "RZ", "GlobalPhase"}
        ),
    ],
)
def test_compiled_templates_give_the_templates_covariance(name, rewrite):
    n = 14
    tape = qp.tape.QuantumScript(
        [qp.X(3), TEMPLATES[name](range(n))], [flo.covariance(), qp.vn_entropy(range(2, 12))]
    )
    ours, whole = qp.execute(
        [rewrite(tape)[0][0], tape], qp.device("flo.matchgate", wires=n, max_terms=1)
    )
    np.testing.assert_allclose(flat(ours), flat(whole), atol=1e-10)


def test_templates_on_any_wires_and_separate_chains():
    def circuit(measure):
        qp.RY(0.3, "c")
        flo.HaarActiveFLO(wires=["c", 0, "a"], seed=1)
        flo.HaarPassiveFLO(wires=[5, "a", 0], seed=2)
        flo.HaarActiveFLO(wires=["b", 7], seed=3)
        return measure()

    labels = ["a", "b", "c", 0, 5, 7]
    for measure in (qp.probs, flo.covariance, lambda: qp.density_matrix([7, "c"])):
        agree(circuit, measure, wires=labels)

    order = np.random.default_rng(1).permutation(200).tolist()

    def wide(wires):
        flo.HaarActiveFLO(wires=wires, seed=1)
        return qp.expval(qp.Z(wires[3]) @ qp.Z(wires[100])), qp.vn_entropy(wires[20:90])

    np.testing.assert_allclose(
        run(wide, order, wires=200), run(wide, range(200), wires=200), atol=1e-10
    )


def test_what_works_as_written_works_in_a_frame():
    def circuit(kick, measure, noise=0.0):
        kicked(
            6,
            kick=kick,
            steps=2,
            after=lambda q: qp.DepolarizingChannel(noise, q) if noise else None,
        )
        return measure()

    agree(
        circuit, np.array([0.9, np.pi / 2]), lambda: (qp.expval(qp.Y(2)), qp.probs([4, 1])), wires=6
    )
    agree(
        circuit,
        0.9,
        lambda: (qp.expval(qp.X(2)), qp.expval(qp.Z(2) @ qp.Z(3))),
        0.1,
        wires=6,
        peer="default.mixed",
    )
    frequencies = run(circuit, 0.9, qp.probs, 0.1, wires=6, shots=5000)
    assert fits(
        frequencies, run(circuit, 0.9, qp.probs, 0.1, wires=6, device="default.mixed"), 5000
    )


def test_words_of_any_weight_and_wide_entropies_in_a_frame():
    n = 200

    def textbook():
        kicked(n)
        return qp.expval(qp.prod(*map(qp.X, range(0, n, 3)), qp.Z(1))), qp.vn_entropy(range(90))

    def ours():
        for q in range(n):
            qp.Hadamard(q)
        for _ in range(4):
            for q in range(n):
                qp.RZ(0.9, q)
            for q in range(n - 1):
                qp.IsingXX(0.4, [q, q + 1])
        return qp.expval(qp.prod(*map(qp.Z, range(0, n, 3)), qp.X(1))), qp.vn_entropy(range(90))

    np.testing.assert_allclose(run(textbook, wires=n), run(ours, wires=n), rtol=1e-9)


def measure_x(wire, **options):
    qp.Hadamard(wire)
    outcome = qp.measure(wire, **options)
    qp.Hadamard(wire)
    return outcome


@pytest.mark.parametrize("reset", [False, True])
def test_measure_along_a_wires_own_axis(reset):
    def circuit():
        kicked(5, steps=2)
        outcome = measure_x(2, reset=reset)
        qp.cond(outcome, qp.RX)(0.7, 3)
        kicked(5, steps=2)
        return qp.expval(qp.Z(2)), qp.expval(outcome), qp.probs([0, 3])

    np.testing.assert_allclose(
        flat(run(circuit, wires=5)),
        flat(run(circuit, wires=None, device="default.qubit")),
        atol=1e-11,
    )


def test_measure_across_a_wires_axis_is_refused():
    def circuit():
        kicked(12)
        qp.measure(6)
        kicked(12)
        return qp.expval(qp.Z(6))

    with pytest.raises(DeviceError, match="not supported"):
        run(circuit, wires=12)


def test_snapshots_of_trajectories_are_in_the_users_basis():
    def circuit(steps):
        kicked(5, steps=2)
        qp.Snapshot("z", qp.expval(qp.Z(1)))
        kicked(5, steps=steps)
        return qp.expval(qp.Z(1))

    seen = qp.snapshots(
        flo.trajectories(qp.QNode(circuit, qp.device("flo.matchgate", wires=5)), 2)
    )(1)
    expected = [run(circuit, steps, wires=5, device="default.qubit") for steps in (0, 1)]
    np.testing.assert_allclose([seen["z"][0], seen["execution_results"][1]], expected, atol=1e-12)
