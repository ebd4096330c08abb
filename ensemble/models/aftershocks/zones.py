"""What the [model] tables of the two sequence models share: a mainshock, its zone, and the events round it."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
import xarray as xr
from pydantic import Field

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.circle import Circle
from ensemble.catalog.magnitudes import detect_step, round_magnitudes
from ensemble.catalog.mainshocks import (
    Mainshock,
    between,
    find_mainshock,
    later_by,
    located_and_sized,
    repeats_of,
    usgs_zone,
)
from ensemble.catalog.observations import Limits, Observations, Timestamp, isoformat, select
from ensemble.catalog.region import distances
from ensemble.core.sequence import Focus
from ensemble.errors import InputError
from ensemble.models.aftershocks.completeness import on_grid
from ensemble.models.table import ModelTable
from ensemble.settings import Choice, Table
from ensemble.variables import dataset, variable

_LARGEST_MAINSHOCK = 10.0
_FARTHEST_ZONE_KM = 4500.0
_SHADOW_DAYS = 90.0
_BURST_EVENTS, _BURST_RANGE, _BURST_DAYS = 5, 1.5, 0.5


class ZoneTable(Table):
    center: tuple[Annotated[float, Field(ge=-360, le=360)], Annotated[float, Field(ge=-90, le=90)]]
    """Longitude and latitude."""
    radius_km: float = Field(gt=0)

    @property
    def circle(self) -> Circle:
        return Circle(*self.center, self.radius_km)


class SequenceTable(ModelTable):
    allows_gaps = "anywhere"
    is_of_one_sequence = True
    zone: ZoneTable | None = None
    """What a forecast counts. By default it is the USGS's circle."""

    def for_mainshock(self, mainshock: Mainshock) -> Self:
        """With the options that were left open and depend on the place."""
        return self

    @abstractmethod
    def threshold(self, known: Catalog, mainshock: Mainshock, step: float) -> float:
        """For a job that gives none. `known` holds all events before the issue."""

    @abstractmethod
    def area(self, focus: Focus, threshold: float) -> Circle:
        """Whose events the model sees. It holds the zone."""

    def select(self, catalog: Catalog, limits: Limits, mainshock: Timestamp | str | None) -> tuple[Self, Observations]:
        known = _known(catalog, limits)
        at_start = np.flatnonzero(known.time == limits.start) if limits.start is not None else np.empty(0, int)
        if len(at_start):
            row = int(at_start[known.magnitude[at_start].argmax()])
        elif limits.start is not None:
            raise InputError(f"catalog.start: {self.name} starts at the mainshock. Set catalog.mainshock instead.")
        else:
            row = find_mainshock(known, mainshock, limits.end)
        end = later_by(known, known.time[-1], 1 / 86400) if limits.end is None else limits.end
        known = replace(between(known, known.time[0], end), extra={})
        step = detect_step(known.magnitude) if limits.magnitude_step is None else limits.magnitude_step
        known = replace(known, magnitude=round_magnitudes(known.magnitude, step))
        repeats = repeats_of(known, row)
        table, observations = self.around(
            known.take(~repeats), Mainshock.at(known, row), limits.min_magnitude, step, end
        )
        counts = {
            "after the issue, or not usable": len(catalog) - len(known),
            "the mainshock again": int(repeats.sum()),
        }
        left_out = {reason: count for reason, count in counts.items() if count} | dict(observations.left_out)
        doubts = tuple(_missing_mainshock(Mainshock.at(known, row), observations, known.time[0]))
        return table, replace(observations, left_out=left_out, doubts=doubts)

    def around(
        self, known: Catalog, mainshock: Mainshock, threshold: float | None, step: float, end: Timestamp
    ) -> tuple[Self, Observations]:
        """`known` holds located events before `end`, with rounded magnitudes."""
        if mainshock.magnitude > _LARGEST_MAINSHOCK:
            raise InputError(
                f"the mainshock, at {isoformat(mainshock.time)}, has magnitude {mainshock.magnitude:g}, which is "
                "beyond any earthquake. Correct the file, or name another mainshock."
            )
        zone = usgs_zone(known, mainshock, end) if self.zone is None else self.zone.circle
        if (reach := reach_of(Focus(mainshock, zone))) > _FARTHEST_ZONE_KM:
            raise InputError(
                f"model.zone reaches {reach:,.0f} km from the mainshock, at ({mainshock.longitude:g}, "
                f"{mainshock.latitude:g}). Give its center as [longitude, latitude], and its radius in km."
            )
        table = self.for_mainshock(mainshock)
        table = table.model_copy(update={"zone": ZoneTable(center=zone[:2], radius_km=zone.radius)})
        if threshold is None:
            threshold = min(table.threshold(known, mainshock, step), mainshock.magnitude)
        if threshold > mainshock.magnitude + 1e-9:
            raise InputError(
                f"min_magnitude = {threshold:g} is above the mainshock, M {mainshock.magnitude:g}. Lower it."
            )
        threshold = on_grid(threshold, step)
        area = table.area(Focus(mainshock, zone), threshold)
        # Most of a large file lies far to the north or south, which is quick to test.
        near = np.abs(known.latitude - area.latitude) < area.radius / 100
        # The region is a polygon a little wider than the circle, and the model sees only the circle.
        near[near] = area.contains(known.longitude[near], known.latitude[near])
        observations = select(
            known.take(near),
            min_magnitude=threshold,
            magnitude_step=step,
            region=area.region(),
            start=mainshock.time,
            end=end,
        )
        left_out = dict(observations.left_out)
        if outside := left_out.pop("outside the region", 0) + int((~near).sum()):
            left_out["outside the sequence's area"] = outside
        return table, replace(observations, left_out=left_out, whole=known)

    def fallbacks(self, observations: Observations) -> Iterator[Choice]:
        yield Choice("model.zone", self.zone, "the USGS's circle", is_implied=True)

    def focus_of(self, observations: Observations) -> Focus:
        if self.zone is None:
            raise InputError(
                f"{self.name} follows a real mainshock, so it needs a catalog. Use `fit`, then `forecast`."
            )
        return Focus(Mainshock.at(observations.events, mainshock_row(observations)), self.zone.circle)


def focus_group(focus: Focus, observations: Observations) -> xr.Dataset:
    """What both models put into /sequence."""
    mainshock, zone = focus
    events = observations.events
    in_zone = zone.contains(events.longitude, events.latitude)
    doubts = list(_larger_event(mainshock, observations))
    return dataset(
        {"warnings": doubts} if doubts else {},
        mainshock_time=variable((), mainshock.time, "origin time", observations.time_units),
        mainshock_longitude=variable((), mainshock.longitude, "longitude", "degrees_east"),
        mainshock_latitude=variable((), mainshock.latitude, "latitude", "degrees_north"),
        mainshock_depth=variable((), mainshock.depth, "depth", "km"),
        mainshock_magnitude=variable((), mainshock.magnitude, "magnitude"),
        zone_longitude=variable((), zone.longitude, "centre of the zone", "degrees_east"),
        zone_latitude=variable((), zone.latitude, "centre of the zone", "degrees_north"),
        zone_radius=variable((), zone.radius, "radius of the zone", "km"),
        days_since=variable((), observations.duration + observations.lead, "from the mainshock to the issue", "day"),
        is_aftershock=variable("event", in_zone & (observations.time > 0), "in the zone, and after the mainshock"),
    )


def _larger_event(mainshock: Mainshock, observations: Observations) -> Iterator[str]:
    events = observations.events
    larger = (events.magnitude > mainshock.magnitude) & (observations.time > -_SHADOW_DAYS)
    if larger.any():
        other = Mainshock.at(events, int(np.where(larger, events.magnitude, -np.inf).argmax()))
        yield (
            f"A larger earthquake, M {other.magnitude:g} at {isoformat(other.time)}, lies in the area of this "
            "sequence. Its aftershocks may be too few and too close here. Name it as the mainshock."
        )


def _missing_mainshock(mainshock: Mainshock, observations: Observations, file_start: Timestamp) -> Iterator[str]:
    """If the file's first events are a burst, just before the mainshock and not much smaller."""
    sizeable = (observations.time < 0) & (observations.events.magnitude >= mainshock.magnitude - _BURST_RANGE)
    if observations.days(file_start) > -_BURST_DAYS and sizeable.sum() >= _BURST_EVENTS:
        yield (
            f"The file seems to begin inside a sequence: it opens with {sizeable.sum():,} events of M "
            f"{mainshock.magnitude - _BURST_RANGE:.1f} or more, in the hours before the M {mainshock.magnitude:g}. If "
            "a larger earthquake came first, this forecast is too low and its zone too small. Add that one to the file."
        )


def mainshock_row(observations: Observations) -> int:
    """The largest of the events at the start."""
    at_start = np.flatnonzero(observations.time == 0)
    if not len(at_start):
        raise InputError("catalog.gaps leaves out the mainshock. Start the gap after it.")
    return int(at_start[observations.events.magnitude[at_start].argmax()])


def row_of(mainshock: Mainshock, catalog: Catalog) -> int:
    is_it = (catalog.time == mainshock.time) & (catalog.latitude == mainshock.latitude)
    return int(np.argmax(is_it & (catalog.magnitude == mainshock.magnitude)))


def reach_of(focus: Focus) -> float:
    """Km from the epicentre to the far side of the zone, rounded up."""
    mainshock, zone = focus
    apart = distances(np.array(zone.longitude), np.array(zone.latitude), mainshock.longitude, mainshock.latitude)
    return float(np.ceil(round(float(apart) + zone.radius, 3)))


def _known(catalog: Catalog, limits: Limits) -> Catalog:
    """The events that the job lets the model use, if they are before the issue."""
    if not len(catalog):
        raise InputError("the catalog holds no events. Check the file, and the filters of its download.")
    catalog = located_and_sized(catalog)
    if limits.history_start is not None:
        catalog = catalog.take(catalog.time >= limits.history_start)
    if limits.region is not None:
        catalog = catalog.take(limits.region.contains(catalog.longitude, catalog.latitude))
    if not len(catalog):
        raise InputError("catalog.region and catalog.history_start leave no events. Correct them, or remove them.")
    return catalog
