"""A matchgate shadow and its estimators."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pennylane.wires import Wires

from pennylane_flo._checks import check_entries, checked_integer
from pennylane_flo._estimate import Estimate
from pennylane_flo._protocols import Archive, FilePath, Part, read_with_journal, write_archive
from pennylane_flo.shadows import _projectors, _rdm
from pennylane_flo.shadows._calibration import (
    check_vacuum_factors,
    symmetry_calibration,
    vacuum_calibration,
)
from pennylane_flo.shadows._error_bars import Calibration, Estimator, Sample, estimate
from pennylane_flo.shadows._few_circuits import warn_if_factor_is_rough, warn_if_too_few
from pennylane_flo.shadows._jackknife import jackknife
from pennylane_flo.shadows._joining import joined
from pennylane_flo.shadows._monomial_estimates import monomial_estimator
from pennylane_flo.shadows._normal_order import normal_ordered
from pennylane_flo.shadows._passive import passive_estimator
from pennylane_flo.shadows._selection import EVERY_SHOT, Selection, checked_particles
from pennylane_flo.shadows._sources import Jobs
from pennylane_flo.shadows._strata import Block, dealt_into_halves
from pennylane_flo.shadows._terms import operator_terms


class Shadow:
    """Random matchgate circuits, and the bit strings that a state gave after each.

    Get one from :func:`collect`, :meth:`Plan.shadow` or :func:`load`. It never changes.
    ``len(shadow)`` is its number of circuits, and ``shadow[a:b]`` is the shadow of some of them.

    Every estimator returns an :class:`~pennylane_flo.Estimate`, whose standard error allows for
    shots that share a circuit. A warning says if the circuits are too few to trust that error, and
    how many are needed. The estimators take these options:

    ``groups``
        Split the circuits into this many runs, and return the median of their means. The default,
        1, is the plain mean. A median is biased unless each run measures each term many times; the
        standard error then grows to its distance from the mean.
    ``calibration``
        A shadow of the vacuum, ``collect(lambda: None, ...)``, from the same device, wires and
        ensemble, with another seed. Each Majorana degree is divided by the factor that noise
        shrinks it by, and the error of those factors joins the standard error. Noise that
        differs within a degree is only removed on average; a warning says if the vacuum shows it.
    ``particles``
        The state's number of particles, for :meth:`expval`, :meth:`covariance` and :meth:`rdm`.
        It gives the same factors with no calibration run, and their error joins the standard
        error. At half filling the shadow needs a spare, empty wire for that.

    A shadow of the ``"passive"`` ensemble offers only :meth:`rdm`, and :meth:`expval` of operators
    that conserve the particle number. Its remedy against noise is :meth:`postselect`.

    Example:
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> device = qp.device("flo.matchgate", wires=3)
        >>> shadow = flo.shadows.collect(lambda: qp.X(1), device, 1000, shots_per_circuit=2)
        >>> shadow[:100]
        <Shadow: 200 snapshots from 100 circuits on 3 wires>
    """

    def __init__(
        self,
        wires: Wires,
        parts: Sequence[Part],
        _qubits: Any = None,
        *,
        _selection: Selection = EVERY_SHOT,
        _jobs: Jobs | None = None,
    ) -> None:
        self._wires = wires
        self._qubits = _qubits  # The physical qubits that were measured, if they are known.
        self._parts = [  # With the shots that fail a postselection.
            Part(ensemble, np.ascontiguousarray(circuits), np.ascontiguousarray(bits))
            for ensemble, circuits, bits in parts
        ]
        self._sample = Sample(self._parts, _selection)
        self._jobs = _jobs or Jobs.of(self._parts)

    @property
    def wires(self) -> Wires:
        """The measured wires. Orbital ``p`` is ``wires[p]``."""
        return self._wires

    @property
    def snapshots(self) -> int:
        """The number of bit strings."""
        return int(self._kept_shots.sum())

    @property
    def kept(self) -> float:
        """The share of the measured shots that :meth:`postselect` has kept, or else 1."""
        return self.snapshots / int(self._jobs.shots.sum())

    @property
    def bits(self) -> np.ndarray:
        """A copy of the bit strings as ``[snapshot, wire]``, circuit after circuit."""
        return np.concatenate([part.bits[self._selection.passes(part)] for part in self._parts])

    def __len__(self) -> int:
        return int(np.count_nonzero(self._kept_shots))

    def __getitem__(self, index: slice) -> "Shadow":
        selected_circuits(index, len(self))
        is_picked = np.zeros(len(self), bool)
        is_picked[index] = True
        # A circuit that kept no shot goes with the one before it, so that `kept` stays right.
        picks = is_picked[np.maximum(np.cumsum(self._kept_shots > 0) - 1, 0)]
        masks = np.split(picks, np.cumsum([part.size for part in self._parts[:-1]], dtype=int))
        parts = [part.cut(own) for part, own in zip(self._parts, masks, strict=True) if own.any()]
        jobs = self._jobs.picked(picks[self._jobs.circuits(self._parts)])
        return Shadow(self._wires, parts, self._qubits, _selection=self._selection, _jobs=jobs)

    def __repr__(self) -> str:
        sizes = f"{self.snapshots} snapshots from {len(self)} circuits on {len(self._wires)} wires"
        if self._selection != EVERY_SHOT:
            sizes += f"; {self._selection} kept {self.kept:.1%} of the shots"
        return f"<Shadow: {sizes}>"

    def expval(
        self,
        op: Any,
        *,
        groups: int = 1,
        calibration: "Shadow | None" = None,
        particles: int | None = None,
    ) -> Estimate:
        """Estimate the expectation value of an even operator, or of each in a list.

        Args:
            op: A sum of Pauli words, a ``FermiWord``, a ``FermiSentence``, or a list of them.
            groups: The number of means to take the median of.
            calibration: A shadow of the vacuum.
            particles: The state's number of particles, in place of a calibration.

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
        value, stderr = self._estimate("expval", estimator, groups, calibration, particles)
        value = value + terms.constants
        return Estimate(value, stderr) if many else Estimate(value.item(), stderr.item())

    def covariance(
        self, *, groups: int = 1, calibration: "Shadow | None" = None, particles: int | None = None
    ) -> Estimate:
        """Estimate the covariance matrix, ``Γ[a, b] = -i <c_a c_b>`` for ``a ≠ b``.

        The estimate is unbiased, so its singular values may exceed 1.

        Example:
            >>> import pennylane as qp
            >>> import pennylane_flo as flo
            >>> device = qp.device("flo.matchgate", wires=1)
            >>> flo.shadows.collect(lambda: qp.X(0), device, 50).covariance().value
            array([[ 0., -1.],
                   [ 1.,  0.]])
        """
        self._refuse_passive("covariance()", "Use rdm(1), or take")
        n = len(self._wires)
        check_entries(32 * n**2, f"covariance() on {n} wires")
        estimator = monomial_estimator(_rdm.covariance_terms(n), n)
        value, stderr = self._estimate("covariance", estimator, groups, calibration, particles)
        return Estimate(_rdm.covariance_matrix(value, n, -1), _rdm.covariance_matrix(stderr, n, 1))

    def rdm(
        self,
        k: int,
        *,
        groups: int = 1,
        calibration: "Shadow | None" = None,
        particles: int | None = None,
    ) -> Estimate:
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
            constants = np.zeros(1)
        else:
            terms = _rdm.rdm_terms(n, k)
            estimator, constants = monomial_estimator(terms, n), terms.constants
        value, stderr = self._estimate("rdm", estimator, groups, calibration, particles)
        value = value + constants + 0j
        return Estimate(_rdm.rdm_tensor(value, n, k, -1), _rdm.rdm_tensor(stderr, n, k, 1))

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
        result = self._estimate("fidelity", estimator, groups, calibration)
        return Estimate(*(array.item() for array in _projectors.unspoiled(result, "fidelity")))

    def overlap(
        self, orbitals: ArrayLike, *, groups: int = 1, calibration: "Shadow | None" = None
    ) -> Estimate:
        """Estimate ``<φ|ψ>`` for a Slater determinant ``φ``, in O(n⁴) time per snapshot.

        The shadow must be of :func:`overlap_state`; on any state ``ρ`` this is ``2 <φ|ρ|0>``.

        Args:
            orbitals: A matrix with a row for each wire and an even number of columns, which need
                not be orthonormal. ``φ = b†_0 b†_1 … |0>``, ``b†_j = Σ_p orbitals[p, j] a†_p``.
                A batch ``[walker, wire, particle]`` is far faster than a loop.
            groups: The number of means to take the median of.
            calibration: A shadow of the vacuum.

        Returns:
            A complex value, or an array of them for a batch. The standard error is the root mean
            square of the error's modulus.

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
        orbitals = _projectors.checked_orbitals(orbitals, len(self._wires))
        batch = orbitals.shape[:-2]
        if 0 in batch:
            return Estimate(np.zeros(batch, complex), np.zeros(batch))
        estimator = _projectors.overlap_estimator(orbitals.reshape(-1, *orbitals.shape[-2:]))
        result = self._estimate("overlap", estimator, groups, calibration)
        arrays = _projectors.unspoiled(result, "overlap")
        return Estimate(*(array.reshape(batch) if batch else array.item() for array in arrays))

    def postselect(self, *, particles: int | None = None, parity: int | None = None) -> "Shadow":
        """Return the shadow of the shots that have the state's particle number or parity.

        The random circuits keep these, so any other shot has met an error. Without noise, the
        result is a shadow of the state's normalised projection on that number or parity. Its
        attribute :attr:`kept` is the share of shots that passed.

        Args:
            particles: The number of ones that a shot must have. Only for ``"passive"`` shadows.
            parity: The product of Z on all wires: 1 for an even number of ones, -1 for an odd one.

        Raises:
            ValueError: If no shot passes.

        Example:
            >>> import pennylane as qp
            >>> import pennylane_flo as flo
            >>> device = qp.device("flo.matchgate", wires=4)
            >>> noisy = qp.noise.insert(device, qp.BitFlip, 0.05, position="end")
            >>> options = {"shots_per_circuit": 500, "seed": 1}
            >>> shadow = flo.shadows.collect(lambda: qp.X(0), noisy, 10_000, **options)
            >>> print(f"{shadow.postselect(parity=-1).kept:.1f}")
            0.8
        """
        if particles is None and parity is None:
            raise TypeError("postselect() needs particles= or parity=.")
        wanted = Selection.checked(particles, parity, len(self._wires), self._is_passive)
        shadow = self._with(self._selection.narrowed(wanted))
        if not shadow.snapshots:
            raise ValueError(f"None of the shadow's {self.snapshots} shots has {wanted}.")
        return shadow

    def resample(self, function: Callable[["Shadow"], Any]) -> Estimate:
        """Estimate any smooth function of the shadow, with an error from a jackknife.

        The circuits are dealt into 100 blocks, and ``function`` is called for the whole shadow and
        again without each block. The error covers the scatter of this shadow's circuits. It leaves
        out the bias of a function that is not linear, and the error of any other shadow.

        Args:
            function: Takes a shadow, and returns a number or an array. An
                :class:`~pennylane_flo.Estimate` stands for its value.

        Returns:
            ``function(shadow)``, with the standard error of each entry.

        Example:
            >>> import numpy as np
            >>> import pennylane as qp
            >>> import pennylane_flo as flo
            >>> device = qp.device("flo.matchgate", wires=2)
            >>> shadow = flo.shadows.collect(lambda: qp.X(0), device, 5000, seed=1)
            >>> value, stderr = shadow.resample(lambda s: np.linalg.eigvalsh(s.rdm(1).value))
            >>> bool((abs(value - [0, 1]) < 3 * stderr).all())
            True
        """
        if not callable(function):
            raise TypeError(
                "function must take a shadow and return an array, such as "
                f"`lambda shadow: shadow.rdm(1).value`; got a {type(function).__name__}."
            )
        levels = [level for half in dealt_into_halves(self._parts) for level in half]

        def without(block: Block) -> Any:
            parts = [part for level in block.removed_from(levels) for part in level]
            rest = Shadow(self._wires, parts, self._qubits)
            rest._sample = Sample(self._parts, self._selection, block, is_resampled=True)
            return function(rest)

        whole = self._with(self._selection)
        whole._sample = Sample(self._parts, self._selection, is_resampled=True)
        return jackknife(function(whole), without, len(self._kept_shots) if len(self) > 1 else 1)

    def join(self, *others: "Shadow") -> "Shadow":
        """Return one shadow with the snapshots of this and of other shadows of the same state.

        Ensembles may differ, except that ``"passive"`` joins only itself. Shots per circuit may
        differ too: a circuit with more shots counts for more, as far as they make it more precise.
        Shadows of one ensemble and seed, or of one plan, share their circuits, so their shots are
        pooled. Shots that two of the shadows have in common, as a shadow and its slice do, count
        once. Postselected shadows join those with the same postselection.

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
            if other._selection != self._selection:
                raise ValueError(
                    f"One shadow has {self._selection} and another {other._selection}, so they are "
                    "of different states. Postselect all alike, or join first and postselect then."
                )
        shadows = (self, *others)
        parts, jobs = joined([s._parts for s in shadows], [s._jobs for s in shadows])
        if len(known := {str(s._qubits) for s in (self, *others) if s._qubits}) > 1:
            warnings.warn(
                f"These shadows were taken on the physical qubits {' and '.join(sorted(known))}, "
                "whose noise differs. To remove noise, estimate from each shadow by itself, with a "
                "calibration from its own qubits.",
                stacklevel=2,
            )
        same = all(other._qubits == self._qubits for other in others)
        qubits = self._qubits if same else None
        return Shadow(self._wires, parts, qubits, _selection=self._selection, _jobs=jobs)

    def save(self, path: FilePath) -> None:
        """Write the shadow to one ``.npz`` file, atomically; :func:`load` reads it."""
        details: dict[str, Any] = {"qubits": self._qubits} if self._qubits else {}
        if self._selection != EVERY_SHOT:
            details["postselection"] = self._selection._asdict()
        if (runs := self._jobs.run_of_each_shot()) is not None:
            details["runs"] = runs
        write_archive(path, Archive("shadow", self._wires, self._parts, details))

    @property
    def _is_passive(self) -> bool:
        return self._parts[0].ensemble == "passive"

    @property
    def _selection(self) -> Selection:
        return self._sample.selection

    @cached_property
    def _kept_shots(self) -> np.ndarray:
        """For each circuit, the number of its shots that pass."""
        return np.concatenate([self._selection.passes(part).sum(axis=1) for part in self._parts])

    def _with(self, selection: Selection) -> "Shadow":
        """The same measurements under another postselection."""
        shadow = Shadow(self._wires, self._parts, self._qubits, _jobs=self._jobs)
        shadow._sample = self._sample._replace(selection=selection)
        return shadow

    def _refuse_passive(self, name: str, advice: str) -> None:
        if self._is_passive:
            raise ValueError(
                f'{name} is not supported for a "passive" shadow, which offers only rdm(k) and '
                f"expval of operators that conserve the particle number. {advice} the shadow with "
                'ensemble="matching".'
            )

    def _estimate(
        self,
        name: str,
        estimator: Estimator,
        groups: int,
        vacuum: "Shadow | None",
        particles: int | None = None,
    ) -> Estimate:
        groups = checked_integer(groups, "groups")
        if groups > len(self):
            raise ValueError(f"groups must be at most the {len(self)} circuits, not {groups}.")
        check_entries(groups * estimator.weights.shape[1], f"A median of {groups} means")
        if vacuum is not None and particles is not None:
            raise ValueError(
                "Pass calibration= or particles=, not both: each divides out the same noise."
            )
        calibration = None
        if vacuum is not None:
            calibration = self._vacuum_factors(vacuum)
            check_vacuum_factors(calibration, estimator.pairs)
        elif particles is not None:
            calibration = self._own_factors(particles, estimator.pairs)
        value, stderr, wobble = estimate(estimator, self._sample, groups, calibration)
        if self._sample.omitted is None:  # A jackknife has had its warnings for the whole shadow.
            # A large error is no excuse in a jackknife, whose own lacks the unmeasured terms.
            errors = np.zeros_like(stderr) if self._sample.is_resampled else stderr
            warn_if_too_few(estimator.tails(), errors, len(self), name)
            source, role = (self, "shadow") if vacuum is None else (vacuum, "calibration")
            warn_if_factor_is_rough(wobble, len(source), name, role)
        return Estimate(value, stderr)

    def _own_factors(self, particles: Any, pairs: np.ndarray) -> Calibration | None:
        particles = checked_particles(particles, len(self._wires))
        self._refuse_passive("particles=", f"Use postselect(particles={particles}), or take")
        if self._selection.parity == -((-1) ** particles):
            raise ValueError(f"No state of {particles} particles has {self._selection}.")
        return symmetry_calibration(self._sample, len(self._wires), particles, pairs)

    def _vacuum_factors(self, vacuum: "Shadow") -> Calibration:
        self._refuse_passive(
            "calibration=", "To remove noise, use postselect(particles=...), or take"
        )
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
        # Postselection removes some of the noise, so the vacuum must lose the same errors.
        return vacuum._calibration if self._selection == EVERY_SHOT else vacuum._even_calibration

    @cached_property
    def _calibration(self) -> Calibration:
        return vacuum_calibration(Sample(self._parts), len(self._wires))

    @cached_property
    def _even_calibration(self) -> Calibration:
        return vacuum_calibration(Sample(self._parts, Selection(parity=1)), len(self._wires))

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
    jobs = Jobs.of(parts, details.get("runs"))
    shadow = Shadow(wires, parts, details.get("qubits"), _jobs=jobs)
    try:
        return (
            shadow.postselect(**details["postselection"]) if "postselection" in details else shadow
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def selected_circuits(index: Any, count: int) -> range:
    """The circuits, out of ``count``, that the user's slice picks."""
    if not isinstance(index, slice):
        raise TypeError(f"Select circuits with a slice, such as [:100], not with {index!r}.")
    circuits = range(count)[index]
    if not circuits or circuits.step < 0:
        raise ValueError(f"The slice must run forwards over at least one of the {count} circuits.")
    return circuits
