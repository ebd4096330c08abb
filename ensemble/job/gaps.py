"""`catalog.gaps`: the stretches of time in which the catalog recorded nothing, as stated or as found."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.gaps import impossible_silences
from ensemble.catalog.observations import Gap, Observations, show
from ensemble.errors import InputError
from ensemble.job.tables import Job

_FEWEST_MISSED = 1.0  # of the selected events; a gap that hides fewer is not worth a word
_FEWEST_TO_JUDGE, _RECENT_EVENTS, _LONG_SILENCE = 20, 100, 2.0
"""A file's last silence is suspect at so many times the longest between its recent events."""


def find_gaps(catalog: Catalog, observations: Observations) -> list[Gap]:
    """From the events of all magnitudes in the region, since the smallest show soonest that a file has stopped."""
    in_window = (catalog.time >= observations.events.time[0]) & (catalog.time < observations.end)
    events = catalog.take(in_window)
    if observations.region is not None:
        events = events.take(np.isfinite(events.longitude) & np.isfinite(events.latitude))
        events = events.take(observations.region.contains(events.longitude, events.latitude))
    time = np.asarray(observations.days(events.time), float)
    selected_share = len(observations.events) / len(events)
    gaps = []
    for event, expected in impossible_silences(time, observations.duration):
        start = events.time[event] + observations.second
        end = events.time[event + 1] if event + 1 < len(events) else observations.end
        if expected * selected_share >= _FEWEST_MISSED and start < end and end > observations.start:
            gaps.append(Gap(start, end))
    return gaps


def with_job_gaps(observations: Observations, catalog: Catalog, job: Job) -> tuple[Observations, Sequence[Gap]]:
    """The observations with the gaps that the model can allow for; and those gaps, also any after their end."""
    if job.catalog.gaps is not None:
        gaps = [Gap(each.start, each.end) for each in job.catalog.gaps]
        if unfit := [gap for gap in gaps if not _is_allowed(gap, observations, job)]:
            raise InputError(
                f"catalog.gaps: {job.model.name} cannot allow for the gap from {show(unfit[0].start)}. {_REMEDY}"
            )
        return observations.with_gaps(gaps), gaps
    found = find_gaps(catalog, observations)
    gaps = [gap for gap in found if _is_allowed(gap, observations, job)]
    doubts = [
        f"The catalog has no event from {show(gap.start)} to {show(gap.end)}, which is too long to be chance. "
        f"{job.model.name} takes that for a quiet time, so its rates may be too low. {_REMEDY}"
        for gap in found
        if gap not in gaps
    ]
    return replace(observations.with_gaps(gaps), doubts=(*observations.doubts, *doubts[:3])), gaps


def doubts_of_tests(catalog: Catalog, later: Observations, job: Job) -> Iterator[str]:
    """A test counts the time after the file's last event as quiet, which is wrong if the file just stops."""
    ends = [test.end for test in (job.score, job.backtest) if test is not None]
    if not ends or len(catalog) < _FEWEST_TO_JUDGE or any(gap.end >= max(ends) for gap in later.gaps):
        return
    days = np.asarray(later.days(catalog.time[-_RECENT_EVENTS:]), float)
    if later.days(max(ends)) - days[-1] > _LONG_SILENCE * np.diff(days).max():
        yield (
            f"The file's last event is at {show(catalog.time[-1])}, long before the test ends at {show(max(ends))}. "
            "The time between counts as quiet. If the file just stops there, set an earlier end."
        )


_REMEDY = "Fit the events on one side of it, or use etas, marked or poisson, which allow for any gap."


def _is_allowed(gap: Gap, observations: Observations, job: Job) -> bool:
    if job.model.allows_gaps == "at the end":
        is_tested = job.score is not None or job.backtest is not None
        return bool(gap.end >= observations.end) and not is_tested
    return job.model.allows_gaps == "anywhere"
