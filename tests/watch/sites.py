"""Setting a watch up, and checking what it leaves in its folder."""

import contextlib
import csv
import io
import json
import os
import random
import re
import signal
import time
from unittest import mock

import lxml.html
import numpy as np

from ensemble.cli import main
from ensemble.io.write import write_catalog
from ensemble.watch.clocks import DAY
from ensemble.watch.records import CountTable, IssuedCounts, IssueRecord, Outlook
from tests.watch.agency import at

SMALL = {"forecast.catalogs": 200, "forecast.horizons": ["1d", "7d"], "forecast.keep_catalogs": 0, "fit.draws": 250}


def write_watch(home, /, source, job_keys=SMALL, **keys):
    keys = {"source": str(source), "folder": "site", "trigger_magnitude": 6.0} | keys
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
    lines += ["[set]", "shaking = false", *(f"{key} = {json.dumps(value)}" for key, value in job_keys.items())]
    home.mkdir(exist_ok=True)
    (home / "watch.toml").write_text("\n".join(lines))
    return home / "watch.toml"


def watch_ridgecrest(folder, agency, **keys):
    return write_watch(folder, agency.url, region=[-120, -115, 31, 36], min_magnitude=3.5, **keys)


def without_a_model(watcher, series, reason, now, folder, target=None):
    """Takes the place of `Watcher._make` where only the watcher's own decisions are tested."""
    record = IssueRecord(
        time=now,
        reason=reason,
        mainshock=series.mainshock,
        triggers=[each.time for each in watcher.book.timetables[series.name].triggers],
        model="none",
        catalogs=1,
        advisory=["", "", ""],
        warnings=[],
        target=target,
        outlooks=[Outlook(horizon="1d", expires=now + DAY, chances={5: 0.5}, larger=0.1, counts=target and (0, 1, 2))],
    )
    (folder / "forecast.zarr").mkdir()
    for name in "report.html", "forecast.json", "job.toml":
        (folder / name).write_text("# </html>")
    counts = IssuedCounts(model={"1d": CountTable(values=[0, 1, 2], catalogs=[1, 1, 1])})
    (folder / "counts.json").write_text(counts.model_dump_json())
    catalog = watcher._whole.before(now)
    write_catalog(catalog.with_ids(np.arange(len(catalog))), folder / "catalog.csv")
    (folder / "issue.json").write_text(record.model_dump_json())
    return record


def issues_in(site):
    """The folder of each, oldest first."""
    return sorted((file.parent for file in site.glob("2*/*/issue.json")), key=lambda path: (path.name, path))


def record_of(folder):
    return json.loads((folder / ("issue.json" if (folder / "issue.json").exists() else "series.json")).read_text())


def files_of(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def results_of(folder):
    """The files, but for the times that each store's stages took."""
    return {
        name: re.sub(rb'"(wall|cpu)": [\d.]+|"checksum": "\w+"', b"", data) if name.endswith("zarr.json") else data
        for name, data in files_of(folder).items()
    }


def text_of(page):
    """As a reader sees it before any script has run."""
    root = lxml.html.parse(page).getroot()
    for unseen in root.xpath("//*[@hidden] | //script | //style"):
        unseen.drop_tree()
    return " ".join(root.text_content().split())


def check_pages(site):
    """Each is whole, and leads only to what is there."""
    for page in [*site.glob("index.html"), *site.glob("[!.]*/index.html")]:
        text = page.read_text()
        assert text.rstrip().endswith("</html>"), page
        for link in lxml.html.fromstring(text).xpath("//a/@href"):
            assert (page.parent / link).exists(), (page, link)


def check_catalog(issue, agency):
    """The archive is what the service held at that moment."""
    with open(issue / "catalog.csv") as file:
        rows = list(csv.DictReader(file))
    numbers = "longitude", "latitude", "depth", "magnitude"
    archived = [(row["id"], at(row["time"][:-1]), *(float(row[name]) for name in numbers)) for row in rows]
    standing = agency.standing(at(record_of(issue)["time"][:-1]), 3.5)
    assert archived == [(each.id, each.time, *(getattr(each, name) for name in numbers)) for each in standing]


def aftershocks_on(issue, store, job_keys=SMALL):
    """`ensemble aftershocks` on the archived catalog. Its report is slow, and no part of the store."""
    record = record_of(issue)
    arguments = [
        "aftershocks",
        issue / "catalog.csv",
        "--mainshock",
        record["mainshock"]["time"],
        "--end",
        record["time"],
    ]
    arguments += ["-o", store, "--workers", 1, "--set", "shaking="]
    arguments += [word for key, value in job_keys.items() for word in ("--set", f"{key}={json.dumps(value)}")]
    with (
        mock.patch("ensemble.pipeline.result.Result.report"),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as said,
    ):
        try:
            main(list(map(str, arguments)))
        except SystemExit as stop:
            code = stop.code
    assert code == 0, said.getvalue()
    return store


def check_equals_the_command(issue, scratch):
    store = aftershocks_on(issue, scratch / f"{issue.parent.name}-{issue.name}" / "again.zarr")
    assert results_of(store) == results_of(issue / "forecast.zarr")


def killed_again_and_again(run, site, kills, issues, seconds_per_issue):
    """Run `run` in a fork, SIGKILL it, and start it again; at last let it end. Returns the issues made by each kill.

    Each kill comes a random while after a random one of the issues. That while is log-uniform, so that the short
    steps between two issues are hit as well as the long one within. Meanwhile the pages are read, as by a visitor.
    """
    rng, seen, progress = random.Random(7), {}, []
    for after in [*sorted(rng.randrange(issues) for _ in range(kills)), None]:
        child = os.fork()
        if not child:
            try:
                run()
            except KeyboardInterrupt:
                if after is not None:
                    signal.pause()
                os._exit(0)
            finally:
                os._exit(1)
        try:
            deadline = time.monotonic() + 600
            while after is not None and len(issues_in(site)) < after:
                assert time.monotonic() < deadline
                check_pages(site)
                time.sleep(seconds_per_issue / 200)
            if after is not None:
                time.sleep(seconds_per_issue * np.exp(rng.uniform(-6, 0)))
        finally:
            if after is not None:
                os.kill(child, signal.SIGKILL)
            code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert code == (0 if after is None else -signal.SIGKILL)
        check_pages(site)
        for issue in issues_in(site):
            assert seen.setdefault(issue, files_of(issue)) == files_of(issue)
        assert set(seen) == set(issues_in(site))
        progress.append(len(seen))
    return progress[:-1]
