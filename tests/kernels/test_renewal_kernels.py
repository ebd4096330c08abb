import numpy as np
import pytest
from scipy import special, stats

from ensemble.kernels import normal
from ensemble.models.renewal.families import FAMILIES
from ensemble.models.renewal.kernels import filtering, intervals, proposals
from tests.renewal_twins import DISTRIBUTIONS, VALUES

CASES = [
    *VALUES.items(),
    ("lognormal", dict(mu=4.5, sigma=0.02)),
    ("bpt", dict(mean_interval=90.0, aperiodicity=0.03)),
    ("bpt", dict(mean_interval=90.0, aperiodicity=4.0)),
    ("weibull", dict(scale=90.0, shape=0.4)),
    ("gamma", dict(mean_interval=90.0, shape=0.2)),
    ("gamma", dict(mean_interval=90.0, shape=3000.0)),
]


def test_normal_tail_and_quantile_match_scipy():
    z = np.append(np.linspace(0, 40, 500), [1e3, 1e8])
    np.testing.assert_allclose([normal.scaled_tail(x) for x in z], special.erfcx(z / 2**0.5) / 2, rtol=1e-13)
    p = np.append(np.geomspace(1e-27, 0.5, 500), 1 - np.geomspace(1e-15, 0.5, 200))
    np.testing.assert_allclose([normal.quantile(x) for x in p], special.ndtri(p), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(("name", "values"), CASES)
def test_laws_match_scipy(name, values):
    distribution, twin = FAMILIES[name].distribution(values), DISTRIBUTIONS[name](**values)
    levels = np.array([1e-9, 1e-4, 0.05, 0.3, 0.5, 0.7, 0.95, 1 - 1e-4, 1 - 1e-9])
    x = np.array([intervals.truncated_quantile(distribution, 0.0, np.inf, level)[0] for level in levels])
    np.testing.assert_allclose(twin.cdf(x), levels, rtol=1e-7)
    np.testing.assert_allclose(twin.sf(x), 1 - levels, rtol=1e-6)
    np.testing.assert_allclose(intervals.log_densities(distribution, x), twin.logpdf(x), atol=1e-9)
    np.testing.assert_allclose(intervals.log_survivals(distribution, x), twin.logsf(x), atol=1e-9)
    np.testing.assert_allclose(intervals.hazards(distribution, x), twin.pdf(x) / twin.sf(x), rtol=1e-8)
    np.testing.assert_allclose(list(FAMILIES[name].describe(values).values()), [twin.mean(), twin.std() / twin.mean()])
    for low, high in ((-5.0, x[3]), (x[1], x[2]), (x[3], x[6]), (x[7], x[8])):
        interval, log_mass = intervals.truncated_quantile(distribution, low, high, 0.3)
        mass = twin.cdf(high) - twin.cdf(low)
        assert log_mass == pytest.approx(np.log(mass), abs=1e-8)
        assert (twin.cdf(interval) - twin.cdf(low)) / mass == pytest.approx(0.3, abs=1e-7)


@pytest.mark.parametrize(("name", "values"), VALUES.items())
@pytest.mark.parametrize("low", [0.01, 2e5])
def test_windows_far_in_the_tails_have_their_mass_and_median(name, values, low):
    """Here the mass is as small as e^-10000000, so the twin integrates the log density."""
    distribution, twin = FAMILIES[name].distribution(values), DISTRIBUTIONS[name](**values)
    edges = np.linspace(low, low * 1.00001, 20_001)
    cells = twin.logpdf((edges[1:] + edges[:-1]) / 2) + np.log(np.diff(edges))
    interval, log_mass = intervals.truncated_quantile(distribution, edges[0], edges[-1], 0.5)
    assert log_mass == pytest.approx(special.logsumexp(cells), abs=1e-3)
    assert np.interp(interval, edges[1:], special.softmax(cells).cumsum()) == pytest.approx(0.5, abs=1e-3)


def test_vectorised_lognormal_step_is_the_truncated_normal():
    rng, distribution = np.random.default_rng(1), FAMILIES["lognormal"].make(1.0, 0.125)
    before, levels = rng.uniform(-2.5, 1.5, 1001), rng.random(1001)
    dates, mass, edge = before.copy(), np.empty(1001), np.empty(1001)
    proposals.lognormal_masses(distribution, 2.7, 0.5, dates, mass, edge)
    proposals.lognormal_draws(distribution, 2.7, 0.5, levels, dates, mass, edge)
    low, high = ((np.log(end - before) - 1) * 8 for end in (2.2, 3.2))
    expected = np.where(low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low))
    np.testing.assert_allclose(mass, expected, rtol=1e-11)
    np.testing.assert_allclose(dates, before + np.exp(1 + stats.truncnorm.ppf(levels, low, high) / 8), atol=1e-7)


@pytest.mark.parametrize(("name", "values"), VALUES.items())
@pytest.mark.parametrize("date", [-20.0, 30.0, 100.0, 3000.0])
def test_gaussian_proposal_has_exact_weights_and_is_nearly_optimal(name, values, date):
    count = 4000
    dates, log_weights = np.zeros(count), np.empty(count)
    levels = (np.arange(count) + 0.5) / count
    proposals.laplace_proposal(
        FAMILIES[name].distribution(values), date, 20.0, levels, dates, log_weights, np.empty(count)
    )
    x = np.arange(0.005, 3300, 0.01)
    target = DISTRIBUTIONS[name](**values).logpdf(x) + stats.norm.logpdf(date, x, 20)
    weights = special.softmax(log_weights)
    assert special.logsumexp(log_weights) - np.log(count) == pytest.approx(
        special.logsumexp(target) + np.log(0.01), abs=3e-3
    )
    assert weights @ dates == pytest.approx(special.softmax(target) @ x, rel=3e-3)
    assert 1 / (weights @ weights) > 0.75 * count


@pytest.mark.parametrize("offset", [1e-17, 0.37, 1 - 1e-9])
def test_systematic_resampling_inverts_the_cumulative_weights(offset):
    rng = np.random.default_rng(2)
    weights = rng.exponential(size=500) ** 3 * (rng.random(500) < 0.7)
    weights[[0, 1, -1]] = 0, 40, 0
    weights /= weights.sum()
    dates, expected = np.arange(500.0), np.searchsorted(weights.cumsum(), (np.arange(500) + offset) / 500, "right")
    filtering.resample(dates, weights, offset, np.empty(500))
    np.testing.assert_array_equal(dates, expected)
    assert (weights == 1 / 500).all()
