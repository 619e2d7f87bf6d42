import itertools
import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st

import pennylane_flo as flo

HALF = Fraction(1, 2)
GROUPS = ["U(1)", "U(3)", "SU(2)", "SU(4)", "Sp(2)", "Sp(6)", *(f"SO({m})" for m in range(2, 9))]


def kind_and_size(group):
    kind, size = group[:-1].split("(")
    return kind, int(size)


def defining(group):
    kind, size = kind_and_size(group)
    if kind in ("U", "SU"):
        return np.eye(size, dtype=int)
    units = np.eye(size // 2, dtype=int)
    return np.vstack([units, -units, *[0 * units[0]] * (size % 2)])


def dimension(group, highest):
    """Weyl's formula: a product over the positive roots."""
    kind, size = kind_and_size(group)
    units = np.eye(len(highest), dtype=int)
    roots = [a - b for a, b in itertools.combinations(units, 2)]
    if kind in ("SO", "Sp"):
        roots += [a + b for a, b in itertools.combinations(units, 2)]
        roots += list(2 * units) if kind == "Sp" else list(units) * (size % 2)
    twice_rho = sum(roots, 0 * units[0])
    twice = np.array([int(2 * entry) for entry in highest]) + twice_rho
    return math.prod(Fraction(int(root @ twice), int(root @ twice_rho)) for root in roots)


def total_dimension(group, found):
    assert all(type(m) is int and m > 0 and dimension(group, key) > 0 for key, m in found.items())
    return sum(m * dimension(group, highest) for highest, m in found.items())


def commutant(*arguments):
    return sum(m**2 for m in flo.irreps(*arguments).values())


@pytest.mark.parametrize("n", range(1, 7))
def test_the_fock_space_gives_the_exact_frame_potentials(n):
    for t, (ensemble, group) in itertools.product(
        range(1, 6), [("active", f"SO({2 * n})"), ("passive", f"U({n})")]
    ):
        assert commutant(group, t) == flo.exact_frame_potential(ensemble, n, t)
        assert total_dimension(group, flo.irreps(group, t)) == 2 ** (n * t)


@pytest.mark.parametrize(
    ("group", "expected"),
    [
        ("Sp(2)", [1, 2, 5, 14, 42]),
        ("SU(2)", [1, 2, 5, 14, 42]),
        ("SO(3)", [1, 3, 15, 91, 603]),
        ("U(3)", [1, 2, 6, 23, 103]),
        ("SU(3)", [1, 2, 6, 23, 103]),
        ("U(64)", [1, 2, 6, 24, 120]),
        ("Sp(40)", [1, 3, 15, 105, 945]),
    ],
)
def test_defining_representations(group, expected):
    assert [commutant(group, t, defining(group)) for t in range(1, 6)] == expected


@given(
    st.sampled_from(GROUPS), st.integers(1, 3), st.lists(st.integers(0, 3), min_size=1, max_size=3)
)
def test_the_dimensions_add_up(group, t, parts):
    basic = defining(group)
    choices = [basic, -basic, 0 * basic[:1], (basic[:, None] - basic).reshape(-1, basic.shape[1])]
    weights = np.vstack([choices[part] for part in parts])
    assert total_dimension(group, flo.irreps(group, t, weights)) == len(weights) ** t


def test_isomorphic_groups_agree():
    for r, other in [(1, "SU(2)"), (2, "Sp(4)")]:
        spinor = list(itertools.product([0.5, -0.5], repeat=r))
        assert commutant(f"SO({2 * r + 1})", 6, spinor) == commutant(other, 6, defining(other))
    pairs = [a + b for a, b in itertools.combinations(defining("SU(4)"), 2)]
    assert commutant("SU(4)", 5, pairs) == commutant("SO(6)", 5, defining("SO(6)"))


def test_the_highest_weights_are_exact_and_in_order():
    found = flo.irreps("SO(4)", 1)
    assert list(found.items()) == [((HALF, HALF), 1), ((HALF, -HALF), 1)]
    assert found[0.5, -0.5] == 1
    assert flo.irreps("U(1)", 3, qp.numpy.array([[2]])) == {(6,): 1}
    assert repr(flo.irreps("SO(4)", 2)) == "{(1, 1): 1, (1, 0): 2, (1, -1): 1, (0, 0): 2}"
    assert flo.irreps("U(1)", 2, [[HALF], [-HALF]]) == {(1,): 1, (0,): 2, (-1,): 1}


def test_special_unitary_weights_count_only_up_to_a_common_shift():
    traceless = np.eye(3) - 1 / 3
    assert flo.irreps("SU(3)", 3, traceless) == {(3, 0, 0): 1, (2, 1, 0): 2, (0, 0, 0): 1}
    adjoint = [a - b for a, b in itertools.permutations(traceless, 2)] + [[0, 0, 0], [5, 5, 5]]
    expected = {(4, 2, 0): 1, (3, 3, 0): 1, (3, 0, 0): 1, (2, 1, 0): 2, (0, 0, 0): 1}
    assert flo.irreps("SU(3)", 2, adjoint) == expected


def test_multiplicities_past_64_bits():
    assert flo.irreps("SU(2)", 200, np.eye(2))[0, 0] == math.comb(200, 100) // 101


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(((name, 1), "group must be") for name in ["G2", "Sp(3)", "SO(1)", "U(0)", "U(n)", 4]),
        *((("U(2)", t), "t must be a positive integer") for t in [0, 1.5, True]),
        (("SO(3)", 1), "weights must be given"),
        (("U(2)", 1, []), "at least one weight"),
        (("U(1)", 1, Counter({(1,): 2})), "each as often as it occurs"),
        (("SO(3)", 1, [1, 0, -1]), "list of weights"),
        (("SO(5)", 1, [[1, 0, 0]]), "must have length 2"),
        (("U(1)", 1, [[np.nan]]), "simple fractions"),
        (("U(1)", 1, [["1"]]), "simple fractions"),
        (("U(2)", 1, [[1, 0], [1, 0], [0, 1]]), r"Weyl group.*\(1, 0\) has multiplicity 2"),
        (("SO(4)", 1, [[1, 0], [0, 1]]), "Weyl group"),
        (("Sp(2)", 1, [[1]]), "Weyl group"),
        (("Sp(2)", 1, [[0.5], [-0.5]]), r"\(1/2\) is no weight"),
        (("SO(3)", 2, [[1], [-1]]), "no representation"),
        (("U(65)", 1), "size limit"),
        (("SO(60)", 1), "size limit"),
        (("U(1)", 10**9), "size limit"),
        (("U(12)", 6), "size limit.*is t=5"),
        (("U(1)", 1, itertools.repeat([0])), "size limit"),
        (("U(1)", 2, [[10**30]]), "size limit"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        flo.irreps(*arguments)
