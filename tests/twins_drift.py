"""Plain twins of the factors that drift. Pairs are of the aftershocks and of the background.

A *term* is a rate at the events, and its integrals over the waits for them and after the last.
"""

from typing import NamedTuple

import numpy as np

from tests import twins

DRIFT = dict(drift_variance=0.45, drift_memory=130.0, fast_variance=0.3, fast_memory=3.0)
DRIFT |= dict(background_variance=0.15, background_memory=500.0)
PARTS = "drift", "fast", "background"


def variances_and_memories(v):
    return np.array([[v[f"{part}_{name}"] for part in PARTS] for name in ("variance", "memory")])


def first_parts(v, rng, count=()):
    """The slow and the fast part of the aftershocks' factor, and the background's factor, along the last axis."""
    variance, _ = variances_and_memories(v)
    return rng.gamma(1 / variance + 1, variance, (*count, 3))


def factors_of(parts):
    return np.stack([parts[..., 0] * parts[..., 1], parts[..., 2]], axis=-1)


def after_event(parts, is_background, v, rng):
    steps = np.asarray(is_background)[..., None] == [False, False, True]
    return np.where(steps, step(parts, *variances_and_memories(v), rng), parts)


def step(factor, variance, memory, rng):
    """As Gourieroux and Jasiak (2006) define it: a Poisson mixture of gamma variables."""
    scale = variance / memory
    return rng.gamma(1 / variance + 1 + rng.poisson((1 - 1 / memory) * factor / scale), scale)


class Filtered(NamedTuple):
    log_likelihood: float
    mean: np.ndarray
    variance: np.ndarray
    """These two are of the factors at the end."""
    slow_line: tuple = ()
    """The aftershocks' slow part given their factor: an intercept, a slope, and a variance over the mean."""


def moment_filter(aftershocks, background, v):
    """Each factor is held as a gamma distribution, with the moments that it has after each event."""
    at_events, expected = (np.column_stack(pair) for pair in zip(aftershocks, background, strict=True))
    usual_variance, memory = variances_and_memories(v)

    def stepped(mean, variance, line, forgotten):
        """By an extended Kalman filter's step, on the three parts."""
        slow = line[0] + line[1] * mean[0]
        moments = variance[0] * np.outer([1, line[1]], [1, line[1]]) + np.diag([0, line[2] * slow])
        to_parts = np.array([[0, 1], [1 / slow, -mean[0] / slow**2]])
        parts, covariance = np.array([slow, mean[0] / slow, mean[1]]), np.diag([0, 0, variance[1]])
        covariance[:2, :2] = to_parts @ moments @ to_parts.T
        kept, scale, shape = 1 - forgotten, usual_variance * forgotten, 1 / usual_variance + 1
        covariance = np.outer(kept, kept) * covariance + np.diag(scale**2 * shape + 2 * scale * kept * parts)
        parts = kept * parts + scale * shape
        from_parts = np.array([[parts[1], parts[0], 0], [0, 0, 1], [1, 0, 0]])
        covariance, mean = from_parts @ covariance @ from_parts.T, factors_of(parts)
        slope = max(covariance[0, 2], 0) / covariance[0, 0]
        line = max(parts[0] - slope * mean[0], 0), slope, (covariance[2, 2] - slope * covariance[0, 2]) / parts[0]
        return mean**2 / np.diag(covariance)[:2], mean / np.diag(covariance)[:2], line

    total, (shape, rate, line) = 0.0, stepped(np.ones(2), np.zeros(2), (0, 1, 0), np.ones(3))
    for n, wait in enumerate(expected):
        total -= shape @ np.log1p(wait / rate)
        rate = rate + wait
        if n == len(at_events):
            break
        terms = shape / rate * at_events[n]
        total += np.log(terms.sum())
        own = terms / terms.sum()
        mean = ((1 - own) * shape + own * (shape + 1)) / rate
        variance = ((1 - own) * shape + own * (shape + 2)) * (shape + 1) / rate**2 - mean**2
        shape, rate, line = stepped(mean, variance, line, own[[0, 0, 1]] / memory)
    return Filtered(total, shape / rate, shape / rate**2, line)


def particle_filter(aftershocks, background, v, particles, rng):
    """Exact but for its Monte Carlo error."""
    at_events, expected = (np.column_stack(pair) for pair in zip(aftershocks, background, strict=True))
    parts, total = first_parts(v, rng, [particles]), 0.0
    for n, wait in enumerate(expected):
        terms = factors_of(parts) * (at_events[n] if n < len(at_events) else 0.5 / factors_of(parts))
        weight = (terms * np.exp(-factors_of(parts) @ wait)[:, None]).ravel()
        total += np.log(weight.sum() / particles)
        levels = (np.arange(particles) + rng.random()) / particles
        chosen, term = np.divmod(np.searchsorted(weight.cumsum(), levels * weight.sum()), 2)
        parts = after_event(parts[chosen], term == 1, v, rng) if n < len(at_events) else parts[chosen]
    return Filtered(total, factors_of(parts).mean(axis=0), factors_of(parts).var(axis=0))


def simulate_counts(v, past, start, days, catalogs, cap, rng):
    """Without space, by Ogata's thinning. `past` has rows of time before 0 and excess; `start` is a `Filtered`."""
    sizes, probabilities = twins.magnitude_law(v["b_value"])
    time, amplitude = np.zeros((2, catalogs, len(past) + cap))
    time[:, : len(past)], amplitude[:, : len(past)] = past[:, 0], v["k"] * np.exp(v["alpha"] * past[:, 1])
    factor = rng.gamma(start.mean**2 / start.variance, start.variance / start.mean, (catalogs, 2))
    intercept, slope, scale = start.slow_line
    slow = rng.gamma((intercept + slope * factor[:, 0]) / scale, scale)
    parts = np.column_stack([slow, factor[:, 0] / slow, factor[:, 1]])
    now, count = np.zeros(catalogs), np.zeros(catalogs, int)

    def triggered(rows):
        known = len(past) + count[rows].max()
        return (amplitude[rows, :known] * twins.decay(now[rows, None] - time[rows, :known], v)).sum(axis=1)

    while len(rows := np.flatnonzero((now < days) & (count < cap))):
        bound = factor[rows, 0] * triggered(rows) + factor[rows, 1] * v["mu"]
        wait = rng.exponential(1 / bound)
        now[rows] += wait
        rate, level = triggered(rows), rng.uniform(0, bound)
        happens = (level < factor[rows, 0] * rate + factor[rows, 1] * v["mu"]) & (now[rows] < days)
        is_background, rows = (level > factor[rows, 0] * rate)[happens], rows[happens]
        parts[rows] = after_event(parts[rows], is_background, v, rng)
        factor = factors_of(parts)
        excess, column = rng.choice(sizes, len(rows), p=probabilities), len(past) + count[rows]
        time[rows, column], amplitude[rows, column] = now[rows], v["k"] * np.exp(v["alpha"] * excess)
        count[rows] += 1
    return count
