"""The spectrum, eigenstates and Gibbs states of free fermions in any frame."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from pennylane_flo._checks import check_entries, checked_integer
from pennylane_flo._kernels import X, Y
from pennylane_flo._pennylane import concrete, is_differentiated
from pennylane_flo._program import NEGLIGIBLE
from pennylane_flo._reading import abbreviated
from pennylane_flo.models._normal_modes import NormalModes
from pennylane_flo.models._quadratic_forms import Hamiltonian, chain_of, sentence_of
from pennylane_flo.models._segments import Segment, segments_of


def diagonalize(hamiltonian: Hamiltonian, wires: WiresLike | int) -> "Model":
    """Solve a Hamiltonian of free fermions, given as such or as chains and rings of spins.

    A Pauli sum may use any axes, such as ``ZZ`` with ``X``, and couple its wires in any order, as
    one or more chains or rings. A wire's *axis* is the Pauli operator that never ends a coupling,
    like that ``X``. The wire holds a *particle* where its axis is -1, and the *parity* is the
    product of all the axes. If the sum is quadratic along ``wires`` as it stands, each axis is Z.

    Args:
        hamiltonian: A Hermitian Pauli sum or ``FermiSentence``, with constant coefficients. In a
            ``FermiSentence``, orbital ``i`` is ``wires[i]``.
        wires: All the wires of the system, or their number.

    Returns:
        A model with ``mode_energies`` and ``ground_energy()``. Inside a QNode, its methods
        ``ground_state()``, ``eigenstate(modes)`` and ``thermal_state(beta)`` apply the gates that
        prepare these states from ``|0…0>``.

    Example:
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> ising = qp.spin.transverse_ising("chain", [6], coupling=1, h=0.7)
        >>> model = flo.diagonalize(ising, wires=6)
        >>> round(model.ground_energy(), 6)
        -6.077639
        >>> @qp.qnode(qp.device("default.qubit"))
        ... def first_excited():
        ...     model.eigenstate([0])
        ...     return qp.expval(ising)
        >>> print(first_excited().round(6))
        -5.952886
    """
    chain, sentence = chain_of(wires), sentence_of(hamiltonian)
    if isinstance(hamiltonian, Operator):
        qp.QueuingManager.remove(hamiltonian)
    return Model(*segments_of(sentence, chain))


class _Level(NamedTuple):
    """An eigenstate of one segment: a sector's modes, and a mask of those that are excited."""

    modes: NormalModes
    excited: np.ndarray

    @property
    def energy(self) -> float:
        return self.modes.energy(self.excited)


class Model:
    """A solved Hamiltonian, as :func:`~pennylane_flo.diagonalize` returns it.

    Each method that prepares a state applies its gates, and also returns them as a list. Where a
    level is degenerate, it takes one state of that level, with a definite parity, and with a
    definite number of particles if the Hamiltonian conserves that.
    """

    def __init__(self, constant: float, segments: Sequence[Segment]) -> None:
        self._constant, self._segments = constant, segments
        self._n = sum(len(segment.wires) for segment in segments)

    def __repr__(self) -> str:
        rings = sum(segment.is_ring for segment in self._segments)
        return f"<Model: wires={self._n}, chains={len(self._segments) - rings}, rings={rings}>"

    @property
    def mode_energies(self) -> np.ndarray:
        """The energies ``ε >= 0``, ascending, with ``H = ground_energy() + Σ ε[k] n[k]``.

        A ring of spins has no such form, and is refused: its modes depend on the parity.
        """
        self._refuse_rings("mode_energies", _NO_MODES)
        return np.sort(np.concatenate([segment.sectors[0].energies for segment in self._segments]))

    def ground_energy(self, *, particles: int | None = None, parity: int | None = None) -> float:
        """The lowest energy of all states, or of those that the arguments choose.

        Args:
            particles: The number of particles, if the Hamiltonian conserves it.
            parity: 1 for an even number of particles, or -1 for an odd one.
        """
        return self._constant + sum(level.energy for level in self._lowest(particles, parity))

    def ground_state(
        self, *, particles: int | None = None, parity: int | None = None
    ) -> list[Operator]:
        """Prepare a state with the energy that ``ground_energy`` gives for the same arguments."""
        return self._prepared(self._lowest(particles, parity))

    def eigenstate(self, modes: Iterable[int]) -> list[Operator]:
        """Prepare the state with the energy ``ground_energy() + mode_energies[modes].sum()``.

        A ring of spins has no ``mode_energies``, but each choice of ``modes`` still gives another
        of its eigenstates. Each excited mode changes the parity, and the modes are those of the
        resulting sector, ascending. Mode 0 is filled or emptied as that parity requires, so ``[0]``
        is the lowest state of the other sector. Measure the Hamiltonian for the energy.

        Args:
            modes: The indices in ``mode_energies`` of the excited modes, each at most once.
        """
        indices = self._checked_modes(modes)
        grounds = [*map(_ground_level, self._segments)]
        energies = np.concatenate([np.sort(level.modes.energies) for level in grounds])
        chosen = np.zeros(self._n, bool)
        chosen[energies.argsort(kind="stable")[indices]] = True
        masks = np.split(chosen, np.cumsum([len(s.wires) for s in self._segments[:-1]], dtype=int))
        return self._prepared([*map(_excited_level, self._segments, grounds, masks)])

    def thermal_state(self, beta: TensorLike) -> list[Operator]:
        """Prepare the Gibbs state ``exp(-beta H) / Z``, on ``flo.matchgate`` or ``default.mixed``.

        All numbers of particles take part; put a chemical potential into the Hamiltonian. A ring
        of spins is refused, as its Gibbs state is not Gaussian.

        Args:
            beta: The inverse temperature, or a batch of them. ``numpy.inf`` gives the even mixture
                of all ground states. ``flo.matchgate`` can differentiate by it.
        """
        beta = _checked_beta(beta)
        if (values := concrete(beta)) is None or values.any() or is_differentiated(beta):
            self._refuse_rings("thermal_state", _NOT_GAUSSIAN)
        widest = max(len(segment.wires) for segment in self._segments)
        check_entries(qp.math.size(beta) * 4 * widest**2, "This batch of thermal states")
        states = [s.sectors[0].thermal_state(beta, s.wires) for s in self._segments]
        return states + self._axis_gates()

    def _prepared(self, levels: Sequence[_Level]) -> list[Operator]:
        pairs = zip(levels, self._segments, strict=True)
        states = [modes.eigenstate(excited, segment.wires) for (modes, excited), segment in pairs]
        return states + self._axis_gates()

    def _axis_gates(self) -> list[Operator]:
        """The gates that exchange each wire's letters cyclically, so that Z becomes its axis."""
        gates = []
        for segment in self._segments:
            for wire, axis in zip(segment.wires, segment.axes, strict=True):
                if axis == X:
                    gates += [qp.adjoint(qp.S([wire])), qp.Hadamard([wire])]
                elif axis == Y:
                    gates += [qp.Hadamard([wire]), qp.S([wire])]
        return gates

    def _lowest(self, particles: Any, parity: Any) -> list[_Level]:
        """Each segment's share of the lowest state that the arguments allow."""
        if parity is not None and (
            isinstance(parity, bool | np.bool_) or np.ndim(parity) or parity not in (1, -1)
        ):
            raise ValueError(f"parity must be 1 (even) or -1 (odd); got {parity!r}.")
        if particles is not None:
            particles = self._checked_particles(particles, parity)
            return _cheapest([*map(_by_particles, self._segments)], particles, self._n + 1)
        grounds = [*map(_ground_level, self._segments)]
        if parity is None or parity == (-1) ** sum(m.is_odd(excited) for m, excited in grounds):
            return grounds
        return _cheapest([*map(_by_parity, self._segments)], int(parity < 0), 2)

    def _checked_particles(self, particles: Any, parity: int | None) -> int:
        particles = checked_integer(particles, "particles", 0)
        if particles > self._n:
            raise ValueError(f"particles must be at most the {self._n} wires; got {particles}.")
        if parity not in (None, (-1) ** particles):
            raise ValueError(f"parity={parity} contradicts particles={particles}. Give only one.")
        for segment in self._segments:
            if not segment.conserves_particles:
                raise ValueError(
                    "particles cannot be chosen, because the Hamiltonian does not conserve their "
                    f"number: on wires {abbreviated(segment.wires)} it has pairing terms, which "
                    "create and destroy two particles at a time. Choose parity=1 or -1 instead."
                )
        return particles

    def _checked_modes(self, modes: Any) -> list[int]:
        if not np.iterable(modes):
            raise TypeError(f"modes must be a list of indices, such as [0, 2]; got {modes!r}.")
        indices = [checked_integer(mode, "each of modes", 0) for mode in modes]
        if max(indices, default=0) >= self._n or len(set(indices)) < len(indices):
            raise ValueError(
                f"modes must be different indices below {self._n}, one for each excited mode; "
                f"got {abbreviated(indices)}."
            )
        return indices

    def _refuse_rings(self, name: str, reason: str) -> None:
        for segment in self._segments:
            if segment.is_ring:
                raise ValueError(
                    f"{name} is not available for the ring of spins on wires "
                    f"{abbreviated(segment.wires)}: {reason}"
                )


_NO_MODES = (
    "its even and odd parity sectors have different modes, so no one list gives its levels. "
    "ground_energy and ground_state give the lowest level of each sector, with parity=1 or -1, and "
    "eigenstate prepares the others. A ring of fermions, written as a FermiSentence, has one list "
    "of modes."
)
_NOT_GAUSSIAN = (
    "its Gibbs state mixes two parity sectors with different modes, and is not Gaussian. Leave out "
    "one bond to open the ring, or write a ring of fermions as a FermiSentence."
)


def _checked_beta(beta: Any) -> TensorLike:
    """Plain numbers as an array, and a trained or traced tensor as it is."""
    values = concrete(beta) if hasattr(beta, "shape") else np.asarray(beta)
    shape = np.shape(beta if values is None else values)
    if (
        len(shape) > 1
        or 0 in shape
        or (values is not None and (values.dtype.kind not in "iuf" or np.isnan(values).any()))
    ):
        raise ValueError(f"beta must be a real number, or a list of them; got {beta!r}.")
    return beta if values is None or is_differentiated(beta) else np.array(values, float)


def _by_parity(segment: Segment) -> list[_Level]:
    return [_Level(modes, modes.with_parity(odd)) for odd, modes in enumerate(segment.sectors)]


def _by_particles(segment: Segment) -> list[_Level]:
    sectors = (segment.sectors[count % 2] for count in range(len(segment.wires) + 1))
    return [_Level(modes, modes.with_particles(count)) for count, modes in enumerate(sectors)]


def _ground_level(segment: Segment) -> _Level:
    if not segment.is_ring:
        return _Level(segment.sectors[0], np.zeros(len(segment.wires), bool))
    even, odd = _by_parity(segment)
    if abs(odd.energy - even.energy) <= NEGLIGIBLE * abs(even.modes.lowest):
        return odd if segment.odd_wins_tie() else even
    return odd if odd.energy < even.energy else even


def _excited_level(segment: Segment, ground: _Level, chosen: np.ndarray) -> _Level:
    """The level with the ``chosen`` modes excited, which are counted from the lowest."""
    modes, ranks = ground.modes, chosen.copy()
    if segment.is_ring:
        odd = int((modes is segment.sectors[1]) + chosen.sum()) % 2
        modes = segment.sectors[odd]
        ranks[0] = (modes.with_parity(odd).sum() + chosen[1:].sum()) % 2
    excited = np.empty_like(ranks)
    excited[modes.energies.argsort(kind="stable")] = ranks
    return _Level(modes, excited)


def _cheapest(options: Sequence[Sequence[_Level]], total: int, modulus: int) -> list[_Level]:
    """One level of each list, with indices that sum to ``total``, and the least energy in all."""
    best, choices = np.where(np.arange(modulus), np.inf, 0.0), []
    for levels in options:
        sums = np.array([np.roll(best, k) + level.energy for k, level in enumerate(levels)])
        best = sums.min(axis=0)
        choices.append(sums.argmin(axis=0).astype(np.min_scalar_type(len(levels))))
    chosen = []
    for levels, choice in zip(options[::-1], choices[::-1], strict=True):
        chosen.append(levels[choice[total]])
        total = (total - int(choice[total])) % modulus
    return chosen[::-1]
