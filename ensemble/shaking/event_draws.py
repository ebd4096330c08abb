"""The depth, kind and rupture of each kept event: the same for shaking as for exports.

A catalog always falls in the same block, whose random stream gives its events their depths, strikes and draws.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ensemble.core.batch import BACKGROUND, LATER
from ensemble.executor import Output
from ensemble.forecast.kept import KeptEvents, KeptParts
from ensemble.forecast.stored import StoredForecast
from ensemble.kernels.jit import Floats, Ints
from ensemble.shaking.calculator import UNIFORMS, shaking_events
from ensemble.shaking.depths import DepthPools
from ensemble.shaking.kernels.exceedance import ShakingEvents
from ensemble.shaking.known_events import KnownEvents
from ensemble.shaking.sampling import STEP
from ensemble.streams import Purpose, Stream

CATALOGS_PER_BLOCK = 2 * STEP
COLUMNS = "time", "longitude", "latitude", "magnitude", "origin", "depth"
"""Of /simulations, which has the last only if the model simulates it."""


class EventDraws(NamedTuple):
    horizons: Floats
    depths: DepthPools
    stream: Stream

    @classmethod
    def of(cls, forecast: StoredForecast, known: KnownEvents) -> Self:
        horizons = np.array(list(forecast.days.values()))
        depths = DepthPools.of(known, forecast.grid.region, horizons[-1])
        return cls(horizons, depths, Stream(forecast.job.get("seed", 1)) / Purpose.SHAKING)

    def stream_of(self, block: KeptEvents) -> Stream:
        return self.stream / (block.catalogs.start // CATALOGS_PER_BLOCK)

    def events(self, block: KeptEvents, skipped: int = 0) -> ShakingEvents:
        """Of a block, or of the part of one that follows so many events.

        Those of the first generation have a weight of 1, and the others none.
        """
        columns = {name: np.require(each, float, ["C", "W"]) for name, each in block.columns.items() if name in COLUMNS}
        longitude, latitude, origin = columns["longitude"], columns["latitude"], columns["origin"]
        # Event by event, so that a catalog's numbers do not depend on how many follow it.
        rng = self.stream_of(block).generator()
        rng.bit_generator.advance(skipped * (UNIFORMS + 1))  # type: ignore[attr-defined]
        uniform = rng.random((len(longitude), UNIFORMS + 1))
        depth = columns.get("depth", np.full(len(longitude), np.nan))
        drawn = self.depths.draw(longitude, latitude, origin != BACKGROUND, uniform[:, -1])
        hypocentres = longitude, latitude, np.where(np.isnan(depth), drawn, depth)
        period = np.searchsorted(self.horizons[:-1], columns["time"], side="right")
        weight = (origin != LATER).astype(float)
        return shaking_events(block.columns["catalog"], period, hypocentres, columns["magnitude"], weight, uniform)


class DrawnEvents(NamedTuple):
    """Those of some successive kept catalogs, within a horizon."""

    kept: KeptEvents
    drawn: ShakingEvents
    number: Ints
    """Where each stands in /simulations."""


def map_drawn(
    forecast: StoredForecast, days: float, function: Callable[..., Output], *arguments: object
) -> Iterator[Output]:
    """`function(events, *arguments)` for the `DrawnEvents` of each part of the kept catalogs, on the cluster."""
    parts = forecast.kept_parts(*(name for name in COLUMNS if name in forecast.tree["simulations"]))
    before = np.append(0, np.cumsum(parts.sizes.to_numpy()))
    bounds = np.union1d(parts.first_catalog, np.arange(0, parts.sizes.size, CATALOGS_PER_BLOCK))
    parts = replace(parts, first_catalog=bounds, first_event=before[bounds])
    skipped = before[bounds] - before[bounds - bounds % CATALOGS_PER_BLOCK]
    shared = forecast.cluster.share(EventDraws.of(forecast, KnownEvents.of(forecast))), forecast.cluster.share(parts)
    tasks = [(*shared, part, int(skipped[part]), days, function, *arguments) for part in range(len(parts))]
    return forecast.cluster.map(_of_drawn_part, tasks)


def _of_drawn_part(
    draws: EventDraws,
    parts: KeptParts,
    part: int,
    skipped: int,
    days: float,
    function: Callable[..., Output],
    *arguments: object,
) -> Output:
    kept = parts.read(part)
    rows = np.flatnonzero(kept.columns["time"] < days)
    events = DrawnEvents(kept.where(rows), draws.events(kept, skipped).where(rows), parts.first_event[part] + rows)
    return function(events, *arguments)
