"""For `strain`: the large events before the catalog, from which its starting value follows."""

from pathlib import Path
from typing import NamedTuple, Self

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.durations import Time
from ensemble.catalog.observations import Observations, isoformat
from ensemble.errors import InputError
from ensemble.io.read import read_catalog
from ensemble.models.background import first_day
from ensemble.settings import Table


class CompleteSince(Table):
    """From some time on, a list holds every event of at least some magnitude."""

    since: Time
    magnitude: float


class EarlierEvents(NamedTuple):
    """All in the region from a magnitude up, in the days before the catalog begins."""

    events: Catalog
    days: float
    magnitude: float

    @classmethod
    def read(cls, path: Path, complete: CompleteSince, observations: Observations) -> Self:
        assert observations.region is not None
        if isinstance(complete.since, float) != isinstance(observations.start, float):
            raise InputError("model.earlier_complete: write `since` as catalog.start is written, a date or a number.")
        since, until = float(observations.days(complete.since)), first_day(observations)
        begins = isoformat(observations.timestamp(until))
        if since >= until:
            raise InputError(f"model.earlier_complete: `since` must come before the catalog begins, at {begins}.")
        if complete.magnitude < observations.min_magnitude:
            raise InputError(
                f"model.earlier_complete: `magnitude` is below min_magnitude = {observations.min_magnitude:g}, and "
                "such events release no strain in this model. Raise it."
            )
        events = read_catalog(path, time_unit=observations.events.time_unit)
        time = observations.days(events.time)
        events = events.take((time >= since) & (time < until) & (events.magnitude >= complete.magnitude))
        events = events.take(observations.region.contains(events.longitude, events.latitude))
        if not len(events):
            raise InputError(
                f"{path}: no event of M >= {complete.magnitude:g} lies in the region between "
                f"{isoformat(complete.since)} and {begins}, where the catalog begins. "
                "Check the file, and model.earlier_complete."
            )
        return cls(events, until - since, complete.magnitude)
