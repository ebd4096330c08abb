"""The background's term of the intensity: mu times a map, perhaps mixed with a map of faults."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.region import Grid
from ensemble.inference.parameters import Quantity, Values
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.marks import PlaceMixture
from ensemble.models.background import SmoothedBackground
from ensemble.models.simulation.strained_background import NO_STRAIN, StrainState
from ensemble.models.triggered.gridded import GriddedBackground
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.output import OutputVariable

BackgroundMap = SmoothedBackground | GriddedBackground


class BackgroundValues(NamedTuple):
    """Up to a common factor. The last axis is the value, and then the derivatives that `gradient` takes."""

    at_targets: Floats
    integral: Floats


class BackgroundRates(NamedTuple):
    """With mu = 1."""

    local: Floats
    regional: Floats
    """Both are at events."""
    integral: Floats
    """Of the regional rate, between consecutive times."""


@dataclass(frozen=True, eq=False)
class BackgroundTerm:
    """Constant in time. A feature that makes it vary gives a subclass."""

    history: SourceHistory
    map: BackgroundMap

    @property
    def is_constant(self) -> bool:
        return True

    @property
    def derived(self) -> Sequence[Quantity]:
        return ()

    def derive(self, values: Values) -> Values:
        return {}

    def evaluate(self, values: Values) -> BackgroundValues:
        """The derivative is by `fault_weight`, if there are faults."""
        days = self.history.recorded_days
        if len(self.components) == 1:
            return BackgroundValues(self._densities.T, np.array([days]))
        return BackgroundValues(self.mixed(values, self._densities).T, np.array([days, 0.0]))

    def gradient(self, values: Values, derivatives: Floats) -> dict[str, float]:
        """By name, from a function's derivatives along the last axis of `evaluate`."""
        return {"fault_weight": derivatives[-1]} if len(self.components) > 1 else {}

    def rates(self, values: Values, events: Catalog, at: Floats, event_at: Ints) -> BackgroundRates:
        """The events happen at at[event_at], and the times `at` ascend."""
        density = self.map.given(values).at(events.longitude, events.latitude)
        local = density * self.history.geometry.depth_density(events.depth)
        return BackgroundRates(local, np.ones(len(events)), np.diff(at))

    def in_cells(self, values: Values, grid: Grid, edges: Floats) -> tuple[Floats, dict[str, OutputVariable]]:
        """The mean rate between times, shaped (time, latitude, longitude); and what else /fields should hold."""
        rate = values["mu"] * self.map.given(values).in_cells(grid)
        return rate * np.ones((len(edges) - 1, 1, 1)), {}

    def regional_factor(self, values: Values, at: Floats) -> Floats:
        """The term over the whole region, with mu = 1, just before the ascending times `at`."""
        return np.ones(len(at))

    def for_simulation(self, values: Values) -> tuple[PlaceMixture, StrainState]:
        return self.map.given(values).mixture, NO_STRAIN

    @cached_property
    def components(self) -> list[BackgroundMap]:
        """The map, and that of the faults if there are any."""
        faults = self.map.faults if isinstance(self.map, GriddedBackground) else None
        return [self.map] if faults is None else [self.map, faults]

    def mixed(self, values: Values, rows: Floats) -> Floats:
        """From a row for each component: their mixture, and with faults its derivative by `fault_weight`."""
        if len(rows) == 1:
            return rows
        weight = values["fault_weight"]
        return np.array([(1 - weight) * rows[0] + weight * rows[1], rows[1] - rows[0]])

    @cached_property
    def per_km(self) -> Floats:
        """At each target, what turns a density in the aftershocks' coordinates into one per km^2 or km^3."""
        observations = self.history.observations
        latitude = observations.events.latitude[observations.first_target :]
        return np.full(len(latitude), self.history.geometry.per_km(latitude))

    @cached_property
    def _densities(self) -> Floats:
        """Each component's at the targets, in the coordinates of the aftershocks' density."""
        observations = self.history.observations
        in_depth = self.history.geometry.depth_density(observations.events.depth[observations.first_target :])
        return np.array([each.at_targets * in_depth / self.per_km for each in self.components])
