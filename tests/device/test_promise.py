"""Random circuits give the dense simulators' result, or a refusal that names one of their parts."""

import numpy as np
import pennylane as qp
from hypothesis import given, strategies as st
from pennylane.exceptions import DeviceError
from pennylane.tape import QuantumScript

import pennylane_flo as flo
from pennylane_flo._reading._reader import GATES as RULES
from tests.device.strategies import ANGLES, NAMED, N, named_gates, supported_gates, wires_of
from tests.effort import examples
from tests.reading.examples import GATES
from tests.reference import fits, flat, pauli_sum, random_covariance

SEEDS = st.integers(0, 1000)


CHANNELS = [qp.BitFlip, qp.PhaseFlip, qp.DepolarizingChannel, qp.PhaseDamping, qp.AmplitudeDamping]


@st.composite
def any_gates(draw):
    word = draw(st.text("IXYZ", min_size=1, max_size=N))
    wires, angle = draw(wires_of(len(word))), draw(ANGLES)
    sized = [qp.PauliRot(angle, word, wires), qp.MultiRZ(angle, wires), qp.PCPhase(angle, 1, wires)]
    op = draw(named_gates() | named_gates() | st.sampled_from(sized))
    return draw(st.sampled_from([op, op, qp.adjoint(op), qp.pow(op, 2), qp.pow(op, 0.5)]))


def modified(op):
    return st.sampled_from([op, qp.adjoint(op), qp.pow(op, 2)])


one_qubit_gates = named_gates([cls for cls in NAMED if cls.num_wires == 1])
channels = st.builds(
    lambda cls, p, w: cls(p, w), st.sampled_from(CHANNELS), st.floats(0, 1), st.integers(0, N - 1)
)
subsets = st.integers(1, N).flatmap(wires_of)
measurements = st.one_of(
    subsets.map(lambda wires: qp.probs(wires)),
    subsets.map(qp.purity),
    subsets.map(qp.vn_entropy),
    subsets.map(qp.density_matrix),
    st.builds(flo.covariance),
    st.builds(lambda w, seed: qp.expval(pauli_sum(w, seed, 3)), subsets, SEEDS),
    st.builds(lambda w, seed: qp.var(pauli_sum(w, seed, 3)), subsets, SEEDS),
)


def execute(name, operations, measurement, shots=None):
    tape = QuantumScript(operations, [measurement], shots=shots)
    return qp.execute([tape], qp.device(name, wires=N, seed=1))[0]


def haar(seed):
    return flo.HaarActiveFLO(wires=range(N), seed=seed)


def assert_agreement(operations, measurement, peer):
    ours, theirs = (execute(name, operations, measurement) for name in ("flo.matchgate", peer))
    assert np.shape(ours) == np.shape(theirs)
    np.testing.assert_allclose(flat(ours), flat(theirs), rtol=0, atol=1e-10)


def follow_the_advice(message, operations, measurement):
    if "qp.set_shots" in message:
        execute("flo.matchgate", operations, measurement, shots=2)
    if "flo.trajectories" in message:
        tapes, _ = flo.trajectories(QuantumScript(operations, [measurement]), 2)
        qp.execute(tapes, qp.device("flo.matchgate", wires=N, seed=1))


def hold_the_promise(operations, measurement, peer):
    try:
        execute("flo.matchgate", operations, measurement)
    except DeviceError as error:
        named = [op.name for op in operations] + ["expval", "var", "probs", "purity", "vn_entropy"]
        named += ["density_matrix", "covariance"]
        assert str(error).startswith(tuple(named)) and "not supported" in str(error)
        follow_the_advice(str(error), operations, measurement)
    else:
        assert_agreement(operations, measurement, peer)


def test_the_draws_cover_pennylanes_gates_and_our_table():
    assert {qp.CNOT, qp.Toffoli, qp.U3, qp.ECR, qp.DoubleExcitation, qp.ISWAP} <= set(NAMED)
    assert len(NAMED) > 45
    tried = {type(make()) for make in GATES.values()}
    elsewhere = {flo.GaussianState, qp.Barrier, qp.WireCut, qp.Snapshot, qp.ops.MidMeasure}
    elsewhere |= {flo.SlaterDeterminant, flo.Lindblad, qp.BasisState, qp.BasisEmbedding}
    # Gates that are not Gaussian are drawn by `any_gates`.
    tried |= {*NAMED, qp.PauliRot, qp.MultiRZ}
    untried = {cls for cls in RULES if not issubclass(cls, qp.operation.Channel)} - tried
    assert untried == elsewhere - tried


@examples(100)
@given(
    st.lists(any_gates(), min_size=1, max_size=3),
    st.integers(0, 3),
    st.integers(0, 3),
    measurements,
)
def test_any_gates_against_default_qubit(gates, first, second, measurement):
    gates.insert(first, haar(1))
    gates.insert(second, haar(2))
    hold_the_promise(gates, measurement, "default.qubit")


@examples(50)
@given(
    st.lists(named_gates() | one_qubit_gates | channels, max_size=4),
    st.integers(0, 4),
    measurements,
)
def test_any_gates_and_noise_against_default_mixed(gates, place, measurement):
    gates.insert(place, haar(1))
    hold_the_promise(gates, measurement, "default.mixed")


LAYERS = st.lists(one_qubit_gates, max_size=4)


@examples(50)
@given(LAYERS, st.lists(supported_gates.flatmap(modified), max_size=4), LAYERS, measurements)
def test_supported_circuits_are_never_refused(before, gates, after, measurement):
    assert_agreement([*before, *gates, *after], measurement, "default.qubit")


@examples(25)
@given(
    SEEDS,
    st.lists(one_qubit_gates | channels, max_size=4),
    st.lists(one_qubit_gates | channels, max_size=4),
)
def test_noisy_shots_are_never_refused(seed, before, after):
    def pauli_only(gates):
        return [op for op in gates if not isinstance(op, qp.AmplitudeDamping)]

    state = [flo.GaussianState(random_covariance(2, seed), [1, 2])] if seed % 2 else []
    before = [op for op in pauli_only(before) if not (state and op.wires[0] in (1, 2))]
    operations = [*state, *before, haar(seed), *pauli_only(after)]
    frequencies = execute("flo.matchgate", operations, qp.probs(), shots=5000)
    assert fits(frequencies, execute("default.mixed", operations, qp.probs()), 5000)
