"""Simulation of aftershock cascades, in the order of time, by thinning (Ogata, 1981).

Between events the aftershocks' rate only falls, and its factor stays as it is. So the next one is proposed at the
present rate, and thinned to the rate at its own time. It is then given a parent, and thinned again by the region.
An aftershock outside the region triggers others if an observed event there would, and then has the origin OUTSIDE.
A catalog stopped at the cap is complete up to the moment it was stopped.

The rate has two parts: `direct_aftershocks`, of the observed sources, and `later_aftershocks`, of simulated events.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.core.batch import BACKGROUND, DIRECT, LATER
from ensemble.core.gutenberg_richter import GutenbergRichter
from ensemble.kernels.drift import Drift, Factor, draw_factor, draw_fast_step, draw_parts, draw_step
from ensemble.kernels.jit import Floats, Ints, borrowing, inline, kernel, piece
from ensemble.kernels.random_numbers import GeneratorStates, seeded_generators
from ensemble.kernels.reach import reaches_boundary
from ensemble.kernels.sources import OUTSIDE, Sources
from ensemble.kernels.sphere import RADIAN, RADIUS, Epicentre, wrap
from ensemble.kernels.triggering_law import Coefficients, from_vector
from ensemble.models.simulation import later_aftershocks, marks
from ensemble.models.simulation.depths import DepthLaw, depth_covariate, draw_near
from ensemble.models.simulation.direct_aftershocks import EnvelopeRates, SourceGroups, envelope_rates, pick_source
from ensemble.models.simulation.given_background import (
    GivenBackground,
    beta_at,
    finish_catalog,
    next_time,
    previous_place,
)
from ensemble.models.simulation.later_aftershocks import EXPONENTIALS, LogTotals
from ensemble.models.simulation.marks import PlaceMixture, draw_place, pick, place_near, zone_width
from ensemble.models.simulation.raster import RegionRaster, contains
from ensemble.models.simulation.strained_background import StrainState, accept, propose, release

TIME, LONGITUDE, LATITUDE, DEPTH, EXCESS, ORIGIN, _SINE, _COSINE, _WIDTH, _ROWS = range(10)
"""The rows of a table of simulated events. Those after ORIGIN describe the event as a parent."""

_PROPOSALS_PER_EVENT = 10  # allowed for each event of the cap, so that hopeless thinning also ends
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
    given: GivenBackground
    region: RegionRaster
    """Without edges there is no space, and places are NaN."""
    outside_triggers: bool
    depths: DepthLaw
    magnitudes: GutenbergRichter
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
    log_totals: LogTotals
    generators: GeneratorStates

    @staticmethod
    def for_events(count: int, rng: np.random.Generator) -> "CascadeWorkspace":
        log_totals = np.empty((1000, EXPONENTIALS), np.float32)
        return CascadeWorkspace(np.empty((_ROWS, count)), log_totals, seeded_generators(rng))


class SimulatedCatalogs(NamedTuple):
    workspace: CascadeWorkspace
    """With their events."""
    sizes: Ints
    capped: Ints


class _Draw(NamedTuple):
    coefficients: Coefficients
    background_rates: Floats
    beta: float
    direct: EnvelopeRates
    mixture: Floats
    """Of `later_aftershocks`."""
    marks: Floats
    drift: Drift
    background_drift: Drift


class _Progress(NamedTuple):
    """How far one catalog has got."""

    first: int
    stop: int
    """Its events so far are these columns of the workspace."""
    now: float
    """Infinite once no further event comes before the horizon."""
    slow: float
    fast: float
    """The two parts of the aftershocks' factor."""
    background_factor: float
    background_time: float
    background_proposes: bool
    """The background's next turn is a proposal, or else the end of a stretch of strain."""
    turns_left: int
    next_mark: int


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
    events, log_totals, generators = workspace
    wanted = 0
    for count in draws.catalogs:
        wanted += count
    sizes, capped = np.empty(wanted, np.int64), np.empty(wanted, np.int64)
    catalog = 0
    for row in range(len(draws.catalogs)):
        if used > enough or not draws.catalogs[row]:
            continue
        draw, next_mark = _draw_of(draws, row, setting), marks.POOL
        while draws.catalogs[row] and used <= enough:
            progress = _begun(draws, row, setting, draw, used, next_mark, rng)
            while progress.turns_left and progress.now < setting.horizon:
                if progress.stop == events.shape[1]:
                    events = _enlarged(events, len(events), min(2 * progress.stop + 8, enough + setting.cap + 1))
                if progress.stop - used == len(log_totals):
                    log_totals = _enlarged(log_totals, min(4 * len(log_totals), setting.cap + 1), EXPONENTIALS)
                progress = _run_catalog(draw, setting, CascadeWorkspace(events, log_totals, generators), progress, rng)
            sizes[catalog], capped[catalog] = progress.stop - used, progress.now < setting.horizon
            used, next_mark = progress.stop, progress.next_mark
            draws.catalogs[row] -= 1
            catalog += 1
    return SimulatedCatalogs(CascadeWorkspace(events, log_totals, generators), sizes[:catalog], capped[:catalog])


@piece
def _enlarged(table: np.ndarray, rows: int, columns: int) -> np.ndarray:
    larger = np.empty((rows, columns), table.dtype)
    for row in range(len(table)):
        for column in range(table.shape[1]):
            larger[row, column] = table[row, column]
    return larger


@inline
def _draw_of(draws: ParameterDraws, row: int, setting: CascadeSetting) -> _Draw:
    coefficients, mixture = from_vector(draws.coefficients[row]), np.empty(later_aftershocks.MIXTURE_SIZE)
    longest_lag = min(setting.horizon, setting.memory, _TAPERED_OUT / coefficients.taper_rate)
    later_aftershocks.fill_mixture(mixture, coefficients, longest_lag)
    return _Draw(
        coefficients,
        draws.background_rates[row],
        draws.beta[row],
        envelope_rates(coefficients, setting.groups.envelopes, setting.horizon),
        mixture,
        np.empty(marks.POOL_SIZE),
        _drift_in(draws.factors[row, 0]),
        _drift_in(draws.factors[row, 1]),
    )


@borrowing
def _factor_in(fields: Floats) -> Factor:
    return Factor(fields[0], fields[1], fields[2], fields[3], fields[4])


@borrowing
def _drift_in(fields: Floats) -> Drift:
    return Drift(fields[5], fields[6], fields[7], fields[8])


@borrowing
def _begun(
    draws: ParameterDraws,
    row: int,
    setting: CascadeSetting,
    draw: _Draw,
    first: int,
    next_mark: int,
    rng: np.random.Generator,
) -> _Progress:
    """A new catalog."""
    slow, fast = draw_parts(_factor_in(draws.factors[row, 0]), rng)
    background_factor = draw_factor(_factor_in(draws.factors[row, 1]), rng)
    later_aftershocks.clear(draw.mixture)
    for cell in range(len(setting.strain.released)):
        setting.strain.released[cell] = 0.0
    finish_catalog(setting.given)
    rate = background_factor * draws.background_rates[row, -1]
    time, proposes = _next_background(rate, setting.strain, setting.given, 0.0, rng)
    turns = _PROPOSALS_PER_EVENT * setting.cap
    return _Progress(first, first, 0.0, slow, fast, background_factor, time, proposes, turns, next_mark)


@borrowing
def _next_background(
    rate: float, strain: StrainState, given: GivenBackground, time: float, rng: np.random.Generator
) -> tuple[float, bool]:
    """The time of its next turn, and whether that is a proposal."""
    if len(given.time):
        return next_time(given), True
    if len(strain.released):
        return propose(strain, rate, time, rng)
    return time + rng.standard_exponential() / rate, True


@borrowing
def _run_catalog(
    draw: _Draw, setting: CascadeSetting, workspace: CascadeWorkspace, progress: _Progress, rng: np.random.Generator
) -> _Progress:
    """Take turns in the order of time, until the horizon, the last turn or the end of the workspace."""
    first, used, now, slow, fast = progress[:5]
    background_factor, background_time, background_proposes, turns_left, next_mark = progress[5:]
    coefficients, pool, mixture, direct = draw.coefficients, draw.marks, draw.mixture, draw.direct
    history, strain, region, depths = setting.history, setting.strain, setting.region, setting.depths
    has_places, strained, rates = len(region.edges) > 0, len(strain.released) > 0, draw.background_rates
    given, beta = setting.given, math.nan if len(setting.given.switches) else draw.beta
    events, log_totals, generators = workspace
    full, span = min(events.shape[1], first + len(log_totals)), 0
    while now >= direct.starts[span + 1]:
        span += 1
    while turns_left and used < full:
        bound = direct.totals[span, -1] + later_aftershocks.rate(mixture)
        time = now + rng.standard_exponential() / (slow * fast * bound)
        from_background = not time < background_time
        time = background_time if from_background else time
        if not time < setting.horizon:
            now = math.inf
            break
        later_aftershocks.fade(mixture, time - now)
        now = time
        while now >= direct.starts[span + 1]:
            span += 1
        origin, source = BACKGROUND, 0
        if not from_background:
            level = rng.random() * bound - direct.totals[span, -1]
            if level < 0:
                origin, source = DIRECT, pick_source(coefficients, history, setting.groups, direct, span, now, rng)
                if source < 0:
                    continue
            elif level < later_aftershocks.rate(mixture):
                earlier = events[TIME, first:used]
                origin, source = LATER, first + later_aftershocks.pick_parent(mixture, level, earlier, log_totals, rng)
                if now - events[TIME, source] > setting.memory:
                    continue
            else:
                continue

        turns_left -= 1
        if len(given.switches):
            pooled_beta, beta = beta, beta_at(given, now, draw.beta)
            next_mark = next_mark if beta == pooled_beta else marks.POOL
        if next_mark == marks.POOL:
            marks.fill_pool(pool, coefficients, beta, setting.magnitudes, generators)
            next_mark = 0
        mark = next_mark & (marks.POOL - 1)  # which tells the compiler that it is not negative
        next_mark += 1
        place, parent_depth, width = Epicentre(math.nan, math.nan, math.nan, math.nan), math.nan, math.nan
        if from_background:
            parent_excess, level = math.inf, math.nan
            if background_proposes and strained:
                level = accept(strain, time, rng)
            elif background_proposes:
                level = (pick(rates, rng.random()) + rng.random()) / len(rates)
            background_time, background_proposes = _next_background(
                background_factor * rates[-1], strain, given, time, rng
            )
            if math.isnan(level):
                continue
            if has_places and len(given.time):
                place = previous_place(given)
            elif has_places:
                component = pick(setting.background.cumulative_weight, level)
                place = draw_place(setting.background, component, pool, mark, rng)
                parent_depth = setting.background.components[component, -1]
        else:
            j = np.uint64(source)
            if origin == LATER:
                parent = Epicentre(events[LONGITUDE, j], events[LATITUDE, j], events[_SINE, j], events[_COSINE, j])
                parent_depth, parent_excess, width = events[DEPTH, j], events[EXCESS, j], events[_WIDTH, j]
            else:
                groups = setting.groups
                parent = Epicentre(history.longitude[j], history.latitude[j], groups.sine[j], groups.cosine[j])
                parent_depth, parent_excess = history.depth[j], history.excess[j]
                if coefficients.gaussian:
                    parent_depth = history.z[j] * (RADIUS * RADIAN)
                width = zone_width(coefficients, history.width_excess[j])
            if has_places:
                place = place_near(parent, width, coefficients.gaussian, pool, mark)

        excess, productivity, depth = pool[marks.EXCESS + mark], pool[marks.PRODUCTIVITY + mark], math.nan
        if has_places:
            if not region.west <= place.longitude < region.west + 360:
                place = Epicentre(wrap(place.longitude, region.west), place.latitude, place.sine, place.cosine)
            if not contains(region, place.longitude, place.latitude):
                origin, magnitude = OUTSIDE, setting.magnitudes.threshold + excess
                if from_background or not setting.outside_triggers:
                    continue
                if not reaches_boundary(region.edges, place.longitude, place.latitude, magnitude):
                    continue
        if len(depths.layers) and (from_background or depths.scatter):
            depth = draw_near(depths, parent_depth, rng)
            if depths.effect >= 0:
                productivity *= math.exp(coefficients.effects[depths.effect] * depth_covariate(depth))
        elif len(depths.layers):
            depth = parent_depth + width * (RADIUS * RADIAN * math.sqrt(0.5)) * rng.standard_normal()
            if not depths.top <= depth <= depths.bottom:
                continue
        if setting.only_smaller and excess > parent_excess - 1e-9:
            continue
        if used - first == setting.cap:
            turns_left = 0
            break
        if strained and origin != OUTSIDE:
            release(strain, place.longitude, place.latitude, excess)
        if from_background and draw.background_drift.variance:
            background_factor = draw_step(background_factor, draw.background_drift, rng)
            background_time, _ = _next_background(background_factor * rates[-1], strain, given, time, rng)
        elif not from_background:
            slow, fast = draw_step(slow, draw.drift, rng), draw_fast_step(fast, draw.drift, rng)

        later_aftershocks.add_parent(mixture, productivity, log_totals, used - first)
        n = np.uint64(used)
        used += 1
        events[TIME, n], events[DEPTH, n], events[EXCESS, n], events[ORIGIN, n] = time, depth, excess, origin
        events[LONGITUDE, n], events[LATITUDE, n], events[_SINE, n], events[_COSINE, n] = place
        events[_WIDTH, n] = pool[marks.WIDTH + mark]
    return _Progress(
        first, used, now, slow, fast, background_factor, background_time, background_proposes, turns_left, next_mark
    )
