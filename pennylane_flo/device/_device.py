"""The ``flo.matchgate`` device."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pennylane as qp
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import simulator_tracking, single_tape_support
from pennylane.exceptions import DeviceError
from pennylane.tape import QuantumScript
from pennylane.wires import WiresLike

from pennylane_flo._checks import checked_generator, checked_integer, checked_width
from pennylane_flo._pennylane import exactly_hashed
from pennylane_flo.device._execution import run
from pennylane_flo.device._gradient_methods import REVERSE_PASS, needs_shift_rules, resolved_method
from pennylane_flo.device._tape_jobs import snapshots_of


@simulator_tracking
@single_tape_support
class MatchgateDevice(Device):
    """Simulates free-fermion circuits through their Majorana covariance matrix.

    Make it with ``qp.device("flo.matchgate")``. It gives what ``default.qubit`` gives, or raises a
    ``DeviceError`` that names the gate or measurement that it cannot compute exactly.

    Args:
        wires: A number of wires, or their labels in Jordan-Wigner order. By default, a circuit's
            own wires: sorted if they are integers, else in order of first use.
        seed: Anything that ``numpy.random.default_rng`` takes. It fixes all shots.
        max_terms: The most Pfaffians that one circuit may take, if it has gates that are not
            Gaussian. By default, as many as two cores compute in about a minute.
        shots: Deprecated by PennyLane; use ``qp.set_shots``.

    Example:
        >>> import pennylane as qp
        >>> @qp.qnode(qp.device("flo.matchgate", wires=100))
        ... def circuit(t):
        ...     qp.IsingXX(t, [49, 50])
        ...     return qp.expval(qp.Z(50))
        >>> print(circuit(1.0).round(6))
        0.540302
    """

    name = "flo.matchgate"

    def __init__(
        self,
        wires: WiresLike | int | None = None,
        seed: Any = None,
        *,
        max_terms: int | None = None,
        shots: Any = None,
    ) -> None:
        if wires is not None:
            checked_width(len(wires) if hasattr(wires, "__len__") else wires, "wires")
        super().__init__(wires=wires, shots=shots)
        self.max_terms = None if max_terms is None else checked_integer(max_terms, "max_terms")
        self._rng = checked_generator(seed)
        self._debugger: Any = None  # qp.snapshots looks for this attribute, and sets it.

    def supports_derivatives(
        self, execution_config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> bool:
        """Whether the device's own reverse pass applies: it does to circuits without shots."""
        if execution_config is None:
            return True
        return execution_config.gradient_method in REVERSE_PASS and not getattr(
            circuit, "shots", None
        )

    def setup_execution_config(
        self, config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> ExecutionConfig:
        """Choose the way to differentiate."""
        if qp.capture.enabled():
            raise DeviceError(
                "Program capture is not supported on flo.matchgate. Call qp.capture.disable(), "
                "after which jax.jit still works, or run this circuit on default.qubit."
            )
        config = config or ExecutionConfig()
        if config.device_options:
            raise DeviceError(f"Options {list(config.device_options)} are not supported.")
        method = resolved_method(config)
        return replace(
            config,
            gradient_method=method,
            use_device_gradient=method == "backprop",
            use_device_jacobian_product=bool(config.use_device_jacobian_product),
            grad_on_execution=False,
        )

    def preprocess_transforms(
        self, execution_config: ExecutionConfig | None = None
    ) -> qp.CompilePipeline:
        """Leave the gates as they are, and give each tape an exact key for PennyLane's cache."""
        return qp.CompilePipeline(exactly_hashed)

    def execute(
        self, circuits: Sequence[QuantumScript], execution_config: ExecutionConfig | None = None
    ) -> tuple:
        """Run each circuit."""
        mode = execution_config.mcm_config.postselect_mode if execution_config else None
        return tuple(
            self._shifted(tape, execution_config)
            if execution_config and needs_shift_rules(tape, execution_config)
            else self._run(tape, mode)
            for tape in circuits
        )

    def _shifted(self, tape: QuantumScript, config: ExecutionConfig) -> Any:
        mode = "fill-shots" if config.mcm_config.postselect_mode == "fill-shots" else None
        order = config.derivative_order
        return qp.execute([tape], self, "parameter-shift", max_diff=order, postselect_mode=mode)[0]

    def _run(self, tape: QuantumScript, mode: str | None) -> Any:
        watched = self._debugger is not None and self._debugger.active
        snapshots = snapshots_of(tape) if watched else {}
        result, taken = run(tape, snapshots, self.wires, self._rng, mode, self.max_terms)
        for op, value in zip(snapshots.values(), taken, strict=True):
            self._record(op, value)
        return result

    def _record(self, op: qp.Snapshot, result: Any) -> None:
        taken = self._debugger.snapshots
        tag = len(taken) if op.tag is None else op.tag
        if tag in taken:
            earlier = taken[tag]
            result = [*earlier, result] if isinstance(earlier, list) else [earlier, result]
        taken[tag] = result
