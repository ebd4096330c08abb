"""The model of one sequence, written plainly from docs/models/aftershocks.md. Only its records are the package's."""

from itertools import pairwise

import numpy as np
from scipy import integrate, linalg

from ensemble.models.aftershocks.kernels.records import Constants, Events, Parameters

CONSTANTS = Constants(
    c=0.01,
    secondary_c=0.02,
    secondary_p=1.2,
    alpha=0.7,
    radius=7.0,
    radius_slope=0.35,
    error_slope=0.5,
    blur=1.2,
    concentration=12.0,
    detection_width=0.2,
    recovery=0.8,
    top_b=0.95,
    steeper_near=0.1,
    steeper_above=0.3,
    steeper_great=0.4,
)
VALUES = Parameters(
    productivity=-1.3,
    p=1.1,
    branching_odds=0.7,
    major_factor=1.8,
    low_b_value=0.9,
    b_value=1.2,
    blind_magnitude=4.9,
    mu=0.05,
    size=22.0,
    scatter=6.0,
    stretch_east=0.3,
    stretch_northeast=-0.2,
    offset_east=0.5,
    offset_north=-0.3,
    lag=0.0,
)


def events_of(time=(), x=(), y=(), magnitude=(), **changes):
    columns = (np.array(each, float) for each in (time, x, y, magnitude))
    background = np.array([30.0, -60.0, 10.0]), np.array([40.0, 5.0, -90.0])
    return Events(*columns, 7.0, 4.5, 0.1, 150.0, 2.0, 2.0, np.empty((0, 2)), *background, 20.0)._replace(**changes)


def omori(start, stop, c, p):
    return ((stop + c) ** (1 - p) - (start + c) ** (1 - p)) / (1 - p)


class Twin:
    def __init__(self, values, events, constants=CONSTANTS):
        self.v, self.e, self.c = v, e, c = values, events, constants
        self.reference_magnitude = reference_magnitude = max(e.threshold, min(5.0, e.threshold + 0.5))
        self.grid = m = np.round(np.arange(e.threshold, 9.61, 0.1), 1)
        fall = v.low_b_value * (np.minimum(m, reference_magnitude) - reference_magnitude) + v.b_value * (
            m.clip(reference_magnitude, 5.5) - reference_magnitude
        )
        for slope, since in (
            (c.top_b, 5.5),
            (c.steeper_near, e.mainshock - 1),
            (c.steeper_above, e.mainshock),
            (c.steeper_great, 7.5),
        ):
            fall += slope * (m - since).clip(0)
        self.phi = 10**-fall / (10**-fall)[m >= reference_magnitude].sum()
        self.k = v.branching_odds / (1 + v.branching_odds) / (self.phi * self.weight(m)).sum()
        self.k /= omori(0, 365.25, c.secondary_c, c.secondary_p)
        self.direct = 10 ** (v.productivity + e.mainshock - reference_magnitude) / omori(0, 30, c.c, v.p)
        stretch = [[v.stretch_east, v.stretch_northeast], [v.stretch_northeast, -v.stretch_east]]
        self.root = v.size * linalg.expm(np.array(stretch))
        self.centre = (self.root + v.scatter / 2 * np.eye(2)) @ [v.offset_east, v.offset_north]
        place = np.clip(np.log2(v.scatter / 0.25), 0, 7)
        lower = min(int(place), 6)
        self.scatters, self.mixture = 0.25 * 2.0 ** np.array([lower, lower + 1]), [lower + 1 - place, place - lower]

    def weight(self, m):
        return 10 ** (self.c.alpha * (m - self.e.mainshock)) * np.where(self.is_major(m), self.v.major_factor, 1)

    def is_major(self, m):
        return m >= self.e.mainshock - 1 - 1e-9

    def error(self, m):
        return 10 ** (-2 * self.c.error_slope * np.minimum(m - self.reference_magnitude, 1))

    def spread(self, scatter, source, target):
        own = (self.c.radius * 10 ** (self.c.radius_slope * (source - 6))) ** 2
        return scatter**2 * (self.error(source) + self.error(target)) / 2 + own

    def shape(self, m):
        return self.root @ self.root + (self.c.blur * self.v.scatter) ** 2 * self.error(m) * np.eye(2)

    def detected(self, t, m, times, sizes):
        blind = self.v.blind_magnitude - self.c.recovery * np.log10(t / 0.01)
        for when, size in zip(times, sizes, strict=True):
            if 0 < when < t and self.is_major(size):
                own = self.v.blind_magnitude + 0.75 * (size - self.e.mainshock)
                blind = max(blind, own - self.c.recovery * np.log10((t - when) / 0.01))
        return 1 / (1 + np.exp(np.minimum((blind - m) / self.c.detection_width, 700)))

    def point_density(self, x, y, from_x, from_y, spread):
        """Normalised over the area, along rays from the source."""
        angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
        along = from_x * np.cos(angle) + from_y * np.sin(angle)
        reach = np.sqrt(along**2 + self.e.radius**2 - from_x**2 - from_y**2) - along
        mass = np.mean(reach**2 / (reach**2 + spread))
        return spread / np.pi / ((x - from_x) ** 2 + (y - from_y) ** 2 + spread) ** 2 / mass

    def ellipse_density(self, x, y, m):
        inverse = np.linalg.inv(self.shape(m))

        def plain(x, y):
            u = np.stack([x - self.centre[0], y - self.centre[1]], axis=-1)
            return 2 / np.pi * np.sqrt(np.linalg.det(inverse)) / (1 + ((u @ inverse) * u).sum(axis=-1)) ** 3

        radius, angle = np.meshgrid((np.arange(300) + 0.5) * self.e.radius / 300, np.arange(90) * np.pi / 45)
        cells = radius * self.e.radius / 300 * np.pi / 45
        return plain(x, y) / (cells * plain(radius * np.cos(angle), radius * np.sin(angle))).sum()

    def rate(self, t):
        """Of events from the reference magnitude up: the mainshock's part, and each event's."""
        wait = np.where(self.e.time < t, t - self.e.time, np.inf)
        decay = (wait + self.c.secondary_c) ** -self.c.secondary_p
        return self.direct * (t + self.c.c) ** -self.v.p, self.k * self.weight(self.e.magnitude) * decay

    def terms(self, t, x, y, m):
        """Of the background, of the mainshock and of each other event."""
        e = self.e
        near = np.zeros(len(e.time))
        for j in np.flatnonzero(e.time < t):
            for scatter, share in zip(self.scatters, self.mixture, strict=True):
                near[j] += share * self.point_density(x, y, e.x[j], e.y[j], self.spread(scatter, e.magnitude[j], m))
        in_cloud = (e.time < t) & (e.time > -10)
        cloud = self.c.concentration * self.ellipse_density(x, y, m) + near[in_cloud].sum()
        old = [
            self.point_density(x, y, *at, e.background_width**2)
            for at in zip(e.background_x, e.background_y, strict=True)
        ]
        background = (2 / (np.pi * e.radius**2) + sum(old)) / (2 + len(old))
        direct, triggered = self.rate(t)
        return np.hstack(
            [self.v.mu * background, direct * cloud / (self.c.concentration + in_cloud.sum()), triggered * near]
        )

    def intensity(self, t, x, y, m):
        e, total = self.e, self.terms(t, x, y, m).sum()
        return total * self.phi[np.abs(self.grid - m).argmin()] * self.detected(t, m, e.time, e.magnitude)

    def recorded_rate(self, t):
        direct, triggered = self.rate(t)
        recorded = self.phi @ self.detected(t, self.grid, self.e.time, self.e.magnitude)
        return (direct + triggered.sum() + self.v.mu) * recorded

    def expected(self, start, stop):
        edges = np.unique([start, stop, *self.e.time, *self.e.interior_gaps.ravel()]).clip(start, stop)
        total = 0.0
        for a, b in pairwise(edges):
            if a < b and not any(first <= a < last for first, last in self.e.interior_gaps):
                waits = np.geomspace(1e-7, b - a, 61)
                total += integrate.simpson([wait * self.recorded_rate(a + wait) for wait in waits], x=np.log(waits))
        return total

    def log_likelihood(self):
        e = self.e
        targets = np.column_stack([e.time, e.x, e.y, e.magnitude])[e.time > 0]
        return sum(np.log(self.intensity(*each)) for each in targets) - self.expected(0, e.duration - self.v.lag)

    def simulate(self, start, stop, rng, *, missing=False):
        """Rows of time, x, y and magnitude. With `missing`, events are missed, and then trigger nothing.

        It leaves their `parents`: rows that count the earlier events too, -1 for the mainshock and -2 for none.
        """
        e, c, total = self.e, self.c, self.phi.sum()
        waiting, self.parents = [], []

        def add(parent, origin, scale, c, p):
            first, last = max(0.0, start - origin), stop - origin
            shares = rng.random(rng.poisson(total * scale * omori(first, last, c, p)))
            waits = ((first + c) ** (1 - p) + shares * (1 - p) * omori(first, last, c, p)) ** (1 / (1 - p)) - c
            waiting.extend((origin + wait, parent) for wait in waits)

        rows = np.column_stack([e.time, e.x, e.y, e.magnitude]).tolist()
        add(-1, 0.0, self.direct, c.c, self.v.p)
        waiting.extend((t, -2) for t in rng.uniform(start, stop, rng.poisson(total * self.v.mu * (stop - start))))
        for j, (t, _, _, m) in enumerate(rows):
            add(j, t, self.k * self.weight(m), c.secondary_c, c.secondary_p)
        majors, cumulative = [(t, m) for t, _, _, m in rows], np.cumsum(self.phi) / total
        while waiting:
            waiting.sort(reverse=True)
            t, parent = waiting.pop()
            m = self.grid[np.searchsorted(cumulative, rng.random())]
            if missing and rng.random() > self.detected(t, m, *(zip(*majors, strict=True) if majors else ((), ()))):
                continue
            rows.append([t, *self.place(parent, m, rows, rng), m])
            self.parents.append(parent)
            majors += [(t, m)] if self.is_major(m) else []
            add(len(rows) - 1, t, self.k * self.weight(m), c.secondary_c, c.secondary_p)
        return np.array(rows[len(e.time) :]).reshape(-1, 4)

    def place(self, parent, m, rows, rng):
        e, old = self.e, int((self.e.time <= -10).sum())
        if parent == -1 and rng.random() * (self.c.concentration + len(rows) - old) < len(rows) - old:
            parent = rng.integers(old, len(rows))
        # Both densities are Student-t, of 4 and of 2 degrees of freedom.
        if parent == -1:
            centre, root, freedom = self.centre, np.linalg.cholesky(self.shape(m)), 4
        elif parent >= 0:
            scatter = self.scatters[int(rng.random() < self.mixture[1])]
            centre, root, freedom = rows[parent][1:3], np.sqrt(self.spread(scatter, rows[parent][3], m)) * np.eye(2), 2
        elif (j := rng.integers(len(e.background_x) + 2)) < len(e.background_x):
            centre, root, freedom = (e.background_x[j], e.background_y[j]), e.background_width * np.eye(2), 2
        else:
            angle = rng.uniform(0, 2 * np.pi)
            return e.radius * np.sqrt(rng.random()) * np.array([np.cos(angle), np.sin(angle)])
        while True:
            place = centre + root @ rng.standard_normal(2) / np.sqrt(rng.chisquare(freedom))
            if np.hypot(*place) < e.radius:
                return place
