"""What the kernels of a sequence are given."""

from typing import NamedTuple

from ensemble.kernels.jit import Floats

PRODUCTIVITY_DAYS = 30.0
"""`productivity` counts the mainshock's direct aftershocks within so many days."""
BRANCHING_DAYS = 365.25
"""The branching ratio counts an event's direct aftershocks within so many days."""
MAJOR = 1.0
"""An event within so many magnitude units of the mainshock is a major one, with a productivity of its own."""
CLOUD_MEMORY_DAYS = 10.0
"""Foreshocks within so many days show where the mainshock's aftershocks will be."""
WORLD_THRESHOLD = 4.5
"""From this magnitude up, every catalog is taken to be that of the world's networks."""


class Constants(NamedTuple):
    """What all sequences share."""

    c: float
    """Of the Omori decay of the mainshock's direct aftershocks."""
    secondary_c: float
    secondary_p: float
    alpha: float
    """An event's productivity grows as 10^(alpha m)."""
    radius: float
    radius_slope: float
    """Aftershocks of an event spread over radius * 10^(radius_slope (m - 6)) km, besides the scatter."""
    error_slope: float
    """An event's location error falls as 10^(-error_slope m), until one unit above the reference magnitude."""
    blur: float
    """The scatter widens the mainshock's ellipse by so many times itself."""
    concentration: float
    """The mainshock's ellipse weighs as much as so many observed epicentres."""
    detection_width: float
    recovery: float
    """The magnitude that is detected half of the time falls by so much for a tenfold time."""
    top_b: float
    """The b-value above M 5.5."""
    steeper_near: float
    steeper_above: float
    steeper_great: float
    """What is added to the b-value from the major events up, from the mainshock up, and from M 7.5 up."""


class Parameters(NamedTuple):
    """What is a sequence's own."""

    productivity: float
    p: float
    branching_odds: float
    major_factor: float
    low_b_value: float
    b_value: float
    blind_magnitude: float
    mu: float
    size: float
    scatter: float
    stretch_east: float
    stretch_northeast: float
    offset_east: float
    offset_north: float
    lag: float


class Events(NamedTuple):
    """A sequence as it was recorded. The arrays are of the events other than the mainshock, oldest first."""

    time: Floats
    x: Floats
    y: Floats
    magnitude: Floats
    mainshock: float
    threshold: float
    step: float
    radius: float
    """Of the area, round the epicentre, to which the model is confined."""
    duration: float
    recorded_until: float
    """The file is known to have been kept up until then. It may lag from there to `duration`."""
    interior_gaps: Floats
    """Rows of the first and last day of the times without data."""
    background_x: Floats
    background_y: Floats
    background_width: float
    """The background is these earlier epicentres, smoothed over so many km."""
