"""The detection model, on catalogs that were thinned by a known law."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ensemble
from ensemble.core.batch import DIRECT, Batch
from ensemble.inference.estimate import find_mode, standard_errors
from ensemble.io.merge import concatenate
from ensemble.models.etas.posterior import log_posterior
from ensemble.models.triggered.detection.curve import SHARP, recorded_share
from ensemble.models.triggered.detection.masking import Masking
from ensemble.models.triggered.detection.zones import TIME
from ensemble.models.triggered.features.incompleteness import Incompleteness
from ensemble.models.triggered.kernels.timeline import in_intervals
from tests import thinning, twins
from tests.models.test_etas import BY_K, build, times_and_places
from tests.models.test_etas_features import assert_gradient_is_right, own_values, with_offset
from tests.models.test_simulation import simulate
from tests.thinning import DAYS, TRUTH
from tests.twins import BOX
from tests.twins_drift import DRIFT


@pytest.fixture(scope="module")
def whole():
    return twins.simulate_etas(TRUTH, DAYS, np.random.default_rng(3))


@pytest.fixture(scope="module")
def model(whole):
    seen = thinning.thinned(whole, thinning.in_steps, np.random.default_rng(0))
    return build(twins.observe(seen, DAYS), incompleteness=True)


@pytest.mark.parametrize("steepness", [1.25, 4.0, SHARP])
def test_the_share_recorded_is_the_integral_of_the_curve(steepness):
    m = (np.arange(200_000) + 0.5) / 10_000
    plain = np.mean(20 * 0.9 * np.log(10) * 10 ** (-0.9 * m) * 10 ** (-steepness * 0.9 * (0.7 - m).clip(0)))
    assert recorded_share(np.array([0.7, 0.0]), steepness, 0.9) == pytest.approx([plain, 1], rel=1e-6)


@pytest.mark.parametrize("b_value", [0.7, 1.0, 1.4])
def test_a_complete_catalog_has_no_zones_and_no_bend(b_value):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        excess, probability = twins.magnitude_law(b_value)
        places = rng.uniform([0, 10, 44], [DAYS, 12, 45.5], (3000, 3)).T
        events = twins.catalog_of(*places, 3 + rng.choice(excess, 3000, p=probability))
        model = build(twins.observe(events, DAYS), background="uniform", incompleteness=True)
        assert not model.history.detection.zones.delta_mc.any()
        assert model.magnitudes.bend == np.inf


def test_the_share_recorded_is_learned_by_place_and_time(model):
    events, learned = model.observations.events, model.history.detection.event_shares
    true = thinning.true_share(thinning.in_steps(events.time, events.longitude, events.latitude))
    assert true.min() < 0.15
    assert np.mean(np.abs(np.log(learned / true)) < 0.25) > 0.95


def test_b_and_the_rates_are_recovered_and_are_far_off_without_the_detection_model(model, whole):
    best = find_mode(build(twins.observe(whole, DAYS))).values
    mode, naive = find_mode(model), find_mode(build(model.observations)).values
    assert mode.values["b_value"] == pytest.approx(best["b_value"], abs=0.05)
    assert naive["b_value"] < best["b_value"] - 0.15
    assert mode.values["mu"] == pytest.approx(best["mu"], rel=0.15)
    assert naive["mu"] < 0.7 * best["mu"]
    by_cell = mode.density.model.background.in_cells(mode.values, model.observations.region.grid(0.5))
    assert by_cell[:, 2:].sum() == pytest.approx(0.5, abs=0.07)  # the east records far fewer


def test_aftershocks_are_counted_with_the_share_at_their_parent_s_place(model):
    history = model.advanced(model.observations.until(0.7 * DAYS)).history
    sources, zones, cuts = history.sources, history.detection.zones, history.cuts
    assert zones.vary_by_place
    assert np.isfinite(zones.lower[:, TIME]).any()
    edges, middle = history.detection.pieces(0.0, cuts[-1], cuts)
    area, expected = twins.decay_area(TRUTH), np.zeros(len(middle))
    chosen = np.arange(0, sources.size, 20)
    for j in chosen:
        point = np.column_stack([middle, np.tile([sources.longitude[j], sources.latitude[j]], (len(middle), 1))])
        inside = ((zones.lower <= point[:, None]) & (point[:, None] < zones.upper)).all(axis=2)
        expected += np.diff(area((edges - sources.time[j]).clip(0))) * (inside @ zones.share)
    plain = np.bincount(np.searchsorted(cuts, middle) - 1, expected * history.detection.share(middle), len(cuts) - 1)
    amplitude = 1.0 * np.isin(np.arange(sources.size), chosen)
    found = in_intervals(history.timeline, model.coefficients(TRUTH), amplitude, np.empty(0))
    assert found == pytest.approx(plain, rel=5e-3, abs=1e-5)


def test_with_zones_the_gradient_is_right_and_the_scores_add_up_to_the_likelihood(model):
    drifting = build(model.observations, incompleteness=True, sequences=True)
    values = own_values(drifting, twins.SMOOTHED | TRUTH | DRIFT | {"detection_error": 0.04})
    assert_gradient_is_right(drifting, values)
    uniform = build(model.observations, incompleteness=True, sequences=True, background="uniform")
    found = uniform.at(values).rates(since=0.0)
    assert np.log(found.local).sum() - found.integral[-1] == pytest.approx(times_and_places(uniform, values), abs=0.02)


def test_the_error_of_the_shares_widens_mu_alone_and_is_held_in_a_maximum_likelihood(model):
    estimate = find_mode(model)
    sd = next(each.prior.sd for each in model.parameters if each.name == "detection_error")
    known = find_mode(build(model.observations, BY_K | {"detection_error": 0.0}, incompleteness=True))
    wide, narrow = (standard_errors(each, model.derive) for each in (estimate, known))
    assert wide["mu"] == pytest.approx(np.hypot(narrow["mu"], sd * known.values["mu"]), rel=0.02)
    assert wide["alpha"] == pytest.approx(narrow["alpha"], rel=0.02)
    assert "detection_error" not in [each.name for each in model.density(priors=False).free]
    density, gradient = estimate.density, np.zeros(len(estimate.density.free))
    position = estimate.mode.point.position + 0.03
    assert log_posterior(density.target().data, position, gradient) == pytest.approx(density(position).log_density)
    assert gradient == pytest.approx(density(position).gradient, rel=1e-3, abs=0.02)


def test_a_burst_that_lacks_its_small_events_is_not_taken_for_a_worse_network(whole):
    rng = np.random.default_rng(0)
    magnitude = np.round(3.5 + rng.exponential(1 / np.log(10), 300).clip(max=1.2), 1)
    burst = twins.catalog_of(np.sort(rng.uniform(DAYS - 1, DAYS, 300)), 11 + rng.random(300) / 20, 45.0, magnitude)
    observations = twins.observe(concatenate([whole.take(whole.time < DAYS - 1), burst]), DAYS)
    assert not build(observations, incompleteness=True).history.detection.zones.delta_mc.any()


def test_simulated_events_are_recorded_as_their_zone_says(model):
    count, rng = 40_000, np.random.default_rng(0)
    excess, probability = twins.magnitude_law(1.0)
    magnitude, longitude = 3 + rng.choice(excess, count, p=probability), np.repeat([10.3, 11.7], count // 2)
    ones = np.ones(count)
    batch = Batch(ones.astype(int), ones < 0, 100 * ones, longitude, 45 * ones, magnitude, np.zeros(count, np.int8))
    seen = model.recorded(batch, rng).reshape(2, -1).mean(axis=1)
    assert seen == pytest.approx(thinning.true_share(thinning.in_steps(DAYS, longitude[[0, -1]], 45)), rel=0.15)


def test_a_default_run_forecasts_what_is_recorded_in_full_and_maps_the_completeness(model, tmp_path):
    catalog = {"time_unit": "days", "min_magnitude": 3, "region": list(BOX), "start": 0, "end": DAYS}
    job = {"catalog": catalog, "fit": {"method": "mle"}, "forecast": {"horizons": ["30d"], "catalogs": 2000}}
    result = ensemble.run(job, tmp_path / "s.zarr", catalog=model.observations.events, workers=1)
    least = result["forecast"]["magnitude"].values[0]
    assert least == pytest.approx(3.6, abs=0.11)
    now = result["detection"]["completeness"].isel(time=-1).sel(latitude=45, longitude=[10.3, 11.7], method="nearest")
    assert now.values == pytest.approx([3.0, 3.6], abs=0.11)
    assert any("complete only from M 3." in note for note in result.summary()["notes"])
    assert "Completeness" in result.report().read_text()


def test_the_masking_follows_a_network_that_improves_and_never_looks_ahead():
    rng, time, height = np.random.default_rng(1), [], []
    for began, offset in ((0.0, 4.0), (1000.0, 5.0)):
        lag, own = np.sort(10 ** rng.uniform(-4, 1, 40_000)), rng.exponential(1 / np.log(10), 40_000).clip(max=1.9)
        seen = rng.random(len(lag)) < 10 ** (4 * (own - (4.5 - offset - 0.75 * np.log10(lag))))
        time, height = [*time, began, *(began + lag[seen])], [*height, 4.5, *own[seen]]
    time, height = np.array(time), np.array(height)
    masking = Masking.of(time, height, 4.5, 1.0)
    assert [masking.offset_at(each) for each in (0.5, 1000.05)] == pytest.approx([4.0, 5.0], abs=0.25)
    known = time < 1000.001
    earlier = Masking.of(time[known], height[known], 4.5, 1.0)
    assert np.array_equal(earlier.delta_mc_at(time[known]), masking.delta_mc_at(time[known]))


def test_missed_events_no_longer_bias_the_b_value_or_the_productivity():
    truth, rng = twins.TRUTH | {"alpha": 2.0, "k": 0.009}, np.random.default_rng(4)
    whole = twins.observe(twins.simulate_etas(truth, 12_000, rng, shocks=[7, 7, 6.8, 6.5, 6.5, 6.2]), 12_000.0)
    lag = (whole.time[:, None] - whole.time[whole.excess >= 2]).clip(1e-300)
    needed = np.where(lag > 1e-300, whole.excess[whole.excess >= 2] - 3.8 - 0.75 * np.log10(lag), 0).max(axis=1)
    seen = twins.observe(
        whole.events.take(whole.excess + rng.normal(0, 0.3, len(needed)) * (needed > 0) >= needed), 12_000.0
    )
    assert seen.targets < 0.85 * whole.targets
    naive, aware = (find_mode(build(seen, background="uniform", incompleteness=on)).values for on in (False, True))
    best = find_mode(build(whole, background="uniform")).values
    for name in ("b_value", "alpha"):
        assert abs(aware[name] - best[name]) < abs(naive[name] - best[name]) / 2


def test_simulated_events_go_unrecorded_at_the_fitted_rate():
    model = build(twins.observe(twins.catalog_of([1.0, 9.99], 11, 45, [3.0, 6.8]), 10.0))
    model = with_offset(replace(model, features=[Incompleteness()]), 4.0)
    batch = simulate(model, twins.SMOOTHED | {"k": 0.012, "alpha": 1.7}, 0.5, 3000)
    direct, seen = batch.origin == DIRECT, model.recorded(batch, np.random.default_rng(0))
    expected = model.history.detection.share(batch.time[direct] + 10).mean()
    assert expected < 0.6
    assert seen[direct].mean() == pytest.approx(expected, abs=0.02)


@pytest.fixture(scope="module")
def bent():
    """Events on two scales, with b = 1.3 below M 4 and 0.9 above; and the probability of each magnitude."""
    excess, rng = np.arange(41) / 10, np.random.default_rng(0)
    edges = np.arange(42) / 10
    probability = -np.diff(10 ** (-1.3 * edges.clip(max=1) - 0.9 * (edges - 1).clip(0)))
    probability /= probability.sum()
    places = rng.uniform([0, 10, 44], [DAYS, 12, 45.5], (20_000, 3)).T
    events = twins.catalog_of(*places, 3 + rng.choice(excess, 20_000, p=probability))
    return build(twins.observe(events, DAYS), {}, background="uniform"), excess, probability


def test_magnitudes_on_two_scales_give_a_law_with_two_slopes(bent):
    model, excess, probability = bent
    law, candidates = model.magnitudes, np.arange(100, 160) / 100
    b_value = max(candidates, key=lambda each: law.log_likelihood(each)[0])
    assert (law.bend, b_value, law.upper_b_value) == pytest.approx((1, 1.3, 0.9), abs=0.06)
    law = law._replace(upper_b_value=0.9)
    for level in (0.5, 1.0, 3.0):
        assert law.share_above(3 + level, 1.3) == pytest.approx(probability[excess > level - 0.01].sum())


def test_the_bend_holds_in_the_branching_ratio_its_gradient_and_simulations(bent):
    model, excess, probability = bent
    law = model.magnitudes._replace(upper_b_value=0.9)
    productivity = replace(model.parameterisation.productivity, magnitudes=law)
    model = replace(model, magnitudes=law, parameterisation=replace(model.parameterisation, productivity=productivity))
    model = model.advanced(model.observations.until(20.0))
    values = own_values(model, TRUTH | {"branching_ratio": 0.5, "b_value": 1.3, "mu": 50.0})
    per_k = probability @ np.exp(values["alpha"] * excess) * twins.decay_integral(0, 36525, values)
    assert model.derive(values)["k"] == pytest.approx(0.5 / per_k, rel=1e-5)
    assert_gradient_is_right(model, values)
    magnitude = simulate(model, values, 10.0, 100).magnitude
    counts = np.bincount(np.rint(10 * (magnitude - 3)).astype(int).clip(max=25))
    assert stats.chisquare(counts, len(magnitude) * np.append(probability[:25], probability[25:].sum())).pvalue > 0.01


@pytest.mark.parametrize("shift", [-0.3, 0.3])
def test_after_a_change_of_scale_the_forecast_is_on_the_new_one(whole, shift):
    later = whole.time > 0.6 * DAYS
    events = replace(whole, magnitude=np.round(whole.magnitude + shift * later, 1))
    asked = {"time_unit": "days", "min_magnitude": 3.3, "region": list(BOX), "end": DAYS, "workers": 1}
    fit = ensemble.fit(events, method="mle", progress=False, **asked)
    forecast = fit.forecast(horizons=["100d"], magnitudes=[4], catalogs=500, workers=1, progress=False)
    on_the_new_scale = np.mean(whole.magnitude + shift > 3.95) * len(whole) * 100 / DAYS
    assert forecast["forecast"]["expected_count"].values.item() == pytest.approx(on_the_new_scale, rel=0.25)


def test_a_change_of_the_usual_scale_is_noted():
    days = pd.date_range("2000-01-01", periods=200)
    table = pd.DataFrame({"time": days, "mag": 4.0, "magType": ["ml"] * 120 + ["mww"] * 80})
    assert "the file begins with ML, and ends with Mw" in ensemble.read_catalog(table).notes[-1]
