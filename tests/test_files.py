"""Every output appears whole or not at all, and replaces nothing but an earlier output of its kind."""

import errno
import os
import shutil
from pathlib import Path
from unittest import mock

import holoviews as hv
import pytest
from bokeh.io import curdoc
from PIL import Image

import ensemble
from ensemble import InputError
from ensemble.bundled import DATA, ROOT
from ensemble.exports.registry import FORMATS
from ensemble.files import REPORT, check_replaceable
from ensemble.pipeline.saved_job import JOB
from tests.stores import across_the_dateline

FILES = [name for name in FORMATS if name != "floatcsep"]
LOOKALIKES = {
    "catalog.csv": "time,latitude,longitude,depth,magnitude\n2019-07-06T03:19:53.040Z,35.77,-117.6,8.0,7.1\n",
    "years.csv": "time,latitude,longitude,depth,magnitude\n1857.0,35.7,-120.3,8.0,7.9\n",
    "observed.csv": "lon,lat,mag,time_string,depth,catalog_id,event_id\n"
    "-117.6,35.77,7.1,2019-07-06T03:19:53.040000,8,0,ci1\n",
    "rival.dat": "-125.4\t-125.3\t40.1\t40.2\t0.0\t30.0\t4.95\t5.05\t5.8499e-04\t1\n",
    "zone.geojson": '{"type": "FeatureCollection", "features": []}',
    "job.toml": (ROOT / "jobs/socal.toml").read_text(encoding="utf-8"),
    "page.html": '<!DOCTYPE html>\n<html lang="en">\n<title>Notes on quake-ensemble</title>',
}
QUICK = "--set=fit.method=mle", "--set=model.name=poisson", "--set=forecast.catalogs=25", "--workers=1"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", LOOKALIKES)
def test_no_output_replaces_a_users_file(name, command, monkeypatch):
    monkeypatch.setattr("ensemble.io.fdsn.download", lambda *_, **__: pytest.fail("the download began"))
    Path(name).write_text(LOOKALIKES[name], encoding="utf-8")
    store = across_the_dateline().path
    for words in (
        ["export", store, "--format=csv"],
        ["report", store],
        ["catalog", DATA / "corinth.csv"],
        ["fetch", "SERVICE", "--start=2020-01-01"],
    ):
        code, _, errors = command(*words, "-o", name)
        assert (code, "that quake-ensemble wrote" in errors) == (2, True), words
    with pytest.raises(InputError, match="is not a job"):
        check_replaceable(Path(name), JOB)
    assert Path(name).read_text(encoding="utf-8") == LOOKALIKES[name]
    assert os.listdir() == [name]


def test_a_plot_does_not_replace_a_users_picture():
    Image.new("RGB", (4, 4)).save("mine.png")
    with pytest.raises(InputError, match="is not a picture"):
        across_the_dateline().plot.save(hv.Curve([1, 2]), "mine.png")


def test_each_export_replaces_an_empty_file_or_any_earlier_export():
    Path("out").touch()
    written = [across_the_dateline().export(name, "out", horizon="12h").read_bytes() for name in (*FILES, FILES[0])]
    assert len(set(written)) == len(FILES)
    assert written[0] == written[-1]


def test_a_catalog_replaces_one_that_was_written_but_an_export_does_not(command):
    for source in ("corinth.csv", "socal-usgs.csv", "corinth.csv"):
        assert command("catalog", DATA / source, "-o", "clean.csv")[0] == 0
    with pytest.raises(InputError, match="is not an export"):
        across_the_dateline().export("csv", "clean.csv")
    assert len(ensemble.read_catalog("clean.csv")) == 20
    for _ in range(2):  # times that are numbers leave nothing to know the file by, but its bytes
        assert command("catalog", DATA / "parkfield.csv", "--time-unit=years", "-o", "years.csv")[0] == 0


def test_the_job_and_the_report_of_a_release_may_be_replaced():
    Path("k.toml").write_text('[catalog]\npath = "k.csv"\n' + "min_magnitude = 5.0".ljust(40) + " # as given\n")
    check_replaceable(Path("k.toml"), JOB)
    head = '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
    head += '<meta name="viewport" content="width=device-width, initial-scale=1">\n<link rel="icon" href="data:,">\n'
    Path("k.html").write_text(head + "<title>k: earthquake forecast</title>\n")
    check_replaceable(Path("k.html"), REPORT)
    Path("k.html").write_text(head + "<title>k</title>\n")
    with pytest.raises(InputError, match="is not a report"):
        check_replaceable(Path("k.html"), REPORT)


@pytest.mark.parametrize("words", [("run", ROOT / "jobs/parkfield.toml"), ("forecast", DATA / "parkfield.csv")])
def test_a_run_is_refused_before_any_work_if_its_report_would_replace_a_users_page(words, command):
    Path("parkfield.html").write_text("mine")
    code, _, errors = command(*words, "--overwrite")
    assert (code, "parkfield.html exists" in errors) == (2, True)
    assert os.listdir() == ["parkfield.html"]
    assert Path("parkfield.html").read_text() == "mine"


def test_overwrite_replaces_the_job_and_report_that_were_saved_but_not_a_users_job(command):
    shutil.copy(DATA / "corinth.csv", "k.csv")
    Path("k.toml").write_text('[catalog]\npath = "k.csv"  # mine\n')
    assert "is not a job that quake-ensemble wrote" in command("forecast", "k.csv", *QUICK, "--overwrite")[2]
    assert "mine" in Path("k.toml").read_text()
    Path("k.toml").unlink()
    for seed in (1, 2):
        assert command("forecast", "k.csv", *QUICK, f"--set=seed={seed}", "--overwrite")[0] == 0
    assert ensemble.load_job("k.toml").seed == 2


@pytest.mark.parametrize(
    "words",
    ["example parkfield", "catalog {data}/corinth.csv -o out", "forecast {data}/corinth.csv", "report {store} -o out"],
)
def test_a_full_disk_leaves_no_part_of_a_file(words, command):
    def half(path, content, **_):
        path.touch()
        os.truncate(path, len(content) // 2)
        raise full

    document = curdoc()
    full = OSError(errno.ENOSPC, "No space left on device")
    words = [each.format(data=DATA, store=across_the_dateline().path) for each in words.split()]
    with mock.patch.multiple(Path, write_text=half, write_bytes=half), mock.patch("os.fsync", side_effect=full):
        code, _, errors = command(*words)
    assert (code, "No space left" in errors) == (2, True)
    assert os.listdir() == []
    assert curdoc() is document  # or no later plot could be drawn
