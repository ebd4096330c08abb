"""What a watcher decides, on a file that a test updates. No model runs, except where a test says so."""

import json
import os
import re
import sys
import tomllib
from dataclasses import replace
from datetime import timedelta
from functools import partialmethod

import pytest

import ensemble
from ensemble.bundled import DATA, ROOT
from ensemble.errors import InputError
from ensemble.watch import commands
from ensemble.watch.folder import opened
from ensemble.watch.records import Target
from ensemble.watch.settings import WatchSettings
from ensemble.watch.watcher import Watcher
from tests.browser import check_reads_well, chromium
from tests.test_docs import blocks
from tests.watch import sites
from tests.watch.agency import MINUTE, Event, at
from tests.watch.desk import MAIN, ORIGIN, QUIET, Desk
from tests.watch.sites import check_pages, issues_in, record_of, text_of, write_watch


def test_a_replay_keeps_the_usgs_schedule_for_a_year_and_then_stops(tmp_path, no_model, command):
    desk = Desk(tmp_path)
    desk.poll(-1, [*QUIET, replace(MAIN, time=at("2018-01-01")), Event("last", at("2019-12-31"), 20, 40, 4)][::-1])
    file = write_watch(tmp_path, "events.csv", folder="past")
    assert command("watch", file, "--replay", "2017-12-31", "2019-06-01")[0] == 0
    days = [
        (at(record_of(each)["time"][:-1]) - at("2018-01-01")) / timedelta(1) for each in issues_in(tmp_path / "past")
    ]
    hours = [1 / 60, 1 / 6, 1 / 2, 5 / 6, 2, 4, 6, 12, 18]
    assert days == pytest.approx([h / 24 for h in hours] + [*range(1, 15), 16, 19, 22, 25, 28, *range(35, 365, 7)])
    assert "No sequence is being followed" in text_of(tmp_path / "past/index.html")
    assert "holds a replay" in command("watch", file, "--once")[2]
    assert (
        "holds real forecasts"
        in command("watch", write_watch(tmp_path, "events.csv"), "--replay", "2018-01-01", "2018-02-01")[2]
    )


@pytest.fixture
def _with_a_target(no_model, monkeypatch):
    target = Target(magnitude=4, magnitude_step=0.1)
    monkeypatch.setattr(Watcher, "_make", partialmethod(sites.without_a_model, target=target))


def scored(site):
    return [name for name, scores in record_of(issues_in(site)[0].parent)["scores"].items() if scores]


@pytest.mark.usefixtures("_with_a_target")
def test_a_replay_neither_issues_nor_scores_after_the_files_last_event(tmp_path, command):
    desk = Desk(tmp_path, schedule=["12h", "2d", "3d"])
    last, future = Event("last", ORIGIN + timedelta(hours=30), 20, 40, 4), Event("typo", at("2919-03-01"), 20, 40, 4)
    desk.write(0, [*QUIET, MAIN, last, future])
    assert command("watch", desk.file, "--replay", "2019-03-01", "2019-03-06")[0] == 0
    assert [each[0] for each in desk.issued()] == [1, 720]
    assert scored(desk.site) == ["20190301T120100Z"]
    assert "Data up to 2 March 2019, 18:00 UTC" in desk.page()
    assert "This is a replay" in desk.page()
    assert "<title>Replay: M 6.5" in (desk.site / "feed.xml").read_text()


@pytest.mark.usefixtures("_with_a_target")
def test_a_forecast_is_scored_only_once_a_later_event_shows_that_the_file_goes_on(desk):
    desk.poll(3, [*QUIET, MAIN])
    desk.poll(1500, [*QUIET, MAIN])
    assert scored(desk.site) == []
    desk.poll(1501, [*QUIET, MAIN, Event("later", ORIGIN + 1490 * MINUTE, 20, 40, 4)])
    assert scored(desk.site) == ["20190301T120300Z"]


def test_after_downtime_one_forecast_is_issued_and_none_is_backdated(desk):
    for minutes in 3, 4, 3000, 3001:
        assert desk.poll(minutes, [*QUIET, MAIN])
    assert not desk.poll(2000, [*QUIET, MAIN])  # the clock has been set back
    assert desk.issued() == [(3, "main", "first forecast"), (3000, "main", "scheduled")]


@pytest.mark.parametrize(
    ("after", "note"), [([], "was deleted"), ([replace(MAIN, magnitude=6.45)], "revised to M 6.45, below the trigger")]
)
def test_a_mainshock_that_is_deleted_or_too_small_ends_its_sequence(tmp_path, no_model, after, note):
    desk, later = Desk(tmp_path, trigger_magnitude=6.5), Event("later", ORIGIN + 50 * MINUTE, 20, 40, 4.5)
    desk.poll(3, [*QUIET, replace(MAIN, magnitude=6.4999998)])  # 6.5 in single precision
    desk.poll(60, [*QUIET, *after, later])
    assert (desk.statuses(), len(desk.issued())) == ({"main": "withdrawn"}, 1)
    assert note in text_of(issues_in(desk.site)[0].parent / "index.html")
    assert note in desk.page()


def test_a_new_id_and_a_small_revision_keep_the_sequence(desk):
    desk.poll(10, [*QUIET, MAIN])
    desk.poll(11, [*QUIET, replace(MAIN, id="renamed", time=ORIGIN + MINUTE / 10, magnitude=6.6)])
    assert (desk.statuses(), len(desk.issued())) == ({"renamed": "active"}, 1)


def test_a_sequence_resumes_if_the_event_that_took_it_over_is_deleted(desk):
    larger = Event("larger", ORIGIN + 100 * MINUTE, 30.2, 38, 7.0)
    desk.poll(3, [*QUIET, MAIN])
    desk.poll(103, [*QUIET, MAIN, larger])
    assert desk.statuses() == {"main": "taken over", "larger": "active"}
    desk.poll(105, [*QUIET, MAIN, Event("later", ORIGIN + 101 * MINUTE, 20, 40, 4.5)])
    assert desk.statuses() == {"main": "active", "larger": "withdrawn"}
    assert [each[:2] for each in desk.issued()] == [(3, "main"), (103, "larger"), (105, "main")]


def test_a_large_aftershock_brings_a_forecast_and_a_distant_shock_its_own_sequence(tmp_path, no_model):
    desk = Desk(tmp_path, region=[25, 45, 34, 43])
    places = {"aftershock": 30.1, "distant": 31.0, "abroad": 50.0}
    events = [*QUIET, MAIN, *(Event(name, ORIGIN + 400 * MINUTE, x, 38, 6.1) for name, x in places.items())]
    desk.poll(399, events[:-3])
    desk.poll(402, events)
    assert sorted(desk.issued()[1:]) == [(402, "distant", "first forecast"), (402, "main", "after an M 6.1")]
    desk.poll(410, events)
    assert (410, "main", "scheduled") in desk.issued()


def test_one_failure_stops_no_other_sequence_and_is_tried_again(desk, monkeypatch, capsys):
    def failing(watcher, series, *rest):
        if series.mainshock.id == "main":
            raise InputError(f"{desk.source}: no luck.")
        return sites.without_a_model(watcher, series, *rest)

    events = [*QUIET, Event("other", ORIGIN - MINUTE, -70, -30, 6.5), MAIN]
    with monkeypatch.context() as patch:
        patch.setattr(Watcher, "_make", failing)
        assert not desk.poll(3, events)
    assert desk.issued() == [(3, "other", "first forecast")]
    assert "has failed, and will be tried again." in desk.page()
    assert not any(b"no luck" in content for content in sites.files_of(desk.site).values())
    assert re.search(r"^\d{4}-\d\d-\d\dT[\d:]{8}Z ERROR .*no luck", capsys.readouterr().err, re.M)
    assert desk.poll(4, events)
    assert desk.issued()[1:] == [(4, "main", "first forecast")]
    assert "has failed" not in desk.page()


@pytest.mark.parametrize("fault", ["not updated", "cut short", "missing", "empty"])
def test_a_bad_file_is_no_quiet_spell(desk, fault):
    desk.poll(3, [*QUIET, MAIN])
    if fault == "missing":
        desk.source.unlink()
    assert not desk.poll(60, {"cut short": QUIET[:20], "empty": []}.get(fault))
    assert (desk.statuses(), len(desk.issued())) == ({"main": "active"}, 1)
    assert "data are stale" in desk.page()
    assert "This forecast is stale. A new one was due on 1 March 2019, 12:10 UTC (15:10 local time)" in desk.page()
    assert desk.poll(61, [*QUIET, MAIN])
    assert "stale" not in desk.page()


def test_thinning_keeps_the_first_the_latest_and_the_young(tmp_path, no_model):
    desk = Desk(tmp_path, thin_after="1h")
    for minutes in 3, 10, 30, 50, 100:
        desk.poll(minutes, [*QUIET, MAIN])
    assert [(each / "forecast.zarr").exists() for each in issues_in(desk.site)] == [True, False, False, True]
    assert all((each / "catalog.csv").exists() for each in issues_in(desk.site))


def test_the_command_gets_its_arguments_unread_by_a_shell_once_for_each_issue(tmp_path, no_model):
    script = "import sys, os; print(sys.argv[1:], os.path.exists(sys.argv[1] + '/issue.json'), file=open('calls', 'a'))"
    desk = Desk(tmp_path, after_issue=[sys.executable, "-c", script, "{issue}", "$HOME; {folder}"])
    for minutes in 3, 4, 10:
        assert desk.poll(minutes, [*QUIET, MAIN])
    expected = [f"{[str(each), f'$HOME; {desk.site}']} True" for each in issues_in(desk.site)]
    assert (tmp_path / "calls").read_text().splitlines() == expected
    assert len(expected) == 2


def test_the_command_runs_after_a_withdrawal_and_after_any_other_change_to_the_site(tmp_path, no_model):
    command = ["sh", "-c", 'echo $ENSEMBLE_CHANGE $(basename "$1") >> calls; cp "$2/index.html" copy.html', "-"]
    desk, later = Desk(tmp_path, after_issue=[*command, "{issue}", "{folder}"]), replace(QUIET[0], time=ORIGIN + MINUTE)
    desk.poll(3, [*QUIET, MAIN])
    desk.poll(4, [*QUIET, later])
    assert "withdrawn" in text_of(tmp_path / "copy.html")
    desk.poll(30)
    assert "data are stale" in text_of(tmp_path / "copy.html")
    for minutes in 31, 32, 50:
        desk.poll(minutes, [*QUIET, later])
    desk.poll(51, [*QUIET, MAIN, later])
    kinds, issues = zip(*(line.split() for line in (tmp_path / "calls").read_text().splitlines()), strict=True)
    assert kinds == ("issue", "withdrawal", "update", "update", "issue")
    assert issues == ("20190301T120300Z",) * 4 + ("20190301T125100Z",)


def test_an_uploaded_site_is_renewed_before_it_would_call_itself_out_of_date(tmp_path, no_model):
    desk = Desk(tmp_path, after_issue=["cp", "{folder}/index.html", "copy.html"])
    for minutes, written in (0, "12:00"), (13, "12:00"), (14, "12:14"):
        desk.poll(minutes, QUIET)
        assert f"Written on 1 March 2019, {written}" in text_of(tmp_path / "copy.html")


@pytest.mark.parametrize(
    ("script", "said"), [("exit('no mail')", "no mail"), ("import time; time.sleep(60)", "was stopped")]
)
def test_a_command_that_fails_or_hangs_is_tried_again_less_often_and_loses_no_issue(
    tmp_path, no_model, monkeypatch, capsys, script, said
):
    monkeypatch.setattr(commands, "TIMEOUT_SECONDS", 0.2 if "sleep" in script else 60)
    desk = Desk(tmp_path, after_issue=[sys.executable, "-c", script])
    assert [desk.poll(minutes, [*QUIET, MAIN]) for minutes in (3, 4, 5, 6, 9)] == [False, False, False, True, False]
    assert len(desk.issued()) == 1
    assert capsys.readouterr().err.count(said) == 4


def test_two_watchers_cannot_share_a_folder_and_none_takes_a_strangers(desk, command):
    with opened(desk.site, desk.file.parent):
        code, _, said = command("watch", desk.file, "--once")
        other = write_watch(desk.file.parent / "other", desk.source, folder=str(desk.site))
        assert "in use by another watcher" in command("watch", other, "--once")[2]
    assert code == 2
    assert f"in use by another watcher (process {os.getpid()}" in said
    file = write_watch(other.parent, "events.csv", folder=".")
    assert "would be published with it" in command("watch", file, "--once")[2]
    (file.parent / "index.html").write_text("mine")
    assert "is not a watcher's" in command("watch", file, "--once")[2]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"triger_magnitude": 6}, "Did you mean 'trigger_magnitude'"),
        ({"source": "usg"}, "neither a file nor a known service"),
        ({"region": [1, 2, 3]}, "region: give [west, east, south, north]"),
        ({"region": [1, 2, 50, 40]}, "is not an area"),
        ({"schedule": ["soon"]}, "is not a length of time"),
        ({"after_issue": "mail me"}, "give a list of arguments"),
        ({"after_issue": ["./absent"]}, "is no program"),
        ({"poll": "1h", "stale_after": "30min"}, "not longer than poll"),
        ({"history": "5y"}, "does not apply to a source that is a file"),
        ({"history": 10**400}, "history: this is longer than the limit of 1000y"),
        ({"schedule": ["1h", "99999y"]}, "schedule: this is longer than the limit of 1000y"),
        ({"poll": 1e300}, "poll: this is longer than the limit of 1y"),
        ({"folder": "x" * 5000}, "limit of 4,096 characters"),
        ({"schedule": ["1h"] * 20_000}, "limit of 64 KiB"),
        ({"a." * 20_000 + "a": 1}, "more than 32 deep"),
        ({"region": json.loads("[" * 600 + "]" * 600)}, "more than 32 deep"),
        ({"job_keys": {"forecast.catalogs": 10**12}}, "forecast.catalogs"),
        ({"template": "absent.toml"}, "absent.toml: cannot be read"),
        ({"job": "absent.toml"}, "absent.toml: cannot read"),
        ({"job_keys": {"forecast.catalog": 5}}, "[set]: forecast: unknown key"),
        ({"job_keys": {"catalog.end": "2019-01-01"}}, "the watcher decides catalog.end"),
        ({"job_keys": {"catalog.max_depth": 70}}, "without its mainshock"),
        ({"job_keys": {"model.name": "etas"}}, "not a model of one sequence"),
        ({"source": "http://127.0.0.1:9", "job_keys": {"catalog.min_magnitude": 3}}, "downloaded only from M 4.5"),
    ],
)
def test_a_mistake_is_told_before_anything_is_written(tmp_path, command, keys, said):
    code, _, error = command("watch", write_watch(tmp_path, **{"source": "events.csv"} | keys), "--once")
    assert (code, said in error) == (2, True), error
    assert not (tmp_path / "site").exists()


def test_the_manuals_settings_are_valid_and_its_table_has_every_key():
    page = ROOT / "docs/watch.md"
    for text in blocks(page, "toml"):
        WatchSettings.model_validate(tomllib.loads(text))
    keys = page.read_text().partition("## Keys")[2].partition("\n## ")[0]
    assert set(re.findall(r"^\| `\[?(\w+)\]?` \|", keys, re.M)) == set(WatchSettings.model_fields)


def test_the_example_replays(tmp_path, no_model, command):
    said = command("example", "ridgecrest-watch", tmp_path)[1]
    assert command(*said.partition("Next: ensemble ")[2].split())[0] == 0
    assert [record_of(each)["mainshock"]["magnitude"] for each in issues_in(tmp_path / "ridgecrest-replay")] == [
        6.4
    ] * 3 + [7.1] * 4


@pytest.mark.slow
def test_a_real_regional_job_is_issued_daily_and_after_a_trigger_from_its_last_fit(tmp_path, monkeypatch, command):
    make = Watcher._make
    monkeypatch.setattr(
        Watcher, "_make", lambda *given: (sites.without_a_model if given[1].mainshock else make)(*given)
    )
    monkeypatch.setattr("ensemble.report.page.embedded", lambda parts: ("", {"fit": []}))  # the figures take no part
    lines = (DATA / "socal-usgs.csv").read_text().splitlines()
    (tmp_path / "recent.csv").write_text("\n".join([lines[0], *(each for each in lines[1:] if "2019" < each < "2020")]))
    (tmp_path / "old.csv").write_text("\n".join([lines[0], *(each for each in lines[1:] if "2015" < each < "2019-03")]))
    (tmp_path / "job.toml").write_text(
        '[catalog]\npath = "old.csv"\nmin_magnitude = 3.5\nend = 2019-03-01\n[model]\nname = "poisson"\n'
        'background = "uniform"\n[fit]\nmethod = "mle"\n[forecast]\nhorizons = ["1d"]\ncatalogs = 200\ncell = 1\n'
    )
    file = write_watch(tmp_path, "recent.csv", region=[-120, -115, 31, 36], job="job.toml")
    assert command("watch", file, "--replay", "2019-07-04T12:00", "2019-07-05T13:00")[0] == 0
    issues = sorted(each.parent for each in tmp_path.glob("site/regional/*/issue.json"))
    assert [each.name for each in issues] == ["20190704T120000Z", "20190704T173400Z", "20190705T000000Z"]
    stores = [ensemble.open(each / "forecast.zarr")._groups.attrs for each in issues]
    assert [bool(each["source_checksums"]) for each in stores] == [False, True, True]
    assert stores[2]["events_read"] == sum("2015" < each < "2019-07-05" for each in lines[1:])
    scores = json.loads((tmp_path / "site/regional/series.json").read_text())["scores"]
    happened = sum("2019-07-04T12" < each < "2019-07-05T12" for each in lines[1:])
    assert {name: each["1d"]["observed"] for name, each in scores.items()} == {issues[0].name: happened}
    check_pages(tmp_path / "site")
    assert [(each / "forecast.zarr/simulations").exists() for each in issues] == [False] * 3
    thinned = ensemble.open(issues[0] / "forecast.zarr")
    with pytest.raises(InputError, match="keep_catalogs above 0"):
        thinned.export("event-set", tmp_path / "events.csv")
    assert thinned.export("csv", tmp_path / "again.csv").read_bytes() == (issues[0] / "forecast.csv").read_bytes()
    assert "This is a replay" in text_of(issues[0] / "report.html")
    with chromium() as browser:
        page, problems = browser.new_page(), []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.goto((tmp_path / "site/regional/index.html").as_uri())
        for width in (360, 1280):
            check_reads_well(page, width)
    assert problems == []
