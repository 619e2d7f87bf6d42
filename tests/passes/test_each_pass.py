"""Each pass alone keeps what a program means, and the reader gives it the right meaning."""

from functools import cache

import numpy as np
import pennylane as qp
import pytest
from hypothesis import Phase, given, settings, strategies as st

from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._passes._arrangement import Arrangement
from pennylane_flo._passes._batched_runs import with_batched_runs
from pennylane_flo._passes._bit_gates import with_bit_gates
from pennylane_flo._passes._chain import in_parts, on_chain
from pennylane_flo._passes._cliffords import all_cliffords, brackets, last_cliffords, pulled_back
from pennylane_flo._passes._ends import peeled
from pennylane_flo._passes._expand import expanded, fused
from pennylane_flo._passes._input_blocks import with_input_blocks
from pennylane_flo._passes._last_noise import without_last_noise
from pennylane_flo._passes._light_cone import pruned
from pennylane_flo._passes._pair_runs import taken_apart, with_pair_runs
from pennylane_flo._passes._planes import straightened
from pennylane_flo._passes._simplify import simplified
from pennylane_flo._program import Block, GaussianInput, Program, Rotation, word_matrices
from tests.passes.interpreter import distance, meaning
from tests.passes.programs import BATCH, MIXED, N, program_of, random_operations, random_program


def for_some_seeds(test):
    """A smaller seed makes no smaller program, so there is nothing to shrink."""
    few = settings(max_examples=settings().max_examples // 3, phases=[Phase.generate])
    return few(given(seed=st.integers(0, 2**32))(test))


def arrangement_for(program, rng):
    """Any order, and any axes but on the wires of blocks."""
    blocks = (gate for gate in program.instructions if isinstance(gate, Block | GaussianInput))
    fixed = {wire for gate in blocks for wire in gate.wires}
    axes = [Z if wire in fixed else int(rng.choice([X, Y, Z])) for wire in range(N)]
    return Arrangement(rng.permutation(N).tolist(), axes)


PASSES = {
    "pruned": lambda p, rng: pruned(p),
    "all Cliffords pulled back": lambda p, rng: pulled_back(p, all_cliffords(p)),
    "brackets pulled back": lambda p, rng: pulled_back(p, brackets(p)),
    "last Cliffords pulled back": lambda p, rng: pulled_back(p, last_cliffords(p)),
    "with_bit_gates": lambda p, rng: with_bit_gates(p),
    "with_batched_runs": lambda p, rng: with_batched_runs(p),
    "with_pair_runs": lambda p, rng: with_pair_runs(p),
    "taken_apart": lambda p, rng: taken_apart(p),
    "simplified": lambda p, rng: simplified(p),
    "straightened": lambda p, rng: straightened(p),
    "on_chain": lambda p, rng: on_chain(p, arrangement_for(p, rng)),
    "in_parts": lambda p, rng: in_parts(p, arrangement_for(p, rng)),
    "fused": lambda p, rng: fused(p),
    "with_input_blocks": lambda p, rng: with_input_blocks(p),
    "peeled": lambda p, rng: peeled(p),
    "peeled beside sums": lambda p, rng: peeled(simplified(p), has_sums=True),
    "expanded": lambda p, rng: expanded(p),
}


@cache
def program_from(seed):
    return random_program(np.random.default_rng(seed))


def rewritten_by(name, seed):
    """What a pass makes of the program of a seed, or None if it has nothing to give."""
    program = program_from(seed)
    result = PASSES[name](program, np.random.default_rng(seed))
    return result if isinstance(result, Program) and str(result) != str(program) else None


@pytest.mark.parametrize("name", PASSES)
@for_some_seeds
def test_a_pass_keeps_the_meaning(name, seed):
    """Each example is the first program from the seed on that the pass changes."""
    for later in range(seed, seed + 200):
        if (result := rewritten_by(name, later)) is not None:
            program = program_from(later)
            assert distance(program, result, BATCH) < 1e-11, f"{program}\n\n{result}"
            return
    pytest.fail("The pass changes none of the programs.")


@for_some_seeds
def test_the_reader_agrees_with_default_mixed(seed):
    operations = random_operations(np.random.default_rng(seed), MIXED)
    measurement = qp.density_matrix(range(N))
    program = program_of(operations, measurement)
    native = [  # default.mixed has no rule for an evolution.
        qp.QubitUnitary(op.matrix(), op.wires) if isinstance(op, qp.ops.Evolution) else op
        for op in operations
    ]
    tapes = [qp.tape.QuantumScript(native, [measurement])]
    if tapes[0].batch_size:
        tapes, _ = qp.transforms.broadcast_expand(tapes[0])
    for item, expected in enumerate(qp.execute(tapes, qp.device("default.mixed", wires=N))):
        np.testing.assert_allclose(meaning(program, item)[0,][()], expected, atol=1e-11)


def test_the_comparison_rejects_wrong_programs():
    gates = [qp.RY(0.4, 0), qp.IsingXX(0.7, [0, 1]), qp.RZ(0.5, 1), qp.AmplitudeDamping(0.3, 1)]
    program = program_of(gates, qp.density_matrix([0, 1]))
    tilt, coupling, phase, damping, probe = program.instructions
    assert isinstance(coupling, Rotation)
    crossed = probe._replace(view=probe.view._replace(places={0: 1, 1: 0}))
    for wrong in [
        [tilt, coupling._replace(angle=0.7 + 1e-8), phase, damping, probe],
        [tilt, coupling._replace(weights=(-1.0,)), phase, damping, probe],
        [tilt, phase, coupling, damping, probe],
        [tilt, coupling, phase, probe],
        [tilt, coupling, phase, damping, crossed],
    ]:
        assert distance(program, program.with_instructions(wrong)) > 1e-9


@for_some_seeds
def test_noise_that_moves_into_an_observable_keeps_its_mean(seed):
    rng = np.random.default_rng(seed)
    operations = random_operations(rng, MIXED)
    for letters in rng.choice([*"XYZ"], (2, 2)):
        wires = rng.permutation(N)[:2].tolist()
        operations.append(qp.PauliError("".join(letters), rng.uniform(), wires))
    words = [qp.pauli.string_to_pauli_word("".join(w)) for w in rng.choice([*"XYZ"], (6, N))]
    program = program_of(operations, qp.expval(qp.dot(rng.normal(size=6), words)))
    shorter = without_last_noise(program)
    assert len(shorter.instructions) <= len(program.instructions) - 2

    def mean(program):
        [(observable,)], rho = program.requests, meaning(program)[0,][()]
        matrices = word_matrices(observable.words, range(N))
        return np.einsum("k,kab,ba", observable.coefficients, matrices, rho)

    assert mean(shorter) == pytest.approx(mean(program), abs=1e-11)
