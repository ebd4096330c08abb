"""The static site: its pages, its feed, and what tells a report that it is no longer current."""

import functools
import json
import math
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jinja2 import Environment, StrictUndefined

from ensemble.report import advisory, formatting
from ensemble.report.html import SiteIssue, environment, milliseconds
from ensemble.report.phrases import Phrases, load_phrases
from ensemble.watch import scoring
from ensemble.watch.chart import count_chart
from ensemble.watch.clocks import DAY, SECOND
from ensemble.watch.folder import CATALOG, ISSUE, JOB, PAGE, REPORT, USGS_JSON
from ensemble.watch.magnitudes import format_magnitude
from ensemble.watch.records import REGIONAL, ForecastSeries, IssueRecord, Outlook, Quake, WatchState
from ensemble.watch.settings import WatchSettings

_NEAR_KM = 200.0
_NOTICE_SPAN = 3 * DAY
_FEED_ENTRIES = 100


class SiteView(NamedTuple):
    settings: WatchSettings
    state: WatchState
    series: Mapping[str, ForecastSeries]
    now: np.datetime64
    phrases: Phrases

    def is_overdue(self, series: ForecastSeries) -> bool:
        return series.next_due is not None and self.now - series.next_due > self.settings.stale_limit

    def site_issue(self, series: ForecastSeries, name: str, root: str, next_due: np.datetime64 | None) -> SiteIssue:
        overdue_at = None if next_due is None else next_due + self.settings.stale_limit
        return SiteIssue(root, series.name, name, overdue_at, self.state.replay is not None)

    def phrases_for(self, series: ForecastSeries | None) -> Phrases:
        """With the local time of its mainshock, or else of the watch's region."""
        if series is not None and series.mainshock is not None:
            return self.phrases.at(series.mainshock.longitude, series.mainshock.latitude)
        if self.settings.region is None:
            return self.phrases
        west, east, south, north = self.settings.region
        return self.phrases.at(west + (east - west) % 360 / 2, (south + north) / 2)


class FeedEntry(NamedTuple):
    time: np.datetime64
    name: str
    title: str
    link: str
    text: list[str]


def index_page(view: SiteView) -> str:
    sequences = sorted(
        (each for each in view.series.values() if each.mainshock), key=lambda each: each.name, reverse=True
    )
    regional = view.series.get(REGIONAL)
    rows = list(scoring.score_rows(sequences))
    regional_rows = list(scoring.score_rows([regional] if regional else []))
    return _render(
        "index.html",
        view,
        None,
        active=[each for each in [*sequences, regional] if each and each.status == "active"],
        ended=[each for each in [*sequences, regional] if each and each.status != "active"],
        withdrawn=[each for each in sequences if _is_newly_withdrawn(each, view.now)],
        totals=scoring.by_horizon(rows),
        overall=scoring.total(rows) if rows else None,
        regional_totals=scoring.by_horizon(regional_rows),
    )


def series_page(view: SiteView, series: ForecastSeries) -> str:
    rows = list(scoring.score_rows([series]))
    horizons = dict.fromkeys(each.horizon for issue in reversed(series.issues) for each in issue.outlooks)
    shortest = next(iter(horizons), None)
    return _render(
        "series.html",
        view,
        series,
        horizons=list(horizons),
        totals=scoring.by_horizon(rows),
        chart=count_chart(series, shortest) if shortest else None,
    )


def status_script(view: SiteView, series: ForecastSeries) -> str:
    """A script, because a page that is opened from a disk may load no JSON."""
    overdue_at = view.site_issue(series, "", "", series.next_due).overdue_at
    status = {
        "status": series.status,
        "latest": series.latest and series.latest.name,
        "see": series.ending and series.ending.see,
        "overdue": None if overdue_at is None else milliseconds(overdue_at),
    }
    return f"seriesStatus[{json.dumps(series.name)}] = {json.dumps(status)}\n"


def report_notice(view: SiteView, series: ForecastSeries, issue: IssueRecord) -> str:
    """For the top of a report that an earlier version wrote."""
    return _render("notice.html", view, series, issue=issue)


def feed(view: SiteView) -> str:
    """Atom. Its links are relative, since the site does not know its address."""
    entries = [entry for series in view.series.values() for entry in _entries(view, series)]
    entries.sort(key=lambda each: each.time, reverse=True)
    site = f"{view.phrases('agency')} {view.settings.region} {view.state.replay is None}"

    def identity(name: str) -> str:
        return uuid.uuid5(uuid.NAMESPACE_URL, f"{site} {name}").urn

    return formatting.printable(
        _render("feed.xml", view, None, entries=entries[:_FEED_ENTRIES], identity=identity), "\n"
    )


def _entries(view: SiteView, series: ForecastSeries) -> Iterator[FeedEntry]:
    say, title, page = view.phrases_for(series), title_of(series), f"{series.name}/{PAGE}"
    if series.ending is not None and series.status != "finished":
        time = series.ending.time
        yield FeedEntry(time, f"{series.name} {time}", f"{title}: {series.status}", page, [series.ending.text])
    for issue in series.issues[-_FEED_ENTRIES:]:
        folder = f"{series.name}/{issue.name}"
        link = page if issue.name in series.thinned else f"{folder}/{REPORT}"
        text = [*issue.advisory, issue.shaking, *issue.warnings]
        yield FeedEntry(issue.time, folder, f"{title}. {say('issued', time=say.time(issue.time))}", link, text)


def _files(issue: IssueRecord) -> list[str]:
    """Those of its data."""
    return [*issue.exports, *([USGS_JSON] if issue.target else []), CATALOG, *([JOB] if issue.mainshock else []), ISSUE]


def _main_outlook(issue: IssueRecord) -> Outlook:
    """The one that its advisory speaks of."""
    outlooks = {each.horizon: each for each in issue.outlooks}
    days_since = float((issue.time - issue.mainshock.time) / DAY) if issue.mainshock else None
    return outlooks[advisory.leading_horizon(list(outlooks), days_since)]


def _is_newly_withdrawn(series: ForecastSeries, now: np.datetime64) -> bool:
    return series.status == "withdrawn" and series.ending is not None and now - series.ending.time < _NOTICE_SPAN


def title_of(series: ForecastSeries) -> str:
    quake = series.mainshock
    if quake is None:
        return "Regional forecast"
    return f"M {format_magnitude(quake.magnitude)}, {quake.place or _where(quake)}"


@functools.lru_cache(maxsize=1024)
def _where(quake: Quake) -> str:
    town = advisory.near_town(quake.longitude, quake.latitude)
    if town.km <= _NEAR_KM:
        return f"{town.km:.0f} km from {town.name}"
    return advisory.coordinates(load_phrases(), quake.longitude, quake.latitude)


def _age(issue: IssueRecord) -> str:
    """Of the mainshock, at the issue."""
    assert issue.mainshock is not None
    minutes = (issue.time - issue.mainshock.time) / (60 * SECOND)
    if minutes < 100:
        return f"{max(1, math.floor(minutes))} min"
    return f"{minutes / 60:.0f} h" if minutes < 47.5 * 60 else f"{minutes / 1440:.0f} d"


def _damaging(outlook: Outlook) -> float | None:
    """The least magnitude that it has a chance for, of those that can do damage."""
    return min((each for each in outlook.chances if each >= advisory.DAMAGING), default=None)


def _series_total(series: ForecastSeries) -> scoring.ScoreTotal | None:
    rows = list(scoring.score_rows([series]))
    return scoring.total(rows) if rows else None


@functools.cache
def _environment() -> Environment:
    jinja = environment(Path(__file__).with_name("templates"))
    jinja.undefined = StrictUndefined
    jinja.filters |= {
        "horizon": formatting.format_horizon,
        "chance": formatting.format_probability,
        "signed": lambda number: f"{number:+.2f}".replace("-", "−"),
        "decimal": lambda number: f"{number:.2f}".replace("-", "−"),
        "percent": "{:.0%}".format,
        "number": "{:,}".format,
        "magnitude": "M\u00a0≥\u00a0{:g}".format,
        "title_of": title_of,
        "age": _age,
        "damaging": _damaging,
        "total": _series_total,
        "files": _files,
        "main_outlook": _main_outlook,
        "counted": formatting.counted,
    }
    return jinja


def _render(template: str, view: SiteView, series: ForecastSeries | None, **values: object) -> str:
    return _environment().get_template(template).render(values, view=view, series=series, say=view.phrases_for(series))
