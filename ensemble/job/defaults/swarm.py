"""A swarm has no mainshock, so `etas` takes the place of a model of one sequence."""

from collections.abc import Iterator

from ensemble.catalog.magnitudes import on_grid
from ensemble.catalog.mainshocks import later_by
from ensemble.catalog.swarms import is_swarm
from ensemble.job.resolved import Resolved
from ensemble.models.aftershocks.completeness import completeness
from ensemble.models.aftershocks.zones import SequenceTable
from ensemble.settings import Choice

_HISTORY_DAYS = 730.0
_LOWEST = 1.5
"""Below that of a sequence, since a swarm's small events tell its pace."""
_CATALOGS = 10_000  # as for a sequence
_MARGIN = 1.5  # times the zone's radius


def choose_for_swarm(sequence: Resolved) -> Iterator[Choice]:
    """The keys of the job that stands in for this one. There are none unless it follows a swarm."""
    table, observations, asked = sequence.job.model, sequence.observations, sequence.asked
    whole, threshold = observations.whole, observations.min_magnitude
    assert isinstance(table, SequenceTable)
    assert whole is not None
    largest, zone = table.focus_of(observations)
    if not is_swarm(whole, largest.time, zone, observations.end):
        return
    yield Choice("model.name", "etas", "a swarm: no earthquake in it is large enough to explain the others")
    swarm = {"largest": largest.time, "center": zone[:2], "radius_km": zone.radius}
    yield Choice("model.swarm", swarm, f"the circle that is counted, and the M {largest.magnitude:g} in it")
    if not asked.states("catalog.region"):
        yield Choice("catalog.region", zone._replace(radius=_MARGIN * zone.radius).region().bounds, "around the swarm")
    if not asked.states("catalog.min_magnitude"):
        complete = completeness(whole, largest, observations.magnitude_step)
        threshold = min(threshold, on_grid(max(complete, _LOWEST), 0.1))
        yield Choice("catalog.min_magnitude", threshold, f"the completeness here, but at least M {_LOWEST:g}")
    if not asked.states("catalog.history_start"):
        since = max(whole.time[0], later_by(whole, largest.time, -_HISTORY_DAYS))
        yield Choice("catalog.history_start", since, "up to two years before the swarm")
    if sequence.job.forecast is not None:
        recorded = tuple(each for each in sequence.job.forecast.magnitudes or () if each >= threshold)
        yield Choice("forecast.magnitudes", recorded or (threshold,), "none below the threshold is extrapolated")
        if not asked.states("forecast.catalogs"):
            yield Choice("forecast.catalogs", _CATALOGS, "raise it for smaller Monte Carlo errors")
