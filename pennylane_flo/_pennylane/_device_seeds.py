"""The random generators of other devices, which have no public way to them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np


@contextmanager
def reseeded(device: Any, rng: np.random.Generator) -> Iterator[None]:
    """Lend a simulator ``rng``, and then put its own state back.

    Otherwise each worker's copy would draw the same numbers, as would a resumed run, and the
    shots would not be independent. Lightning keeps its generator in its state vector too.
    """
    fresh = {"_rng": rng, "_prng_key": None, "_prng_seed": None, "_statevector": None}
    states = [vars(layer) for layer in device_layers(device)]
    states = [state for state in states if isinstance(state.get("_rng"), np.random.Generator)]
    saved = [{name: state[name] for name in fresh if name in state} for state in states]
    for state, old in zip(states, saved, strict=True):
        state.update({name: fresh[name] for name in old})
    try:
        yield
    finally:
        for state, old in zip(states, saved, strict=True):
            state.update(old)


def device_layers(device: Any) -> list[Any]:
    """The device, and those that it wraps if it was made by a transform such as add_noise."""
    layers = [device]
    while "_original_device" in vars(layers[-1]):
        layers.append(layers[-1].original_device)
    return layers


def has_fixed_seed(device: Any) -> bool:
    """Whether a Qiskit simulator has a seed, in any of the three places that take one."""
    places = (
        getattr(device, "run_args", {}),
        getattr(device, "_kwargs", {}).get("simulator", {}),
        getattr(getattr(device, "backend", None), "options", {}),
    )
    return any(isinstance(p, Mapping) and p.get("seed_simulator") is not None for p in places)
