"""Exact results of circuits that are a short sum of Gaussian ones: a few other gates, and rings."""

from pennylane_flo._expansions._budget import require_one_gaussian
from pennylane_flo._expansions._cumulants import Blocks, BlockState, block_covariance
from pennylane_flo._expansions._dispatch import answers_to, gaussian_part, is_branching
from pennylane_flo._expansions._expansion import Branching, Expansion, Product
from pennylane_flo._expansions._light_cone import mask_of, seen_by, with_reach
from pennylane_flo._expansions._noise_patterns import has_noise, noise_patterns
from pennylane_flo._expansions._parity import with_parities
from pennylane_flo._expansions._rings import Closing, rounding_in
from pennylane_flo._expansions._shortest import shortest
from pennylane_flo._expansions._string_queries import StringProbabilities, StringSampler, logarithm

__all__ = [
    "BlockState",
    "Blocks",
    "Branching",
    "Closing",
    "Expansion",
    "Product",
    "StringProbabilities",
    "StringSampler",
    "answers_to",
    "block_covariance",
    "gaussian_part",
    "has_noise",
    "is_branching",
    "logarithm",
    "mask_of",
    "noise_patterns",
    "require_one_gaussian",
    "rounding_in",
    "seen_by",
    "shortest",
    "with_parities",
    "with_reach",
]
