"""The probabilities of shaking at any points, from the kept catalogs of a forecast."""

import time
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import shapely

from ensemble.forecast.blocks import GROUP
from ensemble.forecast.stored import StoredForecast
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.octets import WIDTH
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.pairwise import PartialSum
from ensemble.runtime.streams import Purpose, Stream
from ensemble.shaking import roulette
from ensemble.shaking.budget import catalogs_for_maps
from ensemble.shaking.depths import DepthPools
from ensemble.shaking.ground_motion import LogicBranch
from ensemble.shaking.kept import KeptCatalogs, add_sums
from ensemble.shaking.measures import MEASURES
from ensemble.shaking.quantile import level_at_target
from ensemble.shaking.receivers import SurfacePoints, arrange, soils_for
from ensemble.shaking.settings import ShakingTable
from ensemble.shaking.tables import tabulate
from ensemble.shaking.tasks import (
    CATALOGS_PER_BLOCK,
    Sampling,
    ShakingPlan,
    ShakingSums,
    pairs_per_event,
    pilot_block,
)
from ensemble.store.lock import is_held
from ensemble.store.store import Store

SAVE_SECONDS = 2.0
_CHECKPOINT = "shaking"
_PILOT_BLOCKS = 3
_CATALOGS_FOR_COARSE_SAMPLING = 25_000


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
    map_catalogs: int
    """Behind the sites, and behind the cells."""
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
    cells: int = 0,
    sampled: bool = True,
) -> Exceedance:
    """The first so many points are `cells`, and the others sites. With a `store`, a rerun continues its work.

    Unless `sampled`, every event counts exactly at every point.
    """
    asked = np.array(settings.asked_levels, float)
    plan, receiver_of = make_shaking_plan(forecast, settings, logic_tree, points, cluster)
    seen = store is None or cluster.everywhere(is_held, store.location, store.token)
    kept = KeptCatalogs.of(forecast, cluster, settings.catalogs, seen=seen)
    saved = (store and store.load(_CHECKPOINT)) or {}

    pilot = saved["pilot"] if saved else _pilot(plan, kept)
    if sampled:
        sampling = _sampling(plan, asked, pilot, kept, receiver_of[:cells], thrifty=settings.catalogs is None)
    else:
        sampling = Sampling(roulette.exact(plan), kept.catalogs, ())

    sums = _total(plan, sampling, kept, pilot, saved, store)
    catalogs = np.where(np.arange(len(receiver_of)) < cells, sampling.map_catalogs, kept.catalogs)
    probability, error = _estimates(sums, receiver_of, catalogs)
    rows = [plan.lanes.ravel().tolist().index(each) for each in asked]
    threshold = forecast.job["catalog"]["min_magnitude"]
    return Exceedance(
        probability[:, rows],
        error[:, rows],
        *level_at_target(plan.measure, probability[:, :WIDTH], error[:, :WIDTH]),
        counts=sums.counts,
        catalogs=kept.catalogs,
        map_catalogs=sampling.map_catalogs,
        min_magnitude=threshold if sums.smallest > threshold - 0.1 else round(float(sums.smallest), 1),
        depths_known=plan.depths.known,
    )


def _total(
    plan: ShakingPlan,
    sampling: Sampling,
    kept: KeptCatalogs,
    pilot: Floats,
    saved: Mapping[str, np.ndarray],
    store: Store | None,
) -> ShakingSums:
    """Over all blocks, continued from those that were `saved`."""
    sums = [
        PartialSum(first, terms, ShakingSums._make(saved[name][row] for name in ShakingSums._fields))
        for row, (first, terms) in enumerate(saved["spans"].tolist() if "spans" in saved else ())
    ]
    blocks = range(sum(each.terms for each in sums), kept.blocks)
    results = kept.cluster.track(kept.shake(plan, sampling, blocks), "Shaking", len(blocks), lambda each: len(each[0]))
    last_saved = -np.inf
    for _, more in results:
        sums = add_sums([sums, more])
        if store is not None and time.monotonic() - last_saved > SAVE_SECONDS:
            columns = {name: [getattr(each.value, name) for each in sums] for name in ShakingSums._fields}
            spans = [(each.first, each.terms) for each in sums]
            store.save(_CHECKPOINT, {"spans": spans, "pilot": pilot, **columns})
            last_saved = time.monotonic()
    return reduce(ShakingSums.plus, (each.value for each in sums))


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


def _pilot(plan: ShakingPlan, kept: KeptCatalogs) -> Floats:
    """A lower bound on the probabilities in the first catalogs."""
    blocks = range(min(_PILOT_BLOCKS, kept.blocks))
    total = sum(kept.map(pilot_block, plan, roulette.exact(plan), blocks), np.zeros(plan.shape))
    return total / min(kept.catalogs, len(blocks) * CATALOGS_PER_BLOCK)


def _sampling(
    plan: ShakingPlan, asked: Floats, pilot: Floats, kept: KeptCatalogs, cells: Ints, *, thrifty: bool
) -> Sampling:
    """`cells` are receivers. If they cost a `thrifty` run too much, they are sampled coarsely in fewer catalogs."""
    for at_cells in (kept.catalogs, max(kept.catalogs, _CATALOGS_FOR_COARSE_SAMPLING)):
        nominal = np.full(plan.shape[2], kept.catalogs)
        nominal[cells] = at_cells
        roulettes = roulette.from_pilot(plan, asked, pilot, nominal)
        map_catalogs = kept.catalogs
        if thrifty and len(cells):
            (pairs,) = kept.map(pairs_per_event, plan, roulettes, range(1))
            map_catalogs = catalogs_for_maps(kept.kept, kept.stored.sizes, pairs)
        if map_catalogs == kept.catalogs:
            break
    return Sampling(roulettes, map_catalogs, roulette.without(plan, roulettes, cells))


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


def _estimates(sums: ShakingSums, receiver_of: Ints, catalogs: Ints) -> tuple[Floats, Floats]:
    """The probabilities of all lanes and their standard errors, shaped (horizon, level, point)."""

    def by_level(values: Floats) -> Floats:
        _, horizons, receivers, _ = values.shape
        return values.transpose(1, 0, 3, 2).reshape(horizons, -1, receivers)[..., receiver_of]

    total, squares = by_level(sums.total), by_level(sums.squares)
    # Catalogs of one group share a posterior draw, so only the groups are independent.
    groups = -(-catalogs // GROUP)
    freedom = np.where(groups > 1, groups - 1, np.nan)
    error = np.sqrt((squares - total * total / catalogs).clip(0) / (freedom * catalogs))
    return (total / catalogs).clip(0, 1), error
