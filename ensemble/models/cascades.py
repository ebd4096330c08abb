"""Simulation for every model that is a background plus aftershocks of aftershocks."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.catalog.region import KM_PER_DEGREE
from ensemble.core.batch import Batch
from ensemble.core.gutenberg_richter import LN10, GutenbergRichter
from ensemble.inference.parameters import Values
from ensemble.kernels import cascade, loading, sequences, triggering
from ensemble.kernels.jit import Floats, Ints
from ensemble.models.background import Background
from ensemble.models.triggered.sources import point_sources

NO_TRIGGERING = np.zeros(triggering.GAUSSIAN + 1)
"""A law under which nothing has aftershocks."""
NO_TRIGGERING[[triggering.LOG_K, triggering.P, triggering.RHO]] = triggering.NOTHING, 1.0, 1.0
NO_STRAIN = np.empty((loading.FIELD_ROWS, 0)), np.empty(0)

_BATCH = 30_000  # events gathered before they are handed on; these stay in the processor's cache


class Draw(NamedTuple):
    """So many catalogs under one set of parameters."""

    law: Floats
    values: Values
    """With `mu`, and `b_value` if there are magnitudes."""
    catalogs: int
    proposals: tuple[Floats, float]
    """As `Background.proposals`."""
    strain: tuple[Floats, Floats] = NO_STRAIN


@dataclass(frozen=True, eq=False)
class Cascades:
    """Continuations of a catalog. The fields are those of `kernels.cascade.Setting`."""

    observations: Observations
    magnitudes: GutenbergRichter | None
    history: Floats
    ongoing: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    placed: bool = True
    memory: float = math.inf
    sequences: bool = False
    only_smaller: bool = False
    depths: Floats = field(default_factory=lambda: np.empty(0))

    def run(self, draws: Iterable[Draw], horizon: float, cap: int, rng: np.random.Generator) -> Iterator[Batch]:
        observations, region = self.observations, self.observations.region if self.placed else None
        edges, west = (region.edges, region.bounds[0]) if region else (np.empty((0, 4)), 0.0)
        sizes = (self.magnitudes.span, self.magnitudes.step) if self.magnitudes else (1.0, 0.0)
        rules = np.array([horizon, west, *sizes, self.memory, self.sequences, self.only_smaller], float)
        past = np.column_stack(
            [observations.time - observations.duration, observations.events.longitude, observations.events.latitude]
        )
        recent, room = past[past[:, 0] > -sequences.WITHIN_DAYS], cascade.workspace(cap)
        gathered, size = [], 0
        for law, values, catalogs, (mixture, surplus), strain in draws:
            setting = rules, self.history, self.ongoing, recent, mixture, edges, self.depths, *room
            rate, beta = values["mu"] * surplus, values.get("b_value", 1.0) * LN10
            gathered.append(cascade.simulate(law, rate, beta, strain, setting, catalogs, rng))
            size += len(gathered[-1][0])
            if size > _BATCH:
                yield self._batch(gathered)
                gathered, size = [], 0
        if gathered:
            yield self._batch(gathered)

    def _batch(self, gathered: list[tuple[Floats, np.ndarray, np.ndarray]]) -> Batch:
        events, sizes, capped = map(np.concatenate, zip(*gathered, strict=True))
        time, longitude, latitude, depth, excess, origin = np.ascontiguousarray(events.T)
        magnitude = np.round(self.observations.min_magnitude + excess, 9)
        depth = depth * KM_PER_DEGREE if len(self.depths) else None
        return Batch(sizes, capped.astype(bool), time, longitude, latitude, magnitude, origin.astype(np.int8), depth)


def simulate_cascades(
    observations: Observations,
    background: Background | None,
    magnitudes: GutenbergRichter | None,
    draws: Iterable[tuple[Floats, Values, int]],
    horizon: float,
    cap: int,
    rng: np.random.Generator,
) -> Iterator[Batch]:
    """For each (law, values, number), so many continuations, with every event a plain point source.

    Without a background there is no space.
    """
    history = point_sources(observations, np.zeros((3, len(observations.events))))
    history[triggering.TIME] -= observations.duration
    proposals = background.proposals if background else (np.empty((5, 0)), 1.0)
    cascades = Cascades(observations, magnitudes, history, placed=background is not None)
    return cascades.run((Draw(*draw, proposals) for draw in draws), horizon, cap, rng)
