"""Random circuits as plain data, their spellings, and a reference that follows each branch."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pennylane as qp

import pennylane_flo as flo

N = 4
"""The wires that a circuit uses. The device has two more, which are idle."""

WIRES = list(range(N + 2))


class Gate(NamedTuple):
    """An operation by its name in PennyLane, or "measure", "reset" or "snapshot".

    A `conditional` gate acts if the latest measurement gave 1.
    """

    name: str
    wires: tuple
    values: tuple = ()
    conditional: bool = False


class Question(NamedTuple):
    """A measurement: "probs", their "logs", "vn_entropy", "purity", or a Pauli word's letters."""

    kind: str
    wires: tuple

    def measurement(self):
        if self.kind == "logs":
            return flo.probs_of(list(product([0, 1], repeat=len(self.wires))), self.wires, log=True)
        if self.kind.isupper():
            letters = dict(zip(self.wires, self.kind, strict=True))
            return qp.expval(qp.pauli.PauliWord(letters).operation())
        return getattr(qp, self.kind)(self.wires)


MEASUREMENTS = ("measure", "reset")
PAULI_NOISE = ("BitFlip", "PhaseFlip", "DepolarizingChannel")
DAMPING = ("AmplitudeDamping", "PhaseDamping")
INTERACTIONS = ("IsingZZ", "CZ", "CNOT", "RY")


def pick(rng, options):
    return options[rng.integers(len(options))]


def _angle(rng):
    """One in five is a quarter turn, which takes another road through the device."""
    return np.pi / 2 if rng.random() < 0.2 else float(rng.uniform(0.3, 2.8))


def _matchgate(rng):
    name, q = (
        pick(rng, ["IsingXX", "IsingXX", "IsingYY", "IsingXY", "RZ", "X"]),
        rng.integers(N - 1),
    )
    if name.startswith("Ising"):
        return Gate(name, (int(q), int(q) + 1), (_angle(rng),))
    return Gate(name, (int(rng.integers(N)),), (_angle(rng),) if name == "RZ" else ())


def _event(rng, name):
    wires = tuple(rng.permutation(N)[: 2 if name in ("IsingZZ", "CZ", "CNOT") else 1].tolist())
    if name in PAULI_NOISE + DAMPING:
        return Gate(name, wires, (pick(rng, [0.3, 0.5, 0.7]),))
    return Gate(name, wires, (_angle(rng),) if name in ("IsingZZ", "RY") else ())


def random_circuit(rng, events=(), snapshot=False):
    """Matchgates on a chain of XX and Z, with up to three of the `events` among or after them."""
    gates = [Gate("IsingXX", (q, q + 1), (_angle(rng),)) for q in rng.permutation(N - 1).tolist()]
    later = [_matchgate(rng) for _ in range(rng.integers(6))]
    later += [_event(rng, pick(rng, events)) for _ in range(rng.integers(1, 4) if events else 0)]
    later += [Gate("snapshot", ())] * snapshot
    for k in rng.permutation(len(later)):
        gates.append(later[k])
        if later[k].name == "measure" and rng.random() < 0.5:
            gates.append(_matchgate(rng)._replace(conditional=True))
    return gates


def random_question(rng, kinds):
    """A measurement of few wires, so that much of the circuit lies outside its light cone."""
    kind, q = pick(rng, kinds), int(rng.integers(N - 1))
    if kind.isupper():
        return Question(kind, (int(rng.integers(N)),) if len(kind) == 1 else (q, q + 1))
    return Question(kind, pick(rng, [(q,), (q, q + 1), (q + 1,)]))


def _inserted(gates, rng, extra):
    place = rng.integers(len(gates) + 1)
    return [*gates[:place], *extra, *gates[place:]]


def _with_spare_cnot(gates, rng):
    return _inserted(gates, rng, [Gate("CNOT", (N, N + 1))])


def _with_two_hadamards(gates, rng):
    return _inserted(gates, rng, 2 * [Gate("H", (int(rng.integers(N + 2)),))])


def _along_x(gates, rng):
    """The same circuit between Hadamards, where XX is ZZ and Z is X."""
    renamed = {"IsingXX": "IsingZZ", "IsingZZ": "IsingXX", "RZ": "RX", "X": "Z"}
    renamed |= {"IsingYY": "IsingYY", "BitFlip": "PhaseFlip", "PhaseFlip": "BitFlip"}
    spelled = [Gate("H", (q,)) for q in range(N)]
    for gate in gates:
        if gate.name in renamed:
            spelled.append(gate._replace(name=renamed[gate.name]))
        else:
            turn = [Gate("H", (q,)) for q in gate.wires or range(N)]
            spelled += [*turn, gate, *turn]
    return spelled + [Gate("H", (q,)) for q in range(N)]


def _compiled(gates, rng):
    spelled = []
    for gate in gates:
        if gate.name == "IsingXX" and not gate.conditional:
            cnot = Gate("CNOT", gate.wires)
            spelled += [cnot, Gate("RX", gate.wires[:1], gate.values), cnot]
        else:
            spelled.append(gate)
    return spelled


SPELLINGS = {
    "plain": lambda gates, rng: gates,
    "spare CNOT": _with_spare_cnot,
    "H H": _with_two_hadamards,
    "along X": _along_x,
    "compiled": _compiled,
    "other order": lambda gates, rng: gates,
}


def qnode(gates, question, spelling, rng, early=None):
    """The circuit in one spelling on flo.matchgate. Its snapshot asks the question `early`."""
    gates = SPELLINGS[spelling](gates, rng)
    wires = rng.permutation(WIRES).tolist() if spelling == "other order" else WIRES

    @qp.qnode(qp.device("flo.matchgate", wires=wires, seed=rng.integers(2**32)))
    def circuit():
        outcome = None
        for name, own, values, conditional in gates:
            if name in MEASUREMENTS:
                outcome = qp.measure(own[0], reset=name == "reset")
            elif name == "snapshot":
                qp.Snapshot("early", early.measurement())
            elif conditional:
                qp.cond(outcome, getattr(qp, name))(*values, wires=own)
            else:
                getattr(qp, name)(*values, wires=own)
        return question.measurement()

    return circuit


class Branch(NamedTuple):
    """One run: its state, scaled by the root of its chance, and the state at the snapshot."""

    state: np.ndarray
    outcome: int = 0
    early: np.ndarray = None

    @property
    def chance(self):
        return np.vdot(self.state, self.state).real


def _operators(gate):
    if gate.name in MEASUREMENTS:
        return [np.diag([1, 0]), np.eye(2, k=1) if gate.name == "reset" else np.diag([0, 1])]
    op = getattr(qp, gate.name)(*gate.values, wires=gate.wires)
    return op.kraus_matrices() if isinstance(op, qp.operation.Channel) else [op.matrix()]


def branches_of(gates):
    """Every run of the circuit, with one Kraus operator for each channel and measurement."""
    branches = [Branch(np.eye(2**N, dtype=complex)[0])]
    for gate in gates:
        if gate.name == "snapshot":
            branches = [branch._replace(early=branch.state) for branch in branches]
            continue
        matrices = [qp.math.expand_matrix(m, gate.wires, range(N)) for m in _operators(gate)]
        before, branches = branches, []
        for branch in before:
            acting = [np.eye(2**N)] if gate.conditional and not branch.outcome else matrices
            for k, matrix in enumerate(acting):
                outcome = k if gate.name in MEASUREMENTS else branch.outcome
                branches.append(Branch(matrix @ branch.state, outcome, branch.early))
        branches = [branch for branch in branches if branch.chance > 1e-12]
    return branches


def answer(question, states):
    """The measurement of the mixture of these states, which are scaled as in a `Branch`."""
    rho = sum(np.outer(state, state.conj()) for state in states)
    rho, mp = rho / rho.trace(), question.measurement()
    if mp.obs is not None:
        return np.trace(rho @ qp.matrix(mp.obs, range(N))).real
    reduced = qp.math.reduce_dm(rho, question.wires)
    if question.kind == "probs":
        return reduced.diagonal().real
    levels = np.linalg.eigvalsh(reduced).clip(1e-300)
    return levels @ levels if question.kind == "purity" else -levels @ np.log(levels)
