"""The circuits of a shadow, for users who run them themselves."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pennylane.tape import QuantumScript
from pennylane.wires import Wires, WiresLike

from pennylane_flo._checks import checked_integer
from pennylane_flo._protocols import (
    Archive,
    FilePath,
    Part,
    check_entangler,
    checked_wires,
    entropy_of,
    read_archive,
    record,
    write_archive,
)
from pennylane_flo.shadows._ensembles import count_circuits, draw, measurement_tape
from pennylane_flo.shadows._shadow import Shadow, selected_circuits


class Plan:
    """The random circuits of a shadow that is yet to be measured.

    Take out the :meth:`tapes`, run them anywhere, and hand the bit strings to :meth:`shadow`.
    ``len(plan)`` is the number of circuits, and ``plan[a:b]`` is a plan of some of them. With the
    same arguments they are the circuits that :func:`collect` runs.

    Args:
        wires: The wires to measure, in Jordan-Wigner order.
        snapshots: The number of bit strings in all, a multiple of ``shots_per_circuit``.
        ensemble: ``"matching"``, ``"clifford"`` or ``"haar"``.
        shots_per_circuit: The bit strings taken from each circuit.
        seed: Anything that ``numpy.random.default_rng`` takes.

    Example:
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> plan = flo.shadows.Plan(range(2), 40, shots_per_circuit=4, seed=1)
        >>> tapes = plan.tapes(lambda: qp.X(0))
        >>> plan.shadow(qp.execute(tapes, qp.device("default.qubit")))
        <Shadow: 40 snapshots from 10 circuits on 2 wires>
    """

    def __init__(
        self,
        wires: WiresLike,
        snapshots: int,
        *,
        ensemble: str = "matching",
        shots_per_circuit: int = 1,
        seed: Any = None,
    ) -> None:
        self._wires, self._ensemble = checked_wires(wires), ensemble
        n = len(self._wires)
        count, self._shots = count_circuits(ensemble, n, snapshots, shots_per_circuit)
        self._circuits = draw(ensemble, n, entropy_of(seed), range(count))

    @classmethod
    def _of(cls, wires: Wires, ensemble: str, circuits: np.ndarray, shots: int) -> "Plan":
        plan = cls.__new__(cls)
        plan._wires, plan._ensemble, plan._circuits, plan._shots = wires, ensemble, circuits, shots
        return plan

    @property
    def wires(self) -> Wires:
        """The measured wires, in the order of the bits."""
        return self._wires

    def __len__(self) -> int:
        return len(self._circuits)

    def __getitem__(self, index: slice) -> "Plan":
        selected_circuits(index, len(self))
        return self._of(self._wires, self._ensemble, self._circuits[index], self._shots)

    def __repr__(self) -> str:
        return f"<Plan: {len(self)} circuits of {self._shots} shots on {len(self._wires)} wires>"

    def tapes(
        self, prepare: Callable[[], Any], *, entangler: str | None = "CNOT"
    ) -> Sequence[QuantumScript]:
        """The circuits, each with its shots and a ``qp.sample`` of the wires.

        Each is made when it is read, so the sequence takes no memory. Its ``wires`` begin with the
        plan's, in order, so that an export such as ``qp.to_openqasm`` keeps the order of the bits.

        Args:
            prepare: A quantum function with no arguments that prepares the state.
            entangler: The two-qubit gate for :func:`~pennylane_flo.synthesize`, or ``None`` to
                keep the templates whole, as ``flo.matchgate`` needs them.
        """
        check_entangler(entangler)
        gates = record(prepare, "prepare")
        options = {"wires": self._wires, "shots": self._shots, "entangler": entangler}
        return _Tapes(partial(measurement_tape, gates, self._ensemble, **options), self._circuits)

    def shadow(self, results: Iterable[Any]) -> Shadow:
        """Make the shadow from the outcomes of :meth:`tapes`.

        Args:
            results: One entry for each circuit, in order: an array ``[shot, wire]`` of 0 and 1, a
                list of strings such as ``"0110"``, or a dictionary of such strings and their
                counts. The first wire comes first, as in PennyLane; Qiskit puts it last.
        """
        results = list(results)
        if len(results) != len(self):
            raise ValueError(
                f"results must have one entry for each of the plan's {len(self)} circuits, not "
                f"{len(results)}. For some of them, use plan[start:stop].shadow(results)."
            )
        bits = np.empty((len(self), self._shots, len(self._wires)), np.uint8)
        for k, result in enumerate(results):
            bits[k] = _read_bits(result, f"results[{k}]", *bits.shape[1:])
        return Shadow(self._wires, [Part(self._ensemble, self._circuits, bits)])

    def save(self, path: FilePath) -> None:
        """Write the plan to one ``.npz`` file, atomically, to outlive this process."""
        no_bits = np.empty((len(self), 0, len(self._wires)), np.uint8)
        parts = [Part(self._ensemble, self._circuits, no_bits)]
        write_archive(path, Archive("plan", self._wires, parts, {"shots": self._shots}))

    @classmethod
    def load(cls, path: FilePath) -> "Plan":
        """Read a plan that :meth:`save` wrote."""
        _, wires, (part, *others), details = read_archive(path, "plan")
        shots = details.get("shots")
        if others or not isinstance(shots, int) or shots < 1:
            raise ValueError(f"{path} is damaged: a plan has one ensemble and a number of shots.")
        return cls._of(wires, part.ensemble, part.circuits, shots)


@dataclass(frozen=True, eq=False, repr=False)
class _Tapes(Sequence[QuantumScript]):
    make: Callable[[np.ndarray], QuantumScript]
    circuits: np.ndarray

    def __len__(self) -> int:
        return len(self.circuits)

    def __getitem__(self, index: Any) -> Any:
        chosen = self.circuits[index].copy()
        return replace(self, circuits=chosen) if isinstance(index, slice) else self.make(chosen)

    def __repr__(self) -> str:
        return f"<{len(self)} tapes>"


def _read_bits(result: Any, name: str, shots: int, n: int) -> np.ndarray:
    """One circuit's outcomes as ``[shot, wire]``; an axis of length one may be missing."""
    expected = f"{name} must hold {shots} shots of {n} bits, each 0 or 1"
    if isinstance(result, Mapping):
        counts = [checked_integer(count, f"Each count of {name}", 0) for count in result.values()]
        if sum(counts) != shots:
            raise ValueError(f"{expected}, but its counts add up to {sum(counts)}.")
        result = [string for string, count in result.items() for _ in range(count)]
    try:
        bits = np.asarray(result)
        if bits.dtype.kind == "U":
            bits = np.array([[int(digit) for digit in string] for string in bits.flat])
    except ValueError as error:
        raise ValueError(f"{expected}: {error}") from error
    if bits.squeeze().shape != tuple(size for size in (shots, n) if size > 1):
        raise ValueError(f"{expected}, but its shape is {bits.shape}.")
    if (others := bits[(bits != 0) & (bits != 1)]).size:
        raise ValueError(f"{expected}, but it holds {others[0]}.")
    return bits.reshape(shots, n)
