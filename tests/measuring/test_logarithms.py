"""A log-probability is right to 1e-3, or -inf with a warning, or -inf for an impossible string."""

import warnings

import mpmath
import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from tests.reference import run, scramble


def logs_of(circuit, strings, n, wires=None, **options):
    """The logarithms, and whether they came with a warning."""

    def measured():
        circuit()
        return flo.probs_of(strings, wires, log=True)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        logs = run(measured, wires=n, **options)
    return logs, any("-inf" in str(warning.message) for warning in caught)


def is_resolved(circuit, string, n, expected, wires=None):
    """Whether the logarithm is finite. Either way, it must keep the promise."""
    log, warned = logs_of(circuit, string, n, wires)
    assert warned if log == -np.inf else abs(log - expected) < 1e-3 and not warned
    return log > -np.inf


@mpmath.workdps(100)
def ring_echo(n, h, t):
    """The log-probability that an Ising ring is back in 0…0. Its two sectors all but cancel."""

    def pair(k):
        field = 2 * (1 - h * mpmath.cospi(mpmath.mpf(k) / n))
        energy = mpmath.hypot(field, 2 * h * mpmath.sinpi(mpmath.mpf(k) / n))
        return mpmath.cos(energy * t) + 1j * field / energy * mpmath.sin(energy * t)

    even = mpmath.fprod(map(pair, range(1, n, 2)))
    odd = mpmath.fprod(map(pair, range(2, n, 2))) * mpmath.expj(2 * t)
    return float(2 * mpmath.log(abs(even + odd) / 2))


def quench(n, h, t):
    ring = qp.spin.transverse_ising("chain", [n], coupling=1, h=h, boundary_condition=True)
    return lambda: qp.evolve(ring, t)


@pytest.mark.parametrize(
    "n, expected", [(200, -150.37), pytest.param(300, -225.56, marks=pytest.mark.long)]
)
def test_the_echo_of_a_wide_ring(n, expected):
    assert ring_echo(n, 2, 0.8) == pytest.approx(expected, abs=0.01)
    is_resolved(quench(n, 2, 0.8), "0" * n, n, ring_echo(n, 2, 0.8))


def test_the_echo_of_a_ring_up_to_where_it_is_lost():
    sizes = [8, 30, 50, 60, 66, 72, 80]
    resolved = [is_resolved(quench(n, 2, 0.8), "0" * n, n, ring_echo(n, 2, 0.8)) for n in sizes]
    assert all(resolved[:3])


def test_the_echo_of_a_domain_wall():
    """Until the front meets the ends, it is exp(-t²/4)."""
    n = 100
    hopping = qp.sum(*(-0.25 * P(q) @ P(q + 1) for q in range(n - 1) for P in (qp.X, qp.Y)))
    bits = np.arange(n) < n // 2

    def melted(t):
        return lambda: (qp.BasisState(1 * bits, range(n)), qp.evolve(hopping, t))

    times = [5, 15, 20, 24, 27, 30, 33, 36]
    resolved = [is_resolved(melted(t), bits, n, -(t**2) / 4) for t in times]
    assert all(resolved[:3])


def there_and_back(wires):
    """The identity, but with the rounding errors of a deep circuit."""
    scramble(wires)
    qp.adjoint(flo.HaarActiveFLO(wires=wires, seed=5))


def doped_identity(n=8):
    """On at most six wires, all of it is multiplied out as an input block."""
    there_and_back(range(n))
    qp.PauliRot(0.4, "XXXX", range(4))
    there_and_back(range(n))
    qp.PauliRot(-0.4, "XXXX", range(4))


def within_a_block():
    """The small amplitude becomes one of the terms of a block that is not Gaussian."""
    doped_identity(6)
    qp.PauliRot(np.pi / 2, "XXXX", [0, 1, 4, 5])


ROADS = {
    "pure": (lambda: None, range(8)),
    "marginal": (lambda: None, [2, 3]),
    "read-out": (lambda: qp.Hadamard(5), [2, 3, 4, 5]),
    "whole read-out": (lambda: qp.Hadamard(5), range(8)),
    "words": (lambda: qp.Hadamard(5), [2, 5]),
    "branches": (lambda: (qp.IsingXX(np.pi / 2, [4, 5]), qp.measure(5)), [2, 3, 5]),
    "amplitudes": (doped_identity, range(8)),
    "Gaussian block": (lambda: doped_identity(6), range(8)),
    "block of terms": (within_a_block, range(8)),
    "projectors": (doped_identity, [2, 3]),
}


@pytest.mark.parametrize("road", ROADS)
def test_a_small_angle_on_every_road(road):
    ending, wires = ROADS[road]
    halved = road in ("read-out", "whole read-out", "words", "branches", "block of terms")

    def circuit(angle):
        return lambda: (qp.IsingXX(angle, [2, 3]), there_and_back(range(6)), ending())

    bits, resolved = [int(wire in (2, 3)) for wire in wires], []
    for angle in 10.0 ** -np.arange(2, 19):
        expected = 2 * np.log(np.sin(angle / 2)) - halved * np.log(2)
        resolved.append(is_resolved(circuit(angle), bits, 8, expected, wires))
    assert all(resolved[:2]) and not resolved[-1]


def test_a_rare_postselection_costs_digits():
    def circuit(angle):
        qp.IsingXX(1e-3, [0, 1])
        qp.IsingXX(angle, [2, 3])
        there_and_back(range(4))
        qp.measure(0, postselect=1)

    angles = 10.0 ** -np.arange(0, 8)
    expected = 2 * np.log(np.sin(angles / 2))
    resolved = [
        is_resolved(lambda a=a: circuit(a), "11", 4, log, [2, 3])
        for a, log in zip(angles, expected, strict=True)
    ]
    assert resolved[0]


def test_underflow_does_not_pass_for_impossible():
    def ladder():
        qp.X(0)
        for q in range(119):
            qp.SingleExcitation(2e-3, [q, q + 1])

    is_resolved(ladder, "0" * 119 + "1", 120, 238 * np.log(np.sin(1e-3)))


def passive():
    qp.BasisState([1, 1], [0, 1])
    flo.HaarPassiveFLO(wires=range(5), seed=1)


@pytest.mark.parametrize(
    "circuit, string, wires",
    [
        (lambda: scramble(range(5)), "10000", None),
        (lambda: (scramble([0, 1]), scramble([2, 3, 4])), "10100", None),
        (lambda: scramble(range(4)), "1", [4]),
        (passive, "11110", None),
        (passive, "111", [0, 2, 4]),
        (lambda: (scramble(range(5)), qp.CZ([0, 3]), scramble(range(5), 2)), "10000", None),
        (lambda: (scramble(range(5)), qp.measure(1), scramble(range(5), 2)), "10000", None),
    ],
)
def test_impossible_strings_need_no_warning(circuit, string, wires):
    assert logs_of(circuit, string, 5, wires) == (-np.inf, False)


@pytest.mark.parametrize("options", [{"shots": 10}, {"device": "default.qubit"}])
def test_shots_and_other_devices_warn_too(options):
    assert logs_of(lambda: qp.IsingXX(1e-14, [0, 1]), "11", 2, **options)[1]
    assert not logs_of(lambda: qp.IsingXX(1e-14, [0, 1]), "00", 2, **options)[1]
