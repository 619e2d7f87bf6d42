"""The step for a gate that is not Gaussian: a short sum of products of forms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pennylane_flo._evaluation._forms import Forms, Level
from pennylane_flo._kernels import Terms
from pennylane_flo._program import Cone, Product, is_odd_on, monomials_of
from pennylane_flo.gaussian import Circuit, Step


@dataclass(frozen=True, eq=False)
class Branching(Step):
    """A step that splits the circuit into several Gaussian ones."""

    origin: int
    cone: Cone


def is_branching(circuit: Circuit) -> bool:
    """Whether any step is not Gaussian."""
    return any(isinstance(step, Branching) for step in circuit.steps)


def gaussian_part(circuit: Circuit) -> Circuit:
    """The circuit without its branching steps, which serves what is outside their reach."""
    return circuit._replace(steps=tuple(s for s in circuit.steps if not isinstance(s, Branching)))


def seen_by(circuit: Circuit, mask: int) -> tuple[int, ...]:
    """The indices of the branching steps that words within the mask depend on."""
    steps = enumerate(circuit.steps)
    return tuple(k for k, step in steps if isinstance(step, Branching) and step.cone.reach & mask)


@dataclass(frozen=True, eq=False)
class ExpansionStep(Branching):
    """The sum of ``products`` on a chain of ``n`` wires, weighted by ``values[batch, product]``.

    ``in_block`` says that it only serves to make an input block of definite parity.
    """

    products: Sequence[Product]
    n: int
    in_block: bool = False

    def is_odd_on(self, wires: range) -> bool:
        """Whether it can change the parity of these wires."""
        return any(is_odd_on(product.word, wires) for product in self.products)

    def level(self, time: int) -> Level:
        """This step of a circuit without a batch, as its ``time``-th."""
        modes, matrix, terms, phases = self._spelling
        return Level([Forms(time, modes, matrix)], terms, self.values[0] * phases)

    @cached_property
    def _spelling(self) -> tuple[np.ndarray, np.ndarray | None, Terms, np.ndarray]:
        return spelled(self.products, self.n)


def spelled(
    products: Sequence[Product], n: int
) -> tuple[np.ndarray, np.ndarray | None, Terms, np.ndarray]:
    """The modes, the forms on them, each product's forms, and the phase that it has over those.

    A wire with the modes ``c, d`` has the four forms ``c, d, (c - i d)/2, (c + i d)/2``, numbered
    on from four times its position. The projector on ``Z = ±1`` is ``c`` times the third or fourth.
    """
    monomials, signs = monomials_of([own.word for own in products], n)
    phases = signs * np.array([1, -1j, -1, 1j])[monomials.degrees // 2 % 4]
    numbers = np.split(monomials.modes + monomials.modes // 2 * 2, monomials.offsets[1:-1])
    for k, own in enumerate(products):
        for position, value in own.projectors:
            c, d = (4 * position + j in numbers[k] for j in (0, 1))
            phases[k] *= 1j * value if d else 1  # As d = i c Z.
            new = [4 * position] * (c == d) + [4 * position + (2 if value > 0 else 3)]
            numbers[k] = np.union1d(numbers[k][numbers[k] // 4 != position], new)
    used, rows = np.unique(np.concatenate(numbers), return_inverse=True)
    terms = Terms(len(used), np.cumsum([0, *map(len, numbers)]), rows)
    wires, kinds = np.divmod(used, 4)
    if (kinds < 2).all():
        return 2 * wires + kinds, None, terms, phases
    modes = np.union1d(2 * wires, 2 * wires[kinds > 0] + 1)
    first, second = np.array([[1, 0, 0.5, 0.5], [0, 1, -0.5j, 0.5j]])[:, kinds, None]
    matrix = first * (modes == 2 * wires[:, None]) + second * (modes == 2 * wires[:, None] + 1)
    return modes, matrix, terms, phases
