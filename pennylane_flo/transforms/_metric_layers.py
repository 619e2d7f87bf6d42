"""The layers of a tape's trained gates, and tapes that measure the metric within each layer.

PennyLane finds each layer's covariances from ``probs`` on all wires. These tapes measure the
generators themselves, so they serve at any width, on any device, and with shots.
"""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError
from pennylane.measurements import ExpectationMP, MeasurementProcess
from pennylane.operation import Channel, Operator
from pennylane.ops import Adjoint, Conditional, Controlled, Evolution, Exp, MidMeasure, Pow
from pennylane.pauli import PauliSentence, PauliWord
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pennylane_flo._pennylane import (
    batch_size_of,
    concrete,
    is_differentiated,
    is_tensor,
    is_trainable,
    parts_of,
    unrecorded,
    with_rebindable_gates,
)
from pennylane_flo.templates import GaussianState, GaussianUnitary, SlaterDeterminant

_GIVEN_BY_MATRIX = (GaussianState, GaussianUnitary, SlaterDeterminant)

_EXCITATIONS = {
    qp.FermionicSingleExcitation: (1 / 4, ["YX"], ["XY"]),
    qp.FermionicDoubleExcitation: (
        1 / 16,
        ["XXYX", "YXYY", "XYYY", "XXXY"],
        ["YXXX", "XYXX", "YYYX", "YYXY"],
    ),
}
"""Gates whose generator PennyLane does not know: its size, and its positive and negative words.

The words give the letters at the ends of each row of wires. Between the ends stands Z.
"""


def in_gates(tape: QuantumScript, whole_start: bool) -> QuantumScript:
    """The tape with templates and products broken into gates, each of which has one generator.

    A gate stays whole, or the terms between its parts would be lost. With ``whole_start``, so do
    the operations before the first trained one, which bear on no layer.
    """
    for part in (part for op in tape.operations for part in parts_of(op)):
        if isinstance(part, Exp) and is_trainable(part.base):
            raise DeviceError(
                f"flo.metric_tensor has no layers for the trained coefficients of {part.name}. "
                "Pass a QNode and approx=None, or use qp.ApproxTimeEvolution."
            )
        if isinstance(part, _GIVEN_BY_MATRIX) and is_differentiated(part.data[0]):
            # A trained covariance may become mixed, so it has no full metric either.
            full = "" if isinstance(part, GaussianState) else ", or pass a QNode and approx=None"
            raise DeviceError(
                f"flo.metric_tensor has no layers for the trained matrix of {part.name}. "
                f"Train the angles of a Haar template{full}."
            )
    with unrecorded():
        traced = qp.math.get_trainable_indices(tape.data)
        # A transform leaves constants marked as trainable, until PennyLane takes a gate apart.
        has_constants = traced and traced != set(tape.trainable_params)
        if has_constants and not all(is_plain_rotation(op) for op in tape.operations if op.data):
            tape = tape.copy(trainable_params=sorted(traced))
        start = min(_trained_operations(tape), default=0) if whole_start else 0
        operations = tape.operations[:start]
        operations += [gate for op in tape.operations[start:] for gate in _gates(op)]
        if [*map(id, operations)] != [*map(id, tape.operations)]:
            tape = tape.copy(operations=operations)
            tape.trainable_params = qp.math.get_trainable_indices(tape.data)
        return with_rebindable_gates(tape)


def is_plain_rotation(op: Operator) -> bool:
    """Whether it has a generator of one term, so that PennyLane's metric leaves it whole."""
    if not op.has_generator:
        return False
    with unrecorded():
        generator = op.generator()
    return not op.has_decomposition or len(generator.pauli_rep or ()) <= 1


def _trained_operations(tape: QuantumScript) -> set[int]:
    return {tape.par_info[index]["op_idx"] for index in tape.trainable_params}


def _gates(op: Any) -> Iterator[Operator]:
    op = _as_evolution(op)
    # Lindblad would become a dense channel, which flo.matchgate does not take.
    stays_whole = not op.data or _has_generator(op) or isinstance(op, Channel)
    parts = None if stays_whole else _parts(op)
    if parts is None:
        yield op
    else:
        yield from (gate for part in parts for gate in _gates(part))


def _parts(op: Any) -> Sequence[Operator] | None:
    """The decomposition. PennyLane has none for negative powers, and repeats the angles of some."""
    if type(op) in (qp.U2, qp.U3):
        tilt, last, first = (np.pi / 2, *op.data)[-3:]
        return [qp.U1(first, op.wires), qp.RY(tilt, op.wires), qp.U1(last, op.wires)]
    if isinstance(op, Pow) and qp.math.ndim(op.z) == 0 and op.z == int(op.z):
        return [op.base if op.z > 0 else Adjoint(op.base)] * abs(int(op.z))
    if isinstance(op, Adjoint) and (parts := _parts(op.base)) is not None:
        return [part.base if isinstance(part, Adjoint) else Adjoint(part) for part in parts][::-1]
    if isinstance(op, Conditional):
        parts = _parts(op.base)
        return parts and [Conditional(op.meas_val, part) for part in parts]
    if isinstance(op, Controlled) and is_trainable(op) and (parts := _parts(op.base)):
        return [qp.ctrl(part, op.control_wires, op.control_values) for part in parts]
    return op.decomposition() if op.has_decomposition else None


def _as_evolution(op: Any) -> Operator:
    """The parameter of ``Exp`` is complex, and not the one that its generator multiplies."""
    if isinstance(op, Adjoint):
        return op if (base := _as_evolution(op.base)) is op.base else Adjoint(base)
    if isinstance(op, Pow):
        return op if (base := _as_evolution(op.base)) is op.base else Pow(base, op.z)
    if type(op) is qp.CommutingEvolution:
        hamiltonian, time = op.hyperparameters["hamiltonian"], op.data[0]
        is_gate = qp.math.requires_grad(time) and not is_trainable(hamiltonian)
        return Evolution(hamiltonian, time) if is_gate else op
    if isinstance(op, Evolution) or not (isinstance(op, Exp) and is_tensor(op.coeff)):
        return op
    largest = complex(max((op.base.pauli_rep or {}).values(), key=abs, default=1)) or 1
    phase = largest / abs(largest)
    time = 1j * phase * op.coeff
    if (known := concrete(time)) is not None and not np.allclose(known, known.real, 1e-6):
        raise DeviceError(f"flo.metric_tensor does not support {op.name}: it is not unitary.")
    return Evolution(op.base if phase == 1 else qp.s_prod(1 / phase, op.base), qp.math.real(time))


def layers_of(tape: QuantumScript) -> list[list[int]]:
    """The indices of the trained operations, in layers.

    As in PennyLane, a gate joins the latest layer unless a gate of that layer leads to it.
    """
    trained = _trained_operations(tape)
    layers: list[list[int]] = [[]]
    reached: set[Hashable] = set()
    for k, op in enumerate(tape.operations):
        links = {*(op.wires or tape.wires)}
        if isinstance(op, Conditional | MidMeasure):
            links.update(op.meas_val.measurements if isinstance(op, Conditional) else [op])
        if k in trained and not reached.isdisjoint(links):
            layers.append([])
            reached = set()
        if k in trained:
            layers[-1].append(k)
        if k in trained or not reached.isdisjoint(links):
            reached |= links
    return layers


def measured_layers(
    tape: QuantumScript, chosen: Collection[int], diagonal: bool
) -> tuple[Sequence[QuantumScript], Callable]:
    """Tapes for the entries between the ``chosen`` parameters, and what assembles the metric."""
    rows = {
        tape.par_info[index]["op_idx"]: row
        for row, index in enumerate(tape.trainable_params)
        if index in chosen
    }
    tapes, blocks = [], []
    for layer in layers_of(tape):
        if kept := [k for k in layer if k in rows]:
            pairs = [] if diagonal else [*combinations(range(len(kept)), 2)]
            with unrecorded():
                measurements = _moments([tape.operations[k] for k in kept], pairs, tape.wires)
            before = tape.graph.ancestors_of_indexes(layer, sort=True)
            tapes.append(QuantumScript(before, measurements, shots=tape.shots))
            is_batch = batch_size_of(tapes[-1]) or any(tape.operations[k].batch_size for k in kept)
            if is_batch or tape.shots.has_partitioned_shots:
                raise DeviceError(
                    "flo.metric_tensor does not support a batch of parameters or of shot counts. "
                    "Call it once for each."
                )
            blocks.append(([rows[k] for k in kept], pairs, measurements))

    def assemble(results: Sequence[Any]) -> Any:
        places = np.zeros([len(tape.trainable_params)] * 2, int)
        entries, start = [], 1  # Entry 0 is a zero.
        for values, (kept, pairs, measurements) in zip(results, blocks, strict=True):
            first, second = np.array([*enumerate(range(len(kept))), *pairs]).T
            is_raw = np.array([type(mp) is ExpectationMP for mp in measurements[len(kept) :]])
            means, moments = qp.math.stack(values[: len(kept)]), qp.math.stack(values[len(kept) :])
            products = means[first] * means[second]
            entries.append(moments - products * qp.math.convert_like(is_raw, products))
            first, second = np.take(kept, first), np.take(kept, second)
            places[first, second] = places[second, first] = start + np.arange(len(first))
            start += len(first)
        if not entries:
            return np.zeros(places.shape)
        return qp.math.concatenate([0 * entries[0][:1], *entries])[places]

    return tapes, assemble


def _moments(
    gates: Sequence[Operator], pairs: Sequence[tuple[int, int]], wires: Wires
) -> list[MeasurementProcess]:
    """The generators' means, then their variances or mean squares, then the pairs' products.

    Any device samples the words of a square, but that of a Hamiltonian has too many.
    """
    generators = [*map(_generator, gates)]
    measurements = [qp.expval(generator.operation(wires)) for generator in generators]
    for gate, generator in zip(gates, generators, strict=True):
        if len(generator) == 1 or any(isinstance(part, Exp) for part in parts_of(gate)):
            measurements.append(qp.var(generator.operation(wires)))
        else:
            measurements.append(_mean_of_product(generator, generator, wires))
    return measurements + [_mean_of_product(generators[i], generators[j], wires) for i, j in pairs]


def _mean_of_product(first: PauliSentence, second: PauliSentence, wires: Wires) -> ExpectationMP:
    """The factors commute, so their product has real coefficients."""
    terms = {word: np.real(weight) for word, weight in (first @ second).items() if np.real(weight)}
    return qp.expval(PauliSentence(terms).operation(wires))


def _has_generator(op: Any) -> bool:
    if isinstance(op, Adjoint | Pow | Controlled):
        return _has_generator(op.base)
    return op.has_generator or type(op) in _EXCITATIONS


def _generator(op: Any) -> PauliSentence:
    """The ``G`` of a gate ``exp(i angle G)``."""
    if not _has_generator(op):
        raise DeviceError(
            f"flo.metric_tensor does not support training {op.name} here: it has no generator, and "
            "no decomposition into gates that have one."
        )
    if isinstance(op, Adjoint | Pow):
        return _generator(op.base) * (op.z if isinstance(op, Pow) else -1)
    if isinstance(op, Controlled):
        sentence = _generator(op.base)
        for wire, value in zip(op.control_wires, op.control_values, strict=True):
            projector = {PauliWord({}): 0.5, PauliWord({wire: "Z"}): -0.5 if value else 0.5}
            sentence = sentence @ PauliSentence(projector)
        return sentence
    if type(op) in _EXCITATIONS:
        return _excitation_generator(op)
    generator = op.generator()
    if generator.pauli_rep is not None:
        return generator.pauli_rep
    return qp.pauli_decompose(qp.matrix(generator), wire_order=generator.wires, pauli=True)


def _excitation_generator(op: Operator) -> PauliSentence:
    size, positive, negative = _EXCITATIONS[type(op)]
    rows = [op.hyperparameters[name] for name in ("wires1", "wires2") if name in op.hyperparameters]
    ends = [row[k] for row in rows or [op.wires] for k in (0, -1)]
    strings = dict.fromkeys(op.wires, "Z")
    return PauliSentence(
        {
            PauliWord(strings | dict(zip(ends, letters, strict=True))): weight
            for words, weight in ((positive, size), (negative, -size))
            for letters in words
        }
    )
