"""Holds each cell of the manual's table of circuits against measurements."""

from contextlib import suppress

import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests import reference
from tests.project.tables import ROOT

PAGE = ROOT / "docs/reference/what-runs.md"

WIDE = 20
"""On fewer wires, the device can fall back on listing every Pauli word."""

NARROW = 4
"""Exact cells are compared with ``default.mixed`` at this width."""


def chain(n):
    flo.HaarActiveFLO(wires=range(n), seed=1)


def ring(n):
    chain(n)
    qp.IsingXX(0.8, [n - 1, 0])


def tilt(n):
    reference.tilt(range(n))


def pauli_noise(n):
    qp.DepolarizingChannel(0.1, 2)


def dephasing(n):
    qp.PhaseDamping(0.2, 2)


def damping(n):
    qp.AmplitudeDamping(0.3, 2)


def damped_ends(n):
    qp.GeneralizedAmplitudeDamping(0.3, 0.8, 0)
    qp.ResetError(1.0, 0.0, n - 1)


def lindblad(n):
    hops = qp.FermiC(1) * qp.FermiA(2) + qp.FermiC(2) * qp.FermiA(1)
    flo.Lindblad(hops, [qp.FermiC(0), 0.5 * qp.FermiA(2)], 0.4, wires=range(n))


def dephased_ends(n):
    qp.ResetError(0.2, 0.1, 0)
    qp.ThermalRelaxationError(0.1, 1.0, 0.5, 0.3, n - 1)


def layer_of_noise(n):
    for wire in range(n):
        (qp.BitFlip if wire % 2 else qp.AmplitudeDamping)(0.2, wire)


def layer_of_any_channels(n):
    kraus = qp.matrix(qp.RY, wire_order=[0])(0.4, 0) @ qp.AmplitudeDamping.compute_kraus_matrices(
        0.2
    )
    for wire in range(n):
        qp.QubitChannel(list(kraus), wire)


def measure(n):
    qp.cond(qp.measure(2), qp.RZ)(0.5, 1)


def reset(n):
    qp.measure(2, reset=True)


def other_gate(n):
    qp.IsingZZ(0.7, [1, 2])


# Each row has the parts of one or more circuits. A last chain puts all in every light cone.
ROWS = {
    "Chain": [[chain]],
    "Chain, tilted": [[tilt, chain, tilt]],
    "Chain with amplitude damping on an end wire": [[chain, damped_ends, chain]],
    "Chain with `flo.Lindblad`": [[chain, lindblad, chain]],
    "Chain with `qp.measure`": [[chain, measure, chain]],
    "Chain, then a last layer of Pauli noise or damping": [[chain, layer_of_noise]],
    "Chain, then a last layer of any one-qubit channels": [[chain, layer_of_any_channels]],
    "Chain with Pauli noise": [[chain, pauli_noise, chain]],
    "Chain with other damping on an end wire": [[chain, dephased_ends, chain]],
    "Chain with damping on an inner wire": [[chain, damping, chain], [ring, damping, chain]],
    "Chain with Pauli noise, and later `qp.measure`": [[chain, pauli_noise, chain, measure, chain]],
    "Ring": [[ring, chain]],
    "Ring with `qp.measure`": [[chain, measure, ring, chain]],
    "Ring with dephasing": [[chain, dephasing, ring, chain]],
    "Ring, tilted": [[tilt, ring, chain]],
    "Ring with bit flips, or tilted with Pauli noise": [
        [chain, pauli_noise, ring, chain],
        [tilt, chain, dephasing, ring, chain],
    ],
    "Ring with damping or a reset, or tilted with `qp.measure`": [
        [chain, damping, ring, chain],
        [chain, reset, ring, chain],
        [tilt, chain, measure, ring, chain],
    ],
    "Other gates": [[chain, other_gate, chain]],
    "Other gates, then a last layer of any one-qubit channels": [
        [chain, other_gate, chain, layer_of_noise]
    ],
    "Other gates with Pauli noise": [[chain, other_gate, pauli_noise, chain]],
    "Other gates with damping or `qp.measure`": [
        [chain, other_gate, damping, chain],
        [chain, other_gate, measure, chain],
    ],
}
COLUMNS = {
    "Quadratic": lambda n: qp.expval(qp.Z(1) + qp.X(2) @ qp.Y(3)),
    "Few wires": lambda n: qp.probs([0, 2]),
    "Bit strings": lambda n: flo.probs_of(["11".ljust(n, "0")], wires=range(n)),
    "Entropy": lambda n: qp.vn_entropy(range(n // 2)),
    "Samples": lambda n: qp.sample(),
    "Pauli shadows": lambda n: qp.classical_shadow(range(n)),
    "Trajectories": lambda n: [COLUMNS[name](n) for name in list(COLUMNS)[:4]],
}
WAYS = {
    "exact": lambda circuit: circuit,
    "shots": lambda circuit: qp.set_shots(circuit, 2),
    "runs": lambda circuit: flo.trajectories(circuit, 1),
}


def table():
    """The cells of the page's first table, by row and column."""
    lines = PAGE.read_text(encoding="utf-8").split("\n\n| ")[1].split("\n\n")[0].splitlines()
    (_, *columns), _, *rows = ([c.strip() for c in line.strip("|").split("|")] for line in lines)
    return {name: dict(zip(columns, cells, strict=True)) for name, *cells in rows}


def node(parts, column, n, device="flo.matchgate"):
    def circuit():
        for part in parts:
            part(n)
        return COLUMNS[column](n)

    # default.mixed needs a spare wire for qp.measure.
    return qp.QNode(circuit, qp.device(device, wires=n + (device == "default.mixed"), seed=1))


def first_way(parts, column):
    for way in ["runs"] if column == "Trajectories" else WAYS:
        with suppress(DeviceError):
            WAYS[way](node(parts, column, WIDE))()
            return way
    return "no"


def test_each_row_of_the_page_has_its_circuits():
    assert list(table()) == list(ROWS)


@pytest.mark.parametrize("row", ROWS)
def test_a_row_names_the_first_way_that_runs_and_its_exact_values_are_right(row):
    cells = table()[row]
    for parts in ROWS[row]:
        assert {column: first_way(parts, column) for column in COLUMNS} == cells
        for column in (column for column, way in cells.items() if way == "exact"):
            theirs = node(parts, column, NARROW, "default.mixed")()
            assert np.allclose(node(parts, column, NARROW)(), theirs, rtol=0, atol=1e-10), column
