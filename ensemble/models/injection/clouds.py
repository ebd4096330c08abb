"""Where a well's events fall: in a cloud about it, which spreads by diffusion from the start of its flow."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.region import Region
from ensemble.inference.parameters import Values
from ensemble.kernels.boundary import BoundaryQuadrature, boundary_quadrature
from ensemble.kernels.jit import Floats
from ensemble.kernels.sphere import positions
from ensemble.models.injection.kernels import cloud_density, simulate_places
from ensemble.models.injection.parameters import DIFFUSIVITY, RADIUS
from ensemble.models.simulation.raster import RegionRaster

_GROWTH = 4 * 86400 / 1e6  # of the mean squared distance in a plane, in km^2 a day for each m^2/s


class FromWell(NamedTuple):
    """Of some events."""

    radius2: Floats
    days: Floats
    """Since the well's flow began."""


class CloudDensity(NamedTuple):
    value: Floats
    d_log_radius: Floats
    d_log_diffusivity: Floats
    """These two are derivatives of its logarithm."""


@dataclass(frozen=True, eq=False)
class Clouds:
    region: Region
    longitude: Floats
    latitude: Floats
    """Of each well. Longitudes continue those of the region."""

    def seen_from(self, well: int, events: Catalog, days: Floats) -> FromWell:
        centre = positions(self.longitude, self.latitude)[:, [well]]
        apart = positions(events.longitude.copy(), events.latitude.copy()) - centre
        return FromWell((apart * apart).sum(axis=0), days.clip(0))

    def density(self, values: Values, well: int, events: FromWell) -> CloudDensity:
        initial, growth = _widths(values)
        first, nodes, weights = self._quadrature
        own = slice(first[well], first[well + 1])
        value, d_log = cloud_density(events.radius2, initial + growth * events.days, nodes[own], weights[own])
        return CloudDensity(value, 2 * initial * d_log, growth * events.days * d_log)

    def simulate(
        self, values: Values, began: Floats, time: Floats, knots: Floats, parts: Floats, rng: np.random.Generator
    ) -> Floats:
        """`began` is when each well's flow did. The other arguments are those of `simulate_places`."""
        clouds = np.column_stack([self.longitude, self.latitude, began, np.tile(_widths(values), (len(began), 1))])
        return simulate_places(time, knots, parts, clouds, self._raster, rng)

    @cached_property
    def _quadrature(self) -> BoundaryQuadrature:
        return boundary_quadrature(self.longitude, self.latitude, self.region.edges, float(self.region.bounds[0]), 2.5)

    @cached_property
    def _raster(self) -> RegionRaster:
        return RegionRaster.of(self.region.edges)


def _widths(values: Values) -> tuple[float, float]:
    """D as the flow begins, and its growth in a day."""
    return values[RADIUS.name] * values[RADIUS.name], _GROWTH * values[DIFFUSIVITY.name]
