"""Scoring expired forecasts against what happened, and summing the scores up."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.circle import Circle
from ensemble.catalog.durations import days_in
from ensemble.catalog.magnitudes import round_magnitudes
from ensemble.catalog.mainshocks import between
from ensemble.job.resolve import region_of
from ensemble.scoring.bootstrap import ratio_interval
from ensemble.scoring.count_scores import count_scores, coverage
from ensemble.watch.clocks import DAY
from ensemble.watch.records import (
    CountTable,
    ForecastSeries,
    IssuedCounts,
    IssueRecord,
    Outlook,
    ScoredOutlook,
    SourceState,
    Verdict,
)

REVISED_FOR = 30 * DAY
"""After a forecast has expired, its score follows the catalog's revisions for so long."""
_FEWEST_TO_RESAMPLE = 5


def update_scores(
    series: ForecastSeries, events: Catalog, known: SourceState, counts_of: Callable[[IssueRecord], IssuedCounts]
) -> bool:
    """Only forecasts whose whole span was observed. Returns whether any score changed."""
    if known.since is None or known.observed_until is None:
        return False
    changed, until = False, known.observed_until
    for issue in series.issues:
        for outlook in issue.outlooks if issue.target and issue.time >= known.since else ():
            old = series.scores.get(issue.name, {}).get(outlook.horizon)
            if outlook.expires > until:
                if old is not None:  # the event that showed the record to go on has since been deleted
                    del series.scores[issue.name][outlook.horizon]
                    changed = True
                continue
            if old is not None and outlook.expires + REVISED_FOR < until:
                continue
            observed, larger = _observed(issue, outlook, events)
            if old is None or (old.observed, old.larger_observed) != (observed, larger):
                counts = counts_of(issue)
                baseline = counts.baseline.get(outlook.horizon)
                series.scores.setdefault(issue.name, {})[outlook.horizon] = ScoredOutlook(
                    observed=observed,
                    larger_observed=larger,
                    model=_verdict(counts.model[outlook.horizon], observed),
                    baseline=None if baseline is None else _verdict(baseline, observed),
                )
                changed = True
    return changed


def _observed(issue: IssueRecord, outlook: Outlook, events: Catalog) -> tuple[int, int]:
    """The number of target events, and of those at least as large as the mainshock."""
    target = issue.target
    assert target is not None
    events = between(events, issue.time, outlook.expires)
    area = Circle(*target.zone) if target.zone else region_of(target.region)
    if area is not None:
        events = events.take(area.contains(events.longitude, events.latitude))
    magnitudes = round_magnitudes(target.slope * events.magnitude + target.intercept, target.magnitude_step)
    mainshock = round_magnitudes(
        np.array(issue.mainshock.magnitude if issue.mainshock else np.inf), target.magnitude_step
    )
    return int((magnitudes >= target.magnitude - 1e-9).sum()), int((magnitudes >= mainshock - 1e-9).sum())


def _verdict(counts: CountTable, observed: int) -> Verdict:
    scores = count_scores(counts.expanded(), observed)
    in_range = coverage(np.array(scores.below), np.array(scores.up_to), 0.95)
    return Verdict(log_score=scores.log_score, crps=scores.crps, in_95_range=float(in_range))


class ScoreRow(NamedTuple):
    series: str
    outlook: Outlook
    score: ScoredOutlook


class ScoreTotal(NamedTuple):
    """Means over forecasts."""

    forecasts: int
    sequences: int
    model: Verdict
    baseline: Verdict | None
    gain: float | None
    """In log score, over the baseline, of the forecasts that have one."""
    interval: tuple[float, float] | None
    """Of the gain: 95%, from resampling whole sequences, since the forecasts of one are not independent."""


def score_rows(all_series: Iterable[ForecastSeries]) -> Iterator[ScoreRow]:
    for series in all_series:
        for issue in series.issues:
            scores = series.scores.get(issue.name, {})
            yield from (
                ScoreRow(series.name, each, scores[each.horizon]) for each in issue.outlooks if each.horizon in scores
            )


def by_horizon(rows: list[ScoreRow]) -> dict[str, ScoreTotal]:
    horizons = sorted({row.outlook.horizon for row in rows}, key=days_in)
    return {each: total([row for row in rows if row.outlook.horizon == each]) for each in horizons}


def total(rows: list[ScoreRow]) -> ScoreTotal:
    compared = [(row.series, row.score.model, row.score.baseline) for row in rows if row.score.baseline]
    summed = ScoreTotal(
        len(rows), len({row.series for row in rows}), _mean([row.score.model for row in rows]), None, None, None
    )
    if not compared:
        return summed
    names, models, baselines = zip(*compared, strict=True)
    gains = np.array([model.log_score - baseline.log_score for model, baseline in zip(models, baselines, strict=True)])
    return summed._replace(baseline=_mean(list(baselines)), gain=float(gains.mean()), interval=_interval(names, gains))


def _mean(verdicts: list[Verdict]) -> Verdict:
    return Verdict(
        **{name: sum(getattr(each, name) for each in verdicts) / len(verdicts) for name in Verdict.model_fields}
    )


def _interval(names: tuple[str, ...], gains: np.ndarray) -> tuple[float, float] | None:
    _, sequence = np.unique(names, return_inverse=True)
    sums, counts = np.bincount(sequence, gains), np.bincount(sequence)
    return ratio_interval(sums, counts) if len(sums) >= _FEWEST_TO_RESAMPLE else None
