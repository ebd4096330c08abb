"""What etas adds to Ogata's form: drift, ruptures and missed events."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from ensemble import InputError, load_job
from ensemble.bundled import ROOT
from ensemble.core.batch import DIRECT
from ensemble.inference.estimate import find_mode
from ensemble.inference.priors import LogNormal
from ensemble.job.resolve import resolve
from ensemble.models.triggered.features.incompleteness import Incompleteness
from ensemble.scoring.score import score
from tests import twins, twins_triggered
from tests.models.test_etas import build, times_and_places
from tests.models.test_simulation import simulate
from tests.twins_drift import DRIFT

STEADY = twins.SMOOTHED | {"k": 0.012, "alpha": 1.7}
TRUTH = STEADY | DRIFT
STRAIN = {"beta6": 0.002, "beta7": 0.3, "beta8": 2.0}
ALL = {"sequences": True, "ruptures": True, "incompleteness": True}


@pytest.fixture(scope="module")
def catalog():
    return twins.simulate_etas(TRUTH, 1200, np.random.default_rng(8), shocks=[6.8, 5.6, 5.0])


def assert_gradient_is_right(model, values):
    density = model.subsampled(values).density(priors=True)
    position = density.position(values) + 0.02
    differences = [(density(position + h)[1] - density(position - h)[1]) / 2e-5 for h in 1e-5 * np.eye(len(position))]
    assert density(position).gradient == pytest.approx(differences, rel=2e-4, abs=2e-3)


def own_values(model, values):
    """Of the model's parameters alone."""
    return {each.name: values[each.name] for each in model.parameters}


def with_offset(model, offset):
    """With that offset of completeness after shocks, in place of the estimated one."""
    features = [replace(each, offset=offset) if isinstance(each, Incompleteness) else each for each in model.features]
    return replace(model, features=features).advanced(model.observations)


def test_drift_and_ruptures_follow_their_plain_formulas(catalog):
    observations = twins.observe(catalog, 1200.0, start=100.0)
    model = build(observations, background="uniform", sequences=True, ruptures=True)
    assert model.history.sources.size > len(observations.events) + 20
    plain = twins_triggered.full_etas_filter(observations, TRUTH).log_likelihood
    assert times_and_places(model, TRUTH) == pytest.approx(plain, abs=5e-3)


@pytest.mark.parametrize("options", [{}, {"strain": "gaussian", "completeness": [{"until": 400, "magnitude": 3.3}]}])
def test_gradients_agree_with_finite_differences(catalog, options):
    free = {} if options else {name: LogNormal(median=DRIFT[name], sigma=1) for name in DRIFT}
    model = with_offset(build(twins.observe(catalog, 1200.0, start=100.0), free, **ALL, **options), 3.2)
    assert_gradient_is_right(model, own_values(model, TRUTH | STRAIN | {"branching_ratio": 0.7}))


def test_the_recorded_share_and_its_integral_follow_their_plain_formulas(catalog):
    periods = [{"until": 400, "magnitude": 3.3}]
    model = with_offset(build(twins.observe(catalog, 1200.0), background="uniform", completeness=periods), 3.2)
    observations, detection = model.observations, model.history.detection
    assert observations.events.magnitude[observations.time < 400].min() == 3.3
    edges, middle = detection.pieces(0.0, 1200.0)
    offsets, b_value = map(detection.masking.offset_at, middle), detection.zones.b_value
    floors = 0.3 * (observations.time < 400)
    share = [
        twins_triggered.recorded(observations, t, offset, b_value, floors) * 10 ** (-b_value * 0.3 * (t < 400))
        for t, offset in zip(middle, offsets, strict=True)
    ]
    assert detection.share(middle) == pytest.approx(share, rel=1e-4)
    assert min(share) < 0.05

    terms = model.aftershock_term(TRUTH).truncated_terms().terms
    lags = np.geomspace(0.01, 1300, 200_000) - 0.01
    areas = integrate.cumulative_trapezoid(twins.decay(lags, TRUTH), lags, initial=0)
    amplitude = terms.productivity * terms.region_share
    total = np.interp(edges[:, None] - model.history.sources.time, lags, areas) @ amplitude
    assert model.expected_aftershocks(TRUTH) == pytest.approx(np.diff(total) @ share, rel=1e-3)


@pytest.mark.parametrize("strain", ["none", "gaussian"])
def test_scores_with_every_feature_add_up_to_the_likelihood(catalog, strain):
    model = with_offset(build(twins.observe(catalog, 1200.0), background="uniform", strain=strain, **ALL), 3.2)
    values = own_values(model, TRUTH | STRAIN)
    values |= model.derive(values)
    found = model.at(values).rates(since=0.0)
    assert np.log(found.local).sum() - found.integral[-1] == pytest.approx(times_and_places(model, values), abs=0.02)


def test_simulations_with_drift_are_unit_poisson_under_the_model_s_own_rate():
    past = twins.catalog_of([1.0, 9.6, 9.8], 11, 45, [3.0, 5.5, 3.4])
    values = TRUTH | {"alpha": 1.0, "k": 0.022, "background_variance": 0.5, "background_memory": 50.0}
    model = build(twins.observe(past, 10.0), background="uniform", sequences=True)
    batch = simulate(model, values, 15_000.0, 1, seed=1)
    simulated = batch.time + 10, batch.longitude, batch.latitude, batch.magnitude
    columns = zip((past.time, past.longitude, past.latitude, past.magnitude), simulated, strict=True)
    whole = twins.observe(twins.catalog_of(*map(np.concatenate, columns)), 15_010.0)
    assert whole.targets > 1500

    def p_value(values):
        return stats.kstest(np.diff(model.rates(values, whole).integral[:-1]), "expon").pvalue

    assert p_value(values) > 0.01
    assert p_value(values | {"drift_variance": 1e-6, "fast_variance": 1e-6, "background_variance": 1e-6}) < 1e-3


def test_aftershocks_follow_a_given_rupture(tmp_path):
    def feature(time):
        line = {"type": "LineString", "coordinates": [[10.5, 45], [11.5, 45]]}
        (tmp_path / "r.json").write_text(
            json.dumps({"type": "Feature", "geometry": line, "properties": {"time": time}})
        )
        return tmp_path / "r.json"

    observations = twins.observe(twins.catalog_of([1.0, 9.9], 10.5, 45, [3.0, 6.8]), 10.0)
    batch = simulate(build(observations, ruptures=feature(9.9)), STEADY, 1.0, 300)
    assert np.median(batch.longitude[batch.origin == DIRECT]) == pytest.approx(10.95, abs=0.03)
    with pytest.raises(InputError, match="within a minute"):
        build(observations, ruptures=feature(5.0))


def test_no_later_event_changes_an_earlier_event_s_score(catalog):
    shock = catalog.time[catalog.magnitude.argmax()]
    cut = catalog.time[catalog.time > shock][10]
    model = with_offset(build(twins.observe(catalog, shock - 1), **ALL), 3.2)
    changed = replace(catalog, magnitude=np.where(catalog.time > cut, 6.0, catalog.magnitude))
    one, *others = (
        score(model, [TRUTH], twins.observe(each, 1200.0))
        for each in (catalog, changed, catalog.take((catalog.time <= cut) | (np.arange(len(catalog)) % 2 == 0)))
    )
    early = np.flatnonzero(one["time"].values <= cut)
    for other in others:
        for name in ("event_temporal", "event_spatial"):
            assert np.array_equal(one[name][early], other[name][early])
        assert one["temporal"] != other["temporal"]


def test_the_fast_likelihood_stays_within_0_05_of_the_full_sums_on_the_main_job():
    job = load_job(ROOT / "jobs/socal.toml")
    mode = find_mode(job.model.build(resolve(job).observations, {}))
    for direction in np.random.default_rng(0).normal(size=(4, len(mode.density.free))):
        values = mode.density.values(
            mode.mode.point.position + mode.mode.scale() @ (5.5 * direction / np.hypot.reduce(direction))
        )
        fast = mode.density.model.log_likelihood(values)[0]
        assert fast == pytest.approx(mode.density.model.exact_log_likelihood(values), abs=0.05)
