"""Times in other zones than UTC are converted, or warned of."""

import doctest
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ensemble.errors import EnsembleWarning, InputError
from ensemble.io import read as reading
from ensemble.io.read import read_catalog

pytestmark = pytest.mark.filterwarnings("error")


def times(*texts):
    return np.array(texts, "datetime64[us]")


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Europe/Rome", "Pacific/Auckland", "Asia/Kathmandu"])
def test_time_zone_follows_daylight_saving_as_the_standard_library_does(zone):
    utc = [datetime(869, 7, 13), *(datetime(1985, 1, 1) + n * timedelta(hours=79.3) for n in range(6000))]
    zoned = {time: time.replace(tzinfo=UTC).astimezone(ZoneInfo(zone)) for time in utc}
    clear = {time: at for time, at in zoned.items() if at.utcoffset() == at.replace(fold=1 - at.fold).utcoffset()}
    local = [each.replace(tzinfo=None).isoformat() for each in clear.values()]
    assert read_catalog(pd.DataFrame({"time": local, "mag": 3.0}), time_zone=zone).time.tolist() == list(clear)


@pytest.mark.parametrize(
    ("zone", "utc"),
    [("+08:00", "04:00"), ("-0330", "15:30"), ("UTC+5:45", "06:15"), ("5.5", "06:30"), ("JST", "03:00")],
)
def test_time_zone_may_be_an_offset(read, zone, utc):
    assert read("time,mag\n2020-06-01 12:00,3\n", time_zone=zone).time == times(f"2020-06-01T{utc}")


@pytest.mark.parametrize("zone", ["Mars/Olympus", "IST", "EST", "+25:00", "-300", "../etc", "Asia", ""])
def test_what_is_not_one_zone_is_refused(read, zone):
    with pytest.raises(InputError, match=r"time_zone.*Asia/Shanghai"):
        read("time,mag\n2020-06-01 12:00,3\n", time_zone=zone)


def test_plain_numbers_have_no_zone(read):
    with pytest.raises(InputError, match="Remove time_zone or time_unit"):
        read("time,mag\n1,3\n", time_zone="+08:00", time_unit="days")


@pytest.mark.parametrize(
    ("local", "utc"), [("2020-11-01 01:30", "2020-11-01T08:30"), ("2020-03-08 02:30", "2020-03-08T10:30")]
)
def test_an_hour_that_came_twice_or_never_is_warned_of(read, local, utc):
    with pytest.warns(EnsembleWarning, match="line 2: .* twice or never"):
        assert read(f"time,mag\n{local},3\n", time_zone="America/Los_Angeles").time == times(utc)


def test_time_zone_leaves_alone_the_times_that_name_their_own(read):
    catalog = read("time,mag\n2020-01-01T12:00Z,3\n2020-01-02T12:00,3\n2020-01-03T12:00-01:00,3\n", time_zone="+08:00")
    assert_array_equal(catalog.time, times("2020-01-01T12", "2020-01-02T04", "2020-01-03T13"))
    epoch = read("time,mag\n1578888306,3\n", time_zone="+08:00")
    assert epoch.time == times("2020-01-13T04:05:06")
    assert any("time_zone is not used" in note for note in epoch.notes)
    with pytest.warns(EnsembleWarning, match="not applied"):
        assert read("time (UTC),mag\n2020-01-01 12:00,3\n", time_zone="+08:00").time == times("2020-01-01T12")


def test_time_zone_does_not_move_a_catalog_that_is_merged_in():
    first = read_catalog(pd.DataFrame({"time": ["2020-01-01 12:00"], "mag": [3]}))
    merged = read_catalog([first, pd.DataFrame({"time": ["2020-01-02 12:00"], "mag": [3]})], time_zone="+08:00")
    assert_array_equal(merged.time, times("2020-01-01T12", "2020-01-02T04"))


@pytest.mark.parametrize(
    ("header", "utc"),
    [
        ("发震时刻（北京时间）", "04:00"),
        ("北京时间", "04:00"),
        ("Origin time (Beijing time)", "04:00"),
        ("地震時間(臺北時間)", "04:00"),
        ("発生時刻（日本時間）", "03:00"),
        ("발생시각(KST)", "03:00"),
        ("Время (МСК)", "09:00"),
        ("Время московское", "09:00"),
        ("Data e ora (ora italiana)", "10:00"),
        ("Ώρα Ελλάδας", "09:00"),
        ("Time (Europe/Lisbon)", "11:00"),
        ("datetime_nzst", "00:00"),
        ("Time UTC+8", "04:00"),
        ("local time (GMT-3)", "15:00"),
        ("发震时刻(世界时)", "12:00"),
        ("Time (yyyy-mm-dd hh:mm:ss)", "12:00"),
        ("Origin time (ISO 8601)", "12:00"),
    ],
)
def test_a_header_that_names_a_zone_in_any_script_is_obeyed(read, header, utc):
    catalog = read(f"{header},lat,lon,mag\n2020-06-01 12:00,1,2,3\n", columns={"time": "1"})
    assert catalog.time == times(f"2020-06-01T{utc}")
    if not header.startswith("Data e"):
        assert read(f"{header},lat,lon,mag\n2020-06-01 12:00,1,2,3\n").time == catalog.time


@pytest.mark.parametrize(
    "head",
    [
        "time_pst",
        "Tarih(TS)",
        "Sydney Time",
        "time Chile",
        "Time IST",
        "Hora local",
        "Время (местное)",
        "Время (сахалинское)",
        "Ώρα (τοπική)",
        "Zeit (Ortszeit)",
        "Time (Hora de Chile)",
        "Time (เวลาประเทศไทย)",
        "زمان (محلی)",
        "发震时刻",
        "발생시각",
        "All times are local\ntime",
        "# Times in JST\ntime",
    ],
)
def test_a_header_that_may_name_a_zone_is_warned_of_until_time_zone_decides(read, head):
    text = f"{head},lat,lon,mag\n2020-06-01 12:00,1,2,3\n"
    with pytest.warns(EnsembleWarning, match="taken as UTC.*time_zone"):
        assert read(text).time == times("2020-06-01T12")
    assert read(text, time_zone="-04:00").time == times("2020-06-01T16")


def test_a_row_of_units_may_name_the_zone(read):
    assert read("date,time,mag\n,JST,Mj\n2020-06-01,12:00,3\n").time == times("2020-06-01T03")


@pytest.mark.parametrize(
    ("suffix", "utc"),
    [(" AEST", "02:00"), (" (北京时间)", "04:00"), ("мск", "09:00"), (" Asia/Tokyo", "03:00"), (" PM WIB", "05:00")],
)
@pytest.mark.parametrize("gap", [" ", ","])
def test_a_suffix_that_names_one_zone_is_obeyed(read, suffix, utc, gap):
    header = "date,time" if gap == "," else "time"
    assert read(f"{header},mag\n2020-06-01{gap}12:00:00{suffix},3\n").time == times(f"2020-06-01T{utc}")


@pytest.mark.parametrize("suffix", ["IST", "CST", "(hora local)", "WAT", "местн."])
def test_a_suffix_that_does_not_decide_is_refused_until_time_zone_does(read, suffix):
    text = f"time,mag\n2020-06-01 12:00:00 {suffix},3\n"
    with pytest.raises(InputError, match=r"line 2: .*time zone.*time_zone"):
        read(text)
    assert read(text, time_zone="+01:00").time == times("2020-06-01T11")


def test_a_suffix_tells_the_two_passes_of_a_repeated_hour_apart(read):
    text = "time,mag\n2020-11-01 01:30 PDT,3\n2020-11-01 01:30 PST,4\n2020-12-01 01:30 PST,5\n"
    catalog = read(text, time_zone="America/Los_Angeles")
    assert_array_equal(catalog.time, times("2020-11-01T08:30", "2020-11-01T09:30", "2020-12-01T09:30"))


def test_a_column_of_zones_may_hold_names_and_an_unknown_one_is_warned_of(read):
    text = "time,timezone,mag\n2020-06-01 12:00,Europe/Rome,3\n2020-06-02 12:00,-300,3\n"
    with pytest.warns(EnsembleWarning, match="line 3: '-300'"):
        assert_array_equal(read(text).time, times("2020-06-01T10", "2020-06-02T12"))


def test_a_column_called_zone_holds_time_zones_only_if_its_values_say_so(read):
    assert read("time,zone,mag\n2020-06-01 12:00,JST,3\n").time == times("2020-06-01T03")
    assert read("time,zone,mag\n2020-06-01 12:00,9,3\n").time == times("2020-06-01T12")


def test_an_offset_may_be_followed_by_its_name(read):
    assert read("time,mag\nMon Jun 01 2020 12:00:00 GMT+0800 (CST),3\n").time == times("2020-06-01T04")


def test_times_without_a_zone_are_noted_as_utc(read):
    assert any("taken as UTC" in note for note in read("time,mag\n2020-06-01 12:00,3\n").notes)


def test_the_example_of_read_catalog_runs():
    assert doctest.testmod(reading) == (0, 3)
