"""Tells the search for a frame what a circuit's measurements need."""

from collections.abc import Sequence
from typing import Any

from pennylane import measurements as mps

from pennylane_flo._frames import Wanted
from pennylane_flo._lowering import Chain
from pennylane_flo._measuring._covariance import CovarianceMP
from pennylane_flo._measuring._observables import is_bit_string
from pennylane_flo._measuring._probs_of import ProbsOfMP

FEW_WIRES = 8
"""On this many wires, every measurement follows from a short list of Pauli words."""


def wanted_by(
    measurements: Sequence[Any],
    measured: Sequence[Sequence],
    chain: Chain,
    shots: bool,
    exact: bool = False,
) -> Wanted:
    """What the measurements need, each of which is on the wires in ``measured``."""
    positions: set[int] = set()
    by_words = diagonal = by_bits = True
    for mp, wires in zip(measurements, measured, strict=True):
        if mp.mv is not None:
            continue
        own = chain.positions(wires)
        if isinstance(mp, CovarianceMP) and own:  # Its Z strings pass through the wires between.
            own = tuple(range(min(own), max(own) + 1))
        positions.update(own)
        sentence = None if mp.obs is None else mp.obs.pauli_rep
        moment = isinstance(mp, mps.ExpectationMP | mps.VarianceMP)
        pauli = moment and sentence is not None and (not shots or len(sentence) == 1)
        by_words &= pauli or (
            len(own) <= FEW_WIRES and not isinstance(mp, mps.MeasurementTransform)
        )
        string = _is_string(mp)
        if mp.obs is None:
            diagonal &= string or isinstance(mp, mps.SampleMP | mps.CountsMP | mps.ProbabilityMP)
        else:
            only_z = sentence is not None and all(set(word.values()) <= {"Z"} for word in sentence)
            diagonal &= string or (only_z and not isinstance(mp, mps.ProbabilityMP))
        by_bits &= shots or is_whole_string(mp, own, chain)
    one_run = not (shots or exact)
    return Wanted(sorted(positions), by_words, diagonal, diagonal and by_bits, exact, one_run)


def is_whole_string(mp: Any, wires: Sequence, chain: Chain) -> bool:
    """Whether it asks for the probabilities of given bit strings on all the wires."""
    return _is_string(mp) and len(wires) == chain.n


def _is_string(mp: Any) -> bool:
    moment = isinstance(mp, mps.ExpectationMP | mps.VarianceMP)
    return isinstance(mp, ProbsOfMP) or (moment and is_bit_string(mp.obs))
