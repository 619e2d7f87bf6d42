import numpy as np
import pytest

from pennylane_flo.sampler._layouts import (
    active_gaps,
    active_positions,
    passive_gaps,
    passive_gates,
    passive_positions,
)
from tests.sampler.reference import ACTIVE_LAYOUTS, PASSIVE_LAYOUTS, active_matrix, passive_matrix


def swapped_differences(positions, lines):
    labels, differences = list(range(lines)), []
    for j in positions.tolist():
        differences.append(labels[j + 1] - labels[j])
        labels[j : j + 2] = labels[j + 1], labels[j]
    assert labels == list(range(lines))[::-1]
    assert len(differences) == lines * (lines - 1) // 2
    return differences


@pytest.mark.parametrize("n", [1, 2, 3, 4, 7, 210])
class TestEachLayoutReversesItsLinesInTheFewestSwaps:
    @pytest.mark.parametrize("layout", ACTIVE_LAYOUTS)
    def test_active(self, n, layout):
        expected = swapped_differences(active_positions(n, layout), 2 * n)
        assert active_gaps(n, layout).tolist() == expected

    @pytest.mark.parametrize("layout", PASSIVE_LAYOUTS)
    def test_passive(self, n, layout):
        expected = swapped_differences(passive_positions(n, layout), n)
        assert passive_gaps(n, layout).tolist() == expected


def test_the_order_of_gates_is_pinned():
    assert active_positions(4, "brickwall").tolist() == [1, 5, 3, 0, 2, 4, 6] * 4
    assert active_positions(2, "triangle").tolist() == [0, 1, 2, 0, 1, 0]
    assert active_positions(3, "paired").tolist() == [3, 2, 4, 3, 1, 0, 2, 1, 3, 2, 4, 3, 0, 2, 4]
    assert passive_gates(3, "brickwall")[0].tolist() == [1, 1, 0, 0, 1, 1, 0, 1, 2]
    assert passive_gates(3, "triangle")[0].tolist() == [0, 0, 1, 1, 0, 0, 0, 1, 2]
    assert passive_gates(3, "triangle")[1].tolist() == [0, 1, 0, 1, 0, 1, 0, 0, 0]


def test_cached_arrays_cannot_be_changed():
    for array in (active_positions(3, "paired"), *passive_gates(3, "triangle")):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5])
class TestTheJacobianOfAnglesToMatrixIsTheDensity:
    """Haar measure is the volume of `M⁻¹ dM`. Shift rules give the derivatives exactly."""

    @pytest.mark.parametrize("layout", ACTIVE_LAYOUTS)
    def test_active(self, n, layout):
        angles = np.random.default_rng(n).uniform(0.5, 2.6, n * (2 * n - 1))
        shifts = np.pi / 2 * np.eye(angles.size)
        up, down = (active_matrix(angles + s * shifts, n, layout) for s in (1, -1))
        forms = active_matrix(angles, n, layout).T @ (up - down) / 2
        volume = abs(np.linalg.det(forms[:, *np.triu_indices(2 * n, 1)]))
        density = np.prod(np.sin(angles) ** (active_gaps(n, layout) - 1))
        np.testing.assert_allclose(volume, density, rtol=1e-10)

    @pytest.mark.parametrize("layout", PASSIVE_LAYOUTS)
    def test_passive(self, n, layout):
        angles = np.random.default_rng(n).uniform(0.8, 2.6, n * n)
        _, is_pair = passive_gates(n, layout)
        shifts = np.diag(np.where(is_pair, np.pi, np.pi / 2))
        up, down = (passive_matrix(angles + s * shifts, n, layout) for s in (1, -1))
        forms = passive_matrix(angles, n, layout).conj().T @ (up - down) / 2
        coordinates = np.triu(forms.real, 1) + np.tril(forms.imag)
        volume = abs(np.linalg.det(coordinates.reshape(n * n, n * n)))
        half = angles[is_pair] / 2
        density = np.prod(np.cos(half) * np.sin(half) ** (2 * passive_gaps(n, layout) - 1))
        np.testing.assert_allclose(volume, density, rtol=1e-10)
