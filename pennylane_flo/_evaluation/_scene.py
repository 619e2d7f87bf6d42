"""The state that a request sees, and formulas: results as functions of the engine's answers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from pennylane_flo._boxes import Array
from pennylane_flo._program import (
    NOTHING_TRAINED,
    Advice,
    Obstacle,
    Readout,
    Value,
    Values,
    View,
    Word,
    bound,
    stand_in,
)
from pennylane_flo.gaussian import Circuit, Query


class Blocks(NamedTuple):
    """A Gaussian circuit with the input blocks' covariances, and each one's first wire and state.

    ``even_only`` says that training may move a block off its parity, which odd words would show.
    """

    circuit: Value[Circuit]
    states: Sequence[tuple[int, Value[Array]]]
    even_only: bool


class Scene(NamedTuple):
    """The steps before a probe, the view from it, and what is known about the state there.

    Operations are named by their origins. A *position* is a wire's place on the chain.

    Attributes:
        source: The steps, once their values are known.
        postselections: For each measurement so far, the only outcome that is kept, if any.
        noise: The first operation after which Wick's theorem fails, if any.
        measured_after_noise: Whether even the second moments then need random runs.
        damping: The first channel after which nothing is exact but along a run, if any.
        spoils_odd: The first channel after which only even words are exact, if any.
        mixing: The first channel after the input, if any.
        pure: Whether the state on all wires is pure, in each branch.
        has_pure_input: Whether the input state is; for the goal ``RUNS``, on each run.
        has_trained_input: Whether the input state depends on a trained number.
        one_run: Whether requests see a single run, and so no mixture of branches.
        blocks: Gives the circuit with its input blocks as covariance matrices, if that serves.
        max_terms: The device's limit on the terms of a sum.
        repeats: How many such circuits are to be evaluated, which counts towards that limit.
        near_miss: As in ``Program``.
        slack: As in ``Program``.
    """

    source: Value[Circuit]
    view: View
    postselections: tuple[int | None, ...] = ()
    noise: int | None = None
    measured_after_noise: bool = False
    damping: int | None = None
    spoils_odd: int | None = None
    mixing: int | None = None
    pure: bool = True
    has_pure_input: bool = True
    has_trained_input: bool = False
    one_run: bool = False
    blocks: Callable[[], Blocks | None] | None = None
    max_terms: int | None = None
    repeats: int = 1
    near_miss: float | None = None
    slack: float = 0.0

    @property
    def circuit(self) -> Circuit:
        """The steps, with stand-ins for what is trained."""
        return stand_in(self.source)

    @property
    def n(self) -> int:
        """The number of wires."""
        return self.circuit.n

    @property
    def readouts(self) -> Mapping[int, Readout]:
        """Those of the view, by position."""
        return self.view.readouts

    def positions(self, wires: Iterable[int]) -> list[int]:
        """The positions of some of the device's wires."""
        return [self.view.places[wire] for wire in wires]

    def placed(self, words: Sequence[Word]) -> Sequence[Word]:
        """Words on the device's wires, as words on positions."""
        places = self.view.places
        if len(words) >= len(places) and [*places] == [*places.values()]:
            return words
        return [tuple(sorted([(places[wire], letter) for wire, letter in word])) for word in words]

    def with_readouts(self, readouts: Mapping[int, Readout]) -> "Scene":
        """The same scene with other read-outs."""
        return self._replace(view=self.view._replace(readouts=readouts))

    def run_of(self, item: int) -> "Scene":
        """As requests see one run of one circuit of the batch: Gaussian, whatever the noise."""
        readouts = {position: readout.part(item) for position, readout in self.readouts.items()}
        return self._replace(
            source=self.circuit.part(item, item + 1),
            view=self.view._replace(readouts=readouts),
            noise=None,
            one_run=True,
            blocks=self.blocks if self.circuit.batch == 1 else None,
        )


def not_gaussian(scene: Scene) -> Obstacle | None:
    """The obstacle to Wick's theorem, where noise has broken it."""
    if scene.noise is None:
        return None
    reason = (
        "after {0} the state is not Gaussian, and only observables that are quadratic in the "
        "fermions are exact."
    )
    return Obstacle(reason, [scene.noise], advice=Advice.RANDOM_RUNS)


def require_gaussian(scene: Scene) -> None:
    """Refuse a formula that needs Wick's theorem where noise has broken it."""
    if obstacle := not_gaussian(scene):
        raise obstacle


def require_exact_means(scene: Scene) -> None:
    """Refuse a circuit in which even the quadratic observables need random runs."""
    if scene.damping is not None:
        reason, origin = "after {0} the mixture has no exact result here.", scene.damping
    elif scene.noise is not None and scene.measured_after_noise:
        reason, origin = "qp.measure follows {0}, which has no exact result here.", scene.noise
    else:
        return
    raise Obstacle(reason, [origin], advice=Advice.RANDOM_RUNS)


class Formula(NamedTuple):
    """Queries, and the function that makes a result with a leading batch axis of their answers."""

    queries: Sequence[Query]
    function: Callable[[Sequence[Array], Values], Any] = lambda answers, values: answers[0]

    def finish(self, answers: Sequence[Array], values: Values = NOTHING_TRAINED) -> Any:
        """The result."""
        return self.function(answers, values)

    def then(self, function: Callable[..., Any], *inputs: Value[Any]) -> "Formula":
        """The formula for a function of this one's result, and of values that may be open."""

        def finish(answers: Sequence[Array], values: Values) -> Any:
            return function(self.function(answers, values), *(bound(v, values) for v in inputs))

        return Formula(self.queries, finish)


def together(formulas: Sequence[Formula]) -> Formula:
    """The formula for a list of the results of several."""
    spans = list(pairwise(accumulate((len(formula.queries) for formula in formulas), initial=0)))

    def finish(answers: Sequence[Array], values: Values) -> list:
        answers = list(answers)
        pairs = zip(formulas, spans, strict=True)
        return [formula.function(answers[lo:hi], values) for formula, (lo, hi) in pairs]

    return Formula([query for formula in formulas for query in formula.queries], finish)
