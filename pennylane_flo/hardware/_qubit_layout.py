"""One choice of physical qubits for all circuits of a run.

A calibration only fits a shadow if their random circuits met the same qubits. So the choice depends
on the machine and the measured wires alone, and no gate leaves a wire on another qubit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import networkx as nx
import pennylane as qp
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pennylane_flo.hardware._lines import find_line, no_line
from pennylane_flo.hardware._machine import Machine
from pennylane_flo.hardware._plugins import Plugin


@dataclass(frozen=True)
class Layout:
    """The physical qubit of each of a device's ``width`` wires.

    Attributes:
        measured: The positions of the measured wires among the device's, in the order of the modes.
        option: The option of the device by which a user chooses the qubits.
        qubits: Empty until they are chosen.
    """

    machine: Machine
    width: int
    measured: Sequence[int]
    option: str
    qubits: Sequence[int] = ()

    @property
    def measured_qubits(self) -> list[int]:
        """The physical qubits of the measured wires."""
        return [self.qubits[position] for position in self.measured]

    def on(self, qubits: Sequence[int]) -> "Layout":
        """The device's wires on these ``qubits``."""
        return replace(self, qubits=qubits)

    def placed(self, earlier: Any) -> "Layout":
        """Unless the user has chosen, the measured wires on the ``earlier`` qubits or the best."""
        if self.qubits:
            return self
        exist = isinstance(earlier, list) and all(qubit in self.machine.graph for qubit in earlier)
        fits = exist and len(set(earlier)) == len(self.measured)
        line = earlier if fits else self._best_qubits()

        # The other wires take the qubits that are nearest to these.
        layers = nx.bfs_layers(self.machine.working_graph(), line)
        nearest = [qubit for layer in layers for qubit in sorted(layer)]
        spare = (q for q in dict.fromkeys([*nearest, *self.machine.graph]) if q not in line)
        chosen = dict(zip(self.measured, line, strict=True))
        return self.on([chosen[k] if k in chosen else next(spare) for k in range(self.width)])

    def _best_qubits(self) -> list[int]:
        machine, n = self.machine, len(self.measured)
        if self.width > len(machine.graph):
            raise ValueError(
                f"The device has {self.width} wires, but {machine.name} has only "
                f"{len(machine.graph)} qubits."
            )
        if line := find_line(machine, n):
            return line
        largest = max(nx.connected_components(machine.graph), key=len)
        if machine.dead_couplers() or len(largest) < n:
            raise ValueError(
                f"{no_line(machine, n)} No job was sent. Measure fewer wires, take another "
                f"machine, or list the qubits yourself in the device's {self.option}."
            )
        # The machine works, but its shape has no such line. SWAPs will bridge the branches.
        return [*nx.dfs_preorder_nodes(machine.graph, min(largest))][:n]

    @cached_property
    def _couplers(self) -> nx.Graph:
        """The couplers among the qubits, without the dead ones that a circuit can do without."""
        graph = self.machine.graph.subgraph(self.qubits).copy()
        dead = [pair for pair in self.machine.dead_couplers() if graph.has_edge(*pair)]
        graph.remove_edges_from(dead)
        in_line = {frozenset(pair) for pair in pairwise(self.measured_qubits)}
        graph.add_edges_from(pair for pair in dead if frozenset(pair) in in_line)
        graph.add_edges_from([pair for pair in dead if not nx.has_path(graph, *pair)])
        return graph

    def is_connected(self) -> bool:
        """Whether couplers among the chosen qubits join all the measured ones."""
        first, *others = self.measured_qubits
        return nx.node_connected_component(self._couplers, first).issuperset(others)

    def bad_qubits(self) -> str:
        """A message, if gates may have to go through a dead coupler."""
        dead = [pair for pair in self.machine.dead_couplers() if self._couplers.has_edge(*pair)]
        if not dead:
            return ""
        return (
            f"The qubits {list(self.qubits)} include a dead coupler: {self.machine.name} reports "
            f"an error of 1 for {', '.join(map(str, dead))}, so a gate there gives only noise. For "
            f"a new run, take the device's {self.option} from flo.hardware.best_line."
        )

    def routed(self, tape: QuantumScript, labels: Wires) -> QuantumScript:
        """The tape with gates on coupled qubits only. ``labels`` are the device's wires."""
        graph = nx.relabel_nodes(self._couplers, dict(zip(self.qubits, labels, strict=True)))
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
                f"qubits joins within the layout {list(self.qubits)}. List qubits that form a "
                f"line in the device's {self.option}."
            )
        else:
            *way, _ = nx.shortest_path(graph, *op.wires)
            swaps = [qp.SWAP(pair) for pair in pairwise(way)]
            yield from [*swaps, op.map_wires({way[0]: way[-1]}), *swaps[::-1]]


@dataclass(frozen=True, kw_only=True)
class PlacingPlugin(Plugin):
    """A plugin that can hold the wires on physical qubits, if it has a ``layout``."""

    layout: Layout | None = None

    @property
    def qubits(self) -> list[int] | None:
        return self.layout.measured_qubits if self.layout and self.layout.qubits else None

    def placed(self, earlier: Any = None) -> Plugin:
        return replace(self, layout=self.layout.placed(earlier)) if self.layout else self

    def bad_qubits(self) -> str:
        return self.layout.bad_qubits() if self.layout else ""
