"""Postselection: which shots of a shadow count.

Every circuit keeps the parity, and a passive one the particle number. So the shots with the right
value are a shadow of the state's projection on that value. An estimate is then a ratio of two means
over circuits: of the passing shots' sum, and of their number. For the error of that ratio the
failed shots matter too, so a postselected shadow keeps them.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pennylane_flo._checks import checked_integer
from pennylane_flo._protocols import Part


class Selection(NamedTuple):
    """The number of ones, and the product of all Z, that a shot must have. ``None`` is any."""

    particles: int | None = None
    parity: int | None = None

    @classmethod
    def checked(cls, particles: Any, parity: Any, n: int, is_passive: bool) -> "Selection":
        """The selection that the user asks for. A particle number fixes the parity."""
        if parity is not None:
            is_number = isinstance(parity, int | float | np.number) and not isinstance(parity, bool)
            if not is_number or parity not in (1, -1):
                raise ValueError(
                    "parity must be 1 for an even number of particles or -1 for an odd one, as the "
                    f"product of Z on all wires is; got {parity!r}."
                )
            parity = 1 if parity == 1 else -1
        if particles is None:
            return cls(None, parity)
        particles = checked_particles(particles, n)
        if not is_passive:
            raise ValueError(
                'Only "passive" circuits keep the particle number, so this shadow cannot be '
                f"postselected on it. Use postselect(parity={(-1) ** particles}), or pass "
                f"particles={particles} to expval, covariance or rdm."
            )
        if parity == -((-1) ** particles):
            raise ValueError(f"No shot has both particles={particles} and parity={parity}.")
        return cls(particles, (-1) ** particles)

    def __str__(self) -> str:
        if self.particles is not None:
            return f"particles={self.particles}"
        return "no postselection" if self.parity is None else f"parity={self.parity}"

    def narrowed(self, other: "Selection") -> "Selection":
        """The selection of the shots that pass both."""
        if any(None not in pair and pair[0] != pair[1] for pair in zip(self, other, strict=True)):
            raise ValueError(f"No shot has {other}: this shadow is postselected on {self}.")
        return self if other.particles is None and self.parity else other

    def passes(self, part: Part) -> np.ndarray:
        """``[circuit, shot]``: whether the shot passes."""
        if self == EVERY_SHOT:
            return np.ones(part.bits.shape[:2], bool)
        ones = part.bits.sum(axis=2, dtype=np.int32)
        return (
            1 - 2 * (ones % 2) == self.parity if self.particles is None else ones == self.particles
        )

    def split(self, part: Part) -> Iterator[tuple[Part, float]]:
        """The passing shots, in parts whose circuits keep the same share, with that share."""
        if self == EVERY_SHOT:
            yield part, 1.0
            return
        passes = self.passes(part)
        counts = passes.sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            rows = counts == count
            bits = part.bits[rows][passes[rows]].reshape(rows.sum(), count, -1)
            yield Part(part.ensemble, part.circuits[rows], bits), float(count / part.shots)


EVERY_SHOT = Selection()


def checked_particles(particles: Any, n: int) -> int:
    """The user's number of particles, if ``n`` wires can hold it."""
    if (number := checked_integer(particles, "particles", 0)) > n:
        raise ValueError(f"particles must be at most the number of wires, {n}, not {particles}.")
    return number
