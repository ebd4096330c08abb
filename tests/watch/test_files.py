"""A file that is cut short, garbled, dated in the future or never at rest. No model runs."""

import csv
import gzip
import json
import random
import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta

import psutil
import pytest

from ensemble.errors import InputError
from ensemble.io.options import ReadOptions
from ensemble.watch import snapshots
from ensemble.watch.endings import ending_of
from ensemble.watch.readings import read_content
from tests.watch.agency import MINUTE, Event, quakeml
from tests.watch.cuts import COLUMNS, StallingWriter
from tests.watch.desk import MAIN, ORIGIN, QUIET, as_text
from tests.watch.sites import issues_in

LATER = Event("later", ORIGIN + MINUTE, 20, 40, 4.5)
needs_linux = pytest.mark.skipif(not psutil.LINUX, reason="only Linux tells who has a file open for writing")


def archived_ids(desk):
    with open(issues_in(desk.site)[-1] / "catalog.csv") as file:
        return [row["id"] for row in csv.DictReader(file)]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("is_running", [False, True])
def test_nothing_is_published_from_a_file_that_is_cut(tmp_path, no_model, newest_first, is_running):
    """tests/studies/study_watch_cuts.py makes 200 cuts of each kind."""
    columns = COLUMNS["ends with the longitude"]
    writer = StallingWriter(tmp_path, columns, newest_first=newest_first, is_running=is_running)
    line_end = writer.whole.index(b"\n", writer.whole.index(b"2019-07-06T03:19:53")) + 1
    in_the_longitude = writer.whole.rindex(b",-11", 0, line_end) + 4
    for cut in in_the_longitude, random.Random(1).randrange(len(writer.whole)):
        assert writer.trial(cut, stays_open=False, polls=[0, 5]) == (False, True), writer.whole[:cut][-50:]
    # Only its writer shows that this is not all: the M 7.1 and what came before it, or else after it.
    needs_a_writer = not (is_running and newest_first)
    if psutil.LINUX or not needs_a_writer:
        assert writer.trial(line_end, stays_open=needs_a_writer, polls=[0, 5]) == (False, True)


def test_a_new_watch_takes_no_file_that_ends_long_before_it_was_written_until_it_is_written_again(desk):
    events = [*QUIET, MAIN, *(Event(f"a{n}", ORIGIN + n * MINUTE, 30, 38, 4.5) for n in range(1, 25))]
    desk.poll(600, as_text(events) + "\n")
    desk.poll(611)
    assert desk.issued() == []
    desk.poll(612, as_text(events) + "\n")
    assert desk.issued() == [(612, "main", "first forecast")]


def test_a_file_that_falls_silent_in_the_midst_of_a_sequence_is_not_taken_at_once_after_downtime(desk):
    desk.poll(-1, QUIET)
    desk.poll(100, [*QUIET, MAIN, *(Event(f"a{n}", ORIGIN + n * MINUTE, 30, 38, 4.5) for n in (1, 2))])
    desk.poll(109)
    assert desk.issued() == [(110, "main", "first forecast")]


def test_a_single_run_waits_a_minute_for_a_new_file_that_is_newest_first(desk):
    assert desk.poll(3, [MAIN, *QUIET[::-1]])
    assert desk.issued() == [(4, "main", "first forecast")]


@pytest.mark.parametrize(
    ("last_line", "ending"),
    [
        ("2019-07-06T03:19:53,6.9,35.77,-117.599\n", "closed"),
        ("2019-07-06T03:19:53,6.9,35.77,-117.599", "like the others"),
        ("2019-07-06T03:19:53,6.9,35.77,-117.5", "shorter"),
        ("2019-07-06T03:19:53,6.9,35.77,-117.", "cut"),
        ("2019-07-06T03:19:53,6.9,35.77,-11", "cut"),
        ("2019-07-06T03:19:53,6.9,35.77,", "cut"),
        ("2019-07-06T03:19:53,6.9,35.77", "cut"),
    ],
)
def test_a_last_line_is_judged_by_those_above_it(last_line, ending):
    text = "time,mag,latitude,longitude\n" + "2019-07-04T17:33:49,6.4,35.705,-117.504\n" * 3 + last_line
    assert ending_of(text.encode()) == ending
    assert ending_of(text.replace(",", "  ").encode()) == ending


ROWS = [{"time": each.time.isoformat(), "latitude": 38, "longitude": 30.25, "mag": 4.5} for each in QUIET]
CELLS = "".join(f"<tr><td>{'</td><td>'.join(map(str, row))}</td></tr>" for row in [ROWS[0], *map(dict.values, ROWS)])


@pytest.mark.parametrize(
    "content",
    [quakeml(QUIET), json.dumps(ROWS), "\n".join(map(json.dumps, ROWS)), f"<table>{CELLS}</table>"],
    ids=["QuakeML", "JSON", "JSON lines", "HTML"],
)
def test_a_format_that_says_where_it_ends_is_refused_if_it_is_cut(content):
    assert len(read_content(content.encode(), "file", ReadOptions()).catalog) == len(QUIET)
    with pytest.raises(InputError, match="cut short"):
        read_content(content[: content.rindex("4.5") + 1].encode(), "file", ReadOptions())


def test_a_packed_file_is_used_only_when_it_is_whole(desk):
    packed = gzip.compress(as_text([*QUIET, MAIN]).encode())
    for minutes, content in (3, packed[:-9]), (4, packed):
        desk.source.write_bytes(content)
        desk.touch(minutes)
        desk.poll(minutes)
    assert desk.issued() == [(4, "main", "first forecast")]


@pytest.mark.parametrize(("is_written_again", "believed"), [(True, 5), (False, 14)])
def test_a_last_row_that_is_gone_is_deleted_once_the_file_is_written_so_again_or_stays_so(
    desk, is_written_again, believed
):
    desk.poll(3, [*QUIET, MAIN])
    desk.poll(4, QUIET)
    desk.poll(max(4, believed - 2))
    assert (desk.statuses(), len(desk.issued())) == ({"main": "active"}, 1)
    desk.poll(believed, QUIET if is_written_again else None)
    assert desk.statuses() == {"main": "withdrawn"}


def test_a_burst_of_false_events_that_the_file_takes_back_does_not_stop_the_watch_for_good(desk):
    desk.poll(20, [*QUIET, MAIN, *(Event(f"false{n}", ORIGIN + n * MINUTE, 20, 40, 4.5) for n in range(5, 13))])
    assert [desk.poll(minutes, [*QUIET, MAIN]) for minutes in (21, 26, 31)] == [False, False, True]


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
def test_a_file_of_the_latest_events_loses_none_as_its_start_moves_on(desk, step):
    events = [MAIN, *(Event(f"d{n}", ORIGIN + timedelta(days=n, hours=1), 20, 40, 4.5) for n in range(9))]
    desk.poll(7 * 1440 + 90, events[:-1][::step])
    assert desk.poll(8 * 1440 + 90, events[2:][::step])
    assert desk.issued()[1:] == [(8 * 1440 + 90, "main", "scheduled")]
    assert archived_ids(desk) == [each.id for each in events]


@pytest.mark.parametrize(
    ("good", "bad"), [("6.5,main", ",main"), ("6.5,main", "6.x,main"), (ORIGIN.isoformat(), "?"), ("", "\0garbage")]
)
def test_a_mainshock_whose_row_is_garbled_is_kept_until_the_row_is_gone(desk, good, bad):
    text = as_text([*QUIET, MAIN, LATER])
    row = text.splitlines()[-2]
    desk.poll(3, text)
    for minutes in 4, 10:
        desk.poll(minutes, text.replace(row, row.replace(good, bad) if good else bad))
    assert [each[:2] for each in desk.issued()] == [(3, "main"), (10, "main")]
    desk.poll(11, [*QUIET, LATER])
    assert desk.statuses() == {"main": "withdrawn"}


def test_neither_an_old_unreadable_row_nor_a_comment_hides_a_deletion(desk):
    text = as_text([*QUIET, MAIN, LATER])
    row = text.splitlines()[-2]
    desk.poll(3, text.replace(row, f"garbage\n{row}"))
    desk.poll(4, text.replace(row, f"garbage\n# {row}"))
    assert desk.statuses() == {"main": "withdrawn"}


def test_a_row_in_the_future_is_logged_and_does_not_vouch_for_a_cut_file(desk, capsys):
    ahead = replace(MAIN, id="ahead", time=ORIGIN + 540 * MINUTE)
    desk.poll(3, [*QUIET, MAIN])
    assert "future" not in capsys.readouterr().err
    desk.poll(4, [ahead, *QUIET, MAIN])
    assert "in the future: 1, up to 2019-03-01 21:00:00 UTC" in capsys.readouterr().err
    assert not desk.poll(10, [ahead, *QUIET[:24]])
    assert (desk.statuses(), len(desk.issued())) == ({"main": "active"}, 1)


def test_a_file_in_a_local_time_that_lies_ahead_is_no_quiet_spell(desk, capsys):
    assert not desk.poll(
        60, [*QUIET, MAIN, *(replace(LATER, id=f"{n}", time=ORIGIN + n * MINUTE) for n in (70, 80, 90))]
    )
    assert desk.issued() == []
    assert "set time_zone in [read]" in capsys.readouterr().err


def test_a_file_whose_time_of_modification_lies_ahead_grows_stale_all_the_same(desk):
    desk.write(100_000, [*QUIET, MAIN])
    assert [desk.poll(minutes) for minutes in (3, 30)] == [True, False]
    assert "Nothing is known after 1 March 2019, 12:03 UTC" in desk.page()


@contextmanager
def all_the_time(write):
    ended = threading.Event()

    def keep_writing():
        while not ended.is_set():
            write()
            time.sleep(0.001)

    write()
    writer = threading.Thread(target=keep_writing)
    writer.start()
    try:
        yield
    finally:
        ended.set()
        writer.join()


@pytest.mark.parametrize("mode", ["w", "a"], ids=["rewritten", "appended to"])
def test_a_file_that_is_never_at_rest_is_used(desk, monkeypatch, mode):
    monkeypatch.setattr(snapshots, "SETTLING_SECONDS", 0.05)
    monkeypatch.setattr(snapshots, "LONGEST_LOOK_SECONDS", 0.2)
    desk.poll(-1, as_text(QUIET) + "\n")
    text = as_text([*QUIET, MAIN]) + "\n"
    desk.source.write_text(text)

    def write():
        with open(desk.source, mode) as file:
            file.write(text if mode == "w" else "# still here\n")

    with all_the_time(write):
        for minutes in range(3, 9):
            if not desk.issued():
                desk.poll(minutes)
    assert archived_ids(desk) == [each.id for each in [*QUIET, MAIN]]


@needs_linux
def test_a_writer_that_keeps_the_file_open_for_good_holds_the_watch_up_only_once(desk):
    with open(desk.source, "w"):
        for minutes in -3, -2, -1:
            desk.poll(minutes, QUIET)
        desk.poll(3, [*QUIET, MAIN])
    assert desk.issued() == [(3, "main", "first forecast")]
