import itertools
import warnings

import numpy as np
import pytest
from scipy import optimize, special, stats

from ensemble import load_job
from ensemble.bundled import DATA, ROOT
from ensemble.errors import InputError
from ensemble.inference import mcmc
from ensemble.job.resolve import resolve
from ensemble.pipeline.result import Result
from ensemble.pipeline.staging import run_stages
from ensemble.runtime.cluster import Cluster
from ensemble.stages.models import roles_of
from ensemble.stages.roles import RunContext
from ensemble.store.store import Store
from ensemble.streams import Stream
from tests.jobs import assert_same_bits
from tests.renewal_twins import DATES, DISTRIBUTIONS, END, ERRORS, VALUES, quadrature
from tests.studies.werner_2011.replicas import simulate_record

FIXED = {"priors": VALUES["lognormal"], "fit.method": "mle"}
LAW = DISTRIBUTIONS["lognormal"](**VALUES["lognormal"])


def job_of(folder, dates=DATES, errors=ERRORS, **settings):
    file = folder / f"record{len(dates)}.csv"
    file.write_text("date,error\n" + "".join(f"{a},{b}\n" for a, b in zip(dates[::-1], errors[::-1], strict=True)))
    tables = {"catalog": {"path": file, "time_unit": "years", "end": END}, "model": {"name": "renewal"}}
    return load_job(tables, settings)


def finish(job, path, cluster=None):
    run_stages(resolve(job), path, cluster or Cluster())
    return Result(path)


@pytest.fixture
def run(tmp_path):
    numbers = itertools.count()
    return lambda *record, **settings: finish(job_of(tmp_path, *record, **settings), tmp_path / f"{next(numbers)}.zarr")


def said(result):
    return " ".join(result.summary()["warnings"])


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("renewal")
    settings = {"fit.evidence": True, "forecast.horizons": ["10y", "50y"], "forecast.catalogs": 50_000}
    return finish(job_of(folder, **settings), folder / "sampled.zarr")


def test_posterior_evidence_forecast_and_dates_agree_with_quadrature(sampled):
    rows = []
    for mu, log_sigma in itertools.product(np.arange(3.4, 5.9, 0.1), np.arange(-2.8, 0.9, 0.25)):
        distribution = DISTRIBUTIONS["lognormal"](mu, np.exp(log_sigma))
        with np.errstate(all="ignore"):
            exact = quadrature(distribution, DATES, ERRORS / 2, True, END, cells=50)
            prior = stats.norm.logpdf(mu, np.log(100), 3) + stats.norm.logpdf(log_sigma, np.log(0.5), 0.7)
            cumulative_weights = [1 - exact.survival(distribution, END, lead) for lead in (10, 50)]
            rows.append(
                [exact.log_likelihood + prior, mu, log_sigma, *cumulative_weights, *exact.moments(exact.smoothed)[0]]
            )
    rows = np.array([row for row in rows if np.isfinite(row).all()])
    mu, log_sigma, *rest = special.softmax(rows[:, 0]) @ rows[:, 1:]
    posterior, hazard, evidence = sampled["posterior"], sampled["hazard"], sampled["evidence"]
    assert not said(sampled)
    assert float(posterior["mu"].mean()) == pytest.approx(mu, abs=0.012)
    assert float(np.log(posterior["sigma"]).mean()) == pytest.approx(log_sigma, abs=0.025)
    assert float(evidence["log_evidence"]) == pytest.approx(special.logsumexp(rows[:, 0]) + np.log(0.025), abs=0.03)
    assert 0 < evidence["standard_error"] < 0.015
    assert sampled["forecast"]["count"].shape == (50_000, 2, 1)
    np.testing.assert_allclose(sampled["forecast"]["probability"][:, 0], rest[:2], atol=0.012)
    np.testing.assert_allclose(np.interp([10, 50], hazard["lead"], hazard["probability"]), rest[:2], atol=0.015)
    np.testing.assert_allclose(sampled["dates"]["smoothed_time"], rest[2:], atol=1.5)
    slope = -np.gradient(np.log1p(-hazard["probability"].to_numpy()), hazard["lead"])
    np.testing.assert_allclose(hazard["hazard"][1:-1], slope[1:-1], rtol=2e-3)


def test_report_shows_the_models_figures(sampled, tmp_path):
    page = sampled.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(title in page for title in ("When the next event comes", "True dates", "The particle filter"))


@pytest.mark.parametrize(("name", "error"), [("weibull", "uniform"), ("bpt", "gaussian"), ("exponential", "uniform")])
def test_maximum_is_that_of_quadrature(run, name, error):
    spread, names = ERRORS / (2 if error == "gaussian" else 1), list(VALUES[name])

    def cost(logs):
        return -quadrature(
            DISTRIBUTIONS[name](*np.exp(logs)), DATES, spread, error == "gaussian", END, 60
        ).log_likelihood

    best = optimize.minimize(cost, np.log(list(VALUES[name].values())))
    mle = run(**{"model.distribution": name, "model.error": error, "fit.method": "mle"})["mle"]
    np.testing.assert_allclose([mle[each] for each in names], np.exp(best.x), rtol=0.02)
    assert float(mle["log_likelihood"]) == pytest.approx(-best.fun, abs=0.02)


def test_exact_dates_give_the_closed_form(tmp_path):
    settings = {"fit": {"method": "mle"}, "model.open_interval": False, "forecast.catalogs": 20_000}
    result = finish(load_job(ROOT / "jobs/parkfield.toml", settings), tmp_path / "parkfield.zarr")
    logs, mle = np.log([24, 20, 21, 12, 32, 38]), result["mle"]
    assert [mle["mu"], mle["sigma"]] == pytest.approx([logs.mean(), logs.std()], abs=1e-5)
    errors = [mle["mu_standard_error"], mle["sigma_standard_error"]]
    assert errors == pytest.approx([logs.std() / 6**0.5, logs.std() / 12**0.5], rel=0.03)
    distribution = DISTRIBUTIONS["lognormal"](logs.mean(), logs.std())
    expected = 1 - distribution.sf(22 + np.array([1, 5, 10, 30])) / distribution.sf(22)
    np.testing.assert_allclose(result["forecast"]["probability"][:, 0], expected, atol=0.01)


def test_scores_add_up_to_the_ratio_of_likelihoods(run):
    record_ends = [{"start": END, "end": END + 1000}]
    score = run(**FIXED, **{"catalog.end": 1490, "catalog.gaps": record_ends, "score.end": END})["score"]
    whole, part = (quadrature(LAW, DATES[:n], ERRORS[:n] / 2, True, end) for n, end in ((8, END), (6, 1490)))
    expected = whole.log_likelihood - part.log_likelihood - 2 * np.log(365.25)
    assert float(score["event_temporal"].sum()) == pytest.approx(expected, abs=0.01)


def test_strata_decide_the_order_of_overlapping_dates(run):
    dates, errors = np.array([1000.0, 1220, 1200, 1400]), np.array([20.0, 150, 120, 10])
    result = run(dates, errors, **FIXED, **{"model.error": "uniform", "model.open_interval": False})
    exact = quadrature(LAW, dates, errors, False)
    assert float(result["mle"]["log_likelihood"]) == pytest.approx(exact.log_likelihood, abs=0.02)
    np.testing.assert_allclose(result["dates"]["smoothed_time"], exact.moments(exact.smoothed)[0], atol=3)
    np.testing.assert_allclose(result["dates"]["sd"], exact.moments(exact.smoothed)[1], rtol=0.06)


def test_error_sigmas_scales_the_errors(run):
    result = run(**FIXED, **{"model.error_sigmas": 1})
    exact = quadrature(LAW, DATES, ERRORS, True, END)
    assert float(result["mle"]["log_likelihood"]) == pytest.approx(exact.log_likelihood, abs=0.02)
    gain = exact.log_predictive[1:] - LAW.logpdf(np.diff(DATES))
    np.testing.assert_allclose(result["filter"]["log_gain"][1:], gain, atol=0.05)
    assert float(result["filter"]["cumulative_gain"][-1]) == pytest.approx(np.exp(gain.mean()), abs=0.01)


def test_new_events_continue_the_stored_filter_to_the_same_bits(run):
    early = run(DATES[:6], ERRORS[:6], **FIXED, **{"catalog.end": 1500})
    continued, whole = run(**FIXED, **{"fit.start_from": early.path})["filter"], run(**FIXED)["filter"]
    assert (continued.attrs["assimilated_events"], whole.attrs["assimilated_events"]) == (2, 8)
    assert continued.equals(whole)
    with pytest.raises(InputError, match="does not begin with the 6 events"):
        run(DATES, ERRORS + 1, **FIXED, **{"fit.start_from": early.path})
    with pytest.raises(InputError, match=r"model\.error is gaussian in"):
        run(**FIXED, **{"fit.start_from": early.path, "model.error": "uniform"})


def test_chains_resume_and_continue_to_the_same_bits(tmp_path, monkeypatch):
    advance, calls = mcmc.advance, []

    def fit(store, draws, stop_at=None):
        def counted(*task):
            calls.append(task)
            if len(calls) == stop_at:
                raise KeyboardInterrupt
            return advance(*task)

        calls.clear()
        monkeypatch.setattr(mcmc, "advance", counted)
        resolved = resolve(job_of(tmp_path, **{"fit.chains": 1, "fit.draws": draws}))
        model = resolved.job.model.build(resolved.observations, {})
        target = Store(tmp_path / store) if (tmp_path / store).exists() else None
        target = target or Store.open(tmp_path / store, resolved.attrs(), overwrite=False)
        return roles_of(resolved.job.model, {}).fitter.estimate(
            model, resolved.job.fit, RunContext(Stream(1), Cluster(), target)
        )["posterior"]

    whole = fit("whole.zarr", 520)
    with pytest.raises(KeyboardInterrupt):
        fit("parts.zarr", 300, stop_at=3)
    assert fit("parts.zarr", 300).equals(whole.isel(draw=slice(300)))
    assert len(calls) == 1
    assert fit("parts.zarr", 520).identical(whole)
    assert len(calls) == 2


def test_a_cluster_gives_the_same_bits(tmp_path, client):
    job = job_of(tmp_path, **{"fit.draws": 20, "fit.chains": 2, "forecast": {"horizons": "50y", "catalogs": 500}})
    here, there = finish(job, tmp_path / "a.zarr"), finish(job, tmp_path / "b.zarr", Cluster(lambda: client))
    assert_same_bits(here.tree, there.tree)


def test_a_collapsed_filter_says_where(run):
    record = simulate_record(40, np.random.default_rng(1))[1]
    settings = {"model": {"name": "renewal", "error": "uniform", "filter": "ssis"}, "catalog.end": None}
    result = run(*record[:2], **settings, **{"fit.method": "mle"})
    event = result["filter"].attrs["collapsed_at"]
    size = result["filter"]["effective_sample_size"]
    assert size.sel(event=event - 1) > size.sel(event=event) == 0
    assert f"ssis filter collapsed at event {event} of 41" in said(result)
    assert "catalog.end is not set" in said(result)


@pytest.mark.parametrize("events", [1, 2])
def test_few_events_say_what_the_prior_does(run, events):
    few = DATES[-events:], ERRORS[-events:]
    result = run(*few, **{"fit.draws": 20, "fit.chains": 1, "forecast": {"catalogs": 100, "horizons": "30d"}})
    assert "the prior and not the record decides" in said(result)
    assert "The longest horizon is 30d" in said(result)
    with pytest.raises(InputError, match="takes three or more"):
        run(*few, **{"fit.method": "mle"})


def test_impossible_records_are_refused(run):
    with pytest.raises(InputError, match=r"event 3 of 3 \(dated 1100\) has an exact date"):
        run(np.array([1000, 1100, 1100]), np.zeros(3))
    with pytest.raises(InputError, match="Remove error_sigmas"):
        run(**{"model.error": "uniform", "model.error_sigmas": 1})


def test_a_dated_catalog_is_fitted_in_days(tmp_path):
    tables = {"catalog": {"path": DATA / "corinth.csv", "min_magnitude": 5, "end": "2004-01-01"}}
    tables |= {"model": {"name": "renewal", "distribution": "exponential"}, "fit": {"method": "mle"}}
    result = finish(load_job(tables, {"forecast": {"horizons": "2y", "catalogs": 20_000}}), tmp_path / "c.zarr")
    mean = (np.datetime64("2004-01-01") - np.datetime64("1953-06-13")).astype(int) / 19
    assert float(result["mle"]["mean_interval"]) == pytest.approx(mean, rel=1e-3)
    assert float(result["forecast"]["expected_count"][0, 0]) == pytest.approx(730.5 / mean, abs=0.02)
    assert float(result["forecast"]["expected_count"][0, 1]) == pytest.approx(730.5 / mean / 20, abs=0.005)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        assert "When the next event comes" in result.report().read_text(encoding="utf-8")


@pytest.mark.reference
@pytest.mark.parametrize(("file", "events"), [("wrightwood", 15), ("hayward", 11), ("hokuri-creek", 22)])
def test_published_chronologies_run_as_they_are(reference, tmp_path, file, events):
    catalog = {"path": reference / "reference" / f"{file}.txt", "time_unit": "years"}
    job = load_job({"catalog": catalog, "model": {"name": "renewal", "open_interval": False}, "fit": {"method": "mle"}})
    result = finish(job, tmp_path / "fault.zarr")
    mle, record = result["mle"], result["filter"]
    assert record.sizes["event"] == events
    assert not said(result)
    distribution = DISTRIBUTIONS["lognormal"](float(mle["mu"]), float(mle["sigma"]))
    exact = quadrature(distribution, record["time"].to_numpy(), record["spread"].to_numpy(), True)
    assert float(mle["log_likelihood"]) == pytest.approx(exact.log_likelihood, abs=0.05)
    if file == "wrightwood":
        assert [mle["mu"], mle["sigma"]] == pytest.approx([4.4312, 0.4973], abs=0.01)
        assert float(mle["log_likelihood"]) == pytest.approx(-74.106, abs=0.05)
