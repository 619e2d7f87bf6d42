"""The block-diagonal metric tensor without a probability for every bit string.

PennyLane finds each layer's covariances from ``probs`` on all wires, and a device is shown only
those tapes. So this is a transform of its own, which measures the generators themselves.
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


def _expanded(
    tape: QuantumScript, argnum: Any = None, approx: str = "block-diag"
) -> tuple[Sequence[QuantumScript], Callable]:
    """PennyLane's gates, with each exponential as an evolution for a real time."""
    if approx not in ("block-diag", "diag"):
        raise ValueError(
            f"approx must be 'block-diag' or 'diag', got {approx!r}. For the full tensor, use "
            "qp.metric_tensor."
        )
    for part in (part for op in tape.operations for part in parts_of(op)):
        if isinstance(part, Exp) and is_trainable(part.base):
            raise DeviceError(
                f"flo.metric_tensor does not support training the coefficients of {part.name}. "
                "Use qp.ApproxTimeEvolution."
            )
    with unrecorded():
        [tape], finish = qp.metric_tensor.expand_transform(_with_real_times(tape), argnum, approx)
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
        raise DeviceError(f"flo.metric_tensor does not support {op.name}: it is not unitary.")
    return Evolution(op.base if phase == 1 else qp.s_prod(1 / phase, op.base), qp.math.real(time))


@partial(
    qp.transform,
    expand_transform=_expanded,
    classical_cotransform=qp.metric_tensor.classical_cotransform,
    final_transform=True,
)
def metric_tensor(
    tape: QuantumScript, argnum: Any = None, approx: str = "block-diag"
) -> tuple[Sequence[QuantumScript], Callable]:
    """The block-diagonal metric tensor of a QNode, on any number of wires.

    ``qp.metric_tensor`` needs the probability of every bit string. This transform has the same
    layers, but measures only the covariances of the gates' generators. For the natural gradient,
    pass ``metric_tensor_fn=flo.metric_tensor(qnode)`` to ``qp.QNGOptimizer.step``.

    Args:
        tape: A QNode or a tape.
        argnum: The indices of the gate parameters to include, as in ``qp.metric_tensor``. By
            default all trainable ones are included.
        approx: ``"block-diag"`` keeps the entries between gates of one layer, and ``"diag"`` only
            the diagonal.

    Returns:
        For a QNode, a function that takes the same arguments and returns the metric tensor.
    """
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
