"""Errors that name the user's own operation."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from math import isfinite
from typing import Any, TypeVar, cast

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError
from pennylane.operation import Channel as ChannelOperation, Operator
from pennylane.ops import Adjoint, Controlled, Exp, MidMeasure, PauliMeasure, Pow, SProd, Sum
from scipy.sparse import issparse

from pennylane_flo._boxes import Array, boxed, plain
from pennylane_flo._checks import checked_array
from pennylane_flo._lowering._chain import Chain, abbreviated
from pennylane_flo._lowering._pieces import NotGaussian
from pennylane_flo._pennylane import parameters, parts_of
from pennylane_flo.templates import ArrayTemplate, GaussianState

_WIDEST_STATE, _WIDEST_MATRIX = 26, 13
"""The wires at which a state vector, or a matrix that acts on it, takes a gigabyte."""

_UNADVISED = "lacks_way_out"

_Lower = TypeVar("_Lower", bound=Callable[..., Any])


def describe(op: Operator) -> str:
    """How errors name the user's operation."""
    return f"{op.name} on wires {abbreviated(op.wires)}"


def refusal(op: Operator, reason: str = "") -> DeviceError:
    """The error for an operation with no lowering. :func:`with_way_out` adds the advice."""
    if isinstance(op, PauliMeasure):  # No other device runs it either.
        return DeviceError(
            f"qp.pauli_measure on wires {abbreviated(op.wires)} is not supported on flo.matchgate. "
            f"Write it as: {_by_measure(op)}"
        )
    if not reason:
        reason = "it is not a Gaussian (matchgate) operation there"
        if boxed(*qp.pytrees.flatten(op)[0]):
            reason += ", or only at this value of a parameter that is being differentiated"
    error = DeviceError(f"{describe(op)} is not supported on flo.matchgate: {reason}.")
    if isinstance(op, Sum | SProd):  # Other devices would apply it, and give a senseless result.
        hint = "If it is an observable, it was recorded as a gate: build it outside the QNode."
        return DeviceError(f"{error} {hint}")
    vars(error)[_UNADVISED] = True
    return error


def _by_measure(op: PauliMeasure) -> str:
    """Code that turns the word into one letter of its first wire, measures that, and turns back."""
    word, wires = op.pauli_word, op.wires.tolist()
    option = "" if op.postselect is None else f", postselect={op.postselect}"
    lines = [f"m = qp.measure({wires[0]!r}{option})"]
    if word == "Z":
        return lines[0]
    if word[0] == "Z":  # A chain with this coupling has its fermions along X.
        lines = [f"qp.H({wires[0]!r})", *lines, f"qp.H({wires[0]!r})"]
    axis = ("X" if word[0] == "Y" else "Y") + word[1:]
    signs = ("-", "") if word[0] == "X" else ("", "-")
    turn, back = (f"qp.PauliRot({sign}np.pi / 2, {axis!r}, {wires})" for sign in signs)
    return "; ".join([turn, *lines, back])


def with_way_out(lower: _Lower) -> _Lower:
    """Make the refusals of ``lower(operations, chain)`` say what can run that whole circuit."""

    @wraps(lower)
    def advised(operations: Sequence[Operator], chain: Chain, *args: Any, **kwargs: Any) -> Any:
        try:
            return lower(operations, chain, *args, **kwargs)
        except DeviceError as error:
            if vars(error).pop(_UNADVISED, False):
                error.args = (f"{error} {_way_out(operations, chain.n)}",)
            raise

    return cast(_Lower, advised)


def general_simulator(operations: Sequence[Operator]) -> tuple[str, int]:
    """The device of PennyLane that runs these operations, and the most wires that it holds."""
    parts = [part for op in operations for part in parts_of(op)]
    device, limit = "lightning.qubit", _WIDEST_STATE
    if any(isinstance(part, ChannelOperation | GaussianState) for part in parts):
        device, limit = "default.mixed", _WIDEST_MATRIX
        if any(isinstance(part, Exp) and len(part.base.pauli_rep or ()) != 1 for part in parts):
            device += " (with qp.QubitUnitary of the matrix of each evolution in its place)"
    elif any(map(_is_beyond_lightning, parts)):
        device = "default.qubit"
        if any(isinstance(part, Exp) and len(part.wires) > _WIDEST_MATRIX for part in parts):
            limit = _WIDEST_MATRIX
    return device, limit


def has_trained_matrix(op: Operator) -> bool:
    """Whether it holds a template whose gates would be found from a matrix that is trained."""
    templates = (part for part in parts_of(op) if isinstance(part, ArrayTemplate))
    return any(part.ndim_params == (2,) and boxed(*part.data) for part in templates)


def _way_out(operations: Sequence[Operator], n: int) -> str:
    if trained := next(filter(has_trained_matrix, operations), None):
        return (
            f"No other device differentiates by the matrix of {describe(trained)}. Make that "
            "matrix a constant, and train the angles of HaarActiveFLO or HaarPassiveFLO instead."
        )
    parts = (part for op in operations for part in parts_of(op))
    wrappers = (part for part in parts if isinstance(part, Adjoint | Controlled))
    if noise := next((p for op in wrappers for p in parts_of(op) if is_mixing(p)), None):
        return (
            f"No device inverts or controls {describe(noise)}, which makes the state mixed. Apply "
            "it outside qp.adjoint and qp.ctrl."
        )
    device, limit = general_simulator(operations)
    if n <= limit:
        return f"Run this circuit on {device}."
    return (
        f"No exact general simulator holds this circuit on {n} wires. Write it with matchgates, "
        "such as qp.RZ, and qp.IsingXX or qp.IsingXY on neighbouring wires, or run a version on "
        f"at most {limit} wires on {'default.qubit' if limit == _WIDEST_STATE else device}."
    )


def is_mixing(op: Operator) -> bool:
    """Whether it is a channel or a mixed state."""
    if isinstance(op, GaussianState):
        return not np.allclose((plain(op.data[0]) ** 2).sum(axis=-1), 1, rtol=1e-12)
    return isinstance(op, ChannelOperation)


def _is_beyond_lightning(op: Operator) -> bool:
    """Whether Lightning may refuse the operation, or its derivative."""
    if isinstance(op, Exp | Pow | MidMeasure | qp.pulse.ParametrizedEvolution):
        return True
    return any(issparse(value) or (boxed(value) and np.ndim(plain(value))) for value in op.data)


def check_finite(operations: Sequence[Operator]) -> None:
    for op in operations:
        for leaf in map(plain, qp.pytrees.flatten(op)[0]):
            if leaf.dtype.kind in "fc" and not np.isfinite(leaf).all():
                checked_array(leaf, f"The parameter of {describe(op)}", complex)


def check_parameters(operations: Sequence[Operator]) -> None:
    """Refuse a parameter that is not finite, or an angle that is not real, even if it is unseen."""
    for op in operations:
        for value in parameters(op):
            if isinstance(value, float) and isfinite(value) or value is None:
                continue
            array = plain(value)
            if array.dtype.kind in "fc" and not np.isfinite(array).all():
                checked_array(array, f"The parameter of {describe(op)}", complex)
            if array.dtype.kind == "c":
                for angle in _angles(op):
                    checked_array(plain(angle), f"The angle of {describe(op)}")


def _angles(op: Operator) -> Iterator[Any]:
    """The parameters of PennyLane's own rotations within ``op``."""
    for part in parts_of(op):
        module = type(part).__module__
        if module.startswith(("pennylane.ops.qubit", "pennylane.ops.identity")):
            pairs = zip(part.data, part.ndim_params, strict=False)
            yield from (value for value, axes in pairs if axes == 0)
        elif module.startswith("pennylane.templates.layers") or type(part) is qp.AngleEmbedding:
            yield from part.data


def check_arrays(arrays: Sequence[Array], operations: Sequence[Operator]) -> None:
    if not all(np.isfinite(plain(array)).all() for array in arrays):
        check_finite(operations)
        raise ValueError("The parameters of this circuit are too large: they overflow.")


def _is_trained_root(op: Operator) -> bool:
    return isinstance(op, Pow) and not isinstance(op.z, int) and boxed(*op.data)


@contextmanager
def naming(op: Operator) -> Iterator[None]:
    """Report a failure to lower ``op`` as a ``DeviceError`` that names it."""
    try:
        yield
    except NotGaussian as error:
        check_finite([op])
        raise refusal(op, *error.args) from None
    except (TypeError, NotImplementedError, ValueError) as error:
        if any(map(_is_trained_root, parts_of(op))):
            raise refusal(op, "the matrix of a fractional power has no derivative") from error
        if isinstance(error, ValueError) or not boxed(*qp.pytrees.flatten(op)[0]):
            raise
        raise refusal(
            op,
            "the reverse pass cannot follow its own matrix or decomposition (write those with "
            "qp.math, or apply qp.transforms.decompose first)",
        ) from error
