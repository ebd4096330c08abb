"""Tables as people save them. Every expected value is written out by hand."""

import bz2
import gzip
import io
import lzma
import time
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ensemble.errors import EnsembleWarning, InputError
from ensemble.io import source
from ensemble.io.read import read_catalog
from ensemble.io.table import split_table

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "time,latitude,longitude,depth,magnitude\n"
ROWS = "2020-01-13T04:05:06.5Z,35.5,-117.25,8,3.1\n2020-02-01T16:00:00Z,-36.75,118.5,10.5,4.2\n"
CLEAN = HEADER + ROWS


def assert_is_clean(catalog):
    assert_array_equal(catalog.time, np.array(["2020-01-13T04:05:06.5", "2020-02-01T16"], "datetime64[us]"))
    assert_array_equal(catalog.latitude, [35.5, -36.75])
    assert_array_equal(catalog.longitude, [-117.25, 118.5])
    assert_array_equal(catalog.depth, [8, 10.5])
    assert_array_equal(catalog.magnitude, [3.1, 4.2])


def zipped(*texts):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for index, text in enumerate(texts):
            archive.writestr(f"{index}.csv", text)
    return buffer.getvalue()


def with_column(name, first, second):
    return "\n".join(f"{cell},{row}" for cell, row in zip((name, first, second), CLEAN.split(), strict=True))


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1251": ("Время,Широта,Долгота,Глубина,Магнитуда\n" + ROWS).encode("cp1251"),
    "gbk": ("发震时刻,纬度(°),经度(°),深度(千米),震级(M)\n" + ROWS).encode("gbk"),
    "cp1252": ("Zeit,Breite,Länge,Tiefe,Stärke\n" + ROWS).encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "crlf and capitals": CLEAN.upper().replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title and footer": f"Time and magnitude\nFrom: 2020-01-01\n\n{CLEAN}\n,,,,\nTotal,2,,,7.3\n2 events",
    "units": HEADER + "UTC,deg,deg,km,Mw\n" + ROWS,
    "newest first": HEADER + "\n".join(ROWS.split()[::-1]),
    "joined files": CLEAN + CLEAN,
    "spaces": "# " + CLEAN.replace(",", " ").replace("T", " "),
    "bars": "#Time | Lat | Lon | Depth/km | Mag\n" + ROWS.replace(",", " | "),
    "units in names": "Origin Time (UTC),Latitude [°N],LonDeg,depth_km,Magnitude (ML)\n" + ROWS,
    "line break in a cell": with_column("place", '"north,\nof here"', "there"),
    "unclosed quote": with_column("place", '"north', "there"),
    "commented row": CLEAN + "#2020-03-01T00:00:00Z,1,1,1,5\n",
    "row numbers of R": '"time","lat","long","depth","mag"\n"1",' + '\n"2",'.join(ROWS.split()),
    "hemispheres": CLEAN.replace("35.5,-117.25", "35°30'N,117.25 W").replace("-36.75", "36.75S"),
    "degrees in parts": "time,lat_deg,lat_min,N/S,lon_deg,lon_min,E/W,depth,preferred_magnitude\n"
    + ROWS.replace("35.5,-117.25", "35,30,N,117,15,W").replace("-36.75,118.5", "36,45,S,118,30,E"),
    "spelled dates between spaces": "DATE TIME LAT. LONG. DEPTH MAGNITUDE\n(GMT) (N) (E) (km)\n"
    "2020 JAN 13 04 05 06.5 35.5 -117.25 8 3.1\n2020 FEB  1 16 00 00.0 -36.75 118.5 10.5 4.2",
    "typographic minus": CLEAN.replace(",-", ",−"),
    "0 to 360": CLEAN.replace("-117.25", "242.75"),
    "metres": CLEAN.replace("depth", "depth_m").replace(",8,", ",8000,").replace("10.5", "10500"),
    "elevations": CLEAN.replace(",8,", ",-8,").replace("10.5", "-10.5"),
    "zmap": "-117.25 35.5 2020.033 1 13 3.1 8 4 5 6.5\n118.5 -36.75 2020.087 2 1 4.2 10.5 16 0 0\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(read, way):
    assert_is_clean(read(SAVED[way]))


@pytest.mark.parametrize(
    ("names", "first", "second"),
    [
        ("date,time", "2020/01/13,04:05:06.5", "2020/02/01,16:00"),
        ("Date,Time", "13.01.2020,4:05:06.5", "01.02.2020,16:00:00"),
        ("date,time", "20200113,40506.5", "20200201,160000"),
        ("date,hour,min,sec", "2020-01-13,4,5,6.5", "2020-02-01,16,0,0"),
        ("datetime", "1/13/2020 4:05:06.5 AM", "2/1/2020 4:00 PM"),
        ("time", "13 Jan 2020 04:05:06.5 UTC", '"February 1, 2020 16:00"'),
        ("time", "2020-01-13T13:05:06.5+0900", "2020-02-01T10:30:00-05:30"),
        ("Time (JST)", "2020-01-13 13:05:06.5", "2020-02-02 01:00:00"),
        ("date,time (UTC-8)", "2020-01-12,20:05:06.5", "2020-02-01,08:00:00"),
        (
            "local time,time UTC",
            "2020-01-13 07:05,2020-01-13 04:05:06.5",
            "2020-02-01 19:00,2020-02-01 16:00",
        ),
        ("time", "2020-01-13T04:04:66.5", "2020-02-01T15:59:60"),
        ("time", "20200113040506.5", "20200201160000"),
        ("time", "2020年1月13日 4時5分6.5秒", "2020年2月1日 16時0分"),
        ("time", "1578888306.5", "1580572800"),
        ("time", "1578888306500", "1580572800000"),
        ("date", "43843.170214120", "43862.666666667"),
        ("yyyy,mm,dd,hh,mm,ss", "2020,1,13,4,5,6.5", "2020,2,1,15,60,0"),
        ("year,month,day,time", "2020,Jan,13,04:05:06.5", "2020,February,1,16:00:00"),
        ("time,timezone", "2020-01-13 13:05:06.5,+09:00", "2020-02-01 16:00,UTC"),
        ("date,time,timezone", "2020-01-13,13:05:06.5,+09:00", "2020-02-01,08:00,-08:00"),
        ("date (JST),time", "2020-01-13,13:05:06.5", "2020-02-02,01:00"),
        ("Year (JST),month,day,hour,min,sec", "2020,1,13,13,5,6.5", "2020,2,2,1,0,0"),
        ("Date (JST)", "43843.545214120", "43863.041666667"),
        ("time,timezone", "1578888306.5,+09:00", "1580572800,+09:00"),
        ("Hora,Hora UTC", "2020-01-12 22:05,2020-01-13 04:05:06.5", "2020-02-01 10:00,2020-02-01 16:00"),
        ("time,hour", "2020-01-13 04:05:06.5,4", "2020-02-01 16:00,16"),
        ("year,doy,time", "2020,13,04:05:06.5", "2020,32,16:00:00"),
    ],
)
def test_every_spelling_of_a_time_is_the_same_instant(read, names, first, second):
    text = CLEAN.replace("time", names).replace("2020-01-13T04:05:06.5Z", first)
    assert_is_clean(read(text.replace("2020-02-01T16:00:00Z", second)))


def test_time_without_an_offset_is_utc_in_any_local_zone(read, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        catalog = read(CLEAN.replace("Z", ""))
    time.tzset()
    assert_is_clean(catalog)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time,mag\n0869-07-13,8.4\n1556-01-23T05:00,8", ["0869-07-13", "1556-01-23T05"]),
        ("year,month,day,M\n-464,,,7.2\n1356,10,0,6.6", ["-0464-01-01", "1356-10-01"]),
        ("year,M\n2020.5,5\n2021.5,5", ["2020-07-02", "2021-07-02T12"]),
        (
            "1 2 1999.5 7 2 3 5\n1 2 2000.000 12 31 3 5\n1 2 2000.5 7 2 3 5",
            ["1999-07-02", "1999-12-31", "2000-07-02"],
        ),
    ],
)
def test_historical_dates_and_decimal_years(read, text, expected):
    assert_array_equal(read(text).time, np.array(expected, "datetime64[us]"))


def test_ambiguous_dates_are_refused_until_date_order_decides(read):
    text = "date,mag\n01/02/2020,3\n03/04/2020,4\n"
    with pytest.raises(InputError, match=r"line 2.*01/02/2020.*date_order"):
        read(text)
    assert read(text, date_order="dmy").time[0] == np.datetime64("2020-02-01")
    assert read(text, date_order="mdy").time[0] == np.datetime64("2020-01-02")
    with pytest.raises(InputError, match="another order"):
        read("date,mag\n13/02/2020,3\n03/14/2020,4\n")


def test_swapped_coordinates_are_refused_until_the_setting_decides(read):
    text = "time,longitude,latitude,depth,magnitude\n" + ROWS
    with pytest.raises(InputError, match=r"look swapped.*swap_coordinates"):
        read(text)
    assert_is_clean(read(text, swap_coordinates=True))


def test_plain_numbers_need_time_unit_and_then_win_over_date_parts(read):
    text = "time,mag,year,month,day\n0,6.2,2003,7,26\n0.25,4,2003,7,26\n"
    with pytest.raises(InputError, match="time_unit"):
        read(text)
    assert_array_equal(read(text, time_unit="days").time, [0, 0.25])
    assert_array_equal(read("year\n1881\n1857\n", time_unit="years").time, [1857, 1881])
    with pytest.raises(InputError, match="Remove time_unit"):
        read(CLEAN, time_unit="days")


@pytest.mark.parametrize("header", ["a,b,c,d,e\n", ""])
def test_columns_are_named_when_detection_cannot(read, header):
    with pytest.raises(InputError, match=r"\[catalog.columns\]"):
        read(header + ROWS.replace("10.5", "9.5"))
    assert_is_clean(
        read(
            header + ROWS,
            columns=dict(zip(HEADER[:-1].split(","), "ABCDE" if header else "12345", strict=True)),
        )
    )


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("time,x,y,mag", "the latitude"),
        ("time,lat,lon,size", "the magnitude"),
        ("local time,lat,lon,M", "zone"),
        ("Time (PST),lat,lon,M", "zone"),
    ],
)
def test_a_doubtful_column_is_not_passed_over_in_silence(read, header, message):
    with pytest.warns(EnsembleWarning, match=message):
        read(f"{header}\n2020-01-01 12:00,1,2,3\n")


def test_a_place_takes_minutes_from_the_next_column_but_not_its_error(read):
    for names, expected in (("lat_min,lon,lon_min", (35.1, -117.1)), ("lat_err_km,lon,lon_err_m", (35, -117))):
        catalog = read(f"time,lat,{names},mag\n2020-01-02 12:30:00,35,6,-117,6,4\n")
        assert (*catalog.latitude, *catalog.longitude) == pytest.approx(expected)


def test_extra_columns_follow_their_events(read):
    text = "time,mag,Zone,name\n2020-02-01,3,2,b\n2020-01-01,4,7,a\n"
    catalog = read(text, columns={"region": "zone"}, extra=["region", "name"])
    assert {name: column.tolist() for name, column in catalog.extra.items()} == {
        "region": [7, 2],
        "name": ["a", "b"],
    }
    with pytest.raises(InputError, match="no column 'fault'"):
        read(text, extra=["fault"])


def test_missing_values_are_kept_as_nan_and_shallow_events_stay_negative(read):
    catalog = read(HEADER + "2020-01-01,,,-1.5,n/a\n2020-01-02,1,2,-999,99.9\n2020-01-03,1,2,3\n")
    assert_array_equal(catalog.depth, [-1.5, np.nan, 3])
    assert np.isnan(catalog.magnitude).all()
    assert not catalog.skipped


def test_the_first_given_scale_is_the_magnitude(read):
    assert_array_equal(read("date,mb,Mw\n2020-01-01,5,5.5\n2020-01-02,4,\n2020-01-03,3,0\n").magnitude, [5.5, 4, 3])


def test_a_gap_in_aligned_columns_does_not_shift_the_others(read):
    catalog = read("date        depth  mag  nst\n2020-01-01   10.0  3.1    7\n2020-01-02         4.2    9\n")
    assert_array_equal(catalog.depth, [10, np.nan])
    assert_array_equal(catalog.magnitude, [3.1, 4.2])


@pytest.mark.parametrize(
    ("row", "reason", "quoted"),
    [
        ("2020-03-01,35,-117,5,33", "impossible magnitude", "'33'"),
        ("2020-03-01,95,-117,5,3", "impossible latitude", "'95'"),
        ("2020-03-01,35,-117,5,big", "unreadable magnitude", "'big'"),
        ("2020-02-30,35,-117,5,3", "unreadable time", "'2020-02-30'"),
        ("2020-03-01,35,5,-117,5,3", "wrong number of cells", "6 cells"),
    ],
)
def test_a_faulty_row_is_named_by_line_and_left_out(read, row, reason, quoted):
    with pytest.warns(EnsembleWarning, match=f"line 6: .*{quoted}"):
        catalog = read(f"A title\n{CLEAN}\n{row}\n")
    assert_is_clean(catalog)
    assert catalog.skipped == {reason: ("line 6",)}


@pytest.mark.parametrize("separator", [",", " "])
def test_values_and_lines_stay_right_deep_in_a_long_file(read, separator):
    times = np.datetime64("2020-01-01T00:00:00") + np.arange(40_000)
    rows = [f"{str(time).replace('T', ' ')}{separator}{n % 7}" for n, time in enumerate(times)]
    rows[30_000:30_000] = ["", f"2020-01-02 00:00:00{separator}33"]
    with pytest.warns(EnsembleWarning, match="line 30003"):
        catalog = read("\n".join([f"time{separator}mag", *rows, "# end"]))
    assert_array_equal(catalog.time, times)
    assert_array_equal(catalog.magnitude, np.arange(40_000) % 7)


def test_an_impossible_depth_is_named_but_its_event_stays(read):
    with pytest.warns(EnsembleWarning, match="line 2: the depth '-99'"):
        assert_array_equal(read(CLEAN.replace(",8,", ",-99,")).depth, [np.nan, 10.5])


def test_many_faulty_rows_are_an_error(read):
    with pytest.raises(InputError, match=r"line 4.*5 of 7 rows"):
        read(CLEAN + "2020-03-01,35,-117,5,33\n" * 5)


def test_non_earthquakes_are_left_out_unless_asked_for(read):
    kinds = ["earthquake", "Quarry Blast", "qb", "induced or triggered event", "mb", "nuclear_explosion", ""]
    text = "date,mag,type\n" + "".join(f"2020-01-0{n},{n},{kind}\n" for n, kind in enumerate(kinds, 1))
    assert read(text).skipped == {"not an earthquake": ("line 3", "line 4", "line 7")}
    assert_array_equal(read(text).magnitude, [1, 4, 5, 7])
    assert len(read(text, keep_non_earthquakes=True)) == 7


def test_a_repeated_id_keeps_its_last_revision_but_a_reused_number_is_another_event(read):
    catalog = read(
        "id,time,mag,updated\n1,2020-01-01T00:00:03,3.0,2020-06-01\n1,2020-01-01T00:00:01,3.5,2020-02-01\n"
        "2,2020-01-01T00:00:03,4.0,\n1,2021-01-01T00:00:00,5.0,\n"
    )
    assert_array_equal(catalog.magnitude, [4, 3, 5])
    assert catalog.skipped == {"repeated id": ("line 3",)}


def test_events_known_only_to_the_day_may_be_alike(read):
    assert len(read(HEADER + "1900-01-01,38,22,,5\n" * 2)) == 2


def test_overlapping_files_pair_events_one_to_one(tmp_path):
    a, b = tmp_path / "a.csv", tmp_path / "b.csv"
    a.write_text(HEADER + "2020-01-01T00:00:01,10,179.95,5,5.0\n")
    b.write_text(
        HEADER + "2020-01-01T00:00:02,10,-179.95,7,5.2\n2020-01-01T00:00:05,10,-179.95,7,4.6\n"
        "2020-01-01T00:00:01,40,20,7,5.1\n"
    )
    catalog = read_catalog([a, b])
    assert_array_equal(catalog.magnitude, [5.1, 5.0, 4.6])
    assert catalog.skipped == {"also in an earlier file": (f"{b}, line 2",)}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "holds no events"),
        ("<!DOCTYPE html><html><body>Error 503</body></html>", "web page"),
        ("time,mag\n05:06.5,3\n07:08.1,4\n", "line 2"),
        ("date,time,mag\n2020-01-01,1203,3\n", "hh:mm:ss"),
        ("time,lat,east,mag\n2020-01-01,1,2,3\n", "no column known as longitude"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (zipped(CLEAN, CLEAN), "archive of 2 files"),
        (CLEAN + "9" * 2**21, "line 4: is longer than the limit"),
        ('<?xml version="1.0"?><!DOCTYPE q [<!ENTITY a "aaa">]><quakeml>&a;</quakeml>', "entities"),
        ('{"error": "busy"}', "no list of records"),
        ("GS  199001010022339905900S151200E 33 48", "EHDF"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_is_not_a_catalog_is_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_size_limits_hold_packed_and_unpacked(read, monkeypatch):
    with pytest.raises(InputError, match="unpacks to more than 64 MiB"):
        read(gzip.compress(b"x" * 2**20) * 65)
    monkeypatch.setattr(source, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        read(CLEAN)


def test_a_table_of_anything_splits_into_named_text_columns():
    table = split_table(b"Trench 3\nDate1\tDate2\n1868\t1868.5\n\n1658\t1786\n", "trench", lambda name: None)
    assert table.names == ["Date1", "Date2"]
    assert dict(zip(table.lines.tolist(), table.text(1).to_pylist(), strict=True)) == {3: "1868.5", 5: "1786"}


@pytest.mark.parametrize(
    ("header", "cells", "magnitude", "km"),
    [
        ("depth (m)", ["10,500", "800"], "3.1", [10.5, 0.8]),
        ("depth_m", ["10 500", "1,200.5"], "3.1", [10.5, 1.2005]),
        ("depth (m)", ["10.500", "850,250"], "3,1", [10.5, 0.85025]),
        ("depth (km)", ["10,500", "8"], "3,1", [10.5, 8]),
        ("depth (km below m.s.l.)", ["10.5", "8"], "3.1", [10.5, 8]),
        ("depth (miles)", ["10", "1"], "3.1", [16.09344, 1.609344]),
        ("depth_mi", ["10", "1"], "3.1", [16.09344, 1.609344]),
        ("depth_ft", ["10,000", "500"], "3.1", [3.048, 0.1524]),
    ],
)
def test_depths_are_in_the_headers_unit(read, header, cells, magnitude, km):
    rows = [f"2020-01-1{n};{cell};{magnitude}\n" for n, cell in enumerate(cells)]
    assert read(f"time;{header};magnitude\n" + "".join(rows)).depth == pytest.approx(km)


@pytest.mark.parametrize(
    ("header", "rows", "clocks"),
    [
        ("date,time", ["13,04:05", "14 06:07,06:07", "15,08:09"], ["04:05", "06:07", "08:09"]),
        ("date,time", ["13 04:05,", "14 06:07,", "15 00:00,08:09"], ["04:05", "06:07", "08:09"]),
        ("date,hour,minute", ["13,4,5", "14 06:07,6,7", "15,8,9"], ["04:05", "06:07", "08:09"]),
        ("date,time (JST)", ["13 04:05,13:05", "14 06:07,15:07", "15 00:00,09:00"], ["04:05", "06:07", "00:00"]),
    ],
)
def test_only_dates_without_a_time_of_day_take_the_time_columns(read, header, rows, clocks):
    found = read(f"{header},magnitude\n" + "".join(f"2020-01-{row},3.1\n" for row in rows))
    assert_array_equal(found.time, np.array([f"2020-01-{13 + n}T{each}" for n, each in enumerate(clocks)], "M8[us]"))


def test_a_spreadsheet_error_in_the_first_column_is_not_a_comment(read):
    text = "depth,time,magnitude\n8,2020-01-13,3.1\n{},2020-01-14,3.2\n#9,2020-01-15,3.3\n"
    assert read(text.format("#N/A")).magnitude.tolist() == [3.1, 3.2]
    with pytest.warns(EnsembleWarning, match="line 3: the depth '#DIV/0!'"):
        assert read(text.format("#DIV/0!")).magnitude.tolist() == [3.1, 3.2]
