"""The probabilities of shaking at any places, from the kept catalogs of a forecast."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.forecast.blocks import GROUP
from ensemble.forecast.kept import KeptEvents, KeptParts
from ensemble.forecast.stored import StoredForecast
from ensemble.kernels.jit import Floats, Ints
from ensemble.runtime.cluster import Cluster
from ensemble.shaking.blocks import BlockInputs, kept_blocks, sum_blocks, tally_block
from ensemble.shaking.calculator import HazardCalculator
from ensemble.shaking.equations import exp, ln
from ensemble.shaking.event_draws import EventDraws
from ensemble.shaking.hazard_curve import level_at_target
from ensemble.shaking.kernels.exceedance import ShakingEvents, Thresholds
from ensemble.shaking.known_events import KnownEvents
from ensemble.shaking.magnitudes import SMALLEST_MAGNITUDE, MagnitudeLaw
from ensemble.shaking.places import ShakenPlaces
from ensemble.shaking.sampling import Sampling, catalogs_for_maps, far_field_thresholds
from ensemble.shaking.settings import ShakingTable
from ensemble.shaking.unsimulated import SUBSAMPLES, unsimulated_events
from ensemble.store.store import Store

_PILOT_BLOCKS, _CATALOGS_PER_PILOT_EVENT = 3, 4
_EVENTS_FOR_THE_COST = 5000


class Exceedance(NamedTuple):
    probability: Floats
    probability_error: Floats
    """(horizon, level, place)"""
    ten_percent_level: Floats
    ten_percent_level_error: Floats
    """(horizon, place)"""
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
    places: ShakenPlaces,
    cluster: Cluster,
    store: Store | None = None,
    *,
    sampled: bool = True,
    unsimulated: bool = True,
) -> Exceedance:
    """Unless `sampled`, every event counts exactly at every place. Unless `unsimulated`, only the kept events count."""
    blocks, known = kept_blocks(forecast.tree.children["simulations"], settings.catalogs), KnownEvents.of(forecast)
    draws = EventDraws.of(forecast, known)
    law = outside = None
    if unsimulated and blocks.first_event[-1]:
        law, outside = unsimulated_events(forecast, known, blocks, (draws.stream / 0 / 1).generator())
    smallest = 0.0 if law is None else min(SMALLEST_MAGNITUDE, law.threshold) - 0.25
    calculator = HazardCalculator(settings, places, (smallest, np.inf), len(draws.horizons), cluster)
    inputs = BlockInputs(calculator, draws, law)

    exact = calculator.thresholds(0.0)
    sampling = Sampling(blocks.sizes.size, exact, exact)
    if sampled:
        kept = None if settings.catalogs else forecast.tree["simulations"].sizes["catalog"]
        sampling = _sampling(inputs, blocks, kept, cluster)
    sums = sum_blocks(inputs, sampling, blocks, cluster, store)
    catalogs = np.where(np.arange(len(places.vs30)) < places.cells, sampling.map_catalogs, blocks.sizes.size)
    probability, error = _mean_and_error(calculator.by_level(sums.total), calculator.by_level(sums.squares), catalogs)

    if outside is not None:
        outside = outside._replace(weight=outside.weight * blocks.sizes.size)  # the thresholds are for so many catalogs
        ((count, variance),) = cluster.map(_outside_count, [(cluster.share(inputs), sampling.everywhere, outside)])
        simulated, missing = (
            calculator.by_level(each).cumsum(axis=0) / catalogs for each in (sums.simulated, sums.small)
        )
        missing, missing_error = missing + count / blocks.sizes.size, np.sqrt(variance) / blocks.sizes.size
        probability, error = _with_unsimulated(probability, error, simulated, missing, missing_error, sums.generations)
    curve = calculator.levels[0]
    return Exceedance(
        probability[:, calculator.asked],
        error[:, calculator.asked],
        *level_at_target(settings.measure, curve, probability[:, : len(curve)], error[:, : len(curve)]),
        counts=sums.counts,
        kinds=sums.kinds,
        catalogs=blocks.sizes.size,
        map_catalogs=sampling.map_catalogs,
        law=law,
        depths_known=draws.depths.known,
    )


def _sampling(inputs: BlockInputs, blocks: KeptParts, kept: int | None, cluster: Cluster) -> Sampling:
    """If the cells cost too much for a forecast that has `kept` so many catalogs, they get fewer."""
    calculator, shared, sizes = inputs.calculator, cluster.share(inputs), blocks.sizes.to_numpy()
    first, exact = range(min(_PILOT_BLOCKS, len(blocks))), calculator.thresholds(0.0)
    tasks = [(shared, exact, _largest_events(blocks.read(n), inputs.draws.horizons)) for n in first]
    total = np.sum([tally.probability for tally, _ in cluster.map(tally_block, tasks)], axis=0, dtype=float)
    pilot = total.cumsum(axis=1) / blocks.first_catalog[len(first)]

    values = far_field_thresholds(calculator, pilot, len(sizes))
    everywhere, map_catalogs = calculator.thresholds(values), len(sizes)
    if kept and calculator.receivers.cells:
        block = blocks.read(0)
        sample = np.arange(0, blocks.first_event[1], 1 + blocks.first_event[1] // _EVENTS_FOR_THE_COST)
        ((_, pairs),) = cluster.map(tally_block, [(shared, everywhere, block.where(sample))])
        map_catalogs = catalogs_for_maps(kept, sizes, pairs / max(1, len(sample)))
    values[:, :, : calculator.receivers.cells] = np.inf
    return Sampling(map_catalogs, everywhere, calculator.thresholds(values))


def _largest_events(block: KeptEvents, horizons: Floats) -> KeptEvents:
    """Of each period."""
    most = -(-len(block.catalogs) // _CATALOGS_PER_PILOT_EVENT)
    period = np.searchsorted(horizons[:-1], block.columns["time"], side="right")
    by_size = np.argsort(-block.columns["magnitude"], kind="stable")
    return block.where(np.sort(np.concatenate([by_size[period[by_size] == n][:most] for n in range(len(horizons))])))


def _mean_and_error(total: Floats, squares: Floats, catalogs: Ints) -> tuple[Floats, Floats]:
    """Catalogs of one group share a posterior draw, so only the groups are independent."""
    groups = -(-catalogs // GROUP)
    freedom = np.where(groups > 1, groups - 1, np.nan)
    return (total / catalogs).clip(0, 1), np.sqrt((squares - total * total / catalogs).clip(0) / (freedom * catalogs))


def _outside_count(
    inputs: BlockInputs, thresholds: Sequence[Thresholds], events: ShakingEvents
) -> tuple[Floats, Floats]:
    """The exceedances to expect of the events around the region, up to each horizon; and the variance of that."""
    tallies = (inputs.calculator.tally(events.where(events.catalog == n), thresholds)[0] for n in range(SUBSAMPLES))
    counts = [inputs.calculator.by_level(each.exceedances).cumsum(axis=0) for each in tallies]
    return np.sum(counts, axis=0), SUBSAMPLES * np.var(counts, axis=0, ddof=1)


def _with_unsimulated(
    probability: Floats, error: Floats, simulated: Floats, missing: Floats, missing_error: Floats, generations: Ints
) -> tuple[Floats, Floats]:
    """`simulated` and `missing` are the exceedances to expect of first-generation events, in one catalog.

    Each such event starts a cluster of its own, so the hazard -ln(1 - P) is in proportion to them. The simulation
    gives the factor, which is at most the size of a cluster. The hazard keeps its relative error, and gains that
    of the sample around the region.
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
