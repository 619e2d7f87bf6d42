"""Providers' services in memory, behind the real SDKs and plugins. Nothing leaves the process."""

import json
import re
from functools import cache, lru_cache
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pennylane as qp
from braket.circuits import Circuit
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_ibm_runtime import IBMBackend, fake_provider


@cache
def snapshot(name):
    """The stored calibration of an IBM machine, such as "Torino"."""
    return getattr(fake_provider, f"Fake{name}")()


class IBMService:
    """Keeps the circuits of its jobs, and answers zeros after calling `in_queue`."""

    channel = _channel = "ibm_quantum_platform"

    def __init__(self, name, in_queue=lambda: None):
        self.machine, self.in_queue, self.circuits = snapshot(name), in_queue, []

    def device(self, wires, **options):
        backend = IBMBackend(self.machine.configuration(), self, self)
        backend._properties = self.machine.properties()
        return qp.device("qiskit.remote", wires=wires, backend=backend, **options)

    def backend_properties(self, *args, **kwargs):
        return self.machine.properties().to_dict()

    def _run(self, inputs, **options):
        self.circuits += [pub.circuit for pub in inputs["pubs"]]

        def result():
            self.in_queue()
            return PrimitiveResult([*map(_zeros, inputs["pubs"])])

        return SimpleNamespace(result=result)

    def measured_qubits(self):
        """For each circuit, the physical qubits in the order of the classical bits."""
        return [circuit.layout.final_index_layout() for circuit in self.circuits]


def _zeros(pub):
    (register,) = pub.circuit.cregs
    bits = BitArray.from_bool_array(np.zeros((pub.shots, register.size), bool))
    return SamplerPubResult(DataBin(**{register.name: bits}))


GATES = "i x y z h s si t ti v vi rx ry rz phaseshift cnot cy cz swap iswap xx yy zz xy"
_STATEMENT = re.compile(r"(\w+)(?:\((.*)\))? (.*);")
_QUBIT = re.compile(r"(?:\$|q\[)(\d+)")


class BraketService:
    """The session of one machine. It rejects what a real one would, and simulates the rest.

    `errors` maps each coupler to its error; by default they join the qubits 1 to 8, as IQM counts
    from 1. `fails` says whether a circuit fails, given its number among all that were sent.
    """

    region = "eu-north-1"

    def __init__(self, natives=("cz", "prx"), errors=None, sets=(100, 200_000), shots=(1, 20_000)):
        self.natives, self.sets, self.shots = natives, sets, shots
        self.errors = errors or dict.fromkeys(pairwise(range(1, 9)), 0.01)
        self.qubits = sorted({qubit for pair in self.errors for qubit in pair})
        self.fails, self.in_queue = lambda number: False, lambda: None
        self.depolarizing = 0
        self.tasks, self.programs, self.results = [], [], []
        self.rng = np.random.default_rng(1)

    def device(self, wires, **options):
        arn = f"arn:aws:braket:{self.region}::device/qpu/iqm/Memory"
        place = {"device_arn": arn, "s3_destination_folder": ("bucket", "folder")}
        return qp.device("braket.aws.qubit", wires=wires, aws_session=self, **place, **options)

    def add_braket_user_agent(self, agent):
        pass

    def get_device(self, arn):
        program = {
            "supportedOperations": GATES.split(),
            "supportedPragmas": ["verbatim"],
            "supportedResultTypes": [{"name": "Sample", "observables": ["x", "y", "z", "h", "i"]}],
        }
        actions = {"braket.ir.openqasm.program": program}
        if self.sets:
            limits = dict(zip(("maximumExecutables", "maximumTotalShots"), self.sets, strict=True))
            actions["braket.ir.openqasm.program_set"] = limits
        neighbours = {str(q): [str(b) for a, b in self.errors if a == q] for q in self.qubits}
        couplers = {
            f"{a}-{b}": {
                "twoQubitGateFidelity": [
                    {"gateName": "CZ", "fidelity": 1 - error, "fidelityType": {"name": "RB"}}
                ]
            }
            for (a, b), error in self.errors.items()
        }
        capabilities = _schema(
            "device_schema.iqm.iqm_device_capabilities",
            service={"executionWindows": [], "shotsRange": self.shots},
            action={k: {"actionType": k, "version": ["1"], **v} for k, v in actions.items()},
            deviceParameters={},
            paradigm={
                "qubitCount": len(self.qubits),
                "nativeGateSet": self.natives,
                "connectivity": {"fullyConnected": False, "connectivityGraph": neighbours},
            },
            standardized={"oneQubitProperties": {}, "twoQubitProperties": couplers},
        )
        return {
            "deviceName": "Memory",
            "deviceType": "QPU",
            "deviceCapabilities": json.dumps(capabilities),
        }

    def create_quantum_task(self, action, shots, **options):
        action = json.loads(action)
        programs = action.get("programs", [action])
        if "programs" in action:
            assert len(programs) <= self.sets[0] and shots <= self.sets[1]
        else:
            assert self.shots[0] <= shots <= self.shots[1]
        entries = [self._entry(program["source"], shots // len(programs)) for program in programs]
        self.tasks.append(len(programs))
        if "programs" in action:
            self.results.append(_set_result(programs, entries, shots))
        else:
            self.results.append(entries[0] and _single_result(action, entries[0], shots))
        return f"arn:aws:braket:{self.region}:0:quantum-task/{len(self.tasks) - 1}"

    def get_quantum_task(self, arn):
        self.in_queue()
        number = arn.rpartition("/")[2]
        if self.results[int(number)] is None:
            kind = {"actionType": "braket.ir.openqasm.program"}
            return {"status": "FAILED", "failureReason": "It is too warm.", "actionMetadata": kind}
        return {"status": "COMPLETED", "outputS3Bucket": "bucket", "outputS3Directory": number}

    def retrieve_s3_object_body(self, bucket, key):
        return json.dumps(self.results[int(key.partition("/")[0])])

    def _entry(self, source, shots):
        gates, measured = parsed(source)
        self._check(source, gates, measured)
        self.programs.append(source)
        if self.fails(len(self.programs) - 1):
            return None
        chances = probabilities(gates, measured)
        # Global depolarising noise after each two-qubit gate.
        kept = (1 - self.depolarizing) ** sum(len(qubits) == 2 for _, _, qubits in gates)
        outcomes = self.rng.choice(
            len(chances), shots, p=kept * chances + (1 - kept) / len(chances)
        )
        bits = outcomes[:, None] >> np.arange(len(measured))[::-1] & 1
        return {"measurements": bits.tolist(), "measuredQubits": measured}

    def _check(self, source, gates, measured):
        assert set(measured) == {qubit for _, _, qubits in gates for qubit in qubits} != set()
        for name, angles, qubits in gates:
            if "$" in source:
                assert set(qubits) <= set(self.qubits)
                assert len(qubits) == 1 or tuple(sorted(qubits)) in self.errors
            if "#pragma braket verbatim" in source:
                assert name in self.natives
                assert name != "rx" or abs(angles[0]) in (np.pi / 2, np.pi)
                assert name not in ("zz", "xx", "ms") or 0 < angles[-1] <= np.pi / 2

    def measured_qubits(self):
        """The different sets of qubits that the programs read."""
        return {tuple(parsed(source)[1]) for source in self.programs}


def parsed(source):
    """The name, angles and qubits of each gate of an OpenQASM program, and the measured qubits."""
    gates, measured = [], []
    for line in source.splitlines():
        qubits = [int(qubit) for qubit in _QUBIT.findall(line)]
        if "measure" in line:
            measured += qubits
        elif qubits:
            name, angles, _ = _STATEMENT.fullmatch(line).groups()
            gates.append((name, tuple(map(float, angles.split(","))) if angles else (), qubits))
    return gates, measured


def probabilities(gates, measured):
    """Those of the outcomes, from the matrices of Braket's SDK."""
    state = np.eye(1, 2 ** len(measured)).reshape([2] * len(measured))
    for name, angles, qubits in gates:
        axes, front = [measured.index(qubit) for qubit in qubits], range(len(qubits))
        moved = np.moveaxis(state, axes, front)
        result = _matrix(name, angles, len(qubits)) @ moved.reshape(2 ** len(qubits), -1)
        state = np.moveaxis(result.reshape(moved.shape), front, axes)
    return abs(state.ravel()) ** 2


@lru_cache
def _matrix(name, angles, width):
    return getattr(Circuit(), name)(*range(width), *angles).instructions[0].operator.to_matrix()


def _schema(name, **fields):
    return {"braketSchemaHeader": {"name": f"braket.{name}", "version": "1"}, **fields}


def _single_result(program, entry, shots):
    return _schema(
        "task_result.gate_model_task_result",
        taskMetadata={"id": "task", "shots": shots, "deviceId": "Memory"},
        additionalMetadata={"action": program},
        **entry,
    )


def _set_result(programs, entries, shots):
    reason = {"failureReason": "It is too warm.", "retryable": True, "category": "DEVICE"}
    failure = _schema("task_result.program_set_executable_failure", failureMetadata=reason)
    results = [
        _schema("task_result.program_set_executable_result", **entry) if entry else failure
        for entry in entries
    ]
    return _schema(
        "task_result.program_set_task_result",
        programResults=[
            {
                "source": program,
                "additionalMetadata": {},
                "executableResults": [{"inputsIndex": 0, **result}],
            }
            for program, result in zip(programs, results, strict=True)
        ],
        taskMetadata={
            "id": "task",
            "deviceId": "Memory",
            "requestedShots": shots,
            "successfulShots": sum(len(entry["measurements"]) for entry in entries if entry),
            "totalFailedExecutables": entries.count(None),
            "programMetadata": [{"executables": [{}]}] * len(programs),
        },
    )
