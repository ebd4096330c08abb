"""The self-exciting models, with their default options and priors, on catalogs from plain simulators."""

import functools
import tempfile
from pathlib import Path

import numpy as np
from scipy import integrate

from ensemble.models.etas import EtasOptions
from ensemble.models.marked import MarkedOptions
from ensemble.models.temporal_etas import TemporalEtasOptions
from tests import twins, twins_drift
from tests.calibration.checks import from_prior, table_of
from tests.twins_triggered import earlier_sources

LIFETIME = 36525.0
SHOCK = -0.001, 11.0, 44.7, 6.0
"""Every catalog has this event as history, so that few are without aftershocks."""
CENTRES = np.array([(10.5, 44.4), (11.0, 44.7), (11.6, 45.1)])


def magnitude_law(v):
    """From M 3 to the default limit of 8."""
    return twins.magnitude_law(v["b_value"], span=5.0)


def magnitude_sampler(v, rng):
    excess, probability = magnitude_law(v)
    levels = np.cumsum(probability)[:-1]
    return lambda *size: excess[np.searchsorted(levels, rng.random(*size))]


def mean_productivity(v):
    excess, probability = magnitude_law(v)
    return probability @ np.exp(v["alpha"] * excess)


def delays(v):
    """Lags, and the integral of the decay up to each."""
    lags = np.geomspace(v["c"], LIFETIME + v["c"], 3000) - v["c"]
    return lags, integrate.cumulative_trapezoid(twins.decay(lags, v), lags, initial=0)


def uniform_places(count, rng):
    latitude = np.degrees(np.arcsin(rng.uniform(*np.sin(np.radians(twins.BOX[2:])), count)))
    return np.column_stack([rng.uniform(*twins.BOX[:2], count), latitude])


def clustered_places(count, rng):
    """Nine tenths lie within some 10 km of three centres."""
    near = CENTRES[rng.integers(len(CENTRES), size=count)] + rng.normal(0, 0.08, (count, 2))
    return np.where(rng.random((count, 1)) < 0.9, near, uniform_places(count, rng))


def is_inside(longitude, latitude):
    west, east, south, north = twins.BOX
    return (west < longitude) & (longitude < east) & (south < latitude) & (latitude < north)


def displaced(longitude, latitude, width2, rho, rng):
    chord = np.sqrt(width2 * (rng.random() ** (-1 / rho) - 1))
    if chord > 2 * twins.RADIUS:
        return np.nan, np.nan
    arc, bearing = 2 * np.arcsin(chord / 2 / twins.RADIUS), rng.uniform(0, 2 * np.pi)
    sin, cos = np.sin(np.radians(latitude)), np.cos(np.radians(latitude))
    height = sin * np.cos(arc) + cos * np.sin(arc) * np.cos(bearing)
    east = np.arctan2(np.sin(bearing) * np.sin(arc) * cos, np.cos(arc) - sin * height)
    return longitude + np.degrees(east), np.degrees(np.arcsin(height))


def simulate_etas(v, days, places, most, rng):
    """With drift, learned ruptures and any earlier parent, by Ogata's thinning.

    Returns rows of time, longitude, latitude and magnitude; or none beyond `most` events.
    """
    if v["mu"] * days > 2 * most:
        return ()
    v, draw_excess = (
        v | {"k": v["branching_ratio"] / mean_productivity(v) / delays(v)[1][-1]},
        magnitude_sampler(v, rng),
    )
    earlier = earlier_sources(SHOCK[:3], v) if "earlier_productivity" in v else []
    events, (born, amplitude) = np.empty((most, 4)), np.zeros((2, len(earlier) + most))
    events[0], count, known = SHOCK, 1, len(earlier) + 1
    born[:known] = [*(row[0] for row in earlier), SHOCK[0]]
    amplitude[:known] = [*(row[3] for row in earlier), v["k"] * np.exp(v["alpha"] * (SHOCK[3] - 3))]
    parts, now = twins_drift.first_parts(v, rng), 0.0

    def running_rates():
        """Of the sources, and last of the background."""
        triggered = parts[0] * parts[1] * amplitude[:known] * twins.decay(now - born[:known], v)
        return np.append(triggered, parts[2] * v["mu"]).cumsum()

    rates = running_rates()
    while (now := now + rng.exponential(1 / rates[-1])) < days:
        level, rates = rng.uniform(0, rates[-1]), running_rates()
        if level > rates[-1]:
            continue
        source = int(np.searchsorted(rates, level))
        if source == known:
            place = places(1, rng)[0]
        elif source < len(earlier):
            place = displaced(*SHOCK[1:3], earlier[source][4], v["rho"], rng)
        else:
            place = displaced(*source_of(events[:count], source - len(earlier), v, rng), v["rho"], rng)
        if not is_inside(*place):
            continue
        if count == most:
            return ()
        parts, excess = twins_drift.after_event(parts, source == known, v, rng), draw_excess()
        events[count] = now, *place, round(3 + excess, 1)
        born[known], amplitude[known] = now, v["k"] * np.exp(v["alpha"] * excess)
        count, known = count + 1, known + 1
        rates = running_rates()
    return events[:count]


def source_of(events, parent, v, rng):
    """The place and the squared spread from which a parent's next aftershock comes, given the events so far."""
    time, longitude, latitude, magnitude = events[parent]
    if magnitude >= 5 and rng.random() < 0.9:
        later = events[parent + 1 :]
        radius = max(15, 2 * 10 ** (0.59 * magnitude - 2.44))
        near = later[(later[:, 0] <= time + 30) & (twins.chord2(longitude, latitude, *later[:, 1:3].T) < radius**2)]
        if len(near) >= 4:
            stage = min(256, 2 ** int(np.log2(len(near))))
            points = near[:stage][::-1][:: max(1, stage // 16)]
            return *points[rng.integers(len(points)), 1:3], twins.width2((magnitude - 3) / 2, v)
    return longitude, latitude, twins.width2(magnitude - 3, v)


def observed(events, days):
    return twins.observe(twins.catalog_of(*np.transpose(events)), days)


@functools.cache
def parameters_of(options, name, days, **keys):
    """Their default priors, which depend on the window and the region, and not on the events."""
    return options(name=name, **keys).build(observed([SHOCK, (1.0, 11.0, 44.8, 3.0)], days), {}).parameters


def is_usable(events, least):
    """Choosing catalogs by what they hold leaves the ranks uniform. An M 7.6 would raise the limit of magnitudes."""
    return len(events) >= least and np.max(events, axis=0)[3] < 7.55


def etas(seed, days, places, least, most, **keys):
    rng, events = np.random.default_rng(seed), ()
    while not is_usable(events, least):
        truth = from_prior(parameters_of(EtasOptions, "etas", days, **keys), rng)
        events = simulate_etas(truth, days, places, most, rng)
    return table_of(EtasOptions(name="etas", **keys).build(observed(events, days), {}), truth, seed)


def etas_short(seed):
    """Under 30 days the default has an earlier parent and a uniform background, and can be simulated exactly."""
    return etas(seed, 20.0, uniform_places, 25, 300, earlier_parent=True)


def etas_long(seed):
    """Over years the background is smoothed from the events themselves. No simulation is exactly of that model."""
    return etas(seed, 2000.0, clustered_places, 150, 800)


def cascade(first, children_of, days, most):
    """Rows of time, longitude, latitude and magnitude, generation by generation; none if they pass `most`."""
    generations = [first]
    while len(generations[-1]):
        if sum(map(len, generations)) > most or (children := children_of(generations[-1])) is None:
            return ()
        in_window = (children[:, 0] >= 0) & (children[:, 0] < days)
        generations.append(children[in_window & is_inside(*children[:, 1:3].T)])
    return np.vstack(generations)


def first_generation(v, days, rng):
    count = min(10_000, rng.poisson(v["mu"] * days))
    places = np.column_stack([rng.uniform(*twins.BOX[:2], count), rng.uniform(*twins.BOX[2:], count)])
    return np.vstack([SHOCK, np.column_stack([rng.uniform(0, days, count), places, magnitudes(v, count, rng)])])


def magnitudes(v, count, rng):
    return np.round(3 + magnitude_sampler(v, rng)(count), 1)


def temporal_etas(seed, days=1000.0):
    rng, events = np.random.default_rng(seed), ()

    def children_of(parents):
        lags, integral = delays(truth)
        mean = truth["branching_ratio"] * np.exp(truth["alpha"] * (parents[:, 3] - 3)) / mean_productivity(truth)
        children = np.repeat(parents, rng.poisson(mean), axis=0)
        children[:, 0] += np.interp(rng.uniform(0, integral[-1], len(children)), integral, lags)
        children[:, 3] = magnitudes(truth, len(children), rng)
        return children

    while not is_usable(events, 100):
        truth = from_prior(parameters_of(TemporalEtasOptions, "temporal-etas", days), rng)
        events = cascade(first_generation(truth, days, rng), children_of, days, 500)
    return table_of(TemporalEtasOptions(name="temporal-etas").build(observed(events, days), {}), truth, seed)


def simulate_marked(seed, days, least, most):
    """The truth and the observations. `mu` has the prior that it has in `etas`, and the background is uniform."""
    rng, events = np.random.default_rng(seed), ()
    mu = parameters_of(EtasOptions, "etas", days)[0]

    def children_of(parents):
        lags, integral = delays({"c": truth["beta4"], "p": truth["beta3"]})
        in_memory = np.interp(3652.5, lags, integral)
        mean = truth["beta1"] * np.exp(truth["beta2"] * parents[:, 3]) * np.pi / truth["beta5"] * in_memory
        if mean.sum() > 100 * most:
            return None
        children = np.repeat(parents, rng.poisson(mean), axis=0)
        children[:, 0] += np.interp(rng.uniform(0, in_memory, len(children)), integral, lags)
        children[:, 1:3] += rng.normal(0, np.sqrt(0.5 / truth["beta5"]), (len(children), 2))
        children[:, 3] = magnitudes(truth, len(children), rng)
        return children

    while not is_usable(events, least):
        truth = from_prior([mu, *parameters_of(MarkedOptions, "marked", days)], rng)
        events = cascade(first_generation(truth, days, rng), children_of, days, most)
    return truth, observed(events, days), {"mu": mu.prior}


def marked_mapped(seed, days=1000.0):
    """With the background's map given and `mu` free, so that the model can be simulated exactly."""
    truth, observations, priors = simulate_marked(seed, days, 25, 250)
    yearly = observations.targets / days * 365.25 / 12  # with `mu` free, only the map's pattern matters
    rows = [f"{x},{y},{yearly}" for x in (10.25, 10.75, 11.25, 11.75) for y in (44.25, 44.75, 45.25)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rates.csv")
        path.write_text("\n".join(["longitude,latitude,rate", *rows]))
        return table_of(MarkedOptions(name="marked", rate_map=path).build(observations, priors), truth, seed)


def marked(seed, **keys):
    """The map is taken from the events themselves. No simulation is exactly of that model."""
    truth, observations, _ = simulate_marked(seed, 4000.0, 300, 1500)
    return table_of(MarkedOptions(name="marked", **keys).build(observations, {}), truth, seed)


def marked_counted(seed):
    """The same catalogs, with the papers' map."""
    return marked(seed, background="counts")
