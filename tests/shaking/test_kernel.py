"""The tables and the kernel, against pygmm and plain NumPy."""

import itertools
import math

import numpy as np
import pytest
from scipy import optimize, stats

from ensemble.catalog.tectonics import INTERFACE, SLAB
from ensemble.runtime.cluster import Cluster
from ensemble.shaking import tabulation
from ensemble.shaking.blocks import kept_blocks
from ensemble.shaking.calculator import HazardCalculator
from ensemble.shaking.equations import PGA, PGV, Scenarios
from ensemble.shaking.event_draws import EventDraws
from ensemble.shaking.ground_motion import MODELS, evaluate
from ensemble.shaking.known_events import KnownEvents
from ensemble.shaking.scenario import Earthquake, event_exceedance
from ensemble.shaking.settings import ShakingTable
from ensemble.shaking.site_conditions import GIVEN, TYPICAL
from tests.shaking.made import (
    ATKINSON,
    BOORE,
    KM_PER_DEGREE,
    SUBDUCTION,
    forecast_of,
    intensity_tail,
    lognormal_tail,
    moments,
    points_at,
    range_and_bearing,
    shaking_of,
)

LEVELS = {"pga": [0.003, 0.02, 0.1, 0.37], "pgv": [0.3, 2, 10, 44], "mmi": [3, 4.5, 6, 7, 9]}


def one_event(magnitude, km, depth=10.0, vs30=760, source=GIVEN, ground_motion=BOORE, **keys):
    """Its probabilities, shaped (level, place), at places so far to its east."""
    points = points_at(np.divide(km, KM_PER_DEGREE), 0, vs30, source)
    settings = ShakingTable(finite_ruptures=False, ground_motion=ground_motion, **keys)
    return event_exceedance(Earthquake(magnitude, 0, 0, depth), settings, points)[0]


def assert_within_a_percent(found, expected):
    """Down to a chance of one in a million, and below that within 1% of it."""
    assert np.asarray(found) == pytest.approx(np.asarray(expected), rel=0.01, abs=1e-8)


@pytest.mark.parametrize(
    ("magnitude", "km", "vs30", "pga", "pgv"),
    [
        (5, 10, 760, (0.05947, 0.7022), (1.930, 0.7051)),
        (6, 10, 760, (0.17491, 0.6051), (10.041, 0.6515)),
        (7, 30, 400, (0.14056, 0.6051), (13.900, 0.6515)),
    ],
)
def test_one_event_has_the_lognormal_tail_of_the_reference_values(magnitude, km, vs30, pga, pgv):
    for measure, (median, deviation) in (("pga", pga), ("pgv", pgv)):
        found = one_event(magnitude, km, vs30=vs30, measure=measure, levels=LEVELS[measure])
        assert_within_a_percent(found[:, 0], lognormal_tail(math.log(median), deviation, LEVELS[measure]))


@pytest.mark.parametrize(
    ("name", "measure", "depth"),
    [(BOORE, "pga", 8), (BOORE, "pgv", 8), (ATKINSON, "pgv", 8), (SUBDUCTION, "pga", 25), (SUBDUCTION, "pga", 93)],
)
def test_one_event_has_the_tail_of_pygmm_between_the_nodes_of_the_table(name, measure, depth):
    rng = np.random.default_rng(1)
    for magnitude in rng.uniform(3.5, 8, 4):
        km = np.exp(rng.uniform(0, math.log(280), 20))
        found = one_event(magnitude, km, depth, measure=measure, levels=LEVELS[measure], ground_motion=name)
        distances = km if name == BOORE else np.hypot(km, depth)
        each = [moments(name, measure, magnitude, r, depth=depth if depth > 50 else None) for r in distances]
        assert_within_a_percent(found.T, [lognormal_tail(*law, LEVELS[measure]) for law in each])


@pytest.mark.parametrize(("name", "depth"), [(BOORE, None), (SUBDUCTION, None), (SUBDUCTION, 75), (ATKINSON, None)])
def test_the_equations_are_those_of_pygmm(name, depth):
    model, rng = ShakingTable(ground_motion=name).logic_tree[0].by_kind[2 if depth else 0], np.random.default_rng(7)
    for motion, period in [("pga", PGA), ("pgv", PGV), *((each, each) for each in (0.06, 0.4, 1.0, 2.7))]:
        magnitude, km = rng.uniform(3, 8.5, 12), np.exp(rng.uniform(0, 6, 12))
        vs30 = rng.uniform(301 if name == ATKINSON else 150, 1500, 12)
        found = np.broadcast_arrays(*evaluate(model, period, Scenarios(magnitude, km, vs30, depth or 0)))
        expected = [moments(name, motion, *each, depth=depth) for each in zip(magnitude, km, vs30, strict=True)]
        # pygmm interpolates the site term of the stable model in the period, and not in its logarithm.
        assert np.transpose(found) == pytest.approx(np.array(expected), abs=0.005 if name == ATKINSON else 1e-9)


def test_the_stable_site_term_is_the_papers_between_180_and_300():
    """Atkinson and Boore (2006), equations 7 and 8, for weak PGA. pygmm lacks the last b2."""
    vs30 = np.array([760, 180, 240, 300])
    mean = evaluate(MODELS[ATKINSON], PGA, Scenarios(np.array(4.0), np.array(100.0), vs30, 0)).mean
    nonlinear = (-0.641 + 0.144) * np.log(vs30[1:] / 300) / math.log(180 / 300) - 0.144
    assert mean[1:] - mean[0] == pytest.approx(-0.361 * np.log(vs30[1:] / 760) + nonlinear * math.log(0.6))


@pytest.mark.parametrize("name", [BOORE, SUBDUCTION])
def test_intensity_has_the_scatter_of_the_motion_and_of_the_conversion(name):
    km = np.array([0, 12, 47, 180])
    for magnitude in (3.67, 5.31, 7.48):
        found = one_event(magnitude, km, levels=LEVELS["mmi"], ground_motion=name)
        laws = [moments(name, "pgv", magnitude, r) for r in (km if name == BOORE else np.hypot(km, 10))]
        assert_within_a_percent(found, [[intensity_tail(*law, magnitude, x) for law in laws] for x in LEVELS["mmi"]])


@pytest.mark.parametrize("name", [BOORE, "AkkarSandikkayaBommer2014"])
def test_spectral_acceleration_has_the_tail_of_pygmm(name):
    found = one_event(6.6, [8, 70], measure="sa", period=0.73, levels=[0.02, 0.3], ground_motion=name)
    assert_within_a_percent(found.T, [lognormal_tail(*moments(name, 0.73, 6.6, km), [0.02, 0.3]) for km in (8, 70)])


def test_an_uncertain_vs30_gives_the_mean_over_its_values():
    vs30 = 400 * np.exp(0.51 * stats.norm.ppf((np.arange(100) + 0.5) / 100))
    expected = np.mean([lognormal_tail(*moments(BOORE, "pgv", 6, 25, x), [3, 10, 30]) for x in vs30], axis=0)
    certain, uncertain = one_event(6, [25, 25], vs30=400, source=[GIVEN, TYPICAL], measure="pgv", levels=[3, 10, 30]).T
    assert uncertain == pytest.approx(expected, rel=0.15)  # a lognormal with the same moments stands for the mixture
    assert certain[2] < 0.8 * expected[2]


def test_the_stable_model_is_in_the_units_of_the_others():
    """Near an M 6, stable crust has a velocity of the order of the 10 cm/s of active crust, and a deviation of 0.69."""
    ladder = np.geomspace(1, 100, 21)
    found = one_event(6, 10, 5, measure="pgv", levels=ladder, ground_motion=ATKINSON)[:, 0]
    median, one_deviation_up = np.interp([-0.5, -0.1587], -found, np.log(ladder))
    assert 5 < math.exp(median) < 20
    assert one_deviation_up - median == pytest.approx(0.3 * math.log(10), abs=0.02)


def test_vs30_between_tabulated_values_is_interpolated():
    vs30 = [650, 670, 700, 730, 760]
    found = one_event(6.3, [15] * 5, vs30=vs30, measure="pgv", levels=[5, 20, 40])
    assert_within_a_percent(found.T, [lognormal_tail(*moments(BOORE, "pgv", 6.3, 15, x), [5, 20, 40]) for x in vs30])


@pytest.mark.parametrize("measure", ["mmi", "pga"])
def test_the_level_with_a_tenth_chance_is_that_quantile(measure):
    km = np.array([3, 20, 60, 150, 2000])
    found = shaking_of(
        forecast_of([1, 0] * 500, magnitude=6.5),
        points_at(km / KM_PER_DEGREE, 0),
        measure=measure,
        finite_ruptures=False,
    ).ten_percent_level[0]
    assert np.isnan(found[-1])
    for level, distance in zip(found[:-1], km, strict=False):
        law = moments(BOORE, "pgv" if measure == "mmi" else "pga", 6.5, distance)
        if measure == "mmi":
            expected = optimize.brentq(lambda x, law=law: intensity_tail(*law, 6.5, x) - 0.2, 1, 12)
            assert level == pytest.approx(expected, abs=0.03)
        else:
            assert level == pytest.approx(math.exp(law[0] + 0.841621 * law[1]), rel=0.02)


def prepared(forecast, points, **keys):
    """The calculator, and the events as it takes them."""
    horizons = np.array(list(forecast.days.values()))
    calculator = HazardCalculator(ShakingTable(**keys), points, (0, np.inf), len(horizons), Cluster())
    draws = EventDraws.of(forecast, KnownEvents.of(forecast))
    return calculator, draws.events(kept_blocks(forecast.tree["simulations"], None).read(0))


def twin_distance(name, event, points):
    distance, bearing = range_and_bearing(event.longitude, event.latitude, points.longitude, points.latitude)
    if name == SUBDUCTION and event.kind == SLAB:
        return np.hypot(distance, event.depth)
    laws = [(-2.477, 0.585), (-0.882, 0.351)] if name == SUBDUCTION else [(-2.44, 0.59), (-1.01, 0.32)]
    length, width = (10 ** (a + b * event.magnitude) * (event.magnitude >= 5) for a, b in laws)
    angle = bearing - math.radians(event.strike)
    along, across = distance * np.cos(angle), distance * np.sin(angle)
    along -= along.clip(-event.start * length, (1 - event.start) * length)
    if name == SUBDUCTION:
        # The nearest of many points down the dip, kept from 5 to 55 km deep if the hypocentre then stays among them.
        sine, cosine = math.sin(math.radians(event.dip)), math.cos(math.radians(event.dip))
        rise = abs(sine) * width / 2
        shift = np.clip(max(min(event.depth, 55 - rise), 5 + rise) - event.depth, -rise, rise) / (sine or 1)
        down = shift + np.linspace(-width / 2, width / 2, 2001)[:, None]
        return np.sqrt(along**2 + (across - down * cosine) ** 2 + (event.depth + down * sine) ** 2).min(axis=0)
    top = 0 if name == BOORE else max(0, event.depth - width / 2)
    return np.sqrt(along**2 + across**2 + top**2)


@pytest.mark.parametrize(
    ("name", "longitude", "latitude"), [(BOORE, 180, -20), (SUBDUCTION, -180, 51), (ATKINSON, 20, 88)]
)
def test_catalogs_of_ruptures_equal_their_slow_twin_on_the_dateline_and_by_the_pole(name, longitude, latitude):
    rng, sizes, levels = np.random.default_rng(2), [4, 0, 1, 5, 2], [0.02, 0.1, 0.5]

    def scattered(count):
        east = longitude + rng.uniform(-1, 1, count) / math.cos(math.radians(latitude))
        return (east + 180) % 360 - 180, latitude + rng.uniform(-1, 1, count)

    times = np.concatenate([np.sort(rng.uniform(0, 3, size)) for size in sizes])
    columns = dict(zip(("longitude", "latitude"), scattered(12), strict=True))
    columns |= dict(
        time=times, magnitude=rng.uniform(4, 8, 12), depth=rng.uniform(2, 65 if name == SUBDUCTION else 25, 12)
    )
    forecast, points = forecast_of(sizes, horizons=(1, 3), **columns), points_at(*scattered(11))
    keys = dict(measure="pga", levels=levels, ground_motion=name)
    _, events = prepared(forecast, points, **keys)
    assert name != SUBDUCTION or {INTERFACE, SLAB} <= set(events.kind[events.magnitude > 5])

    survival = np.ones((len(sizes), 2, 3, 11))
    for n, catalog in enumerate(np.repeat(np.arange(len(sizes)), sizes)):
        event = events.where(n)
        slab = event.depth if event.kind == SLAB else None
        laws = [moments(name, "pga", event.magnitude, r, depth=slab) for r in twin_distance(name, event, points)]
        survival[catalog, int(times[n] >= 1) :] *= 1 - np.transpose([lognormal_tail(*law, levels) for law in laws])
    assert_within_a_percent(shaking_of(forecast, points, **keys).probability, 1 - survival.mean(axis=0))


def sequence(catalogs, mean, seed=3):
    """Gutenberg-Richter magnitudes in a cluster with a long tail, in catalogs of very different sizes."""
    rng = np.random.default_rng(seed)
    sizes = rng.negative_binomial(1, 1 / (1 + mean), catalogs)
    east, north = (0.05 * rng.standard_t(1.5, (2, sizes.sum()))).clip(-3, 3)
    time = np.concatenate([np.sort(rng.uniform(0, 3, size)) for size in sizes])
    magnitude = (3 + rng.exponential(0.45, sizes.sum())).clip(0, 8)
    return forecast_of(sizes, horizons=(1, 3), time=time, longitude=east, latitude=north, magnitude=magnitude)


def square(side, half_width):
    return points_at(*(each.ravel() for each in np.meshgrid(*[np.linspace(-half_width, half_width, side)] * 2)))


def test_the_tree_skips_only_places_at_which_an_event_is_not_drawn():
    places = square(25, 2)._replace(vs30=np.random.default_rng(3).choice([200.0, 400, 900], 625))
    calculator, events = prepared(sequence(8, 30), places, ground_motion=BOORE)
    exact = calculator.thresholds(0)
    thresholds = calculator.thresholds(10 ** np.random.default_rng(4).uniform(-4, -1, calculator.shape))
    expected, sampled = np.zeros(calculator.shape[1:]), 0
    for catalog in range(8):
        survival = np.ones(calculator.shape[2:])
        for n in np.flatnonzero(events.catalog == catalog):
            period = events.period[n]
            p = calculator.tally(events.where([n]), exact)[0].probability[0, period]
            threshold = thresholds[0].at_places[period]
            drawn = p > np.float32(events.draw[n]) * threshold
            sampled += (drawn & (p < threshold)).sum()
            p = np.where(drawn, np.maximum(p, threshold), 0)
            expected[period] += survival * p
            survival *= 1 - p
    assert sampled > 1000
    assert calculator.tally(events, thresholds)[0].probability[0] == pytest.approx(expected, rel=1e-4, abs=1e-7)


def test_clustering_lowers_the_chance_below_that_of_a_poisson_process():
    forecast, town = sequence(2000, 25), points_at(0.05, 0)
    found = shaking_of(forecast, town, levels=5)
    chance, error = found.probability[-1].item(), found.probability_error[-1].item()
    kept = forecast.tree["simulations"]
    columns = {name: kept[name].values for name in ("longitude", "latitude", "magnitude")}
    singly = shaking_of(forecast_of([1] * kept.sizes["event"], **columns), town, levels=5)
    mean = singly.probability.item() * kept.sizes["event"] / kept.sizes["catalog"]
    assert 0.2 < chance < -math.expm1(-mean) - 5 * error


def test_sampling_the_far_field_changes_no_probability_by_a_percent():
    forecast, points = sequence(3000, 25), square(15, 3)
    sampled, exact = (shaking_of(forecast, points, sampled=each) for each in (True, False))
    assert exact.probability.min() < 1e-6 < 0.1 < exact.probability.max()
    assert not np.array_equal(sampled.probability, exact.probability)
    assert sampled.probability == pytest.approx(exact.probability, rel=0.01, abs=0)
    assert np.nanmax(np.abs(sampled.ten_percent_level - exact.ten_percent_level)) < 0.05


def test_the_error_is_that_of_a_mean_over_groups_of_25():
    sizes = np.random.default_rng(5).random(2500) < np.repeat(np.linspace(0, 0.6, 100), 25)
    keys = dict(measure="pgv", finite_ruptures=False)
    found = shaking_of(forecast_of(sizes.astype(int), magnitude=6), points_at(0.1, 0), **keys)
    groups = sizes.reshape(100, 25).mean(axis=1)[:, None] * one_event(6, 0.1 * KM_PER_DEGREE, measure="pgv")[:, 0]
    assert found.probability[0, :, 0] == pytest.approx(groups.mean(axis=0), rel=1e-5)
    assert found.probability_error[0, :, 0] == pytest.approx(groups.std(axis=0, ddof=1) / 10, rel=1e-4)


def test_the_error_of_the_level_is_its_spread_over_seeds():
    found = [shaking_of(sequence(500, 4, seed), points_at(0.1, 0), ground_motion=BOORE) for seed in range(20)]
    spread = np.std([each.ten_percent_level[1, 0] for each in found], ddof=1)
    assert np.mean([each.ten_percent_level_error[1, 0] for each in found]) == pytest.approx(spread, rel=0.35)


def test_a_mixture_weighs_whole_catalogs_and_not_single_events():
    forecast, points = forecast_of([6], magnitude=5.5), points_at(0.2, 0)
    alone = [shaking_of(forecast, points, ground_motion=name).probability for name in (BOORE, ATKINSON)]
    mixed = shaking_of(forecast, points, ground_motion=[{"name": BOORE, "weight": 3}, ATKINSON]).probability
    assert mixed == pytest.approx(0.75 * alone[0] + 0.25 * alone[1], rel=1e-5)


def test_events_without_depths_take_those_of_the_catalog_nearby():
    observed = dict(longitude=[-2] * 20 + [2] * 40, depth=[4, 6] * 10 + [140] * 20 + [np.nan] * 20)
    forecast = forecast_of([400], observed=observed, longitude=np.tile([-1.5, 1.5], 200), magnitude=5)
    depth = prepared(forecast, points_at(0, 0))[1].depth
    assert set(depth[::2]) == {4, 6}
    assert set(depth[1::2]) == {140}


def test_aftershocks_without_depths_take_that_of_a_recent_mainshock_under_shallow_events():
    observed = dict(time=[*np.linspace(-9000, -50, 40), -1], depth=[8] * 40 + [90], magnitude=[3] * 40 + [6.8])
    observed["longitude"] = [0] * 40 + [0.1]
    events = prepared(forecast_of([400], observed=observed, magnitude=5, origin=[0, 1, 1, 2] * 100), points_at(0, 0))[1]
    assert set(events.depth[::4]) == {8}
    assert set(np.delete(events.kind, np.s_[::4])) == {SLAB}


def test_a_deep_event_gets_the_model_for_slabs_in_any_setting():
    found = one_event(7, 40, depth=130, ground_motion=None, measure="pga", levels=[0.1])
    assert_within_a_percent(
        found[0], lognormal_tail(*moments(SUBDUCTION, "pga", 7, math.hypot(40, 130), depth=130), [0.1])
    )


def test_what_lies_outside_the_range_is_counted_and_stays_finite():
    columns = dict(magnitude=[-1, 2.9, 3, 8.5, 8.6, 14], depth=[5, 5, 5, 60, 5, 5], longitude=[0, 0, 0, 2.6, 2.8, 179])
    found = shaking_of(forecast_of([1] * 6, **columns), points_at(0, 0), ground_motion=BOORE)
    assert found.counts.tolist() == [[6, 2, 2, 2, 1]]
    assert 0 < found.probability.min() < found.probability.max() < 1
    assert one_event(14, 100).tolist() == one_event(8.5, 100).tolist()
    assert shaking_of(forecast_of([1], magnitude=8.5, longitude=180), points_at(0, 0)).probability.max() == 0


def test_distant_epicentres_are_counted_as_by_trigonometry():
    rng, places = np.random.default_rng(6), points_at([179, -178, 180], [60, 61, 60.4])
    east, north = rng.uniform(170, 190, 500), rng.uniform(56, 65, 500)
    furthest = range_and_bearing(east[:, None], north[:, None], places.longitude, places.latitude)[0].max(axis=1)
    found = shaking_of(forecast_of([500], longitude=east, latitude=north, magnitude=4), places, measure="pga")
    assert found.counts[0, 3] == (furthest > 300).sum()


def test_catalogs_without_events_have_no_shaking():
    found = shaking_of(forecast_of([0] * 60, magnitude=[]), square(3, 1))
    assert not found.probability.any()
    assert np.isnan(found.ten_percent_level).all()


@pytest.mark.parametrize("name", MODELS)
def test_every_model_gives_a_plausible_acceleration_with_its_deviation_in_natural_logarithms(name):
    scenarios = Scenarios(
        np.array([[0], [6.5], [MODELS[name].largest_magnitude]]), np.array([0, 20, 24000.0]), 760.0, 0
    )
    mean, deviation = np.broadcast_arrays(*evaluate(MODELS[name], PGA, scenarios))
    assert np.isfinite(mean + deviation).all()
    assert 0.07 < math.exp(mean[1, 1]) < 0.5
    assert 0.45 < deviation[1, 1] < 0.8
    for period, (low, high) in ((PGV, (4, 25)), (1.0, (0.03, 0.25)), (MODELS[name].longest_period, (1e-4, 0.05))):
        assert low < math.exp(evaluate(MODELS[name], period, scenarios).mean[1, 1]) < high


def test_a_kept_table_is_read_back_and_a_damaged_one_is_not(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    key, made = tabulation.TableKey(MODELS["Idriss2014"], PGA, 760, 0), itertools.count(1.0)
    monkeypatch.setattr(tabulation, "coarse_table", lambda _: np.full(5, next(made)))
    assert tabulation.cached_table(key)[0] == tabulation.cached_table(key)[0] == 1
    (file,) = tmp_path.rglob("*.npz")
    assert tabulation.cached_table(key._replace(vs30=761))[0] == 2
    file.write_bytes(file.read_bytes().replace(np.ones(5).tobytes(), np.zeros(5).tobytes()))
    assert tabulation.cached_table(key)[0] == 3
