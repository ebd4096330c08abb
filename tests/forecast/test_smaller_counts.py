"""Counts below the lowest magnitude, against rates that are known and against a simulation."""

import numpy as np
import pytest
from scipy import stats

from ensemble.forecast.smaller_counts import with_smaller

CATALOGS, FACTOR = 200_000, 300
LEVELS = [0.025, 0.5, 0.975]
RATES = {
    "steady, with rare clusters": lambda rng: 0.35 + rng.lognormal(-2.5, 1.5, CATALOGS),
    "never empty, with rare clusters": lambda rng: 13 + rng.lognormal(-1, 2, CATALOGS),
    "lognormal": lambda rng: rng.lognormal(0, 0.7, CATALOGS),
    "high": lambda rng: rng.gamma(5, 40, CATALOGS),
}


@pytest.mark.parametrize("name", RATES)
def test_they_are_poisson_at_the_rates_behind_the_larger_events(name):
    rng = np.random.default_rng(0)
    rate = RATES[name](rng)
    counts = rng.poisson(rate)
    found, expected = with_smaller(counts, FACTOR, rng), rng.poisson(FACTOR * rate)
    assert (found >= counts).all()
    assert found.mean() == pytest.approx(FACTOR * counts.mean(), rel=0.01)
    assert np.quantile(found, LEVELS) == pytest.approx(np.quantile(expected, LEVELS), rel=0.1, abs=10)


def test_from_a_sequences_counts_of_m_5_they_come_near_those_simulated_from_the_threshold(small_result):
    simulated, larger, _ = small_result["forecast"]["count"].sel(horizon="7d").to_numpy().astype(np.int64).T
    found = with_smaller(larger, simulated.mean() / larger.mean(), np.random.default_rng(1))
    assert np.quantile(found, LEVELS) == pytest.approx(np.quantile(simulated, LEVELS), rel=0.25)
    assert (found > 0).mean() == pytest.approx((simulated > 0).mean(), abs=0.02)


@pytest.mark.parametrize("rate", [1e-3, 0.5, 9])
def test_a_poisson_process_stays_one(rate):
    rng = np.random.default_rng(2)
    counts = rng.poisson(rate, CATALOGS)
    found = with_smaller(counts, 10, rng)
    assert (found == 0).mean() == pytest.approx(stats.poisson.pmf(0, 10 * counts.mean()), abs=0.003)
    assert found.var() == pytest.approx(found.mean(), rel=0.1)


def test_no_event_in_any_catalog_gives_few_smaller_ones():
    assert with_smaller(np.zeros(1000, np.int64), 10, np.random.default_rng(3)).mean() < 0.02
