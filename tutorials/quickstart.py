"""A Haar-random matchgate circuit on 1000 qubits, and a small one checked on lightning.qubit."""

import sys

import pennylane as qp

import pennylane_flo as flo


def ising_circuit(n, device):
    """A QNode for the Ising energy after one Haar-random circuit on `n` wires."""
    energy = qp.sum(*(qp.X(q) @ qp.X(q + 1) for q in range(n - 1)), *(qp.Z(q) for q in range(n)))

    @qp.qnode(qp.device(device, wires=n))
    def circuit():
        flo.HaarActiveFLO(wires=range(n), seed=1)
        return qp.expval(energy)

    return circuit


print("The first run compiles some kernels, which later runs reuse.")
print(
    f"Energy on 1000 qubits, after 1,999,000 gates: {ising_circuit(1000, 'flo.matchgate')():.10f}"
)

print("\nThe same ensemble on 4 qubits:")
drawing = qp.draw(ising_circuit(4, "lightning.qubit"), level="device", decimals=None)()
if "utf" not in sys.stdout.encoding.lower():  # Such a console may lack the box characters.
    drawing = drawing.translate(str.maketrans("─╭╰├│┤𝓗", "-/\\+||H"))
print(drawing)

print()
for device in ("flo.matchgate", "lightning.qubit"):
    print(f"Energy on 4 qubits from {device + ':':16} {ising_circuit(4, device)():.10f}")
