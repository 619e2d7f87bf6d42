"""The covariance matrix and the Majorana matrix along any axis."""

import re

import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.reference import dense_majorana_matrix, run
from tests.templates.examples import gradient

pytestmark = pytest.mark.filterwarnings("error:flo.covariance")

COUPLED = {"X": "Z", "Y": "X", "Z": "X"}
"""For each axis, a letter across it."""


def chain(axes, wires, field=0.6):
    """A kicked chain whose fermions lie along these axes, one for each wire."""
    for step in range(3):
        for k, (axis, wire) in enumerate(zip(axes, wires, strict=True)):
            qp.PauliRot(field + 0.01 * k, axis, wire)
        for k in range(len(wires) - 1):
            qp.PauliRot(0.4 + step, COUPLED[axes[k]] + COUPLED[axes[k + 1]], wires[k : k + 2])


def diagonalise(axes, wires):
    for axis, wire in zip(axes, wires, strict=True):
        getattr(qp, axis).compute_diagonalizing_gates(wire)


def by_axis(axis, wires, measured=None, field=0.6):
    chain((axis * len(wires))[: len(wires)], wires, field)
    return flo.covariance(measured, axis=axis)


def by_gates(axis, wires, measured=None, field=0.6):
    axes = (axis * len(wires))[: len(wires)]
    chain(axes, wires, field)
    diagonalise(axes, wires)
    return flo.covariance(measured)


@pytest.mark.parametrize("axis", ["X", "Y", "Z", "XYZX"])
def test_both_forms_are_default_qubits(axis):
    wires = ["b", 3, "a", 0]
    expected = run(by_gates, axis, wires, wires=wires, device="default.qubit")
    for form, device in [
        (by_axis, "flo.matchgate"),
        (by_gates, "flo.matchgate"),
        (by_axis, "default.qubit"),
        (by_axis, "default.mixed"),
    ]:
        found = run(form, axis, wires, wires=wires, device=device)
        np.testing.assert_allclose(found, expected, atol=1e-12)
    modes = [6, 7, 2, 3]
    part = run(by_axis, axis, wires, [0, 3], wires=wires)
    np.testing.assert_allclose(part, expected[np.ix_(modes, modes)], atol=1e-12)


@pytest.mark.parametrize("axis", ["X", "Y", "XZY" * 40], ids=["X", "Y", "mixed"])
def test_both_forms_on_120_wires(axis):
    wires = list(range(120))
    found = run(by_axis, axis, wires, wires=120)
    np.testing.assert_allclose(found, run(by_gates, axis, wires, wires=120), atol=1e-12)
    # Three layers from the left end do not reach the ninth wire.
    small = run(by_gates, axis[:9], wires[:9], wires=9, device="default.qubit")
    np.testing.assert_allclose(found[:6, :6], small[:6, :6], atol=1e-12)


@pytest.mark.parametrize("axis", ["X", "Y"])
def test_an_axis_that_is_not_the_fermions(axis):
    def circuit():
        flo.HaarActiveFLO(wires=range(4), seed=2)
        return flo.covariance(axis=axis)

    np.testing.assert_allclose(run(circuit), run(circuit, device="default.qubit"), atol=1e-12)


@pytest.mark.parametrize("framework", ["autograd", "jit", "torch"])
def test_the_gradient(framework):
    def entry(field, device="flo.matchgate"):
        return run(lambda x: by_axis("X", [0, 1, 2, 3], field=x), field, device=device)[1, 4]

    expected = (entry(0.6 + 1e-5, "default.qubit") - entry(0.6 - 1e-5, "default.qubit")) / 2e-5
    assert abs(expected) > 0.01
    assert gradient(framework, entry, np.array(0.6)) == pytest.approx(expected, abs=1e-8)


def test_with_a_batch_noise_and_shots():
    def circuit(field):
        chain("YYY", [0, 1, 2], field)
        qp.DepolarizingChannel(0.2, 1)
        chain("YYY", [0, 1, 2])
        qp.BitFlip(0.1, 2)
        return flo.covariance(axis="Y")

    fields = np.array([0.3, 1.1])
    expected = [run(circuit, field, wires=3, device="default.mixed") for field in fields]
    np.testing.assert_allclose(run(circuit, fields, wires=3), expected, atol=1e-12)
    np.testing.assert_allclose(run(circuit, fields, wires=3, shots=2000), expected, atol=0.1)


@pytest.mark.parametrize("axes", ["XXXX", "YYYY", "XYZX"])
def test_without_an_axis_the_result_stays_and_a_warning_names_the_fermions(axes):
    def circuit():
        chain(axes, [0, 1, 2, 3])
        return flo.covariance()

    named = axes if len(set(axes)) > 1 else axes[0]
    with pytest.warns(UserWarning, match=f'axis="{named}"'):
        found = run(circuit)
    np.testing.assert_allclose(found, run(circuit, device="default.qubit"), atol=1e-12)


def test_a_wide_refusal_names_the_axis():
    with pytest.raises(DeviceError, match='axis="X"'):
        run(lambda: (chain("X" * 40, list(range(40))), flo.covariance())[1], wires=40)


@pytest.mark.parametrize("measurement", [qp.vn_entropy, qp.purity])
@pytest.mark.parametrize("axis", ["X", "Y", "Z"])
def test_the_refusal_of_an_entropy_points_to_a_call_that_works(axis, measurement):
    wires = [*range(5, 11), *range(14, 20)]

    def circuit(measure):
        chain(axis * 30, list(range(30)))
        return measure()

    with pytest.raises(DeviceError, match=r"flo\.states\.entropy") as refusal:
        run(circuit, lambda: measurement(wires), wires=30)
    call = re.search(r"flo\.covariance\(.*?\)", str(refusal.value))[0]
    matrix = run(circuit, lambda: eval(call, {"flo": flo, "wires": wires}), wires=30)
    np.testing.assert_allclose(
        matrix, run(by_gates, axis, list(range(30)), wires, wires=30), atol=1e-12
    )
    assert flo.states.entropy(matrix) > 0


@pytest.mark.parametrize("axis", ["X", "Y", "XYZ"])
def test_the_majorana_matrix(axis):
    wires, axes = ["c", "a", "b"], (axis * 3)[:3]
    unitary = qp.matrix(chain, wires)(axes, wires)
    turn = qp.matrix(diagonalise, wires)(axes, wires)
    expected = dense_majorana_matrix(turn @ unitary @ turn.conj().T)
    found = flo.majorana_matrix(chain, wires, axis=axis)(axes, wires)
    np.testing.assert_allclose(found, expected, atol=1e-12)
    with pytest.raises(DeviceError, match="axis"):
        flo.majorana_matrix(chain, wires)(axes, wires)


def test_the_majorana_matrix_moves_the_covariance_of_100_wires():
    wires = list(range(100))

    def twice():
        chain("X" * 100, wires)
        return by_axis("X", wires)

    matrix = flo.majorana_matrix(chain, wires, axis="X")("X" * 100, wires)
    expected = matrix @ run(by_axis, "X", wires, wires=100) @ matrix.T
    np.testing.assert_allclose(run(twice, wires=100), expected, atol=1e-12)
