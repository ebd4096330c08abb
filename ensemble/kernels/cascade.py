"""Exact simulation of aftershock cascades, in the order of time.

Every event that can still trigger keeps its next aftershock in a queue, and the earliest entry always comes
next. So a catalog stopped at the cap is complete up to the moment it was stopped. Aftershocks are proposed
everywhere, with the taper as it last stood, and thinned by the taper and the region. Events outside the region
trigger nothing, just as they are absent from the fit.
"""

import math

import numpy as np

from ensemble.kernels import triggering as source
from ensemble.kernels.elementary import exp, exprel, log
from ensemble.kernels.jit import Floats, Ints, borrowing, inline, kernel
from ensemble.kernels.loading import RELEASED, accept, propose, release
from ensemble.kernels.marks import draw_excess, draw_near, draw_place, pick
from ensemble.kernels.omori import omori_integral, omori_quantile, omori_wait
from ensemble.kernels.queue import pop, push
from ensemble.kernels.sequences import follows
from ensemble.kernels.sphere import is_inside, wrap
from ensemble.kernels.triggering import ALPHA, FADE, FLOOR, GAMMA, GAUSSIAN, LOG_D, LOG_K, MORE_K, RHO, decay_of

BACKGROUND, DIRECT, LATER = 0, 1, 2
"""An event's origin: spontaneous, triggered by an observed event, or triggered by a simulated one."""

SHAPE = 5.0
"""Of the gamma factor, with mean 1, that each catalog draws for the direct aftershocks of each ongoing sequence."""

TIME, LONGITUDE, LATITUDE, DEPTH, EXCESS, ORIGIN, _KIND, _AREA, _AMPLITUDE, _FADED = range(10)
HORIZON, WEST, SPAN, STEP, MEMORY, SEQUENCES, ONLY_SMALLER = range(7)
_PROPOSAL, _PAUSE, _OBSERVED = -1.0, -2.0, -3.0  # labels in the queue, beside the rows of simulated parents
_PATIENCE = 10  # proposals allowed per event of the cap, so that hopeless thinning also ends
_OLD = 20.0  # windows; the series is then good to 1e-9
_FADED_OUT = 30.0  # time scales of the taper

Decay = tuple[float, float, float, float]
Setting = tuple[Floats, Floats, Ints, Floats, Floats, Floats, Floats, Floats, Floats]
"""What is the same for every set of parameters, as a plain tuple because numba is slow to take a named one:

rules       the numbers HORIZON ... ONLY_SMALLER; SPAN and STEP are for `draw_excess`
history     `triggering`'s sources that act at time 0, the issue time
ongoing     for each of the last so many of them, its sequence, counted from 1; or 0
recent      rows of (time, longitude, latitude): the observed events that can put a new one in a sequence
background  the mixture of `draw_place`
edges       the region; without any there is no space, and places are NaN
depths      equally likely layers' edges, in the units of D; without any there is no depth
events, queue   from `workspace`
"""


def workspace(cap: int) -> tuple[Floats, Floats]:
    """Room for one catalog, which stops when it is full, and for its queue."""
    return np.empty((cap, _FADED + 1)), np.empty(((_PATIENCE + 1) * cap + 2, 2))


@kernel
def simulate(
    law: Floats,
    rate: float,
    beta: float,
    strain: tuple[Floats, Floats],
    setting: Setting,
    catalogs: int,
    rng: np.random.Generator,
) -> tuple[Floats, Ints, Ints]:
    """Simulate catalogs for one set of parameters, with background proposed at `rate` a day times the strain's s.

    `strain` is the field and shape of `loading`. Returns the events (event, TIME ... ORIGIN), each catalog's
    number of them, and whether it was capped.
    """
    rules, history, ongoing, _, _, _, _, events, _ = setting
    window = min(rules[HORIZON], _FADED_OUT / law[FADE])
    weights = _history_weights(law, history, window)
    decays = _decay(law, 0.0, min(window, rules[MEMORY])), _decay(law, 1.0, min(window, rules[MEMORY]))
    direct, most = weights[-1] if len(weights) else 0.0, _PATIENCE * len(events)
    made, total = np.empty((16 * catalogs, ORIGIN + 1)), 0
    sizes, capped = np.zeros(catalogs, np.int64), np.zeros(catalogs, np.int64)
    factors = np.ones(1 + (ongoing.max() if len(ongoing) else 0))
    for n in range(catalogs):
        top = _draw_factors(factors, rng)
        proposed = min(most + 1, rng.poisson(top * direct)) if top * direct < 2 * most + 100 else most + 1
        sizes[n], capped[n] = _run(law, rate, beta, strain, setting, weights, factors, window, decays, proposed, rng)
        capped[n] |= proposed > most
        made = _append(made, total, events, sizes[n])
        total += sizes[n]
    return made[:total], sizes, capped


@kernel
def _draw_factors(factors: Floats, rng: np.random.Generator) -> float:
    """Returns the largest, and leaves each as a share of it. That of sources in no sequence comes first, and is 1."""
    top = factors[0] = 1.0
    for n in range(1, len(factors)):
        factors[n] = rng.standard_gamma(SHAPE) / SHAPE
        top = max(top, factors[n])
    for n in range(len(factors)):
        factors[n] /= top
    return top


@borrowing
def _run(
    law: Floats,
    rate: float,
    beta: float,
    strain: tuple[Floats, Floats],
    setting: Setting,
    weights: Floats,
    factors: Floats,
    window: float,
    decays: tuple[Decay, Decay],
    proposed: int,
    rng: np.random.Generator,
) -> tuple[int, bool]:
    """One catalog, into `events`. Returns its length, and whether it was stopped."""
    rules, history, ongoing, recent, background, edges, depths, events, queue = setting
    field, shape = strain
    fade, rho, strained = law[FADE], 0.0 if law[GAUSSIAN] else law[RHO], field.shape[1] > 0
    for cell in range(field.shape[1]):
        field[RELEASED, cell] = 0.0
    waiting, used = push(queue, 0, 0.0, _PAUSE), 0
    for _ in range(proposed):
        j = pick(weights, rng.random())
        labelled = j - len(weights) + len(ongoing)
        if len(factors) > 1 and rng.random() >= factors[ongoing[labelled] if labelled >= 0 else 0]:
            continue
        age, (c, p, _, _) = -history[source.TIME, j], decays[int(history[source.KIND, j])]
        wait = omori_quantile(age, min(window, history[source.OFF, j] - age), rng.random(), c, p)
        waiting = push(queue, waiting, wait, _OBSERVED - j)
    for _ in range(_PATIENCE * len(events) + 1):
        time, label = queue[0, 0], queue[0, 1]
        if time >= rules[HORIZON] or used == len(events):
            break
        waiting = pop(queue, waiting)
        longitude = latitude = depth = math.nan
        if _OBSERVED < label < 0:
            origin, size, level = BACKGROUND, math.inf, math.nan
            if label == _PROPOSAL:
                level = accept(field, time, rng) if strained else rng.random()
            if strained:
                later, real = propose(field, shape, rate, time, rng)
            else:
                later, real = time + rng.standard_exponential() / rate, True
            waiting = push(queue, waiting, later, _PROPOSAL if real else _PAUSE)
            if math.isnan(level):
                continue
            if len(edges):
                longitude, latitude = draw_place(background, level, rng)
            if len(depths):
                layer = int(rng.random() * (len(depths) - 1))
                depth = depths[layer] + rng.random() * (depths[layer + 1] - depths[layer])
        else:
            if label >= 0:
                j, origin = int(label), LATER
                x, y, z = events[j, LONGITUDE], events[j, LATITUDE], events[j, DEPTH]
                size = reach = events[j, EXCESS]
                faded, events[j, _FADED] = fade * (time - events[j, _FADED]), time
                events[j, _AMPLITUDE] *= math.exp(-faded)
                waiting = _queue_next(queue, waiting, events, j, decays[int(events[j, _KIND])], rng)
            else:
                j, origin, faded = int(_OBSERVED - label), DIRECT, fade * time
                x, y, z = history[source.LONGITUDE, j], history[source.LATITUDE, j], history[source.Z, j]
                size, reach = history[source.EXCESS, j], history[source.REACH, j]
            if faded > 0 and rng.standard_exponential() < faded:
                continue
            if len(edges):
                width2 = law[FLOOR] + math.exp(law[LOG_D] + law[GAMMA] * reach)
                longitude, latitude = draw_near(x, y, width2, rho, rng)
                if len(depths):
                    depth = z + math.sqrt(width2 / 2) * rng.standard_normal()
        if len(edges):
            longitude = wrap(longitude, rules[WEST])
            if not is_inside(edges, longitude, latitude) or (len(depths) and not depths[0] <= depth <= depths[-1]):
                continue
        excess = draw_excess(beta, rules[SPAN], rules[STEP], rng)
        if rules[ONLY_SMALLER] and excess > size - 1e-9:
            continue
        kind = 0
        if rules[SEQUENCES]:
            kind = int(
                follows(events, used, time, longitude, latitude)
                or follows(recent, len(recent), time, longitude, latitude)
            )
        if strained:
            release(field, shape, longitude, latitude, excess)
        events[used, TIME], events[used, LONGITUDE], events[used, LATITUDE] = time, longitude, latitude
        events[used, DEPTH], events[used, EXCESS], events[used, ORIGIN] = depth, excess, origin
        events[used, _KIND], events[used, _AREA], events[used, _FADED] = kind, 0.0, time
        events[used, _AMPLITUDE] = math.exp(decays[kind][2] + law[ALPHA] * excess)
        waiting = _queue_next(queue, waiting, events, used, decays[kind], rng)
        used += 1
    return used, queue[0, 0] < rules[HORIZON]


@borrowing
def _decay(law: Floats, kind: float, longest: float) -> Decay:
    """c, p, log k and the decay's integral up to the longest lag; the last two in units of c^(1 - p)."""
    c, p = decay_of(law, kind)
    log_unit = (1 - p) * (law[source.LOG_C] + kind * law[source.MORE_C])
    return c, p, law[LOG_K] + kind * law[MORE_K] + log_unit, omori_integral(0.0, longest, c, p) * math.exp(-log_unit)


@borrowing
def _queue_next(
    queue: Floats,
    waiting: int,
    events: Floats,
    parent: int,
    decay: Decay,
    rng: np.random.Generator,
) -> int:
    """A parent's aftershocks are a unit Poisson process in its productivity times the decay's integral."""
    c, p, _, whole_area = decay
    events[parent, _AREA] += rng.standard_exponential() / events[parent, _AMPLITUDE]
    if not events[parent, _AREA] < whole_area:
        return waiting
    return push(queue, waiting, events[parent, TIME] + omori_wait(0.0, events[parent, _AREA], c, p), float(parent))


@inline
def _append(made: Floats, total: int, events: Floats, used: int) -> Floats:
    if total + used > len(made):
        made = np.concatenate((made, np.empty((total + used, ORIGIN + 1))))
    for n in range(used):
        for field in range(ORIGIN + 1):
            made[total + n, field] = events[n, field]
    return made


@kernel
def _history_weights(law: Floats, history: Floats, window: float) -> Floats:
    """Running total of the aftershocks proposed for each observed source, with its taper as of time 0."""
    time, excess, kind = history[source.TIME], history[source.EXCESS], history[source.KIND]
    weight, off = history[source.WEIGHT], history[source.OFF]
    log_k, alpha, more_k, fade = law[LOG_K], law[ALPHA], law[MORE_K], law[FADE]
    (c, p), (other_c, other_p) = decay_of(law, 0.0), decay_of(law, 1.0)
    weights, ratio = np.empty(len(time)), np.empty(len(time))
    # This is productivity times omori_integral, one exp or log to a loop so that the loops run at full speed.
    for j in range(len(time)):
        age = (other_c if kind[j] else c) - time[j]
        ratio[j] = min(window, off[j] + time[j]) / age
        weights[j] = (1 - (other_p if kind[j] else p)) * log(age)
    for j in range(len(time)):
        weights[j] = weight[j] * exp(log_k + alpha * excess[j] + more_k * kind[j] + fade * time[j] + weights[j])
    # What is left is the integral of (1 + u)^-p up to the ratio. For old sources a few terms of its series do.
    old = np.searchsorted(time, -_OLD * window * max(1.0, p, other_p))
    for j in range(old):
        x, q = ratio[j], other_p if kind[j] else p
        tail = 1 - (q + 3) * (1 / 5) * x * (1 - (q + 4) * (1 / 6) * x * (1 - (q + 5) * (1 / 7) * x))
        weights[j] *= x * (1 - q * 0.5 * x * (1 - (q + 1) * (1 / 3) * x * (1 - (q + 2) * 0.25 * x * tail)))
    for j in range(np.uint64(old), np.uint64(len(time))):
        span = log(1 + ratio[j])
        weights[j] *= span * exprel((1 - (other_p if kind[j] else p)) * span)
    total = 0.0
    for j in range(len(time)):
        total += weights[j]
        weights[j] = total
    return weights
