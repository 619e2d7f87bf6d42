"""Turns lists of operations into bit strings, on any PennyLane device."""

import warnings
from collections.abc import Iterable, Iterator, Sequence, Sized
from dataclasses import dataclass
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pennylane_flo._checks import checked_width
from pennylane_flo._pennylane import (
    device_layers,
    has_fixed_seed,
    idle_noise,
    reseeded,
    unrecorded,
)
from pennylane_flo._protocols._recording import fingerprint
from pennylane_flo.device import MatchgateDevice
from pennylane_flo.hardware import Plugin, plugin_of, read_bits
from pennylane_flo.templates import ENTANGLERS, synthesize

LAYOUT = "paired"
"""The layout of Haar-random circuits that takes the fewest two-qubit gates."""


class _Unnamed(str):
    """A default that can be told from the same name given by the user."""


DEFAULT_ENTANGLER = _Unnamed("CNOT")

_NOISE_PROBES = 30
"""The circuits that are searched for a noisy gate. One in three on two wires has no entangler."""


def checked_wires(wires: Any) -> Wires:
    """The user's ``wires`` argument, which lists labels."""
    if isinstance(wires, Integral):
        raise TypeError(f"wires must list the labels, such as range({wires}), not be a number.")
    if isinstance(wires, set | frozenset):
        raise TypeError("wires must be in the order of the modes, and a set has no order.")
    if isinstance(wires, Sized) and not isinstance(wires, str):
        checked_width(len(wires), "The number of wires")
    return Wires(wires)


def check_entangler(entangler: str | None) -> None:
    """Refuse an unknown ``entangler`` argument."""
    if entangler not in (choices := (*ENTANGLERS, None)):
        raise ValueError(f"entangler must be one of {choices}, not {entangler!r}.")


def for_hardware(circuit: Operator, entangler: str | None) -> list[Operator]:
    """The gates of one random circuit: synthesised, or the template itself for ``None``."""
    if entangler is None:
        return [circuit]
    (tape,), _ = synthesize(QuantumScript([circuit]), entangler=entangler)
    return [gate for gate in tape.operations if not isinstance(gate, qp.Identity)]


@dataclass(frozen=True)
class Backend:
    """A device, the wires that are read out, and the two-qubit gate that its circuits use."""

    device: Any
    wires: Wires
    entangler: str | None
    plugin: Plugin

    @classmethod
    def of(
        cls, device: Any, wires: Any, entangler: str | None, used: Wires, default: Any = None
    ) -> "Backend":
        """Check the user's arguments; ``used`` are the wires that their own gates act on.

        ``default`` serves if neither they nor the device name the wires.
        """
        if not isinstance(device, qp.devices.Device):
            raise TypeError(f"device must come from qp.device(...), not be {device!r}.")
        check_entangler(entangler)
        if any(map(has_fixed_seed, device_layers(device))):
            raise ValueError(
                f"With seed_simulator, {device.name} draws the same random numbers for every job, "
                "so the shots would not be independent. Leave it out."
            )
        if wires is None and not (wires := device.wires or default):
            raise ValueError(
                "The device has no wires of its own, so pass wires=, in the order of the modes."
            )
        wires = checked_wires(wires)
        if device.wires and (missing := [w for w in wires + used if w not in device.wires]):
            raise ValueError(f"The wires {missing} are not among those of {device.name}.")
        plugin, is_named = plugin_of(device, wires, entangler), entangler is not DEFAULT_ENTANGLER
        if isinstance(device, MatchgateDevice):
            # Whole templates run faster. Only noise, from a transform or a subclass, can tell.
            if type(device) is MatchgateDevice or not is_named:
                entangler = None
        elif plugin.own_entangler and not (is_named and entangler):
            entangler = plugin.own_entangler
        return cls(device, wires, entangler and str(entangler), plugin)

    def warn_if_noise_is_idle(self, tapes: Iterable[QuantumScript]) -> None:
        """Warn if the device has noise for certain gates, and the run's first tapes have none."""
        try:
            with unrecorded():
                is_idle = idle_noise(islice(tapes, _NOISE_PROBES), self.device)
        except (qp.exceptions.DeviceError, qp.exceptions.WireError):
            return  # The plugin mends such a tape before it is run, or else the run refuses it.
        if is_idle:
            form = f"in {self.entangler} gates" if self.entangler else "as whole templates"
            name = device_layers(self.device)[-1].name
            warnings.warn(
                f"The noise on {name} met no gate, so the gates run without it. The "
                f"random circuits are sent {form}, and a device's noise meets what is left after "
                "its own decomposition. Pass a gate that the noise is for as entangler=.",
                stacklevel=3,
            )

    def settings(self) -> dict[str, Any]:
        """What a checkpoint can tell about the device."""
        transforms = [(d.targs, d.tkwargs) for d in device_layers(self.device)[:-1]]
        name = self.device.name + (f" with {fingerprint(transforms)}" if transforms else "")
        return {"device": name, "entangler": self.entangler}

    def sample(
        self, tapes: Iterator[QuantumScript], rng: np.random.Generator
    ) -> list[np.ndarray | None]:
        """Build and run tapes that sample ``wires``, in one call to the device.

        Each tape gives ``bits[shot, wire]`` for the shots that came back, or ``None``.
        """
        with unrecorded(), reseeded(self.device, rng):
            batch = list(tapes)
            results = self.plugin.execute(batch, self.device)
        outcomes, problem = [], "its results are empty."
        for result in results:
            try:
                outcomes.append(read_bits(result, "a result", self.wires))
            except ValueError as error:
                outcomes.append(None)
                problem = str(error)
        shots = batch[0].shots.total_shots
        if any(bits is None or len(bits) < shots for bits in outcomes) and _postselects(batch[0]):
            raise qp.exceptions.DeviceError(
                f"{self.device.name} did not return {shots} shots for each circuit. Postselection "
                "is not supported, as it drops shots; prepare the state that it would leave."
            )
        if all(bits is None for bits in outcomes):
            raise qp.exceptions.DeviceError(f"{self.device.name} returned no shots: {problem}")
        return outcomes


def _postselects(operations: Sequence[Any]) -> bool:
    return any(
        isinstance(op, qp.Projector) or getattr(op, "postselect", None) is not None
        for op in operations
    )
