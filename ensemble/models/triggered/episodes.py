"""Episodes: times in which events come faster than the model would have them, were its factors held at 1."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.circle import Circle
from ensemble.catalog.mainshocks import Mainshock, usgs_zone, zone_radius
from ensemble.catalog.observations import YEAR, Observations, Timestamp
from ensemble.catalog.swarms import ALWAYS_A_MAINSHOCK, LEAD_DAYS, is_swarm
from ensemble.kernels.jit import Floats

_CLEAR, _ENOUGH_FOR_A_SWARM = 6.0, 4.0
"""Log-likelihood ratios. The magnitudes of a swarm are evidence too."""
_PAUSE = 1.0  # days


class Rise(NamedTuple):
    """Of the cumulative sum, from the event at which it left 0 to that of its peak."""

    first: int
    last: int
    height: float
    is_open: bool


class Episode(NamedTuple):
    start: float
    end: float
    """The days of its first and last events; or the end of the data, if it is under way."""
    events: int
    expected: float
    """Since its first event."""
    largest: float
    is_swarm: bool
    is_under_way: bool


def rises(time: Floats, expected: Floats, now: float) -> Iterator[Rise]:
    """By Page's CUSUM for a doubled rate. `expected` is of the wait after each event; the last runs to `now`.

    A rise is over when the sum is back at 0. One that counts is also over if, after a pause, the sum has clearly
    fallen, or has had no new peak for as long as it rose.
    """
    ends = [*time.tolist(), now]
    first, last, total, height = 0, 0, 0.0, 0.0
    for event, wait in enumerate(expected.tolist(), 1):
        total += (math.log(2) if event < len(time) else 0.0) - wait
        if total > height:
            last, height = event, total
        lapse, counts = ends[event] - ends[last], height >= _ENOUGH_FOR_A_SWARM
        has_faded = lapse > _PAUSE and (height - total > _CLEAR or lapse > ends[last] - ends[first])
        is_over = total <= 0 or (counts and has_faded)
        if counts and (is_over or event == len(time)):
            yield Rise(first, last, height, not is_over)
        if is_over:
            first, last, total, height = event, event, 0.0, 0.0


def find_episodes(observations: Observations, expected: Floats, triggered: Floats) -> Iterator[Episode]:
    """Among the latest events: `triggered` is the aftershocks' rate at each, and `expected` is as for `rises`."""
    latest = slice(len(observations.events) - len(expected), None)
    events, time = observations.events.take(latest), observations.time[latest]
    for first, last, height, is_open in rises(time, expected, observations.duration):
        stop, end = (len(time), observations.duration) if is_open else (last + 1, float(time[last]))
        # What is under way is named for its latest days.
        named = slice(max(first, int(np.searchsorted(time, end - LEAD_DAYS))) if is_open else first, stop)
        until = observations.end if is_open else events.time[last] + observations.second
        largest = float(events.magnitude[first:stop].max())
        may_be_swarm = largest < ALWAYS_A_MAINSHOCK and named.start < stop
        swarm = may_be_swarm and _holds_a_swarm(observations, events.take(named), triggered[named], until)
        if swarm or height >= _CLEAR:
            total = float(expected[first : stop if is_open else last].sum())
            yield Episode(float(time[first]), end, stop - first, total, largest, swarm, is_open)


def _holds_a_swarm(observations: Observations, events: Catalog, triggered: Floats, end: Timestamp) -> bool:
    """Where its events are densest. In a wide region, the others have nothing to do with it."""
    densest = Mainshock.at(events, int(triggered.argmax()))
    around = Circle(densest.longitude, densest.latitude, zone_radius(densest.magnitude))
    near = events.take(around.contains(events.longitude, events.latitude))
    largest = Mainshock.at(near, int(near.magnitude.argmax()))
    return is_swarm(observations.events, largest.time, usgs_zone(near, largest, end), end)


def sentences(episodes: Sequence[Episode], threshold: float) -> list[str]:
    """Of the episode that is under way, if one is."""
    if not episodes or not episodes[-1].is_under_way:
        return []
    *earlier, now = episodes
    text = (
        f"{'A swarm is under way' if now.is_swarm else 'Activity is raised'}: in the last {_span(now.end - now.start)}"
        f", {now.events:,} earthquakes of magnitude {threshold:g} or more have come, "
        f"{(now.events - 1) / now.expected:.1f} times as fast as triggering explains."
    )
    return [f"{text} {_how_long([each.end - each.start for each in earlier])}"]


def _how_long(days: Sequence[float]) -> str:
    if not days:
        return "No earlier episode of that kind was found, to tell how long it may last."
    least, median, most = map(_span, np.quantile(days, [0, 0.5, 1]).tolist())
    lengths = f"about {least}" if least == most else f"from {least} to {most}, with a median of {median}"
    counted = "one earlier episode" if len(days) == 1 else f"{len(days)} earlier episodes"
    return f"The {counted} of that kind lasted {lengths}."


def _span(days: float) -> str:
    """In the largest unit of which it has at least two."""
    amounts = {"years": days / YEAR, "days": days, "hours": 24 * days, "minutes": 1440 * days}
    return next((f"{amount:.0f} {unit}" for unit, amount in amounts.items() if amount >= 2), "2 minutes")
