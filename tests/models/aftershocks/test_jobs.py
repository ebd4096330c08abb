"""`aftershocks` as users meet it: in jobs, from Python and as a command."""

import json
import math
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ensemble
from ensemble.bundled import DATA
from ensemble.catalog.region import distances
from ensemble.job.resolve import resolve
from ensemble.job.sequence import resolve_sequence
from ensemble.models.aftershocks.covariates import NAMES
from ensemble.models.aftershocks.sequence_source import area_radius
from ensemble.report import advisory
from ensemble.stages.models import roles_of
from ensemble.stages.models.learned_priors import read_priors
from tests.exports.usgs_specification import assert_follows_the_specification
from tests.models.aftershocks.world import NEPAL, asia, run, world

FORECAST = {"catalogs": 6000, "horizons": ["1d", "7d"], "cell": 0.25}
QUICK = {"fit": {"draws": 200}, "forecast": {"catalogs": 2000, "horizons": ["1d"], "cell": 1}}


@pytest.fixture(scope="module")
def nepal(tmp_path_factory):
    path = tmp_path_factory.mktemp("nepal") / "s.zarr"
    return run(path, asia(), NEPAL, forecast=FORECAST, score={"end": "2015-05-05T06:11:26Z"})


def lone(longitude=84.7, latitude=28.2, magnitude=7.8, **more):
    row = {"time": "2015-04-25T06:11:26Z", "longitude": longitude, "latitude": latitude, "depth": 10, "mag": magnitude}
    return pd.DataFrame([row | more])


def test_the_zone_is_the_usgss_and_the_table_counts_the_kept_events_in_it(nepal):
    sequence, events = nepal.summary()["sequence"], nepal["simulations"].compute()
    assert sequence["zone_radius"] == pytest.approx(145.2112, abs=1e-4)
    assert distances(sequence["zone_longitude"], sequence["zone_latitude"], 85.466399, 27.829508) < 8
    apart = distances(
        events["longitude"].values, events["latitude"].values, sequence["zone_longitude"], sequence["zone_latitude"]
    )
    catalog = np.repeat(np.arange(6000), events["event_count"].values)
    assert 0.01 < (apart > 145.2112).mean() < 0.3

    def counts(magnitude):
        return np.bincount(catalog[(apart <= 145.2112) & (events["magnitude"].values >= magnitude)], minlength=6000)

    week = nepal["forecast"].sel(horizon="7d")
    assert (week["count"].sel(magnitude=5).values == counts(5)).all()
    assert week["larger_probability"].item() == (counts(7.8) > 0).mean()
    assert nepal.chance(5).probability == week["probability"].sel(magnitude=5).item()
    # Below the threshold of 4.5, b is 0.9, give or take 0.25.
    assert week["expected_count"].sel(magnitude=3).item() == pytest.approx(
        10 ** (0.9 * 1.5) * math.exp((0.25 * 1.5 * math.log(10)) ** 2 / 2) * counts(4.5).mean(), rel=0.12
    )
    assert (week["count"].diff("magnitude") <= 0).all()
    assert (nepal["forecast"]["count"].diff("horizon") >= 0).all()
    assert [row["extrapolated"] for row in nepal.summary()["forecast"]["rows"][:3]] == [True, True, False]


def test_the_maps_add_up_to_the_simulated_events(nepal):
    magnitudes, week = nepal["simulations"]["magnitude"].values, nepal["forecast"].sel(horizon="7d")
    for level in (5, 6):
        assert week["cell_rate"].sel(magnitude=level).sum().compute() == pytest.approx(
            (magnitudes >= level).sum() / 6000, rel=0.08
        )
    assert (week["cell_probability"].diff("magnitude") <= 0).all()
    assert (week["cell_probability"] <= week["cell_rate"]).all()


def test_it_converges_scores_the_week_that_followed_and_beats_a_uniform_area(nepal):
    summary = nepal.summary()
    assert not summary["warnings"]
    assert 0.4 < summary["score"]["expected_events"] / summary["score"]["events"] < 2.5
    assert summary["score"]["spatial"] > 1 - math.log(math.pi * 270**2)


def test_the_same_bits_come_from_a_cluster_and_from_a_stored_fit(nepal, client, tmp_path):
    elsewhere = run(tmp_path / "s.zarr", asia(), NEPAL, forecast=FORECAST, client=client)
    stored = ensemble.open(nepal.path).forecast(**FORECAST, workers=1, progress=False)
    xr.testing.assert_equal(elsewhere["posterior"], nepal["posterior"])
    for other in (elsewhere, stored):
        xr.testing.assert_equal(other["forecast"], nepal["forecast"])


def test_a_longer_run_begins_with_the_shorter_one(nepal, tmp_path):
    shorter = run(tmp_path / "s.zarr", asia(), NEPAL, forecast=FORECAST | {"catalogs": 5130})
    assert (shorter["forecast"]["count"].values == nepal["forecast"]["count"].values[:5130]).all()


def test_events_after_the_issue_change_nothing(nepal, tmp_path):
    cut = asia().take(asia().time < np.datetime64("2015-04-28T06:11:26"))
    xr.testing.assert_equal(run(tmp_path / "s.zarr", cut, NEPAL)["posterior"], nepal["posterior"])


def test_exports_and_netcdf_work(nepal, tmp_path):
    document = json.loads(nepal.export("usgs-json", tmp_path / "f.json").read_text())
    assert_follows_the_specification(document)
    assert document["forecast"][1]["aboveMainshockMag"]["probability"] == nepal["forecast"]["larger_probability"][1]
    assert document["observations"][2] == {"magnitude": 5, "count": pytest.approx(17, abs=6)}
    for name in ("csv", "netcdf", "geojson", "csep-catalogs", "csep-grid"):
        assert nepal.export(name, tmp_path / name).stat().st_size
    nepal.tree.to_netcdf(tmp_path / "all.nc")


@pytest.mark.parametrize("place", [(84.7, 28.2), (179.99, -17.0), (-30.0, 88.0), (20.0, -25.0)])
def test_a_lone_mainshock_anywhere_has_about_a_hundredth_chance_of_a_larger_one_within_a_day(tmp_path, place):
    tables = QUICK | {"forecast": {"catalogs": 5000, "horizons": ["1d"], "cell": 1}}
    result = run(tmp_path / "s.zarr", lone(*place), {"end": "2015-04-25T06:31:26Z"}, **tables)
    probability = result["forecast"]["probability"].values[0]
    assert 0.001 < result["forecast"]["larger_probability"].item() < 0.025
    assert 0.9 < probability[0] >= probability[1] > probability[2] > probability[3] > probability[4] > 0


def test_the_forecast_moves_from_the_prior_to_the_sequences_own_productivity(tmp_path):
    def expected(count):
        rng = np.random.default_rng(count)
        rows = {"time": pd.Timestamp("2015-04-25T06:11:26Z") + pd.to_timedelta(np.geomspace(0.03, 2, count), "D")}
        rows |= {"longitude": rng.normal(84.7, 0.2, count), "latitude": rng.normal(28.2, 0.2, count)}
        rows["mag"] = 4.5 + np.floor(rng.exponential(4, count)) / 10
        events = [lone(magnitude=7.5), pd.DataFrame(rows)]
        return run(tmp_path / f"{count}.zarr", events, {"min_magnitude": 4.5}, **QUICK).chance(4.5).expected_count

    # As many events come in each doubling of time, so the next day should have count * log(3 / 2) / log(2 / 0.03).
    assert expected(200) == pytest.approx(19, rel=0.5)
    assert expected(8) == pytest.approx(0.8, rel=0.8)


def test_a_file_that_lags_is_not_taken_for_a_sequence_that_has_stopped(tmp_path):
    events = world("2010", 130, 150)
    limits = {"mainshock": "2011-03-11T05:46:24Z", "end": "2011-03-11T12:00Z", "gaps": []}
    lagging = events.take(events.time < np.datetime64("2011-03-11T09:00"))
    whole, late = (run(tmp_path / f"{len(each)}.zarr", each, limits, **QUICK) for each in (events, lagging))
    assert late["posterior"]["lag"].median().item() == pytest.approx(3 / 24, rel=0.1)
    assert late.chance(5).expected_count == pytest.approx(whole.chance(5).expected_count, rel=0.4)


def test_a_job_can_fix_a_parameter_or_give_it_a_normal_prior(tmp_path):
    priors = {"p": 0.9, "productivity": {"distribution": "normal", "mean": -1.0, "sd": 0.05}}
    posterior = run(tmp_path / "s.zarr", lone(), {}, priors=priors)["posterior"]
    assert (posterior["p"] == 0.9).all()
    assert (posterior["productivity"].mean(), posterior["productivity"].std()) == pytest.approx((-1, 0.05), abs=0.005)


@pytest.mark.parametrize(("magnitude", "is_warned"), [(5.0, False), (4.0, True)])
def test_a_mainshock_far_below_those_of_the_priors_gets_a_warning(tmp_path, magnitude, is_warned):
    warnings = run(tmp_path / "s.zarr", lone(magnitude=magnitude), {}, fit={"draws": 10}).summary()["warnings"]
    assert any("far smaller" in each for each in warnings) == is_warned


def test_several_priors_move_the_others_by_their_joint_regression(tmp_path):
    usual = run(tmp_path / "usual.zarr", lone(), {}, fit={"draws": 10})["sequence"]
    mean, covariance, given = usual["prior_mean"].values, usual["prior_covariance"].values, [5, 7]
    values = mean[given] + 2 * np.sqrt(covariance.diagonal()[given])
    priors = {"b_value": values[0], "mu": math.exp(values[1])}
    moved = run(tmp_path / "moved.zarr", lone(), {}, priors=priors, fit={"draws": 10})["sequence"]
    slopes = covariance[:, given] @ np.linalg.inv(covariance[np.ix_(given, given)])
    assert moved["prior_mean"].values == pytest.approx(mean + slopes @ (values - mean[given]))
    assert moved["prior_covariance"].values == pytest.approx(covariance - slopes @ covariance[given], abs=1e-8)


def test_the_chance_of_a_larger_shock_hardly_depends_on_the_threshold(tmp_path):
    tables = QUICK | {"forecast": {"catalogs": 10_000, "horizons": ["7d"], "keep_catalogs": 0, "cell": 1}}
    high, low = (run(tmp_path / f"{m}.zarr", lone(magnitude=6.0), {"min_magnitude": m}, **tables) for m in (4.5, 2.5))
    assert 0.5 < low["forecast"]["larger_probability"].item() / high["forecast"]["larger_probability"].item() < 3


def prior_of(events, **catalog):
    """The means and standard deviations, by name."""
    job = ensemble.load_job({"catalog": catalog, "model": {"name": "aftershocks"}})
    resolved = resolve(job, events)
    mean, covariance = roles_of(resolved.job.model, {}).build(resolved.observations).prior
    return pd.Series(mean, NAMES), pd.Series(np.sqrt(covariance.diagonal()), NAMES)


def test_the_prior_of_the_background_is_the_files_own_rate_and_is_wide_without_one():
    rng, usual, shares = np.random.default_rng(0), prior_of(lone()), []
    for per_year in (2, 20):
        days = rng.uniform(0, 20 * 365.25, 20 * per_year)
        times = pd.Timestamp(NEPAL["mainshock"]) - pd.to_timedelta(days, "D")
        earlier = pd.DataFrame({"time": times, "longitude": 84.0, "latitude": 28.0, "mag": 5.2})
        mean, sd = prior_of([earlier, lone()], min_magnitude=4.5)
        shares.append(math.exp(mean["mu"]) / (per_year / 365.25))
        assert sd["mu"] < 0.5 * usual[1]["mu"]
    # The rest of that rate is put down to triggering. How much is learned, and is the same for any rate.
    assert 1 / 3 < shares[0] < 1
    assert shares[1] == pytest.approx(shares[0], rel=0.15)


def test_a_history_of_only_larger_events_is_taken_neither_for_a_low_b_value_nor_for_a_quiet_place():
    events = asia().take(asia().time < np.datetime64("2015-04-25T06:12"))
    mean, _ = prior_of(events, mainshock=NEPAL["mainshock"], min_magnitude=3.7)
    assert mean[["low_b_value", "b_value"]].values == pytest.approx([1, 1], abs=0.4)
    assert mean["mu"] == pytest.approx(prior_of(lone(), min_magnitude=3.7)[0]["mu"], abs=0.1)


def test_similar_sequences_are_the_nearest_that_had_ended(nepal):
    similar, past = nepal["similar_sequences"], read_priors(None).priors.past
    mainshock = nepal["sequence"]
    place = mainshock["mainshock_longitude"].item(), mainshock["mainshock_latitude"].item()
    depths = 110 * np.log((20 + past.depth) / (20 + mainshock["mainshock_depth"].item()))
    apart = np.hypot(distances(past.longitude, past.latitude, *place), depths)
    ended = past.time + past.days * np.timedelta64(86400, "s") <= np.datetime64("2015-04-25T06:11")
    assert apart[~ended].min() < 1
    assert similar["distance"].values == pytest.approx(np.sort(apart[ended])[:30], rel=0.002)


def test_a_better_network_elsewhere_and_a_second_solution_of_the_mainshock_are_not_used(tmp_path):
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2015-04-24T00:00Z") - pd.to_timedelta(rng.uniform(0, 20, 200), "D")
    sizes = 2.5 + np.floor(rng.exponential(4.3, 200)) / 10
    elsewhere = pd.DataFrame({"time": times, "longitude": 91.0, "latitude": rng.normal(27, 0.1, 200), "mag": sizes})
    both = pd.concat([lone(magnitude=7.0), lone(84.8, 28.1, 6.9, time="2015-04-25T06:11:28Z")])
    summary = run(tmp_path / "s.zarr", [both, elsewhere], {}, fit={"draws": 10}).summary()
    assert summary["catalog"]["min_magnitude"] == 4.5
    assert (summary["sequence"]["aftershocks"], summary["catalog"]["left_out"]["the mainshock again"]) == (0, 1)


@pytest.mark.parametrize(
    ("events", "catalog", "tables", "message"),
    [
        (
            lone(),
            {"mainshock": "2015-04-25T08:11:26Z"},
            {},
            "no event lies within a minute.*M 7.8 at 2015-04-25T06:11:26",
        ),
        (lone(id="us1"), {"mainshock": "us2"}, {}, "no event has the id 'us2'"),
        (lone(), {"end": "2015-04-25"}, {}, "no event is before end"),
        (lone(), {"min_magnitude": 8}, {}, "above the mainshock"),
        (lone(), {"start": "2015-01-01"}, {}, "Set catalog.mainshock"),
        (lone(magnitude=7.0)[["time", "mag"]], {}, {}, "needs epicentres and magnitudes"),
        (lone(), {}, {"fit": {"method": "mle"}}, "no maximum-likelihood form"),
        (lone(), {}, {"priors": {"size": {"distribution": "uniform", "lower": 1, "upper": 2}}}, "lognormal"),
        (lone(), {}, {"priors": {"k": 1}}, "unknown parameter 'k'"),
        (lone(), {}, {"forecast": {"magnitudes": [0]}}, "says nothing"),
        (lone(), {"mainshock": "2015-04-25T06:11:26Z"}, {"model": "etas"}, "is for the models"),
        (lone(), {}, {"model": {"name": "aftershocks", "learned": "nowhere.zarr"}}, "holds no priors"),
        (
            lone(),
            {},
            {"model": {"name": "aftershocks", "zone": {"center": [28, 85], "radius_km": 50}}},
            "longitude, latitude",
        ),
    ],
)
def test_bad_input_gets_its_cause_and_remedy(tmp_path, events, catalog, tables, message):
    with pytest.raises(ensemble.InputError, match=message):
        run(tmp_path / "s.zarr", events, catalog, **tables)
    assert not (tmp_path / "s.zarr").exists()


def test_the_command_finds_a_mainshock_by_its_id_and_its_report_opens_with_the_advisory(command, tmp_path):
    file = tmp_path / "live.csv"
    pd.concat([lone(id="12345"), lone(84.9, 28.1, 5.4, time="2015-04-25T06:20:00Z", id="12346")]).to_csv(
        file, index=False
    )
    small = "--set=forecast.catalogs=1000", "--set=forecast.cell=0.5", "--workers=1"
    code, out, _ = command(
        "aftershocks", file, "--mainshock=12345", "--end=2015-04-25T06:31:26Z", "-o", tmp_path / "s.zarr", *small
    )
    assert code == 0
    result, page = ensemble.open(tmp_path / "s.zarr"), (tmp_path / "s.html").read_text().partition("<body>")[2]
    assert result["forecast"]["horizon_days"].values.tolist() == [1, 7, 30, 365]
    assert result["forecast"]["magnitude"].values.tolist() == [3, 4, 5, 6, 7]
    assert "shaking" in result.tree
    assert "M ≥ 3*" in out
    parts = (
        "A magnitude 7.8 earthquake struck on 25 April 2015, 06:11 UTC (11:56 local time)",
        "In the 20 minutes since, one aftershock",
        "7 days, from 25 April 2015, 06:31 UTC (12:16 local time) to 2 May 2015, 06:31 UTC (12:16 local time)",
        "could do damage",
    )
    parts += (
        "are likely there in that time",
        "<svg",
        "Extrapolated",
        "<h3>Where",
        "The sequence so far",
        "Beside similar sequences",
    )
    places = [page.index(each) for each in parts]
    assert places == sorted(places)
    assert (
        "ensemble aftershocks" in command("forecast", file, "-o", tmp_path / "f.zarr", "--set=forecast.cell=0.00001")[1]
    )


@pytest.mark.reference
def test_the_file_of_6_july_2019_gives_a_range_that_holds_what_happened(reference, tmp_path):
    events = ensemble.read_catalog(reference / "reference/scsn-as-of-2019-07-06.catalog.gz")
    tables = {"forecast": {"catalogs": 2000, "horizons": ["7d"], "magnitudes": [4], "cell": 0.5}}
    summary = run(tmp_path / "s.zarr", events, {"end": "2019-07-06T23:00Z"}, **tables).summary()
    later = ensemble.read_catalog(reference / "reference/scsn-1932-2019.csv.gz").to_dataframe()
    happened = len(
        later.query("'2019-07-06T23:00' <= time < '2019-07-13T23:00' and magnitude >= 3.995 and latitude > 35")
    )
    (warning,), (row,) = summary["warnings"], summary["forecast"]["rows"]
    assert "stops at 2019-07-06 07:17" in warning
    assert row["count_lower"] <= happened <= row["count_upper"] < 10 * happened


def test_chains_converge_where_a_high_completeness_and_a_fast_decay_form_a_curved_tail():
    keys = {"mainshock": "2010-04-04T22:40:42", "end": "2010-04-11T22:40:42", "progress": False}
    with warnings.catch_warnings(record=True, action="always") as raised:
        ensemble.fit(DATA / "socal-usgs.csv", "aftershocks", **keys)
    assert not any("NOT CONVERGED" in str(each.message) for each in raised)


def north_of_the_mainshock(*events):
    """An M 7.8, and events at (hours after it, km north of it, magnitude)."""
    rows = [
        lone(
            latitude=28.2 + km / 111.195, magnitude=size, time=pd.Timestamp(NEPAL["mainshock"]) + pd.Timedelta(hours=h)
        )
        for h, km, size in sorted([(0, 0, 7.8), *events])
    ]
    return pd.concat(rows)


def test_events_just_beyond_the_area_are_neither_fitted_nor_scored(tmp_path):
    """The region is a polygon round the area's circle, so there is a thin ring between them."""
    radius = area_radius(7.8, 4.5)
    inside = [(hours, 20, 5.0) for hours in (1, 2, 3, 30)] + [(4, 0.999 * radius, 5.0)]
    events = north_of_the_mainshock(*inside, (5, 1.001 * radius, 5.0), (31, 1.001 * radius, 5.0))
    catalog = {"min_magnitude": 4.5, "end": "2015-04-26T06:11:26Z"}
    result = run(tmp_path / "s.zarr", events, catalog, score={"end": "2015-04-27T06:11:26Z"}, **QUICK)
    assert result.summary()["catalog"]["left_out"]["outside the sequence's area"] == 1
    assert (result["residuals"].sizes["event"], result["score"]["events"].item()) == (5, 1)


@pytest.mark.parametrize(("earlier", "is_doubted"), [([], True), ([(-100, 900, 5.0)], False)])
def test_a_file_that_opens_with_a_burst_may_lack_its_mainshock(earlier, is_doubted):
    events = north_of_the_mainshock(*earlier, *((-0.1 * n, 10, 6.5) for n in range(1, 6)))
    doubts = resolve(ensemble.load_job({"model": {"name": "aftershocks"}}), events).observations.doubts
    assert any("begin inside a sequence: it opens with 5 events" in each for each in doubts) == is_doubted


def test_the_command_points_out_a_later_shock_elsewhere_unless_the_mainshock_is_named(tmp_path):
    north_of_the_mainshock((400, 1000, 6.0), (401, 1000, 5.0)).to_csv(file := tmp_path / "events.csv", index=False)
    keys = {"catalog.path": file}
    with pytest.warns(ensemble.EnsembleWarning, match="A later M 6 .* --mainshock 2015-05-11T22:11:26Z"):
        resolve_sequence(keys)
    with warnings.catch_warnings(action="error"):
        resolve_sequence(keys | {"catalog.mainshock": NEPAL["mainshock"]})
        resolve_sequence(keys | {"catalog.end": "2015-05-01"})


def test_the_command_points_out_a_larger_shock_of_the_last_month_that_it_passed_over(tmp_path):
    north_of_the_mainshock((600, 1000, 6.8), (601, 1000, 5.0)).to_csv(file := tmp_path / "events.csv", index=False)
    with pytest.warns(ensemble.EnsembleWarning, match="for the M 6.8 .* An earlier M 7.8 .* --mainshock 2015-04-25T06"):
        resolve_sequence({"catalog.path": file})


def test_the_advisory_says_where_the_circle_is_if_not_at_the_epicentre(nepal):
    summary = nepal.summary()
    sequence = summary["sequence"]
    centre = f"{sequence['zone_latitude']:.2f}°N {sequence['zone_longitude']:.2f}°E"
    assert f"km from the epicentre, at {centre}. That is" in advisory.Advisory(summary).paragraphs()[0]
    sequence |= {"zone_longitude": sequence["mainshock_longitude"], "zone_latitude": sequence["mainshock_latitude"]}
    assert "from the epicentre" not in advisory.Advisory(summary).paragraphs()[0]


def test_the_advisorys_time_frame_changes_at_26_and_343_days_as_the_usgss_does():
    assert [advisory.advisory_days(days) for days in (0.01, 25.9, 26, 342.9, 343)] == [7, 7, 30, 30, 365]
