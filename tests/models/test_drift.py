"""Forecasts of etas, whose factors are filtered to the issue time and then go on drifting."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ensemble
from ensemble.core.batch import DIRECT
from ensemble.kernels.drift import last_factors
from ensemble.models.triggered.present import LatestEvents
from tests import twins, twins_drift, twins_triggered
from tests.models.test_etas import build
from tests.models.test_etas_features import ALL, TRUTH, with_offset
from tests.models.test_simulation import GLOBE, after_mainshock, simulate

CAP = 120
USUAL = TRUTH | {"rho": 2.0, "alpha": 1.3, "k": 0.04, "c": 0.05, "mu": 0.3}
CASES = {
    "usual": USUAL,
    "brisk": USUAL | {"drift_variance": 1.0, "drift_memory": 10.0, "tau": 3.0},
    "wild": USUAL | {"drift_variance": 8.0, "drift_memory": 1.5, "k": 0.12, "mu": 1.5},
    "fast": USUAL | {"drift_variance": 0.05, "fast_variance": 2.0, "fast_memory": 2.0},
    "background": USUAL | {"background_variance": 1.0, "background_memory": 5.0, "mu": 2.0, "k": 0.002},
}


@pytest.mark.parametrize("case", CASES)
def test_counts_are_distributed_as_those_of_a_plain_simulator(case):
    values, model = CASES[case], after_mainshock(GLOBE, sequences=True, background="uniform")
    observations = model.observations
    start = twins_triggered.full_etas_filter(observations, values)
    past = np.column_stack([observations.time - 10, observations.excess])
    plain = twins_drift.simulate_counts(values, past, start, 10.0, 4000, CAP, np.random.default_rng(0))
    sizes = simulate(model, values, 10.0, 30_000, cap=CAP).sizes
    assert np.mean(plain == CAP) < 0.6
    for power in (1, 2):
        assert abs(stats.ttest_ind(sizes**power, plain**power).statistic) < 3.3
    assert stats.ks_2samp(sizes, plain).pvalue > 0.001
    steady = simulate(after_mainshock(GLOBE, background="uniform"), values, 10.0, 6000, cap=CAP).sizes
    assert stats.ks_2samp(steady, plain).pvalue < 1e-10


@pytest.fixture(scope="module")
def catalog():
    return twins.simulate_etas(TRUTH | {"mu": 0.5}, 2500, np.random.default_rng(8), shocks=[6.8, 5.6, 5.0])


@pytest.mark.parametrize("end", [300.0, 2500.0])
def test_the_factors_at_the_issue_time_are_the_likelihood_s_own(catalog, end):
    """Also for a draw that the filter was not prepared at, and when it takes only the latest events."""
    medians = TRUTH | {"mu": 0.4, "k": 0.02, "uniform_share": 0.5}
    model = with_offset(build(twins.observe(catalog, end, start=50.0), **ALL), 3.2)
    assert (model.observations.targets > 1500) == (end > 300)
    latest = LatestEvents.of(model.at(medians))
    for values, error in [(medians, 0.005), (medians | {"k": 0.015, "p": 1.15, "d": 2.5, "drift_memory": 60.0}, 0.02)]:
        coefficients = model.coefficients(values)
        whole = last_factors(*model.terms(values, model.pair_sum.rates(model.pair_sum.sums(coefficients))))
        assert np.array(latest.factors(coefficients, values)) == pytest.approx(np.array(whole), rel=error)
        assert abs(whole[0].mean - 1) > 2 * error


def test_a_lively_sequence_is_forecast_to_stay_livelier_than_a_quiet_one():
    def direct_share(aftershocks):
        """Of the first hour's events, to those of steady rates."""
        lags = np.geomspace(0.2, 1.9, aftershocks)
        catalog = twins.catalog_of([1.0, *1 + lags], 11 + 0.02 * np.sin(99 * np.append(0, lags)), 45, 3.1)
        catalog = replace(catalog, magnitude=np.append(6.0, catalog.magnitude[1:]))
        observations, values = twins.observe(catalog, 3.0), TRUTH | {"mu": 1e-3}
        drifting, steady = (
            simulate(build(observations, sequences=on, ruptures=True), values, 0.04, 60_000) for on in (True, False)
        )
        plain = twins_triggered.full_etas_filter(observations, values).mean[0]
        assert (drifting.origin == DIRECT).sum() / (steady.origin == DIRECT).sum() == pytest.approx(plain, rel=0.08)
        return plain

    assert direct_share(1) < 0.5 < 2 < direct_share(40)


def test_maps_sum_to_the_simulated_counts(client):
    catalog = twins.simulate_etas(twins.TRUTH, 400, np.random.default_rng(1), shocks=[6.5])
    end = float(catalog.time[catalog.magnitude.argmax()]) + 1
    priors = twins.TRUTH | twins_drift.DRIFT | {"k": 0.006}  # so that the factor is far from 1
    options = {"name": "etas", "background": "uniform", "incompleteness": False, "earlier_parent": False}
    fit = ensemble.fit(
        catalog, options, end=end, priors=priors, region=twins.BOX, min_magnitude=3, method="mle", client=client
    )
    forecast = fit.forecast(horizons=["1d", "30d"], catalogs=10_000, magnitudes=3, cell=0.25, client=client)["forecast"]
    mapped = forecast["cell_rate"].sum(["latitude", "longitude"])
    assert mapped.values == pytest.approx(forecast["count"].mean("catalog").values, rel=0.01)
