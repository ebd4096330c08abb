"""The background's term of the intensity: mu times a map."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.region import Grid
from ensemble.inference.parameters import Quantity, Values
from ensemble.kernels.jit import Floats, Ints
from ensemble.models.injection.parameters import INDUCED_SHARE
from ensemble.models.injection.term import InjectionTerm
from ensemble.models.simulation.simulator import SimulatedBackground
from ensemble.models.triggered.background_maps import BackgroundMaps
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.output import OutputVariable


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
    maps: BackgroundMaps
    injection: InjectionTerm | None = field(default=None, kw_only=True)
    """It is added to mu times this term, and shares its drifting factor."""

    @property
    def is_constant(self) -> bool:
        return True

    @property
    def derived(self) -> Sequence[Quantity]:
        return [INDUCED_SHARE] if self.injection else ()

    def derive(self, values: Values) -> Values:
        return self.injection.derive(values) if self.injection else {}

    def evaluate(self, values: Values) -> BackgroundValues:
        """The derivatives are by the maps' shares."""
        integral = np.append(self.history.recorded_days, np.zeros(len(self.maps.shares)))
        return BackgroundValues(self.maps.mixed(values, self.densities).T, integral)

    def gradient(self, values: Values, derivatives: Floats) -> dict[str, float]:
        """By name, from a function's derivatives along the last axis of `evaluate`."""
        names = [each.name for each in self.maps.shares]
        return dict(zip(names, derivatives[len(derivatives) - len(names) :].tolist(), strict=True))

    def rates(self, values: Values, events: Catalog, at: Floats, event_at: Ints) -> BackgroundRates:
        """The events happen at at[event_at], and the times `at` ascend."""
        density = self.maps.at(values, events)
        local = density * self.history.geometry.depth_density(events.depth)
        return BackgroundRates(local, np.ones(len(events)), np.diff(at))

    def recorded_between(self, values: Values, first: int, cuts: Floats) -> BackgroundRates:
        """At the events from `first` on, whose times are among the `cuts`. The integrals are of what is recorded,
        and the regional rates have the local factor of that.
        """
        observations, detection = self.history.observations, self.history.detection
        at, middle = detection.pieces(cuts[0], cuts[-1], cuts)
        events, event_at = observations.events.take(slice(first, None)), np.searchsorted(at, observations.time[first:])
        rates = self.rates(values, events, at, event_at)
        mass = self.maps.mixed(values, self._zone_masses)[0]
        shares = detection.share(middle) * detection.background_factor(mass, middle)
        recorded = np.append(0.0, np.cumsum(rates.integral * shares))
        regional = rates.regional * detection.background_factor(mass, at[event_at])
        return BackgroundRates(
            rates.local * detection.event_gains[first:], regional, np.diff(recorded[np.searchsorted(at, cuts)])
        )

    def in_cells(self, values: Values, grid: Grid, edges: Floats) -> tuple[Floats, dict[str, OutputVariable]]:
        """The mean rate between times, shaped (time, latitude, longitude); and what else /fields should hold."""
        rate = values["mu"] * self.maps.in_cells(values, grid)
        return rate * np.ones((len(edges) - 1, 1, 1)), {}

    def regional_factor(self, values: Values, at: Floats) -> Floats:
        """The term over the whole region, with mu = 1, just before the ascending times `at`."""
        return np.ones(len(at))

    def for_simulation(self, values: Values) -> SimulatedBackground:
        return SimulatedBackground(
            self.maps.mixture, self.maps.weights(values) * self.maps.draws_per_event * self.maps.total
        )

    @cached_property
    def recorded_waits(self) -> Floats:
        """For each map: the integral of the share of it that is recorded, between the history's cuts."""
        detection, cuts = self.history.detection, self.history.cuts
        edges, middle = detection.pieces(cuts[0], cuts[-1], cuts)
        days, wait = np.diff(edges) * detection.share(middle), np.searchsorted(cuts, edges[:-1], side="right") - 1
        shares = (detection.background_factor(mass, middle) for mass in self._zone_masses)
        return np.array([np.bincount(wait, days * each, len(cuts) - 1) for each in shares], np.float64)

    @cached_property
    def _zone_masses(self) -> Floats:
        """For each map, its share in the area of each detection zone."""
        zones = self.history.detection.zones
        if not zones.vary_by_place:
            return np.ones((len(self.maps.maps), 1))
        masses = []
        for longitude, latitude, mass in (each.point_masses() for each in self.maps.maps):
            masses.append([mass[inside].sum() / mass.sum() for inside in zones.areas(longitude, latitude)])
        return np.array(masses)

    @cached_property
    def per_km(self) -> Floats:
        """At each target, what turns a density in the aftershocks' coordinates into one per km^2 or km^3."""
        observations = self.history.observations
        latitude = observations.events.latitude[observations.first_target :]
        return np.full(len(latitude), self.history.geometry.per_km(latitude))

    @cached_property
    def densities(self) -> Floats:
        """Each map's at the targets, in the coordinates of the aftershocks' density, and with their zones' gains."""
        observations = self.history.observations
        in_depth = self.history.geometry.depth_density(observations.events.depth[observations.first_target :])
        gain = self.history.detection.event_gains[observations.first_target :]
        return np.array([each.at_targets * in_depth * gain / self.per_km for each in self.maps.maps])
