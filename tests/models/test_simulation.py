import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from ensemble.core.batch import BACKGROUND, DIRECT, LATER, Batch
from ensemble.models.simulation import simulator as cascades
from tests import twins
from tests.models.test_etas import build
from tests.twins import BOX
from tests.twins import SMOOTHED as TRUTH

GLOBE = (-180, 180, -90, 90)


def simulate(model, values, horizon, catalogs, cap=100_000, seed=0):
    return Batch.join(list(model.simulate([(values, catalogs)], horizon, cap, np.random.default_rng(seed))))


def first_generation(model, values, horizon, grid):
    """The events expected in each cell from the background and from observed events."""
    maps = (model.first_generation(origin, [values], np.array([horizon]), grid) for origin in (BACKGROUND, DIRECT))
    return sum(maps).ravel()


def after_mainshock(box=BOX, lon=10.05, **options):
    catalog = twins.catalog_of([1.0, 9.5], [11.5, lon], [44.2, 45.0], [3.0, 6.5])
    return build(twins.observe(catalog, 10.0, box=box), **options)


def test_whole_cascades_have_the_branching_process_s_mean():
    values = TRUTH | {"mu": 1e-12, "tau": 2.0, "rho": 2.0}
    values["k"] = twins.productivity(0.6, values)
    batch = simulate(after_mainshock(GLOBE), values, 300.0, 40_000)
    direct = values["k"] * sum(
        np.exp(values["alpha"] * m) * twins.decay_integral(age, 400, values) for age, m in [(9, 0), (0.5, 3.5)]
    )
    assert batch.sizes.mean() == pytest.approx(direct / (1 - 0.6), abs=3.5 * stats.sem(batch.sizes))
    assert stats.sem(batch.sizes) < 0.01 * batch.sizes.mean()


def test_counts_in_a_window_solve_the_renewal_equation():
    values, days, steps = TRUTH | {"c": 0.3, "rho": 2.0, "k": 0.08, "mu": 0.5}, 10.0, 2000
    time = (np.arange(steps) + 0.5) * days / steps
    excess, chance = twins.magnitude_law(1.0)
    offspring = values["k"] * (chance @ np.exp(values["alpha"] * excess)) * days / steps
    rate = values["mu"] + values["k"] * (
        twins.decay(time + 9, values) + np.exp(1.3 * 3.5) * twins.decay(time + 0.5, values)
    )
    for n in range(steps):
        rate[n] += offspring * rate[:n] @ twins.decay(time[n] - time[:n], values)
        rate[n] /= 1 - offspring * twins.decay(0.0, values) / 2
    sizes = simulate(after_mainshock(GLOBE), values, days, 40_000).sizes
    assert sizes.mean() == pytest.approx(rate.mean() * days, abs=3.5 * stats.sem(sizes))


def test_time_rescaled_events_are_unit_poisson():
    values, model = TRUTH | {"d": 200.0}, after_mainshock(background="uniform")
    batch, past = simulate(model, values, 12_000.0, 1), model.observations.events
    simulated = batch.time + 10, batch.longitude, batch.latitude, batch.magnitude
    columns = zip((past.time, past.longitude, past.latitude, past.magnitude), simulated, strict=True)
    whole = twins.observe(twins.catalog_of(*map(np.concatenate, columns)), 12_010.0)
    size = values["k"] * np.exp(values["alpha"] * whole.excess) * twins.box_shares(whole, values)
    lags = np.geomspace(0.01, 12_020, 3000) - 0.01
    areas = np.cumsum([0] + [twins.decay_integral(a, b, values) for a, b in itertools.pairwise(lags)])
    clock = [values["mu"] * t + size @ np.interp(t - whole.time, lags, areas) for t in [10, *whole.time[2:]]]
    gaps = np.diff(clock)
    assert len(gaps) > 1500
    assert stats.kstest(gaps, "expon").pvalue > 0.01
    assert abs(stats.spearmanr(gaps[1:], gaps[:-1]).statistic) < 3 / np.sqrt(len(gaps))


def test_the_first_generation_falls_where_its_integral_says():
    model = after_mainshock(background="smoothed").adapted(TRUTH)
    grid, catalogs = model.observations.region.grid(0.25), 60_000
    batch = simulate(model, TRUTH, 7.0, catalogs)
    first = batch.origin != LATER
    counted = np.bincount(grid.locate(batch.longitude[first], batch.latitude[first]), minlength=48)
    expected = catalogs * first_generation(model, TRUTH, 7.0, grid)
    assert stats.chi2.sf(((counted - expected) ** 2 / expected).sum(), 48) > 0.001
    assert (batch.origin == BACKGROUND).sum() == pytest.approx(catalogs * 0.7, rel=0.02)
    assert (batch.origin == DIRECT).sum() > catalogs


def test_magnitudes_follow_the_binned_truncated_law():
    batch = simulate(after_mainshock(), TRUTH | {"b_value": 0.3, "k": 1e-4, "mu": 5.0}, 7.0, 3000)
    counted = np.bincount(np.rint((batch.magnitude - 3) * 10).astype(int))
    assert stats.chisquare(counted, twins.magnitude_law(0.3)[1] * counted.sum()).pvalue > 0.001


def test_a_runaway_is_capped_and_is_exact_until_it_stops():
    values, model = TRUTH | {"k": 0.3}, after_mainshock()
    short, long = (simulate(model, values, 30.0, 1, cap=cap) for cap in (500, 5000))
    assert (short.sizes.tolist(), short.capped.tolist(), long.sizes.tolist()) == ([500], [True], [5000])
    assert np.array_equal(short.time, long.time[:500])
    assert (np.diff(long.time) >= 0).all()


def test_an_absurd_productivity_still_ends():
    assert simulate(after_mainshock(), TRUTH | {"k": 1e30}, 30.0, 3, cap=100).capped.all()


def test_an_event_one_second_before_the_issue_time_raises_the_rate():
    def mean(time):
        catalog = twins.catalog_of([1.0, time], 11, 45, [3.0, 6.0])
        return simulate(build(twins.observe(catalog, 10.0)), TRUTH, 1.0, 2000).sizes.mean()

    assert mean(10 - 1 / 86400) > 20 * mean(10.0)


def test_a_batch_holds_one_runaway_catalog_and_not_all_of_its_draw():
    batches = after_mainshock().simulate([(TRUTH | {"k": 0.3}, 6)], 30.0, 50_000, np.random.default_rng(0))
    assert [batch.sizes.tolist() for batch in batches] == [[50_000]] * 6


def test_a_catalog_that_outgrows_the_workspace_is_the_same_as_in_a_large_one(monkeypatch):
    values, model = TRUTH | {"k": 0.3}, after_mainshock()
    roomy = simulate(model, values, 30.0, 1, cap=20_000)
    monkeypatch.setattr(cascades, "BATCH_EVENTS", 50)
    grown = simulate(model, values, 30.0, 1, cap=20_000)
    assert len(roomy.time) == 20_000
    assert np.array_equal([roomy.time, roomy.latitude], [grown.time, grown.latitude])


def test_a_high_cap_takes_no_memory_until_a_catalog_needs_it():
    model = after_mainshock()
    simulate(model, TRUTH, 1.0, 25)
    tracemalloc.start()
    simulate(model, TRUTH, 1.0, 25, cap=5_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6
