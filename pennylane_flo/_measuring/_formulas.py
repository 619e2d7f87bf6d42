"""A measurement's result as a function of what the engine can be asked."""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from operator import itemgetter
from typing import Any, NamedTuple

from pennylane_flo._boxes import Array
from pennylane_flo.gaussian import Query


class Formula(NamedTuple):
    """Queries, and the function that makes a result with a leading batch axis of their answers."""

    queries: Sequence[Query]
    finish: Callable[[Sequence[Array]], Any] = itemgetter(0)

    def then(self, function: Callable[[Any], Any]) -> "Formula":
        """The formula for a function of this one's result."""
        return Formula(self.queries, lambda answers: function(self.finish(answers)))


def together(formulas: Sequence[Formula]) -> Formula:
    """The formula for a list of the results of several."""
    spans = list(pairwise(accumulate((len(r.queries) for r in formulas), initial=0)))

    def finish(answers: Sequence[Array]) -> list:
        answers = list(answers)
        return [r.finish(answers[lo:hi]) for r, (lo, hi) in zip(formulas, spans, strict=True)]

    return Formula([query for formula in formulas for query in formula.queries], finish)
