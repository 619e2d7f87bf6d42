"""The operation itself, and its dense channel on default.mixed."""

import copy
import pickle

import jax
import numpy as np
import openfermion
import pennylane as qp
import pytest
import torch
from pennylane import FermiA as a, FermiC as c

from pennylane_flo.templates import Lindblad
from tests.lindblad_reference import dense, evolved, hopping, lowering, raising, random_fermions
from tests.reference import run, tilt


def mixed(function, *args, **options):
    return run(function, *args, device="default.mixed", **options)


def state_after(*arguments, wires=3):
    def circuit():
        tilt(range(wires))
        qp.CNOT([0, wires - 1])
        if arguments:
            Lindblad(*arguments)
        return qp.density_matrix(range(wires))

    return mixed(circuit, wires=wires)


ISING = qp.Z(0) @ qp.Z(1) + 0.7 * qp.Z(1) @ qp.Z(2) + 0.4 * qp.X(1) + 2 * qp.I(0)
EQUATIONS = {
    "fermions": random_fermions(3, 0),
    "paulis": (qp.jordan_wigner(hopping(3)), [0.8 * raising(0), lowering(2), qp.Z(0) @ qp.X(1)]),
    "sentences": (qp.jordan_wigner(hopping(3), ps=True), [qp.pauli.PauliWord({1: "Y", 2: "Z"})]),
    "both": (hopping(3), [lowering(2), c(1), 0 * a(0)]),
    "quadratic after all": (c(0) * a(0) * c(0) * a(0) + hopping(3), [a(1) * c(1) * a(1)]),
    "no hamiltonian": (None, [a(1) + 0.3j * c(2)]),
    "no jumps": (hopping(3), []),
    "another axis": (ISING, [qp.Z(0) + 0.5j * qp.Y(0), 0.3 * qp.Z(2)]),
}


@pytest.mark.parametrize("name", EQUATIONS)
def test_default_mixed_agrees_with_a_dense_liouvillian(name):
    hamiltonian, jumps = EQUATIONS[name]
    matrix = np.zeros((8, 8)) if hamiltonian is None else dense(hamiltonian, range(3))
    operators, start = [dense(jump, range(3)) for jump in jumps], state_after()
    times = [0.0, 0.6, 4.0] + [np.inf] * (name in ("fermions", "paulis", "no hamiltonian"))
    expected = [evolved(start, matrix, operators, min(time, 900)) for time in times]
    batch = state_after(hamiltonian, jumps, times, range(3))
    np.testing.assert_allclose(batch, expected, atol=1e-11)
    single = state_after(hamiltonian, jumps, times[-1], range(3))
    np.testing.assert_allclose(single, expected[-1], atol=1e-11)


@pytest.mark.parametrize("time", [0.6, [0.6]])
def test_fermi_operators_count_the_given_wires(time):
    hamiltonian, jumps = random_fermions(3, 1)
    wires = [3, 0, 2]
    matrices = [
        dense(qp.jordan_wigner(operator, ps=True, wire_map=dict(enumerate(wires))), range(4))
        for operator in (hamiltonian, *jumps)
    ]
    expected = evolved(state_after(wires=4), matrices[0], matrices[1:], 0.6)
    ours = state_after(hamiltonian, jumps, time, wires, wires=4)
    np.testing.assert_allclose(np.squeeze(ours), expected, atol=1e-12)


def trained(x):
    tilt(range(2))
    hamiltonian = hopping(2) * x[0] + c(0) * a(0) * 0.3
    Lindblad(hamiltonian, [c(0) * x[1] + 0.2j * a(1), lowering(1) * x[2]], x[3], range(2))
    return qp.expval(qp.Z(0) + qp.X(0) + qp.X(0) @ qp.Y(1))


@pytest.mark.parametrize("framework", ["autograd", "torch"])
def test_gradients_on_default_mixed(framework):
    x, node = np.array([0.0, 0.7, 1.0, 0.8]), qp.QNode(trained, qp.device("default.mixed"))
    expected = [(node(x + step) - node(x - step)) / 2e-5 for step in 1e-5 * np.eye(4)]
    if framework == "autograd":
        ours = qp.grad(node)(qp.numpy.array(x))
    else:
        ours = torch.autograd.functional.jacobian(node, torch.tensor(x))
    np.testing.assert_allclose(ours, expected, atol=1e-8)


@pytest.mark.parametrize("method", ["parameter-shift", "finite-diff"])
def test_methods_that_would_shift_a_whole_array_are_refused(method):
    node = qp.QNode(trained, qp.device("default.mixed"), diff_method=method)
    with pytest.raises(ValueError, match="Cannot differentiate"):
        qp.grad(node)(qp.numpy.ones(4))


def test_what_the_dense_channel_cannot_do_is_refused():
    def steady(x):
        Lindblad(hopping(2), [a(0) * x], np.inf, range(2))
        return qp.expval(qp.Z(0))

    with pytest.raises(ValueError, match="steady state cannot be trained"):
        qp.grad(qp.QNode(steady, qp.device("default.mixed")))(qp.numpy.array(1.0))
    with pytest.raises(ValueError, match="oscillate for ever"):
        state_after(hopping(3), [], np.inf, range(3))
    with pytest.raises(ValueError, match="shorter time"):
        state_after(hopping(3), [a(1)], 1e12, range(3))
    with pytest.raises(ValueError, match="limit is 5 wires"):
        Lindblad(hopping(40), [a(0)], 1.0, range(40)).decomposition()
    with pytest.raises(ValueError, match="cannot be batched"):
        Lindblad(None, [a(0)], [1.0, 2.0], [0]).kraus_matrices()


def test_traced_values_that_make_no_channel_give_no_number():
    @qp.qnode(qp.device("default.mixed"))
    def node(x, time):
        Lindblad(c(0) * a(1) * x + c(1) * a(0), [c(0)], time, range(2))
        return qp.expval(qp.Z(0))

    jitted = jax.jit(node)
    assert jitted(1.0, 1.0) == pytest.approx(node(1.0, 1.0), abs=1e-5)
    assert np.isnan([jitted(0.5, 1.0), jitted(1.0, -1.0), jitted(1.0, np.inf)]).all()


@pytest.mark.parametrize(
    "hamiltonian, jumps, message",
    [
        (hopping(3), [a(0), qp.Z(1)], r"jumps\[1\] is not supported.*Z\(1\).*qp.PhaseFlip"),
        (hopping(3), [qp.Z(0)], r"jumps\[0\].*qp.PhaseFlip"),
        (hopping(3), [c(1) * a(1)], r"a⁺\(1\) a\(1\).*qp.PhaseFlip"),
        (hopping(3), [a(0) * a(1)], r"a\(0\) a\(1\)"),
        (None, [a(0) + 1], "not linear"),
        (hopping(3), [lowering(1)], "AmplitudeDamping with shots"),
        (hopping(3), [lowering(0) + lowering(2)], "both ends"),
        (ISING, [lowering(0)], r"jumps\[0\].*X\(0\)"),
        (hopping(3) + c(0) * a(0) * c(1) * a(1), [], r"term a⁺\(0\) a\(0\) a⁺\(1\) a\(1\)"),
        (hopping(3) + a(0) + c(0), [], "must be quadratic"),
        (qp.X(0) @ qp.X(1) + qp.X(0) @ qp.X(2), [], r"X\(0\) @ X\(2\).*ring"),
        (c(0) * a(1), [], "must be Hermitian"),
        (hopping(4), [], "from 0 to 2"),
        (None, [qp.X("q")], "wire 'q'"),
        (None, [qp.Hermitian(np.eye(2), 0)], "sum of Pauli words"),
        (None, [np.nan * a(0)], "finite"),
        (None, [qp.s_prod(np.ones(2), qp.X(0))], "no batch axis"),
        (None, [qp.FermiSentence({a(0): np.ones(2)})], "Only the time may be a batch"),
    ],
)
def test_other_equations_are_refused_by_name(hamiltonian, jumps, message):
    with pytest.raises(ValueError, match=message):
        Lindblad(hamiltonian, jumps, 1.0, range(3))


def test_the_advice_on_dephasing_is_right():
    rate, time, start = 0.7, 0.4, np.full((2, 2), 0.5)
    kraus = qp.PhaseFlip((1 - np.exp(-2 * rate * time)) / 2, 0).kraus_matrices()
    expected = evolved(start, np.zeros((2, 2)), [np.sqrt(rate) * np.diag([1, -1])], time)
    np.testing.assert_allclose(sum(k @ start @ k.T for k in kraus), expected, atol=1e-12)


@pytest.mark.parametrize("time", [-1, np.nan, 1j, "1", None, [], [[1.0]], [1, -np.inf], True])
def test_a_bad_time_is_refused(time):
    with pytest.raises(ValueError, match="time must be"):
        Lindblad(None, [a(0)], time, [0])


def test_openfermion_is_named_with_its_conversion():
    loss, number = openfermion.FermionOperator("0"), openfermion.QuadraticHamiltonian(np.eye(1))
    for jumps in (loss, [loss]):
        with pytest.raises(TypeError, match=r"FermionOperator.*qp.from_openfermion\(operator\)"):
            Lindblad(None, jumps, 1.0, [0])
    with pytest.raises(TypeError, match=r"QuadraticHamiltonian.*get_fermion_operator"):
        Lindblad(number, [], 1.0, [0])
    with pytest.raises(TypeError, match="got ndarray"):
        Lindblad(np.eye(2), [], 1.0, [0])
    converted = map(qp.from_openfermion, (openfermion.get_fermion_operator(number), loss))
    assert qp.equal(Lindblad(*converted, 1.0, [0]), Lindblad(c(0) * a(0), [a(0)], 1.0, [0]))


def test_a_product_that_autograd_swallows_is_explained():
    with pytest.raises(TypeError, match=r"operator \* number"):
        qp.grad(lambda x: Lindblad(None, [x * qp.X(0)], 1.0, [0]))(qp.numpy.array(1.0))


def test_it_is_a_well_behaved_operator():
    times = np.array([0.5, 1.0])
    with qp.queuing.AnnotatedQueue() as queue:
        op = Lindblad(
            qp.X("a") @ qp.X("b") + qp.Z("a"), (lowering(w) for w in "ab"), times, [*"ab"]
        )
    assert queue.queue == [op] and op.batch_size == 2
    times[0] = 9.0
    assert op.data[0][0] == 0.5

    rebuilt = qp.pytrees.unflatten(*qp.pytrees.flatten(op))
    rebound = qp.ops.functions.bind_new_parameters(op, op.data)
    for twin in (
        copy.copy(op),
        copy.deepcopy(op),
        pickle.loads(pickle.dumps(op)),
        rebuilt,
        rebound,
    ):
        assert qp.equal(twin, op) and twin.hash == op.hash
    mapped = Lindblad(qp.X(1) @ qp.X(0) + qp.Z(1), [lowering(1), lowering(0)], [0.5, 1], [1, 0])
    assert qp.equal(op.map_wires({"a": 1, "b": 0}), mapped) and op.wires.tolist() == ["a", "b"]
    assert repr(op) == "Lindblad(<2 Pauli words>, <2 jumps>, time=<2 times>, wires=['a', 'b'])"


def test_hashes_tell_apart_what_numpy_would_print_alike():
    times = np.linspace(0, 1, 2000)
    other = np.where(np.arange(2000) == 1000, 7.0, times)
    pairs = [(a(0), times), (a(0), other), (a(1), times), (c(0), times), (a(0), times + 1e-12)]
    ops = [Lindblad(None, [jump], time, range(2)) for jump, time in pairs]
    assert len({op.hash for op in ops}) == len(ops)
    assert not qp.equal(ops[0], ops[2])


def test_it_is_drawn_with_its_time():
    drawing = qp.draw(lambda: Lindblad(hopping(2), [lowering(0)], np.inf, range(2)))()
    assert drawing == "0: ─╭Lindblad(inf)─┤  \n1: ─╰Lindblad(inf)─┤  "
