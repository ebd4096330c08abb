"""Exact simulation of aftershock cascades, in the order of time.

Every event that can still trigger keeps its next aftershock in a queue, and the earliest entry always comes
next. So a catalog stopped at the cap is complete up to the moment it was stopped. Aftershocks are proposed
everywhere, with the taper as it last stood, and thinned by the taper and the region. Events outside the region
trigger nothing, just as they are absent from the fit.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.coefficients import Coefficients, from_vector, omori_of_kind
from ensemble.kernels.elementary import exp, exprel, log
from ensemble.kernels.jit import Floats, Ints, borrowing, inline, kernel
from ensemble.kernels.loading import StrainState, accept, propose, release
from ensemble.kernels.marks import PlaceMixture, draw_excess, draw_near, draw_place, pick
from ensemble.kernels.omori import omori_integral, omori_quantile, omori_wait
from ensemble.kernels.queue import pop, push
from ensemble.kernels.sequences import follows
from ensemble.kernels.sources import Sources
from ensemble.kernels.sphere import is_inside, wrap

BACKGROUND, DIRECT, LATER = 0, 1, 2
"""An event's origin: the background, an observed event, or a simulated one."""

GAMMA_SHAPE = 5.0
"""Of the gamma factor, with mean 1, that each catalog draws for the direct aftershocks of each ongoing sequence."""

TIME, LONGITUDE, LATITUDE, DEPTH, EXCESS, ORIGIN, _KIND, _DECAY_INTEGRAL, _PRODUCTIVITY, _TAPERED_AT = range(10)
"""The columns of a table of simulated events. Those after ORIGIN are the state of the event as a parent."""

_PROPOSAL, _PAUSE, _OBSERVED = -1.0, -2.0, -3.0  # labels in the queue, beside the rows of simulated parents
_PROPOSALS_PER_EVENT = 10  # allowed for each event of the cap, so that hopeless thinning also ends
_OLD = 20.0  # windows; the series is then good to 1e-9
_TAPERED_OUT = 30.0  # time scales of the taper


class CascadeSetting(NamedTuple):
    """What the draws of one call share. Time 0 is the issue time."""

    horizon: float
    history: Sources
    """The observed sources that act at time 0."""
    ongoing: Ints
    """For each of the last so many of them, its sequence, counted from 1; or 0."""
    memory: float
    """The longest lag at which a simulated event triggers."""
    sequences: bool
    """Whether simulated events in a sequence are of kind 1."""
    recent: Floats
    """Rows of (time, longitude, latitude): the observed events that can put a new one in a sequence."""
    background: PlaceMixture
    strain: StrainState
    edges: Floats
    """The region. Without any there is no space, and places are NaN."""
    west: float
    depths: Floats
    """The edges of equally likely layers, in the units of distance. Without any there is no depth."""
    magnitude_span: float
    magnitude_step: float
    only_smaller: bool


class ParameterDraws(NamedTuple):
    """One entry for each set of parameters."""

    coefficients: Floats
    """Rows for `from_vector`."""
    background_rate: Floats
    """Proposals a day, before strain."""
    beta: Floats
    """The b-value times ln 10."""
    catalogs: Ints


class CascadeWorkspace(NamedTuple):
    """Room for one catalog, which stops when it is full, and for its queue."""

    events: Floats
    queue: Floats

    @staticmethod
    def for_cap(cap: int) -> "CascadeWorkspace":
        return CascadeWorkspace(np.empty((cap, _TAPERED_AT + 1)), np.empty(((_PROPOSALS_PER_EVENT + 1) * cap + 2, 2)))


class SimulatedCatalogs(NamedTuple):
    events: Floats
    """Shaped (event, TIME ... ORIGIN), one catalog after another."""
    sizes: Ints
    capped: Ints
    next_draw: int
    """The first draw that was not simulated."""


class OmoriDecay(NamedTuple):
    """Of one kind of simulated event. The last two fields are in units of c^(1 - p)."""

    c: float
    p: float
    log_k: float
    integral: float
    """Up to the longest lag."""


@kernel
def simulate(
    draws: ParameterDraws,
    first_draw: int,
    enough: int,
    setting: CascadeSetting,
    workspace: CascadeWorkspace,
    rng: np.random.Generator,
) -> SimulatedCatalogs:
    """The catalogs of one draw after another, until there are no draws left or more than `enough` events."""
    wanted = 0
    for draw in range(first_draw, len(draws.catalogs)):
        wanted += draws.catalogs[draw]
    made = np.empty((16 * wanted, ORIGIN + 1))
    sizes, capped = np.zeros(wanted, np.int64), np.zeros(wanted, np.int64)
    factors = np.ones(1 + (setting.ongoing.max() if len(setting.ongoing) else 0))
    most = _PROPOSALS_PER_EVENT * len(workspace.events)
    draw, catalog, total = first_draw, 0, 0
    while draw < len(draws.catalogs) and total <= enough:
        coefficients = from_vector(draws.coefficients[draw])
        rate, beta = draws.background_rate[draw], draws.beta[draw]
        window = min(setting.horizon, _TAPERED_OUT / coefficients.taper_rate)
        longest = min(window, setting.memory)
        decays = _decay(coefficients, 0.0, longest), _decay(coefficients, 1.0, longest)
        weights = _history_weights(coefficients, setting.history, window)
        direct = weights[-1] if len(weights) else 0.0
        for _ in range(draws.catalogs[draw]):
            mean = _draw_factors(factors, rng) * direct
            proposed = min(most + 1, rng.poisson(mean)) if mean < 2 * most + 100 else most + 1
            waiting = _queue_direct(workspace.queue, proposed, setting, weights, factors, window, decays, rng)
            size, stopped = _run_catalog(coefficients, rate, beta, decays, setting, workspace, waiting, rng)
            sizes[catalog] = size
            capped[catalog] = stopped or proposed > most
            made = _append(made, total, workspace.events, size)
            total += size
            catalog += 1
        draw += 1
    return SimulatedCatalogs(made[:total], sizes[:catalog], capped[:catalog], draw)


@kernel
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
    setting: CascadeSetting,
    weights: Floats,
    factors: Floats,
    window: float,
    decays: tuple[OmoriDecay, OmoriDecay],
    rng: np.random.Generator,
) -> int:
    """Start a queue with the background and the aftershocks proposed for observed sources. Returns its length."""
    history, ongoing = setting.history, setting.ongoing
    waiting = push(queue, 0, 0.0, _PAUSE)
    for _ in range(proposed):
        j = pick(weights, rng.random())
        labelled = j - len(weights) + len(ongoing)
        sequence = ongoing[labelled] if labelled >= 0 else 0
        if len(factors) > 1 and rng.random() >= factors[sequence]:
            continue
        age, decay = -history.time[j], decays[int(history.kind[j])]
        wait = omori_quantile(age, min(window, history.last_lag[j] - age), rng.random(), decay.c, decay.p)
        waiting = push(queue, waiting, wait, _OBSERVED - j)
    return waiting


@borrowing
def _run_catalog(
    coefficients: Coefficients,
    rate: float,
    beta: float,
    decays: tuple[OmoriDecay, OmoriDecay],
    setting: CascadeSetting,
    workspace: CascadeWorkspace,
    waiting: int,
    rng: np.random.Generator,
) -> tuple[int, bool]:
    """Work through the queue, into the workspace's events. Returns their number, and whether they were capped."""
    events, queue = workspace
    history, strain, edges, depths = setting.history, setting.strain, setting.edges, setting.depths
    rho = 0.0 if coefficients.gaussian else coefficients.rho
    strained = len(strain.released) > 0
    for cell in range(len(strain.released)):
        strain.released[cell] = 0.0
    used = 0
    for _ in range(_PROPOSALS_PER_EVENT * len(events) + 1):
        time, label = queue[0, 0], queue[0, 1]
        if time >= setting.horizon or used == len(events):
            break
        waiting = pop(queue, waiting)
        longitude = latitude = depth = math.nan

        if _OBSERVED < label < 0:  # the background's turn
            origin, parent_excess, level = BACKGROUND, math.inf, math.nan
            if label == _PROPOSAL:
                level = accept(strain, time, rng) if strained else rng.random()
            if strained:
                next_time, is_proposal = propose(strain, rate, time, rng)
            else:
                next_time, is_proposal = time + rng.standard_exponential() / rate, True
            waiting = push(queue, waiting, next_time, _PROPOSAL if is_proposal else _PAUSE)
            if math.isnan(level):
                continue
            if len(edges):
                longitude, latitude = draw_place(setting.background, level, rng)
            if len(depths):
                layer = int(rng.random() * (len(depths) - 1))
                depth = depths[layer] + rng.random() * (depths[layer + 1] - depths[layer])
        else:
            if label >= 0:  # the parent is a simulated event
                j, origin = int(label), LATER
                x, y, z = events[j, LONGITUDE], events[j, LATITUDE], events[j, DEPTH]
                parent_excess = width_excess = events[j, EXCESS]
                taper = coefficients.taper_rate * (time - events[j, _TAPERED_AT])
                events[j, _TAPERED_AT] = time
                events[j, _PRODUCTIVITY] *= math.exp(-taper)
                waiting = _queue_next(queue, waiting, events, j, decays[int(events[j, _KIND])], rng)
            else:  # the parent is an observed source
                j, origin = int(_OBSERVED - label), DIRECT
                x, y, z = history.longitude[j], history.latitude[j], history.z[j]
                parent_excess, width_excess = history.excess[j], history.width_excess[j]
                taper = coefficients.taper_rate * time
            if taper > 0 and rng.standard_exponential() < taper:
                continue
            if len(edges):
                width2 = coefficients.min_width2 + math.exp(coefficients.log_d + coefficients.gamma * width_excess)
                longitude, latitude = draw_near(x, y, width2, rho, rng)
                if len(depths):
                    depth = z + math.sqrt(width2 / 2) * rng.standard_normal()

        if len(edges):
            longitude = wrap(longitude, setting.west)
            if not is_inside(edges, longitude, latitude) or (len(depths) and not depths[0] <= depth <= depths[-1]):
                continue
        excess = draw_excess(beta, setting.magnitude_span, setting.magnitude_step, rng)
        if setting.only_smaller and excess > parent_excess - 1e-9:
            continue
        kind = 0
        if setting.sequences:
            kind = int(
                follows(events, used, time, longitude, latitude)
                or follows(setting.recent, len(setting.recent), time, longitude, latitude)
            )
        if strained:
            release(strain, longitude, latitude, excess)

        events[used, TIME], events[used, LONGITUDE], events[used, LATITUDE] = time, longitude, latitude
        events[used, DEPTH], events[used, EXCESS], events[used, ORIGIN] = depth, excess, origin
        events[used, _KIND], events[used, _DECAY_INTEGRAL], events[used, _TAPERED_AT] = kind, 0.0, time
        events[used, _PRODUCTIVITY] = math.exp(decays[kind].log_k + coefficients.alpha * excess)
        waiting = _queue_next(queue, waiting, events, used, decays[kind], rng)
        used += 1
    return used, queue[0, 0] < setting.horizon


@borrowing
def _decay(coefficients: Coefficients, kind: float, longest: float) -> OmoriDecay:
    c, p = omori_of_kind(coefficients, kind)
    log_unit = (1 - p) * (coefficients.log_c + kind * coefficients.delta_log_c)
    log_k = coefficients.log_k + kind * coefficients.delta_log_k + log_unit
    return OmoriDecay(c, p, log_k, omori_integral(0.0, longest, c, p) * math.exp(-log_unit))


@borrowing
def _queue_next(
    queue: Floats, waiting: int, events: Floats, parent: int, decay: OmoriDecay, rng: np.random.Generator
) -> int:
    """A parent's aftershocks are a unit Poisson process in its productivity times the decay's integral."""
    events[parent, _DECAY_INTEGRAL] += rng.standard_exponential() / events[parent, _PRODUCTIVITY]
    if not events[parent, _DECAY_INTEGRAL] < decay.integral:
        return waiting
    lag = omori_wait(0.0, events[parent, _DECAY_INTEGRAL], decay.c, decay.p)
    return push(queue, waiting, events[parent, TIME] + lag, float(parent))


@inline
def _append(made: Floats, total: int, events: Floats, used: int) -> Floats:
    if total + used > len(made):
        made = np.concatenate((made, np.empty((total + used, ORIGIN + 1))))
    for n in range(used):
        for field in range(ORIGIN + 1):
            made[total + n, field] = events[n, field]
    return made


@kernel
def _history_weights(coefficients: Coefficients, history: Sources, window: float) -> Floats:
    """Running total of the aftershocks proposed for each observed source, with its taper as of time 0."""
    time, excess, kind, weight, last_lag = history.time, history.excess, history.kind, history.weight, history.last_lag
    c_0, p_0 = omori_of_kind(coefficients, 0.0)
    c_1, p_1 = omori_of_kind(coefficients, 1.0)
    weights, ratio = np.empty(len(time)), np.empty(len(time))
    # This is productivity times omori_integral, one exp or log to a loop so that the loops run at full speed.
    for j in range(len(time)):
        age = (c_1 if kind[j] else c_0) - time[j]
        ratio[j] = min(window, last_lag[j] + time[j]) / age
        weights[j] = (1 - (p_1 if kind[j] else p_0)) * log(age)
    for j in range(len(time)):
        log_productivity = coefficients.log_k + coefficients.alpha * excess[j] + coefficients.delta_log_k * kind[j]
        weights[j] = weight[j] * exp(log_productivity + coefficients.taper_rate * time[j] + weights[j])
    # What is left is the integral of (1 + u)^-p up to the ratio. For old sources a few terms of its series do.
    old = np.searchsorted(time, -_OLD * window * max(1.0, p_0, p_1))
    for j in range(old):
        x, p = ratio[j], p_1 if kind[j] else p_0
        tail = 1 - (p + 3) * (1 / 5) * x * (1 - (p + 4) * (1 / 6) * x * (1 - (p + 5) * (1 / 7) * x))
        weights[j] *= x * (1 - p * 0.5 * x * (1 - (p + 1) * (1 / 3) * x * (1 - (p + 2) * 0.25 * x * tail)))
    for j in range(np.uint64(old), np.uint64(len(time))):
        span = log(1 + ratio[j])
        weights[j] *= span * exprel((1 - (p_1 if kind[j] else p_0)) * span)
    total = 0.0
    for j in range(len(time)):
        total += weights[j]
        weights[j] = total
    return weights
