"""Files that could be read wrongly in silence, or only by their values."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ensemble.errors import EnsembleWarning, InputError
from ensemble.io.read import read_catalog
from tests.io.samples import INPUTS, xls

pytestmark = pytest.mark.filterwarnings("error::ensemble.errors.EnsembleWarning")

DAYS = [datetime(1988, 1, 3) + timedelta(days=7 * n) for n in range(50)]


def dated(dates):
    return "date,mag\n" + "".join(f"{date},3\n" for date in dates)


def test_dates_that_a_spreadsheet_has_swapped_are_refused_and_with_date_order_still_warned_of():
    path = INPUTS / "day_and_month_swapped_by_a_spreadsheet.csv"
    with pytest.raises(InputError, match=r"line 2: the date '04/01/1988' .*10 more like it.*swapped day and month"):
        read_catalog(path)
    with pytest.warns(EnsembleWarning, match="swapped day and month"):
        read_catalog(path, date_order="mdy")


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("early", "late"), [("%m/%d/%Y", "%d/%m/%Y"), ("%d.%m.%y", "%m.%d.%y"), ("%Y-%d-%m", "%Y-%m-%d")]
)
def test_a_swap_up_to_the_12th_shows_in_a_sorted_file_of_any_spelling(read, early, late, step):
    with pytest.raises(InputError, match="out of the file's order"):
        read(dated(f"{day:{early if day.day <= 12 else late}}" for day in DAYS[::step]))
    assert read(dated(f"{day:{late}}" for day in DAYS[::step])).time.tolist() == DAYS


def test_in_an_unsorted_workbook_it_shows_by_which_cells_became_dates(read):
    days = np.random.default_rng(0).permutation(DAYS)
    cells = [datetime(day.year, day.day, day.month) if day.day <= 12 else f"{day:%d/%m/%Y}" for day in days]
    with pytest.raises(InputError, match="written in another way"):
        read(xls(Events=[["date", "mag"], *([cell, 3] for cell in cells)]))


def test_one_swapped_date_is_warned_of(read):
    with pytest.warns(EnsembleWarning, match="line 3: the date '01/10/1988'"):
        read(dated(f"{day:%m/%d/%Y}" if day == DAYS[1] else f"{day:%d/%m/%Y}" for day in DAYS))


def test_shuffled_and_joined_files_are_not_suspected(read):
    rng = np.random.default_rng(1)
    for days in (*(rng.permutation(DAYS) for _ in range(10)), DAYS[25:] + DAYS[:25], DAYS[::2] + DAYS[1::2]):
        assert read(dated(f"{day:%d/%m/%Y}" for day in days)).time.tolist() == DAYS


@pytest.mark.parametrize(
    ("head", "days"), [("time_s,mag", 1 / 48), ("time,mag\nh,ML", 75), ("t [years],mag", 657_450), ("days,mag", 1800)]
)
def test_the_unit_that_a_header_gives_its_times_is_obeyed(read, head, days):
    assert read(f"{head}\n1800,3\n", time_unit="days").time == pytest.approx([days])


def test_an_empty_column_of_magnitudes_beside_unused_numbers_is_warned_of(read):
    with pytest.warns(EnsembleWarning, match="hold the magnitude.*'size'"):
        read("date,mag,size\n2020-01-01,,3\n")


def test_a_julian_leap_day_is_the_first_of_march(read):
    assert_array_equal(read("date,mag\n1300-02-29,5\n").time, [np.datetime64("1300-03-01")])
    with pytest.raises(InputError, match="unreadable"):
        read("date,mag\n1301-02-29,5\n")


@pytest.mark.parametrize(("ids", "seconds", "count"), [("aa", 0, 1), ("  ", 0, 2), ("ab", 10, 2), ("  ", 10, 1)])
def test_twins_of_a_coarse_time_stay_if_their_ids_differ_or_their_neighbours_are_coarse(read, ids, seconds, count):
    twins = "".join(f"1811-06-02 14:00,38,16,4.8,{each}\n" for each in ids)
    later = "".join(f"{1900 + n}-01-01 03:21:{seconds if n < 10 else 30:02},44,8,4.7,e{n}\n" for n in range(50))
    assert len(read(f"time,lat,lon,mag,id\n{twins}{later}")) == 50 + count


def test_an_other_event_stays_unless_it_repeats_an_earthquake(read):
    rows = "00:00:01,4.1,other event", "00:00:02,4,earthquake", "01:00:00,5,other event"
    catalog = read("time,mag,type\n" + "".join(f"2020-01-01 {row}\n" for row in rows))
    assert (catalog.magnitude.tolist(), catalog.skipped) == ([4, 5], {"repeated event": ("line 2",)})
    assert any(note.endswith("other event 2") for note in catalog.notes)


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("when", "2020-01-13 04:05"),
        ("when,created", "2020-01-13 04:05,2021-01-01"),
        ("a_local,b_utc", "2020-01-13 13:05,2020-01-13 04:05"),
        ("dt,tm", "2020-01-13,04:05"),
        ("dt,time", "2020-01-13,04:05"),
        ("date,time", "2020-01-13,4h05"),
        ("time", "13 Jan 2020 4 h 5 mn"),
    ],
)
def test_a_time_is_known_by_its_values(read, names, cells):
    assert read(f"{names},mag\n{cells},3\n").time[0] == np.datetime64("2020-01-13T04:05")


def test_two_unnamed_columns_of_dates_leave_the_choice_to_the_user(read):
    with pytest.raises(InputError, match="no column is known to hold the time"):
        read("a,b,mag\n2020-01-13,2020-02-13,3\n")


@pytest.mark.parametrize(
    "row",
    [
        "2020-01-13 04:05:06 -117.4 35.6 3.2 12",
        "2020 1 13 4 5 6 35.6 -117.4 12 3.2",
        "35.6,-117.4,12,3.2,2020-01-13T04:05:06",
    ],
)
def test_without_a_header_the_only_possible_order_is_taken(read, row):
    catalog = read(row)
    assert catalog.time[0] == np.datetime64("2020-01-13T04:05:06")
    assert [*catalog.latitude, *catalog.longitude, *catalog.depth, *catalog.magnitude] == [35.6, -117.4, 12, 3.2]


def test_where_several_are_possible_the_refusal_gives_the_likeliest(read):
    text = "2020-01-13T04:05:06,42.8,13.2,8,3.2\n"
    with pytest.raises(InputError, match="likeliest") as refusal:
        read(text)
    catalog = read(text, columns=dict(re.findall(r'(\w+) = "(.*?)"', str(refusal.value))))
    assert [*catalog.latitude, *catalog.longitude, *catalog.depth, *catalog.magnitude] == [42.8, 13.2, 8, 3.2]


def test_a_column_named_x_is_not_offered_as_the_latitude(read):
    with pytest.raises(InputError, match='longitude = "X", latitude = "Y"'):
        read("DT,X,Y,H,S\n2020-01-13T04:05:06,13.2,42.8,8,3.2\n")


def test_a_depth_is_enough_to_take_the_only_dates_for_the_time(read):
    with pytest.warns(EnsembleWarning, match="no column is known to hold the magnitude or the latitude"):
        catalog = read("EventID,DT,X,Y,Z\n20200113040506000,2020-01-13T04:05:06Z,13.2,42.8,8\n")
    assert catalog.time[0] == np.datetime64("2020-01-13T04:05:06")


def test_months_and_days_without_a_year_are_refused_for_that(read):
    with pytest.raises(InputError, match="'Month', 'Day', but no column is known to hold the year"):
        read("Number,Month,Day,Hour,Minute,Magnitude\n1,10,25,22,11,0.4\n")
