"""Scores of a whole distribution of counts, given as simulated ones."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.arrays import logs

BIN_STARTS = np.array([0, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144, 233, 377, 610, 987])
_HEDGE = 0.001


class CountScores(NamedTuple):
    log_score: float
    """Of the outcome's bin, under the forecast mixed with a thousandth of a uniform one. Higher is better."""
    crps: float
    """The continuous ranked probability score of log(1 + count). Lower is better."""
    below: float
    up_to: float
    """The probabilities of a smaller count, and of one that is no larger."""


def count_scores(counts: np.ndarray, observed: int) -> CountScores:
    ordered = np.sort(counts)
    size = len(ordered)
    edges = np.append(BIN_STARTS, np.iinfo(np.int64).max)
    own_bin = int(np.searchsorted(edges, observed, side="right")) - 1
    in_bin = int(np.diff(np.searchsorted(ordered, edges[own_bin : own_bin + 2]))[0])
    scaled = logs(1.0 + ordered)
    between_pairs = 2 * (scaled * (2 * np.arange(size) + 1 - size)).sum() / size**2
    return CountScores(
        math.log((1 - _HEDGE) * in_bin / size + _HEDGE / len(BIN_STARTS)),
        float(np.abs(scaled - math.log(1 + observed)).mean() - between_pairs / 2),
        int(np.searchsorted(ordered, observed)) / size,
        int(np.searchsorted(ordered, observed, side="right")) / size,
    )


def coverage(below: np.ndarray, up_to: np.ndarray, level: float) -> np.ndarray:
    """For each forecast, the chance that its randomised probability integral transform is in the central range."""
    low, high = (1 - level) / 2, (1 + level) / 2
    width = up_to - below
    overlap = (np.minimum(up_to, high) - np.maximum(below, low)).clip(0)
    return np.where(width > 0, overlap / np.where(width > 0, width, 1), (low <= below) & (below <= high))
