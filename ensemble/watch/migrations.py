"""Bringing a site of an earlier version up to date.

Each step can be done again, so the next watcher finishes a migration that was interrupted.
"""

import json
import logging
import shutil

from ensemble.store.lock import LOCK
from ensemble.watch.folder import (
    ISSUE,
    JOB,
    NO_BASELINE,
    OLD_STATE,
    REPORT,
    SERIES,
    WatchFolder,
    exclusive,
    read_record,
)
from ensemble.watch.pages import SiteView, report_notice
from ensemble.watch.records import Announcement, ForecastSeries, WatchState

log = logging.getLogger(__name__)

_OLD_BODY = "</head>\n<body>\n<h1>"


def migrate(folder: WatchFolder) -> None:
    """Take the state in `.watch/`, and private paths and errors, out of the site. The next round writes its pages."""
    old = folder.path / OLD_STATE
    if not old.is_dir():
        return
    with exclusive(old, folder.path):
        if folder.state() is None and (old / "state.json").exists():
            if (old / "catalog.parquet").exists():
                with folder.staged_state("catalog.parquet") as partial:
                    shutil.copyfile(old / "catalog.parquet", partial)
            state = read_record(WatchState, old / "state.json")
            folder.save_state(state.model_copy(update={"announcements": _announcements(folder)}))
        for series in folder.all_series():
            for issue in series.issues:
                path = folder.of_issue(series, issue.name)
                if (path / JOB).exists():
                    folder.write(path / JOB, folder.public_job(path, path))
                warnings = [NO_BASELINE if each.startswith(NO_BASELINE[:-1]) else each for each in issue.warnings]
                if warnings != issue.warnings:
                    issue.warnings = warnings
                    folder.write(path / ISSUE, issue.model_dump_json(indent=1))
            folder.save_series(series)
        for name in "state.json", "catalog.parquet":
            (old / name).unlink(missing_ok=True)
        for leftover in old.glob("work-*"):
            folder.discard(leftover)
        for other in [each for each in old.iterdir() if not each.name.startswith(LOCK)]:  # not ours, so it is kept
            shutil.move(other, folder.private / other.name)
    shutil.rmtree(old)
    log.info("The watcher's state has moved from %s to %s", old, folder.private)


def mark_old_reports(view: SiteView, series: ForecastSeries, folder: WatchFolder) -> None:
    """Those that do not say whether they are current."""
    for issue in series.issues:
        file = folder.of_issue(series, issue.name) / REPORT
        page = file.read_text(encoding="utf-8") if file.exists() else ""
        if _OLD_BODY in page:
            folder.write(file, page.replace(_OLD_BODY, f"</head>\n<body>\n{report_notice(view, series, issue)}<h1>", 1))


def _announcements(folder: WatchFolder) -> dict[str, Announcement]:
    """Only issues were announced."""
    done = {}
    for series in folder.all_series():
        announced = json.loads((folder.path / series.name / SERIES).read_bytes()).get("announced")
        done[series.name] = Announcement(issue=announced)
    return done
