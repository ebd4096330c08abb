import tomllib

import numpy as np
import pytest

import ensemble
from ensemble.bundled import DATA
from ensemble.cli.forecast import given_keys
from ensemble.io.write import write_catalog
from ensemble.job.writing import job_text


@pytest.fixture
def forecast(command, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quick = "--scheduler", client.scheduler.address, "--set", "forecast.catalogs=2000", "--set", "fit.draws=500"
    return lambda *arguments: command("forecast", *arguments, *quick)


def test_twenty_events_give_a_converged_forecast_and_a_job_that_is_kept(forecast, tmp_path):
    code, printed, _ = forecast(DATA / "corinth.csv", "--end", "2004-01-01")
    assert code == 0
    assert (tmp_path / "corinth.toml").read_text() in printed
    assert tomllib.loads((tmp_path / "corinth.toml").read_text())["catalog"]["min_magnitude"] == 5
    result = ensemble.open("corinth.zarr")
    assert all(each["converged"] for each in result.summary()["parameters"].values())
    # Twenty events in fifty years.
    assert 2 <= result["forecast"]["count_quantile"].sel(horizon="10y", magnitude=5, quantile=0.5) <= 7
    (tmp_path / "corinth.toml").write_text("# edited")
    assert forecast(DATA / "corinth.csv")[0] == 2
    assert (tmp_path / "corinth.toml").read_text() == "# edited"


def test_the_time_zone_goes_into_the_job(forecast, tmp_path):
    assert forecast(DATA / "corinth.csv", "--time-zone", "+02:00", "--set", "model.name=poisson")[0] == 0
    catalog = tomllib.loads((tmp_path / "corinth.toml").read_text())["catalog"]
    assert catalog["time_zone"] == "+02:00"
    assert catalog["start"].hour == 22


def test_it_says_how_the_file_was_read(forecast):
    _, printed, _ = forecast(DATA / "corinth.csv", "--set", "model.name=poisson")
    notes = ensemble.read_catalog(DATA / "corinth.csv").notes
    assert notes
    assert all(f"Read as: {note}" in printed for note in notes)


def test_a_sequence_that_is_hours_old_is_forecast_to_decay(forecast, tmp_path):
    catalog = ensemble.read_catalog(DATA / "socal-usgs.csv")
    hours = (catalog.time - np.datetime64("1994-01-17T12:30")) / np.timedelta64(1, "h")
    write_catalog(catalog.take((hours > 0) & (hours < 4)), tmp_path / "northridge.csv")
    assert forecast("northridge.csv")[0] == 0
    result = ensemble.open("northridge.zarr")
    assert all(each["converged"] for each in result.summary()["parameters"].values())
    low, median, high = (
        result["forecast"]["count_quantile"].isel(magnitude=0).sel(quantile=[0.025, 0.5, 0.975]).values.T
    )
    threshold = float(result["forecast"]["magnitude"][0])
    assert low[1] <= ((hours >= 4) & (hours < 4 + 7 * 24) & (catalog.magnitude >= threshold)).sum() <= high[1]
    assert median[2] < 8 * median[0]


@pytest.mark.parametrize("output", [".", ".."])
def test_a_store_without_a_name_is_refused_before_anything_is_written(command, tmp_path, monkeypatch, output):
    (folder := tmp_path / "outer/inner").mkdir(parents=True)
    monkeypatch.chdir(folder)
    code, _, errors = command("forecast", DATA / "corinth.csv", "-o", output)
    assert (code, "no name" in errors, list(tmp_path.rglob("*.*"))) == (2, True, [])


def test_a_job_given_for_a_catalog_or_the_reverse_points_to_the_right_command(command):
    job, catalog = DATA.parent / "jobs/corinth.toml", DATA / "corinth.csv"
    for name in ("forecast", "aftershocks"):
        assert f"`ensemble run {job}`" in command(name, job)[2]
    assert f"`ensemble forecast {catalog}`" in command("run", catalog)[2]


@pytest.mark.parametrize(
    ("end", "is_said"),
    [
        ("1995-01-17", True),
        ("1995-01-17T09:00", True),
        ("1995-01-17T09:00:00", True),
        ("1995-01-17T09:00+09:00", False),
        ("1995-01-17T09:00:00Z", False),
    ],
)
def test_the_job_says_that_the_files_time_zone_is_not_that_of_the_issue_time(end, is_said, tmp_path):
    given = given_keys({"time_zone": "Asia/Tokyo"}, end, None)
    assert ("in UTC" in job_text(given, [], tmp_path)) == is_said
