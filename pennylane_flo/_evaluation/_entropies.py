"""Entropy and purity of a set of qubits."""

from collections.abc import Sequence

import autograd.numpy as anp
import numpy as np
import scipy.special
from autograd.extend import defvjp, primitive

from pennylane_flo._boxes import Array
from pennylane_flo._evaluation._covariance_formula import covariance_call
from pennylane_flo._evaluation._expansion import seen_by
from pennylane_flo._evaluation._scene import Formula, Scene
from pennylane_flo._evaluation._word_values import density_matrix, is_gaussian_on
from pennylane_flo._passes import mask_of
from pennylane_flo._program import MAX_DENSE_WIRES, View, modes_of
from pennylane_flo.gaussian import Inexact, Query, entropy, entropy_gradient

_gaussian_entropy = primitive(entropy)
defvjp(_gaussian_entropy, lambda _, x: lambda bar: bar[:, None, None] * entropy_gradient(x))


@primitive
def _dense_entropy(states: np.ndarray) -> np.ndarray:
    return scipy.special.entr(np.linalg.eigvalsh(states).clip(0)).sum(axis=1)


def _dense_entropy_gradient(states: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(states)
    slopes = -1 - np.log(values.clip(np.finfo(float).eps))
    return (vectors.conj() * slopes[:, None]) @ vectors.swapaxes(1, 2)


defvjp(_dense_entropy, lambda _, x: lambda bar: bar[:, None, None] * _dense_entropy_gradient(x))


def vn_entropy(positions: Sequence[int], scene: Scene) -> Formula:
    """The von Neumann entropy in nats."""
    positions, scene = _cheaper_side(positions, scene)
    if (block := _gaussian_block(positions, scene)) is not None:
        return block.then(_gaussian_entropy)
    return density_matrix(positions, scene).then(_dense_entropy)


def purity(positions: Sequence[int], scene: Scene) -> Formula:
    """The trace of the squared density matrix."""
    positions, scene = _cheaper_side(positions, scene)
    if (block := _gaussian_block(positions, scene)) is not None:
        return block.then(_gaussian_purity)
    states = density_matrix(positions, scene)
    return states.then(lambda rho: anp.sum(anp.real(rho * anp.conj(rho)), axis=(1, 2)))


def _cheaper_side(positions: Sequence[int], scene: Scene) -> tuple[Sequence[int], Scene]:
    """These wires of a pure state or all the others, which have the same spectrum."""
    is_pure = scene.pure and not scene.postselections and _is_one_state(positions, scene)
    if not is_pure or is_gaussian_on(positions, scene):
        return positions, scene
    others = sorted(set(range(scene.n)).difference(positions))
    if scene.view.cliffords is not None and others:
        return positions, scene
    bare = scene._replace(view=View(scene.view.places))
    own, theirs = (set(seen_by(scene.circuit, mask_of(part))) for part in (positions, others))
    is_smaller = len(others) < len(positions) and theirs <= own
    if not others or is_smaller or len(others) <= MAX_DENSE_WIRES < len(positions):
        return others, bare
    return positions, scene


def _is_one_state(positions: Sequence[int], scene: Scene) -> bool:
    """Whether neither noise nor a measurement makes a mixture of what these wires see."""
    one_branch = scene.one_run or None not in scene.postselections
    is_noisy = any(scene.readouts[p].noisy for p in positions if p in scene.readouts)
    return scene.noise is None and one_branch and not is_noisy


def _gaussian_purity(covariances: Array) -> Array:
    size = covariances.shape[1]
    return anp.exp(anp.linalg.slogdet(np.eye(size) + covariances)[1] - size // 2 * np.log(2))


def _gaussian_block(positions: Sequence[int], scene: Scene) -> Formula | None:
    """A covariance matrix with the qubits' spectrum, or ``None`` if few enough to do without.

    Qubits are fermions only where no Z string of theirs leaves the set: in a contiguous block,
    which must begin at the first wire if odd words have values. The two parts of a pure state
    share a spectrum.
    """
    n, bordered = scene.n, scene.circuit.bordered
    gaussian = _is_one_state(positions, scene)
    if not is_gaussian_on(positions, scene):
        if len(positions) > MAX_DENSE_WIRES:
            raise Inexact(
                f"these wires are not in a Gaussian state, so its limit is {MAX_DENSE_WIRES} "
                "wires. Use fewer wires, or leave out a ring's last bond and the gates that are "
                "not Gaussian."
            )
        return None
    if gaussian:
        parts = [sorted(positions)]
        if scene.pure:
            parts.append(sorted(set(range(n)).difference(positions)))
        for part in sorted(parts, key=len):
            if not part or part[-1] - (0 if bordered else part[0]) + 1 == len(part):
                modes = np.append(modes_of(part), np.arange(2 * n, scene.circuit.size))
                return Formula([Query(modes)])
    if len(positions) > MAX_DENSE_WIRES and not gaussian:
        raise Inexact(
            "noise or qp.measure leaves a mixture of Gaussian states, whose value is limited to "
            f"{MAX_DENSE_WIRES} wires. For the value on each trajectory, use flo.trajectories."
        )
    if len(positions) > MAX_DENSE_WIRES:
        raise Inexact(
            f"on more than {MAX_DENSE_WIRES} wires, the qubits' value follows from the covariance "
            "matrix only for a contiguous block of a Gaussian state. After a product input, the "
            "block must start at the first wire of an open chain, so a ring has none. Use such a "
            f"block, or fewer wires.{_fermions_value(scene)}"
        )
    return None


def _fermions_value(scene: Scene) -> str:
    if (call := covariance_call(scene)) is None:
        return ""
    return (
        f" For the fermions' entropy, which may differ from the qubits', measure {call} and pass "
        "it to flo.states.entropy."
    )
