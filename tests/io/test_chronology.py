import numpy as np
import pandas as pd
import pytest

from ensemble.bundled import DATA
from ensemble.errors import EnsembleWarning, InputError
from ensemble.io.chronology import ERROR, ORDER, read_chronology


@pytest.fixture
def read(tmp_path):
    def read(text, era=None, **options):
        (tmp_path / "fault.txt").write_text(text, encoding="utf-8")
        return read_chronology([tmp_path / "fault.txt"], {"time_unit": "years"} | options, era)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "Date\tUncertainty\n1850\t0\n1250\t40\n-350\t100\n\n",
        "year,error\n-350,100\n1250,40\n1850,\n",
        "Date1\tDate2\n1850\t1850\n1210\t1290\n-450\t-250\n",
        "event;youngest;oldest\nE1;1850;1850\nE2;1290;1210\nE3;−250;−450\n",
        "# Trench 2\nEvent,Mean (CE),2σ min,2σ max\nA,1850,,\nB,1262,1210,1290\nC,-333,-450,-250\n",
        "Age (cal yr B.P.),2 sigma\n100,0\n700,40\n2300,100\n",
        'age_bp,error\n100,0\n700,40\n"2,300",100\n',
        "min_age_BP max_age_BP\n100 100\n660 740\n2200 2400\n",
        "Age (ka),±\n0.1,0\n0.7,0.04\n2.3,0.1\n",
        "event,date\nA,1850\nB,1250 ± 40\nC,-350 +/- 100\n",
        "event,date range\n1,AD 1850\n2,1210–1290\n3,451-251 BC\n",
        "year,year_error,magnitude,slip error\n1850,0,7.1,1\n1250,40,,2\n-350,100,,1\n",
        "date,error\n1250,40\n1850,0\n-350,100\n",
        "event,date,error\n,cal BP,yr\nA,100,0\nB,700,40\n\nC,2 300,100\nTotal,3100,140\n",
        "date;error\n1.850;0\n1.250,0;40\n-350;100\n",
        "Date\tUncertainty\n1850 0\n1250\t\t40\n-350   100\t\n",
        "Date\t\tUncertainty\n1850\t0\n1250\t40\n-350\t100\n",
        "Date   Uncertainty\n1850\t0\n1250 \t40\n  -350  100\n",
        "Event\tDate\tError\nE 1\t1850\nE 2\t1250  40\nE 3   -350\t100\n",
    ],
)
def test_published_forms_give_the_same_record(read, text):
    catalog = read(text)
    np.testing.assert_allclose(catalog.time, [-350, 1250, 1850])
    np.testing.assert_allclose(catalog.extra[ERROR], [100, 40, 0])
    assert catalog.extra[ORDER].tolist() == [0, 1, 2]
    assert np.isnan(catalog.magnitude).all()


def test_a_point_that_may_mark_thousands_is_warned_of(read):
    with pytest.warns(EnsembleWarning, match="If it marks thousands"):
        read("date;error\n1.850;0\n1.250;40\n350;100\n")


def test_the_job_names_what_the_file_does_not(read):
    catalog = read("100 0\n700 40\n2300 100\n", "BP", columns={"time": "1", "error": "2"})
    assert (catalog.time.tolist(), catalog.extra[ERROR].tolist()) == ([-350, 1250, 1850], [100, 40, 0])
    assert read("1857\n1881\n1901\n").time.tolist() == [1857, 1881, 1901]


def test_overlapping_ranges_keep_the_order_of_the_strata(read):
    catalog = read("from,to\n1800,1850\n1300,1500\n1380,1460\n1000,1100\n")
    assert catalog.time.tolist() == [1050, 1400, 1420, 1825]
    assert catalog.extra[ORDER].tolist() == [0, 2, 1, 3]


def test_frames_and_ordinary_catalogs_are_read_too():
    frame = pd.DataFrame({"year": [1850.0, 1250.0], "error": [np.nan, 40.0]})
    assert read_chronology(frame, {"time_unit": "years"}).extra[ERROR].tolist() == [40, 0]
    ordinary = read_chronology([DATA / "corinth.csv"], {})
    assert (len(ordinary), ordinary.magnitude.max(), ordinary.time.dtype.kind) == (20, 6.1, "M")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("date,error\n1850,0\nabout then,40\n", {}, "line 3: 'about then' is not a date"),
        ("date,error\n1850,0\n1250,-4\n", {}, "line 3: the error '-4'"),
        ("date,error\n1850,0\n,40\n900,3\n", {}, "line 3: has no date"),
        ("from,to\n1850,1860\n1250,\n", {}, "only one end"),
        ("age,error\n100,0\n700,40\n", {}, "Set model.era"),
        ("100 0\n700 40\n", {}, "catalog.columns"),
        ("date,error\n1850,0\n1250,40\n", {"time_unit": None}, 'time_unit = "years"'),
        ("date,error\n1850,0\n", {"columns": {"error": "sd"}}, "has no column 'sd'"),
        ("", {}, "is empty"),
    ],
)
def test_mistakes_are_named(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_a_range_that_leaves_out_the_century_is_refused(tmp_path):
    (tmp_path / "c.csv").write_text("date\n1200-1300\n1450-90\n1700-1750\n")
    with pytest.raises(InputError, match=r"line 3.*in full"):
        read_chronology(tmp_path / "c.csv", {"time_unit": "years"})


@pytest.mark.parametrize(
    ("text", "sd"),
    [
        ("date,1 sigma\n1250,40\n1850,0\n", 40),
        ("date,error (1σ)\n1250,40\n1850,0\n", 40),
        ("date,sd\n1250,40\n1850,0\n", 40),
        ("date,2-sigma\n1250,40\n1850,0\n", 20),
        ("date,two_sigma\n1250,40\n1850,0\n", 20),
        ("1σ min,1σ max\n1210,1290\n1850,1850\n", 40),
    ],
)
def test_a_header_says_how_many_standard_deviations_its_errors_are(read, tmp_path, text, sd):
    assert read(text).extra[ERROR].tolist() == [2 * sd, 0]
    for sigmas, error in ((1, sd), (None, 40)):
        assert read_chronology(tmp_path / "fault.txt", {"time_unit": "years"}, None, sigmas).extra[ERROR][0] == error
