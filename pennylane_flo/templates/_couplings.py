"""Matchgate circuits as Z rotations and couplings, each of which costs two entanglers."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.typing import TensorLike

from pennylane_flo._pennylane import concrete, is_differentiated, per_gate
from pennylane_flo.sampler import active_positions, passive_gates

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


Step = Phase | Coupling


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
    """``SingleExcitation`` on wires ``q, q + 1``: one coupling between quarter turns."""
    return [Phase(q, -np.pi / 2), Coupling(q, angle / 2, angle / 2), Phase(q, np.pi / 2)]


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
    if is_differentiated(angles) or qp.math.requires_grad(angles):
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


def entangled(steps: list[Step], wires: list, entangler: str) -> list[Operator]:
    """Gates for ``steps``, up to a global phase. Z rotations in a row become one gate."""
    if entangler == "IsingXX":
        return _with_ising(steps, wires)
    # Between RX(π/2) and its inverse, Z reads -Y, and XX and YY read XX and ZZ. Those two are
    # X on the control and Z on the target between CNOTs. Odd wires are always the targets, so
    # Hadamards at their two ends turn every CNOT into a CZ.
    gate = getattr(qp, entangler)
    coupled = {step.q + i for step in steps if isinstance(step, Coupling) for i in (0, 1)}
    flipped = {q for q in coupled if entangler == "CZ" and q % 2}
    gates = [qp.RX(np.pi / 2, [wires[q]]) for q in sorted(coupled)]
    gates += [qp.Hadamard([wires[q]]) for q in sorted(flipped)]
    for step in _merged(steps):
        if isinstance(step, Phase):
            if step.q not in coupled:
                gates.append(qp.RZ(step.angle, [wires[step.q]]))
            else:
                angle = step.angle if step.q in flipped else -step.angle
                gates.append(qp.RY(angle, [wires[step.q]]))
            continue
        control, target = wires[step.q + step.q % 2], wires[step.q + 1 - step.q % 2]
        gates += [gate([control, target]), qp.RX(step.xx, [control])]
        if step.yy is not None:
            gates.append((qp.RX if flipped else qp.RZ)(step.yy, [target]))
        gates.append(gate([control, target]))
    gates += [qp.Hadamard([wires[q]]) for q in sorted(flipped)]
    return gates + [qp.RX(-np.pi / 2, [wires[q]]) for q in sorted(coupled)]


def _with_ising(steps: list[Step], wires: list) -> list[Operator]:
    only_xx: list[Step] = []
    for step in steps:
        only_xx.append(step)
        if isinstance(step, Coupling) and step.yy is not None:
            q = step.q
            only_xx += [Phase(q, np.pi / 2), Phase(q + 1, np.pi / 2), Coupling(q, step.yy)]
            only_xx += [Phase(q, -np.pi / 2), Phase(q + 1, -np.pi / 2)]
    return [
        qp.RZ(step.angle, [wires[step.q]])
        if isinstance(step, Phase)
        else qp.IsingXX(step.xx, wires[step.q : step.q + 2])
        for step in _merged(only_xx)
    ]


def _merged(steps: list[Step]) -> Iterator[Step]:
    pending: dict[int, Any] = {}
    for step in steps:
        if isinstance(step, Phase):
            pending[step.q] = pending[step.q] + step.angle if step.q in pending else step.angle
        else:
            yield from (Phase(q, pending.pop(q)) for q in (step.q, step.q + 1) if q in pending)
            yield step
    yield from (Phase(q, pending[q]) for q in sorted(pending))
