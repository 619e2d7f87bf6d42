"""Packs a device and circuits for other processes.

Noisy devices, noise models and mid-circuit conditions hold local classes and lambdas, which the
standard pickler refuses. cloudpickle takes them.
"""

import io
import pickle
from typing import Any

import cloudpickle
from pennylane.devices import LegacyDeviceFacade
from pennylane.transforms.core import Transform


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Transform) and value.__module__.startswith("pennylane"):
            return value.tape_transform.__qualname__  # By name: its globals cannot be pickled.
        if isinstance(value, LegacyDeviceFacade):
            raise TypeError(f"{value.name} cannot be unpickled")
        return super().reducer_override(value)


def pickled(value: Any) -> bytes:
    """Bytes that ``pickle.loads`` turns into a copy of ``value``."""
    buffer = io.BytesIO()
    try:
        _Pickler(buffer).dump(value)
    except (TypeError, pickle.PicklingError) as error:
        raise TypeError(
            f"The device or the circuit cannot be copied to the executor's workers ({error}). "
            "Leave out executor=."
        ) from error
    return buffer.getvalue()
