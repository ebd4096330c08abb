"""Where and how often earthquakes happen without a parent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.catalog.region import EARTH_RADIUS, Grid, Region, sines
from ensemble.inference.parameters import Parameter, Range, Values
from ensemble.inference.priors import LogNormal
from ensemble.kernels.boundary import boundary_quadrature
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.marks import PlaceMixture
from ensemble.kernels.shortlists import Candidates
from ensemble.kernels.smoothing import SMOOTHING_RHO, smooth_at, spread_over_cells
from ensemble.kernels.sphere import positions
from ensemble.kernels.triggering import region_shares
from ensemble.models import shortlists
from ensemble.models.shortlists import Shortlist

_NEIGHBOUR = 3
_NARROWEST = 1.0  # km
_UNIFORM_SHARE = 0.01
_SHORTLIST = 2000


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
    longitude: Floats
    latitude: Floats
    width2: Floats
    inside: Floats
    """The share of each epicentre's smoothed mass that is in the region."""
    weight: Floats
    peaks: Floats | None = None
    """What the other epicentres add at each one, if that was computed elsewhere."""
    lists: list[Shortlist] = field(default_factory=list)
    """Filled on first use, for every weighting of these epicentres."""

    @classmethod
    def of(cls, observations: Observations, region: Region, *, smoothed: bool) -> Self:
        """From the targets, all with the same weight."""
        if not smoothed or not observations.targets:
            none = np.empty(0)
            return cls(region, none, none, none, none, none)
        from scipy.spatial import KDTree

        events = observations.events.take(slice(observations.first_target, None))
        longitude, latitude = region.wrap(events.longitude), events.latitude.copy()
        points = positions(longitude, latitude).T
        distance = KDTree(points).query(points, k=[_NEIGHBOUR + 1])[0][:, 0]
        width2 = distance.clip(_NARROWEST, max(_NARROWEST, math.sqrt(region.area) / 2)) ** 2
        quadrature = boundary_quadrature(longitude, latitude, region.edges, float(region.bounds[0]), 1.0)
        inside = region_shares(width2, SMOOTHING_RHO, quadrature).share
        return cls(region, longitude, latitude, width2, inside, np.ones(len(events)))

    def given(self, values: Values) -> Self:
        return self

    def weighted(self, weight: Floats, peaks: Floats | None = None) -> Self:
        return replace(self, weight=weight, peaks=peaks) if len(self.weight) else self

    def at(self, longitude: Floats, latitude: Floats) -> Floats:
        """The density, per km^2."""
        peaks = smooth_at(
            positions(longitude, latitude), self._centres, self.width2, self.weight, np.full(len(self.weight), -1)
        )
        return (peaks + self._uniform_weight / self.region.area) / self._total_weight

    @cached_property
    def at_targets(self) -> Floats | float:
        """The density at each target without that target's own share, which would explain it for free."""
        if not len(self.weight):
            return 1 / self.region.area
        if (peaks := self.peaks) is None:
            if not self.lists:
                self.lists.extend(self.shortlists())
            targets, in_lists = self.peaks_of(self.lists, self.weight)
            peaks = in_lists[np.argsort(targets)]
        return (peaks + self._uniform_weight / self.region.area) / (self._total_weight - self.weight * self.inside)

    def shortlists(self, blocks: range | None = None) -> list[Shortlist]:
        """Those with these numbers, or all. Unless the epicentres are very many, there is one, with all of them."""
        every, ones = np.arange(len(self.weight)), np.ones(len(self.weight))
        if len(every) <= shortlists.LARGE:
            return [Shortlist(every, every, np.ones(1))]
        centres = Candidates(np.column_stack([ones * np.nan, self._centres.T]), ones, self.width2)
        return shortlists.shortlists(np.column_stack([ones, self._centres.T]), centres, _SHORTLIST, blocks)

    def peaks_of(self, lists: Sequence[Shortlist], weight: Floats) -> tuple[Ints, Floats]:
        """The targets of these lists, and what the other epicentres add at each."""
        peaks = []
        for targets, sources, factor in lists:
            place = np.searchsorted(targets, sources).clip(0, len(targets) - 1)
            leave_out = np.where(targets[place] == sources, place, -1)
            points, centres = self._centres.take(targets, axis=1), self._centres.take(sources, axis=1)
            peaks.append(smooth_at(points, centres, self.width2[sources], weight[sources] * factor, leave_out))
        return np.concatenate([each.targets for each in lists]), np.concatenate(peaks)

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
        cumulative_weight = np.cumsum(np.append(self._uniform_weight * box_area / self.region.area, self.weight))
        return PlaceMixture(
            cumulative_weight,
            west=np.array([west]),
            east=np.array([east]),
            sin_south=np.array([sin_south]),
            sin_north=np.array([sin_north]),
            longitude=self.longitude,
            latitude=self.latitude,
            width2=self.width2,
            draws_per_event=float(cumulative_weight[-1] / self._total_weight),
        )

    @cached_property
    def _centres(self) -> Floats:
        return positions(self.longitude, self.latitude)

    @property
    def _uniform_weight(self) -> float:
        return 1 + _UNIFORM_SHARE * float(self.weight.sum())

    @property
    def _total_weight(self) -> float:
        return self._uniform_weight + float((self.weight * self.inside).sum())
