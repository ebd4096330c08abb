"""Simulation for every model that is a background plus aftershocks of aftershocks."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.core.batch import BATCH_EVENTS, Batch
from ensemble.core.gutenberg_richter import LN10, GutenbergRichter
from ensemble.inference.parameters import Values
from ensemble.kernels.drift import Drift, Factor
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.sources import OUTSIDE, Sources
from ensemble.kernels.triggering_law import Coefficients, as_vector
from ensemble.models.point_sources import point_sources
from ensemble.models.simulation import cascade
from ensemble.models.simulation.cascade import CascadeSetting, CascadeWorkspace, ParameterDraws
from ensemble.models.simulation.depths import DepthLaw
from ensemble.models.simulation.direct_aftershocks import SourceGroups
from ensemble.models.simulation.given_background import NOT_GIVEN, GivenBackground
from ensemble.models.simulation.marks import PlaceMixture
from ensemble.models.simulation.raster import RegionRaster
from ensemble.models.simulation.strained_background import NO_STRAIN, StrainState

_DRAWS_PER_CALL = 200  # enough to hide the cost of calling the kernel


class SimulatedBackground(NamedTuple):
    mixture: PlaceMixture
    """Of one or more maps, each an equal part of it."""
    draws_per_event: Floats
    """From each map."""
    strain: StrainState = NO_STRAIN
    given: GivenBackground = NOT_GIVEN
    """If there is one, it has the events themselves. The draw's own background must then be steady."""


class CascadeDraw(NamedTuple):
    """So many catalogs under one set of parameters."""

    coefficients: Coefficients
    values: Values
    """With `mu`, and `b_value` if there are magnitudes."""
    catalogs: int
    history: Sources
    """The observed sources that act at the issue time, which is their time 0."""
    background: SimulatedBackground
    drifts: tuple[Drift, Drift] = Drift(), Drift()
    factors: tuple[Factor, Factor] = Factor(), Factor()
    """These two are of the aftershocks, and of the background."""

    def shares_tables_with(self, other: "CascadeDraw") -> bool:
        own, theirs = self.background, other.background
        is_same = own.mixture is theirs.mixture and own.strain is theirs.strain and own.given is theirs.given
        return is_same and self.history is other.history


@dataclass(frozen=True, eq=False)
class CascadeSimulator:
    """Continuations of a catalog. `models.simulation.cascade.CascadeSetting` describes the fields."""

    observations: Observations
    magnitudes: GutenbergRichter | None
    has_places: bool = True
    memory: float = math.inf
    only_smaller: bool = False
    depths: DepthLaw = field(default_factory=DepthLaw)

    def run(self, draws: Iterable[CascadeDraw], horizon: float, cap: int, rng: np.random.Generator) -> Iterator[Batch]:
        workspace = CascadeWorkspace.for_events(BATCH_EVENTS + BATCH_EVENTS // 10, rng)
        shared = self._setting(horizon, cap)
        sizes, capped, used = [], [], 0
        history = source_groups = None
        for group in _groups(draws):
            first = group[0]
            if history is None or source_groups is None or not _same_but_for_weights(first.history, history):
                source_groups = SourceGroups.of(first.history)
            elif first.history is not history:
                source_groups = source_groups.reweighted(first.history)
            history = first.history
            setting = shared(
                history=history,
                groups=source_groups,
                background=first.background.mixture,
                strain=first.background.strain,
                given=first.background.given,
            )
            table = _table(group)
            while table.catalogs.any():
                made = cascade.simulate(table, setting, workspace, used, BATCH_EVENTS, rng)
                workspace = made.workspace
                sizes.append(made.sizes)
                capped.append(made.capped)
                used += int(made.sizes.sum())
                if used > BATCH_EVENTS:
                    yield self._batch(workspace.events[:, :used], sizes, capped)
                    sizes, capped, used = [], [], 0
        if sizes:
            yield self._batch(workspace.events[:, :used], sizes, capped)

    def _setting(self, horizon: float, cap: int) -> partial[CascadeSetting]:
        """Without the fields that can differ between draws."""
        region = self.observations.region if self.has_places else None
        return partial(
            CascadeSetting,
            horizon=float(horizon),
            memory=float(self.memory),
            region=RegionRaster.of(region.edges) if region else RegionRaster(),
            depths=self.depths,
            outside_triggers=self.observations.surroundings is not None,
            magnitudes=self.magnitudes or GutenbergRichter(0.0, 0.0, 1.0, 0, 0.0),
            only_smaller=self.only_smaller,
            cap=int(cap),
        )

    def _batch(self, columns: Floats, sizes: Sequence[Ints], capped: Sequence[Ints]) -> Batch:
        """A copy, since the workspace is used again."""
        batch = Batch(
            sizes=np.concatenate(sizes),
            capped=np.concatenate(capped).astype(bool),
            time=columns[cascade.TIME].copy(),
            longitude=columns[cascade.LONGITUDE].copy(),
            latitude=columns[cascade.LATITUDE].copy(),
            magnitude=np.round(self.observations.min_magnitude + columns[cascade.EXCESS], 9),
            origin=columns[cascade.ORIGIN].astype(np.int8),
            depth=columns[cascade.DEPTH].copy() if len(self.depths.layers) else None,
        )
        return batch if self.observations.surroundings is None else batch.where(batch.origin != OUTSIDE)


def simulate_cascades(
    observations: Observations,
    background: PlaceMixture | None,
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
    mixture = background or PlaceMixture()
    simulated = SimulatedBackground(mixture, np.array([mixture.draws_per_event]))
    simulator = CascadeSimulator(observations, magnitudes, has_places=background is not None)
    return simulator.run((CascadeDraw(*draw, history, simulated) for draw in draws), horizon, cap, rng)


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


def _same_but_for_weights(one: Sources, other: Sources) -> bool:
    return all(a is b for a, b in zip(one._replace(weight=other.weight), other, strict=True))


def _table(draws: Sequence[CascadeDraw]) -> ParameterDraws:
    return ParameterDraws(
        coefficients=np.array([as_vector(each.coefficients) for each in draws]),
        background_rates=np.cumsum([each.values["mu"] * each.background.draws_per_event for each in draws], axis=1),
        factors=np.concatenate([[each.factors for each in draws], [each.drifts for each in draws]], axis=2),
        beta=np.array([each.values.get("b_value", 1.0) * LN10 for each in draws]),
        catalogs=np.array([each.catalogs for each in draws], np.int64),
    )
