"""Merges runs of matchgates into single Gaussian unitaries, or into the states that they make."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from operator import itemgetter
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator, StatePrepBase
from pennylane.ops import Conditional
from pennylane.tape import QuantumScript
from pennylane.wires import Wires, WiresLike

from pennylane_flo._autodiff import as_constants
from pennylane_flo._pennylane import in_order, parameters, unrecorded
from pennylane_flo._reading import Chain
from pennylane_flo.templates import GaussianUnitary
from pennylane_flo.transforms._framed_runs import WALLS, Indexed, with_frames
from pennylane_flo.transforms._gate_costs import cnots, leading_cnots
from pennylane_flo.transforms._majorana_matrix import is_matchgate, majorana_matrix
from pennylane_flo.transforms._prepared_state import is_pure_preparation, prepared_state


@qp.transform
def compress(
    tape: QuantumScript, wire_order: WiresLike | None = None, *, from_vacuum: bool = False
) -> tuple[Sequence[QuantumScript], Callable]:
    """Merge each run of matchgates into one ``GaussianUnitary``, where that takes fewer CNOTs.

    A run on ``k`` wires then costs at most ``k(k - 1)`` CNOTs after :func:`synthesize`, however
    deep it was. The circuit stays the same up to a global phase, and keeps its batch. Other gates
    stay in place and end the runs on their wires; so does every gate with a trainable or traced
    parameter, so that no gradient is lost.

    The matchgates may be written in any frame: along other axes, such as ``IsingZZ`` with ``RX``,
    in any order of the wires, or compiled to Clifford gates and rotations. Such a run becomes a
    ``GaussianUnitary`` on the wires in its own order, between two layers of ``Rot`` gates. A ring
    of spins is not one Gaussian unitary; it merges only ``from_vacuum``, at a definite parity.

    Args:
        tape: A QNode, a quantum function or a tape.
        wire_order: The wires along the line. By default those of the QNode's device, or else the
            circuit's own, sorted if they are integers.
        from_vacuum: Whether the circuit starts from ``|0…0>``, so that only its state must stay the
            same. The matchgates that no other gate precedes, with any ``BasisState`` or pure
            Gaussian state before them, then become one ``GaussianState`` where that takes fewer
            CNOTs, at most ``k(k - 1) / 2``. A state with a definite particle number becomes a
            ``SlaterDeterminant``.

    Example:
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> step = [qp.IsingXY(0.1, [q, q + 1]) for q in range(3)]
        >>> [short], _ = flo.compress(qp.tape.QuantumScript(100 * step))
        >>> short.operations
        [GaussianUnitary(<O of shape (8, 8)>, wires=[0, 1, 2, 3])]
        >>> quench = qp.tape.QuantumScript([qp.X(0), *100 * step])
        >>> [short], _ = flo.compress(quench, from_vacuum=True)
        >>> short.operations
        [SlaterDeterminant(<orbitals of shape (4, 1)>, wires=[0, 1, 2, 3])]
    """
    if not isinstance(from_vacuum, bool | np.bool_):
        raise TypeError(f"from_vacuum must be True or False; got {from_vacuum!r}.")
    chain, operations = Chain.of(wire_order, tape.wires), tape.operations
    owners = [k for k, op in enumerate(operations) for _ in op.data]
    chosen = tape.trainable_params
    if len(chosen) == len(tape.get_parameters(trainable_only=False)):
        chosen = None  # A tape's default, which says nothing.
    pinned = {owners[i] for i in chosen or () if i < len(owners)}

    with unrecorded():
        old: Indexed = dict(enumerate(operations))
        constants = {k: op for k, op in old.items() if k not in pinned and _is_constant(op)}
        new = _shortest(old, constants, chain, from_vacuum)
        order, used = sorted(new), Wires.all_wires([op.wires for op in operations])
        merged = [new[k] for k in order]
        if set(used) != set(range(len(used))):  # Devices sort the wires 0 to n - 1.
            merged = in_order(merged, used)

    result = tape.copy(operations=merged)
    if chosen is not None:
        sizes = [len(new[k].data) for k in order]
        starts = dict(zip([*order, None], accumulate(sizes, initial=0), strict=True))
        result.trainable_params = [
            starts[owners[i]] + i - owners.index(owners[i])
            if i < len(owners)
            else starts[None] + i - len(owners)
            for i in chosen
        ]
    return [result], itemgetter(0)


@compress.custom_qnode_transform
def _along_device_wires(self: Any, qnode: qp.QNode, args: tuple, kwargs: dict) -> qp.QNode:
    if not args and kwargs.get("wire_order") is None and qnode.device.wires is not None:
        kwargs = {**kwargs, "wire_order": qnode.device.wires.labels}
    return self.default_qnode_transform(qnode, args, kwargs)


def _shortest(old: Indexed, constants: Indexed, chain: Chain, from_vacuum: bool) -> Indexed:
    """The runs merged along the chain, or first in their frames where that takes fewer CNOTs."""
    matchgates = {k for k, op in constants.items() if _is_matchgate(op, chain)}
    states = {k for k, op in constants.items() if from_vacuum and is_pure_preparation(op, chain)}

    def along_chain(operations: Indexed) -> Indexed:
        kept = {k for k, op in operations.items() if op is old.get(k)}
        if from_vacuum:
            return _with_states(operations, matchgates & kept, states & kept, chain)
        return _with_unitaries(operations, matchgates & kept, chain)

    def extra(option: Indexed, other: Indexed) -> float:
        return sum(leading_cnots(op) for k, op in option.items() if op is not other.get(k))

    plain = along_chain(old)
    framed = with_frames(old, constants, matchgates | states, chain, from_vacuum)
    if all(op is framed.get(k) for k, op in old.items()):
        return plain
    framed = along_chain(framed)
    return framed if extra(framed, plain) < extra(plain, framed) else plain


@dataclass
class _Run:
    """Matchgates, by index, that lie within the positions ``lo`` to ``hi``."""

    lo: int
    hi: int
    indices: list[float]


def _with_unitaries(operations: Indexed, matchgates: set[float], chain: Chain) -> Indexed:
    """The operations, with each run that is cheaper as a unitary replaced."""
    new = dict(operations)
    for run in _runs(operations, matchgates, chain):
        wires = chain.labels[run.lo : run.hi + 1]
        if len(wires) * (len(wires) - 1) < sum(cnots(operations[k]) for k in run.indices):
            indices = sorted(run.indices)
            gates = QuantumScript(as_constants([new.pop(k) for k in indices]))
            new[indices[-1]] = GaussianUnitary(majorana_matrix(gates, wires), wires)
    return new


def _with_states(
    operations: Indexed, matchgates: set[float], states: set[float], chain: Chain
) -> Indexed:
    """The same, with each leading run that is cheaper as a state replaced first."""
    leading = _leading(operations, matchgates, states, chain)
    new, others, made = dict(operations), set(matchgates), set()
    for run in _runs(leading, set(leading), chain):
        indices = sorted(run.indices)
        gates = as_constants([operations[k] for k in indices])
        if not (cost := sum(map(leading_cnots, gates))):
            continue
        state = prepared_state(gates, chain.labels[run.lo : run.hi + 1])
        if leading_cnots(state) < cost:
            for k in indices:
                del new[k]
            new[indices[0]] = state
            others.difference_update(indices)
            made.add(indices[0])
    new = _with_unitaries(new, others, chain)
    if not made or matchgates.issubset(leading):
        return new
    # A run that goes on past its leading part may be cheaper as one unitary.
    counted = matchgates | (states & set(leading))
    return min(
        (new, _with_unitaries(operations, matchgates, chain)),
        key=lambda option: sum(leading_cnots(op) for k, op in option.items() if k in counted),
    )


def _leading(
    operations: Indexed, matchgates: set[float], states: set[float], chain: Chain
) -> Indexed:
    """The matchgates and first states that no other operation precedes on the wires they span."""
    leading: Indexed = {}
    used: set[int] = set()
    blocked: set[int] = set()
    for k, op in sorted(operations.items()):
        if isinstance(op, qp.Identity | qp.GlobalPhase):
            continue
        positions = _reach(op, chain)
        span = range(min(positions, default=0), max(positions, default=-1) + 1)
        fits = k in matchgates or (k in states and used.isdisjoint(positions))
        if fits and blocked.isdisjoint(span):
            leading[k] = op
        else:
            blocked.update(positions)
        used.update(positions)
    return leading


def _reach(op: Operator, chain: Chain) -> tuple[int, ...]:
    """The positions that ``op`` acts on or looks at."""
    if not op.wires or isinstance(op, qp.Snapshot):
        return tuple(range(chain.n))
    return chain.positions(op.wires)


def _runs(operations: Indexed, matchgates: set[float], chain: Chain) -> Iterator[_Run]:
    """Runs that can each be moved to the place of their last gate."""
    growing: list[_Run] = []
    for k, op in sorted(operations.items()):
        if isinstance(op, qp.Identity | qp.GlobalPhase):
            continue
        positions = _reach(op, chain)
        if k in matchgates:
            lo, hi = min(positions), max(positions)
            met = [run for run in growing if run.lo <= hi and lo <= run.hi]
            growing = [run for run in growing if run.hi < lo or hi < run.lo]
            joint, *others = [*met, _Run(lo, hi, [k])]
            for run in others:
                joint.lo, joint.hi = min(joint.lo, run.lo), max(joint.hi, run.hi)
                joint.indices += run.indices
            growing.append(joint)
            continue
        for run in [run for run in growing if any(run.lo <= p <= run.hi for p in positions)]:
            growing.remove(run)
            yield run
    yield from growing


def _is_constant(op: Operator) -> bool:
    return not isinstance(op, Conditional) and not any(
        type(value) is not float and qp.math.requires_grad(value) for value in parameters(op)
    )


def _is_matchgate(op: Operator, chain: Chain) -> bool:
    if isinstance(op, StatePrepBase | WALLS | qp.Identity | qp.GlobalPhase) or not op.wires:
        return False
    return is_matchgate(as_constants([op])[0], chain)
