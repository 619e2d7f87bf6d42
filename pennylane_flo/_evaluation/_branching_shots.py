"""Shots of a circuit that is a sum of Gaussian ones, with or without Pauli noise."""

from collections.abc import Sequence
from math import prod

import numpy as np

from pennylane_flo._evaluation._budget import Work
from pennylane_flo._evaluation._evaluators import route
from pennylane_flo._evaluation._expansion import ExpansionStep, seen_by
from pennylane_flo._evaluation._experiments import Experiment, choice_experiment, flipped
from pennylane_flo._evaluation._noise_patterns import noise_patterns
from pennylane_flo._evaluation._scene import Formula, Scene, together
from pennylane_flo._evaluation._string_queries import StringSampler
from pennylane_flo._evaluation._word_values import local_values
from pennylane_flo._kernels import Z
from pennylane_flo._passes import mask_of
from pennylane_flo._program import FEW_WIRES, NEGLIGIBLE, NOTHING_TRAINED, Obstacle
from pennylane_flo.gaussian import Circuit, Query


def branching_bits(
    positions: Sequence[int],
    letters: Sequence[int],
    read_out: tuple[np.ndarray, np.ndarray],
    scene: Scene,
    shots: int,
) -> Experiment | None:
    """The experiment that reads the letters of some wires, unless a Gaussian state serves."""
    directions, shifts = (array[:, 0] for array in read_out)
    tilted = np.abs(directions[:, :2]).max(axis=1) > NEGLIGIBLE
    mask = mask_of(positions, [Z]) | mask_of(np.array(positions)[tilted].tolist())
    if scene.view.cliffords is None:
        if not (seen := seen_by(scene.circuit, mask)):
            return None
        axes, lengths = None, directions[:, 2]
        if tilted.any():
            axes, lengths = (
                np.tile([0.0, 0.0, 1.0], (scene.n, 1)),
                np.linalg.norm(directions, axis=1),
            )
            axes[positions] = np.divide(
                directions, lengths[:, None], axes[positions], where=lengths[:, None] > 0
            )
        sampler = StringSampler(np.empty(0, np.int64), mask, axes, shots)
        if not _by_probabilities(len(positions), sampler, seen, scene):
            return Experiment(
                Formula([sampler]),
                lambda draw, repeats, rng: flipped(
                    draw(repeats, rng)[:, positions], lengths, shifts, rng
                ),
                scene.n,
            )

    projectors = np.zeros((len(positions), 2, 4))
    projectors[:, :, 0], projectors[np.arange(len(positions)), :, letters] = 0.5, [0.5, -0.5]
    choice = choice_experiment(local_values(positions, projectors, scene), 2 ** len(positions))
    places = np.arange(len(positions))[::-1]
    return Experiment(
        choice.formula,
        lambda *given: (choice.draw(*given)[:, None] >> places & 1).astype(np.uint8),
        2 ** len(positions) if any(step.random for step in scene.circuit.steps) else len(positions),
    )


def _by_probabilities(
    width: int, sampler: StringSampler, seen: Sequence[int], scene: Scene
) -> bool:
    """Whether all the outcomes' probabilities take less time than the tries for the shots."""
    circuit = scene.circuit.part(0, 1)
    if width > FEW_WIRES or any(step.random for step in circuit.steps):
        return False
    steps = (circuit.steps[k] for k in seen)
    terms = prod(len(step.products) for step in steps if isinstance(step, ExpansionStep))
    words = (2 if sampler.axes is None else 4) ** width
    return terms < 1e20 and 3e-7 * words * (terms**2 + width**3) < sampler.cost(circuit)[1]


def pattern_work(scene: Scene, circuit: Circuit, queries: Sequence[Query], repeats: int) -> Work:
    """The way to the answers for one draw of the errors, of which there will be ``repeats``."""
    work = route(scene._replace(source=circuit, pure=True, blocks=None, repeats=repeats), queries)
    if isinstance(work, Obstacle):
        raise work
    return work


def draw_branching(
    scene: Scene,
    sources: Sequence[Experiment],
    count: int,
    shots: int,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """What each experiment gives in ``count`` of the ``shots``, each with its own errors."""
    from tqdm import tqdm

    needs = together([source.formula for source in sources])
    pure = any(isinstance(query, StringSampler) for query in needs.queries)
    patterns = noise_patterns(scene, count, pure, rng)
    repeats = len(patterns) * -(-shots // count)
    parts = []
    for make_circuit, members in tqdm(
        patterns, "Noisy circuits", delay=2, mininterval=1, leave=False
    ):
        work = pattern_work(scene, circuit := make_circuit(), needs.queries, repeats)
        known = needs.finish(work.run(circuit, NOTHING_TRAINED))
        parts.append(
            [s.draw(own, len(members), rng) for s, own in zip(sources, known, strict=True)]
        )
    order = np.concatenate([members for _, members in patterns]).argsort()
    return [np.concatenate(own)[order] for own in zip(*parts, strict=True)]
