"""Files in the shapes of real ones, against the values in inputs/EXPECTED.tsv."""

import csv
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ensemble.catalog import magnitudes
from ensemble.errors import EnsembleWarning, InputError
from ensemble.io.chronology import ERROR, read_chronology
from ensemble.io.read import read_catalog
from tests.io.samples import INPUTS

pytestmark = pytest.mark.filterwarnings("error")

with (INPUTS / "EXPECTED.tsv").open(encoding="utf-8") as file:
    EXPECTED = {row["file"]: row for row in csv.DictReader(file, delimiter="\t")}
SPOKEN_OF = {"ist_suffix.csv", "japanese_list_jst.csv", "same_id_two_events.csv", "paleo_tabs_and_spaces.txt"}


def assert_is_expected(catalog, name):
    row = EXPECTED[name]
    assert len(catalog) == int(row["events"])
    assert catalog.time[0] == np.datetime64(row["first_time_utc"].removesuffix("Z"))
    found = [catalog.latitude[0], catalog.longitude[0], catalog.depth[0], catalog.magnitude[0]]
    assert_allclose(found, [float(row[key]) for key in ("latitude", "longitude", "depth_km", "magnitude")], atol=5e-5)


@pytest.mark.parametrize("name", sorted(EXPECTED.keys() - SPOKEN_OF))
def test_a_file_reads_to_its_values_without_a_setting_or_a_warning(name):
    assert_is_expected(read_catalog(INPUTS / name), name)


@pytest.mark.parametrize("name", ["ist_suffix.csv", "japanese_list_jst.csv"])
def test_a_file_in_an_undecided_zone_reads_right_with_the_setting_that_its_message_names(name):
    with pytest.raises((InputError, EnsembleWarning), match="time_zone") as message:
        read_catalog(INPUTS / name)
    first_example = re.search(r'such as "(.*?)"', str(message.value))[1]
    assert_is_expected(read_catalog(INPUTS / name, time_zone=first_example), name)


def test_two_events_under_one_id_both_stay_with_a_warning():
    with pytest.warns(EnsembleWarning, match="line 3: has the id '188003040000'"):
        assert_is_expected(read_catalog(INPUTS / "same_id_two_events.csv"), "same_id_two_events.csv")


def test_a_chronology_may_mix_tabs_and_spaces():
    catalog = read_chronology(INPUTS / "paleo_tabs_and_spaces.txt", {"time_unit": "years"})
    assert catalog.time.tolist() == [760, 1020, 1310, 1600, 1850]
    assert catalog.extra[ERROR].tolist() == [80, 50, 60, 40, 0]


def test_half_unit_magnitudes_have_that_step_and_its_b_value():
    magnitude = read_catalog(INPUTS / "half_unit_magnitudes.csv").magnitude
    assert magnitudes.detect_step(magnitude) == 0.5
    assert magnitudes.b_value(magnitude, 4.0, 0.5).value == pytest.approx(0.820, abs=5e-4)


def test_the_primary_magnitude_wins_in_every_row_and_the_others_are_named():
    catalog = read_catalog(INPUTS / "several_magnitude_columns.tsv")
    assert_array_equal(catalog.magnitude, [8.8, 6.3, 6.9, 5.4, 4.9])
    assert "not used for the magnitude: 'EQ_MAG_MW', 'EQ_MAG_MS', 'EQ_MAG_MB', 'EQ_MAG_ML'" in catalog.notes


@pytest.mark.parametrize(
    ("name", "row", "time", "values"),
    [
        ("hypodd_event.dat", 3, "1993-06-17T00:05:33.7", [37.804, -122.204, 9.4, 2.1]),
        ("hypo71_summary.txt", 2, "1995-04-24T07:26:37.1", [37.705, -122.11, 6.7, 3.1]),
        ("scsn_degree_minute.catalog", 1, "1950-02-14T15:16:17.8", [33.71, -118.105, 8, 2.6]),
        ("nordic_compact.out", 2, "2015-10-24T07:26:37.1", [60.3, 5.6, 8.7, 2.3]),
        ("bulletin.isf", 1, "2010-04-15T11:21:31.5", [26.6, 100.6, 11, 4.2]),
        ("year_and_packed_time.csv", 3, "2019-01-05T13:33:18", [38.13, 22.13, 5.4, 1.8]),
    ],
)
def test_the_rows_with_blanks_for_leading_zeros_are_right_too(name, row, time, values):
    event = read_catalog(INPUTS / name).take([row])
    assert event.time[0] == np.datetime64(time)
    assert_allclose(np.concatenate([event.latitude, event.longitude, event.depth, event.magnitude]), values)
