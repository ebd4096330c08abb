"""Formats that are not delimited text, against their specifications and against ObsPy and pyCSEP."""

import csv
import json
import struct
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ensemble.errors import EnsembleWarning, InputError
from ensemble.io.events import read_events
from ensemble.io.options import ReadOptions
from ensemble.io.read import read_catalog, to_table
from ensemble.io.source import read_blocks
from tests.io import samples

DATA = Path(__file__).parents[2] / "data"
TIMES = np.array(["2020-01-13T04:05:06.5", "2020-02-01T00:00"], "datetime64[us]")
VALUES = {
    "latitude": [35.5, -36.75],
    "longitude": [-117.25, 118.5],
    "depth": [8, 1.1001],
    "magnitude": [3.1, 4.2],
}


def assert_is_sample(catalog):
    assert_array_equal(catalog.time, TIMES)
    for name, values in VALUES.items():
        assert_array_equal(getattr(catalog, name), values)


@pytest.fixture
def frame():
    return pd.DataFrame({"time": TIMES, **VALUES})


@pytest.fixture(scope="module")
def obspy_catalog():
    """The sample, each event with a wrong origin and magnitude before its preferred ones; and a blast."""
    from obspy import UTCDateTime
    from obspy.core.event import Catalog, Event, Magnitude, Origin

    events = []
    for time, latitude, longitude, depth, size in zip(TIMES, *VALUES.values(), strict=True):
        origin = Origin(
            time=UTCDateTime(str(time)), latitude=latitude, longitude=longitude, depth=round(depth * 1000, 3)
        )
        magnitude = Magnitude(mag=size)
        wrong = Origin(time=UTCDateTime(0), latitude=0, longitude=0)
        event = Event(origins=[wrong, origin], magnitudes=[Magnitude(mag=1), magnitude])
        event.preferred_origin_id, event.preferred_magnitude_id = origin.resource_id, magnitude.resource_id
        events.append(event)
    return Catalog([*events, Event(origins=[wrong], event_type="quarry blast")])


def test_obspy_catalog_and_the_quakeml_it_writes_give_the_preferred_values(obspy_catalog, tmp_path):
    path = tmp_path / "events"
    obspy_catalog.write(str(path), "QUAKEML")
    assert_is_sample(read_catalog(obspy_catalog))
    assert_is_sample(read_catalog(path))
    text = path.read_text()
    line = max(n for n, words in enumerate(text.split("\n"), 1) if "<event " in words)
    assert read_catalog(path).skipped == {"not an earthquake": (f"event at line {line}",)}
    path.write_text(text, "utf-16")
    assert_is_sample(read_catalog(path))
    path.write_text(text[:-100])
    with pytest.raises(InputError, match="cut short"):
        read_catalog(path)


def test_zmap_that_obspy_writes(obspy_catalog, tmp_path):
    obspy_catalog[:2].write(str(tmp_path / "events"), "ZMAP")
    assert_is_sample(read_catalog(tmp_path / "events"))


def test_pycsep_catalog_and_the_csv_it_writes(tmp_path):
    from csep.core.catalogs import CSEPCatalog

    epochs = TIMES.astype("datetime64[ms]").astype(int)
    catalog = CSEPCatalog(data=list(zip("ab", epochs, *VALUES.values(), strict=True)))
    assert_is_sample(read_catalog(catalog))
    for header in (True, False):
        catalog.write_ascii(str(tmp_path / "events"), write_header=header)
        assert_is_sample(read_catalog(tmp_path / "events"))


def test_data_frames_of_any_types(frame):
    assert_is_sample(read_catalog(frame))
    assert_is_sample(read_catalog(frame.astype(str)))
    assert_is_sample(read_catalog(frame.astype({"magnitude": "float32"}).set_index("time")))
    assert_is_sample(read_catalog(frame.assign(time=frame.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))))
    assert_is_sample(read_catalog(frame.assign(date=frame.time.dt.date, time=frame.time.dt.time)))


def test_a_catalog_reads_as_itself_alone_and_merged(frame):
    catalog = read_catalog(frame)
    assert_is_sample(read_catalog(catalog.take(slice(None, None, -1))))
    assert_is_sample(read_catalog([catalog, frame]))


def test_parquet_and_xlsx(frame, tmp_path):
    frame.to_parquet(tmp_path / "a")
    assert_is_sample(read_catalog(tmp_path / "a"))
    with pd.ExcelWriter(tmp_path / "b.xlsx") as book:
        pd.DataFrame({"About": ["Our catalog"]}).to_excel(book, sheet_name="Notes")
        frame.to_excel(book, sheet_name="Events", startrow=2)
    assert_is_sample(read_catalog(tmp_path / "b.xlsx"))


@pytest.mark.parametrize("name", ["xls", "xml workbook", "html"])
def test_what_agencies_serve_as_xls(read, name):
    assert_is_sample(read(samples.WORKBOOKS[name]))


def test_xls_may_have_a_title_and_the_time_of_day_in_its_own_column(read):
    header, *events = samples.SHEET_ROWS
    rows = [["A title"], ["date", *header], *([time.date(), time.time(), *rest] for time, *rest in events)]
    assert read(samples.xls(Notes=[["About"]], Events=rows)).time[0] == np.datetime64("2020-01-13T04:05:06")


def test_an_xml_workbook_leaves_out_its_empty_cells(read):
    depth = '<Cell><Data ss:Type="String">8</Data></Cell><Cell>'
    catalog = read(samples.xml_workbook(samples.SHEET_ROWS).replace(depth, '<Cell ss:Index="5">'))
    assert_array_equal([catalog.depth, catalog.magnitude], [[np.nan, 1.1001], [3.1, 4.2]])


def test_an_xls_whose_sectors_form_a_loop_is_refused(read):
    def entry(name, kind, child, first_sector, size):
        name = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBBiii36xii4x", name, len(name), kind, 1, -1, -1, child, first_sector, size)

    def sector(*numbers):
        return struct.pack(f"<{len(numbers)}i", *numbers).ljust(512, b"\xff")

    # The four sectors hold the allocation table, the directory, the table of short sectors, and those.
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H10x9i", 62, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, 2, 1, -2, 0, 0
    )
    directory = entry("Root Entry", 5, 1, 3, 128) + entry("Workbook", 2, -1, 0, 128)
    parts = header.ljust(512, b"\xff"), sector(-3, -2, -2, -2), directory.ljust(512, b"\0"), sector(1, 0), bytes(512)
    with pytest.raises(InputError, match="not a readable xls"):
        read(b"".join(parts))


def test_a_second_sheet_of_events_is_warned_of(read):
    with pytest.warns(EnsembleWarning, match="only the sheet 'North' is read, but 'South'"):
        assert_is_sample(read(samples.xls(North=samples.SHEET_ROWS, South=samples.SHEET_ROWS[:2])))


def test_geojson_and_json_records(frame, tmp_path):
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [row.longitude, row.latitude, row.depth]},
            "properties": {"time": row.time.value // 10**6, "mag": row.magnitude},
        }
        for row in frame.itertuples()
    ]
    for text in (
        json.dumps({"type": "FeatureCollection", "features": features}),
        *(frame.to_json(orient=each, date_format="iso") for each in ("records", "columns", "index", "split", "table")),
        json.dumps(frame.astype(str).to_dict("list")),
        frame.to_json(orient="records", date_format="iso", lines=True),
    ):
        (tmp_path / "events").write_text(text)
        assert_is_sample(read_catalog(tmp_path / "events"))


@pytest.mark.parametrize(
    ("name", "time", "values"),
    [
        ("cmtsolution/tests/data/CMTSOLUTION", "2003-12-26T01:56:58.13", [29.1, 58.24, 12.8361]),
        ("gse2/tests/data/bulletin/gse_2.0_standard.txt", "1995-01-16T07:26:52.4", [39.45, 20.44, 66.8]),
        ("pde/tests/data/mchedr.dat", "2012-01-01T05:27:55.98", [31.456, 138.072, 365.3]),
        ("seiscomp/tests/data/qml-example-1.2-RC3.sc3ml", "2007-10-10T14:40:39.055", [-38.28462, 176.00703, 0.1555297]),
    ],
)
def test_other_formats_go_to_obspy_and_without_it_the_extra_is_named(monkeypatch, name, time, values):
    import obspy

    path = Path(obspy.__file__).parent / "io" / name
    catalog = read_catalog(path)
    assert catalog.time[0] == np.datetime64(time)
    assert_allclose([catalog.latitude[0], catalog.longitude[0], catalog.depth[0]], values)
    monkeypatch.setitem(sys.modules, "obspy", None)
    with pytest.raises(InputError, match=r"quake-ensemble\[obspy\]"):
        read_catalog(path)


def test_a_workbook_keeps_its_dates_before_1900(tmp_path):
    pd.DataFrame({"time": [pd.Timestamp("1857-01-09 16:24")], "mag": [7.9]}).to_excel(tmp_path / "a.xlsx", index=False)
    assert read_catalog(tmp_path / "a.xlsx").time[0] == np.datetime64("1857-01-09T16:24")


def test_ndk_agrees_with_obspy():
    import obspy

    path = Path(obspy.__file__).parent / "io/ndk/tests/data/multiple_events.ndk"
    events, catalog = obspy.read_events(str(path)), read_catalog(path)
    origins = [next(o for o in event.origins if o.origin_type == "hypocenter") for event in events]
    assert catalog.time.tolist() == [origin.time.datetime for origin in origins]
    assert_allclose(catalog.longitude, [origin.longitude for origin in origins])
    assert_allclose(catalog.depth * 1000, [origin.depth for origin in origins])
    assert_allclose(catalog.magnitude, [event.preferred_magnitude().mag for event in events], atol=0.011)


def test_jma_records_are_jst_with_minutes_of_arc_and_lettered_magnitudes(tmp_path):
    (tmp_path / "h2020").write_text(
        "J2020010108000150 010 353000 020 1391500 020 1050100A3v   511\n"
        "U2020010209000000    - 53000    - 714500     33     65B     1\n"
        "J2020010309000000 010 353000 020 1391500 020    0   12v   513\n"
    )
    catalog = read_catalog(tmp_path / "h2020")
    assert_array_equal(catalog.time, np.array(["2019-12-31T23:00:01.5", "2020-01-02"], "datetime64[us]"))
    values = [catalog.latitude, catalog.longitude, catalog.depth, catalog.magnitude]
    assert_array_equal(values, [[35.5, -5.5], [139.25, -71.75], [10.5, 33], [-1.3, 6.5]])
    assert catalog.skipped == {"not an earthquake": ("line 3",)}


@pytest.mark.parametrize("name", ["socal-usgs.csv", "taiwan-usgs.csv", "corinth.csv"])
def test_bundled_catalogs_agree_with_pandas(name):
    catalog, frame = read_catalog(DATA / name), pd.read_csv(DATA / name).rename(columns={"mag": "magnitude"})
    assert_array_equal(catalog.time, np.sort(pd.to_datetime(frame.iloc[:, 0], utc=True).dt.tz_localize(None)))
    assert_array_equal(np.sort(catalog.magnitude), np.sort(frame.magnitude))


@pytest.mark.reference
def test_agency_downloads_read_to_their_expected_values(reference):
    with (reference / "formats/EXPECTED.tsv").open() as file:
        downloads = list(csv.DictReader(file, delimiter="\t"))
    assert len(downloads) >= 18
    for sample in downloads:
        path = reference / "formats" / sample["file"]
        with warnings.catch_warnings():
            warnings.simplefilter("error", EnsembleWarning)
            assert len(read_catalog(path, keep_non_earthquakes=True)) == int(sample["events"]), path
        events = read_events(to_table(read_blocks(path), path.name), ReadOptions(keep_non_earthquakes=True))
        first = events.catalog.take([np.argmin(events.table.lines[events.rows])])
        assert first.time[0] == np.datetime64(sample["first_time_utc"]), path
        expected = [[float(sample[name])] for name in ("lat", "lon", "depth_km", "mag")]
        found = [first.latitude, first.longitude, first.depth, first.magnitude]
        assert_allclose(found, expected, rtol=0, atol=1e-5, err_msg=path.name)


@pytest.mark.reference
@pytest.mark.parametrize(
    ("name", "unit", "events"),
    [
        ("scsn-1932-2019.csv.gz", None, 62_117),
        ("japan-jma.csv", None, 13_724),
        ("etas-example.csv", None, 4454),
        ("sumatra-2004.csv", None, 1248),
        ("sumatra-2004.csv", "days", 1248),
        ("miyagi-2003.csv", "days", 2305),
        ("north-china.csv", "years", 65),
    ],
)
@pytest.mark.filterwarnings("ignore:.*hold the depth")
def test_reference_catalogs_read_whole_with_depths_downward(reference, name, unit, events):
    catalog = read_catalog(reference / "reference" / name, time_unit=unit, keep_non_earthquakes=True)
    assert len(catalog) == events
    assert not np.any(catalog.depth < -5)


def test_lengths_of_time_are_read_in_the_time_unit_and_never_as_dates():
    frame = pd.DataFrame({"time": pd.to_timedelta([36, 48], "h"), "mag": [3, 4], "zone": [1, 2]})
    catalog = read_catalog(frame, time_unit="days", extra="zone")
    assert (catalog.time.tolist(), list(catalog.extra)) == ([1.5, 2.0], ["zone"])
    with pytest.raises(InputError, match="lengths of time"):
        read_catalog(frame)
    with pytest.raises(InputError, match="columns"):
        read_catalog(frame, columns=["time"])
