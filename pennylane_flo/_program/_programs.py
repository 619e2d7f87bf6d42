"""A program, and what may stand in its way."""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

from pennylane_flo._program._instructions import Instruction, Probe
from pennylane_flo._program._requests import Request, is_diagonal, wires_of
from pennylane_flo._program._views import View
from pennylane_flo.gaussian import Inexact

DIRECTION_ROUNDING = 1e-11
"""How far from its plane or axis a long product of one-qubit gates may leave a direction."""


class Goal(Enum):
    """What a program is run for, and so what a pass must preserve."""

    MEANS = auto()
    """Exact values in the mixture that the instructions make of the vacuum."""
    SHOTS = auto()
    """Shots of that mixture."""
    RUNS = auto()
    """Exact values on each run, in which every channel applies one of its own Kraus operators."""
    UNITARY = auto()
    """The product of the instructions, up to a phase."""


class Program(NamedTuple):
    """Instructions on ``n`` wires, which end with a probe, and the requests that probes name.

    Attributes:
        rounding: The angle below which a pass takes a tilt for rounding.
        neighbours: The pairs of wires that Clifford gates joined, before a pass moved those.
        rings: Once the wires are in the order of the chain, the rows of them that are rings.
        inputs: Once the ends are peeled, the one-qubit gates that come first on some wires.
        outputs: The same for those that come last, just before the last probe.
        near_miss: The small angle by which it misses being Gaussian, if that was noticed.
        slack: The largest tilt or amplitude that a pass has taken for rounding, or blurred by it.
    """

    n: int
    instructions: Sequence[Instruction]
    requests: Sequence[Request] = ()
    goal: Goal = Goal.MEANS
    rounding: float = DIRECTION_ROUNDING
    neighbours: Sequence[tuple[int, ...]] = ()
    rings: Sequence[range] = ()
    inputs: Mapping[int, Sequence[Instruction]] = {}
    outputs: Mapping[int, Sequence[Instruction]] = {}
    near_miss: float | None = None
    slack: float = 0.0

    def with_instructions(self, instructions: Sequence[Instruction]) -> "Program":
        """The same program with other instructions."""
        return self._replace(instructions=instructions)

    @property
    def last_probe(self) -> Probe:
        """The probe at the end."""
        probe = self.instructions[-1]
        assert isinstance(probe, Probe)
        return probe

    def __str__(self) -> str:
        from pennylane_flo._program._printer import printed

        return printed(self)


def probe_for(requests: Sequence[Request], indices: Sequence[int]) -> Probe:
    """The probe that reads the wires of some of the requests as they are."""
    wires = sorted({wire for k in indices for wire in wires_of(requests[k])})
    diagonal = all(is_diagonal(requests[k]) for k in indices)
    return Probe(tuple(indices), View({wire: wire for wire in wires}), diagonal, tuple(wires))


def whole_probe(n: int) -> Probe:
    """A probe that reads all of every wire, so that the whole state or unitary is kept."""
    return Probe((), View({wire: wire for wire in range(n)}), False, tuple(range(n)))


class Advice(Enum):
    """The kind of way out that a refusal goes on with."""

    NONE = auto()
    OTHER_DEVICE = auto()
    """The reason is about one gate, which only a general simulator takes."""
    RANDOM_RUNS = auto()
    """There is no exact mean, but shots or trajectories may serve."""
    FEWER_TERMS = auto()
    """The work is past the device's limit."""


class Obstacle(Inexact):
    """Why a program cannot be run. Passes and evaluators return it, and formulas raise it.

    Args:
        reason: A template. ``{0}``, ``{1}`` stand for the user's operations at the origins in
            ``gates``, and ``{device}`` for the general simulator that takes the circuit.
        terms: For ``Advice.FEWER_TERMS``, a ``max_terms`` that would do, unless none should.

    Attributes:
        requests: The indices of the requests that it stands in the way of, once they are known.
    """

    def __init__(
        self,
        reason: str,
        *gates: Sequence[int],
        advice: Advice = Advice.NONE,
        terms: int | None = None,
    ) -> None:
        super().__init__(reason)
        self.reason, self.gates, self.advice, self.terms = reason, gates, advice, terms
        self.requests: Sequence[int] = ()


def unfit_gate(origin: int, reason: str) -> Obstacle:
    """The obstacle of one gate that has no place in the program."""
    return Obstacle(reason, [origin], advice=Advice.OTHER_DEVICE)
