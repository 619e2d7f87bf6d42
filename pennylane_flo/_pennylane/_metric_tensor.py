"""The block-diagonal metric tensor without a probability for every bit string.

PennyLane finds each layer's covariances from ``probs`` on all wires, and a device is shown only
those tapes. So the transform is exchanged when it is applied to a QNode on the one device that
asks for it. Every other QNode gets PennyLane's own.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from operator import is_
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator
from pennylane.ops import Adjoint, Evolution, Exp
from pennylane.tape import QuantumScript

from pennylane_flo._pennylane._gradient_transforms import with_rebindable_gates
from pennylane_flo._pennylane._operators import parts_of
from pennylane_flo._pennylane._queuing import unrecorded
from pennylane_flo._pennylane._tensors import concrete, is_tensor, is_trainable


def use_covariances_in_metric_tensor(device_type: type) -> None:
    """Make ``qp.metric_tensor`` measure the generators themselves on devices of this type."""

    @qp.metric_tensor.register(qp.QNode)
    def apply(qnode: qp.QNode, *args: Any, **kwargs: Any) -> qp.QNode:
        approx = args[1] if len(args) > 1 else kwargs.get("approx")
        if isinstance(qnode.device, device_type) and approx in ("block-diag", "diag"):
            return _metric_tensor(qnode, *args, **kwargs)
        return qp.metric_tensor.generic_apply_transform(qnode, *args, **kwargs)


def _expanded(
    tape: QuantumScript, *args: Any, **kwargs: Any
) -> tuple[Sequence[QuantumScript], Callable]:
    """PennyLane's gates, with each exponential as an evolution for a real time."""
    for part in (part for op in tape.operations for part in parts_of(op)):
        if isinstance(part, Exp) and is_trainable(part.base):
            raise DeviceError(
                f"The metric tensor by the coefficients of {part.name} is not supported on "
                "flo.matchgate. Use qp.ApproxTimeEvolution."
            )
    with unrecorded():
        [tape], finish = qp.metric_tensor.expand_transform(_with_real_times(tape), *args, **kwargs)
        return [_with_real_times(tape)], finish


def _with_real_times(tape: QuantumScript) -> QuantumScript:
    operations = [*map(_as_evolution, tape.operations)]
    if not all(map(is_, operations, tape.operations)):
        tape = tape.copy(operations=operations)
        tape.trainable_params = qp.math.get_trainable_indices(tape.data)
    return with_rebindable_gates(tape)


def _as_evolution(op: Any) -> Operator:
    """The parameter of ``Exp`` is complex, and not the one that its generator multiplies."""
    if isinstance(op, Adjoint):
        return op if (base := _as_evolution(op.base)) is op.base else Adjoint(base)
    if isinstance(op, Evolution) or not (isinstance(op, Exp) and is_tensor(op.coeff)):
        return op
    largest = complex(max((op.base.pauli_rep or {}).values(), key=abs, default=1)) or 1
    phase = largest / abs(largest)
    time = 1j * phase * op.coeff
    if (known := concrete(time)) is not None and not np.allclose(known, known.real, 1e-6):
        raise DeviceError(f"{op.name} is not supported on flo.matchgate: it is not unitary.")
    return Evolution(op.base if phase == 1 else qp.s_prod(1 / phase, op.base), qp.math.real(time))


@partial(
    qp.transform,
    expand_transform=_expanded,
    classical_cotransform=qp.metric_tensor.classical_cotransform,
    final_transform=True,
)
def _metric_tensor(
    tape: QuantumScript,
    argnum: Any = None,
    approx: str | None = None,
    allow_nonunitary: bool = True,
    aux_wire: Any = None,
    device_wires: Any = None,
) -> tuple[Sequence[QuantumScript], Callable]:
    """PennyLane's arguments and layers. The last three arguments serve only its full tensor."""
    chosen = tape.trainable_params if argnum is None else np.atleast_1d(argnum).tolist()
    if not tape.trainable_params or not set(chosen) <= set(tape.trainable_params):
        return qp.metric_tensor(tape, argnum, approx)  # It warns, or raises the error.

    tapes, layers, wanted = [], [], set(chosen)
    for before, operations, indices, _ in tape.graph.iterate_parametrized_layers():
        kept = [k for k, index in enumerate(indices) if index in wanted]
        pairs = [*combinations(range(len(kept)), 2)] if approx == "block-diag" else []
        layers.append((np.eye(len(indices))[kept], pairs))
        if kept:
            generators = [_generator(operations[k]) for k in kept]
            observables = [own.operation(tape.wires) for own in generators]
            products = [(generators[i] @ generators[j]).operation(tape.wires) for i, j in pairs]
            measured = [*map(qp.var, observables), *map(qp.expval, observables + products)]
            tapes.append(QuantumScript(before, measured, shots=tape.shots))

    def assemble(results: Sequence[Any]) -> Any:
        values = iter(results)
        return qp.math.block_diag(
            [
                _block(next(values), *layer) if len(layer[0]) else np.zeros([layer[0].shape[1]] * 2)
                for layer in layers
            ]
        )

    return tapes, assemble


def _generator(op: Operator) -> qp.pauli.PauliSentence:
    generator = op.generator()
    if generator.pauli_rep is not None:
        return generator.pauli_rep
    return qp.pauli_decompose(qp.matrix(generator), wire_order=generator.wires, pauli=True)


def _block(results: Sequence[Any], rows: np.ndarray, pairs: Sequence[tuple[int, int]]) -> Any:
    """A layer's block, from variances, means and products. ``rows`` places its generators."""
    values, count = qp.math.stack(results), len(rows)
    first, second = np.array(pairs, int).reshape(-1, 2).T
    products = values[2 * count :] - values[count + first] * values[count + second]
    entries = qp.math.concatenate([0 * values[:1], values[:count], products])
    places = np.diag(1 + np.arange(count))
    places[first, second] = places[second, first] = 1 + count + np.arange(len(pairs))
    return entries[(rows.T @ places @ rows).astype(int)]
