"""The stretches of time in which the catalog recorded nothing, as stated or as found. None is fitted or scored."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.gaps import impossible_silences
from ensemble.catalog.observations import Gap, Observations, Timestamp, isoformat
from ensemble.errors import InputError
from ensemble.job.tables import Job

_FEWEST_MISSED = 1.0  # of the selected events; a gap that hides fewer is not worth a word
_REMEDY = "Fit the events on one side of it, or use etas, marked or poisson, which allow for any gap."


def find_gaps(catalog: Catalog, observations: Observations) -> list[Gap]:
    """From the events of all magnitudes in the region, since the smallest show soonest that a file has stopped."""
    events = _recorded(catalog.take(catalog.time < observations.end), observations)
    time = np.asarray(observations.days(events.time), float)
    selected_share = len(observations.events) / len(events)
    gaps = []
    for event, expected in impossible_silences(time, observations.duration):
        start = events.time[event] + observations.second
        end = events.time[event + 1] if event + 1 < len(events) else observations.end
        if expected * selected_share >= _FEWEST_MISSED and start < end and end > observations.start:
            gaps.append(Gap(start, end))
    return gaps


def _recorded(catalog: Catalog, observations: Observations) -> Catalog:
    events = catalog.take(catalog.time >= observations.events.time[0])
    if observations.region is None:
        return events
    events = events.take(np.isfinite(events.longitude) & np.isfinite(events.latitude))
    return events.take(observations.region.contains(events.longitude, events.latitude))


def start_after_gaps(catalog: Catalog, observations: Observations, job: Job) -> Timestamp | None:
    """For a model that cannot allow for a gap inside its fit: the end of the last one, if it has any."""
    if job.model.allows_gaps == "anywhere" or job.catalog.gaps is not None:
        return None
    last_event = observations.events.time[-1]
    return max((gap.end for gap in find_gaps(catalog, observations) if gap.end <= last_event), default=None)


def with_job_gaps(observations: Observations, catalog: Catalog, job: Job) -> tuple[Observations, list[Gap]]:
    """The observations with the gaps that the model can allow for; and those gaps, also any stated after their end."""
    if job.catalog.gaps is not None:
        gaps = [Gap(each.start, each.end) for each in job.catalog.gaps]
        fitted = [gap for gap in gaps if gap.start < observations.end]
        if unfit := [gap for gap in fitted if not _is_allowed(gap, observations, job)]:
            raise InputError(
                f"catalog.gaps: {job.model.name} cannot allow for the gap from {isoformat(unfit[0].start)}. {_REMEDY}"
            )
        return observations.with_gaps(gaps), gaps
    found = find_gaps(catalog, observations)
    gaps = [gap for gap in found if _is_allowed(gap, observations, job)]
    doubts = [
        f"The catalog has no event from {isoformat(gap.start)} to {isoformat(gap.end)}, which is too long to be "
        f"chance. {job.model.name} takes that for a quiet time, so its rates may be too low. {_REMEDY}"
        for gap in found
        if gap not in gaps
    ]
    return replace(observations.with_gaps(gaps), doubts=(*observations.doubts, *doubts[:3])), gaps


def with_gaps_of_tests(gaps: Sequence[Gap], catalog: Catalog, later: Observations, issued: Timestamp) -> list[Gap]:
    """The fit's gaps, and then those that are found after its issue time.

    To drop a true lull would flatter the forecasts. So here a silence must be impossible by the events after it too.
    """
    events = _recorded(catalog, later)
    time = np.asarray(later.days(events.time), float)
    by_earlier = {event for event, _ in impossible_silences(time, time[-1])}
    by_later = {len(time) - 2 - event for event, _ in impossible_silences(-time[::-1], -time[0])}
    silences = [Gap(events.time[n] + later.second, events.time[n + 1]) for n in sorted(by_earlier & by_later)]
    found = [Gap(max(start, issued), end) for start, end in silences if issued < end and start < min(end, later.end)]
    if gaps and found and gaps[-1].end == found[0].start:
        return [*gaps[:-1], Gap(gaps[-1].start, found[0].end), *found[1:]]
    return [*gaps, *found]


def _is_allowed(gap: Gap, observations: Observations, job: Job) -> bool:
    if job.model.allows_gaps == "at the end":
        return bool(gap.end >= observations.end) and not job.tests
    return job.model.allows_gaps == "anywhere"
