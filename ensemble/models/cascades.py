"""Simulation for every model that is a background plus aftershocks of aftershocks."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.catalog.region import KM_PER_DEGREE
from ensemble.core.batch import Batch
from ensemble.core.gutenberg_richter import LN10, GutenbergRichter
from ensemble.inference.parameters import Values
from ensemble.kernels import cascade
from ensemble.kernels.cascade import CascadeSetting, CascadeWorkspace, ParameterDraws, SimulatedCatalogs
from ensemble.kernels.coefficients import Coefficients
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.loading import NO_STRAIN, StrainState
from ensemble.kernels.marks import PlaceMixture
from ensemble.kernels.sequences import WITHIN_DAYS
from ensemble.kernels.sources import Sources
from ensemble.models.background import SmoothedBackground
from ensemble.models.point_sources import point_sources

_BATCH = 30_000  # events gathered before they are handed on; these stay in the processor's cache
_DRAWS_PER_CALL = 20  # enough to hide the cost of calling the kernel


class CascadeDraw(NamedTuple):
    """So many catalogs under one set of parameters."""

    coefficients: Coefficients
    values: Values
    """With `mu`, and `b_value` if there are magnitudes."""
    catalogs: int
    history: Sources
    """The observed sources that act at the issue time, which is their time 0."""
    background: PlaceMixture
    strain: StrainState = NO_STRAIN

    def shares_tables_with(self, other: "CascadeDraw") -> bool:
        return self.history is other.history and self.background is other.background and self.strain is other.strain


@dataclass(frozen=True, eq=False)
class CascadeSimulator:
    """Continuations of a catalog. `kernels.cascade.CascadeSetting` describes the fields."""

    observations: Observations
    magnitudes: GutenbergRichter | None
    has_places: bool = True
    ongoing: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    memory: float = math.inf
    sequences: bool = False
    only_smaller: bool = False
    depths: Floats | None = None

    def run(self, draws: Iterable[CascadeDraw], horizon: float, cap: int, rng: np.random.Generator) -> Iterator[Batch]:
        workspace = CascadeWorkspace.for_cap(cap)
        shared = self._setting(horizon)
        gathered: list[SimulatedCatalogs] = []
        room = _BATCH
        for group in _groups(draws):
            first = group[0]
            setting = shared(history=first.history, background=first.background, strain=first.strain)
            table = _table(group)
            next_draw = 0
            while next_draw < len(group):
                made = cascade.simulate(table, next_draw, room, setting, workspace, rng)
                gathered.append(made)
                next_draw = made.next_draw
                room -= len(made.events)
                if room < 0:
                    yield self._batch(gathered)
                    gathered, room = [], _BATCH
        if gathered:
            yield self._batch(gathered)

    def _recent_events(self) -> Floats:
        events = self.observations.events
        time = self.observations.time - self.observations.duration
        recent = time > -WITHIN_DAYS
        return np.column_stack([time[recent], events.longitude[recent], events.latitude[recent]])

    def _setting(self, horizon: float) -> partial[CascadeSetting]:
        """Without the fields that can differ between draws."""
        region = self.observations.region if self.has_places else None
        return partial(
            CascadeSetting,
            horizon=float(horizon),
            ongoing=self.ongoing,
            memory=float(self.memory),
            sequences=self.sequences,
            recent=self._recent_events(),
            edges=region.edges if region else np.empty((0, 4)),
            west=float(region.bounds[0]) if region else 0.0,
            depths=np.empty(0) if self.depths is None else self.depths,
            magnitude_span=float(self.magnitudes.span) if self.magnitudes else 1.0,
            magnitude_step=float(self.magnitudes.step) if self.magnitudes else 0.0,
            only_smaller=self.only_smaller,
        )

    def _batch(self, gathered: Sequence[SimulatedCatalogs]) -> Batch:
        columns = np.ascontiguousarray(np.concatenate([each.events for each in gathered]).T)
        return Batch(
            sizes=np.concatenate([each.sizes for each in gathered]),
            capped=np.concatenate([each.capped for each in gathered]).astype(bool),
            time=columns[cascade.TIME],
            longitude=columns[cascade.LONGITUDE],
            latitude=columns[cascade.LATITUDE],
            magnitude=np.round(self.observations.min_magnitude + columns[cascade.EXCESS], 9),
            origin=columns[cascade.ORIGIN].astype(np.int8),
            depth=None if self.depths is None else columns[cascade.DEPTH] * KM_PER_DEGREE,
        )


def simulate_cascades(
    observations: Observations,
    background: SmoothedBackground | None,
    magnitudes: GutenbergRichter | None,
    draws: Iterable[tuple[Coefficients, Values, int]],
    horizon: float,
    cap: int,
    rng: np.random.Generator,
) -> Iterator[Batch]:
    """For each (coefficients, values, number), so many continuations, with every event a plain point source.

    Without a background there is no space.
    """
    points = point_sources(observations, np.zeros((3, len(observations.events))))
    history = points._replace(time=points.time - observations.duration)
    mixture = background.mixture if background else PlaceMixture()
    simulator = CascadeSimulator(observations, magnitudes, has_places=background is not None)
    return simulator.run((CascadeDraw(*draw, history, mixture) for draw in draws), horizon, cap, rng)


def _groups(draws: Iterable[CascadeDraw]) -> Iterator[list[CascadeDraw]]:
    """Consecutive draws that one call of the kernel can take."""
    group: list[CascadeDraw] = []
    for draw in draws:
        if len(group) == _DRAWS_PER_CALL or (group and not draw.shares_tables_with(group[0])):
            yield group
            group = []
        group.append(draw)
    if group:
        yield group


def _table(draws: Sequence[CascadeDraw]) -> ParameterDraws:
    return ParameterDraws(
        coefficients=np.array([each.coefficients for each in draws], np.float64),
        background_rate=np.array([each.values["mu"] * each.background.draws_per_event for each in draws]),
        beta=np.array([each.values.get("b_value", 1.0) * LN10 for each in draws]),
        catalogs=np.array([each.catalogs for each in draws], np.int64),
    )
