"""Which changes to the catalog bring a new issue. No model runs."""

from dataclasses import replace
from datetime import timedelta

import pytest

from tests.watch.agency import MINUTE, Event
from tests.watch.desk import MAIN, ORIGIN, QUIET, Desk
from tests.watch.sites import record_of

GREAT = replace(MAIN, magnitude=8.2)
LARGE, SMALL = Event("large", ORIGIN + 300 * MINUTE, 30.1, 38, 5.9), Event("small", ORIGIN + 310 * MINUTE, 30, 38, 4.5)
FALSE = replace(LARGE, magnitude=7.0)
LAST = Event("last", ORIGIN + 399 * MINUTE, 20, 40, 4.5)
SWARM = [replace(SMALL, id=f"s{n}", time=SMALL.time + n * MINUTE) for n in range(1, 16)]

CHANGES = {
    "a false M 7.0 after an M 8.2 is deleted": ([GREAT, FALSE], [GREAT], "catalog revised"),
    "a large one is deleted": ([MAIN, LARGE], [MAIN], "catalog revised"),
    "a large one arrives late": ([MAIN], [MAIN, LARGE], "catalog revised"),
    "a small one turns out large": ([MAIN, SMALL], [MAIN, replace(SMALL, magnitude=5.9)], "catalog revised"),
    "a large one is moved": ([MAIN, LARGE], [MAIN, replace(LARGE, longitude=29.8)], "catalog revised"),
    "many small ones arrive late": ([GREAT], [GREAT, *SWARM], "catalog revised"),
    "a large one is revised within its error": ([MAIN, LARGE], [MAIN, replace(LARGE, id="x", magnitude=5.8)], None),
    "a small one is deleted": ([MAIN, SMALL], [MAIN], None),
    "a large one far away is deleted": ([MAIN, replace(LARGE, longitude=35)], [MAIN], None),
}


@pytest.mark.parametrize(("before", "after", "reason"), CHANGES.values(), ids=CHANGES)
def test_a_sequence_is_reissued_for_a_change_that_matters_and_for_no_other(tmp_path, no_model, before, after, reason):
    desk = Desk(tmp_path, schedule=["30d"])
    desk.poll(400, [*QUIET, *before, LAST])
    desk.poll(401, [*QUIET, *after, LAST])
    assert desk.issued()[1:] == ([(401, "main", reason)] if reason else [])


def test_a_new_event_below_the_trigger_brings_an_issue_if_it_outweighs_what_was_expected(tmp_path, no_model):
    desk, month = Desk(tmp_path, schedule=["90d"]), 30 * 1440
    small, large = (replace(each, time=ORIGIN + (month + n) * MINUTE) for n, each in ((1, SMALL), (3, LARGE)))
    for minutes, events in (0, []), (2, [small]), (4, [small, large]):
        desk.poll(month + minutes, [*QUIET, MAIN, *events])
    assert desk.issued()[1:] == [(month + 4, "main", "after an M 5.9")]


def test_a_regional_forecast_is_reissued_when_a_false_event_is_deleted(tmp_path, no_model):
    (tmp_path / "job.toml").write_text("[forecast]")
    desk, old = Desk(tmp_path, job="job.toml", trigger_magnitude=7.5), replace(SMALL, time=ORIGIN - timedelta(days=5))
    for minutes, events in (400, [old, FALSE]), (401, [FALSE]), (402, []):
        desk.poll(minutes, [*QUIET, *events, LAST])
    issues = [record_of(each.parent) for each in sorted(desk.site.glob("regional/*/issue.json"))]
    assert [(each["time"][11:16], each["reason"]) for each in issues] == [
        ("18:40", "first forecast"),
        ("18:42", "catalog revised"),
    ]
