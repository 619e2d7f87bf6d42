import autograd
import autograd.numpy as anp
import numpy as np
import pytest
import scipy.linalg

from pennylane_flo.gaussian import (
    Circuit,
    Dissipation,
    GivenState,
    Inexact,
    Query,
    evaluate,
    lindblad_maps,
)
from tests.lindblad_reference import evolved
from tests.reference import majoranas, random_covariance


def equation(n, seed, count=2):
    rng = np.random.default_rng(seed)
    form = rng.normal(size=(2 * n, 2 * n))
    return form - form.T, rng.normal(0, 0.4, (2, count, 2 * n))


def chain(n, rate=1.0, pairing=0.0, field=0.0):
    """Hopping with gain on the first site and loss on the last."""
    form, bonds = np.zeros((2 * n, 2 * n)), 2 * np.arange(n - 1)
    form[bonds + 1, bonds + 2], form[bonds, bonds + 3] = (1 + pairing) / 2, (pairing - 1) / 2
    form[2 * np.arange(n), 2 * np.arange(n) + 1] = field
    jumps = np.zeros((2, 2, 2 * n))
    jumps[0, 0, 0], jumps[1, 0, 1], jumps[0, 1, -2], jumps[1, 1, -1] = 1, -1, 1, 1
    return form - form.T, jumps * np.sqrt(rate) / 2


def maps_of(form, jumps, times):
    return lindblad_maps(form, jumps, times)[0]


def after(form, jumps, times, covariance):
    maps = maps_of(form, jumps, anp.array(times))
    return maps[:, 0] @ covariance @ anp.swapaxes(maps[:, 0], 1, 2) + maps[:, 1]


def covariance_of(rho, c):
    products = np.einsum("ij,ajk,bki->ab", rho, c, c)
    return (-1j * products).real


@pytest.mark.parametrize("n, count", [(1, 1), (2, 0), (2, 1), (3, 3)])
def test_the_maps_agree_with_a_dense_liouvillian(n, count):
    (form, jumps), c = equation(n, n + count, count), majoranas(n)
    root = np.random.default_rng(0).normal(size=(2**n, 2**n, 2)) @ [1, 1j]
    rho = root @ root.conj().T / np.linalg.norm(root) ** 2
    hamiltonian = -0.5j * np.einsum("ab,aij,bjk->ik", form, c, c)
    operators = np.tensordot(jumps[0] + 1j * jumps[1], c, 1)
    times = [0.7, 0.0, 31.0, 1e-9, 0.7, 2.5] + [np.inf, 1e12, 1e300] * bool(count)
    for time, ours in zip(times, after(form, jumps, times, covariance_of(rho, c)), strict=True):
        theirs = covariance_of(evolved(rho, hamiltonian, operators, min(time, 2000)), c)
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


@pytest.mark.parametrize("rate", [1.0, 1e-3, 30.0])
def test_a_long_chain_settles_at_the_closed_form(rate):
    n, vacuum = 60, np.kron(np.eye(60), [[0, 1], [-1, 0]])
    expected = np.zeros(n)
    expected[[0, -1]] = np.array([-1, 1]) * rate**2 / (rate**2 + 4)
    for state in after(*chain(n, rate), [np.inf, 1e6 * max(rate, 1 / rate)], vacuum):
        np.testing.assert_allclose(state.diagonal(1)[::2], expected, atol=1e-9)


def test_a_time_between_the_largest_angle_and_the_steady_state_is_exact():
    jumps = np.array([[[0.5, 0]], [[0, 0.5]]]) * np.sqrt(1e-8)
    filled = np.array([[0.0, -1], [1, 0]])
    [state] = after(filled, jumps, [1e8], filled)
    assert state[0, 1] == pytest.approx(1 - 2 / np.e, abs=1e-7)


def test_an_exceptional_point_is_exact():
    form, jumps = chain(2, rate=4.0)
    jumps, start = jumps[:, 1:], np.kron(np.diag([-1, 1]), [[0, 1], [-1, 0]])
    [state] = after(form, jumps, [1.3], start)
    assert (1 - state[0, 1]) / 2 == pytest.approx(((1 + 1.3) * np.exp(-1.3)) ** 2, abs=1e-14)


def dark_mode(frequency=0.0):
    """Loss of one mode and a frequency of the other, in a random basis."""
    basis = np.linalg.qr(np.random.default_rng(1).normal(size=(4, 4)))[0]
    form = np.kron(np.diag([0.8, frequency]), [[0, 1], [-1, 0]])
    return basis @ form @ basis.T, np.eye(4)[:2, None] @ basis.T / 2


def test_undamped_modes_keep_their_input():
    start = random_covariance(2, 3)
    late, *limits = after(*dark_mode(), [200.0, np.inf, 1e15], start)
    np.testing.assert_allclose(limits, [late, late], atol=1e-12)
    assert np.abs(late - after(*dark_mode(), [np.inf], -start)).max() > 0.1
    nothing = after(np.zeros((4, 4)), np.zeros((2, 0, 4)), [np.inf, 0.0, 1e30], start)
    np.testing.assert_allclose(nothing, [start] * 3, atol=1e-15)


@pytest.mark.parametrize("n", [6, 18, 26, 34, 50])
def test_an_edge_mode_that_loss_hardly_reaches_leaves_the_steady_state_exact(n):
    form, jumps = chain(n, pairing=1.0, field=0.5)
    jumps = jumps[:, 1:]
    [state] = after(form, jumps, [np.inf], np.zeros(form.shape))
    [late] = after(form, jumps, [2e6], np.zeros(form.shape))
    np.testing.assert_allclose(state, late, atol=1e-9)


@pytest.mark.parametrize(
    "parts, time, message",
    [
        (dark_mode(1e-6), np.inf, "oscillate for ever"),
        (dark_mode(1.0), 1e9, "Give a shorter time"),
        ((equation(2, 0)[0], np.zeros((2, 0, 4))), np.inf, "oscillate for ever"),
        (chain(3, rate=1e-12), np.inf, "more slowly"),
        (chain(3, rate=1e-20), np.inf, "more slowly"),
        (chain(3, rate=1e9), np.inf, "more slowly"),
    ],
)
def test_a_limit_that_does_not_exist_or_drowns_in_rounding_is_refused(parts, time, message):
    with pytest.raises(Inexact, match=message):
        maps_of(*parts, np.array([1e-9, time]))


def slope(function, point, direction, step=1e-5):
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)


@pytest.mark.parametrize("times", [[0.9], [2.0, 0.3, np.inf, 11.0, 1e13], [np.inf]])
@pytest.mark.parametrize("argument", range(3))
def test_gradients_agree_with_differences(times, argument):
    rng, arguments = np.random.default_rng(2), [*equation(2, 5), np.array(times)]
    weights = rng.normal(size=(len(times), 2, 4, 4))

    def cost(value):
        own = [*arguments[:argument], value, *arguments[argument + 1 :]]
        return anp.sum(weights * maps_of(*own)) + 0 * anp.sum(anp.arctan(value))

    direction = rng.normal(size=arguments[argument].shape)
    direction = direction - direction.T if argument == 0 else direction
    ours = np.sum(autograd.grad(cost)(arguments[argument]) * direction)
    assert ours == pytest.approx(slope(cost, arguments[argument], direction), rel=1e-6, abs=1e-8)


def test_gradients_at_no_time_and_at_no_hamiltonian():
    form, jumps = equation(2, 7, count=0)
    by_time = autograd.jacobian(lambda t: maps_of(form, jumps, t)[0, 0])(np.zeros(1))
    np.testing.assert_allclose(by_time[..., 0], -2 * form, atol=1e-14)
    by_size = autograd.jacobian(lambda x: maps_of(x * form, jumps, np.array([3.0]))[0, 0])
    np.testing.assert_allclose(by_size(0.0), -6 * form, atol=1e-14)


def test_a_steady_state_with_undamped_modes_has_no_gradient_by_coefficients():
    form, jumps = dark_mode()
    with pytest.raises(Inexact, match="no derivative"):
        autograd.grad(lambda x: maps_of(x, jumps, np.array([np.inf])).sum())(form)


@pytest.mark.parametrize("batch", [1, 3])
def test_the_step_acts_on_its_modes_and_reverses(batch):
    rng, modes = np.random.default_rng(batch), np.array([4, 1, 2])
    start = np.array([random_covariance(3, seed) for seed in range(3)])
    values, weights = rng.normal(size=(batch, 2, 3, 3)), rng.normal(size=(3, 6, 6))
    values[:, 1] -= values[:, 1].swapaxes(1, 2).copy()
    steps = GivenState(start, 0), Dissipation(values, modes)
    [ours], pullback = evaluate(Circuit(3, False, steps), [Query(np.arange(6))])

    def theirs(start, values):
        embed = np.eye(6)[modes]
        decay = np.eye(6) - embed.T @ embed + embed.T @ values[:, 0] @ embed
        return decay @ start @ anp.swapaxes(decay, 1, 2) + embed.T @ values[:, 1] @ embed

    weights = weights - weights.swapaxes(1, 2)
    np.testing.assert_allclose(ours, theirs(start, values), atol=1e-13)
    gradients = autograd.grad(lambda pair: anp.sum(weights * theirs(*pair)))((start, values))
    for gradient, expected in zip(pullback([weights]), gradients, strict=True):
        np.testing.assert_allclose(gradient, expected, atol=1e-12)


def test_a_banded_drift_gives_what_scipy_gives():
    form, jumps = chain(80, pairing=0.3, field=0.2)
    vectors = jumps[0] + 1j * jumps[1]
    bath = vectors.T @ vectors.conj()
    drift = -2 * form - 2 * bath.real
    [(decay, gain)] = maps_of(form, jumps, np.array([17.0]))
    np.testing.assert_allclose(decay, scipy.linalg.expm(17 * drift), atol=1e-13)
    source = -4 * bath.imag
    np.testing.assert_allclose(
        drift @ gain + gain @ drift.T, decay @ source @ decay.T - source, atol=1e-13
    )
