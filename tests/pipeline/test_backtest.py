import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ensemble
from ensemble.core.batch import DIRECT
from ensemble.forecast.blend import stacking_weights
from ensemble.forecast.tally import count_events
from ensemble.scoring import outcomes
from ensemble.scoring.csep import csep_quantiles
from ensemble.scoring.record import information_gains, r_scores
from tests import twins
from tests.models.test_etas import PLAIN, build
from tests.models.test_simulation import after_mainshock, simulate
from tests.stores import run_here
from tests.twins import BOX, TRUTH
from tests.twins_drift import DRIFT

CATALOG = twins.simulate_etas(TRUTH | {"k": 0.03}, 1500, np.random.default_rng(11), shocks=[6.0])
END, ISSUES = 1000.0, 100
AFTER_THE_RECORD = [{"start": 1500, "end": 9000}]


def job(model, **tables):
    catalog = {"time_unit": "days", "min_magnitude": 3, "region": list(BOX), "start": 0, "end": END}
    catalog["gaps"] = AFTER_THE_RECORD
    backtest = {"end": END + 5 * ISSUES, "horizon": "5d", "catalogs": 1000, "cell": 0.25, "magnitudes": [3, 4]}
    forecast = {"horizons": ["5d"], "catalogs": 2000, "cell": 0.25, "magnitudes": [3, 4], "keep_catalogs": 1500}
    usual = {"catalog": catalog, "model": model, "fit": {"method": "mle"}, "forecast": forecast, "backtest": backtest}
    return {name: usual.get(name, {}) | tables.get(name, {}) for name in usual | tables}


@pytest.fixture(scope="module")
def stores(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("backtests")
    models = {"etas": {"name": "etas"} | PLAIN, "poisson": {"name": "poisson"}}
    more = {"backtest": {"csep_catalogs": 200, "keep_maps": True}, "score": {"end": END + 500, "magnitude": 4}}
    return {
        name: ensemble.run(job(model, **more), folder / name, catalog=CATALOG, client=client)
        for name, model in models.items()
    }


def test_outcomes_and_scores_are_the_plain_ones(stores):
    backtest, record = stores["etas"]["backtest"], stores["etas"].summary()["backtest"]
    counts = np.histogram(CATALOG.time, END + 5 * np.arange(ISSUES + 1))[0]
    assert backtest["observed"].sel(magnitude=3).values.tolist() == counts.tolist()
    chance = backtest["probability"].sel(magnitude=3).values
    assert record["brier_score"] == pytest.approx(np.mean((chance - (counts > 0)) ** 2))
    assert record["coverage"] >= 0.93
    assert backtest["alarm_share"].size == counts.sum()
    assert record["csep"]["number"]["tested"] == ISSUES
    assert record["csep"]["spatial"]["tested"] == (counts > 0).sum()
    assert stores["etas"].report().stat().st_size > 0


def test_kept_maps_sum_to_the_counts_and_give_the_spatial_scores(stores):
    backtest = stores["etas"]["backtest"]
    maps, issue = backtest["cell_rate"].compute(), int(backtest["observed"][:, 0].values.argmax())
    totals = maps.sum(["latitude", "longitude"])
    assert totals.sum() == pytest.approx(backtest["expected_count"][:, 0].values.sum(), rel=0.02)
    events = CATALOG.take((CATALOG.time - END) // 5 == issue)
    log_densities = []
    for x, y in zip(events.longitude, events.latitude, strict=True):
        cell = maps[issue].sel(longitude=x, latitude=y, method="nearest")
        x, y = cell["longitude"].item(), cell["latitude"].item()
        log_densities.append(np.log(cell / totals[issue] / twins.box_area(x - 0.125, x + 0.125, y - 0.125, y + 0.125)))
    assert backtest["spatial_log_score"].values[issue] == pytest.approx(np.sum(log_densities), rel=1e-5)


def test_only_the_scored_magnitudes_have_an_outcome(stores):
    summary = stores["poisson"].summary()
    assert summary["score"]["events"] == ((CATALOG.time >= END) & (CATALOG.magnitude > 3.95)).sum()
    assert [row["magnitude"] for row in summary["forecast"]["rows"] if row.get("observed") is not None] == [4]


@pytest.mark.parametrize(
    ("model", "tables", "cause"),
    [
        ("temporal-etas", {"backtest": {"keep_maps": True}}, "needs a model that simulates epicentres"),
        ("poisson", {"backtest": {"keep_maps": True, "cell": 0.002, "horizon": "1d"}}, "limit is 250,000,000"),
        ("poisson", {"score": {"end": END + 9, "magnitude": 2.5}}, "outside the model's magnitudes, 3 to 8"),
        ("renewal", {"score": {"end": END + 9, "magnitude": 4}}, "one Gutenberg-Richter law"),
    ],
)
def test_maps_and_magnitudes_that_cannot_be_had_are_refused(model, tables, cause, tmp_path):
    asked = {
        name: table for name, table in job({"name": model}, **tables).items() if name in ("catalog", "model", *tables)
    }
    with pytest.raises(ensemble.InputError, match=cause):
        ensemble.run(asked, tmp_path / "s.zarr", catalog=CATALOG, workers=1)


def test_the_true_model_gains_over_poisson_and_exactly_nothing_over_itself(stores, command):
    etas, poisson = (each["backtest"] for each in stores.values())
    assert information_gains({"a": etas, "b": etas})["rows"][0] == {"store": "a", "gain": 0, "lower": 0, "upper": 0}
    printed = command("compare", "--backtests", "--json", *(each.path for each in stores.values()))[1]
    assert json.loads(printed)["rows"][0]["gain"] > 0
    with pytest.raises(ensemble.InputError, match="different events"):
        information_gains({"a": etas, "b": poisson.isel(issue_time=slice(50))})


@pytest.mark.parametrize("model", [{"name": "etas", "incompleteness": True}, {"name": "temporal-etas"}])
def test_events_after_an_issue_time_leave_its_forecast_identical(client, tmp_path, model):
    cut, tables = END + 15, {"backtest": {"end": END + 30, "refit": "10d"}}
    late = CATALOG.time >= cut
    more = [
        np.append(x, y) for x, y in zip((CATALOG.time, CATALOG.longitude, CATALOG.latitude), (cut, 11, 45), strict=True)
    ]
    catalogs = (
        CATALOG,
        replace(CATALOG, magnitude=np.where(late, 6.55, CATALOG.magnitude)).take(
            ~late | (np.arange(len(late)) % 2 == 0)
        ),
        twins.catalog_of(*more, np.append(CATALOG.magnitude, 7.9)),
    )
    one, *others = (
        ensemble.run(job(model, **tables), tmp_path / str(n), catalog=each, client=client)["backtest"]
        for n, each in enumerate(catalogs)
    )
    for other in others:
        for name in ("probability", "expected_count", "count_upper"):
            assert np.array_equal(one[name][:4], other[name][:4])
    assert others[1]["expected_count"][4, 0] > 1.1 * one["expected_count"][4, 0]


@pytest.fixture(scope="module")
def carried():
    """A model with every feature that a run of issues carries, its later observations, and the times of such a run."""
    events = twins.simulate_etas(TRUTH | {"k": 0.03, "mu": 1.5}, 1100, np.random.default_rng(4), shocks=[6.5] * 30)
    model = build(twins.observe(events, END), sequences=True, ruptures=True, incompleteness=True)
    model = replace(model, fitted_medians=twins.SMOOTHED | DRIFT | {"k": 0.03, "mu": 1.5})
    return model, twins.observe(events, 1100.0), END + np.arange(101.0)


def test_the_state_that_a_backtest_carries_is_that_of_a_model_made_anew(carried):
    model, later, times = carried
    values, grid = model.fitted_medians, later.region.grid(0.1)
    issues = list(model.issues(later, times, grid, None))
    just_after_a_shock = int(later.time[(later.time > END) & (later.excess > 3)][0] - END) + 1
    for number in (0, just_after_a_shock, 99):
        quick, anew = issues[number](), model.advanced(later.until(times[number]))
        assert quick.history.sources.size < anew.history.sources.size
        maps = [each.first_generation(DIRECT, [values], np.ones(1), grid) for each in (quick, anew)]
        assert maps[0].sum() == pytest.approx(maps[1].sum(), rel=0.005)
        assert np.abs(maps[0] - maps[1]).sum() < 0.04 * maps[1].sum()
        sizes = [simulate(each, values, 1.0, 20_000).sizes for each in (quick, anew)]
        error = np.hypot(*map(stats.sem, sizes))
        assert sizes[0].mean() == pytest.approx(sizes[1].mean(), abs=3 * error + 0.02 * sizes[1].mean())


def test_a_carried_state_has_no_bit_from_later_events(carried):
    model, later, times = carried
    values, grid = model.fitted_medians, later.region.grid(0.1)
    shock = later.time[(later.time > END) & (later.excess > 3)][0]
    number = int(shock - END) + 1  # its rupture is still being drawn
    made = []
    for events in (later.events, later.events.take(later.time < times[number])):
        issue = list(model.issues(replace(later, events=events), times, grid, None))[number]()
        made.append((simulate(issue, values, 1.0, 200).time, issue.first_generation(DIRECT, [values], None, grid)))
    assert all(map(np.array_equal, *made))


def test_forecasts_scored_on_their_own_simulations_give_uniform_quantiles():
    batch, rng = simulate(after_mainshock(), TRUTH, 2.0, 5500), np.random.default_rng(0)
    counts = count_events(batch.sizes, batch.time, batch.magnitude, np.array([2.0]), np.array([3.0, 4.5]))[:, 0]
    rows = [
        outcomes.of_counts(counts[1500:], twins.catalog_of(own, magnitude=own), np.array([3.0, 4.5]), rng)
        for own in np.split(batch.magnitude, np.cumsum(batch.sizes))[:1500]
    ]
    for column in np.concatenate([row["quantile"] for row in rows]).T:
        assert stats.kstest(column, "uniform").pvalue > 0.01


def test_the_scored_chances_of_all_counts_add_up_to_one():
    counts, rng = np.random.default_rng(0).geometric(0.05, (500, 1)), np.random.default_rng(0)
    rows = [outcomes.of_counts(counts, twins.catalog_of(np.zeros(n)), np.array([np.nan]), rng) for n in range(400)]
    assert sum(np.exp(row["count_log_score"]).item() for row in rows) == pytest.approx(1, abs=1e-4)


def test_the_r_score_is_that_of_fan_and_kuo():
    chance, hit = np.repeat([0.9, 0.1, 0.9, 0.1], [34, 11, 15, 49]), np.repeat([True, False], [45, 64])
    assert r_scores(chance, hit)[1].max() == pytest.approx(0.521, abs=5e-4)


def test_csep_tests_equal_those_on_pycsep_s_own_catalogs():
    from csep.core import catalog_evaluations, catalogs, forecasts, regions

    model = after_mainshock()
    grid, batch = model.observations.region.grid(0.25), simulate(model, TRUTH, 5.0, 300)
    corners = np.array([(x, y) for y in grid.north[:-1] for x in grid.east[:-1]])
    region = regions.CartesianGrid2D.from_origins(corners, 0.25, np.round(3 + np.arange(60) / 10, 1))

    def theirs(rows):
        columns = zip(batch.latitude[rows], batch.longitude[rows], batch.magnitude[rows], strict=True)
        return catalogs.CSEPCatalog(data=[("", 0, lat, lon, 0, m) for lat, lon, m in columns], region=region)

    parts = np.split(np.arange(len(batch.time)), np.cumsum(batch.sizes)[:-1])
    forecast = forecasts.CatalogForecast(catalogs=list(map(theirs, parts)), region=region, n_cat=300, name="")
    rows = np.arange(1, 19, 2)  # so many that no catalog ties with them, which rounding would decide
    happened = twins.catalog_of(batch.time[rows], batch.longitude[rows], batch.latitude[rows], batch.magnitude[rows])
    rate = np.bincount(grid.locate(batch.longitude, batch.latitude), minlength=48).astype(float)
    tests = "number", "magnitude", "spatial", "pseudolikelihood"
    number, size, place, both = (
        getattr(catalog_evaluations, f"{name}_test")(forecast, theirs(rows)).quantile for name in tests
    )
    expected = [min(1, 2 * min(number)), size[0], place[1], both[1]]
    assert csep_quantiles(batch, batch.sizes, happened, 3.0, grid, rate) == pytest.approx(expected)


def test_stacking_finds_the_weights_of_a_known_mixture():
    rng = np.random.default_rng(0)
    x = rng.normal(np.where(rng.random(20_000) < 0.3, 0, 2))
    weights = stacking_weights(np.array([stats.norm.logpdf(x, mean) for mean in (0, 2, 9)]))
    assert weights == pytest.approx([0.3, 0.7, 0], abs=0.015)


def blend_at(time, stores, command, folder):
    """Of both models' forecasts at this time, by the backtests of `stores`."""
    paths, records = [], []
    for name, record in stores.items():
        tables = job({"name": name} | (PLAIN if name == "etas" else {}), catalog={"end": time}) | {"backtest": None}
        paths.append(ensemble.run(tables, folder / name, catalog=CATALOG, workers=1, progress=False).path)
        records += ["--record", record.path]
    return command("blend", *paths, *records, "-o", folder / "b.zarr")


def test_a_blend_is_never_weighted_by_its_future(stores, command, tmp_path):
    paths = [each.path for each in stores.values()]
    code, printed, warned = command("blend", *paths, "-o", tmp_path / "own.zarr")
    assert (code, "in equal parts" in printed, "--record" in warned) == (0, True, True)
    assert ensemble.open(tmp_path / "own.zarr")["blend"]["weight"].values.tolist() == [0.5, 0.5]
    assert (
        "in equal parts" in command("blend", *paths, *(f"--record={each}" for each in paths), "-o", tmp_path / "x")[1]
    )


def test_a_blend_is_the_mixture_weighted_by_the_forecasts_that_had_ended(stores, command, tmp_path):
    code, printed, _ = blend_at(END + 12, stores, command, tmp_path)
    assert (code, "A blend by stacking" in printed) == (0, True)
    records = [each["backtest"].isel(magnitude=0, issue_time=[0, 1]) for each in stores.values()]
    density = np.exp([(each["count_log_score"] + each["spatial_log_score"]).values for each in records])
    shares = np.linspace(0, 1, 1001)
    best = shares[np.log(np.outer(shares, density[0]) + np.outer(1 - shares, density[1])).sum(axis=1).argmax()]
    stores = {name: ensemble.open(tmp_path / name) for name in stores}
    blend = ensemble.open(tmp_path / "b.zarr")
    weights, forecast, kept = blend["blend"]["weight"].values, blend["forecast"], blend["simulations"]
    assert weights[0] == pytest.approx(best, abs=0.002)
    for name in ("probability", "cell_rate"):
        mixture = sum(w * each["forecast"][name].values for w, each in zip(weights, stores.values(), strict=True))
        assert forecast[name].values == pytest.approx(mixture)
    sizes = kept["event_count"].values
    catalog = np.repeat(np.arange(len(sizes)), sizes)[kept["magnitude"].values >= 4]
    assert np.array_equal(np.bincount(catalog, minlength=len(sizes)), forecast["count"].values[: len(sizes), 0, 1])
    assert (kept["store"].values == 0).mean() == pytest.approx(weights[0], abs=0.02)
    assert blend.report().stat().st_size > 0
    assert command("blend", *(each.path for each in stores.values()), "-o", tmp_path / "c", "--by", "evidence")[0] == 2


def test_residuals_of_the_true_model_are_unit_poisson_and_those_of_poisson_are_not(stores):
    assert stores["etas"]["residuals"].attrs["ks_p_value"] > 0.05
    residuals = stores["poisson"]["residuals"]
    plain = stats.kstest(np.diff(residuals["rescaled_time"]), "expon")
    assert residuals.attrs["ks_distance"] == pytest.approx(plain.statistic)
    assert residuals.attrs["ks_p_value"] < 1e-6


@pytest.mark.filterwarnings("ignore::ensemble.EnsembleWarning")
@pytest.mark.parametrize(
    ("model", "method"),
    [
        ({"name": "hierarchical", "cell": 1, "step": 100, "warmup": 20}, "mcmc"),
        ({"name": "marked", "cells": 4}, "mle"),
        ({"name": "stress-release", "marks": "none"}, "mle"),
        ({"name": "renewal"}, "mle"),
    ],
)
def test_every_kind_of_model_has_a_backtest(client, tmp_path, model, method):
    backtest = {"end": END + 400, "horizon": "200d", "catalogs": 200, "magnitudes": None}
    tables = job(
        model, fit={"method": method, "chains": 1, "draws": 20}, backtest=backtest, catalog={"min_magnitude": 4}
    )
    result = ensemble.run(tables | {"forecast": None}, tmp_path / "s", catalog=CATALOG, client=client)
    large = CATALOG.time[CATALOG.magnitude >= 4]
    assert (
        result["backtest"]["observed"][:, 0].values.tolist()
        == np.histogram(large, END + np.r_[0, 200, 400])[0].tolist()
    )
    assert result["backtest"]["probability"][0, 0] > 0.3
    assert result.summary()["backtest"]["forecasts"] == 2


@pytest.mark.parametrize("test", ["score", "backtest"])
@pytest.mark.parametrize("gaps", ["auto", [], AFTER_THE_RECORD])
def test_the_time_after_the_end_of_the_file_is_not_scored(test, gaps, tmp_path):
    tables = job({"name": "poisson"}, catalog={"gaps": gaps}, priors={"mu": 2})
    del tables["forecast"], tables["backtest"]
    tables[test] = {"end": 2000} | ({"horizon": "100d", "catalogs": 100} if test == "backtest" else {})
    with pytest.warns(ensemble.EnsembleWarning, match="ends early"):
        result = ensemble.run(tables, tmp_path / "s.zarr", catalog=CATALOG, workers=1, progress=False)
    observed_days = (1500 if gaps == AFTER_THE_RECORD else CATALOG.time[-1]) - END
    if test == "score":
        assert result["score"]["expected_events"].item() == pytest.approx(2 * observed_days)
    else:
        assert result.summary()["backtest"]["forecasts"] == observed_days // 100


def test_a_blend_says_what_it_lacks_of_its_stores(stores, command, tmp_path):
    tables = job({"name": "poisson", "background": "none"}, backtest={"catalogs": 100})
    unmapped = run_here("unmapped", ensemble.load_job(tables), CATALOG)
    printed = command("blend", stores["etas"].path, unmapped.path, "-o", tmp_path / "b.zarr")[1]
    assert f"It has no maps, because {unmapped.path} has none." in printed
