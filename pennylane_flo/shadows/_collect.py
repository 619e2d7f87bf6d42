"""Takes a shadow on a device."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from pennylane.devices import Device
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires, WiresLike

from pennylane_flo._checks import checked_integer
from pennylane_flo._kernels import sample_bits
from pennylane_flo._program import is_row
from pennylane_flo._protocols import (
    CHUNK,
    DEFAULT_ENTANGLER,
    Backend,
    FilePath,
    Outcomes,
    Part,
    Run,
    as_parts,
    record,
)
from pennylane_flo._reading import Chain
from pennylane_flo.device import MatchgateDevice
from pennylane_flo.gaussian import mirrored
from pennylane_flo.shadows._ensembles import count_circuits, draw, measurement_tape, rotated
from pennylane_flo.shadows._shadow import Shadow
from pennylane_flo.transforms import gaussian_covariance


def collect(
    prepare: Callable[[], Any],
    device: Device,
    snapshots: int,
    *,
    wires: WiresLike | None = None,
    ensemble: str = "matching",
    shots_per_circuit: int = 1,
    seed: Any = None,
    entangler: str | None = DEFAULT_ENTANGLER,
    batch_size: int | None = None,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
    progress: bool = True,
) -> Shadow:
    """Measure a state after random matchgate circuits, and return its shadow.

    Args:
        prepare: A quantum function with no arguments that prepares the state, Gaussian or not.
            It is called once.
        device: Any PennyLane device. On ``flo.matchgate`` a Gaussian state is prepared once.
        snapshots: The number of bit strings in all, a multiple of ``shots_per_circuit``.
        wires: The wires to measure, in Jordan-Wigner order. By default the device's, or if it has
            none, those of ``prepare`` as long as they are 0 to n - 1.
        ensemble: ``"matching"``, ``"clifford"``, ``"haar"`` or ``"passive"``. The first three give
            the same means and, at one shot per circuit, the same variances; ``"matching"`` takes
            the fewest gates. ``"passive"`` needs fewer shots for a state with a fixed particle
            number, but it only estimates operators that conserve that number.
        shots_per_circuit: The bit strings taken from each random circuit.
        seed: Anything that ``numpy.random.default_rng`` takes. It fixes the circuits and, with
            ``batch_size``, the shots of PennyLane's simulators and of ``flo.matchgate``.
        entangler: The two-qubit gate for :func:`~pennylane_flo.synthesize`, or ``None`` to send the
            templates whole. If you name none, ``flo.matchgate`` gets them whole, even with noise,
            and a Braket machine with ``verbatim=True`` gets them in its own gate.
        batch_size: The circuits in one call to the device. By default 100, or 2000 where the state
            is prepared once. A plugin that makes each circuit a job gets them one at a time,
            and a Braket machine no more than fit into one task.
        executor: A ``concurrent.futures`` executor for the batches. It does not change the result.
        checkpoint: A file that keeps every finished batch. The same call resumes from it, also
            with more ``snapshots`` or another ``batch_size``, and :func:`load` reads it at any
            time. With ``seed=None`` its seed is taken over.
        progress: Whether work that takes over two seconds shows a progress bar.

    Returns:
        The shadow. If the device returns fewer shots than it was asked for, a warning says so.

    Raises:
        ValueError: If ``checkpoint`` comes from another call, or another run is using it. It is
            left as it was.

    If an exception ends a run after some circuits have finished, their shadow is its attribute
    ``shadow``, and its method ``save_checkpoint(path)`` writes a file that the run resumes from.

    Example:
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> device = qp.device("flo.matchgate", wires=4)
        >>> shadow = flo.shadows.collect(lambda: qp.X(0), device, 20_000, seed=1)
        >>> print(f"{shadow.expval(qp.Z(0)).value:.1f}")
        -1.0
    """
    preparation = record(prepare, "prepare")
    used = Wires.all_wires([op.wires for op in preparation])
    obvious = range(len(used)) if set(used) == set(range(len(used))) else None
    backend = Backend.of(device, wires, entangler, used, default=obvious)
    circuits, shots = count_circuits(ensemble, len(backend.wires), snapshots, shots_per_circuit)

    covariance = _known_covariance(preparation, backend, used)
    if covariance is None:
        task, usual_size = partial(_run_tapes, preparation, ensemble, shots), 100
    else:
        task, usual_size = partial(_sample_directly, covariance, ensemble, shots), 2000
    batch_size = usual_size if batch_size is None else checked_integer(batch_size, "batch_size")

    settings = {"ensemble": ensemble, "shots_per_circuit": shots}
    gates = {"prepare": preparation}
    if backend.plugin.moves_qubits:
        warnings.warn(backend.plugin.moves_qubits, stacklevel=2)
    probes = (draw(ensemble, len(backend.wires), 0, range(k, k + 1))[0] for k in count())
    backend.warn_if_noise_is_idle(_tapes(preparation, ensemble, shots, backend, probes))
    run = Run(
        "shadow", backend, task, circuits, shots, batch_size, settings, gates, seed, checkpoint
    )
    return _shadow(run.finish(executor, progress, lambda kept: {"shadow": _shadow(kept)}))


def _shadow(outcomes: Outcomes) -> Shadow:
    return Shadow(outcomes.wires, outcomes.parts(), outcomes.qubits)


def _known_covariance(
    preparation: Sequence[Operator], backend: Backend, used: Wires
) -> np.ndarray | None:
    """The covariance of the measured wires, if it tells all that the device would do."""
    if type(backend.device) is not MatchgateDevice:  # A subclass may add noise.
        return None
    order = backend.device.wires or backend.wires
    if not order.contains_wires(used):
        order = Wires(Chain.of(None, used + order).labels)
    if not is_row(Chain(order).positions(backend.wires)):
        order = backend.wires + used  # The state is the same in whatever order its wires stand.
    if (covariance := gaussian_covariance(preparation, order)) is None:
        return None
    positions = Chain(order).positions(backend.wires)
    modes = slice(2 * min(positions), 2 * max(positions) + 2)
    block = covariance[modes, modes]
    return np.ascontiguousarray(block if positions[0] <= positions[-1] else mirrored(block))


def _run_tapes(
    preparation: Sequence[Operator],
    ensemble: str,
    shots: int,
    backend: Backend,
    entropy: int,
    indices: range,
    rng: np.random.Generator,
) -> dict[int, Part]:
    circuits = draw(ensemble, len(backend.wires), entropy, indices)
    tapes = _tapes(preparation, ensemble, shots, backend, circuits)
    return as_parts(ensemble, circuits, backend.sample(tapes, rng), indices.start)


def _tapes(
    preparation: Sequence[Operator],
    ensemble: str,
    shots: int,
    backend: Backend,
    circuits: Iterable[np.ndarray],
) -> Iterator[QuantumScript]:
    # Merged with the preparation, a circuit would meet other noise than it does in a calibration.
    gates = [*preparation, *backend.plugin.barrier()]
    for circuit in circuits:
        yield measurement_tape(gates, ensemble, circuit, backend.wires, shots, backend.entangler)


def _sample_directly(
    covariance: np.ndarray,
    ensemble: str,
    shots: int,
    backend: Backend,
    entropy: int,
    indices: range,
    rng: np.random.Generator,
) -> dict[int, Part]:
    n = len(backend.wires)
    circuits = draw(ensemble, n, entropy, indices)
    bits = np.empty((len(circuits), shots, n), np.uint8)
    step = max(1, CHUNK // max(covariance.size, shots * n))
    for start in range(0, len(circuits), step):
        states = rotated(covariance, ensemble, circuits[start : start + step])
        bits[start : start + step] = sample_bits(states, rng.random((len(states), shots, n)))
    return {indices.start: Part(ensemble, circuits, bits)}
