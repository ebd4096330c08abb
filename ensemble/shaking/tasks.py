"""What a worker does with one block of kept catalogs.

A catalog always falls in the same block, whose random stream gives its events their depths, strikes and lots.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from ensemble.core.batch import BACKGROUND, DIRECT, LATER
from ensemble.forecast.blocks import GROUP
from ensemble.kernels.jit import Floats, Ints
from ensemble.shaking.budget import STEP
from ensemble.shaking.depths import DepthPools
from ensemble.shaking.kernels.exceedance import Roulette, ShakingEvents
from ensemble.shaking.plan import UNIFORMS, Accumulator, ShakingPlan, only, shaking_events
from ensemble.shaking.ranges import count_by_model, count_kinds
from ensemble.shaking.stand_ins import Around, SmallerEvents, smaller_events
from ensemble.shaking.surroundings import Raster
from ensemble.streams import Stream

CATALOGS_PER_BLOCK = 40 * GROUP

_CATALOGS_PER_PILOT_EVENT = 4
_SAMPLED_EVENTS = 5000
_PARTS = 5  # of the stand-ins around a region, whose spread gives their error
_SMALLER, _AROUND = range(2)  # streams below a block's


class KeptBlock(NamedTuple):
    number: int
    sizes: Ints
    columns: Mapping[str, xr.Variable]
    """Of its events. Unless they were loaded, whoever uses them reads them from the store."""

    def read(self, name: str) -> Floats:
        # Through a slice of its own, because xarray would keep the values for as long as the task is listed.
        return np.require(self.columns[name][:].to_numpy(), float, ["C", "W"])


@dataclass(frozen=True, eq=False)
class ForecastPlan:
    """All that a worker needs for any block."""

    shaking: ShakingPlan
    horizons: Floats
    depths: DepthPools
    smaller: SmallerEvents | None
    """Without them, none are added."""
    stream: Stream


class CatalogSurvey(NamedTuple):
    """Of some kept catalogs."""

    background: Floats
    direct: Floats
    """The events of those origins, in the cells of a raster."""
    total: float
    smallest: float
    largest: float
    """Of the magnitudes."""

    def plus(self, other: "CatalogSurvey") -> "CatalogSurvey":
        return CatalogSurvey(
            self.background + other.background,
            self.direct + other.direct,
            self.total + other.total,
            min(self.smallest, other.smallest),
            max(self.largest, other.largest),
        )


class ShakingSums(NamedTuple):
    """They add from block to block."""

    total: Floats
    squares: Floats
    """Over groups of catalogs, of their sum, and of its square over their size: (pass, horizon, receiver, lane)."""
    simulated: Floats
    smaller: Floats
    """In that shape, the exceedances to expect of the simulated first generation, and of its smaller companions."""
    generations: Ints
    """(2, period): the events of the first generation, and of all."""
    counts: Ints
    """(model, EVENT_COUNTS)"""
    kinds: Ints

    def plus(self, other: "ShakingSums") -> "ShakingSums":
        return ShakingSums._make(a + b for a, b in zip(self, other, strict=True))


class Sampling(NamedTuple):
    """The roulettes of each pass: for the first so many catalogs, and for the others, which only sites get."""

    everywhere: Sequence[Roulette]
    map_catalogs: int
    at_sites: Sequence[Roulette]


def survey_block(raster: Raster, block: KeptBlock) -> CatalogSurvey:
    longitude, latitude, magnitude, origin = map(block.read, ("longitude", "latitude", "magnitude", "origin"))
    counts = [raster.count(longitude[origin == each], latitude[origin == each]) for each in (BACKGROUND, DIRECT)]
    return CatalogSurvey(
        counts[0], counts[1], magnitude.sum(), magnitude.min(initial=np.inf), magnitude.max(initial=-np.inf)
    )


def shake_block(plan: ForecastPlan, sampling: Sampling, block: KeptBlock) -> ShakingSums:
    events = events_of(plan, block)
    catalogs = len(block.sizes)
    mapped = min(max(sampling.map_catalogs - block.number * CATALOGS_PER_BLOCK, 0), catalogs)
    sums = Accumulator(plan.shaking, events)
    for first in range(0, catalogs, GROUP):
        sums.add(first, min(first + GROUP, catalogs), sampling.everywhere if first < mapped else sampling.at_sites)

    smaller = np.zeros(plan.shaking.shape)
    if plan.smaller is not None:
        stand_ins = Accumulator(plan.shaking, _smaller(events, plan.smaller, plan.stream / block.number / _SMALLER))
        for first in range(0, catalogs, STEP):
            roulettes = sampling.everywhere if first < mapped else sampling.at_sites
            stand_ins.add_expected(first, min(first + STEP, catalogs), roulettes)
        smaller = stand_ins.expected
    periods = len(plan.horizons)
    generations = [np.bincount(each, minlength=periods) for each in (events.period[events.weight > 0], events.period)]
    counts = count_by_model(plan.shaking, events)
    return ShakingSums(
        sums.total, sums.squares, sums.expected, smaller, np.array(generations), counts, count_kinds(events)
    )


def shake_around(
    plan: ForecastPlan, roulettes: Sequence[Roulette], around: Around, depths: DepthPools, catalogs: int
) -> tuple[Floats, Floats]:
    """The exceedances to expect of them in one catalog, and the variance of that. The roulettes are for so many."""
    uniform = (plan.stream / 0 / _AROUND).generator().random((len(around.weight), UNIFORMS + 1))
    depth = depths.draw(around.longitude, around.latitude, around.is_aftershock, uniform[:, -1])
    hypocentres = around.longitude, around.latitude, depth
    sizes = np.array([len(depth)])
    events = shaking_events(sizes, around.period, hypocentres, around.magnitude, around.weight * catalogs, uniform)
    parts = []
    for part in range(_PARTS):
        sums = Accumulator(plan.shaking, only(events, np.arange(part, len(depth), _PARTS)))
        sums.add_expected(0, 1, roulettes)
        parts.append(sums.expected / catalogs)
    return np.sum(parts, axis=0), _PARTS * np.var(parts, axis=0, ddof=1)


def pairs_per_event(plan: ForecastPlan, roulettes: Sequence[Roulette], block: KeptBlock) -> float:
    """The places at which an event is evaluated, on average over a sample of the block's."""
    events = events_of(plan, block)
    sample = np.arange(0, len(events.lot), 1 + len(events.lot) // _SAMPLED_EVENTS)
    return Accumulator(plan.shaking, only(events, sample)).add(0, len(block.sizes), roulettes) / max(1, len(sample))


def pilot_block(plan: ForecastPlan, roulettes: Sequence[Roulette], block: KeptBlock) -> Floats:
    """A lower bound on the block's `total`: that of the largest events of each period alone."""
    events = events_of(plan, block)
    most = -(-len(block.sizes) // _CATALOGS_PER_PILOT_EVENT)
    chosen = []
    for period in range(len(plan.horizons)):
        members = np.flatnonzero(events.period == period)
        if len(members) > most:
            magnitude = events.magnitude[members]
            least = np.partition(magnitude, -most)[-most]
            members = np.append(members[magnitude > least], members[magnitude == least])[:most]
        chosen.append(members)
    sums = Accumulator(plan.shaking, only(events, np.sort(np.concatenate(chosen))))
    sums.add(0, len(block.sizes), roulettes)
    return sums.total


def events_of(plan: ForecastPlan, block: KeptBlock) -> ShakingEvents:
    """Those of the first generation have a weight of 1, and the others none."""
    longitude, latitude, origin = map(block.read, ("longitude", "latitude", "origin"))
    # Event by event, so that a catalog's numbers do not depend on how many follow it.
    uniform = (plan.stream / block.number).generator().random((len(longitude), UNIFORMS + 1))
    depth = block.read("depth") if "depth" in block.columns else np.full(len(longitude), np.nan)
    if (unknown := np.isnan(depth)).any():
        depth = np.where(unknown, plan.depths.draw(longitude, latitude, origin != BACKGROUND, uniform[:, -1]), depth)
    period = np.searchsorted(plan.horizons[:-1], block.read("time"), side="right")
    weight = (origin != LATER).astype(float)
    return shaking_events(block.sizes, period, (longitude, latitude, depth), block.read("magnitude"), weight, uniform)


def _smaller(events: ShakingEvents, about: SmallerEvents, stream: Stream) -> ShakingEvents:
    rng = stream.generator()
    first = np.flatnonzero(events.weight)
    smaller = smaller_events(events.period[first], events.longitude[first], events.latitude[first], about, rng)
    lot, dither = rng.random((2, len(smaller.like)))
    like = only(events, first[smaller.like])._replace(longitude=smaller.longitude, latitude=smaller.latitude)
    return like._replace(magnitude=smaller.magnitude, weight=smaller.weight, lot=1 - lot, dither=dither)
