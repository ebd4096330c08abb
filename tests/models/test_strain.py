"""Strain without a rate map, its starting value, and the replay."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import ensemble
from ensemble import InputError
from ensemble.catalog.observations import Gap
from ensemble.core.model import with_derived
from ensemble.job.resolve import resolve
from ensemble.models.etas import EtasOptions
from ensemble.models.marked import MarkedOptions
from ensemble.models.triggered.replay import replay_group
from ensemble.pipeline.staging import run_stages
from ensemble.report.plots.extras.triggered import figures
from ensemble.runtime.cluster import Cluster
from ensemble.store import migrations
from ensemble.streams import Stream
from tests import twins
from tests.models.test_etas_features import assert_gradient_is_right
from tests.models.test_marked import SIMILAR, joined
from tests.models.test_simulation import simulate
from tests.studies import study_marked, study_strain
from tests.studies.study_marked import RATE, SQUARE, TRUTH
from tests.twins_triggered import Marked

DAYS = 1200.0
NOISE = Path(__file__).parents[1] / "io/inputs/poisson_no_strain.csv"
NO_AFTERSHOCKS = {"beta1": 0.0, "beta2": 1.0, "beta3": 1.2, "beta4": 0.01, "beta5": 400.0}


@pytest.fixture(scope="module")
def observations():
    return twins.observe(Marked(TRUTH, RATE).simulate(DAYS, np.random.default_rng(0)), DAYS, box=SQUARE)


def build(observations, priors=(), **options):
    options = {"cells": 8, "strain": "gaussian", "max_magnitude": 7} | options
    return MarkedOptions(name="marked", background="counts", **options).build(observations, dict(priors))


def plain_log_strain(values, observations, at):
    """Below the line that np.polyfit puts through each cell's cumulative release. Shaped (time, cell)."""
    twin, events, time = Marked(values, RATE), observations.events, observations.time
    places = zip(events.longitude, events.latitude, events.magnitude, strict=True)
    releases = [twin.release(twin.cell(x, y), magnitude) for x, y, magnitude in places]
    cumulative = np.cumsum([np.zeros(16), *releases], axis=0)
    log_s = np.zeros((len(at), 16))
    for refit in np.linspace(0, DAYS, 101)[10:]:
        before, later = (np.arange(8000) + 0.5) / 8000 * refit, at > refit
        slope, intercept = np.polyfit(before, cumulative[np.searchsorted(time, before)], 1)
        log_s[later] = intercept + slope * at[later, None] - cumulative[np.searchsorted(time, at[later])]
    return log_s


@pytest.mark.parametrize(("values", "form"), [(TRUTH, "gaussian"), (SIMILAR, "self-similar")])
def test_strain_is_the_deficit_below_the_line_through_the_release_so_far(observations, values, form):
    events, grid = observations.events, (np.arange(12_000) + 0.5) / 10
    log_s = plain_log_strain(values, observations, np.append(grid, observations.time))
    s = np.exp(log_s[len(grid) :]) / np.exp(log_s[: len(grid)]).mean(axis=0)
    own = s[np.arange(len(events)), list(map(Marked.cell, events.longitude, events.latitude))]
    values = values | {"beta1": 0.0}
    model, without = build(observations, strain=form), build(observations, strain="none")
    assert model.log_likelihood(values)[0] - without.log_likelihood(values)[0] == pytest.approx(
        np.log(own).sum(), abs=0.03
    )
    found, constant = (each.at(with_derived(each, values)).rates(since=0.0) for each in (model, without))
    assert found.local / constant.local == pytest.approx(own, rel=0.003)
    assert found.integral[-1] == pytest.approx(observations.targets)


@pytest.mark.parametrize(("values", "form"), [(TRUTH, "gaussian"), (SIMILAR, "self-similar")])
def test_gradients_agree_with_finite_differences(observations, values, form):
    later = twins.observe(observations.events, DAYS, start=200.0, box=SQUARE).with_gaps([Gap(500.0, 600.0)])
    assert_gradient_is_right(build(later, strain=form), values)


def test_a_gap_builds_up_no_strain(observations):
    time = observations.time
    shifted = replace(observations.events, time=np.where(time > 500, time + 300, time))
    gapped = twins.observe(shifted, DAYS + 300, box=SQUARE).with_gaps([Gap(500.0, 800.0)])
    model = build(gapped)
    before, after = model.background_term.regional_factor(TRUTH, np.array([510.1, 799.9]))
    assert after == pytest.approx(before, rel=1e-9)


def test_forecasts_continue_the_fitted_strain(observations):
    model = build(observations)
    values = with_derived(model, TRUTH | {"beta1": 0.0})
    whole = joined(observations, simulate(model, values, 6000.0, 1), 6000.0)
    assert stats.kstest(np.diff(model.rates(values, whole).integral[:-1]), "expon").pvalue > 0.01
    first_day = model.rates(values, replace(observations, end=DAYS + 1)).integral[-1]
    quiet = (simulate(model, values, 1.0, 20_000).sizes == 0).mean()
    assert -np.log(quiet) == pytest.approx(first_day, rel=0.05)


def gain(observations, values, **options):
    """In log L, by strain, with no aftershocks."""
    with_it, without = build(observations, **options), build(observations, **options | {"strain": "none"})
    return with_it.log_likelihood_value(values | NO_AFTERSHOCKS) - without.log_likelihood_value(values | NO_AFTERSHOCKS)


def test_random_times_pull_beta6_neither_up_nor_down():
    """The slope of log L at beta6 = 0 has the mean 0. That of the papers' form is half the number of events."""
    rng, weak = np.random.default_rng(0), TRUTH | {"beta6": 1e-6, "beta7": 0.0, "beta8": 100.0}
    slopes = []
    for _ in range(40):
        noise = twins.catalog_of(np.sort(rng.uniform(0, DAYS, 200)), *rng.uniform(0, 2, (2, 200)), 3.0)
        noise = twins.observe(noise, DAYS, box=SQUARE)
        slopes.append([gain(noise, weak, build_up=form) / 1e-6 for form in ("past", "long-term")])
    past, long_term = np.mean(slopes, axis=0)
    assert past == pytest.approx(0, abs=7)
    assert long_term == pytest.approx(100, abs=10)


def test_pure_noise_shows_no_strain_and_the_papers_form_warns():
    def fit(**model):
        catalog = {"path": NOISE, "min_magnitude": 4.5, "region": [-120, -115, 31, 36]}
        job = ensemble.load_job({"catalog": catalog, "model": {"name": "marked"} | model})
        return job.model.build(resolve(job).observations, {})

    def best_gain(model):
        tried = [{"beta6": beta6, "beta7": 0.0, "beta8": beta8} for beta6 in (0.01, 0.1, 1) for beta8 in (0.1, 3, 100)]
        return max(model.log_likelihood_value(values | each) for each in tried) - constant

    values = NO_AFTERSHOCKS | {"b_value": 1.0, "uniform_share": 0.5}
    constant = fit().log_likelihood_value(values)
    default, papers = fit(strain="gaussian"), fit(strain="gaussian", build_up="long-term")
    assert best_gain(default) < 2
    assert best_gain(papers) > 20
    assert "strain" not in " ".join(default.observations.doubts)
    assert "finds strain in pure noise" in " ".join(papers.observations.doubts)


def test_the_bayes_factor_finds_strong_strain_and_none_among_clusters():
    """A small version of the study: the likelihood ratio's mean over the prior, with the true aftershock parameters."""
    levels = stats.qmc.Sobol(3, seed=0).random(64)

    def log_bayes_factor(observations, truth, **options):
        values = {name: value for name, value in truth.items() if name != "mu"} | {"b_value": 1.0}
        model = build(observations, cells=16, **options).subsampled(TRUTH | values)
        strain = [each for each in model.parameters if each.name in ("beta6", "beta7", "beta8")]
        draws = [{each.name: each.prior_quantile(u) for each, u in zip(strain, row, strict=True)} for row in levels]
        found = np.nan_to_num([model.log_likelihood_value(values | each) for each in draws], nan=-np.inf)
        return special.logsumexp(found, b=1 / len(found)) - model.log_likelihood_value(TRUTH | values | {"beta6": 0.0})

    clustered = [study_strain.without_strain(seed, 1500.0) for seed in range(20)]
    false_findings = {
        form: sum(log_bayes_factor(each, study_strain.CLUSTERED, build_up=form) > np.log(3) for each in clustered)
        for form in ("past", "long-term")
    }
    assert false_findings["past"] <= 1 < false_findings["long-term"]
    assert log_bayes_factor(study_strain.with_strain(0), TRUTH) > np.log(20)


def test_a_store_names_the_new_build_up_and_one_that_does_not_has_the_old():
    job = ensemble.load_job({"catalog": {"path": NOISE}, "model": {"name": "marked", "strain": "gaussian"}})
    stored = resolve(job).attrs()["job"]["model"]
    assert migrations._model_keys(stored, "0.1.0")["build_up"] == "past"
    del stored["build_up"]
    assert migrations._model_keys(stored, "0.1.0")["build_up"] == "long-term"


# The starting strain


@pytest.fixture
def earlier(tmp_path):
    rows = ["-900,0.3,0.3,6.0", "-50,1.6,0.8,5.5", "-40,1,1,4.9", "-30,3,1,6", "-2000,1,1,6", "10,1,1,6"]
    (tmp_path / "earlier.csv").write_text("\n".join(["time,longitude,latitude,magnitude", *rows]))
    return {"earlier_events": tmp_path / "earlier.csv", "earlier_complete": {"since": -1000, "magnitude": 5.0}}


@pytest.mark.parametrize(("values", "form"), [(TRUTH, "gaussian"), (SIMILAR, "self-similar")])
def test_strain_starts_from_what_earlier_large_events_left(observations, earlier, values, form):
    twin = Marked(values, RATE)
    large = [(3 + m, p) for m, p in zip(twin.sizes, twin.probabilities, strict=True) if m > 1.99]
    start = sum(1000 * RATE / 16 * p * twin.release(cell, magnitude) for cell in range(16) for magnitude, p in large)
    start = start - twin.release(twin.cell(0.3, 0.3), 6.0) - twin.release(twin.cell(1.6, 0.8), 5.5)
    model, plain = (study_marked.build(observations, strain=form, **keys) for keys in (earlier, {}))
    found, without = (each.at(values | {"beta1": 0.0, "strain_offset": 0.0}).rates(0.0) for each in (model, plain))
    cells = list(map(twin.cell, observations.events.longitude, observations.events.latitude))
    assert np.log(found.local / without.local) == pytest.approx(start[cells], abs=1e-6)
    assert_gradient_is_right(model, values)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"earlier_complete": None}, "together with"),
        ({"build_up": "past"}, "long-term build-up"),
        ({"strain": "none"}, "Set strain"),
        ({"earlier_complete": {"since": 5, "magnitude": 5}}, "before the catalog begins"),
        ({"earlier_complete": {"since": "1900-01-01", "magnitude": 5}}, "a date or a number"),
        ({"earlier_complete": {"since": -1000, "magnitude": 2}}, "below min_magnitude"),
        ({"earlier_complete": {"since": -1000, "magnitude": 6.5}}, "no event of M >= 6.5"),
    ],
)
def test_earlier_events_that_cannot_serve_are_refused(observations, earlier, keys, message):
    with pytest.raises((InputError, ValueError), match=message):
        study_marked.build(observations, **earlier | keys)


def test_a_store_keeps_its_earlier_events_and_its_report_shows_the_largest_ones(tmp_path):
    (tmp_path / "old.csv").write_text("time,longitude,latitude,magnitude\n1857-01-09T16:24:00,-119,35,7.9\n")
    model = {"name": "marked", "cells": 4, "strain": "gaussian", "build_up": "long-term"}
    model |= {"earlier_events": tmp_path / "old.csv", "earlier_complete": {"since": "1850-01-01", "magnitude": 7}}
    priors = NO_AFTERSHOCKS | {"beta6": 0.001, "beta7": 0.5, "beta8": 1.0}
    job = ensemble.load_job({"catalog": {"path": NOISE}, "model": model, "priors": priors, "fit": {"method": "mle"}})
    run_stages(resolve(job), tmp_path / "a", Cluster())
    (tmp_path / "old.csv").unlink()
    result = ensemble.open(tmp_path / "a")
    assert result.log_likelihood({}) == pytest.approx(float(result["mle"]["log_likelihood"]))

    shown = {title: plot for title, _, plot in figures(result._groups)}
    assert "Strain along the simulation" in shown
    events, ends = result["observed_data"], result["fields"]["time"].to_numpy()
    largest = int(events["magnitude"].to_numpy().argmax())
    end = ends[ends > events["time"].to_numpy()[largest]][0]
    assert f"{str(end)[:10]} (M {float(events['magnitude'][largest]):.1f})" in shown["Intensity"].choices["Time"]


# The replay


@pytest.mark.parametrize("options", [{"strain": "none"}, {}, {"build_up": "long-term"}, "etas"])
def test_the_replay_is_the_same_whatever_happened_in_its_years(observations, options):
    def replay(events):
        events = twins.observe(events, DAYS, box=SQUARE)
        if options == "etas":
            model = EtasOptions(name="etas", strain="gaussian", sequences=False, max_magnitude=7).build(
                events, {"b_value": 1.0}
            )
        else:
            model = build(events, {"b_value": 1.0}, **options)
        return replay_group(model, with_derived(model, TRUTH | twins.SMOOTHED | {"branching_ratio": 0.4}), Stream(1))

    events, early = observations.events, observations.time < 650
    moved = replace(events, longitude=np.where(early, events.longitude, events.longitude / 10))
    one, other = replay(events), replay(moved.take(observations.time < 1000))
    assert one.sizes["event"] > 50
    assert one.identical(other)


def test_strain_along_the_replay_is_that_of_its_events(observations):
    model = study_marked.build(observations)
    replay = replay_group(model, with_derived(model, TRUTH), Stream(1))
    past = observations.until(float(replay["start"]))
    twin, events, at = Marked(TRUTH, RATE), past.events, replay["strain_time"].to_numpy()
    time, *marks = (
        np.append(getattr(events, name), replay[name]) for name in ("time", "longitude", "latitude", "magnitude")
    )
    releases = np.array([twin.release(twin.cell(x, y), magnitude) for x, y, magnitude in zip(*marks, strict=True)])
    s = np.exp(twin.growth * at[:, None] - (time < at[:, None]) @ releases).mean(axis=1)
    assert replay["regional_strain"].to_numpy() == pytest.approx(s * past.duration / twin.strain(past)[1][-1], rel=1e-3)
