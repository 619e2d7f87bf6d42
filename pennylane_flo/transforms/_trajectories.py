"""Asks the device for the trajectories of a circuit, in place of their mixture."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

import pennylane as qp
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pennylane_flo._checks import checked_integer
from pennylane_flo._pennylane import is_differentiated, parameters, unrecorded


class Trajectories(Operator):
    """Stands last in a tape that is to be run along ``runs`` trajectories."""

    def __init__(self, runs: int, wires: Sequence = ()) -> None:
        self.hyperparameters["runs"] = runs
        super().__init__(wires=wires)


@qp.transform
def trajectories(tape: QuantumScript, runs: int) -> tuple[Sequence[QuantumScript], Callable]:
    """Draw trajectories of a circuit, and take each measurement exactly on each one's own state.

    A trajectory is one run of the circuit, in which every ``qp.measure`` has one outcome and every
    channel applies one of its Kraus operators, as they were given. Both are drawn by Born's rule,
    from the device's seed. Runs that fail a postselection are replaced.

    Every result gains a leading axis of length ``runs``. ``qp.sample`` and ``qp.expval`` of a
    ``qp.measure`` give its outcome in each run. ``qp.snapshots`` of the returned QNode gives a
    time series along the same trajectories. The results have no gradient.

    Args:
        tape: A QNode on ``flo.matchgate``, or a tape for that device. It must have no shots.
        runs: The number of trajectories.

    Example:
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> @qp.qnode(qp.device("flo.matchgate", wires=2, seed=1))
        ... def circuit():
        ...     qp.IsingXX(1.0, [0, 1])
        ...     return qp.expval(qp.measure(0)), qp.expval(qp.Z(1))
        >>> outcomes, z = flo.trajectories(circuit, 100)()
        >>> print(z.shape, qp.math.allclose(z, 1 - 2 * outcomes))
        (100,) True
    """
    runs = checked_integer(runs, "runs")
    if not tape.operations and not tape.measurements:
        raise ValueError(
            "flo.trajectories got an empty circuit; it must be applied to a QNode itself. For "
            "snapshots, write qp.snapshots(flo.trajectories(qnode, runs))."
        )
    if any(type(op) is Trajectories for op in tape.operations):
        raise ValueError("flo.trajectories was applied twice to one circuit. Apply it once.")
    values = (value for item in tape.circuit for value in parameters(item))
    if any(type(value) is not float and is_differentiated(value) for value in values):
        raise DeviceError(
            "Gradients and jax.jit are not supported under flo.trajectories, whose results are "
            "random. Call it with plain numbers, or differentiate the QNode without it."
        )
    with unrecorded():
        return [tape.copy(operations=[*tape.operations, Trajectories(runs)])], itemgetter(0)


@trajectories.custom_qnode_transform
def _on_our_device(self: Any, qnode: qp.QNode, args: tuple, kwargs: dict) -> qp.QNode:
    checked_integer(args[0] if args else kwargs.get("runs"), "runs")
    if qnode.device.name != "flo.matchgate":
        raise DeviceError(
            f"flo.trajectories is not supported on {qnode.device.name}. Use flo.matchgate."
        )
    return self.default_qnode_transform(qnode, args, kwargs)
