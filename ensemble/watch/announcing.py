"""When `after_issue` runs: for each issue, for each withdrawal, and after any other change to the site."""

import hashlib
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ensemble.watch.clocks import HOUR
from ensemble.watch.commands import run_command
from ensemble.watch.folder import WatchFolder
from ensemble.watch.pages import SiteView, title_of
from ensemble.watch.records import Announcement, ForecastSeries

log = logging.getLogger(__name__)

_SITE = "."
"""Its name among the announcements, which no series can have."""
_PROMPT_TRIES, _FIRST_PAUSE_POLLS, _LONGEST_PAUSE = 3, 4, HOUR


class Change(NamedTuple):
    kind: Literal["issue", "withdrawal", "update"]
    series: ForecastSeries | None


def as_announced(all_series: list[ForecastSeries]) -> dict[str, Announcement]:
    """For a site whose state is lost: its past is no news."""
    return {each.name: _done(each) for each in all_series}


def announce(view: SiteView, folder: WatchFolder, home: Path, *, only_urgent: bool) -> int:
    """Run the command for what it has not been run for. Returns how often it failed."""
    done, failures = view.state.announcements, 0
    assert done is not None
    for change in _changes(view, only_urgent):
        name = _SITE if change.series is None else change.series.name
        last = done.get(name, Announcement())
        if last.failed is not None and view.now < last.failed + _pause(last.failures, view.settings.poll_interval):
            continue
        if fault := _run(change, view, folder, home):
            log.error("after_issue, for the %s of %s, %s", change.kind, "the site" if name == _SITE else name, fault)
            done[name] = last.model_copy(update={"failures": last.failures + 1, "failed": view.now})
            failures += 1
        else:
            done[_SITE] = Announcement(digest=_digest(view), time=view.now)
            if change.series is not None:
                done[name] = _done(change.series)
        folder.save_state(view.state)
    return failures


def _changes(view: SiteView, only_urgent: bool) -> Iterator[Change]:
    """A run for an issue or a withdrawal sees the whole site, and so serves for the other changes too."""
    done = view.state.announcements
    assert done is not None
    urgent = []
    for series in view.series.values():
        last, wanted = done.get(series.name, Announcement()), _done(series)
        if series.latest is None:
            continue
        if wanted.is_withdrawn and not last.is_withdrawn:
            urgent.append(Change("withdrawal", series))
        elif not wanted.is_withdrawn and wanted.issue != last.issue:
            urgent.append(Change("issue", series))
        elif not wanted.is_withdrawn:
            last.is_withdrawn = False  # it has resumed, and may be withdrawn again
    yield from urgent
    site = done.get(_SITE, Announcement())
    if not urgent and not only_urgent and (site.digest != _digest(view) or _is_about_to_expire(view, site)):
        yield Change("update", None)


def _is_about_to_expire(view: SiteView, site: Announcement) -> bool:
    """An uploaded page would call itself out of date. A command that takes an issue may mail it, so it is spared."""
    arguments = " ".join(view.settings.after_issue)
    only_uploads = "{folder}" in arguments and "{issue}" not in arguments and view.state.replay is None
    lifetime = view.settings.stale_limit - 2 * view.settings.poll_interval
    return only_uploads and (site.time is None or bool(view.now > site.time + lifetime))


def _done(series: ForecastSeries) -> Announcement:
    return Announcement(issue=series.latest.time if series.latest else None, is_withdrawn=series.status == "withdrawn")


def _digest(view: SiteView) -> str:
    """Of all that the site says, but for the times at which it was written and the data were heard."""
    digest = hashlib.sha256(repr((view.state.fault, view.settings.trigger_magnitude, view.settings.region)).encode())
    for name, series in sorted(view.series.items()):
        shown = name, title_of(series), len(series.issues), series.failure is None, view.is_overdue(series)
        digest.update(repr(shown).encode())
        digest.update(series.model_dump_json(include={"status", "notes", "thinned", "scores"}).encode())
    return digest.hexdigest()


def _pause(failures: int, poll: np.timedelta64) -> np.timedelta64:
    """It is never given up, since an uploaded site would keep a forecast that was withdrawn."""
    if failures < _PROMPT_TRIES:
        return poll / 2
    return min(poll * _FIRST_PAUSE_POLLS * 2 ** min(failures - _PROMPT_TRIES, 10), _LONGEST_PAUSE)


def _run(change: Change, view: SiteView, folder: WatchFolder, home: Path) -> str | None:
    """For a change to the site as a whole, the issue is the latest of all."""
    command = view.settings.after_issue
    candidates = [change.series] if change.series else list(view.series.values())
    issues = [
        (each.status == "active", each.latest.time, folder.of_issue(each, each.latest.name))
        for each in candidates
        if each.latest
    ]
    if not command or (not issues and any("{issue}" in each for each in command)):
        return None
    variables: dict[str, str] = {"ENSEMBLE_CHANGE": change.kind}
    if view.state.replay:
        variables["ENSEMBLE_REPLAY"] = "1"
    return run_command(command, max(issues)[-1] if issues else None, folder.path, home, variables)
