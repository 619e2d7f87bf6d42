"""Hartree–Fock for a molecule, as the training of a passive FLO circuit."""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from _common import minimize, options, save

import pennylane_flo as flo

args = options(__doc__)
symbols, bond = (["H", "H"], 1.4) if args.small else (["Li", "H"], 3.0)

molecule = qp.qchem.Molecule(symbols, np.array([[0, 0, 0], [0, 0, bond]]))
hamiltonian, n = qp.qchem.molecular_hamiltonian(molecule)
reference = float(qp.qchem.hf_energy(molecule)())  # From self-consistent field iterations


@qp.qnode(qp.device("flo.matchgate", wires=n))
def energy(angles):
    qp.BasisState(qp.qchem.hf_state(molecule.n_electrons, n), wires=range(n))
    flo.HaarPassiveFLO(angles, wires=range(n))
    return qp.expval(hamiltonian)


print(f"{n} spin orbitals, {len(hamiltonian)} Pauli words")
print(f"Self-consistent field: {reference:.8f} hartree")
figure, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
for seed in range(3):
    energies = minimize(energy, flo.sample_passive(n, seed=seed))
    print(f"Trained from seed {seed}:   {energies[-1]:.8f} hartree")
    ax.plot(np.array(energies) - reference, label=f"seed {seed}")
ax.axhline(0, color="0.3", linewidth=1, zorder=0, label="SCF")
ax.set_yscale("symlog", linthresh=1e-9)  # Linear near 0, so that a curve can pass below it.
ax.set_ylim(-1e-9, 10)
ax.set(title="–".join(symbols), xlabel="step", ylabel="energy − SCF energy (hartree)")
ax.legend()
save(figure, args.out, "hartree-fock")
