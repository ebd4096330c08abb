"""The static site. Every page holds all that it needs, and all text from outside is escaped."""

import functools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ensemble._version import __version__
from ensemble.catalog.region import distances
from ensemble.catalog.towns import world_towns
from ensemble.report import advisory, wording
from ensemble.watch import scoring
from ensemble.watch.chart import count_chart
from ensemble.watch.clocks import DAY, SECOND, in_words
from ensemble.watch.magnitudes import format_magnitude
from ensemble.watch.records import REGIONAL, ForecastSeries, IssueRecord, Outlook, Quake, WatchState
from ensemble.watch.settings import WatchSettings

_NEAR_KM = 200.0
_NOTICE_SPAN = 3 * DAY


class SiteView(NamedTuple):
    settings: WatchSettings
    state: WatchState
    series: Mapping[str, ForecastSeries]
    now: np.datetime64

    def is_overdue(self, series: ForecastSeries) -> bool:
        return series.next_due is not None and self.now - series.next_due > self.settings.stale_limit

    @property
    def stale_at(self) -> int:
        """When a reader's browser should say that the page is out of date, in milliseconds since 1970."""
        return int((self.now + self.settings.stale_limit).astype("datetime64[ms]").astype(np.int64))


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
        series=series,
        horizons=list(horizons),
        totals=scoring.by_horizon(rows),
        chart=count_chart(series, shortest) if shortest else None,
    )


def _is_newly_withdrawn(series: ForecastSeries, now: np.datetime64) -> bool:
    return series.status == "withdrawn" and series.ending is not None and now - series.ending.time < _NOTICE_SPAN


def title_of(series: ForecastSeries) -> str:
    quake = series.mainshock
    if quake is None:
        return "Regional forecast"
    return f"M {format_magnitude(quake.magnitude)}, {quake.place or _where(quake)}"


@functools.lru_cache(maxsize=1024)
def _where(quake: Quake) -> str:
    towns = world_towns()
    apart = distances(towns.longitude, towns.latitude, quake.longitude, quake.latitude)
    if apart.min() <= _NEAR_KM:
        return f"{apart.min():.0f} km from {towns.name[int(apart.argmin())]}"
    north, east = "N" if quake.latitude >= 0 else "S", "E" if quake.longitude >= 0 else "W"
    return f"{abs(quake.latitude):.1f}°{north} {abs(quake.longitude):.1f}°{east}"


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
    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, auto_reload=False
    )
    environment.filters |= {
        "time": lambda moment: in_words(moment)[:16] + " UTC",
        "horizon": wording.format_horizon,
        "chance": wording.format_probability,
        "signed": lambda number: f"{number:+.2f}".replace("-", "−"),
        "decimal": lambda number: f"{number:.2f}".replace("-", "−"),
        "percent": "{:.0%}".format,
        "number": "{:,}".format,
        "magnitude": "M\u00a0≥\u00a0{:g}".format,
        "title_of": title_of,
        "age": _age,
        "damaging": _damaging,
        "total": _series_total,
    }
    return environment


def _render(template: str, view: SiteView, **values: object) -> str:
    return _environment().get_template(template).render(view=view, version=__version__, **values)
