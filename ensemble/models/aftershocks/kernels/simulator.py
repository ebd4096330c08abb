"""Catalogs that continue a sequence.

Times and magnitudes come first, generation by generation. Places follow in the order of time, because the mainshock's
direct aftershocks gather round all earlier epicentres.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.core.batch import BACKGROUND, DIRECT, LATER
from ensemble.core.gutenberg_richter import LN10
from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Bools, Floats, Ints, borrowing, inline, kernel, piece
from ensemble.kernels.triggering_law import omori_integral, omori_quantile
from ensemble.models.aftershocks.kernels.likelihood import direct_scale
from ensemble.models.aftershocks.kernels.magnitudes import MagnitudeBins, bin_of, fill_rates, reference_magnitude_of
from ensemble.models.aftershocks.kernels.plane import (
    SCATTERS,
    UNIFORM_EVENTS,
    Ellipse,
    blurred,
    on_ellipse,
    own_spread,
    pair_spread,
    rupture_of,
    scatter_mixture,
    squared_error,
)
from ensemble.models.aftershocks.kernels.records import CLOUD_MEMORY_DAYS, Constants, Events, Parameters
from ensemble.models.aftershocks.kernels.tables import secondary_scale

_NO_PARENT, _MAINSHOCK = -2, -1
_MOST_TRIES = 1000  # at a place within the area


class Workspace(NamedTuple):
    """The observed events, and after them those of the catalog that is being made."""

    time: Floats
    magnitude: Floats
    error: Floats
    parent: Ints
    x: Floats
    y: Floats
    spread: Floats


class Simulated(NamedTuple):
    """Catalogs laid end to end, each in the order of time."""

    sizes: Ints
    capped: Bools
    time: Floats
    x: Floats
    y: Floats
    magnitude: Floats
    origin: np.ndarray


@kernel
def workspace_for(events: Events, constants: Constants, cap: int) -> Workspace:
    size = len(events.time) + cap
    time, magnitude, x, y, spread = np.empty(size), np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    error = np.empty(size)
    for j in range(len(events.time)):
        error[j] = squared_error(events.magnitude[j], reference_magnitude_of(events.threshold), constants)
        time[j], magnitude[j], x[j], y[j] = events.time[j], events.magnitude[j], events.x[j], events.y[j]
        spread[j] = own_spread(magnitude[j], constants)
    return Workspace(time, magnitude, error, np.empty(size, np.int64), x, y, spread)


@borrowing
def _poisson(mean: float, most: int, rng: np.random.Generator) -> int:
    """A Poisson number, but no more than `most`."""
    count, elapsed = 0, rng.standard_exponential()
    while elapsed < mean and count < most:
        count += 1
        elapsed += rng.standard_exponential()
    return count


@borrowing
def _in_unit_disc(rng: np.random.Generator) -> tuple[float, float, float]:
    """A uniform place, and its squared distance, which is uniform too."""
    while True:
        u, v = 2 * rng.random() - 1, 2 * rng.random() - 1
        if 0 < u * u + v * v < 1:
            return u, v, u * u + v * v


@borrowing
def _near(x: float, y: float, spread: float, radius: float, rng: np.random.Generator) -> tuple[float, float]:
    for _ in range(_MOST_TRIES):
        u, v, share = _in_unit_disc(rng)
        stretch = math.sqrt(spread / (1 - share))
        if (x + stretch * u) ** 2 + (y + stretch * v) ** 2 < radius * radius:
            return x + stretch * u, y + stretch * v
    return 0.0, 0.0


@borrowing
def _in_ellipse(ellipse: Ellipse, radius: float, rng: np.random.Generator) -> tuple[float, float]:
    for _ in range(_MOST_TRIES):
        u, v, share = _in_unit_disc(rng)
        stretch = math.sqrt((1 / math.sqrt(1 - share) - 1) / share)
        x, y = on_ellipse(stretch * u, stretch * v, ellipse)
        if (ellipse.x + x) ** 2 + (ellipse.y + y) ** 2 < radius * radius:
            return ellipse.x + x, ellipse.y + y
    return 0.0, 0.0


@inline
def source_weight(in_bin: int, bins: MagnitudeBins, parameters: Parameters) -> float:
    return bins.weight[in_bin] * (parameters.major_factor if in_bin >= bins.first_major else 1.0)


class _Generator(NamedTuple):
    """What one draw of the parameters makes of the observed events."""

    start: float
    stop: float
    direct: float
    background: float
    """Expected numbers."""
    sources: Floats
    """The expected direct aftershocks of the observed events, summed up to each."""
    k: float
    rates: Floats
    """The probability of each bin of magnitude."""


@piece
def _prepare(
    parameters: Parameters, events: Events, constants: Constants, bins: MagnitudeBins, horizon: float, drift: float
) -> _Generator:
    start, stop = events.duration - parameters.lag, events.duration + horizon
    rates = np.empty(len(bins.magnitude))
    sums = fill_rates(rates, bins, parameters)
    for n in range(len(rates)):
        rates[n] /= sums.total
    k = sums.total * sums.k * secondary_scale(constants)
    sources = np.empty(len(events.time))
    for j in range(len(sources)):
        first, last = max(0.0, start - events.time[j]), stop - events.time[j]
        sources[j] = omori_integral(first, last, constants.secondary_c, constants.secondary_p)
    total = 0.0
    for j in range(len(sources)):
        total += drift * k * sources[j] * source_weight(bin_of(events.magnitude[j], bins), bins, parameters)
        sources[j] = total
    direct = direct_scale(parameters, events, constants) * omori_integral(start, stop, constants.c, parameters.p)
    return _Generator(
        start, stop, sums.total * drift * direct, sums.total * parameters.mu * (stop - start), sources, k, rates
    )


@piece
def _branch(
    work: Workspace,
    generator: _Generator,
    parameters: Parameters,
    events: Events,
    constants: Constants,
    bins: MagnitudeBins,
    rng: np.random.Generator,
) -> tuple[int, bool]:
    """Times, magnitudes and parents. Returns the end of the catalog in the workspace, and whether it was capped."""
    time, parent, sources, rates = work.time, work.parent, generator.sources, generator.rates
    start, stop, c, p = generator.start, generator.stop, constants.secondary_c, constants.secondary_p
    observed, room = len(events.time), len(time)
    from_sources = sources[-1] if observed else 0.0
    first_generation = generator.direct + generator.background + from_sources
    wanted = observed + _poisson(first_generation, room, rng)
    end = min(wanted, room)
    for j in range(observed, end):
        pick = rng.random() * first_generation
        if pick < from_sources:
            source = parent[j] = min(int(np.searchsorted(sources, pick, side="right")), observed - 1)
            first, last = max(0.0, start - time[source]), stop - time[source]
            time[j] = time[source] + omori_quantile(rng.random(), first, last, c, p)
        elif pick < from_sources + generator.background:
            parent[j], time[j] = _NO_PARENT, start + rng.random() * (stop - start)
        else:
            parent[j], time[j] = _MAINSHOCK, omori_quantile(rng.random(), start, stop, constants.c, parameters.p)
    j = observed
    while j < end:
        pick, in_bin = rng.random() - rates[0], 0
        while pick >= 0 and in_bin < len(rates) - 1:
            in_bin += 1
            pick -= rates[in_bin]
        work.magnitude[j] = _within_bin(bins.magnitude[in_bin], -pick / rates[in_bin], bins.width, events.step)
        left = max(0.0, stop - time[j])
        productivity = generator.k * source_weight(in_bin, bins, parameters)
        children = _poisson(productivity * omori_integral(0.0, left, c, p), room - end + 1, rng)
        wanted += children
        for _ in range(min(children, room - end)):
            parent[end], time[end] = j, time[j] + omori_quantile(rng.random(), 0.0, left, c, p)
            end += 1
        j += 1
    return end, wanted > room


@inline
def _within_bin(least: float, uniform: float, width: float, step: float) -> float:
    """On the catalog's own grid, with b = 1 within the bin."""
    excess = 0.0
    if step < width:
        excess = -log(1 - min(max(uniform, 0.0), 1 - 1e-12) * (1 - exp(-LN10 * width))) / LN10
        excess = step * math.floor(excess / step) if step else excess
    return math.floor((least + excess) * 1e9 + 0.5) / 1e9


@piece
def _locate(
    work: Workspace, order: Ints, parameters: Parameters, events: Events, constants: Constants, rng: np.random.Generator
) -> None:
    """`order` lists the simulated events by time, counted from the first of them."""
    observed, radius, rupture = len(events.time), events.radius, rupture_of(parameters)
    remembered = observed - int(np.searchsorted(events.time, -CLOUD_MEMORY_DAYS, side="right"))
    reference_magnitude, blur = reference_magnitude_of(events.threshold), (constants.blur * parameters.scatter) ** 2
    node, upper = scatter_mixture(parameters.scatter)
    x, y = work.x, work.y
    for earlier in range(len(order)):
        j = observed + order[earlier]
        work.spread[j] = own_spread(work.magnitude[j], constants)
        work.error[j] = squared_error(work.magnitude[j], reference_magnitude, constants)
        near = work.parent[j]
        if near == _MAINSHOCK:
            pick = int(rng.random() * (constants.concentration + remembered + earlier))
            if pick < remembered:
                near = observed - 1 - pick
            elif pick < remembered + earlier:
                near = observed + order[pick - remembered]
        if near >= 0:
            scatter = SCATTERS[node + 1 if rng.random() < upper else node]
            spread = pair_spread(scatter, work.error[near], work.error[j], work.spread[near])
            x[j], y[j] = _near(x[near], y[near], spread, radius, rng)
        elif near == _MAINSHOCK:
            x[j], y[j] = _in_ellipse(blurred(rupture, blur * work.error[j]), radius, rng)
        else:
            pick = int(rng.random() * (UNIFORM_EVENTS + len(events.background_x)))
            if pick < len(events.background_x):
                source_x, source_y = events.background_x[pick], events.background_y[pick]
                x[j], y[j] = _near(source_x, source_y, events.background_width**2, radius, rng)
            else:
                u, v, _ = _in_unit_disc(rng)
                x[j], y[j] = radius * u, radius * v


@kernel
def time_order(time: Floats) -> Ints:
    """A stable sort, so that a parent comes before a child of the same instant: a merge of ever longer runs."""
    count = len(time)
    order, merged = np.arange(count), np.empty(count, np.int64)
    run = 1
    while run < count:
        for first in range(0, count, 2 * run):
            left, middle = first, min(first + run, count)
            right, last = middle, min(first + 2 * run, count)
            for n in range(first, last):
                from_left = right >= last or (left < middle and time[order[left]] <= time[order[right]])
                merged[n] = order[left] if from_left else order[right]
                left += from_left
                right += not from_left
        order, merged = merged, order
        run *= 2
    return order


@kernel
def simulate(
    parameters: Parameters,
    events: Events,
    constants: Constants,
    bins: MagnitudeBins,
    horizon: float,
    drift: float,
    catalogs: int,
    work: Workspace,
    out: Simulated,
    full: int,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Up to so many catalogs, into `out`, until they hold `full` events. Returns the numbers of catalogs and events.

    Their times are days after the end of the data, and negative for the events that a lagging file lacks.
    `drift` is a factor on the direct aftershocks of the mainshock and of the observed events.
    """
    generator = _prepare(parameters, events, constants, bins, horizon, drift)
    observed, made = len(events.time), 0
    for catalog in range(catalogs):
        end, out.capped[catalog] = _branch(work, generator, parameters, events, constants, bins, rng)
        order = time_order(work.time[observed:end])
        _locate(work, order, parameters, events, constants, rng)
        out.sizes[catalog] = len(order)
        for j in order:
            j += observed
            out.time[made], out.magnitude[made] = work.time[j] - events.duration, work.magnitude[j]
            out.x[made], out.y[made] = work.x[j], work.y[j]
            parent = work.parent[j]
            out.origin[made] = BACKGROUND if parent == _NO_PARENT else DIRECT if parent < observed else LATER
            made += 1
        if made >= full:
            return catalog + 1, made
    return catalogs, made
