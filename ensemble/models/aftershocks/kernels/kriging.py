"""A Gaussian field over place and depth, predicted from the nearest past sequences."""

import math

import numpy as np

from ensemble.kernels.elementary import exp
from ensemble.kernels.jit import Bools, Floats, Ints, inline, kernel
from ensemble.kernels.linalg import cholesky

NEIGHBOURS = 48
_LOCAL_SHARE, _LOCAL_KM, _REGIONAL_KM = 0.5, 150.0, 2500.0


@inline
def _distance(points: Floats, i: int, others: Floats, j: int) -> float:
    """Points are rows of x, y, z and the depth's level."""
    total = 0.0
    for axis in range(4):
        total += (points[i, axis] - others[j, axis]) ** 2
    return math.sqrt(total)


@inline
def _correlation(distance: float) -> float:
    return _LOCAL_SHARE * exp(-distance / _LOCAL_KM) + (1 - _LOCAL_SHARE) * exp(-distance / _REGIONAL_KM)


@kernel
def nearest(points: Floats, i: int, sites: Floats, usable: Bools) -> tuple[Ints, Floats]:
    """Up to NEIGHBOURS usable sites, the nearest to point i first; and their distances."""
    rows, distances, count = np.empty(NEIGHBOURS + 1, np.int64), np.empty(NEIGHBOURS + 1), 0
    for j in range(len(sites)):
        distance = _distance(points, i, sites, j)
        if usable[j] and (count < NEIGHBOURS or distance < distances[count - 1]):
            at = count
            while at and distances[at - 1] > distance:
                rows[at], distances[at] = rows[at - 1], distances[at - 1]
                at -= 1
            rows[at], distances[at] = j, distance
            count = min(count + 1, NEIGHBOURS)
    return rows[:count].copy(), distances[:count].copy()


@kernel
def krige(
    rows: Ints, distances: Floats, sites: Floats, values: Floats, noise: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """The mean and the variance of each field, at a point with these neighbours.

    `values` and `noise` are shaped (site, field): each site's estimate of the field, and that estimate's variance.
    A field of variance 0 is 0.
    """
    count = len(rows)
    correlations = np.empty((count + 1, count + 1))
    for a in range(count):
        for b in range(a + 1):
            correlations[a, b] = _correlation(_distance(sites, rows[a], sites, rows[b]))
        correlations[count, a] = _correlation(distances[a])
    correlations[count, count] = 1.0
    means, remaining = np.zeros(len(variances)), np.zeros(len(variances))
    covariance, scores = np.empty((count + 1, count + 1)), np.empty(count)
    for field in range(len(variances)):
        if not variances[field]:
            continue
        for a in range(count + 1):
            for b in range(a + 1):
                covariance[a, b] = variances[field] * correlations[a, b]
        for a in range(count):
            covariance[a, a] += noise[rows[a], field]
        # The factor's last row regresses the point on the whitened values of its neighbours.
        lower = cholesky(covariance)
        for a in range(count):
            rest = values[rows[a], field]
            for b in range(a):
                rest -= lower[a, b] * scores[b]
            scores[a] = rest / lower[a, a]
            means[field] += lower[count, a] * scores[a]
        remaining[field] = lower[count, count] ** 2
    return means, remaining
