"""Sums over all pairs at a cost near linear in the events, for catalogs too large to visit every pair even once.

Targets are halved again and again, in time or in space. Each half inherits its parent's list of sources, and keeps
those that matter to it and a weighted sample of the rest. Every sum stays unbiased.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.pairs import LANES
from ensemble.kernels.sampling import sample_columns
from ensemble.kernels.shortlists import Candidates, relevance

LARGE = 80_000
"""More targets than this are shortlisted."""
_PER_TARGET = 24
_TIME_WEIGHT = 2.0  # in choosing where to halve; of 1/64 to 50, this gave the least bias in the sums' logarithms


class Shortlist(NamedTuple):
    """For LANES targets, or fewer in the last list. Both kinds of index ascend."""

    targets: Ints
    sources: np.ndarray
    weight: np.ndarray


def shortlists(targets: Floats, sources: Candidates, length: int, blocks: range | None = None) -> list[Shortlist]:
    """All of them, or those with the numbers in `blocks`. `targets` has rows of time and three coordinates."""
    extent = np.ptp(targets, axis=0)
    scale = np.array([extent[0] / _TIME_WEIGHT, *[extent[1:].max()] * 3]).clip(1e-300)
    lists: list[Shortlist] = []
    pending = [(0, np.arange(len(targets)), np.arange(len(sources.width2)), np.ones(len(sources.width2)))]
    while pending:
        first, own, listed, weight = pending.pop()
        if blocks is not None and not blocks.start - len(own) / LANES < first < blocks.stop:
            continue
        low, high = targets[own].min(axis=0), targets[own].max(axis=0)
        keep = max(length, _PER_TARGET * len(own))
        if len(listed) > keep:
            picked, multiplier = sample_columns(relevance(sources, listed, weight, low, high), keep, first)
            factor = np.bincount(picked[:, 0], multiplier[:, 0], len(listed))
            listed, weight = listed[factor > 0], (weight * factor)[factor > 0]
        if len(own) <= LANES:
            lists.append(Shortlist(np.sort(own), listed.astype(np.int32), weight.astype(np.float32)))
            continue
        longest_axis = np.argmax((high - low) / scale)
        own = own[np.argsort(targets[own, longest_axis], kind="stable")]
        half = math.ceil(len(own) / (2 * LANES)) * LANES
        pending += [(first + half // LANES, own[half:], listed, weight), (first, own[:half], listed, weight)]
    return lists
