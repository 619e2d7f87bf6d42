"""The metric of a tape from its plan, by the arguments that the tape was built from."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from math import prod
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qp
from autograd.core import VJPNode
from autograd.tracer import new_box
from pennylane.exceptions import DeviceError
from pennylane.tape import QuantumScript
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from pennylane_flo._autodiff import Binding, Output, Split, grouped_metric, rule_for
from pennylane_flo._boxes import Array, FirstOrderOnly, columns
from pennylane_flo._checks import check_entries
from pennylane_flo._evaluation import pure_circuit
from pennylane_flo._pennylane import batch_size_of, concrete, is_differentiated, unrecorded
from pennylane_flo._program import Goal, Obstacle, Value, bound
from pennylane_flo._reading import Chain, SlotTable, describe, explained, is_read_by_slots, read
from pennylane_flo.gaussian import Circuit
from pennylane_flo.transforms._metric_layers import layers_of


def planned_metric(
    tape_at: Callable[[Sequence[Any]], QuantumScript],
    arguments: Sequence[TensorLike],
    approx: str | None,
    wires: Wires | None,
) -> tuple[TensorLike, TensorLike]:
    """The metric between all entries of the ``arguments``, and the Jacobian of the parameters.

    It raises a ``DeviceError`` unless the tape makes one pure Gaussian state.
    """
    count = sum(prod(qp.math.shape(argument)) for argument in arguments)
    check_entries(count**2, "This metric", DeviceError)
    if any("float" not in qp.math.get_dtype_name(argument) for argument in arguments):
        raise _refusal("its trainable arguments are not all real floating-point numbers")
    rule = rule_for(arguments)
    found: list[tuple[Binding, np.ndarray, list[str]]] = []

    def parameters_at(arguments: Sequence[Any]) -> list[TensorLike]:
        tape = tape_at(arguments)
        parameters = _Parameters(tape, wires)
        check_entries(parameters.size * count, "The Jacobian of this metric's gates", DeviceError)
        arrays = parameters.take_real_arrays()
        bind, groups = parameters.binding(approx is None), parameters.groups(tape, approx)
        found.append((bind, groups, parameters.read_late))
        return arrays

    vector, jacobian = rule.jacobian(parameters_at, [*map(_unmarked, arguments)])
    [(bind, groups, suspects)] = found

    def metric(values: Sequence[Array]) -> list[Array]:
        try:
            return [grouped_metric(*values, bind, groups)]
        except FirstOrderOnly:
            names = " or ".join(suspects[:4]) or "one of its gates"
            raise _refusal(f"{names} has a derivative only in reverse mode") from None

    [result] = rule.apply(metric, [vector, jacobian], [Output((count, count), float)])
    return qp.numpy.tensor(result) if isinstance(result, np.ndarray) else result, jacobian


def _unmarked(argument: Any) -> Any:
    return np.asarray(argument) if isinstance(argument, np.ndarray) else argument


def _refusal(reason: str) -> DeviceError:
    return DeviceError(
        f"The full metric of this circuit is not supported: {reason}. It needs a Gaussian circuit "
        "on a pure input. Use approx='block-diag', or qp.metric_tensor on a few wires."
    )


class _Parameters:
    """The trained tensors of a tape, laid out in one real vector. Each use has its own place.

    Attributes:
        size: The length of that vector.
        read_late: The names of the trained operations that cannot be read without their values.
    """

    def __init__(self, tape: QuantumScript, wires: Wires | None) -> None:
        if tape.shots:
            raise _refusal("it is computed exactly, so the QNode must have no shots")
        if batch_size_of(tape) is not None:
            raise DeviceError(
                "flo.metric_tensor does not support a batch of parameters. Call it once for each."
            )
        self._chain = Chain.of(wires, tape.wires)
        self._split = Split(tape.operations)
        tensors = self._split.take_tensors()
        self._constants = [None if is_differentiated(t) else concrete(t) for t in tensors]
        self._places = [k for k, constant in enumerate(self._constants) if constant is None]
        self._tensors = [tensors[k] for k in self._places]
        if not self._tensors:
            raise _refusal("no gate depends on the trainable arguments")
        self._is_known = not any(map(qp.math.is_abstract, self._tensors))
        self._owners = [self._split.owners[k] for k in self._places]
        trained = [tape.operations[k] for k in dict.fromkeys(self._owners)]
        self.read_late = [describe(op) for op in trained if not is_read_by_slots(op)]
        self._shapes = [tuple(tensor.shape) for tensor in self._tensors]
        self._are_complex = ["complex" in str(tensor.dtype) for tensor in self._tensors]
        pairs = zip(self._shapes, self._are_complex, strict=True)
        self._edges = [0, *accumulate(prod(shape) * (1 + twice) for shape, twice in pairs)]
        self.size = self._edges[-1]

    def take_real_arrays(self) -> list[TensorLike]:
        """The parts of the vector. They are not kept, so that no tracer outlives its trace."""
        arrays = []
        for tensor, is_complex in zip(self._tensors, self._are_complex, strict=True):
            arrays += [qp.math.real(tensor), qp.math.imag(tensor)] if is_complex else [tensor]
        self._tensors = []
        return arrays

    def groups(self, tape: QuantumScript, approx: str | None) -> np.ndarray:
        """For each entry of the vector, the number of its block in the metric."""
        if approx is None:
            return np.zeros(self.size, int)
        if any(self._shapes) or any(self._are_complex):
            raise _refusal("a trained gate has no generator")
        if approx == "diag":
            return np.array(self._owners)
        numbers = {k: number for number, layer in enumerate(layers_of(tape)) for k in layer}
        return np.array([numbers.get(owner, -1) for owner in self._owners])

    def binding(self, may_refuse_later: bool) -> Binding:
        """Plan now if no gate needs its trained values; else each time that they arrive."""
        if self.read_late or any(self._are_complex):
            if not (self._is_known or may_refuse_later):
                raise _refusal("its gates cannot be read before their values are known")
            return self._read_and_bind
        placeholders = self._leaves(new_box(np.zeros(self.size), 0, VJPNode.new_root()))
        source, slots = self._planned(placeholders)
        places = {id(leaf): k for k, leaf in enumerate(placeholders)}
        numbers, arrays = ([places[id(t)] for t in tensors] for tensors in slots.take_tensors())
        starts = np.take(self._edges, numbers).astype(int)

        def bind(vector: Array) -> Circuit:
            return bound(
                source, slots.values(vector[starts], [self._leaf(vector, k) for k in arrays])
            )

        return bind

    def _read_and_bind(self, vector: Array) -> Circuit:
        """Most slots are plain entries of the vector, and are gathered from it all at once."""
        leaves = self._leaves(vector)
        source, slots = self._planned(leaves)
        numbers, arrays = slots.take_tensors()
        places = {id(leaf): k for k, leaf in enumerate(leaves) if not self._are_complex[k]}
        others = [number for number in numbers if id(number) not in places]
        later = iter(range(self.size, self.size + len(others)))
        indices = [self._edges[places[id(x)]] if id(x) in places else next(later) for x in numbers]
        pool = anp.concatenate([vector, columns(others)[0]]) if others else vector
        return bound(source, slots.values(pool[np.array(indices, int)], arrays))

    def _leaves(self, vector: Array) -> list[Array]:
        return [self._leaf(vector, k) for k in range(len(self._shapes))]

    def _leaf(self, vector: Array, k: int) -> Array:
        start, stop, shape = self._edges[k], self._edges[k + 1], self._shapes[k]
        if self._are_complex[k]:
            real, imaginary = anp.reshape(vector[start:stop], (2, *shape))
            return real + 1j * imaginary
        return anp.reshape(vector[start:stop], shape) if shape else vector[start]

    def _planned(self, leaves: Sequence[Array]) -> tuple[Value[Circuit], SlotTable]:
        values = list(self._constants)
        for k, leaf in zip(self._places, leaves, strict=True):
            values[k] = leaf
        operations = self._split.joined(values)
        with unrecorded():
            program, slots = read(operations, self._chain, Goal.MEANS)
        if isinstance(source := pure_circuit(program), Obstacle):
            raise _refusal(explained(source, operations))
        return source, slots
