import functools
import itertools

import numpy as np
import pennylane as qp
import pytest
from hypothesis import example, given, strategies as st
from scipy import linalg, stats

import pennylane_flo as flo
from tests.sampler.reference import majoranas, random_covariance
from tests.states import dense_states as dense
from tests.states.dense_states import density, gaussian_state, product_state

states = flo.states
SPECTRA = {
    "pure": [1, -1, 1, 1],
    "mixed": [0.9, -0.2, 0.5, 0.7],
    "partly pure": [1, -1, 0.5, 0.5],
    "degenerate": [0, 0, 1, 0.3],
}
FUNCTIONS = {
    "entropy": lambda gamma: states.entropy(gamma, [0], order=2),
    "spectrum": lambda gamma: states.entanglement_spectrum(gamma, [1]),
    "negativity": lambda gamma: states.negativity(gamma, [0]),
    "fidelity": lambda gamma: states.fidelity(gamma, product_state([0.3, 0.8])),
    "rdm": lambda gamma: states.rdm(gamma, 2),
    "number": states.number_distribution,
}
spectra = st.lists(st.sampled_from([1, -1, 0, 0.4, -0.8, 1 - 1e-6]), min_size=3, max_size=3)


def close(actual, expected, atol=1e-12):
    np.testing.assert_allclose(actual, expected, atol=atol, rtol=0)


@pytest.mark.parametrize("values", SPECTRA.values(), ids=SPECTRA)
class TestAgainstDenseMatrices:
    @pytest.mark.parametrize("modes", [[2], [1, 2], [3, 0, 2], None])
    def test_entropies_and_spectrum(self, values, modes):
        gamma, root = gaussian_state(values, 1)
        rho = density(root) if modes is None else dense.fermionic_part(density(root), modes)
        for order in (0, 0.1, 0.5, 0.8, 1, 1.2, 2, 30, np.inf):
            close(states.entropy(gamma, modes, order=order), dense.renyi(rho, order), 1e-10)
        close(states.entropy(gamma, modes, order=1 + 1e-13), dense.renyi(rho, 1))
        energies = states.entanglement_spectrum(gamma, modes)
        assert energies.tolist() == sorted(energies)
        filled = 1 / (1 + np.exp(energies))
        levels = functools.reduce(np.kron, [[p, 1 - p] for p in filled])
        close(np.sort(levels), np.linalg.eigvalsh(rho))

    def test_the_qubits_entropy_is_that_of_a_block_only(self, values):
        gamma, root = gaussian_state(values, 2)
        block, apart = (
            states.entropy(gamma, wires) - dense.renyi(dense.qubit_part(density(root), wires), 1)
            for wires in ([1, 2], [0, 2])
        )
        assert abs(block) < 1e-12 and abs(apart) > 1e-4

    @pytest.mark.parametrize(("modes", "others"), [([0], [1]), ([3, 0], [2]), ([1, 3], None)])
    def test_negativity(self, values, modes, others):
        gamma, root = gaussian_state(values, 3)
        second = others or [0, 2]
        phases = [1j] * len(modes) + [1] * len(second)
        reversed_in_time = dense.fermionic_part(density(root), modes + second, phases)
        expected = np.log(np.linalg.norm(reversed_in_time, "nuc"))
        close(states.negativity(gamma, modes, others), expected)

    @pytest.mark.parametrize("k", [1, 2, 3])
    def test_rdm(self, values, k):
        gamma, root = gaussian_state(values, 4)
        lowered = root[None]
        for _ in range(k):
            lowered = (majoranas(4)[::2] + 1j * majoranas(4)[1::2])[:, None] / 2 @ lowered
            lowered = lowered.reshape(-1, 16, 16)
        products = np.einsum("pij,qij->pq", lowered.conj(), lowered)
        close(states.rdm(gamma, k), (-1) ** (k // 2) * products.reshape((4,) * 2 * k))

    @pytest.mark.parametrize("modes", [[1], [0, 3], [0, 1, 2], [0, 1, 2, 3]])
    def test_number_distribution(self, values, modes):
        gamma, root = gaussian_state(values, 5)
        expected = dense.number_distribution(density(root), modes)
        close(states.number_distribution(gamma, modes), expected)


@given(spectra, spectra, st.integers(0, 1))
@example([1, 1, 0], [1, 1 - 1e-6, 1], 0)
def test_fidelity(first, second, seed):
    """With seed 0 the states commute, and opposite pure modes make them orthogonal."""
    (gamma, root), (other, other_root) = gaussian_state(first, 0), gaussian_state(second, seed)
    expected = np.linalg.norm(root.conj().T @ other_root, "nuc") ** 2
    close([states.fidelity(gamma, other), states.fidelity(other, gamma)], expected, 1e-11)
    close(states.fidelity(gamma, gamma), 1)


def test_exactly_orthogonal_states_in_a_batch():
    batch = [product_state([z, 0.5]) for z in (-1, 1, 0)]
    close(states.fidelity(batch, batch[1]), [0, 1, 0.5])


def test_the_critical_ising_chain():
    n = 100
    terms = [qp.X(q) @ qp.X(q + 1) for q in range(n - 1)] + [qp.Z(q) for q in range(n)]
    model = flo.diagonalize(qp.dot([-1.0] * len(terms), terms), n)

    @qp.qnode(qp.device("flo.matchgate", wires=n))
    def ground_state():
        model.ground_state()
        return flo.covariance(range(n)), qp.vn_entropy(range(40, 60))

    gamma, from_the_device = ground_state()
    assert round(states.entropy(gamma, range(40, 60)), 3) == 0.963
    close(states.entropy(gamma, range(40, 60)), from_the_device, 1e-10)


def test_the_rdm_is_in_the_shadows_convention():
    gamma = random_covariance([1, -1, 1], 0)
    device = qp.device("flo.matchgate", wires=3, seed=0)
    shadow = flo.shadows.collect(lambda: flo.GaussianState(gamma, range(3)), device, 4000, seed=0)
    for k in (1, 2):
        value, error = shadow.rdm(k)
        assert (abs(value - states.rdm(gamma, k)) <= 4 * error + 1e-12).all()
        assert not (abs(value.conj() - states.rdm(gamma, k)) <= 4 * error + 1e-12).all()


def test_counting_where_the_eigenvalues_are_ill_conditioned():
    """In the Kitaev chain all strings of one parity are equally likely."""
    n = 60
    kitaev = np.roll(product_state(np.ones(n)), (1, 1), (0, 1))
    O = np.kron(np.diag(np.cos(np.arange(n))), np.eye(2)) + product_state(np.sin(np.arange(n)))
    expected = stats.binom.pmf(range(n + 1), n, 0.5)
    close(states.number_distribution(O @ kitaev @ O.T), 2 * expected * (np.arange(n + 1) % 2))
    expected = stats.binom.pmf(range(n), n - 1, 0.5)
    close(states.number_distribution(O @ kitaev @ O.T, range(n - 1)), expected)


def test_a_thousand_modes():
    """Closed forms for 500 copies of a pair."""
    pure, mixed = (gaussian_state(values, 0)[0] for values in ([1, 1], [0.99, 0.9]))
    wide_pure, wide_mixed = (linalg.block_diag(*[gamma] * 500) for gamma in (pure, mixed))
    expected = states.fidelity(pure, mixed) ** 500
    assert states.fidelity(wide_pure, wide_mixed) == pytest.approx(expected, rel=1e-9, abs=0)
    close(states.entropy(wide_pure, range(0, 1000, 4)), 250 * states.entropy(pure, [0]), 1e-9)
    expected = functools.reduce(np.convolve, [states.number_distribution(pure)] * 75)
    close(states.number_distribution(wide_pure, range(150)), expected)


def test_pure_states_have_no_entropy_of_any_order_even_in_single_precision():
    gamma = random_covariance([1] * 40, 0)
    for matrix, order in itertools.product([gamma, gamma.astype(np.float32)], [0, 0.1, 1, 2]):
        assert states.entropy(matrix, order=order) == 0
    close(states.negativity(gamma, range(15)), states.entropy(gamma, range(15), order=0.5), 1e-9)


def test_no_modes():
    gamma = random_covariance([1, 0.5], 0)
    assert states.entropy(gamma, []) == 0
    close([states.negativity(gamma, []), states.negativity(gamma, [], [])], 0)
    assert states.entanglement_spectrum(gamma, []).shape == (0,)
    assert states.number_distribution(gamma, []).tolist() == [1]


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
class TestEveryFunction:
    def test_batch_axes(self, function):
        members = [random_covariance(z, 0) for z in ([1, 1], [1, 0.2], [0, 0], [0.5, 0.1])]
        members += [product_state([1, -1]), product_state([0.3, 1])]
        batch = np.reshape(members, (2, 3, 4, 4))
        batch.setflags(write=False)
        expected = np.array([function(gamma) for gamma in members])
        close(function(batch), expected.reshape(2, 3, *expected.shape[1:]))
        assert function(batch[:0]).shape == (0, 3, *expected.shape[1:])

    @pytest.mark.parametrize(
        ("gamma", "message"),
        [
            (np.eye(4), "antisymmetric"),
            (product_state([1.01, 0]), "belongs to no state"),
            (product_state([np.nan, 0]), "finite"),
            (1j * product_state([1, 0]), "real"),
            (np.zeros((3, 3)), "shape"),
            (np.zeros(4), "shape"),
            ("gamma", "array of numbers"),
            (flo.Estimate(np.zeros((4, 4)), np.zeros((4, 4))), "Take its value"),
            (np.broadcast_to(0.0, (2**27, 4, 4)), "limit"),
        ],
    )
    def test_a_matrix_that_is_no_covariance(self, function, gamma, message):
        with pytest.raises(ValueError, match=message):
            function(gamma)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda gamma: states.entropy(gamma, [3]), "from 0 to 2"),
        (lambda gamma: states.entropy(gamma, range(10**12)), "from 0 to 2"),
        (lambda gamma: states.entropy(gamma, [-1]), "at least 0"),
        (lambda gamma: states.entropy(gamma, ["a"]), "not a wire label"),
        (lambda gamma: states.entropy(gamma, np.array([True, False, True])), "integer"),
        (lambda gamma: states.entropy(gamma, [1, 1]), "distinct"),
        (lambda gamma: states.entropy(gamma, 2), "must list indices"),
        (lambda gamma: states.entropy(gamma, order=-1), "order must be"),
        (lambda gamma: states.entropy(gamma, order=np.nan), "order must be"),
        (lambda gamma: states.negativity(gamma, [0, 1], [1, 2]), "both have 1"),
        (lambda gamma: states.fidelity(gamma, gamma[:4, :4]), "equally many modes"),
        (lambda gamma: states.fidelity([gamma] * 2, [gamma] * 3), "broadcast"),
        (lambda gamma: states.fidelity(gamma, 2 * gamma), "other belongs to no state"),
        (lambda gamma: states.rdm(gamma, 4), "at most the number of modes"),
        (lambda gamma: states.rdm(np.zeros((600, 600)), 300), "memory limit"),
    ],
)
def test_other_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(product_state([1, 1, 1]))
