"""Folds the last Pauli noise into the observables: it multiplies each word's mean by a number.

This preserves the means in the mixture. One wire's noise could also join its read-out, but noise
that is correlated between wires could not.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pennylane_flo._boxes import Array
from pennylane_flo._passes._cliffords import trailing
from pennylane_flo._program import (
    Goal,
    Instruction,
    Mean,
    PauliNoise,
    PauliSum,
    Program,
    commute,
    derived,
    stand_in,
)


def without_last_noise(program: Program) -> Program:
    """The program without that noise, if some is correlated and only Pauli sums' means follow."""
    gates, requests = program.instructions, list(program.requests)
    sums = {
        k: request.of
        for k in program.last_probe.requests
        if isinstance(request := requests[k], Mean) and isinstance(request.of, PauliSum)
    }
    if program.goal is not Goal.MEANS or not sums or len(sums) < len(program.last_probe.requests):
        return program
    last = trailing(program, lambda k: _is_plain_noise(gates[k]))
    channels = [gate for k in sorted(last) if isinstance(gate := gates[k], PauliNoise)]
    if all(len(channel.wires) == 1 for channel in channels):
        return program
    for k, observable in sums.items():
        requests[k] = Mean(_after(channels, observable))
    rest = [gate for k, gate in enumerate(gates) if k not in last]
    return program._replace(instructions=rest, requests=requests)


def _is_plain_noise(gate: Instruction) -> bool:
    """An observable has no batch axis, and sees no outcome."""
    is_noise = isinstance(gate, PauliNoise) and len(stand_in(gate.chances)) == 1
    return is_noise and gate.condition is None


def _after(channels: Sequence[PauliNoise], observable: PauliSum) -> PauliSum:
    on_wire: dict[int, list[int]] = {}
    for k, word in enumerate(observable.words):
        for wire, _ in word:
            on_wire.setdefault(wire, []).append(k)
    flips, chances = [], []
    for channel in channels:
        if met := sorted({k for wire in channel.wires for k in on_wire.get(wire, ())}):
            table = np.zeros((len(channel.words), len(observable.words)), bool)
            for row, error in zip(table, channel.words, strict=True):
                row[met] = [not commute(error, observable.words[k]) for k in met]
            flips.append(table)
            chances.append(channel.chances)
    coefficients = derived(partial(_damped, flips), observable.coefficients, *chances)
    return observable._replace(coefficients=coefficients)


def _damped(flips: Sequence[np.ndarray], coefficients: Array, *chances: Array) -> Array:
    for table, row in zip(flips, chances, strict=True):
        coefficients = coefficients * (1 - 2 * (row[0] @ (1.0 * table)))
    return coefficients
