"""Plain twins of the factors that drift. Pairs are of the aftershocks and of the background.

A *term* is a rate at the events, and its integrals over the waits for them and after the last.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from tests import twins

DRIFT = dict(drift_variance=0.45, drift_memory=130.0, background_variance=0.15, background_memory=500.0)


def variances_and_memories(v):
    return np.array([[v["drift_variance"], v["background_variance"]], [v["drift_memory"], v["background_memory"]]])


def first_factors(v, rng):
    variance, _ = variances_and_memories(v)
    return rng.gamma(1 / variance + 1, variance)


def step(factor, variance, memory, rng):
    """As Gourieroux and Jasiak (2006) define it: a Poisson mixture of gamma variables."""
    scale = variance / memory
    return rng.gamma(1 / variance + 1 + rng.poisson((1 - 1 / memory) * factor / scale), scale)


class Filtered(NamedTuple):
    log_likelihood: float
    mean: np.ndarray
    variance: np.ndarray
    """These two are of the factors at the end."""


def moment_filter(aftershocks, background, v):
    """Each factor is held as a gamma distribution, with the moments that it has after each event."""
    at_events, expected = (np.column_stack(pair) for pair in zip(aftershocks, background, strict=True))
    usual_variance, memory = variances_and_memories(v)
    usual_shape = 1 / usual_variance + 1
    shape, rate, total = usual_shape, 1 / usual_variance, 0.0
    for n, wait in enumerate(expected):
        total -= shape @ np.log1p(wait / rate)
        rate = rate + wait
        if n == len(at_events):
            break
        parts = shape / rate * at_events[n]
        total += np.log(parts.sum())
        own = parts / parts.sum()
        mean = ((1 - own) * shape + own * (shape + 1)) / rate
        variance = ((1 - own) * shape + own * (shape + 2)) * (shape + 1) / rate**2 - mean**2
        kept, scale = 1 - own / memory, usual_variance * own / memory
        variance = kept**2 * variance + scale**2 * usual_shape + 2 * scale * kept * mean
        mean = kept * mean + scale * usual_shape
        shape, rate = mean**2 / variance, mean / variance
    return Filtered(total, shape / rate, shape / rate**2)


def grid_filter(aftershocks, background, v):
    """Exact but for its grid, of both factors together. That is even in their roots, and finer than a step."""

    def chain(variance, memory):
        scale, law = variance / memory, stats.gamma(1 / variance + 1, scale=variance)
        roots = np.arange(*np.sqrt(law.ppf([1e-9, 1 - 1e-9])), 0.6 * np.sqrt(scale / 2))
        factor = roots**2
        carried = 2 * (1 - 1 / memory) * factor[:, None] / scale
        moves = stats.ncx2.pdf(2 * factor / scale, 2 / variance + 2, carried) * roots
        first = law.pdf(factor) * roots
        return factor, first / first.sum(), moves / moves.sum(axis=1, keepdims=True)

    (x, x_first, x_moves), (y, y_first, y_moves) = map(chain, *variances_and_memories(v))
    joint, total = np.outer(x_first, y_first), 0.0
    for n in range(len(aftershocks[1])):
        joint = joint * np.outer(np.exp(-x * aftershocks[1][n]), np.exp(-y * background[1][n]))
        if n < len(aftershocks[0]):
            joint = aftershocks[0][n] * x_moves.T @ (x[:, None] * joint) + background[0][n] * (joint * y) @ y_moves
        total += np.log(joint.sum())
        joint = (joint / joint.sum()).clip(1e-100)
    mean, square = (np.array([joint.sum(axis=1) @ x**power, joint.sum(axis=0) @ y**power]) for power in (1, 2))
    return Filtered(total, mean, square - mean**2)


def simulate_counts(v, past, start, days, catalogs, cap, rng):
    """Without space, by Ogata's thinning. `past` has rows of time before 0 and excess; `start` is a `Filtered`.

    Returns the counts; and in each catalog, how many more aftershocks its highest factor so far would have given.
    """
    (variance, memory), (sizes, probabilities) = variances_and_memories(v), twins.magnitude_law(v["b_value"])
    time, amplitude = np.zeros((2, catalogs, len(past) + cap))
    time[:, : len(past)], amplitude[:, : len(past)] = past[:, 0], v["k"] * np.exp(v["alpha"] * past[:, 1])
    factor = rng.gamma(start.mean**2 / start.variance, start.variance / start.mean, (catalogs, 2))
    now, highest, forgone, count = *np.zeros((3, catalogs)), np.zeros(catalogs, int)

    def triggered(rows):
        known = len(past) + count[rows].max()
        return (amplitude[rows, :known] * twins.decay(now[rows, None] - time[rows, :known], v)).sum(axis=1)

    while len(rows := np.flatnonzero((now < days) & (count < cap))):
        bound = factor[rows, 0] * triggered(rows) + factor[rows, 1] * v["mu"]
        wait = rng.exponential(1 / bound)
        now[rows] += wait
        rate, level = triggered(rows), rng.uniform(0, bound)
        highest[rows] = np.maximum(highest[rows], factor[rows, 0])
        forgone[rows] += (highest[rows] - factor[rows, 0]) * rate * wait * (now[rows] < days)
        happens = (level < factor[rows, 0] * rate + factor[rows, 1] * v["mu"]) & (now[rows] < days)
        term, rows = (level > factor[rows, 0] * rate)[happens].astype(int), rows[happens]
        factor[rows, term] = step(factor[rows, term], variance[term], memory[term], rng)
        excess, column = rng.choice(sizes, len(rows), p=probabilities), len(past) + count[rows]
        time[rows, column], amplitude[rows, column] = now[rows], v["k"] * np.exp(v["alpha"] * excess)
        count[rows] += 1
    return count, forgone
