"""What seismologists' programs write, against the programs' column tables and against ObsPy."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ensemble.errors import EnsembleWarning
from ensemble.io.read import read_catalog
from tests.io.samples import GROWCLUST, HYPOINVERSE, INPUTS, QUAKEML_EVENT, placed

pytestmark = pytest.mark.filterwarnings("error::ensemble.errors.EnsembleWarning")


def assert_events(catalog, *events):
    assert_array_equal(catalog.time, np.array([event[0] for event in events], "datetime64[us]"))
    found = np.transpose([catalog.latitude, catalog.longitude, catalog.depth, catalog.magnitude])
    assert_allclose(found, [event[1:] for event in events])


@pytest.mark.filterwarnings("ignore::UserWarning:obspy")
@pytest.mark.parametrize(
    ("name", "format"),
    [
        ("nordic/tests/data/select.out", "NORDIC"),
        ("nordic/tests/data/sfile_highaccuracy", "NORDIC"),
        ("nordic/tests/data/01-0411-15L.S201309", "NORDIC"),
        ("nordic/tests/data/03-0345-23L.S202101", "NORDIC"),
        ("nordic/tests/data/dos-file.sfile", "NORDIC"),
        ("iaspei/tests/data/19670130012028.isf", "IMS10BULLETIN"),
        ("hypodd/tests/data/example.pha", "HYPODDPHA"),
    ],
)
def test_origins_and_magnitudes_agree_with_obspy(name, format):
    import obspy

    path = Path(obspy.__file__).parent / "io" / name
    expected = []
    for event in obspy.read_events(str(path), format):
        origin = event.preferred_origin() or event.origins[0]
        magnitude = next(each for each in event.magnitudes if each.origin_id in (None, origin.resource_id))
        expected.append((origin.time.datetime, origin.latitude, origin.longitude, origin.depth / 1000, magnitude.mag))
    assert_events(read_catalog(path, keep_non_earthquakes=True), *sorted(expected))


def test_hypoinverse_has_implied_decimals_a_preferred_magnitude_and_remarks(read):
    catalog = read(HYPOINVERSE)
    assert_events(
        catalog,
        ("2002-03-04T05:06:17.8", 37.5, -118.75, 5.1, 3.05),
        ("2002-03-14T15:16:07.9", -12.25, 45.5, -1.2, -0.25),
    )
    assert catalog.skipped == {"not an earthquake": ("event at line 5",)}


def test_hypoinverse_from_before_2000_has_every_column_elsewhere(read):
    line = placed((1, "85 124 219587137 3000122 1500  980"), (68, "14"), (129, "     38542"))
    assert_events(read(line), ("1985-01-24T02:19:58.71", 37.5, -122.25, 9.8, 1.4))


def test_the_readable_summary_of_hypoinverse_may_lack_magnitudes(read):
    text = (
        "   DATE     TIME  SEC     LAT      LON     DEPTH PREF-MAG NM NUM GAP\n"
        "2000/12/13 15:10  1.18  35.9642 -117.6747   4.65              27  90\n"
    )
    assert_events(read(text), ("2000-12-13T15:10:01.18", 35.9642, -117.6747, 4.65, np.nan))


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("19950304 0506 17.80 37S30.00 118E45.00   5.10 D 3.00 36  69\n", (-37.5, 118.75)),
        (
            " DATE    ORIGIN    LAT N    LONG E    DEPTH    MAG\n950304  5 6 17.80 37-30.00  18-45.00   5.10   3.00\n",
            (37.5, 18.75),
        ),
    ],
)
def test_hypo71_takes_its_hemispheres_from_letters_or_from_its_header(read, text, place):
    assert_events(read(text), ("1995-03-04T05:06:17.8", *place, 5.1, 3))


def test_hypo71_with_dashes_warns_of_the_hemisphere_and_its_advice_works(read):
    text = "950304  5 6 17.80 37-30.00  18-45.00   5.10   3.00\n"
    with pytest.warns(EnsembleWarning, match="LAT S LONG E"):
        assert read(text).longitude == [-18.75]
    assert_events(read(f"LAT S LONG E\n{text}"), ("1995-03-04T05:06:17.8", -37.5, 18.75, 5.1, 3))


def test_growclust_gives_the_relocated_place_and_seconds_beyond_their_minute(read):
    catalog = read(GROWCLUST).take([1, 3])
    assert_events(
        catalog,
        ("2012-10-14T05:52:59.75", 39.5, -119.75, 7.5, 1.1),
        ("2012-10-16T05:54:00.125", 39.5, -119.75, 7.5, 1.1),
    )
    listed = read("2012 10 13  5 53  3.920  39.66333 -119.68800   7.500    0.01  0.000  0.000  0.000    956586\n")
    assert_events(listed, ("2012-10-13T05:53:03.92", 39.66333, -119.688, 7.5, 0.01))


def test_nordic_types_tell_explosions(read):
    text = (INPUTS / "nordic_compact.out").read_text().replace("37.1 LQ", "37.1 LP")
    assert read(text).skipped == {"not an earthquake": ("event at line 3",)}


def test_a_bulletin_takes_the_prime_origin_and_the_best_scale_with_or_without_headers(read):
    _, header, origin, *_ = (INPUTS / "bulletin.isf").read_text().split("\n")
    other = origin.replace("26.5000", "27.5000").replace("90000011", "90000012")
    magnitudes = "mb     4.6 0.1   70 AAA       90000011\nMW     5.0          BBB       90000012\n"
    magnitudes += "Mw     5.1          AAA       90000011\n"
    event = ("2010-03-14T10:20:30.4", 26.5, 100.5, 14, 5.1)
    whole = f"<pre>Event <a href=x>1</a> Here\n{header}\n{origin}\n (#PRIME)\n{other}\n\nMagnitude  Err\n{magnitudes}"
    assert_events(read(whole), event)
    assert_events(read(f"DATA_TYPE EVENT IMS1.0\n{other}\n{origin}\n{magnitudes}\nSTOP\n"), event)


@pytest.mark.parametrize(
    ("name", "right", "damaged", "line"),
    [
        ("hypo71_summary.txt", "37 36.60", "37 3*.60", 2),
        ("scsn_degree_minute.catalog", "33 42.60", "33 *****", 3),
        ("hypodd_phase.pha", "1991  4 15 14 21 31.50  37.8020 -122.2020", "1991", 4),
        ("nordic_compact.out", " 2015  314", " 2015 1314", 2),
        ("bulletin.isf", "2010/04/15", "2010/04/35", 8),
    ],
)
def test_a_damaged_record_is_named_and_not_dropped_in_silence(read, name, right, damaged, line):
    with pytest.warns(EnsembleWarning, match=f"line {line}: the time"):
        catalog = read((INPUTS / name).read_text().replace(right, damaged))
    assert catalog.skipped == {"unreadable time": (f"event at line {line}",)}


def test_a_programs_file_is_still_a_table_if_its_columns_are_named(read):
    columns = dict(zip(("year", "month", "day", "magnitude"), ("11", "12", "13", "4"), strict=True))
    assert read_catalog(INPUTS / "hypodd.reloc", columns=columns).magnitude[0] == 5.1


def test_quakeml_without_a_preferred_magnitude_chooses_by_scale(read):
    catalog = read(f"<quakeml>{QUAKEML_EVENT}</quakeml>")
    assert catalog.magnitude == [3.2]
    assert any("prefer none" in note for note in catalog.notes)
    rejected = QUAKEML_EVENT.replace("<type>Mw</type>", "<type>Mw</type><evaluationStatus>rejected</evaluationStatus>")
    assert read(f"<quakeml>{rejected}</quakeml>").magnitude == [3]
    same_scale = QUAKEML_EVENT.replace("<originID>o<", "<originID>x<").replace(
        "Mw</type>", "mb</type><originID>o</originID>"
    )
    assert read(f"<quakeml>{same_scale}</quakeml>").magnitude == [3.2]


def test_a_rejected_quakeml_origin_is_a_deleted_event(read):
    rejected = QUAKEML_EVENT.replace("final", "rejected").replace("01-13", "01-14")
    assert list(read(f"<quakeml>{QUAKEML_EVENT}{rejected}</quakeml>").skipped) == ["deleted"]
