import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st
from pennylane.ops.functions import assert_valid
from scipy import linalg

import pennylane_flo as flo
from tests.sampler.reference import covariance, majoranas, random_covariance

WIRES = ["b", 7, "a"]


def density_matrix(gamma, wires=WIRES, device="default.mixed"):
    tape = qp.tape.QuantumScript([flo.GaussianState(gamma, wires)], [qp.density_matrix(wires)])
    return qp.execute([tape], qp.device(device, wires=wires))[0]


def test_a_thermal_state(decomposition_system):
    h = random_covariance([0.9, 0.4, 0.1], seed=0)
    c = majoranas(3)
    gibbs = linalg.expm(-0.5j * np.einsum("ab,aij,bjk->ik", h, c, c))
    gibbs /= np.trace(gibbs)
    np.testing.assert_allclose(density_matrix(covariance(gibbs)), gibbs, atol=1e-12)


@given(
    st.lists(st.sampled_from([1, -1, 0, 0.5, -0.5, 1 - 1e-9]), min_size=1, max_size=3),
    st.integers(0, 100),
)
def test_degenerate_states(values, seed):
    gamma = random_covariance(values, seed)
    actual = covariance(density_matrix(gamma, WIRES[: len(values)]))
    np.testing.assert_allclose(actual, gamma, atol=1e-12, rtol=0)


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit", "default.mixed"])
@pytest.mark.parametrize(("dtype", "atol"), [(float, 1e-12), (np.float32, 2e-7)])
def test_pure_states_of_both_parities_run_anywhere(device, dtype, atol, decomposition_system):
    gammas = np.array([random_covariance([1, 1, sign], seed=1) for sign in (1, -1)])
    singles = [density_matrix(gamma.astype(dtype), device=device) for gamma in gammas]
    for states in (singles, density_matrix(gammas.astype(dtype), device=device)):
        np.testing.assert_allclose([covariance(rho) for rho in states], gammas, atol=atol, rtol=0)


def test_a_batch_of_mixed_and_pure_states():
    gammas = [random_covariance(values, 2) for values in ([1, 1, 1], [1, 0.2, 0], [0, 0, 0])]
    actual = [covariance(rho) for rho in density_matrix(gammas)]
    np.testing.assert_allclose(actual, gammas, atol=1e-12)


def test_a_batch_of_identities_keeps_its_axis():
    tape = qp.tape.QuantumScript([flo.GaussianUnitary([np.eye(4)] * 3, [0, 1])], [qp.probs()])
    assert qp.execute([tape], qp.device("default.qubit"))[0].tolist() == [[1, 0, 0, 0]] * 3


@pytest.mark.parametrize("values", [[1, -1], [1, 0.3]])
def test_assert_valid(values):
    op = flo.GaussianState(random_covariance(values, seed=0), [0, 1])
    assert_valid(op, skip_capture=True, skip_differentiation=True)


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_a_mixed_state_is_refused_by_name_without_channels(device):
    with pytest.raises(qp.exceptions.DeviceError, match="mixed GaussianState.*default.mixed"):
        density_matrix(random_covariance([1, 1, 0.5], seed=0), device=device)


@pytest.mark.parametrize(
    ("gamma", "message"),
    [
        (random_covariance([1.001, 0.5], seed=0), "belongs to no state.*1.001"),
        (random_covariance([1e200, 0.5], seed=0) * np.tri(4), "antisymmetric"),
        (np.kron(np.eye(2), [[0, 1e200], [-1e200, 0]]), "belongs to no state"),
        (np.eye(4), "antisymmetric"),
        (1j * random_covariance([1, 1], seed=0), "real"),
        (np.zeros((2, 2)), r"shape \(4, 4\)"),
        (np.full((4, 4), np.nan), "finite"),
    ],
)
def test_a_covariance_of_no_state_is_refused(gamma, message):
    with pytest.raises(ValueError, match=f"GaussianState: covariance .*{message}"):
        flo.GaussianState(gamma, [0, 1])


def test_a_matrix_that_is_not_orthogonal_is_refused_with_its_deviation():
    with pytest.raises(ValueError, match="GaussianUnitary: O must be orthogonal.* by 0.21"):
        flo.GaussianUnitary(1.1 * np.eye(2), [0])
