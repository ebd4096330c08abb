"""Whether the catalog has changed in a way that matters to a forecast that was made from it.

An event's influence is the number of its aftershocks that a generic model expects in the forecast's first week.
"""

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.circle import Circle
from ensemble.catalog.region import Region
from ensemble.io.values import Floats, Mask
from ensemble.job.resolve import region_of
from ensemble.models.aftershocks.sequence_source import area_radius
from ensemble.watch.clocks import DAY
from ensemble.watch.magnitudes import format_magnitude, reaches
from ensemble.watch.records import IssueRecord
from ensemble.watch.revisions import unmatched

_PRODUCTIVITY, _OMORI_C_DAYS = -2.4, 0.02
"""Of Reasenberg and Jones's law, with b = p = 1: round values, as for an active shallow region."""
_WINDOW_DAYS = 7.0
_REVISED_SHARE = 0.1
"""Of the expected number: the influence of all the events that were added, deleted or revised."""
_NEW_SHARE = 0.5
"""Of one event after the issue. It is more, since the forecast has allowed for such events."""
_COUNT_DEVIATIONS, _LEAST_COUNT = 3.0, 10


class Basis:
    """The events that an issue was made from."""

    def __init__(self, issue: IssueRecord, events: Catalog, region: Region | None) -> None:
        """`region` is the watch's."""
        self.issue, self._events, self._area = issue, events, _area_of(issue, region)
        least = float(events.magnitude.min(initial=np.inf))
        self._threshold = least if issue.min_magnitude is None else issue.min_magnitude
        self._fitted = events.take(self._are_fitted(events))
        self._expected = _background(self._fitted, issue.time) + self._influence(self._fitted).sum()

    def material_change(self, current: Catalog, trigger_magnitude: float) -> str | None:
        """The reason to issue again, if any. `current` begins where the basis does."""
        issue, then, now = self.issue, self._fitted, current.take(self._are_fitted(current))
        # Against all events, so that a revision within its error across a border is no change.
        gone, come = then.take(unmatched(then, current)), now.take(unmatched(now, self._events))
        late, new = come.take(come.time < issue.time), come.take(come.time >= issue.time)
        revised = max(self._influence(each).sum() for each in (gone, late))
        has_a_trigger = reaches(np.append(gone.magnitude, late.magnitude), trigger_magnitude).any()
        if has_a_trigger or revised > _REVISED_SHARE * self._expected or _is_recounted(issue, then, gone, late):
            return "catalog revised"
        return f"after an M {format_magnitude(new.magnitude.max())}" if self.would_matter(new).any() else None

    def would_matter(self, later: Catalog) -> Mask:
        """Of events after the issue."""
        return self._are_fitted(later) & (self._influence(later) > _NEW_SHARE * self._expected)

    def _are_fitted(self, events: Catalog) -> Mask:
        chosen = events.magnitude >= self._threshold - 1e-9
        return chosen if self._area is None else chosen & self._area.contains(events.longitude, events.latitude)

    def _influence(self, events: Catalog) -> Floats:
        """For an event after the issue, in its own first week."""
        age = np.maximum((self.issue.time - events.time) / DAY, 0.0)
        productivity = 10 ** (_PRODUCTIVITY + events.magnitude - self._threshold)
        return productivity * np.log1p(_WINDOW_DAYS / (age + _OMORI_C_DAYS))


def _area_of(issue: IssueRecord, region: Region | None) -> Circle | Region | None:
    if (mainshock := issue.mainshock) is None:
        return region_of(issue.target.region) if issue.target and issue.target.region else region
    threshold = mainshock.magnitude if issue.min_magnitude is None else issue.min_magnitude
    radius = area_radius(mainshock.magnitude, threshold)
    if issue.target and issue.target.zone:
        radius = max(radius, Circle(*issue.target.zone).radius)
    return Circle(mainshock.longitude, mainshock.latitude, radius)


def _background(events: Catalog, start: np.datetime64) -> float:
    """By the share of weeks that had an event, so that a sequence does not pass for background."""
    weeks = np.unique((start - events.time) // (_WINDOW_DAYS * DAY)).astype(float)
    return float(-np.log1p(-len(weeks) / (weeks.max(initial=0) + 2)))


def _is_recounted(issue: IssueRecord, then: Catalog, gone: Catalog, late: Catalog) -> bool:
    """Small events trigger little, but their number sets the fitted rates: overall, and in the latest days."""
    starts = [issue.time - _WINDOW_DAYS * DAY, *([issue.mainshock.time] if issue.mainshock else [])]
    counts = [[int((each.time >= start).sum()) for each in (then, gone, late)] for start in starts]
    return any(
        abs(added - removed) >= max(_LEAST_COUNT, _COUNT_DEVIATIONS * np.sqrt(before))
        for before, removed, added in [*counts, [len(then), len(gone), len(late)]]
    )
