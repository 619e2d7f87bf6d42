"""What a device, and each transform around it, does to tapes before they are run."""

from collections.abc import Iterable, Sequence
from typing import Any

import pennylane as qp
from pennylane.devices import ExecutionConfig
from pennylane.tape import QuantumScript
from pennylane.typing import PostprocessingFn
from pennylane.workflow.resolution import _resolve_execution_config

from pennylane_flo._pennylane._device_seeds import device_layers


def innermost(device: Any) -> Any:
    """The plugin's own object, inside any transforms and PennyLane's facade for old devices."""
    device = device_layers(device)[-1]
    return getattr(device, "target_device", device)


def preprocessed(
    tapes: Sequence[QuantumScript], device: Any
) -> tuple[Sequence[QuantumScript], PostprocessingFn, ExecutionConfig]:
    """What ``qp.execute`` would pass to ``device.execute``, and apply to the results."""
    config = _resolve_execution_config(ExecutionConfig(), device, tapes)
    tapes, postprocessing = device.preprocess_transforms(config)(tuple(tapes))
    return tapes, postprocessing, config


def with_wrappers_applied(tape: QuantumScript, device: Any) -> QuantumScript:
    """The tape after the transforms around ``device``, without the device's own."""
    for layer in device_layers(device)[-2::-1]:
        (tape,), _ = layer.transform(tape, *layer.targs, **layer.tkwargs)
    return tape


def idle_noise(tapes: Iterable[QuantumScript], device: Any) -> bool:
    """Whether ``device`` has noise that goes with certain gates, and the tapes have none of them.

    Noise on measurements, or at the start or the end of a circuit, does not count.
    """
    noisy = [
        (layer, rules) for layer in device_layers(device)[:-1] if (rules := _gate_rules(layer))
    ]
    return bool(noisy) and not any(
        rule(op)
        for tape in tapes
        for layer, rules in noisy
        for op in _gates_shown(tape, layer)
        for rule in rules
    )


def _gate_rules(layer: Any) -> list[Any]:
    """The tests by which ``qp.add_noise`` or ``qp.noise.insert`` picks the gates for its noise."""
    if layer.transform is qp.add_noise:
        return list(_argument(layer, 0, "noise_model").model_map)
    if layer.transform is not qp.noise.insert:
        return []
    position = _argument(layer, 2, "position", "all")
    if isinstance(position, str):
        return []
    kinds = tuple(position) if isinstance(position, Sequence) else position
    return [lambda op: isinstance(op, kinds)]


def _argument(layer: Any, index: int, name: str, default: Any = None) -> Any:
    return layer.targs[index] if index < len(layer.targs) else layer.tkwargs.get(name, default)


def _gates_shown(tape: QuantumScript, layer: Any) -> list[qp.operation.Operator]:
    """The gates that reach the layer's rules, after the expansion that both transforms make."""
    tapes, *_ = preprocessed([tape], layer.original_device)
    tapes, _ = qp.add_noise(tapes, qp.NoiseModel({}))
    return [op for shown in tapes for op in shown.operations]
