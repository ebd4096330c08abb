"""Simulation for every model that is a background plus aftershocks of aftershocks."""

from collections.abc import Iterable, Iterator

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.inference.parameters import Values
from ensemble.kernels import cascade
from ensemble.kernels.jit import Floats
from ensemble.models.background import Background
from ensemble.models.base import Batch
from ensemble.models.gutenberg_richter import LN10, GutenbergRichter

NO_TRIGGERING = np.array([-np.inf, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 0.0])
"""A law under which nothing has aftershocks."""

_BATCH = 30_000  # events gathered before they are handed on; these stay in the processor's cache


def simulate_cascades(
    observations: Observations,
    background: Background | None,
    magnitudes: GutenbergRichter | None,
    draws: Iterable[tuple[Floats, Values, int]],
    horizon: float,
    cap: int,
    rng: np.random.Generator,
) -> Iterator[Batch]:
    """For each (triggering law, values with `mu` and `b_value`, number), so many continuations of the catalog.

    Without a background there is no space.
    """
    events = observations.events
    history = np.array([observations.time - observations.duration, events.longitude, events.latitude])
    history = np.vstack([history, np.nan_to_num(observations.excess)])
    mixture, surplus = background.proposals if background else (np.empty((5, 0)), 1.0)
    edges, west = (background.region.edges, background.region.bounds[0]) if background else (np.empty((0, 4)), 0.0)
    span, step = (magnitudes.span, magnitudes.step) if magnitudes else (1.0, 0.0)
    room = cascade.workspace(cap)
    setting = (history, mixture, edges, float(west), float(span), float(step), horizon, *room)
    gathered, size = [], 0
    for law, values, catalogs in draws:
        rate, beta = values["mu"] * surplus, values.get("b_value", 1.0) * LN10
        gathered.append(cascade.simulate(law, rate, beta, setting, catalogs, rng))
        size += len(gathered[-1][0])
        if size > _BATCH:
            yield _batch(gathered, observations.min_magnitude)
            gathered, size = [], 0
    if gathered:
        yield _batch(gathered, observations.min_magnitude)


def _batch(gathered: list[tuple[Floats, np.ndarray, np.ndarray]], threshold: float) -> Batch:
    events, sizes, capped = map(np.concatenate, zip(*gathered, strict=True))
    time, longitude, latitude, excess, origin = np.ascontiguousarray(events.T)
    magnitude = np.round(threshold + excess, 9)
    return Batch(sizes, capped.astype(bool), time, longitude, latitude, magnitude, origin.astype(np.int8))
