"""The Haar-random templates, which are also trainable ansätze."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from pennylane_flo._checks import check_choice, checked_width
from pennylane_flo._pennylane import per_gate
from pennylane_flo.sampler import (
    ACTIVE_LAYOUTS,
    PASSIVE_LAYOUTS,
    active_positions,
    passive_gates,
    sample_active,
    sample_passive,
)
from pennylane_flo.templates._base import ArrayTemplate, decomposed_wires, refuse_seed


class _HaarTemplate(ArrayTemplate):
    ndim_params = (1,)
    _argument = "angles"
    _layouts: ClassVar[tuple[str, ...]]
    _sample: ClassVar[Callable[..., np.ndarray]]

    def __init__(
        self,
        angles: TensorLike | None = None,
        wires: WiresLike | None = None,
        *,
        layout: str = "brickwall",
        seed: Any = None,
    ) -> None:
        cls = type(self)
        check_choice(layout, f"{cls.__name__}: layout", self._layouts)
        wires = self._checked_wires(wires)
        if angles is None:
            angles = cls._sample(len(wires), layout=layout, seed=seed)
        else:
            refuse_seed(cls.__name__, "angles", seed)
            angles = self._checked(angles, len(wires))
        self.hyperparameters.update({"layout": layout})
        super().__init__(angles, wires=wires)


class HaarActiveFLO(_HaarTemplate):
    """A Haar-random matchgate circuit of ``n (2n - 1)`` gates, ``RZ`` and ``IsingXX``.

    With no ``angles`` it draws its own, so that its Majorana matrix is Haar distributed on SO(2n)
    (Theorem 1 of Braccia et al., arXiv:2505.24212). With ``angles`` it is a trainable ansatz that
    reaches all of SO(2n) with the fewest parameters.

    Angles drawn for one layout and used with another are silently not Haar: all layouts take the
    same number of angles, so no error can tell you. Give :func:`~pennylane_flo.sample_active` and
    the template the same ``layout``.

    Args:
        angles: One angle per gate, in time order, with an optional leading batch axis.
        wires: The wires, in the order of the fermionic modes. Gates join neighbours only.
        layout: ``"brickwall"`` (the paper's), ``"triangle"`` (Hurwitz's), or ``"paired"``, which
            :func:`~pennylane_flo.synthesize` turns into half as many CNOT or CZ gates.
        seed: Whatever ``numpy.random.default_rng`` takes, if the angles are to be drawn.

    Example:
        >>> import pennylane_flo as flo
        >>> op = flo.HaarActiveFLO(wires=["a", "b"], seed=1)
        >>> [gate.name for gate in op.decomposition()]
        ['IsingXX', 'RZ', 'RZ', 'IsingXX', 'RZ', 'RZ']
    """

    _layouts = ACTIVE_LAYOUTS
    _sample = staticmethod(sample_active)

    @staticmethod
    def shape(n: int) -> tuple[int, ...]:
        """The shape of ``angles`` on ``n`` wires, without a batch axis."""
        n = checked_width(n)
        return (n * (2 * n - 1),)

    @staticmethod
    def compute_decomposition(
        angles: TensorLike, wires: WiresLike, layout: str = "brickwall"
    ) -> list[Operator]:
        """One ``RZ`` or ``IsingXX`` per angle."""
        wires = decomposed_wires("HaarActiveFLO", wires)
        positions = active_positions(len(wires), layout).tolist()
        return [
            givens_gate(angle, j, wires)
            for angle, j in zip(per_gate(angles), positions, strict=True)
        ]


class HaarPassiveFLO(_HaarTemplate):
    """A Haar-random circuit of ``n²`` gates, ``RZ`` and ``SingleExcitation``, that keeps particles.

    With no ``angles`` it draws its own, so that its one-particle matrix is Haar distributed on U(n)
    (Theorem 2 of Braccia et al., arXiv:2505.24212). With ``angles`` it is a trainable ansatz that
    reaches every orbital rotation with the fewest parameters.

    Angles drawn for one layout and used with another are silently not Haar: all layouts take the
    same number of angles, so no error can tell you. Give :func:`~pennylane_flo.sample_passive` and
    the template the same ``layout``.

    Args:
        angles: One angle per gate, in time order, with an optional leading batch axis.
        wires: The wires, in the order of the fermionic modes. Gates join neighbours only.
        layout: ``"brickwall"`` or ``"triangle"``.
        seed: Whatever ``numpy.random.default_rng`` takes, if the angles are to be drawn.

    Example:
        >>> import pennylane_flo as flo
        >>> op = flo.HaarPassiveFLO(wires=["a", "b"], seed=1)
        >>> [gate.name for gate in op.decomposition()]
        ['RZ', 'SingleExcitation', 'RZ', 'RZ']
    """

    _layouts = PASSIVE_LAYOUTS
    _sample = staticmethod(sample_passive)

    @staticmethod
    def shape(n: int) -> tuple[int, ...]:
        """The shape of ``angles`` on ``n`` wires, without a batch axis."""
        return (checked_width(n) ** 2,)

    @staticmethod
    def compute_decomposition(
        angles: TensorLike, wires: WiresLike, layout: str = "brickwall"
    ) -> list[Operator]:
        """One ``RZ`` or ``SingleExcitation`` per angle."""
        wires = decomposed_wires("HaarPassiveFLO", wires)
        return [
            qp.SingleExcitation(angle, wires[q : q + 2]) if is_pair else qp.RZ(angle, [wires[q]])
            for angle, q, is_pair in zip(
                per_gate(angles), *passive_gates(len(wires), layout), strict=True
            )
        ]


def givens_gate(angle: TensorLike, j: int, wires: list) -> Operator:
    """The gate that rotates Majoranas ``j`` and ``j + 1``."""
    q = j // 2
    return qp.IsingXX(angle, wires[q : q + 2]) if j % 2 else qp.RZ(angle, [wires[q]])


def givens_resources(num_wires: int) -> dict[type, int]:
    """The gates of an active circuit, in any layout."""
    return {qp.RZ: num_wires**2, qp.IsingXX: num_wires * (num_wires - 1)}


def _active_resources(num_wires: int, batched: bool) -> dict[type, int]:
    return givens_resources(num_wires)


def _passive_resources(num_wires: int, batched: bool) -> dict[type, int]:
    pairs = num_wires * (num_wires - 1) // 2
    return {qp.RZ: pairs + num_wires, qp.SingleExcitation: pairs}


@qp.register_resources(_active_resources)
def _active_rule(angles: TensorLike, wires: WiresLike, layout: str) -> None:
    HaarActiveFLO.compute_decomposition(angles, wires, layout)


@qp.register_resources(_passive_resources)
def _passive_rule(angles: TensorLike, wires: WiresLike, layout: str) -> None:
    HaarPassiveFLO.compute_decomposition(angles, wires, layout)


qp.add_decomps(HaarActiveFLO, _active_rule)
qp.add_decomps(HaarPassiveFLO, _passive_rule)
