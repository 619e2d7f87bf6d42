"""A matchgate shadow and its estimators."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pennylane.pauli import PauliWord
from pennylane.wires import Wires

from pennylane_flo._checks import check_entries, checked_integer
from pennylane_flo._estimate import Estimate
from pennylane_flo._protocols import Archive, FilePath, Part, read_with_journal, write_archive
from pennylane_flo.shadows import _projectors, _rdm
from pennylane_flo.shadows._error_bars import Calibration, Estimator, cut, estimate
from pennylane_flo.shadows._joining import joined
from pennylane_flo.shadows._monomial_estimates import monomial_estimator
from pennylane_flo.shadows._normal_order import normal_ordered
from pennylane_flo.shadows._passive import passive_estimator
from pennylane_flo.shadows._terms import Terms, operator_terms

_UNEVEN = 5
"""The standard errors by which one wire's noise must stand out before calibration warns."""


class Shadow:
    """Random matchgate circuits, and the bit strings that a state gave after each.

    Get one from :func:`collect`, :meth:`Plan.shadow` or :func:`load`. It never changes.
    ``len(shadow)`` is its number of circuits, and ``shadow[a:b]`` is the shadow of some of them.

    Every estimator returns an :class:`~pennylane_flo.Estimate`, whose standard error allows for
    shots that share a circuit, and takes two options:

    ``groups``
        Split the circuits into this many runs, and return the median of their means. The default,
        1, is the plain mean. A median is biased unless each run measures each term many times; the
        standard error then grows to its distance from the mean.
    ``calibration``
        A shadow of the vacuum, ``collect(lambda: None, ...)``, from the same device, wires and
        ensemble, with another seed. Each Majorana degree is divided by the factor that noise
        shrinks it by, and the error of those factors joins the standard error. Noise that
        differs within a degree is only removed on average; a warning says if the vacuum shows it.

    A shadow of the ``"passive"`` ensemble offers only :meth:`rdm`, and :meth:`expval` of operators
    that conserve the particle number. It takes no calibration.

    Example:
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> device = qp.device("flo.matchgate", wires=3)
        >>> shadow = flo.shadows.collect(lambda: qp.X(1), device, 1000, shots_per_circuit=2)
        >>> shadow[:100]
        <Shadow: 200 snapshots from 100 circuits on 3 wires>
    """

    def __init__(self, wires: Wires, parts: Sequence[Part], _qubits: Any = None) -> None:
        self._wires = wires
        self._qubits = _qubits  # The physical qubits that were measured, if they are known.
        self._parts = [
            Part(ensemble, np.ascontiguousarray(circuits), np.ascontiguousarray(bits))
            for ensemble, circuits, bits in parts
        ]

    @property
    def wires(self) -> Wires:
        """The measured wires. Orbital ``p`` is ``wires[p]``."""
        return self._wires

    @property
    def snapshots(self) -> int:
        """The number of bit strings."""
        return sum(part.bits[..., 0].size for part in self._parts)

    @property
    def bits(self) -> np.ndarray:
        """A copy of the bit strings as ``[snapshot, wire]``, circuit after circuit."""
        return np.concatenate([part.bits.reshape(-1, len(self._wires)) for part in self._parts])

    def __len__(self) -> int:
        return sum(part.size for part in self._parts)

    def __getitem__(self, index: slice) -> "Shadow":
        parts = cut(self._parts, selected_circuits(index, len(self)))
        return Shadow(self._wires, parts, self._qubits)

    def __repr__(self) -> str:
        sizes = f"{self.snapshots} snapshots from {len(self)} circuits on {len(self._wires)} wires"
        return f"<Shadow: {sizes}>"

    def expval(self, op: Any, *, groups: int = 1, calibration: "Shadow | None" = None) -> Estimate:
        """Estimate the expectation value of an even operator, or of each in a list.

        Args:
            op: A sum of Pauli words, a ``FermiWord``, a ``FermiSentence``, or a list of them.
            groups: The number of means to take the median of.
            calibration: A shadow of the vacuum.

        Returns:
            A number, or an array for a list; complex unless all operators are Hermitian.

        Raises:
            ValueError: If a term is odd, such as ``X(0)``, or if the shadow is ``"passive"`` and
                an operator changes the particle number. The message names the term.

        Example:
            >>> import pennylane as qp
            >>> import pennylane_flo as flo
            >>> device = qp.device("flo.matchgate", wires=3)
            >>> shadow = flo.shadows.collect(lambda: qp.X(1), device, 20_000, seed=1)
            >>> value, stderr = shadow.expval([qp.Z(0) @ qp.Z(1), qp.FermiC(1) * qp.FermiA(1)])
            >>> value.round(1), stderr.round(2)
            (array([-1.,  1.]), array([0.01, 0.01]))
        """
        many = isinstance(op, list | tuple)
        terms = operator_terms(operators := op if many else [op], self._wires)
        if self._is_passive:
            ladders, real = normal_ordered(terms, operators), np.isrealobj(terms.constants)
            estimator = passive_estimator(ladders, len(operators), len(self._wires), real)
        else:
            estimator = monomial_estimator(terms, len(self._wires))
        value, stderr = self._estimate(estimator, groups, calibration)
        value = value + terms.constants
        return Estimate(value, stderr) if many else Estimate(value.item(), stderr.item())

    def covariance(self, *, groups: int = 1, calibration: "Shadow | None" = None) -> Estimate:
        """Estimate the covariance matrix, ``Γ[a, b] = -i <c_a c_b>`` for ``a ≠ b``.

        The estimate is unbiased, so its singular values may exceed 1.

        Example:
            >>> import pennylane as qp
            >>> import pennylane_flo as flo
            >>> device = qp.device("flo.matchgate", wires=1)
            >>> flo.shadows.collect(lambda: qp.X(0), device, 10).covariance().value
            array([[ 0., -1.],
                   [ 1.,  0.]])
        """
        self._refuse_passive("covariance()", "Use rdm(1), or take")
        n = len(self._wires)
        check_entries(32 * n**2, f"covariance() on {n} wires")
        value, stderr = self._terms(_rdm.covariance_terms(n), groups, calibration)
        return Estimate(_rdm.covariance_matrix(value, n, -1), _rdm.covariance_matrix(stderr, n, 1))

    def rdm(self, k: int, *, groups: int = 1, calibration: "Shadow | None" = None) -> Estimate:
        """Estimate the k-particle reduced density matrix.

        ``rdm(1)[p, q]`` is ``<a†_p a_q>`` and ``rdm(2)[p, q, r, s]`` is ``<a†_p a†_q a_r a_s>``,
        as in OpenFermion's ``InteractionRDM``; higher ``k`` go on in the same way.

        Returns:
            Complex values, and real standard errors, with ``2k`` axes of length ``n``.

        Example:
            >>> import pennylane as qp
            >>> import pennylane_flo as flo
            >>> device = qp.device("flo.matchgate", wires=3)
            >>> shadow = flo.shadows.collect(lambda: (qp.X(0), qp.X(2)), device, 20_000, seed=1)
            >>> print(f"{shadow.rdm(2).value[0, 2, 2, 0].real:.1f}")
            1.0
        """
        n, k = len(self._wires), checked_integer(k, "k")
        if k > n:
            raise ValueError(f"k must be at most the number of wires, {n}, not {k}.")
        check_entries(16 * n ** (2 * k), f"rdm({k}) on {n} wires")
        if self._is_passive:
            ladders = _rdm.rdm_ladders(n, k)
            estimator = passive_estimator([ladders], len(ladders.outputs), n, real=False)
            value, stderr = self._estimate(estimator, groups, calibration)
        else:
            value, stderr = self._terms(_rdm.rdm_terms(n, k), groups, calibration)
        return Estimate(_rdm.rdm_tensor(value + 0j, n, k, -1), _rdm.rdm_tensor(stderr, n, k, 1))

    def fidelity(
        self, covariance: ArrayLike, *, groups: int = 1, calibration: "Shadow | None" = None
    ) -> Estimate:
        """Estimate ``<φ|ρ|φ>`` for a pure Gaussian state ``φ``, in O(n³) time per snapshot.

        Args:
            covariance: The covariance matrix of ``φ``, as ``flo.covariance`` measures it.
            groups: The number of means to take the median of.
            calibration: A shadow of the vacuum.

        Raises:
            FloatingPointError: If rounding could change the result by a part in a million.

        Example:
            >>> import numpy as np
            >>> import pennylane as qp
            >>> import pennylane_flo as flo
            >>> device = qp.device("flo.matchgate", wires=4)
            >>> shadow = flo.shadows.collect(lambda: None, device, 10_000, seed=1)
            >>> vacuum = np.kron(np.eye(4), [[0, 1], [-1, 0]])
            >>> print(f"{shadow.fidelity(vacuum).value:.1f}")
            1.0
        """
        self._refuse_passive("fidelity()", "Take")
        estimator = _projectors.fidelity_estimator(covariance, len(self._wires))
        return _projectors.unspoiled(self._estimate(estimator, groups, calibration), "fidelity")

    def overlap(
        self, orbitals: ArrayLike, *, groups: int = 1, calibration: "Shadow | None" = None
    ) -> Estimate:
        """Estimate ``<φ|ψ>`` for a Slater determinant ``φ``, in O(n⁴) time per snapshot.

        The shadow must be of :func:`overlap_state`; on any state ``ρ`` this is ``2 <φ|ρ|0>``.

        Args:
            orbitals: A matrix with a row for each wire and an even number of columns, which need
                not be orthonormal. ``φ = b†_0 b†_1 … |0>``, ``b†_j = Σ_p orbitals[p, j] a†_p``.
            groups: The number of means to take the median of.
            calibration: A shadow of the vacuum.

        Returns:
            A complex value. The standard error is the root mean square of the error's modulus.

        Raises:
            FloatingPointError: If rounding could change the result by a part in a million.

        Example:
            >>> import numpy as np
            >>> import pennylane as qp
            >>> import pennylane_flo as flo
            >>> ansatz = lambda: qp.SingleExcitation(1.0, [1, 2])
            >>> prepare = flo.shadows.overlap_state(ansatz, occupied=[0, 1])
            >>> shadow = flo.shadows.collect(prepare, qp.device("lightning.qubit"), 300, seed=1)
            >>> value, stderr = shadow.overlap(np.eye(3)[:, :2])
            >>> bool(abs(value - np.cos(0.5)) < 3 * stderr)
            True
        """
        self._refuse_passive("overlap()", "Take")
        estimator = _projectors.overlap_estimator(orbitals, len(self._wires))
        return _projectors.unspoiled(self._estimate(estimator, groups, calibration), "overlap")

    def join(self, *others: "Shadow") -> "Shadow":
        """Return one shadow with the snapshots of this and of other shadows of the same state.

        Ensembles may differ, except that ``"passive"`` joins only itself. Shots per circuit may
        differ too: a circuit with more shots counts for more, as far as they make it more precise.
        Shadows of one ensemble and seed, or of one plan, share their circuits, so their shots are
        pooled.

        Example:
            >>> import pennylane as qp
            >>> import pennylane_flo as flo
            >>> device = qp.device("flo.matchgate", wires=3)
            >>> a, b = (flo.shadows.collect(lambda: None, device, 50, seed=s) for s in (1, 2))
            >>> a.join(b)
            <Shadow: 100 snapshots from 100 circuits on 3 wires>
        """
        for other in others:
            self._check_partner(other, "A shadow to join")
            if other._is_passive != self._is_passive:
                raise ValueError(
                    'A "passive" shadow joins only other "passive" shadows, because it estimates '
                    "other quantities than the rest. Estimate from each shadow by itself."
                )
        parts = [shadow._parts for shadow in (self, *others)]
        if len(known := {str(s._qubits) for s in (self, *others) if s._qubits}) > 1:
            warnings.warn(
                f"These shadows were taken on the physical qubits {' and '.join(sorted(known))}, "
                "whose noise differs. To remove noise, estimate from each shadow by itself, with a "
                "calibration from its own qubits.",
                stacklevel=2,
            )
        same = all(other._qubits == self._qubits for other in others)
        return Shadow(self._wires, joined(parts), self._qubits if same else None)

    def save(self, path: FilePath) -> None:
        """Write the shadow to one ``.npz`` file, atomically; :func:`load` reads it."""
        details = {"qubits": self._qubits} if self._qubits else {}
        write_archive(path, Archive("shadow", self._wires, self._parts, details))

    @property
    def _is_passive(self) -> bool:
        return self._parts[0].ensemble == "passive"

    def _refuse_passive(self, name: str, advice: str) -> None:
        if self._is_passive:
            raise ValueError(
                f'{name} is not supported for a "passive" shadow, which offers only rdm(k) and '
                f"expval of operators that conserve the particle number. {advice} the shadow with "
                'ensemble="matching".'
            )

    def _terms(self, terms: Terms, groups: int, calibration: "Shadow | None") -> Estimate:
        estimator = monomial_estimator(terms, len(self._wires))
        value, stderr = self._estimate(estimator, groups, calibration)
        return Estimate(value + terms.constants, stderr)

    def _estimate(self, estimator: Estimator, groups: int, vacuum: "Shadow | None") -> Estimate:
        groups = checked_integer(groups, "groups")
        if groups > len(self):
            raise ValueError(f"groups must be at most the {len(self)} circuits, not {groups}.")
        check_entries(groups * estimator.weights.shape[1], f"A median of {groups} means")
        if vacuum is None:
            return estimate(estimator, self._parts, groups, None)
        self._refuse_passive("calibration=", "To remove noise, take")
        self._check_partner(vacuum, "calibration")
        ensembles = sorted({part.ensemble for part in self._parts + vacuum._parts})
        if len(ensembles) > 1:
            raise ValueError(
                "Noise differs between ensembles, so a shadow and its calibration must all be of "
                f"one, not of {' and '.join(ensembles)}."
            )
        if self._qubits and vacuum._qubits and self._qubits != vacuum._qubits:
            raise ValueError(
                f"The shadow was taken on the physical qubits {self._qubits}, and its calibration "
                f"on {vacuum._qubits}, whose noise differs. Take the calibration again, on a "
                "device whose initial_layout puts the wires on the shadow's qubits."
            )
        return estimate(estimator, self._parts, groups, vacuum._calibration)

    @cached_property
    def _calibration(self) -> Calibration:
        calibration = _projectors.vacuum_calibration(self._parts, len(self._wires))
        factors, errors = self.expval([PauliWord({wire: "Z"}) for wire in self._wires])
        if (np.abs(factors - factors.mean()) > _UNEVEN * errors + 1e-9).any():
            warnings.warn(
                f"Noise shrinks <Z> of the vacuum by {factors.min():.2f} on one wire and by "
                f"{factors.max():.2f} on another. Calibration only removes the mean, so a bias of "
                'that size can remain. The "clifford" and "haar" ensembles spread noise best.',
                stacklevel=2,
            )
        return calibration

    def _check_partner(self, other: Any, name: str) -> None:
        if not isinstance(other, Shadow):
            raise TypeError(f"{name} must be a Shadow, not {type(other).__name__}.")
        if other._wires != self._wires:
            raise ValueError(
                f"{name} must have the wires {self._wires.tolist()}, in that order, "
                f"not {other._wires.tolist()}."
            )


def load(path: FilePath) -> Shadow:
    """Read a saved shadow, or the finished batches of a checkpoint.

    Raises:
        ValueError: If the file is truncated, damaged, foreign or of a newer format; it says which.

    Example:
        >>> import tempfile
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> shadow = flo.shadows.collect(lambda: None, qp.device("flo.matchgate", wires=3), 50)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     shadow.save(f"{folder}/vacuum.npz")
        ...     flo.shadows.load(f"{folder}/vacuum.npz")
        <Shadow: 50 snapshots from 50 circuits on 3 wires>
    """
    _, wires, parts, details = read_with_journal(path, "shadow")
    return Shadow(wires, parts, details.get("qubits"))


def selected_circuits(index: Any, count: int) -> range:
    """The circuits, out of ``count``, that the user's slice picks."""
    if not isinstance(index, slice):
        raise TypeError(f"Select circuits with a slice, such as [:100], not with {index!r}.")
    circuits = range(count)[index]
    if not circuits or circuits.step < 0:
        raise ValueError(f"The slice must run forwards over at least one of the {count} circuits.")
    return circuits
