"""The user's wire labels: their numbers in a program, and their names in an error."""

from collections.abc import Hashable, Iterable
from itertools import pairwise
from numbers import Integral
from typing import NamedTuple

import numpy as np
from pennylane.exceptions import DeviceError, WireError
from pennylane.pauli import PauliWord
from pennylane.wires import Wires

from pennylane_flo._checks import MAX_WIRES
from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._program import Word

_LETTERS = {"X": X, "Y": Y, "Z": Z}


class Chain:
    """Wire labels in Jordan-Wigner order; a wire's position is its index there."""

    def __init__(self, wires: Iterable[Hashable]) -> None:
        self.labels = tuple(wires)
        self.n = len(self.labels)
        if self.n > MAX_WIRES:
            raise DeviceError(
                f"wires: at most {MAX_WIRES} are supported, the memory limit; got {self.n}."
            )
        self._positions = {label: position for position, label in enumerate(self.labels)}

    @classmethod
    def of(cls, given: Iterable[Hashable] | None, used: Iterable[Hashable]) -> "Chain":
        """The ``given`` order; else the ``used`` wires, sorted if they are all integers."""
        if given is not None:
            return cls((given if isinstance(given, Wires) else Wires(given)).labels)
        labels: list = list(used)
        return cls(sorted(labels) if all(isinstance(w, Integral) for w in labels) else labels)

    def positions(self, wires: Iterable[Hashable]) -> tuple[int, ...]:
        """The position of each label."""
        try:
            return tuple(map(self._positions.__getitem__, wires))
        except KeyError as error:
            raise WireError(
                f"The circuit uses wire {error.args[0]!r}, which is not among the wires "
                f"{abbreviated(self.labels)}."
            ) from None

    def words(self, sentence: Iterable[PauliWord]) -> list[Word]:
        """The words of a Pauli sentence, in its order."""
        positions, words = self._positions, []
        for term in sentence:
            if not positions.keys() >= term.keys():
                self.positions(term)  # Names the unknown wire.
            words.append(tuple(sorted([(positions[w], _LETTERS[l]) for w, l in term.items()])))
        return words


class Name(NamedTuple):
    """How errors name an operation. It holds none of its tensors."""

    name: str
    labels: tuple[Hashable, ...]

    def __str__(self) -> str:
        return f"{self.name} on wires {abbreviated(self.labels)}"


def abbreviated(wires: Iterable[Hashable]) -> str:
    """Wire labels for an error message. Dots stand only for consecutive integers."""
    labels: list = [w.item() if isinstance(w, np.generic) else w for w in wires]
    if len(labels) <= 8:
        return repr(labels)
    runs = [labels[:1]]
    for before, label in pairwise(labels):
        if type(before) is int and label == before + 1:
            runs[-1].append(label)
        else:
            runs.append([label])
    if len(runs) > 4:
        return f"[{', '.join(map(repr, labels[:4]))} and {len(labels) - 4} more]"
    texts = [[repr(label) for label in run] for run in runs]
    parts = (run if len(run) <= 5 else [*run[:3], "...", run[-1]] for run in texts)
    return f"[{', '.join(part for run in parts for part in run)}]"
