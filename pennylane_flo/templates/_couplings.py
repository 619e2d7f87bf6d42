"""Matchgate circuits as Z rotations and couplings, each of which is one block of entanglers."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pennylane as qp
from pennylane.typing import TensorLike

from pennylane_flo._pennylane import concrete, is_differentiated, per_gate
from pennylane_flo.sampler import CliffordCircuit, active_positions, passive_gates

_SINGULAR = 1e-3
"""This near to a singular point, the derivatives of a turnover lose too many digits."""


class Phase(NamedTuple):
    """``RZ(angle)`` on wire ``q``."""

    q: int
    angle: TensorLike


class Coupling(NamedTuple):
    """``IsingXX(xx) IsingYY(yy)`` on wires ``q, q + 1``; ``yy`` may be absent."""

    q: int
    xx: TensorLike
    yy: TensorLike | None = None


class Hop(Coupling):
    """A coupling with ``xx == yy`` at any value of the angles, so that it keeps the particles."""


Step = Phase | Coupling


def is_trained(angles: TensorLike) -> bool:
    """Whether a gradient by ``angles`` may be wanted.

    A JAX array does not say. PennyLane's gradient transforms build the circuit once with the array
    and once with a tracer, and need the same gates both times.
    """
    return (
        qp.math.get_interface(angles) == "jax"
        or is_differentiated(angles)
        or qp.math.requires_grad(angles)
        or concrete(angles) is None
    )


def active_steps(angles: TensorLike, n: int, layout: str) -> Iterator[Step]:
    """An active circuit, gate by gate."""
    for angle, j in zip(per_gate(angles), active_positions(n, layout).tolist(), strict=True):
        yield Coupling(j // 2, angle) if j % 2 else Phase(j // 2, angle)


def passive_steps(angles: TensorLike, n: int, layout: str) -> Iterator[Step]:
    """A passive circuit, gate by gate."""
    wire, is_pair = passive_gates(n, layout)
    for angle, q, pair in zip(per_gate(angles), wire.tolist(), is_pair, strict=True):
        yield from excitation_steps(q, angle) if pair else [Phase(q, angle)]


def excitation_steps(q: int, angle: TensorLike) -> list[Step]:
    """``SingleExcitation`` on wires ``q, q + 1``: one hop between quarter turns."""
    return [Phase(q, -np.pi / 2), Hop(q, angle / 2, angle / 2), Phase(q, np.pi / 2)]


def paired_steps(angles: TensorLike, n: int) -> Iterator[Step]:
    """A ``paired`` circuit, with one coupling per block of XX, Z, Z, XX.

    The turnover that does this has exact values everywhere, but no derivative at its singular
    points. So a trainable block that is, or may be, near one keeps its two couplings.
    """
    plain = list(active_steps(angles, n, "paired"))
    values = concrete(angles)
    if values is None or n == 1:
        yield from plain
        return
    blocks = np.arange(n * (n - 1) // 2)
    regular = np.ones(blocks.size, dtype=bool)
    if is_trained(angles):
        for w, x, y, z in _sectors(values, blocks):
            distance = np.minimum(np.hypot(w, z), np.hypot(x, y))
            regular &= np.atleast_2d(distance).min(axis=0) > _SINGULAR
    turned = zip(*map(per_gate, _turnover(angles, blocks[regular])), strict=True)
    for block, is_regular in enumerate(regular):
        steps = plain[4 * block : 4 * block + 4]
        if is_regular:
            steps = _turned_steps(steps[0].q, *next(turned))
        yield from steps
    yield from plain[-n:]


def block_steps(q: int, angles: np.ndarray, turned: bool) -> list[Step]:
    """A constant block of XX, Z, Z, XX on wires ``q, q + 1``; if ``turned``, as one coupling."""
    first, left, right, last = angles
    if turned and first.any() and last.any():
        return _turned_steps(q, *(angle[..., 0] for angle in _turnover(angles.T, np.arange(1))))
    return [Coupling(q, first), Phase(q, left), Phase(q + 1, right), Coupling(q, last)]


def clifford_steps(circuit: CliffordCircuit) -> list[Step]:
    """A batch of one circuit in the ``paired`` layout, less its last ``X`` gates.

    Two exchanges in a row on one pair have a quarter turn on each wire between them. That makes
    the second YY, and both together a hop.
    """
    steps: list[Step] = []
    latest: dict[int, int] = {}  # For each wire, the index of its last coupling.
    for j in circuit.positions[circuit.used[0]].tolist():
        q = j // 2
        if j % 2 == 0:
            steps.append(Phase(q, np.pi / 2))
        elif q in latest and latest[q] == latest.get(q + 1):
            steps[latest[q]] = Hop(q, np.pi / 2, np.pi / 2)
        else:
            latest[q] = latest[q + 1] = len(steps)
            steps.append(Coupling(q, np.pi / 2))
    return steps + [Phase(q, np.pi) for q in np.flatnonzero(circuit.z[0]).tolist()]


def without_idle(steps: Iterable[Step]) -> list[Step]:
    """The steps of constant angles that do something."""
    return [step for step in steps if any(np.any(angle) for angle in step[1:])]


def _turned_steps(q: int, *angles: TensorLike) -> list[Step]:
    left, right, xx, yy, last_left, last_right = angles
    before = [Phase(q, left), Phase(q + 1, right)]
    return [*before, Coupling(q, xx, yy), Phase(q, last_left), Phase(q + 1, last_right)]


def _sectors(angles: TensorLike, blocks: np.ndarray) -> Iterator[tuple[TensorLike, ...]]:
    """The blocks on even, then odd, parity: ``RX RZ RX = w - i (x X + y Y + z Z)``."""
    first, left, right, last = (angles[..., 4 * blocks + gate] for gate in range(4))
    cos, sin = qp.math.cos, qp.math.sin
    total, change = (last + first) / 2, (last - first) / 2
    for middle in ((left + right) / 2, (left - right) / 2):
        c, s = cos(middle), sin(middle)
        yield c * cos(total), c * sin(total), -s * sin(change), s * cos(change)


def _turnover(angles: TensorLike, blocks: np.ndarray) -> list[TensorLike]:
    """The angles of Z, Z, XX, YY, Z, Z that equal XX, Z, Z, XX: Euler angles in each sector."""
    sectors = []
    for w, x, y, z in _sectors(angles, blocks):
        total, change = qp.math.arctan2(z, w), qp.math.arctan2(y, x)
        tilt = 2 * qp.math.arctan2(qp.math.sqrt(x * x + y * y), qp.math.sqrt(w * w + z * z))
        sectors.append((total - change, tilt, total + change))
    before, (xx, minus_yy), after = (
        ((even + odd) / 2, (even - odd) / 2) for even, odd in zip(*sectors, strict=True)
    )
    return [*before, xx, -minus_yy, *after]
