"""What a compiler makes of a Gaussian circuit runs with no sum, with or without noise."""

import re
from itertools import cycle, product

import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError

from tests.compilers.channels import on_each_wire, on_the_pair, with_noise
from tests.compilers.compiled import (
    BASES,
    SOURCES,
    bilinears,
    by_cirq,
    by_qiskit,
    kicked_ising,
    results,
    source,
)
from tests.passes.dense import operations_on_vacuum, values_in

N = 5

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:stevedore")


def terms_of(kind):
    """A ring that starts in no state of definite parity has two sectors, on both sides."""
    return 4 if kind == "ring" else 1


def assert_like_dense(operations, kind):
    measurements = bilinears(kind, N)
    expected = values_in(operations_on_vacuum(operations, N), measurements)
    found = results(operations, measurements, max_terms=terms_of(kind))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)


def assert_like_its_source(operations, kind, n):
    measurements, terms = bilinears(kind, n), terms_of(kind)
    expected = results(source(kind, n), measurements, max_terms=terms)
    found = results(operations, measurements, max_terms=terms)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)


def spread(ways):
    """Each way of compiling with two of the sources, which take turns."""
    kinds = cycle(SOURCES)
    return [(next(kinds), *way) for way in ways for _ in range(2)]


@pytest.mark.parametrize(("kind", "basis", "level"), spread(product(BASES, range(4))))
def test_qiskit(kind, basis, level):
    assert_like_dense(by_qiskit(source(kind, N), N, basis, level), kind)


def test_a_paired_circuit_of_20_wires_at_qiskits_default_level():
    assert_like_its_source(by_qiskit(source("paired", 20), 20, "cz"), "paired", 20)


def test_six_kicks_of_12_wires_in_cz():
    operations = by_qiskit(kicked_ising(12, 6), 12, "cz")
    assert results(operations, [qp.expval(qp.Z(6))]) == pytest.approx([-0.2940597], abs=5e-8)


@pytest.mark.parametrize(("kind", "gate_set"), spread([["cz"], ["partial cz"]]))
def test_cirq(gate_set, kind):
    operations = by_cirq(source(kind, N), N, gate_set)
    assert_like_dense(operations, kind)
    assert_like_dense(with_noise(operations, on_the_pair), kind)


def test_cirqs_square_root_of_iswap():
    assert_like_dense(by_cirq(source("chain", N), N, "sqrt iswap"), "chain")


@pytest.mark.parametrize(("kind", "basis", "level"), spread(zip(BASES, [2, 0, 3, 1], strict=True)))
def test_noise_on_the_pair_after_each_entangler(kind, basis, level):
    operations = by_qiskit(source(kind, N), N, basis, level)
    assert_like_dense(with_noise(operations, on_the_pair), kind)


@pytest.mark.parametrize(
    ("kind", "basis", "level"),
    [
        *spread([("cz", 1), ("ecr", 0), ("cx", 1), ("rzz", 3)]),
        *[("paired", "cz", 2), ("paired", "ecr", 3), ("passive", "cx", 2)],
    ],
)
def test_noise_on_each_wire_after_each_entangler(kind, basis, level):
    operations = by_qiskit(source(kind, N), N, basis, level)
    assert_like_dense(with_noise(operations, on_each_wire), kind)


@pytest.mark.parametrize("gate_set", ["cz", "partial cz"])
def test_noise_on_each_wire_between_entanglers_given_as_matrices(gate_set):
    operations = by_cirq(source("paired", N), N, gate_set)
    assert_like_dense(with_noise(operations, on_each_wire), "paired")


def test_noise_inside_a_bracket_that_is_turned_off_the_axis_is_refused():
    """A compiler may turn a lone coupling about its own letter. Noise inside it then tells."""

    def coupling(q, turn):
        gates = [qp.RY(turn, q + 1), qp.CZ([q, q + 1]), qp.RY(0.4, q + 1), qp.CZ([q, q + 1])]
        return [qp.H(q), *gates, qp.RY(-turn, q + 1), qp.H(q)]

    def circuit(turn):
        layer = [g for q in range(N - 1) for g in [*coupling(q, turn), qp.RZ(0.6, q + 1)]]
        return with_noise(3 * layer, on_each_wire)

    assert_like_dense(circuit(0.0), "paired")
    with pytest.raises(DeviceError, match=r"default\.mixed"):
        results(circuit(0.3), bilinears("paired", N))


@pytest.mark.parametrize(("kind", "digits"), [("paired", 3), ("chain", 6), ("brickwall", 9)])
def test_the_refusal_of_rounded_angles_says_by_how_much(kind, digits):
    exact = by_qiskit(source(kind, N), N, "cz", 2)
    rounded = [type(op)(*np.round(op.data, digits), wires=op.wires) for op in exact]
    with pytest.raises(DeviceError, match="rounded angles") as refusal:
        results(rounded, bilinears(kind, N))
    miss = float(re.search(r"by only (\S+) radians", str(refusal.value))[1])
    assert 0.02 < miss * 10**digits < 20


def test_a_gate_that_is_far_from_gaussian_is_not_blamed_on_rounding():
    gates = by_qiskit(source("paired", N), N, "cz", 2)
    gates.insert(len(gates) // 2, qp.Rot(0.4, 0.9, 0.2, 2))
    with pytest.raises(DeviceError, match="max_terms") as refusal:
        results(gates, bilinears("paired", N))
    assert "rounded" not in str(refusal.value)
