"""The pieces of the cascade simulator, each against a plain formula."""

import numba
import numpy as np
import pytest
from scipy import integrate, stats

from ensemble.catalog.region import Region
from ensemble.kernels.random_numbers import GENERATORS, fill_uniform, seeded_generators
from ensemble.kernels.sources import Sources
from ensemble.kernels.sphere import RADIUS, displace, place_at
from ensemble.kernels.triggering_law import Coefficients
from ensemble.models.simulation import direct_aftershocks, later_aftershocks
from ensemble.models.simulation.raster import RegionRaster, contains


def test_each_lane_is_xoshiro256_plus():
    @numba.njit
    def fill(generators, out):
        fill_uniform(generators, out)

    generators, made = seeded_generators(np.random.default_rng(0)), np.empty(20 * GENERATORS)
    s = generators[5::GENERATORS].tolist()
    fill(generators, made)
    for value in made[5::GENERATORS]:
        assert value == (((s[0] + s[3]) % 2**64 >> 12) + 0.5) / 2**52
        shifted = (s[1] << 17) % 2**64
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = (s[3] << 45 | s[3] >> 19) % 2**64


@numba.njit
def faded(coefficients, days, time, productivity, picks, rng):
    """The rate so many days after these events, and parents for it."""
    mixture = np.empty(later_aftershocks.MIXTURE_SIZE)
    log_totals = np.empty((len(time), later_aftershocks.EXPONENTIALS), np.float32)
    later_aftershocks.fill_mixture(mixture, coefficients, days[-1] + time[-1])
    later_aftershocks.clear(mixture)
    for n in range(len(time)):
        later_aftershocks.fade(mixture, time[n] - time[max(n - 1, 0)])
        later_aftershocks.add_parent(mixture, productivity[n], log_totals, n)
    rates = []
    for n in range(len(days)):
        later_aftershocks.fade(mixture, days[n] - days[n - 1] if n else days[0])
        rates.append(later_aftershocks.rate(mixture))
    levels = rates[-1] * rng.random(picks)
    return rates, [later_aftershocks.pick_parent(mixture, level, time, log_totals, rng) for level in levels]


@pytest.mark.parametrize(
    ("c", "p", "days"), [(0.003, 1.1, 30), (0.01, 0.0, 30), (0.01, 0.3, 30), (0.4, 2.5, 365), (1e-4, 1.1, 36_500)]
)
def test_the_mixture_of_exponentials_is_the_decay(c, p, days):
    lags, coefficients = np.append(0, np.geomspace(1e-6, days, 50_000)), Coefficients(0.0, 0.0, np.log(c), p, 3 / days)
    rates, _ = faded(coefficients, lags, np.zeros(1), np.ones(1), 0, np.random.default_rng(0))
    assert rates == pytest.approx((lags + c) ** -p * np.exp(-3 * lags / days), rel=2e-4)


def test_simulated_events_are_parents_in_proportion_to_their_rates():
    rng = np.random.default_rng(0)
    time, productivity = np.sort(rng.uniform(0, 5, 100).round(2)), rng.lognormal(size=100)
    coefficients = Coefficients(0.0, 0.0, np.log(0.01), 1.2, 0.3)
    _, parents = faded(coefficients, np.array([0.02]), time, productivity, 1_000_000, rng)
    lag = time[-1] + 0.02 - time
    rates = productivity * (lag + 0.01) ** -1.2 * np.exp(-0.3 * lag)
    assert stats.chisquare(np.bincount(parents), rates / rates.sum() * len(parents)).pvalue > 0.001


def test_a_displacement_has_its_chord_and_bearing_near_and_far():
    rng = np.random.default_rng(0)
    for latitude, km in zip(rng.uniform(-89.9, 89.9, 2000), 10 ** rng.uniform(-2, 4.1, 2000), strict=True):
        bearing = rng.uniform(0, 2 * np.pi)
        end = displace(place_at(20.0, latitude), km * np.sin(bearing), km * np.cos(bearing))
        arc, start = 2 * np.arcsin(km / 2 / RADIUS), np.radians(latitude)
        sine = np.sin(start) * np.cos(arc) + np.cos(start) * np.sin(arc) * np.cos(bearing)
        turn = np.arctan2(np.sin(bearing) * np.sin(arc) * np.cos(start), np.cos(arc) - np.sin(start) * sine)
        plain = 20 + np.degrees(turn), np.degrees(np.arcsin(sine)), sine, np.sqrt(1 - sine**2)
        assert tuple(end) == pytest.approx(plain, abs=1e-8)
    assert np.isnan(displace(place_at(20.0, 10.0), 2.01 * RADIUS, 0.0).latitude)


def test_the_raster_agrees_with_the_polygon_at_its_edges_and_in_its_hole():
    import shapely

    @numba.njit
    def inside(raster, places):
        return [contains(raster, longitude, latitude) for longitude, latitude in places]

    outline = shapely.Polygon([(0, 0), (9, 1), (4, 4), (8, 7), (0.01, 8), (0, 4)], [[(1, 1), (3, 2), (1, 2.02)]])
    rng = np.random.default_rng(0)
    on_edges = shapely.get_coordinates(shapely.segmentize(outline, 0.002))
    places = np.vstack([rng.uniform(-1, 10, (50_000, 2)), on_edges + rng.normal(0, 0.02, on_edges.shape)])
    assert inside(RegionRaster.of(Region(outline).edges), places) == shapely.contains_xy(outline, places).tolist()


@numba.njit
def simulated_direct(coefficients, history, groups, rates, window, repeats, rng):
    waits, sources = [], []
    for span in range(len(rates.totals)):
        start, stop = rates.starts[span], min(rates.starts[span + 1], window)
        for _ in range(rng.poisson(repeats * rates.totals[span, -1] * (stop - start))):
            waits.append(rng.uniform(start, stop))
            sources.append(direct_aftershocks.pick_source(coefficients, history, groups, rates, span, waits[-1], rng))
    return np.array(waits), np.array(sources)


@pytest.mark.parametrize(("alpha", "p"), [(2.5, 1.6), (-2.0, 1.0)])
def test_grouped_sources_each_trigger_at_their_own_rate(alpha, p):
    rng, count, window = np.random.default_rng(0), 300, 5.0
    age = np.sort(rng.uniform(1, 2, count))[::-1]
    history = Sources(*np.zeros((len(Sources._fields) - 1, count)), np.arange(count))._replace(
        time=-age,
        excess=rng.uniform(0, 0.35, count),
        covariates=np.empty((count, 0)),
        weight=rng.uniform(1, 2, count),
        last_lag=age + rng.uniform(1, 8, count),
    )
    coefficients = Coefficients(0.0, alpha, np.log(0.1), p, taper_rate=0.4)
    groups = direct_aftershocks.SourceGroups.of(history)
    assert len(groups.envelopes.time) < count / 5
    rates, repeats = direct_aftershocks.envelope_rates(coefficients, groups.envelopes, window), 8000
    waits, sources = simulated_direct(coefficients, history, groups, rates, window, repeats, rng)

    def mean(j, start, stop):
        def rate(lag):
            return (lag + 0.1) ** -p * np.exp(-0.4 * lag)

        lags = np.minimum(age[j] + np.array([start, stop]), history.last_lag[j])
        return history.weight[j] * np.exp(alpha * history.excess[j]) * integrate.quad(rate, *lags)[0]

    expected = np.array([[mean(j, 0, 0.5), mean(j, 0.5, window)] for j in range(count)]) * repeats
    counted = np.histogram2d(sources, waits, [np.arange(count + 1), [0, 0.5, window]])[0]
    assert counted.sum() == pytest.approx(expected.sum(), rel=0.004)
    assert stats.chi2.sf(((counted - expected) ** 2 / expected).sum(), expected.size) > 0.001
