"""The user's quantum functions as lists of operations, and fingerprints that tell them apart."""

import hashlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from numbers import Number
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops import Conditional, MeasurementValue, MidMeasure
from pennylane.wires import Wires

from pennylane_flo._pennylane import one_level, unrecorded


def record(function: Callable[[], Any], name: str) -> list[Operator]:
    """Call the quantum function given as the argument ``name``, once, and return its gates."""
    expected = (
        f"{name} must be a quantum function with no arguments that applies the gates itself, such "
        "as `lambda: qp.X(0)`"
    )
    if isinstance(function, qp.QNode | Operator) or not callable(function):
        raise TypeError(f"{expected}, not {type(function).__name__}.")
    returned = []
    tape = qp.tape.make_qscript(lambda: returned.append(function()))()
    if tape.measurements:
        raise ValueError(f"{name} must only apply gates, but it returns {tape.measurements[0]}.")
    if not tape.operations and (not _is_nothing(returned) or _names_a_qnode(function)):
        raise ValueError(
            f"{expected}, but it applies none. A QNode that it calls, or a gate or function that "
            "it only returns, has no effect. To apply no gates, pass `lambda: None`."
        )
    if tape.batch_size is not None:
        raise ValueError(
            f"{name} has broadcast parameters, for {tape.batch_size} circuits. Run each by itself."
        )
    with unrecorded():
        (tape,), _ = qp.transforms.convert_to_numpy_parameters(tape)
    return tape.operations


def _is_nothing(value: Any) -> bool:
    return all(map(_is_nothing, value)) if isinstance(value, list | tuple) else value is None


def _names_a_qnode(function: Callable[[], Any]) -> bool:
    if not inspect.isfunction(function):
        return False
    names = inspect.getclosurevars(function)
    values = [*names.nonlocals.values(), *names.globals.values()]
    return any(isinstance(value, qp.QNode) for value in values)


def fingerprint(value: Any) -> str:
    """A digest of operations or plain data that is the same in every process.

    Numbers count to ten decimals, so that a recomputed angle is the same angle.
    """
    digest = hashlib.sha256()
    for token in _tokens(value, {}):
        digest.update(token if isinstance(token, bytes) else f"{token}\0".encode())
    return digest.hexdigest()[:16]


def _tokens(value: Any, seen: dict[Any, int]) -> Iterator[str | bytes]:
    """``seen`` numbers the mid-circuit measurements, whose own identifiers are random."""
    if isinstance(value, np.ndarray | np.number | Number) and np.asarray(value).dtype != object:
        yield str(np.asarray(value).shape)
        yield (np.round(np.asarray(value, dtype=complex), 10) + 0j).tobytes()
    elif isinstance(value, str | None):
        yield repr(value if value is None else str(value))
    else:
        name, children = _contents(value, seen)
        yield f"{name}("
        for child in children:
            yield from _tokens(child, seen)
        yield ")"


def _contents(value: Any, seen: dict[Any, int]) -> tuple[str, Any]:
    if isinstance(value, Conditional):
        return "Conditional", (value.meas_val, value.base)
    if isinstance(value, MeasurementValue):
        # The function's values at 256 fixed outcomes, since there may be too many to try them all.
        numbers = [seen.setdefault(op.meas_uid, len(seen)) for op in value.measurements]
        columns = [hashlib.sha256(str(number).encode()).digest() for number in numbers]
        outcomes = np.unpackbits(np.array([list(column) for column in columns], np.uint8), axis=1)
        table = np.array([value.processing_fn(*row) for row in outcomes.T.tolist()])
        return "Value", (sorted(numbers), table)
    if isinstance(value, MidMeasure):
        number = seen.setdefault(value.meas_uid, len(seen))
        return value.name, (value.wires, {**value.hyperparameters, "meas_uid": number})
    if isinstance(value, Operator):
        if any(map(inspect.isfunction, value.hyperparameters.values())) and value.has_decomposition:
            with unrecorded():  # A function's name does not tell what it does.
                return value.name, value.decomposition()
        return value.name, (value.wires, one_level(value))
    if isinstance(value, Mapping):
        return "Mapping", value.items()
    if isinstance(value, list | tuple | range | Wires | np.ndarray):
        return "Sequence", value
    if hasattr(value, "toarray"):
        rows, columns = value.nonzero()
        return "Sparse", (rows, columns, np.asarray(value.tocsr()[rows, columns]))
    if qp.math.get_interface(value) in ("jax", "torch"):
        return "Tensor", (qp.math.toarray(value),)
    return getattr(value, "__qualname__", type(value).__qualname__), ()
