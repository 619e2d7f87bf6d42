"""The shapes and nesting of results, which are those of ``default.qubit``."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from pennylane import measurements as mps
from pennylane.exceptions import DeviceError

from pennylane_flo._autodiff import Output
from pennylane_flo._boxes import Array, broadcast
from pennylane_flo._pennylane import measurement_name
from pennylane_flo._reading import CovarianceMP, ProbsOfMP

_DISCARDED = np.iinfo(np.int32).min
"""PennyLane's filler for the samples that failed postselection, where shapes must be fixed."""


def single(results: Sequence[Any]) -> Any:
    """One result alone, or several in a tuple."""
    return results[0] if len(results) == 1 else tuple(results)


def output_of(mp: mps.MeasurementProcess, width: int, batch: int | None) -> Output:
    """The shape and type of an exact result."""
    shape: tuple[int, ...] = ()
    if isinstance(mp, mps.ProbabilityMP):
        shape = (2 ** (len(mp.mv) if isinstance(mp.mv, Sequence) else width),)
    elif isinstance(mp, mps.DensityMatrixMP):
        shape = (2**width, 2**width)
    elif isinstance(mp, ProbsOfMP):
        shape = mp.shape()
    elif isinstance(mp, CovarianceMP):
        shape = (2 * width, 2 * width)
    kind = complex if isinstance(mp, mps.DensityMatrixMP) else float
    return Output(shape if batch is None else (batch, *shape), kind)


def size_with_shots(mp: mps.MeasurementProcess, width: int, shot_counts: Sequence[int]) -> int:
    """How many numbers a result with shots holds."""
    if isinstance(mp, mps.SampleMP):
        return sum(shot_counts) * (width if mp.obs is None else 1)
    if isinstance(mp, mps.MeasurementTransform):  # A shadow's bits and recipes take a byte each.
        return sum(shot_counts) * width // 4
    return len(shot_counts) * prod(output_of(mp, width, None).shape)


def over_batch(
    results: list[Any], mp: mps.MeasurementProcess, batch: int | None, padded_to: int | None
) -> Any:
    """One measurement's results over the batch."""
    if isinstance(mp, mps.SampleMP) and padded_to is not None:
        results = [
            np.concatenate([r, np.full((padded_to - len(r), *r.shape[1:]), _DISCARDED)])
            if len(r) < padded_to
            else r
            for r in results
        ]
    if batch is None:
        return results[0]
    if isinstance(mp, mps.CountsMP):
        return results
    if len({np.shape(result) for result in results}) > 1:
        raise DeviceError(
            f"{measurement_name(mp)} of a batch with postselection is not supported on "
            "flo.matchgate, as each circuit keeps other shots. Use counts, or "
            "postselect_mode='fill-shots'."
        )
    return np.stack(results)


def check_batch(length: int, batch: int | None) -> None:
    """Refuse a batch axis of this length if the tape does not know of it."""
    if batch is None and length > 1:
        raise DeviceError(
            "A batch inside an operation that does not broadcast is not supported on "
            "flo.matchgate. Run one circuit for each value."
        )


def with_batch(result: Array, batch: int | None) -> Array:
    """An exact result with the tape's batch axis, or with none."""
    check_batch(len(result), batch)
    return result[0] if batch is None else broadcast(result, batch)
