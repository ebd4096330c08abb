"""Exact simulation of aftershock cascades, in the order of time.

Aftershocks that are still to come wait in a queue, and the earliest entry always comes next.
So a catalog stopped at the cap is complete up to the moment it was stopped. An event with few aftershocks queues them
all at once; a prolific one keeps only its next in the queue. They are proposed everywhere, and thinned by the taper
and the region. Events outside the region trigger nothing, just as they are absent from the fit.

What does not depend on earlier events is drawn ahead, into the pools of `marks`, `lags` and `direct`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.core.batch import BACKGROUND, DIRECT, LATER
from ensemble.kernels import marks
from ensemble.kernels.coefficients import Coefficients, from_vector
from ensemble.kernels.jit import Floats, Ints, borrowing, kernel
from ensemble.kernels.marks import PlaceMixture, draw_place, place_near, zone_width
from ensemble.kernels.omori import omori_wait
from ensemble.kernels.random_numbers import RandomLanes, seeded_lanes
from ensemble.kernels.sequences import follows, surely_follows
from ensemble.kernels.sources import Sources
from ensemble.kernels.sphere import Epicentre, wrap
from ensemble.models.simulation import direct_aftershocks, lags
from ensemble.models.simulation.direct_aftershocks import SourceGroups, cumulative_proposals
from ensemble.models.simulation.lags import OmoriDecay, decay_of
from ensemble.models.simulation.queue import capacity, earliest, empty_queue, pop, push
from ensemble.models.simulation.raster import RegionRaster, contains
from ensemble.models.simulation.strained_background import StrainState, accept, propose, release

GAMMA_SHAPE = 5.0
"""Of the gamma factor, with mean 1, that each catalog draws for the direct aftershocks of each ongoing sequence."""

TIME, LONGITUDE, LATITUDE, DEPTH, EXCESS, ORIGIN, _SINE, _COSINE, _WIDTH = range(9)
"""The rows of a table of simulated events. Those after ORIGIN describe the event as a parent."""
_PRODUCTIVITY, _KIND, _DECAY_INTEGRAL, _TAPERED_AT, _ROWS = range(9, 14)
"""The state of a prolific parent. For others the first of these is -1."""

_OBSERVED = -1.0  # the label in the queue of observed source 0; later ones count down, and simulated parents up from 0
_PROPOSALS_PER_EVENT = 10  # allowed for each event of the cap, so that hopeless thinning also ends
_MOST_DIRECT = 10_000_000  # proposals for observed sources, which all wait in the queue
_PROLIFIC = 4.0  # aftershocks proposed on average
_QUEUE_MARGIN = 100  # more than that mean ever gives: the chance is 1e-100
_TAPERED_OUT = 30.0  # time scales of the taper


class CascadeSetting(NamedTuple):
    """What the draws of one call share. Time 0 is the issue time."""

    horizon: float
    history: Sources
    """The observed sources that act at time 0."""
    groups: SourceGroups
    ongoing: Ints
    """For each of the last so many sources, its sequence, counted from 1; or 0."""
    memory: float
    """The longest lag at which a simulated event triggers."""
    sequences: bool
    """Whether simulated events in a sequence are of kind 1."""
    recent: Floats
    """The rows time, longitude and latitude of the observed events that can put a new one in a sequence."""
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
    background_rate: Floats
    """Proposals a day, before strain."""
    beta: Floats
    """The b-value times ln 10."""
    catalogs: Ints
    """How many are still to be simulated. `simulate` counts them down."""


class CascadeWorkspace(NamedTuple):
    """It grows only when a catalog needs more."""

    events: Floats
    """Shaped (TIME ..., event), one catalog after another."""
    queue: Floats
    lanes: RandomLanes

    @staticmethod
    def for_events(count: int, rng: np.random.Generator) -> "CascadeWorkspace":
        return CascadeWorkspace(np.empty((_ROWS, count)), np.empty(count), seeded_lanes(rng))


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
    lanes: RandomLanes


class _Draw(NamedTuple):
    coefficients: Coefficients
    background_rate: float
    beta: float
    window: float
    """Days in which observed sources trigger."""
    decays: tuple[OmoriDecay, OmoriDecay]


class _Progress(NamedTuple):
    """How far one catalog has got."""

    first: int
    stop: int
    """Its events so far are these columns of the workspace."""
    waiting: int
    """The length of the queue."""
    background_time: float
    background_proposes: bool
    """The background's next turn is a proposal, or else the end of a stretch of strain."""
    turns_left: int
    mark: int
    lag: int
    """The first that is unused in those two pools."""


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
    events, queue, lanes = workspace
    wanted = 0
    for count in draws.catalogs:
        wanted += count
    sizes, capped = np.empty(wanted, np.int64), np.empty(wanted, np.int64)
    sequences = 0
    for label in setting.ongoing:
        sequences = max(sequences, label)
    factors = np.empty(1 + sequences)
    picked = np.empty(direct_aftershocks.POOL, np.uint64)
    pools = _Pools(
        np.empty(marks.POOL_SIZE), np.empty(lags.POOL_SIZE), np.empty(direct_aftershocks.POOL_SIZE), picked, lanes
    )
    most_turns = _PROPOSALS_PER_EVENT * setting.cap
    most_direct = min(most_turns, _MOST_DIRECT)
    catalog = 0
    for row in range(len(draws.catalogs)):
        if used > enough or not draws.catalogs[row]:
            continue
        draw = _draw_of(draws, row, setting)
        proposals = cumulative_proposals(draw.coefficients, setting.groups.envelopes, draw.window)
        mark, lag, next_direct = (
            marks.POOL,
            lags.POOL,
            direct_aftershocks.POOL,
        )  # what the pools hold is of other parameters
        while draws.catalogs[row] and used <= enough:
            mean = _draw_factors(factors, rng) * (proposals[-1] if len(proposals) else 0.0)
            proposed = min(most_direct + 1, rng.poisson(mean)) if mean < 2 * most_direct + 100 else most_direct + 1
            if capacity(queue) < proposed:
                queue = empty_queue(2 * proposed)
            waiting, next_direct = _queue_direct(
                queue, proposed, draw, setting, proposals, factors, pools, next_direct, rng
            )
            for cell in range(len(setting.strain.released)):
                setting.strain.released[cell] = 0.0
            time, proposes = _next_background(draw.background_rate, setting.strain, 0.0, rng)
            progress = _Progress(used, used, waiting, time, proposes, most_turns, mark, lag)
            while True:
                progress = _run_catalog(draw, setting, events, queue, pools, progress, rng)
                unfinished = progress.waiting > 0 or progress.background_time < setting.horizon
                if not unfinished or not progress.turns_left or progress.stop - used == setting.cap:
                    break
                if progress.stop == events.shape[1]:
                    events = _lengthened(events, min(2 * progress.stop + 8, enough + setting.cap))
                else:
                    queue = _lengthened(queue.reshape(1, -1), 2 * len(queue))[0]
            sizes[catalog], capped[catalog] = progress.stop - used, unfinished or proposed > most_direct
            used, mark, lag = progress.stop, progress.mark, progress.lag
            draws.catalogs[row] -= 1
            catalog += 1
    return SimulatedCatalogs(CascadeWorkspace(events, queue, lanes), sizes[:catalog], capped[:catalog])


@kernel
def _lengthened(table: Floats, columns: int) -> Floats:
    larger = np.empty((len(table), columns))
    for row in range(len(table)):
        for column in range(table.shape[1]):
            larger[row, column] = table[row, column]
    return larger


@borrowing
def _draw_of(draws: ParameterDraws, row: int, setting: CascadeSetting) -> _Draw:
    coefficients = from_vector(draws.coefficients[row])
    window = min(setting.horizon, _TAPERED_OUT / coefficients.taper_rate)
    longest = min(window, setting.memory)
    decays = decay_of(coefficients, 0.0, longest), decay_of(coefficients, 1.0, longest)
    return _Draw(coefficients, draws.background_rate[row], draws.beta[row], window, decays)


@borrowing
def _draw_factors(factors: Floats, rng: np.random.Generator) -> float:
    """Returns the largest, and leaves each as a share of it. That of sources in no sequence comes first, and is 1."""
    largest = factors[0] = 1.0
    for n in range(1, len(factors)):
        factors[n] = rng.standard_gamma(GAMMA_SHAPE) / GAMMA_SHAPE
        largest = max(largest, factors[n])
    for n in range(len(factors)):
        factors[n] /= largest
    return largest


@borrowing
def _queue_direct(
    queue: Floats,
    proposed: int,
    draw: _Draw,
    setting: CascadeSetting,
    proposals: Floats,
    factors: Floats,
    pools: _Pools,
    unused: int,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Start a queue with the aftershocks of observed sources. Returns its length, and the pool's first unused one."""
    history, groups, ongoing, pool = setting.history, setting.groups, setting.ongoing, pools.direct
    waiting = 0
    for _ in range(proposed):
        if unused == direct_aftershocks.POOL:
            direct_aftershocks.fill_pool(
                pool, pools.picked, draw.coefficients, history, groups, proposals, draw.window, pools.lanes
            )
            unused = 0
        time, source = pool[direct_aftershocks.WAIT + unused], pool[direct_aftershocks.SOURCE + unused]
        unused += 1
        if len(factors) > 1:
            labelled = int(source) - len(history.time) + len(ongoing)
            sequence = ongoing[labelled] if labelled >= 0 else 0
            time = time if rng.random() < factors[sequence] else math.inf
        if time < setting.horizon:
            waiting = push(queue, waiting, time, _OBSERVED - source)
    return waiting, unused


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
    """Take turns in the order of time, until the horizon, the cap or the end of the workspace."""
    first, used, waiting, background_time, background_proposes, turns_left, next_mark, next_lag = progress
    coefficients, horizon, pool = draw.coefficients, setting.horizon, pools.marks
    history, strain, region, depths = setting.history, setting.strain, setting.region, setting.depths
    has_places, strained = len(region.edges) > 0, len(strain.released) > 0
    full, longest_queue = min(first + setting.cap, events.shape[1]), capacity(queue) - _QUEUE_MARGIN
    while (waiting or background_time < horizon) and turns_left and used < full and waiting < longest_queue:
        turns_left -= 1
        if next_mark == marks.POOL:
            marks.fill_pool(pool, coefficients, draw.beta, setting.magnitude_span, setting.magnitude_step, pools.lanes)
            next_mark = 0
        mark = next_mark & (marks.POOL - 1)  # which tells the compiler that it is not negative
        next_mark += 1
        place, depth = Epicentre(math.nan, math.nan, math.nan, math.nan), math.nan
        follows_parent = False

        time, label = earliest(queue)
        if not waiting or background_time < time:
            time, origin, parent_excess, level = background_time, BACKGROUND, math.inf, math.nan
            if background_proposes:
                level = accept(strain, time, rng) if strained else rng.random()
            background_time, background_proposes = _next_background(draw.background_rate, strain, time, rng)
            if math.isnan(level):
                continue
            if has_places:
                place = draw_place(setting.background, level, pool, mark, rng)
            if len(depths):
                layer = int(rng.random() * (len(depths) - 1))
                depth = depths[layer] + rng.random() * (depths[layer + 1] - depths[layer])
        else:
            waiting = pop(queue, waiting)
            if label >= 0:  # the parent is a simulated event
                j, origin = np.uint64(int(label)), LATER
                parent = Epicentre(events[LONGITUDE, j], events[LATITUDE, j], events[_SINE, j], events[_COSINE, j])
                parent_depth, parent_excess, width = events[DEPTH, j], events[EXCESS, j], events[_WIDTH, j]
                follows_parent = surely_follows(time - events[TIME, j], width * pool[marks.REACH + mark], parent)
                if events[_PRODUCTIVITY, j] >= 0:
                    # This was proposed with the taper as it stood at the parent's last turn.
                    taper = coefficients.taper_rate * (time - events[_TAPERED_AT, j])
                    events[_TAPERED_AT, j] = time
                    events[_PRODUCTIVITY, j] *= math.exp(-taper)
                    waiting = _queue_next(queue, waiting, events, j, draw.decays[int(events[_KIND, j])], horizon, rng)
                    if taper > 0 and rng.standard_exponential() < taper:
                        continue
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
        kind = 0
        if setting.sequences and (
            (follows_parent and not coefficients.gaussian)
            or follows(events, first, used, time, place)
            or follows(setting.recent, 0, setting.recent.shape[1], time, place)
        ):
            kind = 1
        if strained:
            release(strain, place.longitude, place.latitude, excess)

        n, decay = np.uint64(used), draw.decays[kind]
        used += 1
        events[TIME, n], events[DEPTH, n], events[EXCESS, n], events[ORIGIN, n] = time, depth, excess, origin
        events[LONGITUDE, n], events[LATITUDE, n], events[_SINE, n], events[_COSINE, n] = place
        events[_WIDTH, n], events[_PRODUCTIVITY, n] = pool[marks.WIDTH + mark], -1.0
        productivity = decay.k * pool[marks.PRODUCTIVITY + mark]
        mean = productivity * decay.integral
        if mean > _PROLIFIC:
            events[_PRODUCTIVITY, n], events[_KIND, n] = productivity, kind
            events[_DECAY_INTEGRAL, n], events[_TAPERED_AT, n] = 0.0, time
            waiting = _queue_next(queue, waiting, events, n, decay, horizon, rng)
            continue
        # The number of unit exponential gaps that fit into a mean is Poisson.
        mean -= pool[marks.GAP + mark]
        while mean > 0 and waiting < capacity(queue):
            if next_lag == lags.POOL:
                lags.fill_pool(pools.lags, draw.decays, coefficients.taper_rate, pools.lanes)
                next_lag = 0
            due = time + pools.lags[np.uint64(lags.LAG + kind * lags.POOL + next_lag)]
            mean -= pools.lags[np.uint64(lags.GAP + next_lag)]
            next_lag += 1
            if due < horizon:
                waiting = push(queue, waiting, due, float(used - 1))
    return _Progress(first, used, waiting, background_time, background_proposes, turns_left, next_mark, next_lag)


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
    """A parent's aftershocks are a unit Poisson process in its productivity times the decay's integral."""
    events[_DECAY_INTEGRAL, parent] += rng.standard_exponential() / events[_PRODUCTIVITY, parent]
    if not events[_DECAY_INTEGRAL, parent] < decay.integral:
        return waiting
    time = events[TIME, parent] + omori_wait(0.0, events[_DECAY_INTEGRAL, parent], decay.c, decay.p)
    return push(queue, waiting, time, float(parent)) if time < horizon else waiting
