"""The injection's term, written plainly. A *flow* is the days of its rows, and the rates shaped (well, row)."""

from dataclasses import replace

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.injection import Injection
from ensemble.catalog.observations import select
from tests import twins, twins_drift

TRUTH = dict(
    mu=1.5, k=0.004, alpha=0.9, c=0.002, p=1.3, b_value=1.2, shut_in_b_ratio=0.8, injection_delay=0.1,
    injection_tail=0.5, background_variance=1.0, background_memory=150.0,
)  # fmt: skip
ONE_WELL = np.array([0.0, 1.0, 1.8, 2.1, 3.0, 3.2]), np.array([[500.0, 1500, 0, 2000, -300, 0]])
TWO_WELLS = ONE_WELL[0], np.vstack([ONE_WELL[1], [0, 0, 800, 800, 0, 0]])


def productivities(v):
    return np.array([v[name] for name in sorted(v) if name.startswith("injection_productivity")])


def responses(flow, v, grid):
    """On a fine grid, row after row of the flow. Shaped (well, time)."""
    rows, rates = flow
    found, level = np.zeros((len(rates), len(grid))), np.zeros((len(rates), 1))
    for start, stop, rate in zip(rows, [*rows[1:], np.inf], rates.clip(0).T[:, :, None], strict=True):
        scale = np.where(rate > level, v["injection_delay"], v["injection_tail"])
        inside = (grid >= start) & (grid < stop)
        found[:, inside] = rate + (level - rate) * np.exp(-(grid[inside] - start) / scale)
        level = rate + (level - rate) * np.exp(-(stop - start) / scale)
    return found


def running_totals(flow, v, end, start=0.0):
    """A grid, and the events expected up to each of its points from each well, and last from the background."""
    grid = np.linspace(start, end, 100_001)
    middle = (grid[1:] + grid[:-1]) / 2
    rates = np.vstack([productivities(v)[:, None] * responses(flow, v, middle), np.full(len(middle), v["mu"])])
    return grid, np.pad(np.cumsum(rates * np.diff(grid), axis=1), [(0, 0), (1, 0)])


def b_values(flow, v, time):
    total = flow[1].clip(0).sum(axis=0)
    is_shut_in = np.append(False, (total == 0) & (total.cumsum() > 0))[np.searchsorted(flow[0], time, side="right")]
    return v["b_value"] * np.where(is_shut_in, v["shut_in_b_ratio"], 1.0)


def filtered(steady, drifting, expected, v):
    """The log-likelihood but for the steady rate's integral; and the factor's shape and rate at the end."""
    variance, memory = v["background_variance"], v["background_memory"]
    total, shape, rate = 0.0, 1 + 1 / variance, 1 / variance
    for n, wait in enumerate(expected):
        total, rate = total - shape * np.log1p(wait / rate), rate + wait
        if n < len(steady):
            intensity = steady[n] + shape / rate * drifting[n]
            total, own = total + np.log(intensity), 1 - steady[n] / intensity
            mean, spread = (shape + own) / rate, (shape + own * (2 - own)) / rate**2
            kept, scale = 1 - own / memory, variance * own / memory
            spread = kept**2 * spread + scale**2 * (1 + 1 / variance) + 2 * scale * kept * mean
            mean = kept * mean + scale * (1 + 1 / variance)
            shape, rate = mean**2 / spread, mean / spread
    return total, shape, rate


def log_likelihood(observations, flow, v, wells=None):
    """With the places of `wells`, that of etas. It also returns the factor's shape and rate at the end."""
    time, excess, first, end = observations.time, observations.excess, observations.first_target, observations.duration
    targets, size, gaps = time[first:], v["k"] * np.exp(v["alpha"] * excess), observations.interior_gaps
    injected = productivities(v)[:, None] * responses(flow, v, targets)
    if wells is None:
        lag = targets[:, None] - time
        steady = np.where(lag > 0, size * twins.decay(lag.clip(0), v), 0).sum(axis=1)
        drifting = v["mu"] + injected.sum(axis=0)
    else:
        events, box = observations.events.take(slice(first, None)), observations.region.bounds
        steady, size = twins.triggered(observations, v, first), size * twins.box_shares(observations, v)
        drifting = v["mu"] / twins.box_area(*box)
        for place, rates, own in zip(wells, flow[1], injected, strict=True):
            days = (targets - flow[0][(rates > 0).argmax()]).clip(0)
            widths = v["injection_radius"] ** 2 + 4 * v["diffusivity"] * 86400e-6 * days
            inside = [twins.box_mass(*place, box, lambda r2, w=w: twins.density(r2, w, 2.0)) for w in widths]
            drifting = (
                drifting
                + own * twins.density(twins.chord2(*place, events.longitude, events.latitude), widths, 2.0) / inside
            )
    grid, totals = running_totals(flow, v, end)
    cuts, area = np.hstack([0, targets, end]), twins.decay_area(v, longest=2 * end + 10)

    def untriggered(times):
        return np.interp(times, grid, totals.sum(axis=0))

    def aftershocks(start, stop):
        return size @ (area((stop - time).clip(0)) - area((start - time).clip(0)))

    recorded = untriggered(cuts) - sum(untriggered(cuts.clip(*gap)) for gap in gaps)
    total, shape, rate = filtered(steady, drifting, np.diff(recorded), v)
    total -= aftershocks(0.0, end) - sum(aftershocks(*gap) for gap in gaps)
    beta, span = np.log(10) * b_values(flow, v, targets), 8 - observations.min_magnitude
    return total + (np.log(beta) - beta * excess[first:] - np.log1p(-np.exp(-beta * span))).sum(), shape, rate


def simulate(flow, v, end, rng, most=5000):
    """Times and magnitudes above a threshold of 0, a generation at a time; nothing beyond `most` events."""
    grid, totals = running_totals(flow, v, end)
    variance, memory, total = v["background_variance"], v["background_memory"], totals.sum(axis=0)
    factor, levels = rng.gamma(1 + 1 / variance, variance), [0.0]
    while (level := levels[-1] + rng.exponential() / factor) < total[-1] and len(levels) <= most:
        levels.append(level)
        factor = twins_drift.step(factor, variance, memory, rng)
    time, found, power = np.interp(levels[1:], total, grid), [], 1 - v["p"]
    while len(time):
        beta = np.log(10) * b_values(flow, v, time)
        excess = -np.log1p(rng.random(len(time)) * np.expm1(-8 * beta)) / beta
        found.append([time, excess])
        reach = (end - time + v["c"]) ** power - v["c"] ** power
        mean = v["k"] * np.exp(v["alpha"] * excess) * reach / power
        if mean.sum() + sum(len(each[0]) for each in found) > most:
            return np.empty((2, 0))
        parent = np.repeat(np.arange(len(time)), rng.poisson(mean))
        time = time[parent] + (v["c"] ** power + rng.random(len(parent)) * reach[parent]) ** (1 / power) - v["c"]
    events = np.hstack([np.empty((2, 0)), *found])
    return events[:, np.argsort(events[0])]


def observed(events, flow, end, start=0.0, places=None, region=None):
    blank = np.full(events.shape[1], np.nan)
    catalog = Catalog(events[0], *(places or (blank, blank)), blank, events[1], "days")
    observations = select(catalog, min_magnitude=0.0, magnitude_step=0.0, start=start, end=end, region=region)
    wells = tuple(map(str, range(len(flow[1]))))
    return replace(observations, injection=Injection(flow[0] + start, flow[1], wells, "flow"))
