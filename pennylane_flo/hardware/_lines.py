"""The search for a line of coupled qubits with low errors."""

from collections.abc import Callable, Iterator, Sequence
from heapq import nlargest
from itertools import islice
from math import log1p
from typing import Any, NamedTuple

from pennylane_flo._checks import checked_integer
from pennylane_flo.hardware._machine import Machine, machine_of

_CHEAP_BEAM, _ROOMY_BEAM = 1000, 400
"""The most unfinished lines that the search follows at once, in its first and its second try."""


def best_line(backend: Any, n: int) -> list[int]:
    """Find a line of ``n`` coupled qubits with low two-qubit and read-out errors.

    A random circuit on ``n`` wires uses each coupler about ``n`` times and reads each qubit once.
    The search looks for the line on which such a circuit is the most likely to meet no error. It
    never takes a *dead* coupler, which is one with a reported error of 1. It takes a few seconds
    at most, and one calibration always gives the same line.

    Args:
        backend: A Qiskit backend, or the ``AwsDevice`` of a Braket machine. No job is sent to it.
        n: The number of qubits.

    Returns:
        The physical qubits in their order along the line, for Qiskit's ``initial_layout``.

    Raises:
        ValueError: If no line of ``n`` qubits without a dead coupler is found.

    Example:
        >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
        >>> from pennylane_flo.hardware import best_line
        >>> best_line(FakeManilaV2(), 2)
        [3, 4]
    """
    n = checked_integer(n, "n")
    machine = machine_of(backend)
    if (line := find_line(machine, n)) is None:
        raise ValueError(f"{no_line(machine, n)} Ask for fewer qubits, or take another backend.")
    return line


def no_line(machine: Machine, n: int) -> str:
    """The sentence that says why :func:`find_line` found nothing."""
    if n > len(machine.graph):
        return f"{machine.name} has {len(machine.graph)} qubits, too few for a line of {n}."
    if dead := machine.dead_couplers():
        return (
            f"No line of {n} qubits without a dead coupler was found on {machine.name}, which "
            f"reports an error of 1 for {', '.join(map(str, dead))}."
        )
    return f"No line of {n} coupled qubits was found on {machine.name}."


def find_line(machine: Machine, n: int) -> list[int] | None:
    """The best line that a beam search finds among the working couplers."""
    graph = machine.working_graph()
    qubits = [qubit for qubit in graph if machine.readout_error(qubit) < 1]
    if n > len(qubits):
        return None
    graph = graph.subgraph(qubits)
    is_complete = graph.size() == len(qubits) * (len(qubits) - 1) // 2
    if is_complete and len(set(map(machine.coupler_error, graph.edges))) < 2:
        return sorted(sorted(qubits, key=machine.readout_error)[:n])  # Any order is as good.

    index = {qubit: k for k, qubit in enumerate(qubits)}
    readout = [-log1p(-machine.readout_error(qubit)) for qubit in qubits]
    steps = [
        {
            index[other]: readout[index[other]] - n * log1p(-machine.coupler_error((qubit, other)))
            for other in graph[qubit]
        }
        for qubit in qubits
    ]
    search = _Search(readout, steps, n)
    # If the line must fill most of the chip, all cheap beginnings may cut off too much of it.
    path = search.run(search.cheapest) or search.run(search.roomiest)
    return None if path is None else [qubits[k] for k in min(path, path[::-1])]


class _Beginning(NamedTuple):
    """An unfinished line. Its ``room`` is a bit mask of the qubits that it can reach."""

    cost: float
    path: tuple[int, ...]
    room: int


class _Search:
    """Grows lines of ``n`` qubits, one qubit at a time.

    Beginning at qubit k costs ``first[k]``, and going on from there to j costs ``steps[k][j]``.
    """

    def __init__(self, first: Sequence[float], steps: Sequence[dict[int, float]], n: int) -> None:
        self._first, self._steps, self._n = first, steps, n
        self._neighbours = [sum(1 << k for k in step) for step in steps]

    def run(
        self, select: Callable[[Iterator[_Beginning]], list[_Beginning]]
    ) -> tuple[int, ...] | None:
        """The cheapest line that is left if ``select`` thins out the beginnings of each length."""
        everything = (1 << len(self._first)) - 1
        beam = [
            _Beginning(cost, (k,), self._reachable(k, everything ^ (1 << k)))
            for k, cost in enumerate(self._first)
        ]
        for _ in range(self._n - 1):
            beam = select(self._extended(beam))
        return min(beam).path if beam else None

    def cheapest(self, beginnings: Iterator[_Beginning]) -> list[_Beginning]:
        """Those with the lowest errors."""
        return list(islice(beginnings, _CHEAP_BEAM))

    def roomiest(self, beginnings: Iterator[_Beginning]) -> list[_Beginning]:
        """Those that can reach the most qubits outside blind alleys."""
        return nlargest(_ROOMY_BEAM, beginnings, key=self._open_room)

    def _extended(self, beam: list[_Beginning]) -> Iterator[_Beginning]:
        """The beginnings with one more qubit that still have room to finish, cheapest first.

        Two with the same end and the same room go on alike, so only the cheaper one is given.
        """
        candidates = sorted(
            (cost + step, path, end, room)
            for cost, path, room in beam
            for end, step in self._steps[path[-1]].items()
            if room >> end & 1
        )
        seen = set()
        for cost, path, end, room in candidates:
            is_fork = (self._neighbours[path[-1]] & room).bit_count() > 1
            room ^= 1 << end
            if is_fork:
                room = self._reachable(end, room)
            if len(path) + 1 + room.bit_count() >= self._n and (end, room) not in seen:
                seen.add((end, room))
                yield _Beginning(cost, (*path, end), room)

    def _reachable(self, start: int, free: int) -> int:
        """The ``free`` qubits to which a way over free qubits leads from ``start``."""
        unseen, frontier = free, self._neighbours[start] & free
        while frontier:
            unseen &= ~frontier
            k = frontier.bit_length() - 1
            frontier = (frontier ^ (1 << k)) | (self._neighbours[k] & unseen)
        return free ^ unseen

    def _open_room(self, beginning: _Beginning) -> int:
        """The number of qubits in its room, after those with one neighbour are peeled off."""
        end = 1 << beginning.path[-1]
        room = unchecked = beginning.room
        while unchecked:
            k = unchecked.bit_length() - 1
            unchecked ^= 1 << k
            if (self._neighbours[k] & (room | end)).bit_count() < 2:
                room ^= 1 << k
                unchecked |= self._neighbours[k] & room
        return room.bit_count()
