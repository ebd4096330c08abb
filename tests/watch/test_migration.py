"""Keeping what is private out of the site, above all out of one that a release wrote. released.py made that."""

import itertools
import json
import os
import shutil
import tomllib
from datetime import UTC
from pathlib import Path

import pytest

from ensemble.job.writing import job_text
from ensemble.watch.folder import opened
from ensemble.watch.migrations import migrate
from ensemble.watch.running import watch
from tests.watch.agency import SharedClock, at
from tests.watch.released import ARCHIVE, HOME
from tests.watch.sites import files_of, issues_in, record_of, text_of

NOW = at("2019-07-04T18:07")


@pytest.fixture
def home(tmp_path):
    home = tmp_path / "agency"
    shutil.unpack_archive(ARCHIVE, home)
    state = home / "site/.watch/state.json"
    state.write_text(state.read_text().replace(str(HOME), str(home)))
    os.utime(home / "events.csv", (NOW.replace(tzinfo=UTC).timestamp(),) * 2)
    return home


def test_the_watch_goes_on_with_its_issues_and_its_site_holds_nothing_private(home, no_model):
    site, file = home / "site", home / "watch.toml"
    file.write_text("""after_issue = ["sh", "-c", "basename {issue} >> calls"]""" + file.read_text())
    before = {name: data for name, data in files_of(site).items() if name.count("/") > 1 and "job.toml" not in name}
    assert b"confidential" in (site / "index.html").read_bytes() + (issues_in(site)[0] / "job.toml").read_bytes()
    assert watch(file, once=True, clock=SharedClock(NOW))
    after = files_of(site)
    assert before.items() <= after.items()
    assert [record_of(each)["reason"] for each in issues_in(site)] == ["first forecast", "scheduled", "scheduled"]
    assert (home / "calls").read_text().split() == ["20190704T180700Z"]
    assert not [name for name in after if name.startswith(".")]
    for secret in b"confidential", b"secret", b"events.csv", b"basename", bytes(HOME), bytes(home):
        assert not [name for name, data in after.items() if secret in data]
    assert tomllib.loads((issues_in(site)[0] / "job.toml").read_text())["shaking"]["sites"] == "plants.csv"
    job = tomllib.loads(min(home.glob(".watch-state/*/jobs/*")).read_text())
    assert Path(job["shaking"]["sites"]) == home / "confidential/plants.csv"
    assert Path(job["catalog"]["path"]) == issues_in(site)[0] / "catalog.csv"


def test_a_new_issue_names_the_users_files_without_their_folders(tmp_path):
    sites, issue = tmp_path / "confidential/plants.csv", tmp_path / "site/sequence/issue"
    with opened(tmp_path / "site", tmp_path) as folder, folder.new_issue(issue) as work:
        (work / "job.toml").write_text(
            job_text({"catalog.path": work / "catalog.csv", "shaking.sites": sites}, [], work)
        )
    jobs = [tomllib.loads(each.read_text()) for each in (issue / "job.toml", *folder.private.glob("jobs/*"))]
    paths = [(job["catalog"]["path"], job["shaking"]["sites"]) for job in jobs]
    assert paths == [("catalog.csv", "plants.csv"), (str(issue / "catalog.csv"), str(sites))]


def test_the_first_poll_still_knows_what_the_file_held(home, no_model):
    lines = (home / "events.csv").read_text().splitlines(keepends=True)
    (home / "events.csv").write_text("".join(line for line in lines if not "2019-07-04T17:33" < line < "3"))
    watch(home / "watch.toml", once=True, clock=SharedClock(NOW))
    assert json.loads(next(home.glob("site/*/series.json")).read_text())["status"] == "active"
    assert "data are stale" in text_of(home / "site/index.html")
    assert b"secret" not in b"".join(files_of(home / "site").values())


def test_a_migration_that_is_interrupted_at_any_step_is_finished_by_the_next(home, monkeypatch):
    for store in home.glob("site/*/*/forecast.zarr"):  # they take no part, and are slow to copy
        shutil.rmtree(store)
    saved = shutil.copytree(home, home.with_name("saved"))

    def run(steps=None):
        count = itertools.count()

        def interrupted(function):
            def call(*arguments, **named):
                if next(count) == steps:
                    raise KeyboardInterrupt
                return function(*arguments, **named)

            return call

        with opened(home / "site", home) as folder, monkeypatch.context() as patch:
            for name in "replace", "rmdir":
                patch.setattr(os, name, interrupted(getattr(os, name)))
            migrate(folder)
        return next(count)

    steps, whole = run(), files_of(home)
    assert steps >= 8
    for step in range(steps):
        shutil.rmtree(home)
        shutil.copytree(saved, home)
        with pytest.raises(KeyboardInterrupt):
            run(step)
        run()
        assert files_of(home) == whole
        assert not (home / "site/.watch").exists()
