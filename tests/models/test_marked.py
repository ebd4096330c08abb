import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ensemble
from ensemble import InputError
from ensemble.core.batch import BACKGROUND, LATER
from ensemble.inference.estimate import find_mode
from ensemble.job.resolve import resolve
from ensemble.models.marked import MarkedOptions
from ensemble.stages.likelihood_fitter import maximum_likelihood
from tests import twins
from tests.models.test_etas import times_and_places
from tests.models.test_etas_features import assert_gradient_is_right
from tests.models.test_simulation import first_generation, simulate
from tests.studies import study_marked
from tests.studies.study_marked import RATE, SQUARE, TRUTH, build
from tests.twins_triggered import Marked

SIMILAR = {name: value for name, value in TRUTH.items() if name != "beta8"} | {"beta6": 0.3, "beta7": 8000.0}
PUBLISHED = dict(beta1=0.478, beta2=1.20, beta3=1.24, beta4=0.0191, beta5=2070.0)


@pytest.fixture(scope="module")
def observations():
    rng = np.random.default_rng(0)
    catalog = Marked(TRUTH, RATE).simulate(1200.0, rng)
    return twins.observe(replace(catalog, depth=rng.uniform(0, 15, len(catalog))), 1200.0, box=SQUARE)


@pytest.fixture
def faults(tmp_path):
    (tmp_path / "faults.json").write_text(json.dumps({"type": "LineString", "coordinates": [[0.1, 1.1], [1.9, 1.1]]}))
    return tmp_path / "faults.json"


def joined(past, batch, horizon):
    events = past.events
    simulated = batch.time + past.duration, batch.longitude, batch.latitude, batch.magnitude
    columns = zip((events.time, events.longitude, events.latitude, events.magnitude), simulated, strict=True)
    catalog = twins.catalog_of(*map(np.concatenate, columns))
    if batch.depth is not None:
        catalog = replace(catalog, depth=np.append(events.depth, batch.depth))
    return twins.observe(catalog, past.duration + horizon, box=SQUARE)


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (TRUTH, {}),
        (TRUTH, {"memory_years": 0.2}),
        (TRUTH, {"only_smaller": True}),
        (SIMILAR, {"strain": "self-similar"}),
    ],
)
def test_the_likelihood_is_the_plain_formula(observations, values, options):
    twin = Marked(values, RATE, memory=365.25 * options.get("memory_years", 10))
    model = build(observations, **options)
    found = model.log_likelihood(values)[0] - model.magnitudes.log_likelihood(1.0)[0]
    assert found == pytest.approx(twin.log_likelihood(observations, "only_smaller" in options), abs=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"integral": "constant"},
        {"depth": True, "only_smaller": True},
        {"strain": "self-similar"},
        {"strain": "none"},
    ],
)
def test_gradients_agree_with_finite_differences(observations, faults, options):
    later = twins.observe(observations.events, 1200.0, start=200.0, box=SQUARE)
    values = (SIMILAR if options.get("strain") == "self-similar" else TRUTH) | {"fault_weight": 0.3}
    assert_gradient_is_right(build(later, {}, faults=faults, **options), values)


def test_without_aftershocks_or_strain_it_is_poisson_at_the_long_term_rate(observations):
    model, count = (
        build(observations, {"beta1": 0.0}, strain="none", rate_map=None, background="counts"),
        observations.targets,
    )
    events = observations.events
    cell = (events.latitude // 0.25 * 8 + events.longitude // 0.25).astype(int)
    share = (np.bincount(cell)[cell] + 1 / 64) / (count + 1)
    areas = [twins.box_area(0, 0.25, south, south + 0.25) for south in events.latitude // 0.25 / 4]
    plain = np.log(count / 1200 * share / areas).sum() - count
    assert times_and_places(model, TRUTH | {"beta1": 0.0}) == pytest.approx(plain, abs=1e-3)


@pytest.mark.parametrize(("values", "form"), [(TRUTH, "gaussian"), (SIMILAR, "self-similar")])
def test_time_rescaled_events_are_unit_poisson_under_strong_strain(observations, values, form):
    model, twin = build(observations, strain=form), Marked(values, RATE)
    values = values | model.derive(values)
    whole = joined(observations, simulate(model, values, 9000.0, 1), 9000.0)
    aftershocks = [twin.aftershocks(whole, time).sum() for time in whole.time]
    clock = values["mu"] * np.exp(values["strain_offset"]) * twin.strain(whole)[1][:-1] + aftershocks
    gaps = np.diff(clock[observations.targets :])
    assert stats.kstest(gaps, "expon").pvalue > 0.01
    assert gaps.mean() == pytest.approx(1, abs=3 / np.sqrt(len(gaps)))
    assert np.diff(model.rates(values, whole).integral[:-1]) == pytest.approx(gaps, abs=2e-3)


def test_depth_and_the_restriction_are_simulated_as_they_are_fitted(observations):
    model = build(observations, strain="none", depth=True, only_smaller=True)
    values = TRUTH | {"beta1": 6.0}
    batch = simulate(model, values, 15_000.0, 1)
    assert (batch.origin == LATER).mean() > 0.25
    gaps = np.diff(model.rates(values, joined(observations, batch, 15_000.0)).integral[:-1])
    assert stats.kstest(gaps, "expon").pvalue > 0.01
    assert batch.magnitude[batch.origin == LATER].mean() < batch.magnitude[batch.origin == BACKGROUND].mean() - 0.08


def test_the_first_generation_falls_where_its_integral_says(observations, faults):
    model, values = build(observations, strain="none", faults=faults), TRUTH | {"fault_weight": 0.5, "beta1": 0.3}
    grid, batch = observations.region.grid(0.2), simulate(model, values, 30.0, 10_000)
    first = batch.origin != LATER
    counted = np.bincount(grid.locate(batch.longitude[first], batch.latitude[first]), minlength=100)
    expected = 10_000 * first_generation(model, values, 30.0, grid)
    assert stats.chi2.sf(((counted - expected) ** 2 / expected).sum(), 100) > 0.001


def test_the_weight_of_the_faults_is_recovered(observations, faults):
    values = TRUTH | {"fault_weight": 0.4, "mu": 0.2, "beta1": 0.0}
    batch = simulate(build(observations, strain="none", faults=faults), values, 8000.0, 1)
    made = twins.observe(
        twins.catalog_of(batch.time, batch.longitude, batch.latitude, batch.magnitude), 8000.0, box=SQUARE
    )
    fitted = find_mode(build(made, {"beta1": 0.0}, strain="none", faults=faults))
    assert fitted.values["fault_weight"] == pytest.approx(0.4, abs=0.04)


def test_stronger_strain_makes_30_day_counts_more_even():
    papers_form = {"model.strain": "gaussian", "model.build_up": "long-term"}
    job = ensemble.load_job(ensemble.bundled.ROOT / "jobs/socal-marked.toml", papers_form)
    model = job.model.build(resolve(job).observations, {"beta1": 0.0})
    even = model.advanced(model.observations.until(np.datetime64("1932-01-09")))

    def dispersion(beta6):
        values = PUBLISHED | {"beta1": 0.0, "beta6": beta6, "beta7": 0.0, "beta8": 0.0, "b_value": 1.0}
        values |= {"mu": model.long_term_rate, "strain_offset": 0.0}
        counts = np.bincount((simulate(even, values, 30_000.0, 1).time // 30).astype(int))[10:]
        return counts.var() / counts.mean()

    print(dispersion(0.00047), dispersion(0.47))
    assert dispersion(0.00047) == pytest.approx(1, abs=0.15)
    assert dispersion(0.47) < 0.4


@pytest.mark.slow
def test_strong_strain_is_given_back_inside_its_intervals():
    study_marked.main(fits=3)


def test_a_background_counted_from_few_events_a_cell_is_doubted(observations):
    def doubts(**keys):
        return MarkedOptions(name="marked", **keys).build(observations, {}).observations.doubts

    assert "late aftershocks pass for background" in doubts(background="counts")[0]
    assert doubts(background="counts", cells=4) == doubts() == ()


@pytest.mark.parametrize("strain", ["none", "gaussian"])
def test_a_smoothed_background_is_fitted_stored_and_forecast(observations, strain):
    model = {"name": "marked", "background": "smoothed", "strain": strain, "cells": 8}
    fit = ensemble.fit(observations.events, model, region=SQUARE, min_magnitude=3, method="mle", progress=False)
    assert {"fields", "replay", "sensitivity"} <= set(fit.tree.children)
    assert fit.log_likelihood() == pytest.approx(fit["mle"]["log_likelihood"].item(), abs=1e-6)
    assert abs(fit["mle"]["beta3"] - TRUTH["beta3"]) < 3 * fit["mle"]["beta3_standard_error"]
    later = fit.forecast(horizons="300d", magnitudes=[3], catalogs=200, progress=False)["forecast"]
    assert later["expected_count"].item() == pytest.approx(300 * RATE, rel=0.3)


def test_unusable_options_are_refused(observations, tmp_path):
    with pytest.raises(InputError, match="no depth"):
        build(replace(observations, events=replace(observations.events, depth=observations.time * np.nan)), depth=True)
    (tmp_path / "map.csv").write_text("lon,lat,rate\n0.5,0.5,1e6\n1.5,1.5,1e6\n")
    with pytest.raises(InputError, match="Scale it"):
        build(observations, rate_map=tmp_path / "map.csv")
    with pytest.raises(InputError, match="no usable traces"):
        build(observations, faults=tmp_path / "map.csv")


def scsn(reference, priors=(), **model):
    catalog = {"path": reference / "reference/scsn-1932-2019.csv.gz", "min_magnitude": 3.0, "magnitude_step": 0.01}
    catalog |= {
        "region": [-120, -115, 31, 36],
        "history_start": "1932-01-01",
        "start": "1942-01-01",
        "end": "2000-01-01",
    }
    return ensemble.load_job({"catalog": catalog, "model": {"name": "marked"} | model, "priors": dict(priors)})


@pytest.mark.reference
def test_the_published_point_and_the_maximum_on_the_scsn_catalog(reference):
    def fit(priors):
        job = scsn(reference, priors, integral="plane", background="counts")
        mode = find_mode(job.model.build(resolve(job).observations, job.priors))
        assert mode.density.model.observations.targets == 12_056
        return maximum_likelihood(mode.density.model, mode.values)

    published, best = fit(PUBLISHED), fit({})
    assert float(published["aftershock_share"]) == pytest.approx(0.589, abs=0.01)
    assert float(best["aftershock_share"]) == pytest.approx(0.722, abs=0.01)
    assert [float(best[name]) for name in PUBLISHED] == pytest.approx([0.363, 1.008, 1.037, 0.0033, 792], rel=0.05)
    assert float(best["log_likelihood"] - published["log_likelihood"]) == pytest.approx(1425, abs=10)


def test_cells_that_straddle_the_boundary_get_their_area_s_share(observations):
    grid = observations.region.grid(0.75)
    probability = build(observations, strain="none").background.in_cells(TRUTH, grid)
    assert probability == pytest.approx(grid.areas / grid.areas.sum(), rel=0.002)


def test_half_a_day_of_aftershocks_is_not_taken_for_the_long_term_rate():
    young = twins.catalog_of(np.geomspace(1e-3, 0.5, 12), np.linspace(1, 1.02, 12), 1, [5.5, *[3.2] * 11])
    assert find_mode(build(twins.observe(young, 0.6, box=SQUARE), {}, strain="none", rate_map=None)).values["mu"] < 1
