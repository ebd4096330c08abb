import holoviews as hv
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import ensemble
from ensemble.bundled import ROOT
from ensemble.core.batch import Batch
from ensemble.errors import InputError
from ensemble.inference.estimate import find_mode
from ensemble.inference.priors import Uniform
from ensemble.models.stress_release import StressReleaseOptions
from ensemble.stages.likelihood_fitter import maximum_likelihood
from tests.models.test_temporal_etas import fitted
from tests.stores import run_here
from tests.studies import study_starts, study_stress_release
from tests.studies import study_stress_release_evidence as evidence
from tests.studies.study_stress_release import observe

MARKED = dict(a=-1.0, b=0.15, c=0.8, gamma=2.0, x0=0.3)
LINKED = dict(a_1=-1, b_1=0.1, c_1_1=1.5, c_1_2=-0.4, a_2=-2, b_2=-0.05, c_2_1=0.3, c_2_2=-2, b_value=1.0)
TIME, EXCESS, REGION = np.array([4.0, 6.5, 12.0, 17.0]), np.array([0.6, 0.1, 0.7, 0.0]), np.array([1, 2, 2, 1])
RELEASE = 10 ** (0.75 * EXCESS)


def build(observations=None, priors=None, **options):
    observations = observations or observe(TIME, EXCESS, REGION, 20.0)
    return StressReleaseOptions(name="stress-release", **options).build(observations, priors or {})


def stress(t):
    return MARKED["x0"] + MARKED["c"] * t - RELEASE[t > TIME].sum()


def marked_rate(t):
    return np.exp(MARKED["a"] + MARKED["b"] * stress(t))


def linked_rate(t, i):
    undone = sum(LINKED[f"c_{i}_{j}"] * RELEASE[(t > TIME) & (j == REGION)].sum() for j in (1, 2))
    return np.exp(LINKED[f"a_{i}"] + LINKED[f"b_{i}"] * (t - undone))


def area(rate, start, stop):
    wakes = (1 - MARKED["x0"] + np.append(0, RELEASE.cumsum())) / MARKED["c"]
    return integrate.quad(rate, start, stop, points=[t for t in (*TIME, *wakes) if start < t < stop])[0]


def test_marked_likelihood_is_the_papers():
    limits = [np.log10(stress(t)) / 0.75 for t in TIME]
    sizes = [stats.truncexpon.logpdf(m, 2 * top, scale=0.5) for m, top in zip(EXCESS, limits, strict=True)]
    expected = sum(sizes) + sum(np.log(marked_rate(t)) for t in TIME) - area(marked_rate, 0, 20)
    assert build().log_likelihood(MARKED)[0] == pytest.approx(expected)
    assert build().impossible_events(MARKED) == pytest.approx(area(lambda t: marked_rate(t) * (stress(t) < 1), 0, 20))
    assert build().log_likelihood(MARKED | {"c": 0.6})[0] == -np.inf


def test_event_at_the_threshold_cannot_make_the_likelihood_unbounded():
    model = build(observe([1.0], [0.0], [1], 2.0, step=0.1))
    near, nearer = (model.log_likelihood(MARKED | {"x0": 0.2 + gap})[0] for gap in (1e-4, 1e-10))
    assert nearer == pytest.approx(near, abs=1e-3)


def test_linked_likelihood_is_the_plain_sum():
    model = build(regions="zone")
    expected = sum(np.log(linked_rate(t, i)) for t, i in zip(TIME, REGION, strict=True))
    expected -= area(lambda t: linked_rate(t, 1) + linked_rate(t, 2), 0, 20)
    assert model.log_likelihood(LINKED)[0] - model.magnitudes.log_likelihood(1.0)[0] == pytest.approx(expected)
    assert model.risk(LINKED, TIME) == pytest.approx(np.array([[linked_rate(t, i) for i in (1, 2)] for t in TIME]))


@pytest.mark.parametrize("priors", [True, False])
@pytest.mark.parametrize("fixed", [{}, {"b_1": 0.1, "c_2_1": 0.3, "a_2": -2.0}])
def test_linked_coordinates_invert_and_have_the_right_gradient(priors, fixed):
    density, values = build(priors=fixed, regions="zone").density(priors=priors), LINKED | {"b_2": 0.05, "c_2_2": 2}
    x = density.position(values)
    assert density.values(x) == pytest.approx(values)
    slopes = [(density(x + h).log_density - density(x - h).log_density) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    assert density(x).gradient == pytest.approx(slopes, abs=1e-5)


def test_marked_coordinates_carry_their_jacobian():
    model, values = build(), MARKED | {"c": 0.3, "x0": 20.0}
    density = model.density(priors=True)
    x = density.position(values)
    steps = [[density.values(x + h)[n] - density.values(x - h)[n] for n in values] for h in 1e-6 * np.eye(5)]
    prior = sum(each.distribution.log_density(values[each.name])[0] for each in model.parameters)
    prior += np.linalg.slogdet(np.array(steps) / 2e-6)[1]
    assert density.values_and_log_priors(x[None])[1][0] == pytest.approx(prior)
    assert density(x).log_density == pytest.approx(prior + model.log_likelihood(values)[0])


def test_later_rates_are_per_day_and_count_from_the_end_of_the_fit():
    later = observe(TIME, EXCESS, REGION, 20.0)
    rates = build(later.until(10.0)).rates(MARKED, later)
    assert rates.regional * 365.25 == pytest.approx([marked_rate(12), marked_rate(17)])
    assert rates.integral == pytest.approx([area(marked_rate, 10, t) for t in (12, 17, 20)])


@pytest.mark.parametrize(("values", "options"), [(MARKED, {}), (LINKED, {"regions": "zone", "max_magnitude": 7.0})])
def test_simulation_agrees_with_thinning(values, options):
    rng, model = np.random.default_rng(2), build(**options)
    batch = Batch.join(list(model.simulate([(values, 20_000)], 15 * 365.25, 1000, rng)))
    past = list(zip(TIME, EXCESS, REGION, strict=True))
    plain = [study_stress_release.thin(values, 20.0, 35.0, rng, past)[len(past) :] for _ in range(1500)]
    assert stats.ttest_ind(batch.sizes, [len(each) for each in plain], equal_var=False).pvalue > 0.01
    time, excess, _ = np.array([event for each in plain for event in each]).T
    assert stats.ks_2samp(batch.time / 365.25 + 20, time).pvalue > 0.01
    assert stats.ks_2samp(batch.magnitude - 5, excess).pvalue > 0.01
    capped = next(model.simulate([(values, 100)], 15 * 365.25, 1, rng))
    assert capped.sizes.max() == 1
    assert 0 < capped.capped.sum() <= capped.sizes.sum()


def test_regions_that_differ_only_in_punctuation_are_not_merged():
    with pytest.raises(InputError, match="differ only in punctuation"):
        build(observe(TIME, EXCESS, np.array(["A+", "A-", "A+", "B"]), 20.0), regions="zone")


def test_priors_that_allow_too_little_stress_are_refused():
    with pytest.raises(InputError, match="release more stress than there can be"):
        build(priors={"c": 0.01, "x0": Uniform(lower=0, upper=2)})


def test_start_meets_the_constraint_when_the_usual_one_would_not():
    model = build(priors={"x0": 0.1})
    assert model.log_likelihood({each.name: each.first_guess() for each in model.parameters})[0] > -np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regions": "zone", "marks": "limited"}, "no marks"),
        ({"regions": "depth"}, "column of labels"),
        ({"transfer": False}, "between regions"),
        ({"start_shifts": [-5]}, "years after"),
        ({"max_magnitude": 8}, "is for marks"),
    ],
)
def test_options_that_contradict_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        ensemble.load_job({"model": {"name": "stress-release"} | options})


@pytest.mark.reference
def test_north_china_maxima_are_those_of_ptprocess(reference):
    catalog = dict(path=reference / "reference/north-china.csv", time_unit="years", min_magnitude=0, start=0, end=517)
    single = fitted(catalog, name="stress-release", marks="none")
    assert [float(single[name]) for name in "abc"] == pytest.approx([-2.46157, 0.011281, 0.85058], rel=0.005)
    linked = [fitted(catalog, name="stress-release", regions="region", transfer=each) for each in (False, True)]
    found = [float(each["log_likelihood"]) for each in (single, *linked)]
    assert found == pytest.approx([-195.8677, -272.2614, -266.4911], abs=0.001)


def test_corinth_gives_the_posterior_and_evidence_of_importance_sampling(client, command, tmp_path):
    settings = {"fit.draws": 2000, "forecast.catalogs": 5000}
    stress, poisson = (
        ensemble.run(ensemble.load_job(ROOT / f"jobs/{name}.toml", settings), tmp_path / name, client=client)
        for name in ("corinth", "corinth-poisson")
    )
    moments = dict(a=(-2.373, 1.144), b=(0.016, 0.012), c=(0.979, 0.815), gamma=(2.971, 0.613), x0=(58.2, 26.8))
    for name, (mean, sd) in moments.items():
        draws = stress["posterior"][name]
        assert (float(draws.mean()), float(draws.std())) == pytest.approx((mean, sd), abs=0.1 * sd)
        assert draws.attrs["r_hat"] <= 1.01
    assert float(poisson["posterior"]["a"].mean()) == pytest.approx(-1.1431, abs=0.02)
    assert float(stress["evidence"]["log_evidence"]) == pytest.approx(-42.642, abs=0.03)
    assert float(poisson["evidence"]["log_evidence"]) == pytest.approx(-42.907, abs=0.03)
    sentence = command("compare", stress.path, poisson.path)[1].partition("corinth-poisson is ")[2]
    assert float(sentence.partition(":")[0]) == pytest.approx(1.303, rel=0.03)
    # Each wait's integral in closed form: the rate is exp(a + b (x0 + c t - S)), with S constant between events.
    a, b, c, x0 = (float(stress["posterior"][name].median()) for name in ("a", "b", "c", "x0"))
    events = pd.read_csv(ROOT / "data/corinth.csv", parse_dates=["date"])
    years = np.append(0, (events.date - pd.Timestamp("1945-01-01")).dt.days / 365.25)
    released = np.append(0, np.cumsum(10 ** (0.75 * (events.magnitude - 5))))[:-1]
    waits = np.exp(a + b * (x0 - released)) * np.diff(np.exp(b * c * years)) / (b * c)
    assert np.diff(stress["residuals"]["rescaled_time"]) == pytest.approx(waits, rel=1e-3)
    assert stress["residuals"].attrs["ks_p_value"] == pytest.approx(0.21, abs=0.025)
    risk = stress["risk"].squeeze()
    assert risk["intensity"].integrate("magnitude").values == pytest.approx(risk["plug_in"].values, rel=0.005)
    assert risk["shifted"].sel(time=slice(None, "1949")).isnull().all()
    report = stress.report().read_text()
    assert all(title in report for title in ("Sensitivity to the start", "Epicentres", "Posterior means"))
    assert f"{float(stress['posterior']['gamma'].mean()):.4g}" in report
    (bars,) = stress.plot.intensity().traverse(specs=[hv.Segments])
    assert bars["magnitude"].tolist() == events.magnitude.tolist()


def test_linked_regions_have_residuals_though_the_first_event_is_in_only_one_of_them(client, tmp_path):
    events = pd.read_csv(ROOT / "data/corinth.csv")
    events["side"] = np.where(events.longitude < 22.24, "west", "east")
    job = {
        "catalog": {"min_magnitude": 5, "start": "1945-01-01", "end": "2004-01-01"},
        "model": {"name": "stress-release", "regions": "side"},
        "priors": {"b_west": 0, "b_east": 0} | {f"c_{i}_{j}": 0 for i in ("west", "east") for j in ("west", "east")},
        "fit": {"method": "mle"},
    }
    free = ensemble.run(job | {"priors": {}}, tmp_path / "free.zarr", catalog=events, client=client)
    assert (np.diff(free["residuals"]["rescaled_time"]) > 0).all()
    # Without loading, each region is a Poisson process at its mean rate, and the two rates add up.
    residuals = ensemble.run(job, tmp_path / "constant.zarr", catalog=events, client=client)["residuals"]
    time = residuals["time"].to_numpy()
    assert len(time) == 1 + len(events)
    share_of_window = (time - np.datetime64("1945-01-01")) / (np.datetime64("2004-01-01") - np.datetime64("1945-01-01"))
    np.testing.assert_allclose(residuals["rescaled_time"], len(events) * share_of_window, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("fixed", [{}, {"priors.x0": 0}])
def test_corinths_maximum_is_the_global_one_in_a_corner_of_the_constraint(fixed):
    model = study_starts.model_of("corinth", fixed)
    found = maximum_likelihood(model, find_mode(model).values)
    assert float(found["log_likelihood"]) == pytest.approx(-34.283, abs=5e-4)
    assert [float(found[name]) for name in ("a", "b", "c", "gamma")] == pytest.approx(
        [-1.8, 0.096, 0.719, 2.55], rel=3e-3
    )
    assert float(found["x0"]) == 0
    assert np.isnan(found["c_standard_error"])
    assert 0 < found["b_standard_error"] < 0.1


@pytest.mark.parametrize(
    ("seed", "options", "priors"),
    [
        (0, {}, {}),
        (1, {}, {}),
        (2, {}, {"x0": 30.0}),
        (3, {}, {"a": -2.0, "c": 2.0}),
        (4, {"marks": "exponential"}, {}),
    ],
)
def test_no_dispersed_start_finds_a_higher_maximum(seed, options, priors):
    ours, others = study_starts.of_likelihood(build(evidence.poisson_catalog(seed), priors, **options), starts=3)
    assert ours - 1 < others.max() < ours + 1e-4


def test_no_stress_at_the_start_is_refused_only_if_an_event_needs_some():
    with pytest.raises(InputError, match="release more stress than there can be"):
        build(observe([0.0, 5.0], [0.2, 0.1], [1, 1], 20.0), {"x0": 0})


@pytest.mark.parametrize("options", [{}, {"marks": "none"}, {"regions": "zone"}])
def test_default_priors_know_nothing_of_the_events(options):
    other = observe(np.linspace(1, 19, 40), np.linspace(0, 2, 40), np.resize(REGION, 40), 20.0)
    one, two = ([each.prior for each in build(data, **options).parameters] for data in (None, other))
    assert one == two


@pytest.mark.parametrize("form", ["marked", "times only"])
@pytest.mark.slow
def test_bayes_factor_finds_strong_stress_release_and_none_in_poisson_catalogs(form):
    without = evidence.log_bayes_factors(evidence.poisson_catalog, form, 5)
    assert np.median(without) < 0
    assert (without > np.log(3)).sum() <= 1
    assert evidence.log_bayes_factors(evidence.strong_catalog, form, 1) > np.log(100)


def test_each_linked_region_has_its_own_forecast():
    events = pd.read_csv(ROOT / "data/corinth.csv")
    events["side"] = np.where(events.longitude < 22.35, "west", "east")
    job = {
        "catalog": {"min_magnitude": 5, "start": "1945-01-01", "end": "2004-01-01"},
        "model": {"name": "stress-release", "regions": "side", "transfer": False},
        "priors": {"c_east_east": 0, "c_west_west": 0, "b_east": 0, "b_west": 0.02},
        "fit": {"method": "mle"},
        "forecast": {"horizons": ["2y", "5y"], "magnitudes": [5, 5.5], "catalogs": 10_000},
    }
    result = run_here("linked", ensemble.load_job(job), events)
    forecast = result["forecast"]
    # Without release each region is a Poisson process, whose integral over the fit is its number of events.
    east, west = ((events.side == side).sum() for side in ("east", "west"))
    means = np.array([east * 5 / 59, west * np.expm1(0.1) / -np.expm1(-0.02 * 59)])
    assert forecast["region"].values.tolist() == ["east", "west"]
    assert forecast["region_probability"].values[:, 1, 0] == pytest.approx(-np.expm1(-means), abs=0.015)
    assert forecast["region_expected_count"].sum("region").values == pytest.approx(forecast["expected_count"].values)
    assert "The forecast by region" in result.report().read_text()


@pytest.mark.parametrize(("time", "excess"), [([1.0], [0.3]), ([1.0, 2.0, 4.0], [0.0, 0.0, 0.0])])
def test_a_likelihood_without_a_maximum_has_not_converged(time, excess):
    model = build(observe(time, excess, np.ones(len(time)), 5.0, step=0.1))
    assert not maximum_likelihood(model, find_mode(model).values).attrs["converged"]
