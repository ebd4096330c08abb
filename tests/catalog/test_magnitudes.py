import math
from decimal import ROUND_FLOOR, Decimal

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import optimize, stats

from ensemble.bundled import DATA
from ensemble.catalog import magnitudes as m
from ensemble.errors import EnsembleWarning
from ensemble.io.read import read_catalog


def complete(rng, count, mc=2.0, step=0.1, b=1.0):
    return np.round(mc + step * (rng.geometric(1 - 10 ** (-b * step), count) - 1), 6)


def faded(rng, count, half=2.0, width=0.2):
    """b = 1, detected with a probability that rises through 1/2 at `half` (Ogata and Katsura)."""
    beta = math.log(10)
    return np.round(rng.normal(half - beta * width**2, width, count) + rng.exponential(1 / beta, count), 1)


def test_magnitudes_on_a_bin_edge_round_up():
    exact = [Decimal(n) / 100 for n in range(-200, 1000)]
    expected = [float((x + Decimal("0.05")).quantize(Decimal("0.1"), ROUND_FLOOR)) for x in exact]
    assert_array_equal(m.round_magnitudes(np.array(exact, float), 0.1), expected)


@pytest.mark.parametrize(("digits", "step"), [(1, 0.1), (2, 0.01), (3, 0.001), (9, 0)])
def test_step_is_detected(digits, step):
    assert m.detect_step(np.append(np.random.default_rng(0).uniform(2, 5, 200).round(digits), np.nan)) == step


@pytest.mark.parametrize("step", [0.05, 0.1, 0.2, 0.25, 0.5, 1.0])
def test_a_coarse_step_is_detected_and_keeps_b_and_mc_right(step):
    sample = np.append(complete(np.random.default_rng(9), 5000, mc=4.0, step=step), np.zeros(300))
    assert m.detect_step(sample) == step
    assert m.estimate_mc(sample) == 4.0
    assert m.b_value(sample, 4.0, step).value == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("count", [3, 6, 12, 30])
def test_a_few_magnitudes_are_not_given_a_coarse_step_by_chance(count):
    rng = np.random.default_rng(10)
    assert np.mean([m.detect_step(complete(rng, count)) != 0.1 for _ in range(500)]) <= 0.004
    assert m.detect_step(np.full(count, 5.0)) == 0.1


def test_steps_between_the_multiples_give_the_right_b_with_a_warning():
    sample = complete(np.random.default_rng(11), 5000, mc=4.1, step=0.2)
    with pytest.warns(EnsembleWarning, match=r"moves each by \+0.1"):
        assert m.detect_step(sample) == 0.2
    assert m.b_value(sample, 4.1, 0.2).value == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("name", "step"), [("socal-usgs.csv", 0.01), ("taiwan-usgs.csv", 0.1), ("corinth.csv", 0.1)])
def test_the_bundled_catalogs_have_the_step_of_their_decimals(name, step):
    assert m.detect_step(read_catalog(DATA / name).magnitude) == step


def test_b_value_maximises_the_binned_likelihood():
    sample = complete(np.random.default_rng(1), 300)
    bins = np.rint((sample[sample >= 2.2] - 2.2) / 0.1) + 1
    best = optimize.minimize_scalar(lambda b: -stats.geom.logpmf(bins, 1 - 10 ** (-0.1 * b)).sum(), bounds=(0.3, 3))
    assert m.b_value(sample, 2.2, 0.1).value == pytest.approx(best.x, abs=1e-4)
    assert m.b_value(sample, 2.15, 0.1) == pytest.approx(m.b_value(sample, 2.2, 0.1))


@pytest.mark.parametrize("estimator", [m.b_value, m.b_positive])
def test_b_is_unbiased_and_its_error_is_its_scatter(estimator):
    rng = np.random.default_rng(2)
    values, errors, _ = np.array([estimator(complete(rng, 2000, b=1.2), 2.0, 0.1) for _ in range(400)]).T
    assert values.mean() == pytest.approx(1.2, abs=0.01)
    assert errors.mean() == pytest.approx(values.std(), rel=0.1)


def test_b_positive_survives_a_completeness_that_changes():
    sample = complete(np.random.default_rng(3), 200_000)
    sample = sample[sample >= np.linspace(3.5, 2, len(sample))]
    assert m.b_value(sample, 2.0, 0.1).value < 0.75
    assert m.b_positive(sample, 2.0, 0.1).value == pytest.approx(1, abs=0.03)


def test_classic_estimates_find_a_sharp_threshold():
    rng = np.random.default_rng(4)
    sample = complete(rng, 100_000, mc=1.0)
    sample = sample[rng.random(len(sample)) < np.where(sample < 2, 0.02, 1)]
    assert m.mc_max_curvature(sample, 0.1) == 2.0
    assert m.mc_b_stability(sample, 0.1) == 2.0


@pytest.mark.parametrize("count", [30, 300, 10_000])
@pytest.mark.parametrize("step", [0.1, 0.01])
def test_a_catalog_cut_at_a_threshold_keeps_it(count, step):
    rng = np.random.default_rng(5)
    found = np.array([m.estimate_mc(complete(rng, count, 4.5, step)) for _ in range(40)])
    assert np.mean(found < 4.56) >= 0.85
    assert found.max() <= 5


@pytest.mark.parametrize(("count", "repeats"), [(300, 40), (5000, 10), (1_000_000, 1)])
def test_automatic_mc_lies_where_detection_is_nearly_complete(count, repeats):
    rng = np.random.default_rng(6)
    mc = np.median([m.estimate_mc(faded(rng, count)) for _ in range(repeats)])
    assert 0.8 < stats.norm.cdf(mc, 2.0, 0.2) < 0.999


def test_zeros_that_stand_for_no_magnitude_are_not_the_peak():
    assert m.estimate_mc(np.append(complete(np.random.default_rng(7), 2000), np.zeros(900))) == 2.0


def test_too_few_magnitudes_give_nan_or_the_smallest():
    assert math.isnan(m.estimate_mc(np.array([np.nan])))
    assert m.estimate_mc(np.array([5.0, 6.1, 6.1])) == 5.0
    assert math.isnan(m.b_value(np.array([5.0, 5.0]), 5.0, 0.1).value)
    assert len(m.mc_over_time(np.zeros(1), np.array([np.nan])).mc) == 0


def test_mc_over_time_follows_a_network_that_improves():
    rng = np.random.default_rng(8)
    sample = np.append(complete(rng, 1000, mc=4), complete(rng, 1000, mc=2.5))
    start, end, mc = m.mc_over_time(np.arange(2000), sample, windows=4)
    assert_array_equal([start, end, mc], [[0, 500, 1000, 1500], [499, 999, 1499, 1999], [4, 4, 2.5, 2.5]])
