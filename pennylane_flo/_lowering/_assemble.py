"""The stages that lower a list of operations to one circuit of steps."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops import Conditional, MidMeasure
from scipy.sparse import issparse

from pennylane_flo._boxes import boxed
from pennylane_flo._lowering._chain import Chain
from pennylane_flo._lowering._decompose import expand
from pennylane_flo._lowering._inputs import input_state, preparing_gate
from pennylane_flo._lowering._lowered import Lowered, Readout
from pennylane_flo._lowering._one_qubit import (
    bloch_map,
    bloch_shift,
    is_damping,
    is_noise,
    split_ends,
)
from pennylane_flo._lowering._pieces import Gate, NotGaussian, Piece, merged, unitary_pieces
from pennylane_flo._lowering._refusals import check_arrays, check_parameters, naming, refusal
from pennylane_flo._lowering._sequence import sequenced
from pennylane_flo.gaussian import Circuit, Measurement


def lower(operations: Sequence[Operator], chain: Chain) -> Lowered:
    """Lower the operations, or raise a ``DeviceError`` that names one that has no lowering."""
    check_parameters(operations)
    return assembled(*split_ends(_broken_down(operations, chain)), chain, operations)


def assembled(
    preludes: dict[int, list[Gate]],
    middle: Sequence[Gate],
    postludes: dict[int, list[Gate]],
    chain: Chain,
    operations: Sequence[Operator],
) -> Lowered:
    """The circuit of the gates that prepare each wire, those in the middle, and the read-outs."""
    steps, given, columns = sequenced(middle)
    inputs, noise, pure = input_state(chain.n, preludes, given, middle)
    readouts = {p: _readout(own) for p, own in postludes.items()}
    noise, measured_after_noise = _first_noise(noise, middle)

    trained_noise = any(is_noise(g) and boxed(*g.op.data) for own in preludes.values() for g in own)
    if trained_noise or any(boxed(state.values) for state in given):  # It may become mixed.
        steps = [replace(s, complete=True) if isinstance(s, Measurement) else s for s in steps]
    arrays = [step.values for step in inputs + steps] + [r.matrix for r in readouts.values()]
    check_arrays(arrays, operations)
    circuit = Circuit(chain.n, bool(preludes), (*inputs, *steps))
    pure = pure and noise is None
    damping = next(
        (g.source for g in itertools.chain(middle, *postludes.values()) if is_damping(g)), None
    )
    ends = preludes, postludes
    return Lowered(
        chain,
        circuit,
        readouts,
        columns,
        noise,
        measured_after_noise,
        pure,
        ends,
        damping,
        chain,
        operations,
    )


def lower_unitary(operations: Sequence[Operator], chain: Chain) -> Circuit:
    """Lower operations that must all be Gaussian unitaries."""
    check_parameters(operations)
    pieces: list[Piece] = []
    for op in operations:
        try:
            if isinstance(op, Conditional):
                raise NotGaussian("it has no Majorana matrix, as it depends on a measurement")
            pieces += [p for gate in _gates_of(op, op, chain) for p in unitary_pieces(gate)]
        except NotGaussian as error:
            raise refusal(op, *error.args) from None
    steps = merged(pieces)
    check_arrays([step.values for step in steps], operations)
    return Circuit(chain.n, False, tuple(steps))


def _readout(gates: Sequence[Gate]) -> Readout:
    shift = bloch_shift(gates) if any(map(is_damping, gates)) else None
    return Readout(bloch_map(gates), any(map(is_noise, gates)), shift)


def _gates_of(source: Operator, op: Operator, chain: Chain) -> list[Gate]:
    try:
        return expand(op, chain)
    except (NotGaussian, TypeError, NotImplementedError):
        with naming(source):  # Entered only now, since it would slow down every gate.
            raise


def _broken_down(operations: Sequence[Operator], chain: Chain) -> list[Gate]:
    gates: list[Gate] = []
    for op in operations:
        base = op.base if type(op) is Conditional else op
        if isinstance(op, qp.StatePrep) and len(op.wires) == 1 and not issparse(op.data[0]):
            position = chain.positions(op.wires)[0]
            base = op if any(position in gate.positions for gate in gates) else preparing_gate(op)
        gates += [Gate(g.op, g.positions, g.pieces, op) for g in _gates_of(op, base, chain)]
    return gates


def _first_noise(noise: Operator | None, gates: Sequence[Gate]) -> tuple[Operator | None, bool]:
    """The input's ``noise`` or else the first channel, and whether a measurement follows it."""
    for gate in gates:
        if noise is None:
            noise = gate.source if is_noise(gate) else None
        elif isinstance(gate.op, MidMeasure):
            return noise, True
    return noise, False
