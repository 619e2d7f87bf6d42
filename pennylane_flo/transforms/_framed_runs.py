"""Merges the runs of gates that are Gaussian in a frame: other axes, another order, or compiled."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError
from pennylane.operation import Channel, Operator, StatePrepBase
from pennylane.ops import MidMeasure
from pennylane.tape import QuantumScript

from pennylane_flo._autodiff import as_constants
from pennylane_flo._boxes import Array, broadcast
from pennylane_flo._evaluation import gaussian_form, gaussian_state
from pennylane_flo._program import NEGLIGIBLE, Goal, Obstacle, Program, stand_in
from pennylane_flo._reading import Chain, read
from pennylane_flo.gaussian import exact_states, majorana_matrices
from pennylane_flo.templates import GaussianState, GaussianUnitary, SlaterDeterminant
from pennylane_flo.transforms._gate_costs import leading_cnots
from pennylane_flo.transforms._prepared_state import state_template

Indexed = dict[float, Operator]
"""Operations by their place in the original circuit. New ones share a place by fractions."""

_CUTS = 3
"""How often a run that fits no frame is cut at the gates that are in the way, and tried again."""

WALLS = Channel | MidMeasure | qp.Snapshot | qp.Barrier | qp.WireCut
_STATES = StatePrepBase | GaussianState | SlaterDeterminant


@dataclass
class _Group:
    """Gates that share wires, and whether those wires are in ``|0>`` before them."""

    wires: set[Hashable]
    indices: list[float]
    fresh: bool


def with_frames(
    operations: Indexed,
    constants: Collection[float],
    plain: Collection[float],
    chain: Chain,
    from_vacuum: bool,
) -> Indexed:
    """The operations, with each run that is cheaper in a frame replaced.

    A run whose gates are all ``plain``, that is Gaussian along the chain, needs no frame.
    """
    new = dict(operations)
    waiting = {k for k in constants if operations[k].wires and not isinstance(operations[k], WALLS)}
    for _ in range(_CUTS + 1):
        groups, waiting = [*_groups(new, waiting, chain)], set()
        for group in groups:
            indices = sorted(group.indices)
            if len(group.wires) < 2 or all(k in plain for k in indices):
                continue
            gates = as_constants([new[k] for k in indices])
            wires = Chain(chain.labels[p] for p in sorted(chain.positions(group.wires)))
            short, obstacles = _shortened(gates, wires, from_vacuum and group.fresh)
            if short:
                for k in indices:
                    del new[k]
                new |= {indices[-1] + j / len(short): op for j, op in enumerate(short)}
            elif blamed := set(map(id, obstacles)):
                waiting |= {k for k, op in zip(indices, gates, strict=True) if id(op) not in blamed}
    return new


def _groups(operations: Indexed, members: Collection[float], chain: Chain) -> Iterator[_Group]:
    """Groups of members that can each be moved to the place of their last gate."""
    growing: dict[Hashable, _Group] = {}
    used: set[Hashable] = set()
    for k, op in sorted(operations.items()) if members else ():
        if isinstance(op, qp.Identity | qp.GlobalPhase):
            continue
        wires = chain.labels if not op.wires or isinstance(op, qp.Snapshot) else op.wires.labels
        met = [*{id(growing[w]): growing[w] for w in wires if w in growing}.values()]
        if k not in members:
            for group in met:
                for wire in group.wires:
                    del growing[wire]
                yield group
        else:
            added = set(wires).difference(growing)
            joint, *others = [*met, _Group(added, [k], used.isdisjoint(added))]
            for group in others:
                joint.wires |= group.wires
                joint.indices += group.indices
                joint.fresh &= group.fresh
            growing |= dict.fromkeys(joint.wires if added or len(met) > 1 else (), joint)
        used.update(wires)
    yield from {id(group): group for group in growing.values()}.values()


def _shortened(
    gates: Sequence[Operator], wires: Chain, fresh: bool
) -> tuple[list[Operator] | None, Sequence[Operator]]:
    """Gates that do the same with fewer CNOTs, or else any gates that keep them from a frame."""
    batch = QuantumScript(gates).batch_size
    short = _as_state(gates, wires, batch) if fresh else None
    if short is None:
        if states := [op for op in gates if isinstance(op, _STATES)]:
            return None, states
        if (program := _program(gates, wires, Goal.UNITARY)) is None:
            return None, [op for op in gates if _program([op], wires, Goal.UNITARY) is None]
        if isinstance(form := gaussian_form(program), Obstacle):
            return None, [gates[k] for k in form.gates[0] if k >= 0]
        labels = [wires.labels[wire] for wire in form.order]
        O = _with_batch(majorana_matrices(stand_in(form.circuit)), batch)
        short = [
            *_one_qubit_gates(form.before, labels),
            GaussianUnitary(O, labels),
            *_one_qubit_gates(form.after, labels),
        ]
    saves = sum(map(leading_cnots, short)) < sum(map(leading_cnots, gates))
    return short if saves else None, ()


def _program(gates: Sequence[Operator], wires: Chain, goal: Goal) -> Program | None:
    """A gate that the device would refuse stays as it is."""
    try:
        return read(gates, wires, goal).program
    except DeviceError:
        return None


def _as_state(gates: Sequence[Operator], wires: Chain, batch: int | None) -> list[Operator] | None:
    """A Gaussian state and one-qubit gates, if that is what the gates make of the vacuum."""
    program = _program(gates, wires, Goal.MEANS)
    scene = None if program is None else gaussian_state(program)
    if scene is None or scene.circuit.bordered or not scene.pure:
        return None
    if any(readout.noisy for readout in scene.readouts.values()):
        return None
    labels = [wires.labels[wire] for wire in np.argsort(scene.positions(range(wires.n)))]
    gamma = _with_batch(exact_states(scene.circuit, np.arange(2 * wires.n)), batch)
    turns = {position: stand_in(readout.matrix) for position, readout in scene.readouts.items()}
    return [state_template(gamma, labels), *_one_qubit_gates(turns, labels)]


def _with_batch(matrices: np.ndarray, batch: int | None) -> np.ndarray:
    return matrices[0] if batch is None else cast(np.ndarray, broadcast(matrices, batch))


def _one_qubit_gates(maps: Mapping[int, Array], labels: Sequence[Hashable]) -> list[Operator]:
    """A ``Rot`` for each ``[batch, 3, 3]`` rotation of a Bloch vector that does anything."""
    from scipy.spatial.transform import Rotation

    gates = []
    for position, matrices in sorted(maps.items()):
        if np.abs(matrices - np.eye(3)).max() > NEGLIGIBLE:
            x, y, z, w = Rotation.from_matrix(matrices).as_quat().T
            column = np.array([w - 1j * z, y - 1j * x])
            top, bottom = np.where(np.abs(column) > NEGLIGIBLE, np.angle(column), 0.0)
            angles = np.array([-top - bottom, 2 * np.arctan2(*np.abs(column[::-1])), bottom - top])
            own = angles[:, 0].tolist() if len(matrices) == 1 else angles
            gates.append(qp.Rot(*own, [labels[position]]))
    return gates
