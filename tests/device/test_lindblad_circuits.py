"""flo.Lindblad on flo.matchgate, held against default.mixed and closed forms."""

from contextlib import suppress

import jax
import numpy as np
import pennylane as qp
import pytest
import torch
from pennylane import FermiA as a, FermiC as c
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.lindblad_reference import hopping, lowering, random_fermions
from tests.reference import agree, fits, flat, pauli_sum, run, scramble, tilt

H3, JUMPS3 = random_fermions(3, 0)
H2, JUMPS2 = random_fermions(2, 1)


def from_the_right(wires):
    """A jump with both modes of the last two wires, whose strings run to the last."""
    p, q = wires[-2:]
    return (0.5 * qp.X(p) + 0.2j * qp.Y(p)) @ qp.Z(q) + 0.3 * qp.X(q) - (0.4 + 0.1j) * qp.Y(q)


def everything(wires=range(4)):
    return qp.expval(pauli_sum(wires, 1, 60)), qp.probs(wires)


def mixed_agrees(gates, measure=everything, wires=4):
    def circuit():
        gates()
        return measure()

    agree(circuit, wires=wires, peer="default.mixed", atol=1e-10)


def refused(gates, message, measure=everything, wires=4, **options):
    def circuit():
        gates()
        return measure()

    with pytest.raises(DeviceError, match=message):
        run(circuit, wires=wires, **options)


@pytest.mark.parametrize("n", [2, 5, 120])
def test_a_hopping_chain_settles_at_the_known_profile(n):
    def steady():
        flo.Lindblad(hopping(n), [c(0), a(n - 1)], np.inf, range(n))
        return [qp.expval(qp.Z(q)) for q in range(n)]

    np.testing.assert_allclose(run(steady, wires=n), [-0.2, *[0] * (n - 2), 0.2], atol=1e-11)


@pytest.mark.parametrize("wires", [[0, 1, 2], [2, 1, 0], [1, 2, 0]])
@pytest.mark.parametrize("time", [0.7, [0.0, 1.3, np.inf]])
def test_all_measurements_of_a_whole_chain_in_any_order(wires, time):
    def gates():
        scramble(wires)
        flo.Lindblad(H3, [*JUMPS3, from_the_right(wires)], time, wires)
        qp.IsingXX(0.4, wires[1:])

    def measure():
        return *everything(range(3)), qp.vn_entropy(wires[:2]), qp.density_matrix([0, 2])

    mixed_agrees(gates, measure, wires=3)


def test_labels():
    def gates():
        qp.IsingXX(0.8, ["b", 7])
        flo.Lindblad(H3, [*JUMPS3, lowering("a")], 0.5, [7, "b", "a"])

    mixed_agrees(gates, lambda: everything(["a", "b", 7]), wires=["a", "b", 7])


@pytest.mark.parametrize(
    "wires, jumps",
    [
        ([0, 1], JUMPS2),
        ([3, 2], JUMPS2),
        ([2, 3], [from_the_right([2, 3])]),
        ([1, 0], [from_the_right([1, 0])]),
        ([1, 2], []),
    ],
)
def test_a_part_of_a_chain_whose_jumps_reach_its_end(wires, jumps):
    mixed_agrees(lambda: (scramble(), flo.Lindblad(H2, jumps, 0.6, wires), scramble(seed=1)))


@pytest.mark.parametrize("wire", [0, 3])
@pytest.mark.parametrize("wires", [None, range(4)])
def test_any_jump_on_one_end(wire, wires):
    def gates():
        scramble()
        flo.Lindblad(0.7 * qp.Z(wire), [qp.X(wire) + 0.4j * qp.Y(wire)], 0.3, wires or wire)
        scramble(seed=1)

    mixed_agrees(gates)


def test_a_part_of_a_chain_is_exact_until_gates_have_joined_it():
    bath = lambda: flo.Lindblad(H2, [*JUMPS2, lowering(2)], 0.6, [1, 2])  # noqa: E731
    mixed_agrees(lambda: (qp.X(0), bath(), scramble()))
    refused(lambda: (scramble(), bath()), r"Lindblad on wires \[1, 2\].*all wires of the chain")
    refused(lambda: (qp.H(3), bath(), scramble()), "Lindblad.*off the Z axis")
    refused(lambda: (scramble(), flo.Lindblad(H2, JUMPS2, 0.6, [0, 2])), "no row|do not fit")


def test_tilted_inputs_keep_odd_words_only_under_jumps_from_the_last_wire():
    right = lambda: (tilt(range(3)), flo.Lindblad(H3, from_the_right(range(3)), 0.6, range(3)))  # noqa: E731
    left = lambda: (tilt(range(3)), flo.Lindblad(H3, JUMPS3, 0.6, range(3)))  # noqa: E731
    mixed_agrees(right)
    mixed_agrees(left, lambda: (qp.probs(), qp.expval(qp.X(0) @ qp.Y(2))))
    refused(left, "Lindblad.*only even observables", lambda: qp.expval(qp.X(1)))


@pytest.mark.parametrize("coupling, field, other", ["ZXY", "YXZ", "XYZ"])
def test_a_hamiltonian_in_other_axes(coupling, field, other):
    bond, along, across = (getattr(qp, letter) for letter in (coupling, field, other))
    hamiltonian = bond(0) @ bond(1) + 0.6 * bond(1) @ bond(2) + 0.8 * along(0) + along(2)
    jumps = [bond(0) + 0.5j * across(0), 0.7 * along(0) @ across(1), 0.4 * bond(2)]

    def gates():
        qp.PauliRot(0.9, 2 * coupling, [0, 1])
        flo.Lindblad(hamiltonian, jumps, [0.7, np.inf], range(3))
        qp.PauliRot(0.5, field, 1)

    mixed_agrees(gates, lambda: (qp.expval(hamiltonian), qp.expval(along(0) @ along(1))), 3)


def test_a_ring_is_exact_while_its_parity_is_known():
    def ring():
        for q in range(4):
            qp.IsingXX(0.3 + q, [q, (q + 1) % 4])
            qp.RZ(0.4, q)

    bath = lambda: flo.Lindblad(H2, JUMPS2, 0.6, [0, 1])  # noqa: E731
    mixed_agrees(lambda: (ring(), bath()))
    refused(lambda: (ring(), bath(), ring()), "closing a ring.*Lindblad")


def random_circuit(seed):
    """An equation on any two neighbours, in either direction, among random gates."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(4).tolist()
    pairs = [order[q : q + 2][:: rng.choice([1, -1])] for q in rng.integers(3, size=4)]
    jumps = [JUMPS2, [from_the_right(pairs[0])]][rng.integers(2)]
    gates = [flo.Lindblad(H2, jumps, 0.5, pairs[0]), qp.AmplitudeDamping(0.3, order[-1])]
    gates += [qp.IsingXX(rng.normal(), pair) for pair in pairs[1:]]
    inputs = [qp.RY(0.7, wire) for wire in order if rng.random() < 0.2]
    return qp.tape.QuantumScript([*inputs, *(gates[k] for k in rng.permutation(5))], everything())


def test_random_circuits_are_exact_or_refused():
    ours, theirs = (qp.device(name, wires=4) for name in ("flo.matchgate", "default.mixed"))
    exact = 0
    for tape in map(random_circuit, range(16)):
        with suppress(DeviceError):
            [result] = qp.execute([tape], ours)
            np.testing.assert_allclose(
                flat(result), flat(qp.execute([tape], theirs)[0]), atol=1e-10
            )
            exact += 1
    assert 5 <= exact < 16


def test_measurements_and_conditions():
    def gates():
        flo.Lindblad(H3, JUMPS3, 0.4, range(3))
        outcome = qp.measure(1, reset=True)
        qp.cond(outcome, flo.Lindblad)(qp.X(0) @ qp.X(1), [lowering(0)], 0.8, range(2))

    def branches():
        flo.Lindblad(H3, JUMPS3, 0.4, range(3))
        return qp.density_matrix(range(3))

    def after(rho, is_one):
        qp.QubitDensityMatrix(rho, range(3))
        if is_one:
            qp.X(1)
            flo.Lindblad(qp.X(0) @ qp.X(1), [lowering(0)], 0.8, range(2))
        return qp.probs(range(3))

    rho, expected = run(branches, device="default.mixed", wires=3), 0
    for bit in (0, 1):
        mask = (np.arange(8) >> 1 & 1) == bit
        part = rho * np.outer(mask, mask)
        chance = part.trace().real
        expected += chance * run(after, part / chance, bit, device="default.mixed", wires=3)
    ours = run(lambda: (gates(), qp.probs())[1], wires=3)
    np.testing.assert_allclose(ours, expected, atol=1e-11)


@pytest.mark.parametrize("tilted", [False, True])
def test_shots(tilted):
    def circuit(time):
        tilt(range(3)) if tilted else scramble(range(3))
        flo.Lindblad(H3, JUMPS3, time, range(3))
        qp.AmplitudeDamping(0.3, 1)
        qp.IsingXX(0.7, [1, 2])
        return qp.probs()

    frequencies = run(circuit, 0.3, wires=3, shots=4000)
    assert fits(frequencies, run(circuit, 0.3, wires=3, device="default.mixed"), 4000)
    assert not fits(frequencies, run(circuit, 0.6, wires=3, device="default.mixed"), 4000)


def test_dephasing_between_short_steps_and_snapshots():
    def steps(count):
        for step in range(count):
            flo.Lindblad(hopping(3), [c(0), lowering(2)], 0.5, range(3))
            qp.PhaseFlip(0.1, 1)
            qp.Snapshot(str(step), qp.expval(qp.Z(1)))
        return qp.expval(qp.Z(2))

    ours, theirs = (
        qp.snapshots(qp.QNode(steps, qp.device(name, wires=3)))(3)
        for name in ("flo.matchgate", "default.mixed")
    )
    np.testing.assert_allclose(flat([*ours.values()]), flat([*theirs.values()]), atol=1e-11)


def test_what_is_refused_names_the_channel():
    bath = lambda time=0.5: flo.Lindblad(H3, JUMPS3, time, range(3))  # noqa: E731
    refused(lambda: qp.adjoint(bath()), "Lindblad.*No device inverts")
    refused(lambda: qp.ctrl(bath(), 3), "Lindblad.*No device inverts or controls")
    refused(lambda: (scramble(), qp.IsingZZ(0.3, [1, 2]), bath(), scramble()), "IsingZZ.*Lindblad")
    refused(lambda: flo.Lindblad(hopping(4), [], np.inf, range(4)), "Lindblad.*oscillate for ever")
    refused(lambda: bath(np.ones(10**7)), "Lindblad.*memory limit")
    node = qp.QNode(lambda: (bath(), qp.expval(qp.Z(0)))[1], qp.device("flo.matchgate"))
    with pytest.raises(DeviceError, match=r"Lindblad.*flo.trajectories"):
        flo.trajectories(node, 5)()
    with pytest.raises(DeviceError, match="Lindblad"):
        flo.majorana_matrix(bath, range(3))()


def test_powers_and_compress():
    def circuit():
        scramble(range(3))
        qp.pow(flo.Lindblad(H3, JUMPS3, 0.2, range(3)), 3)
        scramble(range(3), 1)
        return qp.probs()

    def plain():
        scramble(range(3))
        flo.Lindblad(H3, JUMPS3, 0.6, range(3))
        scramble(range(3), 1)
        return qp.probs()

    expected = run(plain, wires=3, device="default.mixed")
    np.testing.assert_allclose(run(circuit, wires=3), expected, atol=1e-11)
    compressed = flo.compress(qp.QNode(plain, qp.device("flo.matchgate", wires=3)))
    np.testing.assert_allclose(compressed(), expected, atol=1e-11)


def trained(x, time=None):
    qp.IsingXX(x[0], [1, 2])
    hamiltonian = hopping(3) * x[1] + c(0) * a(0) * x[2]
    jumps = [c(0) * x[3] + 0.2j * a(1), lowering(0) * x[4]]
    flo.Lindblad(hamiltonian, jumps, x[5] if time is None else time, [0, 1, 2])
    flo.Lindblad(H2, [JUMPS2[0] * x[3]], 0.3, [2, 1])
    return qp.expval(qp.Z(0) @ qp.Z(1) + qp.X(0) @ qp.Y(1))


POINT = np.array([0.4, 1.0, 0.0, 0.7, 0.9, 0.8])


def differences(function, x):
    return [(function(x + step) - function(x - step)) / 2e-5 for step in 1e-5 * np.eye(len(x))]


@pytest.mark.parametrize("time", [None, np.inf])
@pytest.mark.parametrize("framework", ["autograd", "jit", "torch"])
def test_gradients(framework, time):
    node = qp.QNode(lambda x: trained(x, time), qp.device("flo.matchgate", wires=3))
    if framework == "autograd":
        ours = qp.grad(node)(qp.numpy.array(POINT))
    elif framework == "torch":
        ours = torch.autograd.functional.jacobian(node, torch.tensor(POINT))
    else:
        ours = jax.jit(jax.grad(node))(POINT)
    precision = 1e-6 if framework == "jit" else 1e-8  # JAX has single precision by default.
    np.testing.assert_allclose(ours, differences(node, POINT), atol=precision)


def test_the_gradient_at_no_time_sees_an_outcome_that_is_just_becoming_possible():
    @qp.qnode(qp.device("flo.matchgate", wires=2))
    def node(time):
        flo.Lindblad(None, [c(0)], time, range(2))
        qp.cond(qp.measure(0), qp.X)(1)
        return qp.expval(qp.Z(1))

    assert qp.grad(node)(qp.numpy.array(0.0)) == pytest.approx(-2)


@pytest.mark.parametrize("strength", [0.0, 0.3])
def test_damping_of_an_end_is_a_lindblad_equation_also_in_its_gradient(strength):
    @qp.qnode(qp.device("flo.matchgate", wires=3))
    def node(strength, as_equation):
        scramble(range(3))
        if as_equation:
            flo.Lindblad(None, [0.6 * a(0), 0.8 * c(0)], -qp.math.log(1 - strength), [0])
        else:
            qp.GeneralizedAmplitudeDamping(strength, 0.64, 0)
        scramble(range(3), 1)
        return qp.expval(qp.Z(0) @ qp.Z(1))

    slopes = [qp.grad(node, argnums=0)(strength, way) for way in (True, False)]
    assert slopes[0] == pytest.approx(slopes[1], abs=1e-10) and abs(slopes[0]) > 0.01


def test_a_jump_that_is_built_for_a_condition_is_no_gate():
    def circuit():
        qp.cond(qp.measure(0), flo.Lindblad)(None, [qp.X(1)], 1.0, [1])
        return qp.expval(qp.Z(1))

    assert run(circuit) == 1


def test_shift_rules_serve_the_gates_around_it_but_not_itself():
    def circuit(angle, time):
        qp.IsingXX(angle, [0, 1])
        flo.Lindblad(hopping(6), [c(0)], time, range(6))
        return qp.expval(qp.Z(1))

    device = qp.device("flo.matchgate", wires=6)
    exact, shifted = (qp.QNode(circuit, device, diff_method=m) for m in ("best", "parameter-shift"))
    for time in (0.7, qp.numpy.array(0.7)):
        ours = qp.grad(shifted, argnums=0)(0.4, time)
        assert ours == pytest.approx(qp.grad(exact, argnums=0)(0.4, time))
    with pytest.raises(DeviceError, match=r"gradient of Lindblad.*without shots"):
        qp.grad(shifted, argnums=1)(0.4, 0.7)


def test_traced_numbers_are_checked_when_they_arrive():
    @jax.jit
    @qp.qnode(qp.device("flo.matchgate", wires=2))
    def node(x, time):
        flo.Lindblad(c(0) * a(1) * x + c(1) * a(0), [c(0), a(1)], time, range(2))
        return qp.expval(qp.Z(0))

    assert node(1.0, np.inf) == pytest.approx(-0.2)
    for arguments, message in (((0.5, 1.0), "Hermitian"), ((1.0, -1.0), "from 0 to np.inf")):
        with pytest.raises(Exception, match=message):
            node(*arguments).block_until_ready()
