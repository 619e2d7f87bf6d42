"""The transform that writes the templates in a machine's own two-qubit gate."""

import copy
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops import Adjoint, Conditional, MidMeasure, Pow, Prod
from pennylane.tape import QuantumScript, QuantumScriptBatch
from pennylane.typing import PostprocessingFn, TensorLike

from pennylane_flo._checks import check_choice
from pennylane_flo._pennylane import concrete, is_tensor, unrecorded
from pennylane_flo.templates._base import (
    MAX_DECOMPOSED_WIRES,
    ArrayTemplate,
    bit_flips,
    covering,
    decomposed_wires,
)
from pennylane_flo.templates._clifford import CliffordFLO, circuit_of
from pennylane_flo.templates._clifford_gates import clifford_gates
from pennylane_flo.templates._couplings import (
    Step,
    active_steps,
    clifford_steps,
    is_trained,
    paired_steps,
    passive_steps,
    without_idle,
)
from pennylane_flo.templates._entanglers import (
    ENTANGLERS,
    HOPPING_ENTANGLERS,
    entangled,
    inverse_gates,
)
from pennylane_flo.templates._gaussian import GaussianState, GaussianUnitary, reflection_and_angles
from pennylane_flo.templates._haar import HaarPassiveFLO
from pennylane_flo.templates._slater import SlaterDeterminant
from pennylane_flo.templates._state_synthesis import gaussian_gates, slater_gates


@qp.transform
def synthesize(
    tape: QuantumScript, entangler: str = "CNOT"
) -> tuple[QuantumScriptBatch, PostprocessingFn]:
    """Rewrite this package's templates into one-qubit gates and one kind of two-qubit gate.

    The result is equal up to a global phase, and joins only wires that are neighbours in each
    template. Adjoints, integer powers, products and conditionals of templates are rewritten too;
    every other operation passes through. Batches and gradients of angles are kept. A batch of
    ``CliffordFLO`` runs as one circuit per member, since each has gates of its own.

    Give ``HaarActiveFLO`` the ``"paired"`` layout, which takes ``n (n - 1)`` of any entangler. The
    brick wall takes twice as many of all but ``IsingXX`` and ``IsingZZ``. A passive circuit takes
    ``n (n - 1)``, or half as many ``IsingXY`` gates.

    Every ``IsingZZ`` gets an angle in (0, π/2], and so does every ``IsingXX`` whose angle is
    constant. Trainable angles, which include all JAX arrays, can cost more: an active circuit then
    takes twice the ``SISWAP`` gates, and as many ``IsingZZ`` gates as it would take CZ gates.

    ``GaussianState`` and ``SlaterDeterminant`` get shorter circuits on wires that no gate has
    touched, or that ``qp.measure`` has reset, which are taken to be in ``|0>``. There the result is
    the same state, not the same unitary. Anywhere else, and in an adjoint or a power, a state keeps
    the unitary of its decomposition, which can cost more.

    Args:
        tape: A QNode, quantum function or tape.
        entangler: ``"CNOT"``, ``"CZ"``, ``"IsingXX"``, ``"IsingZZ"``, ``"IsingXY"`` or
            ``"SISWAP"``.

    Returns:
        The transformed circuit, as for any PennyLane transform.

    Example:
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> tape = qp.tape.QuantumScript([flo.HaarActiveFLO(wires=range(8), layout="paired")])
        >>> (native,), _ = flo.synthesize(tape, entangler="CZ")
        >>> sum(gate.name == "CZ" for gate in native.operations)
        56
    """
    check_choice(entangler, "entangler", ENTANGLERS)
    templates = [template for op in tape.operations for template in _templates_in(op)]
    if not templates:
        return (tape,), _only_result
    tapes, postprocessing = (tape,), _only_result
    if any(isinstance(op, CliffordFLO) and op.batch_size is not None for op in templates):
        tapes, postprocessing = qp.transforms.broadcast_expand(tape)
    with unrecorded():
        return [_synthesized(tape, entangler) for tape in tapes], postprocessing


def _only_result(results: Any) -> Any:
    return results[0]


def _synthesized(tape: QuantumScript, entangler: str) -> QuantumScript:
    return tape.copy(operations=_in_turn(tape.operations, entangler, set(tape.wires)))


def _in_turn(operations: Iterable[Operator], entangler: str, fresh: Iterable) -> list[Operator]:
    """Rewrite operations in time order, and follow which wires are ``fresh``: still in ``|0>``."""
    gates, fresh = [], set(fresh)
    for op in operations:
        gates += _rewritten(op, entangler, fresh.intersection(op.wires))
        if isinstance(op, MidMeasure) and op.reset:
            fresh.update(op.wires)
        elif not isinstance(op, qp.Identity | qp.GlobalPhase | qp.Barrier | qp.Snapshot):
            fresh.difference_update(op.wires)
    return gates


def _templates_in(op: Operator) -> Iterator[ArrayTemplate]:
    """The templates in ``op`` whose global phase cannot be seen, so not those under a control."""
    if isinstance(op, ArrayTemplate):
        yield op
    elif isinstance(op, Prod):
        for factor in op.operands:
            yield from _templates_in(factor)
    elif isinstance(op, Adjoint | Conditional) or (isinstance(op, Pow) and _is_integer(op.z)):
        yield from _templates_in(op.base)


def _is_integer(exponent: Any) -> bool:
    return isinstance(exponent, int | float | np.number) and exponent == int(exponent)


def _rewritten(op: Operator, entangler: str, fresh: Collection = ()) -> list[Operator]:
    if next(_templates_in(op), None) is None:
        return [op]
    if isinstance(op, ArrayTemplate):
        gates = _template_gates(op, entangler, len(fresh) == len(op.wires))
        return covering(gates, op.wires, op.batch_size)
    if isinstance(op, Prod):
        return _in_turn(op.operands[::-1], entangler, fresh)
    if isinstance(op, Conditional):
        return [Conditional(op.meas_val, gate) for gate in _rewritten(op.base, entangler, fresh)]
    gates = _rewritten(op.base, entangler)
    power = -1 if isinstance(op, Adjoint) else int(op.z)
    if abs(power) > 1 and abs(power) * len(gates) > 2 * MAX_DECOMPOSED_WIRES**2:
        raise ValueError(
            f"{op.name} has {abs(power) * len(gates):,} gates, too many to list. Merge them first, "
            "with flo.compress."
        )
    if power < 0:
        gates = [part for gate in reversed(gates) for part in inverse_gates(gate, entangler)]
    gates = [copy.copy(gate) for _ in range(abs(power)) for gate in gates]
    return covering(gates, op.wires, op.batch_size)


def _template_gates(op: ArrayTemplate, entangler: str, fresh: bool) -> list[Operator]:
    (array,), wires, n = op.data, decomposed_wires(op.name, op.wires), len(op.wires)
    layout = op.hyperparameters.get("layout", "paired")
    if isinstance(op, GaussianState):
        parts = gaussian_gates(array, wires, entangler) if fresh else op.decomposition()
        return [gate for part in parts for gate in _rewritten(part, entangler)]
    if isinstance(op, SlaterDeterminant):
        return slater_gates(array, wires, entangler, fresh)
    if isinstance(op, CliffordFLO):
        if entangler not in HOPPING_ENTANGLERS:
            return clifford_gates(circuit_of(array, layout), wires, entangler)
        circuit = circuit_of(array, "paired")
        return entangled(clifford_steps(circuit), wires, entangler) + bit_flips(circuit.x, wires)
    if isinstance(op, GaussianUnitary):
        reflected, angles = reflection_and_angles(array)
        steps = without_idle(_active_steps(angles, n, layout, entangler))
        return bit_flips(reflected[..., None], wires[-1:]) + entangled(steps, wires, entangler)

    gates, trained = [], is_trained(array)
    if not trained:
        if is_tensor(array):  # A QNode takes the framework of its results from its gates.
            gates.append(qp.RZ(0 * array[..., 0], wires[:1]))
        array = np.asarray(concrete(array), float)
    if isinstance(op, HaarPassiveFLO):
        steps = list(passive_steps(array, n, layout))
    else:
        steps = _active_steps(array, n, layout, entangler)
    return gates + entangled(steps, wires, entangler, trained)


def _active_steps(angles: TensorLike, n: int, layout: str, entangler: str) -> list[Step]:
    """The steps of an active circuit, with XX and YY joined if that saves entanglers."""
    one_gate_for_xx = entangler == "IsingXX" or (entangler == "IsingZZ" and not is_trained(angles))
    if layout == "paired" and not one_gate_for_xx:
        return list(paired_steps(angles, n))
    return list(active_steps(angles, n, layout))
