"""Observed earthquakes as a table of sources."""

import math

import numpy as np

from ensemble.catalog.depths import measured_depths
from ensemble.catalog.observations import Observations
from ensemble.kernels.jit import Floats
from ensemble.kernels.sources import Sources


def point_sources(observations: Observations, coordinates: Floats, memory: float = math.inf) -> Sources:
    """One source for each event, at `coordinates` shaped (3, event). It acts for `memory` days."""
    events, region = observations.events, observations.region
    count = len(events)
    x, y, z = np.array(coordinates, np.float64, order="C")
    excess = np.nan_to_num(observations.excess).astype(np.float64)
    return Sources(
        time=observations.time.copy(),
        x=x,
        y=y,
        z=z,
        excess=excess,
        width_excess=excess,
        covariates=np.zeros((count, 0)),
        weight=np.ones(count),
        first_lag=np.zeros(count),
        last_lag=np.full(count, float(memory)),
        longitude=np.array(region.nearest_turn(events.longitude), np.float64) if region else np.full(count, np.nan),
        latitude=np.array(events.latitude, np.float64),
        depth=measured_depths(events.depth),
        event=np.arange(count),
    )
