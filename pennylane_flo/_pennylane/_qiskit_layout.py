"""One choice of physical qubits for all circuits of a run on a Qiskit backend.

A calibration only fits a shadow if their random circuits met the same qubits. So the choice depends
on the backend and the measured wires alone, and no gate leaves a wire on another qubit.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import networkx as nx
import pennylane as qp
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

_CHOOSING = ("coupling_map", "target", "basis_gates", "layout_method", "seed_transpiler")
"""The user's options for ``transpile`` that bear on the choice of qubits."""


@dataclass(frozen=True)
class Layout:
    """The physical qubit of each of the device's wires.

    Attributes:
        couplings: The graph of all physical qubits.
        measured: The positions of the measured wires among the device's, in the order of the modes.
        is_users: Whether the user chose the qubits.
    """

    qubits: Sequence[int]
    couplings: nx.Graph
    measured: Sequence[int]
    is_users: bool = False

    @property
    def measured_qubits(self) -> list[int]:
        """The physical qubits of the measured wires."""
        return [self.qubits[position] for position in self.measured]

    def moved_to(self, line: Any) -> "Layout | None":
        """The measured wires on the qubits ``line``, and the others on the qubits nearest to it."""
        fits = isinstance(line, list) and all(qubit in self.couplings for qubit in line)
        if self.is_users or not fits or len(set(line)) != len(self.measured):
            return None
        nearest = [
            qubit for layer in nx.bfs_layers(self.couplings, line) for qubit in sorted(layer)
        ]
        spare = (q for q in dict.fromkeys([*nearest, *self.couplings]) if q not in line)
        chosen = dict(zip(self.measured, line, strict=True))
        qubits = [chosen[k] if k in chosen else next(spare) for k in range(len(self.qubits))]
        return replace(self, qubits=qubits)

    def routed(self, tape: QuantumScript, labels: Wires) -> QuantumScript:
        """The tape with gates on coupled qubits only. ``labels`` are the device's wires."""
        names = dict(zip(self.qubits, labels, strict=True))
        graph = nx.relabel_nodes(self.couplings.subgraph(self.qubits), names)
        return tape.copy(operations=[g for op in tape.operations for g in self._gates(op, graph)])

    def _gates(self, op: Operator, graph: nx.Graph) -> Iterator[Operator]:
        width = len(op.wires)
        if op.name == "Barrier" or graph.subgraph(op.wires).size() == width * (width - 1) // 2:
            yield op
        elif op.has_decomposition and (width > 2 or op.name == "BasisState"):
            for gate in op.decomposition():
                yield from self._gates(gate, graph)
        elif width > 2:
            yield op  # The device refuses it by name.
        elif not nx.has_path(graph, *op.wires):
            raise ValueError(
                f"{op.name} acts on the wires {op.wires.tolist()}, which no chain of coupled "
                f"qubits joins within the layout {list(self.qubits)}. Make the device with an "
                "initial_layout of qubits that form a line."
            )
        else:
            *way, _ = nx.shortest_path(graph, *op.wires)
            swaps = [qp.SWAP(pair) for pair in pairwise(way)]
            yield from [*swaps, op.map_wires({way[0]: way[-1]}), *swaps[::-1]]


def choose_layout(
    backend: Any, options: Mapping[str, Any], width: int, measured: Sequence[int]
) -> Layout | None:
    """The layout of ``width`` wires under the user's ``options`` for ``transpile``.

    It is ``None`` for a backend without a coupling map, on which Qiskit moves no qubit.
    """
    from qiskit import QuantumCircuit, transpile

    edges = (
        options.get("coupling_map") or options.get("target", backend.target).build_coupling_map()
    )
    if edges is None:
        return None
    couplings = nx.Graph(sorted(map(tuple, edges)))
    couplings.add_nodes_from(range(max(width, getattr(edges, "size", lambda: 0)())))
    settings = {"seed_transpiler": 0} | {
        k: v for k in _CHOOSING if (v := options.get(k)) is not None
    }

    def placed(probe: Any, **more: Any) -> list[int]:
        compiled = transpile(probe, backend, optimization_level=2, **settings, **more)
        return compiled.layout.initial_index_layout(filter_ancillas=True)

    if (users := options.get("initial_layout")) is not None:
        if isinstance(users, Mapping) or hasattr(users, "get_virtual_bits"):
            raise ValueError(
                "initial_layout must be a list with the physical qubit of each of the device's "
                f"wires, not a {type(users).__name__}."
            )
        layout = Layout(
            placed(QuantumCircuit(width), initial_layout=users), couplings, measured, True
        )
        if not _is_connected(couplings.subgraph(layout.qubits), layout.measured_qubits):
            raise ValueError(
                f"With initial_layout={list(layout.qubits)}, the measured qubits are not coupled "
                "to each other, so Qiskit would move them differently in each circuit. List qubits "
                "that form a line, or leave initial_layout out."
            )
        return layout

    # Qiskit looks for the line of qubits with the least noise.
    chain = QuantumCircuit(len(measured))
    for pair in pairwise(range(len(measured))):
        chain.cx(*pair)
    chain.measure_all()
    line = placed(chain)
    if not _is_connected(couplings.subgraph(line), line):
        line = [*nx.dfs_preorder_nodes(couplings, line[0])][: len(line)]
    return Layout(range(width), couplings, measured).moved_to(line)


def _is_connected(graph: nx.Graph, qubits: Sequence[int]) -> bool:
    return nx.node_connected_component(graph, qubits[0]).issuperset(qubits)
