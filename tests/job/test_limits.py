"""An oversized input is refused before any work."""

import gzip

import pytest

import ensemble
from ensemble.bundled import DATA
from ensemble.io import source


@pytest.fixture(scope="module")
def events():
    return ensemble.read_catalog(DATA / "taiwan-usgs.csv")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"forecast.catalogs": 1e12}, "forecast.catalogs"),
        ({"forecast.catalogs": 10**9, "forecast.horizons": "100y"}, "would simulate"),
        ({"forecast.horizons": "1000000000y"}, "100,000 years"),
        ({"forecast.horizons": list(range(1, 2000))}, "at most 1000"),
        ({"forecast.horizons": "100000y", "catalog.start": "1999-06-01", "catalog.end": "2000-07-01"}, "would hold"),
        ({"forecast.horizons": "100000y", "model.name": "hierarchical"}, "steps ahead"),
        ({"forecast.cell": 1e-300}, "forecast.cell"),
        ({"forecast.cell": 1e-4}, "cuts the region"),
        ({"forecast.magnitudes": 1e300}, "forecast.magnitudes"),
        ({"model.name": "hierarchical", "model.cell": 1e-300}, "model.cell"),
        ({"model.location_error": 1e300}, "location_error"),
        ({"catalog.adjust_magnitudes.slope": 1e12}, "slope"),
        ({"fit.chains": 10**5, "fit.draws": 10**5}, "chains times draws"),
        ({"backtest": {"end": "2019-01-01", "horizon": "1min"}}, "would issue"),
    ],
)
def test_a_job_past_a_limit_makes_no_store(events, keys, cause, tmp_path):
    with pytest.raises(ensemble.InputError, match=cause):
        ensemble.run(ensemble.load_job({}, {"catalog.end": "2015-01-01"} | keys), tmp_path / "s", catalog=events)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("line", [b"x\n", b"x\r"])
def test_a_small_archive_of_countless_lines_is_refused(line, tmp_path):
    (file := tmp_path / "junk.csv.gz").write_bytes(gzip.compress(b"time,mag\n" + line * 2_000_000))
    with pytest.raises(ensemble.InputError, match="more than 1,100,000 lines"):
        ensemble.read_catalog(file)


def test_a_table_of_too_many_lines_is_refused(monkeypatch):
    monkeypatch.setattr(source, "MAX_LINES", 1000)
    with pytest.raises(ensemble.InputError, match="limit of 1,000 lines"):
        ensemble.read_catalog(DATA / "taiwan-usgs.csv")


def test_a_job_file_of_countless_sites_is_refused(tmp_path):
    site = '[[shaking.sites]]\nname = "A"\nlongitude = 1\nlatitude = 2\n'
    (file := tmp_path / "job.toml").write_text(site * 300_000)
    with pytest.raises(ensemble.InputError, match="limit of 4,096 KiB"):
        ensemble.load_job(file)
