"""The pieces of the cascade simulator, each against a plain formula."""

import heapq

import numba
import numpy as np
import pytest
from scipy import integrate, stats

from ensemble.catalog.region import Region
from ensemble.kernels.random_numbers import GENERATORS, fill_uniform, seeded_generators
from ensemble.kernels.sources import Sources
from ensemble.kernels.sphere import RADIUS, displace, place_at
from ensemble.kernels.triggering_law import Coefficients
from ensemble.models.simulation import direct_aftershocks, queue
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


def test_the_queue_gives_entries_in_the_order_of_heapq():
    @numba.njit
    def popped(times, pops):
        heap, length, labels = queue.empty_queue(len(times)), 0, []
        for n in range(len(times)):
            length = queue.push(heap, length, times[n], float(n))
            for _ in range(min(pops[n], length)):
                labels.append(queue.earliest(heap)[1])
                length = queue.pop(heap, length)
        return labels

    rng = np.random.default_rng(0)
    times, pops = rng.random(6000), rng.poisson(np.repeat([1.2, 0.3, 2.0], 2000))
    heap, labels = [], []
    for n, time in enumerate(times):
        heapq.heappush(heap, (time, n))
        labels += [heapq.heappop(heap)[1] for _ in range(min(pops[n], len(heap)))]
    assert popped(times, pops) == labels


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
def simulated_direct(coefficients, history, groups, proposals, window, generators, pools):
    pool, picked = np.empty(direct_aftershocks.POOL_SIZE), np.empty(direct_aftershocks.POOL, np.uint64)
    waits, sources = [], []
    for _ in range(pools):
        direct_aftershocks.fill_pool(pool, picked, coefficients, history, groups, proposals, window, generators)
        for n in range(direct_aftershocks.POOL):
            waits.append(pool[direct_aftershocks.WAIT + n])
            sources.append(pool[direct_aftershocks.SOURCE + n])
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
    proposals = direct_aftershocks.cumulative_proposals(coefficients, groups.envelopes, window)
    waits, sources = simulated_direct(coefficients, history, groups, proposals, window, seeded_generators(rng), 40_000)

    def mean(j, start, stop):
        def rate(lag):
            return (lag + 0.1) ** -p * np.exp(-0.4 * lag)

        lags = np.minimum(age[j] + np.array([start, stop]), history.last_lag[j])
        return history.weight[j] * np.exp(alpha * history.excess[j]) * integrate.quad(rate, *lags)[0]

    expected = np.array([[mean(j, 0, 0.5), mean(j, 0.5, window)] for j in range(count)]) * len(waits) / proposals[-1]
    counted = np.histogram2d(sources, waits, [np.arange(count + 1), [0, 0.5, window]])[0]
    assert counted.sum() == pytest.approx(expected.sum(), rel=0.004)
    assert stats.chi2.sf(((counted - expected) ** 2 / expected).sum(), expected.size) > 0.001
