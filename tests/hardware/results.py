"""Results as a provider gives them."""

import warnings

import pennylane as qp

import pennylane_flo as flo
from pennylane_flo.shadows import Plan


def warns(plan, bits):
    with warnings.catch_warnings(record=True, action="always") as caught:
        plan.shadow(bits)
    return any("clearly more signal" in str(warning.message) for warning in caught)


def measured(prepare, n, circuits, seed, shots=1, **options):
    options |= {"seed": seed, "shots_per_circuit": shots}
    device = qp.device("flo.matchgate", wires=n)
    shadow = flo.shadows.collect(prepare, device, circuits * shots, **options)
    return Plan(range(n), circuits * shots, **options), shadow.bits.reshape(circuits, shots, n)
