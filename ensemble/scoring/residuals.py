"""A fit's residuals beside their 95% band."""

import math
from typing import NamedTuple, TypedDict

import numpy as np
import xarray as xr

from ensemble.kernels.jit import Floats

_KOLMOGOROV_5_PERCENT = 1.358
_NORMAL_5_PERCENT = 1.96


class ResidualChecks(TypedDict):
    ks_distance: float
    ks_p_value: float
    events: int
    expected_events: float
    total_outside: bool
    band: float
    largest_departure: float
    largest_departure_time: str | float
    outside: bool


class ResidualBand(NamedTuple):
    """The 95% band of the test that the rescaled times are uniform, given their number (Ogata, 1988)."""

    time: np.ndarray
    excess: Floats
    """The events so far, less the number expected."""
    centre: Floats
    """The last excess, shared out in proportion to the expected number."""
    half_width: float
    events: int
    expected: float

    @property
    def total_is_outside(self) -> bool:
        """The band cannot see a rate that is wrong by one factor throughout."""
        return abs(self.events - self.expected) > _NORMAL_5_PERCENT * math.sqrt(self.expected) + 0.5


def residual_band(residuals: xr.Dataset) -> ResidualBand:
    rescaled = residuals["rescaled_time"].to_numpy()
    # An event at which the clock starts is not one of those counted.
    so_far = np.arange(len(rescaled)) + int(rescaled[0] > 0)
    excess = so_far - rescaled
    events, expected = int(so_far[-1]), float(rescaled[-1])
    centre = excess[-1] * rescaled / (expected or 1.0)
    half_width = _KOLMOGOROV_5_PERCENT * math.sqrt(events)
    return ResidualBand(residuals["time"].to_numpy(), excess, centre, half_width, events, expected)


def residual_summary(residuals: xr.Dataset) -> ResidualChecks:
    band = residual_band(residuals)
    departure = band.excess - band.centre
    furthest = int(np.abs(departure).argmax())
    time = band.time[furthest]
    return {
        "ks_distance": residuals.attrs["ks_distance"],
        "ks_p_value": residuals.attrs["ks_p_value"],
        "events": band.events,
        "expected_events": band.expected,
        "total_outside": band.total_is_outside,
        "band": band.half_width,
        "largest_departure": float(departure[furthest]),
        "largest_departure_time": f"{time.astype('datetime64[s]')}Z" if time.dtype.kind == "M" else time.item(),
        "outside": bool(abs(departure[furthest]) > band.half_width),
    }
