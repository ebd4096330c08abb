"""Local coordinates, and times in seconds, minutes or hours."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ensemble import EnsembleWarning, InputError, load_job, read_catalog
from ensemble.job.resolve import resolve
from tests import twins
from tests.io.samples import INPUTS

pytestmark = pytest.mark.filterwarnings("error")

FILE = INPUTS / "local_kilometres.csv"
KM_PER_DEGREE = np.radians(twins.RADIUS)


@pytest.mark.parametrize("columns", [None, {"longitude": "X (km)", "latitude": "Y (km)"}])
def test_minutes_and_kilometres_read_as_they_are_written(columns):
    catalog = read_catalog(FILE, columns=columns)
    assert (catalog.time_unit, catalog.origin) == ("minutes", (0, 0))
    assert catalog.time.tolist() == [12.5, 47, 63.2, 118.9]
    assert_allclose(catalog.longitude * KM_PER_DEGREE, [0.12, 0.09, -0.03, 0.21])
    assert_allclose(catalog.latitude * KM_PER_DEGREE, [-0.045, 0.01, 0.15, 0.075])
    assert (catalog.depth[0], catalog.magnitude[0]) == (4.61, 0.4)


def test_another_time_unit_converts_and_says_so():
    catalog = read_catalog(FILE, time_unit="days")
    assert_allclose(catalog.time * 1440, [12.5, 47, 63.2, 118.9])
    assert any("minutes, converted to days" in note for note in catalog.notes)


def test_distances_from_an_origin_are_those_of_the_file():
    catalog = read_catalog(FILE, origin=[7.594, 47.585])
    apart = np.sqrt(twins.chord2(catalog.longitude, catalog.latitude, 7.594, 47.585))
    assert_allclose(apart, np.hypot([0.12, 0.09, -0.03, 0.21], [-0.045, 0.01, 0.15, 0.075]), rtol=1e-4)


def test_x_in_metres_is_no_magnitude_and_an_axis_that_points_up_is_turned(read):
    catalog = read("Time (s),X (m),Y (m),Z (m),Mw\n30,2,-4,-2500,-0.5\n90,3,1,-2600,0.1\n")
    assert (catalog.time_unit, catalog.magnitude.tolist(), catalog.depth.tolist()) == (
        "seconds",
        [-0.5, 0.1],
        [2.5, 2.6],
    )
    assert_allclose(catalog.longitude * KM_PER_DEGREE, [0.002, 0.003])


@pytest.mark.parametrize(
    ("columns", "values", "cause"),
    [("Easting,Northing", "20,30", "no stated unit"), ("Easting (m),Northing (m)", "335000,4263000", "as UTM")],
)
def test_lengths_that_cannot_be_placed_are_left_out_aloud(read, columns, values, cause):
    with pytest.warns(EnsembleWarning, match=cause):
        assert np.isnan(read(f"time,{columns},mag\n2020-01-01,{values},1\n").latitude).all()


def test_files_on_different_clocks_are_not_merged(tmp_path):
    (tmp_path / "hours.csv").write_text("Time (h),X (km),Y (km),Magnitude\n3,0,0,1\n")
    with pytest.raises(InputError, match=r"hours\.csv: counts its times or places in another way"):
        read_catalog([FILE, tmp_path / "hours.csv"])
    assert read_catalog([FILE, tmp_path / "hours.csv"], time_unit="minutes").time[-1] == 180


def test_horizons_cells_and_the_region_suit_two_hours_within_a_kilometre():
    resolved = resolve(load_job({"catalog": {"path": FILE}, "forecast": {}}))
    job, (west, east, _, _) = resolved.job, resolved.observations.region.bounds
    assert (job.catalog.time_unit, job.model.name, job.forecast.horizons) == (
        "minutes",
        "etas",
        ("1min", "10min", "1h"),
    )
    assert 0.5 < (east - west) * KM_PER_DEGREE < 3
    assert 0.01 < job.forecast.cell * KM_PER_DEGREE < 0.06


@pytest.mark.parametrize(
    ("tables", "message"),
    [({"catalog.end": "2020-01-01"}, "times count minutes"), ({"forecast": {}, "shaking": {}}, "catalog.origin")],
)
def test_what_needs_a_date_or_a_place_on_the_earth_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        resolve(load_job({"catalog": {"path": FILE}}, tables))
