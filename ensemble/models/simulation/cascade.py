"""Exact simulation of aftershock cascades, in the order of time.

Aftershocks that are still to come wait in a queue, and the earliest entry always comes next.
So a catalog stopped at the cap is complete up to the moment it was stopped. An event with few aftershocks queues them
all at once; a prolific one keeps only its next in the queue. They are proposed everywhere, and thinned by the taper
and the region. Events outside the region trigger nothing, just as they are absent from the fit.

If the aftershocks' rate drifts, they are proposed at a bound on its factor, and thinned to the factor. When the factor
passes the bound, the queue is made anew under a higher one. That is exact, since what is still
to come is a Poisson process, whatever was proposed before.

What does not depend on earlier events is drawn ahead, into the pools of `marks`, `lags` and `direct_aftershocks`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.core.batch import BACKGROUND, DIRECT, LATER
from ensemble.kernels.drift import Drift, Factor, draw_factor, draw_step, likely_maximum
from ensemble.kernels.jit import Floats, Ints, borrowing, inline, kernel
from ensemble.kernels.random_numbers import GeneratorStates, seeded_generators
from ensemble.kernels.sources import Sources
from ensemble.kernels.sphere import Epicentre, wrap
from ensemble.kernels.triggering_law import Coefficients, from_vector, omori_integral, omori_wait
from ensemble.models.simulation import direct_aftershocks, lags, marks
from ensemble.models.simulation.direct_aftershocks import SourceGroups, cumulative_proposals
from ensemble.models.simulation.lags import OmoriDecay, decay_of
from ensemble.models.simulation.marks import PlaceMixture, draw_place, pick, place_near, zone_width
from ensemble.models.simulation.queue import capacity, earliest, empty_queue, pop, push
from ensemble.models.simulation.raster import RegionRaster, contains
from ensemble.models.simulation.strained_background import StrainState, accept, propose, release

TIME, LONGITUDE, LATITUDE, DEPTH, EXCESS, ORIGIN, _SINE, _COSINE, _WIDTH, _PRODUCTIVITY = range(10)
"""The rows of a table of simulated events. Those after ORIGIN describe the event as a parent."""
_PROPOSAL_RATE, _DECAY_INTEGRAL, _TAPERED_AT, _ROWS = range(10, 14)
"""The state of a prolific parent. For others the first of these is -1."""

_OBSERVED = -1.0  # the label in the queue of observed source 0; later ones count down, and simulated parents up from 0
_PROPOSALS_PER_EVENT = 10  # allowed for each event of the cap, so that hopeless thinning also ends
_MOST_DIRECT = 10_000_000  # proposals for observed sources, which all wait in the queue
_PROLIFIC = 32.0  # aftershocks proposed on average
_QUEUE_MARGIN = 200  # more than that mean ever gives: the probability is 1e-88
_TAPERED_OUT = 30.0  # time scales of the taper


class CascadeSetting(NamedTuple):
    """What the draws of one call share. Time 0 is the issue time."""

    horizon: float
    history: Sources
    """The observed sources that act at time 0."""
    groups: SourceGroups
    memory: float
    """The longest lag at which a simulated event triggers."""
    background: PlaceMixture
    strain: StrainState
    region: RegionRaster
    """Without edges there is no space, and places are NaN."""
    depths: Floats
    """The edges of equally likely layers, in the units of distance. Without any there is no depth."""
    magnitude_span: float
    magnitude_step: float
    only_smaller: bool
    cap: int
    """A catalog stops at so many events."""


class ParameterDraws(NamedTuple):
    """One entry for each set of parameters."""

    coefficients: Floats
    """Rows for `from_vector`."""
    background_rates: Floats
    """Proposals a day, before strain or drift: a running total over the maps, each an equal part of the mixture."""
    factors: Floats
    """Shaped (draw, aftershocks or background, the fields of a `Factor` at the issue time and of its `Drift`)."""
    beta: Floats
    """The b-value times ln 10."""
    catalogs: Ints
    """How many are still to be simulated. `simulate` counts them down."""


class CascadeWorkspace(NamedTuple):
    """It grows only when a catalog needs more."""

    events: Floats
    """Shaped (TIME ..., event), one catalog after another."""
    queue: Floats
    generators: GeneratorStates

    @staticmethod
    def for_events(count: int, rng: np.random.Generator) -> "CascadeWorkspace":
        return CascadeWorkspace(np.empty((_ROWS, count)), np.empty(count), seeded_generators(rng))


class SimulatedCatalogs(NamedTuple):
    workspace: CascadeWorkspace
    """With their events."""
    sizes: Ints
    capped: Ints


class _Pools(NamedTuple):
    marks: Floats
    lags: Floats
    direct: Floats
    picked: NDArray[np.uint64]
    generators: GeneratorStates
    unused: Ints
    """The first in each of the three pools."""


_MARKS, _LAGS, _DIRECT = range(3)


class _Draw(NamedTuple):
    coefficients: Coefficients
    background_rates: Floats
    beta: float
    window: float
    """Days in which observed sources trigger."""
    decay: OmoriDecay
    drift: Drift
    background_drift: Drift


class _Progress(NamedTuple):
    """How far one catalog has got."""

    first: int
    stop: int
    """Its events so far are these columns of the workspace."""
    now: float
    """The time of the last of them."""
    queued: int
    """The aftershocks of those before this column are in the queue."""
    waiting: int
    """The length of the queue."""
    factor: float
    bound: float
    background_factor: float
    background_time: float
    background_proposes: bool
    """The background's next turn is a proposal, or else the end of a stretch of strain."""
    turns_left: int


@kernel
def simulate(
    draws: ParameterDraws,
    setting: CascadeSetting,
    workspace: CascadeWorkspace,
    used: int,
    enough: int,
    rng: np.random.Generator,
) -> SimulatedCatalogs:
    """Add catalogs after the workspace's `used` events, until none is left to do or it holds more than `enough`."""
    events, queue, generators = workspace
    wanted = 0
    for count in draws.catalogs:
        wanted += count
    sizes, capped = np.empty(wanted, np.int64), np.empty(wanted, np.int64)
    picked, unused = np.empty(direct_aftershocks.POOL, np.uint64), np.empty(3, np.int64)
    pools = _Pools(
        np.empty(marks.POOL_SIZE),
        np.empty(lags.POOL_SIZE),
        np.empty(direct_aftershocks.POOL_SIZE),
        picked,
        generators,
        unused,
    )
    most_direct = min(_PROPOSALS_PER_EVENT * setting.cap, _MOST_DIRECT)
    catalog = 0
    for row in range(len(draws.catalogs)):
        if used > enough or not draws.catalogs[row]:
            continue
        draw = _draw_of(draws, row, setting)
        proposals = cumulative_proposals(draw.coefficients, setting.groups.envelopes, draw.window)
        direct = proposals[-1] if len(proposals) else 0.0
        # What the pools hold is of other parameters.
        unused[_MARKS], unused[_LAGS], unused[_DIRECT] = marks.POOL, lags.POOL, direct_aftershocks.POOL
        while draws.catalogs[row] and used <= enough:
            progress, too_many = _begun(draws, row, setting, used, rng), False
            while progress.turns_left and progress.stop - used < setting.cap:
                if progress.factor > progress.bound:
                    bound = likely_maximum(progress.factor, draw.drift, direct + progress.stop - used)
                    mean = bound * direct
                    proposed = rng.poisson(mean) if mean < 2 * most_direct + 100 else most_direct + 1
                    too_many, proposed = too_many or proposed > most_direct, min(proposed, most_direct)
                    if capacity(queue) < proposed:
                        queue = empty_queue(2 * proposed)
                    progress = _with_new_queue(progress, bound, queue, proposed, draw, setting, proposals, pools)
                elif not _is_unfinished(progress, setting.horizon):
                    break
                elif progress.stop == events.shape[1]:
                    events = _lengthened(events, min(2 * progress.stop + 8, enough + setting.cap))
                elif progress.waiting >= capacity(queue) - _QUEUE_MARGIN:
                    queue = _lengthened(queue.reshape(1, -1), 2 * len(queue) + 4 * _QUEUE_MARGIN)[0]
                progress = _run_catalog(draw, setting, events, queue, pools, progress, rng)
            sizes[catalog] = progress.stop - used
            capped[catalog] = too_many or progress.factor > progress.bound or _is_unfinished(progress, setting.horizon)
            used = progress.stop
            draws.catalogs[row] -= 1
            catalog += 1
    return SimulatedCatalogs(CascadeWorkspace(events, queue, generators), sizes[:catalog], capped[:catalog])


@kernel
def _lengthened(table: Floats, columns: int) -> Floats:
    larger = np.empty((len(table), columns))
    for row in range(len(table)):
        for column in range(table.shape[1]):
            larger[row, column] = table[row, column]
    return larger


@inline
def _draw_of(draws: ParameterDraws, row: int, setting: CascadeSetting) -> _Draw:
    coefficients = from_vector(draws.coefficients[row])
    window = min(setting.horizon, _TAPERED_OUT / coefficients.taper_rate)
    decay, factors = decay_of(coefficients, min(window, setting.memory)), draws.factors
    drift, background_drift = (
        Drift(factors[row, 0, 2], factors[row, 0, 3]),
        Drift(factors[row, 1, 2], factors[row, 1, 3]),
    )
    return _Draw(coefficients, draws.background_rates[row], draws.beta[row], window, decay, drift, background_drift)


@borrowing
def _begun(draws: ParameterDraws, row: int, setting: CascadeSetting, first: int, rng: np.random.Generator) -> _Progress:
    """A new catalog. It has no queue yet."""
    factor = draw_factor(Factor(draws.factors[row, 0, 0], draws.factors[row, 0, 1]), rng)
    background_factor = draw_factor(Factor(draws.factors[row, 1, 0], draws.factors[row, 1, 1]), rng)
    for cell in range(len(setting.strain.released)):
        setting.strain.released[cell] = 0.0
    time, proposes = _next_background(background_factor * draws.background_rates[row, -1], setting.strain, 0.0, rng)
    turns = _PROPOSALS_PER_EVENT * setting.cap
    return _Progress(first, first, 0.0, first, 0, factor, -1.0, background_factor, time, proposes, turns)


@borrowing
def _is_unfinished(progress: _Progress, horizon: float) -> bool:
    return progress.waiting > 0 or progress.queued < progress.stop or progress.background_time < horizon


@borrowing
def _with_new_queue(
    progress: _Progress,
    bound: float,
    queue: Floats,
    proposed: int,
    draw: _Draw,
    setting: CascadeSetting,
    proposals: Floats,
    pools: _Pools,
) -> _Progress:
    """It holds the aftershocks of the observed sources. Those of the simulated ones are left to `_run_catalog`."""
    first, stop, now, _, _, factor, _, background_factor, time, proposes, turns_left = progress
    pool, unused, waiting = pools.direct, pools.unused[_DIRECT], 0
    for _ in range(proposed):
        if unused == direct_aftershocks.POOL:
            direct_aftershocks.fill_pool(
                pool,
                pools.picked,
                draw.coefficients,
                setting.history,
                setting.groups,
                proposals,
                draw.window,
                pools.generators,
            )
            unused = 0
        due, source = pool[direct_aftershocks.WAIT + unused], pool[direct_aftershocks.SOURCE + unused]
        unused += 1
        if now <= due < setting.horizon:
            waiting = push(queue, waiting, due, _OBSERVED - source)
    pools.unused[_DIRECT] = unused
    return _Progress(first, stop, now, first, waiting, factor, bound, background_factor, time, proposes, turns_left)


@borrowing
def _next_background(rate: float, strain: StrainState, time: float, rng: np.random.Generator) -> tuple[float, bool]:
    """The time of its next turn, and whether that is a proposal."""
    if len(strain.released):
        return propose(strain, rate, time, rng)
    return time + rng.standard_exponential() / rate, True


@borrowing
def _run_catalog(
    draw: _Draw,
    setting: CascadeSetting,
    events: Floats,
    queue: Floats,
    pools: _Pools,
    progress: _Progress,
    rng: np.random.Generator,
) -> _Progress:
    """Take turns in the order of time, until the horizon, the cap, the end of the workspace or of the bound's use."""
    first, used, now, queued, waiting, factor, bound = progress[:7]
    background_factor, background_time, background_proposes, turns_left = progress[7:]
    coefficients, horizon, pool, next_mark = draw.coefficients, setting.horizon, pools.marks, pools.unused[_MARKS]
    history, strain, region, depths = setting.history, setting.strain, setting.region, setting.depths
    has_places, strained, rates = len(region.edges) > 0, len(strain.released) > 0, draw.background_rates
    full, longest_queue = min(first + setting.cap, events.shape[1]), capacity(queue) - _QUEUE_MARGIN
    while waiting < longest_queue and factor <= bound:
        if queued < used:
            waiting = _queue_aftershocks(
                queue, waiting, events, np.uint64(queued), now, bound, draw, horizon, pools, rng
            )
            queued += 1
            continue
        if not (waiting or background_time < horizon) or not turns_left or used == full:
            break
        time, label = earliest(queue)
        from_background = not waiting or background_time < time
        if not from_background:
            waiting = pop(queue, waiting)
            if label >= 0 and events[_PROPOSAL_RATE, np.uint64(int(label))] >= 0:
                # This was proposed with the taper as it stood at the parent's last turn.
                j = np.uint64(int(label))
                taper = coefficients.taper_rate * (time - events[_TAPERED_AT, j])
                events[_TAPERED_AT, j] = time
                events[_PROPOSAL_RATE, j] *= math.exp(-taper)
                waiting = _queue_next(queue, waiting, events, j, draw.decay, horizon, rng)
                if taper > 0 and rng.standard_exponential() < taper:
                    continue
            if factor < bound and rng.random() * bound > factor:
                continue

        turns_left -= 1
        if next_mark == marks.POOL:
            marks.fill_pool(
                pool, coefficients, draw.beta, setting.magnitude_span, setting.magnitude_step, pools.generators
            )
            next_mark = 0
        mark = next_mark & (marks.POOL - 1)  # which tells the compiler that it is not negative
        next_mark += 1
        place, depth = Epicentre(math.nan, math.nan, math.nan, math.nan), math.nan
        if from_background:
            time, origin, parent_excess, level = background_time, BACKGROUND, math.inf, math.nan
            if background_proposes and strained:
                level = accept(strain, time, rng)
            elif background_proposes:
                level = (pick(rates, rng.random()) + rng.random()) / len(rates)
            background_time, background_proposes = _next_background(background_factor * rates[-1], strain, time, rng)
            if math.isnan(level):
                continue
            if has_places:
                place = draw_place(setting.background, level, pool, mark, rng)
            if len(depths):
                layer = int(rng.random() * (len(depths) - 1))
                depth = depths[layer] + rng.random() * (depths[layer + 1] - depths[layer])
        else:
            if label >= 0:  # the parent is a simulated event
                j, origin = np.uint64(int(label)), LATER
                parent = Epicentre(events[LONGITUDE, j], events[LATITUDE, j], events[_SINE, j], events[_COSINE, j])
                parent_depth, parent_excess, width = events[DEPTH, j], events[EXCESS, j], events[_WIDTH, j]
            else:  # the parent is an observed source
                j, origin = np.uint64(int(_OBSERVED - label)), DIRECT
                groups = setting.groups
                parent = Epicentre(history.longitude[j], history.latitude[j], groups.sine[j], groups.cosine[j])
                parent_depth, parent_excess = history.z[j], history.excess[j]
                width = zone_width(coefficients, history.width_excess[j])
            if has_places:
                place = place_near(parent, width, coefficients.gaussian, pool, mark)
                if len(depths):
                    depth = parent_depth + width * math.sqrt(0.5) * rng.standard_normal()

        if has_places:
            if not region.west <= place.longitude < region.west + 360:
                place = Epicentre(wrap(place.longitude, region.west), place.latitude, place.sine, place.cosine)
            if not contains(region, place.longitude, place.latitude):
                continue
            if len(depths) and not depths[0] <= depth <= depths[-1]:
                continue
        excess = pool[marks.EXCESS + mark]
        if setting.only_smaller and excess > parent_excess - 1e-9:
            continue
        if strained:
            release(strain, place.longitude, place.latitude, excess)
        if from_background and draw.background_drift.variance:
            background_factor = draw_step(background_factor, draw.background_drift, rng)
            background_time, _ = _next_background(background_factor * rates[-1], strain, time, rng)
        elif not from_background and draw.drift.variance:
            factor = draw_step(factor, draw.drift, rng)

        n, now = np.uint64(used), time
        used += 1
        events[TIME, n], events[DEPTH, n], events[EXCESS, n], events[ORIGIN, n] = time, depth, excess, origin
        events[LONGITUDE, n], events[LATITUDE, n], events[_SINE, n], events[_COSINE, n] = place
        events[_WIDTH, n], events[_PRODUCTIVITY, n] = pool[marks.WIDTH + mark], pool[marks.PRODUCTIVITY + mark]
    pools.unused[_MARKS] = next_mark
    return _Progress(
        first,
        used,
        now,
        queued,
        waiting,
        factor,
        bound,
        background_factor,
        background_time,
        background_proposes,
        turns_left,
    )


@borrowing
def _queue_aftershocks(
    queue: Floats,
    waiting: int,
    events: Floats,
    parent: np.uint64,
    now: float,
    bound: float,
    draw: _Draw,
    horizon: float,
    pools: _Pools,
    rng: np.random.Generator,
) -> int:
    """Those of a simulated event that come after `now`. Returns the length of the queue."""
    decay, time, rate = draw.decay, events[TIME, parent], bound * events[_PRODUCTIVITY, parent]
    mean = rate * decay.integral
    if mean > _PROLIFIC:
        events[_PROPOSAL_RATE, parent] = rate * math.exp(-draw.coefficients.taper_rate * (now - time))
        events[_DECAY_INTEGRAL, parent] = omori_integral(0.0, now - time, decay.c, decay.p)
        events[_TAPERED_AT, parent] = now
        return _queue_next(queue, waiting, events, parent, decay, horizon, rng)
    events[_PROPOSAL_RATE, parent] = -1.0
    # The number of unit exponential gaps that fit into a mean is Poisson.
    mean -= rng.standard_exponential()
    while mean > 0 and waiting < capacity(queue):
        if pools.unused[_LAGS] == lags.POOL:
            lags.fill_pool(pools.lags, decay, draw.coefficients.taper_rate, pools.generators)
            pools.unused[_LAGS] = 0
        entry = np.uint64(pools.unused[_LAGS])
        pools.unused[_LAGS] += 1
        due = time + pools.lags[np.uint64(lags.LAG) + entry]
        mean -= pools.lags[np.uint64(lags.GAP) + entry]
        if now <= due < horizon:
            waiting = push(queue, waiting, due, float(parent))
    return waiting


@borrowing
def _queue_next(
    queue: Floats,
    waiting: int,
    events: Floats,
    parent: np.uint64,
    decay: OmoriDecay,
    horizon: float,
    rng: np.random.Generator,
) -> int:
    """A parent's proposals are a unit Poisson process in their rate times the decay's integral."""
    events[_DECAY_INTEGRAL, parent] += rng.standard_exponential() / events[_PROPOSAL_RATE, parent]
    if not events[_DECAY_INTEGRAL, parent] < decay.integral:
        return waiting
    time = events[TIME, parent] + omori_wait(0.0, events[_DECAY_INTEGRAL, parent] / decay.unit, decay.c, decay.p)
    return push(queue, waiting, time, float(parent)) if time < horizon else waiting
