"""The numbers behind the pictures of the tutorials."""

import itertools
import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from pennylane_flo.sampler._layouts import active_gaps
from tests.sampler.reference import clifford_group, passive_matrix


@pytest.fixture
def tutorial(monkeypatch):
    folder = Path(__file__).parents[2] / "tutorials"
    monkeypatch.syspath_prepend(folder)
    return lambda name: SimpleNamespace(**runpy.run_path(str(folder / f"{name}.py")))


def test_frame_potentials_in_chunks(tutorial):
    paper = tutorial("paper")
    draw = paper.ensembles("passive", 2)["Haar"]
    values, errors = paper.frame_potentials(draw, 40_000, np.random.default_rng(0), "")
    whole = flo.majorana_matrix(draw(40_000, np.random.default_rng(0)))
    expected = np.transpose([flo.frame_potential(whole, t) for t in range(1, 6)])
    np.testing.assert_allclose(values, expected[0], rtol=1e-10)
    np.testing.assert_allclose(errors, expected[1], rtol=1e-2)


def test_its_exact_values_and_irreps(tutorial, capsys):
    paper = tutorial("paper")
    for group in ("active", "passive"):
        exact = paper.commutant_dimension(paper.lie_group(group, 4), 4)
        assert exact == flo.exact_frame_potential(group, 4, 4)
    paper.print_irreps()
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith(" ")]
    assert sum(int(row.split()[-1]) ** 2 for row in rows) == 18 + 105


def test_its_gap_rule_is_the_samplers(tutorial):
    paper = tutorial("paper")
    np.testing.assert_array_equal(
        paper.gaps(paper.active_positions(7)), active_gaps(7, "brickwall")
    )


def test_schemes_are_ordered_by_cost(tutorial):
    paper, n, rng = tutorial("paper"), 12, np.random.default_rng(0)
    runs = np.array([list(paper.costs(n, rng).values()) for _ in range(10)])
    haar, triangle, wall, algorithm_1, compact, matching, bound = runs.mean(axis=0)
    assert haar.tolist() == [n * (n - 1), 2 * n]
    assert haar[0] > triangle[0] > algorithm_1[0] > compact[0] > bound[0] > matching[0]
    assert triangle[1] > algorithm_1[1] > wall[1] > compact[1] > bound[1]
    assert (runs[:, 4] >= runs[:, 6]).all()


def test_the_lower_bound_has_its_closed_form(tutorial):
    least_cost = tutorial("paper").least_cost
    counts = [least_cost(np.array(element))[0] for element in clifford_group(3)]
    assert np.mean(counts) == pytest.approx((3**2 - 1) / 3)


@pytest.mark.parametrize(
    ("device", "prepare", "branches"),
    [
        (
            "lightning.qubit",
            "magic_input",
            [[0, 1, 4, 5], [0, 1, 6, 7], [2, 3, 4, 5], [2, 3, 6, 7]],
        ),
        ("flo.matchgate", "magic_input", [[a, a + 1, b, b + 1] for a in (0, 2) for b in (4, 6)]),
        ("flo.matchgate", "gaussian_input", [[2, 3, 6, 7]]),
    ],
)
def test_fermion_sampling_amplitudes_are_sums_of_determinants(tutorial, device, prepare, branches):
    sampling, angles = tutorial("fermion_sampling"), flo.sample_passive(8, seed=0)
    strings = [f"{k:08b}" for k in range(256)]
    actual = sampling.run(qp.device(device, wires=8), getattr(sampling, prepare), angles, strings)
    u, expected = passive_matrix(angles, 8), np.zeros(256)
    for modes in itertools.combinations(range(8), 4):
        amplitude = sum(np.linalg.det(u[np.ix_(modes, branch)]) for branch in branches)
        expected[sum(128 >> mode for mode in modes)] = abs(amplitude) ** 2 / len(branches)
    np.testing.assert_allclose(actual, expected, atol=1e-12)


def test_fermion_sampling_scores(tutorial):
    rng = np.random.default_rng(0)
    scaled, scores = tutorial("fermion_sampling").experiment(8, 6, 8000, 8000, rng)
    ideal = np.mean(np.square(scaled["magic input"])) - 1
    magic, gaussian, uniform = (np.mean(values) / ideal for values in scores.values())
    assert (magic, uniform) == pytest.approx((1, 0), abs=0.04)
    assert 0.15 < gaussian < 0.85


def test_the_picture_of_sine_powers_has_one_cell_for_each_gate(tutorial):
    figure = tutorial("paper").plot_sine_powers(5)
    cells = figure.axes[0].images[0].get_array().filled(np.nan)
    plt.close(figure)
    np.testing.assert_array_equal(np.sort(cells, None), np.sort(active_gaps(5, "brickwall")) - 1)
