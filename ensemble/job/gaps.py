"""The stretches of time in which the catalog recorded nothing, as stated or as found. None is fitted or scored."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.gaps import impossible_silences
from ensemble.catalog.observations import Gap, Observations, Timestamp, isoformat
from ensemble.errors import InputError
from ensemble.job.injection import flow_explains
from ensemble.job.tables import Job

_FEWEST_MISSED = 1.0  # of the selected events; a gap that hides fewer is not worth a word
_REMEDY = "Fit the events on one side of it, or use etas, marked or poisson, which allow for any gap."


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
    return [gap for gap in gaps if not flow_explains(gap, observations.injection)]


def start_after_gaps(catalog: Catalog, observations: Observations, job: Job) -> Timestamp | None:
    """For a model that cannot allow for a gap inside its fit: the end of the last one, if that is the lesser error.

    Gaps that count as quiet lower the rate by their share of the time. The n events after them give it to 1 / sqrt(n).
    """
    if job.allows_gaps == "anywhere" or job.catalog.gaps is not None:
        return None
    times = observations.events.time
    gaps = [gap for gap in find_gaps(catalog, observations) if gap.end <= times[-1]]
    if not gaps:
        return None
    days = sum(observations.days(gap.end) - max(observations.days(gap.start), 0.0) for gap in gaps)
    later_events = int((times >= gaps[-1].end).sum())
    return gaps[-1].end if 1 / math.sqrt(later_events) < days / observations.duration else None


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
    """The fit's gaps, and then those that are found after its issue time."""
    found = [Gap(max(gap.start, issued), gap.end) for gap in find_gaps(catalog, later) if gap.end > issued]
    if gaps and found and gaps[-1].end == found[0].start:
        return [*gaps[:-1], Gap(gaps[-1].start, found[0].end), *found[1:]]
    return [*gaps, *found]


def _is_allowed(gap: Gap, observations: Observations, job: Job) -> bool:
    if job.allows_gaps == "at the end":
        return bool(gap.end >= observations.end) and not job.tests
    return job.allows_gaps == "anywhere"
