"""The Clifford FLO template."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from pennylane_flo._checks import check_choice, check_entries, checked_width
from pennylane_flo._pennylane import concrete
from pennylane_flo.sampler import (
    CLIFFORD_LAYOUTS,
    CliffordCircuit,
    checked_permutation,
    clifford_circuit,
    sample_clifford,
)
from pennylane_flo.templates._base import ArrayTemplate, covering, decomposed_wires, refuse_seed
from pennylane_flo.templates._clifford_gates import clifford_gates, clifford_phase
from pennylane_flo.templates._haar import givens_gate, givens_resources


class CliffordFLO(ArrayTemplate):
    """A matchgate circuit that is also a Clifford circuit: a signed permutation of the Majoranas.

    With no ``permutation`` it draws one uniformly, which is a 3-design of the Haar-random circuits.
    It decomposes into ``CZ`` on neighbouring wires and one-qubit gates that ``default.clifford``
    takes. A batch decomposes into rotations that all its members share.

    Args:
        permutation: ``2n`` integers of determinant +1, with an optional leading batch axis. Entry
            ``i`` is ``±(m + 1)`` where the Majorana matrix has ``O[i, m] = ±1``.
        wires: The wires, in the order of the fermionic modes.
        passive: Whether the circuit must keep the particle number.
        layout: ``"compact"``, which has fewer two-qubit gates and is much shallower, or
            ``"triangle"``, Algorithm 1 of Braccia et al. (arXiv:2505.24212). The two differ by a
            global phase.
        seed: Whatever ``numpy.random.default_rng`` takes, if the permutation is to be drawn.

    Example:
        >>> import pennylane_flo as flo
        >>> flo.CliffordFLO([-2, 1, 3, 4], wires=[0, 1]).decomposition()
        [S(0), I(1)]
    """

    ndim_params = (1,)
    _argument = "permutation"

    def __init__(
        self,
        permutation: TensorLike | None = None,
        wires: WiresLike | None = None,
        *,
        passive: bool = False,
        layout: str = "compact",
        seed: Any = None,
    ) -> None:
        check_choice(layout, "CliffordFLO: layout", CLIFFORD_LAYOUTS)
        wires = self._checked_wires(wires)
        self.hyperparameters.update({"passive": bool(passive), "layout": layout})
        if permutation is None:
            permutation = sample_clifford(len(wires), passive=passive, seed=seed)
        else:
            refuse_seed("CliffordFLO", "a permutation", seed)
            permutation = self._checked(permutation, len(wires))
        super().__init__(permutation, wires=wires)

    @staticmethod
    def shape(n: int) -> tuple[int, ...]:
        """The shape of ``permutation`` on ``n`` wires, without a batch axis."""
        return (2 * checked_width(n),)

    def _check_values(self, values: np.ndarray, name: str) -> None:
        checked_permutation(values, name, passive=self.hyperparameters["passive"])

    def _checked(self, array: TensorLike, n: int) -> TensorLike:
        # A permutation is discrete, so no framework has anything to follow.
        array = super()._checked(array, n)
        values = concrete(array)
        return array if values is None else values.astype(np.int64)

    def _flatten(self) -> tuple[tuple, Any]:
        # Autograd and JAX refuse to differentiate a pytree that has an integer leaf anywhere.
        (leaf,), metadata = super()._flatten()
        return (leaf.astype(float) if type(leaf) is np.ndarray else leaf,), metadata

    @classmethod
    def _unflatten(cls, data: Sequence[Any], metadata: Any) -> ArrayTemplate:
        (leaf,) = data
        whole = type(leaf) is np.ndarray and (leaf == leaf.round()).all()
        return super()._unflatten([leaf.astype(np.int64) if whole else leaf], metadata)

    @staticmethod
    def compute_decomposition(
        permutation: TensorLike, wires: WiresLike, passive: bool = False, layout: str = "compact"
    ) -> list[Operator]:
        """Named Clifford gates with one ``CZ`` per exchange; for a batch, Pauli rotations."""
        wires = decomposed_wires("CliffordFLO", wires)
        circuit = circuit_of(permutation, layout)
        if qp.math.ndim(permutation) == 1:
            return covering(clifford_gates(circuit, wires, "CZ"), wires, None)
        turns = zip(np.pi / 2 * circuit.used.T, circuit.positions.tolist(), strict=True)
        gates = [givens_gate(angles, j, wires) for angles, j in turns]
        for wire, x, z in zip(wires, circuit.x.T, circuit.z.T, strict=True):
            gates += [qp.RX(np.pi * x, [wire]), qp.RZ(np.pi * z, [wire])]
        phases = [clifford_phase(circuit, member) for member in range(len(circuit.used))]
        return covering([*gates, qp.GlobalPhase(-np.array(phases), wires[:1])], wires, None)


def circuit_of(permutation: TensorLike, layout: str) -> CliffordCircuit:
    """The quarter turns and Paulis of a ``CliffordFLO``."""
    values = concrete(permutation)
    if values is None:
        raise ValueError(
            "CliffordFLO: its gates depend on the permutation, so that cannot be traced. Keep it a "
            "NumPy array, or pass sample_clifford_angles to HaarActiveFLO."
        )
    values = checked_permutation(values, "CliffordFLO: permutation")
    check_entries(values.size * values.shape[-1] // 2, "The gates of this batch of CliffordFLO")
    return clifford_circuit(np.atleast_2d(values), layout)


def _resources(num_wires: int, batched: bool) -> dict[Any, int]:
    """Typical counts: the true ones depend on the permutation."""
    if batched:
        return {**givens_resources(num_wires), qp.RX: num_wires, qp.GlobalPhase: 1, qp.Identity: 1}
    exchanges = 2 * num_wires**2 // 5
    runs = [qp.Hadamard, qp.S, qp.decomposition.adjoint_resource_rep(qp.S)]
    return {
        qp.CZ: exchanges,
        **dict.fromkeys(runs, exchanges + num_wires),
        **dict.fromkeys([qp.Identity, qp.PauliX, qp.PauliY, qp.PauliZ], 1 + num_wires // 4),
    }


@qp.register_resources(_resources, exact=False)
def _rule(permutation: TensorLike, wires: WiresLike, passive: bool, layout: str) -> None:
    CliffordFLO.compute_decomposition(permutation, wires, passive, layout)


qp.add_decomps(CliffordFLO, _rule)
