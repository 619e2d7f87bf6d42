import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError
from pennylane.tape import QuantumScript

import pennylane_flo as flo
from tests.effort import examples
from tests.reference import dense_majorana_matrix
from tests.sampler.reference import dense


def compressed(operations, **options):
    return flo.compress(QuantumScript(operations), **options)[0][0].operations


def synthesized(operations, entangler="CNOT"):
    return flo.synthesize(QuantumScript(operations), entangler=entangler)[0][0].operations


def cnots(operations):
    wide = (op for op in synthesized(operations) if len(op.wires) > 1)
    return sum(1 if op.name in ("CNOT", "CZ") else 2 for op in wide)


def unitary(operations, n):
    return dense(operations, range(n))


def assert_parallel(first, second):
    overlap = np.vdot(first, second)
    np.testing.assert_allclose(second, first * overlap / abs(overlap), atol=1e-9)


def kicked(wires, steps, compiled=False, ring=False, kick=0.9, coupling=0.4):
    wires, gates = list(wires), []
    for _ in range(steps):
        gates += [qp.RX(kick, wire) for wire in wires]
        for pair in zip(wires, wires[1:] + wires[:1] * ring, strict=False):
            bond = qp.IsingZZ(coupling, pair)
            gates += bond.decomposition() if compiled else [bond]
    return gates


def layer(gate, wires):
    return [gate(wire) for wire in wires]


def tilted(wires):
    return [qp.Rot(0.3 + wire, 0.5, 0.7, wire) for wire in wires]


@pytest.mark.parametrize(
    "operations",
    [
        kicked(range(4), 5),
        kicked([2, 0, 3, 1], 5, compiled=True),
        kicked([2, 0, 3, 1], 5, coupling=np.pi / 2),
        kicked([2, 0, 3, 1], 5, compiled=True, kick=np.pi / 2),
        [*layer(qp.H, range(4)), *kicked(range(4), 5), *tilted(range(4))],
        [*tilted(range(4)), *kicked([1, 3, 0, 2], 5, compiled=True), *layer(qp.H, range(4))],
        [qp.IsingXY(0.3, pair) for pair in [(2, 0), (0, 3), (3, 1)] * 4],
        [flo.HaarActiveFLO(wires=[3, 0, 2, 1], seed=seed) for seed in range(2)],
        synthesized([flo.HaarActiveFLO(wires=[3, 0, 2, 1], seed=1)], "CZ"),
        synthesized([flo.HaarPassiveFLO(wires=range(4), seed=seed) for seed in range(2)]),
        synthesized([flo.CliffordFLO(wires=range(4), seed=seed) for seed in range(6)]),
        [qp.evolve(qp.spin.transverse_ising("chain", [4]), 0.7), *kicked(range(4), 1)],
    ],
)
def test_a_run_in_a_frame_becomes_one_unitary(operations):
    short = compressed(operations)
    assert [op.name for op in short if len(op.wires) > 1 and op.name != "Identity"] == [
        "GaussianUnitary"
    ]
    assert_parallel(unitary(operations, 4), unitary(short, 4))
    tape = QuantumScript(short, [qp.probs(range(4))])
    np.testing.assert_allclose(
        qp.device("flo.matchgate", wires=4).execute(tape),
        np.abs(unitary(operations, 4)[:, 0]) ** 2,
        atol=1e-10,
    )


@pytest.mark.many_cases
@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    "wall", [qp.Toffoli([0, 1, 2]), qp.CNOT([0, 2]), qp.RZ(0.3, 1), qp.CRY(0.4, [1, 2])]
)
def test_a_gate_that_fits_no_frame_ends_the_run(wall, compiled):
    operations = [*kicked(range(4), 8, compiled), wall, *kicked(range(4), 8, compiled)]
    short = compressed(operations)
    assert cnots(short) <= 2 * 12 + 6 < cnots(operations) / 3
    assert_parallel(unitary(operations, 4), unitary(short, 4))


def test_a_gate_that_the_device_would_refuse_stays():
    wall = qp.evolve(qp.spin.transverse_ising("chain", [4]), 1e9)
    short = compressed([*kicked(range(4), 4), wall])
    assert short[-1] is wall and sum(op.name == "GaussianUnitary" for op in short) == 1


def test_what_would_not_shrink_stays():
    for operations in (kicked(range(6), 3), kicked(range(4), 6, ring=True)):
        assert all(a is b for a, b in zip(compressed(operations), operations, strict=True))


pairs = st.permutations(range(4)).map(lambda wires: wires[:2])
strays = st.one_of(
    st.builds(lambda gate, pair: gate(pair), st.sampled_from([qp.CNOT, qp.SWAP, qp.ISWAP]), pairs),
    st.builds(
        lambda gate, wire: gate(wire), st.sampled_from([qp.H, qp.Y, qp.T]), st.integers(0, 3)
    ),
    st.builds(qp.IsingYY, st.sampled_from([0.3, np.pi / 2, np.pi]), pairs),
)


@examples(12)
@given(
    st.permutations(range(4)),
    st.lists(st.tuples(st.integers(0, 80), strays), max_size=3),
    st.tuples(*[st.booleans()] * 4),
)
def test_any_circuit_is_kept_and_never_grows(wires, extras, choices):
    compiled, ring, plus, from_vacuum = choices
    operations = layer(qp.H, wires) * plus + kicked(wires, 6, compiled, ring)
    for place, gate in extras:
        operations.insert(place, gate)
    short = compressed(operations, from_vacuum=from_vacuum)
    columns = slice(1 if from_vacuum else None)
    assert_parallel(unitary(operations, 4)[:, columns], unitary(short, 4)[:, columns])
    assert cnots(short) <= cnots(operations)


@pytest.mark.parametrize("ring", [False, True])
@pytest.mark.parametrize("compiled", [False, True])
def test_from_vacuum_makes_a_state_in_the_frame(ring, compiled):
    wires = [4, 1, 3, 0, 2]
    operations = [qp.X(3), *layer(qp.H, wires), *kicked(wires, 4, compiled, ring), *tilted([0])]
    short = compressed(operations, from_vacuum=True)
    assert cnots(short) <= 10
    assert_parallel(unitary(operations, 5)[:, 0], unitary(short, 5)[:, 0])


def test_a_wide_chain():
    wires = np.random.default_rng(0).permutation(24).tolist()
    operations, device = kicked(wires, 30), qp.device("flo.matchgate", wires=24)
    short = compressed(operations)
    assert [op.wires.tolist() for op in short if op.name == "GaussianUnitary"] in (
        [wires],
        [wires[::-1]],
    )
    measured = [qp.expval(qp.Z(wires[0])), qp.expval(qp.X(wires[20]))]
    ours, theirs = device.execute([QuantumScript(own, measured) for own in (short, operations)])
    np.testing.assert_allclose(ours, theirs, atol=1e-10)


def test_a_batch_and_a_gradient_are_kept():
    @qp.qnode(qp.device("default.qubit"))
    def node(x, t):
        qp.RY(x, 0)
        kicked(range(3), 4, coupling=x)
        qp.RX(t, 1)
        kicked(range(3), 4)
        return qp.expval(qp.Z(1))

    x, t, short = np.array([0.2, 0.5]), pnp.array(0.3), flo.compress(node)
    assert qp.specs(short)(x, t).resources.gate_types["GaussianUnitary"] == 2
    np.testing.assert_allclose(short(x, t), node(x, t), atol=1e-12)
    np.testing.assert_allclose(qp.jacobian(short)(x, t), qp.jacobian(node)(x, t), atol=1e-12)


@pytest.mark.parametrize("entangler", ["CNOT", "CZ"])
@pytest.mark.parametrize(
    "template",
    [
        flo.HaarActiveFLO(wires=range(4), layout="paired", seed=1),
        flo.HaarActiveFLO(flo.sample_active(4, size=2, seed=1), wires=[3, 2, 1, 0]),
        flo.HaarPassiveFLO(wires=range(4), seed=1),
        flo.CliffordFLO(wires=range(4), seed=1),
        flo.GaussianUnitary(np.eye(8)[[1, 0, 4, 5, 2, 3, 6, 7]], wires=range(4)),
    ],
)
def test_the_majorana_matrix_of_a_synthesized_template(template, entangler):
    gates = synthesized([template], entangler)
    matrix = flo.majorana_matrix(QuantumScript(gates), range(4))
    np.testing.assert_allclose(matrix, dense_majorana_matrix(unitary(gates, 4)), atol=1e-11)
    np.testing.assert_allclose(matrix, flo.majorana_matrix(template, range(4)), atol=1e-11)


def test_the_majorana_matrix_of_a_compiled_circuit_has_its_gradient():
    def circuit(angles):
        flo.HaarActiveFLO(angles, wires=range(3), layout="paired")

    angles = pnp.array(flo.sample_active(3, layout="paired", seed=2))
    ours, theirs = (
        qp.grad(lambda x, f=f: flo.majorana_matrix(f, range(3))(x)[1, 4])(angles)
        for f in (flo.synthesize(circuit), circuit)
    )
    assert np.abs(theirs).max() > 0.1
    np.testing.assert_allclose(ours, theirs, atol=1e-11)


@pytest.mark.parametrize(
    "operations",
    [
        kicked(range(3), 2),
        [qp.H(0)],
        [qp.CNOT([0, 1])],
        [qp.CZ([0, 1])],
        [qp.SWAP([0, 1])],
        [qp.IsingXX(0.3, [0, 2])],
        [qp.IsingXX(0.3, [q, (q + 1) % 3]) for q in range(3)],
        [qp.H(1), qp.RX(0.3, 1), qp.H(1), qp.BitFlip(0.1, 0)],
        [qp.MottonenStatePreparation(np.array([0, 0, 0, 1.0]), [0, 1])],
        [flo.SlaterDeterminant([[0.6], [0.8]], [0, 1])],
        synthesized([flo.HaarActiveFLO(wires=[0, 2, 1], seed=1)]),
    ],
)
def test_no_majorana_matrix_unless_the_whole_is_gaussian_in_the_given_order(operations):
    with pytest.raises(DeviceError, match="not supported"):
        flo.majorana_matrix(QuantumScript(operations), range(3))
