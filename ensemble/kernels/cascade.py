"""Exact simulation of aftershock cascades, in the order of time.

Every event that can still trigger keeps its next aftershock in a queue, and the earliest entry always comes
next. So a catalog stopped at the cap is complete up to the moment it was stopped. Aftershocks are proposed
from the untapered law over the whole sphere, and thinned by the taper and the region; events outside the
region trigger nothing, just as they are absent from the fit.
"""

import math

import numpy as np

from ensemble.kernels.elementary import exp, exprel, log
from ensemble.kernels.jit import Floats, Ints, borrowing, inline, kernel
from ensemble.kernels.omori import omori_integral, omori_quantile, omori_wait
from ensemble.kernels.queue import pop, push
from ensemble.kernels.smoothing import SMOOTHING_RHO
from ensemble.kernels.sphere import RADIAN, displace, is_inside, wrap
from ensemble.kernels.triggering import ALPHA, FADE, LOG_C, LOG_K, RHO, P, spread

BACKGROUND, DIRECT, LATER = 0, 1, 2
"""An event's origin: spontaneous, triggered by an observed event, or triggered by a simulated one."""

TIME, LONGITUDE, LATITUDE, EXCESS, ORIGIN, _AREA, _AMPLITUDE = range(7)
_PATIENCE = 10  # proposals allowed per event of the cap, so that hopeless thinning also ends


Setting = tuple[Floats, Floats, Floats, float, float, float, float, Floats, Floats]
"""What is the same for every set of parameters, as a plain tuple because numba is slow to take a named one:

history     shaped (4, event): TIME (not positive), LONGITUDE, LATITUDE and EXCESS
background  the argument of `_draw_place`
edges, west the region; without edges there is no space, and places are NaN
span, step  the arguments of `_draw_excess`
horizon     days
events, queue   from `workspace`
"""


def workspace(cap: int) -> tuple[Floats, Floats]:
    """Room for one catalog, which stops when it is full, and for its queue."""
    return np.empty((cap, _AMPLITUDE + 1)), np.empty(((_PATIENCE + 1) * cap + 2, 2))


@kernel
def simulate(
    law: Floats, rate: float, beta: float, setting: Setting, catalogs: int, rng: np.random.Generator
) -> tuple[Floats, Ints, Ints]:
    """Simulate catalogs over (0, horizon) for one set of parameters, with background proposed at `rate` a day.

    Returns the events (event, TIME ... ORIGIN), each catalog's number of them, and whether it was capped.
    """
    history, _, _, _, _, _, horizon, events, _ = setting
    weights = _history_weights(law, history, horizon)
    direct, most = weights[-1], _PATIENCE * len(events)
    made, total = np.empty((16 * catalogs, ORIGIN + 1)), 0
    sizes, capped = np.zeros(catalogs, np.int64), np.zeros(catalogs, np.int64)
    for n in range(catalogs):
        proposed = min(most + 1, rng.poisson(direct)) if direct < 2 * most + 100 else most + 1
        sizes[n], capped[n] = _run(law, rate, beta, setting, weights, proposed, rng)
        made = _append(made, total, events, sizes[n])
        total += sizes[n]
    return made[:total], sizes, capped


@borrowing
def _run(
    law: Floats,
    rate: float,
    beta: float,
    setting: Setting,
    weights: Floats,
    proposed: int,
    rng: np.random.Generator,
) -> tuple[int, bool]:
    """One catalog, into `events`. Returns its length, and whether it was stopped."""
    history, background, edges, west, span, step, horizon, events, queue = setting
    c, p, fade = math.exp(law[LOG_C]), law[P], law[FADE]
    unit = c ** (1 - p)
    whole_area = omori_integral(0.0, horizon, c, p) / unit
    # An entry's label is its cause: a row of `events`, -1 for background, or -2 - j for observed event j.
    waiting, used = push(queue, 0, rng.standard_exponential() / rate, -1.0), 0
    for _ in range(proposed):
        j = _pick(weights, rng.random())
        waiting = push(queue, waiting, omori_quantile(-history[TIME, j], horizon, rng.random(), c, p), -2.0 - j)
    for _ in range(_PATIENCE * len(events)):
        time, cause = queue[0, 0], int(queue[0, 1])
        if time >= horizon or used == len(events):
            break
        waiting = pop(queue, waiting)
        longitude = latitude = math.nan
        if cause == -1:
            origin = BACKGROUND
            waiting = push(queue, waiting, time + rng.standard_exponential() / rate, -1.0)
            if len(edges):
                longitude, latitude = _draw_place(background, rng)
        else:
            if cause >= 0:
                origin, faded = LATER, time - events[cause, TIME]
                x, y, size = events[cause, LONGITUDE], events[cause, LATITUDE], events[cause, EXCESS]
                waiting = _queue_next(queue, waiting, events, cause, whole_area, c, p, rng)
            else:
                j = -2 - cause
                origin, faded = DIRECT, time
                x, y, size = history[LONGITUDE, j], history[LATITUDE, j], history[EXCESS, j]
            if fade > 0 and rng.standard_exponential() < fade * faded:
                continue
            if len(edges):
                longitude, latitude = displace(x, y, _draw_chord2(spread(law, size), law[RHO], rng), rng)
        if len(edges):
            longitude = wrap(longitude, west)
            if not is_inside(edges, longitude, latitude):
                continue
        excess = _draw_excess(beta, span, step, rng)
        events[used, TIME], events[used, LONGITUDE], events[used, LATITUDE] = time, longitude, latitude
        events[used, EXCESS], events[used, ORIGIN] = excess, origin
        events[used, _AREA], events[used, _AMPLITUDE] = 0.0, unit * math.exp(law[LOG_K] + law[ALPHA] * excess)
        waiting = _queue_next(queue, waiting, events, used, whole_area, c, p, rng)
        used += 1
    return used, queue[0, 0] < horizon


@inline
def _append(made: Floats, total: int, events: Floats, used: int) -> Floats:
    if total + used > len(made):
        made = np.concatenate((made, np.empty((total + used, ORIGIN + 1))))
    for n in range(used):
        for field in range(ORIGIN + 1):
            made[total + n, field] = events[n, field]
    return made


@borrowing
def _queue_next(
    queue: Floats,
    waiting: int,
    events: Floats,
    parent: int,
    whole_area: float,
    c: float,
    p: float,
    rng: np.random.Generator,
) -> int:
    """A parent's aftershocks are a unit Poisson process in its productivity times the decay's integral."""
    events[parent, _AREA] += rng.standard_exponential() / events[parent, _AMPLITUDE]
    if not events[parent, _AREA] < whole_area:
        return waiting
    return push(queue, waiting, events[parent, TIME] + omori_wait(0.0, events[parent, _AREA], c, p), float(parent))


@kernel
def _history_weights(law: Floats, history: Floats, horizon: float) -> Floats:
    """Running total of the aftershocks proposed for each observed event, with its taper as of time 0."""
    c, p, fade = math.exp(law[LOG_C]), law[P], law[FADE]
    time, excess = history[TIME], history[EXCESS]
    weights, span = np.empty(len(time)), np.empty(len(time))
    log_k, alpha = law[LOG_K], law[ALPHA]
    # This is productivity times omori_integral, one exp or log to a loop so that the loops run at full speed.
    for j in range(len(time)):
        weights[j] = log(c - time[j])
    for j in range(len(time)):
        span[j] = log(1 + horizon / (c - time[j]))
    for j in range(len(time)):
        weights[j] = exp(log_k + alpha * excess[j] + fade * time[j] + (1 - p) * weights[j])
    for j in range(len(time)):
        weights[j] *= span[j] * exprel((1 - p) * span[j])
    total = 0.0
    for j in range(len(time)):
        total += weights[j]
        weights[j] = total
    return weights


@borrowing
def _pick(totals: Floats, level: float) -> int:
    """The first index whose running total passes a share of the whole: a bisection with no branch to mispredict."""
    goal, low, length = level * totals[-1], np.uint64(0), np.uint64(len(totals))
    while length > np.uint64(1):
        half = length >> np.uint64(1)
        low += half * np.uint64(totals[low + half - np.uint64(1)] <= goal)
        length -= half
    return np.int64(low)  # type: ignore[return-value]


@borrowing
def _draw_excess(beta: float, span: float, step: float, rng: np.random.Generator) -> float:
    """A magnitude above the threshold: exponential at rate beta below `span`, rounded down to the step."""
    excess = rng.standard_exponential() / beta
    if excess >= span:
        excess %= span  # the law has no memory, so folding its tail back truncates it exactly
    return np.floor(excess / step) * step if step > 0 else excess


@borrowing
def _draw_chord2(width2: float, rho: float, rng: np.random.Generator) -> float:
    return width2 * (math.exp(rng.standard_exponential() / rho) - 1)


@borrowing
def _draw_place(mixture: Floats, rng: np.random.Generator) -> tuple[float, float]:
    """A place from a mixture shaped (5, component), whose first row is the running total of the weights.

    The other rows are west, east, and the sines of south and north for a uniform box; or longitude, latitude,
    D and NaN for a smoothed epicentre.
    """
    n = _pick(mixture[0], rng.random())
    if math.isnan(mixture[4, n]):
        return displace(mixture[1, n], mixture[2, n], _draw_chord2(mixture[3, n], SMOOTHING_RHO, rng), rng)
    longitude = mixture[1, n] + rng.random() * (mixture[2, n] - mixture[1, n])
    return longitude, math.asin(mixture[3, n] + rng.random() * (mixture[4, n] - mixture[3, n])) / RADIAN
