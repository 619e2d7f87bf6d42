"""Where PennyLane's gradient transforms assume what does not hold."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property, reduce
from itertools import islice, product
from math import comb
from operator import is_, mul
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.measurements import ExpectationMP, MeasurementProcess, VarianceMP
from pennylane.operation import Operator
from pennylane.ops import Adjoint, ControlledOp, Evolution, MidMeasure, Pow, Prod, SProd, Sum
from pennylane.tape import QuantumScript

from pennylane_flo._pennylane._operators import parts_of
from pennylane_flo._pennylane._rebuilding import rebindable, with_data
from pennylane_flo._pennylane._subclasses import may_be_stale
from pennylane_flo._pennylane._tape_classes import with_mixin

_Batch = tuple[Sequence[QuantumScript], Callable]

_SQUARED_BY_PENNYLANE = ("Hermitian", "SparseHamiltonian", "Projector", "Hadamard")
_MOST_SAMPLED_WIRES = 6

_STENCIL = {
    k: (-1.0) ** (k + 1) * comb(32, 16 + k) / (k * comb(32, 16)) for k in range(-16, 17) if k
}
"""The weights of a derivative. For ``exp(i w x)`` with ``w`` up to 1, they are right to 1e-10."""


def with_rebindable_gates(tape: QuantumScript) -> QuantumScript:
    """The tape, with each operation made :func:`rebindable`."""
    operations = [*map(rebindable, tape.operations)]
    if all(map(is_, operations, tape.operations)):
        return tape
    return tape.copy(operations=operations, trainable_params=tape.trainable_params)


def expanded(method: Any, tape: QuantumScript, **options: Any) -> _Batch:
    """The tapes that ``method`` can differentiate, and the function from their results."""
    tape, summed = _without_trained_weights(tape)
    if not method.expand_transform:
        return [tape], lambda results: summed(results[0])
    tapes, finish = method.expand_transform(tape, **options)
    return [*map(with_rebindable_gates, tapes)], lambda results: summed(finish(results))


def _without_trained_weights(tape: QuantumScript) -> tuple[QuantumScript, Callable]:
    """Trained sums are measured term by term. PennyLane would drop a lone weight that equals 1."""
    weights, measured = [], []
    for mp in tape.measurements:
        is_sum = isinstance(mp, ExpectationMP) and isinstance(mp.obs, Sum | SProd | Prod)
        if is_sum and mp.wires and any(map(qp.math.requires_grad, mp.obs.data)):
            coefficients, terms = zip(*_terms(mp.obs), strict=True)
            weights.append(qp.math.real(qp.math.stack(list(coefficients))))
            measured += [qp.expval(own if own.wires else qp.I(mp.wires[0])) for own in terms]
        else:
            weights.append(None)
            measured.append(mp)
    if all(own is None for own in weights):
        return tape, lambda result: result

    def summed(result: Any) -> Any:
        values = iter(result if len(measured) > 1 else [result])
        totals = [
            next(values)
            if own is None
            else qp.math.tensordot(own, qp.math.stack([*islice(values, len(own))]), [[0], [0]])
            for own in weights
        ]
        return tuple(totals) if len(totals) > 1 else totals[0]

    split = tape.copy(measurements=measured)
    split.trainable_params = qp.math.get_trainable_indices(split.data)
    by_shots = tape.shots.has_partitioned_shots
    return split, (lambda result: tuple(map(summed, result))) if by_shots else summed


def _terms(obs: Any) -> list[tuple[Any, Operator]]:
    """Weights and observables. Beyond Pauli words, PennyLane's ``terms`` loses derivatives."""
    if not isinstance(obs, Sum | SProd | Prod):
        return [(1.0, obs)]
    if obs.pauli_rep:
        return [(weight, word.operation()) for word, weight in obs.pauli_rep.items()]
    if isinstance(obs, SProd):
        return [(obs.scalar * weight, term) for weight, term in _terms(obs.base)]
    if isinstance(obs, Sum):
        return [pair for operand in obs.operands for pair in _terms(operand)]
    return [
        (reduce(mul, [weight for weight, _ in pairs]), qp.prod(*(term for _, term in pairs)))
        for pairs in product(*map(_terms, obs.operands))
    ]


def gradient_tapes(method: Any, tape: QuantumScript, jitted: bool, **options: Any) -> _Batch:
    """What the gradient transform ``method`` returns for an expanded tape, or should return."""
    if jitted and not tape.trainable_params:  # PennyLane's empty arrays do not fit its callback.
        empty = ((),) * len(tape.measurements) if len(tape.measurements) > 1 else ()
        copies = tape.shots.num_copies if tape.shots.has_partitioned_shots else None
        return [], lambda _: empty if copies is None else (empty,) * copies
    tape = with_mixin(tape, _TrueLightCones)
    if method is qp.gradients.param_shift:
        operations = list(tape.operations)
        for k in {tape.par_info[index]["op_idx"] for index in tape.trainable_params}:
            if k < len(operations):
                operations[k] = _with_stable_rule(operations[k])
        tape = tape.copy(operations=operations, trainable_params=tape.trainable_params)
        if any(map(_needs_square, tape.measurements)):
            return _shifted_moments(tape, **options)
    return method.tape_transform(tape, **options)


class _TrueLightCones:
    """A gate with no path to a measured wire is given the derivative zero, and no other is.

    But a postselection tells of its own wire, and a measurement that is not PennyLane's may read
    more wires than it names. And the shift rule fails on a global phase that has such a path.
    """

    @cached_property
    def graph(self: Any) -> Any:
        stock, operations = super().graph, self.operations  # type: ignore[misc]
        kept = [k for k, op in enumerate(operations) if _is_postselection(op)]
        modules = {type(mp).__module__.partition(".")[0] for mp in self.measurements}
        reaching = max(kept, default=0) if modules <= {"pennylane"} else len(operations)

        def has_path_idx(start: int, end: int) -> bool:
            if start < len(operations) and _is_phase(operations[start]):
                return False
            return start < reaching or stock.has_path_idx(start, end)

        graph = copy(stock)
        graph.has_path_idx = has_path_idx
        return graph


def _is_postselection(op: Operator) -> bool:
    return isinstance(op, MidMeasure) and op.postselect is not None


def _is_phase(op: Any) -> bool:
    return _is_phase(op.base) if isinstance(op, Adjoint | Pow) else type(op) is qp.GlobalPhase


def _with_stable_rule(op: Any) -> Operator:
    """PennyLane's shift rule for the many frequencies of an evolution is ill-conditioned.

    A central difference of high order, whose step suits the highest one, is as good as exact, and
    it does not amplify shot noise. It also serves a controlled gate of no fixed width, whose
    frequencies PennyLane fails to find.
    """
    if isinstance(op, Adjoint):
        return op if (base := _with_stable_rule(op.base)) is op.base else Adjoint(base)
    if type(op) is ControlledOp and op.base.num_wires is None and op.base.has_generator:
        highest = np.ptp([0, *np.real(qp.eigvals(op.base.generator()))]) or 1
    elif any(isinstance(part, Evolution) for part in parts_of(op)) and op.grad_method == "A":
        if len(frequencies := op.parameter_frequencies[0]) < 2:
            return op
        highest = max(frequencies)
    else:
        return op
    step, op = 1 / highest, copy(op)
    op.grad_recipe = [[[weight / step, 1, k * step] for k, weight in _STENCIL.items()]]
    return op


def _needs_square(mp: MeasurementProcess) -> bool:
    """PennyLane's rule for a variance takes the square of most observables for a constant."""
    if not isinstance(mp, VarianceMP):
        return False
    if mp.obs is None:
        return mp.mv is not None
    sentence = mp.obs.pauli_rep
    return mp.obs.name not in _SQUARED_BY_PENNYLANE and (sentence is None or len(sentence) > 1)


def _square(mp: Any) -> Any:
    if mp.obs is None:
        return mp.mv * mp.mv
    if (sentence := mp.obs.pauli_rep) is None:
        return qp.prod(mp.obs, mp.obs)
    terms = {word: np.real(value) for word, value in (sentence @ sentence).items()}
    terms = {word: value for word, value in terms.items() if value or not word}
    return qp.pauli.PauliSentence(terms).operation(mp.wires)


def _shifted_moments(tape: QuantumScript, **options: Any) -> _Batch:
    """The shift rule for the mean and the mean square, of which a variance is made."""
    measured, count = list(tape.measurements), len(tape.measurements)
    places = [k for k, mp in enumerate(measured) if _needs_square(mp)]
    with qp.QueuingManager.stop_recording():
        for k in places:
            mp = measured[k]
            measured[k] = qp.expval(mp.mv if mp.obs is None else mp.obs)
            measured.append(qp.expval(_square(mp)))
    moments = tape.copy(measurements=measured, trainable_params=tape.trainable_params)
    tapes, slopes_of = qp.gradients.param_shift.tape_transform(moments, **options)

    def chained(values: Sequence[Any], slopes: Sequence[Any]) -> Any:
        own = list(slopes[:count])
        for k, square in zip(places, slopes[count:], strict=True):
            if isinstance(square, tuple):
                own[k] = tuple(s - 2 * values[k] * m for s, m in zip(square, own[k], strict=True))
            else:
                own[k] = square - 2 * values[k] * own[k]
        return tuple(own) if count > 1 else own[0]

    def finish(results: Sequence[Any]) -> Any:
        if tape.shots.has_partitioned_shots:
            return tuple(map(chained, results[0], slopes_of(results[1:])))
        return chained(results[0], slopes_of(results[1:]))

    return [moments, *tapes], finish


def has_stale_shift_rule(op: Any) -> bool:
    """Whether the user's subclass of a gate has other frequencies than those that it inherits."""
    if op.grad_method != "A" or not may_be_stale(op, "parameter_frequencies", "generator"):
        return False
    if any(op.grad_recipe or ()):
        return may_be_stale(op, "grad_recipe")
    if len(op.wires) > _MOST_SAMPLED_WIRES:
        return may_be_stale(op, "parameter_frequencies")
    rng = np.random.default_rng(0)
    bra, ket = rng.normal(size=(2, 2 ** len(op.wires), 2)) @ [1, 1j]
    for k, frequencies in enumerate(op.parameter_frequencies):
        angles = np.tile(rng.uniform(0, 1, op.num_params), (2 * len(frequencies) + 4, 1))
        angles[:, k] = rng.uniform(0, 2 * np.pi, len(angles))
        matrices = [qp.matrix(with_data(op, row), op.wires) for row in angles.tolist()]
        signal = np.abs(bra @ np.array(matrices) @ ket) ** 2
        waves = np.exp(1j * np.outer(angles[:, k], [0, *frequencies, *np.negative(frequencies)]))
        if np.abs(waves @ np.linalg.lstsq(waves, signal)[0] - signal).max() > 1e-6 * signal.max():
            return True
    return False
