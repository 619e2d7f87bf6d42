"""OpenFermion's operators are refused with the call that converts them, and that call works."""

import re

import numpy as np
import openfermion
import pennylane as qp
import pytest

import pennylane_flo as flo

HOPPING = np.array([[0.3, 1 + 0.5j, 0.2], [1 - 0.5j, -0.4, 0], [0.2, 0, 0.1]])
PAIRING = np.array([[0, 0.7, 0], [-0.7, 0, 0.2j], [0, -0.2j, 0]])
QUADRATIC = openfermion.QuadraticHamiltonian(HOPPING, PAIRING, constant=2, chemical_potential=0.3)
FERMIONS = openfermion.get_fermion_operator(QUADRATIC)
OPERATORS = [
    QUADRATIC,
    FERMIONS,
    openfermion.jordan_wigner(FERMIONS),
    openfermion.get_majorana_operator(FERMIONS),
]


@pytest.mark.parametrize("operator", OPERATORS, ids=lambda operator: type(operator).__name__)
@pytest.mark.parametrize(
    "call",
    [
        flo.diagonalize,
        flo.ground_state,
        flo.GaussianState,
        flo.GaussianUnitary,
        flo.SlaterDeterminant,
        lambda operator, wires: flo.states.entropy(operator),
    ],
)
def test_the_error_spells_a_conversion_that_keeps_the_state(call, operator):
    with pytest.raises((TypeError, ValueError), match=type(operator).__name__) as error:
        call(operator, range(3))
    conversion = re.search(r"with (qp\.\S+\))\.", str(error.value))[1]
    converted = eval(conversion, {"qp": qp, "openfermion": openfermion, "operator": operator})

    model = flo.diagonalize(converted, 3)
    state = qp.matrix(qp.tape.QuantumScript(model.ground_state()), wire_order=range(3))[:, 0]
    energy, theirs = openfermion.get_ground_state(openfermion.get_sparse_operator(FERMIONS))
    assert np.isclose(model.ground_energy(), energy)
    assert np.isclose(abs(np.vdot(theirs, state)), 1)


def test_other_objects_get_no_such_advice():
    with pytest.raises(TypeError, match=r"got str\.$"):
        flo.diagonalize("0^ 1", 2)
