"""The settings of the Qiskit and Braket plugins' devices, which keep them under private names."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pennylane.devices import Device, LegacyDeviceFacade
from pennylane.wires import Wires

from pennylane_flo._pennylane._device_seeds import device_layers


def transpile_options(device: Any) -> dict[str, Any]:
    """A copy of the user's options for Qiskit's ``transpile``."""
    return dict(device._transpile_args if isinstance(device, Device) else device.transpile_args)


def holds_state_vector(device: Any) -> bool:
    """Whether a Qiskit device reads a simulator's state, in place of its measurements."""
    return not isinstance(device, Device) and device._is_state_backend


def qiskit_copy(device: Any, options: dict[str, Any], on_compiled: Callable[[], Any]) -> Any:
    """A Qiskit device with other ``options``, which calls ``on_compiled`` before it sends a job.

    The copy of ``qiskit.remote`` has the wires 0, 1, 2, ... The user's device stays as it is, so
    other threads can use it meanwhile.
    """

    def changed(original: Any, **attributes: Any) -> Any:
        twin = _copy(original, **attributes)

        def compile_circuits(circuits: Any) -> Any:
            compiled = type(twin).compile_circuits(twin, circuits)
            on_compiled()
            return compiled

        twin.compile_circuits = compile_circuits
        return twin

    inner: Any = None
    for layer in reversed(device_layers(device)):
        link: dict[str, Any] = {} if inner is None else {"_original_device": inner}
        if isinstance(layer, LegacyDeviceFacade):
            target = changed(layer.target_device, transpile_args=options)
            inner = _copy(layer, _device=target, **link)
        else:
            wires = Wires(range(len(layer.wires)))
            inner = changed(layer, _transpile_args=options, _wires=wires, **link)
    return inner


def _copy(original: Any, **attributes: Any) -> Any:
    """``copy.copy`` fails on a facade that a transform has wrapped."""
    twin = object.__new__(type(original))
    vars(twin).update(vars(original), **attributes)
    return twin


@dataclass(frozen=True)
class BraketSettings:
    """How the user made a Braket device.

    Attributes:
        machine: Braket's own ``AwsDevice`` or ``LocalSimulator``.
        is_remote: Whether it is an ``AwsDevice``.
        parallel_tasks: How many tasks may wait at once.
        retries: How often a failed task among parallel ones is sent again.
        run_options: The keyword arguments for ``machine.run``.
    """

    machine: Any
    is_remote: bool
    verbatim: bool
    parallel_tasks: int
    retries: int
    run_options: dict[str, Any]


def braket_settings(device: Any) -> BraketSettings:
    """The settings of ``braket.aws.qubit`` or ``braket.local.qubit``."""
    machine, options = device._device, dict(device._run_kwargs)
    if not hasattr(device, "_s3_folder"):
        return BraketSettings(machine, False, device._verbatim, 1, 0, options)
    options |= {
        "s3_destination_folder": device._s3_folder,
        "poll_timeout_seconds": device._poll_timeout_seconds,
        "poll_interval_seconds": device._poll_interval_seconds,
    }
    if not device.parallel:
        return BraketSettings(machine, True, device._verbatim, 1, 0, options)
    tasks = device._max_parallel or machine.DEFAULT_MAX_PARALLEL
    return BraketSettings(machine, True, device._verbatim, tasks, device._max_retries, options)
