"""``flo.metric_tensor``: from the plan where the state is Gaussian, and else from measurements."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError, QuantumFunctionError
from pennylane.tape import QuantumScript

from pennylane_flo._pennylane import concrete, is_tensor, unrecorded
from pennylane_flo.transforms._metric_layers import in_gates, is_plain_rotation, measured_layers
from pennylane_flo.transforms._metric_plans import planned_metric

_APPROXIMATIONS = ("block-diag", "diag", None)


def _expanded(
    tape: QuantumScript, argnum: Any = None, approx: str | None = "block-diag"
) -> tuple[Sequence[QuantumScript], Callable]:
    if approx not in _APPROXIMATIONS:
        raise ValueError(f"approx must be 'block-diag', 'diag' or None, got {approx!r}.")
    return [in_gates(tape, whole_start=argnum is None)], lambda results: results[0]


def _by_arguments(metric: Any, cjac: Any, tape: QuantumScript) -> Any:
    """The metric by the QNode's arguments, from that by the gates' and their Jacobian."""
    result = qp.metric_tensor.classical_cotransform(metric, cjac, tape)
    is_number = not isinstance(cjac, tuple) and qp.math.ndim(cjac) == 1
    return qp.math.reshape(result, ()) if is_number and not _is_one_rotation(tape) else result


def _is_one_rotation(tape: QuantumScript) -> bool:
    """Whether the only trained gate is one that PennyLane's metric does not take apart.

    If the QNode's argument is that gate's very angle, PennyLane gives a matrix and not a number.
    """
    return len(tape.trainable_params) == 1 and is_plain_rotation(tape.get_operation(0)[0])


@partial(
    qp.transform,
    expand_transform=_expanded,
    classical_cotransform=_by_arguments,
    final_transform=True,
)
def metric_tensor(
    tape: QuantumScript, argnum: Any = None, approx: str | None = "block-diag"
) -> tuple[Sequence[QuantumScript], Callable]:
    """The Fubini-Study metric of a QNode's state, on any number of wires.

    Its entries are ``Re(<d_k ψ|d_l ψ> - <d_k ψ|ψ><ψ|d_l ψ>)``, a quarter of the quantum Fisher
    information. For the natural gradient, pass ``metric_tensor_fn=flo.metric_tensor(qnode)`` to
    ``qp.QNGOptimizer.step``.

    Args:
        tape: A QNode or a tape.
        argnum: The indices of the gate parameters to include, as in ``qp.metric_tensor``. By
            default all trainable ones are included.
        approx: ``"block-diag"`` keeps only the entries between gates of one layer, and ``"diag"``
            only those of each gate with itself. ``None`` gives the full metric, which needs a
            Gaussian circuit on a pure input, and no shots.

    Returns:
        For a QNode, a function that takes the same arguments and returns the metric tensor. For
        several trainable arguments it returns a tuple, with one tensor for each.
    """
    chosen = tape.trainable_params if argnum is None else np.atleast_1d(argnum).tolist()
    if not tape.trainable_params or not set(chosen) <= set(tape.trainable_params):
        return qp.metric_tensor(tape, argnum, "diag")  # It warns, or raises the error.
    if approx is not None:
        return measured_layers(tape, set(chosen), diagonal=approx == "diag")

    angles = tape.get_parameters()
    if any(map(qp.math.ndim, angles)):
        raise DeviceError(
            "The full metric of a tape is not supported for a batch or a trained matrix. Apply "
            "flo.metric_tensor to a QNode, without argnum, and pass one circuit at a time."
        )

    def tape_at(arguments: Sequence[Any]) -> QuantumScript:
        rows = [k for k, index in enumerate(tape.trainable_params) if index in chosen]
        places = [tape.trainable_params[k] for k in rows]
        with unrecorded():
            return tape.bind_new_parameters([arguments[0][k] for k in rows], places)

    metric, _ = planned_metric(tape_at, [qp.math.stack(angles)], None, None)
    return [], lambda _: metric


class _MetricQNode(qp.QNode):
    """A QNode that ends in the transform, with a short cut past PennyLane's classical Jacobian.

    That Jacobian takes one pass over the whole circuit for each gate.
    """

    plain: qp.QNode
    options: dict[str, Any]

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        approx = self.options.get("approx", "block-diag")
        if approx is None:
            return self._from_plan(args, kwargs, approx)
        is_exact = self.device.name == "flo.matchgate" and not self.shots and "shots" not in kwargs
        if is_exact and approx in _APPROXIMATIONS:
            try:
                return self._from_plan(args, kwargs, approx)
            except DeviceError:  # The layers can still be measured.
                pass
        return super().__call__(*args, **kwargs)

    def _from_plan(self, args: Sequence[Any], kwargs: dict[str, Any], approx: str | None) -> Any:
        trained = _trained_arguments(args, self.options.get("argnums"))
        tapes: list[QuantumScript] = []

        def tape_at(arguments: Sequence[Any]) -> QuantumScript:
            given = dict(zip(trained, arguments, strict=True))
            tape = self.plain.construct([given.get(k, arg) for k, arg in enumerate(args)], kwargs)
            tapes[:] = self.plain.compile_pipeline((tape,))[0]
            if len(tapes) != 1:
                raise DeviceError(
                    "The full metric is not supported after a transform that makes several "
                    "circuits of one. Apply flo.metric_tensor to the QNode without it."
                )
            if approx is not None:
                tapes[0] = in_gates(tapes[0], whole_start=True)
            return tapes[0]

        arguments = [args[k] for k in trained]
        metric, jacobian = planned_metric(tape_at, arguments, approx, self.device.wires)
        shapes = [tuple(qp.math.shape(argument)) for argument in arguments]
        if shapes == [()] and _is_one_rotation(tapes[0]) and _is_one(jacobian):
            return metric
        edges = pairwise(accumulate((int(np.prod(shape)) for shape in shapes), initial=0))
        blocks = [
            qp.math.reshape(metric[lo:hi, lo:hi], shape + shape)
            for (lo, hi), shape in zip(edges, shapes, strict=True)
        ]
        return blocks[0] if len(blocks) == 1 else tuple(blocks)


def _is_one(jacobian: Any) -> bool:
    """Whether PennyLane would see that the Jacobian is 1, which it never does for Torch."""
    known = None if qp.math.get_interface(jacobian) == "torch" else concrete(jacobian)
    return known is not None and bool(np.isclose(known.sum(), 1))


def _trained_arguments(args: Sequence[Any], argnums: Any) -> list[int]:
    """The places of the arguments that PennyLane's classical Jacobian is taken by."""
    interfaces = [*map(qp.math.get_interface, args)]
    if argnums is not None:
        trained = np.atleast_1d(argnums).tolist()
    elif interfaces[:1] == ["jax"]:
        trained = [0]
    else:
        trained = [k for k, arg in enumerate(args) if is_tensor(arg) and qp.math.requires_grad(arg)]
        if trained and "torch" in interfaces:  # Then every real tensor counts.
            tensors = (k for k, name in enumerate(interfaces) if name == "torch")
            trained = [k for k in tensors if args[k].is_floating_point() or k in trained]
    if not trained:
        raise QuantumFunctionError("No trainable parameters.")
    return trained


@metric_tensor.custom_qnode_transform
def _on_qnode(transform: Any, qnode: qp.QNode, args: tuple, kwargs: dict[str, Any]) -> qp.QNode:
    options = dict(zip(("argnum", "approx"), args, strict=False)) | kwargs
    transformed = transform.default_qnode_transform(qnode, args, kwargs)
    if hasattr(qnode.device, "original_device"):  # Its transforms may change the state.
        if options.get("approx", "block-diag") is None:
            raise DeviceError(
                "The full metric is not supported on a transformed device, such as one with "
                "noise. Use approx='block-diag', or apply the transform to the QNode."
            )
    elif options.get("argnum") is None and options.get("hybrid", True):
        transformed.__class__ = _MetricQNode
        transformed.plain, transformed.options = copy(qnode), options
    return transformed
