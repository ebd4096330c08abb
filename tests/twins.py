"""The mathematics written plainly in NumPy and SciPy, with nothing taken from the package's kernels."""

import numpy as np
from scipy import integrate

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.observations import select
from ensemble.catalog.region import Region

RADIUS = 6371.0
BOX = (10.0, 12.0, 44.0, 45.5)
TRUTH = dict(mu=0.1, k=0.02, alpha=1.3, c=0.01, p=1.1, tau=300.0, d=2.0, gamma=0.8, rho=0.7, b_value=1.0)
SMOOTHED = TRUTH | {"uniform_share": 0.3}
"""For a model with a smoothed background."""


def chord2(lon1, lat1, lon2, lat2):
    lon1, lat1, lon2, lat2 = map(np.radians, (lon1, lat1, lon2, lat2))
    haversine = np.sin((lat2 - lat1) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    return 4 * RADIUS**2 * haversine


def box_area(west, east, south, north):
    return RADIUS**2 * np.radians(east - west) * (np.sin(np.radians(north)) - np.sin(np.radians(south)))


def density(r2, width2, rho):
    return rho / np.pi * width2**rho * (r2 + width2) ** (-1 - rho)


def decay(lag, v):
    return (lag + v["c"]) ** -v["p"] * np.exp(-lag / v.get("tau", np.inf))


def decay_integral(start, stop, v):
    ends = np.log([start + v["c"], stop + v["c"]])
    return integrate.quad(lambda u: decay(np.exp(u) - v["c"], v) * np.exp(u), *ends, epsabs=0, epsrel=1e-10)[0]


def decay_area(v, longest=40_000.0):
    """The decay's integral from 0, as a function of the lag."""
    logs = np.linspace(np.log(v["c"]), np.log(longest + v["c"]), 100_000)
    areas = integrate.cumulative_trapezoid(decay(np.exp(logs) - v["c"], v) * np.exp(logs), logs, initial=0)
    return lambda lag: np.interp(np.log(lag + v["c"]), logs, areas)


def width2(excess, v, floor=0.01):
    return floor + v["d"] * np.exp(v["gamma"] * excess)


def box_mass(lon, lat, box, radial):
    """The integral of radial(r^2) over a box, by Gauss panels that shrink towards the centre."""

    def nodes(centre, low, high):
        steps = np.geomspace(1e-5, 360, 25)
        cuts = np.unique(np.clip(np.concatenate([centre - steps, [centre], centre + steps]), low, high))
        x, w = np.polynomial.legendre.leggauss(5)
        half = np.diff(cuts)[:, None] / 2
        return (cuts[:-1, None] + half * (x + 1)).ravel(), np.radians(half * w).ravel()

    (x, wx), (y, wy) = nodes(lon, *box[:2]), nodes(lat, *box[2:])
    return RADIUS**2 * (wy * np.cos(np.radians(y))) @ radial(chord2(lon, lat, x, y[:, None])) @ wx


def box_shares(observations, v):
    events, box = observations.events, observations.region.bounds
    widths = width2(observations.excess, v)
    places = zip(observations.region.wrap(events.longitude), events.latitude, widths, strict=True)
    return np.array([box_mass(x, y, box, lambda r2, w=w: density(r2, w, v["rho"])) for x, y, w in places])


def triggered(observations, v, first):
    """The double sum, at the events from `first` on."""
    events, time, excess = observations.events, observations.time, observations.excess
    size, width = v["k"] * np.exp(v["alpha"] * excess), width2(excess, v)
    rates = []
    for i in range(first, len(time)):
        j = slice(np.searchsorted(time, time[i]))
        r2 = chord2(events.longitude[i], events.latitude[i], events.longitude[j], events.latitude[j])
        rates.append(np.sum(size[j] * decay(time[i] - time[j], v) * density(r2, width[j], v["rho"])))
    return np.array(rates)


def etas_log_likelihood(observations, v, background, shares=None):
    """Of times and places, in a box. `background` is the density at the targets."""
    time, duration = observations.time, observations.duration
    shares = box_shares(observations, v) if shares is None else shares
    spans = np.array([decay_integral(max(-t, 0), duration - t, v) for t in time])
    expected = v["mu"] * duration + np.sum(v["k"] * np.exp(v["alpha"] * observations.excess) * shares * spans)
    return np.log(v["mu"] * background + triggered(observations, v, observations.first_target)).sum() - expected


def magnitude_law(b_value, span=4.0, step=0.1):
    excess = np.arange(round(span / step) + 1) * step
    probability = 10 ** (-b_value * excess)
    return excess, probability / probability.sum()


def productivity(branching_ratio, v):
    excess, probability = magnitude_law(v["b_value"])
    return branching_ratio / (probability @ np.exp(v["alpha"] * excess)) / decay_integral(0, 36525, v)


def simulate_etas(v, days, rng, box=BOX, most=np.inf, shocks=(), depth_factor=None):
    """A catalog of M 3 to 7 with a uniform background, generation by generation; None if it passes `most`.

    The first background events are given the magnitudes `shocks`. With `depth_factor`, depths are uniform down to
    20 km, and that function of them multiplies the productivity.
    """
    sizes, probabilities = magnitude_law(v["b_value"])
    count = rng.poisson(v["mu"] * days)
    latitude = np.degrees(np.arcsin(rng.uniform(*np.sin(np.radians(box[2:])), count)))
    parents = np.array([rng.uniform(0, days, count), rng.uniform(*box[:2], count), latitude])
    lags = np.geomspace(v["c"], days + v["c"], 20_000) - v["c"]
    area = integrate.cumulative_trapezoid(decay(lags, v), lags, initial=0)
    generations = [np.empty((5, 0))]
    while parents.size:
        excess = rng.choice(sizes, parents.shape[1], p=probabilities)
        if len(generations) == 1:
            excess[: len(shocks)] = np.subtract(shocks, 3)
        depth = rng.uniform(0, 20, len(excess)) if depth_factor else excess * np.nan
        generations.append(np.vstack([parents, excess, depth]))
        if sum(each.shape[1] for each in generations) > most:
            return None
        mean = v["k"] * np.exp(v["alpha"] * excess) * area[-1] * (depth_factor(depth) if depth_factor else 1)
        parent = np.repeat(np.arange(len(excess)), rng.poisson(mean))
        time, lon, lat = parents[:, parent]
        time = time + np.interp(rng.uniform(0, area[-1], len(time)), area, lags)
        lon, lat = displaced(lon, lat, excess[parent], v, rng)
        kept = (time < days) & (box[0] < lon) & (lon < box[1]) & (box[2] < lat) & (lat < box[3])
        parents = np.array([time, lon, lat])[:, kept]
    time, lon, lat, excess, depth = np.hstack(generations)
    return catalog_of(time, lon, lat, 3 + excess, depth)


def displaced(lon, lat, excess, v, rng):
    """An aftershock's place for each of these parents."""
    chord = np.sqrt(width2(excess, v) * (rng.uniform(size=len(lon)) ** (-1 / v["rho"]) - 1))
    arc, bearing = 2 * np.arcsin(np.minimum(1, chord / 2 / RADIUS)), rng.uniform(0, 2 * np.pi, len(lon))
    sin, cos = np.sin(np.radians(lat)), np.cos(np.radians(lat))
    height = sin * np.cos(arc) + cos * np.sin(arc) * np.cos(bearing)
    turn = np.arctan2(np.sin(bearing) * np.sin(arc) * cos, np.cos(arc) - sin * height)
    return np.array([lon + np.degrees(turn), np.degrees(np.arcsin(height))])


def catalog_of(time, longitude=np.nan, latitude=np.nan, magnitude=np.nan, depth=np.nan):
    """Times are plain days."""
    columns = np.broadcast_arrays(time, longitude, latitude, magnitude, depth)
    time, longitude, latitude, magnitude, depth = np.array(columns, float)
    catalog = Catalog(time, (longitude + 180) % 360 - 180, latitude, depth, magnitude, "days")
    return catalog.take(np.argsort(time, kind="stable"))


def observe(catalog, end, start=0.0, box=BOX):
    return select(catalog, min_magnitude=3.0, magnitude_step=0.1, region=Region.box(*box), start=start, end=end)
