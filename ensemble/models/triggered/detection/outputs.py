"""The group /detection: the zones, and maps of completeness through the years."""

import numpy as np

from ensemble.models.triggered.detection.model import DetectionModel
from ensemble.models.triggered.detection.zones import LATITUDE, LONGITUDE, TIME
from ensemble.models.triggered.output import OutputGroup, OutputVariable

_FRAMES = 12


def detection_group(detection: DetectionModel) -> OutputGroup:
    """For a catalog with a region."""
    observations, zones = detection.observations, detection.zones
    assert observations.region is not None
    grid, threshold, clock = observations.region.coarse_grid, observations.min_magnitude, observations.time_units
    days = np.linspace(observations.time[0], observations.duration, _FRAMES)
    completeness = threshold + zones.delta_mc[[zones.in_cells(day, grid) for day in days.tolist()]]
    is_new = np.append((completeness[1:] != completeness[:-1]).any(axis=(1, 2)), True)
    completeness = np.where(grid.coverage > 0, completeness[is_new], np.nan)

    west, east, south, north = observations.region.bounds
    lower, upper = (each.clip([days[0], west, south], [days[-1], east, north]) for each in (zones.lower, zones.upper))
    variables = {
        "time": OutputVariable("time", observations.timestamp(days[is_new]), "time of the map", clock),
        "latitude": OutputVariable("latitude", grid.centres["latitude"], "latitude", "degrees_north"),
        "longitude": OutputVariable("longitude", grid.centres["longitude"], "longitude", "degrees_east"),
        "completeness": OutputVariable(("time", "latitude", "longitude"), completeness, "its magnitude in calm times"),
        "start": OutputVariable("zone", observations.timestamp(lower[:, TIME]), "when the zone begins", clock),
        "end": OutputVariable("zone", observations.timestamp(upper[:, TIME]), "when it ends", clock),
        "west": OutputVariable("zone", lower[:, LONGITUDE], "its edge", "degrees_east"),
        "east": OutputVariable("zone", upper[:, LONGITUDE], "its edge", "degrees_east"),
        "south": OutputVariable("zone", lower[:, LATITUDE], "its edge", "degrees_north"),
        "north": OutputVariable("zone", upper[:, LATITUDE], "its edge", "degrees_north"),
        "zone_completeness": OutputVariable("zone", threshold + zones.delta_mc, "its magnitude of completeness"),
        "recorded_share": OutputVariable("zone", zones.share, "share of the events that it records in calm times"),
    }
    notes = []
    if (worst := float(np.nanmax(completeness[-1]))) > threshold:
        notes.append(f"In a part of the region the catalog is now complete only from M {worst:.1f}.")
    return OutputGroup(variables, notes)
