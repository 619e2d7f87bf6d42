import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from tests.sampler.reference import random_covariance
from tests.templates.examples import UNITARY_KINDS, central_differences, example, gradient

# PennyLane calls functions of jax.core that JAX has deprecated.
pytestmark = pytest.mark.filterwarnings("ignore:jax.core:DeprecationWarning")

FRAMEWORKS = ["autograd", "jax", "jit", "torch"]
METHODS = [
    ("default.qubit", "backprop"),
    ("lightning.qubit", "adjoint"),
    ("default.qubit", "parameter-shift"),
]


def energy(apply, device="default.qubit", diff_method="best", shots=None, n=2):
    @qp.set_shots(shots)
    @qp.qnode(qp.device(device, wires=n, seed=0), diff_method=diff_method)
    def circuit(x):
        for q in range(n):
            qp.RY(0.7 + q, q)
        apply(x)
        return qp.expval(qp.X(0) @ qp.Y(1) + 0.5 * qp.X(0))

    return circuit


def ansatz(kind, n=2):
    cls, options = UNITARY_KINDS[kind]
    return lambda angles: cls(angles, range(n), **options)


@pytest.mark.parametrize("framework", FRAMEWORKS)
@pytest.mark.parametrize("kind", ["active-brickwall", "passive-brickwall"])
class TestTemplatesTrain:
    @pytest.mark.many_cases
    @pytest.mark.parametrize(("device", "method"), METHODS)
    def test_exactly(self, kind, framework, device, method):
        (angles,) = example(kind, range(2)).data
        expected = central_differences(energy(ansatz(kind)), angles)
        actual = gradient(framework, energy(ansatz(kind), device, method), angles)
        assert abs(expected).max() > 0.1
        np.testing.assert_allclose(actual, expected, atol=1e-8)

    def test_with_shots(self, kind, framework):
        (angles,) = example(kind, range(2)).data
        expected = central_differences(energy(ansatz(kind)), angles)
        circuit = energy(ansatz(kind), diff_method="parameter-shift", shots=20_000)
        # The standard error of each derivative is below 0.006.
        np.testing.assert_allclose(gradient(framework, circuit, angles), expected, atol=0.025)


@pytest.mark.parametrize("framework", ["autograd", "jax", "torch"])
def test_a_batch_trains(framework):
    (angles,) = example("active-paired", range(2), [1, 2]).data
    circuit = energy(ansatz("active-paired"))
    expected = [central_differences(circuit, row) for row in angles]
    actual = gradient(framework, lambda x: circuit(x).sum(), angles)
    np.testing.assert_allclose(actual, expected, atol=1e-8)


def test_a_list_of_trainable_numbers():
    circuit = energy(lambda x: ansatz("passive-brickwall")([x[0], x[1], 0.3, x[0]]))
    point = np.array([0.4, 0.9])
    expected = [(circuit(point + h) - circuit(point - h)) / 2e-5 for h in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(gradient("autograd", circuit, point), expected, atol=1e-8)


@pytest.mark.parametrize("framework", FRAMEWORKS)
class TestThroughSynthesize:
    @pytest.mark.many_cases
    @pytest.mark.parametrize(
        ("kind", "entangler", "method"),
        [
            ("active-paired", "CZ", "backprop"),
            ("active-paired", "CNOT", "parameter-shift"),
            ("active-brickwall", "CNOT", "backprop"),
            ("passive-brickwall", "IsingXX", "parameter-shift"),
            ("active-paired", "IsingZZ", "parameter-shift"),
            ("active-paired", "IsingXY", "backprop"),
            ("active-paired", "SISWAP", "backprop"),
        ],
    )
    def test_generic_angles(self, framework, kind, entangler, method):
        (angles,) = example(kind, range(2)).data
        circuit = energy(lambda x: qp.adjoint(ansatz(kind)(x)), diff_method=method)
        actual = gradient(framework, flo.synthesize(circuit, entangler=entangler), angles)
        np.testing.assert_allclose(actual, central_differences(circuit, angles), atol=1e-8)

    def test_where_a_turnover_is_singular(self, framework):
        (angles,) = example("active-paired", range(3)).data
        angles[:4], angles[8:12] = 0, [np.pi / 2, 0.3, 0.3 + 1e-9, np.pi / 2]
        circuit = energy(ansatz("active-paired", 3), n=3)
        actual = gradient(framework, flo.synthesize(circuit), angles)
        np.testing.assert_allclose(actual, central_differences(circuit, angles), atol=1e-8)


@pytest.mark.parametrize("framework", FRAMEWORKS)
@pytest.mark.parametrize("template", [flo.GaussianUnitary, flo.GaussianState])
class TestMatrixTemplates:
    matrix = random_covariance([1, 1], seed=0)  # A pure state's covariance is also orthogonal.

    @pytest.mark.parametrize(("device", "method"), METHODS)
    def test_differentiating_the_matrix_is_refused(self, framework, template, device, method):
        circuit = energy(lambda matrix: template(matrix, [0, 1]), device, method)
        for function in (circuit, flo.synthesize(circuit)):
            with pytest.raises(ValueError, match=f"{template.__name__}: .*flo.matchgate"):
                gradient(framework, function, self.matrix)

    def test_other_gates_train_beside_constant_templates(self, framework, template):
        def apply(x):
            template(self.matrix, [0, 1])
            qp.RY(x[..., 0], 0)
            flo.CliffordFLO(wires=[0, 1], seed=0)

        circuit, point = energy(apply, diff_method="parameter-shift"), np.array([0.3])
        expected = central_differences(circuit, point)
        assert abs(expected) > 0.01
        np.testing.assert_allclose(gradient(framework, circuit, point), expected, atol=1e-8)
