import json

import numpy as np
import pytest
import xarray as xr
from scipy import integrate

import ensemble
from ensemble.bundled import ROOT, copy_example
from ensemble.core.batch import Batch
from ensemble.inference.density import Density
from ensemble.inference.estimate import find_mode
from ensemble.inference.priors import Gamma, LogNormal
from ensemble.job.resolve import resolve
from ensemble.models.temporal_etas import TemporalEtasOptions
from ensemble.models.temporal_etas.alarms import sequential_groups, skill
from ensemble.models.temporal_etas.kernels import omori_mixture
from ensemble.models.temporal_etas.updating import updates
from ensemble.report.plots.extras.temporal_etas import alarm_rows
from ensemble.runtime.cluster import Cluster
from ensemble.stages.likelihood_fitter import maximum_likelihood
from ensemble.streams import Stream
from tests import twins

OMORI = dict(mu=0.2, k=0.03, alpha=1.4, c=0.02, p=1.15, b_value=1.1)
EXPONENTIAL = dict(mu=0.2, k=0.3, alpha=1.4, decay_rate=0.8, b_value=1.1)
TAIWAN = dict(path=ROOT / "data/taiwan-usgs.csv", min_magnitude=4.7, history_start="1991-01-01", end="1998-01-01")


def build(observations, priors=None, **options):
    return TemporalEtasOptions(name="temporal-etas", max_magnitude=7.0, **options).build(observations, priors or {})


def with_k(observations, values):
    return build(observations, {"k": LogNormal(median=1, sigma=1)}, decay="omori" if "p" in values else "exponential")


def observe(time, magnitude, end):
    return twins.observe(twins.catalog_of(time, 11, 45, magnitude), end)


def sample(count=60, end=100.0):
    """With history, and with events at one instant."""
    rng = np.random.default_rng(1)
    return observe(rng.uniform(-20, 100, count).round(0), 3 + rng.exponential(0.5, count).clip(0, 3), end)


def rate(data, v, at):
    lag = at - data.time[data.time < at]
    decay = (lag + v["c"]) ** -v["p"] if "p" in v else np.exp(-v["decay_rate"] * lag)
    return v["mu"] + v["k"] * np.exp(v["alpha"] * data.excess[data.time < at]) @ decay


def area(data, v, start, stop):
    def primitive(lag):
        if "p" not in v:
            return -np.exp(-v["decay_rate"] * lag) / v["decay_rate"]
        return np.log(lag + v["c"]) if v["p"] == 1 else (lag + v["c"]) ** (1 - v["p"]) / (1 - v["p"])

    spans = primitive((stop - data.time).clip(0)) - primitive((start - data.time).clip(0))
    return v["mu"] * (stop - start) + v["k"] * np.exp(v["alpha"] * data.excess) @ spans


def log_likelihood(data, v):
    return sum(np.log(rate(data, v, t)) for t in data.time[data.time >= 0]) - area(data, v, 0, data.duration)


def fitted(catalog, **model):
    resolved = resolve(ensemble.load_job({"catalog": catalog, "model": model}))
    built = resolved.job.model.build(resolved.observations, {})
    return maximum_likelihood(built, find_mode(built).values)


@pytest.mark.parametrize("p", [0.01, 0.5, 1.0, 2.0, 9.9])
@pytest.mark.parametrize("c", [1e-8, 0.02, 900.0])
def test_mixture_of_exponentials_is_the_omori_law_at_every_lag(c, p):
    lags = np.append(0, np.geomspace(1e-9, 3e4, 500))
    rates, weights, _, _ = omori_mixture(3e4, c, p)
    assert np.exp(-lags[:, None] * rates) @ weights * (lags + c) ** p == pytest.approx(1, abs=2e-8)


@pytest.mark.parametrize("values", [OMORI, OMORI | {"p": 1.0}, OMORI | {"p": 0.6}, EXPONENTIAL])
def test_likelihood_is_the_double_sum(values):
    model = with_k(sample(), values)
    times = model.log_likelihood(values)[0] - model.magnitudes.log_likelihood(values["b_value"])[0]
    assert times == pytest.approx(log_likelihood(sample(), values), abs=1e-7)


@pytest.mark.parametrize("decay", ["omori", "exponential"])
def test_gradient_is_the_slope_of_the_posterior(decay):
    density = Density(build(sample(), decay=decay))
    x = density.position({each.name: each.first_guess() for each in density.free})
    slopes = [(density(x + h).log_density - density(x - h).log_density) / 2e-5 for h in 1e-5 * np.eye(len(x))]
    assert density(x).gradient == pytest.approx(slopes, abs=1e-3)


def test_exponential_branching_ratio_is_the_mean_number_of_aftershocks():
    excess, chance = twins.magnitude_law(1.1)
    expected = 0.3 / 0.8 * chance @ np.exp(1.4 * excess)
    assert with_k(sample(), EXPONENTIAL).derive(EXPONENTIAL)["branching_ratio"] == pytest.approx(expected)


@pytest.mark.parametrize("values", [OMORI, EXPONENTIAL])
def test_later_rates_and_integrals_are_the_plain_sums(values):
    later = sample()
    rates, tested = with_k(later.until(50.0), values).rates(values, later), later.time[later.time >= 50]
    assert rates.regional == pytest.approx([rate(later, values, t) for t in tested], rel=1e-8)
    assert rates.integral == pytest.approx([area(later, values, 50, t) for t in [*tested, 100]], rel=1e-8)


@pytest.mark.parametrize("values", [OMORI, EXPONENTIAL])
def test_simulated_catalogs_are_empty_as_often_as_the_intensity_says(values):
    data = observe([1, 9.5], [4, 5], 10.0)
    batch = Batch.join(list(with_k(data, values).simulate([(values, 40_000)], 2.0, 50, np.random.default_rng(0))))
    assert (batch.sizes == 0).mean() == pytest.approx(np.exp(-area(data, values, 10, 12)), abs=0.005)


def test_updates_follow_the_posterior_of_the_data_so_far():
    data, prior = sample(30), LogNormal(median=0.3, sigma=1.5)
    model = build(data, OMORI | {"mu": prior}, alarm_days=[4.0])
    steps = list(updates(model, Stream(1), Cluster()))
    assert len(steps) == data.targets + 1
    for step, end in (steps[3], data.time[steps[3].events - 1]), (steps[-1], data.duration):
        known, mu = (
            observe(data.time[: step.events], 3 + data.excess[: step.events], end + 1e-9),
            np.geomspace(1e-3, 5, 300),
        )
        weight = np.exp([log_likelihood(known, OMORI | {"mu": x}) + prior.log_density(x)[0] for x in mu])
        mean = integrate.trapezoid(weight * mu, mu) / integrate.trapezoid(weight, mu)
        expected = area(known, OMORI | {"mu": mean}, end, end + 4)
        assert step.weights @ step.areas[:, 0] == pytest.approx(expected, rel=0.04)


def test_alarm_chances_know_nothing_of_later_events():
    time, sizes = [3, 3.1, 20, 20, 26, 41.0], [4, 3, 3.5, 3.2, 3, 3.3]
    catalogs = [observe(time + more, sizes + [8.6] * len(more), 50.0) for more in ([], [45.0, 45.01, 45.02])]
    models = [TemporalEtasOptions(name="temporal-etas", alarm_days=[7.0]).build(each, {}) for each in catalogs]
    groups = [sequential_groups(model, Stream(1), Cluster()) for model in models]
    one, other = (each["alarms"] for each in groups)
    predicted = [each["predictive_intensity"]["average"].sel(time=slice(None, 44.9)).values for each in groups]
    assert predicted[0] == pytest.approx(predicted[1], rel=1e-6)
    assert one["time"].values.tolist() == [3, 3.1, 20, 26, 41, 50]
    assert one["probability"].values[:5] == pytest.approx(other["probability"].values[:5], rel=1e-6)
    np.testing.assert_equal(one["outcome"].values[:, 0], [1, 0, 1, 0, 0, np.nan])
    np.testing.assert_equal(other["outcome"].values[4:, 0], [1, *[np.nan] * 4])
    always = one.isel(window=0, cutoff=0)
    assert [int(always[name]) for name in ("hits", "misses", "false_alarms", "correct_silences")] == [2, 0, 3, 0]


def test_predicted_intensity_has_the_parameters_of_the_events_before():
    time, prior = np.sort(np.random.default_rng(1).uniform(1, 90, 16)), Gamma(shape=3, scale=0.2)
    no_triggering = OMORI | {"k": 1e-12, "mu": prior}
    model = build(observe(time, np.full(16, 3.2), 100.0), no_triggering, alarm_days=[4.0])
    group = sequential_groups(model, Stream(1), Cluster())["predictive_intensity"]
    count = np.searchsorted(time, group["time"])
    elapsed = time[count - 1]
    assert group["average"].values == pytest.approx((3 + count) / (5 + elapsed), rel=0.15)
    assert group["mle"].values == pytest.approx(np.where(count >= 10, count / elapsed, np.nan), rel=1e-3, nan_ok=True)


def test_the_table_of_alarms_tells_the_magnitudes_that_raised_them_from_those_that_followed():
    counts = dict(hits=1, misses=1, false_alarms=2, correct_silences=1, r_score=-1 / 6)
    alarms = xr.Dataset(
        {"probability": ("time", [0.9, 0.2, 0.6, 0.1, 0.7, 0.9]), "outcome": ("time", [1, 1, 0, 0, 0, np.nan])}
        | {name: ("cutoff", [count]) for name, count in counts.items()},
        {"time": [1.0, 2, 3, 20, 40, 45], "cutoff": [0.5], "window": 7.0},
    )
    events = xr.Dataset({"time": ("event", [1.0, 2, 3, 3, 20, 40]), "magnitude": ("event", [6, 5.2, 4, 4.9, 4.7, 5.5])})
    assert list(alarm_rows(alarms, events)) == [
        ["7 d", "0.50", "1", "1", "2", "1", "-0.167", "4.9", "5.5", "5.2", "4.9"]
    ]


def test_the_papers_counts_give_its_rates():
    expected = dict(false_alarm_rate=15 / 49, miss_rate=11 / 45, error_rate=26 / 109, r_score=0.521)
    assert skill(34, 11, 15, 49) == pytest.approx(expected, abs=5e-4)


def assert_maximum(mle, expected):
    names = ["mu", "k", "alpha", *(["c", "p"] if "p" in mle else ["decay_rate"])]
    assert float(mle["log_likelihood"]) == pytest.approx(expected[-1], abs=0.001)
    assert [float(mle[name]) for name in names] == pytest.approx(expected[:-1], rel=0.005)
    assert float(mle["aic"]) == pytest.approx(2 * len(names) - 2 * expected[-1], abs=0.002)


def test_taiwan_maxima_are_those_of_separate_code():
    assert_maximum(fitted(TAIWAN, name="temporal-etas"), [0.02676, 0.01304, 2.6918, 0.3791, 1.957, -343.2712])
    assert_maximum(
        fitted(TAIWAN, name="temporal-etas", decay="exponential"), [0.0283, 0.03178, 2.8853, 1.3815, -345.806]
    )


@pytest.mark.reference
@pytest.mark.parametrize(
    ("file", "catalog", "expected"),
    [
        (
            "miyagi-2003.csv",
            dict(time_unit="days", min_magnitude=2.5, history_start=0, start=0.01, end=18.68),
            [1.1803, 0.0020155, 2.8196, 0.049028, 1.05174, 1806.3088],
        ),
        (
            "japan-jma.csv",
            dict(min_magnitude=4.5, start="1926-01-08"),
            [0.106521, 0.020045, 1.48397, 0.017265, 1.02296, -17849.8555],
        ),
        (
            "sumatra-2004.csv",
            dict(time_unit="days", min_magnitude=5, start=0, end=1827),
            [0.054011, 0.044761, 1.34291, 0.021140, 1.12051, 321.2436],
        ),
    ],
)
def test_maxima_are_those_of_sapp_and_ptprocess(reference, file, catalog, expected):
    assert_maximum(fitted(catalog | {"path": reference / "reference" / file}, name="temporal-etas"), expected)


@pytest.mark.slow
def test_taiwan_job_runs_its_earlier_period_first(client, tmp_path):
    settings = {"catalog.end": "1993-01-01", "forecast.catalogs": 20_000, "fit.draws": 400, "fit.evidence": False}
    copy_example("taiwan", tmp_path)
    early_job = tmp_path / "taiwan-early.toml"
    early_job.write_text(early_job.read_text().replace("chains = 40", "chains = 4"))
    job = ensemble.load_job(tmp_path / "taiwan.toml", settings)
    result = ensemble.run(job, tmp_path / "t.zarr", client=client)
    early, posterior = ensemble.open(tmp_path / "t.taiwan-early.zarr")["posterior"], result["posterior"]
    prior = json.loads(posterior["mu"].attrs["prior"])
    assert prior["shape"] / prior["rate"] == pytest.approx(float(early["mu"].mean()))
    assert json.loads(posterior["p"].attrs["prior"])["distribution"] == "uniform"
    alarms, intensity = result["alarms"], result["intensity"]
    assert abs(alarms["probability"] - alarms["simulated_probability"])[20:].max() < 0.05
    assert alarms["probability"].values[-1] == pytest.approx(result["forecast"]["probability"].values[:, 0], abs=0.012)
    assert intensity["average"].values[0] == pytest.approx(float(posterior["mu"].mean()), rel=0.02)
    assert intensity["plug_in"].values[0] == pytest.approx(float(posterior["mu"].mean()))
    report = result.report().read_text()
    assert all(title in report for title in ("Chance of another event", "could have been predicted", "Hits and misses"))
