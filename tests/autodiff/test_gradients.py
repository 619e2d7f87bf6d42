"""The reverse pass against default.qubit's backpropagation and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pennylane as qp
import pytest
import scipy.linalg
import torch
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.autodiff.jacobians import JACOBIANS, X0, check, differences, node, vector
from tests.measuring.cases import HERMITIAN, MEASUREMENTS, STATES
from tests.reference import ising, pauli_sum, random_covariance, scramble, tilt

ISING = ising(4)


def ramp(x, shape):
    size = int(np.prod(shape))
    return qp.math.reshape(qp.math.stack([x[k % 3] * (1 + k / 7) for k in range(size)]), shape)


def weights(x, *words):
    return qp.dot([x[k] for k in range(len(words))], words)


PARAMETRISED = {
    "rotations": lambda x: [
        gate(x[k % 3], [2, 1] if k % 2 else [1, 2])
        for k, gate in enumerate(
            [qp.IsingXX, qp.IsingYY, qp.IsingXY, qp.SingleExcitation, qp.FermionicSWAP]
        )
    ],
    "phases": lambda x: [qp.RZ(x[0], 0), qp.X(1), qp.PhaseShift(x[1], 2), qp.U1(x[0], 3)],
    "active": lambda x: flo.HaarActiveFLO(ramp(x, (15,)), [3, 2, 1], layout="paired"),
    "passive": lambda x: qp.adjoint(flo.HaarPassiveFLO(ramp(x, (9,)), [1, 2, 3])),
    "strings": lambda x: [
        qp.PauliRot(x[0], "XZZY", range(4)),
        qp.FermionicSingleExcitation(x[1], [0, 1, 2]),
        qp.OrbitalRotation(x[2], range(4)),
    ],
    "U2": lambda x: qp.ParticleConservingU2(ramp(x, (1, 7)), range(4), np.array([1, 1, 0, 0])),
    "evolve": lambda x: qp.evolve(weights(x, qp.X(0) @ qp.Y(1), qp.Z(1)) + qp.Y(1) @ qp.Y(2), x[2]),
    "exp": lambda x: qp.adjoint(qp.exp(ising(4), 1j * x[0])),
    "Trotter": lambda x: qp.TrotterProduct(weights(x, qp.X(0) @ qp.X(1), qp.Z(1)), x[2], n=2),
    "powers": lambda x: [qp.IsingXY(x[0], [0, 1]) ** 3, qp.IsingXX(x[1], [2, 1]) ** -11],
    "root": lambda x: qp.IsingXX(x[0], [1, 2]) ** 0.5,
    "product": lambda x: qp.prod(qp.RZ(x[0], 1), qp.IsingXX(x[1], [1, 2])),
    "batch": lambda x: [qp.IsingXX(x, [0, 1]), qp.RZ(x[0], 1), qp.evolve(ising(3), 2 * x)],
    "one-qubit exponentials": lambda x: [
        qp.evolve(qp.X(0) + 0.3 * qp.Z(0), x[0]),
        qp.adjoint(qp.evolve(weights(x, qp.X(1), qp.Z(1)), x[2])),
        qp.evolve(weights(x, qp.Y(2), qp.Z(2)), 0.7),
        qp.SpecialUnitary(x, 3),
    ],
    "read-out": lambda x: [scramble(), qp.Rot(x[0], x[1], x[2], 1), qp.RX(x[0], 3)],
}


@pytest.mark.many_cases
@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("framework", JACOBIANS)
@pytest.mark.parametrize("name", PARAMETRISED)
def test_every_kind_of_parameter(name, framework):
    def circuit(x):
        qp.RY(x[2], 1)
        scramble()
        PARAMETRISED[name](x)
        return qp.expval(pauli_sum(range(4), 4))

    check(circuit, framework=framework)


@pytest.mark.many_cases
@pytest.mark.parametrize("state", ["gaussian", "product input", "both"])
@pytest.mark.parametrize("name", sorted(set(MEASUREMENTS) - {"identity", "density_matrix"}))
def test_every_measurement(name, state):
    def circuit(x):
        if state != "gaussian":
            qp.U3(x[0], x[1], 0.2, 0)
            qp.RX(x[2], 2)
        flo.HaarActiveFLO(ramp(x, (28,)), range(4))
        if state == "both":
            qp.RY(x[1], 2)
        return MEASUREMENTS[name]()

    check(circuit)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("framework", JACOBIANS)
class TestInEachFramework:
    def test_observable_coefficients_even_at_zero(self, framework):
        def circuit(x):
            STATES["both"]()
            h = qp.Hamiltonian(x, [qp.X(0) @ qp.X(2), qp.Z(1), qp.Y(3)])
            return (
                qp.expval(h),
                qp.var(weights(x, qp.X(0), qp.Y(0) @ qp.Z(1))),
                qp.expval(qp.s_prod(x[0], qp.Z(0))),
            )

        check(circuit, np.array([0.0, 0.7, -0.2]), framework)

    def test_an_evolutions_coefficient_at_zero(self, framework):
        def circuit(x):
            scramble()
            qp.evolve(qp.Hamiltonian(x, [qp.X(0) @ qp.X(1), qp.Z(1), qp.Z(0)]), 0.9)
            return qp.probs([0, 1])

        check(circuit, np.array([0.0, 0.7, 0.0]), framework)

    def test_complex_inputs_and_outputs(self, framework):
        def circuit(x):
            u = qp.math.stack(
                [
                    qp.math.stack(
                        [qp.math.cos(x[0]) * qp.math.exp(1j * x[1]), 1j * qp.math.sin(x[0])]
                    ),
                    qp.math.stack(
                        [1j * qp.math.sin(x[0]), qp.math.cos(x[0]) * qp.math.exp(-1j * x[1])]
                    ),
                ]
            )
            STATES["product input"]()
            qp.BasisRotation(wires=[1, 2], unitary_matrix=u)
            matrix = qp.math.convert_like(HERMITIAN, x) * x[2]
            return qp.density_matrix([1]), qp.expval(qp.Hermitian(matrix, [0, 1]))

        def real(function):
            def parts(x):
                rho, mean = function(x)
                return qp.math.real(rho), qp.math.imag(rho), mean

            return parts

        ours = JACOBIANS[framework](vector(real(node(circuit))), X0)
        np.testing.assert_allclose(
            ours, differences(real(node(circuit, "default.qubit")), X0), atol=1e-8
        )

    def test_the_covariance_of_a_gaussian_state(self, framework):
        def circuit(x):
            a, b = (qp.math.convert_like(random_covariance(3, seed), x) for seed in (1, 2))
            qp.RX(x[2], 0)
            flo.GaussianState(x[0] * a + x[1] * b, [3, 2, 1])
            scramble()
            return qp.probs([0, 2]), qp.vn_entropy([0, 1]), qp.purity([0, 1, 2]), qp.var(ising(4))

        check(circuit, X0 * 0.9, framework, "default.mixed")

    def test_noise(self, framework):
        def circuit(x):
            qp.IsingXX(x[0], [1, 2])
            qp.DepolarizingChannel(x[1], 1)
            flo.HaarActiveFLO(ramp(x, (15,)), [0, 1, 2])
            qp.PhaseDamping(x[2], 2)
            qp.adjoint(qp.SingleExcitation(x[0], [2, 3]))
            flo.GaussianUnitary(flo.ground_state(ISING, 4)[1], range(4))
            qp.BitFlip(x[0], 0)
            scramble()
            return qp.expval(ising(4)), qp.probs(1)

        check(circuit, X0, framework, "default.mixed")

    def test_mid_circuit_measurements(self, framework):
        def circuit(x):
            qp.RY(x[0], 0)
            flo.HaarActiveFLO(ramp(x, (28,)), range(4))
            first = qp.measure(1, reset=True)
            qp.cond(first, qp.IsingXY)(x[1], [2, 3])
            qp.IsingXX(x[2], [1, 2])
            qp.measure(2, postselect=1)
            scramble()
            return qp.probs([0, 3]), qp.var(ising(4)), qp.expval(first)

        check(circuit, X0, framework, wires=None)

    def test_where_a_pfaffian_is_zero(self, framework):
        def circuit(t):
            qp.IsingXX(t, [0, 1])
            return qp.expval(qp.X(0) @ qp.Y(1) @ qp.Z(2) @ qp.Z(3))

        assert node(circuit)(0.0) == 0
        assert float(JACOBIANS[framework](node(circuit), np.array(0.0))) == pytest.approx(
            -1, abs=1e-14
        )

    def test_a_gate_that_is_gaussian_only_at_this_value(self, framework):
        def circuit(t):
            scramble()
            qp.IsingZZ(t, [1, 2])
            return qp.expval(qp.X(0) @ qp.X(1))

        check(circuit, np.array(0.0), framework)

    @pytest.mark.parametrize("name", ["Evolution", "QubitUnitary", "BasisRotation"])
    def test_no_decomposition_loses_a_derivative(self, framework, name):
        def circuit(t):
            scramble()
            step = 1j * t * qp.math.convert_like(np.eye(4)[::-1].copy(), t) + qp.math.eye(4, like=t)
            if name == "Evolution":
                qp.evolve(qp.s_prod(t, qp.Z(0) @ qp.Z(1)) + qp.Z(0), 0.3)
            elif name == "QubitUnitary":
                qp.QubitUnitary(step, [0, 1])
            else:
                qp.BasisRotation(wires=range(4), unitary_matrix=step)
            return qp.probs()

        if name == "BasisRotation":
            with pytest.raises(Exception, match=f"{name} on wires .* is not supported"):
                np.asarray(JACOBIANS[framework](node(circuit), np.array(0.0)))
        else:
            check(circuit, np.array(0.0), framework)

    def test_majorana_matrix(self, framework):
        def matrix(x):
            return flo.majorana_matrix(flo.HaarPassiveFLO(ramp(x, (4,)), [0, 1]))

        ours = JACOBIANS[framework](vector(matrix), X0)
        np.testing.assert_allclose(ours, differences(matrix, X0), atol=1e-8)


def test_a_trainable_exponential_is_never_left_to_pennylanes_matrix():
    """Under autograd that matrix is wrong for a sum, and for a forward call too."""

    def circuit(x, observable=lambda x: qp.exp(qp.X(0) + 0.3 * qp.Z(0), x[1])):
        qp.evolve(qp.X(0) + 0.3 * qp.Z(0), x[0])
        scramble()
        return qp.expval(observable(x))

    check(circuit)
    assert node(circuit)(pnp.array(X0)) == pytest.approx(node(circuit, "default.qubit")(X0))
    with pytest.raises(DeviceError, match="expval of Prod.*trainable exponential"):
        node(circuit)(pnp.array(X0), lambda x: qp.exp(qp.X(0) + qp.Z(0), x[1]) @ qp.Z(1))


def test_a_trainable_one_qubit_gate_must_be_unitary():
    def circuit(t):
        qp.exp(qp.X(0), t)
        return qp.expval(qp.Z(0))

    with pytest.raises(DeviceError, match="Exp on wires .* not unitary"):
        qp.grad(node(circuit))(pnp.array(0.3))


def test_all_zero_angles_give_finite_and_right_gradients():
    def circuit(x):
        qp.RY(x[-1], 2)
        flo.HaarActiveFLO(x[:-1], range(4))
        return (
            *(qp.expval(pauli_sum(range(4), 1, 60)), qp.var(pauli_sum(range(4), 2)), qp.probs()),
            *(qp.expval(qp.Projector([1, 1], [0, 1])), qp.purity([0, 1]), qp.purity([1, 3])),
        )

    check(circuit, np.zeros(29))
    for wires in ([0, 1], [0, 2]):
        entropy = node(lambda x, w=wires: (flo.HaarActiveFLO(x, range(4)), qp.vn_entropy(w))[1])
        assert np.abs(qp.grad(entropy)(pnp.zeros(28))).max() < 1e-12


def test_probabilities_at_the_edge_of_the_states():
    def circuit(height):
        flo.GaussianState(height * np.kron(np.eye(2), [[0, 1], [-1, 0]]), [0, 1])
        return qp.probs([0, 1])

    np.testing.assert_allclose(
        qp.jacobian(node(circuit))(pnp.array(1.0)), [1, -0.5, -0.5, 0], atol=1e-14
    )


def test_a_gaussian_unitarys_matrix():
    generator = random_covariance(2, 3)

    def circuit(t):
        tilt()
        flo.GaussianUnitary(torch.linalg.matrix_exp(t * torch.tensor(generator)), [2, 1])
        return qp.expval(pauli_sum(range(4), 4))

    def reference(t):
        tilt()
        flo.GaussianUnitary(scipy.linalg.expm(t * generator), [2, 1])
        return qp.expval(pauli_sum(range(4), 4))

    expected = differences(node(reference, "default.qubit"), np.array(0.4))
    np.testing.assert_allclose(
        JACOBIANS["torch"](node(circuit), np.array(0.4)), expected[0], atol=1e-8
    )


def energy_node(n, device="flo.matchgate", **options):
    hamiltonian = ising(n)

    def circuit(angles):
        flo.HaarActiveFLO(angles, range(n))
        return qp.expval(hamiltonian)

    return node(circuit, device, n, **options)


@pytest.mark.parametrize("n, size", [(270, None), (24, 500)])
def test_wide_circuits_and_chunked_batches_along_a_random_direction(n, size):
    energy, angles = energy_node(n), flo.sample_active(n, size, seed=1)
    direction = np.random.default_rng(2).normal(size=angles.shape)
    direction /= np.linalg.norm(direction)
    gradient = qp.grad(lambda x: pnp.sum(energy(x)))(pnp.array(angles))
    expected = differences(lambda t: np.sum(energy(angles + t * direction)), np.array(0.0), 1e-2)
    assert (gradient * direction).sum() == pytest.approx(expected[0], abs=1e-8)


@pytest.mark.parametrize("bits", [32, 64])
def test_jax_transformations(bits):
    angles = flo.sample_active(3, 4, seed=1)
    reference = energy_node(3, "default.qubit")
    values, gradients = (
        reference(angles),
        np.stack([qp.grad(reference)(pnp.array(a)) for a in angles]),
    )
    energy, atol = energy_node(3), 1e-12 if bits == 64 else 1e-5
    jax.config.update("jax_enable_x64", bits == 64)
    try:
        x = jnp.array(angles)
        results = [
            (jax.jit(energy)(x), values),
            (jax.vmap(energy)(x), values),
            (jax.grad(jax.jit(energy))(x[0]), gradients[0]),
            (jax.jit(jax.vmap(jax.grad(energy)))(x), gradients),
            (jax.grad(lambda x: jax.vmap(energy)(x).sum())(x), gradients),
        ]
    finally:
        jax.config.update("jax_enable_x64", False)
    for ours, expected in results:
        assert ours.dtype == f"float{bits}"
        np.testing.assert_allclose(ours, expected, atol=atol)


def test_jit_takes_traced_bits_and_refuses_constant_gates_at_once():
    @jax.jit
    @node
    def flipped(bits):
        qp.BasisState(bits, [0, 1])
        return qp.probs([0, 1])

    assert flipped(jnp.array([1, 0])).tolist() == [0, 0, 1, 0]
    with pytest.raises(DeviceError, match="Exp.*not unitary"):
        jax.jit(node(lambda t: (qp.RZ(t, 0), qp.exp(qp.Z(1), 0.3), qp.probs())[2]))(0.1)


def test_the_way_out_gives_second_derivatives():
    def circuit(t):
        qp.IsingXX(t, [0, 1])
        return qp.expval(qp.Z(0))

    second = qp.grad(qp.grad(node(circuit, diff_method="parameter-shift", max_diff=2)))
    assert second(pnp.array(0.3)) == pytest.approx(-np.cos(0.3))


@pytest.mark.parametrize("framework", JACOBIANS)
def test_parameter_shift_with_shots(framework):
    angles = flo.sample_active(2, seed=1)
    noisy = qp.set_shots(
        energy_node(2).update(device=qp.device("flo.matchgate", wires=2, seed=1)), 20_000
    )
    exact = qp.grad(energy_node(2))(pnp.array(angles))
    np.testing.assert_allclose(JACOBIANS[framework](noisy, angles), exact, atol=0.04)


def test_a_forward_call_with_shots_keeps_trainable_templates_whole(monkeypatch):
    monkeypatch.setattr(flo.HaarActiveFLO, "compute_decomposition", None)
    assert qp.set_shots(energy_node(3), 10)(pnp.zeros(15)) == pytest.approx(3, abs=2)


def test_what_parameter_shift_would_get_wrong_is_refused():
    def evolved(x):
        qp.evolve(qp.s_prod(x, qp.X(0) @ qp.X(1)) + qp.Z(0), 0.3)
        return qp.expval(qp.Z(0))

    with pytest.raises(DeviceError, match="Evolution.*ApproxTimeEvolution"):
        qp.grad(qp.set_shots(node(evolved), 10))(pnp.array(0.3))
    entropy = node(
        lambda t: (qp.IsingXX(t, [0, 1]), qp.purity(0))[1], diff_method="parameter-shift"
    )
    with pytest.raises(DeviceError, match="not linear"):
        qp.grad(entropy)(pnp.array(0.3))


class TestTraining:
    start = flo.sample_active(4, seed=1)
    ground = np.linalg.eigvalsh(qp.matrix(ising(4)))[0]

    def test_pennylane(self):
        energy, optimiser, x = energy_node(4), qp.AdamOptimizer(0.1), pnp.array(self.start)
        for _ in range(200):
            x = optimiser.step(energy, x)
        assert energy(x) == pytest.approx(self.ground, abs=1e-3)

    def test_optax(self):
        energy, optimiser, x = energy_node(4), optax.adam(0.1), jnp.array(self.start)

        def step(carry, _):
            updates, state = optimiser.update(jax.grad(energy)(carry[0]), carry[1])
            return (optax.apply_updates(carry[0], updates), state), None

        (x, _), _ = jax.lax.scan(step, (x, optimiser.init(x)), length=200)
        assert float(energy(x)) == pytest.approx(self.ground, abs=1e-3)

    def test_torch_layer(self):
        def circuit(inputs, angles):
            qp.AngleEmbedding(inputs, range(4))
            flo.HaarActiveFLO(angles, range(4))
            return [qp.expval(qp.Z(q)) for q in range(2)]

        inputs, trained = torch.linspace(0, 2, 12).reshape(3, 4), []
        for device in ("flo.matchgate", "default.qubit"):
            start = {"angles": torch.tensor(self.start, dtype=torch.float32)}
            layer = qp.qnn.TorchLayer(node(circuit, device), {"angles": (28,)}, start)
            optimiser = torch.optim.SGD(layer.parameters(), lr=0.1)
            for _ in range(3):
                optimiser.zero_grad()
                layer(inputs).square().sum().backward()
                optimiser.step()
            trained.append(layer.angles.detach().numpy())
        assert np.abs(trained[0] - self.start).max() > 0.01
        np.testing.assert_allclose(*trained, atol=1e-5)
