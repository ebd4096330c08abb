import re
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from ensemble.cli.catalog import catalog
from ensemble.errors import InputError

DATA = Path(__file__).parents[2] / "data"


def run(*arguments):
    app = typer.Typer()
    app.command()(catalog)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_summary_of_a_real_catalog_has_its_threshold_and_a_b_near_one():
    text = run(DATA / "taiwan-usgs.csv")
    assert re.search(r"Events +1,656\n", text)
    assert re.search(r"Step +0.1\nMc +4.5 ", text)
    assert [0.9 < float(b) < 1.25 for b in re.findall(r"([\d.]+) \+/-", text)] == [True, True]
    assert "Mc over time" in text


def test_times_alone_need_no_statistics():
    text = run(DATA / "parkfield.csv", "--time-unit", "years")
    assert "1857 to 2004 years" in text
    assert "Mc" not in text


def test_options_decide_and_the_clean_file_is_oldest_first(tmp_path):
    dirty, clean = tmp_path / "dirty.csv", tmp_path / "clean.csv"
    dirty.write_text("date;lat;lon;size;type\n03/04/2020;181;5;3,5;eq\n01/02/2020;179;6;4;eq\n01/02/2020;179;6;2;qb\n")
    with pytest.raises(InputError, match="--date-order"):
        run(dirty)
    text = run(dirty, "-o", clean, "--date-order", "dmy", "--swap-coordinates", "--column", "magnitude=size")
    assert "1 not an earthquake: line 4" in text
    assert "179 to -179" in text
    assert clean.read_text().splitlines() == [
        "time,latitude,longitude,depth,magnitude",
        "2020-02-01T00:00:00.000000Z,6.0,179.0,,4.0",
        "2020-04-03T00:00:00.000000Z,5.0,-179.0,,3.5",
    ]


def test_a_refusal_names_the_flag_for_the_zone_and_the_flag_works():
    path = Path(__file__).parents[1] / "io/inputs/ist_suffix.csv"
    with pytest.raises(InputError, match="--time-zone"):
        run(path)
    assert re.search(r"Time +2020-04-01T21:40:20Z", run(path, "--time-zone", "Asia/Kolkata"))


def test_a_refusal_gives_the_flags_of_the_likeliest_reading(tmp_path):
    (path := tmp_path / "events.csv").write_text("2020-01-13T04:05:06,42.8,13.2,8,3.2\n")
    with pytest.raises(InputError) as refusal:
        run(path)
    flags = str(refusal.value).partition("On the command line: ")[2].rstrip(".").split()
    assert re.search(r"Latitude +42.8 .*\nLongitude +13.2 .*\nDepth +8 .*\nMagnitude +3.2 ", run(path, *flags))


def test_output_never_replaces_the_input(tmp_path):
    path = tmp_path / "events.csv"
    path.write_text("time,mag\n2020-01-01,3\n")
    with pytest.raises(InputError, match="being read"):
        run(path, "-o", path)
    with pytest.raises(InputError, match="cannot be written"):
        run(path, "-o", tmp_path / "absent" / "clean.csv")
