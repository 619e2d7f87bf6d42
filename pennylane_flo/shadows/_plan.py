"""The circuits of a shadow, for users who run them themselves."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pennylane.tape import QuantumScript
from pennylane.wires import Wires, WiresLike

from pennylane_flo._protocols import (
    Archive,
    FilePath,
    Part,
    as_parts,
    check_entangler,
    checked_wires,
    entropy_of,
    read_archive,
    record,
    write_archive,
)
from pennylane_flo.hardware import listed_results, read_bits
from pennylane_flo.shadows._bit_order import warn_if_out_of_order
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
        ensemble: ``"matching"``, ``"clifford"``, ``"haar"`` or ``"passive"``.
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
            entangler: Any two-qubit gate that :func:`~pennylane_flo.synthesize` takes, or ``None``
                to keep the templates whole, which ``flo.matchgate`` runs fastest.
        """
        check_entangler(entangler)
        gates = record(prepare, "prepare")
        options = {"wires": self._wires, "shots": self._shots, "entangler": entangler}
        return _Tapes(partial(measurement_tape, gates, self._ensemble, **options), self._circuits)

    def shadow(self, results: Iterable[Any], *, little_endian: bool | None = None) -> Shadow:
        """Make the shadow from the outcomes of :meth:`tapes`.

        A warning says if the bits make clearly more sense in the reverse order, or the results in
        the order of file names, 0, 1, 10, 11, and so on.

        Args:
            results: A list with one entry for each circuit, in order. Or a mapping from the
                circuits' numbers, 0 to ``len(plan) - 1``, as integers or strings, which may leave
                out jobs that failed. An entry has any number of shots. It is ``None`` for a job
                that failed, a result object of Qiskit, Cirq or Braket, a dictionary of counts, a
                list or pandas column of strings such as ``"0110"``, that column's
                ``value_counts()``, or an array ``[shot, wire]`` of 0 and 1.
            little_endian: ``True`` if the first wire is the last bit, as in Qiskit's counts, and
                ``False`` if it is the first bit, as in PennyLane. Counts with integer or
                hexadecimal keys need one of the two; otherwise the default is ``False``. Result
                objects know their own order, and this does not change it.
        """
        if little_endian not in (None, True, False):
            raise TypeError(f"little_endian must be True or False, not {little_endian!r}.")
        results = listed_results(results, len(self))
        outcomes = [
            read_bits(result, f"results[{k}]", self._wires, little_endian)
            for k, result in enumerate(results)
        ]
        if not (parts := [*as_parts(self._ensemble, self._circuits, outcomes).values()]):
            raise ValueError("results holds no shots: every entry is None or empty.")
        warn_if_out_of_order(self._ensemble, self._circuits, outcomes)
        return Shadow(self._wires, parts)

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
