"""Errors that name the user's own operation or measurement, and the way out."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from math import isfinite
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError
from pennylane.measurements import MeasurementProcess, SampleMeasurement
from pennylane.operation import Channel as ChannelOperation, Operator
from pennylane.ops import Adjoint, Controlled, Exp, MidMeasure, PauliMeasure, Pow, SProd, Sum
from scipy.sparse import issparse

from pennylane_flo._boxes import boxed, plain
from pennylane_flo._checks import checked_array
from pennylane_flo._pennylane import is_held, measurement_name, parameters, parts_of
from pennylane_flo._program import Advice, Goal, Obstacle
from pennylane_flo._reading._covariance import CovarianceMP
from pennylane_flo._reading._slots import Unreadable
from pennylane_flo._reading._wires import Chain, Name, abbreviated
from pennylane_flo.templates import MAX_LIOUVILLIAN_WIRES, ArrayTemplate, GaussianState, Lindblad

_WIDEST_STATE, _WIDEST_MATRIX = 26, 13
"""The wires at which a state vector, or a matrix that acts on it, takes a gigabyte."""

_NAMED = 4
"""How many operations an error names one by one."""


def describe(op: Operator) -> str:
    """How errors name the user's operation."""
    return str(Name(op.name, op.wires.labels))


def unsupported(subject: str | Name, reason: str, way_out: str = "") -> DeviceError:
    """The error for an operation."""
    return DeviceError(f"{subject} is not supported on flo.matchgate: {reason}. {way_out}".rstrip())


def refusal(
    obstacle: Obstacle,
    operations: Sequence[Operator],
    measurements: Sequence[MeasurementProcess],
    chain: Chain,
    serves: Callable[[Goal], bool] = lambda goal: False,
) -> DeviceError:
    """The error for an obstacle. ``serves`` says whether there is a plan for another goal."""
    if obstacle.advice is Advice.OTHER_DEVICE:
        return _gate_refusal(operations[obstacle.gates[0][0]], obstacle.reason, operations, chain.n)
    device, widest = _general_simulator(operations)
    names = (_listed([operations[k] for k in origins if k >= 0]) for origins in obstacle.gates)
    reason = obstacle.reason.format(*names, device=device)
    blamed = [measurements[k] for k in obstacle.requests] or measurements
    if obstacle.advice is Advice.RANDOM_RUNS:
        sampled = all(isinstance(mp, SampleMeasurement | CovarianceMP) for mp in blamed)
        ways = ["set shots with qp.set_shots"] if sampled and serves(Goal.SHOTS) else []
        ways += ["take the value on each run with flo.trajectories"] if serves(Goal.RUNS) else []
        circuit = "this circuit" if chain.n <= widest else f"at most {widest} wires"
        advice = ", or ".join([*ways, f"run {circuit} on {device}"])
        reason += f" {advice[0].upper()}{advice[1:]}."
        reason += "" if sampled else " It cannot be estimated from shots."
    elif obstacle.advice is Advice.FEWER_TERMS:
        ways = ["Use fewer such gates"]
        if obstacle.terms is not None:
            ways.append(
                f"raise the limit, as in qp.device('flo.matchgate', max_terms={obstacle.terms})"
            )
        if chain.n <= widest:
            ways.append(f"run this circuit on {device}")
        ways.append("use an approximate tool such as monoprop, ffsim or a tensor network")
        reason += f" {', or '.join(ways)}."
    return DeviceError(f"{_subject(blamed, chain)} is not supported on flo.matchgate: {reason}")


def explained(obstacle: Obstacle, operations: Sequence[Operator]) -> str:
    """An obstacle's reason alone, with the names of the user's operations."""
    names = [_listed([operations[k] for k in origins if k >= 0]) for origins in obstacle.gates]
    if obstacle.advice is Advice.OTHER_DEVICE:
        return f"{names[0]} has no place in it, as {obstacle.reason}"
    return obstacle.reason.format(*names, device=_general_simulator(operations)[0]).rstrip(".")


def _listed(operations: Sequence[Operator]) -> str:
    names = ", ".join(map(describe, operations[:_NAMED])) or "a change of basis"
    rest = Counter(op.name for op in operations[_NAMED:]).most_common()
    return (
        names
        + (" and " if rest else "")
        + ", ".join(f"{count} more {name}" for name, count in rest)
    )


def _subject(measurements: Sequence[MeasurementProcess], chain: Chain) -> str:
    if len(measurements) != 1:
        names = dict.fromkeys(map(measurement_name, measurements))
        return f"{' with '.join(names)} of this circuit"
    [mp] = measurements
    of = "" if mp.obs is None else f" of {mp.obs.name}"
    return f"{measurement_name(mp)}{of} on wires {abbreviated(mp.wires or chain.labels)}"


def _gate_refusal(op: Operator, reason: str, operations: Sequence[Operator], n: int) -> DeviceError:
    if isinstance(op, PauliMeasure):  # No other device runs it either.
        return DeviceError(
            f"qp.pauli_measure on wires {abbreviated(op.wires)} is not supported on flo.matchgate. "
            f"Write it as: {_by_measure(op)}"
        )
    if isinstance(op, Sum | SProd):  # Other devices would apply it, and give a senseless result.
        hint = "If it is an observable, it was recorded as a gate: build it outside the QNode."
        return unsupported(describe(op), reason, hint)
    return unsupported(describe(op), reason, _way_out(operations, n))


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


def _general_simulator(operations: Sequence[Operator]) -> tuple[str, int]:
    """The device of PennyLane that runs these operations, and the most wires that it holds."""
    parts = [part for op in operations for part in parts_of(op)]
    device, limit = "lightning.qubit", _WIDEST_STATE
    if any(isinstance(part, ChannelOperation | GaussianState) for part in parts):
        device, limit = "default.mixed", _WIDEST_MATRIX
        if any(isinstance(p, Lindblad) and len(p.wires) > MAX_LIOUVILLIAN_WIRES for p in parts):
            limit = MAX_LIOUVILLIAN_WIRES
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
    if noise := next((p for op in wrappers for p in parts_of(op) if _is_mixing(p)), None):
        return (
            f"No device inverts or controls {describe(noise)}, which makes the state mixed. Apply "
            "it outside qp.adjoint and qp.ctrl."
        )
    device, limit = _general_simulator(operations)
    if n <= limit:
        return f"Run this circuit on {device}."
    return (
        f"No exact general simulator holds this circuit on {n} wires. Write it with matchgates, "
        "such as qp.RZ, and qp.IsingXX or qp.IsingXY on neighbouring wires, or run a version on "
        f"at most {limit} wires on {'default.qubit' if limit == _WIDEST_STATE else device}."
    )


def _is_mixing(op: Operator) -> bool:
    """Whether it is a channel or a mixed state."""
    if isinstance(op, GaussianState):
        return not is_held(op.data[0]) and not np.allclose(
            (plain(op.data[0]) ** 2).sum(axis=-1), 1, rtol=1e-12
        )
    return isinstance(op, ChannelOperation)


def _is_beyond_lightning(op: Operator) -> bool:
    """Whether Lightning may refuse the operation, or its derivative."""
    if isinstance(op, Exp | Pow | MidMeasure | qp.pulse.ParametrizedEvolution):
        return True
    return any(issparse(value) or (is_held(value) and qp.math.ndim(value)) for value in op.data)


def check_parameters(op: Operator) -> None:
    """Refuse a constant that is not finite, or an angle that is not real, even if it is unseen."""
    values = [value for value in parameters(op) if not (type(value) is float and isfinite(value))]
    if not values or any(isinstance(part, Lindblad) for part in parts_of(op)):
        return  # The time of a Lindblad may be infinite, so its rule has its own checks.
    for value in values:
        if value is None:
            continue
        if is_held(value) and not boxed(value):  # It is checked when it is bound.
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


def _is_trained_root(op: Operator) -> bool:
    return isinstance(op, Pow) and not isinstance(op.z, int) and boxed(*op.data)


def failure_of(op: Operator, error: Exception, operations: Sequence[Operator], n: int) -> Exception:
    """The error to raise if reading ``op`` has failed: a refusal, unless the fault is another."""
    if isinstance(error, Unreadable):
        reason = str(error)
    elif any(map(_is_trained_root, parts_of(op))):
        reason = "the matrix of a fractional power has no derivative"
    elif isinstance(error, ValueError) or not boxed(*qp.pytrees.flatten(op)[0]):
        return error
    else:
        reason = (
            "the reverse pass cannot follow its own matrix or decomposition (write those with "
            "qp.math, or apply qp.transforms.decompose first)"
        )
    return _gate_refusal(op, reason, operations, n)
