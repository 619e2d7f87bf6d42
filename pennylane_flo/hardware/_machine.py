"""A machine's qubits and couplers, with the errors that its provider reports for them."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import networkx as nx

QISKIT_NAMES = {
    "CNOT": "cx",
    "CY": "cy",
    "CZ": "cz",
    "ECR": "ecr",
    "ISWAP": "iswap",
    "IsingXX": "rxx",
    "IsingXY": "xx_plus_yy",
    "IsingYY": "ryy",
    "IsingZZ": "rzz",
    "SISWAP": "xx_plus_yy",
}
"""The two-qubit gates that machines run as one, by their names in PennyLane and in Qiskit."""

Pair = tuple[int, int]


@dataclass(frozen=True)
class Machine:
    """What a provider reports. An error that it does not report counts as 0.

    Attributes:
        graph: The qubits, each with its ``"readout"`` error, and the couplers, each with the
            ``"errors"`` of its gates by their names.
    """

    name: str
    graph: nx.Graph

    def readout_error(self, qubit: int) -> float:
        """The chance of reading the wrong bit, as a mean over 0 and 1."""
        return self.graph.nodes[qubit].get("readout", 0.0)

    def coupler_error(self, pair: Pair, gate: str | None = None) -> float:
        """The average infidelity of ``gate`` on a coupler, or else that of its worst gate."""
        errors = self.graph.edges[pair].get("errors", {})
        return errors.get(gate, max(errors.values(), default=0.0))

    def dead_couplers(self) -> list[Pair]:
        """Those with an error of 1, which is how providers mark a coupler that does not work."""
        return sorted((min(p), max(p)) for p in self.graph.edges if self.coupler_error(p) >= 1)

    def working_graph(self) -> nx.Graph:
        """The graph without the dead couplers."""
        graph = self.graph.copy()
        graph.remove_edges_from(self.dead_couplers())
        return graph


def machine_of(backend: Any) -> Machine:
    """The machine behind the user's ``backend`` argument."""
    if hasattr(backend, "target"):
        return qiskit_machine(backend.name, backend.target)
    if getattr(backend, "topology_graph", None) is not None:
        return braket_machine(backend)
    raise TypeError(
        "backend must be a Qiskit backend or the AwsDevice of a Braket machine, not "
        f"{type(backend).__name__}. A PennyLane device for Qiskit has it as device.backend."
    )


def qiskit_machine(name: str, target: Any, coupling_map: Any = None) -> Machine:
    """The machine of a Qiskit ``Target``. A ``coupling_map`` takes the place of its couplers."""
    pairs = coupling_map or target.build_coupling_map()
    qubits = range(target.num_qubits or 0)
    graph = _graph(qubits, combinations(qubits, 2) if pairs is None else pairs)
    if "measure" in target.operation_names:
        for qubit in qubits:
            if not target.instruction_supported("measure", (qubit,)):  # IBM drops a faulty one.
                graph.nodes[qubit]["readout"] = 1.0
    for gate in target.operation_names:
        for operands, properties in target[gate].items():
            if operands is None or (error := getattr(properties, "error", None)) is None:
                continue
            if gate == "measure":
                graph.nodes[operands[0]]["readout"] = error
            elif len(operands) == 2:
                _report(graph, operands, gate, error)
    return Machine(name, graph)


def braket_machine(aws_device: Any) -> Machine:
    """The machine of a Braket ``AwsDevice``, with the errors among its standardised properties."""
    topology = aws_device.topology_graph
    graph = _graph(topology.nodes, topology.edges)
    reported = getattr(aws_device.properties, "standardized", None)
    for qubit, properties in (getattr(reported, "oneQubitProperties", None) or {}).items():
        for entry in properties.oneQubitFidelity or ():
            if getattr(entry.fidelityType, "name", None) == "READOUT" and int(qubit) in graph:
                graph.nodes[int(qubit)]["readout"] = 1 - entry.fidelity
    for coupler, properties in (getattr(reported, "twoQubitProperties", None) or {}).items():
        first, second = map(int, coupler.split("-"))
        for entry in properties.twoQubitGateFidelity:
            _report(graph, (first, second), entry.gateName.lower(), 1 - entry.fidelity)
    return Machine(aws_device.name, graph)


def _graph(qubits: Iterable[int], pairs: Iterable[Pair]) -> nx.Graph:
    """The order of a provider's lists must not decide between lines that are equally good."""
    graph = nx.Graph()
    graph.add_nodes_from(sorted(qubits))
    graph.add_edges_from(sorted(map(tuple, pairs)))
    return graph


def _report(graph: nx.Graph, pair: Pair, gate: str, error: float) -> None:
    """A compiler may run a gate in either direction, so the worse one counts."""
    if graph.has_edge(*pair):
        errors = graph.edges[pair].setdefault("errors", {})
        errors[gate] = max(error, errors.get(gate, 0.0))
