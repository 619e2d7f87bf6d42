"""Any Gaussian unitary and any Gaussian state, given by a matrix."""

from typing import Any, ClassVar

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from pennylane_flo._checks import checked_width
from pennylane_flo._pennylane import concrete, per_gate
from pennylane_flo.gaussian import normal_form
from pennylane_flo.sampler import (
    EXACT,
    active_angles,
    active_positions,
    checked_covariance,
    nearest_orthogonal,
    uncorrelated_parts,
)
from pennylane_flo.templates._base import (
    ArrayTemplate,
    bit_flips,
    constant,
    covering,
    decomposed_wires,
)
from pennylane_flo.templates._haar import givens_gate, givens_resources

_ANSATZ = "HaarActiveFLO (active_angles gives a start)"


class _MatrixTemplate(ArrayTemplate):
    ndim_params = (2,)

    @staticmethod
    def shape(n: int) -> tuple[int, ...]:
        """The shape of the matrix on ``n`` wires, without a batch axis."""
        return (2 * checked_width(n),) * 2


class GaussianUnitary(_MatrixTemplate):
    """The matchgate circuit ``U`` with Majorana matrix ``O``: ``U† c_a U = Σ_b O[a, b] c_b``.

    ``O`` fixes ``U`` up to a global phase. It decomposes into the ``"paired"`` layout of
    :class:`~pennylane_flo.HaarActiveFLO`, less the gates that do nothing, after an ``X`` on the
    last wire if the determinant is -1. The decomposition has no derivative with respect to ``O``.

    Args:
        O: A matrix of O(2n), with an optional leading batch axis. Rounding, as to float32, is
            removed.
        wires: The wires, in the order of the fermionic modes.

    Example:
        >>> import numpy as np
        >>> import pennylane_flo as flo
        >>> flo.GaussianUnitary(np.diag([1, 1, 1, -1]), wires=[0, 1]).decomposition()
        [I(0), X(1)]
    """

    _argument = "O"

    def __init__(self, O: TensorLike, wires: WiresLike) -> None:
        wires = self._checked_wires(wires)
        super().__init__(self._checked(O, len(wires)), wires=wires)

    def _check_values(self, values: np.ndarray, name: str) -> None:
        nearest_orthogonal(values, name)

    @staticmethod
    def compute_decomposition(O: TensorLike, wires: WiresLike) -> list[Operator]:
        """At most one ``X``, then ``RZ`` and ``IsingXX``."""
        wires = decomposed_wires("GaussianUnitary", wires)
        reflected, angles = reflection_and_angles(O)
        gates = bit_flips(reflected[..., None], wires[-1:])
        if reflected.any() and not reflected.all():
            gates.append(qp.GlobalPhase(-np.pi / 2 * reflected, wires[-1:]))
        positions = active_positions(len(wires), "paired").tolist()
        gates += [
            givens_gate(angle, j, wires)
            for angle, j in zip(per_gate(angles), positions, strict=True)
            if np.any(angle)
        ]
        return covering(gates, wires, len(angles) if angles.ndim == 2 else None)


class GaussianState(_MatrixTemplate):
    """Prepare the Gaussian state with covariance ``Γ[a, b] = -i <c_a c_b>``, on wires in ``|0>``.

    A pure state (``Γ² = -1``) runs on any device. A mixed one needs a device with channels, such
    as ``flo.matchgate`` or ``default.mixed``. Only ``flo.matchgate`` differentiates by ``Γ``.

    :func:`~pennylane_flo.synthesize` prepares a pure state with at most ``n (n - 1) / 2`` two-qubit
    gates, and puts none between stretches of wires that are not correlated.

    Like ``qp.StatePrep``, it does not reset its wires. ``flo.matchgate`` refuses it after another
    gate on them. Other devices then apply a fixed unitary that takes ``|0…0>`` to the state, and
    ``qp.adjoint`` of a pure state is the inverse of that unitary.

    Args:
        covariance: A real antisymmetric ``2n x 2n`` matrix with singular values of at most 1, with
            an optional leading batch axis. Rounding, as to float32, is removed.
        wires: The wires, in the order of the fermionic modes.

    Example:
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> @qp.qnode(qp.device("default.mixed", wires=1))
        ... def thermal():
        ...     flo.GaussianState([[0, 0.6], [-0.6, 0]], wires=[0])
        ...     return qp.probs()
        >>> thermal()
        array([0.8, 0.2])
    """

    resource_keys: ClassVar[set[str]] = {"num_wires", "batched", "mixed"}
    _argument = "covariance"

    def __init__(self, covariance: TensorLike, wires: WiresLike) -> None:
        wires = self._checked_wires(wires)
        super().__init__(self._checked(covariance, len(wires)), wires=wires)

    def _check_values(self, values: np.ndarray, name: str) -> None:
        checked_covariance(values, name)

    @property
    def resource_params(self) -> dict[str, Any]:
        values = concrete(self.data[0])
        mixed = values is None or is_mixed(checked_covariance(values))
        return {**super().resource_params, "mixed": mixed}

    @staticmethod
    def compute_decomposition(covariance: TensorLike, wires: WiresLike) -> list[Operator]:
        """A mixture of bit strings, if the state is mixed, then a ``GaussianUnitary``.

        A mixed state of uncorrelated parts becomes a ``GaussianState`` for each. Those may fit a
        chain where the whole does not, and are then taken as states and not as noise.
        """
        wires, values = decomposed_wires("GaussianState", wires), constant_covariance(covariance)
        if not is_mixed(values) or len(parts := uncorrelated_parts(values, 2)) == 1:
            return normal_form_gates(values, wires)
        modes = [slice(2 * part.start, 2 * part.stop) for part in parts]
        return [
            GaussianState(values[..., own, own], wires[part])
            for own, part in zip(modes, parts, strict=True)
        ]


class _Dephasing(qp.PhaseFlip):
    """A ``PhaseFlip`` that tells whose it is, when a device without channels refuses it."""

    name = "PhaseFlip"

    def __repr__(self) -> str:
        return (
            f"PhaseFlip(wires={self.wires.tolist()}), part of a mixed GaussianState, which needs a "
            'device with channels such as "flo.matchgate" or "default.mixed",'
        )


def normal_form_gates(
    values: np.ndarray, wires: list, dephasing: type = _Dephasing
) -> list[Operator]:
    """The decomposition of the state with the checked covariance ``values``."""
    O, z = np.empty_like(values), np.empty((*values.shape[:-2], len(wires)))
    for index in np.ndindex(values.shape[:-2]):
        O[index], z[index] = normal_form(values[index])
    gates = []
    if is_mixed(values):
        # This is a BitFlip of probability (1 - z) / 2, but unlike a channel it takes a batch.
        for wire, angle in zip(wires, per_gate(np.arccos(np.minimum(z, 1))), strict=True):
            gates += [qp.RX(angle, [wire]), dephasing(0.5, [wire])]
    return [*gates, GaussianUnitary(O, wires)]


def constant_covariance(covariance: TensorLike) -> np.ndarray:
    """The numbers that the gates of a ``GaussianState`` are found from."""
    values = constant(covariance, "GaussianState", "covariance", _ANSATZ)
    return checked_covariance(values, "GaussianState: covariance")


def reflection_and_angles(O: TensorLike) -> tuple[np.ndarray, np.ndarray]:
    """Whether a ``GaussianUnitary`` starts with ``X`` on its last wire, and its paired angles."""
    O = constant(O, "GaussianUnitary", "O", _ANSATZ)
    O = nearest_orthogonal(O, "GaussianUnitary: O").copy()
    sign = np.asarray(np.linalg.slogdet(O).sign)
    O[..., -1] *= sign[..., None]
    return sign < 0, active_angles(O, layout="paired")


def is_mixed(covariance: np.ndarray) -> bool:
    """Whether any state of a batch is mixed."""
    return bool((np.square(covariance).sum(axis=-1) < 1 - 10 * EXACT).any())


def _unitary_resources(num_wires: int, batched: bool) -> dict[Any, int]:
    occasional = [qp.PauliX, qp.Identity, *([qp.RX, qp.GlobalPhase] if batched else [])]
    return {**givens_resources(num_wires), **dict.fromkeys(occasional, 1)}


def _state_resources(num_wires: int, batched: bool, mixed: bool) -> dict[Any, int]:
    mixture = {qp.RX: num_wires, qp.PhaseFlip: num_wires} if mixed else {}
    return {**mixture, qp.resource_rep(GaussianUnitary, num_wires=num_wires, batched=batched): 1}


@qp.register_resources(_unitary_resources, exact=False)
def _unitary_rule(O: TensorLike, wires: WiresLike) -> None:
    GaussianUnitary.compute_decomposition(O, wires)


@qp.register_resources(_state_resources)
def _state_rule(covariance: TensorLike, wires: WiresLike) -> None:
    wires = decomposed_wires("GaussianState", wires)
    normal_form_gates(constant_covariance(covariance), wires, qp.PhaseFlip)


qp.add_decomps(GaussianUnitary, _unitary_rule)
qp.add_decomps(GaussianState, _state_rule)
