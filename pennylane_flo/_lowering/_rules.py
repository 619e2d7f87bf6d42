"""The table of lowering rules: one for each kind of PennyLane operation."""

from collections.abc import Sequence
from typing import NamedTuple

import autograd.numpy as anp
import pennylane as qp
from pennylane.ops import Evolution, Exp, MidMeasure

from pennylane_flo._lowering import _pauli_rules, _template_rules
from pennylane_flo._lowering._chain import Chain, abbreviated
from pennylane_flo._lowering._channel_rules import by_kraus_matrices, channel, damping, pauli_error
from pennylane_flo._lowering._evolution import exponential
from pennylane_flo._lowering._matrix_rules import by_matrix
from pennylane_flo._lowering._pauli_rules import Rule, by_name, pauli
from pennylane_flo._lowering._pieces import Piece
from pennylane_flo.gaussian import NO_VALUES, Measurement
from pennylane_flo.templates import (
    CliffordFLO,
    GaussianState,
    GaussianUnitary,
    HaarActiveFLO,
    HaarPassiveFLO,
    SlaterDeterminant,
)


class Entry(NamedTuple):
    """A rule, and where it holds, in the words of the manual's table of gates."""

    rule: Rule
    where: str


def _nothing(op: qp.operation.Operator, positions: tuple[int, ...], chain: Chain) -> list[Piece]:
    return []


def _measure(op: MidMeasure, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    name = f"qp.measure on wire {abbreviated(op.wires)}"
    return [Measurement(NO_VALUES, positions[0], op.postselect, name)]


_ANY = "any wires"
_PAIR = "neighbouring wires, in either order"
_BLOCK = "a contiguous block, in either order"
_FRESH = "a contiguous block that no gate has touched"
_WORD = "a word `{X,Y}Z…Z{X,Y}` or `Z` along the chain; any word at a multiple of π"
_QUADRATIC = "a quadratic Hamiltonian, in one step"
_NOISE = "any wires, as noise"
_DAMPING = "any wire, with shots or under `flo.trajectories`"
_KRAUS = (
    "up to 3 wires if it is a Pauli channel; one wire, as damping, if each Kraus operator is "
    "diagonal or anti-diagonal"
)

RULES: dict[type, Entry] = {
    HaarActiveFLO: Entry(_template_rules.haar_active, _BLOCK),
    HaarPassiveFLO: Entry(_template_rules.haar_passive, _BLOCK),
    CliffordFLO: Entry(_template_rules.clifford, _BLOCK),
    GaussianUnitary: Entry(_template_rules.gaussian_unitary, _BLOCK),
    qp.BasisRotation: Entry(_template_rules.basis_rotation, _BLOCK),
    GaussianState: Entry(_template_rules.gaussian_state, _FRESH),
    SlaterDeterminant: Entry(_template_rules.slater_determinant, _FRESH),
    qp.X: Entry(pauli("X"), _ANY),
    qp.Y: Entry(pauli("Y"), _ANY),
    qp.Z: Entry(pauli("Z"), _ANY),
    qp.RZ: Entry(by_name(qp.RZ), _ANY),
    qp.PhaseShift: Entry(by_name(qp.PhaseShift), _ANY),
    qp.U1: Entry(by_name(qp.U1), _ANY),
    qp.S: Entry(by_name(qp.S), _ANY),
    qp.T: Entry(by_name(qp.T), _ANY),
    qp.Identity: Entry(_nothing, _ANY),
    qp.GlobalPhase: Entry(_nothing, _ANY),
    qp.Barrier: Entry(_nothing, _ANY),
    qp.WireCut: Entry(_nothing, _ANY),
    qp.Snapshot: Entry(_nothing, _ANY),
    qp.IsingXX: Entry(by_name(qp.IsingXX), _PAIR),
    qp.IsingYY: Entry(by_name(qp.IsingYY), _PAIR),
    qp.IsingXY: Entry(by_name(qp.IsingXY), _PAIR),
    qp.ISWAP: Entry(by_name(qp.ISWAP), _PAIR),
    qp.SISWAP: Entry(by_name(qp.SISWAP), _PAIR),
    qp.SingleExcitation: Entry(by_name(qp.SingleExcitation), _PAIR),
    qp.FermionicSWAP: Entry(by_name(qp.FermionicSWAP), _PAIR),
    qp.FermionicSingleExcitation: Entry(_pauli_rules.fermionic_excitation, _BLOCK),
    qp.PauliRot: Entry(_pauli_rules.pauli_rotation, _WORD),
    qp.MultiRZ: Entry(_pauli_rules.pauli_rotation, _WORD),
    Evolution: Entry(exponential, _QUADRATIC),
    Exp: Entry(exponential, _QUADRATIC),
    qp.QubitUnitary: Entry(by_matrix, "a matchgate or another Gaussian matrix, on up to 6 wires"),
    qp.BitFlip: Entry(channel(lambda p: {"X": p}), _NOISE),
    qp.PhaseFlip: Entry(channel(lambda p: {"Z": p}), _NOISE),
    qp.DepolarizingChannel: Entry(channel(lambda p: dict.fromkeys("XYZ", p / 3)), _NOISE),
    qp.PhaseDamping: Entry(channel(lambda p: {"Z": (1 - anp.sqrt(1 - p)) / 2}), _NOISE),
    qp.PauliError: Entry(pauli_error, _NOISE),
    qp.AmplitudeDamping: Entry(damping, _DAMPING),
    qp.GeneralizedAmplitudeDamping: Entry(damping, _DAMPING),
    qp.ResetError: Entry(damping, _DAMPING),
    qp.ThermalRelaxationError: Entry(damping, _DAMPING),
    qp.QubitChannel: Entry(by_kraus_matrices, _KRAUS),
    MidMeasure: Entry(_measure, "any wire, with reset and postselection"),
}
