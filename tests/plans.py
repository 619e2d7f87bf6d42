"""The device's plan for a circuit, from which tests read its steps and its cost."""

import pennylane as qp
from pennylane.wires import Wires

import pennylane_flo as flo
from pennylane_flo._evaluation import ExactPlan
from pennylane_flo._program import Goal
from pennylane_flo.device._tape_jobs import job_of
from tests.reference import scramble


def plans_of(tape, n, max_terms=None):
    job = job_of(tape, {}, Wires(range(n)), max_terms)
    return job.plans(job.read(Goal.MEANS), ExactPlan)


def circuit_of(operations, n):
    """The engine's steps for the whole state after some operations."""
    [plan] = plans_of(qp.tape.QuantumScript(operations, [flo.covariance()]), n)
    return plan.stops[-1].scene.circuit


def terms_of(gate, n=8):
    """The number of terms of one amplitude, with the gate between two Haar circuits."""

    def circuit():
        scramble(range(n))
        gate()
        scramble(range(n))
        return flo.probs_of("0" * n)

    return sum(plan.terms for plan in plans_of(qp.tape.make_qscript(circuit)(), n))
