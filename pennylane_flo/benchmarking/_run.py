"""Runs the random sequences of matchgate benchmarking."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial, reduce
from itertools import count
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.devices import Device
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires, WiresLike

from pennylane_flo._checks import check_entries, checked_integer
from pennylane_flo._pennylane import unrecorded
from pennylane_flo._protocols import (
    CIRCUITS,
    DEFAULT_ENTANGLER,
    LAYOUT,
    Backend,
    FilePath,
    Outcomes,
    Part,
    Run,
    as_parts,
    check_width,
    for_hardware,
    read_with_journal,
    record,
    stream,
)
from pennylane_flo.benchmarking._correlations import correlations
from pennylane_flo.benchmarking._fit import analyse
from pennylane_flo.benchmarking._result import Result
from pennylane_flo.sampler import sample_active
from pennylane_flo.templates import GaussianUnitary, HaarActiveFLO
from pennylane_flo.transforms import majorana_matrix


def run(
    device: Device,
    lengths: Iterable[int],
    sequences: int,
    *,
    wires: WiresLike | None = None,
    shots: int,
    seed: Any = None,
    noise: Callable[[], Any] | None = None,
    entangler: str | None = DEFAULT_ENTANGLER,
    batch_size: int = 20,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
    progress: bool = True,
) -> Result:
    """Measure how fast sequences of random matchgate circuits lose each Majorana degree.

    Each step of a sequence is a Haar-random ``GaussianUnitary`` of O(2n), and no step inverts the
    others. Even degrees come from preparing and reading all wires in the Z basis; odd degrees from
    the X basis on the first wire. Errors in preparation and read-out do not change the decays.

    Args:
        device: Any PennyLane device.
        lengths: Two or more different numbers of steps.
        sequences: The random sequences for each length in each of the two bases; two or more.
        wires: The wires to benchmark, in Jordan-Wigner order. By default, the device's.
        shots: The shots for each sequence.
        seed: Anything that ``numpy.random.default_rng`` takes. It fixes the sequences and, with
            ``batch_size``, the shots of PennyLane's simulators and of ``flo.matchgate``.
        noise: A quantum function with no arguments to apply after every step: a channel on a
            simulator, or on any device gates that should add up to nothing.
        entangler: The two-qubit gate for :func:`~pennylane_flo.synthesize`, or ``None`` to send the
            steps whole. If you name none, ``flo.matchgate`` gets them whole, even with noise, and
            a Braket machine with ``verbatim=True`` gets them in its own gate.
        batch_size: The sequences in one call to the device. A plugin that makes each circuit a
            job gets them one at a time, and a Braket machine no more than fit into one task.
        executor: A ``concurrent.futures`` executor for the batches. It does not change the result.
        checkpoint: A file that keeps every finished batch. The same call resumes from it, also
            with more ``sequences`` or another ``batch_size``, and :func:`load` analyses it at any
            time. With ``seed=None`` its seed is taken over.
        progress: Whether work that takes over two seconds shows a progress bar.

    Returns:
        The decays and the average fidelity of one step.

    Raises:
        ValueError: If ``checkpoint`` comes from another call, or another run is using it. It is
            left as it was.

    If an exception ends a run after some sequences have finished, its method
    ``save_checkpoint(path)`` writes a file that the run resumes from. If they are enough to
    analyse, its attribute ``result`` is their result.

    Example:
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> device = qp.device("flo.matchgate", wires=2)
        >>> result = flo.benchmarking.run(
        ...     device, [1, 2, 4], 20, shots=500, seed=1, noise=lambda: qp.PhaseFlip(0.125, 0)
        ... )
        >>> print(f"{result.fidelity.value:.1f}")
        0.9
    """
    lengths = _checked_lengths(lengths)
    sequences, shots = checked_integer(sequences, "sequences", 2), checked_integer(shots, "shots")
    batch_size = checked_integer(batch_size, "batch_size")
    channel = [] if noise is None else record(noise, "noise")
    backend = Backend.of(device, wires, entangler, Wires.all_wires([op.wires for op in channel]))
    n, circuits = len(backend.wires), 2 * len(lengths) * sequences
    if backend.plugin.merges_gates:
        raise ValueError(backend.plugin.merges_gates)
    check_width(n, "Benchmarking")
    check_entries(circuits * (4 * n**2 + shots * n // 8), f"Benchmarking {circuits:,} sequences")
    check_entries(shots * n, f"shots={shots} on {n} wires")
    steps = min(batch_size, circuits) * lengths[-1]
    check_entries(steps * 4 * n**2, f"A batch of {steps:,} steps on {n} wires")

    probes = (_draw_steps(n, 1, stream(0, CIRCUITS, index)) for index in count())
    backend.warn_if_noise_is_idle(_tape(step, False, channel, shots, backend) for step in probes)

    settings, gates = {"lengths": lengths, "shots": shots}, {"noise": channel}
    task = partial(_run_sequences, lengths, channel, shots)
    job = Run(
        "benchmark", backend, task, circuits, shots, batch_size, settings, gates, seed, checkpoint
    )

    def salvage(kept: Outcomes) -> dict[str, Result]:
        return {"result": _result(kept, progress)} if _fewest_sequences(kept) > 1 else {}

    outcomes = job.finish(executor, progress, salvage)
    try:
        return _result(outcomes, progress)
    except BaseException as error:  # Too few sequences gave shots, or the user interrupts.
        job.hand_over(error, lambda kept: {})
        raise


def load(path: FilePath, *, progress: bool = True) -> Result:
    """Analyse the sequences that a checkpoint of :func:`run` holds, finished or not.

    Args:
        path: The checkpoint. The run may still be writing to it.
        progress: Whether work that takes over two seconds shows a progress bar.

    Raises:
        ValueError: If the file is damaged or no such checkpoint, or if it has fewer than two
            sequences of some length in one of the two bases.

    Example:
        >>> import tempfile
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> device = qp.device("flo.matchgate", wires=2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = flo.benchmarking.run(device, [1, 2], 5, shots=50, checkpoint=f"{folder}/a.npz")
        ...     flo.benchmarking.load(f"{folder}/a.npz").lengths
        array([1, 2])
    """
    outcomes = Outcomes.of(read_with_journal(path, "benchmark"), path)
    try:
        _checked_lengths(outcomes.settings.get("lengths"))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    return _result(outcomes, progress)


def _fewest_sequences(outcomes: Outcomes) -> int:
    """The finished sequences of the length and basis that has the fewest."""
    kinds = 2 * len(outcomes.settings["lengths"])
    return np.bincount(outcomes.indices() % kinds, minlength=kinds).min()


def _result(outcomes: Outcomes, progress: bool) -> Result:
    if (fewest := _fewest_sequences(outcomes)) < 2:
        raise ValueError(
            "An analysis needs two sequences of every length in each of the two bases, but one "
            f"length has only {fewest} so far. Resume the run from its checkpoint."
        )
    lengths, parts = outcomes.settings["lengths"], outcomes.parts()
    sequences = int(outcomes.indices()[-1]) // (2 * len(lengths)) + 1
    shape = (sequences, len(lengths), 2 * len(outcomes.wires) + 1)
    check_entries(2 * shape[0] * shape[1] * shape[2], f"An analysis of {sequences:,} sequences")
    measured, ideal = correlations(outcomes, sequences * len(lengths), progress)
    shots = round(sum(part.size * part.shots for part in parts) / outcomes.size)
    return analyse(outcomes.wires, lengths, measured.reshape(shape), ideal.reshape(shape), shots)


def _checked_lengths(lengths: Any) -> list[int]:
    if not isinstance(lengths, Iterable):
        raise TypeError(f"lengths must be a list of numbers of steps, not {lengths!r}.")
    lengths = sorted(checked_integer(length, "each of lengths") for length in lengths)
    if len(set(lengths)) < max(2, len(lengths)):
        raise ValueError(f"lengths must be two or more different numbers, not {lengths}.")
    return lengths


def _run_sequences(
    lengths: Sequence[int],
    channel: Sequence[Operator],
    shots: int,
    backend: Backend,
    entropy: int,
    indices: range,
    rng: np.random.Generator,
) -> dict[int, Part]:
    """The basis changes fastest and then the length, so that a device's drift hits all alike."""
    n, products = len(backend.wires), []

    def tapes() -> Iterator[QuantumScript]:
        for index in indices:
            length = lengths[index // 2 % len(lengths)]
            steps = _draw_steps(n, length, stream(entropy, CIRCUITS, index))
            products.append(reduce(np.matmul, steps[::-1]))
            yield _tape(steps, index % 2 == 1, channel, shots, backend)

    bits = backend.sample(tapes(), rng)
    return as_parts("sequence", np.array(products), bits, indices.start)


def _draw_steps(n: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """Haar-random matrices of O(2n). Without reflections, degrees k and 2n - k would mix."""
    angles = sample_active(n, length, layout=LAYOUT, seed=rng)
    with unrecorded():
        steps = majorana_matrix(HaarActiveFLO(angles, range(n), layout=LAYOUT))
    steps[:, -1] *= 1 - 2 * rng.integers(2, size=(length, 1))
    return steps


def _tape(
    steps: np.ndarray, odd: bool, channel: Sequence[Operator], shots: int, backend: Backend
) -> QuantumScript:
    with unrecorded():
        basis = [qp.Hadamard(backend.wires[0])] if odd else []
        # A compiler would merge the steps into one, and cancel gates that add up to nothing.
        barrier = backend.plugin.barrier()
        after = [*barrier, *(gate for op in channel for gate in (op, *barrier))]
        gates = [*barrier]
        for O in steps:
            gates += [*for_hardware(GaussianUnitary(O, backend.wires), backend.entangler), *after]
        return QuantumScript(basis + gates + basis, [qp.sample(wires=backend.wires)], shots=shots)
