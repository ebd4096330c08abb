"""Plain twins of what etas adds to Ogata's form, and of the marked model."""

import heapq
from itertools import pairwise

import numpy as np
from scipy.special import erf

from tests import twins, twins_drift

KM = twins.RADIUS * np.pi / 180


def recorded(observations, time, offset, b_value, floors):
    """The share of events that shocks leave at one time, by summing the detection probability over fine magnitudes."""
    lag, size = time - observations.time, observations.excess + 0.05 - floors
    shocks = (lag > 0) & (size > 2 - 1e-9)
    steps = np.arange(1, 25)[:, None] * 0.25
    lasts = 10 ** ((size[shocks] - 3 - (steps - 0.125)) / 0.75)
    raised = (steps * ((lasts >= lag[shocks]) & (lasts >= 5 / 86400))).max(initial=0) + 3 - offset
    m = (np.arange(12_000) + 0.5) / 1000
    return (
        np.sum(b_value * np.log(10) * 10 ** (-b_value * m) * np.minimum(1, 10 ** (4 * b_value * (m - raised)))) / 1000
    )


def full_etas_sources(observations, v, factor=None):
    """With learned ruptures: rows of time, longitude, latitude, amplitude, D, first lag and last lag."""
    time, events, size = observations.time, observations.events, observations.excess
    rows = []
    for j in range(len(time)):
        amplitude = v["k"] * np.exp(v["alpha"] * size[j]) * (1 if factor is None else factor[j])
        place = events.longitude[j], events.latitude[j]
        radius = max(15, 2 * 10 ** (0.59 * events.magnitude[j] - 2.44))
        near = (
            (time > time[j])
            & (time <= time[j] + 30)
            & (twins.chord2(*place, events.longitude, events.latitude) < radius**2)
        )
        near = np.flatnonzero(near) if events.magnitude[j] >= 4.5 else []
        counts = [n for n in 4 * 2 ** np.arange(10) if n <= len(near)]
        lags = [time[near[n - 1]] - time[j] for n in counts] + [np.inf]
        rows.append((time[j], *place, amplitude, twins.width2(size[j], v), 0, lags[0]))
        if counts:
            rows.append((time[j], *place, amplitude / 10, twins.width2(size[j], v), lags[0], np.inf))
        for n, window in zip(counts, pairwise(lags), strict=True):
            points = near[:n][::-1][:: max(1, n // 32)]
            share, width = 0.9 * amplitude / len(points), twins.width2(0.6 * size[j], v)
            rows += [(time[j], events.longitude[i], events.latitude[i], share, width, *window) for i in points]
    return rows


def earlier_sources(first_event, v):
    """Likewise for the earlier parent of a catalog that begins with an event at this time and place, from M 3."""
    time, *place = first_event
    scale = v["k"] * np.exp(v["earlier_productivity"]) * 15 * 10 ** (2.5 - 3) / 0.02 / 6
    return [
        (time - age, *place, scale * (age + 0.01) ** 1.1, twins.width2(excess, v), age + 1e-10, np.inf)
        for age in (0.01, 0.1, 1)
        for excess in (1.5, 3.5)
    ]


def etas_terms(observations, v, rows):
    """The aftershocks of these sources, and a uniform background: each at the targets, and over the waits for them."""
    targets, box = slice(observations.first_target, None), observations.region.bounds
    time, events = observations.time[targets], observations.events.take(targets)
    cuts, area = np.hstack([0, time, observations.duration]), twins.decay_area(v)
    rate, expected = np.zeros(len(time)), np.zeros(len(time) + 1)
    for born, lon, lat, amplitude, width, on, off in rows:
        lag = time - born
        spread = twins.density(twins.chord2(lon, lat, events.longitude, events.latitude), width, v["rho"])
        rate += amplitude * twins.decay(lag.clip(0), v) * spread * ((lag > on) & (lag <= off))
        inside = twins.box_mass(lon, lat, box, lambda r2, w=width: twins.density(r2, w, v["rho"]))
        expected += amplitude * inside * np.diff(area((cuts - born).clip(on, off)))
    return (rate, expected), (np.full(len(time), v["mu"] / twins.box_area(*box)), v["mu"] * np.diff(cuts))


def full_etas_filter(observations, v, factor=None):
    """With drift, learned ruptures, a uniform background, and perhaps a factor on each event's productivity."""
    return twins_drift.moment_filter(*etas_terms(observations, v, full_etas_sources(observations, v, factor)), v)


def marked_rupture_sources(observations, memory, trace=None):
    """Rows of event, longitude, latitude, share, first lag and last lag. `trace` is that of the one large event."""
    time, events, rows = observations.time, observations.events, []
    places = np.column_stack([events.longitude, events.latitude])
    for j, magnitude in enumerate(events.magnitude):
        stages = []
        if magnitude >= 4.5 and trace:
            stages = [(0.0, trace)]
        elif magnitude >= 4.5:
            close = twins.chord2(*places[j], *places.T) < max(15, 2 * 10 ** (0.59 * magnitude - 2.44)) ** 2
            near = np.flatnonzero(close & (time > time[j]) & (time <= time[j] + 30))
            counts = [n for n in 4 * 2 ** np.arange(10) if n <= len(near)]
            stages = [(time[near[n - 1]] - time[j], places[near[:n][::-1][:: max(1, n // 32)]]) for n in counts]
        lags = np.minimum([lag for lag, _ in stages] + [np.inf], memory)
        rows += [(j, *places[j], 1.0, 0.0, lags[0]), (j, *places[j], 0.1, lags[0], memory)]
        for (_, points), window in zip(stages, pairwise(lags), strict=True):
            rows += [(j, *point, 0.9 / len(points), *window) for point in points]
    return rows


def marked_ruptures_log_likelihood(observations, v, memory, trace=None):
    """Of the marked model on [0, 2] x [0, 2] degrees, with a uniform background and no lead-in, per km^2."""
    time, events, root = observations.time, observations.events, np.sqrt(v["beta5"])
    intensity, expected = np.full(len(time), v["mu"] / 4), v["mu"] * observations.duration
    for j, lon, lat, share, first, last in marked_rupture_sources(observations, memory, trace):
        amplitude, lag = share * v["beta1"] * np.exp(v["beta2"] * events.magnitude[j]), time - time[j]
        spread = np.exp(-v["beta5"] * ((events.longitude - lon) ** 2 + (events.latitude - lat) ** 2))
        intensity += amplitude * (lag.clip(0) + v["beta4"]) ** -v["beta3"] * spread * ((lag > first) & (lag <= last))
        if (last := min(last, observations.duration - time[j])) > first:
            inside = np.prod([(erf(root * x) + erf(root * (2 - x))) / 2 for x in (lon, lat)])
            area = twins.decay_integral(first, last, {"c": v["beta4"], "p": v["beta3"]})
            expected += amplitude * np.pi / v["beta5"] * inside * area
    return np.log(intensity / (KM**2 * np.cos(np.radians(events.latitude)))).sum() - expected


class Marked:
    """The marked model on [0, 2] x [0, 2] degrees, with 4 x 4 strain cells and a uniform long-term `rate`."""

    def __init__(self, v, rate, memory=3652.5):
        self.v, self.memory = v, memory
        self.centres = np.array([(x, y) for y in np.arange(0.25, 2, 0.5) for x in np.arange(0.25, 2, 0.5)])
        self.sizes, self.probabilities = twins.magnitude_law(v["b_value"])
        self.growth = sum(
            rate / 16 * probability * self.release(cell, 3 + m)
            for cell in range(16)
            for m, probability in zip(self.sizes, self.probabilities, strict=True)
        )

    def release(self, cell, magnitude):
        v, r2 = self.v, ((self.centres - self.centres[cell]) ** 2).sum(axis=1)
        if "beta8" not in v:
            return v["beta6"] * np.exp(-v["beta7"] * r2 / 10 ** (magnitude + 0.05))
        return v["beta6"] * np.exp(v["beta7"] * magnitude - v["beta8"] * r2)

    @staticmethod
    def cell(lon, lat):
        return int(lat // 0.5 * 4 + lon // 0.5)

    def strain(self, observations):
        """s in its own cell just before each event; and the integral of the mean s up to each, and to the end."""
        events, level, last, own, integral = observations.events, np.zeros(16), min(0, observations.time[0]), [], []
        for n, time in enumerate([*observations.time, observations.duration]):
            before, level, last = level, level + self.growth * (time - last), time
            integral.append(np.mean((np.exp(level) - np.exp(before)) / self.growth))
            if n < len(events):
                cell = self.cell(events.longitude[n], events.latitude[n])
                own.append(np.exp(level[cell]))
                level = level - self.release(cell, events.magnitude[n])
        return np.array(own), np.cumsum(integral)

    def aftershocks(self, observations, time):
        """The expected number in the region up to a time, from each event."""
        v, events, root = self.v, observations.events, np.sqrt(self.v["beta5"])
        inside = np.prod(
            [(erf(root * x) + erf(root * (2 - x))) / 2 for x in (events.longitude, events.latitude)], axis=0
        )
        lag = (time - observations.time).clip(0, self.memory)
        area = ((lag + v["beta4"]) ** (1 - v["beta3"]) - v["beta4"] ** (1 - v["beta3"])) / (1 - v["beta3"])
        return v["beta1"] * np.exp(v["beta2"] * events.magnitude) * np.pi / v["beta5"] * inside * area

    def log_likelihood(self, observations, only_smaller=False):
        """Per km^2, with no lead-in, and with s scaled to a mean of 1."""
        v, events, (own, integral) = self.v, observations.events, self.strain(observations)
        lag, magnitude = observations.time[:, None] - observations.time, events.magnitude
        r2 = (events.longitude[:, None] - events.longitude) ** 2 + (events.latitude[:, None] - events.latitude) ** 2
        terms = (
            v["beta1"] * np.exp(v["beta2"] * magnitude - v["beta5"] * r2) * (lag.clip(0) + v["beta4"]) ** -v["beta3"]
        )
        terms *= (lag > 0) & (lag <= self.memory) & (not only_smaller or magnitude[:, None] < magnitude - 0.01)
        allowed = [self.probabilities[3 + self.sizes < m - 0.01].sum() for m in magnitude] if only_smaller else 1.0
        background = v["mu"] * own * observations.duration / integral[-1] / 4
        intensity = (background + terms.sum(axis=1)) / (KM**2 * np.cos(np.radians(events.latitude)))
        expected = np.sum(allowed * self.aftershocks(observations, observations.duration))
        return np.log(intensity).sum() - v["mu"] * observations.duration - expected

    def simulate(self, days, rng):
        """Background by inverting each cell's growing rate; aftershocks drawn at their parent's birth.

        It leaves each event's parent, or -1, in `parents`.
        """
        self.parents = []
        v, level, now, events, pending = self.v, np.zeros(16), 0.0, [], []
        whole = v["beta4"] ** (1 - v["beta3"]), (self.memory + v["beta4"]) ** (1 - v["beta3"])
        while True:
            waits = np.log1p(rng.exponential(size=16) * self.growth * 16 / (v["mu"] * np.exp(level))) / self.growth
            event = now + waits.min(), *(self.centres[waits.argmin()] + rng.uniform(-0.25, 0.25, 2)), -1
            if pending and pending[0] < event:
                event = heapq.heappop(pending)
            *event, parent = event
            if event[0] >= days:
                return twins.catalog_of(*np.array(events).T)
            magnitude = round(3 + rng.choice(self.sizes, p=self.probabilities), 1)
            level += self.growth * (event[0] - now) - self.release(self.cell(*event[1:]), magnitude)
            now = event[0]
            events.append((*event, magnitude))
            self.parents.append(parent)
            mean = (
                v["beta1"]
                * np.exp(v["beta2"] * magnitude)
                * np.pi
                / v["beta5"]
                * (whole[0] - whole[1])
                / (v["beta3"] - 1)
            )
            for _ in range(rng.poisson(mean)):
                lag = rng.uniform(*whole[::-1]) ** (1 / (1 - v["beta3"])) - v["beta4"]
                x, y = event[1:] + rng.normal(0, np.sqrt(0.5 / v["beta5"]), 2)
                if 0 < x < 2 and 0 < y < 2:
                    heapq.heappush(pending, (now + lag, x, y, len(events) - 1))
