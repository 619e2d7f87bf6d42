"""Moves Clifford gates to the end of a program, and into the views of its probes.

After the Clifford gates ``C``, a rotation about the word ``P`` is one about ``C† P C`` before them.
The same holds for the errors of a channel, and for what is measured. This preserves every run.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from math import inf
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._program import (
    ANGLE_ROUNDING,
    NO_ORIGIN,
    ByWords,
    Instruction,
    KrausChannel,
    Measurement,
    PauliNoise,
    Probe,
    Program,
    Rotation,
    SignedWord,
    Word,
    images_by,
    rewritten,
    rotations_of,
    support,
    turned_channel,
    turning_words,
)

if TYPE_CHECKING:
    import stim


class _Tableau:
    """The product ``C`` of the Clifford gates so far, as Stim's tableau of its inverse."""

    def __init__(self, n: int) -> None:
        import stim  # It would add to the start-up time of every program.

        self._tableau = stim.Tableau(n)
        self._outputs = {
            X: self._tableau.x_output,
            Y: self._tableau.y_output,
            Z: self._tableau.z_output,
        }
        self._parsed: dict[str, SignedWord] = {}

    def absorb(self, gate: Rotation) -> None:
        self._tableau.prepend(*_inverse_tableau(gate.words, gate.turns))

    def image(self, word: Word) -> SignedWord:
        """``C† word C``."""
        if not word:
            return 1.0, word
        string = self._outputs[word[0][1]](word[0][0])
        for wire, letter in word[1:]:
            string *= self._outputs[letter](wire)
        if (image := self._parsed.get(text := str(string))) is None:
            image = self._parsed[text] = _parsed(text)
        return image


def _parsed(text: str) -> SignedWord:
    codes = np.frombuffer(text.encode(), np.uint8)[1:]
    [wires] = (codes != ord("_")).nonzero()
    letters = codes[wires] - (ord("X") - 1)
    word = tuple(zip(wires.tolist(), letters.tolist(), strict=True))
    return -1.0 if text[0] == "-" else 1.0, word


@lru_cache(maxsize=2**14)
def _inverse_tableau(
    words: tuple[Word, ...], turns: tuple[int, ...]
) -> tuple["stim.Tableau", tuple[int, ...]]:
    import stim

    targets = support(words)
    places = {wire: k for k, wire in enumerate(targets)}
    lines = [f"I {len(targets) - 1}"]
    for word, count in zip(words, turns, strict=True):
        lines += ["SPP_DAG " + "*".join(f"{'IXYZ'[l]}{places[w]}" for w, l in word)] * count
    return stim.Tableau.from_circuit(stim.Circuit("\n".join(lines))), targets


def pulled_back(program: Program, moved: Collection[int]) -> Program | None:
    """The program without the Clifford gates at the indices ``moved``.

    There is none if a measurement, a template or a channel would be spread over other wires.
    """
    if not moved:
        return program
    tableau, last = _Tableau(program.n), len(program.instructions) - 1
    images = images_by(tableau.image)
    gates: list[Instruction] = []
    pairs = list(program.neighbours)
    for k, gate in enumerate(program.instructions):
        if k in moved and type(gate) is Rotation:
            tableau.absorb(gate)
            if len(gate.wires) == 2:
                pairs.append(gate.wires)
        elif type(gate) is Rotation or isinstance(gate, ByWords):
            gates.append(rewritten(gate, images))
            if type(gate) is Measurement and len(gates[-1].wires) > 1:
                return None
        elif isinstance(gate, Probe):
            gates += _moved_probe(gate, tableau, k == last)
        elif (wrapped := _moved_whole(gate, tableau)) is not None:
            gates += wrapped
        else:
            return None
    return program._replace(instructions=gates, neighbours=pairs)


def _moved_whole(gate: Instruction, tableau: _Tableau) -> list[Instruction] | None:
    """An instruction that has no words, between the one-qubit gates that ``C`` is on its wires."""
    images = [[tableau.image(((wire, letter),)) for letter in (X, Z)] for wire in gate.wires]
    if any(len(word) > 1 for pair in images for _, word in pair):
        return None
    wires = tuple(z[1][0][0] for _, z in images)
    if isinstance(gate, KrausChannel):
        return [turned_channel(gate, _exchange(*images[0]).T, wires[0])]
    before = [turn for x, z in images for turn in _exchanging_gates(x, z)]
    return [*before, gate._replace(wires=wires), *_undone(before)]


def _moved_probe(probe: Probe, tableau: _Tableau, is_last: bool) -> list[Instruction]:
    view = probe.view
    ports = sorted({*view.places.values(), *(w for gate in view.bit_gates for w in gate.wires)})

    def image(port: int, letter: int) -> SignedWord:
        sign, word = view.pulled_back(((port, letter),))
        factor, word = tableau.image(word)
        return sign * factor, word

    images = {port: (image(port, X), image(port, Z)) for port in ports}
    read = [z for _, z in images.values()]
    if not probe.diagonal:
        read += [x for x, _ in images.values()]
    wires = support(tuple(word for _, word in read))
    if any(len(word) > 1 for _, word in read):
        return [probe._replace(view=view._replace(cliffords=images), wires=wires)]

    before: list[Rotation] = []
    for x, z in images.values():
        [(wire, letter)] = z[1]
        before += _exchanging_gates((1.0, ((wire, letter % 3 + 1),)) if probe.diagonal else x, z)
    numbers = {port: z[1][0][0] for port, (_, z) in images.items()}
    local = probe._replace(view=view._replace(cliffords=None).renumbered(numbers), wires=wires)
    return [*before, local, *([] if is_last else _undone(before))]


def _exchange(x: SignedWord, z: SignedWord) -> np.ndarray:
    """The Bloch rotation after which X and Z are what these signed letters are before it."""
    first, last = (sign * np.eye(3)[word[0][1] - 1] for sign, word in (x, z))
    return np.array([first, np.cross(last, first), last])


@lru_cache(maxsize=2**14)
def _exchanging_gates(x: SignedWord, z: SignedWord) -> list[Rotation]:
    return rotations_of(_exchange(x, z), z[1][0][0], NO_ORIGIN, ANGLE_ROUNDING)


def _undone(gates: Sequence[Rotation]) -> list[Rotation]:
    return [
        gate._replace(weights=(-1.0,), turns=gate.turns and (-gate.turns[0] % 4,))
        for gate in reversed(gates)
    ]


def all_cliffords(program: Program) -> frozenset[int]:
    """The indices of all the Clifford gates."""
    return frozenset(
        k
        for k, gate in enumerate(program.instructions)
        if type(gate) is Rotation and gate.turns is not None and gate.condition is None
    )


def entangles(gate: Instruction) -> bool:
    """Whether it is a Clifford gate that is no product of one-qubit gates."""
    if type(gate) is not Rotation or gate.turns is None or len(gate.wires) == 1:
        return False
    return any(len(word) > 1 for word in turning_words(gate))


class _Entangler(NamedTuple):
    """A Clifford gate that may open or close a bracket.

    Attributes:
        passed: How many gates that are not Clifford its wires have seen so far.
        written: The words that it turns about.
        early: Those words as they read before all one-qubit Clifford gates.
    """

    passed: int
    written: frozenset[Word]
    early: frozenset[Word]


_ROUNDS = (*((widest, False) for widest in (1, 2, 4, 8, inf)), (4, True))
"""How many gates a bracket may hold, and whether a quarter turn may be among them."""


def brackets(program: Program) -> frozenset[int]:
    """The Clifford gates that do not entangle, and those that undo each other like brackets.

    The tightest brackets are paired first, so that a stray gate does not take another's partner.
    At last, quarter turns that keep two equal gates apart count as the content of their bracket.
    """
    gates, cliffords = program.instructions, all_cliffords(program)
    unpaired, contents = _entanglers(gates, cliffords), set[int]()
    for widest, holds_turns in _ROUNDS:
        stacks: dict[int, list[int]] = defaultdict(lambda: [-1])
        for k, last in list(unpaired.items()):
            wires = gates[k].wires
            top, *others = {stacks[wire][-1] for wire in wires}
            first = None if others else unpaired.get(top)
            if first is None or last.passed - first.passed > widest:
                closes = False
            elif first.early == last.early:
                closes = True
            elif closes := holds_turns and first.written == last.written:
                inside = (j for j in range(top + 1, k) if set(gates[j].wires) < set(wires))
                contents.update(inside)
            if closes:
                del unpaired[top], unpaired[k]
            for wire in wires:
                if closes:
                    stacks[wire].pop()
                else:
                    stacks[wire].append(k)
    return cliffords.difference(unpaired, contents)


def _entanglers(gates: Sequence[Instruction], cliffords: Collection[int]) -> dict[int, _Entangler]:
    """The Clifford gates that entangle, by index."""
    letters: dict[int, list[int]] = defaultdict(lambda: [0, X, Y, Z])
    counts: dict[int, int] = defaultdict(int)
    found = {}
    for k, gate in enumerate(gates):
        if k not in cliffords or type(gate) is not Rotation:
            for wire in gate.wires:
                counts[wire] += 1
            continue
        words = turning_words(gate)
        if entangles(gate):
            early = frozenset(tuple((w, letters[w][l]) for w, l in word) for word in words)
            found[k] = _Entangler(sum(counts[wire] for wire in gate.wires), frozenset(words), early)
            continue
        for ((wire, axis),) in words:
            a, b, before = axis % 3 + 1, (axis + 1) % 3 + 1, letters[wire]
            before[a], before[b] = before[b], before[a]
    return found


def last_cliffords(program: Program) -> frozenset[int]:
    """The Clifford gates that only more of them and Pauli noise follow, if any entangles."""
    gates, cliffords = program.instructions, all_cliffords(program)
    last = trailing(program, lambda k: k in cliffords or type(gates[k]) is PauliNoise) & cliffords
    return last if any(entangles(gates[k]) for k in last) else frozenset()


def trailing(program: Program, passes: Callable[[int], bool]) -> frozenset[int]:
    """The indices that ``passes``, and that nothing follows on their wires but more of them."""
    blocked: set[int] = set()
    chosen = set()
    for k in reversed(range(len(program.instructions) - 1)):
        wires = program.instructions[k].wires
        if blocked.isdisjoint(wires) and passes(k):
            chosen.add(k)
        else:
            blocked.update(wires)
            if len(blocked) == program.n:
                break
    return frozenset(chosen)
