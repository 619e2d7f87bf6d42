"""The state whose shadow gives overlaps: an equal superposition of the vacuum and a trial state."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator, StatePrepBase
from pennylane.wires import Wires, WiresLike

from pennylane_flo._pennylane import unrecorded
from pennylane_flo._protocols import record

_WIDEST_GATE = 6
_MOST_AMPLITUDES = 4096


def overlap_state(ansatz: Callable[[], Any], occupied: WiresLike) -> Callable[[], None]:
    """Return a quantum function that prepares ``(|0> + |ψ>) / √2``, for :meth:`Shadow.overlap`.

    ``ψ`` is what ``ansatz`` makes of the basis state with the ``occupied`` wires filled, phase
    included. The extra cost is one CNOT for each particle after the first.

    Args:
        ansatz: A quantum function with no arguments that leaves the vacuum as it is, up to a
            phase, as every circuit does that conserves the particle number.
        occupied: An even number of wires. For an odd number of particles, add a spare last wire.

    Raises:
        ValueError: If ``ansatz`` changes the vacuum, as a ``BasisState`` in it would.

    Example:
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> prepare = flo.shadows.overlap_state(lambda: qp.SingleExcitation(1.0, [1, 2]), [0, 1])
        >>> qp.tape.make_qscript(prepare)().operations
        [H(0), CNOT(wires=[0, 1]), SingleExcitation(1.0, wires=[1, 2])]
    """
    gates = record(ansatz, "ansatz")
    try:
        filled = Wires(occupied)
    except qp.exceptions.WireError as error:
        raise ValueError(f"occupied must list the filled wires, not their bits: {error}") from None
    if not filled or len(filled) % 2:
        raise ValueError(
            f"occupied must list an even number of wires, at least two, not {len(filled)}. For an "
            "odd number of particles, add a spare last wire."
        )
    with unrecorded():
        phase = _vacuum_phase(gates)

    def prepare() -> None:
        qp.Hadamard(filled[0])
        if abs(phase) > 1e-12:  # Give ψ the phase that the vacuum is about to get.
            qp.PhaseShift(phase, filled[0])
        for control, target in pairwise(filled):
            qp.CNOT([control, target])
        for gate in gates:
            qp.apply(gate)

    return prepare


def _vacuum_phase(gates: Sequence[Operator]) -> float:
    """Follow the vacuum through the gates as a few amplitudes, each keyed by its filled wires."""
    state: dict[frozenset[Any], complex] = {frozenset(): 1.0}
    culprit = None
    for gate in gates:
        if set(state) == {frozenset()}:
            culprit = gate
        for small in _small_gates(gate):
            if len(state := _apply(small, state)) > _MOST_AMPLITUDES:
                _refuse(culprit)
    amplitude = state.get(frozenset(), 0.0)
    if abs(amplitude) < 1 - 1e-6:
        _refuse(culprit)
    return float(np.angle(amplitude))


def _refuse(gate: Any) -> None:
    raise ValueError(
        f"ansatz must leave the vacuum as it is, but {gate.name} on the wires "
        f"{gate.wires.tolist()} does not. Use gates that conserve the particle number, and fill "
        "the wires only through `occupied`."
    )


def _small_gates(gate: Operator) -> Iterator[Operator]:
    if gate.has_matrix and (len(gate.wires) <= _WIDEST_GATE or not gate.has_decomposition):
        yield gate
    elif gate.has_decomposition and not isinstance(gate, StatePrepBase):
        for step in gate.decomposition():
            yield from _small_gates(step)
    else:
        _refuse(gate)


def _apply(gate: Operator, state: dict[frozenset[Any], complex]) -> dict[frozenset[Any], complex]:
    matrix, wires = np.asarray(gate.matrix()), gate.wires.labels[::-1]
    result: dict[frozenset[Any], complex] = defaultdict(complex)
    for filled, amplitude in state.items():
        column = matrix[:, sum(1 << k for k, wire in enumerate(wires) if wire in filled)]
        for row in np.flatnonzero(column):
            new = filled.difference(wires).union(w for k, w in enumerate(wires) if row >> k & 1)
            result[new] += amplitude * column[row]
    return {filled: amplitude for filled, amplitude in result.items() if abs(amplitude) > 1e-10}
