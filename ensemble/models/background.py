"""Where and how often earthquakes happen without a parent."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.depths import measured_depths
from ensemble.catalog.observations import Observations
from ensemble.catalog.region import EARTH_RADIUS, Grid, Region, sines
from ensemble.executor import Executor
from ensemble.inference.parameters import Parameter, Range
from ensemble.inference.priors import LogNormal
from ensemble.kernels.boundary import boundary_quadrature, region_shares
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.smoothing import SMOOTHING_RHO, smooth_at, spread_over_cells
from ensemble.kernels.sphere import positions
from ensemble.models import sampled_sources
from ensemble.models.sampled_sources import Candidates, SampledSources, SourceSample
from ensemble.models.simulation.marks import PlaceMixture

_NEIGHBOUR = 3
_NARROWEST = 1.0  # km
_UNIFORM_SHARE = 0.01
_SAMPLED_SOURCES = 2000


def first_day(observations: Observations) -> float:
    """Where the catalog begins: at its first event, or at `start` if that is earlier."""
    return min(0.0, float(observations.time[0])) if len(observations.events) else 0.0


def background_rate(observations: Observations, share: float) -> Parameter:
    """`mu`. Searches start at a share of the observed rate.

    The prior does not: in the first hours of a sequence that rate is thousands of times the background. It is
    centred on an active region of this size, and allows a factor of 100 either way. Within a few weeks a constant
    cannot be told from the slow part of a decay, so for a model with aftershocks, a `share` below 1, the prior
    narrows to a factor of 4 as the catalog shortens from a year to a week.
    """
    size = math.sqrt(observations.region.area / 1e5) if observations.region else 1.0
    threshold = 4.0 if math.isnan(observations.min_magnitude) else observations.min_magnitude
    weeks = (observations.duration - first_day(observations)) / 7
    length = min(1.0, math.log(max(1.0, weeks)) / math.log(52)) if share < 1 else 1.0
    prior = LogNormal(median=0.01 * size * 10 ** (4 - threshold), sigma=2.3 - 1.6 * (1 - length))
    start = share * observations.targets / observations.duration if observations.targets else None
    return Parameter("mu", "background rate in the region", "1/day", prior, Range(0.0), start)


@dataclass(frozen=True, eq=False)
class SmoothedBackground:
    """A density over a region: weighted epicentres, each smoothed as far as its third neighbour, and a floor.

    The floor is uniform, and counts as one event plus 1% of the others. So the density is nowhere zero, and
    with no weight on any epicentre it is uniform.
    """

    region: Region
    time: np.ndarray
    longitude: Floats
    latitude: Floats
    depth: Floats
    width2: Floats
    inside: Floats
    """The share of each epicentre's smoothed mass that is in the region."""
    weight: Floats
    lists: SampledSources | None = None
    """If the epicentres are very many."""

    @classmethod
    def uniform(cls, region: Region) -> Self:
        none = np.empty(0)
        return cls(region, none, none, none, none, none, none, none)

    @classmethod
    def of(cls, observations: Observations, region: Region) -> Self:
        """From the targets, all with the same weight."""
        if not observations.targets:
            return cls.uniform(region)
        from scipy.spatial import KDTree

        events = observations.events.take(slice(observations.first_target, None))
        longitude, latitude = region.wrap(events.longitude), events.latitude.copy()
        points = positions(longitude, latitude).T
        distance = KDTree(points).query(points, k=[_NEIGHBOUR + 1])[0][:, 0]
        width2 = distance.clip(_NARROWEST, max(_NARROWEST, math.sqrt(region.area) / 2)) ** 2
        quadrature = boundary_quadrature(longitude, latitude, region.edges, float(region.bounds[0]), 1.0)
        inside = region_shares(width2, SMOOTHING_RHO, quadrature).share
        depth, weight = measured_depths(events.depth), np.ones(len(events))
        return cls(region, events.time, longitude, latitude, depth, width2, inside, weight).spread_over(Executor())

    def spread_over(self, executor: Executor) -> Self:
        if len(self.weight) <= sampled_sources.LARGE:
            return self
        centres, ones = positions(self.longitude, self.latitude), np.ones(len(self.weight))
        candidates = Candidates(np.column_stack([ones * np.nan, centres.T]), ones, self.width2)
        targets = np.column_stack([ones, centres.T])
        return replace(
            self, lists=SampledSources(targets, candidates, _SAMPLED_SOURCES, (centres, self.width2), executor)
        )

    def weighted(self, weight: Floats) -> Self:
        return replace(self, weight=weight) if len(self.weight) else self

    def at(self, events: Catalog) -> Floats:
        """The density, per km^2. An event that is one of the epicentres is left out, as in `at_targets`."""
        own = places_among(self.time, events.time)
        peaks = smooth_at(positions(events.longitude, events.latitude), self._centres, self.width2, self.weight, own)
        left_out = np.bincount(own + 1, self.weight * self.inside, len(events) + 1)[1:]
        return (peaks + self._uniform_weight / self.region.area) / (self._total_weight - left_out)

    @cached_property
    def at_targets(self) -> Floats | float:
        """The density at each target without that target's own share, which would explain it for free."""
        if not len(self.weight):
            return 1 / self.region.area
        if self.lists is None:
            peaks = smooth_at(self._centres, self._centres, self.width2, self.weight, np.arange(len(self.weight)))
        else:
            peaks = np.concatenate(self.lists.map(_peaks, self.weight))[self.lists.columns]
        return (peaks + self._uniform_weight / self.region.area) / (self._total_weight - self.weight * self.inside)

    def point_masses(self) -> Floats:
        """Rows of longitude, latitude and mass that stand for the density."""
        grid = self.region.coarse_grid
        uniform = grid.point_masses(grid.areas * (self._uniform_weight / self.region.area))
        return np.hstack([uniform, [self.longitude, self.latitude, self.weight * self.inside]])

    def in_cells(self, grid: Grid) -> Floats:
        """The probability of each cell."""
        key = grid.east.tobytes(), grid.north.tobytes()
        if key not in self._cells_by_grid:
            self._cells_by_grid[key] = self._in_cells(grid)
        return self._cells_by_grid[key]

    @cached_property
    def _cells_by_grid(self) -> dict[tuple[bytes, bytes], Floats]:
        return {}

    def _in_cells(self, grid: Grid) -> Floats:
        rho = np.full(len(self.weight), SMOOTHING_RHO)
        sources = np.column_stack([self.longitude, self.latitude, self.width2, rho])
        peaks = spread_over_cells(sources, self.weight[:, None].copy(), grid.east, grid.north)[0]
        mass = peaks * grid.coverage + self._uniform_weight * grid.areas / self.region.area
        return mass / mass.sum()

    @cached_property
    def mixture(self) -> PlaceMixture:
        """For simulations. The uniform part is drawn from the box around the region."""
        west, east, south, north = map(float, self.region.bounds)
        sin_south, sin_north = sines([south, north])
        box_area = EARTH_RADIUS**2 * math.radians(east - west) * (sin_north - sin_south)
        box = PlaceMixture.of_boxes(
            self._uniform_weight * box_area / self.region.area, west, east, sin_south, sin_north
        )
        epicentres = PlaceMixture.of_epicentres(self.weight, self.longitude, self.latitude, self.width2, self.depth)
        return PlaceMixture.joined([box, epicentres], [1 / self._total_weight] * 2)

    @cached_property
    def _centres(self) -> Floats:
        return positions(self.longitude, self.latitude)

    @property
    def _uniform_weight(self) -> float:
        return 1 + _UNIFORM_SHARE * float(self.weight.sum())

    @property
    def _total_weight(self) -> float:
        return self._uniform_weight + float((self.weight * self.inside).sum())


def _peaks(tables: tuple[Floats, Floats], number: int, sample: SourceSample, weight: Floats) -> Floats:
    """What the other epicentres add at each target of a list."""
    (centres, width2), (targets, sources, factor) = tables, sample
    points, listed = centres.take(targets, axis=1), centres.take(sources, axis=1)
    return smooth_at(points, listed, width2[sources], weight[sources] * factor, places_among(sources, targets))


def places_among(items: np.ndarray, others: np.ndarray) -> Ints:
    """Of each item, or -1. Both ascend, and equal items are matched in turn."""
    if not len(items) or not len(others):
        return np.full(len(items), -1)
    place = np.searchsorted(others, items) + np.arange(len(items)) - np.searchsorted(items, items)
    return np.where((place < len(others)) & (others[place.clip(0, len(others) - 1)] == items), place, -1)
