"""Catalogs as they are on the day: short, patchy, and just after a large shock."""

from dataclasses import replace

import numpy as np
import pytest

import ensemble
from ensemble import InputError
from ensemble.bundled import DATA, ROOT
from ensemble.catalog.location_error import shared_epicentre_error
from ensemble.errors import FitError
from ensemble.inference.estimate import find_mode
from ensemble.job.resolve import resolve
from ensemble.models.etas import EtasOptions
from ensemble.stages import likelihood_fitter
from tests import twins
from tests.models.test_etas import build
from tests.models.test_etas_features import ALL, TRUTH, with_offset
from tests.studies import live_windows, study_live

pytestmark = pytest.mark.filterwarnings("ignore::ensemble.EnsembleWarning")


@pytest.fixture(scope="module")
def observations():
    return twins.observe(twins.simulate_etas(TRUTH, 300, np.random.default_rng(8), shocks=[6.8, 5.6]), 300.0)


def test_far_from_the_mode_the_expected_number_stays_positive(observations):
    model = with_offset(build(observations, {}, **ALL), 3.2)
    near = {each.name: each.first_guess() for each in model.parameters}
    model = model.subsampled(near)
    far = near | {"alpha": 9.9, "b_value": 4.9, "drift_variance": 90.0, "drift_memory": 1.01}
    for values in (far, far | {"p": 6.0, "c": 1e-5}):
        assert model.expected_aftershocks(values) >= 0
        assert model.log_likelihood_value(values) < model.log_likelihood_value(near)


def test_the_default_prior_keeps_the_long_run_subcritical_and_is_normalised(observations):
    others = {each.name: each.first_guess() for each in build(observations, {}).parameters}
    del others["branching_ratio"]
    density, points = build(observations, others).density(priors=True), np.linspace(-20, 20, 401)[:, None]
    assert np.exp(density.values_and_log_priors(points)[1]).sum() * 0.1 == pytest.approx(1, abs=1e-3)
    assert 0.99 < max(density.values(x)["branching_ratio"] for x in points) < 1
    assert density.position(density.values(points[230])) == pytest.approx(points[230])


@pytest.mark.slow
def test_a_small_study_of_live_windows():
    files = live_windows.sources()
    study_live.assert_sound([study_live.attempt(number, files, most_events=300) for number in range(4)])


@pytest.mark.reference
@pytest.mark.parametrize("end", [None, "2019-07-06T23:00:00Z", "2019-07-05T07:17:00Z"])
def test_the_file_of_6_july_2019_has_a_sound_mode_and_is_seen_to_stop(reference, end):
    catalog = ensemble.read_catalog(reference / "reference/scsn-as-of-2019-07-06.catalog.gz")
    resolved = resolve(ensemble.load_job({}, {"catalog.end": end}), catalog)
    estimate = find_mode(resolved.job.model.build(resolved.observations, {}))
    assert estimate.mode.converged
    assert 0.7 < estimate.values["b_value"] < 1.3
    assert resolved.observations.lead * 24 == pytest.approx(15.72 if end and "23:00" in end else 0, abs=0.01)


def test_one_event_gives_no_forecast_by_maximum_likelihood_and_a_modest_one_by_mcmc(client):
    one = twins.catalog_of(np.array([0.0]), 11.0, 45.0, np.array([6.5]))
    with pytest.raises(InputError, match="1 fitted event cannot fix"):
        ensemble.fit(one, method="mle", client=client).forecast(catalogs=500, client=client)
    later = ensemble.fit(one, draws=250, client=client).forecast(horizons="1d", catalogs=2000, client=client)
    assert later["forecast"]["expected_count"].isel(magnitude=0).item() < 1


def test_a_file_of_two_large_earthquakes_gives_a_modest_chance_of_a_larger_one(client):
    """The bundled world catalog has 68 pairs of M 6.3 to 6.9 within 6 hours. Four had an M 7 within a day."""
    two = twins.catalog_of(np.array([0.0, 0.02]), [11.0, 11.1], [45.0, 45.1], np.array([6.5, 6.5]))
    later = ensemble.fit(two, draws=100, client=client).forecast(
        horizons="1d", magnitudes=7, catalogs=2000, client=client
    )
    assert 0.02 < later["forecast"]["probability"].isel(magnitude=-1).item() < 0.15


def test_a_mode_on_a_limit_stops_the_fit_before_it_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(likelihood_fitter, "sample_posterior", None)
    same_size = twins.catalog_of(np.arange(5000.0), magnitude=np.full(5000, 3.0))
    job = {"catalog": {"time_unit": "days", "min_magnitude": 3, "magnitude_step": 0.1}, "model": {"name": "poisson"}}
    with pytest.raises(FitError, match="limits, at b_value = 5"):
        ensemble.run(job | {"forecast": {}}, tmp_path / "s.zarr", catalog=same_size, workers=1)
    assert not (tmp_path / "s.zarr/forecast").exists()


def test_every_way_in_falls_back_to_a_simpler_model_and_says_why(command, client, tmp_path, monkeypatch):
    def check(estimate):
        if "drift_variance" in estimate.values:
            raise FitError("it is too rich", "Choose another.")

    monkeypatch.setattr(likelihood_fitter, "check_mode", check)
    quick = ["--scheduler", client.scheduler.address, "--set", "forecast.catalogs=200", "--set", "fit.draws=50"]
    code, _, errors = command("forecast", DATA / "corinth.csv", "-o", tmp_path / "c.zarr", *quick)
    assert (code, "it is too rich" in errors) == (0, True)
    assert not ensemble.load_job(tmp_path / "c.toml").model.sequences
    stored = ensemble.open(tmp_path / "c.zarr")
    assert "drift_variance" not in stored["posterior"]
    assert "it is too rich" in stored.summary()["choices"]["model.sequences"]["reason"]
    with pytest.warns(ensemble.EnsembleWarning, match="A simpler model is tried"):
        assert ensemble.fit(DATA / "corinth.csv", draws=50, client=client)["posterior"].equals(stored["posterior"])

    code, _, errors = command("forecast", DATA / "corinth.csv", "-o", tmp_path / "c.zarr", *quick)
    assert (code, "A simpler model is tried" in errors) == (0, False)  # the store is continued
    assert command("forecast", DATA / "corinth.csv", "-o", tmp_path / "d", "--set", "model.taper=false", *quick)[0] == 2


def test_no_bundled_job_has_a_gap():
    for path in (ROOT / "jobs").glob("*.toml"):
        observations = resolve(ensemble.load_job(path)).observations
        assert not observations.gaps + observations.doubts, path.name


def test_aftershocks_given_their_mainshock_s_epicentre_raise_the_location_error():
    latitude = np.concatenate([np.full(10, 45.0037), 45.0037 + 0.0123 * np.arange(1, 31)])
    catalog = twins.catalog_of(np.arange(40.0), 11.0037, latitude, 3 + np.arange(40) % 5 / 10)
    assert shared_epicentre_error(catalog) == pytest.approx(0.0123 * 111.2, abs=0.05)
    assert shared_epicentre_error(catalog.take(slice(9, None))) is None
    assert shared_epicentre_error(replace(catalog, latitude=latitude.round(1), longitude=np.full(40, 11.0))) is None


def test_a_few_shared_epicentres_in_a_long_catalog_leave_the_location_error():
    """3% of them, all early, as in the SCSN's."""
    latitude = np.concatenate([np.full(31, 45.0037), 45.0037 + 0.0123 * np.arange(1, 970)])
    catalog = twins.catalog_of(np.arange(1000.0), 11.0037, latitude, 3 + np.arange(1000) % 5 / 10)
    assert shared_epicentre_error(catalog) is None
    assert shared_epicentre_error(catalog.take(slice(400))) == pytest.approx(0.0123 * 111.2, abs=0.05)


def test_the_fast_likelihood_holds_far_up_the_tail_of_tau():
    catalog = twins.simulate_etas(twins.TRUTH | {"tau": 100.0}, 6000, np.random.default_rng(1))
    estimate = find_mode(EtasOptions(name="etas").build(twins.observe(catalog, 6000), {}))
    model, far = estimate.density.model, estimate.values | {"tau": 30 * estimate.values["tau"], "p": 1.25}
    assert model.log_likelihood_value(far) == pytest.approx(model.exact_log_likelihood(far), abs=0.25)


@pytest.mark.reference
def test_shared_epicentres_make_no_second_mode_with_a_narrow_peak(reference):
    """The SCSN gave many aftershocks of the Manix earthquake of 1947 one epicentre."""
    resolved = live_windows.window(2194, live_windows.sources(reference / "reference")).resolved()
    model = resolved.job.model.build(resolved.observations, {})
    usual, narrow = (find_mode(model, near) for near in (None, {"rho": 2.9, "alpha": 0.9, "gamma": 3.0, "d": 0.135}))
    assert usual.values["rho"] < 1.5
    assert narrow.mode.point.log_density < usual.mode.point.log_density + 0.1
