"""The table of gates, and the reader that turns a tape into a program by it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from math import isfinite
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.operation import Channel, Operator
from pennylane.ops import Adjoint, Conditional, Controlled, Evolution, Exp, MidMeasure, Pow, Prod
from scipy.sparse import issparse

from pennylane_flo._boxes import plain
from pennylane_flo._kernels import X, Z
from pennylane_flo._pennylane import is_held, is_mistyped, is_trainable, known_type, labels_of
from pennylane_flo._program import (
    ANGLE_ROUNDING,
    MAX_MATRIX_WIRES,
    ByWords,
    GaussianInput,
    Goal,
    Instruction,
    Measurement,
    Outcome,
    Program,
    Rotation,
    constant_turn,
    is_bilinear,
    pauli_gate,
    probe_for,
    quarter_turns,
    turning_words,
    whole_probe,
)
from pennylane_flo._reading import _channel_rules as channels, _template_rules as templates
from pennylane_flo._reading._decompositions import trusted_parts
from pennylane_flo._reading._evolution import evolution, has_plain_generator
from pennylane_flo._reading._lindblad_rule import lindblad
from pennylane_flo._reading._matrix_rules import as_gaussian, as_sum_of_words, by_amplitudes
from pennylane_flo._reading._named_gates import NAMED, by_name, by_word, spelled
from pennylane_flo._reading._powers import base_and_exponent, folded, power_of
from pennylane_flo._reading._refusals import check_parameters, failure_of
from pennylane_flo._reading._request_rules import Measured, requests_for
from pennylane_flo._reading._slots import Place, SlotTable, Unreadable
from pennylane_flo._reading._wires import Chain, Name, abbreviated
from pennylane_flo.templates import (
    CliffordFLO,
    GaussianState,
    GaussianUnitary,
    HaarActiveFLO,
    HaarPassiveFLO,
    Lindblad,
    SlaterDeterminant,
)

_MAX_DEPTH = 24
_SMALL = 4
"""Up to this many wires, a gate's matrix is preferred to a decomposition that is not Gaussian."""

_AMPLITUDES = (qp.StatePrep, qp.AmplitudeEmbedding, qp.MottonenStatePreparation)
_STATES = (GaussianState, SlaterDeterminant)
_BY_MATRIX = (qp.QubitUnitary, qp.DiagonalQubitUnitary, qp.SpecialUnitary, Controlled)
_FIXED = frozenset(kind for kind, turns in NAMED.items() if all(t.angle for t in turns))
_NOT_FIRST = "it must be the first operation on its wires, and have no condition"


class Reading(NamedTuple):
    """A program, and the trained tensors that its slots stand for."""

    program: Program
    slots: SlotTable


def read(
    operations: Sequence[Operator],
    chain: Chain,
    goal: Goal,
    measured: Sequence[Measured] | None = None,
) -> Reading:
    """The program of some operations; without ``measured``, one that keeps their whole effect.

    It raises a ``DeviceError`` that names an operation that has no instructions, or an ``Obstacle``
    for a measurement that has no request.
    """
    slots, columns = SlotTable(), dict[MidMeasure, int]()
    gates, counts = _instructions(operations, Place(chain, slots, goal, columns, 0, Name("", ())))
    if measured is None:
        return Reading(
            Program(chain.n, [*filter(None, gates), whole_probe(chain.n)], goal=goal), slots
        )

    requests = requests_for(measured, Place(chain, slots, goal, columns, 0, Name("", ())))
    at_count: dict[int, list[int]] = defaultdict(list)
    for k, item in enumerate(measured):
        at_count[counts[item.place]].append(k)
    last = probe_for(requests, at_count.pop(len(gates), []))
    for count in sorted(at_count, reverse=True):
        gates.insert(count, probe_for(requests, at_count[count]))
    return Reading(Program(chain.n, [*filter(None, gates), last], requests, goal), slots)


def _instructions(
    operations: Sequence[Operator], start: Place
) -> tuple[list[Instruction | None], list[int]]:
    """The instructions, with gaps, and how many of them come before each operation and the end."""
    gates: list[Instruction | None] = []
    counts = []
    chain, slots, history = start.chain, start.slots, _History(gates)
    spellings: dict[tuple, Sequence] = {}
    for origin, op in enumerate(operations):
        counts.append(len(gates))
        kind: type = type(op)
        if kind in NAMED and (kind in _FIXED or _is_one_number(op.data[0])):
            # Most gates take this short way to what the table's rule would give.
            if (spelling := spellings.get(key := (kind, labels_of(op)))) is None:
                spelling = spellings[key] = spelled(kind, chain.positions(key[1]))
            for words, weights, angle, wires in spelling:
                if angle is None and not (type(angle := op.data[0]) is float and isfinite(angle)):
                    angle = slots.number(angle, Name(op.name, key[1]))
                turns = quarter_turns(angle, weights)
                gates.append(Rotation(words, weights, angle, wires, origin, turns))
            continue
        at = Place(chain, slots, start.goal, start.columns, origin, Name(op.name, op.wires.labels))
        try:
            gates += _top_level(op, at, history)
        except (Unreadable, TypeError, NotImplementedError, ValueError) as error:
            raise failure_of(op, error, operations, chain.n) from error.__cause__
    return gates, [*counts, len(gates)]


def _is_one_number(value: Any) -> bool:
    return isinstance(value, float) or getattr(value, "ndim", None) == 0


class _History:
    """Tells which wires are still in the state 0."""

    def __init__(self, gates: list[Instruction | None]) -> None:
        self._gates, self._seen = gates, 0
        self._on_wire: dict[int, list[int]] = defaultdict(list)

    def clear(self, wires: Sequence[int]) -> bool:
        """Whether the wires are. Any gates that have left them so are then taken out."""
        for k in range(self._seen, len(self._gates)):
            for wire in getattr(self._gates[k], "wires", ()):
                self._on_wire[wire].append(k)
        self._seen = len(self._gates)
        for wire in wires:
            total = np.eye(3)
            for gate in filter(None, (self._gates[k] for k in self._on_wire[wire])):
                if (turn := constant_turn(gate)) is None:
                    return False
                total = turn @ total
            if np.abs(total[:, 2] - [0, 0, 1]).max() > ANGLE_ROUNDING:
                return False
        for wire in wires:
            for k in self._on_wire.pop(wire):
                self._gates[k] = None
        return True


def _top_level(op: Operator, at: Place, history: _History) -> list[Instruction]:
    """Only the user's own operations can have a condition, or prepare fresh wires."""
    wires = at.chain.positions(op.wires.labels)
    if type(op) in _SELF_CHECKING:
        return GATES[type(op)].rule(op, wires, at)
    check_parameters(op)
    if type(op) is Conditional:
        return _conditional(op, at)
    if known_type(op, _AMPLITUDES) and len(wires) <= MAX_MATRIX_WIRES and not issparse(op.data[0]):
        if at.goal is Goal.UNITARY:
            raise Unreadable("it prepares a state, and has no unitary of its own")
        if history.clear(wires):
            return by_amplitudes(op.data[0], wires, at)
    gates = _any(op, at)
    for k, gate in enumerate(gates):
        if isinstance(gate, GaussianInput):
            is_used = any(not set(gate.wires).isdisjoint(earlier.wires) for earlier in gates[:k])
            if is_used or not history.clear(gate.wires):
                raise Unreadable(_NOT_FIRST)
    return gates


def _conditional(op: Conditional, at: Place) -> list[Instruction]:
    outcomes = op.meas_val.measurements
    if not all(outcome in at.columns for outcome in outcomes):
        raise Unreadable("its condition is not on an earlier qp.measure of this circuit")
    condition = Outcome(tuple(at.columns[m] for m in outcomes), op.meas_val.processing_fn)
    gates = _any(op.base, at)
    if any(isinstance(gate, Measurement) for gate in gates):
        raise Unreadable("a measurement cannot depend on another")
    if any(isinstance(gate, GaussianInput) for gate in gates):
        raise Unreadable(_NOT_FIRST)
    return [gate._replace(condition=condition) for gate in gates]


def _each(operations: Iterable[Operator], at: Place) -> list[Instruction]:
    deeper = at._replace(depth=at.depth + 1)
    return [gate for op in operations for gate in _any(op, deeper)]


def _any(op: Operator, at: Place) -> list[Instruction]:
    """An operation by its row of the table, or else by its matrix or its decomposition."""
    wires = at.chain.positions(op.wires.labels)
    if (kind := known_type(op, GATES)) is not None:
        return GATES[kind].rule(op, wires, at)
    if isinstance(op, Channel):
        return channels.by_kraus_matrices(op, wires, at)
    return _unnamed(op, wires, at)


def _unnamed(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    if any(map(issparse, op.data)):
        raise Unreadable("its parameter is a sparse matrix (pass its toarray())")
    if isinstance(op, qp.pulse.ParametrizedEvolution):
        raise Unreadable(
            "its Hamiltonian depends on time (cut the pulse into short steps, and apply qp.evolve "
            "of the Hamiltonian at each step's time)"
        )
    is_phase = isinstance(op, Controlled) and type(op.base) is qp.GlobalPhase
    if is_phase and len(op.control_wires) == 1:
        angle = -op.data[0] if op.control_values[0] else op.data[0]  # Gaussian, even if trained.
        return by_name(qp.RZ, angle, wires[:1], at)
    is_small = len(wires) <= MAX_MATRIX_WIRES and op.has_matrix
    # default.qubit too decomposes a trainable power rather than take its matrix.
    has_matrix = is_small and not (isinstance(op, Pow) and is_trainable(op))
    if has_matrix and (gates := as_gaussian(op, wires, at)) is not None:
        return gates
    if has_matrix and isinstance(op, _BY_MATRIX):
        return as_sum_of_words(op, wires, at)
    parts = trusted_parts(op, at.repeats) if at.depth < _MAX_DEPTH else None
    if parts is not None and not (has_matrix and len(wires) <= _SMALL):
        return _each(parts, at)
    if parts is not None:
        with suppress(Unreadable):
            if _are_gaussian(gates := _each(parts, at), wires):
                return gates
    if is_small:
        return as_sum_of_words(op, wires, at)
    if isinstance(op, qp.ops.Sum):
        raise Unreadable(f"it is a sum on more than {MAX_MATRIX_WIRES} wires")
    if isinstance(op, _AMPLITUDES):
        raise Unreadable(
            f"it entangles more than {MAX_MATRIX_WIRES} wires (prepare smaller blocks)"
        )
    raise Unreadable(
        f"it has no matrix on at most {MAX_MATRIX_WIRES} wires, and no short decomposition"
    )


def _are_gaussian(gates: Sequence[Instruction], wires: Sequence[int]) -> bool:
    """Whether all that act on several wires are, along the chain or along these wires."""
    places = {wire: k for k, wire in enumerate(wires)}
    wide = [gate for gate in gates if len(gate.wires) > 1 and isinstance(gate, ByWords)]
    rotations = [gate for gate in wide if isinstance(gate, Rotation)]
    if len(rotations) < len(wide):
        return False
    words = [word for gate in rotations for word in turning_words(gate)]
    along = (tuple(sorted((places.get(w, -2), letter) for w, letter in word)) for word in words)
    return all(map(is_bilinear, words)) or all(map(is_bilinear, along))


def _nothing(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    return []


def _by_decomposition(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    return _each(op.decomposition(), at)


def _euler_angles(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    phi, theta, omega = op.data
    angles = (qp.RZ, phi), (qp.RY, theta), (qp.RZ, omega)
    return [gate for kind, angle in angles for gate in by_name(kind, angle, wires, at)]


def _named(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    kind = known_type(op, NAMED)
    assert kind is not None
    return by_name(kind, op.data[0] if op.data else None, wires, at)


def _basis_state(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    bits = plain(op.data[0]).tolist()
    if not all(bit in (0, 1) for bit in bits):
        raise Unreadable("its bits are not all 0 or 1")
    return [pauli_gate(((w, X),), at.origin) for w, bit in zip(wires, bits, strict=True) if bit]


def _product(op: Prod, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    return _each(reversed(op.operands), at)


def _power(op: Adjoint | Pow, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    base, exponent = base_and_exponent(op)
    if base is op:
        return _unnamed(op, wires, at)
    if abs(exponent) > 1 and (parts := folded(base, exponent)) is not None:
        return _each(parts, at)
    repeats = at.repeats * max(1, abs(exponent))
    inside = at._replace(repeats=repeats, is_wrapped=at.is_wrapped or exponent != 1)
    return power_of(_each([base], inside), exponent, inside)


def _exponential(op: Exp, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    if op.base.pauli_rep is None and len(wires) <= MAX_MATRIX_WIRES:
        return as_gaussian(op, wires, at) or as_sum_of_words(op, wires, at)
    return evolution(op, at)


def _basis_rotation(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    if is_mistyped(op) and not qp.math.requires_grad(op.data[0]):
        return _each(op.decomposition(), at)
    return templates.basis_rotation(op, wires, at)


def _state(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """A state has no inverse of its own: as on other devices, its decomposition is inverted."""
    is_slater = isinstance(op, SlaterDeterminant)
    if not at.is_wrapped:
        return (templates.slater_determinant if is_slater else templates.gaussian_state)(
            op, wires, at
        )
    if is_held(op.data[0]):
        raise Unreadable("the inverse of a state has no derivative by that state's matrix")
    gates = templates.slater_unitary(op, wires, at) if is_slater else None
    return _each(op.decomposition(), at) if gates is None else gates


def _measure(op: MidMeasure, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    if at.is_wrapped:
        raise Unreadable("a measurement has no inverse and no power")
    column = at.columns[op] = max(at.columns.values(), default=-1) + 1
    name, [wire] = f"qp.measure on wire {abbreviated(op.wires)}", wires
    gates: list[Instruction] = [
        Measurement((((wire, Z),),), (1.0,), op.postselect, name, wires, at.origin)
    ]
    if op.reset:
        gates.append(
            pauli_gate(((wire, X),), at.origin)._replace(condition=Outcome((column,), int))
        )
    return gates


class Row(NamedTuple):
    """How one kind of operation is read.

    Attributes:
        rule: Takes the operation, its wires as numbers, and its place.
        becomes: What that gives, in the words of the manual's table of gates.
        by_slots: Whether the rule needs no trained value, and so can run before they are known.
    """

    rule: Callable[[Any, tuple[int, ...], Place], list[Instruction]]
    becomes: str
    by_slots: bool = False


_ROTATIONS = "rotations about Pauli words, on any wires"
_BLOCK = "one Gaussian block along its wires"
_STATE = "a Gaussian state of wires that no gate has touched"
_NOISE = "Pauli noise, on any wires"
_DAMPING = "damping of one wire"
_PARTS = "its parts"

GATES: dict[type, Row] = {
    **dict.fromkeys(NAMED, Row(_named, _ROTATIONS, True)),
    qp.Rot: Row(_euler_angles, _ROTATIONS, True),
    qp.PauliRot: Row(by_word, _ROTATIONS, True),
    qp.MultiRZ: Row(by_word, _ROTATIONS, True),
    qp.FermionicSingleExcitation: Row(by_word, _ROTATIONS, True),
    qp.U2: Row(_by_decomposition, _ROTATIONS),
    qp.U3: Row(_by_decomposition, _ROTATIONS),
    qp.BasisState: Row(_basis_state, _ROTATIONS),
    qp.BasisEmbedding: Row(_basis_state, _ROTATIONS),
    HaarActiveFLO: Row(templates.haar_active, _BLOCK, True),
    HaarPassiveFLO: Row(templates.haar_passive, _BLOCK, True),
    CliffordFLO: Row(templates.clifford, _BLOCK),
    GaussianUnitary: Row(templates.gaussian_unitary, _BLOCK),
    qp.BasisRotation: Row(_basis_rotation, _BLOCK),
    GaussianState: Row(_state, _STATE),
    SlaterDeterminant: Row(_state, _STATE),
    Evolution: Row(_exponential, "one exact step, if its Hamiltonian is quadratic"),
    Exp: Row(_exponential, "one exact step, if its Hamiltonian is quadratic"),
    qp.TrotterProduct: Row(_by_decomposition, _PARTS),
    qp.ApproxTimeEvolution: Row(_by_decomposition, _PARTS),
    Prod: Row(_product, _PARTS),
    Adjoint: Row(_power, _PARTS),
    Pow: Row(_power, _PARTS),
    qp.BitFlip: Row(channels.bit_flip, _NOISE, True),
    qp.PhaseFlip: Row(channels.phase_flip, _NOISE, True),
    qp.DepolarizingChannel: Row(channels.depolarizing, _NOISE, True),
    qp.PhaseDamping: Row(channels.phase_damping, _NOISE, True),
    qp.PauliError: Row(channels.pauli_error, _NOISE, True),
    qp.AmplitudeDamping: Row(channels.damping, _DAMPING),
    qp.GeneralizedAmplitudeDamping: Row(channels.damping, _DAMPING),
    qp.ResetError: Row(channels.damping, _DAMPING),
    qp.ThermalRelaxationError: Row(channels.damping, _DAMPING),
    qp.QubitChannel: Row(
        channels.by_kraus_matrices, "Pauli noise on up to 3 wires, or any channel on one"
    ),
    Lindblad: Row(lindblad, "one exact step of loss and gain along its wires"),
    MidMeasure: Row(_measure, "a measurement of any wire, with reset and postselection"),
    **dict.fromkeys(
        [qp.Identity, qp.GlobalPhase, qp.Barrier, qp.WireCut, qp.Snapshot],
        Row(_nothing, "nothing", True),
    ),
}


_SELF_CHECKING = {kind for kind, row in GATES.items() if row.becomes == _NOISE and row.by_slots}
_SELF_CHECKING |= {HaarActiveFLO, HaarPassiveFLO}
"""These are common and prepare nothing, and their slots refuse what is not finite and real."""


def is_read_by_slots(op: Any) -> bool:
    """Whether the operation can be read before its trained values are known."""
    while type(op) is Conditional or known_type(op, (Adjoint,)):
        op = op.base
    if type(op) is Evolution:
        return has_plain_generator(op)
    return type(op) in GATES and GATES[type(op)].by_slots
