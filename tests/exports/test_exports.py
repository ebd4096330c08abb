import json
import os
import subprocess
import sys
import threading
import tomllib

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from shapely.geometry import shape

from ensemble import EnsembleWarning, InputError
from ensemble.bundled import DATA
from ensemble.exports import registry
from ensemble.pipeline import floatcsep
from tests.exports.usgs_specification import assert_follows_the_specification
from tests.stores import across_the_dateline, bundled


def counted_by_pycsep(path, levels, **options):
    import csep

    catalogs = list(csep.load_catalog_forecast(str(path), **options))
    assert [each.catalog_id for each in catalogs] == list(range(len(catalogs)))
    return np.array([[(each.get_magnitudes() >= level).sum() for level in levels] for each in catalogs]), catalogs


def assert_rates_are_the_stores(result, path, horizon):
    import csep

    grid, rate = csep.load_gridded_forecast(str(path)), result["forecast"]["cell_rate"].sel(horizon=horizon).compute()
    north, east = np.nonzero(rate[0].values)
    cells = grid.region.get_index_of((rate["longitude"].values[east] + 180) % 360 - 180, rate["latitude"].values[north])
    assert sorted(cells) == list(range(grid.region.num_nodes))
    for level in rate["magnitude"].values:
        found = grid.data[cells][:, grid.magnitudes >= level - 1e-9].sum(axis=1)
        np.testing.assert_allclose(found, rate.sel(magnitude=level).values[north, east], rtol=1e-10)
    return grid


def test_pycsep_finds_the_stores_counts_in_the_catalogs(small_result, tmp_path, command):
    path, count = tmp_path / "catalogs.csv", small_result["forecast"]["count"].sel(horizon="1d")
    assert command("export", small_result.path, "--format", "csep-catalogs", "-o", path, "--horizon", "1d")[0] == 0
    found, catalogs = counted_by_pycsep(path, count["magnitude"].values)
    np.testing.assert_array_equal(found, count.values[:6000])
    days = (np.concatenate([each.get_epoch_times() for each in catalogs]) - 1562457600_000) / 86400_000
    times = small_result["simulations"]["time"].values
    np.testing.assert_allclose(days, times[times < 1], rtol=0, atol=2e-8)


def test_empty_catalogs_at_both_ends_and_events_across_the_dateline_reach_pycsep(tmp_path):
    result = across_the_dateline(forecast__horizons=("2h", "7d"))
    count = result["forecast"]["count"].sel(horizon="2h").values
    assert count[0, 0] == count[-1, 0] == 0
    region = assert_rates_are_the_stores(result, result.export("csep-grid", tmp_path / "g.dat"), "7d").region
    path = result.export("csep-catalogs", tmp_path / "c.csv", horizon="2h")
    filters = dict(region=region, filter_spatial=True, filters=["depth < 30"], apply_filters=True)
    np.testing.assert_array_equal(counted_by_pycsep(path, [4, 4.5, 6], **filters)[0], count)


def test_a_forecast_without_one_event_is_so_many_empty_catalogs(tmp_path):
    result = across_the_dateline(forecast__horizons="0.0001h", forecast__catalogs=3)
    assert result.export("csep-catalogs", tmp_path / "c.csv").read_text().splitlines()[1:] == [
        f",,,,,{n}," for n in range(3)
    ]
    assert result.chance(near=(180, -19), radius=100).probability == 0


def test_pycsep_finds_the_stores_rates_in_bins_that_follow_the_b_value(small_result, tmp_path):
    grid = assert_rates_are_the_stores(small_result, small_result.export("csep-grid", tmp_path / "g.dat"), "30d")
    np.testing.assert_allclose(grid.magnitudes, np.arange(43, 81) / 10)
    slopes = -10 * np.diff(np.log10(grid.magnitude_counts()[:-2]))
    latest = small_result["posterior"]["b_value"].mean() * small_result["drift"]["b_ratio"][-1]
    np.testing.assert_allclose(np.delete(slopes, 6), float(latest), atol=1e-6)
    # The store's own rate from M 5 is a mean over draws of b, so there is a small step at it.
    assert 10 ** ((slopes[6] - float(latest)) / 10) == pytest.approx(1, abs=0.01)


def test_usgs_json_has_the_table_the_mainshock_and_its_aftershocks(small_result, tmp_path):
    document = json.loads(small_result.export("usgs-json", tmp_path / "f.json").read_text())
    assert [each["label"] for each in document["forecast"]] == ["1 Day", "1 Week", "1 Month"]
    week, count = document["forecast"][1], small_result["forecast"]["count"].sel(horizon="7d").values
    assert (week["timeStart"], week["timeEnd"]) == (1562457600_000, 1563062400_000)
    for column, found in zip(count.T, week["bins"][1:], strict=True):
        assert found["probability"] == pytest.approx((column > 0).mean())
        quantiles = np.quantile(column, [0.025, 0.5, 0.975], method="inverted_cdf").tolist()
        assert [found[key] for key in ("p95minimum", "median", "p95maximum")] == quantiles
    assert week["aboveMainshockMag"]["magnitude"] == 7.1
    assert week["aboveMainshockMag"]["probability"] == small_result.chance(7.1, end="7d").probability
    assert_follows_the_specification(document)
    # The event page needs M3, which is below this job's threshold.
    lowest, b_value = week["bins"][1], float(small_result["posterior"]["b_value"].median())
    assert week["bins"][0]["median"] == pytest.approx(
        lowest["median"] * 10 ** (b_value * (lowest["magnitude"] - 3)), rel=0.1
    )
    assert "extrapolated" in document["injectableText"]
    raw = pd.read_csv(DATA / "socal-usgs.csv")
    since = raw[raw["time"].between("2019-07-06T03:19:54", "2019-07-07")]
    assert document["observations"][2] == {"magnitude": 5, "count": (since.filter(like="mag").iloc[:, 0] >= 5).sum()}


@pytest.mark.parametrize("name", ["dateline", "parkfield"])
def test_netcdf_and_csv_hold_the_forecast(name, tmp_path):
    result = across_the_dateline() if name == "dateline" else bundled(name)
    own = result["forecast"]
    with xr.open_dataset(result.export("netcdf", tmp_path / "f.nc"), engine="scipy") as found:
        assert set(found.variables) == {*own.variables, *(["crs"] if name == "dateline" else [])}
        for key, variable in own.variables.items():
            np.testing.assert_equal(found[key].values.tolist(), variable.values.tolist())
            assert found[key].attrs["long_name"] == variable.attrs["long_name"]
    last = own["horizon"].values[-1]
    table = pd.read_csv(result.export("csv", tmp_path / "f.csv", horizon=last))
    assert table["probability"].tolist() == pytest.approx(own["probability"].values[-1], rel=1e-14)
    np.testing.assert_array_equal(table["magnitude"], own["magnitude"])


def test_text_in_csv_is_never_a_formula(tmp_path):
    tree = across_the_dateline()._groups.copy()
    tree.attrs["job"] = tree.attrs["job"] | {"model": {"name": "=1+1"}}
    registry.export(tree, "csv", tmp_path / "f.csv", None)
    assert set(pd.read_csv(tmp_path / "f.csv")["model"]) == {"'=1+1"}


def test_geojson_cells_on_the_dateline_are_cut_in_two(tmp_path):
    result = across_the_dateline(forecast__cell=0.7, forecast__keep_catalogs=0)
    features = json.loads(result.export("geojson", tmp_path / "f.json", horizon="12h").read_text())["features"]
    cells, rate = [shape(each["geometry"]) for each in features], result["forecast"]["cell_rate"].compute()
    assert {cell.geom_type for cell in cells} == {"Polygon", "MultiPolygon"}
    assert np.abs(shapely.get_coordinates(cells)[:, 0]).max() == 180
    assert all(part.exterior.is_ccw for part in shapely.get_parts(cells))
    np.testing.assert_allclose(shapely.area(cells), 0.49)
    assert sum(each["properties"]["rate_m4.5"] for each in features) == pytest.approx(float(rate[0, 1].sum()))
    (feature,) = (each for each, cell in zip(features, cells, strict=True) if cell.contains(shapely.Point(-178.1, -17)))
    assert feature["properties"]["rate_m4"] == rate[0, 0].sel(longitude=181.9, latitude=-17, method="nearest")
    with pytest.raises(InputError, match="divides 180"):
        result.export("csep-grid", tmp_path / "g.dat")
    with pytest.raises(InputError, match="keep_catalogs"):
        result.export("csep-catalogs", tmp_path / "c.csv")


@pytest.mark.parametrize(
    ("store", "arguments", "message"),
    [
        ("parkfield", "usgs-json", "with dates"),
        ("parkfield", "geojson", "with maps"),
        ("taiwan", "csep-catalogs", "with places"),
        ("taiwan", "csep-grid", "with maps"),
        ("taiwan", "geotiff", "with maps"),
        ("taiwan", "openquake", "with places"),
        ("taiwan", "floatcsep", "with maps"),
        ("taiwan", "csv --horizon 2d", "Choose one of 3d, 7d, 10d"),
        ("taiwan", "netcfd", "Did you mean 'netcdf'"),
    ],
)
def test_what_a_store_lacks_is_named_and_nothing_is_written(store, arguments, message, tmp_path, command):
    code, _, errors = command("export", bundled(store).path, "-o", tmp_path / "out", "--format", *arguments.split())
    assert (code, message in errors, list(tmp_path.iterdir())) == (2, True, [])


def test_a_failed_export_leaves_the_earlier_file(tmp_path, monkeypatch):
    def fail(forecast, path, horizon):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setitem(registry.FORMATS, "csv", registry.FORMATS["csv"]._replace(write=fail))
    (path := tmp_path / "f.csv").write_text(earlier := "model,issued,horizon,horizon_days,magnitude\n")
    with pytest.raises(InputError, match="No space left"):
        across_the_dateline().export("csv", path)
    assert [each.read_text() for each in tmp_path.iterdir()] == [earlier]
    with pytest.raises(InputError, match="not an empty folder"):
        across_the_dateline().export("floatcsep", tmp_path)


def test_a_pipe_is_written_to_and_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    heard = []
    (reader := threading.Thread(target=lambda: heard.append(pipe.read_text()), daemon=True)).start()
    across_the_dateline().export("csv", pipe)
    reader.join(30)
    assert pipe.is_fifo()
    assert heard == [across_the_dateline().export("csv", tmp_path / "f.csv").read_text()]


def test_the_floatcsep_folder_fits_what_the_experiment_knew_and_forecasts_its_window(tmp_path, client):
    folder, seen = across_the_dateline().export("floatcsep", tmp_path / "model"), across_the_dateline()["observed_data"]
    # The experiment's catalog begins 100 days later than the job, and runs on past the window's start.
    events = pd.DataFrame({"lon": seen["longitude"], "lat": seen["latitude"], "mag": seen["magnitude"]})
    events = events.assign(time_string=np.datetime_as_string(seen["time"].values, "us"), depth=5, catalog_id=0)
    events = events[events["time_string"] > "2020-04-10"]
    events.to_csv(folder / "input/catalog.csv", index=False)
    window = "start_date = 2021-01-01T00:00:00\nend_date = 2021-01-11T00:00:00\nforce = False\nn_sims = 2000\n"
    (folder / "input/args.txt").write_text(window)
    path = floatcsep.run_window(folder, client)
    assert path == folder / "forecasts/ensemble_2021-01-01_2021-01-11.csv"
    found, known = pd.read_csv(path), pd.to_datetime(events["time_string"][events["time_string"] < "2021"])
    expected = 10 * len(known) / ((pd.Timestamp("2021-01-01") - known.min()) / pd.Timedelta("1D"))
    assert found["catalog_id"].nunique() == 2000
    assert found["time_string"].dropna().between("2021-01-01", "2021-01-11").all()
    assert found["mag"].count() / 2000 == pytest.approx(expected, abs=3 * (expected / 2000) ** 0.5)

    (folder / "input/args.txt").write_text(window + "mag_min = 3")
    refused = subprocess.run([sys.executable, folder / "ensemble_model.py"], capture_output=True, text=True)
    assert (refused.returncode, "catalog starts at M 4" in refused.stderr) == (2, True)


@pytest.mark.parametrize("mag_min", ["", "mag_min = 3.5"])
def test_floatcsep_fits_adjusted_magnitudes_and_forecasts_the_experiments(tmp_path, client, mag_min):
    tree, line = across_the_dateline()._groups.copy(), {"slope": 1.0, "intercept": 0.5}
    tree.attrs["job"] = tree.attrs["job"] | {"catalog": tree.attrs["job"]["catalog"] | {"adjust_magnitudes": line}}
    folder, seen = tmp_path / "model", tree["observed_data"]
    registry.export(tree, "floatcsep", folder, None)
    assert tomllib.loads((folder / "job.toml").read_text())["catalog"]["adjust_magnitudes"] == line
    assert "mag_min: 3.5 " in (folder / "models.yml").read_text()
    events = pd.DataFrame({"lon": seen["longitude"], "lat": seen["latitude"], "mag": seen["magnitude"] - 0.5})
    events.assign(time=seen["time"].values).to_csv(folder / "input/catalog.csv", index=False)
    (folder / "input/args.txt").write_text(f"start_date = 2021-01-01\nend_date = 2021-01-11\nn_sims = 500\n{mag_min}")
    found = pd.read_csv(floatcsep.run_window(folder, client))
    known = seen["time"].values[seen["time"].values < np.datetime64("2021")]
    expected = 10 * len(known) / ((np.datetime64("2021") - known[0]) / np.timedelta64(1, "D"))
    assert (found["mag"].min(), found["catalog_id"].nunique()) == (3.5, 500)
    assert found["mag"].count() / 500 == pytest.approx(expected, rel=0.1)


def test_a_file_that_the_model_reads_is_asked_for(tmp_path):
    tree = across_the_dateline()._groups.copy()
    tree.attrs["job"] = tree.attrs["job"] | {"model": {"name": "marked", "faults": "f.geojson (sha256 0123abcd4567)"}}
    with pytest.warns(EnsembleWarning, match="Copy that file"):
        registry.export(tree, "floatcsep", tmp_path / "model", None)
    assert tomllib.loads((tmp_path / "model/job.toml").read_text())["model"]["faults"] == "f.geojson"


def test_the_help_and_the_manual_name_every_format(command):
    shown, manual = command("export", "--help")[1], (DATA.parent / "docs/exports.md").read_text(encoding="utf-8")
    assert "NAME.geojson: the maps" in shown
    for name in registry.FORMATS:
        assert f"\n  {name} " in shown
        assert f"| `{name}` |" in manual
