"""The probabilities of shaking at any points, from the kept catalogs of a forecast."""

import time
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from ensemble.forecast.blocks import GROUP
from ensemble.forecast.stored import StoredForecast
from ensemble.kernels.jit import Floats, Ints
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.pairwise import PartialSum
from ensemble.shaking import roulette
from ensemble.shaking.budget import catalogs_for_maps
from ensemble.shaking.depths import DepthPools
from ensemble.shaking.equations import exp, ln
from ensemble.shaking.kept import KeptCatalogs, add_sums
from ensemble.shaking.kernels.float32x8 import WIDTH
from ensemble.shaking.known_events import KnownEvents, covered_area
from ensemble.shaking.magnitudes import SMALLEST_MAGNITUDE, MagnitudeLaw
from ensemble.shaking.plan import ShakingPlan
from ensemble.shaking.quantile import level_at_target
from ensemble.shaking.receivers import SurfacePoints
from ensemble.shaking.settings import ShakingTable
from ensemble.shaking.stand_ins import Around, SmallerEvents, events_around
from ensemble.shaking.surroundings import Raster, missing_rates
from ensemble.shaking.tasks import (
    CATALOGS_PER_BLOCK,
    CatalogSurvey,
    ForecastPlan,
    Sampling,
    ShakingSums,
    pairs_per_event,
    pilot_block,
    shake_around,
    survey_block,
)
from ensemble.store.lock import is_held
from ensemble.store.store import Store
from ensemble.streams import Purpose, Stream

SAVE_SECONDS = 2.0
_CHECKPOINT = "shaking"
_PILOT_BLOCKS = 3
_SURVEYED_EVENTS = 100_000
_LARGEST_MAGNITUDE = 8.0  # unless the model says, or simulates a larger one
_AROUND = 2  # a stream below the first block's


class Exceedance(NamedTuple):
    probability: Floats
    probability_error: Floats
    """(horizon, level, point)"""
    ten_percent_level: Floats
    ten_percent_level_error: Floats
    """(horizon, point)"""
    counts: Ints
    """(model, EVENT_COUNTS)"""
    kinds: Ints
    """The simulated events of each kind."""
    catalogs: int
    map_catalogs: int
    """Behind the sites, and behind the cells."""
    law: MagnitudeLaw | None
    """Of the events that were added. None if none were."""
    depths_known: bool


def exceedance(
    forecast: StoredForecast,
    settings: ShakingTable,
    points: SurfacePoints,
    cluster: Cluster,
    store: Store | None = None,
    *,
    cells: int = 0,
    sampled: bool = True,
    unsimulated: bool = True,
) -> Exceedance:
    """The first so many points are `cells`, and the others sites. With a `store`, a rerun continues its work.

    Unless `sampled`, every event counts exactly at every point. Unless `unsimulated`, only the kept events count.
    """
    seen = store is None or cluster.everywhere(is_held, store.location, store.token)
    kept = KeptCatalogs.of(forecast, cluster, settings.catalogs, seen=seen)
    known, raster = KnownEvents.of(forecast), Raster(forecast.grid.region)
    smaller, around = _unsimulated(forecast, kept, known, raster) if unsimulated else (None, None)
    plan = forecast_plan(forecast, settings, points, known, smaller, cluster, cells)
    shaking = plan.shaking
    saved = (store and store.load(_CHECKPOINT)) or {}

    pilot = saved["pilot"] if saved else _pilot(plan, kept)
    if sampled:
        asked = np.array(settings.asked_levels, float)
        sampling = _sampling(plan, asked, pilot, kept, shaking.receiver_of[:cells], thrifty=settings.catalogs is None)
    else:
        sampling = Sampling(roulette.exact(shaking), kept.catalogs, ())

    sums = _total(plan, sampling, kept, pilot, saved, store)
    catalogs = np.where(np.arange(len(points.vs30)) < cells, sampling.map_catalogs, kept.catalogs)
    probability, error = _estimates(shaking, sums, catalogs)
    if around is not None:
        depths = DepthPools.of(known, raster.grid.region, plan.horizons[-1])
        task = cluster.share(plan), sampling.everywhere, around, depths, kept.catalogs
        ((from_around, variance),) = cluster.map(shake_around, [task])
        missing = shaking.by_level(sums.smaller) / catalogs + shaking.by_level(from_around)
        simulated = shaking.by_level(sums.simulated) / catalogs
        missing_error = np.sqrt(shaking.by_level(variance))
        probability, error = _with_unsimulated(probability, error, simulated, missing, missing_error, sums.generations)
    rows = shaking.lanes_of(settings.asked_levels)
    return Exceedance(
        probability[:, rows],
        error[:, rows],
        *level_at_target(shaking.measure, shaking.lanes[0], probability[:, :WIDTH], error[:, :WIDTH]),
        counts=sums.counts,
        kinds=sums.kinds,
        catalogs=kept.catalogs,
        map_catalogs=sampling.map_catalogs,
        law=None if smaller is None else smaller.law,
        depths_known=plan.depths.known,
    )


def forecast_plan(
    forecast: StoredForecast,
    settings: ShakingTable,
    points: SurfacePoints,
    known: KnownEvents,
    smaller: SmallerEvents | None,
    cluster: Cluster,
    cells: int = 0,
) -> ForecastPlan:
    horizons = np.array(list(forecast.days.values()))
    smallest = 0.0 if smaller is None else min(SMALLEST_MAGNITUDE, smaller.law.threshold) - 0.25
    return ForecastPlan(
        shaking=ShakingPlan.of(settings, points, (smallest, np.inf), len(horizons), cluster, cells),
        horizons=horizons,
        depths=DepthPools.of(known, forecast.grid.region, horizons[-1]),
        smaller=smaller,
        stream=_stream(forecast),
    )


def _stream(forecast: StoredForecast) -> Stream:
    return Stream(forecast.job.get("seed", 1)) / Purpose.SHAKING


def _unsimulated(
    forecast: StoredForecast, kept: KeptCatalogs, known: KnownEvents, raster: Raster
) -> tuple[SmallerEvents | None, Around | None]:
    """What small events are like, and the stand-ins around the region. Both follow from the first kept catalogs."""
    blocks = min(int(np.searchsorted(kept.stored.starts, _SURVEYED_EVENTS)), kept.blocks)
    events, catalogs = int(kept.stored.starts[blocks]), min(kept.catalogs, blocks * CATALOGS_PER_BLOCK)
    if not events:
        return None, None
    survey = reduce(CatalogSurvey.plus, kept.map(survey_block, range(blocks), raster))
    largest = max(survey.largest, forecast.job["model"].get("max_magnitude", _LARGEST_MAGNITUDE))
    step = forecast.job["catalog"]["magnitude_step"]
    law = MagnitudeLaw.fitted(float(survey.smallest), step, float(largest), events, float(survey.total))
    horizons = np.array(list(forecast.days.values()))
    background, direct = survey.background / catalogs, survey.direct / catalogs
    rates = missing_rates(raster, known, covered_area(forecast), horizons, background, direct)
    smaller = SmallerEvents.of(law, raster, (background + direct) * kept.catalogs)
    return smaller, events_around(raster, rates, law, (_stream(forecast) / 0 / _AROUND).generator())


def _with_unsimulated(
    probability: Floats, error: Floats, simulated: Floats, missing: Floats, missing_error: Floats, generations: Ints
) -> tuple[Floats, Floats]:
    """`simulated` and `missing` are the exceedances to expect of first-generation events, in one catalog.

    Each such event starts a cluster of its own, so the hazard -ln(1 - P) is in proportion to them. The simulation
    gives the factor, which is at most the size of a cluster. The hazard keeps its relative error, and gains that
    of the stand-ins around the region.
    """
    survival = np.maximum(1 - probability, 1e-7)
    hazard = np.where(probability < 1e-6, probability, -ln(survival))
    first, every = np.cumsum(generations, axis=1)[..., None, None]
    factor = np.divide(hazard, simulated, out=np.ones(hazard.shape), where=simulated > 0)
    factor = np.minimum(factor, np.maximum(every, 1) / np.maximum(first, 1))
    added = factor * missing
    spared = exp(-added)
    growth = 1 + np.divide(added, hazard, out=np.zeros(hazard.shape), where=hazard > 0)
    total = probability + (1 - probability) * np.where(added < 1e-6, added, 1 - spared)
    variance = (error * growth) ** 2 + (survival * factor * missing_error) ** 2
    return np.maximum.accumulate(total, axis=0), spared * np.sqrt(variance)


def _total(
    plan: ForecastPlan,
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


def _pilot(plan: ForecastPlan, kept: KeptCatalogs) -> Floats:
    """A lower bound on the probabilities in the first catalogs."""
    blocks = range(min(_PILOT_BLOCKS, kept.blocks))
    total = sum(kept.map(pilot_block, blocks, plan, roulette.exact(plan.shaking)), np.zeros(plan.shaking.shape))
    return total / min(kept.catalogs, len(blocks) * CATALOGS_PER_BLOCK)


def _sampling(
    plan: ForecastPlan, asked: Floats, pilot: Floats, kept: KeptCatalogs, cells: Ints, *, thrifty: bool
) -> Sampling:
    """`cells` are receivers. If they cost a `thrifty` run too much, they get fewer catalogs."""
    roulettes = roulette.from_pilot(plan.shaking, asked, pilot, kept.catalogs, cells)
    map_catalogs = kept.catalogs
    if thrifty and len(cells):
        (pairs,) = kept.map(pairs_per_event, range(1), plan, roulettes)
        map_catalogs = catalogs_for_maps(kept.kept, kept.stored.sizes, pairs)
    return Sampling(roulettes, map_catalogs, roulette.without(plan.shaking, roulettes, cells))


def _estimates(plan: ShakingPlan, sums: ShakingSums, catalogs: Ints) -> tuple[Floats, Floats]:
    """The probabilities of all lanes and their standard errors, shaped (horizon, level, point)."""
    total, squares = plan.by_level(sums.total), plan.by_level(sums.squares)
    # Catalogs of one group share a posterior draw, so only the groups are independent.
    groups = -(-catalogs // GROUP)
    freedom = np.where(groups > 1, groups - 1, np.nan)
    error = np.sqrt((squares - total * total / catalogs).clip(0) / (freedom * catalogs))
    return (total / catalogs).clip(0, 1), error
