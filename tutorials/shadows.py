"""The energy and the 2-RDM of a stretched H4 chain from shadows, and the removal of noise."""

import warnings
from itertools import combinations, combinations_with_replacement

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from _common import options, save
from tqdm import trange

import pennylane_flo as flo

args = options(__doc__)
atoms, block, blocks = (2, 50, 8) if args.small else (4, 250, 128)
n, snapshots = 2 * atoms, block * blocks

# The molecule, and its exact ground state. Bonds of 3 bohr make it strongly correlated.
positions = np.array([[0, 0, 3.0 * atom] for atom in range(atoms)])
hamiltonian, _ = qp.qchem.molecular_hamiltonian(qp.qchem.Molecule(["H"] * atoms, positions))
energies, states = np.linalg.eigh(hamiltonian.sparse_matrix(range(n)).toarray())
state = states[:, 0]


def prepare():
    qp.StatePrep(state, range(n))


# One shadow gives both results.
device = qp.device("lightning.qubit", wires=n, seed=1)
shadow = flo.shadows.collect(prepare, device, snapshots, seed=1)
energy, rdm = shadow.expval(hamiltonian), shadow.rdm(2)
both, error = (part[0, 1, 1, 0].real for part in rdm)
truth = (abs(state.reshape(4, -1)[3]) ** 2).sum()
print(f"Energy: {energy.value:.3f} ± {energy.stderr:.3f} hartree (exact: {energies[0]:.3f})")
print(f"Two electrons in the lowest orbital: {both:.3f} ± {error:.3f} (exact: {truth:.3f})")

# The independent entries of the 2-RDM as qubit operators, which Pauli shadows need.
entries = [pq + rs for pq, rs in combinations_with_replacement(combinations(range(n), 2), 2)]
operators = [
    qp.jordan_wigner(qp.FermiC(p) * qp.FermiC(q) * qp.FermiA(r) * qp.FermiA(s))
    for p, q, r, s in entries
]
exact = np.array([np.vdot(state, op.sparse_matrix(range(n)) @ state) for op in operators])


@qp.set_shots(snapshots)
@qp.qnode(qp.device("default.qubit", wires=n, seed=1))
def pauli_measurements():
    prepare()
    return qp.classical_shadow(range(n), seed=1)


# The errors of both kinds of shadow, in blocks of snapshots: the energy's, then the entries'.
bits, recipes = pauli_measurements()
errors = {"matchgate shadows": [], "Pauli shadows": []}
for start in trange(0, snapshots, block, desc="blocks"):
    rows = slice(start, start + block)
    matchgate, pauli = shadow[rows], qp.ClassicalShadow(bits[rows], recipes[rows])
    with warnings.catch_warnings(action="ignore"):  # A block is too small for its own error bar.
        estimates = {
            "matchgate shadows": [
                matchgate.expval(hamiltonian).value,
                *matchgate.rdm(2).value[*np.transpose(entries)],
            ],
            "Pauli shadows": pauli.expval([hamiltonian, *operators]),
        }
    for name, values in estimates.items():
        errors[name].append(values - np.append(energies[0], exact))

# Averaging more and more blocks shows how the error falls.
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
counts = 2 ** np.arange(int(np.log2(blocks)) - 1)
for name, error in errors.items():
    squares = [np.abs(np.reshape(error, (-1, k, len(error[0]))).mean(axis=1)) ** 2 for k in counts]
    left.loglog(block * counts, [np.sqrt(s[:, 0].mean()) for s in squares], "o-", label=name)
    right.loglog(block * counts, [np.sqrt(s[:, 1:].mean()) for s in squares], "o-", label=name)
predicted = energy.stderr * np.sqrt(blocks / counts)
left.loglog(block * counts, predicted, "k:", label="from the reported standard error")
left.set(title="Energy", xlabel="snapshots", ylabel="root-mean-square error (hartree)")
right.set(title="2-RDM", xlabel="snapshots", ylabel="root-mean-square error of an entry")
for ax in (left, right):
    ax.set_xticks(block * counts, block * counts)
    ax.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    ax.legend()
save(figure, args.out, "shadows")

# Noise. The Hartree–Fock state is Gaussian, so flo.matchgate gives many circuits of it in seconds.
# The molecule is half filled, and the adjustment needs one more wire, which stays empty.
circuits, wires = 15_000 if args.small else 400_000, range(n + 1)
occupations = qp.qchem.hf_state(atoms, n)
simulator = qp.device("flo.matchgate", wires=wires)


def hartree_fock():
    qp.BasisState(occupations, range(n))


def misread(prepare, circuits, seed, ensemble="matching"):
    """A shadow in which 5 % of the bits are read wrongly."""
    arguments = {"seed": seed, "ensemble": ensemble}
    bits = flo.shadows.collect(prepare, simulator, circuits, **arguments).bits
    flips = np.random.default_rng(seed).random(bits.shape) < 0.05
    return flo.shadows.Plan(wires, circuits, **arguments).shadow(bits ^ flips)


noisy, vacuum = misread(hartree_fock, circuits, 2), misread(lambda: None, circuits, 3)
passive = misread(hartree_fock, circuits // 10, 4, "passive")
results = {
    "raw": noisy.expval(hamiltonian),
    "calibrated": noisy.expval(hamiltonian, calibration=vacuum),
    "adjusted": noisy.expval(hamiltonian, particles=atoms),
    "postselected on parity": noisy.postselect(parity=(-1) ** atoms).expval(hamiltonian),
    "passive, raw": passive.expval(hamiltonian),
    "passive, postselected": passive.postselect(particles=atoms).expval(hamiltonian),
}
noiseless = qp.QNode(lambda: (hartree_fock(), qp.expval(hamiltonian))[1], simulator)()
print("The Hartree-Fock energy with read-out errors, less the exact one, in millihartree:")
for name, result in results.items():
    print(f"  {name}: {1000 * (result - noiseless):.0f}")

figure, ax = plt.subplots(figsize=(7, 3), layout="constrained")
values, stderrs = np.transpose(list(results.values()))
ax.errorbar(values, list(results), xerr=stderrs, fmt="o")
ax.axvline(noiseless, color="k", linestyle=":", label="without noise")
ax.set(title="5 % read-out errors", xlabel="Hartree–Fock energy (hartree)")
ax.invert_yaxis()
ax.legend()
save(figure, args.out, "shadows_noise")
