"""The Slater determinant template."""

from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from pennylane_flo._checks import check_entries, checked_integer, checked_width
from pennylane_flo.sampler import nearest_orbitals, slater_circuit, slater_phase
from pennylane_flo.templates._base import (
    ArrayTemplate,
    bit_flips,
    constant,
    covering,
    decomposed_wires,
)


class SlaterDeterminant(ArrayTemplate):
    """Prepare ``b†_0 b†_1 … |0>``, with ``b†_j = Σ_p orbitals[p, j] a†_p``, on wires in ``|0>``.

    The amplitude of a bit string is the determinant of the rows of ``orbitals`` at its ones, global
    phase included, as in :meth:`Shadow.overlap <pennylane_flo.shadows.Shadow.overlap>`. For ``k``
    particles it decomposes into ``k`` flips and at most ``k (n - k)`` ``SingleExcitation`` gates on
    neighbouring wires, with phases between them. Only ``flo.matchgate`` differentiates by the
    orbitals.

    Like ``qp.StatePrep``, it does not reset its wires. ``flo.matchgate`` refuses it after another
    gate on them, and other devices apply its gates to whatever state they find. ``qp.adjoint``
    applies the inverse of those gates.

    Args:
        orbitals: A real or complex matrix with a row for each wire and an orthonormal column for
            each particle, with an optional leading batch axis. Rounding, as to float32, is removed.
        wires: The wires, in the order of the fermionic modes.

    Example:
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> @qp.qnode(qp.device("flo.matchgate", wires=2))
        ... def one_particle():
        ...     flo.SlaterDeterminant([[0.6], [0.8j]], wires=[0, 1])
        ...     return qp.probs()
        >>> one_particle().round(10)
        array([0.  , 0.64, 0.36, 0.  ])
    """

    ndim_params = (2,)
    _argument = "orbitals"
    _may_be_complex = True

    def __init__(self, orbitals: TensorLike, wires: WiresLike) -> None:
        wires = self._checked_wires(wires)
        super().__init__(self._checked(orbitals, len(wires)), wires=wires)

    @staticmethod
    def shape(n: int, particles: int = 1) -> tuple[int, ...]:
        """The shape of ``orbitals`` on ``n`` wires, without a batch axis."""
        n, particles = checked_width(n), checked_integer(particles, "particles", 0)
        if particles > n:
            raise ValueError(f"particles must be at most the {n} wires; got {particles}.")
        return n, particles

    def _check_shape(self, shape: tuple[int, ...], n: int, name: str) -> None:
        if len(shape) not in (2, 3) or shape[-2] != n or shape[-1] > n or shape[0] == 0:
            raise ValueError(
                f"{name} must have shape ({n}, k) on {n} wires, with one column for each of "
                f"k <= {n} particles, or that with a leading batch axis of at least one; "
                f"got {shape}."
            )

    def _check_values(self, values: np.ndarray, name: str) -> None:
        nearest_orbitals(values, name)

    @staticmethod
    def compute_decomposition(orbitals: TensorLike, wires: WiresLike) -> list[Operator]:
        """``X`` gates, then ``SingleExcitation`` and ``RZ``, then a ``GlobalPhase``."""
        wires = decomposed_wires("SlaterDeterminant", wires)
        values, member = constant_orbitals(orbitals)
        circuit = slater_circuit(values)
        gates = bit_flips(circuit.bits, wires)
        for q, (angle, phase) in circuit.pairs + circuit.sweeps:
            gates.append(qp.SingleExcitation(angle[member], wires[q : q + 2]))
            if phase.any():
                gates.append(qp.RZ(phase[member], [wires[q + 1]]))
        turned = (circuit.bits & ~circuit.bits.all(axis=0)).sum(axis=1)
        overall = slater_phase(circuit, values) + np.pi / 2 * turned
        if overall.any():
            gates.append(qp.GlobalPhase(-overall[member], wires[:1]))
        return covering(gates, wires, None if member == 0 else len(values))


def constant_orbitals(orbitals: TensorLike) -> tuple[np.ndarray, int | slice]:
    """The orbitals as a batch of numbers, and the index that restores their own batch shape."""
    ansatz = "HaarPassiveFLO after a BasisState (passive_angles gives a start)"
    values = constant(orbitals, "SlaterDeterminant", "orbitals", ansatz)
    values = nearest_orbitals(values, "SlaterDeterminant: orbitals")
    if values.ndim == 2:
        return values[None], 0
    check_entries(2 * len(values) * values.shape[1] ** 2, "This batch of SlaterDeterminant")
    return values, slice(None)


def _resources(num_wires: int, batched: bool) -> dict[Any, int]:
    """The counts at half filling, which are the highest."""
    half = max(num_wires // 2, 1)
    return {
        **dict.fromkeys([qp.SingleExcitation, qp.RZ], half * (num_wires - half) or 1),
        **dict.fromkeys([qp.PauliX, qp.Identity, *([qp.RX] if batched else [])], half),
        qp.GlobalPhase: 1,
    }


@qp.register_resources(_resources, exact=False)
def _rule(orbitals: TensorLike, wires: WiresLike) -> None:
    SlaterDeterminant.compute_decomposition(orbitals, wires)


qp.add_decomps(SlaterDeterminant, _rule)
