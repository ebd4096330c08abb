"""Plans and the traffic light, from the bundled example as an operator would use it."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import ensemble
from ensemble.bundled import DATA, ROOT
from ensemble.core.batch import Batch
from ensemble.job.resolve import resolve
from ensemble.report.advisory import Advisory
from ensemble.shaking import induced
from tests.studies import simulated_well

JOB = ROOT / "jobs" / "simulated-well.toml"
QUIET = {"workers": 1, "progress": False}
SMALL = {"model.name": "temporal-etas", "fit.draws": 100, "forecast.catalogs": 1000, "forecast.keep_catalogs": 1000}

pytestmark = pytest.mark.filterwarnings("ignore:THE CHAINS HAVE NOT")


def flow_of(times, rates):
    return pd.DataFrame({"time (min)": times, "flow (L/s)": rates})


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return ensemble.run(ensemble.load_job(JOB, SMALL), tmp_path_factory.mktemp("well") / "well.zarr", **QUIET)


def test_the_fit_finds_the_flow_and_the_examples_truth(result):
    summary = result.summary()
    for name in ("branching_ratio", "b_value", "injection_productivity", "injection_delay", "injection_tail"):
        assert summary["parameters"][name]["lower"] < simulated_well.TRUTH[name] < summary["parameters"][name]["upper"]
    assert "The flow accounts for at least" in summary["advisory"][0]


def test_less_flow_gives_fewer_events_and_a_lower_chance(result):
    day = result["plans"].sel(horizon="1d")
    assert day["plan"].values.tolist() == ["go on", "halve", "shut in now"]
    assert day["volume"].values == pytest.approx(86.4 * np.array([55, 27.5, 0]))  # a day of so many L/s
    assert (np.diff(day["expected_count"]) < 0).all()
    assert (np.diff(day["probability"].sel(light="amber")) < 0).all()


def test_the_light_and_the_largest_magnitude_are_those_of_the_simulated_catalogs(result):
    kept, own = result["simulations"].compute(), result["plans"].sel(plan="go on", horizon="1d")
    counts = result["forecast"]["count"].sel(horizon="1d").to_numpy()
    catalog, magnitude = np.repeat(np.arange(1000), counts[:, 0]), kept["magnitude"].to_numpy()
    assert float(own["expected_count"]) == counts[:, 0].mean()
    largest = pd.Series(magnitude).groupby(catalog).max()
    assert float(own["largest_magnitude"].sel(quantile=0.5)) == pytest.approx(largest.median(), abs=0.01)

    def chance_of(level, km, vs30):
        mean = induced.atkinson_2015(magnitude.astype(float), np.hypot(km, float(own["depth"])))
        quiet = stats.norm.logcdf(np.log(level), mean + induced.amplification(np.array(vs30)), 0.33 * np.log(10))
        return 1 - np.exp(np.bincount(catalog, quiet)).mean()

    village = float(own["site_probability"].sel(light="amber", site="Village"))
    assert village == pytest.approx(chance_of(0.2, 1.7, 400.0), abs=0.03)
    by_magnitude = (largest >= 2.5 - 1e-6).mean()
    assert max(village, by_magnitude) < float(own["probability"].sel(light="amber")) < village + by_magnitude


def test_the_advisory_says_if_a_light_has_already_been_reached(result):
    summary, events = result.summary(), pd.read_csv(JOB.parents[1] / "data/simulated-well-events.csv", comment="#")
    largest = events["Magnitude"][events["Time (min)"] < 5760].max()
    for amber, red, light in (largest - 1, largest, "red"), (largest, 9.0, "amber"), (largest + 0.1, 9.0, None):
        summary["plans"]["lights"] = {
            "amber": {"magnitude": amber, "pgv": None},
            "red": {"magnitude": red, "pgv": None},
        }
        said = re.findall(r"magnitude (\S+) has already reached (\w+)", " ".join(Advisory(summary).paragraphs()))
        assert said == ([(f"{largest:g}", light)] if light else [])


def test_the_ground_motion_is_atkinsons():
    """By hand from her equation: at M 3 and 5 km; and at M 5 above the source, where it saturates."""
    median = np.exp(induced.atkinson_2015(np.array([3.0, 5.0]), np.array([5.0, 0.0])))
    assert median == pytest.approx([0.1245, 36.5], rel=0.01)


def test_sites_share_an_events_own_term():
    sites = induced.NearSites(np.zeros(2), np.zeros(2), np.zeros(2), 5.0, (0.0, 0.0))
    ones, blank = np.ones(20_000), np.full(20_000, np.nan)
    batch = Batch(ones.astype(int), ones < 0, ones / 2, blank, blank, 3 * ones, ones.astype(np.int8))
    reached = sites.reached(batch, np.array([0.4, 1.0]), np.array([0.1245]), np.random.default_rng(0))
    assert not reached[:, 0].any()
    both = 1 / 4 + np.arcsin(0.19**2 / (0.19**2 + 0.27**2)) / (2 * np.pi)
    assert reached[:, 1, 0].all(axis=1).mean() == pytest.approx(both, abs=0.01)


def test_a_plan_from_a_file_is_the_same_as_its_factor_without_a_refit(result):
    plans = {"slow": {"injection": flow_of([5000, 7300], [27.5, 27.5])}}
    other = ensemble.open(result.path).forecast(
        horizons=["6h", "1d"], catalogs=1000, injection=flow_of([5760], [0]), plans=plans, **QUIET
    )
    assert_array_equal(other["posterior"]["injection_tail"], result["posterior"]["injection_tail"])
    stopped, halved = (result["plans"]["count_quantile"].sel(plan=name) for name in ("shut in now", "halve"))
    assert_array_equal(other["forecast"]["count_quantile"].isel(magnitude=0), stopped)
    assert_array_equal(other["plans"]["count_quantile"].sel(plan="slow"), halved)


@pytest.mark.slow
def test_workers_give_the_same_bits(result, client, tmp_path):
    again = ensemble.run(ensemble.load_job(JOB, SMALL), tmp_path / "again.zarr", client=client, progress=False)
    for group in ("posterior", "plans"):
        assert again[group].equals(result[group])


def test_the_report_opens_with_the_light_above_its_plot(result, tmp_path):
    page = result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    places = [
        page.index(each) for each in ("<h2>Traffic light", "shut in now", "Flow, events and", "<h2>What happened")
    ]
    assert places == sorted(places)
    assert len(result.plot.plans()) == 3


@pytest.mark.filterwarnings("ignore::ensemble.EnsembleWarning")
def test_etas_is_the_default_with_places_and_maps_the_cloud_about_the_well(tmp_path):
    settings = {"fit.method": "mle", "catalog.end": 2600, "forecast.catalogs": 200, "forecast.horizons": ["6h"]}
    fitted = ensemble.run(ensemble.load_job(JOB, settings), tmp_path / "etas.zarr", **QUIET)
    rate = fitted["forecast"]["cell_rate"][0, 0].compute()
    near = np.hypot(rate["longitude"], rate["latitude"]) * 111.2 < 0.5
    assert fitted.summary()["model"] == "etas"
    assert float(rate.sum()) == pytest.approx(float(fitted["forecast"]["expected_count"][0, 0]), rel=0.05)
    assert float(rate.where(near).sum() / rate.sum()) > 0.8


def resolved(**settings):
    return resolve(ensemble.load_job(JOB, {key.replace("__", "."): value for key, value in settings.items()}))


def test_default_horizons_stop_where_the_plan_does_unless_the_flow_is_held():
    keys = {"forecast__horizons": None, "catalog__injection": flow_of([0, 6200], [30, 30])}
    assert resolved(**keys).job.forecast.horizons == ("10min", "1h", "6h")
    assert resolved(**keys, catalog__hold_flow=True).job.forecast.horizons == ("6h", "1d", "7d")


def test_a_silence_is_a_gap_only_while_the_flow_goes_on():
    events = ensemble.read_catalog(DATA / "simulated-well-events.csv")
    events = events.take((events.time < 4500) | (events.time > 5200))
    for rates, gaps in ([30, 30, 30], 1), ([30, 0, 30], 0):
        keys = {"catalog.injection": flow_of([0, 4500, 5200], rates), "catalog.hold_flow": True}
        assert len(resolve(ensemble.load_job(JOB, keys), events).observations.gaps) == gaps


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"catalog__injection": flow_of([0, 6000], [30, 30])}, "ends at 6000 .* before the horizon of 1d does at 7200"),
        ({"catalog__injection": flow_of([0, 5000], [30, 30])}, "ends at 5000 .* before the catalog does"),
        ({"forecast__injection": flow_of([5760, 5800], [30, 30])}, "before the horizon of 1d"),
        ({"catalog__injection": "nowhere.csv"}, "nowhere.csv"),
        ({"catalog__injection": None}, "traffic_light needs a fit to the flow"),
        ({"model__name": "marked"}, "marked has no term for the flow"),
        ({"forecast__plans": {"slow": "slow.csv"}}, "give a factor on the flow"),
        ({"forecast__traffic_light__amber": 3.5}, "amber at 3.5 is not below red"),
        ({"forecast__traffic_light__amber": 0.2}, "below min_magnitude"),
        ({"forecast__traffic_light__sites": None}, "go together"),
        ({"forecast__traffic_light__sites": [{"name": "a", "longitude": 7, "latitude": 47}]}, "Set catalog.origin"),
    ],
)
def test_what_cannot_be_forecast_is_refused_before_the_fit(settings, message):
    with pytest.raises(ensemble.InputError, match=message):
        resolved(**settings)
