"""Which provider a device belongs to."""

from typing import Any

import pennylane as qp
from pennylane.wires import Wires

from pennylane_flo._pennylane import innermost
from pennylane_flo.hardware._braket_jobs import braket_plugin
from pennylane_flo.hardware._plugins import Cirq, Plugin
from pennylane_flo.hardware._qiskit_jobs import Qiskit

_SIMULATORS = ("pennylane", "pennylane_lightning", "pennylane_flo")
"""The packages whose devices compute in this process, and build operators while they do."""


def plugin_of(device: Any, wires: Wires, entangler: str | None) -> Plugin:
    """How to send circuits that are written in ``entangler`` and measure ``wires``."""
    device = innermost(device)
    packages = set(map(_package, type(device).__mro__))
    if "pennylane_qiskit" in packages:
        return Qiskit.of(device, wires, entangler)
    if "braket" in packages:
        return braket_plugin(device, wires)
    if "pennylane_cirq" in packages:
        return Cirq(job_per_circuit=True)
    if isinstance(device, qp.devices.Device):
        return Plugin(may_wait=_package(device.execute) not in _SIMULATORS)
    legacy = qp.devices.LegacyDevice, qp.devices.QubitDevice  # Both run a batch one by one.
    run_batch = getattr(type(device), "batch_execute", None)
    return Plugin(job_per_circuit=any(run_batch is cls.batch_execute for cls in legacy))


def _package(definition: Any) -> str:
    return str(getattr(definition, "__module__", "")).partition(".")[0]
