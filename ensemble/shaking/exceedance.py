"""The probabilities of shaking at any points, from the kept catalogs of a forecast."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import shapely

from ensemble.forecast.blocks import GROUP
from ensemble.forecast.stored import StoredForecast
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.octets import WIDTH
from ensemble.kernels.shaking import Roulette
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.streams import Purpose, Stream
from ensemble.shaking import roulette
from ensemble.shaking.depths import DepthPools
from ensemble.shaking.ground_motion import LogicBranch
from ensemble.shaking.measures import MEASURES
from ensemble.shaking.quantile import level_at_target
from ensemble.shaking.receivers import SurfacePoints, arrange, soils_for
from ensemble.shaking.settings import ShakingTable
from ensemble.shaking.tables import tabulate
from ensemble.shaking.tasks import CATALOGS_PER_TASK, KeptBlock, ShakingPlan, ShakingSums, pilot_block, shake_block
from ensemble.store.lock import is_held
from ensemble.store.store import Store

Output = TypeVar("Output")

SAVE_SECONDS = 2.0
_CHECKPOINT = "shaking"
_PILOT_BLOCKS = 10
_EVENTS_PER_CATALOG = 150
_COLUMNS = "time", "longitude", "latitude", "magnitude", "depth"
_BLOCKS_SENT_AT_ONCE = 16


class Exceedance(NamedTuple):
    probability: Floats
    probability_error: Floats
    """(horizon, level, point)"""
    ten_percent_level: Floats
    ten_percent_level_error: Floats
    """(horizon, point)"""
    counts: Ints
    """(model, EVENT_COUNTS)"""
    catalogs: int
    min_magnitude: float
    """From which events are counted."""
    depths_known: bool


def exceedance(
    forecast: StoredForecast,
    settings: ShakingTable,
    logic_tree: Sequence[LogicBranch],
    points: SurfacePoints,
    cluster: Cluster,
    store: Store | None = None,
    *,
    sampled: bool = True,
) -> Exceedance:
    """With a `store`, a rerun continues from its checkpoint. Unless `sampled`, every event counts at every point."""
    asked = np.array(settings.asked_levels, float)
    plan, receiver_of = make_shaking_plan(forecast, settings, logic_tree, points, cluster)
    seen = store is None or cluster.everywhere(is_held, store.location, store.token)
    kept = KeptCatalogs.of(forecast, cluster, settings.catalogs, seen=seen)
    saved = (store and store.load(_CHECKPOINT)) or {}

    roulettes = roulette.exact(plan)
    pilot: Floats = saved.get("pilot", np.zeros(plan.shape))
    if sampled:
        blocks = range(min(_PILOT_BLOCKS, kept.blocks))
        if not saved:
            pilot = sum(kept.map(pilot_block, plan, roulettes, blocks, "Sizing up shaking"), pilot)
        roulettes = roulette.from_pilot(plan, asked, pilot, min(kept.catalogs, len(blocks) * CATALOGS_PER_TASK))

    sums = ShakingSums._make(saved[name] for name in ShakingSums._fields) if saved else None
    blocks = range(int(saved.get("blocks", 0)), kept.blocks)
    last_saved = -np.inf
    for number, more in zip(blocks, kept.map(shake_block, plan, roulettes, blocks, "Shaking"), strict=True):
        sums = more if sums is None else sums.plus(more)
        if store is not None and time.monotonic() - last_saved > SAVE_SECONDS:
            store.save(_CHECKPOINT, {"blocks": number + 1, "pilot": pilot, **sums._asdict()})
            last_saved = time.monotonic()
    assert sums is not None
    return _estimates(plan, asked, receiver_of, sums, kept.catalogs, forecast.job["catalog"]["min_magnitude"])


def make_shaking_plan(
    forecast: StoredForecast,
    settings: ShakingTable,
    logic_tree: Sequence[LogicBranch],
    points: SurfacePoints,
    cluster: Cluster,
) -> tuple[ShakingPlan, Ints]:
    """Also which receiver each point is."""
    soils = soils_for(points.vs30)
    receivers, receiver_of = arrange(points, soils)
    models = [model for branch in logic_tree for model in branch.models]
    plan = ShakingPlan(
        horizons=np.array(list(forecast.days.values())),
        measure=settings.measure,
        lanes=_lanes(settings),
        logic_tree=logic_tree,
        tabulated={model.citation: tabulate(model, soils.tolist(), cluster) for model in models},
        finite_ruptures=settings.finite_ruptures,
        receivers=receivers,
        outermost=_outermost(points, forecast),
        depths=DepthPools.of(forecast.tree["observed_data"].to_dataset(), forecast.grid.region),
        stream=Stream(forecast.job.get("seed", 1)) / Purpose.SHAKING,
    )
    return plan, receiver_of


@dataclass(frozen=True, eq=False)
class KeptCatalogs:
    """They are read a block at a time: by the workers if these have `seen` the store, or else here."""

    forecast: StoredForecast
    cluster: Cluster
    seen: bool
    sizes: Ints
    starts: Ints
    """Each block's first event, and then the number of them all."""

    @classmethod
    def of(cls, forecast: StoredForecast, cluster: Cluster, most: int | None, *, seen: bool) -> "KeptCatalogs":
        sizes = forecast.tree["simulations"]["event_count"].to_numpy()
        sizes = sizes[: most or _affordable(sizes)]
        in_blocks = np.add.reduceat(sizes, np.arange(0, len(sizes), CATALOGS_PER_TASK))
        return cls(forecast, cluster, seen, sizes, np.append(0, np.cumsum(in_blocks)))

    @property
    def catalogs(self) -> int:
        return len(self.sizes)

    @property
    def blocks(self) -> int:
        return len(self.starts) - 1

    def block(self, number: int) -> KeptBlock:
        variables = self.forecast.tree["simulations"].variables
        events = slice(*self.starts[number : number + 2])
        columns = {name: variables[name][events] for name in _COLUMNS if name in variables}
        if not self.seen:
            columns = {name: each.compute() for name, each in columns.items()}
        return KeptBlock(number, self.sizes[number * CATALOGS_PER_TASK :][:CATALOGS_PER_TASK], columns)

    def map(
        self,
        function: Callable[..., Output],
        plan: ShakingPlan,
        roulettes: Sequence[Roulette],
        blocks: range,
        label: str,
    ) -> Iterator[Output]:
        def results() -> Iterator[Output]:
            at_once = max(1, len(blocks)) if self.seen else _BLOCKS_SENT_AT_ONCE
            for first in range(0, len(blocks), at_once):
                shared = self.cluster.share(plan), self.cluster.share(roulettes)
                yield from self.cluster.map(function, [(*shared, self.block(n)) for n in blocks[first:][:at_once]])

        return self.cluster.track(results(), label, len(blocks))


def _affordable(sizes: Ints) -> int:
    """Large catalogs cost more and bring higher probabilities, which fewer of them can fix."""
    share = _EVENTS_PER_CATALOG * len(sizes) / max(1, int(sizes.sum()))
    return CATALOGS_PER_TASK * math.ceil(share * len(sizes) / CATALOGS_PER_TASK)


def _lanes(settings: ShakingTable) -> Floats:
    """The ladder, and then the levels that it lacks. The last row is filled with a level that is never exceeded."""
    ladder = MEASURES[settings.measure].ladder
    levels = [*ladder, *(each for each in settings.asked_levels if each not in ladder)]
    return np.array(levels + [1e30] * (-len(levels) % WIDTH), float).reshape(-1, WIDTH)


def _outermost(points: SurfacePoints, forecast: StoredForecast) -> Floats:
    """The corners of the points' convex hull, in longitude and latitude."""
    west, east, _, _ = forecast.grid.region.bounds
    centre = (west + east) / 2

    hull = shapely.multipoints(
        np.column_stack([(points.longitude - centre + 180) % 360 - 180 + centre, points.latitude])
    ).convex_hull
    longitude, latitude = shapely.get_coordinates(hull).T.copy()
    return SurfacePoints(longitude, latitude, np.empty(0)).xyz


def _estimates(
    plan: ShakingPlan, asked: Floats, receiver_of: Ints, sums: ShakingSums, catalogs: int, threshold: float
) -> Exceedance:
    def by_level(values: Floats) -> Floats:
        """Shaped (horizon, level, point)."""
        horizons, points = plan.shape[1:3]
        return values.transpose(1, 0, 3, 2).reshape(horizons, -1, points)[..., receiver_of]

    total, squares = by_level(sums.total), by_level(sums.squares)
    probability = (total / catalogs).clip(0, 1)
    # Catalogs of one group share a posterior draw, so only the groups are independent.
    groups = -(-catalogs // GROUP)
    error = np.full(total.shape, np.nan)
    if groups > 1:
        error = np.sqrt((squares - total * total / catalogs).clip(0) / ((groups - 1) * catalogs))
    counted_from = threshold if sums.smallest > threshold - 0.1 else round(float(sums.smallest), 1)
    rows = [plan.lanes.ravel().tolist().index(each) for each in asked]
    level, level_error = level_at_target(plan.measure, probability[:, :WIDTH], error[:, :WIDTH])
    return Exceedance(
        probability[:, rows],
        error[:, rows],
        level,
        level_error,
        sums.counts,
        catalogs,
        counted_from,
        plan.depths.known,
    )
