"""A hash that tells all tapes apart, for PennyLane's cache of results.

PennyLane hashes printed arrays, which NumPy rounds and abbreviates, and ignores the function of a
condition. It also takes two variables of one value for the same, which mixes up their gradients.
"""

import hashlib
import uuid
from collections.abc import Mapping
from functools import cached_property
from itertools import product
from numbers import Number
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.ops import MeasurementValue
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pennylane_flo._pennylane._subclasses import is_users
from pennylane_flo._pennylane._tape_classes import with_mixin
from pennylane_flo._pennylane._tensors import concrete, is_differentiated, is_tensor

_MOST_TABULATED = 8
"""A condition on more measurements than this is taken to differ from every other."""


@qp.transform
def exactly_hashed(tape: QuantumScript) -> Any:
    """The same tape with an exact hash, which is computed only if a cache asks for it."""
    return [with_mixin(tape, _ExactHash)], lambda results: results[0]


class _ExactHash:
    @cached_property
    def hash(self: Any) -> int:
        stock = QuantumScript(self.operations, self.measurements, self.shots).hash
        content = repr((stock, _content(self.circuit), self.trainable_params))
        return int.from_bytes(hashlib.sha256(content.encode()).digest()[:16])


def _content(item: Any) -> Any:
    """Something whose ``repr`` is equal only for equal items; a new one, if that is unknown."""
    if item is None or isinstance(item, str | Number | type | np.dtype):
        return item
    if isinstance(item, Operator):
        parts = item.wires, item.data, item.hyperparameters, getattr(item, "operands", None)
        return type(item), _content(vars(item) if is_users(type(item)) else parts)
    if isinstance(item, MeasurementProcess):
        return type(item), _content(vars(item))
    if isinstance(item, MeasurementValue) and len(item.measurements) <= _MOST_TABULATED:
        rows = product((0, 1), repeat=len(item.measurements))
        return _content(item.measurements), [_outcome(item, row) for row in rows]
    if isinstance(item, Mapping):
        return _content([*item.items()])
    if isinstance(item, list | tuple | range | Wires):
        return [*map(_content, item)]
    if isinstance(item, np.ndarray | np.generic) or is_tensor(item):
        values = None if is_differentiated(item) else concrete(item)
        if values is not None and values.dtype != object:
            digest = hashlib.sha256(values.tobytes()).digest()
            return type(item), qp.math.requires_grad(item), values.shape, values.dtype, digest
    return uuid.uuid4()


def _outcome(value: MeasurementValue, row: tuple[int, ...]) -> Any:
    try:
        return _content(value.processing_fn(*row))
    except ArithmeticError:  # As in 1 / m, where the outcome 0 may be impossible.
        return None
