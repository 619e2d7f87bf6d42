"""A subclass is read by its base's rule, unless it has its own matrix or decomposition."""

from contextlib import suppress

import numpy as np
import pennylane as qp
import pytest
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError
from pennylane.ftqc import XMidMeasure

import pennylane_flo as flo
from pennylane_flo._pennylane import known_type
from tests.reference import ising, run, scramble


def subclass(base, **members):
    return type(f"My{base.__name__}", (base,), members)


def value(make, *args, device="flo.matchgate"):
    def circuit(*args):
        scramble(range(8))
        make(*args)
        return qp.expval(ising(8))

    return run(circuit, *args, wires=8, device=device)


@pytest.mark.parametrize(
    "base, make",
    [
        (qp.IsingXX, lambda kind, t: kind(t, [0, 1])),
        (qp.PauliRot, lambda kind, t: kind(t, "XZZZZZZY", range(8))),
        (qp.ops.Evolution, lambda kind, t: kind(ising(8), t)),
        (qp.BitFlip, lambda kind, t: kind(t, 3)),
        (flo.HaarActiveFLO, lambda kind, t: kind(t * flo.sample_active(8, seed=1), range(8))),
    ],
)
def test_a_plain_subclass_has_its_bases_value_and_gradient(base, make):
    ours, theirs = (lambda t, k=k: value(make, k, t) for k in (subclass(base), base))
    assert ours(0.3) == theirs(0.3)
    assert qp.grad(ours)(pnp.array(0.3)) == qp.grad(theirs)(pnp.array(0.3))


@pytest.mark.parametrize("other", [qp.IsingYY, qp.IsingZZ])
def test_a_new_matrix_outdates_the_inherited_decomposition(other):
    kind = subclass(
        qp.PauliRot, compute_matrix=staticmethod(lambda t, **_: other.compute_matrix(t))
    )
    ours, theirs = lambda t: kind(t, "ZI", [0, 1]), lambda t: other(t, [0, 1])
    if other is qp.IsingYY:
        assert value(ours, 0.3) == pytest.approx(value(theirs, 0.3))
    with suppress(DeviceError):
        slope = qp.grad(lambda t: value(ours, t))(pnp.array(0.3))
        dense = qp.grad(lambda t: value(theirs, t, device="default.qubit"))(pnp.array(0.3))
        assert slope == pytest.approx(dense)


def test_a_wide_template_is_read_by_its_new_decomposition():
    kind = subclass(flo.HaarActiveFLO, decomposition=lambda self: [qp.IsingXX(0.4, [2, 3])])
    expected = value(lambda: qp.IsingXX(0.4, [2, 3]))
    assert value(lambda: kind(np.ones(120), range(8))) == pytest.approx(expected)


def test_a_measurement_in_another_basis_is_not_a_measurement_of_z():
    assert known_type(XMidMeasure(qp.wires.Wires(0)), {qp.ops.MidMeasure}) is None


def test_a_subclasss_constructor_is_not_run_twice():
    class Doubled(qp.IsingXX):
        def __init__(self, angle, wires):
            super().__init__(2 * angle, wires)

    def slope(make):
        return qp.grad(lambda t: value(lambda: qp.adjoint(make(t))))(pnp.array(0.3))

    expected = slope(lambda t: qp.IsingXX(2 * t, [0, 1]))
    assert slope(lambda t: Doubled(t, [0, 1])) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("base", [qp.IsingXX, qp.IsingZZ])
@pytest.mark.parametrize("own", [{}, {"compute_matrix": staticmethod(qp.IsingYY.compute_matrix)}])
def test_a_matrix_outranks_a_decomposition_that_contradicts_it(base, own):
    decomposition = staticmethod(lambda t, wires: [qp.RZ(t, wires[0])])
    kind = subclass(base, compute_decomposition=decomposition, **own)
    ours, dense = (
        lambda t, name=name: value(lambda: kind(t, [0, 1]), device=name)
        for name in ("flo.matchgate", "default.qubit")
    )
    assert ours(0.3) == pytest.approx(dense(0.3), abs=1e-10)
    assert qp.grad(ours)(pnp.array(0.3)) == pytest.approx(qp.grad(dense)(pnp.array(0.3)), abs=1e-8)


def test_a_new_matrix_outdates_the_inherited_power():
    kind = subclass(qp.IsingXX, compute_matrix=staticmethod(qp.IsingYY.compute_matrix))
    with pytest.raises(DeviceError, match="fractional power"):
        qp.grad(lambda t: value(lambda: qp.pow(kind(t, [0, 1]), 0.5)))(pnp.array(0.3))


def test_the_cache_sees_the_attributes_of_the_users_operation():
    class Coupling(qp.operation.Operation):
        def __init__(self, angle):
            self.angle = angle
            super().__init__(wires=[0, 1])

        def decomposition(self):
            return [qp.IsingXX(self.angle, self.wires)]

    tapes = [qp.tape.QuantumScript([Coupling(t)], [qp.expval(qp.Z(0))]) for t in (0.3, 0.5)]
    results = qp.execute(tapes, qp.device("flo.matchgate"), cache=True)
    np.testing.assert_allclose(results, np.cos([0.3, 0.5]), atol=1e-12)
