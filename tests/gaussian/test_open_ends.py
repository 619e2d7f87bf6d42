"""Damping and resetting channels on the first or last wire of a chain need no shots."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from tests.reference import fits, flat, run
from tests.templates.examples import gradient

CHANNELS = {
    "AmplitudeDamping": lambda p, wire: qp.AmplitudeDamping(p, wire),
    "GeneralizedAmplitudeDamping": lambda p, wire: qp.GeneralizedAmplitudeDamping(p, 0.8 * p, wire),
    "ResetError": lambda p, wire: qp.ResetError(p, 1 - p, wire),
    "by its operators": lambda p, wire: qp.QubitChannel(
        qp.AmplitudeDamping.compute_kraus_matrices(p), wire
    ),
}
MIXING = {"reset by chance": lambda p, wire: qp.ResetError(p, p / 2, wire)}
WIRES = ["d", 0, "b", 7]


def driven(channel, strength=0.3, angle=0.7, wires=WIRES):
    for _ in range(3):
        for k in (0, 2, 1):
            qp.IsingXY(angle, wires[k : k + 2])
            qp.IsingXX(0.5 + k, wires[k : k + 2])
        qp.RZ(0.4, wires[1])
        (CHANNELS | MIXING)[channel](strength, wires[0])
        (CHANNELS | MIXING)[channel](strength / 2, wires[-1])
    qp.IsingYY(0.9, wires[:2])
    qp.IsingXX(0.8, wires[2:])


def measurements(count=8):
    a, b, c, d = WIRES
    with qp.QueuingManager.stop_recording():
        every = [
            qp.expval(qp.Z(b) + 0.5 * qp.X(a) @ qp.Z(b) @ qp.Y(c)),
            qp.var(qp.Z(a) @ qp.Z(d)),
            qp.probs([d, a, b]),
            qp.purity([a, b]),
            qp.vn_entropy([b, c]),
            qp.mutual_info([a], [c]),
            qp.density_matrix([c, a]),
            flo.covariance(),
        ]
    return tuple(qp.apply(mp) for mp in every[:count])


def assert_like_default_mixed(circuit, wires=WIRES):
    expected = flat(run(circuit, wires=wires, device="default.mixed"))
    np.testing.assert_allclose(flat(run(circuit, wires=wires)), expected, atol=1e-11)


def test_the_driven_chain_of_six_wires():
    def circuit():
        for _ in range(20):
            for q in (0, 2, 4, 1, 3):
                qp.IsingXY(0.7, [q, q + 1])
            qp.GeneralizedAmplitudeDamping(0.3, 0.9, 0)
            qp.GeneralizedAmplitudeDamping(0.3, 0.1, 5)
        return qp.expval(qp.Z(1))

    assert run(circuit, wires=6) == pytest.approx(0.3882507, abs=5e-8)
    assert_like_default_mixed(circuit, 6)


@pytest.mark.parametrize("channel", CHANNELS)
def test_every_measurement(channel):
    assert_like_default_mixed(lambda: (driven(channel), measurements())[1])


@pytest.mark.parametrize("wires", [[0, "b", 7, "d"], ["spare", *WIRES[::-1], "idle"]])
def test_the_ends_are_those_of_the_chain_in_any_order_of_the_device(wires):
    assert_like_default_mixed(lambda: (driven("AmplitudeDamping"), measurements(7))[1], wires)


@pytest.mark.parametrize("tilted", WIRES[:2])
def test_a_tilted_read_out(tilted):
    def circuit():
        driven("GeneralizedAmplitudeDamping")
        qp.RY(0.4, tilted)
        return measurements(7)

    assert_like_default_mixed(circuit)


def test_a_wide_block_has_the_entropy_of_its_covariance():
    def circuit():
        flo.HaarActiveFLO(wires=range(40), seed=1)
        qp.AmplitudeDamping(0.4, 0)
        qp.GeneralizedAmplitudeDamping(0.4, 0.3, 39)
        flo.HaarActiveFLO(wires=range(40), seed=2)
        return qp.vn_entropy(range(40)), flo.covariance()

    entropy, covariance = run(circuit, wires=40)
    assert entropy > 0.5
    assert entropy == pytest.approx(flo.states.entropy(covariance), abs=1e-9)


@pytest.mark.parametrize(
    ("framework", "channel"),
    [
        *((name, "GeneralizedAmplitudeDamping") for name in ("autograd", "jax", "jit", "torch")),
        ("autograd", "AmplitudeDamping"),
    ],
)
def test_gradients_by_the_strength_and_an_angle(framework, channel):
    def cost(x, device="flo.matchgate"):
        def circuit(x):
            driven(channel, x[0], x[1])
            return measurements(5)

        mean, variance, chances, purity, entropy = run(circuit, x, wires=WIRES, device=device)
        return mean + 2 * variance + 3 * chances[1] + 4 * purity + 5 * entropy

    point, steps = np.array([0.3, 0.7]), 1e-5 * np.eye(2)
    expected = [cost(point + h, "default.mixed") - cost(point - h, "default.mixed") for h in steps]
    np.testing.assert_allclose(
        gradient(framework, cost, point), np.divide(expected, 2e-5), atol=1e-7
    )


def test_a_reset_by_chance_leaves_a_mixture_whose_quadratic_values_have_gradients():
    def mean(chance, device="flo.matchgate"):
        def circuit(chance):
            driven("reset by chance", chance)
            return measurements(1)[0]

        return run(circuit, chance, wires=WIRES, device=device)

    expected = (mean(0.3 + 1e-5, "default.mixed") - mean(0.3 - 1e-5, "default.mixed")) / 2e-5
    assert gradient("autograd", mean, 0.3) == pytest.approx(expected, abs=1e-8)


def test_a_batch_of_angles_and_shots():
    def circuit(angle):
        driven("GeneralizedAmplitudeDamping", angle=angle)
        return qp.probs(WIRES)

    angles = np.array([0.2, 1.3])
    expected = [run(circuit, angle, wires=WIRES, device="default.mixed") for angle in angles]
    np.testing.assert_allclose(run(circuit, angles, wires=WIRES), expected, atol=1e-12)
    shares = run(circuit, angles, wires=WIRES, shots=4000)
    assert fits(shares[0], expected[0], 4000) and fits(shares[1], expected[1], 4000)
    assert not fits(shares[0], expected[1], 4000)


def test_beside_dephasing_within_the_chain():
    def circuit():
        driven("AmplitudeDamping")
        qp.PhaseFlip(0.2, WIRES[1])
        driven("GeneralizedAmplitudeDamping")
        return measurements(1)

    assert_like_default_mixed(circuit)
