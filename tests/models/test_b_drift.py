"""The b-value of a forecast follows the latest years."""

from dataclasses import replace

import numpy as np
import pytest

from tests import twins
from tests.models.test_etas import build
from tests.models.test_etas_features import TRUTH
from tests.models.test_simulation import simulate

VALUES = TRUTH | {"b_value": 1.0, "mu": 0.5, "k": 1e-4}
FITTED, END = 4000.0, 8000.0


def catalog(later_b, seed=0):
    """An event every two days, with b = 1 during the fit."""
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(0, END, 4000))
    excess = rng.exponential(1 / (np.log(10) * np.where(time < FITTED, 1.0, later_b)))
    events = twins.catalog_of(time, rng.uniform(10.2, 11.8, 4000), rng.uniform(44.2, 45.8, 4000), 3.0)
    return replace(events, magnitude=3.0 + np.floor(10 * excess) / 10)


def fitted_and_advanced(events, **options):
    model = build(twins.observe(events, FITTED), background="uniform", **{"sequences": True} | options)
    return model, model.advanced(twins.observe(events, END))


def test_the_ratio_is_that_of_weighted_means():
    model = fitted_and_advanced(catalog(1.4))[1]
    time, height = model.observations.time, model.observations.excess + model.observations.magnitude_step / 2
    calm = np.append(True, np.diff(time) > 0.1)
    small, height, time = height[calm] < 2, np.minimum(height[calm], 2), time[calm]
    weights, fitted = np.exp((time - time[-1]) / 1000), height[time < FITTED].sum() / small[time < FITTED].sum()
    assert model.b_ratios[-1] == pytest.approx((20 + weights @ small) / (20 + weights @ height / fitted))


def test_a_great_earthquake_counts_no_more_than_a_large_one():
    events = catalog(1.0)
    row = np.flatnonzero((np.diff(events.time) > 1) & (events.latitude[1:] < 45))[-1] + 1
    large, great = (replace(events, magnitude=np.where(np.arange(4000) == row, m, events.magnitude)) for m in (5.2, 7))
    usual, large, great = (fitted_and_advanced(each)[1].b_ratios[-1] for each in (events, large, great))
    assert usual > large == great


@pytest.mark.parametrize(("later_b", "sequences", "expected"), [(1.0, True, 1.0), (1.4, True, 1.4), (1.4, False, 1.0)])
def test_simulations_maps_and_scores_have_the_latest_b_value(later_b, sequences, expected):
    events = catalog(later_b)
    model, later = fitted_and_advanced(events, sequences=sequences)
    share = later.shares_above(np.array([3.5]), [VALUES]).item()
    assert -2 * np.log10(share) == pytest.approx(expected, rel=0.08)
    assert (simulate(later, VALUES, 20.0, 3000).magnitude > 3.45).mean() == pytest.approx(share, rel=0.04)
    of_all, of_large = model.rates(VALUES, later.observations), model.rates_above(3.5, VALUES, later.observations)
    assert of_large.regional[-1] / of_all.regional[-1] == pytest.approx(share, rel=0.02)
    assert of_large.regional[0] / of_all.regional[0] == pytest.approx(10**-0.5, rel=0.08)
    ratios = np.diff(of_large.integral)[:-1] / np.diff(of_all.integral)[:-1]
    assert ratios == pytest.approx(of_large.regional[1:] / of_all.regional[1:])


def test_a_flurry_whose_small_events_are_missing_leaves_it_alone():
    events = catalog(1.0)
    flurry = np.flatnonzero(events.time > END - 400)
    time, magnitude = events.time.copy(), events.magnitude.copy()
    time[flurry] = time[flurry[0]] + np.arange(len(flurry)) * 0.005
    magnitude[flurry] += 1
    model = fitted_and_advanced(replace(events, time=time, magnitude=magnitude))[1]
    before = np.searchsorted(model.observations.time, time[flurry[0]])
    assert model.b_ratios[-1] == pytest.approx(model.b_ratios[before], rel=0.01)
