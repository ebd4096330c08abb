"""What a fitted triggering model says of the future: catalogs, expected numbers by cell, and rates."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ensemble.catalog.region import KM_PER_DEGREE, Grid
from ensemble.core.batch import Batch
from ensemble.core.model import Rates
from ensemble.inference.parameters import Values
from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.jit import Floats
from ensemble.kernels.smoothing import spread_gaussians, spread_over_cells
from ensemble.kernels.triggering import (
    AMPLITUDE,
    EXCESS,
    FLOOR,
    GAMMA,
    GAUSSIAN,
    LATITUDE,
    LOG_D,
    LOG_K,
    LONGITUDE,
    REACH,
    RHO,
    SHARE,
    TIME,
    WEIGHT,
    regional_rates,
)
from ensemble.models.cascades import Cascades, Draw
from ensemble.models.triggered.gridded import boxes
from ensemble.models.triggered.likelihood import Pairs
from ensemble.models.triggered.sources import acting
from ensemble.models.triggered.strain import OFFSET
from ensemble.models.triggered.windows import Windows

if TYPE_CHECKING:
    from ensemble.models.triggered.model import Triggered

_MINOR = 5e-4  # share of the aftershocks


def simulate(
    model: "Triggered", draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
) -> Iterator[Batch]:
    history, strain, depths = model.history, model.strain, model.history.space.depths
    proposals: dict[str, tuple[Floats, float]] = {}

    def draw(values: Values, catalogs: int) -> Draw:
        law, background = model.coefficients.law_of_draw(values), model.background.given(values)
        if depths is not None:
            law[LOG_K] += (math.log(math.pi) + law[LOG_D]) / 2  # the Gaussian's integral over depth
        if strain is None:
            return Draw(law, values, catalogs, background.proposals)
        if background is not model.background or not proposals:
            proposals["now"] = boxes(strain.fine, background.in_cells(strain.fine), strain.order)
        loading = strain.loading(values, model.spontaneous.steps, proposals["now"][0][0])
        return Draw(law, values, catalogs, proposals["now"], loading)

    active = acting(history.sources, model.observations.duration)
    sources = np.ascontiguousarray(history.sources[:, active])
    sources[TIME] -= model.observations.duration
    sources[WEIGHT] *= model.ongoing.by_source[active]
    cascades = Cascades(
        model.observations,
        model.sizes,
        sources,
        np.trim_zeros(model.ongoing.label[active], "f"),
        memory=history.memory,
        sequences=history.sequences,
        only_smaller=history.only_smaller,
        depths=np.empty(0) if depths is None else depths,
    )
    return cascades.run((draw(*each) for each in draws), horizon, cap, rng)


def first_generation(model: "Triggered", draws: Sequence[Values], horizons: Floats, grid: Grid) -> Floats:
    now = model.observations.duration
    mass = aftershocks_in_cells(
        model, draws, np.full(len(horizons), now), now + horizons, grid, model.ongoing.by_source
    )
    if model.strain is None:
        mean = {name: float(np.mean([values[name] for values in draws])) for name in draws[0]}
        mass += mean["mu"] * horizons[:, None, None] * model.background.given(mean).in_cells(grid)
    return mass


def aftershocks_in_cells(
    model: "Triggered", draws: Sequence[Values], start: Floats, stop: Floats, grid: Grid, factor: Floats | float = 1.0
) -> Floats:
    """Expected direct aftershocks of observed events, by time window and cell, averaged over draws.

    A source's number of aftershocks is averaged over all the draws. Its spatial density is averaged over as many
    of them as its share of the aftershocks deserves.
    """
    sources, laws = model.history.sources, np.array([model.law(values) for values in draws])
    every, expected = np.arange(sources.shape[1]), np.zeros((sources.shape[1], len(start)))
    windows = (Windows.of(sources, every, a, b, factor * np.ones(len(every))) for a, b in zip(start, stop, strict=True))
    sizes = [model.source_sizes(law, values, anywhere=True)[0] for law, values in zip(laws, draws, strict=True)]
    for column, window in enumerate(windows):
        for law, size in zip(laws, sizes, strict=True):
            expected[:, column] += window.by_source(law, sources, size).clip(0) / len(laws)
    share = (expected / expected.sum(axis=0).clip(1e-300)).max(axis=1)
    copies = np.ceil(share * 8 * len(laws)).clip(0, len(laws)).astype(int)
    source = every.repeat(copies)
    law = laws[np.arange(len(source)) % len(laws)].T
    width2 = law[FLOOR] + exps(law[LOG_D] + law[GAMMA] * sources[REACH, source])
    table = np.column_stack([sources[LONGITUDE, source], sources[LATITUDE, source], width2, law[RHO]])
    weight = expected[source] / copies[source, None]
    if laws[0, GAUSSIAN]:
        return spread_gaussians(table, weight, grid.east, grid.north) * grid.coverage
    minor = share[source] < _MINOR
    merged = _merge(table[minor], weight[minor], grid)
    table, weight = np.vstack([table[~minor], merged[0]]), np.vstack([weight[~minor], merged[1]])
    return spread_over_cells(table, weight, grid.east, grid.north) * grid.coverage


def _merge(table: Floats, weight: Floats, grid: Grid) -> tuple[Floats, Floats]:
    """Sources of like spread in one cell, as one at their centre."""
    key = grid.locate(table[:, 0], table[:, 1]) * 100 + (logs(table[:, 2].copy()) // 2).clip(-49, 49)
    group, size = np.unique(key, return_inverse=True)[1], weight.sum(axis=1)
    total = np.bincount(group, size)
    mean = np.array([np.bincount(group, size * column) / total for column in table.T]).T
    # Their scatter about the centre widens the merged density, as it would a Gaussian.
    scatter = ((table[:, :2] - mean[group, :2]) ** 2).sum(axis=1) * KM_PER_DEGREE**2
    mean[:, 2] += np.bincount(group, size * scatter) / total / 4
    return mean, np.array([np.bincount(group, column) for column in weight.T], np.float64).T


def rates(model: "Triggered", values: Values, since: float) -> Rates:
    """At the events of a model that has been advanced beyond `since`, by the full sums."""
    history, observations, law = model.history, model.observations, model.law(values)
    first = int(np.searchsorted(observations.time, since))
    events, time = observations.events.take(slice(first, None)), observations.time[first:]
    at, middle = history.detection.pieces(since, observations.duration, time)
    event = np.searchsorted(at, time)

    sizes = model.source_sizes(law, values)[0]
    regional, integral = regional_rates(law, history.sources, sizes[AMPLITUDE] * sizes[SHARE], at)
    sources, targets = history.sources.copy(), history.targets(first)
    if history.only_smaller:  # these rates are of any magnitude
        sources[WEIGHT], targets[EXCESS] = sources[WEIGHT] * model.smaller_shares(values)[0], -np.inf
    pairs = Pairs(sources, targets, Windows(()))
    local = pairs.rates(pairs.sums(law, slopes=False)) * history.space.per_km(events.latitude)

    background = model.background.given(values)
    density = background.at(events.longitude, events.latitude) * history.space.depth_density(events.depth)
    whole, between = np.ones(len(time)), np.diff(at)
    if model.strain is not None:
        chance = model.strain.coarse(background.in_cells(model.strain.fine))
        factor, days = strain_through(model, values, at)
        density = density * factor[event, model.strain.grid.locate(events.longitude, events.latitude)]
        whole, between = (factor * chance).sum(axis=1)[event], (days * chance).sum(axis=1)

    share, mu = history.detection.share(time), values["mu"]
    total = np.append(0.0, np.cumsum((np.diff(integral) + mu * between) * history.detection.share(middle)))
    return Rates(share * (mu * whole + regional[event]), total[np.append(event, -1)], share * (mu * density + local))


def strain_through(model: "Triggered", values: Values, at: Floats) -> tuple[Floats, Floats]:
    """s in each cell just before the ascending times `at`; and its integral between them, if no event is."""
    assert model.strain is not None
    steps = model.strain.steps(model.history.detection, at[0], at)
    path = model.strain.path(values, steps, np.searchsorted(steps.time, at))
    factor = exps((path.frames + values[OFFSET.name]).ravel()).reshape(path.frames.shape)
    rise = (np.diff(at)[:, None] * path.growth).clip(1e-300)
    mean = np.where(rise < 1e-5, 1 - rise / 2, (1 - exps(-rise.ravel()).reshape(rise.shape)) / rise)
    return factor, factor[1:] * mean * np.diff(at)[:, None]
