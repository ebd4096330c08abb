"""The factors that drift: their step, and the filter that integrates them out."""

import numba
import numpy as np
import pytest
from scipy import stats

from ensemble.kernels.drift import Drift, Rate, draw_step, last_factors
from ensemble.kernels.drift_likelihood import log_likelihood
from tests import twins_drift
from tests.twins_drift import DRIFT

BRISK = dict(
    fast_variance=0.5,
    fast_memory=2.0,
    drift_variance=1.0,
    drift_memory=20.0,
    background_variance=0.3,
    background_memory=10.0,
)


def simulated_terms(v, events, rng):
    """Two unit rates. An event's place u has the density 5 u^4 if it is of the first, and else 1."""
    parts, waits, places = twins_drift.first_parts(v, rng), [], []
    for _ in range(events):
        factor = twins_drift.factors_of(parts)
        waits.append(rng.exponential(1 / factor.sum()))
        is_second = rng.random() * factor.sum() > factor[0]
        places.append(rng.random() ** (1 if is_second else 0.2))
        parts = twins_drift.after_event(parts, is_second, v, rng)
    waits = np.append(waits, 0.3)
    return (5 * np.array(places) ** 4, waits), (np.ones(events), waits.copy())


def rates_of(terms, v):
    slow, fast, background = twins_drift.variances_and_memories(v).T.tolist()
    return Rate(*terms[0], Drift(*slow, *fast)), Rate(*terms[1], Drift(*background))


def filtered(terms, v):
    factors = last_factors(*rates_of(terms, v))
    mean, scale = np.transpose(factors)[:2]
    return twins_drift.Filtered(log_likelihood(*rates_of(terms, v), False)[0], mean, mean * scale, factors[0][2:])


@numba.njit
def stepped(values, drift, rng):
    for n in range(len(values)):
        values[n] = draw_step(values[n], drift, rng)
    return values


@pytest.mark.parametrize(("variance", "memory"), [(0.45, 130.0), (4.0, 3.0), (0.05, 1.0)])
def test_a_step_keeps_its_gamma_law_and_is_the_poisson_mixture(variance, memory):
    rng, law = np.random.default_rng(0), stats.gamma(1 / variance + 1, scale=variance)
    values = law.rvs(20_000, rng)
    for _ in range(int(memory)):
        values = stepped(values, Drift(variance, memory), rng)
    assert stats.kstest(values, law.cdf).pvalue > 0.001
    assert 1 / np.mean(1 / values) == pytest.approx(1, rel=0.3 if variance > 1 else 0.02)  # the mean over time
    start = np.full(50_000, 0.7)
    plain = twins_drift.step(start, variance, memory, rng)
    assert stats.ks_2samp(stepped(start, Drift(variance, memory), rng), plain).pvalue > 0.001


@pytest.mark.parametrize("events", [0, 1, 300])
def test_the_filter_is_its_plain_formula(events):
    terms = simulated_terms(BRISK, events, np.random.default_rng(0))
    assert np.hstack(filtered(terms, BRISK)) == pytest.approx(np.hstack(twins_drift.moment_filter(*terms, BRISK)))


@pytest.mark.parametrize(("v", "error"), [(DRIFT, 0.5), (BRISK, 2.0)])
def test_the_filter_is_near_the_exact_one(v, error):
    """The error is the root mean square on 300 events, in log units, with that of the particles."""
    errors = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        terms = simulated_terms(v, 300, rng)
        found, exact = filtered(terms, v), twins_drift.particle_filter(*terms, v, 20_000, rng)
        errors.append(found.log_likelihood - exact.log_likelihood)
        assert (np.abs(found.mean - exact.mean) < 0.6 * np.sqrt(exact.variance)).all()
        assert np.sqrt(found.variance) == pytest.approx(np.sqrt(exact.variance), rel=0.15)
    assert np.sqrt(np.mean(np.square(errors))) < error


def test_the_filter_stays_finite_however_unlikely_the_events_are():
    rng = np.random.default_rng(0)

    def wild_rate():
        drift = Drift(*np.exp(rng.uniform([-8, 0, -8, 0], [4, 8, 4, 8])).tolist())
        return Rate(rng.lognormal(0, 3, 30), rng.lognormal(rng.normal(0, 4), 4, 31), drift)

    for _ in range(2000):
        value, d_first, d_second = log_likelihood(wild_rate(), wild_rate(), True)
        assert np.isfinite(np.hstack([value, *d_first, *d_second])).all()


def test_a_factor_that_hardly_varies_gives_the_likelihood_of_steady_rates():
    terms = simulated_terms(DRIFT, 200, np.random.default_rng(0))
    plain = np.log(terms[0][0] + terms[1][0]).sum() - terms[0][1].sum() - terms[1][1].sum()
    for variance in (0.0, 1e-10):
        v = DRIFT | {"drift_variance": variance, "fast_variance": variance, "background_variance": variance}
        assert filtered(terms, v).log_likelihood == pytest.approx(plain, abs=1e-5)


@pytest.mark.parametrize("v", [DRIFT, BRISK, BRISK | {"background_variance": 0.0}])
def test_every_derivative_agrees_with_finite_differences(v):
    terms = simulated_terms(BRISK, 12, np.random.default_rng(0))
    terms[0][1][3:5] = 0.0, 1e-5  # simultaneous events, and a wait for which a series is used

    def flat(rates):
        return np.hstack([np.hstack(each) for each in rates])

    def value(point):
        rates = (Rate(row[:12], row[12:25], Drift(*row[25:].tolist())) for row in point.reshape(2, -1))
        return log_likelihood(*rates, False)[0]

    point = flat(rates_of(terms, v))
    differences = [(value(point + step) - value(point - step)) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    gradient = flat(log_likelihood(*rates_of(terms, v), True)[1:])
    # A variance of 0 is no parameter, and has a difference on one side only.
    is_inside = np.append(np.ones(len(point) - 4, bool), point[-4:] > 0)
    assert gradient[is_inside] == pytest.approx(np.array(differences)[is_inside], rel=1e-5, abs=1e-7)
