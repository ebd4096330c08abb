"""Where and how often earthquakes happen without a parent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.depths import measured_depths
from ensemble.catalog.observations import Observations
from ensemble.catalog.region import EARTH_RADIUS, Grid, Region, sines
from ensemble.executor import Executor
from ensemble.inference.parameters import Parameter, Range
from ensemble.inference.priors import LogNormal
from ensemble.kernels.boundary import boundary_quadrature, region_shares
from ensemble.kernels.jit import Bools, Floats, Ints
from ensemble.kernels.smoothing import SMOOTHING_RHO, smooth_at, spread_over_cells
from ensemble.kernels.sphere import positions
from ensemble.models import sampled_sources
from ensemble.models.sampled_sources import Candidates, SampledSources, SourceSample
from ensemble.models.simulation.marks import PlaceMixture

_NEIGHBOUR = 3
_FOLDS = 3  # periods of equal length, for cross-validation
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


class _Fold(NamedTuple):
    """The targets of one period, and the epicentres of the others as they would be smoothed alone."""

    others: Bools
    inside: Floats
    tables: tuple[Floats, Floats, Floats]
    """The positions of those targets and of those epicentres, and the latter's squared widths."""
    lists: SampledSources | None = None
    """If the epicentres are very many."""

    def sampled(self, executor: Executor) -> "_Fold":
        points, centres, width2 = self.tables
        ones = np.ones(len(width2))
        candidates = Candidates(np.column_stack([ones * np.nan, centres.T]), ones, width2)
        targets = np.column_stack([np.ones(points.shape[1]), points.T])
        return self._replace(lists=SampledSources(targets, candidates, _SAMPLED_SOURCES, self.tables, executor))

    def density(self, weight: Floats, region: Region) -> Floats:
        if self.lists is None:
            peaks = smooth_at(*self.tables, weight)
        else:
            peaks = np.concatenate(self.lists.map(_peaks, weight))[self.lists.columns]
        return _density(peaks, weight, self.inside, region)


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
    folds: Sequence[_Fold] = ()

    @classmethod
    def uniform(cls, region: Region) -> Self:
        none = np.empty(0)
        return cls(region, none, none, none, none, none, none, none)

    @classmethod
    def of(cls, observations: Observations, region: Region) -> Self:
        """From the targets, all with the same weight."""
        if not observations.targets:
            return cls.uniform(region)
        events = observations.events.take(slice(observations.first_target, None))
        longitude, latitude = region.wrap(events.longitude), events.latitude.copy()
        centres = positions(longitude, latitude)
        quadrature = boundary_quadrature(longitude, latitude, region.edges, float(region.bounds[0]), 1.0)

        def smoothed(used: Bools) -> tuple[Floats, Floats]:
            width2 = np.ones(len(used))
            width2[used] = _widths(centres[:, used], region) ** 2
            return width2, region_shares(width2, SMOOTHING_RHO, quadrature).share

        period = (_FOLDS * observations.time[observations.first_target :] / observations.duration).astype(np.int64)
        folds = []
        for number in np.unique(period).tolist():
            others = period != number
            width2, inside = smoothed(others)
            tables = centres.compress(~others, axis=1), centres.compress(others, axis=1), width2[others]
            folds.append(_Fold(others, inside[others], tables))
        depth, weight = measured_depths(events.depth), np.ones(len(events))
        whole = cls(region, events.time, longitude, latitude, depth, *smoothed(weight > 0), weight, folds)
        return whole.spread_over(Executor())

    def spread_over(self, executor: Executor) -> Self:
        if len(self.weight) <= sampled_sources.LARGE:
            return self
        return replace(self, folds=[each.sampled(executor) for each in self.folds])

    def weighted(self, weight: Floats) -> Self:
        return replace(self, weight=weight) if len(self.weight) else self

    def at(self, events: Catalog) -> Floats:
        """The density, per km^2. At an event that is one of the epicentres, it is that of `at_targets`."""
        own, points = places_among(events.time, self.time), positions(events.longitude, events.latitude)
        peaks = smooth_at(points, positions(self.longitude, self.latitude), self.width2, self.weight)
        density = _density(peaks, self.weight, self.inside, self.region)
        for fold in self.folds:
            held_out, weight = (own >= 0) & ~fold.others[own], self.weight[fold.others]
            peaks = smooth_at(points.compress(held_out, axis=1), *fold.tables[1:], weight)
            density[held_out] = _density(peaks, weight, fold.inside, self.region)
        return density

    @cached_property
    def at_targets(self) -> Floats | float:
        """The density at each target, from the epicentres of the other periods alone.

        Its own epicentre would explain it for free, and those of its cluster would make aftershocks background.
        """
        if not self.folds:
            return 1 / self.region.area
        return np.concatenate([each.density(self.weight[each.others], self.region) for each in self.folds])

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

    @property
    def _uniform_weight(self) -> float:
        return _floor(self.weight)

    @property
    def _total_weight(self) -> float:
        return self._uniform_weight + float((self.weight * self.inside).sum())


def _widths(centres: Floats, region: Region) -> Floats:
    """In km."""
    from scipy.spatial import KDTree

    distance = KDTree(centres.T).query(centres.T, k=[_NEIGHBOUR + 1])[0][:, 0]
    return distance.clip(_NARROWEST, max(_NARROWEST, math.sqrt(region.area) / 2))


def _floor(weight: Floats) -> float:
    return 1 + _UNIFORM_SHARE * float(weight.sum())


def _density(peaks: Floats, weight: Floats, inside: Floats, region: Region) -> Floats:
    return (peaks + _floor(weight) / region.area) / (_floor(weight) + float((weight * inside).sum()))


def _peaks(tables: tuple[Floats, Floats, Floats], number: int, sample: SourceSample, weight: Floats) -> Floats:
    """What the epicentres add at each target of a list."""
    (points, centres, width2), (targets, sources, factor) = tables, sample
    listed = centres.take(sources, axis=1), width2[sources], weight[sources] * factor
    return smooth_at(points.take(targets, axis=1), *listed)


def places_among(items: np.ndarray, others: np.ndarray) -> Ints:
    """Of each item, or -1. Both ascend, and equal items are matched in turn."""
    if not len(items) or not len(others):
        return np.full(len(items), -1)
    place = np.searchsorted(others, items) + np.arange(len(items)) - np.searchsorted(items, items)
    return np.where((place < len(others)) & (others[place.clip(0, len(others) - 1)] == items), place, -1)
