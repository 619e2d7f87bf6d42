"""What the templates share: one array parameter, which may be far too large to print."""

import copy
import hashlib
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import numpy as np
import pennylane as qp
from pennylane.operation import Operation, Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.typing import TensorLike
from pennylane.wires import Wires, WiresLike

from pennylane_flo._checks import check_entries, checked_array, checked_width
from pennylane_flo._pennylane import (
    concrete,
    equal_only_in_one_shape,
    in_order,
    is_differentiated,
    is_tensor,
    unrecorded,
)

MAX_DECOMPOSED_WIRES = 2048
"""The widest template that is written out gate by gate, in about 4 GiB of Python objects."""


class ArrayTemplate(Operation):
    """An operation on any number of wires, given by one array with an optional batch axis."""

    num_params = 1
    grad_method = None  # Otherwise parameter-shift would shift the whole array as one number.
    # Given "num_wires" alone, PennyLane would call decomposition rules without the layout.
    resource_keys: ClassVar[set[str]] = {"num_wires", "batched"}

    _argument: ClassVar[str]
    """The constructor's name for the array."""

    _may_be_complex: ClassVar[bool] = False

    @staticmethod
    def shape(n: int) -> tuple[int, ...]:
        """The shape of the array on ``n`` wires, without a batch axis."""
        raise NotImplementedError

    def _check_shape(self, shape: tuple[int, ...], n: int, name: str) -> None:
        """Refuse a ``shape`` that fits neither one operation on ``n`` wires nor a batch."""
        expected = self.shape(n)
        if expected not in (shape, shape[1:]) or 0 in shape:
            raise ValueError(
                f"{name} must have shape {expected} on {n} wires, or that with a leading batch "
                f"axis of at least one; got {shape}."
            )

    def _check_values(self, values: np.ndarray, name: str) -> None:
        """Refuse finite ``values`` of the right shape that describe no such operation."""

    @classmethod
    def _checked_wires(cls, wires: WiresLike | None) -> Wires:
        if wires is None:
            raise ValueError(f"{cls.__name__}: wires must be given, as in wires=range(4).")
        wires = wires if isinstance(wires, range) else Wires(wires)  # A range may be huge.
        checked_width(len(wires), f"{cls.__name__}: the number of wires")
        return Wires(wires)

    def _checked(self, array: TensorLike, n: int) -> TensorLike:
        """A checked copy of ``array`` that its autodiff framework, if it has one, still follows."""
        name = f"{type(self).__name__}: {self._argument}"
        if isinstance(array, list | tuple) and any(map(is_tensor, array)):
            array = qp.math.stack(array)
        if not hasattr(array, "shape"):
            array = checked_array(array, name, complex if self._may_be_complex else float)
            array = array if array.imag.any() else array.real
        shape = tuple(array.shape)
        self._check_shape(shape, n, name)
        check_entries(int(np.prod(shape)), name)
        values = concrete(array)
        if values is not None:
            is_complex = self._may_be_complex and np.iscomplexobj(values)
            values = checked_array(values, name, complex if is_complex else float)
            self._check_values(values, name)
        if not is_tensor(array):
            return np.array(values, order="C")
        if not self._may_be_complex and "complex" in qp.math.get_dtype_name(array):
            array = qp.math.real(array)
        if qp.math.get_interface(array) == "jax" and array.dtype.kind in "fc":
            return array  # It cannot change, and while a program is traced a copy has no values.
        # A product is a copy in every framework, and turns integers into floats.
        return array * 1.0

    @property
    def resource_params(self) -> dict[str, Any]:
        return {"num_wires": len(self.wires), "batched": self.batch_size is not None}

    @property
    def hash(self) -> int:
        # PennyLane hashes the printed array, which NumPy abbreviates.
        (array,) = self.data
        values = concrete(array)
        content: Hashable = id(array)
        if values is not None:
            content = (values.shape, values.dtype.str, hashlib.sha256(values.tobytes()).digest())
        return hash((self.name, self.wires, tuple(self.hyperparameters.items()), content))

    def pow(self, z: float) -> list[Operator]:
        """Copies of the operation, or of its adjoint, for an integer ``z``."""
        if isinstance(z, int) and z < 0:
            return [qp.adjoint(copy.copy(self)) for _ in range(-z)]
        return super().pow(z)

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: dict | None = None
    ) -> str:
        """The name in drawings, without the array."""
        return base_label or self.name

    def __repr__(self) -> str:
        wires = [repr(wire) for wire in self.wires]
        if len(wires) > 8:
            wires[3:-1] = ["..."]
        options = "".join(f", {key}={value!r}" for key, value in self.hyperparameters.items())
        array = f"<{self._argument} of shape {tuple(qp.math.shape(self.data[0]))}>"
        return f"{self.name}({array}, wires=[{', '.join(wires)}]{options})"

    @classmethod
    def _primitive_bind_call(cls, *args: Any, **kwargs: Any) -> Any:
        """Under program capture, draw and check the array now, and record it in place of a seed."""
        with qp.capture.pause(), unrecorded():
            op = cls(*args, **kwargs)
        return cls._unflatten(op.data, (op.wires, tuple(op.hyperparameters.items())))

    @classmethod
    def _unflatten(cls, data: Sequence[Any], metadata: Any) -> "ArrayTemplate":
        if qp.capture.enabled():  # A captured program holds only what is bound to a primitive.
            return super()._primitive_bind_call(*data, wires=metadata[0], **dict(metadata[1]))
        # JAX also rebuilds operations around leaves that are not values, such as axis numbers.
        op = cls.__new__(cls)
        op.hyperparameters.update(metadata[1])
        Operation.__init__(op, *data, wires=metadata[0])
        return op


equal_only_in_one_shape(ArrayTemplate)


@bind_new_parameters.register
def _rebind(op: ArrayTemplate, params: Sequence[TensorLike]) -> ArrayTemplate:
    """Check the new array, where PennyLane's own rule would swallow the error and bind it."""
    (array,) = params
    values = concrete(array) if hasattr(array, "shape") else None
    # assert_valid binds zeros to every operation. Where they are no value, use refuses them.
    blank = values is not None and values.shape == op.data[0].shape and not values.any()
    array = array * 1.0 if blank else op._checked(array, len(op.wires))
    return op._unflatten([array], (op.wires, tuple(op.hyperparameters.items())))


def refuse_seed(template: str, argument: str, seed: Any) -> None:
    """Refuse a ``seed`` that would go unused because the array was given."""
    if seed is not None:
        raise ValueError(f"{template}: give {argument} or a seed to draw from, not both.")


def constant(matrix: TensorLike, template: str, argument: str, ansatz: str) -> np.ndarray:
    """The numbers in ``matrix``, unless taking them out of their framework loses a derivative."""
    values = concrete(matrix)
    if values is None or is_differentiated(matrix):
        raise ValueError(
            f"{template}: its gates cannot be differentiated or traced with respect to {argument}. "
            f'Use the device "flo.matchgate" without shots, train the angles of {ansatz}, '
            f"or pass {argument} as a constant NumPy array."
        )
    return values


def bit_flips(bits: np.ndarray, wires: list) -> list[Operator]:
    """``X`` wherever ``bits[batch, wire]`` is set; ``-i X`` on a wire where the members differ."""
    return [
        qp.X([wire]) if bit.all() else qp.RX(np.pi * bit, [wire])
        for bit, wire in zip(bits.T, wires, strict=True)
        if bit.any()
    ]


def decomposed_wires(template: str, wires: WiresLike) -> list:
    """The wires as a list, if a template on them may be written out gate by gate."""
    wires = list(wires)
    if len(wires) > MAX_DECOMPOSED_WIRES:
        raise ValueError(
            f"{template} on {len(wires)} wires has too many gates to list; the memory limit is "
            f'{MAX_DECOMPOSED_WIRES} wires. The device "flo.matchgate" takes it whole.'
        )
    return wires


def covering(gates: list[Operator], wires: WiresLike, batch_size: int | None) -> list[Operator]:
    """``gates``, with idle ones for any wire or batch axis that they would leave out.

    A circuit takes its wires, their order and its batch size from its gates.
    """
    gates = in_order(gates, wires)
    if batch_size is not None and all(gate.batch_size is None for gate in gates):
        gates.append(qp.RZ(np.zeros(batch_size), [wires[0]]))
    return gates
